//! Remembers the dates of the versions that a list has hidden.
//!
//! A deleted version can leave its registration before it leaves its list, and would then be offered for lack of a date.

use std::num::NonZero;

use lru::LruCache;
use parking_lot::Mutex;

use super::DateQuery;
use crate::nuget::{PackageId, Timestamp, Version};

const MAX_VERSIONS: NonZero<usize> = NonZero::new(10_000).unwrap();

/// The dates of the versions that were last found young.
pub struct YoungDates(Mutex<LruCache<(PackageId, Version), Timestamp>>);

impl Default for YoungDates {
    fn default() -> Self {
        // This allocates as it fills, which `new` would do at once.
        let mut dates = LruCache::unbounded();
        dates.resize(MAX_VERSIONS);
        Self(Mutex::new(dates))
    }
}

impl YoungDates {
    /// Keeps a version's date, if the version is young by that date.
    pub fn remember(&self, query: DateQuery, published: Timestamp) {
        if published > query.cutoff {
            self.0.lock().put((query.id.clone(), query.version.clone()), published);
        }
    }

    /// The date that a version had, if it is still young by that date.
    pub fn recall(&self, query: DateQuery) -> Option<Timestamp> {
        let published = self.0.lock().get(&(query.id.clone(), query.version.clone())).copied();
        published.filter(|published| *published > query.cutoff)
    }
}
