//! What a body is served as under some rules. It is kept beside the body, and never stored.

use std::sync::{Arc, atomic::Ordering};

use super::{Cache, CachedResponse, Directives, body::Filtered};
use crate::nuget::{Resource, Timestamp};

/// What filtering changes. By default, nothing.
#[derive(Default)]
pub struct Edit {
    pub json: Option<Vec<u8>>,
    /// What the caller is told beside the document.
    pub warning: Option<String>,
}

impl Cache {
    /// Has a resource filtered again, since what it was filtered by has changed.
    pub fn forget_filtered(&self, resource: &Resource) {
        if let Some(body) = self.memory.get(resource).and_then(|entry| entry.body.clone()) {
            *body.filtered.write() = None;
        }
    }

    pub fn has_filtered_anything(&self) -> bool {
        self.has_filtered.load(Ordering::Relaxed)
    }
}

impl CachedResponse {
    /// The response as it was filtered under these rules, if that still holds.
    pub fn filtered(&self, generation: u64) -> Option<Self> {
        let filtered = self.entry.body.as_ref()?.filtered.read().as_deref()?.clone();
        let now = self.cache.context.clock.now();
        if filtered.generation != generation || now >= filtered.until {
            return None;
        }
        Some(self.clone().served_as(filtered, now))
    }

    /// Remembers how it is served until then.
    pub fn keep_filtered(self, generation: u64, until: Timestamp, edit: Edit) -> Self {
        let Some(body) = &self.entry.body else { return self };
        let now = self.cache.context.clock.now();
        let filtered = Filtered {
            generation,
            until,
            edited: edit.json.map(|json| body.edited(json, now)),
            warning: edit.warning.map(Arc::from),
        };
        // What was filtered without dates that upstream would have given must not reach other callers.
        if Directives::current().only_if_cached {
            return self.served_as(filtered, now);
        }
        self.cache.has_filtered.store(true, Ordering::Relaxed);
        let replaced = body.filtered.write().replace(Box::new(filtered.clone()));
        if filtered.edited.is_some() || replaced.is_some_and(|old| old.edited.is_some()) {
            self.cache.memory.weigh_again(self.resource());
        }
        self.served_as(filtered, now)
    }

    fn served_as(mut self, filtered: Filtered, now: Timestamp) -> Self {
        self.fresh_for = self.fresh_for.min(filtered.until.since(now));
        if filtered.edited.is_none() && filtered.warning.is_none() {
            return self;
        }
        let warning = self.warning().or(filtered.warning.as_deref()).map(str::to_owned);
        let body = filtered.edited.or_else(|| self.entry.body.clone());
        self.entry = self.entry.with_body(body);
        match warning {
            Some(warning) => self.with_warning(warning),
            None => self,
        }
    }
}
