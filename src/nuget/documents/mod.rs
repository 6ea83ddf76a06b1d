//! The parts of upstream's documents that the gateway reads. Unknown fields are skipped, never dropped:
//! replies are made from upstream's bytes, not from these types.

pub mod advisories;
pub mod catalog;
pub mod nuspec;
pub mod registration;
mod repair;
pub mod search;
pub mod service_index;
pub mod signatures;
pub mod versions;

use std::borrow::Cow;

use serde::{Deserialize, Deserializer, de::DeserializeOwned};
use serde_json::value::RawValue;

pub use repair::repair;

use super::{FileKind, Malformed, Resource, View};

/// A value still in its place in the document, so that it can be replaced there.
pub type Slot<'a> = Option<&'a RawValue>;

/// The slot's value, if it is a string.
pub fn text(slot: Slot<'_>) -> Option<Cow<'_, str>> {
    let raw = slot?.get();
    match raw.strip_prefix('"')?.strip_suffix('"')? {
        plain if !plain.contains('\\') => Some(plain.into()),
        _ => serde_json::from_str::<String>(raw).ok().map(Cow::Owned),
    }
}

/// Some real documents start with a byte-order mark.
pub const BOM: &[u8] = b"\xEF\xBB\xBF";

pub fn without_bom(document: &[u8]) -> &[u8] {
    document.strip_prefix(BOM).unwrap_or(document)
}

pub fn json_text(document: &[u8]) -> Result<&str, Malformed> {
    str::from_utf8(without_bom(document)).map_err(Malformed::new)
}

pub fn parse<'a, T: Deserialize<'a>>(document: &'a [u8]) -> Result<T, Malformed> {
    serde_json::from_str(json_text(document)?).map_err(Malformed::new)
}

/// As `parse`, for a struct, which serde alone would also read from an array.
pub fn object<'a, T: Deserialize<'a>>(document: &'a [u8]) -> Result<T, Malformed> {
    if !without_bom(document).trim_ascii_start().starts_with(b"{") {
        return Err(Malformed::new("it is not a JSON object"));
    }
    parse(document)
}

/// For an optional field: a value of the wrong type counts as absent, instead of spoiling the document.
pub fn lenient<'de, D: Deserializer<'de>, T: DeserializeOwned + Default>(field: D) -> Result<T, D::Error> {
    let raw = <&RawValue>::deserialize(field)?;
    Ok(serde_json::from_str(raw.get()).unwrap_or_default())
}

/// Refuses what is not this resource's kind of document, such as a firewall's page with status 200.
pub fn check(resource: &Resource, document: &[u8]) -> Result<(), Malformed> {
    match resource {
        Resource::ServiceIndex => service_index::Endpoints::parse(document).map(drop),
        Resource::Registration(..) => object::<registration::Index>(document).map(drop),
        Resource::RegistrationPage(..) => match object::<registration::Page>(document)?.items {
            Some(_) => Ok(()),
            None => Err(Malformed::new("it has no `items`")),
        },
        Resource::RegistrationLeaf(..) => object::<registration::StandaloneLeaf>(document)?.check(),
        Resource::Versions(_) => object::<versions::VersionList>(document).map(drop),
        Resource::Search(_) => object::<search::Results>(document).map(drop),
        Resource::Autocomplete(_) => object::<search::Completions>(document).map(drop),
        Resource::AdvisoryIndex => advisories::PageLinks::read(document).map(drop),
        Resource::AdvisoryPage(_) => advisories::Advisories::read(document).map(drop),
        Resource::Signatures(_) => object::<signatures::Index>(document).map(drop),
        Resource::CatalogIndex => object::<catalog::Items>(document).map(drop),
        // Outside `data/`, a name does not tell a page from a leaf.
        Resource::CatalogPage(_) => object::<catalog::Items>(document)
            .map(drop)
            .or_else(|reason| object::<catalog::Leaf>(document).map(drop).or(Err(reason))),
        Resource::CatalogLeaf(..) => object::<catalog::Leaf>(document).map(drop),
        Resource::FeedCursor => catalog::FeedCursor::read(document).map(drop),
        Resource::File(FileKind::Nuspec, ..) => nuspec::Manifest::read(document).map(drop),
        _ => Ok(()),
    }
}

pub fn is_web_page(document: &[u8]) -> bool {
    let start = without_bom(document).trim_ascii_start();
    [&b"<!doctype html"[..], b"<html"]
        .iter()
        .any(|tag| start.get(..tag.len()).is_some_and(|start| start.eq_ignore_ascii_case(tag)))
}
