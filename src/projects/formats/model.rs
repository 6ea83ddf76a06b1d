//! What every kind of dependency file is read into. Ids and versions are still as the file has them.

use std::{collections::HashSet, sync::Arc};

use indexmap::IndexMap;

use crate::nuget::{Framework, documents::nuspec::PackageDependency};

/// The kinds of dependency files, the best evidence of what a project uses first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Assets,
    PackagesConfig,
    Lock,
    Deps,
    Paket,
    Tools,
    /// MSBuild SDKs, from `global.json` or a project file.
    Sdks,
}

impl Kind {
    pub const ALL: [Self; 7] =
        [Self::Assets, Self::PackagesConfig, Self::Lock, Self::Deps, Self::Paket, Self::Tools, Self::Sdks];

    /// Whether such a file is kept in the repository, and not written by each build.
    pub fn is_committed(self) -> bool {
        !matches!(self, Self::Assets | Self::Deps)
    }
}

pub struct DependencyFile {
    pub kind: Kind,
    pub targets: Vec<Target>,
    pub restore: Restore,
}

/// What an assets file says of the restore that wrote it. Its paths are those of the machine that ran it.
#[derive(Clone, Default)]
pub struct Restore {
    pub project_name: Option<String>,
    pub project_path: Option<String>,
    pub output_path: Option<String>,
    pub package_folders: Vec<String>,
    /// The paths of the referenced projects, if the file records them.
    pub project_references: Option<Vec<String>>,
    pub suppressed_advisories: Vec<String>,
    pub has_lock_file: bool,
    /// Whether it also has the graph of a runtime, such as `linux-x64`.
    pub has_runtimes: bool,
    pub has_central_versions: bool,
    pub pins_transitively: bool,
    /// Restore's own words, if it failed and so left no whole graph.
    pub failure: Option<String>,
}

/// The packages of one framework, on all of its runtimes.
#[derive(Default)]
pub struct Target {
    /// The framework as the project names it. Empty if the file has no frameworks.
    pub alias: Arc<str>,
    /// The framework, where restore resolves a graph for one.
    pub framework: Option<Framework>,
    /// The project's own references. There are none if the file records no edges.
    pub references: Vec<PackageDependency>,
    /// Central versions that hold for packages which the project does not reference.
    pub pins: Vec<PackageDependency>,
    /// What the framework supplies, so that restore drops any edge which asks for no more.
    pub pruned: Vec<PackageDependency>,
    pub libraries: Vec<Library>,
    /// What the project asked restore for. Only an assets file records that.
    pub declared: Option<Declared>,
}

/// The items of one framework of a project, as restore read them. Each list is sorted, except `downloads`.
pub struct Declared {
    pub packages: Vec<PackageReference>,
    pub projects: Vec<ProjectReference>,
    pub central_versions: Vec<PackageDependency>,
    /// What restore downloads but nothing references, such as targeting packs.
    pub downloads: Vec<PackageDependency>,
    /// Whether the file says how the project names this framework. Old ones do not.
    pub has_alias: bool,
    /// Whether the file has a graph for this framework.
    pub has_graph: bool,
}

pub struct PackageReference {
    pub id: Arc<str>,
    pub range: Arc<str>,
    pub origin: Origin,
    pub is_private: bool,
    /// Whether the SDK added it.
    pub is_implicit: bool,
    /// The kinds of assets that it takes, such as `Runtime, Build`, unless it takes all.
    pub included_assets: Option<Arc<str>>,
}

/// The kind of text that gives a reference its version.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Origin {
    Version,
    VersionOverride,
    Central,
}

#[derive(Clone)]
pub struct ProjectReference {
    /// The path on the machine that restored.
    pub path: String,
    pub is_private: bool,
}

/// A package or a project in a graph.
pub struct Library {
    pub id: Arc<str>,
    pub kind: LibraryKind,
    pub dependencies: Vec<PackageDependency>,
    /// Where the file names it, counted from 1.
    pub line: usize,
    /// Whether only the graph of a runtime, such as `linux-x64`, has it.
    pub is_runtime_specific: bool,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum LibraryKind {
    Package {
        version: Arc<str>,
    },
    /// A runtime that a self-contained application ships.
    RuntimePack {
        version: Arc<str>,
    },
    /// Another project, or a loose assembly. Its path starts at the folder of the project that was restored.
    Project {
        path: Option<Arc<str>>,
    },
}

impl DependencyFile {
    pub fn new(kind: Kind, targets: Vec<Target>) -> Self {
        Self { kind, targets, restore: Restore::default() }
    }

    /// The targets that the project declares, each with its items.
    pub fn declared(&self) -> impl Iterator<Item = (&Target, &Declared)> {
        self.targets.iter().filter_map(|target| Some((target, target.declared.as_ref()?)))
    }

    /// Makes a file that lists only direct references.
    pub fn of_direct(kind: Kind, libraries: Vec<Library>) -> Self {
        let references = libraries.iter().map(Library::reference).collect();
        Self::new(kind, vec![Target { references, libraries, ..Target::default() }])
    }
}

impl Library {
    pub(super) fn new(id: &str, kind: LibraryKind, dependencies: Vec<PackageDependency>, line: usize) -> Self {
        Self { id: id.into(), kind, dependencies, line, is_runtime_specific: false }
    }

    pub fn package(id: &str, version: &str, line: usize) -> Self {
        Self::new(id, LibraryKind::Package { version: version.into() }, Vec::new(), line)
    }

    /// The version of a package. A project has none.
    pub fn version(&self) -> Option<&Arc<str>> {
        match &self.kind {
            LibraryKind::Package { version } | LibraryKind::RuntimePack { version } => Some(version),
            LibraryKind::Project { .. } => None,
        }
    }

    pub(super) fn reference(&self) -> PackageDependency {
        PackageDependency { id: self.id.clone(), range: self.version().cloned().unwrap_or_default() }
    }
}

impl Target {
    /// Lists the libraries that no other depends on, for a file that does not say which are direct.
    pub(super) fn unreferenced(&self) -> impl Iterator<Item = &Library> {
        let edges = self.libraries.iter().flat_map(|library| &library.dependencies);
        let referenced: HashSet<_> = edges.map(|edge| edge.id.to_lowercase()).collect();
        self.libraries.iter().filter(move |library| !referenced.contains(&library.id.to_lowercase()))
    }

    /// An id that something depends on, but that has no entry.
    pub fn missing_library(&self) -> Option<&str> {
        let ids: HashSet<_> = self.libraries.iter().map(|library| library.id.to_lowercase()).collect();
        let mut edges = self.libraries.iter().flat_map(|library| &library.dependencies);
        edges.find(|edge| !ids.contains(&edge.id.to_lowercase())).map(|edge| &*edge.id)
    }
}

/// One section of a JSON file: a framework's, or that of a framework on one runtime, such as `net8.0/linux-x64`.
pub(super) struct Section<'a> {
    pub name: &'a str,
    pub target: Target,
}

pub(super) fn without_runtime(section: &str) -> &str {
    section.split_once('/').map_or(section, |(framework, _)| framework)
}

/// Joins each runtime's section to its framework's, since alone it may have only what differs.
pub(super) fn join_runtimes(sections: Vec<Section>) -> Vec<Section> {
    let mut joined = IndexMap::<&str, Target>::new();
    let mut with_runtimes = HashSet::new();
    for Section { name, mut target } in sections {
        for library in &mut target.libraries {
            library.is_runtime_specific = name.contains('/');
        }
        let name = without_runtime(name);
        let Some(whole) = joined.get_mut(name) else {
            joined.insert(name, target);
            continue;
        };
        whole.references.extend(target.references);
        whole.libraries.extend(target.libraries);
        with_runtimes.insert(name);
    }
    for name in with_runtimes {
        joined[name].libraries = each_once(std::mem::take(&mut joined[name].libraries));
    }
    joined.into_iter().map(|(name, target)| Section { name, target }).collect()
}

/// Merges the libraries that several sections have. Each gets the edges of all, since a runtime can add some.
fn each_once(libraries: Vec<Library>) -> Vec<Library> {
    let mut distinct = IndexMap::new();
    let mut known_edges = HashSet::new();
    for mut library in libraries {
        let edges = std::mem::take(&mut library.dependencies);
        let is_runtime_specific = library.is_runtime_specific;
        let entry = distinct.entry((library.id.clone(), library.kind.clone()));
        let position = entry.index();
        let merged = entry.or_insert(library);
        merged.is_runtime_specific &= is_runtime_specific;
        merged.dependencies.extend(edges.into_iter().filter(|edge| known_edges.insert((position, edge.id.clone()))));
    }
    distinct.into_values().collect()
}
