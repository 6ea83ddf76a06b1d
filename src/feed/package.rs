//! Fetches a package, and the manifest inside it, wherever upstream keeps them.

use std::sync::Arc;

use futures_util::FutureExt;
use url::Url;

use super::{
    Documents, Feed,
    fetch::conditional_request,
    locate::{Address, Location},
    transfer::Transfer,
};
use crate::{
    cache::{CacheMode, CachedResponse, Deadline, Fill, Incoming, Outcome, Response},
    error::{Error, Result},
    nuget::{Hive, PackageId, Resource, Version, archive::Archive},
    upstream::{Answer, Reply, Request},
};

impl Feed {
    /// From the flat container if it is there, and otherwise from where the registration says.
    pub(super) async fn fetch_package(
        self: &Arc<Self>,
        fill: &Fill,
        id: &PackageId,
        version: &Version,
    ) -> Result<Option<Response>> {
        let mut tried = None;
        if let Location::At(address) = self.locate(fill.resource()).await? {
            if let Some(response) = self.download(fill, address.url.clone()).await? {
                return Ok(Some(response));
            }
            tried = Some(address.url);
        }
        // A link that fails may be from before a move, so it is looked for again in a new registration.
        for mode in [CacheMode::Default, CacheMode::NoCache] {
            let Some(url) = self.package_link(id, version, mode).await?.filter(|url| Some(url) != tried.as_ref())
            else {
                break;
            };
            if let Some(response) = self.download(fill, url.clone()).await? {
                return Ok(Some(response));
            }
            tried = Some(url);
        }
        Ok(None)
    }

    /// The package's link in its registration. `NoCache` revalidates the index, and also the page that has the link.
    async fn package_link(self: &Arc<Self>, id: &PackageId, version: &Version, mode: CacheMode) -> Result<Option<Url>> {
        if self.is_known_absent(id) || !self.endpoints().await?.has_registrations() {
            return Ok(None);
        }
        let found = if mode == CacheMode::NoCache {
            let current = self.with(mode, Deadline::NONE);
            current.release(&current.get(&Resource::Registration(Hive::SemVer2, id.clone())).await?, version).await?
        } else {
            self.newest_release(Hive::SemVer2, id, version).await?
        };
        let Some((page, release)) = found else { return Ok(None) };
        let Some(link) = release.content_url else { return Ok(None) };
        Ok(Some(Address::linked_from(&page, &link)?.url))
    }

    /// `None` if there is nothing at this address.
    async fn download(self: &Arc<Self>, fill: &Fill, url: Url) -> Result<Option<Response>> {
        let request = conditional_request(fill, url);
        let answer = self.heard(fill.resource(), self.upstream.stream(&request).await)?;
        let (cached, outcome) = match (answer, fill.cached()) {
            (Answer::NotModified, Some(cached)) => (cached, Outcome::Revalidated),
            (Answer::NotModified | Answer::Absent, _) => return Ok(None),
            // Some CDN nodes ignore conditions, but the hash still says that nothing changed.
            (Answer::Content(reply), Some(cached)) if reply.head.sha512.as_ref() == Some(&cached.meta()?.digest) => {
                (cached, Outcome::Replaced)
            }
            (Answer::Content(reply), _) => return self.receive(fill, request, reply).await.map(Some),
        };
        Ok(Some(Response::Complete(fill.freshen(&cached, outcome).await?)))
    }

    async fn receive(self: &Arc<Self>, fill: &Fill, request: Request, reply: Reply) -> Result<Response> {
        let unconditional = Request { etag: None, last_modified: None, ..request };
        let transfer = Transfer::begin(self, unconditional.clone(), reply)?;
        if let Resource::Package(id, version) = fill.resource() {
            self.note_versions(id.clone(), vec![version.clone()]).await;
        }
        let feed = self.clone();
        let refetch = move || {
            let feed = feed.clone();
            let request = unconditional.clone();
            async move { Ok(Box::new(Transfer::again(&feed, &request).await?) as Box<dyn Incoming>) }.boxed()
        };
        fill.download(Box::new(transfer), Arc::new(refetch)).await
    }

    /// Restore never asks for a manifest, so many feeds answer that request with an error, or with nothing.
    pub(super) async fn fetch_nuspec(
        self: &Arc<Self>,
        fill: &mut Fill,
        id: &PackageId,
        version: &Version,
    ) -> Result<Option<CachedResponse>> {
        let failure = match self.fetch_document(fill).await {
            Ok(Some(found)) => return Ok(Some(found)),
            Ok(None) if self.is_known_absent(id) => return Ok(None),
            Ok(None) => None,
            Err(error) => Some(error),
        };
        let package = Resource::Package(id.clone(), version.clone());
        if let Some(error) = &failure {
            // An upstream that hangs would hang on the package too.
            let would_hang_again = matches!(error, Error::Timeout(_)) && self.cached(&package).await?.is_none();
            if fill.cached().is_some() || would_hang_again {
                return Err(error.clone());
            }
        }
        match self.nuspec_in(&package).await {
            Ok(Some(nuspec)) => fill.store(&fill.own_candidate(nuspec)).await.map(Some),
            Ok(None) => Ok(None),
            Err(error) => Err(failure.unwrap_or(error)),
        }
    }

    async fn nuspec_in(self: &Arc<Self>, package: &Resource) -> Result<Option<Vec<u8>>> {
        // The manifest's own 404 has expired or is being checked, so the package's must not stand in for it.
        let was_absent = self.fresh_in_memory(package).is_some_and(|cached| cached.is_not_found());
        let mode = if was_absent { CacheMode::NoCache } else { CacheMode::Default };
        match self.look_up(package, mode, Deadline::NONE).await? {
            Response::Complete(found) if found.is_not_found() => Ok(None),
            response => response.read_package(|package| Archive::open(package).ok()?.nuspec()).await,
        }
    }

    /// Whether upstream has just said that it has no such id, so that there is no need to look anywhere else.
    fn is_known_absent(&self, id: &PackageId) -> bool {
        self.cache.fresh_in_memory(&Resource::Versions(id.clone())).is_some_and(|list| list.is_not_found())
    }
}
