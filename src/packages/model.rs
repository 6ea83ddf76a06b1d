//! The `package-json` document, and how loose upstream values become its strict ones.

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use serde::Serialize;
use serde_json::Value;
use serde_with::skip_serializing_none;
use url::Url;
use utoipa::ToSchema;

use super::vulnerability::Vulnerability;
use crate::{
    nuget::{Hive, PackageId, Prefixes, Resource, Timestamp, Version, documents::registration::Release, links::Site},
    policy::Verdict,
};

/// One version of a package, joined from its registration, its catalog leaf, search and the advisory pages.
/// A field that no source gives is left out.
#[skip_serializing_none]
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Package {
    #[schema(example = "Newtonsoft.Json")]
    id: String,
    /// May carry build metadata.
    #[schema(example = "13.0.3")]
    version: String,
    /// The name of the upstream that owns the id.
    #[schema(example = "default")]
    upstream: String,
    title: Option<String>,
    #[schema(example = "A JSON framework for .NET")]
    description: Option<String>,
    summary: Option<String>,
    /// Text, or a list of texts.
    #[schema(value_type = Option<Value>)]
    authors: Option<Names>,
    /// From search: text, or a list of texts.
    #[schema(value_type = Option<Value>)]
    owners: Option<Names>,
    #[schema(example = json!(["json"]))]
    tags: Option<Vec<String>>,
    language: Option<String>,
    icon_url: Option<String>,
    license_url: Option<String>,
    #[schema(example = "MIT")]
    license_expression: Option<String>,
    project_url: Option<String>,
    readme_url: Option<String>,
    /// The package's registration index.
    registration: String,
    /// This version's `.nupkg`.
    package_content: String,
    listed: bool,
    /// On nuget.org, a date in 1900 if the version is unlisted.
    #[schema(format = DateTime)]
    published: Option<String>,
    /// From the catalog.
    #[schema(format = DateTime)]
    created: Option<String>,
    /// From search: whether the id's prefix is reserved.
    verified: Option<bool>,
    /// From search: of all versions together.
    total_downloads: Option<u64>,
    require_license_acceptance: Option<bool>,
    min_client_version: Option<String>,
    is_prerelease: bool,
    /// From the catalog, in base 64.
    package_hash: Option<String>,
    #[schema(example = "SHA512")]
    package_hash_algorithm: Option<&'static str>,
    /// From the catalog, in bytes.
    package_size: Option<u64>,
    /// From search: the listed versions.
    versions: Option<Vec<PackageVersion>>,
    dependency_groups: Option<Vec<DependencyGroup>>,
    /// From the catalog.
    package_types: Option<Vec<PackageType>>,
    deprecation: Option<Deprecation>,
    /// Those of the registration, of every feed's advisory pages and of the policy.
    vulnerabilities: Option<Vec<Vulnerability>>,
    // It is absent only in a batch, whose packages have a schema of their own.
    #[schema(value_type = Verdict, required = true)]
    policy: Option<Verdict>,
    /// The sources whose fields are left out, because they failed or do not know the package.
    /// With `advisories` among them, `vulnerabilities` may lack some.
    missing_sources: Option<Vec<MissingSource>>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[schema(as = Source)]
pub enum MissingSource {
    Search,
    Catalog,
    Advisories,
}

/// Feeds write one text or several.
#[derive(Serialize)]
#[serde(untagged)]
enum Names {
    One(String),
    Many(Vec<String>),
}

#[derive(Serialize, ToSchema)]
struct PackageVersion {
    /// Its registration leaf.
    #[serde(rename = "@id")]
    url: String,
    version: String,
    downloads: u64,
}

#[skip_serializing_none]
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct DependencyGroup {
    /// Absent if the group is for every framework.
    #[schema(example = "net8.0")]
    target_framework: Option<String>,
    dependencies: Option<Vec<Dependency>>,
}

#[skip_serializing_none]
#[derive(Serialize, ToSchema)]
struct Dependency {
    #[schema(example = "Microsoft.CSharp")]
    id: String,
    /// Absent if any version will do.
    #[schema(example = "[4.3.0, )")]
    range: Option<String>,
    registration: Option<String>,
}

#[skip_serializing_none]
#[derive(Serialize, ToSchema)]
struct PackageType {
    #[schema(example = "DotnetTool")]
    name: String,
    version: Option<String>,
}

#[skip_serializing_none]
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Deprecation {
    /// One or more of `Legacy`, `CriticalBugs` and `Other`.
    #[schema(example = json!(["Legacy"]))]
    reasons: Vec<&'static str>,
    message: Option<String>,
    alternate_package: Option<AlternatePackage>,
}

#[skip_serializing_none]
#[derive(Serialize, ToSchema)]
struct AlternatePackage {
    id: String,
    range: Option<String>,
}

/// What a package document is made from. The JSON values are upstream's.
pub(super) struct Sources<'a> {
    pub id: &'a PackageId,
    pub version: &'a Version,
    pub upstream: String,
    pub policy: Option<Verdict>,
    pub vulnerabilities: Vec<Vulnerability>,
    pub missing: Vec<MissingSource>,
    pub listed: bool,
    pub entry: &'a Value,
    pub catalog_leaf: Option<&'a Value>,
    pub search_hit: Option<&'a Value>,
    pub prefixes: &'a Prefixes,
    pub site: Site<'a>,
}

impl Package {
    pub(super) fn join(sources: Sources) -> Self {
        let Sources { id, version, entry, site: site @ Site { base, .. }, .. } = sources;
        let link = |key| link(entry[key].as_str()?, sources.prefixes, site);
        let leaf = sources.catalog_leaf.unwrap_or(&Value::Null);
        let hit = sources.search_hit.unwrap_or(&Value::Null);
        let is_sha512 = leaf["packageHashAlgorithm"].as_str().is_some_and(|name| name.eq_ignore_ascii_case("SHA512"));
        let package_hash = if is_sha512 { text(&leaf["packageHash"]) } else { None };
        Self {
            id: text(&entry["id"]).unwrap_or_else(|| id.to_string()),
            version: text(&entry["version"]).unwrap_or_else(|| version.to_string()),
            upstream: sources.upstream,
            title: text(&entry["title"]),
            description: text(&entry["description"]),
            summary: text(&entry["summary"]),
            authors: names(&entry["authors"]),
            owners: names(&hit["owners"]),
            tags: tags(&entry["tags"]),
            language: text(&entry["language"]),
            icon_url: link("iconUrl"),
            license_url: link("licenseUrl"),
            license_expression: text(&entry["licenseExpression"]),
            project_url: entry["projectUrl"].as_str().and_then(url),
            readme_url: link("readmeUrl"),
            registration: Resource::Registration(Hive::SemVer2, id.clone()).url(base),
            package_content: Resource::Package(id.clone(), version.clone()).url(base),
            listed: sources.listed,
            published: date(&entry["published"]),
            created: date(&leaf["created"]),
            verified: hit["verified"].as_bool(),
            total_downloads: hit["totalDownloads"].as_u64(),
            require_license_acceptance: entry["requireLicenseAcceptance"].as_bool(),
            min_client_version: text(&entry["minClientVersion"]),
            is_prerelease: version.is_prerelease(),
            package_hash_algorithm: package_hash.as_ref().map(|_| "SHA512"),
            package_hash,
            package_size: leaf["packageSize"].as_u64(),
            versions: list(&hit["versions"], |listed| package_version(listed, id, base)),
            dependency_groups: list(&entry["dependencyGroups"], |group| Some(dependency_group(group, base))),
            package_types: list(&leaf["packageTypes"], |kind| {
                Some(PackageType { name: text(&kind["name"])?, version: text(&kind["version"]) })
            }),
            deprecation: Deprecation::read(&entry["deprecation"]),
            vulnerabilities: non_empty(sources.vulnerabilities.into_iter()),
            policy: sources.policy,
            missing_sources: non_empty(sources.missing.into_iter()),
        }
    }
}

impl Deprecation {
    pub fn of(release: &Release) -> Option<Self> {
        Self::read(&serde_json::from_str(release.deprecation.as_ref()?.get()).ok()?)
    }

    fn read(value: &Value) -> Option<Self> {
        let given = value.as_object().map(|_| list(&value["reasons"], text).unwrap_or_default())?;
        let known = |reason: &String| {
            ["Legacy", "CriticalBugs", "Other"].into_iter().find(|known| known.eq_ignore_ascii_case(reason))
        };
        let alternate = &value["alternatePackage"];
        Some(Self {
            reasons: non_empty(given.iter().filter_map(known)).unwrap_or_else(|| vec!["Other"]),
            message: text(&value["message"]),
            alternate_package: text(&alternate["id"])
                .map(|id| AlternatePackage { id, range: text(&alternate["range"]) }),
        })
    }
}

fn package_version(listed: &Value, id: &PackageId, base: &str) -> Option<PackageVersion> {
    let version = text(&listed["version"])?;
    let url = Resource::RegistrationLeaf(Hive::SemVer2, id.clone(), version.parse().ok()?).url(base);
    Some(PackageVersion { url, version, downloads: listed["downloads"].as_u64()? })
}

fn dependency_group(group: &Value, base: &str) -> DependencyGroup {
    let dependency = |dependency: &Value| {
        let id = text(&dependency["id"])?;
        let registration = id.parse().ok().map(|id| Resource::Registration(Hive::SemVer2, id).url(base));
        // A few old entries hold a list of ranges.
        let range = text(&dependency["range"]).or_else(|| text(&dependency["range"][0]));
        Some(Dependency { id, range, registration })
    };
    DependencyGroup {
        target_framework: text(&group["targetFramework"]),
        dependencies: list(&group["dependencies"], dependency),
    }
}

fn text(value: &Value) -> Option<String> {
    value.as_str().filter(|text| !text.trim().is_empty()).map(str::to_owned)
}

fn non_empty<T>(items: impl Iterator<Item = T>) -> Option<Vec<T>> {
    Some(items.collect::<Vec<_>>()).filter(|items| !items.is_empty())
}

fn list<T>(value: &Value, item: impl FnMut(&Value) -> Option<T>) -> Option<Vec<T>> {
    non_empty(value.as_array()?.iter().filter_map(item))
}

fn names(value: &Value) -> Option<Names> {
    text(value).map(Names::One).or_else(|| list(value, text).map(Names::Many))
}

fn tags(value: &Value) -> Option<Vec<String>> {
    list(value, text).or_else(|| non_empty(value.as_str()?.split_whitespace().map(str::to_owned)))
}

/// A link in a registration, which leads to the gateway if it led into the feed.
pub fn link(text: &str, prefixes: &Prefixes, site: Site) -> Option<String> {
    prefixes.path_of(text).map(|path| site.link(&path)).or_else(|| url(text))
}

/// Authors type what browsers accept, which is more than RFC 3986 does.
fn url(text: &str) -> Option<String> {
    const NOT_IN_A_URI: &AsciiSet =
        &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>').add(b'\\').add(b'^').add(b'`').add(b'{').add(b'|').add(b'}');
    let text = text.trim();
    Url::parse(text).ok().map(|_| utf8_percent_encode(text, NOT_IN_A_URI).to_string())
}

/// As written if it names its zone, and otherwise as UTC.
fn date(value: &Value) -> Option<String> {
    let text = value.as_str()?;
    let has_zone = text.parse::<jiff::Timestamp>().is_ok();
    Some(if has_zone { text.to_owned() } else { text.parse::<Timestamp>().ok()?.to_string() })
}
