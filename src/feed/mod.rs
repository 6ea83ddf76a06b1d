//! One upstream: where it keeps a resource, what to derive when it lacks one, and how its documents relate.

mod dates;
mod document;
mod fetch;
mod inflater;
mod invalidation;
mod locate;
mod package;
mod registration;
mod transfer;
mod walk;

use std::{
    collections::HashSet,
    sync::{Arc, atomic::AtomicUsize},
    time::Duration,
};

use tokio::{sync::OnceCell, time::timeout};

use crate::{
    cache::{Cache, CachedResponse, Fetch, Fill, Response},
    error::{Error, Result},
    nuget::{PackageId, Resource, Service, documents::service_index::Endpoints},
    runtime::{Background, Clock, Context},
    settings,
    telemetry::Metrics,
    upstream::Upstream,
};
pub use walk::{Documents, Page};

/// How long a document that only adds to an answer is waited for.
const OPTIONAL_WAIT: Duration = Duration::from_secs(3);

pub struct Feed {
    cache: Arc<Cache>,
    upstream: Upstream,
    keeps_deleted: bool,
    /// Which of the search hosts answered last.
    search_host: AtomicUsize,
    stored_ids: OnceCell<HashSet<PackageId>>,
    background: Background,
    clock: Clock,
    metrics: Arc<Metrics>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Health {
    Offline,
    Failing,
    Slow,
    Well,
}

impl Documents for Arc<Feed> {
    async fn get(&self, resource: &Resource) -> Result<CachedResponse> {
        self.get_or_download(resource).await?.into_complete()
    }
}

impl Feed {
    pub fn start(cache: Arc<Cache>, upstream: Upstream, settings: &settings::Cache, context: &Context) -> Arc<Self> {
        let Context { background, clock, metrics } = context.clone();
        let feed = Arc::new(Self {
            cache,
            upstream,
            keeps_deleted: settings.keep_deleted,
            search_host: 0.into(),
            stored_ids: OnceCell::new(),
            background,
            clock,
            metrics,
        });
        feed.background.spawn(feed.clone().probe_while_failing());
        feed
    }

    pub fn settings(&self) -> &settings::Upstream {
        self.upstream.settings()
    }

    pub fn name(&self) -> &str {
        &self.settings().name
    }

    pub async fn get_or_download(self: &Arc<Self>, resource: &Resource) -> Result<Response> {
        self.cache.get(resource, self.fetcher()).await
    }

    /// Asks upstream now, whatever is cached, and fails if upstream does.
    pub async fn revalidate(self: &Arc<Self>, resource: &Resource) -> Result<CachedResponse> {
        self.cache.revalidate(resource, self.fetcher()).await
    }

    /// Whatever is cached, however old. Upstream is not asked.
    pub async fn cached(&self, resource: &Resource) -> Result<Option<CachedResponse>> {
        self.cache.cached(resource).await
    }

    pub fn has(&self, resource: &Resource) -> bool {
        self.cache.has(resource)
    }

    pub fn hit_in_memory(&self, resource: &Resource) -> Option<CachedResponse> {
        self.cache.hit_in_memory(resource)
    }

    /// For a document that only adds to an answer, so that nobody waits out its full time-out.
    pub async fn get_briefly(self: &Arc<Self>, resource: &Resource) -> Result<CachedResponse> {
        self.get_within(resource, OPTIONAL_WAIT).await
    }

    /// The fetch goes on after `wait`. While upstream is slow, the wait is a tenth as long.
    pub async fn get_within(self: &Arc<Self>, resource: &Resource, wait: Duration) -> Result<CachedResponse> {
        let service = Service::of(resource);
        let wait = if self.cache.is_slow(service) { wait / 10 } else { wait };
        timeout(wait, self.get(resource)).await.unwrap_or_else(|_| {
            self.cache.set_slow(service, true);
            Err(Error::Timeout(format!("upstream did not deliver the {resource}: it is slow to answer")))
        })
    }

    /// The disk is searched only once, since it changes little offline. A bucket is not searched, but asked for the list.
    pub async fn stores_anything_of(&self, id: &PackageId) -> bool {
        self.stored_ids.get_or_init(|| self.cache.stored_ids()).await.contains(id)
            || self.cache.peek(&Resource::Versions(id.clone())).await.is_some()
    }

    pub fn health(&self) -> Health {
        match self.upstream.is_healthy(Service::Feed) {
            _ if self.upstream.settings().offline => Health::Offline,
            false => Health::Failing,
            true if self.cache.is_slow(Service::Feed) => Health::Slow,
            true => Health::Well,
        }
    }

    async fn service_index(self: &Arc<Self>) -> Result<CachedResponse> {
        self.cache.look_up(&Resource::ServiceIndex, self.fetcher()).await?.into_complete()
    }

    async fn endpoints(self: &Arc<Self>) -> Result<Arc<Endpoints>> {
        self.service_index().await?.view().await
    }

    /// Nobody who has a cached copy waits for a revalidation while the circuit breaker is open.
    fn heard<T>(&self, resource: &Resource, answer: Result<T>) -> Result<T> {
        let service = Service::of(resource);
        if answer.is_ok() || self.upstream.is_open(service) {
            self.cache.set_slow(service, answer.is_err());
        }
        answer
    }

    fn fetcher(self: &Arc<Self>) -> impl FnOnce(Fill) -> Fetch {
        |fill| self.clone().fetch(fill)
    }

    /// Keeps asking a failing upstream, so that it is seen to recover even if no caller needs it.
    async fn probe_while_failing(self: Arc<Self>) {
        loop {
            tokio::time::sleep(Duration::from_secs(5)).await;
            if !self.upstream.is_healthy(Service::Feed) {
                let _ = self.revalidate(&Resource::ServiceIndex).await;
            }
        }
    }
}
