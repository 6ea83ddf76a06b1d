//! What a body is served as under some rules. It is kept beside the body, and never stored.

use std::sync::Arc;

use super::{CachedResponse, body::Body, entry::Entry};
use crate::nuget::Timestamp;

#[derive(Clone)]
pub(super) struct Edition {
    /// Names the rules.
    generation: u64,
    until: Timestamp,
    /// `None` if the body is served as it is.
    pub edited: Option<Arc<Body>>,
}

impl CachedResponse {
    /// The edition that was made under these rules, if it still holds.
    pub fn edition(&self, generation: u64) -> Option<Self> {
        let (edition, now) = (self.entry.body.as_ref()?.edition.read().clone()?, self.cache.clock.now());
        (edition.generation == generation && now < edition.until).then(|| self.clone().served_as(edition, now))
    }

    /// Remembers how it is served until then: as `edited`, or else as it is.
    pub fn with_edition(self, generation: u64, until: Timestamp, edited: Option<Vec<u8>>) -> Self {
        let (Some(body), now) = (&self.entry.body, self.cache.clock.now()) else { return self };
        let edition = Edition { generation, until, edited: edited.map(|json| body.edited(json, now)) };
        let replaced = body.edition.write().replace(edition.clone());
        if edition.edited.is_some() || replaced.is_some_and(|old| old.edited.is_some()) {
            self.cache.memory.weigh_again(self.resource());
        }
        self.served_as(edition, now)
    }

    fn served_as(mut self, edition: Edition, now: Timestamp) -> Self {
        self.fresh_for = self.fresh_for.min(edition.until.since(now));
        if let Some(body) = edition.edited {
            let warning = self.warning().map(str::to_owned);
            self.entry = Entry::new(self.resource().clone(), self.entry.stamp, Some(body));
            return warning.into_iter().fold(self, Self::with_warning);
        }
        self
    }
}
