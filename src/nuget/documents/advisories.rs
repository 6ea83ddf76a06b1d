//! The `VulnerabilityInfo` index and its pages.

use std::collections::HashMap;

use serde::{Deserialize, Deserializer, de::IgnoredAny};
use serde_json::value::RawValue;

use super::{Malformed, Slot, View};
use crate::nuget::{PackageId, Version, VersionRange};

/// NuGet's documentation allows 16.
const MAX_PAGES: usize = 64;

#[derive(Deserialize)]
pub struct PageLink<'a> {
    #[serde(borrow, rename = "@id")]
    pub url: Slot<'a>,
}

pub struct PageLinks(pub Vec<String>);

impl View for PageLinks {
    fn read(document: &[u8]) -> Result<Self, Malformed> {
        let pages: Vec<PageLink> = super::parse(document)?;
        if pages.len() > MAX_PAGES {
            return Err(Malformed::new(format!("it lists over {MAX_PAGES} pages")));
        }
        let links: Option<_> = pages.iter().map(|page| Some(super::text(page.url)?.into_owned())).collect();
        links.map(Self).ok_or_else(|| Malformed::new("a page has no `@id`"))
    }

    fn weight(&self) -> usize {
        self.0.len() * 256
    }
}

#[derive(Deserialize)]
pub struct Advisory {
    pub url: String,
    #[serde(default, deserialize_with = "severity")]
    pub severity: u8,
    pub versions: String,
    #[serde(skip)]
    range: Option<VersionRange>,
}

/// An advisory in one version's entry of a registration.
#[derive(Clone, Deserialize)]
pub struct RegisteredAdvisory {
    #[serde(rename = "advisoryUrl")]
    pub url: String,
    #[serde(default, deserialize_with = "severity")]
    pub severity: u8,
}

impl RegisteredAdvisory {
    /// Reads an entry's `vulnerabilities`. An item that cannot be read spoils only itself.
    pub fn all_in(list: Slot) -> Box<[Self]> {
        let items: Vec<&RawValue> = list.and_then(|list| serde_json::from_str(list.get()).ok()).unwrap_or_default();
        items.into_iter().filter_map(|item| serde_json::from_str(item.get()).ok()).collect()
    }
}

/// A number, or one written as text. Any other severity counts as low: the advisory itself must not be lost.
fn severity<'de, D: Deserializer<'de>>(field: D) -> Result<u8, D::Error> {
    Ok(<&RawValue>::deserialize(field)?.get().trim_matches('"').parse().unwrap_or(0))
}

pub struct Advisories(HashMap<PackageId, Vec<Advisory>>);

impl Advisories {
    /// An advisory whose range cannot be read counts for every version: doubt must not look clean.
    pub fn affecting(&self, id: &PackageId, version: &Version) -> impl Iterator<Item = &Advisory> {
        let known = self.0.get(id).into_iter().flatten();
        known.filter(|advisory| advisory.range.as_ref().is_none_or(|range| range.contains(version)))
    }
}

impl View for Advisories {
    fn read(document: &[u8]) -> Result<Self, Malformed> {
        let mut by_id: HashMap<PackageId, Vec<Advisory>> = HashMap::new();
        // NuGet's documentation writes an empty page as an empty array.
        if super::parse::<[IgnoredAny; 0]>(document).is_ok() {
            return Ok(Self(by_id));
        }
        for (id, mut advisories) in super::parse::<HashMap<String, Vec<Advisory>>>(document)? {
            advisories.iter_mut().for_each(|advisory| advisory.range = advisory.versions.parse().ok());
            if let Ok(id) = id.parse() {
                by_id.entry(id).or_default().append(&mut advisories);
            }
        }
        Ok(Self(by_id))
    }

    fn weight(&self) -> usize {
        self.0.values().map(|advisories| 128 + advisories.capacity() * 320).sum()
    }
}
