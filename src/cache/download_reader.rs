//! One caller's way through a download that others read too.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::{Stream, stream};
use xxhash_rust::xxh3::Xxh3Default;

use super::download::{Download, Incoming, Progress, Received};
use crate::{
    error::{Error, Result},
    store::read_at,
};

const READ_SIZE: u64 = 256 * 1024;

impl Download {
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
            None => self.incoming.verify(Received::Nowhere).await.map(|_| Bytes::new())?,
        };
        Ok(Some(std::mem::replace(&mut self.withheld, following)))
    }
}
