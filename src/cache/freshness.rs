//! What an entry is still good for: a pure function of the entry, the catalog's invalidations and the time.
//!
//! Upstream's `Cache-Control` plays no part, because nuget.org marks registrations `no-store`.

use std::time::Duration;

use crate::{
    nuget::{Resource, Timestamp},
    settings,
    store::Stamp,
};

const FOREVER: Duration = Duration::from_secs(365 * 86_400);
/// An entry from further in the future than this was stamped by a clock that was wrong.
const CLOCK_SKEW: Duration = Duration::from_secs(60);

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Freshness {
    /// With how long a cache downstream may keep it.
    Fresh(Duration),
    /// Serve it now, and revalidate behind the reply.
    StaleWhileRevalidate,
    /// Wait for a revalidation, but no longer than `cache.stale_after`.
    Revalidate,
    /// Reported deleted: serve it only if a revalidation confirms it or fails.
    MustRevalidate,
}

#[derive(Clone, Copy)]
pub(super) struct Subject<'a> {
    pub resource: &'a Resource,
    pub stamp: Stamp,
    pub is_not_found: bool,
}

impl Subject<'_> {
    /// Whether it was last validated before an event, if there was one.
    fn predates(&self, event: Option<Timestamp>) -> bool {
        event.is_some_and(|time| self.stamp.validated_at < time)
    }
}

/// What the follower knows that bears on one resource. The times are our own clock's.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Invalidation {
    /// The last event about its package id.
    pub changed: Option<Timestamp>,
    /// The last delete of its very version.
    pub deleted: Option<Timestamp>,
    /// Events before this time may have been missed.
    pub gap: Option<Timestamp>,
    /// Since when every event has been seen; absent while the follower is behind.
    pub watched_since: Option<Timestamp>,
}

enum Class {
    /// Changes with each publish, and the catalog says when.
    Listing,
    /// Changes without a catalog event.
    Volatile,
    /// Changes almost never, so nobody should wait for its revalidation.
    Content,
    /// Needed for every miss or every restore, so nobody should wait for its revalidation either.
    Discovery,
    /// The catalog's newest page, or one not yet known to have a successor.
    Growing,
}

impl Class {
    fn of(resource: &Resource) -> Self {
        use Resource::*;
        match resource {
            Registration(..) | RegistrationPage(..) | RegistrationLeaf(..) | Versions(_) => Self::Listing,
            Package(..) | File(..) | Certificate(..) => Self::Content,
            ServiceIndex | Signatures(_) => Self::Discovery,
            CatalogPage(_) => Self::Growing,
            _ => Self::Volatile,
        }
    }
}

#[derive(Clone)]
pub(super) struct Lifetimes {
    cache: settings::Cache,
    catalog: settings::Catalog,
}

impl Lifetimes {
    pub fn new(cache: &settings::Cache, catalog: &settings::Catalog) -> Self {
        Self { cache: cache.clone(), catalog: catalog.clone() }
    }

    pub fn judge(&self, subject: Subject, invalidation: Invalidation, now: Timestamp) -> Freshness {
        if subject.stamp.immutable {
            return Freshness::Fresh(FOREVER);
        }
        let remaining = self.lifetime(subject, invalidation, now).saturating_sub(now.since(subject.stamp.validated_at));
        if !remaining.is_zero() {
            // Caches downstream hear of no event, so they get no more than the plain lifetime.
            return Freshness::Fresh(remaining.min(self.plain_lifetime(subject)));
        }
        if self.is_unsettled(subject, invalidation.deleted) {
            // What is kept after a delete will be served whatever upstream says, so it is not held up for the answer.
            return if self.cache.keep_deleted { Freshness::Revalidate } else { Freshness::MustRevalidate };
        }
        match Class::of(subject.resource) {
            Class::Discovery => Freshness::StaleWhileRevalidate,
            Class::Content if !subject.predates(invalidation.gap) => Freshness::StaleWhileRevalidate,
            _ => Freshness::Revalidate,
        }
    }

    /// The plain lifetime, as the catalog shortens or lengthens it.
    fn lifetime(&self, subject: Subject, invalidation: Invalidation, now: Timestamp) -> Duration {
        let Invalidation { changed, deleted, gap, watched_since } = invalidation;
        let validated_at = subject.stamp.validated_at;
        let is_outdated = subject.predates(changed) || subject.predates(deleted) || subject.predates(gap);
        if is_outdated || validated_at > now + CLOCK_SKEW {
            return Duration::ZERO;
        }
        let plain = self.plain_lifetime(subject);
        if self.is_unsettled(subject, changed) || self.is_unsettled(subject, deleted) {
            return plain.min(self.catalog.poll);
        }
        let is_watched = watched_since.is_some_and(|since| since <= validated_at);
        match Class::of(subject.resource) {
            Class::Listing if is_watched && !subject.is_not_found => plain.max(self.catalog.ttl),
            _ => plain,
        }
    }

    /// The seconds that are left of its plain lifetime, which are negative once that is over.
    pub fn ttl(&self, subject: Subject, now: Timestamp) -> i64 {
        let seconds = |length: Duration| i64::try_from(length.as_secs()).unwrap_or(i64::MAX);
        let expires = subject.stamp.validated_at + self.plain_lifetime(subject);
        seconds(expires.since(now)) - seconds(now.since(expires))
    }

    fn plain_lifetime(&self, subject: Subject) -> Duration {
        if subject.is_not_found {
            return self.cache.not_found_ttl;
        }
        match Class::of(subject.resource) {
            Class::Content => self.cache.package_ttl,
            Class::Growing => self.cache.ttl.min(self.catalog.poll),
            Class::Listing | Class::Volatile | Class::Discovery => self.cache.ttl,
        }
    }

    /// The feed lags the catalog, so a check soon after an event may have seen the old state.
    fn is_unsettled(&self, subject: Subject, event: Option<Timestamp>) -> bool {
        subject.predates(event.map(|time| time + self.catalog.settle))
    }
}

#[cfg(test)]
mod tests {
    use super::{Freshness::*, *};
    use crate::Settings;

    const LIST: &str = "flatcontainer/a/index.json";
    const PACKAGE: &str = "flatcontainer/a/1.0.0/a.1.0.0.nupkg";

    fn at(seconds: u64) -> Timestamp {
        Timestamp(0) + Duration::from_secs(seconds)
    }

    fn fresh(seconds: u64) -> Freshness {
        Fresh(Duration::from_secs(seconds))
    }

    fn judge(path: &str, validated_at: u64, invalidation: Invalidation, now: u64) -> Freshness {
        let settings = Settings::from_pairs([]).unwrap();
        let resource = &Resource::from_path(path).unwrap().unwrap();
        let subject = Subject {
            resource,
            stamp: Stamp { validated_at: at(validated_at), immutable: false },
            is_not_found: false,
        };
        Lifetimes::new(&settings.cache, &settings.catalog).judge(subject, invalidation, at(now))
    }

    #[test]
    fn plain_lifetimes_end_on_the_second() {
        assert_eq!(judge(LIST, 0, Invalidation::default(), 299), fresh(1));
        assert_eq!(judge(LIST, 0, Invalidation::default(), 300), Revalidate);
        assert_eq!(judge(PACKAGE, 0, Invalidation::default(), 86_399), fresh(1));
        assert_eq!(judge(PACKAGE, 0, Invalidation::default(), 86_400), StaleWhileRevalidate);
    }

    #[test]
    fn a_deleted_package_waits_for_upstream_unless_it_is_kept_anyway() {
        let resource = &Resource::from_path(PACKAGE).unwrap().unwrap();
        let subject = Subject { resource, stamp: Stamp { validated_at: at(0), immutable: false }, is_not_found: false };
        let deleted = Invalidation { deleted: Some(at(10)), ..Invalidation::default() };
        for (keep_deleted, freshness) in [("false", MustRevalidate), ("true", Revalidate)] {
            let settings = Settings::from_pairs([("cache.keep_deleted", keep_deleted)]).unwrap();
            assert_eq!(Lifetimes::new(&settings.cache, &settings.catalog).judge(subject, deleted, at(20)), freshness);
        }
    }

    #[test]
    fn an_entry_from_the_future_is_revalidated() {
        assert_eq!(judge(LIST, 5000, Invalidation::default(), 0), Revalidate);
    }

    #[test]
    fn only_what_was_checked_under_the_followers_watch_lives_long() {
        let invalidation = Invalidation { watched_since: Some(at(100)), ..Invalidation::default() };
        assert_eq!(judge(LIST, 100, invalidation, 1000), fresh(300));
        assert_eq!(judge(LIST, 99, invalidation, 1000), Revalidate);
        assert_eq!(judge("vulnerabilities/index.json", 100, invalidation, 1000), Revalidate);
    }

    #[test]
    fn a_check_in_the_last_second_of_settling_still_lives_one_poll() {
        let invalidation =
            Invalidation { watched_since: Some(at(0)), changed: Some(at(100)), ..Invalidation::default() };
        assert_eq!(judge(LIST, 999, invalidation, 1029), Revalidate);
        assert_eq!(judge(LIST, 1000, invalidation, 1030), fresh(300));
    }
}
