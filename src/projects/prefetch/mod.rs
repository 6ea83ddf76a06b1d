//! Prefetching.

pub mod downloads;
