//! What an audit is asked about: a list of packages, or a dependency file.

use std::collections::BTreeMap;

use serde::Deserialize;
use utoipa::ToSchema;

use super::files::{self, Content, PackageIdentity};
use crate::error::Result;

pub const MAX_PACKAGES: usize = 5000;

/// Either `packages`, or the content of a dependency file. A `packages.lock.json` has `dependencies`.
#[derive(ToSchema)]
#[schema(example = json!({"packages": [{"id": "Newtonsoft.Json", "version": "12.0.3"}]}))]
#[expect(dead_code, reason = "it only describes; `files` does the reading")]
pub struct AuditRequest {
    /// At most 5,000.
    packages: Option<Vec<PackageReference>>,
    /// By target framework, then by package id.
    dependencies: Option<BTreeMap<String, BTreeMap<String, LockedPackage>>>,
}

#[derive(Deserialize, ToSchema)]
pub struct PackageReference {
    /// The package id, in any case.
    pub id: String,
    /// One exact version, not a range.
    pub version: String,
}

#[derive(ToSchema)]
#[expect(dead_code, reason = "it only describes")]
struct LockedPackage {
    /// Entries of type `Project` are skipped.
    r#type: Option<String>,
    resolved: Option<String>,
}

pub fn from_bytes(body: &[u8]) -> Result<Vec<PackageIdentity>> {
    match files::read(body)? {
        Content::File(file) => file.subjects(MAX_PACKAGES),
        Content::OtherJson(mut request) => {
            let is_list = request.get("dependencies").is_none();
            let packages = request.get_mut("packages").filter(|_| is_list).map(|packages| packages.take());
            let packages =
                packages.ok_or_else(|| files::unknown("a request must have either `packages` or `dependencies`"))?;
            from_list(serde_json::from_value(packages).map_err(files::unknown)?)
        }
    }
}

pub fn from_list(packages: Vec<PackageReference>) -> Result<Vec<PackageIdentity>> {
    files::check_count(packages.len(), MAX_PACKAGES)?;
    packages.into_iter().map(|PackageReference { id, version }| PackageIdentity::new(id, version)).collect()
}
