//! `packages.lock.json`, `project.assets.json`, `*.deps.json` and `dotnet-tools.json`.

use serde_json::Value;

use super::{DependencyFile, Library, Target};
use crate::{
    error::{Error, Result},
    nuget::Framework,
};

/// `None` if it is none of them.
pub(super) fn read(document: &Value) -> Result<Option<DependencyFile>> {
    let has = |key| document[key].is_object();
    let aliased = || fields(document).filter(|(_, target)| target["framework"].is_string());
    let targets = if has("targets") && has("libraries") {
        return Ok(Some(if has("runtimeTarget") { deps(document) } else { assets(document) }));
    } else if document.get("packages").is_some() {
        return Ok(None);
    } else if has("tools") {
        vec![tools(document)?]
    } else if has("dependencies") {
        fields(&document["dependencies"]).map(|(name, target)| locked(name, target)).collect::<Result<_>>()?
    } else if aliased().next().is_some() || document["version"] == 3 {
        aliased()
            .map(|(_, target)| locked(text(&target["framework"]), &target["dependencies"]))
            .collect::<Result<_>>()?
    } else {
        return Ok(None);
    };
    Ok(Some(DependencyFile { targets, downloads: Vec::new() }))
}

fn fields(object: &Value) -> impl Iterator<Item = (&String, &Value)> {
    object.as_object().into_iter().flatten()
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

/// A range stands alone, or under `version`.
fn edges(dependencies: &Value) -> Vec<(String, String)> {
    fields(dependencies)
        .map(|(id, range)| (id.clone(), text(range.get("version").unwrap_or(range)).to_owned()))
        .collect()
}

/// A target's name may end in `/` and a runtime.
fn without_runtime(name: &str) -> &str {
    name.split('/').next().unwrap_or_default()
}

fn framework(target: &str) -> Option<Framework> {
    Framework::of_project(without_runtime(target)).ok()
}

fn version_of(id: &str, entry: &Value, key: &str) -> Result<String> {
    let missing = || Error::BadInput(format!("package {:.128} has no `{key}` version", id.escape_debug().to_string()));
    entry[key].as_str().map(str::to_owned).ok_or_else(missing)
}

fn locked(name: &str, libraries: &Value) -> Result<Target> {
    if !libraries.is_object() && !libraries.is_null() {
        return Err(super::unknown("its `dependencies` are not grouped by target framework"));
    }
    let mut target = Target { framework: framework(name), ..Target::default() };
    for (id, entry) in fields(libraries) {
        let is = |kind: &str| text(&entry["type"]).eq_ignore_ascii_case(kind);
        let version = if is("Project") { None } else { Some(version_of(id, entry, "resolved")?) };
        target.references.extend(is("Direct").then(|| (id.clone(), text(&entry["requested"]).to_owned())));
        target.libraries.push(Library { id: id.clone(), version, dependencies: edges(&entry["dependencies"]) });
    }
    let projects: Vec<_> =
        target.unreferenced().filter(|library| library.version.is_none()).map(Library::reference).collect();
    target.references.extend(projects);
    Ok(target)
}

/// The libraries of one target, whose keys are `id/version`.
fn libraries(target: &Value, document: &Value) -> Vec<Library> {
    let library = |(key, entry): (&String, &Value)| {
        let (id, version) = key.rsplit_once('/')?;
        let is_package =
            text(entry.get("type").unwrap_or(&document["libraries"][key]["type"])).eq_ignore_ascii_case("package");
        Some(Library {
            id: id.to_owned(),
            version: is_package.then(|| version.to_owned()),
            dependencies: edges(&entry["dependencies"]),
        })
    };
    fields(target).filter_map(library).collect()
}

fn assets(document: &Value) -> DependencyFile {
    let declared = &document["project"]["frameworks"];
    // Older formats name a target by its framework's long name, and newer ones by the project's alias for it.
    let framework_of = |name: &str| framework(declared[without_runtime(name)]["framework"].as_str().unwrap_or(name));
    let by_framework: Vec<_> = fields(declared).take(256).map(|(alias, spec)| (framework_of(alias), spec)).collect();
    let target = |(name, target): (&String, &Value)| {
        let framework = framework_of(name);
        let spec = declared
            .get(without_runtime(name))
            .or_else(|| by_framework.iter().find(|(it, _)| *it == framework).map(|(_, spec)| *spec));
        let mut references = spec.map(|spec| edges(&spec["dependencies"])).unwrap_or_default();
        // These lines, such as `Lib >= 1.0.0`, also name the referenced projects.
        let lines = document["projectFileDependencyGroups"][without_runtime(name)].as_array().into_iter().flatten();
        references
            .extend(lines.filter_map(|line| Some((text(line).split_whitespace().next()?.to_owned(), String::new()))));
        Target { framework, references, libraries: libraries(target, document) }
    };
    let downloads = fields(declared).filter_map(|(_, spec)| spec["downloadDependencies"].as_array()).flatten();
    let ranges = |it: &Value| {
        text(&it["version"])
            .split(';')
            .map(|range| (text(&it["name"]).to_owned(), range.to_owned()))
            .collect::<Vec<_>>()
    };
    DependencyFile {
        targets: fields(&document["targets"]).map(target).collect(),
        downloads: downloads.flat_map(ranges).collect(),
    }
}

fn deps(document: &Value) -> DependencyFile {
    let target = |(name, target): (&String, &Value)| {
        let mut target =
            Target { framework: framework(name), references: Vec::new(), libraries: libraries(target, document) };
        // The application is itself a library here, and the first of them.
        let application = target.libraries.first().filter(|first| first.version.is_none());
        target.references = application
            .map_or_else(|| target.unreferenced().map(Library::reference).collect(), |it| it.dependencies.clone());
        target
    };
    DependencyFile { targets: fields(&document["targets"]).map(target).collect(), downloads: Vec::new() }
}

fn tools(document: &Value) -> Result<Target> {
    let tool = |(id, entry): (&String, &Value)| {
        Ok(Library { id: id.clone(), version: Some(version_of(id, entry, "version")?), dependencies: Vec::new() })
    };
    let libraries: Vec<_> = fields(&document["tools"]).map(tool).collect::<Result<_>>()?;
    Ok(Target { framework: None, references: libraries.iter().map(Library::reference).collect(), libraries })
}
