//! The packages that a dependency file leads to, each with what brings it in.

use std::{
    collections::{HashMap, hash_map::Entry},
    sync::Arc,
};

use super::{DependencyFile, Kind, LibraryKind, PackageDependency, graph::Graph};
use crate::{
    error::{Error, Result},
    nuget::{PackageId, Version, VersionRange},
};

/// How many edges may be visited to find what restore discards. Real files need under a hundredth of this.
const MAX_STEPS: usize = 100_000_000;

/// A package, with the spelling that the caller used.
#[derive(Clone)]
pub struct PackageIdentity {
    pub id: PackageId,
    pub version: Version,
    pub written_id: Arc<str>,
    pub written_version: Arc<str>,
}

pub struct UsedPackage {
    pub identity: PackageIdentity,
    pub usage: Usage,
    /// The end of a shortest chain from a direct reference down to this package.
    pub via: Option<Arc<Link>>,
    /// The framework that the chain is for, as the project names it.
    pub alias: Arc<str>,
    /// The range of a central version that pins it there.
    pub pin: Option<Arc<str>>,
    pub line: usize,
}

/// How far a project depends on a package. The most comes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Usage {
    InGraph,
    /// A runtime that the application ships.
    Bundled,
    /// Restore downloads it and nothing references it, as with a targeting pack.
    Downloaded,
    /// Restore downloads it, and then a higher version wins.
    Discarded,
}

/// One step of a chain: an edge, and the library that it leads to.
pub struct Link {
    pub edge: PackageDependency,
    pub kind: LibraryKind,
    pub(super) above: Option<Arc<Link>>,
    pub(super) length: usize,
}

impl PackageIdentity {
    pub fn new(id: impl Into<Arc<str>>, version: impl Into<Arc<str>>) -> Result<Self> {
        let written_id: Arc<str> = id.into();
        let written_version: Arc<str> = version.into();
        let id: PackageId = written_id.parse()?;
        let version = written_version.parse().map_err(|invalid| Error::BadInput(format!("package {id}: {invalid}")))?;
        Ok(Self { id, version, written_id, written_version })
    }

    pub fn key(&self) -> (&PackageId, &Version) {
        (&self.id, &self.version)
    }
}

impl From<PackageIdentity> for UsedPackage {
    fn from(identity: PackageIdentity) -> Self {
        Self { identity, usage: Usage::InGraph, via: None, alias: Arc::default(), pin: None, line: 1 }
    }
}

impl Usage {
    /// Such a package is held to the policy, which can fail the restore. Its advisories harm nobody.
    pub fn is_download_only(self) -> bool {
        matches!(self, Self::Downloaded | Self::Discarded)
    }

    /// Whether an audit lists a package that is used so.
    pub fn is_reported(self, is_blocked: bool, is_found: bool) -> bool {
        match self {
            Self::InGraph | Self::Bundled => true,
            Self::Downloaded => is_blocked,
            // Restore asks for no version that the feed does not list.
            Self::Discarded => is_blocked && is_found,
        }
    }
}

impl UsedPackage {
    /// From the direct reference down to this package. Empty if the file does not say.
    pub fn chain(&self) -> Vec<&Link> {
        let mut chain: Vec<_> = std::iter::successors(self.via.as_deref(), |link| link.above.as_deref()).collect();
        chain.reverse();
        chain
    }

    pub fn chain_ids(&self) -> Option<Vec<&str>> {
        self.via.as_ref()?;
        Some(self.chain().into_iter().map(|link| &*link.edge.id).collect())
    }

    pub fn is_nearer_than(&self, other: &Self) -> bool {
        let length = |package: &Self| package.via.as_ref().map_or(usize::MAX, |link| link.length);
        (self.usage, length(self)) < (other.usage, length(other))
    }
}

pub fn check_count(count: usize, most: usize) -> Result<()> {
    if count > most {
        return Err(Error::TooLarge(format!("an audit takes at most {most} packages; split the list")));
    }
    Ok(())
}

impl DependencyFile {
    /// Each package once, however many targets have it.
    pub fn packages(&self) -> Result<Vec<UsedPackage>> {
        let mut packages = Distinct::default();
        let mut steps_left = MAX_STEPS;
        for target in &self.targets {
            let graph = Graph::of(target);
            let chains = graph.chains();
            let pins: HashMap<_, _> = target.pins.iter().filter_map(|pin| Some((graph.node(pin)?, pin))).collect();
            for (library, node) in target.libraries.iter().zip(&graph.node_of_library) {
                let Some(version) = library.version() else { continue };
                let is_runtime = matches!(library.kind, LibraryKind::RuntimePack { .. });
                packages.add(UsedPackage {
                    identity: PackageIdentity::new(library.id.clone(), version.clone())?,
                    usage: if is_runtime { Usage::Bundled } else { Usage::InGraph },
                    via: chains[*node].clone(),
                    alias: target.alias.clone(),
                    pin: pins.get(node).map(|pin| pin.range.clone()),
                    line: library.line,
                });
            }
            // Under a lock file, restore downloads only what the lock file names.
            if self.kind == Kind::Assets && !self.restore.has_lock_file {
                graph.discarded(&chains, &mut steps_left)?.into_iter().for_each(|package| packages.add(package));
            }
        }
        for download in &self.downloads {
            let range: VersionRange = download.range.parse()?;
            let Some(version) = range.minimum() else { continue };
            let identity = PackageIdentity::new(download.id.clone(), version.to_string())?;
            packages.add(UsedPackage { usage: Usage::Downloaded, ..identity.into() });
        }
        packages.list.shrink_to_fit();
        Ok(packages.list)
    }
}

#[derive(Default)]
struct Distinct {
    list: Vec<UsedPackage>,
    positions: HashMap<(PackageId, Version), usize>,
}

impl Distinct {
    fn add(&mut self, package: UsedPackage) {
        match self.positions.entry((package.identity.id.clone(), package.identity.version.clone())) {
            Entry::Vacant(entry) => {
                entry.insert(self.list.len());
                self.list.push(package);
            }
            Entry::Occupied(entry) => {
                let known = &mut self.list[*entry.get()];
                if package.is_nearer_than(known) {
                    *known = package;
                }
            }
        }
    }
}
