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
