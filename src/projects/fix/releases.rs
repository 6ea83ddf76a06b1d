//! What the planner reads in a registration: each version's dependencies and advisories, and whether it is listed.

use std::{collections::HashMap, sync::Arc};

use crate::nuget::{
    Malformed, Version,
    documents::{
        self,
        advisories::RegisteredAdvisory,
        nuspec::Manifest,
        registration::{CatalogEntry, Index, Page, PageOutline},
    },
};

#[derive(Clone)]
pub struct Release {
    /// The id and the version as the package spells them.
    pub name: String,
    pub version: Version,
    pub is_listed: bool,
    /// Whether it is deprecated for `CriticalBugs`.
    pub has_critical_bugs: bool,
    pub manifest: Arc<Manifest>,
    pub advisories: Box<[RegisteredAdvisory]>,
}

#[derive(Default)]
pub struct Registration {
    pub releases: HashMap<Version, Release>,
    /// The pages that are documents of their own, and have not been read.
    unread_pages: Vec<PageOutline>,
    /// Whether there is a page whose bounds are no versions, so that it cannot be asked for.
    pub has_unreadable_page: bool,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct PageBounds {
    pub lower: Version,
    pub upper: Version,
}

impl Registration {
    pub fn of_index(document: &[u8]) -> Result<Self, Malformed> {
        let mut registration = Self::default();
        documents::object::<Index>(document)?.items.into_iter().for_each(|page| registration.add(page));
        Ok(registration)
    }

    pub fn of_page(document: &[u8]) -> Result<Self, Malformed> {
        let mut registration = Self::default();
        registration.add(documents::object(document)?);
        Ok(registration)
    }

    /// Finds a page that may hold a version.
    pub fn page_for(&self, version: &Version) -> Option<PageBounds> {
        let page =
            self.unread_pages.iter().filter(|page| page.may_hold(version)).max_by_key(|it| it.covers(version))?;
        Some(PageBounds { lower: page.lower.clone(), upper: page.upper.clone() })
    }

    /// Takes in a page that was a document of its own.
    pub fn add_page(&mut self, bounds: &PageBounds, page: Self) {
        self.unread_pages.retain(|unread| unread.lower != bounds.lower || unread.upper != bounds.upper);
        self.releases.extend(page.releases);
    }

    /// Roughly the bytes that it takes.
    pub fn weight(&self) -> usize {
        let groups = self.releases.values().flat_map(|release| &release.manifest.groups);
        self.releases.len() * 300 + groups.map(|group| 80 + group.dependencies.len() * 112).sum::<usize>()
    }

    fn add(&mut self, page: Page) {
        match (&page.items, page.bounds()) {
            (Some(leaves), _) => {
                let releases = leaves.iter().filter_map(|leaf| Release::of(&leaf.catalog_entry));
                self.releases.extend(releases.map(|release| (release.version.clone(), release)));
            }
            (None, Some((lower, upper))) => {
                self.unread_pages.push(PageOutline { lower, upper, url: None, releases: None })
            }
            (None, None) => self.has_unreadable_page = true,
        }
    }
}

impl Release {
    fn of(entry: &CatalogEntry) -> Option<Self> {
        let mut manifest = Manifest::default();
        manifest.groups = entry.groups();
        Some(Self {
            name: documents::text(entry.id).unwrap_or_default().into_owned(),
            version: entry.version.parse().ok()?,
            is_listed: entry.is_listed(),
            has_critical_bugs: entry.has_critical_bugs(),
            manifest: manifest.into(),
            advisories: RegisteredAdvisory::all_in(entry.vulnerabilities),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with_page(lower: &str, upper: &str) -> Registration {
        let index = serde_json::json!({ "items": [{ "lower": lower, "upper": upper }] });
        Registration::of_index(index.to_string().as_bytes()).unwrap()
    }

    #[test]
    fn a_page_with_reversed_bounds_is_asked_for_once() {
        let version = "1.5.0".parse().unwrap();
        let mut registration = with_page("2.0.0", "1.0.0");
        let bounds = registration.page_for(&version).unwrap();
        registration.add_page(&bounds, Registration::default());
        assert!(registration.page_for(&version).is_none());
    }

    #[test]
    fn a_page_whose_bounds_are_no_versions_is_not_forgotten() {
        assert!(with_page("first", "last").has_unreadable_page && !with_page("1.0.0", "2.0.0").has_unreadable_page);
    }
}
