//! What one request asks of the cache, in the words of `Cache-Control` (RFC 9111, section 5.2.1).

use std::{collections::HashMap, time::Duration};

use parking_lot::Mutex;
use tokio::sync::watch;

use crate::nuget::{Resource, Timestamp};

/// `no-cache` has one entry checked no more often than this, however many callers ask.
pub(super) const FORCED_CHECK_INTERVAL: Duration = Duration::from_secs(1);
/// And it has no more than this many of one feed's entries checked in that time.
const MAX_FORCED_CHECKS: usize = 4096;

/// They apply to every lookup that is made within their `scope`.
#[derive(Clone, Copy, Default)]
pub struct Directives {
    /// `max-stale=0`: a slow upstream is waited for. If it fails, the stale copy is served all the same.
    pub waits_for_upstream: bool,
    /// `no-cache`: what was asked for is revalidated first, and so are version lists and registrations.
    pub no_cache: bool,
    /// `only-if-cached`: upstream is not asked.
    pub only_if_cached: bool,
    /// The `Resource::label` of what the caller asked for by name.
    pub asked_for: Option<&'static str>,
}

tokio::task_local! {
    static OF_REQUEST: Directives;
}

impl Directives {
    /// Runs `work` under these directives.
    ///
    /// One answer takes lookups in the router, the policy and the feed, and none of them may be left out. A fetch is
    /// shared with other requests, so it runs in a task of its own and does not take the directives along.
    pub fn scope<F: Future>(self, work: F) -> impl Future<Output = F::Output> {
        OF_REQUEST.scope(self, work)
    }

    /// As `scope`, for work that has been handed to another thread.
    pub fn scope_of<T>(self, work: impl FnOnce() -> T) -> T {
        OF_REQUEST.sync_scope(self, work)
    }

    /// Those of the request that is being answered.
    pub fn current() -> Self {
        OF_REQUEST.try_with(|directives| *directives).unwrap_or_default()
    }

    /// The current ones, for work that must not go by a stale copy only because upstream is slow.
    pub fn patient() -> Self {
        Self { waits_for_upstream: true, ..Self::current() }
    }

    /// The current ones, for the lookup of a resource that the caller has named.
    pub fn asking_for(resource: &Resource) -> Self {
        Self { asked_for: Some(resource.label()), ..Self::current() }
    }

    /// Whether a copy of this resource must be revalidated, however fresh it is.
    pub fn revalidate(self, resource: &Resource) -> bool {
        use Resource::*;
        let shows_a_push = matches!(resource, Versions(_) | Registration(..) | RegistrationPage(..));
        self.no_cache && !self.only_if_cached && (shows_a_push || self.asked_for == Some(resource.label()))
    }

    /// As `revalidate`, for an entry that may be a remembered 404. A push may have ended the absence of any file.
    pub(super) fn revalidate_entry(self, resource: &Resource, is_absent: bool) -> bool {
        let may_have_been_pushed = is_absent && matches!(resource, Resource::Package(..) | Resource::File(..));
        self.revalidate(resource) || may_have_been_pushed && self.no_cache && !self.only_if_cached
    }
}

/// When `no-cache` last had each entry checked, so that callers cannot flood upstream with it.
#[derive(Default)]
pub(super) struct ForcedChecks(Mutex<Recent>);

#[derive(Default)]
struct Recent {
    checks: HashMap<Resource, Admitted>,
    swept_at: Timestamp,
}

struct Admitted {
    at: Timestamp,
    /// The channel closes when the check has ended.
    end: watch::Receiver<()>,
}

/// A check that one caller is making. It ends when this is dropped.
pub(super) struct ForcedCheck {
    _end: watch::Sender<()>,
}

impl ForcedChecks {
    /// Begins a check, unless the resource has just had one.
    pub fn admit(&self, resource: &Resource, now: Timestamp) -> Option<ForcedCheck> {
        let is_recent = |check: &Admitted| is_within_interval(check.at, now);
        let mut recent = self.0.lock();
        if !is_within_interval(recent.swept_at, now) {
            recent.checks.retain(|_, check| is_recent(check));
            recent.swept_at = now;
        }
        if recent.checks.get(resource).is_some_and(is_recent) || recent.checks.len() >= MAX_FORCED_CHECKS {
            return None;
        }
        let (sender, end) = watch::channel(());
        recent.checks.insert(resource.clone(), Admitted { at: now, end });
        Some(ForcedCheck { _end: sender })
    }

    /// Waits until a resource's last check has ended.
    pub async fn ended(&self, resource: &Resource) {
        let Some(mut end) = self.0.lock().checks.get(resource).map(|check| check.end.clone()) else { return };
        let _closed = end.changed().await;
    }
}

fn is_within_interval(time: Timestamp, now: Timestamp) -> bool {
    time <= now && now < time + FORCED_CHECK_INTERVAL
}
