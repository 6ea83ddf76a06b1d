//! What upstream's service index offers, and the index that the gateway offers in turn.

use serde::Deserialize;
use serde_json::{Value, json};
use url::Url;

use super::{Malformed, View};
use crate::nuget::{FileKind, Hive, Prefixes, Resource, SignaturesVersion, links::Site};

const FLAT_CONTAINER: &[&str] = &["PackageBaseAddress/3.0.0", "PackageBaseAddress/Versioned"];
const SEMVER1: &[&str] = &[
    "RegistrationsBaseUrl",
    "RegistrationsBaseUrl/3.0.0-beta",
    "RegistrationsBaseUrl/3.0.0-rc",
    "RegistrationsBaseUrl/3.4.0",
];
const SEMVER2: &[&str] = &["RegistrationsBaseUrl/3.6.0", "RegistrationsBaseUrl/Versioned"];
/// The first of each list promises `packageType`, so it is offered only if upstream offers it.
const SEARCH: &[&str] = &[
    "SearchQueryService/3.5.0",
    "SearchQueryService",
    "SearchQueryService/3.0.0-beta",
    "SearchQueryService/3.0.0-rc",
    "SearchQueryService/3.4.0",
    "SearchQueryService/Versioned",
];
const AUTOCOMPLETE: &[&str] = &[
    "SearchAutocompleteService/3.5.0",
    "SearchAutocompleteService",
    "SearchAutocompleteService/3.0.0-beta",
    "SearchAutocompleteService/3.0.0-rc",
    "SearchAutocompleteService/Versioned",
];
const ADVISORIES: &[&str] = &["VulnerabilityInfo/6.7.0"];
const CATALOG: &[&str] = &["Catalog/3.0.0"];
const README: &[&str] = &["ReadmeUriTemplate/6.13.0"];
const WEB_PAGES: &[&str] = &["PackageDetailsUriTemplate", "OwnerDetailsUriTemplate", "ReportAbuseUriTemplate"];
/// The gateway's own type, which NuGet ignores. Dependabot's proxy adds credentials only to addresses that begin with an
/// `@id` of the service index, and advisory pages, certificates and catalog pages lie beside their index, not under it.
const EVERYTHING: &str = "GatewayBaseAddress/1.0.0";

const MAX_SEARCH_HOSTS: usize = 4;

/// Upstream's resources, as pairs of type and address.
#[derive(Clone, Default, PartialEq)]
pub struct Endpoints(Vec<(String, String)>);

impl Endpoints {
    pub fn parse(document: &[u8]) -> Result<Self, Malformed> {
        #[derive(Deserialize)]
        struct Document {
            resources: Vec<Value>,
        }
        let mut offered = Vec::new();
        for resource in super::object::<Document>(document)?.resources {
            let Some(address) = resource["@id"].as_str() else { continue };
            let types = &resource["@type"];
            let types = types.as_array().map_or(std::slice::from_ref(types), Vec::as_slice);
            offered.extend(types.iter().filter_map(Value::as_str).map(|name| (name.into(), address.into())));
        }
        Ok(Self(offered))
    }

    /// A service index that `parse` reads back.
    pub fn write(&self) -> Vec<u8> {
        let resources: Value = self.0.iter().map(|(name, address)| json!({ "@id": address, "@type": name })).collect();
        json!({ "resources": resources }).to_string().into()
    }

    /// What a feed is taken to offer while its own index cannot be had.
    pub fn presumed() -> Self {
        Self(
            [FLAT_CONTAINER[0], SEMVER2[0], SEARCH[1], ADVISORIES[0]]
                .map(|name| (name.to_owned(), String::new()))
                .into(),
        )
    }

    /// Also offers a further feed's advisories and, if it owns any ids, the resources for those.
    pub fn add(&mut self, other: &Self, owns_ids: bool) {
        let for_ids = [FLAT_CONTAINER, SEMVER1, SEMVER2, SEARCH, AUTOCOMPLETE, README].concat();
        let is_added = |name: &str| ADVISORIES.contains(&name) || owns_ids && for_ids.contains(&name);
        self.0.extend(other.0.iter().filter(|(name, _)| is_added(name)).cloned());
    }

    pub fn withdraw_web_pages(&mut self) {
        self.0.retain(|(name, _)| !is_web_page(name));
    }

    /// The signature indexes that are offered.
    pub fn signatures(&self) -> Vec<Resource> {
        let is_offered = |version: &SignaturesVersion| self.address(&[&signatures_type(*version)]).is_some();
        SignaturesVersion::ALL.into_iter().filter(is_offered).map(Resource::Signatures).collect()
    }

    /// Stops offering one of `signatures`.
    pub fn withdraw(&mut self, resource: &Resource) {
        self.0.retain(
            |(name, _)| !matches!(resource, Resource::Signatures(version) if *name == signatures_type(*version)),
        );
    }

    fn address(&self, types: &[&str]) -> Option<&str> {
        let of_type = |wanted: &&str| self.0.iter().find(|(name, _)| name == wanted);
        types.iter().find_map(of_type).map(|(_, address)| address.as_str())
    }

    fn folder(&self, types: &[&str]) -> Option<String> {
        self.address(types).map(|address| format!("{}/", address.trim_end_matches('/')))
    }

    pub fn has_flat_container(&self) -> bool {
        self.address(FLAT_CONTAINER).is_some()
    }

    pub fn has_registrations(&self) -> bool {
        self.address(SEMVER1).or(self.address(SEMVER2)).is_some()
    }

    /// Whether the feed has the service that a resource belongs to, or one from which that can be derived.
    pub fn offers(&self, resource: &Resource) -> bool {
        use Resource::*;
        match resource {
            AdvisoryIndex | AdvisoryPage(_) => self.address(ADVISORIES).is_some(),
            Signatures(version) | Certificate(version, _) => self.address(&[&signatures_type(*version)]).is_some(),
            Search(_) => self.address(SEARCH).is_some(),
            Autocomplete(_) => self.address(AUTOCOMPLETE).is_some(),
            CatalogIndex | CatalogPage(_) | CatalogLeaf(_) => self.address(CATALOG).is_some(),
            FeedCursor => self.has_flat_container(),
            _ => true,
        }
    }

    pub fn prefixes(&self) -> Prefixes {
        Prefixes { flat_container: self.folder(FLAT_CONTAINER), catalog_index: self.address(CATALOG).map(Into::into) }
    }

    /// Where upstream has a resource that the service index alone locates. Addresses may be relative to `index`.
    pub fn locate(&self, resource: &Resource, index: &Url) -> Option<Url> {
        let in_folder = |types| Some(self.folder(types)? + &resource.path_in_folder());
        let address = match resource {
            // A feed with a single hive has all that it knows in it.
            Resource::Registration(Hive::SemVer2, _) => in_folder(SEMVER2).or_else(|| in_folder(SEMVER1))?,
            Resource::Registration(Hive::SemVer1, _) => in_folder(SEMVER1).or_else(|| in_folder(SEMVER2))?,
            Resource::File(FileKind::Readme, id, version) if let Some(template) = self.address(README) => {
                template.replace("{lower_id}", id.as_str()).replace("{lower_version}", &version.to_lower())
            }
            Resource::Versions(_) | Resource::Package(..) | Resource::File(..) | Resource::FeedCursor => {
                in_folder(FLAT_CONTAINER)?
            }
            Resource::AdvisoryIndex => self.address(ADVISORIES)?.to_owned(),
            Resource::Signatures(version) => self.address(&[&signatures_type(*version)])?.to_owned(),
            Resource::CatalogIndex => self.address(CATALOG)?.to_owned(),
            Resource::CatalogPage(_) | Resource::CatalogLeaf(..) => {
                self.address(CATALOG)?.trim_end_matches(|c| c != '/').to_owned() + &resource.path_in_folder()
            }
            _ => return None,
        };
        index.join(&address).ok()
    }

    /// A search's or an autocompletion's address on each of the hosts that answer it.
    pub fn locate_search(&self, resource: &Resource, index: &Url) -> Vec<Url> {
        let (types, query) = match resource {
            Resource::Search(query) => (SEARCH, query.to_query_string()),
            Resource::Autocomplete(query) => (AUTOCOMPLETE, query.to_query_string()),
            _ => return Vec::new(),
        };
        let mut urls = Vec::new();
        for (_, address) in types.iter().flat_map(|wanted| self.0.iter().filter(move |(name, _)| name == wanted)) {
            let url = index.join(&format!("{address}{}{query}", if address.contains('?') { '&' } else { '?' }));
            urls.extend(url.ok().filter(|url| urls.len() < MAX_SEARCH_HOSTS && !urls.contains(url)));
        }
        urls
    }

    /// Types of registration that are not known here, but are at the address of a known hive and so only add fields.
    fn later_registration_types(&self) -> impl Iterator<Item = (&str, Hive)> {
        let is_unknown = |name: &str| !SEMVER1.contains(&name) && !SEMVER2.contains(&name);
        let later =
            self.0.iter().filter(move |(name, _)| name.starts_with("RegistrationsBaseUrl/") && is_unknown(name));
        later.filter_map(|(name, _)| {
            let hives = [(SEMVER2, Hive::SemVer2), (SEMVER1, Hive::SemVer1)];
            let (_, hive) = hives.into_iter().find(|(known, _)| self.folder(known) == self.folder(&[name]))?;
            Some((name.as_str(), hive))
        })
    }

    /// Lists what upstream offers and the gateway can serve, under every name that clients look for.
    pub fn our_service_index(&self, site: Site) -> Vec<u8> {
        let mut resources = Vec::new();
        let mut offer = |types: &[&str], path: &str| {
            let is_derived = self.has_registrations() && [FLAT_CONTAINER, SEMVER1, SEMVER2].contains(&types);
            if self.address(types).is_none() && !is_derived {
                return;
            }
            let is_offered = |name: &&&str| match name.rsplit('/').next() {
                Some("3.5.0") => self.address(&[name]).is_some(),
                Some("Versioned") => types == SEMVER2,
                _ => true,
            };
            for name in types.iter().filter(is_offered) {
                let mut resource = json!({ "@id": site.link(path), "@type": name });
                if name.ends_with("/Versioned") {
                    resource["clientVersion"] = "4.3.0-alpha".into();
                }
                resources.push(resource);
            }
        };
        offer(FLAT_CONTAINER, "flatcontainer/");
        offer(SEMVER1, "registration-semver1/");
        offer(SEMVER2, "registration/");
        offer(SEARCH, "search");
        offer(AUTOCOMPLETE, "autocomplete");
        offer(ADVISORIES, &Resource::AdvisoryIndex.path());
        offer(CATALOG, &Resource::CatalogIndex.path());
        offer(README, "flatcontainer/{lower_id}/{lower_version}/readme");
        // Clients abort when this resource is listed at an http address.
        if site.base.starts_with("https:") {
            for version in SignaturesVersion::ALL {
                offer(&[&signatures_type(version)], &Resource::Signatures(version).path());
            }
        }
        for (name, hive) in self.later_registration_types() {
            resources.push(json!({ "@id": site.link(&format!("{}/", hive.folder())), "@type": name }));
        }
        if site.needs_token() {
            resources.push(json!({ "@id": site.link(""), "@type": EVERYTHING }));
        }
        let web_pages = self.0.iter().filter(|(name, _)| is_web_page(name));
        resources.extend(web_pages.map(|(name, address)| json!({ "@id": address, "@type": name })));
        json!({ "version": "3.0.0", "resources": resources }).to_string().into()
    }
}

fn is_web_page(name: &str) -> bool {
    name.split('/').next().is_some_and(|name| WEB_PAGES.contains(&name))
}

fn signatures_type(version: SignaturesVersion) -> String {
    format!("RepositorySignatures/{}", version.0)
}

impl View for Endpoints {
    fn read(document: &[u8]) -> Result<Self, Malformed> {
        Self::parse(document)
    }

    fn weight(&self) -> usize {
        self.0.len() * 256
    }
}
