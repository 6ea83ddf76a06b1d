//! One attempt to bring an entry up to date. The fetch ends it by saying what upstream has.

use std::sync::Arc;

use bytes::Bytes;

use super::{Cache, CachedResponse, Entry, Outcome, Response, body::Body, encoding, single_flight::Flight};
use crate::{
    error::{Error, Result},
    nuget::{Resource, Timestamp},
    store::{BucketCopy, Dates, Meta, Stamp, Unserved},
};

pub struct Fill {
    pub(super) cache: Arc<Cache>,
    pub(super) resource: Resource,
    pub(super) cached: Option<Arc<Entry>>,
    /// A package's date, if it was known before the fetch.
    published: Option<Timestamp>,
    /// A new package is stored as withheld, unless its `Last-Modified` is this time or earlier.
    withheld_after: Timestamp,
    /// How a new package is stored if it is not withheld.
    unserved: Option<Unserved>,
    bucket_copy: BucketCopy,
    /// Taken before upstream is asked, so that an event during the fetch expires what it brings.
    pub(super) stamp: Stamp,
    pub(super) flight: Option<Arc<Flight<Response>>>,
}

impl Fill {
    pub(super) fn new(
        cache: Arc<Cache>,
        resource: Resource,
        cached: Option<Arc<Entry>>,
        flight: Option<Arc<Flight<Response>>>,
    ) -> Self {
        Self {
            stamp: Stamp { validated_at: cache.context.clock.now(), immutable: false },
            cache,
            resource,
            cached,
            published: None,
            withheld_after: Timestamp::NEVER,
            unserved: None,
            bucket_copy: BucketCopy::Replace,
            flight,
        }
    }

    /// Has a package stored with its date.
    pub fn with_date(self, published: Option<Timestamp>) -> Self {
        Self { published, ..self }
    }

    /// For a package that no caller gets, unless its `Last-Modified` is `cutoff` or earlier.
    pub fn withheld_after(self, cutoff: Timestamp) -> Self {
        Self { withheld_after: cutoff, ..self }
    }

    /// For a package that no caller is waiting for.
    pub fn unserved(self) -> Self {
        Self { unserved: Some(Unserved::Allowed), ..self }
    }

    pub fn resource(&self) -> &Resource {
        &self.resource
    }

    /// The copy that is being revalidated.
    pub fn cached(&self) -> Option<CachedResponse> {
        Some(self.readable(self.cached.as_ref()?.body.clone()?))
    }

    /// The document as replicas share it, which may not be the copy that is being revalidated.
    pub async fn copy_in_bucket(&self) -> Result<Option<CachedResponse>> {
        let loaded = self.cache.store.read_in_bucket(&self.resource).await;
        let loaded = loaded.map_err(|cause| Error::unreadable(&self.resource, cause))?;
        Ok(loaded.map(|loaded| self.readable(Body::new(loaded.meta, loaded.content, self.stamp.validated_at))))
    }

    /// What is stored next does not replace a copy that the bucket has.
    pub fn leave_buckets_copy(&mut self) {
        self.bucket_copy = BucketCopy::Keep;
    }

    /// A body that can be read before it is stored.
    pub fn candidate(&self, meta: Meta, content: Bytes) -> CachedResponse {
        self.readable(Body::new(self.dated(meta), Some(content), self.stamp.validated_at))
    }

    /// As `candidate`, for a body that the gateway made, and that so has no address and no validators.
    pub fn own_candidate(&self, content: Vec<u8>) -> CachedResponse {
        let meta = Meta { length: content.len() as u64, digest: encoding::digest(&content), ..Meta::default() };
        self.candidate(meta, content.into())
    }

    /// Adds the dates to the description of a body from upstream. The same bytes keep the dates that they had.
    pub(super) fn dated(&self, meta: Meta) -> Meta {
        let stored_at = Some(self.stamp.validated_at);
        let Some(Entry { body: Some(old), stamp, .. }) = self.cached.as_deref() else {
            let is_young = meta.last_modified_time().unwrap_or(self.stamp.validated_at) > self.withheld_after;
            let unserved = if is_young { Some(Unserved::Withheld) } else { self.unserved };
            return Meta {
                dates: Dates { stored_at, published: self.published, replaced_after: None, unserved },
                ..meta
            };
        };
        let dates = if old.meta.digest == meta.digest {
            Dates { stored_at: old.meta.dates.stored_at.or(stored_at), ..old.meta.dates }
        } else {
            let replaced_after = old.meta.dates.stored_at.max(Some(stamp.validated_at));
            Dates { stored_at, published: None, replaced_after, ..old.meta.dates }
        };
        Meta { dates, ..meta }
    }

    fn readable(&self, body: Arc<Body>) -> CachedResponse {
        self.cache.response(Entry::new(self.resource.clone(), self.stamp, Some(body)), Outcome::Miss)
    }

    /// What is stored or freshened next can never change.
    pub fn mark_immutable(&mut self) {
        self.stamp.immutable = true;
    }

    /// Upstream has a new body.
    pub async fn store(&self, candidate: &CachedResponse) -> Result<CachedResponse> {
        let body = candidate.body()?;
        self.save(body).await;
        Ok(self.remember(Some(body.clone()), self.stamp, self.outcome_of_new_body()))
    }

    /// The cached copy begins a new lifetime.
    pub async fn freshen(&self, cached: &CachedResponse, outcome: Outcome) -> Result<CachedResponse> {
        let body = cached.body()?;
        if self.resource.is_durable() && !self.cache.store.restamp(&self.resource, &body.meta.digest, self.stamp).await
        {
            self.save(body).await;
        }
        Ok(self.remember(Some(body.clone()), self.stamp, outcome))
    }

    /// A document made from `parent`. It is as old as its parent, and is not stored: the parent is.
    pub fn derive(&self, parent: &CachedResponse, document: Vec<u8>) -> Result<CachedResponse> {
        let body = Body::made_here(document, parent.meta()?.clone(), self.stamp.validated_at);
        // Offline it would never be revalidated, and so would outlive a parent that is replaced on disk.
        if self.cache.is_offline {
            return Ok(self
                .cache
                .response(Entry::new(self.resource.clone(), parent.entry.stamp, Some(body)), parent.outcome));
        }
        Ok(self.remember(Some(body), parent.entry.stamp, parent.outcome))
    }

    /// Upstream does not have it.
    pub async fn absent(&self) -> CachedResponse {
        if self.cached.is_none() {
            return self.remember(None, self.stamp, Outcome::Miss);
        }
        let found = self.remember(None, self.stamp, Outcome::Gone);
        self.cache.store.remove(&self.resource).await;
        found
    }

    async fn save(&self, body: &Body) {
        if self.resource.is_durable()
            && let Some(source) = body.source.clone()
        {
            self.cache.store.save(&self.resource, body.meta.clone(), self.stamp, source, self.bucket_copy).await;
        }
    }

    pub(super) fn remember(&self, body: Option<Arc<Body>>, stamp: Stamp, outcome: Outcome) -> CachedResponse {
        let entry = Entry::new(self.resource.clone(), stamp, body);
        self.cache.memory.insert(entry.clone());
        self.cache.response(entry, outcome)
    }

    pub(super) fn outcome_of_new_body(&self) -> Outcome {
        if self.cached.is_some() { Outcome::Replaced } else { Outcome::Miss }
    }
}
