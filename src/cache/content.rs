//! Reads a package that is cached, from memory or from disk.

use std::{ops::Range, sync::Arc};

use bytes::Bytes;
use futures_util::{Stream, stream};

use super::{Cache, CachedResponse, ReadSeek, Received, Response};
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

impl CachedResponse {
    /// `None` if its file has been evicted or replaced since. It is then forgotten, and a new lookup will do.
    pub async fn open_package(&self) -> Result<Option<PackageBytes>> {
        let body = self.body()?;
        let resource = self.resource();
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

impl Response {
    /// Runs `read` on a whole and checked package, off the request threads.
    pub async fn read_package<T: Send + 'static>(&self, read: fn(&mut dyn ReadSeek) -> T) -> Result<T> {
        let (cache, reader) = match self {
            Self::Streaming(download) => {
                let (meta, received) = download.received().await?;
                (&download.cache, received.into_reader(meta.length))
            }
            Self::Complete(cached) => {
                let received = match cached.open_package().await?.ok_or_else(Error::overloaded)? {
                    PackageBytes::Memory(content) => Received::InMemory(content),
                    PackageBytes::Disk(package) => Received::InFile(package.entry.into_file()),
                };
                (&cached.cache, received.into_reader(cached.meta()?.length))
            }
        };
        let mut reader = reader.ok_or_else(Error::interrupted)?;
        cache.context.background.io(move || read(&mut reader)).await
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
        // A fast caller must not keep the thread from the others.
        tokio::task::coop::consume_budget().await;
        if let Some(bytes) = self.entry.try_read_from(offset) {
            return Ok(bytes);
        }
        let package = self.clone();
        match self.cache.context.background.io(move || package.entry.read_from(offset)).await? {
            Ok(bytes) => Ok(bytes),
            Err(cause) => {
                self.cache.store.discard(&self.resource, cause).await;
                self.cache.memory.remove(&self.resource);
                Err(Error::Internal(format!("the stored {} could not be read", self.resource)))
            }
        }
    }
}
