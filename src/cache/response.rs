//! The result of a lookup, and the ways to read it.

use std::{io::Read, sync::Arc, time::Duration};

use bytes::Bytes;

use super::{
    Cache, Download, Outcome,
    body::{Body, ParsedView, Variant},
    encoding::{Encoding, gzip, inflate},
    entry::Entry,
};
use crate::{
    error::{Error, Result},
    nuget::{Malformed, Resource, Timestamp, View, links::Site},
    runtime::buffers,
    store::{Meta, Stamp},
};

/// Turns a plain document into the one for a public URL.
pub type Rewrite = Box<dyn FnOnce(&Resource, &[u8], &Meta, Site) -> Result<Vec<u8>, Malformed> + Send>;

/// Only a package is ever handed out while it is still arriving.
#[derive(Clone)]
pub enum Response {
    Complete(CachedResponse),
    Streaming(Arc<Download>),
}

impl Response {
    pub fn into_complete(self) -> Result<CachedResponse> {
        match self {
            Self::Complete(cached) => Ok(cached),
            Self::Streaming(_) => Err(Error::Internal("a package was asked for as a document".to_owned())),
        }
    }

    /// A package's SHA-512, once it is known.
    pub fn digest(&self) -> Option<String> {
        match self {
            Self::Complete(cached) => Some(cached.meta().ok()?.digest.clone()),
            Self::Streaming(download) => download.digest(),
        }
    }

    /// Shortens the time for which a cache downstream may keep it.
    pub fn fresh_for_at_most(self, limit: Duration) -> Self {
        match self {
            Self::Complete(cached) => {
                Self::Complete(CachedResponse { fresh_for: cached.fresh_for.min(limit), ..cached })
            }
            Self::Streaming(download) => {
                let mut download = Arc::unwrap_or_clone(download);
                download.fresh_for = download.fresh_for.min(limit);
                Self::Streaming(Arc::new(download))
            }
        }
    }

    pub fn outcome(&self) -> Outcome {
        match self {
            Self::Complete(cached) => cached.outcome,
            Self::Streaming(download) => download.outcome,
        }
    }
}

/// An entry as one lookup found it. It may be a remembered 404.
#[derive(Clone)]
pub struct CachedResponse {
    pub(super) cache: Arc<Cache>,
    pub(super) entry: Arc<Entry>,
    pub outcome: Outcome,
    pub fresh_for: Duration,
}

impl CachedResponse {
    pub fn resource(&self) -> &Resource {
        &self.entry.resource
    }

    pub fn is_not_found(&self) -> bool {
        self.entry.body.is_none()
    }

    /// Upstream's bytes, unless it is absent or a package that is only on disk.
    pub fn in_memory(&self) -> Option<&Bytes> {
        self.entry.body.as_ref()?.source.as_ref()
    }

    pub fn warning(&self) -> Option<&str> {
        self.entry.warning.as_deref()
    }

    /// For an answer that is not cached, since it lacks something.
    pub fn with_warning(mut self, warning: String) -> Self {
        if let Some(entry) = Arc::get_mut(&mut self.entry) {
            entry.warning = Some(warning.into());
        }
        self
    }

    /// `cache.ttl`, or the feed's own `ttl`.
    pub fn usual_lifetime(&self) -> Duration {
        self.cache.settings.ttl
    }

    /// For a stale answer, the `ttl` of RFC 9211: the seconds since it expired, as a negative number.
    ///
    /// It is 0 for a copy that the catalog or a caller has ended before its time.
    pub fn stale_ttl(&self) -> Option<i64> {
        self.outcome.is_stale().then(|| self.entry.stale_ttl(&self.cache.expiry, self.cache.context.clock.now()))
    }

    pub fn is_immutable(&self) -> bool {
        self.entry.stamp.immutable
    }

    /// When the request that last confirmed it was begun.
    pub fn validated_at(&self) -> Timestamp {
        self.entry.stamp.validated_at
    }

    /// Ends the entry's lifetime in every local tier, unless another has taken its place.
    pub async fn expire(&self) {
        let expired = Entry::new(self.resource().clone(), Stamp::default(), self.entry.body.clone());
        self.cache.memory.replace(&self.entry, expired);
        if let Ok(meta) = self.meta() {
            self.cache.store.restamp(self.resource(), &meta.digest, Stamp::default()).await;
        }
    }

    /// The error for a 404 that another of upstream's documents contradicts.
    pub fn listed_but_absent(&self) -> Error {
        self.cache.blame(Error::listed_but_absent(self.resource()))
    }

    pub fn meta(&self) -> Result<&Meta> {
        Ok(&self.body()?.meta)
    }

    pub(super) fn body(&self) -> Result<&Arc<Body>> {
        self.entry.body.as_ref().ok_or_else(|| Error::absent(self.resource()))
    }

    /// Whether the plain document starts with these few bytes.
    pub fn starts_with(&self, start: &[u8]) -> bool {
        let source = self.in_memory().map_or(&[][..], |source| source);
        if !self.meta().is_ok_and(|meta| meta.gzip) {
            return source.starts_with(start);
        }
        let mut plain = vec![0; start.len()];
        flate2::bufread::GzDecoder::new(source).read_exact(&mut plain).is_ok() && plain == start
    }

    /// Runs `read` on the plain document, off the request threads unless it is tiny.
    pub async fn read<T, F>(&self, read: F) -> Result<T>
    where
        T: Send + 'static,
        F: FnOnce(&[u8]) -> Result<T, Malformed> + Send + 'static,
    {
        let body = self.body()?.clone();
        let resource = self.resource().clone();
        let limit = self.cache.max_document_size;
        let size = if body.meta.gzip { usize::MAX } else { body.meta.length as usize };
        let work = move || {
            let plain = inflate(body.source.as_deref().unwrap_or_default(), body.meta.gzip, limit);
            plain.and_then(|plain| read(&plain)).map_err(|reason| Error::malformed(&resource, reason))
        };
        self.cache.context.background.compute_on(size, work).await.map_err(|error| self.cache.blame(error))
    }

    /// The document's view, parsed once. Each kind of resource has one kind of view.
    pub async fn view<V: View>(&self) -> Result<Arc<V>> {
        let cell = self.body()?.view.get_or_init(Box::default);
        let is_new = !cell.initialized();
        let parse = || async {
            let view = self.read(V::read).await?;
            Ok::<_, Error>(ParsedView { weight: view.weight(), value: Arc::new(view) })
        };
        let view = cell.get_or_try_init(parse).await?.value.clone();
        if is_new {
            self.cache.memory.weigh_again(self.resource());
        }
        view.downcast().map_err(|_| Error::Internal(format!("the {} has another kind of view", self.resource())))
    }

    /// The replies for callers who reach the gateway at `site`.
    pub fn variant(&self, site: Site) -> Result<Arc<Variant>> {
        Ok(self.body()?.variant(site))
    }

    /// The bytes to send. After the first time, this shares them and does no other work.
    pub async fn reply(
        &self,
        variant: &Arc<Variant>,
        encoding: Encoding,
        rewrite: impl FnOnce() -> Option<Rewrite>,
    ) -> Result<Bytes> {
        let cell = &variant.replies[encoding as usize];
        if let Some(reply) = cell.get() {
            return Ok(reply.clone());
        }
        let render_once = async {
            let _turn = variant.rendering.lock().await;
            if let Some(reply) = cell.get() {
                return Ok(reply.clone());
            }
            let reply = self.render(variant.clone(), encoding, rewrite()).await?;
            Ok::<_, Error>(cell.get_or_init(|| reply).clone())
        };
        let reply = Box::pin(render_once).await?;
        self.cache.memory.weigh_again(self.resource());
        Ok(reply)
    }

    async fn render(&self, variant: Arc<Variant>, encoding: Encoding, rewrite: Option<Rewrite>) -> Result<Bytes> {
        let body = self.body()?.clone();
        let is_in_that_encoding = body.meta.gzip == (encoding == Encoding::Gzip);
        if let Some(source) = &body.source
            && is_in_that_encoding
            && rewrite.is_none()
        {
            return Ok(source.clone());
        }
        let resource = self.resource().clone();
        let render = move |source: &[u8]| {
            let rewritten =
                rewrite.map(|rewrite| rewrite(&resource, source, &body.meta, variant.site())).transpose()?;
            let plain = rewritten.as_deref().unwrap_or(source);
            Ok(match encoding {
                Encoding::Gzip => buffers::copy_of(&gzip(plain)),
                Encoding::Plain => buffers::copy_of(plain),
            })
        };
        self.read(render).await
    }
}
