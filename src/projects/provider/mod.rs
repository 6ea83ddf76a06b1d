//! Where metadata comes from: this gateway, or one that a command calls over HTTP.

mod http;

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering::Relaxed},
};

use crate::{
    cache::Directives,
    error::Result,
    feed::Documents,
    nuget::{Malformed, PackageId, Resource, Version, documents::advisories::Advisories},
    packages::AdvisoryPages,
    source::Source,
};
pub use http::{Failure, GatewayClient, RemoteVerdict, split_link};

pub type Parse<T> = fn(&[u8]) -> Result<T, Malformed>;

/// A feed's documents and the policy's verdicts.
pub trait Provider {
    /// Reads a document. Only upstream's word that there is no such document gives `None`.
    async fn read<T: Send + 'static>(&self, resource: &Resource, parse: Parse<T>) -> Result<Option<T>>;

    /// The policy's reason, if it blocks this version.
    async fn refusal(&self, id: &PackageId, version: &Version) -> Result<Option<String>>;

    /// Reads every page of advisories, or fails.
    async fn advisories(&self) -> Result<Vec<Arc<Advisories>>>;

    /// Whether any answer so far was a copy past its lifetime.
    fn is_stale(&self) -> bool;
}

/// The gateway in which this code runs.
pub struct OwnSource<'a> {
    source: &'a Source,
    is_stale: AtomicBool,
}

impl<'a> OwnSource<'a> {
    pub fn new(source: &'a Source) -> Self {
        Self { source, is_stale: false.into() }
    }
}

// A plan can take longer than a request may wait for dates, so each fetch has a deadline of its own.
impl Provider for OwnSource<'_> {
    async fn read<T: Send + 'static>(&self, resource: &Resource, parse: Parse<T>) -> Result<Option<T>> {
        let document = Directives::patient().scope(self.source.renewed().get(resource)).await?;
        self.is_stale.fetch_or(document.outcome.is_stale(), Relaxed);
        if document.is_not_found() { Ok(None) } else { document.read(parse).await.map(Some) }
    }

    async fn refusal(&self, id: &PackageId, version: &Version) -> Result<Option<String>> {
        let verdict = self.source.renewed().verdict(id, version).await?.verdict;
        Ok((!verdict.allowed).then(|| verdict.reason.unwrap_or_default()))
    }

    async fn advisories(&self) -> Result<Vec<Arc<Advisories>>> {
        let advisories = AdvisoryPages::read_all(self.source).await?;
        self.is_stale.fetch_or(advisories.is_stale(), Relaxed);
        Ok(advisories.pages)
    }

    fn is_stale(&self) -> bool {
        self.is_stale.load(Relaxed)
    }
}
