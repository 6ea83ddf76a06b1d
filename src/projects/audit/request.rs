//! What an audit is asked about: a list of packages, or a dependency file.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize, de::IgnoredAny};
use utoipa::ToSchema;

use super::suppression::Suppressions;
use crate::spelling::refuse_misspelling;
use crate::{
    error::{Error, Result},
    projects::formats::{self, Content, DependencyFile, Foreign, PackageIdentity, UsedPackage},
};

pub const MAX_PACKAGES: usize = 5000;

/// What to audit: `packages`, or the content of a dependency file. A `packages.lock.json` has `dependencies`.
#[derive(ToSchema)]
#[schema(example = json!({"packages": [{"id": "Newtonsoft.Json", "version": "12.0.3"}]}))]
#[expect(dead_code, reason = "it only describes; `formats` does the reading")]
pub struct AuditRequest {
    /// The packages to audit, at most 5,000.
    packages: Option<Vec<PackageReference>>,
    /// A lock file's entries, by target framework and then by package id.
    dependencies: Option<BTreeMap<String, BTreeMap<String, LockedPackage>>>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct PackageReference {
    /// The package id, in any case.
    pub id: String,
    /// One exact version, not a range.
    pub version: String,
}

#[derive(ToSchema)]
#[expect(dead_code, reason = "it only describes")]
struct LockedPackage {
    /// The kind of entry. Those of type `Project` are skipped.
    r#type: Option<String>,
    resolved: Option<String>,
}

pub struct Asked {
    pub packages: Vec<UsedPackage>,
    /// The advisories that the file suppresses. Only an assets file has any.
    pub suppressions: Suppressions,
}

pub fn from_bytes(body: &[u8]) -> Result<Asked> {
    #[derive(Deserialize)]
    struct List {
        packages: Option<Vec<PackageReference>>,
        dependencies: Option<IgnoredAny>,
        #[serde(flatten)]
        others: BTreeMap<String, IgnoredAny>,
    }

    match formats::read(body)? {
        Content::File(file) => from_file(*file),
        Content::Foreign(Foreign::JsonObject) => {
            let List { packages: Some(packages), dependencies: None, others } = formats::parse_json(body)? else {
                return Err(formats::unknown("a request must have either `packages` or `dependencies`"));
            };
            refuse_misspelling(others.keys().map(String::as_str), "packages")?;
            let packages = from_list(packages)?.into_iter().map(UsedPackage::from).collect();
            Ok(Asked { packages, suppressions: Suppressions::default() })
        }
        Content::Foreign(foreign) => Err(Error::BadInput(foreign.to_string())),
    }
}

fn from_file(file: DependencyFile) -> Result<Asked> {
    if let Some(failure) = &file.restore.failure {
        return Err(Error::BadInput(format!(
            "the restore that wrote this file failed, so it lacks packages: {failure}"
        )));
    }
    let packages = file.packages()?;
    let downloads = packages.iter().filter(|package| package.usage.is_download_only()).count();
    formats::check_count(packages.len() - downloads, MAX_PACKAGES)?;
    formats::check_count(downloads, MAX_PACKAGES)?;
    Ok(Asked { packages, suppressions: file.restore.suppressed_advisories.into_iter().collect() })
}

pub fn from_list(packages: Vec<PackageReference>) -> Result<Vec<PackageIdentity>> {
    formats::check_count(packages.len(), MAX_PACKAGES)?;
    packages.into_iter().map(|PackageReference { id, version }| PackageIdentity::new(id, version)).collect()
}
