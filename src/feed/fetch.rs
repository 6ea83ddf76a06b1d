//! The fetch that the cache runs for a key: find the resource, ask upstream, and check what comes.

use std::sync::Arc;

use futures_util::FutureExt;
use url::Url;

use super::{Feed, document, locate::Location, transfer::Transfer};
use crate::{
    cache::{Fetch, Fetched, Fill, Found, Incoming, Outcome, encoding},
    error::{Error, Result},
    nuget::{
        LinkId, PackageId, Prefixes, Resource, Service,
        documents::{
            advisories::PageLinks,
            catalog::{Events, Pages},
            versions::{self, Versions},
        },
    },
    store::Meta,
    upstream::{Answer, Request},
};

impl Feed {
    pub(super) fn fetch(self: Arc<Self>, mut fill: Fill) -> Fetch {
        async move {
            let may_be_derived =
                matches!(fill.resource(), Resource::RegistrationPage(..) | Resource::RegistrationLeaf(..));
            if self.upstream.settings().offline && !may_be_derived {
                return Err(Error::offline(fill.resource()));
            }
            let found = match self.locate(fill.resource()).await? {
                Location::At(url, _) if matches!(fill.resource(), Resource::Package(..)) => {
                    return self.fetch_package(&fill, url).await;
                }
                Location::At(url, prefixes) => self.fetch_document(&mut fill, url, prefixes).await?,
                Location::Within(parent, json) => fill.derive(&parent, json)?,
                Location::Nowhere => self.absent(&fill).await?,
            };
            Ok(Fetched::Whole(found))
        }
        .boxed()
    }

    /// Fetches a document from a known place, outside the single flight.
    pub(super) async fn fetch_alone(&self, resource: Resource, location: Location) -> Result<Option<Found>> {
        let (Location::At(url, prefixes), fill) = (location, self.cache.fill_alone(resource)) else { return Ok(None) };
        match self.ask(&fill, url, prefixes).await? {
            Answer::Content(candidate) => fill.store(&candidate).await.map(Some),
            Answer::NotModified | Answer::Absent => Ok(None),
        }
    }

    async fn fetch_package(self: &Arc<Self>, fill: &Fill, url: Url) -> Result<Fetched> {
        let (request, whole) = (conditional_request(fill, url), |found: Result<Found>| found.map(Fetched::Whole));
        let answer = self.upstream.stream(&request).await?;
        self.cache.set_slow(Service::Feed, false);
        match (answer, fill.cached()) {
            // Some CDN nodes ignore conditions, but the hash still says that nothing changed.
            (Answer::Content(reply), Some(cached)) if reply.head.sha512.as_ref() == Some(&cached.meta()?.digest) => {
                whole(fill.freshen(&cached, Outcome::Replaced).await)
            }
            (Answer::Content(reply), _) => {
                let (feed, request) = (self.clone(), Request { etag: None, last_modified: None, ..request });
                let transfer = Box::new(Transfer::begin(self, request.clone(), reply)?);
                let refetch = move || {
                    let (feed, request) = (feed.clone(), request.clone());
                    async move { Ok(Box::new(Transfer::again(&feed, &request).await?) as Box<dyn Incoming>) }.boxed()
                };
                fill.download(transfer, Box::new(refetch)).await
            }
            (Answer::NotModified, Some(cached)) => whole(fill.freshen(&cached, Outcome::Revalidated).await),
            (Answer::NotModified | Answer::Absent, _) => whole(self.absent(fill).await),
        }
    }

    async fn fetch_document(self: &Arc<Self>, fill: &mut Fill, url: Url, prefixes: Prefixes) -> Result<Found> {
        let index_before = match fill.resource() {
            Resource::CatalogPage(_) => self.cached(&Resource::CatalogIndex).await?,
            _ => None,
        };
        let (document, is_new) = match (self.ask(fill, url, prefixes).await?, fill.cached()) {
            (Answer::Content(candidate), _) => (self.complete(fill, candidate).await?, true),
            (Answer::NotModified, Some(cached)) => (cached, false),
            (Answer::NotModified | Answer::Absent, _) => return self.missing_upstream(fill).await,
        };
        if is_final(&document, index_before).await {
            fill.seal();
        }
        if is_new { fill.store(&document).await } else { fill.freshen(&document, Outcome::Revalidated).await }
    }

    /// Asks for a document, and checks that it is one of the right kind.
    async fn ask(&self, fill: &Fill, url: Url, prefixes: Prefixes) -> Result<Answer<Found>> {
        let answer = self.upstream.fetch(&conditional_request(fill, url)).await?;
        self.cache.set_slow(Service::of(fill.resource()), false);
        let (head, source) = match answer {
            Answer::Content(content) => content,
            Answer::NotModified => return Ok(Answer::NotModified),
            Answer::Absent => return Ok(Answer::Absent),
        };
        let (resource, limit) = (fill.resource().clone(), self.upstream.settings().max_document_size);
        let check = move || {
            document::accept(&resource, &head, &source, limit).map_err(|reason| Error::malformed(&resource, reason))
        };
        let (meta, content) =
            self.background.compute(check).await.map_err(|error| self.reject(fill.resource(), error))?;
        let meta = Meta { prefixes, ..meta };
        Ok(Answer::Content(fill.candidate(meta, content)))
    }

    /// What must happen before a new body may replace the cached one.
    async fn complete(&self, fill: &Fill, new: Found) -> Result<Found> {
        let Some(old) = fill.cached() else { return Ok(new) };
        match fill.resource() {
            _ if old.meta()?.digest == new.meta()?.digest => {}
            // An index without its pages would be useless in an outage, so the old one stays until they are here.
            Resource::AdvisoryIndex => {
                for link in &new.view::<PageLinks>().await?.0 {
                    let page = Resource::AdvisoryPage(LinkId::of(link));
                    if self.cached(&page).await?.is_none() {
                        self.fetch_alone(page, Location::linked_from(&new, link)?).await?;
                    }
                }
            }
            Resource::Versions(id) if self.keeps_deleted => {
                return self.with_deleted_versions(fill, id, &old, new).await;
            }
            _ => {}
        }
        Ok(new)
    }

    /// Restore looks for a version in the list before it asks for the package.
    async fn with_deleted_versions(&self, fill: &Fill, id: &PackageId, old: &Found, new: Found) -> Result<Found> {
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
        let meta =
            Meta { gzip: false, length: json.len() as u64, digest: encoding::digest(&json), ..new.meta()?.clone() };
        Ok(fill.candidate(meta, json.into()))
    }

    async fn missing_upstream(self: &Arc<Self>, fill: &Fill) -> Result<Found> {
        let rebuilt = match fill.resource() {
            Resource::ServiceIndex => {
                return Err(Error::Upstream(
                    "upstream has no service index at upstream.url: it answered 404".to_owned(),
                ));
            }
            Resource::RegistrationPage(hive, id, bounds) => self.rebuild_page(*hive, id, bounds).await?,
            Resource::RegistrationLeaf(hive, id, version) => self.rebuild_leaf(*hive, id, version).await?,
            _ => Location::Nowhere,
        };
        match rebuilt {
            Location::Within(parent, json) => fill.derive(&parent, json),
            _ => self.absent(fill).await,
        }
    }

    async fn absent(&self, fill: &Fill) -> Result<Found> {
        let is_kept = match fill.resource() {
            // A caller may still have the index that named it.
            Resource::AdvisoryPage(_) => true,
            Resource::Search(_) | Resource::Autocomplete(_) => false,
            resource => self.keeps_deleted && resource.package_id().is_some(),
        };
        match fill.cached() {
            Some(cached) if is_kept => fill.freshen(&cached, Outcome::Gone).await,
            _ => Ok(fill.absent().await),
        }
    }

    /// Records that a body from upstream failed its check.
    pub(super) fn reject(&self, resource: &Resource, error: Error) -> Error {
        self.metrics.upstream_rejected.with_label_values(&[resource.label()]).inc();
        tracing::warn!(cause = ?error.to_string(), "refused what upstream sent");
        error
    }
}

fn conditional_request(fill: &Fill, url: Url) -> Request {
    let validators = |cached: Found| cached.meta().ok().map(|meta| (meta.etag.clone(), meta.last_modified.clone()));
    let (etag, last_modified) = fill.cached().and_then(validators).unwrap_or_default();
    Request { resource: fill.resource().clone(), url, etag, last_modified }
}

/// A catalog page is final once it has a successor, provided that this copy is as new as the index says.
async fn is_final(document: &Found, index: Option<Found>) -> bool {
    let (Resource::CatalogPage(name), Some(index)) = (document.resource(), index) else {
        return matches!(document.resource(), Resource::CatalogLeaf(..));
    };
    let Ok(pages) = index.view::<Pages>().await else { return false };
    let Some(listed) = pages.0.iter().rev().skip(1).find(|page| page.name == *name) else { return false };
    document.view::<Events>().await.is_ok_and(|events| events.newest >= Some(listed.newest))
}
