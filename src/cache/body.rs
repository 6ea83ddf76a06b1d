//! Upstream's bytes, with the forms made from them: replies ready to send, and a parsed view.

use std::{
    any::Any,
    borrow::Cow,
    io::{Read, Write},
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicI64, Ordering},
    },
    time::Duration,
};

use base64::{Engine, prelude::BASE64_STANDARD};
use bytes::Bytes;
use flate2::{Compression, bufread::MultiGzDecoder, write::GzEncoder};
use parking_lot::RwLock;
use tokio::sync::OnceCell;
use xxhash_rust::xxh3::{xxh3_64, xxh3_128};

use super::{Cache, Found};
use crate::{
    error::{Error, Result},
    nuget::{Malformed, Timestamp, View, links},
    runtime::{buffers, yield_if_due},
    settings::Size,
    store::Meta,
};

/// More public URLs than this take turns, so a flood of Host values costs time but no memory.
const MAX_BASES: usize = 4;
/// How often a hit in memory is reported to the store's eviction order.
const TOUCH_INTERVAL: Duration = Duration::from_secs(600);
/// On registrations, higher levels take a third longer and save a few percent.
const GZIP_LEVEL: u32 = 5;
const GZIP_SLICE: usize = 64 * 1024;

#[derive(Clone, Copy, PartialEq)]
pub enum Encoding {
    Plain,
    Gzip,
}

pub(super) struct Body {
    pub meta: Meta,
    /// `None` for a package that is only on disk.
    pub source: Option<Bytes>,
    /// Set once a different body has taken this one's place.
    pub superseded: Arc<AtomicBool>,
    forms: RwLock<Vec<Arc<Form>>>,
    view: OnceCell<(Arc<dyn Any + Send + Sync>, usize)>,
    touched: AtomicI64,
}

/// The replies for one public URL, by encoding. Each is made when it is first asked for.
pub struct Form {
    base: Box<str>,
    etags: [Bytes; 2],
    replies: [OnceCell<Bytes>; 2],
}

impl Form {
    /// Known without making the reply, so a 304 never waits for one.
    pub fn etag(&self, encoding: Encoding) -> &Bytes {
        &self.etags[encoding as usize]
    }
}

impl Body {
    pub fn new(meta: Meta, source: Option<Bytes>, now: Timestamp) -> Arc<Self> {
        let (superseded, forms, view) = Default::default();
        Arc::new(Self { meta, source, superseded, forms, view, touched: now.0.into() })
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

    pub fn is_due_for_touch(&self, now: Timestamp) -> bool {
        let last = self.touched.load(Ordering::Relaxed);
        now > Timestamp(last) + TOUCH_INTERVAL && self.touched.swap(now.0, Ordering::Relaxed) == last
    }

    pub fn weight(&self) -> usize {
        let source = self.source.as_deref().unwrap_or_default();
        let own_bytes = |reply: &Bytes| if reply.as_ptr() == source.as_ptr() { 0 } else { reply.len() };
        let form = |form: &Arc<Form>| {
            384 + form.base.len() + form.replies.iter().filter_map(OnceCell::get).map(own_bytes).sum::<usize>()
        };
        let forms: usize = self.forms.read().iter().map(form).sum();
        640 + self.meta.url.len() + source.len() + forms + self.view.get().map_or(0, |(_, weight)| *weight)
    }

    fn form(&self, base: &str) -> Arc<Form> {
        let find = |forms: &[Arc<Form>]| forms.iter().find(|form| &*form.base == base).cloned();
        if let Some(form) = find(&self.forms.read()) {
            return form;
        }
        let mut forms = self.forms.write();
        find(&forms).unwrap_or_else(|| {
            // Another release may rewrite or compress differently.
            let made_from =
                format!("{} {} {base} {:?}", env!("CARGO_PKG_VERSION"), self.meta.digest, self.meta.prefixes);
            let tag = xxh3_64(made_from.as_bytes());
            let etags = [format!("\"{tag:016x}\"").into(), format!("\"{tag:016x}-gzip\"").into()];
            let form = Arc::new(Form { base: base.into(), etags, replies: Default::default() });
            // The newcomer gives way, so that strange hosts cannot push out the usual ones.
            forms.truncate(MAX_BASES - 1);
            forms.push(form.clone());
            form
        })
    }
}

pub(super) fn digest(plain: &[u8]) -> String {
    BASE64_STANDARD.encode(xxh3_128(plain).to_be_bytes())
}

pub(super) fn inflate(source: &[u8], is_gzip: bool, limit: Size) -> Result<Cow<'_, [u8]>, Malformed> {
    if !is_gzip {
        return Ok(source.into());
    }
    // gzip ends with the plain length: only a hint, but it saves growing the buffer.
    let stated = source.last_chunk().map_or(0, |length| u32::from_le_bytes(*length));
    let mut plain = Vec::with_capacity(u64::from(stated).min(limit.0).min(source.len() as u64 * 100) as usize + 1);
    let inflated = MultiGzDecoder::new(source).take(limit.0.saturating_add(1)).read_to_end(&mut plain);
    yield_if_due();
    match inflated.map_err(|error| Malformed::new(format!("its gzip is broken: {error}")))? as u64 {
        length if length > limit.0 => {
            Err(Malformed::new(format!("it inflates past upstream.max_document_size ({limit})")))
        }
        _ => Ok(plain.into()),
    }
}

fn gzip(plain: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::with_capacity(plain.len() / 8), Compression::new(GZIP_LEVEL));
    let written = plain.chunks(GZIP_SLICE).try_for_each(|part| encoder.write_all(part).inspect(|()| yield_if_due()));
    // Writing to a vector cannot fail.
    written.and_then(|()| encoder.finish()).unwrap_or_default()
}

impl Found {
    pub fn form(&self, base: &str) -> Result<Arc<Form>> {
        Ok(self.body()?.form(if links::has_links(self.resource()) { base } else { "" }))
    }
}

impl Cache {
    /// Runs `read` on the plain document, off the request threads.
    pub async fn read<T, F>(&self, found: &Found, read: F) -> Result<T>
    where
        T: Send + 'static,
        F: FnOnce(&[u8]) -> Result<T, Malformed> + Send + 'static,
    {
        let (body, resource) = (found.body()?.clone(), found.resource().clone());
        let limit = self.upstream.settings().max_document_size;
        let work = move || {
            let plain = inflate(body.source.as_deref().unwrap_or_default(), body.meta.gzip, limit);
            plain.and_then(|plain| read(&plain)).map_err(|reason| Error::malformed(&resource, reason))
        };
        self.background.compute(work).await
    }

    /// The document's view, parsed once. Each kind of resource has one kind of view.
    pub async fn view<V: View>(&self, found: &Found) -> Result<Arc<V>> {
        let cell = &found.body()?.view;
        let is_new = !cell.initialized();
        let parse = || async {
            let view = self.read(found, V::read).await?;
            let weight = view.weight();
            Ok::<_, Error>((Arc::new(view) as Arc<dyn Any + Send + Sync>, weight))
        };
        let view = cell.get_or_try_init(parse).await?.0.clone();
        if is_new {
            self.memory.weigh_again(found.resource());
        }
        view.downcast().map_err(|_| Error::Internal(format!("the {} has another kind of view", found.resource())))
    }

    /// The bytes to send. After the first time, this shares them and does no other work.
    pub async fn reply(&self, found: &Found, form: &Form, encoding: Encoding) -> Result<Bytes> {
        let cell = &form.replies[encoding as usize];
        if let Some(reply) = cell.get() {
            return Ok(reply.clone());
        }
        let reply = Box::pin(cell.get_or_try_init(|| self.render(found, form, encoding))).await?.clone();
        self.memory.weigh_again(found.resource());
        Ok(reply)
    }

    async fn render(&self, found: &Found, form: &Form, encoding: Encoding) -> Result<Bytes> {
        let (body, resource, base) = (found.body()?.clone(), found.resource().clone(), form.base.clone());
        let has_links = links::has_links(&resource);
        if let Some(source) = &body.source
            && !has_links
            && body.meta.gzip == (encoding == Encoding::Gzip)
        {
            return Ok(source.clone());
        }
        self.read(found, move |source| {
            let plain = match has_links {
                true => links::rewrite(&resource, source, &body.meta.prefixes, &base, yield_if_due)?,
                false => source.to_vec(),
            };
            Ok(buffers::copy_of(&if encoding == Encoding::Gzip { gzip(&plain) } else { plain }))
        })
        .await
    }
}
