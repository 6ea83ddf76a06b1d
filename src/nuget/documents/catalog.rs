//! The catalog: an index of pages, pages of events, and a leaf for each event.

use serde::Deserialize;
use serde_json::value::RawValue;

use super::{Malformed, View, lenient};
use crate::{
    nuget::{CatalogName, PackageId, Timestamp, Version},
    sorting::Order,
};

/// The index or a page. Items are read one by one, so that a bad one spoils only itself.
#[derive(Deserialize)]
pub struct Items<'a> {
    #[serde(rename = "@id", default, deserialize_with = "lenient")]
    url: String,
    #[serde(borrow)]
    items: Vec<&'a RawValue>,
}

#[derive(Deserialize)]
struct Item {
    #[serde(rename = "@id")]
    url: String,
    #[serde(rename = "@type", default)]
    types: serde_json::Value,
    #[serde(rename = "commitTimeStamp")]
    committed: String,
    #[serde(rename = "nuget:id")]
    id: Option<String>,
    #[serde(rename = "nuget:version")]
    version: Option<String>,
}

#[derive(Debug, Clone)]
pub struct PageEntry {
    pub name: CatalogName,
    /// The time of the page's newest commit, by the index's account.
    pub newest: Timestamp,
}

/// The index's pages, oldest first.
pub struct Pages(pub Vec<PageEntry>);

impl Pages {
    /// The time of the newest commit.
    pub fn head(&self) -> Timestamp {
        self.0.last().map(|page| page.newest).unwrap_or_default()
    }
}

impl View for Pages {
    fn read(document: &[u8]) -> Result<Self, Malformed> {
        let index: Items = super::object(document)?;
        let folder = index.url.trim_end_matches(|c| c != '/');
        let entry = |raw: &RawValue| {
            let item: Item = serde_json::from_str(raw.get()).ok()?;
            let path = match item.url.strip_prefix(folder) {
                Some(path) if !folder.is_empty() => path,
                _ => item.url.rsplit('/').next()?,
            };
            let name = path.strip_suffix(".json")?.parse().ok()?;
            Some(PageEntry { name, newest: item.committed.parse().ok()? })
        };
        // Passing over a page would lose its events unnoticed, so here one bad item does spoil the whole.
        let pages: Option<Vec<_>> = index.items.iter().copied().map(entry).collect();
        let mut pages = pages.ok_or_else(|| Malformed::new("a page has no usable name or timestamp"))?;
        pages.order_by_key(|page| page.newest);
        Ok(Self(pages))
    }

    fn weight(&self) -> usize {
        self.0.len() * 64
    }
}

#[derive(Debug, Clone)]
pub struct Event {
    pub is_delete: bool,
    pub id: PackageId,
    pub id_as_written: String,
    pub version: Version,
    pub committed: Timestamp,
    pub url: String,
}

/// A page's events, oldest first.
pub struct Events {
    pub events: Vec<Event>,
    /// How many items could not be read.
    pub malformed: usize,
    /// The time of the newest commit, malformed items included.
    pub newest: Option<Timestamp>,
}

impl View for Events {
    fn read(document: &[u8]) -> Result<Self, Malformed> {
        #[derive(Deserialize)]
        struct Head {
            #[serde(rename = "commitTimeStamp", default, deserialize_with = "lenient")]
            committed: String,
        }
        let items = super::object::<Items>(document)?.items;
        let mut events: Vec<_> = items.iter().filter_map(|raw| event(raw)).collect();
        events.order_by(|a, b| (a.committed, &a.id, &a.version).cmp(&(b.committed, &b.id, &b.version)));
        let stated = super::object::<Head>(document)?.committed.parse().ok();
        let newest = events.last().map(|event| event.committed).max(stated);
        Ok(Self { malformed: items.len() - events.len(), events, newest })
    }

    fn weight(&self) -> usize {
        self.events.len() * 400
    }
}

fn event(raw: &RawValue) -> Option<Event> {
    let item: Item = serde_json::from_str(raw.get()).ok()?;
    let types = item.types.as_array().map_or(std::slice::from_ref(&item.types), Vec::as_slice);
    let is_delete = types.iter().find_map(|name| match name.as_str()?.trim_start_matches("nuget:") {
        "PackageDelete" => Some(true),
        "PackageDetails" => Some(false),
        _ => None,
    })?;
    let id_as_written = item.id?;
    Some(Event {
        is_delete,
        id: id_as_written.parse().ok()?,
        id_as_written,
        version: item.version?.parse().ok()?,
        committed: item.committed.parse().ok()?,
        url: item.url,
    })
}

/// A leaf about a whole package, and not about one version, has no `version`.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Leaf {
    #[serde(rename = "id")]
    _id: String,
    #[serde(default, deserialize_with = "lenient")]
    package_hash: Option<String>,
    #[serde(default, deserialize_with = "lenient")]
    package_hash_algorithm: String,
    #[serde(default, deserialize_with = "lenient")]
    pub package_size: Option<u64>,
    #[serde(default, deserialize_with = "lenient")]
    pub created: String,
}

impl Leaf {
    /// In base 64.
    pub fn sha512(&self) -> Option<&str> {
        if self.package_hash_algorithm.eq_ignore_ascii_case("SHA512") { self.package_hash.as_deref() } else { None }
    }
}

pub struct FeedCursor(pub Timestamp);

impl View for FeedCursor {
    fn read(document: &[u8]) -> Result<Self, Malformed> {
        #[derive(Deserialize)]
        struct Document {
            value: String,
        }
        super::object::<Document>(document)?.value.parse().map(Self).map_err(Malformed::new)
    }

    fn weight(&self) -> usize {
        0
    }
}
