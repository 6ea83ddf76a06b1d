//! Upstream's documents, as OpenAPI and MCP describe them. They pass through whole, so other fields can
//! occur, and little is required: feeds differ in what they leave out.

#![expect(dead_code, reason = "these types only describe; the replies are upstream's own bytes")]

use serde_json::Value;
use utoipa::ToSchema;

#[derive(ToSchema)]
#[schema(value_type = String, format = Binary)]
pub struct Binary(Vec<u8>);

#[derive(ToSchema)]
pub struct RegistrationIndex {
    #[schema(rename = "@id", example = "http://127.0.0.1:8080/v3/registration/newtonsoft.json/index.json")]
    url: Option<String>,
    /// The number of pages.
    count: Option<u32>,
    items: Vec<RegistrationPage>,
}

#[derive(ToSchema)]
pub struct RegistrationPage {
    #[schema(rename = "@id")]
    url: Option<String>,
    /// The number of versions.
    count: Option<u32>,
    #[schema(example = "3.5.8")]
    lower: String,
    #[schema(example = "13.0.3")]
    upper: String,
    /// The registration index.
    parent: Option<String>,
    /// In an index, absent unless the page is inlined.
    items: Option<Vec<PageLeaf>>,
}

#[derive(ToSchema)]
#[schema(rename_all = "camelCase")]
struct PageLeaf {
    #[schema(rename = "@id")]
    url: Option<String>,
    catalog_entry: CatalogEntry,
    /// The `.nupkg` file.
    package_content: Option<String>,
}

/// Its `@id`, which is not declared because generated clients confuse it with `id`, links to the catalog leaf.
#[derive(ToSchema)]
#[schema(rename_all = "camelCase")]
struct CatalogEntry {
    #[schema(example = "Newtonsoft.Json")]
    id: Option<String>,
    /// May carry build metadata.
    #[schema(example = "13.0.3")]
    version: String,
    /// Text, or a list of texts.
    authors: Option<Value>,
    description: Option<String>,
    /// Text, or a list of texts.
    tags: Option<Value>,
    /// Absent means listed.
    listed: Option<bool>,
    #[schema(example = "2023-03-08T07:08:54.647+00:00")]
    published: Option<String>,
    #[schema(example = "MIT")]
    license_expression: Option<String>,
    /// Like the other URLs, often empty.
    license_url: Option<String>,
    icon_url: Option<String>,
    project_url: Option<String>,
    require_license_acceptance: Option<bool>,
    dependency_groups: Option<Vec<EntryDependencyGroup>>,
    deprecation: Option<EntryDeprecation>,
    vulnerabilities: Option<Vec<EntryVulnerability>>,
}

#[derive(ToSchema)]
#[schema(rename_all = "camelCase")]
struct EntryDependencyGroup {
    #[schema(example = ".NETStandard2.0")]
    target_framework: Option<String>,
    dependencies: Option<Vec<EntryDependency>>,
}

#[derive(ToSchema)]
struct EntryDependency {
    id: Option<String>,
    /// Text, or a list of texts in some old entries.
    range: Option<Value>,
    registration: Option<String>,
}

#[derive(ToSchema)]
struct EntryDeprecation {
    #[schema(example = json!(["Legacy"]))]
    reasons: Option<Vec<String>>,
    message: Option<String>,
}

#[derive(ToSchema)]
#[schema(rename_all = "camelCase")]
struct EntryVulnerability {
    advisory_url: Option<String>,
    /// `0` low, `1` moderate, `2` high, `3` critical. Text on nuget.org, and a number on some other feeds.
    severity: Option<Value>,
}

#[derive(ToSchema)]
#[schema(rename_all = "camelCase")]
pub struct RegistrationLeaf {
    #[schema(rename = "@id", example = "http://127.0.0.1:8080/v3/registration/newtonsoft.json/13.0.3.json")]
    url: Option<String>,
    /// A link to the catalog leaf; some feeds inline the entry instead.
    catalog_entry: Option<Value>,
    listed: Option<bool>,
    package_content: Option<String>,
    published: Option<String>,
    registration: Option<String>,
}

#[derive(ToSchema)]
#[schema(rename_all = "camelCase")]
pub struct SearchResults {
    total_hits: Option<u64>,
    data: Vec<SearchHit>,
}

#[derive(ToSchema)]
#[schema(rename_all = "camelCase")]
struct SearchHit {
    #[schema(example = "Newtonsoft.Json")]
    id: String,
    /// The latest version that matches.
    #[schema(example = "13.0.3")]
    version: Option<String>,
    description: Option<String>,
    /// Text, or a list of texts.
    authors: Option<Value>,
    /// Text, or a list of texts.
    owners: Option<Value>,
    /// Text, or a list of texts.
    tags: Option<Value>,
    registration: Option<String>,
    total_downloads: Option<u64>,
    verified: Option<bool>,
    versions: Option<Vec<SearchHitVersion>>,
}

#[derive(ToSchema)]
struct SearchHitVersion {
    #[schema(rename = "@id")]
    url: Option<String>,
    version: String,
    downloads: Option<u64>,
}

#[derive(ToSchema)]
#[schema(rename_all = "camelCase")]
pub struct Completions {
    total_hits: Option<u64>,
    #[schema(example = json!(["Newtonsoft.Json", "Newtonsoft.Json.Bson"]))]
    data: Vec<String>,
}

#[derive(ToSchema)]
#[schema(rename_all = "camelCase")]
pub struct CatalogIndex {
    commit_time_stamp: Option<String>,
    count: Option<u32>,
    /// In no particular order.
    items: Vec<CatalogIndexItem>,
}

#[derive(ToSchema)]
#[schema(rename_all = "camelCase")]
struct CatalogIndexItem {
    #[schema(rename = "@id", example = "http://127.0.0.1:8080/v3/catalog/page2944.json")]
    url: String,
    /// The page's newest commit.
    #[schema(example = "2017-11-06T22:07:49.3270578Z")]
    commit_time_stamp: String,
    count: Option<u32>,
}

#[derive(ToSchema)]
#[schema(rename_all = "camelCase")]
pub struct CatalogPage {
    commit_time_stamp: Option<String>,
    count: Option<u32>,
    parent: Option<String>,
    /// In no particular order.
    items: Vec<CatalogPageItem>,
}

#[derive(ToSchema)]
#[schema(rename_all = "camelCase")]
struct CatalogPageItem {
    /// The leaf.
    #[schema(rename = "@id")]
    url: Option<String>,
    /// `nuget:PackageDetails` or `nuget:PackageDelete`, as text or in a list.
    #[schema(rename = "@type")]
    kind: Option<Value>,
    commit_time_stamp: Option<String>,
    #[schema(rename = "nuget:id", example = "xunit.core")]
    id: Option<String>,
    #[schema(rename = "nuget:version", example = "2.4.1")]
    version: Option<String>,
}

/// A package's details, or its deletion: `@type` tells which.
#[derive(ToSchema)]
#[schema(rename_all = "camelCase")]
pub struct CatalogLeaf {
    /// Includes `PackageDetails` or `PackageDelete`; text or a list.
    #[schema(rename = "@type")]
    kind: Option<Value>,
    #[schema(example = "xunit.core")]
    id: String,
    #[schema(example = "2.4.1")]
    version: String,
    created: Option<String>,
    published: Option<String>,
    listed: Option<bool>,
    /// In base 64.
    package_hash: Option<String>,
    #[schema(example = "SHA512")]
    package_hash_algorithm: Option<String>,
    package_size: Option<u64>,
    dependency_groups: Option<Vec<EntryDependencyGroup>>,
    deprecation: Option<EntryDeprecation>,
    vulnerabilities: Option<Vec<EntryVulnerability>>,
}
