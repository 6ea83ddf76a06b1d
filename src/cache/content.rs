//! Reads a package that is cached, from memory or from disk.

use std::{ops::Range, sync::Arc};

use bytes::Bytes;
use futures_util::{Stream, stream};

use super::{Cache, Found};
use crate::{
    error::{Error, Result},
    nuget::Resource,
    store,
};

pub enum PackageBytes {
    Memory(Bytes),
    Disk(Box<OnDisk>),
}

pub struct OnDisk {
    cache: Arc<Cache>,
    resource: Resource,
    entry: store::Entry,
}

/// Taken from the SHA-512 alone, so it is the same on every replica, and known before a download ends.
pub fn package_etag(digest: &str) -> String {
    format!("\"{:016x}\"", xxhash_rust::xxh3::xxh3_64(digest.as_bytes()))
}

impl Found {
    /// `None` if its file has been evicted or replaced since. It is then forgotten, and a new lookup will do.
    pub async fn open_package(&self) -> Result<Option<PackageBytes>> {
        let (body, resource) = (self.body()?, self.resource());
        if let Some(content) = self.in_memory() {
            return Ok(Some(PackageBytes::Memory(content.clone())));
        }
        let entry = self.cache.store.open_entry(resource).await.filter(|entry| entry.meta.digest == body.meta.digest);
        if entry.is_none() {
            self.cache.memory.remove(resource);
        }
        Ok(entry.map(|entry| {
            PackageBytes::Disk(Box::new(OnDisk { cache: self.cache.clone(), resource: resource.clone(), entry }))
        }))
    }
}

impl OnDisk {
    /// Each block is checked before it is sent. Damage ends the stream, and the next request is a miss.
    pub fn stream(self, range: Range<u64>) -> impl Stream<Item = Result<Bytes>> {
        stream::try_unfold((Arc::new(self), range), |(package, range)| async move {
            if range.is_empty() {
                return Ok(None);
            }
            let mut bytes = package.clone().read_from(range.start).await?;
            bytes.truncate((range.end - range.start) as usize);
            let rest = range.start + bytes.len() as u64..range.end;
            Ok(Some((bytes, (package, rest))))
        })
    }

    async fn read_from(self: Arc<Self>, offset: u64) -> Result<Bytes> {
        let package = self.clone();
        match self.cache.background.io(move || package.entry.read_from(offset)).await? {
            Ok(bytes) => Ok(bytes),
            Err(cause) => {
                self.cache.store.discard(&self.resource, cause).await;
                self.cache.memory.remove(&self.resource);
                Err(Error::Internal(format!("the stored {} could not be read", self.resource)))
            }
        }
    }
}
