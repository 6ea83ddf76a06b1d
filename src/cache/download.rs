//! A package's first download: one fetch writes a file, and every caller reads that file at its own pace.
//!
//! The last byte is held back until the check has passed, so nobody ever gets the whole of a bad body.
//! If no file can be written, each caller goes on with a fetch of its own, under the same rule.

use std::{fs::File, sync::Arc, time::Duration};

use bytes::Bytes;
use futures_util::{Stream, future::BoxFuture, stream};
use tokio::sync::watch;
use xxhash_rust::xxh3::Xxh3Default;

use super::{Cache, Fill, Outcome, Response, body::Body};
use crate::{
    error::{Error, Result},
    store::{Meta, Spool, read_at, read_to_keep},
};

const READ_SIZE: u64 = 256 * 1024;

/// A body on its way from upstream, with the check that it must pass at the end.
pub trait Incoming: Send {
    fn announced_length(&self) -> Option<u64>;
    fn announced_sha512(&self) -> Option<String>;
    /// `None` at the end; never empty.
    fn next(&mut self) -> BoxFuture<'_, Result<Option<Bytes>>>;
    /// Whether callers may have what came so far, bar its last byte.
    fn may_release(&self) -> bool;
    /// Describes the body if it passes. `file`, if there is one, holds all that came.
    fn verify(&mut self, file: Option<Arc<File>>) -> BoxFuture<'_, Result<Meta>>;
}

/// Asks upstream for the same body again.
type Refetch = Arc<dyn Fn() -> BoxFuture<'static, Result<Box<dyn Incoming>>> + Send + Sync>;

#[derive(Clone)]
enum Progress {
    /// Callers may have this many bytes.
    Released(u64),
    Verified {
        meta: Arc<Meta>,
        in_memory: Option<Bytes>,
    },
    Failed(Error),
    Unspooled,
}

#[derive(Clone)]
pub struct Download {
    pub outcome: Outcome,
    pub fresh_for: Duration,
    /// The SHA-512 that upstream announced.
    announced: Option<String>,
    length: Option<u64>,
    file: Option<Arc<File>>,
    progress: watch::Receiver<Progress>,
    pub(super) cache: Arc<Cache>,
    refetch: Refetch,
}

impl Fill {
    /// Upstream has a new package. Callers can read it while it arrives.
    pub async fn download(&self, incoming: Box<dyn Incoming>, refetch: Refetch) -> Result<Response> {
        let spool = self.cache.store.spool().await;
        let (progress, receiver) = watch::channel(Progress::Released(0));
        let download = Response::Streaming(Arc::new(Download {
            outcome: self.outcome_of_new_body(),
            fresh_for: self.cache.settings.package_ttl,
            announced: incoming.announced_sha512(),
            length: incoming.announced_length(),
            file: spool.as_ref().map(Spool::file),
            progress: receiver,
            cache: self.cache.clone(),
            refetch,
        }));
        // A caller with a cached copy to fall back on is better served by waiting for the check.
        if let Some(flight) = &self.flight
            && self.cached.is_none()
        {
            flight.announce(Ok(download.clone()));
        }
        let ending = self.spool(incoming, spool, &progress).await.map_err(|error| self.cache.blame(error));
        // Whoever hears of a failure and tries again must start a new fetch.
        if let Some(flight) = &self.flight {
            flight.close();
        }
        progress.send_replace(ending.clone().unwrap_or_else(Progress::Failed));
        ending.map(|_| download)
    }

    async fn spool(
        &self,
        mut incoming: Box<dyn Incoming>,
        spool: Option<Spool>,
        progress: &watch::Sender<Progress>,
    ) -> Result<Progress> {
        let Some(mut spool) = spool else { return Ok(Progress::Unspooled) };
        let store = &self.cache.store;
        let mut length = 0;
        while let Some(bytes) = incoming.next().await? {
            length += bytes.len() as u64;
            let Some(longer) = store.append(spool, bytes).await else { return Ok(Progress::Unspooled) };
            spool = longer;
            if incoming.may_release() {
                progress.send_replace(Progress::Released(length - 1));
            }
        }
        let file = spool.file();
        let meta = self.dated(incoming.verify(Some(file.clone())).await?);
        let is_stored = store.commit(&self.resource, spool, meta.clone(), self.stamp).await;
        let mut content = None;
        if length <= self.cache.memory_limit(&self.resource) {
            content = self.cache.context.background.io(move || read_to_keep(&file, length)).await?.ok();
        }
        let verified = Progress::Verified { meta: Arc::new(meta.clone()), in_memory: content.clone() };
        if is_stored || content.is_some() {
            self.remember(
                Some(Body::new(meta, content, self.stamp.validated_at)),
                self.stamp,
                self.outcome_of_new_body(),
            );
        } else {
            self.cache.memory.remove(&self.resource);
        }
        Ok(verified)
    }
}

impl Download {
    /// Waits until there is something to send, so that an early failure can still be a proper error.
    /// Returns the length, if it is known by then.
    pub async fn start(&self, needs_length: bool) -> Result<Option<u64>> {
        let must_finish = needs_length && self.length.is_none();
        match self.progress_past(if must_finish { u64::MAX } else { 0 }).await {
            Progress::Failed(error) => Err(error),
            Progress::Verified { meta, .. } => Ok(Some(meta.length)),
            Progress::Unspooled if must_finish => Err(Error::Internal(
                "a package of unknown length cannot be sent over HTTP/1.0 without disk space".into(),
            )),
            Progress::Released(_) | Progress::Unspooled => Ok(self.length),
        }
    }

    /// Waits for the check.
    pub async fn finished(&self) -> Result<Arc<Meta>> {
        Ok(self.finished_file().await?.1)
    }

    pub(super) async fn finished_file(&self) -> Result<(Arc<File>, Arc<Meta>)> {
        match (self.progress_past(u64::MAX).await, &self.file) {
            (Progress::Failed(error), _) => Err(error),
            (Progress::Verified { meta, .. }, Some(file)) => Ok((file.clone(), meta)),
            _ => Err(Error::internal("a package cannot be opened without disk space")),
        }
    }

    /// The SHA-512, once it is known.
    pub fn digest(&self) -> Option<String> {
        match &*self.progress.borrow() {
            Progress::Verified { meta, .. } => Some(meta.digest.clone()),
            _ => self.announced.clone(),
        }
    }

    async fn progress_past(&self, offset: u64) -> Progress {
        let mut progress = self.progress.clone();
        let reached = progress
            .wait_for(|progress| !matches!(progress, Progress::Released(released) if *released <= offset))
            .await;
        reached.map_or(Progress::Failed(Error::interrupted()), |progress| progress.clone())
    }

    pub fn stream(self: Arc<Self>) -> impl Stream<Item = Result<Bytes>> {
        let reader = Box::new(DownloadReader { download: self, offset: 0, sent: Box::default(), relay: None });
        stream::try_unfold(reader, |mut reader| async { Ok(reader.next().await?.map(|bytes| (bytes, reader))) })
    }
}

struct DownloadReader {
    download: Arc<Download>,
    offset: u64,
    sent: Box<Xxh3Default>,
    relay: Option<Relay>,
}

impl DownloadReader {
    async fn next(&mut self) -> Result<Option<Bytes>> {
        if let Some(relay) = &mut self.relay {
            return relay.next().await;
        }
        let download = &self.download;
        let offset = self.offset;
        let (end, file) = match (download.progress_past(offset).await, download.file.clone()) {
            (Progress::Failed(error), _) => return Err(error),
            (Progress::Verified { meta, .. }, _) if offset == meta.length => return Ok(None),
            (Progress::Verified { meta, in_memory: Some(content) }, _) => {
                self.offset = meta.length;
                return Ok(Some(content.slice(offset as usize..)));
            }
            (Progress::Verified { meta, in_memory: None }, Some(file)) => (meta.length, file),
            (Progress::Released(end), Some(file)) => (end, file),
            _ => return self.relay.insert(Relay::resume(download, offset, self.sent.digest()).await?).next().await,
        };
        let read = download.cache.context.background.io(move || read_at(&file, offset, READ_SIZE.min(end - offset)));
        let bytes = read.await?.map_err(|error| Error::Internal(format!("reading a download: {error}")))?;
        self.offset += bytes.len() as u64;
        self.sent.update(&bytes);
        Ok(Some(bytes))
    }
}

/// One caller's own fetch, always a batch behind upstream.
struct Relay {
    incoming: Box<dyn Incoming>,
    withheld: Bytes,
}

impl Relay {
    /// Skips what the caller has already, which must be the start of this very body.
    async fn resume(download: &Download, offset: u64, sent: u64) -> Result<Self> {
        let changed = || Error::Upstream("upstream's package changed during its download".to_owned());
        let mut incoming = (download.refetch)().await?;
        let mut skipped = Box::new(Xxh3Default::new());
        let mut before = 0;
        loop {
            let mut bytes = incoming.next().await?.ok_or_else(changed)?;
            let known = bytes.split_to(bytes.len().min((offset - before) as usize));
            skipped.update(&known);
            before += known.len() as u64;
            if !bytes.is_empty() {
                let is_same = skipped.digest() == sent
                    && download.length.is_none_or(|length| incoming.announced_length() == Some(length));
                return if is_same { Ok(Self { incoming, withheld: bytes }) } else { Err(changed()) };
            }
        }
    }

    async fn next(&mut self) -> Result<Option<Bytes>> {
        if self.withheld.is_empty() {
            return Ok(None);
        }
        let following = match self.incoming.next().await? {
            Some(bytes) => bytes,
            None => self.incoming.verify(None).await.map(|_| Bytes::new())?,
        };
        Ok(Some(std::mem::replace(&mut self.withheld, following)))
    }
}
