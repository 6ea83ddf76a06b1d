//! Points a document's links at the gateway, and leaves every other byte as upstream wrote it.
//!
//! Registration and package links are rewritten by what their place in the document says they are,
//! because feeds spell those URLs in many ways. Catalog links and icons are rewritten by their prefix,
//! because only that tells them from links to elsewhere.

use std::{borrow::Cow, collections::HashMap, ops::Range, rc::Rc};

use memchr::memmem;
use serde::Deserialize;
use serde_json::value::RawValue;

pub use super::site::{OWN_BASE, Site, is_web, package_page, with_base, with_recalls_marked};
use super::{
    Hive, LinkId, Malformed, PackageId, Prefixes, Resource, Version,
    documents::{self, Slot, advisories, registration, search, service_index::Endpoints, signatures},
    site::escaped,
};
use crate::sorting::Order;

/// Whether the reply for this resource depends on the public URL.
pub fn has_links(resource: &Resource) -> bool {
    use Resource::*;
    matches!(
        resource,
        ServiceIndex
            | Registration(..)
            | RegistrationPage(..)
            | RegistrationLeaf(..)
            | Search(_)
            | AdvisoryIndex
            | AdvisoryPage(LinkId::RECALLS)
            | Signatures(_)
            | CatalogIndex
            | CatalogPage(_)
            | CatalogLeaf(..)
    )
}

/// The path under `/v3/` of a link that starts with `OWN_BASE`.
fn own_path(link: &str) -> Option<&str> {
    link.strip_prefix(OWN_BASE)?.strip_prefix("/v3/")
}

/// The page that an advisory index links to.
pub fn advisory_page(link: &str) -> Resource {
    let own = own_path(link).and_then(|path| Resource::from_path(path).ok()?);
    own.filter(|own| matches!(own, Resource::AdvisoryPage(_)))
        .unwrap_or_else(|| Resource::AdvisoryPage(LinkId::of(link)))
}

/// Where a document came from.
#[derive(Clone, Copy)]
pub struct Provenance<'a> {
    pub url: &'a str,
    pub prefixes: &'a Prefixes,
}

/// The document as callers who reach the gateway at `site` should see it.
///
/// `between_steps` is called often, so that a caller can let other work run during a large document.
pub fn rewrite(
    resource: &Resource,
    document: &[u8],
    from: Provenance,
    site: Site,
    between_steps: fn(),
) -> Result<Vec<u8>, Malformed> {
    let json = documents::json_text(document)?;
    let origin = from.url.match_indices('/').nth(2).map(|(at, _)| &from.url[..=at]);
    let mut edits = Edits {
        json,
        prefixes: from.prefixes,
        origin,
        between_steps,
        links: Vec::new(),
        dependencies: HashMap::default(),
    };
    between_steps();
    match resource {
        Resource::ServiceIndex => {
            return Ok(Endpoints::parse(document)?.our_service_index(site));
        }
        Resource::Registration(hive, id) => edits.index(*hive, id, &documents::object(document)?),
        Resource::RegistrationPage(hive, id, _) => {
            let page: registration::Page = documents::object(document)?;
            edits.set(page.url, resource.path());
            edits.page_contents(*hive, id, &page);
        }
        Resource::RegistrationLeaf(hive, id, version) => {
            let leaf: registration::StandaloneLeaf = documents::object(document)?;
            edits.version_links(*hive, id, version, [leaf.url, leaf.package_content, leaf.registration]);
            // However it is spelled there, a link to a package is to this one.
            for slot in texts_of(json, r#""packageContent""#) {
                edits.set(slot, Resource::Package(id.clone(), version.clone()).path());
            }
            if let Some(entry) = leaf.embedded_entry() {
                edits.entry(*hive, id, version, &entry, leaf.url);
            }
        }
        Resource::Search(query) => edits.search(query.hive(), &documents::object(document)?),
        Resource::AdvisoryIndex => {
            for page in documents::parse::<Vec<advisories::PageLink>>(document)? {
                edits.set_by_link(page.url, advisory_page);
            }
        }
        Resource::Signatures(version) => {
            for certificate in documents::object::<signatures::Index>(document)?.signing_certificates {
                edits.set_by_link(certificate.content_url, |link| Resource::Certificate(*version, LinkId::of(link)));
            }
        }
        _ => {}
    }
    edits.set_repeated_content_links();
    let document_path = resource.path();
    for key in [r#""@id""#, r#""parent""#, r#""catalogEntry""#, r#""iconUrl""#, r#""licenseUrl""#, r#""readmeUrl""#] {
        // What is left of a registration's own ids names parts of it, which have no address of their own.
        let names_a_part = matches!(key, r#""@id""# | r#""catalogEntry""#) && resource.package_id().is_some();
        edits.set_by_prefix(key, names_a_part.then_some(&document_path));
    }
    Ok(edits.apply(site))
}

struct Edits<'a> {
    json: &'a str,
    prefixes: &'a Prefixes,
    /// Upstream's scheme and host, with a slash.
    origin: Option<&'a str>,
    between_steps: fn(),
    links: Vec<Replacement>,
    /// Paths by id as written. Most of a registration's links are to the same few dependencies.
    dependencies: HashMap<Cow<'a, str>, Option<Rc<str>>, foldhash::fast::RandomState>,
}

struct Replacement {
    /// Where the old link stands, with its quotes.
    old: Range<usize>,
    /// Under `/v3/`, and fit for a JSON string.
    path: Rc<str>,
}

impl<'a> Edits<'a> {
    fn index(&mut self, hive: Hive, id: &PackageId, index: &registration::Index<'a>) {
        let index_path = Resource::Registration(hive, id.clone()).path();
        for page in &index.items {
            if let Some((lower, upper)) = page.bounds() {
                let path = match page.items {
                    Some(_) => format!("{index_path}#page/{}/{}", lower.to_lower(), upper.to_lower()),
                    None => Resource::page(hive, id, &lower, &upper).path(),
                };
                self.set(page.url, path);
            }
            self.page_contents(hive, id, page);
        }
        self.set(index.url, index_path);
    }

    fn page_contents(&mut self, hive: Hive, id: &PackageId, page: &registration::Page<'a>) {
        self.set(page.parent, Resource::Registration(hive, id.clone()).path());
        for leaf in page.items.iter().flatten() {
            (self.between_steps)();
            let entry = &leaf.catalog_entry;
            let Ok(version) = entry.version.parse() else { continue };
            self.version_links(hive, id, &version, [leaf.url, leaf.package_content, leaf.registration]);
            self.entry(hive, id, &version, entry, leaf.url);
        }
    }

    fn entry(
        &mut self,
        hive: Hive,
        id: &PackageId,
        version: &Version,
        entry: &registration::CatalogEntry<'a>,
        leaf_url: Slot,
    ) {
        // A feed with no catalog gives the entry the leaf's address, or one that leads nowhere.
        let stands_for_leaf = documents::text(entry.url).is_some_and(|url| {
            Some(&url) == documents::text(leaf_url).as_ref()
                || self.is_upstreams(&url) && self.prefixes.path_of(&url).is_none()
        });
        if stands_for_leaf {
            self.set(entry.url, Resource::RegistrationLeaf(hive, id.clone(), version.clone()).path());
        }
        self.set(entry.package_content, Resource::Package(id.clone(), version.clone()).path());
        let groups = entry.dependency_groups.iter().flatten();
        for dependency in groups.flat_map(|group| group.dependencies.iter().flatten()) {
            let path_of = |id: &Cow<str>| Some(Resource::Registration(hive, id.parse().ok()?).path().into());
            if let Some(path) = self.dependencies.entry(dependency.id.clone()).or_insert_with_key(path_of).clone() {
                self.set(dependency.registration, path);
            }
        }
    }

    fn is_upstreams(&self, link: &str) -> bool {
        self.origin.is_some_and(|origin| link.starts_with(origin))
    }

    fn version_links(&mut self, hive: Hive, id: &PackageId, version: &Version, [leaf, content, index]: [Slot<'a>; 3]) {
        self.set(leaf, Resource::RegistrationLeaf(hive, id.clone(), version.clone()).path());
        self.set(content, Resource::Package(id.clone(), version.clone()).path());
        self.set(index, Resource::Registration(hive, id.clone()).path());
    }

    fn search(&mut self, hive: Hive, results: &search::Results<'a>) {
        self.set(results.base(), format!("{}/", hive.folder()));
        for hit in &results.data {
            let Ok(id) = hit.id.parse::<PackageId>() else { continue };
            for slot in [hit.url, hit.registration] {
                self.set(slot, Resource::Registration(hive, id.clone()).path());
            }
            for listed in hit.versions.iter().flatten() {
                if let Ok(version) = listed.version.parse() {
                    self.set(listed.url, Resource::RegistrationLeaf(hive, id.clone(), version).path());
                }
            }
        }
    }

    /// Null and empty links stay as they are, and the first rule to claim a link keeps it.
    fn set(&mut self, slot: Slot<'a>, path: impl Into<Rc<str>>) {
        if let Some(old) = slot.map(RawValue::get).filter(|old| old.starts_with('"') && old.len() > 2) {
            let start = old.as_ptr().addr() - self.json.as_ptr().addr();
            self.links.push(Replacement { old: start..start + old.len(), path: path.into() });
        }
    }

    fn set_by_link(&mut self, slot: Slot<'a>, resource: impl Fn(&str) -> Resource) {
        if let Some(link) = documents::text(slot) {
            self.set(slot, resource(&link).path());
        }
    }

    /// Feeds repeat a package's link in objects of their own, as Sleet does in leaves and in its catalog.
    fn set_repeated_content_links(&mut self) {
        let json = self.json;
        let known: HashMap<_, _, foldhash::fast::RandomState> = (self.links.iter())
            .filter(|link| link.path.ends_with(".nupkg"))
            .map(|link| (&json[link.old.clone()], link.path.clone()))
            .collect();
        for slot in texts_of(json, r#""packageContent""#) {
            let repeated = slot.and_then(|link| known.get(link.get())).cloned();
            let by_prefix = || Some(escaped(&self.prefixes.path_of(&documents::text(slot)?)?).into());
            if let Some(path) = repeated.or_else(by_prefix) {
                self.set(slot, path);
            }
        }
    }

    /// Rewrites `key` wherever its link has a known prefix. Any other of upstream's links becomes a part of `document`, if given.
    fn set_by_prefix(&mut self, key: &str, document: Option<&str>) {
        (self.between_steps)();
        for slot in texts_of(self.json, key) {
            let Some(link) = documents::text(slot) else { continue };
            if let Some(path) = own_path(&link).map(str::to_owned).or_else(|| self.prefixes.path_of(&link)) {
                self.set(slot, escaped(&path));
            } else if let Some(document) = document
                && self.is_upstreams(&link)
            {
                let fragment = link.trim_start_matches(|c| c != '#');
                self.set(slot, escaped(&[document, fragment].concat()));
            }
        }
    }

    fn apply(mut self, site: Site) -> Vec<u8> {
        self.links.order_by_key(|link| link.old.start);
        self.links.dedup_by_key(|link| link.old.start);
        let json = self.json.as_bytes();
        let opening = format!("\"{}/v3/", escaped(site.base));
        let mut rewritten = Vec::with_capacity(json.len() + self.links.len() * site.base.len());
        let mut copied = 0;
        for Replacement { old, path } in self.links {
            rewritten.extend_from_slice(&json[copied..old.start]);
            for part in [&opening, &*path, site.query_for(&path), "\""] {
                rewritten.extend_from_slice(part.as_bytes());
            }
            copied = old.end;
        }
        rewritten.extend_from_slice(&json[copied..]);
        with_base(rewritten, site.base)
    }
}

/// The strings that a quoted `key` has, on every level. Prose cannot match, as a quote inside a string has a backslash before it.
fn texts_of<'a>(json: &'a str, key: &str) -> impl Iterator<Item = Slot<'a>> {
    let places = memmem::find_iter(json.as_bytes(), key).filter(|at| !json[..*at].ends_with('\\'));
    let values = places.filter_map(|at| json[at + key.len()..].trim_start().strip_prefix(':')).map(str::trim_start);
    let texts = values.filter(|value| value.starts_with('"'));
    texts.map(|text| <&RawValue>::deserialize(&mut serde_json::Deserializer::from_str(text)).ok())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn links_change_and_nothing_else_does() {
        let prefixes = Prefixes { flat_container: None, catalog_index: Some("https://up/c/index.json".into()) };
        let leaf = Resource::from_path("catalog/data/1.2.3.4.5.6/a.1.0.0.json").unwrap().unwrap();
        let document = |link: &str| {
            format!(
                r#"{{ "@id" : "{link}", "n": 1.10e2, "text": "\"@id\": \"https://up/c/page1.json\"",
                    "x\"@id": "https://up/c/page1.json", "@context": {{"@id": "catalog:item"}} }}"#
            )
        };
        let upstream = document(r#"https:\/\/up\/c\/page0.json#\"x"#);
        let rewritten = rewrite(
            &leaf,
            upstream.as_bytes(),
            Provenance { url: "", prefixes: &prefixes },
            Site { base: "http://gw", file_query: "" },
            || (),
        )
        .unwrap();
        assert_eq!(String::from_utf8(rewritten).unwrap(), document(r#"http://gw/v3/catalog/page0.json#\"x"#));
    }
}
