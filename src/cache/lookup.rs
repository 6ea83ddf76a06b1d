//! The one lookup.
//!
//! It tries memory, then the store, and asks `freshness` what the entry is still good for. If upstream must be asked,
//! the caller joins the single flight for that key, and gets the cached copy should that flight fail or take too long.

use std::{sync::Arc, time::Duration};

use futures_util::future::BoxFuture;

use super::{
    Cache, CacheMode, CachedResponse, Deadline, Fill, Outcome, Response, body::Body, entry::Entry,
    freshness::Freshness, single_flight::Waiter,
};
use crate::{
    error::{Error, Result},
    nuget::{Resource, Service},
};

/// A fetch that ends by telling its `Fill` what it found. Boxed because locating a resource looks up its parent.
pub type Fetch = BoxFuture<'static, Result<Response>>;

impl Cache {
    /// Looks a resource up. Whoever does so says how to fetch it.
    pub async fn get(
        self: &Arc<Self>,
        resource: &Resource,
        mode: CacheMode,
        deadline: Deadline,
        fetch: impl FnOnce(Fill) -> Fetch,
    ) -> Result<Response> {
        if mode == CacheMode::Default
            && let Some(fresh) = self.fresh_in_memory(resource)
        {
            return Ok(Response::Complete(fresh));
        }
        // Boxed, so that a hit does not pay for the size of this future.
        Box::pin(self.look_further(resource, mode.in_scope(), deadline, fetch)).await.map_err(|error| self.blame(error))
    }

    async fn look_further(
        self: &Arc<Self>,
        resource: &Resource,
        mode: CacheMode,
        deadline: Deadline,
        fetch: impl FnOnce(Fill) -> Fetch,
    ) -> Result<Response> {
        let cached = self.cached_entry(resource).await?;
        if let Some(entry) = &cached {
            let has_body = entry.body.is_some();
            if mode == CacheMode::OnlyIfCached || mode == CacheMode::ForceCache && has_body {
                return Ok(Response::Complete(self.response(entry.clone(), Outcome::Hit)));
            }
            if mode != CacheMode::NoCache {
                let freshness = self.judge(entry, self.context.clock.now());
                if let Freshness::Fresh(fresh_for) = freshness {
                    return Ok(self.complete(entry.clone(), Outcome::StoreHit, fresh_for));
                }
                // An expired 404 is no fallback: an outage must not look like absence.
                if has_body {
                    return Ok(self.revalidated_or_stale(entry.clone(), freshness, mode, deadline, fetch).await);
                }
            }
        }
        if mode == CacheMode::OnlyIfCached {
            return Err(Error::offline(resource));
        }
        let flight = self.join_fill(resource, cached, fetch)?;
        let answer = self.slowness.wait_for(Service::of(resource), deadline, flight.wait()).await;
        answer.unwrap_or_else(|| Err(Error::too_slow(resource)))
    }

    /// Starts to revalidate an expired entry, and waits for that as long as its freshness and the mode say.
    async fn revalidated_or_stale(
        self: &Arc<Self>,
        entry: Arc<Entry>,
        freshness: Freshness,
        mode: CacheMode,
        deadline: Deadline,
        fetch: impl FnOnce(Fill) -> Fetch,
    ) -> Response {
        let stale = |outcome| self.complete(entry.clone(), outcome, Duration::ZERO);
        if self.is_offline {
            return stale(Outcome::StaleUnasked);
        }
        let Ok(flight) = self.join_fill(&entry.resource, Some(entry.clone()), fetch) else {
            return stale(Outcome::StaleUnasked);
        };
        if freshness == Freshness::StaleWhileRevalidate {
            return stale(Outcome::StaleUnasked);
        }
        let service = Service::of(&entry.resource);
        let answer = match self.patience(service, freshness, mode, deadline) {
            Some(deadline) => self.slowness.wait_for(service, deadline, flight.wait()).await,
            None => None,
        };
        answer.and_then(Result::ok).unwrap_or_else(|| stale(Outcome::Stale))
    }

    /// How long a caller who has a stale copy waits for upstream. `None` is not at all.
    fn patience(
        &self,
        service: Service,
        freshness: Freshness,
        mode: CacheMode,
        deadline: Deadline,
    ) -> Option<Deadline> {
        if freshness == Freshness::MustRevalidate {
            return Some(deadline);
        }
        if mode == CacheMode::StaleIfError {
            let deadline = deadline.at_most(Deadline::VERDICT);
            return (!self.slowness.has_just_outlasted(service, deadline)).then_some(deadline);
        }
        (!self.slowness.is_slow(service)).then(|| deadline.at_most(self.settings.stale_after))
    }

    fn complete(self: &Arc<Self>, entry: Arc<Entry>, outcome: Outcome, fresh_for: Duration) -> Response {
        Response::Complete(CachedResponse { cache: self.clone(), entry, outcome, fresh_for })
    }

    async fn cached_entry(self: &Arc<Self>, resource: &Resource) -> Result<Option<Arc<Entry>>> {
        if let Some(entry) = self.memory.get(resource) {
            return Ok(Some(entry));
        }
        // An offline gateway's folder may be topped up from outside, so there the disk is always asked.
        let may_be_stored = resource.is_durable() && (self.is_offline || self.store.may_have(resource));
        if !may_be_stored {
            return Ok(None);
        }
        let load = self.clone().load(resource.clone());
        self.loads.join(resource, &self.context.background, |_| async move { Ok(load.await) })?.wait().await
    }

    async fn load(self: Arc<Self>, resource: Resource) -> Option<Arc<Entry>> {
        let loaded = self.store.load(&resource, self.memory_limit(&resource)).await?;
        let body = Body::new(loaded.meta, loaded.content, self.context.clock.now());
        Some(self.memory.insert_if_absent(Entry::new(resource, loaded.stamp, Some(body))))
    }

    /// Joins the fetch of a resource, or starts it. `seen` is the entry that the caller found wanting.
    fn join_fill(
        self: &Arc<Self>,
        resource: &Resource,
        seen: Option<Arc<Entry>>,
        fetch: impl FnOnce(Fill) -> Fetch,
    ) -> Result<Waiter<Response>> {
        self.fills[Service::of(resource) as usize].join(resource, &self.context.background, |flight| {
            let cache = self.clone();
            let resource = resource.clone();
            let cached = seen.clone().filter(|entry| entry.body.is_some());
            let fetch = fetch(Fill::new(cache.clone(), resource.clone(), cached, Some(flight)));
            async move {
                // Another flight may have ended between the caller's lookup and the start of this one.
                let is_new = |fresh: &CachedResponse| seen.as_ref().is_none_or(|seen| seen.stamp != fresh.entry.stamp);
                if let Some(fresh) = cache.fresh_in_memory(&resource).filter(is_new) {
                    return Ok(Response::Complete(fresh));
                }
                fetch.await.inspect_err(|error| tracing::debug!(cause = ?error.to_string(), "a fetch failed"))
            }
        })
    }
}
