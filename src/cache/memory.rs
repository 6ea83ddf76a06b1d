//! The moka cache, bounded in bytes. Entries never expire here: an old one is the fallback in an outage.

use std::sync::{Arc, atomic::Ordering};

use moka::{ops::compute::Op, sync::Cache};

use super::entry::Entry;
use crate::nuget::Resource;

/// moka evicts in batches of writes, which for entries this heavy would overshoot the bound by far.
const HEAVY: usize = 64 * 1024;

pub(super) struct Memory(Cache<Resource, Arc<Entry>, foldhash::fast::RandomState>);

impl Memory {
    pub fn new(capacity: u64) -> Self {
        let weigh = |_: &Resource, entry: &Arc<Entry>| entry.weight().try_into().unwrap_or(u32::MAX);
        Self(Cache::builder().max_capacity(capacity).weigher(weigh).build_with_hasher(Default::default()))
    }

    pub fn get(&self, resource: &Resource) -> Option<Arc<Entry>> {
        self.0.get(resource)
    }

    pub fn insert(&self, entry: Arc<Entry>) {
        self.update(&entry.resource, |old| {
            let is_kept = |old| entry.body.as_ref().is_some_and(|new| Arc::ptr_eq(old, new));
            if let Some(old) = old.and_then(|old| old.body.as_ref()).filter(|old| !is_kept(old)) {
                old.superseded.store(true, Ordering::Relaxed);
            }
            Some(entry.clone())
        });
    }

    /// For a copy from the store, which must not displace what a fetch has brought meanwhile.
    pub fn insert_if_absent(&self, entry: Arc<Entry>) -> Arc<Entry> {
        let mut winner = entry.clone();
        self.update(&entry.resource, |old| match old {
            Some(old) => {
                winner = old.clone();
                None
            }
            None => Some(entry.clone()),
        });
        winner
    }

    /// moka weighs an entry only as it goes in, and a body grows as its forms are made.
    pub fn weigh_again(&self, resource: &Resource) {
        self.update(resource, |entry| entry.cloned());
    }

    fn update(&self, resource: &Resource, replace: impl FnOnce(Option<&Arc<Entry>>) -> Option<Arc<Entry>>) {
        let mut is_heavy = false;
        self.0.entry_by_ref(resource).and_compute_with(|old| {
            let new = replace(old.as_ref().map(moka::Entry::value));
            is_heavy = new.as_ref().is_some_and(|entry| entry.weight() >= HEAVY);
            new.map_or(Op::Nop, Op::Put)
        });
        if is_heavy {
            self.0.run_pending_tasks();
        }
    }

    pub fn remove(&self, resource: &Resource) {
        self.0.invalidate(resource);
    }

    pub fn size(&self) -> u64 {
        self.0.run_pending_tasks();
        self.0.weighted_size()
    }
}
