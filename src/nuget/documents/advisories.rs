//! The `VulnerabilityInfo` index and its pages.

use std::collections::HashMap;

use serde::{Deserialize, de::IgnoredAny};

use super::{Malformed, Slot, View};
use crate::nuget::{PackageId, Version, VersionRange};

#[derive(Deserialize)]
pub struct PageLink<'a> {
    #[serde(borrow, rename = "@id")]
    pub url: Slot<'a>,
}

pub struct PageLinks(pub Vec<String>);

impl View for PageLinks {
    fn read(document: &[u8]) -> Result<Self, Malformed> {
        let pages: Vec<PageLink> = super::parse(document)?;
        // NuGet's own bounds. An index with no pages would make every audit look clean.
        if !(1..=16).contains(&pages.len()) {
            return Err(Malformed::new("it must list 1 to 16 pages"));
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
    pub severity: u8,
    pub versions: String,
    #[serde(skip)]
    range: Option<VersionRange>,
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
