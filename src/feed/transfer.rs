//! A package's bytes as they come from upstream, and the check that they must pass at the end.

use std::{
    fs::File,
    io::{self, Read},
    sync::Arc,
};

use base64::{Engine, prelude::BASE64_STANDARD};
use bytes::Bytes;
use ring::digest::{Context, SHA512};
use tokio::task::JoinHandle;

use futures_util::{FutureExt, future::BoxFuture};

use super::{Documents, Feed, fetch::describe};
use crate::{
    cache::Incoming,
    error::{Error, Result},
    nuget::{
        Hive, Resource,
        documents::{self, catalog},
    },
    store::Meta,
    upstream::{Answer, Head, Reply, Request},
};

/// Chunks that are already waiting are handled together, up to about this size.
const BATCH: usize = 256 * 1024;
/// A zip ends with a 22-byte record and a comment of up to 65,535 bytes.
const ZIP_ENDING: usize = 22 + 65_535;
/// Bounds the work of checking a zip that inflates enormously. What lies beyond is not checked.
const MAX_INFLATED: u64 = 4 * 1024 * 1024 * 1024;

/// A SHA-512 in base 64, and perhaps a size.
type Published = (String, Option<u64>);

pub(super) struct Transfer {
    feed: Arc<Feed>,
    request: Request,
    reply: Reply,
    sha512: Context,
    is_ended: bool,
    starts_like_zip: bool,
    /// The last bytes; kept only if upstream's head had no hash.
    ending: Vec<u8>,
    /// Runs beside the download, if upstream's head had no hash.
    catalog_lookup: Option<JoinHandle<Option<Published>>>,
    received: u64,
}

impl Transfer {
    pub fn begin(feed: &Arc<Feed>, request: Request, reply: Reply) -> Result<Box<dyn Incoming>> {
        let lookup = || feed.background.spawn(hash_in_catalog(feed.clone(), request.resource.clone()));
        let transfer = Self {
            feed: feed.clone(),
            catalog_lookup: reply.head.sha512.is_none().then(lookup),
            request,
            reply,
            sha512: Context::new(&SHA512),
            is_ended: false,
            starts_like_zip: false,
            ending: Vec::new(),
            received: 0,
        };
        if transfer.head().gzip {
            return Err(transfer.refuse("it came gzipped, although the gateway asked for it as it is"));
        }
        transfer.check_size(transfer.head().length.unwrap_or(0))?;
        Ok(Box::new(transfer))
    }

    pub async fn again(feed: Arc<Feed>, request: Request) -> Result<Box<dyn Incoming>> {
        match feed.upstream.stream(&request).await? {
            Answer::Content(reply) => Self::begin(&feed, request, reply),
            _ => Err(Error::listed_but_absent(&request.resource)),
        }
    }

    fn head(&self) -> &Head {
        &self.reply.head
    }

    async fn next_batch(&mut self) -> Result<Option<Bytes>> {
        let mut batch = Vec::new();
        while !self.is_ended && (batch.is_empty() || (batch.len() < BATCH && self.reply.has_chunk_ready())) {
            match self.reply.chunk().await.map_err(|fault| fault.into_error(&self.request.resource))? {
                Some(chunk) => batch.extend_from_slice(&chunk),
                None => self.is_ended = true,
            }
        }
        if batch.is_empty() {
            return Ok(None);
        }
        self.starts_like_zip |= self.received == 0 && batch.starts_with(b"P");
        self.received += batch.len() as u64;
        self.check_size(self.received)?;
        if self.head().sha512.is_none() {
            self.ending.extend_from_slice(&batch);
            self.ending.drain(..self.ending.len().saturating_sub(ZIP_ENDING));
        }
        let mut sha512 = self.sha512.clone();
        let hash = move || {
            sha512.update(&batch);
            (sha512, batch)
        };
        (self.sha512, batch) = self.feed.background.io(hash).await?;
        Ok(Some(batch.into()))
    }

    /// Returns the package's SHA-512 if it passes. `file`, if there is one, holds all that was received.
    async fn check(&mut self, file: Option<Arc<File>>) -> Result<String> {
        let digest = BASE64_STANDARD.encode(self.sha512.clone().finish());
        let published = match self.catalog_lookup.take() {
            Some(lookup) => lookup.await.ok().flatten(),
            None => self.head().sha512.clone().map(|hash| (hash, None)),
        };
        let mut sizes = self.head().length.into_iter().chain(published.as_ref().and_then(|(_, size)| *size));
        if sizes.any(|size| size != self.received) {
            return Err(self.refuse("its length is not the published one"));
        }
        let is_whole_zip = match (published, file) {
            (Some((hash, _)), _) if hash == digest => return Ok(digest),
            (Some(_), _) => return Err(self.refuse("its SHA-512 is not the published one")),
            (None, _) if !self.starts_like_zip || !ends_like_zip(&self.ending) => false,
            (None, Some(file)) => self.feed.background.compute(move || Ok(read_every_member(&file).is_ok())).await?,
            (None, None) => true,
        };
        if is_whole_zip { Ok(digest) } else { Err(self.refuse("it is not a whole zip file")) }
    }

    fn check_size(&self, size: u64) -> Result<()> {
        let limit = self.feed.upstream.settings().max_package_size;
        if size > limit.0 {
            Err(self.refuse(&format!("it is larger than upstream.max_package_size ({limit})")))
        } else {
            Ok(())
        }
    }

    fn refuse(&self, reason: &str) -> Error {
        self.feed.reject(
            &self.request.resource,
            Error::Upstream(format!("upstream's {} was refused: {reason}", self.request.resource)),
        )
    }
}

impl Incoming for Transfer {
    fn announced(&self) -> (Option<u64>, Option<String>) {
        (self.head().length, self.head().sha512.clone())
    }

    fn next(&mut self) -> BoxFuture<'_, Result<Option<Bytes>>> {
        self.next_batch().boxed()
    }

    /// Holding back all of a small bad package, or of a web page, lets it end in a clear error and not a cut transfer.
    fn may_release(&self) -> bool {
        let is_complete = self.is_ended || self.head().length == Some(self.received);
        !is_complete && (self.starts_like_zip || self.head().sha512.is_some())
    }

    fn verify(&mut self, file: Option<Arc<File>>) -> BoxFuture<'_, Result<Meta>> {
        async move { self.check(file).await.map(|digest| describe(self.head(), self.received, digest)) }.boxed()
    }
}

async fn hash_in_catalog(feed: Arc<Feed>, package: Resource) -> Option<Published> {
    let Resource::Package(id, version) = package else { return None };
    let prefixes = feed.endpoints().await.ok()?.prefixes();
    prefixes.catalog_index.as_ref()?;
    let registration = Resource::Registration(Hive::SemVer2, id);
    let mut release = feed.release(&feed.get(&registration).await.ok()?, &version).await.ok()?;
    if release.is_none() {
        // The version may be newer than the index that is cached.
        release = feed.release(&feed.revalidate(&registration).await.ok()?, &version).await.ok()?;
    }
    let leaf =
        prefixes.resource_of(&release?.1.catalog_url?).filter(|leaf| matches!(leaf, Resource::CatalogLeaf(..)))?;
    let leaf: catalog::Leaf = feed.get(&leaf).await.ok()?.read(|leaf| documents::object(leaf)).await.ok()?;
    Some((leaf.sha512()?.to_owned(), leaf.package_size))
}

/// Looks for an end-of-directory record whose comment runs exactly to the end.
fn ends_like_zip(ending: &[u8]) -> bool {
    memchr::memmem::rfind_iter(ending, b"PK\x05\x06").any(|at| match ending.get(at + 20..) {
        Some([low, high, comment @ ..]) => usize::from(u16::from_le_bytes([*low, *high])) == comment.len(),
        _ => false,
    })
}

/// Reading a member to its end checks its CRC.
fn read_every_member(file: &File) -> io::Result<()> {
    let (mut archive, mut budget) = (zip::ZipArchive::new(io::BufReader::new(file))?, MAX_INFLATED);
    for position in 0..archive.len() {
        budget -= io::copy(&mut archive.by_index(position)?.take(budget), &mut io::sink())?;
    }
    Ok(())
}
