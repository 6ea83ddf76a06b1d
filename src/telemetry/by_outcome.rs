//! Counters whose labels are a kind of resource and an outcome.

use std::sync::OnceLock;

use prometheus::{IntCounter, IntCounterVec};

/// Their series start at 0. Prometheus's `increase` misses whatever a series has counted before its first scrape.
pub(super) const COMMON_RESOURCES: [&str; 10] = [
    "service_index",
    "version_list",
    "registration_index",
    "registration_page",
    "package",
    "search",
    "vulnerability_page",
    "package_summary",
    "release_list",
    "batch",
];

/// A family of such counters.
pub struct ByOutcome {
    pub(super) family: IntCounterVec,
    /// The series of each common resource's hits. Finding a series by its labels takes a hash and a lock.
    hits: [OnceLock<IntCounter>; COMMON_RESOURCES.len()],
}

impl ByOutcome {
    pub(super) fn new(family: IntCounterVec) -> Self {
        Self { family, hits: Default::default() }
    }

    pub fn add(&self, resource: &str, outcome: &str, count: u64) {
        let series = || self.series(resource, outcome);
        if outcome == "hit"
            && let Some(position) = COMMON_RESOURCES.iter().position(|common| *common == resource)
        {
            self.hits[position].get_or_init(series).inc_by(count);
        } else {
            series().inc_by(count);
        }
    }

    /// The counter with these labels, which is created if need be.
    pub(super) fn series(&self, resource: &str, outcome: &str) -> IntCounter {
        self.family.with_label_values(&[resource, outcome])
    }
}
