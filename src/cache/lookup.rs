//! The one lookup.
//!
//! It tries memory, then the store, and asks `freshness` what the entry is still good for. If upstream must be asked,
//! the caller joins the single flight for that key, and gets the cached copy should that flight fail or take too long.

use std::{pin::pin, sync::Arc, time::Duration};

use futures_util::future::{BoxFuture, Either, select};

use super::{
    Cache, CacheMode, CachedResponse, Deadline, Directives, Fill, Outcome, Response,
    directives::{FORCED_CHECK_INTERVAL, ForcedCheck},
    entry::Entry,
    freshness::Freshness,
    single_flight::Waiter,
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
            && !Directives::current().revalidate_entry(resource, fresh.is_not_found())
        {
            return Ok(Response::Complete(fresh));
        }
        // Boxed, so that a hit does not pay for the size of this future.
        Box::pin(self.look_further(resource, mode, deadline, fetch)).await.map_err(|error| self.blame(error))
    }

    async fn look_further(
        self: &Arc<Self>,
        resource: &Resource,
        mode: CacheMode,
        deadline: Deadline,
        fetch: impl FnOnce(Fill) -> Fetch,
    ) -> Result<Response> {
        if mode == CacheMode::OnlyIfCached {
            let entry = self.cached_entry(resource, deadline).await?.ok_or_else(|| Error::offline(resource))?;
            return Ok(Response::Complete(self.response(entry, Outcome::Hit)));
        }
        let directives = Directives::current();
        let may_ask = !self.is_offline && !directives.only_if_cached;
        let is_callers = matches!(mode, CacheMode::Default | CacheMode::StaleIfError);
        let is_absent = directives.no_cache && self.memory.get(resource).is_some_and(|entry| entry.body.is_none());
        let wants_check = may_ask && is_callers && directives.revalidate_entry(resource, is_absent);
        let own_check = wants_check.then(|| self.forced_checks.admit(resource, self.context.clock.now())).flatten();
        let is_forced = wants_check && self.is_check_due(resource, own_check.as_ref(), deadline).await;
        let is_patient = is_forced || is_callers && directives.waits_for_upstream;
        let mode = if is_patient { CacheMode::StaleIfError } else { mode };

        let bucket_timeout = self.store.bucket_timeout().filter(|_| may_ask);
        let for_store = bucket_timeout.map_or(deadline, |timeout| deadline.at_most(timeout));
        let cached = match self.cached_entry(resource, for_store).await {
            Err(Error::Unreadable(_)) if may_ask => {
                return self.beside_failing_store(resource, mode, deadline, fetch).await;
            }
            cached => cached?,
        };
        if let Some(entry) = cached.clone()
            && mode != CacheMode::NoCache
        {
            if mode == CacheMode::ForceCache && entry.body.is_some() {
                return Ok(Response::Complete(self.response(entry, Outcome::Hit)));
            }
            let is_forced = is_forced && !entry.stamp.immutable;
            let freshness =
                if is_forced { Freshness::Revalidate } else { self.judge(&entry, self.context.clock.now()) };
            if let Freshness::Fresh(fresh_for) = freshness {
                if wants_check && !self.is_just_checked(&entry) {
                    return Ok(self.complete(entry, Outcome::StaleUnasked, Duration::ZERO));
                }
                return Ok(self.complete(entry, Outcome::StoreHit, fresh_for));
            }
            // An expired 404 is no fallback: an outage must not look like absence.
            if entry.is_fallback() {
                let flight = if may_ask { self.join_fill(resource, cached, fetch).ok() } else { None };
                return Ok(self.revalidated_or_stale(entry, flight, freshness, mode, deadline).await);
            }
        }
        if directives.only_if_cached {
            return Err(Error::not_cached(resource));
        }
        let answer = self.fetched(resource, cached.clone(), deadline, fetch).await;
        // Since the 404 or the refusal, another replica may have served it.
        if answer.is_err()
            && mode != CacheMode::NoCache
            && let Some(unusable) = cached
        {
            match self.newest_copy(unusable, self.wait_for_comparison(deadline)).await {
                Ok(newest) if newest.is_fallback() => return Ok(self.unconfirmed(newest, Outcome::Stale)),
                // Offline, the answer would say that there is no copy.
                Err(unreadable) if self.is_offline => return Err(unreadable),
                _ => {}
            }
        }
        answer
    }

    /// Whether the check that another `no-cache` has just made renewed this entry. If not, that check failed.
    fn is_just_checked(&self, entry: &Entry) -> bool {
        // Twice, since a document that is made from another is as old as that other.
        entry.stamp.immutable || self.context.clock.now().since(entry.stamp.validated_at) < 2 * FORCED_CHECK_INTERVAL
    }

    /// Waits for what comes before a `no-cache` lookup, and says whether that lookup is then to go to upstream.
    ///
    /// A caller whose check was not admitted gets the result of the check that was.
    async fn is_check_due(&self, resource: &Resource, own_check: Option<&ForcedCheck>, deadline: Deadline) -> bool {
        let service = Service::of(resource);
        let under_way = || self.fills[service as usize].under_way(resource);
        let patience = self.patience(service, Freshness::Revalidate, CacheMode::StaleIfError, deadline);
        if own_check.is_none() {
            if let Some(deadline) = patience {
                self.slowness.wait_for(service, deadline, self.forced_checks.ended(resource)).await;
            }
            // The check may have begun a download, or its caller may have left.
            return under_way().is_some();
        }
        // A fetch that began before this request may have missed the push, so the check comes after that fetch.
        if let Some((earlier, deadline)) = under_way().zip(patience) {
            self.slowness.wait_for(service, deadline, earlier.wait()).await;
        }
        true
    }

    /// Asks upstream in place of a store that has failed, or that is still delivering and may yet be first.
    async fn beside_failing_store(
        self: &Arc<Self>,
        resource: &Resource,
        mode: CacheMode,
        deadline: Deadline,
        fetch: impl FnOnce(Fill) -> Fetch,
    ) -> Result<Response> {
        let from_upstream = self.fetched(resource, None, deadline, fetch);
        if mode == CacheMode::NoCache {
            return from_upstream.await;
        }
        let from_store = self.entry_on_its_way(resource, deadline);
        let served = |entry| self.unconfirmed(entry, Outcome::Stale);
        match select(pin!(from_upstream), pin!(from_store)).await {
            Either::Left((Ok(answer), _)) => Ok(answer),
            Either::Left((Err(error), from_store)) => from_store.await.map(served).ok_or(error),
            Either::Right((Some(entry), _)) if mode != CacheMode::StaleIfError => Ok(served(entry)),
            Either::Right((entry, from_upstream)) => {
                from_upstream.await.or_else(|error| entry.map(served).ok_or(error))
            }
        }
    }

    /// Waits for upstream's answer. `seen` is the entry that the caller found wanting.
    async fn fetched(
        self: &Arc<Self>,
        resource: &Resource,
        seen: Option<Arc<Entry>>,
        deadline: Deadline,
        fetch: impl FnOnce(Fill) -> Fetch,
    ) -> Result<Response> {
        let flight = self.join_fill(resource, seen, fetch)?;
        let answer = self.slowness.wait_for(Service::of(resource), deadline, flight.wait()).await;
        answer.unwrap_or_else(|| Err(Error::too_slow(resource)))
    }

    /// Waits for the revalidation of an expired entry, if there is one, as long as its freshness and the mode say.
    async fn revalidated_or_stale(
        self: &Arc<Self>,
        entry: Arc<Entry>,
        flight: Option<Waiter<Response>>,
        freshness: Freshness,
        mode: CacheMode,
        deadline: Deadline,
    ) -> Response {
        if freshness == Freshness::StaleWhileRevalidate {
            return self.complete(entry, Outcome::StaleUnasked, Duration::ZERO);
        }
        let outcome = if flight.is_some() { Outcome::Stale } else { Outcome::StaleUnasked };
        let service = Service::of(&entry.resource);
        if let Some(flight) = flight
            && let Some(deadline) = self.patience(service, freshness, mode, deadline)
            && let Some(Ok(answer)) = self.slowness.wait_for(service, deadline, flight.wait()).await
        {
            return answer;
        }
        // A package seldom changes, and comparing it would mean downloading it.
        if let Resource::Package(..) = entry.resource {
            return self.complete(entry, outcome, Duration::ZERO);
        }
        match self.newest_copy(entry.clone(), self.wait_for_comparison(deadline)).await {
            Ok(newest) if !Arc::ptr_eq(&newest, &entry) => self.unconfirmed(newest, outcome),
            _ => self.complete(entry, outcome, Duration::ZERO),
        }
    }

    /// How long the bucket is waited for when upstream has not confirmed a copy. Offline, it is the only other source.
    fn wait_for_comparison(&self, deadline: Deadline) -> Deadline {
        if self.is_offline { deadline } else { Deadline::after(self.settings.stale_after) }
    }

    /// A copy that is served without upstream's word. Another replica's may still be within its lifetime.
    fn unconfirmed(self: &Arc<Self>, entry: Arc<Entry>, if_stale: Outcome) -> Response {
        match self.judge(&entry, self.context.clock.now()) {
            Freshness::Fresh(fresh_for) => self.complete(entry, Outcome::StoreHit, fresh_for),
            _ => self.complete(entry, if_stale, Duration::ZERO),
        }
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
