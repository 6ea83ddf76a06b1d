//! Takes in a package from upstream, and tells those who read its `Download` how far it has come.
//!
//! A small package that arrives at once is checked in memory and written in one go, which takes far fewer steps.

use std::{sync::Arc, time::Duration};

use tokio::sync::watch;

use super::{
    Fill, Response,
    body::Body,
    download::{Download, Incoming, Progress, Received, Refetch},
};
use crate::{
    error::Result,
    store::{Spool, read_to_keep},
};

/// Most real packages are smaller. Each download in flight may hold this much.
const AT_ONCE_SIZE: u64 = 512 * 1024;
/// After this, callers are better served by getting what has come.
const AT_ONCE_WAIT: Duration = Duration::from_millis(200);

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
