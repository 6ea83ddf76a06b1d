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

/// Joins the first few names with commas, and counts the rest, as in `A, B and 3 more`.
pub fn first_few(names: impl IntoIterator<Item = impl ToString>, most: usize) -> String {
    let mut names = names.into_iter();
    let named = Vec::from_iter(names.by_ref().take(most).map(|name| name.to_string())).join(", ");
    match names.count() {
        0 => named,
        more => format!("{named} and {more} more"),
    }
}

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
