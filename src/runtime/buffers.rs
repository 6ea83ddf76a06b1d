//! Memory for bodies that stay in the cache.
//!
//! Large ones get pages of their own, which go back to the system the moment they are evicted. On the heap,
//! the holes that they leave behind make the process half as large again as the cache.

use std::convert::Infallible;

use bytes::Bytes;
use memmap2::MmapOptions;

const LARGE: usize = 128 * 1024;

pub fn filled<E>(length: usize, fill: impl FnOnce(&mut [u8]) -> Result<(), E>) -> Result<Bytes, E> {
    if length >= LARGE
        && let Ok(mut pages) = MmapOptions::new().len(length).populate().map_anon()
    {
        return fill(&mut pages).map(|()| Bytes::from_owner(pages));
    }
    let mut heap = vec![0; length];
    fill(&mut heap).map(|()| heap.into())
}

/// It has no spare capacity, so its length is its true weight.
pub fn copy_of(bytes: &[u8]) -> Bytes {
    let Ok(copy) = filled::<Infallible>(bytes.len(), |buffer| {
        buffer.copy_from_slice(bytes);
        Ok(())
    });
    copy
}
