//! Durable bytes: the local disk, and behind it a bucket that replicas share.
//!
//! What is damaged is a miss, and what cannot be written is not kept. A tier that cannot be read is told apart from
//! one that lacks the entry, since the caller may have nowhere else to look.

mod backlog;
mod bucket;
mod disk;
mod format;
mod from_bucket;
mod health;
mod keys;
mod lru_index;
mod reader;
mod shared;
mod spool;

use std::{
    collections::HashSet,
    io::{self, ErrorKind},
    sync::Arc,
};

use bytes::Bytes;
use url::Url;

use crate::{
    nuget::{PackageId, Resource},
    runtime::Background,
    settings::{self, Settings},
    telemetry::Metrics,
};
use backlog::Job;
use bucket::Bucket;
pub use bucket::try_bucket;
use disk::Disk;
use format::is_damage;
pub use format::{Dates, Entry, Meta, Stamp, Unserved, read_at, read_to_keep};
use health::Health;
use keys::{Key, Namespace};
pub use reader::BodyReader;
use shared::Shared;
pub use spool::{BucketCopy, Spool};

/// One upstream's view of the tiers.
#[derive(Clone)]
pub struct Store {
    /// Absent when the store is turned off.
    disk: Option<Arc<Disk>>,
    shared: Option<Arc<Shared>>,
    namespace: Namespace,
    all_upstreams: Vec<Url>,
    /// Upstream may not be asked, so a bucket that has just failed is tried again at once.
    is_offline: bool,
    /// The disk's.
    health: Arc<Health>,
    /// That of the system's temporary folder.
    temp_health: Arc<Health>,
    background: Background,
}

pub struct Loaded {
    pub meta: Meta,
    pub stamp: Stamp,
    /// Absent when the body was too large to bring into memory.
    pub content: Option<Bytes>,
}

impl Loaded {
    fn of(entry: Entry, memory_limit: u64) -> io::Result<Self> {
        let mut content = None;
        if entry.meta.length <= memory_limit {
            content = Some(entry.read_all()?);
        } else {
            entry.scan(|_| ())?;
        }
        Ok(Self { meta: entry.meta, stamp: entry.stamp, content })
    }
}

/// A tier failed, so whether it has the entry is not known.
#[derive(Debug, Clone, Copy, thiserror::Error)]
pub enum Unreadable {
    #[error("the disk store cannot be read")]
    Disk,
    #[error("the bucket cannot be read")]
    Bucket,
}

impl Store {
    pub fn open(settings: &Settings, background: &Background, metrics: &Arc<Metrics>) -> Result<Arc<Self>, String> {
        let health = Arc::new(Health::new("disk", metrics.clone()));
        let disk = if settings.store.enabled { Some(Arc::new(open_disk(&settings.store, &health)?)) } else { None };
        let mut shared = None;
        if let Some(url) = &settings.store.url {
            let bucket = Bucket::new(url, &settings.store, background.clone())?;
            shared = Some(Arc::new(Shared::new(bucket, metrics.clone())));
        }
        let temp_health = Arc::new(Health::new("temp", metrics.clone()));
        let all_upstreams: Vec<_> = settings.all_upstreams().map(|upstream| upstream.url.0.clone()).collect();
        let namespace = Namespace::of(&settings.upstream.url.0, &all_upstreams);
        let store = Arc::new(Self {
            disk,
            shared,
            namespace,
            all_upstreams,
            is_offline: settings.upstream.offline,
            health,
            temp_health,
            background: background.clone(),
        });
        drop(store.on_disk(|_, disk| {
            disk.take_stock();
            Some(())
        }));
        store.start_uploading();
        Ok(store)
    }

    pub fn for_upstream(&self, upstream: &settings::Upstream) -> Arc<Self> {
        let namespace = Namespace::of(&upstream.url.0, &self.all_upstreams);
        Arc::new(Self { namespace, is_offline: upstream.offline, ..self.clone() })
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

    /// How many entries the disk has.
    pub fn count(&self) -> u64 {
        self.disk.as_deref().map_or(0, Disk::count)
    }

    fn keys(&self, resource: &Resource) -> Vec<Key> {
        self.namespace.keys(&resource.path())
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
    fn read<T, F>(
        self: &Arc<Self>,
        resource: &Resource,
        read: F,
    ) -> impl Future<Output = Result<Option<T>, Unreadable>> + use<T, F>
    where
        T: Send + 'static,
        F: FnOnce(Entry) -> io::Result<T> + Send + 'static,
    {
        let keys = self.keys(resource);
        let is_service_index = *resource == Resource::ServiceIndex;
        let find_and_read = move |store: &Self, disk: &Disk| {
            for key in &keys {
                let file = disk.open_file(&key.text).inspect(|file| disk.touch(&key.text, file));
                let opened = store.was_read(disk, key, file.and_then(|file| Entry::open(file, &key.text)))?;
                let Some(mut entry) = opened.filter(|entry| key.owns(&entry.meta)) else { continue };
                // It says where all that is new comes from, so it is revalidated at once.
                if is_service_index && key.is_former() {
                    tracing::warn!(
                        "an early release wrote this store; empty it if an upstream's query now names another feed"
                    );
                    entry.stamp = Stamp::default();
                }
                return store.was_read(disk, key, read(entry));
            }
            Ok(None)
        };
        let reading = self.on_disk(move |store, disk| Some(find_and_read(store, disk)));
        async { reading.await.unwrap_or(Ok(None)) }
    }

    fn was_read<T>(&self, disk: &Disk, key: &Key, result: io::Result<T>) -> Result<Option<T>, Unreadable> {
        let error = match result {
            Ok(value) => return Ok(Some(value)),
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => return Ok(None),
            Err(error) => error,
        };
        self.health.report("read", &error);
        // Offline, the file may be one that an operator is still copying in.
        if !is_damage(&error) || self.is_offline {
            return Err(Unreadable::Disk);
        }
        disk.remove(&key.text);
        Ok(None)
    }

    pub fn has_on_disk(&self, resource: &Resource) -> bool {
        let Some(disk) = &self.disk else { return false };
        self.keys(resource).iter().any(|key| disk.is_known_to_have(&key.text))
    }

    /// Whether `load` could find anything. It costs no I/O.
    pub fn may_have(&self, resource: &Resource) -> bool {
        let Some(disk) = &self.disk else { return false };
        self.shared.is_some() || self.keys(resource).iter().any(|key| !disk.is_known_to_lack(&key.text))
    }

    /// Reads an entry from the disk, or else from the bucket.
    ///
    /// The whole body is checked either way, but only one of up to `memory_limit` bytes is returned.
    pub async fn load(self: &Arc<Self>, resource: &Resource, memory_limit: u64) -> Result<Option<Loaded>, Unreadable> {
        let read = move |entry| Loaded::of(entry, memory_limit);
        let on_disk = self.read(resource, read).await;
        if let Ok(Some(_)) = on_disk {
            self.note_read(resource);
            return on_disk;
        }
        if self.copy_from_bucket(resource, |_| true).await? { self.read(resource, read).await } else { on_disk }
    }

    /// For streaming a body that `load` has left on disk.
    pub async fn open_entry(self: &Arc<Self>, resource: &Resource) -> Option<Entry> {
        self.read(resource, Ok).await.ok()?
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
        self.tell_bucket(resource, Job::Delete);
        self.remove_from_disk(resource).await;
    }

    async fn remove_from_disk(self: &Arc<Self>, resource: &Resource) {
        let keys = self.keys(resource);
        self.on_disk(move |_, disk| {
            for key in keys {
                disk.remove(&key.text);
            }
            Some(())
        })
        .await;
    }

    fn written<T>(&self, result: io::Result<T>) -> Option<T> {
        self.health.written(result)
    }

    /// Records a revalidation. Returns whether the body with this digest is the one on disk.
    pub async fn restamp(self: &Arc<Self>, resource: &Resource, digest: &str, stamp: Stamp) -> bool {
        let keys = self.keys(resource);
        let digest = digest.to_owned();
        let restamped = self.on_disk(move |store, disk| {
            let entry = keys.iter().find_map(|key| match disk.open_for_restamp(&key.text) {
                Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::InvalidData) => None,
                opened => store.written(opened).filter(|entry| key.owns(&entry.meta)),
            })?;
            if entry.meta.digest != digest {
                return None;
            }
            store.written(entry.restamp(stamp))
        });
        let is_restamped = restamped.await.is_some();
        // Upstream has just confirmed it, and a lifecycle rule may have expired the bucket's copy.
        if is_restamped && stamp != Stamp::default() {
            self.tell_bucket(resource, Job::UploadIfMissing);
        }
        is_restamped
    }

    /// The ids that the entries on disk are about.
    pub async fn package_ids(self: &Arc<Self>) -> HashSet<PackageId> {
        let starts = self.namespace.keys("");
        let id_of = move |(key, meta): (String, Meta)| {
            let path =
                starts.iter().filter(|start| start.owns(&meta)).find_map(|start| key.strip_prefix(&start.text))?;
            Resource::from_path(path).ok()??.package_id().cloned()
        };
        self.on_disk(|_, disk| Some(disk.descriptions().filter_map(id_of).collect())).await.unwrap_or_default()
    }

    pub async fn read_note(self: &Arc<Self>, name: &str) -> Option<Vec<u8>> {
        let keys = self.namespace.keys(name);
        self.on_disk(move |_, disk| keys.iter().find_map(|key| disk.read_note(&key.text).ok())).await
    }

    pub async fn write_note(self: &Arc<Self>, name: &str, content: Vec<u8>) {
        let key = self.namespace.key(name);
        self.on_disk(move |store, disk| store.written(disk.write_note(&key, &content))).await;
    }
}

/// A folder that cannot be written still opens, for reading.
fn open_disk(settings: &settings::Store, health: &Health) -> Result<Disk, String> {
    let disk = Disk::new(&settings.dir, settings.max_size.0);
    let dir = settings.dir.display();
    if let Err(error) = disk.take_ownership() {
        if error.kind() == ErrorKind::WouldBlock {
            return Err(format!("store.dir: another nuget-gateway is using {dir}; give each its own --data-dir"));
        }
        health.fail("write", format!("{dir}: {error}"));
    }
    Ok(disk)
}
