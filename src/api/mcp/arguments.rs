//! The tools' arguments. Their comments are what an agent reads.

use serde::Deserialize;
use utoipa::ToSchema;

use crate::packages::batch::BatchEntry;
use crate::projects::{audit::request::PackageReference, graph::Reference};

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Id {
    /// The package id, in any case, such as `Newtonsoft.Json`.
    pub lower_id: String,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Index {
    /// The package id, in any case, such as `Newtonsoft.Json`.
    pub lower_id: String,
    /// Return the whole document, however large.
    #[serde(default)]
    pub full: bool,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Page {
    /// The package id, in any case.
    pub lower_id: String,
    /// The page's lowest version, as the registration index gives it.
    pub lower: String,
    /// The page's highest version. Without it, the page that starts at `lower`.
    pub upper: Option<String>,
    /// Return the whole document, however large.
    #[serde(default)]
    pub full: bool,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Leaf {
    /// The package id, in any case.
    pub lower_id: String,
    /// One exact version, such as `13.0.3`.
    pub version: String,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Package {
    /// The package id, in any case, such as `Newtonsoft.Json`.
    pub lower_id: String,
    /// One exact version. Without it, the latest listed stable one.
    pub version: Option<String>,
    /// Whether a prerelease can be the latest version.
    #[serde(default)]
    pub prerelease: bool,
    /// Return the whole document, however large.
    #[serde(default)]
    pub full: bool,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct File {
    /// The package id, in any case.
    pub lower_id: String,
    /// One exact version. Without it, the latest listed stable one.
    pub version: Option<String>,
    /// Return the whole text, however long.
    #[serde(default)]
    pub full: bool,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Resolve {
    /// The package id, in any case.
    pub lower_id: String,
    /// A NuGet range: `1.0` (at least), `[1.0]` (exactly), `[1.0,2.0)`, or floating, as in `1.*` and `*-*`.
    pub range: String,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Search {
    /// What to look for, such as `json serializer`.
    pub q: String,
    /// How many results to return. The default is 10.
    #[schema(maximum = 1000)]
    pub take: Option<u32>,
    /// Whether prereleases count.
    #[serde(default)]
    pub prerelease: bool,
    /// Return the whole document, however large.
    #[serde(default)]
    pub full: bool,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Audit {
    /// Up to 5,000 packages, each with its exact version.
    pub packages: Vec<PackageReference>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Events {
    /// The last call's `cursor`, or a time such as `2026-01-31T12:00:00Z`. Without it: no events, and the newest cursor.
    pub after: Option<String>,
    /// Ids, or prefixes such as `Contoso.*`, separated by commas.
    pub id: Option<String>,
    /// About how many events to return; a commit is never split. The default is 100.
    #[schema(minimum = 1, maximum = 1000)]
    pub limit: Option<u32>,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Check {
    /// The package id, in any case.
    pub lower_id: String,
    /// One exact version. Without it, the latest listed stable one that is allowed.
    pub version: Option<String>,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Fix {
    /// The project's target framework, such as `net8.0`, `net8.0-windows` or `net48`.
    pub framework: String,
    /// The project's package references. Only a plain version, such as `1.2.3`, is ever raised.
    pub packages: Vec<Reference>,
    /// Make no major upgrades.
    #[serde(default)]
    pub no_major: bool,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Packages {
    /// Up to 1,000 packages. Each has an `id` and perhaps a `version`, or else a `purl`.
    pub packages: Vec<BatchEntry>,
    /// Whether a prerelease can be the latest version.
    pub prerelease: Option<bool>,
    /// Return every field of each package, however large the result is.
    #[serde(default)]
    pub full: bool,
}
