//! Durable bytes: the local disk, and behind it a bucket that replicas share.
//!
//! Nothing here returns an error to a request. What cannot be read is a miss, and what cannot be
//! written is not kept.

mod bucket;
mod disk;
mod format;
mod health;
mod lru_index;
mod reader;

use std::{
    collections::HashSet,
    fs::File,
    io::{self, ErrorKind},
    path::PathBuf,
    sync::Arc,
};

use base64::{Engine, prelude::BASE64_STANDARD};
use bytes::Bytes;
use sha2::{Digest, Sha512};
use tempfile::TempPath;

use crate::{
    nuget::{PackageId, Resource},
    runtime::Background,
    settings::{self, Settings},
    telemetry::Metrics,
};
use bucket::Bucket;
use disk::Disk;
pub use format::{Dates, Entry, Meta, Stamp, read_at, read_to_keep};
use format::{Writer, damaged};
use health::Health;
pub use reader::BodyReader;

/// One upstream's view of the tiers.
#[derive(Clone)]
pub struct Store {
    /// Absent when the store is turned off.
    disk: Option<Arc<Disk>>,
    bucket: Option<Arc<Bucket>>,
    /// Part of every key, so that upstreams never see each other's entries.
    upstream: String,
    health: Arc<Health>,
    background: Background,
}

pub struct Loaded {
    pub meta: Meta,
    pub stamp: Stamp,
    /// Absent when the body was too large to bring into memory.
    pub content: Option<Bytes>,
}

/// A body on its way to disk, which can be read while it grows.
pub struct Spool {
    writer: Writer,
    /// Absent when the file is outside the store, and so cannot be kept.
    path: Option<TempPath>,
}

impl Spool {
    pub fn file(&self) -> Arc<File> {
        self.writer.file.clone()
    }
}

impl Store {
    pub fn open(settings: &Settings, background: &Background, metrics: &Arc<Metrics>) -> Result<Arc<Self>, String> {
        let health = Arc::new(Health::new("disk", metrics.clone()));
        let disk = if settings.store.enabled { Some(Arc::new(open_disk(&settings.store, &health)?)) } else { None };
        let bucket = match &settings.store.url {
            Some(url) => Some(Arc::new(Bucket::new(url, &settings.store, background.clone(), metrics.clone())?)),
            None => None,
        };
        let upstream = settings.upstream.url.to_string();
        let store = Arc::new(Self { disk, bucket, upstream, health, background: background.clone() });
        drop(store.on_disk(|_, disk| {
            disk.take_stock();
            Some(())
        }));
        Ok(store)
    }

    pub fn for_upstream(&self, upstream: &settings::Upstream) -> Arc<Self> {
        Arc::new(Self { upstream: upstream.url.to_string(), ..self.clone() })
    }

    pub fn release(&self) {
        if let Some(disk) = &self.disk {
            disk.release();
        }
    }

    pub fn has_ever_failed(&self) -> bool {
        self.health.has_ever_failed()
    }

    pub fn size(&self) -> u64 {
        self.disk.as_deref().map_or(0, Disk::size)
    }

    fn key(&self, name: &str) -> String {
        format!("{} {name}", self.upstream)
    }

    /// Starts blocking work at once. The result is `None` if the store is off.
    fn on_disk<T, F>(self: &Arc<Self>, work: F) -> impl Future<Output = Option<T>> + use<T, F>
    where
        T: Send + 'static,
        F: FnOnce(&Self, &Disk) -> Option<T> + Send + 'static,
    {
        let store = self.clone();
        let task = self.disk.is_some().then(|| self.background.io(move || work(&store, store.disk.as_ref()?)));
        async { task?.await.ok()? }
    }

    /// Runs `read` on an entry, and drops the entry if it proves damaged.
    fn read<T, F>(self: &Arc<Self>, resource: &Resource, read: F) -> impl Future<Output = Option<T>> + use<T, F>
    where
        T: Send + 'static,
        F: FnOnce(Entry) -> io::Result<T> + Send + 'static,
    {
        let key = self.key(&resource.path());
        self.on_disk(move |store, disk| {
            let file = disk.open_file(&key).inspect(|file| disk.touch(&key, file));
            match file.and_then(|file| read(Entry::open(file, &key)?)) {
                Ok(value) => return Some(value),
                Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {}
                Err(error) => {
                    if matches!(error.kind(), ErrorKind::InvalidData | ErrorKind::UnexpectedEof) {
                        disk.remove(&key);
                    }
                    store.health.report("read", error);
                }
            }
            None
        })
    }

    pub fn has_on_disk(&self, resource: &Resource) -> bool {
        self.disk.as_ref().is_some_and(|disk| disk.is_known_to_have(&self.key(&resource.path())))
    }

    /// Whether `load` could find anything. It costs no I/O.
    pub fn may_have(&self, resource: &Resource) -> bool {
        self.bucket.is_some()
            || self.disk.as_ref().is_some_and(|disk| !disk.is_known_to_lack(&self.key(&resource.path())))
    }

    /// The whole body is checked either way, but only one of up to `memory_limit` bytes is returned.
    pub async fn load(self: &Arc<Self>, resource: &Resource, memory_limit: u64) -> Option<Loaded> {
        let read = move |entry: Entry| {
            let mut content = None;
            if entry.meta.length <= memory_limit {
                content = Some(entry.read_all()?);
            } else {
                entry.scan(|_| ())?;
            }
            Ok(Loaded { meta: entry.meta, stamp: entry.stamp, content })
        };
        if let Some(loaded) = self.read(resource, read).await {
            return Some(loaded);
        }
        self.copy_from_bucket(resource).await?;
        self.read(resource, read).await
    }

    /// For streaming a body that `load` has left on disk.
    pub async fn open_entry(self: &Arc<Self>, resource: &Resource) -> Option<Entry> {
        self.read(resource, Ok).await
    }

    /// Marks an entry as used, although it was served from memory.
    pub fn touch(self: &Arc<Self>, resource: &Resource) {
        drop(self.read(resource, |_| Ok(())));
    }

    /// For an entry that failed while it was being streamed.
    pub async fn discard(self: &Arc<Self>, resource: &Resource, cause: io::Error) {
        self.health.report("read", cause);
        self.remove_from_disk(resource).await;
    }

    /// For what is gone upstream. Left in the bucket, it would be copied back and served again.
    pub async fn remove(self: &Arc<Self>, resource: &Resource) {
        self.remove_from_disk(resource).await;
        if let Some(bucket) = &self.bucket {
            bucket.delete(&self.key(&resource.path())).await;
        }
    }

    async fn remove_from_disk(self: &Arc<Self>, resource: &Resource) {
        let key = self.key(&resource.path());
        self.on_disk(move |_, disk| {
            disk.remove(&key);
            Some(())
        })
        .await;
    }

    fn written<T>(&self, result: io::Result<T>) -> Option<T> {
        result.map_err(|error| self.health.fail("write", error)).ok()
    }

    pub async fn save(self: &Arc<Self>, resource: &Resource, meta: Meta, stamp: Stamp, content: Bytes) {
        let spool = move |store: &Self, disk: &Disk| {
            let mut spool = store.written(spool_in(disk))?;
            store.written(spool.writer.append(&content)).map(|()| spool)
        };
        self.adopt(resource, spool, meta, stamp).await;
    }

    /// Records a revalidation. Returns whether the body with this digest is the one on disk.
    pub async fn restamp(self: &Arc<Self>, resource: &Resource, digest: &str, stamp: Stamp) -> bool {
        let key = self.key(&resource.path());
        let digest = digest.to_owned();
        let restamped = self.on_disk(move |store, disk| match disk.open_for_restamp(&key) {
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::InvalidData) => None,
            Ok(entry) if entry.meta.digest != digest => None,
            entry => store.written(entry.and_then(|entry| entry.restamp(stamp))),
        });
        restamped.await.is_some()
    }

    /// If the store is off or failing, the system's temporary folder stands in, so that callers still share one download.
    pub async fn spool(self: &Arc<Self>) -> Option<Spool> {
        if !self.health.is_resting()
            && let Some(spool) = self.on_disk(|store, disk| store.written(spool_in(disk))).await
        {
            return Some(spool);
        }
        let file = self.background.io(tempfile::tempfile).await.ok()?;
        Some(Spool { writer: Writer::new(self.written(file)?), path: None })
    }

    pub async fn append(&self, mut spool: Spool, bytes: Bytes) -> Option<Spool> {
        self.written(self.background.io(move || spool.writer.append(&bytes).map(|()| spool)).await.ok()?)
    }

    /// Returns whether the entry was kept.
    pub async fn commit(self: &Arc<Self>, resource: &Resource, spool: Spool, meta: Meta, stamp: Stamp) -> bool {
        self.adopt(resource, |_, _| Some(spool), meta, stamp).await
    }

    async fn adopt<F>(self: &Arc<Self>, resource: &Resource, spool: F, meta: Meta, stamp: Stamp) -> bool
    where
        F: FnOnce(&Self, &Disk) -> Option<Spool> + Send + 'static,
    {
        let key = self.key(&resource.path());
        let adopted = self.on_disk(move |store, disk| {
            let spool = spool(store, disk)?;
            let path = spool.path?;
            let is_kept =
                store.written(spool.writer.finish(&key, meta, stamp).and_then(|size| disk.adopt(&key, path, size)))?;
            is_kept.then_some(key)
        });
        let Some(key) = adopted.await else { return false };
        if self.bucket.is_some() {
            self.background.spawn(self.clone().copy_to_bucket(key));
        }
        true
    }

    async fn copy_to_bucket(self: Arc<Self>, key: String) {
        let (store, name) = (self.clone(), key.clone());
        if let Some(bucket) = &self.bucket {
            bucket.upload(&key, move || store.disk.as_ref()?.open_file(&name).ok()).await;
        }
    }

    async fn copy_from_bucket(self: &Arc<Self>, resource: &Resource) -> Option<()> {
        let bucket = self.bucket.as_ref().filter(|bucket| !bucket.health.is_resting())?;
        let (key, is_package) = (self.key(&resource.path()), matches!(resource, Resource::Package(..)));
        let spool = self.on_disk(|store, disk| store.written(spool_in(disk))).await?;
        let size = bucket.download(&key, spool.file()).await;
        let adopted = self.on_disk(move |store, disk| {
            let (path, size) = (spool.path?, size?);
            let verified = spool.writer.file.try_clone().and_then(|file| verify(Entry::open(file, &key)?, is_package));
            verified
                .map_err(|error| store.bucket.iter().for_each(|bucket| bucket.health.report("read", &error)))
                .ok()?;
            store.written(disk.adopt(&key, path, size))
        });
        adopted.await.map(drop)
    }

    /// The ids that the entries on disk are about.
    pub async fn package_ids(self: &Arc<Self>) -> HashSet<PackageId> {
        let prefix = self.key("");
        let id_of = move |key: String| Resource::from_path(key.strip_prefix(&prefix)?).ok()??.package_id().cloned();
        self.on_disk(|_, disk| Some(disk.keys().filter_map(id_of).collect())).await.unwrap_or_default()
    }

    pub async fn read_note(self: &Arc<Self>, name: &str) -> Option<Vec<u8>> {
        let key = self.key(name);
        self.on_disk(move |_, disk| disk.read_note(&key).ok()).await
    }

    pub async fn write_note(self: &Arc<Self>, name: &str, content: Vec<u8>) {
        let key = self.key(name);
        self.on_disk(move |store, disk| store.written(disk.write_note(&key, &content))).await;
    }
}

/// A folder that cannot be written still opens, for reading.
fn open_disk(settings: &settings::Store, health: &Health) -> Result<Disk, String> {
    let dir = settings.dir.clone().unwrap_or_else(default_dir);
    let disk = Disk::new(&dir, settings.max_size.0);
    let dir = dir.display();
    if let Err(error) = disk.take_ownership() {
        if error.kind() == ErrorKind::WouldBlock {
            return Err(format!("store.dir: another nuget-gateway is using {dir}; give each its own --data-dir"));
        }
        health.fail("write", format!("{dir}: {error}"));
    }
    Ok(disk)
}

fn default_dir() -> PathBuf {
    dirs::cache_dir().unwrap_or_else(std::env::temp_dir).join(env!("CARGO_PKG_NAME"))
}

fn spool_in(disk: &Disk) -> io::Result<Spool> {
    let (file, path) = disk.create_partial()?.into_parts();
    Ok(Spool { writer: Writer::new(file), path: Some(path) })
}

fn verify(entry: Entry, is_package: bool) -> io::Result<()> {
    let mut sha512 = Sha512::new();
    entry.scan(|block| sha512.update(block))?;
    if is_package && BASE64_STANDARD.encode(sha512.finalize()) != entry.meta.digest {
        return Err(damaged("it fails its SHA-512"));
    }
    Ok(())
}
