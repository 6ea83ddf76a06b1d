//! A package's bytes as they come from upstream, and the check that they must pass at the end.

use std::{sync::Arc, time::Duration};

use base64::{Engine, prelude::BASE64_STANDARD};
use bytes::Bytes;
use futures_util::{FutureExt, future::BoxFuture};
use sha2::{Digest, Sha512};
use tokio::task::JoinHandle;

use super::{Documents, Feed, document::describe, inflater::Inflater};
use crate::{
    cache::{Deadline, Incoming, ReadSeek, Received},
    error::{Error, Result},
    nuget::{
        Hive, PackageId, Resource, Service, Version, View,
        archive::Archive,
        documents::{self, catalog, nuspec::Manifest},
    },
    runtime::buffers,
    store::Meta,
    upstream::{Answer, Coding, Reply, Request},
};

/// Chunks that are already waiting are handled together, up to about this size.
const BATCH: usize = 256 * 1024;
/// A zip ends with a 22-byte record and a comment of up to 65,535 bytes.
const ZIP_ENDING: usize = 22 + 65_535;
const NOT_A_ZIP: &str = "it is not a whole zip file";

/// How long a finished download waits for the hash in the catalog.
const CATALOG_WAIT: Duration = Duration::from_secs(2);

/// What upstream says that the package's bytes are.
struct Published {
    /// In base 64.
    sha512: String,
    size: Option<u64>,
}

pub(super) struct Transfer {
    feed: Arc<Feed>,
    request: Request,
    reply: Reply,
    inflater: Option<Inflater>,
    /// Chunks that have come and have not been handed on.
    waiting: Vec<Bytes>,
    sha512: Sha512,
    received: u64,
    is_ended: bool,
    starts_like_zip: bool,
    /// The last bytes; kept only if upstream's head had no hash.
    ending: Vec<u8>,
    /// Runs beside the download, if upstream's head had no hash.
    catalog_lookup: Option<JoinHandle<Option<Published>>>,
}

/// What the package's own content says about it.
enum Finding {
    Sound,
    NotAZip,
    Impostor(PackageId),
    /// NuGet's client would accept it, but it may have been damaged on its way.
    Doubtful(&'static str),
}

impl Transfer {
    pub fn begin(feed: &Arc<Feed>, request: Request, mut reply: Reply) -> Result<Self> {
        if reply.head.coding != Coding::Identity {
            reply.head.length = None;
        }
        let lookup = || feed.context.background.spawn(feed.clone().hash_in_catalog(request.resource.clone()));
        let transfer = Self {
            feed: feed.clone(),
            catalog_lookup: reply.head.sha512.is_none().then(lookup),
            inflater: Inflater::of(reply.head.coding),
            request,
            reply,
            waiting: Vec::new(),
            sha512: Sha512::new(),
            received: 0,
            is_ended: false,
            starts_like_zip: false,
            ending: Vec::new(),
        };
        transfer.check_size(transfer.reply.head.length.unwrap_or(0))?;
        Ok(transfer)
    }

    pub async fn again(feed: &Arc<Feed>, request: &Request) -> Result<Self> {
        match feed.upstream.stream(request).await? {
            Answer::Content(reply) => Self::begin(feed, request.clone(), reply),
            _ => Err(Error::listed_but_absent(&request.resource)),
        }
    }

    async fn receive_chunk(&mut self) -> Result<()> {
        match self.reply.chunk().await.map_err(|fault| fault.into_error(&self.request.resource))? {
            Some(chunk) => self.waiting.push(chunk),
            None => self.is_ended = true,
        }
        Ok(())
    }

    /// Empty only at the end.
    async fn receive(&mut self) -> Result<Vec<u8>> {
        loop {
            let length: usize = self.waiting.iter().map(Bytes::len).sum();
            let is_enough = length >= BATCH || length > 0 && !self.reply.has_chunk_ready();
            if self.is_ended || is_enough {
                return Ok(std::mem::take(&mut self.waiting).concat());
            }
            self.receive_chunk().await?;
        }
    }

    /// For a body of a known length, which so has no content coding.
    async fn receive_all_within(&mut self, wait: Duration) -> Result<Option<Bytes>> {
        let receive_all = async {
            while !self.is_ended {
                self.receive_chunk().await?;
            }
            Ok::<_, Error>(())
        };
        let Some(ending) = Deadline::after(wait).wait_for(receive_all).await else { return Ok(None) };
        ending?;
        let content = buffers::joined(&std::mem::take(&mut self.waiting));
        self.account_for(&content)?;
        Ok(Some(content))
    }

    /// As `receive`, with any content coding undone.
    async fn receive_plain(&mut self) -> Result<Vec<u8>> {
        while let Some(mut inflater) = self.inflater.take() {
            let coded = if inflater.needs_input() { self.receive().await? } else { Vec::new() };
            if coded.is_empty() && inflater.needs_input() {
                return Ok(coded);
            }
            let (plain, inflater) =
                self.feed.context.background.io(move || (inflater.inflate(&coded, BATCH), inflater)).await?;
            self.inflater = Some(inflater);
            match plain.map_err(|reason| self.refuse(&reason.to_string()))? {
                plain if plain.is_empty() => {}
                plain => return Ok(plain),
            }
        }
        self.receive().await
    }

    async fn next_batch(&mut self) -> Result<Option<Bytes>> {
        let batch = self.receive_plain().await?;
        if batch.is_empty() {
            return Ok(None);
        }
        self.account_for(&batch)?;
        Ok(Some(batch.into()))
    }

    fn account_for(&mut self, batch: &[u8]) -> Result<()> {
        self.starts_like_zip |= self.received == 0 && batch.starts_with(b"P");
        self.received += batch.len() as u64;
        self.check_size(self.received)?;
        if self.reply.head.sha512.is_none() {
            self.ending.extend_from_slice(&batch[batch.len().saturating_sub(ZIP_ENDING)..]);
            self.ending.drain(..self.ending.len().saturating_sub(ZIP_ENDING));
        }
        // Like TLS, this is a network thread's own work, and a batch takes a fraction of a millisecond.
        self.sha512.update(batch);
        Ok(())
    }

    fn digest(&self) -> String {
        BASE64_STANDARD.encode(self.sha512.clone().finalize())
    }

    async fn check(&mut self, received: Received) -> Result<()> {
        let published = match self.catalog_lookup.take() {
            Some(lookup) => {
                let deadline = Deadline::after(CATALOG_WAIT);
                let lookup = self.feed.cache.slowness.wait_for(Service::Catalog, deadline, lookup).await;
                lookup.and_then(Result::ok).flatten()
            }
            None => self.reply.head.sha512.clone().map(|sha512| Published { sha512, size: None }),
        };
        let mut sizes =
            self.reply.head.length.into_iter().chain(published.as_ref().and_then(|published| published.size));
        if sizes.any(|size| size != self.received) {
            return Err(self.refuse("its length is not the published one"));
        }
        if published.as_ref().is_some_and(|published| published.sha512 != self.digest()) {
            return Err(self.refuse("its SHA-512 is not the published one"));
        }
        let is_vouched_for = published.is_some();
        if !is_vouched_for && memchr::memmem::rfind(&self.ending, b"PK\x05\x06").is_none() {
            return Err(self.refuse(NOT_A_ZIP));
        }
        // With a hash, only the manifest is read, and from memory that is quicker than a change of thread.
        let is_quick = is_vouched_for && matches!(received, Received::InMemory(_));
        let resource = self.request.resource.clone();
        let finding = match received.into_reader(self.received) {
            Some(package) if is_quick => inspect(package, &resource, is_vouched_for),
            Some(package) => {
                self.feed.context.background.compute(move || Ok(inspect(package, &resource, is_vouched_for))).await?
            }
            None => Finding::Sound,
        };
        match finding {
            Finding::NotAZip => Err(self.refuse(NOT_A_ZIP)),
            Finding::Impostor(id) => Err(self.refuse(&format!("its manifest names another package, {id}"))),
            Finding::Doubtful(doubt) if !self.comes_the_same_again().await? => {
                Err(self.refuse(&format!("{doubt}, and a second download differs")))
            }
            Finding::Sound | Finding::Doubtful(_) => Ok(()),
        }
    }

    async fn comes_the_same_again(&self) -> Result<bool> {
        let mut second = Self::again(&self.feed, &self.request).await?;
        while second.next_batch().await?.is_some() {}
        Ok(second.digest() == self.digest())
    }

    fn check_size(&self, size: u64) -> Result<()> {
        let limit = self.feed.settings().max_package_size;
        if size > limit.0 {
            return Err(self.refuse(&format!("it is larger than upstream.max_package_size ({limit})")));
        }
        Ok(())
    }

    fn refuse(&self, reason: &str) -> Error {
        let resource = &self.request.resource;
        self.feed.reject(resource, Error::Upstream(format!("upstream's {resource} was refused: {reason}")))
    }
}

impl Incoming for Transfer {
    fn announced_length(&self) -> Option<u64> {
        self.reply.head.length
    }

    fn announced_sha512(&self) -> Option<String> {
        self.reply.head.sha512.clone()
    }

    fn all_within(&mut self, wait: Duration) -> BoxFuture<'_, Result<Option<Bytes>>> {
        self.receive_all_within(wait).boxed()
    }

    fn next(&mut self) -> BoxFuture<'_, Result<Option<Bytes>>> {
        self.next_batch().boxed()
    }

    /// Holding back all of a small bad package, or of a web page, lets it end in a clear error and not a cut transfer.
    fn may_release(&self) -> bool {
        let is_complete = self.is_ended || self.reply.head.length == Some(self.received);
        !is_complete && (self.starts_like_zip || self.reply.head.sha512.is_some())
    }

    fn verify(&mut self, received: Received) -> BoxFuture<'_, Result<Meta>> {
        async move { self.check(received).await.map(|()| describe(&self.reply.head, self.received, self.digest())) }
            .boxed()
    }
}

/// A published hash vouches for the bytes, but not that they are the package that was asked for.
fn inspect(package: impl ReadSeek, resource: &Resource, is_vouched_for: bool) -> Finding {
    let Ok(mut archive) = Archive::open(package) else {
        return if is_vouched_for { Finding::Sound } else { Finding::NotAZip };
    };
    let named = archive.nuspec().and_then(|nuspec| Manifest::read(&nuspec).ok()).unwrap_or_default();
    if let Resource::Package(id, version) = resource {
        // Feeds differ on the lower case of a few letters, so any spelling will do.
        let is_other = |named: &PackageId| named.as_str().to_lowercase() != id.as_str().to_lowercase();
        if let Some(other) = named.field("id").parse().ok().filter(is_other) {
            return Finding::Impostor(other);
        }
        // Older clients accept this, and some feeds renumber packages.
        if named.field("version").parse::<Version>().is_ok_and(|named| named != *version) {
            return Finding::Doubtful("its manifest names another version");
        }
    }
    if !is_vouched_for && archive.read_every_member().is_err() {
        return Finding::Doubtful("a file in it cannot be read");
    }
    Finding::Sound
}

impl Feed {
    async fn hash_in_catalog(self: Arc<Self>, package: Resource) -> Option<Published> {
        let Resource::Package(id, version) = package else { return None };
        let prefixes = self.endpoints().await.ok().filter(|endpoints| endpoints.has_registrations())?.prefixes();
        prefixes.catalog_index.as_ref()?;
        let (_, release) = self.newest_release(Hive::SemVer2, &id, &version).await.ok()??;
        let leaf = prefixes.catalog_leaf(&release.catalog_url?)?;
        let leaf: catalog::Leaf = self.get(&leaf).await.ok()?.read(|leaf| documents::object(leaf)).await.ok()?;
        Some(Published { sha512: leaf.sha512()?.to_owned(), size: leaf.package_size })
    }
}
