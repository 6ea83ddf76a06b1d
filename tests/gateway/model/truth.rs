//! The model: what the feeds have held and when, and what the gateway is known to have stored.
//!
//! It knows nothing of the gateway's caches. Any answer may rest on what a feed said within a span of time, so the
//! model is sure only of what held throughout that span.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;

use super::{
    history::{Fault, Place},
    policy::{Policy, Verdict},
    routes::{Kind, Outcome, Question, Reply},
    settings::{DAY, Package, Seconds, Settings, VERSIONS},
};
use crate::upstream::Release;

/// When the versions that a history begins with were pushed.
pub const LONG_AGO: Seconds = -30 * DAY;

/// A history begins at a midnight.
pub fn timestamp(time: Seconds) -> Timestamp {
    let start: Timestamp = "2026-06-01T00:00:00Z".parse().unwrap();
    Timestamp::from_second(start.as_second() + time).unwrap()
}

pub struct Model {
    pub settings: Settings,
    pub now: Seconds,
    pub policy: Option<Policy>,
    pub is_offline: bool,
    pub is_bucket_failing: bool,
    pub feeds: Vec<FeedState>,
    /// Those that were published during the history.
    pub advisories: Vec<Advisory>,
    /// Oldest first.
    pub pushes: Vec<Push>,
    pub stored: BTreeMap<Package, Stored>,
    /// What some question may have needed the package of.
    pub wanted: BTreeSet<Package>,
    /// The ids whose version list has been served.
    pub lists: BTreeSet<&'static str>,
    /// What a version list hid, as long as nothing has happened since that could show it.
    pub hidden: BTreeSet<Package>,
}

#[derive(Clone, Default)]
pub struct FeedState {
    pub fault: Option<Fault>,
    /// When each lag began and ended. One that goes on ends at `Seconds::MAX`.
    pub lags: Vec<(Seconds, Seconds)>,
    pub has_moved: bool,
    pub is_service_index_stored: bool,
}

pub struct Advisory {
    pub url: String,
    pub package: Package,
    pub place: Place,
    pub at: Seconds,
}

/// A version that is pushed again has other bytes.
pub struct Push {
    pub package: Package,
    pub release: Release,
    pub at: Seconds,
    pub deleted: Option<Seconds>,
    /// Earlier than `at` if it was asked for while a registration could still show an earlier push.
    pub earliest_credible_date: Seconds,
}

#[derive(Clone, Copy)]
pub struct Stored {
    /// A position in `pushes`.
    pub push: usize,
    /// A time that the entry shows to be no earlier than the push.
    pub dated_by_entry: Seconds,
    /// The same, or an earlier one that the policy has accepted for it.
    pub dated: Seconds,
    /// Otherwise it is only in the bucket.
    pub is_on_disk: bool,
}

impl Model {
    pub fn new(settings: &Settings) -> Self {
        Self {
            settings: settings.clone(),
            now: 0,
            policy: settings.policy.clone(),
            is_offline: false,
            feeds: vec![FeedState::default(); settings.feeds.len()],
            is_bucket_failing: false,
            advisories: Vec::new(),
            pushes: Vec::new(),
            stored: BTreeMap::new(),
            wanted: BTreeSet::new(),
            lists: BTreeSet::new(),
            hidden: BTreeSet::new(),
        }
    }

    pub fn push(&mut self, package: Package, at: Seconds, size: usize) -> Release {
        let mut release = Release::new(package.id, package.version).sized(size).pushed_at(timestamp(at));
        release.groups = format!("<!-- push {} -->", self.pushes.len());
        self.pushes.push(Push { package, release: release.clone(), at, deleted: None, earliest_credible_date: at });
        release
    }

    pub fn live(&mut self, package: Package) -> Option<&mut Push> {
        self.pushes.iter_mut().find(|push| push.package == package && push.deleted.is_none())
    }

    pub fn pushes_of(&self, package: Package) -> impl Iterator<Item = &Push> {
        self.pushes.iter().filter(move |push| push.package == package)
    }

    pub fn pushes_of_id(&self, id: &str) -> impl Iterator<Item = &Push> {
        self.pushes.iter().filter(move |push| push.package.id == id)
    }

    /// The position of the push that has these bytes.
    pub fn push_with(&self, package: Package, bytes: &[u8]) -> Option<usize> {
        self.pushes.iter().position(|push| push.package == package && push.release.nupkg() == bytes)
    }

    pub fn verdict(&self, package: Package) -> Verdict {
        self.policy.as_ref().map_or(Verdict::Allowed, |policy| policy.verdict(package, self.now))
    }

    pub fn fault_of(&self, id: &str) -> Option<Fault> {
        self.feeds[self.settings.owner(id)].fault
    }

    pub fn is_reachable(&self, feed: usize) -> bool {
        !self.is_offline && self.feeds[feed].fault.is_none()
    }

    /// Whether no stale copy can stand in for what the owner of an id says.
    pub fn is_fresh(&self, id: &str) -> bool {
        self.settings.is_patient && self.is_reachable(self.settings.owner(id))
    }

    /// The earliest time whose state a document within its lifetime can show.
    pub fn fresh_since(&self, id: &str) -> Seconds {
        let mut since = self.now - self.settings.memory_span();
        for (began, ended) in self.feeds[self.settings.owner(id)].lags.iter().rev() {
            if *ended >= since {
                since = since.min(*began);
            }
        }
        since
    }

    /// The earliest time whose state any answer can show.
    pub fn shown_since(&self, id: &str) -> Seconds {
        if self.is_fresh(id) { self.fresh_since(id) } else { 0 }
    }

    /// The push that the feed has held from then until now.
    pub fn held_since(&self, package: Package, since: Seconds) -> Option<&Push> {
        self.pushes_of(package).find(|push| push.at < since && push.deleted.is_none())
    }

    /// Notes what the gateway may do in order to answer.
    pub fn expect(&mut self, question: &Question) {
        let package = question.package;
        let every_version = VERSIONS.map(|version| Package { version, ..package }).to_vec();
        let packages = match question.kind {
            // The version that an audit gives as `fixedIn` must be old enough, and only its package may have a date.
            Kind::Audit if !self.settings.feed_of(package.id).dates_registrations() => every_version,
            Kind::Package | Kind::Release | Kind::Verdict | Kind::Audit => vec![package],
            Kind::Latest | Kind::Resolution => every_version,
            _ => Vec::new(),
        };
        if self.is_offline || question.is_only_if_cached() {
            return;
        }
        for package in packages {
            self.wanted.insert(package);
            self.allow_earlier_date(package);
        }
        self.hidden = self.hidden.iter().copied().filter(|package| self.must_hide(*package)).collect();
    }

    /// New bytes that are downloaded now take the date in a registration, which may still be an earlier push's.
    fn allow_earlier_date(&mut self, package: Package) {
        let is_stored = self.stored.get(&package).is_some_and(|stored| self.pushes[stored.push].deleted.is_none());
        let since = self.shown_since(package.id);
        let pushes: Vec<&Push> = self.pushes_of(package).collect();
        let is_shown = |pair: &&[&Push]| {
            let shown_until = if self.settings.keeps_deleted { Some(pair[1].at) } else { pair[0].deleted };
            shown_until >= Some(since)
        };
        let earlier = pushes.windows(2).find(is_shown).map(|pair| pair[0].at);
        if let (Some(earlier), Some(push), false) = (earlier, self.live(package), is_stored) {
            push.earliest_credible_date = push.earliest_credible_date.min(earlier);
        }
    }

    /// Learns from a reply that has passed its checks.
    pub fn observe(&mut self, question: &Question, reply: &Reply) {
        let package = question.package;
        if reply.outcome != Outcome::Served || self.is_offline || question.is_only_if_cached() {
            return;
        }
        match question.kind {
            Kind::Package => self.note_stored(package, &reply.answer.body),
            Kind::Versions => {
                self.lists.insert(package.id);
                let versions = VERSIONS.map(|version| Package { version, ..package });
                let hidden: Vec<_> = versions.into_iter().filter(|package| self.must_hide(*package)).collect();
                self.hidden.extend(hidden);
            }
            _ => return,
        }
        if reply.answer.cache_status().contains("uri-miss") {
            self.feeds[self.settings.owner(package.id)].is_service_index_stored = true;
        }
    }

    fn note_stored(&mut self, package: Package, bytes: &[u8]) {
        let push = self.push_with(package, bytes).unwrap();
        let dated = if self.settings.feed_of(package.id).dates_files { self.pushes[push].at } else { self.now };
        let known = self.stored.get(&package).copied().filter(|stored| stored.push == push);
        let mut stored = known.unwrap_or(Stored { push, dated_by_entry: dated, dated, is_on_disk: true });
        if let Verdict::AllowedAtAge(age) = self.verdict(package) {
            stored.dated = stored.dated.min(self.now - age);
        }
        self.stored.insert(package, stored);
    }

    /// The gateway fetches those packages again, and uploads them with new dates.
    pub fn forget_what_only_a_failing_bucket_has(&mut self) {
        if self.is_bucket_failing {
            self.stored.retain(|_, stored| stored.is_on_disk);
        }
    }

    /// Only what the bucket holds is left, and that as it was first uploaded.
    pub fn lose_disk(&mut self, is_in_bucket: impl Fn(&[u8]) -> bool) {
        self.stored.retain(|_, stored| is_in_bucket(&self.pushes[stored.push].release.nupkg()));
        for stored in self.stored.values_mut() {
            stored.dated = stored.dated_by_entry;
            stored.is_on_disk = false;
        }
        self.forget_what_only_a_failing_bucket_has();
        self.lists.clear();
        for feed in &mut self.feeds {
            feed.is_service_index_stored = false;
        }
    }
}
