//! Denied versions as advisories, which is how a machine that already has one hears of it.

use serde_json::{Map, Value, json};

use super::{Enforcer, hit_in_memory};
use crate::{
    cache::CachedResponse,
    error::Result,
    nuget::{
        LinkId, PackageId, Resource,
        links::{self, OWN_BASE},
    },
    policy::Recall,
    source::routing::OwnAdvisories,
};

const PAGE: Resource = Resource::AdvisoryPage(LinkId::RECALLS);

pub fn url(id: &PackageId) -> String {
    links::package_page(OWN_BASE, id, None)
}

impl Enforcer<'_> {
    /// The service index or the advisory index, which lead to the recalls if there are any.
    pub(super) async fn index_with_recalls(&self, resource: &Resource) -> Result<CachedResponse> {
        if let Some(index) = hit_in_memory(self.router, resource, self.policy.generation) {
            return Ok(index);
        }
        let own = self.own_advisories();
        match resource {
            Resource::ServiceIndex => self.router.service_index(!own.is_empty, self.deadline).await,
            _ => self.router.advisory_index(Some(own)).await,
        }
    }

    fn own_advisories(&self) -> OwnAdvisories {
        let updated = self.policy.loaded.to_string();
        let entry = json!({ "@name": "gateway-policy", "@id": PAGE.url(OWN_BASE), "@updated": updated });
        OwnAdvisories { entry, is_empty: self.rules().recalls().is_empty() }
    }

    pub(super) async fn recall_page(&self) -> Result<CachedResponse> {
        let policy = self.policy.clone();
        let write = move || {
            let mut page = Map::new();
            for recall in policy.rules.recalls() {
                let advisory =
                    json!({ "url": url(&recall.id), "severity": Recall::SEVERITY, "versions": recall.versions });
                if let Value::Array(advisories) = page.entry(recall.id.as_str()).or_insert(json!([])) {
                    advisories.push(advisory);
                }
            }
            Ok(Value::from(page).to_string().into())
        };
        self.router.join(PAGE, &[], false, write).await
    }
}
