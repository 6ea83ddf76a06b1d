//! The moka cache, bounded in bytes. Entries never expire here: an old one is the fallback in an outage.

use std::sync::{
    Arc,
    atomic::{AtomicU32, Ordering},
};

use moka::{Equivalent, ops::compute::Op, policy::EvictionPolicy, sync::Cache};

use super::entry::Entry;
use crate::nuget::Resource;

/// moka evicts in batches of writes, which for entries this heavy would overshoot the bound by far.
const HEAVY: usize = 64 * 1024;

/// Tells apart the caches that share one memory.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Partition(u32);

#[derive(PartialEq, Eq, Hash)]
struct Key(Partition, Resource);

/// So that a lookup need not copy its resource.
#[derive(Hash)]
struct KeyRef<'a>(Partition, &'a Resource);

impl Equivalent<Key> for KeyRef<'_> {
    fn equivalent(&self, key: &Key) -> bool {
        self.0 == key.0 && *self.1 == key.1
    }
}

pub(super) struct Memory {
    entries: Cache<Key, Arc<Entry>, foldhash::fast::RandomState>,
    partition: Partition,
    partitions: Arc<AtomicU32>,
}

impl Memory {
    pub fn new(capacity: u64) -> Self {
        let weigh = |_: &Key, entry: &Arc<Entry>| entry.weight().try_into().unwrap_or(u32::MAX);
        // The default policy may never admit a heavy entry to a cache that is full of light ones.
        let entries = Cache::builder()
            .eviction_policy(EvictionPolicy::lru())
            .max_capacity(capacity)
            .weigher(weigh)
            .build_with_hasher(Default::default());
        Self { entries, partition: Partition(0), partitions: Arc::new(1.into()) }
    }

    /// An empty partition under the same bound.
    pub fn partition(&self) -> Self {
        let partition = Partition(self.partitions.fetch_add(1, Ordering::Relaxed));
        Self { entries: self.entries.clone(), partition, partitions: self.partitions.clone() }
    }

    pub fn get(&self, resource: &Resource) -> Option<Arc<Entry>> {
        self.entries.get(&KeyRef(self.partition, resource))
    }

    /// Whether this very entry is the one in memory.
    pub fn holds(&self, entry: &Arc<Entry>) -> bool {
        self.get(&entry.resource).is_some_and(|current| Arc::ptr_eq(&current, entry))
    }

    pub fn insert(&self, entry: Arc<Entry>) {
        self.update(&entry.resource, |old| {
            if let Some(old) = old.and_then(|old| old.body.as_ref())
                && !entry.body.as_ref().is_some_and(|new| Arc::ptr_eq(old, new))
            {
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

    /// Does nothing unless `old` is still there. Returns whether it was.
    pub fn replace(&self, old: &Arc<Entry>, new: Arc<Entry>) -> bool {
        let mut was_there = false;
        self.update(&old.resource, |current| {
            was_there = current.is_some_and(|current| Arc::ptr_eq(current, old));
            was_there.then_some(new)
        });
        was_there
    }

    /// moka weighs an entry only as it goes in, and a body grows as its variants are made.
    pub fn weigh_again(&self, resource: &Resource) {
        self.update(resource, |entry| entry.cloned());
    }

    fn update(&self, resource: &Resource, replace: impl FnOnce(Option<&Arc<Entry>>) -> Option<Arc<Entry>>) {
        let mut is_heavy = false;
        self.entries.entry(Key(self.partition, resource.clone())).and_compute_with(|old| {
            let new = replace(old.as_ref().map(moka::Entry::value));
            is_heavy = new.as_ref().is_some_and(|entry| entry.weight() >= HEAVY);
            new.map_or(Op::Nop, Op::Put)
        });
        if is_heavy {
            self.entries.run_pending_tasks();
        }
    }

    pub fn remove(&self, resource: &Resource) {
        self.entries.invalidate(&KeyRef(self.partition, resource));
    }

    pub fn count(&self) -> u64 {
        self.entries.run_pending_tasks();
        self.entries.entry_count()
    }

    pub fn size(&self) -> u64 {
        self.entries.run_pending_tasks();
        self.entries.weighted_size()
    }
}
