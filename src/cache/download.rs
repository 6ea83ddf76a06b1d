//! A package's first download: one fetch writes a file, and every caller reads that file at its own pace.
//!
//! The last byte is held back until the check has passed, so nobody ever gets the whole of a bad body.
//! If no file can be written, each caller goes on with a fetch of its own, under the same rule.

use std::{fs::File, sync::Arc};

use bytes::Bytes;
use futures_util::{Stream, stream};
use tokio::sync::watch;
use url::Url;
use xxhash_rust::xxh3::Xxh3Default;

use super::{
    Cache, Fetched, Outcome,
    body::Body,
    refresh::{Refresh, describe},
    single_flight::Flight,
    transfer::Transfer,
};
use crate::{
    error::{Error, Result},
    store::{Spool, read_at, read_to_keep},
    upstream::{Answer, Request},
};

const READ_SIZE: u64 = 256 * 1024;

#[derive(Clone)]
enum Progress {
    /// Callers may have this many bytes.
    Released(u64),
    /// With its length and its SHA-512.
    Verified(u64, String),
    Failed(Error),
    Unspooled,
}

pub struct Download {
    pub outcome: Outcome,
    /// The SHA-512 that upstream announced.
    announced: Option<String>,
    length: Option<u64>,
    file: Option<Arc<File>>,
    progress: watch::Receiver<Progress>,
    cache: Arc<Cache>,
    request: Request,
}

impl Refresh {
    pub(super) async fn download(&self, url: Url, flight: &Flight<Fetched>) -> Result<Fetched> {
        let request = self.request(url);
        let whole = |found| Ok(Fetched::Whole(found));
        let reply = match (self.cache.upstream.stream(&request).await?, &self.cached) {
            // Some CDN nodes ignore conditions, but the hash still says that nothing changed.
            (Answer::Content(reply), Some(cached)) if reply.head.sha512.as_ref() == Some(&cached.meta.digest) => {
                return whole(self.renew(cached.clone(), self.stamp, Outcome::Replaced).await);
            }
            (Answer::Content(reply), _) => reply,
            (Answer::NotModified, Some(cached)) => {
                return whole(self.renew(cached.clone(), self.stamp, Outcome::Revalidated).await);
            }
            (Answer::NotModified | Answer::Absent, _) => return whole(self.absent().await),
        };
        let transfer = Transfer::begin(&self.cache, &self.resource, reply)?;
        let spool = self.cache.store.spool().await;
        let (progress, receiver) = watch::channel(Progress::Released(0));
        let download = Fetched::Arriving(Arc::new(Download {
            outcome: self.outcome_of_new_body(),
            announced: transfer.head().sha512.clone(),
            length: transfer.head().length,
            file: spool.as_ref().map(Spool::file),
            progress: receiver,
            cache: self.cache.clone(),
            request: Request { etag: None, last_modified: None, ..request },
        }));
        // A caller with a cached copy to fall back on is better served by waiting for the verdict.
        if self.cached.is_none() {
            flight.announce(Ok(download.clone()));
        }
        let ending = self.spool(transfer, spool, &progress).await;
        // Whoever hears of a failure and tries again must start a new fetch.
        flight.close();
        progress.send_replace(ending.clone().unwrap_or_else(Progress::Failed));
        ending.map(|_| download)
    }

    async fn spool(
        &self,
        mut transfer: Transfer,
        spool: Option<Spool>,
        progress: &watch::Sender<Progress>,
    ) -> Result<Progress> {
        let (store, Some(mut spool)) = (&self.cache.store, spool) else { return Ok(Progress::Unspooled) };
        while let Some(bytes) = transfer.next().await? {
            let Some(longer) = store.append(spool, bytes).await else { return Ok(Progress::Unspooled) };
            spool = longer;
            if transfer.may_release() {
                progress.send_replace(Progress::Released(transfer.received - 1));
            }
        }
        let (file, length) = (spool.file(), transfer.received);
        let digest = transfer.verify(Some(file.clone())).await?;
        let meta = describe(transfer.head(), length, digest.clone());
        let is_stored = store.commit(&self.resource, spool, meta.clone(), self.stamp).await;
        let content = match length <= self.cache.memory_limit(&self.resource) {
            true => self.cache.background.io(move || read_to_keep(&file, length)).await?.ok(),
            false => None,
        };
        if is_stored || content.is_some() {
            self.remember(Some(Body::new(meta, content, self.stamp.checked)), self.stamp, self.outcome_of_new_body());
        } else {
            self.cache.memory.remove(&self.resource);
        }
        Ok(Progress::Verified(length, digest))
    }
}

impl Download {
    /// Waits until there is something to send, so that an early failure can still be a proper error.
    /// Returns the length, if it is known by then.
    pub async fn start(&self, needs_length: bool) -> Result<Option<u64>> {
        let must_finish = needs_length && self.length.is_none();
        match self.progress_past(if must_finish { u64::MAX } else { 0 }).await {
            Progress::Failed(error) => Err(error),
            Progress::Verified(length, _) => Ok(Some(length)),
            Progress::Unspooled if must_finish => Err(Error::Internal(
                "a package of unknown length cannot be sent over HTTP/1.0 without disk space".into(),
            )),
            Progress::Released(_) | Progress::Unspooled => Ok(self.length),
        }
    }

    /// The SHA-512, once it is known.
    pub fn digest(&self) -> Option<String> {
        match &*self.progress.borrow() {
            Progress::Verified(_, digest) => Some(digest.clone()),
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
        let reader = Box::new(Reader { download: self, offset: 0, sent: Xxh3Default::new(), relay: None });
        stream::try_unfold(reader, |mut reader| async { Ok(reader.next().await?.map(|bytes| (bytes, reader))) })
    }
}

struct Reader {
    download: Arc<Download>,
    offset: u64,
    sent: Xxh3Default,
    relay: Option<Relay>,
}

impl Reader {
    async fn next(&mut self) -> Result<Option<Bytes>> {
        if let Some(relay) = &mut self.relay {
            return relay.next().await;
        }
        let (download, offset) = (&self.download, self.offset);
        let (end, file) = match (download.progress_past(offset).await, download.file.clone()) {
            (Progress::Failed(error), _) => return Err(error),
            (Progress::Verified(length, _), _) if offset == length => return Ok(None),
            (Progress::Released(end) | Progress::Verified(end, _), Some(file)) => (end, file),
            _ => return self.relay.insert(Relay::resume(download, offset, self.sent.digest()).await?).next().await,
        };
        let read = download.cache.background.io(move || read_at(&file, offset, READ_SIZE.min(end - offset)));
        let bytes = read.await?.map_err(|error| Error::Internal(format!("reading a download: {error}")))?;
        self.offset += bytes.len() as u64;
        self.sent.update(&bytes);
        Ok(Some(bytes))
    }
}

/// One caller's own fetch, always a batch behind upstream.
struct Relay {
    transfer: Transfer,
    withheld: Bytes,
}

impl Relay {
    /// Skips what the caller has already, which must be the start of this very body.
    async fn resume(download: &Download, offset: u64, sent: u64) -> Result<Self> {
        let Download { cache, request, .. } = download;
        let changed = || Error::Upstream(format!("upstream's {} changed during its download", request.resource));
        let Answer::Content(reply) = cache.upstream.stream(request).await? else { return Err(changed()) };
        let mut transfer = Transfer::begin(cache, &request.resource, reply)?;
        let mut skipped = Xxh3Default::new();
        loop {
            let before = transfer.received;
            let mut bytes = transfer.next().await?.ok_or_else(changed)?;
            skipped.update(&bytes.split_to(bytes.len().min((offset - before) as usize)));
            if !bytes.is_empty() {
                let is_same = skipped.digest() == sent
                    && download.length.is_none_or(|length| transfer.head().length == Some(length));
                return if is_same { Ok(Self { transfer, withheld: bytes }) } else { Err(changed()) };
            }
        }
    }

    async fn next(&mut self) -> Result<Option<Bytes>> {
        if self.withheld.is_empty() {
            return Ok(None);
        }
        let following = match self.transfer.next().await? {
            Some(bytes) => bytes,
            None => self.transfer.verify(None).await.map(|_| Bytes::new())?,
        };
        Ok(Some(std::mem::replace(&mut self.withheld, following)))
    }
}
