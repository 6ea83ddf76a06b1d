//! What the catalog follower has learned, kept where every lookup can consult it.
//!
//! An event touches no entry. Lookups compare an entry's stamp with these times instead, which reaches
//! every tier at once, and also a fetch that was in flight when the event came.

use std::{collections::HashMap, time::Duration};

use parking_lot::RwLock;
use serde::{Deserialize, Serialize};

use super::freshness::Invalidation;
use crate::nuget::{PackageId, Resource, Timestamp, documents::catalog::Event};

/// Past either bound the oldest half is dropped, and counted as a gap.
const MAX_CHANGED_IDS: usize = 100_000;
const MAX_DELETES: usize = 50_000;

/// The part that is saved with the cursor.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct ChangeLog {
    changed: HashMap<PackageId, Timestamp>,
    /// By id, then by version in lower case.
    deleted: HashMap<PackageId, HashMap<String, Timestamp>>,
    gap: Option<Timestamp>,
}

#[derive(Default)]
struct State {
    log: ChangeLog,
    lease: Option<Lease>,
}

/// The time for which the log can be trusted to be complete.
#[derive(Clone, Copy)]
struct Lease {
    since: Timestamp,
    until: Timestamp,
}

/// `None` when the follower is off, so that a hit then takes no lock.
pub struct Changes(Option<RwLock<State>>);

impl Changes {
    pub fn new(is_followed: bool) -> Self {
        Self(is_followed.then(RwLock::default))
    }

    pub(super) fn invalidation_of(&self, resource: &Resource, now: Timestamp) -> Invalidation {
        let (Some(state), Some(id)) = (&self.0, resource.package_id()) else { return Invalidation::default() };
        let State { log, lease } = &*state.read();
        let deleted = match resource {
            Resource::Package(_, version) | Resource::File(_, _, version) => {
                log.deleted.get(id).and_then(|versions| versions.get(&version.to_lower())).copied()
            }
            _ => None,
        };
        let watched_since = lease.filter(|lease| now <= lease.until).map(|lease| lease.since);
        Invalidation { changed: log.changed.get(id).copied(), deleted, gap: log.gap, watched_since }
    }

    fn update(&self, change: impl FnOnce(&mut State)) {
        if let Some(state) = &self.0 {
            change(&mut state.write());
        }
    }

    /// Notes when these events were heard of.
    ///
    /// Changes older than `memory` are forgotten: whatever they concerned has expired by itself.
    /// Deletes are not, since a package is served however old it is.
    pub fn record(&self, events: &[Event], now: Timestamp, memory: Duration) {
        self.update(|State { log, .. }| {
            for event in events {
                log.changed.insert(event.id.clone(), now);
                if event.is_delete {
                    log.deleted.entry(event.id.clone()).or_default().insert(event.version.to_lower(), now);
                }
            }
            log.changed.retain(|_, time| now.since(*time) < memory);
            let deletes = log.deleted.values().flat_map(HashMap::values);
            let cuts = [median_if_over(log.changed.values(), MAX_CHANGED_IDS), median_if_over(deletes, MAX_DELETES)];
            if let Some(cut) = cuts.into_iter().flatten().max() {
                log.forget_until(cut);
            }
        });
    }

    /// Makes everything that was checked before `now` due for a revalidation.
    pub fn record_gap(&self, now: Timestamp) {
        self.update(|state| state.log.forget_until(now));
    }

    /// The follower has seen every event from `since`, and is relied on to go on until `until`.
    pub fn renew_lease(&self, since: Timestamp, until: Timestamp) {
        self.update(|state| state.lease = Some(Lease { since, until }));
    }

    pub fn withdraw(&self) {
        self.update(|state| state.lease = None);
    }

    pub fn snapshot(&self) -> ChangeLog {
        self.0.as_ref().map(|state| state.read().log.clone()).unwrap_or_default()
    }

    pub fn restore(&self, log: ChangeLog) {
        self.update(|state| state.log = log);
    }
}

impl ChangeLog {
    fn forget_until(&mut self, cut: Timestamp) {
        self.gap = self.gap.max(Some(cut));
        self.changed.retain(|_, time| *time > cut);
        self.deleted.values_mut().for_each(|versions| versions.retain(|_, time| *time > cut));
        self.deleted.retain(|_, versions| !versions.is_empty());
    }
}

fn median_if_over<'a>(times: impl Iterator<Item = &'a Timestamp> + Clone, bound: usize) -> Option<Timestamp> {
    times.clone().nth(bound)?;
    let mut times: Vec<_> = times.copied().collect();
    let middle = times.len() / 2;
    Some(*times.select_nth_unstable(middle).1)
}
