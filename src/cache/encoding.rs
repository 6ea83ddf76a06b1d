//! Content codings, and the digest by which two bodies are compared.

use std::{
    borrow::Cow,
    cell::RefCell,
    io::{Read, Write},
};

use base64::{Engine, prelude::BASE64_STANDARD};
use flate2::{Compress, Compression, FlushCompress, Status, bufread::MultiGzDecoder, write::GzEncoder};
use xxhash_rust::xxh3::xxh3_128;

use crate::{nuget::Malformed, runtime::yield_if_due, settings::Size};

/// On registrations, higher levels take a third longer and save a few percent.
const GZIP_LEVEL: u32 = 5;
const SMALL_DOCUMENT: usize = 8 * 1024;
const GZIP_SLICE: usize = 64 * 1024;

#[derive(Clone, Copy, PartialEq)]
pub enum Encoding {
    Plain,
    Gzip,
}

pub fn digest(plain: &[u8]) -> String {
    BASE64_STANDARD.encode(xxh3_128(plain).to_be_bytes())
}

pub fn inflate(source: &[u8], is_gzip: bool, limit: Size) -> Result<Cow<'_, [u8]>, Malformed> {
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

thread_local! {
    /// Setting up a compressor of the usual size takes longer than compressing a version list.
    static FOR_SMALL_DOCUMENTS: RefCell<Compress> = RefCell::new(Compress::new_gzip(Compression::new(GZIP_LEVEL), 13));
}

pub fn gzip(plain: &[u8]) -> Vec<u8> {
    if plain.len() <= SMALL_DOCUMENT {
        let mut coded = Vec::with_capacity(plain.len() + 128);
        let status = FOR_SMALL_DOCUMENTS.with_borrow_mut(|compressor| {
            compressor.reset();
            compressor.compress_vec(plain, &mut coded, FlushCompress::Finish)
        });
        if matches!(status, Ok(Status::StreamEnd)) {
            return coded;
        }
    }
    let mut encoder = GzEncoder::new(Vec::with_capacity(plain.len() / 8), Compression::new(GZIP_LEVEL));
    let written = plain.chunks(GZIP_SLICE).try_for_each(|part| encoder.write_all(part).inspect(|()| yield_if_due()));
    // Writing to a vector cannot fail.
    written.and_then(|()| encoder.finish()).unwrap_or_default()
}
