//! Reads entries from the bucket. Each is checked whole before the disk takes it.

use std::{io, sync::Arc, time::Duration};

use base64::{Engine, prelude::BASE64_STANDARD};
use sha2::{Digest, Sha512};

use super::{
    Loaded, Spool, Store, Unreadable,
    bucket::Failure,
    format::{Entry, damaged, is_damage},
    keys::Key,
    shared::Shared,
};
use crate::nuget::Resource;

/// An object that has been downloaded and checked, and has no name on disk yet.
struct Object {
    key: Key,
    spool: Spool,
    size: u64,
    entry: Entry,
}

impl Store {
    pub fn has_bucket(&self) -> bool {
        self.shared.is_some()
    }

    /// How long a caller waits for the bucket before upstream is asked as well.
    pub fn bucket_timeout(&self) -> Option<Duration> {
        self.shared.as_ref().map(|shared| shared.bucket.timeout)
    }

    /// Puts the bucket's copy of an entry on disk, if it `is_wanted`. Returns whether it did.
    pub async fn copy_from_bucket(
        self: &Arc<Self>,
        resource: &Resource,
        is_wanted: impl FnOnce(&Entry) -> bool,
    ) -> Result<bool, Unreadable> {
        let object = self.find_in_bucket(resource).await?;
        let Some(Object { key, spool, size, .. }) = object.filter(|object| is_wanted(&object.entry)) else {
            return Ok(false);
        };
        let adopted = self.on_disk(move |store, disk| store.written(disk.adopt(&key.text, spool.into_path()?, size)));
        adopted.await.ok_or(Unreadable::Disk)
    }

    /// Reads the bucket's copy of a document, and leaves the disk's as it is.
    pub async fn read_in_bucket(self: &Arc<Self>, document: &Resource) -> Result<Option<Loaded>, Unreadable> {
        let Some(object) = self.find_in_bucket(document).await? else { return Ok(None) };
        let read = self.background.io(move || Loaded::of(object.entry, u64::MAX).inspect(|_| drop(object.spool)));
        read.await.map_err(io::Error::other).flatten().map(Some).map_err(|_| Unreadable::Disk)
    }

    async fn find_in_bucket(self: &Arc<Self>, resource: &Resource) -> Result<Option<Object>, Unreadable> {
        let (Some(shared), Some(_)) = (&self.shared, &self.disk) else { return Ok(None) };
        let is_package = matches!(resource, Resource::Package(..));
        for key in self.keys(resource) {
            if let Some(object) = self.download(shared.clone(), key, is_package).await? {
                return Ok(Some(object));
            }
        }
        Ok(None)
    }

    async fn download(
        self: &Arc<Self>,
        shared: Arc<Shared>,
        key: Key,
        is_package: bool,
    ) -> Result<Option<Object>, Unreadable> {
        if shared.backlog.borrow().will_delete(&key.text) {
            return Ok(None);
        }
        if shared.health.is_resting() && !self.is_offline {
            return Err(Unreadable::Bucket);
        }
        let spool = self.on_disk(|store, disk| store.written(Spool::in_store(disk))).await.ok_or(Unreadable::Disk)?;
        let size = match shared.bucket.download(&key.text, spool.file()).await {
            Ok(Some(size)) => size,
            Ok(None) => return Ok(None),
            Err(Failure::Disk(cause)) => {
                self.health.fail("write", cause);
                return Err(Unreadable::Disk);
            }
            Err(Failure::Bucket(cause)) => {
                shared.health.fail("read", cause);
                return Err(Unreadable::Bucket);
            }
        };
        shared.metrics.bucket_transfers.with_label_values(&["download"]).inc();
        let check = move || Ok(Object { entry: verify(&spool, &key.text, is_package)?, key, spool, size });
        match self.background.io(check).await.map_err(io::Error::other).flatten() {
            Ok(object) => Ok(object.key.owns(&object.entry.meta).then_some(object)),
            Err(error) if is_damage(&error) => {
                shared.health.report("read", error);
                Ok(None)
            }
            Err(error) => {
                self.health.report("read", error);
                Err(Unreadable::Disk)
            }
        }
    }
}

fn verify(spool: &Spool, key: &str, is_package: bool) -> io::Result<Entry> {
    let entry = Entry::open(spool.file().try_clone()?, key)?;
    let mut sha512 = Sha512::new();
    entry.scan(|block| sha512.update(block))?;
    if is_package && BASE64_STANDARD.encode(sha512.finalize()) != entry.meta.digest {
        return Err(damaged("it fails its SHA-512"));
    }
    Ok(entry)
}
