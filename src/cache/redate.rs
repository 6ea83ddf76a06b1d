//! Adds dates to a package that is already stored.

use futures_util::TryStreamExt;

use super::{CachedResponse, Deadline, PackageBytes, body::Body, entry::Entry};
use crate::store::{Dates, Meta};

impl CachedResponse {
    /// Notes that a caller gets the package, if none has before.
    pub async fn note_served(&self) {
        if let Some(meta) = self.entry.meta().filter(|meta| meta.dates.unserved.is_some()) {
            self.keep_dates(Dates { unserved: None, ..meta.dates }).await;
        }
    }

    /// Keeps these dates with the package from now on. A large one is rewritten behind the reply.
    pub async fn keep_dates(&self, dates: Dates) {
        let Some(body) = &self.entry.body else { return };
        // Offline, nothing that dated it can go away, and the folder may be read-only.
        if self.cache.is_offline || body.meta.dates == dates {
            return;
        }
        let meta = Meta { dates, ..body.meta.clone() };
        let redated = Body::new(meta.clone(), body.source.clone(), self.cache.context.clock.now());
        let entry = Entry::new(self.resource().clone(), self.entry.stamp, Some(redated));
        // Of several callers, only the first rewrites the file.
        if self.cache.memory.replace(&self.entry, entry) {
            let rewriting = self.cache.context.background.spawn(self.clone().store_again(meta));
            Deadline::after(self.cache.settings.stale_after / 2).wait_for(rewriting).await;
        }
    }

    /// The file is copied, since a reader of a record that is being changed in place would take it for damaged.
    async fn store_again(self, meta: Meta) -> Option<()> {
        let store = &self.cache.store;
        let mut spool = store.spool().await?;
        match self.open_package().await.ok()?? {
            PackageBytes::Memory(bytes) => spool = store.append(spool, bytes).await?,
            PackageBytes::Disk(file) => {
                let mut blocks = Box::pin(file.stream(0..meta.length));
                while let Some(block) = blocks.try_next().await.ok()? {
                    spool = store.append(spool, block).await?;
                }
            }
        }
        // A revalidation may have replaced or removed it meanwhile.
        let current = self.cache.memory.get(self.resource())?;
        if current.body.as_ref()?.meta.digest == meta.digest {
            store.commit(self.resource(), spool, meta, current.stamp).await;
        }
        Some(())
    }
}
