//! What a restore downloads. That is more than its result: it gets each edge's best match, even one that then loses.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

use crate::{
    nuget::{
        Framework, PackageId, Version, VersionRange,
        documents::{nuspec::Manifest, versions::Versions},
    },
    projects::{
        formats::{Kind, PackageDependency, Target, Usage},
        repository::{Input, InputError, Repository},
        resolver::{self, Index, Pruned, ReferencedProject, Request, Resolved, Resolver, Step},
    },
};

/// NuGet restores an MSBuild SDK for .NET Standard, at a version that depends on its own.
const SDK_FRAMEWORKS: [&str; 2] = ["netstandard", "netstandard2.0"];

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Download {
    pub id: PackageId,
    pub version: Version,
}

/// An edge whose best match is to be fetched.
#[derive(PartialEq, Eq, Hash)]
pub struct Want {
    pub id: PackageId,
    range: Arc<str>,
    /// The framework for which restore follows its dependencies, if it does.
    pub framework: Option<Arc<Framework>>,
    pub need: Need,
}

/// What a restore cannot do without.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Need {
    /// Whether it is needed depends on the route to it.
    Unknown,
    /// A file names it as a result.
    Itself,
    /// No file names its dependencies, as with an MSBuild SDK.
    WithDependencies,
}

/// What has been read of the feed. `None` stands for what could not be had.
#[derive(Default)]
pub struct Known {
    pub lists: HashMap<PackageId, Option<Arc<Versions>>>,
    pub manifests: HashMap<Download, Option<Arc<Manifest>>>,
}

/// What the files name, each once. It reads each project's graph again, and keeps none.
pub fn wants(repository: &Repository) -> Result<HashSet<Want>, InputError> {
    let mut wants = HashSet::new();
    for input in repository.inputs() {
        for package in input.packages.iter().filter(|package| package.usage != Usage::Discarded) {
            let download = Download { id: package.identity.id.clone(), version: package.identity.version.clone() };
            wants.insert(Want::exactly(&download));
            if input.kind == Kind::Sdks {
                wants.extend(SDK_FRAMEWORKS.map(|framework| Want {
                    framework: framework.parse().ok().map(Arc::new),
                    need: Need::WithDependencies,
                    ..Want::exactly(&download)
                }));
            }
        }
    }
    for input in repository.projects.iter().flat_map(|project| &project.inputs).filter(|input| has_edges(input)) {
        input.graph()?.targets.iter().for_each(|target| add_edges(target, &mut wants));
    }
    Ok(wants)
}

fn has_edges(input: &Input) -> bool {
    matches!(input.kind, Kind::Assets | Kind::Lock | Kind::Deps) && input.restore.failure.is_none()
}

fn add_edges(target: &Target, wants: &mut HashSet<Want>) {
    let Some(framework) = target.framework.clone().map(Arc::new) else { return };
    let projects = projects_in(target);
    let edges = target.libraries.iter().flat_map(|library| &library.dependencies).chain(&target.references);
    for edge in edges.filter(|edge| !edge.range.is_empty() && !projects.contains_key(&edge.id.to_lowercase())) {
        wants.extend(Want::of(&edge.id, edge.range.clone(), &framework, Need::Unknown));
    }
    // A file can leave out some of a package's edges, so its manifest is followed too.
    for library in &target.libraries {
        let Some(version) = library.version() else { continue };
        wants.extend(Want::of(&library.id, format!("[{version}]").into(), &framework, Need::Unknown));
    }
}

/// The edges of each referenced project, by its name in lower case.
fn projects_in(target: &Target) -> HashMap<String, &[PackageDependency]> {
    let projects = target.libraries.iter().filter(|library| library.version().is_none());
    projects.map(|project| (project.id.to_lowercase(), &project.dependencies[..])).collect()
}

impl Want {
    pub fn exactly(download: &Download) -> Self {
        let range = format!("[{}]", download.version).into();
        Self { id: download.id.clone(), range, framework: None, need: Need::Itself }
    }

    /// Makes a want, unless the name is one that no feed can have.
    fn of(id: &str, range: Arc<str>, framework: &Arc<Framework>, need: Need) -> Option<Self> {
        Some(Self { id: id.parse().ok()?, range, framework: Some(framework.clone()), need })
    }

    pub fn is_needed(&self) -> bool {
        self.need != Need::Unknown
    }
}

/// A version that an edge led to, and what its own edges are followed for.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Reached {
    pub download: Download,
    pub framework: Arc<Framework>,
    pub are_dependencies_needed: bool,
}

impl Known {
    /// Picks the version to fetch. One that is needed is asked for even if it is not listed, as the refusal says why.
    pub fn pick(&self, want: &Want) -> Option<Download> {
        let range = range_of(&want.range);
        let version = match self.best_match(&want.id, &range) {
            None if want.is_needed() => range.minimum(),
            listed => listed,
        };
        Some(Download { id: want.id.clone(), version: version?.clone() })
    }

    pub fn wants_of<'a>(&'a self, reached: &'a Reached) -> impl Iterator<Item = Want> {
        let need = if reached.are_dependencies_needed { Need::WithDependencies } else { Need::Unknown };
        let edges = self.edges_of(&reached.download, &reached.framework).iter();
        edges.filter_map(move |edge| Want::of(&edge.id, edge.range.clone(), &reached.framework, need))
    }

    /// Lists the candidates that a restore with no lock file downloads, even if only to discard them.
    pub fn downloaded_among<'a>(&self, target: &Target, candidates: &[&'a Download]) -> Vec<&'a Download> {
        let mut index = Index::default();
        // A graph that is too large to resolve may download any of them.
        let Some(resolved) = self.resolve(target, &mut index) else { return candidates.to_vec() };
        let nodes = resolved.packages.iter().chain(&resolved.discarded);
        let downloaded: HashSet<_> = nodes.filter_map(|node| index.identity(*node)).collect();
        candidates.iter().copied().filter(|it| downloaded.contains(&(&it.id, &it.version))).collect()
    }

    fn resolve(&self, target: &Target, index: &mut Index) -> Option<Resolved> {
        let Some(framework) = &target.framework else { return Some(Resolved::default()) };
        let projects = projects_in(target);
        // A reference with no range is a project, or repeats one that has its range.
        let own =
            target.references.iter().filter(|it| !it.range.is_empty() || projects.contains_key(&it.id.to_lowercase()));
        let referenced = |(name, dependencies): (&String, &&[PackageDependency])| ReferencedProject {
            id: index.id(name),
            references: dependencies.iter().map(|edge| index.written_edge(&edge.id, &edge.range)).collect(),
            private: Vec::new(),
        };
        let mut resolver = Resolver::new(Request {
            projects: projects.iter().map(referenced).collect(),
            framework: index.framework(framework),
            references: own.chain(&target.pins).map(|edge| index.written_edge(&edge.id, &edge.range)).collect(),
            pruned: Arc::new(Pruned(target.pruned.iter().map(|it| (index.id(&it.id), range_of(&it.range))).collect())),
        });
        loop {
            match resolver.step(index, &mut |_, _| None) {
                Step::Done(resolved) => return Some(resolved),
                Step::TooLarge => return None,
                Step::Waiting { needs, .. } => needs.into_iter().for_each(|need| self.supply(index, need)),
            }
        }
    }

    /// Gives the resolver what it needs. What could not be had is treated as empty.
    fn supply(&self, index: &mut Index, need: resolver::Need) {
        match need {
            resolver::Need::Versions(id) => {
                let list = index[id].parsed.as_ref().and_then(|id| self.lists.get(id)?.clone());
                index.supply_versions(id, list.unwrap_or_else(|| Versions(Vec::new()).into()));
            }
            resolver::Need::Manifest(node) => {
                let download =
                    index.identity(node).map(|(id, version)| Download { id: id.clone(), version: version.clone() });
                let manifest = download.and_then(|download| self.manifests.get(&download)?.clone());
                index.supply_manifest(node, "", None, manifest.unwrap_or_default());
            }
        }
    }

    fn best_match(&self, id: &PackageId, range: &VersionRange) -> Option<&Version> {
        range.best_match(&self.lists.get(id)?.as_ref()?.0)
    }

    fn edges_of(&self, download: &Download, framework: &Framework) -> &[PackageDependency] {
        let Some(manifest) = self.manifests.get(download).and_then(Option::as_ref) else { return &[] };
        manifest.dependencies_for(framework)
    }
}

/// Parses a range. To NuGet, one that cannot be read admits everything.
fn range_of(written: &str) -> VersionRange {
    written.parse().unwrap_or(VersionRange::ALL)
}
