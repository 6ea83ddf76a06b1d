//! The fetch that the cache runs for a key: find the resource, ask upstream, and check what comes.

use std::{
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use futures_util::FutureExt;
use url::Url;

use super::{Feed, document, locate::Location};
use crate::{
    cache::{CachedResponse, Fetch, Fill, Outcome, Response, encoding},
    error::{Error, Result},
    nuget::{
        FileKind, LinkId, PackageId, Prefixes, Resource,
        documents::{
            advisories::PageLinks,
            catalog::{Events, Pages},
            service_index::Endpoints,
            versions::{self, Versions},
        },
    },
    runtime::race,
    store::Meta,
    upstream::{Answer, Coding, Request},
};

/// How long a search host may be silent before the next one is asked as well.
const SEARCH_HOST_STAGGER: Duration = Duration::from_secs(2);

/// How long a service index is believed against a 404.
const RECENT: Duration = Duration::from_secs(2);
const MAX_MOVES: usize = 3;

impl Feed {
    pub(super) fn fetch(self: Arc<Self>, mut fill: Fill) -> Fetch {
        async move {
            if *fill.resource() == Resource::ServiceIndex {
                let absent =
                    || Error::Upstream("upstream has no service index at its `url`: it answered 404".to_owned());
                return self.try_fetch(&mut fill).await?.ok_or_else(absent);
            }
            let mut index = self.service_index().await?;
            for _ in 0..MAX_MOVES {
                if let Some(fetched) = self.try_fetch(&mut fill).await? {
                    return Ok(fetched);
                }
                if !self.has_moved(&fill, &mut index).await? {
                    return self.absent(&fill).await.map(Response::Complete);
                }
            }
            Err(Error::Upstream("upstream keeps changing its service index".to_owned()))
        }
        .boxed()
    }

    /// `None` if upstream does not have it where the cached service index says.
    async fn try_fetch(self: &Arc<Self>, fill: &mut Fill) -> Result<Option<Response>> {
        let document = match fill.resource().clone() {
            Resource::Package(id, version) => return self.fetch_package(fill, &id, &version).await,
            Resource::File(FileKind::Nuspec, id, version) => self.fetch_nuspec(fill, &id, &version).await,
            Resource::Search(_) | Resource::Autocomplete(_) => self.fetch_search(fill).await,
            _ => self.fetch_document(fill).await,
        };
        Ok(document?.map(Response::Complete))
    }

    /// After a 404: whether upstream's addresses differ from those in `index`, which is brought up to date.
    ///
    /// Most 404s are for ids that another source holds, so for those a recent service index is believed.
    async fn has_moved(self: &Arc<Self>, fill: &Fill, index: &mut CachedResponse) -> Result<bool> {
        if self.upstream.settings().offline {
            return Ok(false);
        }
        let since = self.context.clock.now() - if fill.cached().is_some() { Duration::ZERO } else { RECENT };
        let mut current = self.service_index().await?;
        // The first may only join a revalidation that began earlier.
        for _ in 0..2 {
            if current.validated_at() < since {
                current = self.revalidate(&Resource::ServiceIndex).await?;
            }
        }
        let used = std::mem::replace(index, current);
        Ok(used.view::<Endpoints>().await? != index.view().await?)
    }

    /// Fetches a document from a known place, outside the single flight.
    pub(super) async fn fetch_alone(&self, resource: Resource, location: Location) -> Result<Option<CachedResponse>> {
        let (Location::At(url, prefixes), fill) = (location, self.cache.fill_alone(resource)) else { return Ok(None) };
        match self.ask(&fill, url, prefixes).await? {
            Answer::Content(candidate) => fill.store(&candidate).await.map(Some),
            Answer::NotModified | Answer::Absent => Ok(None),
        }
    }

    /// `None` if upstream neither has it nor has what it can be made from.
    pub(super) async fn fetch_document(self: &Arc<Self>, fill: &mut Fill) -> Result<Option<CachedResponse>> {
        let location = match self.locate(fill.resource()).await? {
            Location::At(url, prefixes) => {
                let index_before = match fill.resource() {
                    Resource::CatalogPage(_) => self.cached(&Resource::CatalogIndex).await?,
                    _ => None,
                };
                match (self.ask(fill, url, prefixes).await, fill.resource()) {
                    // No NuGet client reads a leaf on its own, so its address may answer anything at all.
                    (Err(_), Resource::RegistrationLeaf(..)) => {}
                    (answer, _) => match self.take(fill, answer?, index_before).await? {
                        None => {}
                        found => return Ok(found),
                    },
                }
                self.rebuild(fill.resource()).await?
            }
            other => other,
        };
        match location {
            Location::Within(parent, json) => fill.derive(&parent, json).map(Some),
            Location::At(..) | Location::Nowhere => Ok(None),
        }
    }

    /// NuGet's client tries each search host in turn. The one that answered last is asked first.
    async fn fetch_search(self: &Arc<Self>, fill: &mut Fill) -> Result<Option<CachedResponse>> {
        let endpoints = self.endpoints().await?;
        let hosts = endpoints.locate_search(fill.resource(), &self.upstream.settings().url.0);
        let (first, asking) = (self.search_host.load(Ordering::Relaxed), &*fill);
        let attempts = (0..hosts.len()).map(|turn| (first + turn) % hosts.len()).map(|position| {
            let answer = self.ask(asking, hosts[position].clone(), endpoints.prefixes());
            answer.map(move |answer| match answer {
                Ok(Answer::Absent) => Err(None),
                other => other.map(|answer| (position, answer)).map_err(Some),
            })
        });
        let answer = match race(attempts.collect(), SEARCH_HOST_STAGGER).await {
            Ok((position, answer)) => {
                self.search_host.store(position, Ordering::Relaxed);
                answer
            }
            Err(errors) => errors.into_iter().flatten().next().map_or(Ok(Answer::Absent), Err)?,
        };
        self.take(fill, answer, None).await
    }

    /// Puts upstream's answer in the cache, unless it is that there is no such document.
    async fn take(
        self: &Arc<Self>,
        fill: &mut Fill,
        answer: Answer<CachedResponse>,
        catalog_index: Option<CachedResponse>,
    ) -> Result<Option<CachedResponse>> {
        let (document, is_new) = match (answer, fill.cached()) {
            (Answer::Content(candidate), _) => (self.complete(fill, candidate).await?, true),
            (Answer::NotModified, Some(cached)) => (cached, false),
            (Answer::NotModified | Answer::Absent, _) => return Ok(None),
        };
        if is_final(&document, catalog_index).await {
            fill.mark_immutable();
        }
        if !is_new {
            return fill.freshen(&document, Outcome::Revalidated).await.map(Some);
        }
        let found = fill.store(&document).await?;
        self.invalidate_related(&found).await;
        Ok(Some(found))
    }

    /// Asks for a document, and checks that it is one of the right kind.
    async fn ask(&self, fill: &Fill, url: Url, prefixes: Prefixes) -> Result<Answer<CachedResponse>> {
        let answer = self.heard(fill.resource(), self.upstream.fetch(&conditional_request(fill, url)).await)?;
        let (head, source) = match answer {
            Answer::Content(content) => content,
            Answer::NotModified => return Ok(Answer::NotModified),
            Answer::Absent => return Ok(Answer::Absent),
        };
        let (resource, limit) = (fill.resource().clone(), self.upstream.settings().max_document_size);
        let size = if head.coding == Coding::Identity { source.len() } else { usize::MAX };
        let check = move || {
            document::accept(&resource, &head, &source, limit).map_err(|reason| Error::malformed(&resource, reason))
        };
        let (meta, content) = self
            .context
            .background
            .compute_on(size, check)
            .await
            .map_err(|error| self.reject(fill.resource(), error))?;
        let meta = Meta { prefixes, ..meta };
        Ok(Answer::Content(fill.candidate(meta, content)))
    }

    /// What must happen before a new body may replace the cached one.
    async fn complete(self: &Arc<Self>, fill: &Fill, new: CachedResponse) -> Result<CachedResponse> {
        let Some(old) = fill.cached() else { return Ok(new) };
        match fill.resource() {
            _ if old.meta()?.digest == new.meta()?.digest => {}
            Resource::ServiceIndex => self.cache.forget_absences(),
            // An index without its pages would be useless in an outage, so the old one stays until they are here.
            Resource::AdvisoryIndex => {
                for link in &new.view::<PageLinks>().await?.0 {
                    let page = Resource::AdvisoryPage(LinkId::of(link));
                    if self.cached(&page).await?.is_none() {
                        self.fetch_alone(page, Location::linked_from(&new, link)?).await?;
                    }
                }
            }
            Resource::Versions(id) if self.cache_settings.keep_deleted => {
                return self.with_deleted_versions(fill, id, &old, new).await;
            }
            _ => {}
        }
        Ok(new)
    }

    /// Restore looks for a version in the list before it asks for the package.
    async fn with_deleted_versions(
        self: &Arc<Self>,
        fill: &Fill,
        id: &PackageId,
        old: &CachedResponse,
        new: CachedResponse,
    ) -> Result<CachedResponse> {
        let mut listed = new.view::<Versions>().await?.0.clone();
        let upstream_count = listed.len();
        for version in &old.view::<Versions>().await?.0 {
            if !listed.contains(version)
                && self.cached(&Resource::Package(id.clone(), version.clone())).await?.is_some()
            {
                listed.push(version.clone());
            }
        }
        if listed.len() == upstream_count {
            return Ok(new);
        }
        let json = versions::write(listed);
        // Upstream's validators are about its own list: with them, this one would never be replaced.
        let meta = Meta { length: json.len() as u64, digest: encoding::digest(&json), ..Meta::default() };
        Ok(fill.candidate(meta, json.into()))
    }

    /// For a document that is not at its address.
    async fn rebuild(self: &Arc<Self>, resource: &Resource) -> Result<Location> {
        match resource {
            Resource::RegistrationPage(hive, id, bounds) => self.rebuild_page(*hive, id, bounds).await,
            Resource::RegistrationLeaf(hive, id, version) => self.rebuild_leaf(*hive, id, version).await,
            _ => Ok(Location::Nowhere),
        }
    }

    async fn absent(&self, fill: &Fill) -> Result<CachedResponse> {
        let is_kept = match fill.resource() {
            // A caller may still have the index that named it.
            Resource::AdvisoryPage(_) => true,
            Resource::Search(_) | Resource::Autocomplete(_) => false,
            resource => self.cache_settings.keep_deleted && resource.package_id().is_some(),
        };
        match fill.cached() {
            Some(cached) if is_kept => fill.freshen(&cached, Outcome::Gone).await,
            _ => Ok(fill.absent().await),
        }
    }

    /// Records that a body from upstream failed its check.
    pub(super) fn reject(&self, resource: &Resource, error: Error) -> Error {
        self.context.metrics.upstream_rejected.with_label_values(&[resource.label(), self.name()]).inc();
        tracing::warn!(cause = ?error.to_string(), "refused what upstream sent");
        error
    }
}

pub(super) fn conditional_request(fill: &Fill, url: Url) -> Request {
    let validators =
        |cached: CachedResponse| cached.meta().ok().map(|meta| (meta.etag.clone(), meta.last_modified.clone()));
    let (etag, last_modified) = fill.cached().and_then(validators).unwrap_or_default();
    Request { resource: fill.resource().clone(), url, etag, last_modified }
}

/// A catalog page is final once it has a successor, provided that this copy is as new as the index says.
async fn is_final(document: &CachedResponse, index: Option<CachedResponse>) -> bool {
    let (Resource::CatalogPage(name), Some(index)) = (document.resource(), index) else {
        return matches!(document.resource(), Resource::CatalogLeaf(..));
    };
    let Ok(pages) = index.view::<Pages>().await else { return false };
    let Some(listed) = pages.0.iter().rev().skip(1).find(|page| page.name == *name) else { return false };
    document.view::<Events>().await.is_ok_and(|events| events.newest >= Some(listed.newest))
}
