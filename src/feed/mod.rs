//! One upstream: where it keeps a resource, what to derive when it lacks one, and how its documents relate.

mod dates;
mod document;
mod fetch;
mod health;
mod inflater;
mod invalidation;
mod kept;
mod locate;
mod package;
mod registration;
mod transfer;
mod walk;

use std::{
    collections::HashSet,
    sync::{Arc, atomic::AtomicUsize},
};

use parking_lot::Mutex;
use tokio::{
    sync::{OnceCell, Semaphore, SemaphorePermit},
    time::Instant,
};

use crate::{
    cache::{Cache, CacheMode, CachedResponse, Deadline, Directives, Fetch, Fill, Outcome, Response},
    error::{Error, Result},
    nuget::{PackageId, Resource, Service, Timestamp, documents::service_index::Endpoints},
    runtime::Context,
    settings,
    upstream::Upstream,
};
pub use dates::{DateQuery, Dated, Purpose, own_registration};
pub use health::Health;
pub use walk::{Documents, Page};

pub struct Feed {
    cache: Arc<Cache>,
    upstream: Upstream,
    /// Which of the search hosts answered last.
    search_host: AtomicUsize,
    stored_ids: OnceCell<HashSet<PackageId>>,
    record: Mutex<health::Record>,
    bulk_turns: Semaphore,
    pub young_dates: dates::YoungDates,
    context: Context,
}

/// A feed's documents, all looked up in one way.
#[derive(Clone, Copy)]
pub struct Lookups<'a> {
    feed: &'a Arc<Feed>,
    mode: CacheMode,
    deadline: Deadline,
}

impl Documents for Lookups<'_> {
    async fn get(&self, resource: &Resource) -> Result<CachedResponse> {
        self.feed.look_up(resource, self.mode, self.deadline).await?.into_complete()
    }
}

impl Documents for Arc<Feed> {
    async fn get(&self, resource: &Resource) -> Result<CachedResponse> {
        self.until(Deadline::NONE).get(resource).await
    }
}

impl Feed {
    pub fn start(cache: Arc<Cache>, upstream: Upstream, context: &Context) -> Arc<Self> {
        let feed = Arc::new(Self {
            cache,
            bulk_turns: Semaphore::new(bulk_work_at_once(upstream.settings())),
            upstream,
            search_host: 0.into(),
            stored_ids: OnceCell::new(),
            record: Mutex::default(),
            young_dates: dates::YoungDates::default(),
            context: context.clone(),
        });
        context.background.spawn(feed.clone().probe_while_failing());
        feed
    }

    pub fn settings(&self) -> &settings::Upstream {
        self.upstream.settings()
    }

    pub fn cache_settings(&self) -> &settings::Cache {
        self.cache.settings()
    }

    pub fn name(&self) -> &str {
        &self.settings().name
    }

    /// Looks a resource up. The usual mode is a caller's, so how it ended is counted.
    pub async fn look_up(
        self: &Arc<Self>,
        resource: &Resource,
        mode: CacheMode,
        deadline: Deadline,
    ) -> Result<Response> {
        if mode == CacheMode::Default && Directives::current().revalidate(resource) {
            self.revalidate_parent(resource, deadline).await;
        }
        let result = self.cache.get(resource, mode, deadline, self.fetcher()).await;
        if mode == CacheMode::Default {
            self.count(resource, &result);
        }
        result
    }

    /// Looks a package up. If it has to be downloaded, it is stored with this date.
    pub async fn package(self: &Arc<Self>, package: &Resource, published: Option<Timestamp>) -> Result<Response> {
        if Directives::current().revalidate(package) {
            self.revalidate_parent(package, self.longest_wait()).await;
        }
        self.package_filled(package, |fill| fill.with_date(published)).await
    }

    async fn package_filled(
        self: &Arc<Self>,
        package: &Resource,
        prepare: impl FnOnce(Fill) -> Fill,
    ) -> Result<Response> {
        let fetch = |fill| self.clone().fetch(prepare(fill));
        let result = self.cache.get(package, CacheMode::Default, self.longest_wait(), fetch).await;
        self.count(package, &result);
        result
    }

    fn count(&self, resource: &Resource, result: &Result<Response>) {
        if matches!(result, Ok(Response::Complete(cached)) if cached.outcome == Outcome::StoreHit && !cached.is_not_found())
        {
            self.note_stored(resource);
        }
        self.cache.count(resource, result.as_ref().map_or("error", |response| response.outcome().label()));
    }

    pub fn with(self: &Arc<Self>, mode: CacheMode, deadline: Deadline) -> Lookups<'_> {
        Lookups { feed: self, mode, deadline }
    }

    pub fn until(self: &Arc<Self>, deadline: Deadline) -> Lookups<'_> {
        self.with(CacheMode::Default, deadline)
    }

    /// The deadline for what an answer cannot do without. One fetch may take several requests, each with its own time-out.
    pub fn longest_wait(&self) -> Deadline {
        Deadline::after(self.settings().head_timeout + Deadline::REQUEST)
    }

    /// Asks upstream now, whatever is cached, and fails if upstream does.
    pub async fn revalidate(self: &Arc<Self>, resource: &Resource) -> Result<CachedResponse> {
        self.with(CacheMode::NoCache, Deadline::NONE).get(resource).await
    }

    /// A copy however old, if there is one. Upstream is not asked.
    pub async fn cached(self: &Arc<Self>, resource: &Resource) -> Result<Option<CachedResponse>> {
        match self.with(CacheMode::OnlyIfCached, Deadline::NONE).get(resource).await {
            Ok(cached) if cached.is_not_found() => Ok(None),
            Ok(cached) => Ok(Some(cached)),
            Err(Error::Offline(_)) => Ok(None),
            // Upstream can stand in for a store that fails.
            Err(Error::Unreadable(_)) if !self.settings().offline => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// Whether the disk or memory has its bytes. Nothing is read.
    pub fn has(&self, resource: &Resource) -> bool {
        self.cache.has(resource)
    }

    /// As `hit_in_memory`, but it is not counted as a lookup.
    pub fn fresh_in_memory(&self, resource: &Resource) -> Option<CachedResponse> {
        self.cache.fresh_in_memory(resource)
    }

    pub fn hit_in_memory(&self, resource: &Resource) -> Option<CachedResponse> {
        self.cache.hit_in_memory(resource)
    }

    /// Whether anything of an id is stored, or may be in a tier that cannot be read.
    ///
    /// The disk is searched only once, since it changes little offline. A bucket is not searched, but asked for the list.
    pub async fn may_store_anything_of(self: &Arc<Self>, id: &PackageId) -> bool {
        if self.stored_ids.get_or_init(|| self.cache.stored_ids()).await.contains(id) {
            return true;
        }
        !matches!(self.only_if_cached(&Resource::Versions(id.clone())).await, Err(Error::Offline(_)))
    }

    pub fn bulk_work_at_once(&self) -> usize {
        bulk_work_at_once(self.settings())
    }

    /// Waits for one of the turns that the entries of all batches share.
    ///
    /// A registration that must be made from manifests takes a turn for each request that it may have under way.
    pub async fn turn_for_bulk_work(self: &Arc<Self>) -> Option<SemaphorePermit<'_>> {
        let needs_manifests = self.endpoints().await.is_ok_and(|endpoints| !endpoints.has_registrations());
        let turns = if needs_manifests { self.manifests_at_once() } else { 1 };
        self.bulk_turns.acquire_many(u32::try_from(turns).ok()?).await.ok()
    }

    /// Returns once no fetch is under way.
    pub async fn fetches_ended(&self) {
        self.cache.fetches_ended().await;
    }

    /// It is only a step in another lookup, and so is not counted.
    async fn service_index(self: &Arc<Self>) -> Result<CachedResponse> {
        self.cache
            .get(&Resource::ServiceIndex, CacheMode::Default, Deadline::NONE, self.fetcher())
            .await?
            .into_complete()
    }

    async fn endpoints(self: &Arc<Self>) -> Result<Arc<Endpoints>> {
        self.service_index().await?.view().await
    }

    /// Nobody who has a cached copy waits for a revalidation while the circuit breaker is open.
    fn heard<T>(&self, resource: &Resource, answer: Result<T>) -> Result<T> {
        let service = Service::of(resource);
        if answer.is_ok() {
            self.cache.slowness.note_answer(service);
        } else if self.upstream.is_open(service) {
            self.cache.slowness.note_silence(service, Instant::now());
        }
        answer
    }

    fn fetcher(self: &Arc<Self>) -> impl FnOnce(Fill) -> Fetch {
        |fill| self.clone().fetch(fill)
    }
}

/// Batches get a quarter of the requests that may be in flight, so that the rest are left for restores.
fn bulk_work_at_once(settings: &settings::Upstream) -> usize {
    settings.max_in_flight.div_ceil(4)
}
