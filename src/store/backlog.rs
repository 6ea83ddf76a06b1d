//! What the bucket has still to be told. A job stays until it has succeeded, so an outage only delays it.

use std::collections::HashMap;

use lru::LruCache;

/// About 15 MB of keys.
const MAX_WAITING: usize = 100_000;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Job {
    Upload,
    UploadIfMissing,
    Delete,
}

/// Each key has one job waiting and one running at most, so an upload cannot overtake a delete.
pub(super) struct Backlog {
    /// The least recent goes first.
    waiting: LruCache<String, Job>,
    running: HashMap<String, Job>,
    pub successes: u64,
    pub failures: u64,
    /// Whether a job was ever given up.
    pub has_lost_any: bool,
}

impl Backlog {
    pub fn new() -> Self {
        Self { waiting: LruCache::unbounded(), running: HashMap::new(), successes: 0, failures: 0, has_lost_any: false }
    }

    /// Returns whether there was room for it.
    pub fn add(&mut self, key: String, job: Job) -> bool {
        let is_known = self.waiting.contains(&key);
        if is_known && job == Job::UploadIfMissing {
            return true;
        }
        if !is_known && self.waiting.len() >= MAX_WAITING {
            self.has_lost_any = true;
            return false;
        }
        self.waiting.put(key.clone(), job);
        // What upstream has deleted may be malware, so that goes first.
        if job == Job::Delete {
            self.waiting.demote(&key);
        }
        true
    }

    pub fn begin_next(&mut self) -> Option<(String, Job)> {
        let (key, _) = self.waiting.iter().rev().find(|(key, _)| !self.running.contains_key(*key))?;
        let key = key.clone();
        let job = self.waiting.pop(&key)?;
        self.running.insert(key.clone(), job);
        Some((key, job))
    }

    pub fn succeeded(&mut self, key: &str) {
        self.successes += 1;
        self.running.remove(key);
    }

    /// The job goes to the back, unless a later one has made it pointless.
    pub fn failed(&mut self, key: String) {
        self.failures += 1;
        let Some(job) = self.running.remove(&key) else { return };
        if matches!(self.waiting.peek(&key), None | Some(Job::UploadIfMissing)) {
            self.waiting.put(key, job);
        }
    }

    pub fn give_up(&mut self, key: &str) {
        self.has_lost_any = true;
        self.running.remove(key);
    }

    pub fn will_delete(&self, key: &str) -> bool {
        [self.waiting.peek(key), self.running.get(key)].contains(&Some(&Job::Delete))
    }

    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty() && self.running.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::{Job::*, *};

    #[test]
    fn a_delete_waits_for_a_running_upload_and_replaces_it_if_that_fails() {
        let mut backlog = Backlog::new();
        backlog.add("a".into(), Upload);
        assert_eq!(backlog.begin_next(), Some(("a".into(), Upload)));
        backlog.add("a".into(), Delete);
        backlog.add("a".into(), UploadIfMissing);
        assert_eq!(backlog.begin_next(), None);
        backlog.failed("a".into());
        assert_eq!(backlog.begin_next(), Some(("a".into(), Delete)));
        backlog.succeeded("a");
        assert!(backlog.is_empty());
    }

    #[test]
    fn a_job_that_keeps_failing_holds_up_no_other() {
        let mut backlog = Backlog::new();
        backlog.add("a".into(), Upload);
        backlog.add("b".into(), Upload);
        for key in ["a", "b", "a"] {
            assert_eq!(backlog.begin_next(), Some((key.into(), Upload)));
            backlog.failed(key.into());
        }
    }
}
