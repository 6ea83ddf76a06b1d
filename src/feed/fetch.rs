//! The fetch that the cache runs for a key: find the resource, ask upstream, and check what comes.

use std::{
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use futures_util::FutureExt;
use url::Url;

use super::{
    Feed, document,
    locate::{Address, Location},
};
use crate::{
    cache::{CachedResponse, Fetch, Fill, Outcome, Response},
    error::{Error, Result},
    nuget::{
        FileKind, LinkId, Resource,
        documents::{
            advisories::PageLinks,
            catalog::{Events, Pages},
            service_index::Endpoints,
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

/// Why a search host gave no results.
enum HostFailure {
    NotFound,
    Failed(Error),
}

impl HostFailure {
    fn into_error(self) -> Option<Error> {
        match self {
            Self::NotFound => None,
            Self::Failed(error) => Some(error),
        }
    }
}

impl Feed {
    pub(super) fn fetch(self: Arc<Self>, mut fill: Fill) -> Fetch {
        async move {
            let result = self.fetch_wherever_it_is(&mut fill).await;
            self.note_ending(fill.resource().clone(), &result);
            result
        }
        .boxed()
    }

    /// Follows upstream if its service index has changed.
    async fn fetch_wherever_it_is(self: &Arc<Self>, fill: &mut Fill) -> Result<Response> {
        if *fill.resource() == Resource::ServiceIndex {
            let absent = || Error::Upstream("upstream has no service index at its `url`: it answered 404".to_owned());
            return self.try_fetch(fill).await?.ok_or_else(absent);
        }
        let mut index = self.service_index().await?;
        // The service index settles this, however old it is. When it changes, absences are forgotten.
        if !index.view::<Endpoints>().await?.offers(fill.resource()) {
            return self.absent(fill).await.map(Response::Complete);
        }
        for _ in 0..MAX_MOVES {
            if let Some(fetched) = self.try_fetch(fill).await? {
                return Ok(fetched);
            }
            if !self.has_moved(fill, &mut index).await? {
                return self.absent(fill).await.map(Response::Complete);
            }
        }
        Err(Error::Upstream("upstream keeps changing its service index".to_owned()))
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
    pub(super) async fn fetch_alone(&self, resource: Resource, address: Address) -> Result<Option<CachedResponse>> {
        let fill = self.cache.fill_alone(resource);
        match self.ask(&fill, address).await? {
            Answer::Content(candidate) => fill.store(&candidate).await.map(Some),
            Answer::NotModified | Answer::Absent => Ok(None),
        }
    }

    /// `None` if upstream neither has it nor has what it can be made from.
    pub(super) async fn fetch_document(self: &Arc<Self>, fill: &mut Fill) -> Result<Option<CachedResponse>> {
        let address = match self.locate(fill.resource()).await? {
            Location::At(address) => address,
            Location::Within(parent, json) => return fill.derive(&parent, json).map(Some),
            Location::Nowhere => return Ok(None),
        };
        let tried = address.url.clone();
        if let Some(document) = self.fetch_at(fill, address).await? {
            return Ok(Some(document));
        }
        match self.rebuild(fill.resource()).await? {
            Location::Within(parent, json) => fill.derive(&parent, json).map(Some),
            // Its parent was from before the feed moved.
            Location::At(address) if address.url != tried => self.fetch_at(fill, address).await,
            Location::At(_) | Location::Nowhere => Ok(None),
        }
    }

    /// `None` if the document is not at this address.
    async fn fetch_at(self: &Arc<Self>, fill: &mut Fill, address: Address) -> Result<Option<CachedResponse>> {
        let index_before = match fill.resource() {
            Resource::CatalogPage(_) => self.cached(&Resource::CatalogIndex).await?,
            _ => None,
        };
        let answer = self.ask(fill, address).await;
        // No NuGet client reads a leaf on its own, so its address may answer anything at all.
        if answer.is_err() && matches!(fill.resource(), Resource::RegistrationLeaf(..)) {
            return Ok(None);
        }
        self.take(fill, answer?, index_before).await
    }

    /// NuGet's client tries each search host in turn. The one that answered last is asked first.
    async fn fetch_search(self: &Arc<Self>, fill: &mut Fill) -> Result<Option<CachedResponse>> {
        let endpoints = self.endpoints().await?;
        let hosts = endpoints.locate_search(fill.resource(), &self.upstream.settings().url.0);
        let first = self.search_host.load(Ordering::Relaxed);
        let ask_host = async |position: usize| match self
            .ask(fill, Address { url: hosts[position].clone(), prefixes: endpoints.prefixes() })
            .await
        {
            Ok(Answer::Absent) => Err(HostFailure::NotFound),
            Ok(answer) => Ok((position, answer)),
            Err(error) => Err(HostFailure::Failed(error)),
        };
        let attempts = (0..hosts.len()).map(|turn| ask_host((first + turn) % hosts.len())).collect();
        let (position, answer) = match race(attempts, SEARCH_HOST_STAGGER).await {
            Ok(winner) => winner,
            Err(failures) => return failures.into_iter().find_map(HostFailure::into_error).map_or(Ok(None), Err),
        };
        self.search_host.store(position, Ordering::Relaxed);
        self.take(fill, answer, None).await
    }

    /// Puts upstream's answer in the cache, unless it is that there is no such document.
    async fn take(
        self: &Arc<Self>,
        fill: &mut Fill,
        answer: Answer<CachedResponse>,
        catalog_index: Option<CachedResponse>,
    ) -> Result<Option<CachedResponse>> {
        match answer {
            Answer::Absent => Ok(None),
            Answer::NotModified => {
                let Some(cached) = fill.cached() else { return Ok(None) };
                if is_final(&cached, catalog_index).await {
                    fill.mark_immutable();
                }
                fill.freshen(&cached, Outcome::Revalidated).await.map(Some)
            }
            Answer::Content(candidate) => {
                let document = self.complete(fill, candidate).await?;
                if is_final(&document, catalog_index).await {
                    fill.mark_immutable();
                }
                let stored = fill.store(&document).await?;
                self.invalidate_related(&stored).await;
                if let Some(replaced) = fill.cached() {
                    self.note_deletions(&replaced, &stored).await;
                }
                Ok(Some(stored))
            }
        }
    }

    /// Asks for a document, and checks that it is one of the right kind.
    async fn ask(&self, fill: &Fill, Address { url, prefixes }: Address) -> Result<Answer<CachedResponse>> {
        let answer = self.heard(fill.resource(), self.upstream.fetch(&conditional_request(fill, url)).await)?;
        let (head, source) = match answer {
            Answer::Content(content) => content,
            Answer::NotModified => return Ok(Answer::NotModified),
            Answer::Absent => return Ok(Answer::Absent),
        };
        let resource = fill.resource().clone();
        let limit = self.upstream.settings().max_document_size;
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
        // They are for finding links, which a version list has none of.
        let meta = if let Resource::Versions(_) = fill.resource() { meta } else { Meta { prefixes, ..meta } };
        Ok(Answer::Content(fill.candidate(meta, content)))
    }

    /// What must happen before a new body may replace the cached one.
    async fn complete(self: &Arc<Self>, fill: &mut Fill, new: CachedResponse) -> Result<CachedResponse> {
        if self.cache_settings().keep_deleted
            && let Resource::Versions(id) = fill.resource().clone()
        {
            return self.with_kept_versions(fill, &id, new).await;
        }
        let Some(old) = fill.cached() else { return Ok(new) };
        if old.meta()?.digest == new.meta()?.digest {
            return Ok(new);
        }
        match fill.resource() {
            Resource::ServiceIndex => self.cache.forget_absences(),
            // An index without its pages would be useless in an outage, so the old one stays until they are here.
            Resource::AdvisoryIndex => {
                for link in &new.view::<PageLinks>().await?.0 {
                    let page = Resource::AdvisoryPage(LinkId::of(link));
                    if self.cached(&page).await?.is_none() {
                        self.fetch_alone(page, Address::linked_from(&new, link)?).await?;
                    }
                }
            }
            _ => {}
        }
        Ok(new)
    }

    /// For a document that is not at its address.
    async fn rebuild(self: &Arc<Self>, resource: &Resource) -> Result<Location> {
        match resource {
            Resource::RegistrationPage(hive, id, bounds) => self.rebuild_page(*hive, id, bounds).await,
            Resource::RegistrationLeaf(hive, id, version) => self.rebuild_leaf(*hive, id, version).await,
            Resource::AdvisoryPage(_) => self.locate_again(resource, &Resource::AdvisoryIndex).await,
            Resource::Certificate(version, _) => self.locate_again(resource, &Resource::Signatures(*version)).await,
            _ => Ok(Location::Nowhere),
        }
    }

    /// A parent whose link leads nowhere is out of date.
    async fn locate_again(self: &Arc<Self>, resource: &Resource, parent: &Resource) -> Result<Location> {
        self.revalidate(parent).await?;
        self.locate(resource).await
    }

    async fn absent(self: &Arc<Self>, fill: &mut Fill) -> Result<CachedResponse> {
        // A caller may still have the index that named it.
        if let Resource::AdvisoryPage(_) = fill.resource()
            && let Some(cached) = fill.cached()
        {
            return fill.freshen(&cached, Outcome::Gone).await;
        }
        let is_search = matches!(fill.resource(), Resource::Search(_) | Resource::Autocomplete(_));
        let may_be_kept = self.cache_settings().keep_deleted && fill.resource().package_id().is_some() && !is_search;
        if may_be_kept && let Some(kept) = self.kept_after_delete(fill).await? {
            return Ok(kept);
        }
        Ok(fill.absent().await)
    }

    /// Records that a body from upstream failed its check.
    pub(super) fn reject(&self, resource: &Resource, error: Error) -> Error {
        self.context.metrics.upstream_rejected.with_label_values(&[resource.label(), self.name()]).inc();
        tracing::warn!(upstream = self.name(), cause = ?error.to_string(), "refused what upstream sent");
        error
    }
}

pub(super) fn conditional_request(fill: &Fill, url: Url) -> Request {
    let cached = fill.cached();
    let meta = cached.as_ref().and_then(|cached| cached.meta().ok());
    Request {
        resource: fill.resource().clone(),
        url,
        etag: meta.and_then(|meta| meta.etag.clone()),
        last_modified: meta.and_then(|meta| meta.last_modified.clone()),
    }
}

/// A catalog page is final once it has a successor, provided that this copy is as new as the index says.
async fn is_final(document: &CachedResponse, index: Option<CachedResponse>) -> bool {
    let Resource::CatalogPage(name) = document.resource() else {
        return matches!(document.resource(), Resource::CatalogLeaf(..));
    };
    let Some(index) = index else { return false };
    let Ok(pages) = index.view::<Pages>().await else { return false };
    let Some(listed) = pages.0.iter().rev().skip(1).find(|page| page.name == *name) else { return false };
    document.view::<Events>().await.is_ok_and(|events| events.newest >= Some(listed.newest))
}
