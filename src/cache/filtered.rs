//! What a body is served as under some rules. It is kept beside the body, and never stored.

use super::{CachedResponse, body::Filtered, entry::Entry};
use crate::nuget::Timestamp;

impl CachedResponse {
    /// The response as it was filtered under these rules, if that still holds.
    pub fn filtered(&self, generation: u64) -> Option<Self> {
        let filtered = self.entry.body.as_ref()?.filtered.read().clone()?;
        let now = self.cache.context.clock.now();
        if filtered.generation != generation || now >= filtered.until {
            return None;
        }
        Some(self.clone().served_as(filtered, now))
    }

    /// Remembers how it is served until then: as `edited`, or else as it is.
    pub fn keep_filtered(self, generation: u64, until: Timestamp, edited: Option<Vec<u8>>) -> Self {
        let Some(body) = &self.entry.body else { return self };
        let now = self.cache.context.clock.now();
        let filtered = Filtered { generation, until, edited: edited.map(|json| body.edited(json, now)) };
        let replaced = body.filtered.write().replace(filtered.clone());
        if filtered.edited.is_some() || replaced.is_some_and(|old| old.edited.is_some()) {
            self.cache.memory.weigh_again(self.resource());
        }
        self.served_as(filtered, now)
    }

    /// Has it filtered again, since what it was filtered by has changed.
    pub fn forget_filtered(&self) {
        if let Some(body) = &self.entry.body {
            *body.filtered.write() = None;
        }
    }

    fn served_as(mut self, filtered: Filtered, now: Timestamp) -> Self {
        self.fresh_for = self.fresh_for.min(filtered.until.since(now));
        let Some(body) = filtered.edited else { return self };
        let warning = self.warning().map(str::to_owned);
        self.entry = Entry::new(self.resource().clone(), self.entry.stamp, Some(body));
        match warning {
            Some(warning) => self.with_warning(warning),
            None => self,
        }
    }
}
