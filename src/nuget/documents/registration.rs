//! Registration indexes, pages and leaves.

use std::{borrow::Cow, sync::Arc};

use serde::Deserialize;
use serde_json::{Value, json, value::RawValue};

use super::{
    Malformed, Slot, View,
    advisories::RegisteredAdvisory,
    lenient,
    nuspec::{Group, Manifest, PackageDependency},
    text,
};
use crate::{
    nuget::{Timestamp, Version},
    sorting::Order,
};

#[derive(Deserialize)]
pub struct Index<'a> {
    #[serde(borrow, rename = "@id")]
    pub url: Slot<'a>,
    #[serde(borrow)]
    pub items: Vec<Page<'a>>,
}

#[derive(Deserialize)]
pub struct Page<'a> {
    #[serde(borrow, rename = "@id")]
    pub url: Slot<'a>,
    #[serde(borrow)]
    pub parent: Slot<'a>,
    lower: String,
    upper: String,
    #[serde(borrow)]
    pub items: Option<Vec<Leaf<'a>>>,
}

impl Page<'_> {
    pub fn bounds(&self) -> Option<(Version, Version)> {
        Some((self.lower.parse().ok()?, self.upper.parse().ok()?))
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Leaf<'a> {
    #[serde(borrow, rename = "@id")]
    pub url: Slot<'a>,
    #[serde(borrow)]
    pub package_content: Slot<'a>,
    #[serde(borrow)]
    pub registration: Slot<'a>,
    #[serde(borrow)]
    pub catalog_entry: CatalogEntry<'a>,
    #[serde(borrow)]
    commit_time_stamp: Slot<'a>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct CatalogEntry<'a> {
    #[serde(borrow, rename = "@id")]
    pub url: Slot<'a>,
    #[serde(borrow)]
    pub id: Slot<'a>,
    #[serde(borrow)]
    pub version: Cow<'a, str>,
    #[serde(borrow)]
    pub package_content: Slot<'a>,
    #[serde(borrow)]
    pub dependency_groups: Option<Vec<DependencyGroup<'a>>>,
    #[serde(default, deserialize_with = "lenient")]
    listed: Option<bool>,
    #[serde(borrow)]
    published: Slot<'a>,
    #[serde(borrow)]
    commit_time_stamp: Slot<'a>,
    #[serde(borrow)]
    deprecation: Slot<'a>,
    #[serde(borrow)]
    license_expression: Slot<'a>,
    #[serde(borrow)]
    license_url: Slot<'a>,
    #[serde(borrow)]
    pub vulnerabilities: Slot<'a>,
}

impl CatalogEntry<'_> {
    /// Whether the version is listed. Older feeds mark an unlisted version only by its year.
    pub fn is_listed(&self) -> bool {
        self.listed.unwrap_or_else(|| !text(self.published).is_some_and(|date| date.starts_with("1900-")))
    }

    /// Whether the version is deprecated for `CriticalBugs`.
    pub fn has_critical_bugs(&self) -> bool {
        let Some(deprecation) = self.deprecation else { return false };
        let deprecation: Value = serde_json::from_str(deprecation.get()).unwrap_or_default();
        let reasons = deprecation["reasons"].as_array().into_iter().flatten();
        reasons.filter_map(Value::as_str).any(|reason| reason.eq_ignore_ascii_case("CriticalBugs"))
    }

    /// The dependency groups, as a manifest has them.
    pub fn groups(&self) -> Vec<Group> {
        let group = |group: &DependencyGroup| Group {
            framework: text(group.target_framework).unwrap_or_default().into_owned(),
            dependencies: group.dependencies.iter().flatten().map(Dependency::as_in_manifest).collect(),
        };
        self.dependency_groups.iter().flatten().map(group).collect()
    }
}

#[derive(Deserialize)]
pub struct DependencyGroup<'a> {
    #[serde(borrow, rename = "targetFramework")]
    target_framework: Slot<'a>,
    #[serde(borrow)]
    pub dependencies: Option<Vec<Dependency<'a>>>,
}

#[derive(Deserialize)]
pub struct Dependency<'a> {
    #[serde(borrow, default)]
    pub id: Cow<'a, str>,
    #[serde(borrow)]
    pub registration: Slot<'a>,
    #[serde(borrow)]
    range: Slot<'a>,
}

impl Dependency<'_> {
    /// Converts it. A manifest that repeats an id can give an array of ranges, of which restore takes the first.
    fn as_in_manifest(&self) -> PackageDependency {
        let first_range = || serde_json::from_str::<Vec<Cow<str>>>(self.range?.get()).ok()?.into_iter().next();
        PackageDependency::new(&self.id, &text(self.range).or_else(first_range).unwrap_or_default())
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct StandaloneLeaf<'a> {
    #[serde(borrow, rename = "@id")]
    pub url: Slot<'a>,
    #[serde(borrow)]
    pub package_content: Slot<'a>,
    #[serde(borrow)]
    pub registration: Slot<'a>,
    /// A link, or the entry itself.
    #[serde(borrow)]
    catalog_entry: Slot<'a>,
}

impl<'a> StandaloneLeaf<'a> {
    pub fn embedded_entry(&self) -> Option<CatalogEntry<'a>> {
        serde_json::from_str(self.catalog_entry?.get()).ok()
    }

    /// At a leaf's address, some feeds serve the index, or the catalog entry alone.
    pub fn check(&self) -> Result<(), Malformed> {
        let is_leaf = text(self.package_content).is_some() && self.catalog_entry.or(self.registration).is_some();
        if is_leaf { Ok(()) } else { Err(Malformed::new("it is not a registration leaf")) }
    }
}

/// An index's pages, lowest first.
pub struct Outline(pub Vec<PageOutline>);

pub struct PageOutline {
    pub lower: Version,
    pub upper: Version,
    pub url: Option<String>,
    /// Present when the page is inlined.
    pub releases: Option<Releases>,
}

impl PageOutline {
    pub fn covers(&self, version: &Version) -> bool {
        (&self.lower..=&self.upper).contains(&version)
    }

    /// Feeds order prerelease labels in their own ways, so only the numbers of a page's bounds rule a version out.
    pub fn may_hold(&self, version: &Version) -> bool {
        match &self.releases {
            Some(inlined) => inlined.0.binary_search_by(|release| release.version.cmp(version)).is_ok(),
            None => {
                let lower = self.lower.numbers();
                let upper = self.upper.numbers();
                (lower.min(upper)..=lower.max(upper)).contains(&version.numbers())
            }
        }
    }
}

/// A page's versions, lowest first.
pub struct Releases(pub Vec<Release>);

#[derive(Clone)]
pub struct Release {
    pub version: Version,
    pub listed: bool,
    /// `None` where the feed gives no date, or says 1900 for "unlisted".
    pub published: Option<Timestamp>,
    /// The last edit, which is never earlier than the publish.
    pub committed: Option<Timestamp>,
    pub license_expression: Option<String>,
    pub license_url: Option<String>,
    pub leaf_url: Option<String>,
    pub catalog_url: Option<String>,
    pub content_url: Option<String>,
    pub deprecation: Option<Box<RawValue>>,
    pub advisories: Box<[RegisteredAdvisory]>,
}

impl Release {
    /// Roughly the bytes that it takes.
    fn weight(&self) -> usize {
        let deprecation = self.deprecation.as_ref().map_or(0, |raw| raw.get().len());
        let advisories: usize = self.advisories.iter().map(|advisory| 48 + advisory.url.len()).sum();
        let license_url = self.license_url.as_ref().map_or(0, String::len);
        600 + license_url + deprecation + advisories
    }
}

impl Releases {
    fn of(leaves: &[Leaf]) -> Self {
        let release = |leaf: &Leaf| {
            let entry = &leaf.catalog_entry;
            Some(Release {
                version: entry.version.parse().ok()?,
                listed: entry.is_listed(),
                published: date(entry.published),
                committed: date(leaf.commit_time_stamp).or(date(entry.commit_time_stamp)),
                license_expression: text(entry.license_expression).filter(|it| !it.is_empty()).map(Cow::into_owned),
                license_url: text(entry.license_url).filter(|it| !it.trim().is_empty()).map(Cow::into_owned),
                leaf_url: text(leaf.url).map(Cow::into_owned),
                catalog_url: text(entry.url).map(Cow::into_owned),
                content_url: [leaf.package_content, entry.package_content]
                    .into_iter()
                    .filter_map(text)
                    .find(|url| !url.is_empty())
                    .map(Cow::into_owned),
                deprecation: entry.deprecation.map(ToOwned::to_owned),
                advisories: RegisteredAdvisory::all_in(entry.vulnerabilities),
            })
        };
        let mut releases: Vec<_> = leaves.iter().filter_map(release).collect();
        releases.order_by(|a, b| a.version.cmp(&b.version));
        Self(releases)
    }
}

/// Feeds write 1900, or the year 1, where they have no date.
fn date(slot: Slot) -> Option<Timestamp> {
    text(slot)?.parse().ok().filter(|date| *date > Timestamp(0))
}

impl View for Releases {
    fn read(document: &[u8]) -> Result<Self, Malformed> {
        Ok(Self::of(&super::object::<Page>(document)?.items.unwrap_or_default()))
    }

    fn weight(&self) -> usize {
        self.0.iter().map(Release::weight).sum()
    }
}

impl View for Outline {
    fn read(document: &[u8]) -> Result<Self, Malformed> {
        let outline = |page: &Page| {
            let (lower, upper) = page.bounds()?;
            let url = text(page.url).map(Cow::into_owned);
            let releases = page.items.as_deref().map(Releases::of);
            Some(PageOutline { lower, upper, url, releases })
        };
        let mut pages: Vec<_> = super::object::<Index>(document)?.items.iter().filter_map(outline).collect();
        pages.order_by(|a, b| a.lower.cmp(&b.lower));
        Ok(Self(pages))
    }

    fn weight(&self) -> usize {
        self.0.iter().map(|page| 256 + page.releases.as_ref().map_or(0, View::weight)).sum()
    }
}

#[derive(Deserialize)]
struct RawItems<'a> {
    #[serde(borrow)]
    items: Option<Vec<&'a RawValue>>,
}

fn raw_items(document: &[u8]) -> Result<Vec<&RawValue>, Malformed> {
    Ok(super::object::<RawItems>(document)?.items.unwrap_or_default())
}

/// The leaves from `lower` to `upper`, as written, in an index or in a page.
pub fn leaves_between<'a>(
    document: &'a [u8],
    lower: &Version,
    upper: &Version,
) -> Result<Vec<&'a RawValue>, Malformed> {
    let mut leaves = Vec::new();
    for item in raw_items(document)? {
        match serde_json::from_str::<Leaf>(item.get()) {
            Ok(leaf) => {
                let version = leaf.catalog_entry.version.parse::<Version>();
                leaves.extend(version.is_ok_and(|version| (lower..=upper).contains(&&version)).then_some(item));
            }
            Err(_) => leaves.extend(leaves_between(item.get().as_bytes(), lower, upper)?),
        }
    }
    Ok(leaves)
}

/// One version's leaf, from an index or a page.
pub fn leaf_of(document: &[u8], version: &Version) -> Result<Value, Malformed> {
    let leaves = leaves_between(document, version, version)?;
    super::parse(leaves.first().ok_or_else(|| Malformed::new(format!("it lacks {version}")))?.get().as_bytes())
}

/// A page that an index inlines, as written.
pub fn inlined_page(index: &[u8], bounds: &(Version, Version)) -> Result<Vec<u8>, Malformed> {
    let has_bounds = |raw: &&RawValue| {
        serde_json::from_str::<Page>(raw.get()).is_ok_and(|page| page.bounds().as_ref() == Some(bounds))
    };
    let page = raw_items(index)?.into_iter().find(has_bounds);
    Ok(page.ok_or_else(|| Malformed::new("it lacks the page"))?.get().into())
}

/// Holds the place of a link in a document made here. Link rewriting fills it in.
const LINK: &str = "-";

/// A page that upstream no longer has under that name, made from the leaves that it had.
/// Unless it `did_exist`, there is such a page only if both bounds are among the leaves.
pub fn assemble_page(
    leaves: &[Box<RawValue>],
    (lower, upper): &(Version, Version),
    did_exist: bool,
) -> Option<Vec<u8>> {
    let version = |raw: &RawValue| serde_json::from_str::<Leaf>(raw.get()).ok()?.catalog_entry.version.parse().ok();
    let versions: Vec<Version> = leaves.iter().filter_map(|raw| version(raw)).collect();
    if versions.is_empty() || !(did_exist || versions.contains(lower) && versions.contains(upper)) {
        return None;
    }
    let page = json!({
        "@id": LINK,
        "@type": "catalog:CatalogPage",
        "count": leaves.len(),
        "items": leaves,
        "parent": LINK,
        "lower": lower.to_string(),
        "upper": upper.to_string(),
    });
    Some(page.to_string().into())
}

/// A leaf document for a feed that has its leaves only inside pages.
pub fn assemble_leaf(inlined: &Value) -> Vec<u8> {
    let mut leaf = json!({ "@id": LINK, "@type": ["Package"], "packageContent": LINK, "registration": LINK });
    for (ours, theirs) in [("catalogEntry", "@id"), ("listed", "listed"), ("published", "published")] {
        if let Some(value) = inlined["catalogEntry"].get(theirs).filter(|value| **value != inlined["@id"]) {
            leaf[ours] = value.clone();
        }
    }
    leaf.to_string().into()
}

/// An index for a feed that has only manifests. They must come lowest version first.
pub fn assemble_index(manifests: &[(Version, Arc<Manifest>)]) -> Vec<u8> {
    let leaf = |(version, manifest): &(Version, Arc<Manifest>)| {
        let group = |group: &Group| {
            let dependencies: Value = group
                .dependencies
                .iter()
                .map(|edge| json!({ "id": edge.id, "range": edge.range, "registration": LINK }))
                .collect();
            json!({ "targetFramework": group.framework, "dependencies": dependencies })
        };
        let groups: Value = manifest.groups.iter().map(group).collect();
        let mut entry =
            json!({ "@id": LINK, "version": version.to_string(), "packageContent": LINK, "dependencyGroups": groups });
        for name in ["id", "authors", "description", "summary", "title", "tags", "projectUrl", "licenseUrl"] {
            entry[name] = manifest.field(name).into();
        }
        json!({ "@id": LINK, "catalogEntry": entry, "packageContent": LINK, "registration": LINK })
    };
    let page = manifests.first().zip(manifests.last()).map(|((lower, _), (upper, _))| {
        let items: Value = manifests.iter().map(leaf).collect();
        json!({ "@id": LINK, "count": manifests.len(), "lower": lower.to_string(), "upper": upper.to_string(), "items": items })
    });
    json!({ "@id": LINK, "count": page.iter().len(), "items": page.as_slice() }).to_string().into()
}
