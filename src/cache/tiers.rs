//! Finds the newest cached copy of a resource: in memory, on disk or in the bucket.
//!
//! The first copy that is found will do while upstream can confirm it. When upstream cannot, the next tier may have a
//! newer copy, from another replica or from a folder that an operator has topped up.

use std::{sync::Arc, time::Duration};

use super::{Cache, CachedResponse, Deadline, body::Body, entry::Entry};
use crate::{
    error::{Error, Result},
    nuget::{Resource, Timestamp},
    store::{self, Meta, Stamp},
};

/// A stale entry is compared with the bucket's copy no more often than this.
const COMPARISON_INTERVAL: Duration = Duration::from_secs(5);

impl Cache {
    /// The entry in memory or in the store. It is `Error::Unreadable` if the store may have one and cannot be read.
    pub(super) async fn cached_entry(
        self: &Arc<Self>,
        resource: &Resource,
        deadline: Deadline,
    ) -> Result<Option<Arc<Entry>>> {
        if let Some(entry) = self.memory.get(resource) {
            if !self.is_offline || !self.is_replaced_on_disk(&entry).await {
                return Ok(Some(entry));
            }
            self.memory.remove(resource);
        }
        // An offline gateway's folder may be topped up from outside, so there the disk is always asked.
        let may_be_stored = resource.is_durable() && (self.is_offline || self.store.may_have(resource));
        if !may_be_stored {
            return Ok(None);
        }
        let cache = self.clone();
        let key = resource.clone();
        let load = async move { Ok(cache.load(key).await?.map(|entry| cache.memory.insert_if_absent(entry))) };
        let loading = self.loads.join(resource, &self.context.background, |_| load)?;
        deadline.wait_for(loading.wait()).await.unwrap_or_else(|| Err(too_slow(resource)))
    }

    /// What the store is still delivering, if that can be served. A store that has failed is not asked again.
    pub(super) async fn entry_on_its_way(&self, resource: &Resource, deadline: Deadline) -> Option<Arc<Entry>> {
        let entry = match self.loads.under_way(resource) {
            Some(loading) => deadline.wait_for(loading.wait()).await?.ok()?,
            None => self.memory.get(resource),
        };
        entry.filter(|entry| entry.is_fallback())
    }

    async fn load(&self, resource: Resource) -> Result<Option<Arc<Entry>>> {
        let loaded = self.store.load(&resource, self.memory_limit(&resource)).await;
        let Some(loaded) = loaded.map_err(|cause| Error::unreadable(&resource, cause))? else { return Ok(None) };
        let body = Body::new(loaded.meta, loaded.content, self.context.clock.now());
        Ok(Some(Entry::new(resource, loaded.stamp, Some(body))))
    }

    async fn is_replaced_on_disk(&self, entry: &Entry) -> bool {
        if !entry.resource.is_durable() {
            return false;
        }
        let Some(on_disk) = self.store.open_entry(&entry.resource).await else { return false };
        let is_same_body = entry.meta().is_some_and(|meta| meta.digest == on_disk.meta.digest);
        !is_same_body || on_disk.stamp.validated_at > entry.stamp.validated_at
    }

    /// The bucket's copy of an entry that upstream has not confirmed, if that copy is newer. Otherwise the entry itself.
    /// It is `Error::Unreadable` if the two could not be compared.
    pub(super) async fn newest_copy(self: &Arc<Self>, entry: Arc<Entry>, deadline: Deadline) -> Result<Arc<Entry>> {
        let was_just_compared =
            entry.compared_at().is_some_and(|time| self.context.clock.now() < time + COMPARISON_INTERVAL);
        if !self.store.has_bucket() || !entry.resource.is_durable() || was_just_compared {
            return Ok(entry);
        }
        let comparison = self.clone().take_if_newer(entry.clone());
        let comparing = self.loads.join(&entry.resource, &self.context.background, |_| comparison)?;
        let newest = deadline.wait_for(comparing.wait()).await.unwrap_or_else(|| Err(too_slow(&entry.resource)))?;
        Ok(newest.unwrap_or(entry))
    }

    async fn take_if_newer(self: Arc<Self>, ours: Arc<Entry>) -> Result<Option<Arc<Entry>>> {
        // A fetch may have ended meanwhile, and the disk then has something newer than `ours`.
        let is_wanted = |theirs: &store::Entry| self.memory.holds(&ours) && is_newer(theirs, &ours);
        let is_copied = match self.store.copy_from_bucket(&ours.resource, is_wanted).await {
            Ok(is_copied) => is_copied,
            // Only the bucket can tell whether another replica has served it.
            Err(cause) if ours.is_unserved() => return Err(Error::unreadable(&ours.resource, cause)),
            Err(_) => false,
        };
        ours.note_comparison(self.context.clock.now());
        if is_copied && let Some(theirs) = self.load(ours.resource.clone()).await? {
            self.memory.insert(theirs.clone());
            return Ok(Some(theirs));
        }
        Ok(Some(ours))
    }
}

impl CachedResponse {
    pub fn is_withheld(&self) -> bool {
        self.entry.is_withheld()
    }

    /// The stored package, if a caller of this replica or of another has had it. It fails if the bucket cannot tell.
    pub async fn if_ever_served(self) -> Result<Option<Self>> {
        if !self.entry.is_unserved() {
            return Ok(Some(self));
        }
        let entry = self.cache.newest_copy(self.entry, Deadline::NONE).await?;
        Ok((!entry.is_unserved()).then_some(Self { entry, ..self }))
    }
}

fn too_slow(resource: &Resource) -> Error {
    Error::Unreadable(format!("the store is slow to deliver the {resource}"))
}

fn is_newer(theirs: &store::Entry, ours: &Entry) -> bool {
    if ours.is_unserved() {
        return theirs.meta.dates.unserved.is_none();
    }
    last_confirmed(theirs.stamp, Some(&theirs.meta)) > last_confirmed(ours.stamp, ours.meta())
}

/// An entry that was made to expire knows only when it was stored.
fn last_confirmed(stamp: Stamp, meta: Option<&Meta>) -> Timestamp {
    meta.and_then(|meta| meta.dates.stored_at).unwrap_or_default().max(stamp.validated_at)
}
