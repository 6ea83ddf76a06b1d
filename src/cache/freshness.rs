//! What an entry is still good for: a pure function of the entry, the catalog's news and the time.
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
pub(super) enum Verdict {
    /// With how long a cache downstream may keep it.
    Fresh(Duration),
    /// Serve it now, and recheck behind the reply.
    RecheckBehind,
    /// Wait for a recheck, but no longer than `cache.stale_after`.
    Recheck,
    /// Reported deleted: serve it only if a recheck confirms it or fails.
    MustRecheck,
}

#[derive(Clone, Copy)]
pub(super) struct Subject<'a> {
    pub resource: &'a Resource,
    pub stamp: Stamp,
    pub is_absent: bool,
}

/// What the follower knows that bears on one resource. The times are our own clock's.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct News {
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
    /// Changes almost never, so nobody should wait for its recheck.
    Content,
    /// Needed for every miss, so nobody should wait for its recheck either.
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
            ServiceIndex => Self::Discovery,
            CatalogPage(_) => Self::Growing,
            _ => Self::Volatile,
        }
    }
}

pub(super) struct Policy {
    cache: settings::Cache,
    catalog: settings::Catalog,
}

impl Policy {
    pub fn new(cache: &settings::Cache, catalog: &settings::Catalog) -> Self {
        Self { cache: cache.clone(), catalog: catalog.clone() }
    }

    pub fn judge(&self, subject: Subject, news: News, now: Timestamp) -> Verdict {
        let Subject { resource, stamp: Stamp { checked, sealed }, is_absent } = subject;
        if sealed {
            return Verdict::Fresh(FOREVER);
        }
        let class = Class::of(resource);
        let checked_before = |time: Option<Timestamp>| time.is_some_and(|time| checked < time);
        // The feed lags the catalog, so a check soon after an event may have seen the old state.
        let is_unsettled = |event: Option<Timestamp>| checked_before(event.map(|time| time + self.catalog.settle));

        let plain = match class {
            _ if is_absent => self.cache.not_found_ttl,
            Class::Content => self.cache.package_ttl,
            Class::Growing => self.cache.ttl.min(self.catalog.poll),
            Class::Listing | Class::Volatile | Class::Discovery => self.cache.ttl,
        };
        let is_watched = news.watched_since.is_some_and(|since| since <= checked);
        let lifetime = match class {
            _ if checked_before(news.changed) || checked_before(news.deleted) || checked_before(news.gap) => {
                Duration::ZERO
            }
            _ if checked > now + CLOCK_SKEW => Duration::ZERO,
            _ if is_unsettled(news.changed) || is_unsettled(news.deleted) => plain.min(self.catalog.poll),
            Class::Listing if is_watched && !is_absent => plain.max(self.catalog.ttl),
            _ => plain,
        };
        match (lifetime.saturating_sub(now.since(checked)), class) {
            // Caches downstream hear of no event, so they get no more than the plain lifetime.
            (remaining, _) if !remaining.is_zero() => Verdict::Fresh(remaining.min(plain)),
            _ if is_unsettled(news.deleted) => Verdict::MustRecheck,
            (_, Class::Discovery) => Verdict::RecheckBehind,
            (_, Class::Content) if !checked_before(news.gap) => Verdict::RecheckBehind,
            _ => Verdict::Recheck,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{Verdict::*, *};
    use crate::Settings;

    const LIST: &str = "flatcontainer/a/index.json";
    const PACKAGE: &str = "flatcontainer/a/1.0.0/a.1.0.0.nupkg";

    fn at(seconds: u64) -> Timestamp {
        Timestamp(0) + Duration::from_secs(seconds)
    }

    fn fresh(seconds: u64) -> Verdict {
        Fresh(Duration::from_secs(seconds))
    }

    fn judge(path: &str, checked: u64, news: News, now: u64) -> Verdict {
        let settings = Settings::from_pairs([]).unwrap();
        let resource = &Resource::from_path(path).unwrap().unwrap();
        let subject = Subject { resource, stamp: Stamp { checked: at(checked), sealed: false }, is_absent: false };
        Policy::new(&settings.cache, &settings.catalog).judge(subject, news, at(now))
    }

    #[test]
    fn plain_lifetimes_end_on_the_second() {
        assert_eq!(judge(LIST, 0, News::default(), 299), fresh(1));
        assert_eq!(judge(LIST, 0, News::default(), 300), Recheck);
        assert_eq!(judge(PACKAGE, 0, News::default(), 86_399), fresh(1));
        assert_eq!(judge(PACKAGE, 0, News::default(), 86_400), RecheckBehind);
    }

    #[test]
    fn an_entry_from_the_future_is_rechecked() {
        assert_eq!(judge(LIST, 5000, News::default(), 0), Recheck);
    }

    #[test]
    fn only_what_was_checked_under_the_followers_watch_lives_long() {
        let news = News { watched_since: Some(at(100)), ..News::default() };
        assert_eq!(judge(LIST, 100, news, 1000), fresh(300));
        assert_eq!(judge(LIST, 99, news, 1000), Recheck);
        assert_eq!(judge("vulnerabilities/index.json", 100, news, 1000), Recheck);
    }

    #[test]
    fn a_check_in_the_last_second_of_settling_still_lives_one_poll() {
        let news = News { watched_since: Some(at(0)), changed: Some(at(100)), ..News::default() };
        assert_eq!(judge(LIST, 999, news, 1029), Recheck);
        assert_eq!(judge(LIST, 1000, news, 1030), fresh(300));
    }
}
