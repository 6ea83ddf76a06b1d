//! What the planner reads in `project.assets.json`: what restore was asked for, and what it chose.

use std::collections::BTreeMap;

use serde::{Deserialize, de::IgnoredAny};
use serde_json::value::RawValue;

use crate::{
    error::{Error, Result},
    nuget::Framework,
    projects::files,
};

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Assets {
    /// By framework, which may end in `/` and a runtime; then by `id/version`.
    targets: BTreeMap<String, BTreeMap<String, Entry>>,
    /// By framework: lines such as `Lib >= 1.0.0`, for packages and projects alike.
    #[serde(default)]
    project_file_dependency_groups: BTreeMap<String, Vec<String>>,
    pub project: Spec,
    #[serde(default)]
    logs: Vec<Log>,
}

#[derive(Deserialize)]
pub struct Entry {
    #[serde(default)]
    r#type: String,
    dependencies: Option<Box<RawValue>>,
}

#[derive(Deserialize)]
struct Log {
    #[serde(default)]
    code: String,
    #[serde(default)]
    level: String,
}

#[derive(Deserialize)]
pub struct Spec {
    #[serde(default)]
    pub restore: Restore,
    pub frameworks: BTreeMap<String, FrameworkSpec>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Restore {
    pub project_name: String,
    pub project_path: String,
    #[serde(rename = "centralPackageVersionsManagementEnabled")]
    pub has_central_versions: bool,
    #[serde(rename = "CentralPackageTransitivePinningEnabled")]
    pub pins_transitively: bool,
    frameworks: BTreeMap<String, RestoreFramework>,
    restore_audit_properties: AuditProperties,
    restore_lock_properties: LockProperties,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct RestoreFramework {
    project_references: BTreeMap<String, ProjectReference>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct ProjectReference {
    pub project_path: String,
    private_assets: String,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct AuditProperties {
    suppressed_advisories: BTreeMap<String, IgnoredAny>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct LockProperties {
    restore_packages_with_lock_file: String,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct FrameworkSpec {
    /// Only where the key is an alias.
    framework: Option<String>,
    pub target_alias: String,
    dependencies: BTreeMap<String, WrittenDependency>,
    pub central_package_versions: BTreeMap<String, String>,
    /// Hundreds of ids, and the same for every project of a framework.
    pub packages_to_prune: Option<Box<RawValue>>,
    pub download_dependencies: Vec<Download>,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum WrittenDependency {
    Range(String),
    Whole(Dependency),
}

#[derive(Clone, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Dependency {
    pub version: String,
    suppress_parent: String,
    /// Such as `Runtime, Build`.
    pub include: Option<String>,
    pub auto_referenced: bool,
    pub version_centrally_managed: bool,
    pub version_override: Option<String>,
}

#[derive(Deserialize)]
pub struct Download {
    pub name: String,
    /// Exact ranges, separated by `;`.
    pub version: String,
}

/// One framework's part of the file.
pub struct Section<'a> {
    pub alias: &'a str,
    pub framework: Framework,
    pub spec: &'a FrameworkSpec,
    pub project_references: Vec<&'a ProjectReference>,
    /// The names of the packages and projects that it references.
    pub direct_names: Vec<&'a str>,
    /// `None` if the file has no graph for it.
    pub libraries: Option<Vec<Library<'a>>>,
    /// Those of its runtimes' graphs.
    pub runtime_libraries: Vec<Library<'a>>,
}

#[derive(Clone, Copy)]
pub struct Library<'a> {
    pub name: &'a str,
    pub version: &'a str,
    entry: &'a Entry,
}

impl Assets {
    pub fn read(bytes: &[u8]) -> Result<Self> {
        files::parse_json(bytes)
    }

    /// After a restore that failed, the graphs are empty or in part.
    pub fn is_whole(&self) -> bool {
        self.logs.iter().all(|log| files::leaves_graph_whole(&log.level, &log.code))
    }

    pub fn sections(&self) -> Result<Vec<Section<'_>>> {
        const MAX_FRAMEWORKS: usize = 64;
        if !(1..=MAX_FRAMEWORKS).contains(&self.project.frameworks.len()) {
            return Err(Error::BadInput(format!("an assets file must have from 1 to {MAX_FRAMEWORKS} frameworks")));
        }
        self.project.frameworks.iter().map(|(key, spec)| self.section(key, spec)).collect()
    }

    fn section<'a>(&'a self, key: &'a str, spec: &'a FrameworkSpec) -> Result<Section<'a>> {
        let framework = Framework::of_project(spec.framework.as_deref().unwrap_or(key))?;
        // Older formats name a graph by its framework's long name, and newer ones by the project's alias for it.
        let is_own = |name: &str| {
            if self.project.frameworks.contains_key(name) {
                return name == key;
            }
            Framework::of_project(name).is_ok_and(|named| named == framework)
        };
        let mut libraries = None;
        let mut runtime_libraries = Vec::new();
        for (name, entries) in &self.targets {
            let all = entries.iter().filter_map(|(key, entry)| Library::of(key, entry));
            match name.split_once('/') {
                None if is_own(name) => libraries = Some(all.collect()),
                Some((name, _)) if is_own(name) => runtime_libraries.extend(all),
                _ => {}
            }
        }
        let lines =
            self.project_file_dependency_groups.iter().filter(|(name, _)| is_own(name)).flat_map(|(_, lines)| lines);
        let restore = self.project.restore.frameworks.get(key);
        Ok(Section {
            alias: if spec.target_alias.is_empty() { key } else { &spec.target_alias },
            project_references: restore.into_iter().flat_map(|it| it.project_references.values()).collect(),
            direct_names: lines.map(|line| line.split_once(" >").map_or(line.as_str(), |(name, _)| name)).collect(),
            framework,
            spec,
            libraries,
            runtime_libraries,
        })
    }
}

impl Restore {
    pub fn suppressed_advisories(&self) -> impl Iterator<Item = &String> {
        self.restore_audit_properties.suppressed_advisories.keys()
    }

    pub fn has_lock_file(&self) -> bool {
        self.restore_lock_properties.restore_packages_with_lock_file.eq_ignore_ascii_case("true")
    }
}

impl FrameworkSpec {
    pub fn dependencies(&self) -> impl Iterator<Item = (&str, Dependency)> {
        self.dependencies.iter().map(|(id, written)| match written {
            WrittenDependency::Range(range) => {
                (id.as_str(), Dependency { version: range.clone(), ..Dependency::default() })
            }
            WrittenDependency::Whole(dependency) => (id.as_str(), dependency.clone()),
        })
    }
}

/// Which kind of text gives a version.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Origin {
    Version,
    VersionOverride,
    Central,
}

impl Dependency {
    pub fn origin(&self) -> Origin {
        if self.version_override.is_some() {
            Origin::VersionOverride
        } else if self.version_centrally_managed {
            Origin::Central
        } else {
            Origin::Version
        }
    }

    pub fn is_private(&self) -> bool {
        self.suppress_parent.eq_ignore_ascii_case("all")
    }
}

impl ProjectReference {
    pub fn is_private(&self) -> bool {
        self.private_assets.eq_ignore_ascii_case("all")
    }

    /// The file's name without its extension, which is the project's name unless it sets another.
    pub fn stem(&self) -> &str {
        let name = self.project_path.rsplit(['/', '\\']).next().unwrap_or_default();
        name.rsplit_once('.').map_or(name, |(stem, _)| stem)
    }
}

impl<'a> Library<'a> {
    fn of(key: &'a str, entry: &'a Entry) -> Option<Self> {
        key.rsplit_once('/').map(|(name, version)| Self { name, version, entry })
    }

    pub fn is_package(&self) -> bool {
        self.entry.r#type.eq_ignore_ascii_case("package")
    }

    /// Ranges by id.
    pub fn dependencies(&self) -> BTreeMap<String, String> {
        ranges(self.entry.dependencies.as_deref())
    }
}

/// An object of ranges by id.
pub fn ranges(raw: Option<&RawValue>) -> BTreeMap<String, String> {
    raw.and_then(|raw| serde_json::from_str(raw.get()).ok()).unwrap_or_default()
}
