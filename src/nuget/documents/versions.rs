//! The flat container's version list.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Malformed, View};
use crate::{nuget::Version, sorting::Order};

/// Every version of a package, listed or not, in lower case.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct VersionList {
    #[schema(example = json!(["12.0.3", "13.0.1-beta1", "13.0.3"]))]
    pub versions: Vec<String>,
}

pub fn write(mut versions: Vec<Version>) -> Vec<u8> {
    versions.order();
    versions.dedup();
    serde_json::json!({ "versions": versions.iter().map(Version::to_lower).collect::<Vec<_>>() }).to_string().into()
}

/// Lowest first.
pub struct Versions(pub Vec<Version>);

impl Versions {
    pub fn contains(&self, version: &Version) -> bool {
        self.0.binary_search(version).is_ok()
    }
}

impl View for Versions {
    fn read(document: &[u8]) -> Result<Self, Malformed> {
        let VersionList { versions } = super::object(document)?;
        let mut versions: Vec<_> = versions.iter().filter_map(|text| text.parse().ok()).collect();
        versions.order();
        Ok(Self(versions))
    }

    fn weight(&self) -> usize {
        self.0.len() * 64
    }
}
