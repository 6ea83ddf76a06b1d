//! Denied versions as advisories, which is how a machine that already has one hears of it.

use serde_json::{Map, Value, json};

use super::{Source, policy_file::Policy};
use crate::{
    cache::CachedResponse,
    error::Result,
    nuget::{
        LinkId, PackageId, Resource,
        links::{self, OWN_BASE},
    },
};

/// Critical.
pub(super) const SEVERITY: u8 = 3;

pub(super) fn url(id: &PackageId) -> String {
    links::package_page(OWN_BASE, id, None)
}

impl Policy {
    /// The entry for the advisory index, if anything is recalled.
    pub(super) fn recall_page_link(&self) -> Option<Value> {
        self.rules.recalls().next()?;
        let url = Resource::AdvisoryPage(LinkId::RECALLS).url(OWN_BASE);
        Some(json!({ "@name": "gateway-policy", "@id": url, "@updated": self.loaded.to_string() }))
    }
}

impl Source {
    pub(super) async fn recall_page(&self) -> Result<CachedResponse> {
        let policy = self.policy();
        let write = move || {
            let mut page = Map::new();
            for (id, versions) in policy.iter().flat_map(|policy| policy.rules.recalls()) {
                if let Value::Array(advisories) = page.entry(id.as_str()).or_insert(json!([])) {
                    advisories.push(json!({ "url": url(id), "severity": SEVERITY, "versions": versions }));
                }
            }
            Ok(Value::from(page).to_string().into())
        };
        self.join(Resource::AdvisoryPage(LinkId::RECALLS), &[], false, write).await
    }
}
