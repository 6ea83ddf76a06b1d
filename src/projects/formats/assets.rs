//! `project.assets.json`, which every restore writes, even one that fails.

use std::{collections::HashMap, sync::Arc};

use serde::{Deserialize, de::IgnoredAny};

use super::{
    Declared, DependencyFile, Kind, Library, LibraryKind, Origin, PackageDependency, PackageReference,
    ProjectReference, Restore, Target,
    json::{Edges, Entries, Text},
    model::{Section, join_runtimes},
    unknown,
};
use crate::{
    error::{Error, Result},
    nuget::{Framework, text::Lines},
    sorting::Order,
};

/// The most frameworks that a file may have, which bounds the cost of matching them. Real projects have a dozen.
const MAX_FRAMEWORKS: usize = 256;
const LONGEST_FRAMEWORK: usize = 256;
const LONGEST_QUOTE: usize = 1000;

/// The JSON of an assets file, or of a `deps.json`, which has the same `targets` and `libraries`.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Document<'a> {
    #[serde(borrow)]
    targets: Entries<'a, Entries<'a, TargetEntry<'a>>>,
    pub libraries: Option<Entries<'a, LibraryEntry<'a>>>,
    pub runtime_target: Option<IgnoredAny>,
    #[serde(default)]
    project_file_dependency_groups: Entries<'a, Vec<Text<'a>>>,
    #[serde(default)]
    central_transitive_dependency_groups: Entries<'a, Entries<'a, Requested>>,
    #[serde(default)]
    package_folders: Entries<'a, IgnoredAny>,
    #[serde(default)]
    project: ProjectSpec<'a>,
    #[serde(default)]
    logs: Vec<LogEntry>,
}

#[derive(Deserialize)]
struct TargetEntry<'a> {
    #[serde(borrow, rename = "type")]
    kind: Option<Text<'a>>,
    #[serde(default)]
    dependencies: Edges<'a>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct LibraryEntry<'a> {
    #[serde(borrow, rename = "type")]
    kind: Option<Text<'a>>,
    msbuild_project: Option<Text<'a>>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct ProjectSpec<'a> {
    #[serde(borrow)]
    restore: RestoreSpec<'a>,
    frameworks: Entries<'a, FrameworkSpec<'a>>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct RestoreSpec<'a> {
    project_name: Option<String>,
    project_path: Option<String>,
    output_path: Option<String>,
    #[serde(borrow)]
    frameworks: Option<Entries<'a, RestoreFramework<'a>>>,
    central_package_versions_management_enabled: bool,
    #[serde(rename = "CentralPackageTransitivePinningEnabled")]
    transitive_pinning_enabled: bool,
    restore_lock_properties: LockProperties,
    restore_audit_properties: AuditProperties<'a>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct RestoreFramework<'a> {
    #[serde(borrow, default)]
    project_references: Entries<'a, ProjectEntry>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct ProjectEntry {
    project_path: Option<String>,
    private_assets: String,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct LockProperties {
    restore_packages_with_lock_file: String,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct AuditProperties<'a> {
    #[serde(borrow)]
    suppressed_advisories: Entries<'a, IgnoredAny>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct FrameworkSpec<'a> {
    framework: Option<String>,
    target_alias: Option<String>,
    #[serde(borrow)]
    dependencies: Entries<'a, Requested>,
    download_dependencies: Vec<Download>,
    packages_to_prune: Edges<'a>,
    central_package_versions: Edges<'a>,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Requested {
    Range(String),
    Detailed(Details),
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Details {
    version: String,
    suppress_parent: String,
    include: Option<String>,
    auto_referenced: bool,
    version_centrally_managed: bool,
    version_override: Option<String>,
}

#[derive(Deserialize)]
struct Download {
    name: String,
    /// The versions to download, as exact ranges with `;` between them.
    version: String,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct LogEntry {
    code: String,
    level: String,
    message: String,
}

pub(super) fn read(document: &Document, lines: &Lines) -> Result<DependencyFile> {
    let declared = &document.project.frameworks;
    let sections = document.sections(lines)?;
    let counts = [
        sections.len(),
        declared.iter().count(),
        document.central_transitive_dependency_groups.iter().count(),
        document.project_file_dependency_groups.iter().count(),
    ];
    if counts.into_iter().any(|count| count > MAX_FRAMEWORKS) {
        return Err(Error::TooLarge(format!("an assets file can have at most {MAX_FRAMEWORKS} frameworks")));
    }
    let mut targets: Vec<Target> = Vec::new();
    for section in sections {
        let alias = document.alias_of(section.name);
        // Two spellings of one framework would only repeat its references.
        match targets.iter_mut().find(|known| *known.alias == *alias) {
            Some(known) => known.libraries.extend(section.target.libraries),
            None => targets.push(document.with_references(section, true)),
        }
    }
    let restore = document.restore(&targets);
    // A restore that failed may have written no graph, and still says what it was asked for.
    for name in declared.names() {
        if targets.iter().all(|known| *known.alias != *document.alias_of(name)) {
            targets.push(document.with_references(Section { name, target: Target::default() }, false));
        }
    }
    Ok(DependencyFile { kind: Kind::Assets, targets, restore })
}

/// Whether restore still has a whole graph after logging this. A warning that was raised to an error leaves it whole.
///
/// It goes by the code, since messages are translated. NuGet numbers restore's warnings from NU1500 to NU1999.
fn leaves_graph_whole(level: &str, code: &str) -> bool {
    let number = code.strip_prefix("NU").and_then(|number| number.parse::<u32>().ok());
    !level.eq_ignore_ascii_case("error") || number.is_some_and(|number| (1500..2000).contains(&number))
}

impl Document<'_> {
    /// The libraries of each framework.
    pub(super) fn sections(&self, lines: &Lines) -> Result<Vec<Section<'_>>> {
        let described: HashMap<_, _> = self.libraries.iter().flat_map(Entries::iter).collect();
        let mut sections = Vec::new();
        for (name, entries) in self.targets.iter() {
            let libraries = entries.iter().map(|(key, entry)| library(key, entry, described.get(key).copied(), lines));
            let target = Target { libraries: libraries.collect::<Result<_>>()?, ..Target::default() };
            sections.push(Section { name, target });
        }
        Ok(join_runtimes(sections))
    }

    fn alias_of<'s>(&'s self, target: &'s str) -> &'s str {
        let Some((name, spec)) = self.declared(target) else { return target };
        spec.target_alias.as_deref().filter(|alias| !alias.is_empty()).unwrap_or(name)
    }

    fn with_references(&self, Section { name, mut target }: Section, has_graph: bool) -> Target {
        let declared = self.declared(name);
        target.alias = self.alias_of(name).into();
        let framework = declared.and_then(|(_, spec)| spec.framework.as_deref());
        target.framework = Framework::of_project(framework.unwrap_or(name)).ok();
        if let Some((key, spec)) = declared {
            target.references = requested(&spec.dependencies);
            target.pruned = spec.packages_to_prune.to_dependencies();
            target.declared = Some(self.items_of(key, spec, has_graph));
        }
        // These lines, such as `Lib >= 1.0.0`, also name the referenced projects.
        let lines = group_of(&self.project_file_dependency_groups, name, &target.framework).into_iter().flatten();
        let names = lines.map(|line| line.split_once(['>', '<']).map_or(&**line, |(name, _)| name).trim());
        target.references.extend(names.map(|name| PackageDependency::new(name, "")));
        if let Some(pins) = group_of(&self.central_transitive_dependency_groups, name, &target.framework) {
            target.pins = requested(pins);
        }
        target
    }

    fn items_of(&self, key: &str, spec: &FrameworkSpec, has_graph: bool) -> Declared {
        let restore = self.project.restore.frameworks.as_ref().and_then(|frameworks| frameworks.get(key));
        let projects = restore.into_iter().flat_map(|restore| restore.project_references.iter());
        let mut declared = Declared {
            packages: spec.dependencies.iter().map(|(id, requested)| package_reference(id, requested)).collect(),
            projects: projects.map(|(path, entry)| project_reference(path, entry)).collect(),
            central_versions: spec.central_package_versions.to_dependencies(),
            downloads: Vec::new(),
            has_alias: spec.target_alias.as_ref().is_some_and(|alias| !alias.is_empty()),
            has_graph,
        };
        for Download { name, version } in &spec.download_dependencies {
            let id = Arc::<str>::from(name.as_str());
            let ranges = version.split(';');
            declared.downloads.extend(ranges.map(|range| PackageDependency { id: id.clone(), range: range.into() }));
        }
        declared.packages.order_by(|a, b| a.id.cmp(&b.id));
        declared.projects.order_by(|a, b| a.path.cmp(&b.path));
        declared.central_versions.order_by(|a, b| a.id.cmp(&b.id));
        declared
    }

    /// Finds the project's entry for a target. Older formats name a target by its long name, and newer ones by its alias.
    fn declared(&self, target: &str) -> Option<(&str, &FrameworkSpec<'_>)> {
        let framework = Framework::of_project(target).ok();
        let declared = || self.project.frameworks.iter();
        declared().find(|(name, _)| *name == target).or_else(|| declared().find(|(name, _)| is_named(&framework, name)))
    }

    fn restore(&self, targets: &[Target]) -> Restore {
        let spec = &self.project.restore;
        let project_references = spec.frameworks.as_ref().map(|frameworks| {
            frameworks.iter().flat_map(|(_, it)| it.project_references.names()).map(str::to_owned).collect()
        });
        let suppressed = spec.restore_audit_properties.suppressed_advisories.names();
        Restore {
            project_name: spec.project_name.clone(),
            project_path: spec.project_path.clone(),
            output_path: spec.output_path.clone(),
            package_folders: self.package_folders.names().map(str::to_owned).collect(),
            project_references,
            suppressed_advisories: suppressed.map(str::to_owned).collect(),
            has_lock_file: spec.restore_lock_properties.restore_packages_with_lock_file.eq_ignore_ascii_case("true"),
            has_runtimes: self.targets.names().any(|name| name.contains('/')),
            has_central_versions: spec.central_package_versions_management_enabled,
            pins_transitively: spec.transitive_pinning_enabled,
            failure: self.failure(targets),
        }
    }

    fn failure(&self, targets: &[Target]) -> Option<String> {
        if let Some(error) = self.logs.iter().find(|entry| !leaves_graph_whole(&entry.level, &entry.code)) {
            let words = Vec::from_iter(error.message.split_whitespace()).join(" ");
            let has_code = error.code.starts_with("NU");
            let quote = if has_code { format!("{}: {words}", error.code) } else { words };
            return Some(quote.chars().take(LONGEST_QUOTE).collect());
        }
        // Before NuGet 4.3 the file had no logs.
        let asks_for_packages = |target: &Target| target.references.iter().any(|reference| !reference.range.is_empty());
        let empty = targets.iter().find(|target| target.libraries.is_empty() && asks_for_packages(target))?;
        Some(format!("{:.100} has references but no packages", empty.alias))
    }
}

fn is_named(framework: &Option<Framework>, name: &str) -> bool {
    framework.is_some() && name.len() <= LONGEST_FRAMEWORK && Framework::of_project(name).ok() == *framework
}

fn requested(entries: &Entries<Requested>) -> Vec<PackageDependency> {
    let dependency = |(id, requested): (&str, &Requested)| {
        let (Requested::Range(range) | Requested::Detailed(Details { version: range, .. })) = requested;
        PackageDependency::new(id, range)
    };
    entries.iter().map(dependency).collect()
}

/// A target's group, which has the target's name or another name of its framework.
fn group_of<'g, T>(groups: &'g Entries<T>, name: &str, framework: &Option<Framework>) -> Option<&'g T> {
    groups.get(name).or_else(|| groups.iter().find(|(other, _)| is_named(framework, other)).map(|(_, group)| group))
}

fn package_reference(id: &str, requested: &Requested) -> PackageReference {
    let details = match requested {
        Requested::Range(range) => &Details { version: range.clone(), ..Details::default() },
        Requested::Detailed(details) => details,
    };
    let origin = match details {
        Details { version_override: Some(_), .. } => Origin::VersionOverride,
        Details { version_centrally_managed: true, .. } => Origin::Central,
        _ => Origin::Version,
    };
    PackageReference {
        id: id.into(),
        range: details.version.as_str().into(),
        origin,
        is_private: details.suppress_parent.eq_ignore_ascii_case("all"),
        is_implicit: details.auto_referenced,
        included_assets: details.include.as_deref().map(Arc::from),
    }
}

fn project_reference(key: &str, entry: &ProjectEntry) -> ProjectReference {
    let path = entry.project_path.as_deref().unwrap_or(key).to_owned();
    ProjectReference { path, is_private: entry.private_assets.eq_ignore_ascii_case("all") }
}

/// Reads one entry of a target. `key` is `id/version`.
fn library(key: &str, entry: &TargetEntry, described: Option<&LibraryEntry>, lines: &Lines) -> Result<Library> {
    let (id, version) = key.rsplit_once('/').ok_or_else(|| unknown(format!("library {key:?} has no version")))?;
    let kind = entry.kind.as_deref().or_else(|| described?.kind.as_deref()).unwrap_or_default();
    let kind = match kind.to_ascii_lowercase().as_str() {
        "project" | "externalproject" | "msbuildproject" | "reference" | "referenceassembly" | "assembly" | "winmd" => {
            LibraryKind::Project { path: described.and_then(|it| it.msbuild_project.as_deref()).map(Into::into) }
        }
        "runtimepack" => LibraryKind::RuntimePack { version: version.into() },
        // Anything else may be a package, and so must be looked at.
        _ => LibraryKind::Package { version: version.into() },
    };
    Ok(Library::new(id, kind, entry.dependencies.to_dependencies(), lines.line_of(key)))
}
