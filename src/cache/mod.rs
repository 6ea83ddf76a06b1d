//! The read-through cache. It knows keys, entries and freshness, and not where anything lives upstream.

mod body;
mod changes;
mod content;
mod deadline;
mod directives;
mod download;
mod download_reader;
pub mod encoding;
mod entry;
mod fill;
mod filtered;
mod freshness;
mod lookup;
mod memory;
mod mode;
mod receive;
mod redate;
mod response;
mod single_flight;
mod tiers;

use std::{
    collections::HashSet,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicI64, Ordering},
    },
    time::Duration,
};

use crate::{
    error::Error,
    nuget::{PackageId, Resource, Service, Timestamp},
    runtime::Context,
    settings::{self, Settings, Size},
    store::Store,
};
use body::Body;
pub use body::Variant;
pub use changes::{ChangeLog, Changes};
pub use content::{PackageBytes, package_etag};
pub use deadline::Deadline;
use deadline::Slowness;
pub use directives::Directives;
use directives::ForcedChecks;
pub use download::{Download, Incoming, ReadSeek, Received};
pub use encoding::Encoding;
pub use entry::Outcome;
use entry::{Entry, Expiry, Part};
pub use fill::Fill;
pub use filtered::Edit;
use freshness::{Freshness, Lifetimes};
pub use lookup::Fetch;
use memory::Memory;
pub use mode::CacheMode;
pub use response::{CachedResponse, Response, Rewrite};
use single_flight::SingleFlight;

/// Reads from the store are quick, so this is reached only if the disk hangs.
const MAX_PENDING_LOADS: usize = 8192;
/// A package up to this size is also kept in memory.
const SMALL_PACKAGE: u64 = 8 * 1024 * 1024;

/// What all caches share: one memory bound, one store and the same settings.
pub struct Tiers {
    memory: Memory,
    store: Arc<Store>,
    settings: settings::Cache,
    catalog: settings::Catalog,
    has_several_feeds: bool,
    context: Context,
}

impl Tiers {
    pub fn new(settings: &Settings, store: Arc<Store>, context: &Context) -> Self {
        Self {
            memory: Memory::new(settings.cache.memory.0),
            store,
            settings: settings.cache.clone(),
            catalog: settings.catalog.clone(),
            has_several_feeds: !settings.upstreams.is_empty(),
            context: context.clone(),
        }
    }
}

/// One upstream's entries, or the answers that are joined from them.
pub struct Cache {
    memory: Memory,
    store: Arc<Store>,
    loads: SingleFlight<Option<Arc<Entry>>>,
    fills: [SingleFlight<Response>; Service::COUNT],
    forced_checks: ForcedChecks,
    pub slowness: Slowness,
    /// A 404 from before this time no longer counts.
    absences_forgotten: AtomicI64,
    has_filtered: AtomicBool,
    expiry: Arc<Expiry>,
    settings: settings::Cache,
    /// Set if it is one feed among several.
    feed_name: Option<String>,
    is_offline: bool,
    max_document_size: Size,
    context: Context,
}

impl Cache {
    pub fn new(tiers: &Tiers, upstream: &settings::Upstream, changes: Arc<Changes>) -> Arc<Self> {
        let settings = tiers.settings.for_feed(upstream);
        let mut catalog = tiers.catalog.clone();
        // A feed's own lifetime holds even while its catalog is followed.
        catalog.ttl = upstream.ttl.unwrap_or(catalog.ttl);
        Arc::new(Self {
            memory: tiers.memory.partition(),
            store: tiers.store.for_upstream(upstream),
            loads: SingleFlight::new(MAX_PENDING_LOADS),
            fills: std::array::from_fn(|_| SingleFlight::new(upstream.max_pending)),
            forced_checks: ForcedChecks::default(),
            slowness: Slowness::default(),
            absences_forgotten: 0.into(),
            has_filtered: false.into(),
            expiry: Arc::new(Expiry { lifetimes: Lifetimes::new(&settings, &catalog), changes }),
            settings,
            feed_name: tiers.has_several_feeds.then(|| upstream.name.clone()),
            is_offline: upstream.offline,
            max_document_size: upstream.max_document_size,
            context: tiers.context.clone(),
        })
    }

    /// A fresh copy whose bytes are in memory, counted as a lookup. A joined answer is fresh while all its parts are.
    pub fn hit_in_memory(self: &Arc<Self>, resource: &Resource) -> Option<CachedResponse> {
        if Directives::current().no_cache {
            return None;
        }
        let hit = self.fresh_in_memory(resource).filter(|fresh| fresh.in_memory().is_some())?;
        self.count(resource, hit.outcome.label());
        Some(hit)
    }

    /// A fresh entry that memory knows of, be it a 404 or a package that is only on disk.
    pub fn fresh_in_memory(self: &Arc<Self>, resource: &Resource) -> Option<CachedResponse> {
        // Offline, a newer copy of a document may be put on the disk at any time.
        if self.is_offline && !matches!(resource, Resource::Package(..)) {
            return None;
        }
        let entry = self.memory.get(resource)?;
        let now = self.context.clock.now();
        let Freshness::Fresh(fresh_for) = self.judge(&entry, now) else { return None };
        if entry.body.as_ref().is_some_and(|body| body.is_due_for_touch(now)) && resource.is_durable() {
            self.store.touch(resource);
        }
        Some(CachedResponse { cache: self.clone(), entry, outcome: Outcome::Hit, fresh_for })
    }

    /// Whether the disk or memory has its bytes. Nothing is read.
    pub fn has(&self, resource: &Resource) -> bool {
        let has_bytes = |entry: Arc<Entry>| entry.body.as_ref().is_some_and(|body| body.source.is_some());
        self.store.has_on_disk(resource) || self.memory.get(resource).is_some_and(has_bytes)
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
        let body = Body::made_here(json, meta, self.context.clock.now());
        let outcome = parts.iter().map(|part| part.outcome).max().unwrap_or(Outcome::Miss);
        let parts = parts.iter().map(|part| Part::of(&part.entry, &part.cache.expiry)).collect();
        let entry = Entry::joined(resource, body, parts);
        if !is_complete {
            return CachedResponse { cache: self.clone(), entry, outcome, fresh_for: Duration::ZERO };
        }
        self.memory.insert(entry.clone());
        self.response(entry, outcome)
    }

    /// A fill that nobody can join, for a document whose address its caller already has.
    pub fn fill_alone(self: &Arc<Self>, resource: Resource) -> Fill {
        Fill::new(self.clone(), resource, None, None)
    }

    /// Returns once no fetch is under way.
    pub async fn fetches_ended(&self) {
        while let Some(fetch) = self.fills.iter().find_map(SingleFlight::any_flight) {
            fetch.ended().await;
        }
    }

    /// Reads the description of every entry on disk.
    pub async fn stored_ids(&self) -> HashSet<PackageId> {
        self.store.package_ids().await
    }

    /// For when upstream's addresses have changed: what was absent at the old ones may be at the new.
    pub fn forget_absences(&self) {
        self.absences_forgotten.store(self.context.clock.now().0, Ordering::Relaxed);
    }

    /// Adds the feed's name to a failure of upstream, if there are others.
    pub fn blame(&self, error: Error) -> Error {
        match &self.feed_name {
            Some(name) => error.naming_feed(name),
            None => error,
        }
    }

    pub fn settings(&self) -> &settings::Cache {
        &self.settings
    }

    pub fn memory_entries(&self) -> u64 {
        self.memory.count()
    }

    pub fn memory_bytes(&self) -> u64 {
        self.memory.size()
    }

    pub fn count(&self, resource: &Resource, outcome: &str) {
        self.context.metrics.cache_lookups.add(resource.label(), outcome, 1);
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
        if entry.is_withheld() {
            return Freshness::Revalidate;
        }
        entry.judge(&self.expiry, now)
    }

    fn response(self: &Arc<Self>, entry: Arc<Entry>, outcome: Outcome) -> CachedResponse {
        let fresh_for = match self.judge(&entry, self.context.clock.now()) {
            Freshness::Fresh(remaining) => remaining,
            _ => Duration::ZERO,
        };
        CachedResponse { cache: self.clone(), entry, outcome, fresh_for }
    }
}
