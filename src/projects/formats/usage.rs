//! A package, and how a project comes to depend on it.

use std::sync::Arc;

use super::{LibraryKind, PackageDependency};
use crate::{
    error::{Error, Result},
    nuget::{PackageId, Version},
};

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
    /// Whether restore only downloads the package. The policy can then fail the restore, but advisories do no harm.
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
    /// The chain from the direct reference down to this package. It is empty if the file does not say.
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
