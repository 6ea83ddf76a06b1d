//! Which entries the disk holds, how large they are, and which was used longest ago.

use std::fmt;

use lru::LruCache;
use ring::digest::{SHA256, digest};

/// Bounds the index's own memory, whatever the size of the entries.
const MAX_ENTRIES: usize = 1_000_000;
/// Files take whole blocks.
const DISK_BLOCK: u64 = 4096;

/// An entry's file name: the first half of the SHA-256 of its key.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Name([u8; 16]);

impl Name {
    pub fn of(key: &str) -> Self {
        Self(digest(&SHA256, key.as_bytes()).as_ref().first_chunk().copied().unwrap_or_default())
    }

    /// `None` for a file that the store would not have written.
    pub fn from_file_name(file_name: &str) -> Option<Self> {
        let hex = file_name.strip_suffix(".entry")?;
        let name = Self(u128::from_str_radix(hex, 16).ok()?.to_be_bytes());
        (name.to_string() == hex).then_some(name)
    }

    /// Below the format's folder.
    pub fn path(self) -> String {
        format!("{:02x}/{self}.entry", self.0[0])
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:032x}", u128::from_be_bytes(self.0))
    }
}

pub(super) struct LruIndex {
    sizes: LruCache<Name, u64>,
    total: u64,
    /// Until the files of earlier runs are counted, the oldest entry is not known.
    pub is_complete: bool,
}

impl LruIndex {
    pub fn new() -> Self {
        Self { sizes: LruCache::unbounded(), total: 0, is_complete: false }
    }

    pub fn count(&self) -> usize {
        self.sizes.len()
    }

    pub fn total(&self) -> u64 {
        self.total
    }

    pub fn add(&mut self, name: Name, size: u64) {
        let size = size.next_multiple_of(DISK_BLOCK);
        self.total += size;
        self.total -= self.sizes.put(name, size).unwrap_or(0);
    }

    pub fn add_as_oldest(&mut self, name: Name, size: u64) {
        if !self.sizes.contains(&name) {
            self.add(name, size);
            self.sizes.demote(&name);
        }
    }

    pub fn has(&self, name: Name) -> bool {
        self.sizes.contains(&name)
    }

    pub fn is_known_to_lack(&self, name: Name) -> bool {
        self.is_complete && !self.has(name)
    }

    pub fn touch(&mut self, name: Name) {
        self.sizes.promote(&name);
    }

    pub fn remove(&mut self, name: Name) {
        self.total -= self.sizes.pop(&name).unwrap_or(0);
    }

    pub fn next_to_evict(&mut self, max_size: u64) -> Option<Name> {
        if !self.is_complete || (self.total <= max_size && self.sizes.len() <= MAX_ENTRIES) {
            return None;
        }
        let (name, size) = self.sizes.pop_lru()?;
        self.total -= size;
        Some(name)
    }
}
