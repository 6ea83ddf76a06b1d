//! Asks a gateway for all that a restore and an audit of some projects will ask for.

mod downloads;
mod fetcher;
mod metadata;
mod walk;

pub use fetcher::{Fetcher, Tally};
pub use walk::fetch_all;
