//! The read-through cache that REST, `/v3` and MCP share.
//!
//! A lookup tries memory, then the store, and asks `freshness` what the entry is still good for.
//! If upstream must be asked, the caller joins the one fetch for that key, and gets the cached copy
//! should that fetch fail or take too long.

mod body;
mod changes;
mod content;
mod download;
mod encoding;
mod entry;
mod found;
mod freshness;
mod locate;
mod memory;
mod refresh;
mod registration;
mod single_flight;
mod transfer;

use std::{sync::Arc, time::Duration};

use tokio::time::timeout;

use crate::{
    error::{Error, Result},
    nuget::{Resource, Service},
    runtime::{Background, Clock},
    settings::{self, Settings},
    store::Store,
    telemetry::Metrics,
    upstream::Upstream,
};
use body::Body;
pub use body::Form;
pub use changes::{ChangeLog, Changes};
pub use content::{PackageBytes, package_etag};
pub use download::Download;
pub use encoding::Encoding;
use entry::Entry;
pub use entry::Outcome;
pub use found::Found;
use freshness::{Freshness, Lifetimes};
use memory::Memory;
pub use registration::Page;
use single_flight::{SingleFlight, Waiter};

/// Reads from the store are quick, so this is reached only if the disk hangs.
const MAX_PENDING_LOADS: usize = 8192;
/// A package up to this size is also kept in memory.
const SMALL_PACKAGE: u64 = 8 * 1024 * 1024;

pub struct Cache {
    memory: Memory,
    loads: SingleFlight<Option<Arc<Entry>>>,
    fetches: [SingleFlight<Fetched>; Service::COUNT],
    lifetimes: Lifetimes,
    settings: settings::Cache,
    pub changes: Changes,
    pub store: Arc<Store>,
    pub upstream: Upstream,
    pub background: Background,
    pub clock: Clock,
    pub metrics: Arc<Metrics>,
}

/// Only a package is ever handed out while it is still arriving.
#[derive(Clone)]
pub enum Fetched {
    Whole(Found),
    Arriving(Arc<Download>),
}

impl Fetched {
    fn whole(self) -> Result<Found> {
        match self {
            Self::Whole(found) => Ok(found),
            Self::Arriving(_) => Err(Error::Internal("a package was asked for as a document".to_owned())),
        }
    }
}

impl Cache {
    pub fn new(
        settings: &Settings,
        store: Arc<Store>,
        upstream: Upstream,
        background: Background,
        clock: Clock,
        metrics: Arc<Metrics>,
    ) -> Self {
        Self {
            memory: Memory::new(settings.cache.memory.0),
            loads: SingleFlight::new(MAX_PENDING_LOADS),
            fetches: std::array::from_fn(|_| SingleFlight::new(settings.upstream.max_pending)),
            lifetimes: Lifetimes::new(&settings.cache, &settings.catalog),
            settings: settings.cache.clone(),
            changes: Changes::new(settings.catalog.follow),
            store,
            upstream,
            background,
            clock,
            metrics,
        }
    }

    /// A document, or the knowledge that it is absent.
    pub async fn get(self: &Arc<Self>, resource: &Resource) -> Result<Found> {
        self.get_or_download(resource).await?.whole()
    }

    pub async fn get_or_download(self: &Arc<Self>, resource: &Resource) -> Result<Fetched> {
        let result = self.look_up(resource).await;
        let outcome = match &result {
            Ok(Fetched::Whole(found)) => found.outcome.label(),
            Ok(Fetched::Arriving(download)) => download.outcome.label(),
            Err(_) => "error",
        };
        self.metrics.cache_lookups.with_label_values(&[resource.label(), outcome]).inc();
        result
    }

    /// Asks upstream now, whatever is cached, and fails if upstream does.
    pub async fn revalidate(self: &Arc<Self>, resource: &Resource) -> Result<Found> {
        let cached = self.cached_entry(resource).await?;
        self.join_fetch(resource, cached)?.wait().await?.whole()
    }

    /// Whatever is cached, however old. Upstream is not asked.
    pub async fn cached(self: &Arc<Self>, resource: &Resource) -> Result<Option<Found>> {
        let entry = self.cached_entry(resource).await?.filter(|entry| entry.body.is_some());
        Ok(entry.map(|entry| self.found(entry, Outcome::Hit)))
    }

    async fn look_up(self: &Arc<Self>, resource: &Resource) -> Result<Fetched> {
        if let Some(found) = self.fresh_in_memory(resource) {
            return Ok(Fetched::Whole(found));
        }
        // Boxed, so that a hit does not pay for the size of this future.
        Box::pin(self.look_further(resource)).await
    }

    fn fresh_in_memory(self: &Arc<Self>, resource: &Resource) -> Option<Found> {
        let entry = self.memory.get(resource)?;
        let now = self.clock.now();
        let Freshness::Fresh(fresh_for) = self.judge(&entry, now) else { return None };
        if entry.body.as_ref().is_some_and(|body| body.is_due_for_touch(now)) && resource.is_durable() {
            self.store.touch(resource);
        }
        Some(Found { cache: self.clone(), entry, outcome: Outcome::Hit, fresh_for })
    }

    async fn look_further(self: &Arc<Self>, resource: &Resource) -> Result<Fetched> {
        let cached = self.cached_entry(resource).await?;
        let freshness = cached.as_ref().map(|entry| self.judge(entry, self.clock.now()));
        if let (Some(entry), Some(Freshness::Fresh(fresh_for))) = (&cached, freshness) {
            return Ok(Fetched::Whole(Found {
                cache: self.clone(),
                entry: entry.clone(),
                outcome: Outcome::StoreHit,
                fresh_for,
            }));
        }
        // An expired 404 is no fallback: an outage must not look like absence.
        let Some(fallback) = cached.clone().filter(|entry| entry.body.is_some()) else {
            return self.join_fetch(resource, cached)?.wait().await;
        };
        let stale = |outcome| {
            Fetched::Whole(Found { cache: self.clone(), entry: fallback, outcome, fresh_for: Duration::ZERO })
        };
        if self.upstream.settings().offline {
            return Ok(stale(Outcome::StaleUnasked));
        }
        let (service, Ok(fetch)) = (Service::of(resource), self.join_fetch(resource, cached)) else {
            return Ok(stale(Outcome::StaleUnasked));
        };
        let fetched = match freshness {
            Some(Freshness::MustRevalidate) => fetch.wait().await,
            Some(Freshness::StaleWhileRevalidate) => return Ok(stale(Outcome::StaleUnasked)),
            _ if self.upstream.is_silent(service) => return Ok(stale(Outcome::Stale)),
            _ => timeout(self.settings.stale_after, fetch.wait()).await.unwrap_or_else(|_| {
                self.upstream.note_silence(service);
                Err(Error::interrupted())
            }),
        };
        Ok(fetched.unwrap_or_else(|_| stale(Outcome::Stale)))
    }

    async fn cached_entry(self: &Arc<Self>, resource: &Resource) -> Result<Option<Arc<Entry>>> {
        let in_memory = self.memory.get(resource);
        if in_memory.is_some() || !resource.is_durable() {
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

    fn join_fetch(self: &Arc<Self>, resource: &Resource, cached: Option<Arc<Entry>>) -> Result<Waiter<Fetched>> {
        let flights = &self.fetches[Service::of(resource) as usize];
        flights.join(resource, &self.background, |flight| self.clone().refresh(resource.clone(), cached, flight))
    }

    /// The size up to which a body is cached in memory.
    fn memory_limit(&self, resource: &Resource) -> u64 {
        match resource {
            Resource::Package(..) => SMALL_PACKAGE.min(self.settings.memory.0 / 16),
            _ => u64::MAX,
        }
    }

    fn judge(&self, entry: &Entry, now: crate::nuget::Timestamp) -> Freshness {
        entry.judge(|subject| self.lifetimes.judge(subject, self.changes.invalidation_of(subject.resource, now), now))
    }

    fn found(self: &Arc<Self>, entry: Arc<Entry>, outcome: Outcome) -> Found {
        let fresh_for = match self.judge(&entry, self.clock.now()) {
            Freshness::Fresh(remaining) => remaining,
            _ => Duration::ZERO,
        };
        Found { cache: self.clone(), entry, outcome, fresh_for }
    }

    /// What can be answered from memory alone. A joined answer can while all its parts are fresh.
    pub fn hit_in_memory(self: &Arc<Self>, resource: &Resource) -> Option<Found> {
        let found = self.fresh_in_memory(resource).filter(|found| found.in_memory().is_some())?;
        self.metrics.cache_lookups.with_label_values(&[resource.label(), found.outcome.label()]).inc();
        Some(found)
    }

    /// Holds a joined answer for as long as its parts last. One that lacks a part is not cached at all.
    pub fn join(self: &Arc<Self>, resource: Resource, json: Vec<u8>, parts: &[Found], is_complete: bool) -> Found {
        self.metrics.cache_lookups.with_label_values(&[resource.label(), Outcome::Miss.label()]).inc();
        let entry =
            Arc::new(Entry::joined(resource, Body::made_here(json, Default::default(), self.clock.now()), parts));
        let outcome = parts.iter().map(|part| part.outcome).max().unwrap_or(Outcome::Miss);
        if !is_complete {
            return Found { cache: self.clone(), entry, outcome, fresh_for: Duration::ZERO };
        }
        self.memory.insert(entry.clone());
        self.found(entry, outcome)
    }

    fn max_document_size(&self) -> settings::Size {
        self.upstream.settings().max_document_size
    }

    pub fn memory_bytes(&self) -> u64 {
        self.memory.size()
    }

    /// Keeps asking a failing upstream, so that it is seen to recover even if no caller needs it.
    pub async fn probe_while_failing(self: Arc<Self>) {
        loop {
            tokio::time::sleep(Duration::from_secs(5)).await;
            if !self.upstream.is_healthy(Service::Feed) {
                let _ = self.revalidate(&Resource::ServiceIndex).await;
            }
        }
    }
}
