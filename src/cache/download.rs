//! A package's first download: one fetch writes a file, and every caller reads that file at its own pace.
//!
//! The last byte is held back until the check has passed, so nobody ever gets the whole of a bad body.
//! A small package that arrives at once is checked in memory and written in one go, which takes far fewer steps.
//! If no file can be written, each caller goes on with a fetch of its own, under the same rule.

use std::{
    fs::File,
    io::{Cursor, Read, Seek},
    sync::Arc,
    time::Duration,
};

use bytes::Bytes;
use futures_util::future::BoxFuture;
use tokio::sync::watch;

use super::{Cache, Fill, Outcome, Response, body::Body};
use crate::{
    error::{Error, Result},
    store::{BodyReader, Meta, Spool, read_to_keep},
};

/// Most real packages are smaller. Each download in flight may hold this much.
const AT_ONCE_SIZE: u64 = 512 * 1024;
/// After this, callers are better served by getting what has come.
const AT_ONCE_WAIT: Duration = Duration::from_millis(200);

pub trait ReadSeek: Read + Seek {}

impl<T: Read + Seek> ReadSeek for T {}

/// All of a body that has come.
pub enum Received {
    InMemory(Bytes),
    InFile(Arc<File>),
    /// It has only been passed on.
    Nowhere,
}

/// A body on its way from upstream, with the check that it must pass at the end.
pub trait Incoming: Send {
    fn announced_length(&self) -> Option<u64>;
    fn announced_sha512(&self) -> Option<String>;
    /// The whole body, if it ends within `wait`. If not, `next` starts from its beginning.
    fn all_within(&mut self, wait: Duration) -> BoxFuture<'_, Result<Option<Bytes>>>;
    /// `None` at the end; never empty.
    fn next(&mut self) -> BoxFuture<'_, Result<Option<Bytes>>>;
    /// Whether callers may have what came so far, bar its last byte.
    fn may_release(&self) -> bool;
    /// Describes the body if it passes.
    fn verify(&mut self, received: Received) -> BoxFuture<'_, Result<Meta>>;
}

/// Asks upstream for the same body again.
type Refetch = Arc<dyn Fn() -> BoxFuture<'static, Result<Box<dyn Incoming>>> + Send + Sync>;

#[derive(Clone)]
pub(super) enum Progress {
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
    pub(super) length: Option<u64>,
    pub(super) file: Option<Arc<File>>,
    progress: watch::Receiver<Progress>,
    pub(super) cache: Arc<Cache>,
    pub(super) refetch: Refetch,
}

impl Fill {
    /// Upstream has a new package. Callers can read it while it arrives.
    pub async fn download(&self, mut incoming: Box<dyn Incoming>, refetch: Refetch) -> Result<Response> {
        let (progress, receiver) = watch::channel(Progress::Released(0));
        let mut download = Download {
            outcome: self.outcome_of_new_body(),
            fresh_for: self.cache.settings.package_ttl,
            announced: incoming.announced_sha512(),
            length: incoming.announced_length(),
            file: None,
            progress: receiver,
            cache: self.cache.clone(),
            refetch,
        };
        let limit = AT_ONCE_SIZE.min(self.cache.memory_limit(&self.resource));
        if download.length.is_some_and(|length| length <= limit)
            && let Some(content) = incoming.all_within(AT_ONCE_WAIT).await?
        {
            let meta = incoming.verify(Received::InMemory(content.clone())).await?;
            let stored = self.store(&self.candidate(meta, content.clone())).await?;
            progress
                .send_replace(Progress::Verified { meta: Arc::new(stored.meta()?.clone()), in_memory: Some(content) });
            return Ok(Response::Streaming(Arc::new(download)));
        }
        let spool = self.cache.store.spool().await;
        download.file = spool.as_ref().map(Spool::file);
        let download = Response::Streaming(Arc::new(download));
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
        let meta = self.dated(incoming.verify(Received::InFile(file.clone())).await?);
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

impl Received {
    /// `length` is the body's: a file goes on with its description.
    pub fn into_reader(self, length: u64) -> Option<Box<dyn ReadSeek + Send>> {
        match self {
            Self::InMemory(content) => Some(Box::new(Cursor::new(content))),
            Self::InFile(file) => Some(Box::new(BodyReader::buffered(file, length))),
            Self::Nowhere => None,
        }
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
        Ok(self.received().await?.0)
    }

    /// Waits for the check, and says where the package is.
    pub(super) async fn received(&self) -> Result<(Arc<Meta>, Received)> {
        match self.progress_past(u64::MAX).await {
            Progress::Failed(error) => Err(error),
            Progress::Verified { meta, in_memory: Some(content) } => Ok((meta, Received::InMemory(content))),
            Progress::Verified { meta, .. } if let Some(file) = &self.file => {
                Ok((meta, Received::InFile(file.clone())))
            }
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

    pub(super) async fn progress_past(&self, offset: u64) -> Progress {
        let mut progress = self.progress.clone();
        let reached = progress
            .wait_for(|progress| !matches!(progress, Progress::Released(released) if *released <= offset))
            .await;
        reached.map_or(Progress::Failed(Error::interrupted()), |progress| progress.clone())
    }
}
