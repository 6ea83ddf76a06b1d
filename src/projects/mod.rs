//! Questions about whole projects. How documents are fetched is the source's business.

pub mod audit;
pub mod fix;
pub mod formats;
pub mod graph;
pub mod msbuild;
pub mod prefetch;
pub mod provider;
pub mod repository;
mod resolver;

/// Defines types for positions, so that a position in one list cannot index another.
macro_rules! keys {
    ($($name:ident),*) => {$(
        #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub struct $name(u32);

        impl From<usize> for $name {
            fn from(position: usize) -> Self {
                Self(position as u32)
            }
        }

        impl From<$name> for usize {
            fn from(key: $name) -> Self {
                key.0 as usize
            }
        }
    )*};
}

use keys;
