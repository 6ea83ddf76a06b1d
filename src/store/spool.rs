//! How a body reaches the disk: written to a partial file, which gets the entry's name once it is whole.

use std::{fs::File, io, sync::Arc};

use bytes::Bytes;
use tempfile::TempPath;

use super::{Meta, Stamp, Store, backlog::Job, disk::Disk, format::Writer};
use crate::nuget::Resource;

/// A body on its way to disk, which can be read while it grows.
pub struct Spool {
    writer: Writer,
    /// Absent when the file is outside the store, and so cannot be kept.
    path: Option<TempPath>,
}

impl Spool {
    pub(super) fn in_store(disk: &Disk) -> io::Result<Self> {
        let (file, path) = disk.create_partial()?.into_parts();
        Ok(Self { writer: Writer::new(file), path: Some(path) })
    }

    pub fn file(&self) -> Arc<File> {
        self.writer.file.clone()
    }

    pub(super) fn into_path(self) -> Option<TempPath> {
        self.path
    }
}

/// What becomes of the bucket's copy of an entry that is saved.
#[derive(Clone, Copy)]
pub enum BucketCopy {
    Replace,
    /// The entry is uploaded only if the bucket has none.
    Keep,
}

impl Store {
    pub async fn save(
        self: &Arc<Self>,
        resource: &Resource,
        meta: Meta,
        stamp: Stamp,
        content: Bytes,
        shared: BucketCopy,
    ) {
        let spool = move |store: &Self, disk: &Disk| {
            let mut spool = store.written(Spool::in_store(disk))?;
            store.written(spool.writer.append(&content))?;
            Some(spool)
        };
        self.adopt(resource, spool, meta, stamp, shared).await;
    }

    /// If the store is off or failing, the system's temporary folder stands in, so that callers still share one download.
    pub async fn spool(self: &Arc<Self>) -> Option<Spool> {
        if !self.health.is_resting()
            && let Some(spool) = self.on_disk(|store, disk| store.written(Spool::in_store(disk))).await
        {
            return Some(spool);
        }
        let file = self.background.io(tempfile::tempfile).await.ok()?;
        Some(Spool { writer: Writer::new(self.temp_health.written(file)?), path: None })
    }

    pub async fn append(&self, mut spool: Spool, bytes: Bytes) -> Option<Spool> {
        let health = if spool.path.is_some() { &self.health } else { &self.temp_health };
        health.written(self.background.io(move || spool.writer.append(&bytes).map(|()| spool)).await.ok()?)
    }

    /// Returns whether the entry was kept.
    pub async fn commit(self: &Arc<Self>, resource: &Resource, spool: Spool, meta: Meta, stamp: Stamp) -> bool {
        self.adopt(resource, |_, _| Some(spool), meta, stamp, BucketCopy::Replace).await
    }

    async fn adopt<F>(
        self: &Arc<Self>,
        resource: &Resource,
        spool: F,
        meta: Meta,
        stamp: Stamp,
        shared: BucketCopy,
    ) -> bool
    where
        F: FnOnce(&Self, &Disk) -> Option<Spool> + Send + 'static,
    {
        let key = self.namespace.key(&resource.path());
        let store = self.clone();
        let length = meta.length;
        let write = move || {
            let disk = store.disk.as_ref()?;
            let spool = spool(&store, disk)?;
            let path = spool.path?;
            let size = store.written(spool.writer.finish(&key, meta, stamp))?;
            store.written(disk.adopt(&key, path, size))
        };
        let is_kept = self.disk.is_some() && matches!(self.background.write(length, write).await, Ok(Some(true)));
        if is_kept {
            let job = match shared {
                BucketCopy::Replace => Job::Upload,
                BucketCopy::Keep => Job::UploadIfMissing,
            };
            self.tell_bucket(resource, job);
        }
        is_kept
    }
}
