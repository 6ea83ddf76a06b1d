//! Memory for bodies.
//!
//! Large ones that stay in the cache get pages of their own, which go back to the system the moment they are evicted. On the heap,
//! the holes that they leave behind make the process half as large again as the cache.

use std::convert::Infallible;

use bytes::Bytes;
use memmap2::MmapOptions;
use parking_lot::Mutex;

const LARGE: usize = 128 * 1024;
const MAX_SPARE: usize = 16;

static SPARE: Mutex<Vec<Vec<u8>>> = Mutex::new(Vec::new());

struct Borrowed(Vec<u8>);

impl AsRef<[u8]> for Borrowed {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl Drop for Borrowed {
    fn drop(&mut self) {
        let mut spare = SPARE.lock();
        if spare.len() < MAX_SPARE {
            spare.push(std::mem::take(&mut self.0));
        }
    }
}

/// For a block that is sent and then dropped. The buffer is reused as it is, so `fill` must write all of it.
pub fn passing<E>(length: usize, fill: impl FnOnce(&mut [u8]) -> Result<(), E>) -> Result<Bytes, E> {
    let mut buffer = Borrowed(SPARE.lock().pop().unwrap_or_default());
    if buffer.0.len() < length {
        buffer.0 = vec![0; length];
    }
    fill(&mut buffer.0[..length])?;
    Ok(Bytes::from_owner(buffer).slice(..length))
}

pub fn filled<E>(length: usize, fill: impl FnOnce(&mut [u8]) -> Result<(), E>) -> Result<Bytes, E> {
    if length >= LARGE
        && let Ok(mut pages) = MmapOptions::new().len(length).populate().map_anon()
    {
        fill(&mut pages)?;
        return Ok(Bytes::from_owner(pages));
    }
    let mut heap = vec![0; length];
    fill(&mut heap)?;
    Ok(heap.into())
}

/// It has no spare capacity, so its length is its true weight.
pub fn copy_of(bytes: &[u8]) -> Bytes {
    joined(&[bytes])
}

/// As `copy_of`, for several parts in a row.
pub fn joined(parts: &[impl AsRef<[u8]>]) -> Bytes {
    let length = parts.iter().map(|part| part.as_ref().len()).sum();
    let Ok(copy) = filled::<Infallible>(length, |buffer| {
        let mut start = 0;
        for part in parts.iter().map(AsRef::as_ref) {
            buffer[start..start + part.len()].copy_from_slice(part);
            start += part.len();
        }
        Ok(())
    });
    copy
}
