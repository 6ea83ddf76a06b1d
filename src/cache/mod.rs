//! The read-through cache. It knows keys, entries and freshness, and not where anything lives upstream.
//!
//! A lookup tries memory, then the store, and asks `freshness` what the entry is still good for.
//! If upstream must be asked, the caller joins the single flight for that key, and gets the cached copy
//! should that flight fail or take too long. Whoever looks a key up says how to fetch it.

mod body;
mod changes;
mod content;
mod download;
pub mod encoding;
mod entry;
mod fill;
mod filtered;
mod freshness;
mod memory;
mod response;
mod single_flight;

use std::{
    collections::HashSet,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicI64, Ordering},
    },
    time::Duration,
};

use futures_util::future::BoxFuture;
use tokio::time::timeout;

use crate::{
    error::{Error, Result},
    nuget::{PackageId, Resource, Service, Timestamp},
    runtime::{Background, Clock, Context},
    settings::{self, Settings, Size},
    store::Store,
    telemetry::Metrics,
};
use body::Body;
pub use body::Variant;
pub use changes::{ChangeLog, Changes};
pub use content::{PackageBytes, package_etag};
pub use download::{Download, Incoming};
pub use encoding::Encoding;
use entry::Entry;
pub use entry::Outcome;
pub use fill::Fill;
use freshness::{Freshness, Lifetimes};
use memory::Memory;
pub use response::{CachedResponse, Rewrite};
use single_flight::{SingleFlight, Waiter};

/// Reads from the store are quick, so this is reached only if the disk hangs.
const MAX_PENDING_LOADS: usize = 8192;
/// A package up to this size is also kept in memory.
const SMALL_PACKAGE: u64 = 8 * 1024 * 1024;

pub struct Cache {
    memory: Memory,
    store: Arc<Store>,
    loads: SingleFlight<Option<Arc<Entry>>>,
    fills: [SingleFlight<Response>; Service::COUNT],
    /// Set when a caller gives up on a revalidation. Until upstream answers something, no other waits for one.
    is_slow: [AtomicBool; Service::COUNT],
    /// A 404 from before this time no longer counts.
    absences_forgotten: AtomicI64,
    lifetimes: Lifetimes,
    changes: Arc<Changes>,
    settings: settings::Cache,
    is_offline: bool,
    max_document_size: Size,
    background: Background,
    clock: Clock,
    metrics: Arc<Metrics>,
}

/// Only a package is ever handed out while it is still arriving.
#[derive(Clone)]
pub enum Response {
    Complete(CachedResponse),
    Streaming(Arc<Download>),
}

impl Response {
    pub fn into_complete(self) -> Result<CachedResponse> {
        match self {
            Self::Complete(found) => Ok(found),
            Self::Streaming(_) => Err(Error::Internal("a package was asked for as a document".to_owned())),
        }
    }

    fn outcome(&self) -> Outcome {
        match self {
            Self::Complete(found) => found.outcome,
            Self::Streaming(download) => download.outcome,
        }
    }
}

/// A fetch that ends by telling its `Fill` what it found. Boxed because locating a resource looks up its parent.
pub type Fetch = BoxFuture<'static, Result<Response>>;

impl Cache {
    /// The cache for joined answers. Those for upstreams are made from it.
    pub fn new(settings: &Settings, store: Arc<Store>, context: &Context) -> Arc<Self> {
        Arc::new(Self {
            memory: Memory::new(settings.cache.memory.0),
            store,
            loads: SingleFlight::new(MAX_PENDING_LOADS),
            fills: std::array::from_fn(|_| SingleFlight::new(settings.upstream.max_pending)),
            is_slow: Default::default(),
            absences_forgotten: 0.into(),
            lifetimes: Lifetimes::new(&settings.cache, &settings.catalog),
            changes: Arc::new(Changes::new(false)),
            settings: settings.cache.clone(),
            is_offline: settings.upstream.offline,
            max_document_size: Size(u64::MAX),
            background: context.background.clone(),
            clock: context.clock.clone(),
            metrics: context.metrics.clone(),
        })
    }

    /// An empty cache for an upstream, which shares this one's memory bound and store.
    pub fn for_upstream(&self, upstream: &settings::Upstream, changes: Arc<Changes>) -> Arc<Self> {
        Arc::new(Self {
            memory: self.memory.partition(),
            store: self.store.for_upstream(upstream),
            loads: SingleFlight::new(MAX_PENDING_LOADS),
            fills: std::array::from_fn(|_| SingleFlight::new(upstream.max_pending)),
            is_slow: Default::default(),
            absences_forgotten: 0.into(),
            lifetimes: self.lifetimes.clone(),
            changes,
            settings: self.settings.clone(),
            is_offline: upstream.offline,
            max_document_size: upstream.max_document_size,
            background: self.background.clone(),
            clock: self.clock.clone(),
            metrics: self.metrics.clone(),
        })
    }

    /// Looks a resource up, and counts how that ended.
    pub async fn get(self: &Arc<Self>, resource: &Resource, fetch: impl FnOnce(Fill) -> Fetch) -> Result<Response> {
        let result = self.look_up(resource, fetch).await;
        self.count(resource, result.as_ref().map_or("error", |fetched| fetched.outcome().label()));
        result
    }

    /// As `get`, for a lookup that is only a step in another and so is not counted.
    pub async fn look_up(self: &Arc<Self>, resource: &Resource, fetch: impl FnOnce(Fill) -> Fetch) -> Result<Response> {
        if let Some(found) = self.fresh_in_memory(resource) {
            return Ok(Response::Complete(found));
        }
        // Boxed, so that a hit does not pay for the size of this future.
        Box::pin(self.look_further(resource, fetch)).await
    }

    /// Asks upstream now, whatever is cached, and fails if upstream does.
    pub async fn revalidate(
        self: &Arc<Self>,
        resource: &Resource,
        fetch: impl FnOnce(Fill) -> Fetch,
    ) -> Result<CachedResponse> {
        let cached = self.cached_entry(resource).await?;
        self.join_fill(resource, cached, fetch)?.wait().await?.into_complete()
    }

    /// Whatever is cached, however old. Upstream is not asked.
    pub async fn cached(self: &Arc<Self>, resource: &Resource) -> Result<Option<CachedResponse>> {
        let entry = self.cached_entry(resource).await?.filter(|entry| entry.body.is_some());
        Ok(entry.map(|entry| self.found(entry, Outcome::Hit)))
    }

    /// Whether a local tier has it. Nothing is read.
    pub fn has(&self, resource: &Resource) -> bool {
        self.store.has_on_disk(resource)
            || self
                .memory
                .get(resource)
                .is_some_and(|entry| entry.body.as_ref().is_some_and(|body| body.source.is_some()))
    }

    /// As `cached`, but a remembered 404 counts too.
    pub async fn peek(self: &Arc<Self>, resource: &Resource) -> Option<CachedResponse> {
        Some(self.found(self.cached_entry(resource).await.ok()??, Outcome::Hit))
    }

    /// What can be answered from memory alone. A joined answer can while all its parts are fresh.
    pub fn hit_in_memory(self: &Arc<Self>, resource: &Resource) -> Option<CachedResponse> {
        let found = self.fresh_in_memory(resource).filter(|found| found.in_memory().is_some())?;
        self.count(resource, found.outcome.label());
        Some(found)
    }

    /// Caches a joined answer for as long as its parts last. One that lacks a part is not cached at all.
    pub fn join(
        self: &Arc<Self>,
        resource: Resource,
        json: Vec<u8>,
        parts: &[CachedResponse],
        is_complete: bool,
    ) -> CachedResponse {
        self.count(&resource, Outcome::Miss.label());
        // Links that are still upstream's are read as in the first part.
        let meta = parts.first().and_then(|part| part.meta().ok()).cloned().unwrap_or_default();
        let body = Body::made_here(json, meta, self.clock.now());
        let entry = Arc::new(Entry::joined(resource, body, parts));
        let outcome = parts.iter().map(|part| part.outcome).max().unwrap_or(Outcome::Miss);
        if !is_complete {
            return CachedResponse { cache: self.clone(), entry, outcome, fresh_for: Duration::ZERO };
        }
        self.memory.insert(entry.clone());
        self.found(entry, outcome)
    }

    /// Reads the description of every entry on disk.
    pub async fn stored_ids(&self) -> HashSet<PackageId> {
        self.store.package_ids().await
    }

    /// For when upstream's addresses have changed: what was absent at the old ones may be at the new.
    pub fn forget_absences(&self) {
        self.absences_forgotten.store(self.clock.now().0, Ordering::Relaxed);
    }

    pub fn is_slow(&self, service: Service) -> bool {
        self.is_slow[service as usize].load(Ordering::Relaxed)
    }

    pub fn set_slow(&self, service: Service, is_slow: bool) {
        self.is_slow[service as usize].store(is_slow, Ordering::Relaxed);
    }

    pub fn memory_bytes(&self) -> u64 {
        self.memory.size()
    }

    pub fn fresh_in_memory(self: &Arc<Self>, resource: &Resource) -> Option<CachedResponse> {
        let entry = self.memory.get(resource)?;
        let now = self.clock.now();
        let Freshness::Fresh(fresh_for) = self.judge(&entry, now) else { return None };
        if entry.body.as_ref().is_some_and(|body| body.is_due_for_touch(now)) && resource.is_durable() {
            self.store.touch(resource);
        }
        Some(CachedResponse { cache: self.clone(), entry, outcome: Outcome::Hit, fresh_for })
    }

    async fn look_further(
        self: &Arc<Self>,
        resource: &Resource,
        fetch: impl FnOnce(Fill) -> Fetch,
    ) -> Result<Response> {
        let cached = self.cached_entry(resource).await?;
        let freshness = cached.as_ref().map(|entry| self.judge(entry, self.clock.now()));
        let serve = |entry, outcome, fresh_for| {
            Response::Complete(CachedResponse { cache: self.clone(), entry, outcome, fresh_for })
        };
        if let (Some(entry), Some(Freshness::Fresh(fresh_for))) = (&cached, freshness) {
            return Ok(serve(entry.clone(), Outcome::StoreHit, fresh_for));
        }
        // An expired 404 is no fallback: an outage must not look like absence.
        let Some(fallback) = cached.clone().filter(|entry| entry.body.is_some()) else {
            return self.join_fill(resource, cached, fetch)?.wait().await;
        };
        let stale = |outcome| serve(fallback, outcome, Duration::ZERO);
        if self.is_offline {
            return Ok(stale(Outcome::StaleUnasked));
        }
        let (service, Ok(flight)) = (Service::of(resource), self.join_fill(resource, cached, fetch)) else {
            return Ok(stale(Outcome::StaleUnasked));
        };
        let fetched = match freshness {
            Some(Freshness::MustRevalidate) => flight.wait().await,
            Some(Freshness::StaleWhileRevalidate) => return Ok(stale(Outcome::StaleUnasked)),
            _ if self.is_slow(service) => return Ok(stale(Outcome::Stale)),
            _ => timeout(self.settings.stale_after, flight.wait()).await.unwrap_or_else(|_| {
                self.set_slow(service, true);
                Err(Error::interrupted())
            }),
        };
        Ok(fetched.unwrap_or_else(|_| stale(Outcome::Stale)))
    }

    async fn cached_entry(self: &Arc<Self>, resource: &Resource) -> Result<Option<Arc<Entry>>> {
        let in_memory = self.memory.get(resource);
        // An offline gateway's folder may be topped up from outside, so there the disk is always asked.
        if in_memory.is_some() || !resource.is_durable() || !(self.is_offline || self.store.may_have(resource)) {
            return Ok(in_memory);
        }
        let (cache, key) = (self.clone(), resource.clone());
        self.loads.join(resource, &self.background, |_| async move { Ok(cache.load(key).await) })?.wait().await
    }

    async fn load(&self, resource: Resource) -> Option<Arc<Entry>> {
        let loaded = self.store.load(&resource, self.memory_limit(&resource)).await?;
        let body = Body::new(loaded.meta, loaded.content, self.clock.now());
        Some(self.memory.insert_if_absent(Entry::new(resource, loaded.stamp, Some(body))))
    }

    fn join_fill(
        self: &Arc<Self>,
        resource: &Resource,
        seen: Option<Arc<Entry>>,
        fetch: impl FnOnce(Fill) -> Fetch,
    ) -> Result<Waiter<Response>> {
        self.fills[Service::of(resource) as usize].join(resource, &self.background, |flight| {
            let (cache, resource) = (self.clone(), resource.clone());
            let cached = seen.as_ref().and_then(|entry| entry.body.clone());
            let fetch = fetch(Fill::new(cache.clone(), resource.clone(), cached, Some(flight)));
            async move {
                // Another flight may have ended between the caller's lookup and the start of this one.
                let is_new = |found: &CachedResponse| seen.as_ref().is_none_or(|seen| seen.stamp != found.entry.stamp);
                if let Some(found) = cache.fresh_in_memory(&resource).filter(is_new) {
                    return Ok(Response::Complete(found));
                }
                fetch.await.inspect_err(|error| tracing::debug!(cause = ?error.to_string(), "a fetch failed"))
            }
        })
    }

    /// A fill that nobody can join, for a document whose address its caller already has.
    pub fn fill_alone(self: &Arc<Self>, resource: Resource) -> Fill {
        Fill::new(self.clone(), resource, None, None)
    }

    /// The size up to which a body is kept in memory.
    fn memory_limit(&self, resource: &Resource) -> u64 {
        match resource {
            Resource::Package(..) => SMALL_PACKAGE.min(self.settings.memory.0 / 16),
            _ => u64::MAX,
        }
    }

    fn judge(&self, entry: &Entry, now: Timestamp) -> Freshness {
        if entry.body.is_none() && entry.stamp.validated_at.0 < self.absences_forgotten.load(Ordering::Relaxed) {
            return Freshness::Revalidate;
        }
        entry.judge(&self.changes, |subject, changes| {
            self.lifetimes.judge(subject, changes.invalidation_of(subject.resource, now), now)
        })
    }

    fn found(self: &Arc<Self>, entry: Arc<Entry>, outcome: Outcome) -> CachedResponse {
        let fresh_for = match self.judge(&entry, self.clock.now()) {
            Freshness::Fresh(remaining) => remaining,
            _ => Duration::ZERO,
        };
        CachedResponse { cache: self.clone(), entry, outcome, fresh_for }
    }

    fn count(&self, resource: &Resource, outcome: &str) {
        self.metrics.cache_lookups.with_label_values(&[resource.label(), outcome]).inc();
    }
}
