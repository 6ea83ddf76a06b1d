//! The one fetch for a key: ask upstream, check what comes, and keep it in every tier.

use std::sync::Arc;

use futures_util::{FutureExt, future::BoxFuture};
use url::{Position, Url};

use super::{Cache, Entry, Fetched, Found, Outcome, body::Body, encoding, locate::Location, single_flight::Flight};
use crate::{
    error::{Error, Result},
    nuget::{
        LinkId, Prefixes, Resource,
        documents::{
            self,
            advisories::PageLinks,
            catalog::{Events, Pages},
            versions::{self, Versions},
        },
    },
    runtime::buffers,
    store::{Meta, Stamp},
    upstream::{Answer, Head, Request},
};

/// One attempt to bring a resource up to date.
pub(super) struct Refresh {
    pub cache: Arc<Cache>,
    pub resource: Resource,
    pub cached: Option<Arc<Body>>,
    /// Taken before upstream is asked, so that an event during the fetch expires what it brings.
    pub stamp: Stamp,
}

impl Cache {
    /// Boxed because it is recursive: locating a resource looks up its parent.
    pub(super) fn refresh(
        self: Arc<Self>,
        resource: Resource,
        seen: Option<Arc<Entry>>,
        flight: Arc<Flight<Fetched>>,
    ) -> BoxFuture<'static, Result<Fetched>> {
        async move {
            // Another fetch may have ended between the caller's lookup and the start of this one.
            let is_new = |found: &Found| seen.as_ref().is_none_or(|seen| seen.stamp != found.entry.stamp);
            if let Some(found) = self.fresh_in_memory(&resource).filter(is_new) {
                return Ok(Fetched::Whole(found));
            }
            let refresh = Refresh::begin(self, resource, seen.and_then(|entry| entry.body.clone()));
            let result = refresh.run(&flight).await;
            if let (Err(error), Some(_)) = (&result, &refresh.cached) {
                tracing::debug!(cause = ?error.to_string(), "a revalidation failed, so the cached copy stays");
            }
            result
        }
        .boxed()
    }

    /// Records that a body from upstream failed its check.
    pub(super) fn reject(&self, resource: &Resource, error: Error) -> Error {
        self.metrics.upstream_rejected.with_label_values(&[resource.label()]).inc();
        tracing::warn!(cause = ?error.to_string(), "refused what upstream sent");
        error
    }

    /// Fetches a document from a known place, outside the table of shared fetches.
    pub(super) async fn fetch_and_keep(
        self: &Arc<Self>,
        resource: Resource,
        location: Location,
    ) -> Result<Option<Found>> {
        let Location::At(url, prefixes) = location else { return Ok(None) };
        let refresh = Refresh::begin(self.clone(), resource, None);
        Ok(match refresh.fetch(url, prefixes).await? {
            Answer::Content(body) => Some(refresh.keep(body, refresh.stamp).await),
            Answer::NotModified | Answer::Absent => None,
        })
    }
}

impl Refresh {
    fn begin(cache: Arc<Cache>, resource: Resource, cached: Option<Arc<Body>>) -> Self {
        Self { stamp: Stamp { checked: cache.clock.now(), sealed: false }, cache, resource, cached }
    }

    async fn run(&self, flight: &Flight<Fetched>) -> Result<Fetched> {
        if self.cache.upstream.settings().offline && !self.may_be_within_parent() {
            return Err(Error::offline(&self.resource));
        }
        let found = match self.cache.locate(&self.resource).await? {
            Location::At(url, _) if matches!(self.resource, Resource::Package(..)) => {
                return self.download(url, flight).await;
            }
            Location::At(url, prefixes) => self.fetch_document(url, prefixes).await?,
            Location::Within(parent, json) => self.derived(&parent, json)?,
            Location::Nowhere => self.absent().await,
        };
        Ok(Fetched::Whole(found))
    }

    fn may_be_within_parent(&self) -> bool {
        matches!(self.resource, Resource::RegistrationPage(..) | Resource::RegistrationLeaf(..))
    }

    async fn fetch_document(&self, url: Url, prefixes: Prefixes) -> Result<Found> {
        let index_before = match self.resource {
            Resource::CatalogPage(_) => self.cache.cached(&Resource::CatalogIndex).await?,
            _ => None,
        };
        let (body, is_new) = match (self.fetch(url, prefixes).await?, &self.cached) {
            (Answer::Content(body), _) => (self.complete(body).await?, true),
            (Answer::NotModified, Some(cached)) => (cached.clone(), false),
            (Answer::NotModified | Answer::Absent, _) => return self.missing_upstream().await,
        };
        let stamp = Stamp { sealed: self.is_final(&body, index_before).await, ..self.stamp };
        Ok(if is_new { self.keep(body, stamp).await } else { self.renew(body, stamp, Outcome::Revalidated).await })
    }

    pub fn request(&self, url: Url) -> Request {
        let (etag, last_modified) = self
            .cached
            .as_ref()
            .map(|cached| (cached.meta.etag.clone(), cached.meta.last_modified.clone()))
            .unwrap_or_default();
        Request { resource: self.resource.clone(), url, etag, last_modified }
    }

    async fn fetch(&self, url: Url, prefixes: Prefixes) -> Result<Answer<Arc<Body>>> {
        let (head, source) = match self.cache.upstream.fetch(&self.request(url)).await? {
            Answer::Content(content) => content,
            Answer::NotModified => return Ok(Answer::NotModified),
            Answer::Absent => return Ok(Answer::Absent),
        };
        let (resource, now, limit) =
            (self.resource.clone(), self.stamp.checked, self.cache.upstream.settings().max_document_size);
        let check = move || {
            let plain = encoding::inflate(&source, head.gzip, limit)
                .and_then(|plain| documents::check(&resource, &plain).map(|()| plain));
            let digest = encoding::digest(&plain.map_err(|reason| Error::malformed(&resource, reason))?);
            Ok(Body::new(
                Meta { prefixes, ..describe(&head, source.len() as u64, digest) },
                Some(buffers::copy_of(&source)),
                now,
            ))
        };
        self.cache
            .background
            .compute(check)
            .await
            .map(Answer::Content)
            .map_err(|error| self.cache.reject(&self.resource, error))
    }

    /// What must happen before a new body may replace the cached one.
    async fn complete(&self, body: Arc<Body>) -> Result<Arc<Body>> {
        let Some(cached) = self.cached.as_ref().filter(|cached| cached.meta.digest != body.meta.digest) else {
            return Ok(body);
        };
        let (old, new) = (self.uncached(cached), self.uncached(&body));
        match &self.resource {
            // An index without its pages would be useless in an outage, so the old one stays until they are here.
            Resource::AdvisoryIndex => {
                for link in &new.view::<PageLinks>().await?.0 {
                    let page = Resource::AdvisoryPage(LinkId::of(link));
                    if self.cache.cached(&page).await?.is_none() {
                        self.cache.fetch_and_keep(page, Location::linked_from(&new, link)?).await?;
                    }
                }
            }
            // Restore looks for a version in this list before it asks for the package.
            Resource::Versions(id) if self.cache.settings.keep_deleted => {
                let mut listed = new.view::<Versions>().await?.0.clone();
                let upstream_count = listed.len();
                for version in &old.view::<Versions>().await?.0 {
                    if !listed.contains(version)
                        && self.cache.cached(&Resource::Package(id.clone(), version.clone())).await?.is_some()
                    {
                        listed.push(version.clone());
                    }
                }
                if listed.len() > upstream_count {
                    let json = versions::write(listed);
                    let meta = Meta {
                        gzip: false,
                        length: json.len() as u64,
                        digest: encoding::digest(&json),
                        ..body.meta.clone()
                    };
                    return Ok(Body::new(meta, Some(json.into()), self.stamp.checked));
                }
            }
            _ => {}
        }
        Ok(body)
    }

    /// A catalog page is final once it has a successor, provided that this copy is as new as the index says.
    async fn is_final(&self, body: &Arc<Body>, index: Option<Found>) -> bool {
        let (Resource::CatalogPage(name), Some(index)) = (&self.resource, index) else {
            return matches!(self.resource, Resource::CatalogLeaf(..));
        };
        let Ok(pages) = index.view::<Pages>().await else { return false };
        let Some(listed) = pages.0.iter().rev().skip(1).find(|page| page.name == *name) else { return false };
        self.uncached(body).view::<Events>().await.is_ok_and(|events| events.newest >= Some(listed.newest))
    }

    /// For reading a body that is not, or not yet, in the cache.
    fn uncached(&self, body: &Arc<Body>) -> Found {
        self.cache.found(Entry::new(self.resource.clone(), self.stamp, Some(body.clone())), Outcome::Miss)
    }

    async fn missing_upstream(&self) -> Result<Found> {
        let rebuilt = match &self.resource {
            Resource::ServiceIndex => {
                return Err(Error::Upstream(
                    "upstream has no service index at upstream.url: it answered 404".to_owned(),
                ));
            }
            Resource::RegistrationPage(hive, id, bounds) => self.cache.rebuild_page(*hive, id, bounds).await?,
            Resource::RegistrationLeaf(hive, id, version) => self.cache.rebuild_leaf(*hive, id, version).await?,
            _ => Location::Nowhere,
        };
        match rebuilt {
            Location::Within(parent, json) => self.derived(&parent, json),
            _ => Ok(self.absent().await),
        }
    }

    /// It is as old as its parent, and is not stored: the parent is.
    fn derived(&self, parent: &Found, json: Vec<u8>) -> Result<Found> {
        let body = Body::made_here(json, parent.meta()?.clone(), self.stamp.checked);
        Ok(self.remember(Some(body), parent.entry.stamp, parent.outcome))
    }

    pub async fn absent(&self) -> Found {
        let is_kept = match self.resource {
            // A caller may still hold the index that named it.
            Resource::AdvisoryPage(_) => true,
            Resource::Search(_) | Resource::Autocomplete(_) => false,
            _ => self.cache.settings.keep_deleted && self.resource.package_id().is_some(),
        };
        match &self.cached {
            Some(cached) if is_kept => self.renew(cached.clone(), self.stamp, Outcome::Gone).await,
            Some(_) => {
                let found = self.remember(None, self.stamp, Outcome::Gone);
                self.cache.store.remove(&self.resource).await;
                found
            }
            None => self.remember(None, self.stamp, Outcome::Miss),
        }
    }

    async fn keep(&self, body: Arc<Body>, stamp: Stamp) -> Found {
        self.save(&body, stamp).await;
        self.remember(Some(body), stamp, self.outcome_of_new_body())
    }

    pub async fn renew(&self, body: Arc<Body>, stamp: Stamp, outcome: Outcome) -> Found {
        if self.resource.is_durable() && !self.cache.store.restamp(&self.resource, stamp).await {
            self.save(&body, stamp).await;
        }
        self.remember(Some(body), stamp, outcome)
    }

    async fn save(&self, body: &Body, stamp: Stamp) {
        if let Some(source) = body.source.clone().filter(|_| self.resource.is_durable()) {
            self.cache.store.save(&self.resource, body.meta.clone(), stamp, source).await;
        }
    }

    pub fn remember(&self, body: Option<Arc<Body>>, stamp: Stamp, outcome: Outcome) -> Found {
        let entry = Entry::new(self.resource.clone(), stamp, body);
        self.cache.memory.insert(entry.clone());
        self.cache.found(entry, outcome)
    }

    pub fn outcome_of_new_body(&self) -> Outcome {
        if self.cached.is_some() { Outcome::Replaced } else { Outcome::Miss }
    }
}

pub(super) fn describe(head: &Head, length: u64, digest: String) -> Meta {
    Meta {
        url: head.url[..Position::AfterPath].to_owned(),
        etag: head.etag.clone(),
        last_modified: head.last_modified.clone(),
        gzip: head.gzip,
        length,
        digest,
        prefixes: Prefixes::default(),
    }
}
