//! Questions about whole projects. How documents are fetched is the source's business.

pub mod graph;
mod resolver;
