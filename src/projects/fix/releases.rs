//! What the planner reads in a registration: each version's dependencies and advisories, and whether it is listed.

use std::{collections::HashMap, sync::Arc};

use serde::Deserialize;

use crate::nuget::{
    Malformed, Version,
    documents::{
        self, Slot,
        advisories::RegisteredAdvisory,
        lenient,
        nuspec::{Group, Manifest, PackageDependency},
        registration::PageOutline,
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

#[derive(Deserialize)]
struct RawIndex<'a> {
    #[serde(borrow)]
    items: Vec<RawPage<'a>>,
}

#[derive(Deserialize)]
struct RawPage<'a> {
    lower: String,
    upper: String,
    #[serde(borrow)]
    items: Option<Vec<RawLeaf<'a>>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct RawLeaf<'a> {
    #[serde(borrow)]
    catalog_entry: RawEntry<'a>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct RawEntry<'a> {
    #[serde(borrow)]
    id: Slot<'a>,
    version: String,
    #[serde(default, deserialize_with = "lenient")]
    listed: Option<bool>,
    published: Slot<'a>,
    dependency_groups: Option<Vec<RawGroup<'a>>>,
    vulnerabilities: Slot<'a>,
    #[serde(default, deserialize_with = "lenient")]
    deprecation: RawDeprecation,
}

#[derive(Default, Deserialize)]
struct RawDeprecation {
    reasons: Vec<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct RawGroup<'a> {
    #[serde(borrow)]
    target_framework: Slot<'a>,
    dependencies: Option<Vec<RawDependency<'a>>>,
}

#[derive(Deserialize)]
struct RawDependency<'a> {
    #[serde(borrow)]
    id: Slot<'a>,
    range: Slot<'a>,
}

impl Registration {
    pub fn of_index(document: &[u8]) -> Result<Self, Malformed> {
        let mut registration = Self::default();
        documents::object::<RawIndex>(document)?.items.into_iter().for_each(|page| registration.add(page));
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

    fn add(&mut self, page: RawPage) {
        let Some(leaves) = page.items else {
            match (page.lower.parse(), page.upper.parse()) {
                (Ok(lower), Ok(upper)) => {
                    self.unread_pages.push(PageOutline { lower, upper, url: None, releases: None })
                }
                _ => self.has_unreadable_page = true,
            }
            return;
        };
        let releases = leaves.into_iter().filter_map(|leaf| Release::of(leaf.catalog_entry));
        self.releases.extend(releases.map(|release| (release.version.clone(), release)));
    }
}

impl Release {
    fn of(entry: RawEntry) -> Option<Self> {
        let group = |group: RawGroup| Group {
            framework: text(group.target_framework),
            dependencies: group
                .dependencies
                .iter()
                .flatten()
                .map(|it| PackageDependency::new(&text(it.id), &range(it.range)))
                .collect(),
        };
        let mut manifest = Manifest::default();
        manifest.groups = entry.dependency_groups.into_iter().flatten().map(group).collect();
        Some(Self {
            name: text(entry.id),
            version: entry.version.parse().ok()?,
            // Older feeds mark an unlisted version only by its year.
            is_listed: entry.listed.unwrap_or_else(|| !text(entry.published).starts_with("1900-")),
            has_critical_bugs: entry.deprecation.reasons.iter().any(|it| it.eq_ignore_ascii_case("CriticalBugs")),
            manifest: manifest.into(),
            advisories: RegisteredAdvisory::all_in(entry.vulnerabilities),
        })
    }
}

fn text(slot: Slot) -> String {
    documents::text(slot).unwrap_or_default().into_owned()
}

/// Reads a range. A manifest that repeats an id can give an array of ranges, of which restore takes the first.
fn range(slot: Slot) -> String {
    match slot {
        Some(raw) if raw.get().starts_with('[') => {
            let ranges: Vec<String> = serde_json::from_str(raw.get()).unwrap_or_default();
            ranges.into_iter().next().unwrap_or_default()
        }
        _ => text(slot),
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
