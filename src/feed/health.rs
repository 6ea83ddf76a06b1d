//! Whether a feed works.
//!
//! A feed fails from the moment that one kind of request fails, until a request of that same kind succeeds. Its service
//! index proves nothing about the rest: many feeds give that to anyone, and want a password for everything else.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use futures_util::future::join_all;
use tokio::time::{Instant, sleep, timeout};

use super::Feed;
use crate::{
    cache::{CacheMode, Deadline, Fill, Response},
    error::Result,
    nuget::{Resource, Service, Timestamp},
};

const PROBE_INTERVAL: Duration = Duration::from_secs(5);
/// A probe for a package may download it, so those get rarer while they fail.
const LONGEST_PACKAGE_PROBE_INTERVAL: Duration = Duration::from_secs(300);
const FAILURES_REMEMBERED: usize = 64;

#[derive(Clone, PartialEq)]
pub enum Health {
    Offline,
    NotContacted,
    /// With the cause.
    Failing(String),
    Slow,
    Well,
}

/// How each kind of request has fared, by its `Resource::label`.
#[derive(Default)]
pub(super) struct Record {
    kinds: BTreeMap<&'static str, Kind>,
    has_contacted: bool,
}

#[derive(Default)]
struct Kind {
    /// Something of this kind that upstream has delivered before.
    last_success: Option<Resource>,
    failure: Option<Failure>,
    /// The first resources that failed since the last success.
    failed: Vec<Resource>,
}

struct Failure {
    resource: Resource,
    cause: String,
    since: Instant,
    next_probe: Instant,
}

impl Record {
    fn cause_of_failure(&self) -> Option<&str> {
        let failures = self.kinds.values().filter_map(|kind| kind.failure.as_ref());
        failures.min_by_key(|failure| failure.since).map(|failure| failure.cause.as_str())
    }

    fn add_success(&mut self, resource: Resource) {
        self.kinds.insert(resource.label(), Kind { last_success: Some(resource), ..Kind::default() });
    }

    /// A 404 ends a failure only if that same resource had failed. A feed that refuses our password may still give one.
    fn add_absence(&mut self, resource: &Resource) {
        let Some(kind) = self.kinds.get_mut(resource.label()) else { return };
        let is_last_failure = kind.failure.as_ref().is_some_and(|failure| failure.resource == *resource);
        if is_last_failure || kind.failed.contains(resource) {
            kind.failure = None;
            kind.failed.clear();
        }
    }

    fn add_failure(&mut self, resource: Resource, cause: String, now: Instant) {
        let kind = self.kinds.entry(resource.label()).or_default();
        let since = kind.failure.as_ref().map_or(now, |failure| failure.since);
        let pause = match resource {
            Resource::Package(..) => (now - since).clamp(PROBE_INTERVAL, LONGEST_PACKAGE_PROBE_INTERVAL),
            _ => PROBE_INTERVAL,
        };
        if kind.failed.len() < FAILURES_REMEMBERED && !kind.failed.contains(&resource) {
            kind.failed.push(resource.clone());
        }
        kind.failure = Some(Failure { resource, cause, since, next_probe: now + pause });
    }

    /// What to ask for again: what failed, and what last worked, since one broken URL is not a failing feed.
    fn due_probes(&self, now: Instant) -> Vec<Vec<Resource>> {
        let probes = |kind: &Kind| {
            let failure = kind.failure.as_ref().filter(|failure| failure.next_probe <= now)?;
            let other = kind.last_success.clone().filter(|resource| *resource != failure.resource);
            Some([failure.resource.clone()].into_iter().chain(other).collect())
        };
        self.kinds.values().filter_map(probes).collect()
    }
}

/// Whether a restore or an audit needs it. Healthy feeds answer for other things, such as icons, with any error at all.
fn is_essential(resource: &Resource) -> bool {
    use Resource::*;
    matches!(
        resource,
        ServiceIndex
            | Versions(_)
            | Package(..)
            | Registration(..)
            | RegistrationPage(..)
            | AdvisoryIndex
            | AdvisoryPage(_)
    )
}

impl Feed {
    pub fn health(&self) -> Health {
        let record = self.record.lock();
        if self.settings().offline {
            Health::Offline
        } else if let Some(cause) = record.cause_of_failure() {
            Health::Failing(cause.to_owned())
        } else if self.cache.slowness.is_slow(Service::Feed) {
            Health::Slow
        } else if !record.has_contacted {
            Health::NotContacted
        } else {
            Health::Well
        }
    }

    /// Notes how a fetch ended, and logs it if the feed has thereby started or stopped failing.
    pub(super) fn note_ending(&self, resource: Resource, result: &Result<Response>) {
        if self.settings().offline || !is_essential(&resource) {
            return;
        }
        let mut record = self.record.lock();
        let was_up = record.cause_of_failure().is_none();
        record.has_contacted = true;
        match result {
            Ok(Response::Complete(cached)) if cached.is_not_found() => record.add_absence(&resource),
            Ok(_) => record.add_success(resource),
            Err(error) if error.is_upstreams_fault() => record.add_failure(resource, error.to_string(), Instant::now()),
            Err(_) => {}
        }
        let cause = record.cause_of_failure();
        if cause.is_none() == was_up {
            return;
        }
        let upstream = self.name();
        self.context.metrics.upstream_up.with_label_values(&[upstream]).set(cause.is_none().into());
        match cause {
            Some(cause) => {
                tracing::warn!(upstream, ?cause, "upstream is failing; serving cached copies until it recovers")
            }
            None => tracing::info!(upstream, "upstream has recovered"),
        }
    }

    /// Notes what an earlier run stored, so that there is something to ask for if another resource of its kind fails.
    pub(super) fn note_stored(&self, resource: &Resource) {
        if is_essential(resource) {
            let mut record = self.record.lock();
            let kind = record.kinds.entry(resource.label()).or_default();
            kind.last_success.get_or_insert_with(|| resource.clone());
        }
    }

    /// Asks for the service index, so that a wrong address shows before a caller comes.
    pub fn contact(self: &Arc<Self>) {
        let feed = self.clone();
        self.context.background.spawn(async move { drop(feed.service_index().await) });
    }

    /// Keeps repeating the requests that failed, so that the feed is seen to recover even if no caller needs it.
    pub(super) async fn probe_while_failing(self: Arc<Self>) {
        loop {
            sleep(PROBE_INTERVAL / 2).await;
            let due = self.record.lock().due_probes(Instant::now());
            join_all(due.iter().map(|resources| self.probe(resources))).await;
        }
    }

    /// Asks for each resource in turn, until one comes.
    async fn probe(self: &Arc<Self>, resources: &[Resource]) {
        for resource in resources {
            let fetch = |fill: Fill| self.clone().fetch(fill.withheld_after(Timestamp(0)));
            let lookup = self.cache.get(resource, CacheMode::NoCache, Deadline::NONE, fetch);
            if let Ok(Ok(_)) = timeout(PROBE_INTERVAL, lookup).await {
                return;
            }
        }
    }
}
