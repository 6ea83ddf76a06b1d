//! Upstream's bytes, with the variants made from them: replies ready to send, and a parsed view.

use std::{
    any::Any,
    sync::{
        Arc, OnceLock,
        atomic::{AtomicBool, AtomicI64, Ordering},
    },
    time::Duration,
};

use bytes::Bytes;
use parking_lot::RwLock;
use tokio::sync::{Mutex, OnceCell};
use xxhash_rust::xxh3::xxh3_64;

use super::encoding::{Encoding, digest};
use crate::{
    nuget::{Timestamp, links::Site},
    runtime::buffers,
    store::Meta,
};

/// More public URLs than this take turns, so a flood of Host values costs time but no memory.
const MAX_BASES: usize = 4;
/// How often a hit in memory is reported to the store's eviction order.
const TOUCH_INTERVAL: Duration = Duration::from_secs(600);
/// The bytes that these structures take, beside what they hold.
const BODY_OVERHEAD: usize = 680;
const VARIANT_OVERHEAD: usize = 384;

pub(super) struct Body {
    pub meta: Meta,
    /// `None` for a package that is only on disk.
    pub source: Option<Bytes>,
    /// Set once a different body has taken this one's place.
    pub superseded: Arc<AtomicBool>,
    variants: RwLock<Vec<Arc<Variant>>>,
    /// Boxed, like the next, since most bodies never have one and small entries are many.
    pub view: OnceLock<Box<OnceCell<ParsedView>>>,
    pub filtered: RwLock<Option<Box<Filtered>>>,
    touched: AtomicI64,
}

pub(super) struct ParsedView {
    pub value: Arc<dyn Any + Send + Sync>,
    pub weight: usize,
}

/// What the body is served as under some rules.
#[derive(Clone)]
pub(super) struct Filtered {
    /// Names the rules.
    pub generation: u64,
    pub until: Timestamp,
    /// `None` if the body is served as it is.
    pub edited: Option<Arc<Body>>,
    pub warning: Option<Arc<str>>,
}

/// The replies for one public URL, by encoding. Each is made when it is first asked for.
pub struct Variant {
    base: Box<str>,
    file_query: Box<str>,
    tag: u64,
    pub(super) replies: [OnceLock<Bytes>; 2],
    /// Held while a reply is made, so that it is made once.
    pub(super) rendering: Mutex<()>,
}

impl Variant {
    fn new(meta: &Meta, Site { base, file_query }: Site) -> Self {
        // Another release may rewrite or compress differently.
        let release = env!("CARGO_PKG_VERSION");
        let tag = xxh3_64(format!("{release} {} {base}{file_query} {:?}", meta.digest, meta.prefixes).as_bytes());
        Self {
            base: base.into(),
            file_query: file_query.into(),
            tag,
            replies: Default::default(),
            rendering: Mutex::default(),
        }
    }

    /// A reply that is `source` itself weighs nothing more.
    fn weight(&self, source: &[u8]) -> usize {
        let replies = self.replies.iter().filter_map(OnceLock::get).filter(|reply| reply.as_ptr() != source.as_ptr());
        VARIANT_OVERHEAD + self.base.len() + replies.map(Bytes::len).sum::<usize>()
    }

    pub fn site(&self) -> Site<'_> {
        Site { base: &self.base, file_query: &self.file_query }
    }

    /// Known without making the reply, so a 304 never waits for one.
    pub fn etag(&self, encoding: Encoding) -> Bytes {
        // Every hit writes one, so it is done without the formatting machinery.
        let digits = (0..16).rev().map(|place| b"0123456789abcdef"[(self.tag >> (4 * place)) as usize & 15]);
        let ending: &[u8] = if encoding == Encoding::Gzip { b"-gzip\"" } else { b"\"" };
        let mut etag = Vec::with_capacity(17 + ending.len());
        etag.push(b'"');
        etag.extend(digits);
        etag.extend_from_slice(ending);
        etag.into()
    }
}

impl Body {
    pub fn new(meta: Meta, source: Option<Bytes>, now: Timestamp) -> Arc<Self> {
        Arc::new(Self {
            meta,
            source,
            superseded: Arc::default(),
            variants: RwLock::default(),
            view: OnceLock::new(),
            filtered: RwLock::default(),
            touched: now.0.into(),
        })
    }

    /// A document that the gateway made from others.
    pub fn made_here(json: Vec<u8>, parent: Meta, now: Timestamp) -> Arc<Self> {
        let meta = Meta {
            etag: None,
            last_modified: None,
            gzip: false,
            length: json.len() as u64,
            digest: digest(&json),
            ..parent
        };
        Self::new(meta, Some(buffers::copy_of(&json)), now)
    }

    /// Another document in its place, which is superseded when it is.
    pub fn edited(&self, json: Vec<u8>, now: Timestamp) -> Arc<Self> {
        let mut edited = Self::made_here(json, self.meta.clone(), now);
        if let Some(edited) = Arc::get_mut(&mut edited) {
            edited.superseded = self.superseded.clone();
        }
        edited
    }

    pub fn is_due_for_touch(&self, now: Timestamp) -> bool {
        let last = self.touched.load(Ordering::Relaxed);
        now > Timestamp(last) + TOUCH_INTERVAL && self.touched.swap(now.0, Ordering::Relaxed) == last
    }

    pub fn weight(&self) -> usize {
        let source = self.source.as_deref().unwrap_or_default();
        let variants: usize = self.variants.read().iter().map(|variant| variant.weight(source)).sum();
        let edited = self.filtered.read().as_ref().and_then(|filtered| filtered.edited.as_deref().map(Self::weight));
        let view = self.view.get().and_then(|cell| cell.get()).map_or(0, |view| view.weight);
        BODY_OVERHEAD + self.meta.url.len() + source.len() + variants + edited.unwrap_or(0) + view
    }

    pub fn variant(&self, site: Site) -> Arc<Variant> {
        let find = |variants: &[Arc<Variant>]| variants.iter().find(|variant| variant.site() == site).cloned();
        if let Some(variant) = find(&self.variants.read()) {
            return variant;
        }
        let mut variants = self.variants.write();
        if let Some(variant) = find(&variants) {
            return variant;
        }
        // Links with an earlier token's key will not be asked for again.
        variants.retain(|variant| *variant.file_query == *site.file_query);
        // The newcomer gives way, so that strange hosts cannot push out the usual ones.
        variants.truncate(MAX_BASES - 1);
        variants.reserve_exact(1);
        variants.push_mut(Arc::new(Variant::new(&self.meta, site))).clone()
    }
}
