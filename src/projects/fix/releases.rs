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
    },
};

#[derive(Clone)]
pub struct Release {
    /// The id and the version as the package spells them.
    pub name: String,
    pub version: Version,
    pub is_listed: bool,
    pub manifest: Arc<Manifest>,
    pub advisories: Box<[RegisteredAdvisory]>,
}

#[derive(Default)]
pub struct Registration {
    pub releases: HashMap<Version, Release>,
    /// The pages that are documents of their own, and have not been read.
    pub unread_pages: Vec<PageBounds>,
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

    /// Finds a page that may hold a version. Feeds order prerelease labels differently, so only numbers rule one out.
    pub fn page_for(&self, version: &Version) -> Option<&PageBounds> {
        let may_hold = |page: &&PageBounds| (page.lower.numbers()..=page.upper.numbers()).contains(&version.numbers());
        self.unread_pages.iter().filter(may_hold).max_by_key(|page| (&page.lower..=&page.upper).contains(&version))
    }

    /// Roughly the bytes that it takes.
    pub fn weight(&self) -> usize {
        let groups = self.releases.values().flat_map(|release| &release.manifest.groups);
        self.releases.len() * 300 + groups.map(|group| 80 + group.dependencies.len() * 112).sum::<usize>()
    }

    fn add(&mut self, page: RawPage) {
        let Some(leaves) = page.items else {
            let bounds = page.lower.parse().ok().zip(page.upper.parse().ok());
            return self.unread_pages.extend(bounds.map(|(lower, upper)| PageBounds { lower, upper }));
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
