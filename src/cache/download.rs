//! A package's first download: one fetch writes a file, and every caller reads that file at its own pace.
//!
//! The last byte is held back until the check has passed, so nobody ever gets the whole of a bad body.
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

use super::{Cache, Outcome};
use crate::{
    error::{Error, Result},
    store::{BodyReader, Meta},
};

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
pub(super) type Refetch = Arc<dyn Fn() -> BoxFuture<'static, Result<Box<dyn Incoming>>> + Send + Sync>;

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
    pub(super) announced: Option<String>,
    pub(super) length: Option<u64>,
    pub(super) file: Option<Arc<File>>,
    pub(super) progress: watch::Receiver<Progress>,
    pub(super) cache: Arc<Cache>,
    pub(super) refetch: Refetch,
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

    /// Waits for the check, and says whether the package had a place to go.
    pub async fn is_stored_in_the_end(&self) -> Result<bool> {
        match self.progress_past(u64::MAX).await {
            Progress::Failed(error) => Err(error),
            ending => Ok(matches!(ending, Progress::Verified { .. })),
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
