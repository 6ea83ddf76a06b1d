//! NuGet's own vocabulary as types. Nothing here does I/O or knows about HTTP servers.

pub mod archive;
pub mod documents;
mod float;
mod framework;
mod id;
pub mod links;
mod pager;
mod pattern;
mod prefixes;
mod purl;
mod range;
mod resource;
mod routes;
mod search_query;
pub mod search_terms;
mod site;
pub mod text;
mod timestamp;
#[cfg(test)]
mod vectors;
mod version;
mod view;

pub use framework::Framework;
pub use id::PackageId;
pub use pager::Pager;
pub use pattern::{IdPattern, PatternMap};
pub use prefixes::Prefixes;
pub use purl::PackageUrl;
pub use range::VersionRange;
pub use resource::{CatalogName, FileKind, Hive, LinkId, Resource, Service, Shape, SignaturesVersion, SummaryKey};
pub use search_query::SearchQuery;
pub use timestamp::Timestamp;
pub use version::Version;
pub use view::{Malformed, View};

/// Text that is not the kind of value it should be.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{text:?} is not a valid {kind}: {reason}")]
pub struct Invalid {
    kind: &'static str,
    text: String,
    reason: &'static str,
}

impl Invalid {
    pub fn new(kind: &'static str, text: &str, reason: &'static str) -> Self {
        // The text is echoed in replies and logs, so its length is bounded.
        let text = text.chars().take(140).collect();
        Self { kind, text, reason }
    }
}
