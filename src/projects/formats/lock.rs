//! `packages.lock.json`. Versions 1 and 2 keep their sections under `dependencies`, and version 3 at the top.

use serde::Deserialize;
use serde_json::value::RawValue;

use super::{
    Content, DependencyFile, Foreign, Kind, Library, LibraryKind, PackageDependency, Target,
    json::{Edges, Entries, Text, is_object, lacks_version, parse},
    model::{Section, join_runtimes, without_runtime},
    unknown,
};
use crate::{
    error::Result,
    nuget::{Framework, text::Lines},
};

#[derive(Deserialize)]
#[serde(expecting = "packages that are grouped by target framework")]
struct Entry<'a> {
    #[serde(borrow, default, rename = "type")]
    kind: Text<'a>,
    requested: Option<Text<'a>>,
    resolved: Option<Text<'a>>,
    #[serde(default)]
    dependencies: Edges<'a>,
}

/// A section of version 3, which is named by the project's alias for its framework.
#[derive(Deserialize)]
struct AliasedSection<'a> {
    #[serde(borrow)]
    framework: Text<'a>,
    dependencies: Entries<'a, Entry<'a>>,
}

pub(super) fn read(fields: &Entries<&RawValue>, lines: &Lines) -> Result<Content> {
    let version = fields.get("version").and_then(|version| version.get().parse::<u32>().ok());
    let Some(grouped) = fields.get("dependencies").filter(|value| is_object(value)) else {
        if version.is_some_and(|version| version >= 3) {
            return aliased(fields, lines);
        }
        return Ok(Content::Foreign(Foreign::JsonObject));
    };
    match by_framework(grouped, lines) {
        // NuGet's own always have a number there, and other package managers' have none.
        Err(error) if version.is_none() => Ok(Content::Foreign(Foreign::OtherLock(error.to_string()))),
        read => read,
    }
}

fn by_framework(grouped: &RawValue, lines: &Lines) -> Result<Content> {
    let grouped: Entries<Entries<Entry>> = parse(grouped)?;
    let mut sections = Vec::new();
    for (name, entries) in grouped.iter() {
        let mut target = target(without_runtime(name), entries, lines)?;
        target.alias = target.framework.as_ref().map_or_else(|| name.to_owned(), Framework::to_string).into();
        sections.push(Section { name, target });
    }
    Ok(file_of(sections))
}

fn aliased(fields: &Entries<&RawValue>, lines: &Lines) -> Result<Content> {
    let mut sections = Vec::new();
    for (name, section) in fields.iter().filter(|(name, _)| *name != "version") {
        let section: AliasedSection =
            serde_json::from_str(section.get()).map_err(|error| unknown(format!("in {name:.100}: {error}")))?;
        let mut target = target(&section.framework, &section.dependencies, lines)?;
        target.alias = without_runtime(name).into();
        sections.push(Section { name, target });
    }
    Ok(file_of(sections))
}

fn target(framework: &str, entries: &Entries<Entry>, lines: &Lines) -> Result<Target> {
    let mut target = Target { framework: Framework::of_project(framework).ok(), ..Target::default() };
    for (id, entry) in entries.iter() {
        let is = |kind: &str| entry.kind.eq_ignore_ascii_case(kind);
        let kind = if is("Project") {
            LibraryKind::Project { path: None }
        } else {
            let version = entry.resolved.as_deref().ok_or_else(|| lacks_version(id, "resolved"))?;
            LibraryKind::Package { version: version.into() }
        };
        let requested = || PackageDependency::new(id, entry.requested.as_deref().unwrap_or_default());
        if is("Direct") {
            target.references.push(requested());
        } else if is("CentralTransitive") {
            target.pins.push(requested());
        }
        let dependencies = entry.dependencies.to_dependencies();
        target.libraries.push(Library::new(id, kind, dependencies, lines.line_of(id)));
    }
    Ok(target)
}

fn file_of(sections: Vec<Section>) -> Content {
    let mut targets = Vec::new();
    for Section { mut target, .. } in join_runtimes(sections) {
        // The file does not say which projects are referenced directly.
        let projects = target.unreferenced().filter(|library| library.version().is_none());
        let projects: Vec<_> = projects.map(Library::reference).collect();
        target.references.extend(projects);
        targets.push(target);
    }
    DependencyFile::new(Kind::Lock, targets).into()
}
