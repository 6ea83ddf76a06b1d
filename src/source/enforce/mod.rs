//! Applies the policy to what the router gives: refuses packages, filters documents and adds recalls.

mod alternative;
mod filter;
mod package;
mod recalls;
mod report;
mod verdicts;

use std::{sync::Arc, time::Duration};

use super::{Router, policy_file::Policy};
use crate::{
    cache::{CachedResponse, Deadline, Response},
    error::Result,
    feed::Documents,
    nuget::{LinkId, PackageId, Resource, Timestamp},
    policy::Rules,
    runtime::{Context, alongside},
};

/// What could not be dated is looked at again this soon.
const RETRY_AFTER: Duration = Duration::from_secs(1);

/// The rules that were in force when one lookup began, in front of the router.
pub struct Enforcer<'a> {
    pub policy: Arc<Policy>,
    pub router: &'a Router,
    pub context: &'a Context,
    pub deadline: Deadline,
}

/// What is in memory and has been filtered under the rules of this generation. It needs no `Enforcer`, and so no lock.
pub fn hit_in_memory(router: &Router, resource: &Resource, generation: u64) -> Option<CachedResponse> {
    use Resource::*;
    match resource {
        AdvisoryPage(LinkId::RECALLS) => None,
        AdvisoryIndex => router.joined_in_memory(resource)?.filtered(generation),
        Package(..) => {
            let mut package = router.hit_in_memory(resource)?.filtered(generation)?;
            package.fresh_for = package.fresh_for.min(package.usual_lifetime());
            Some(package)
        }
        document if is_subject_to_policy(document) => router.hit_in_memory(document)?.filtered(generation),
        other => router.hit_in_memory(other),
    }
}

fn is_subject_to_policy(resource: &Resource) -> bool {
    use Resource::*;
    !matches!(
        resource,
        File(..) | AdvisoryPage(_) | Signatures(_) | Certificate(..) | CatalogIndex | CatalogPage(_) | CatalogLeaf(_)
    )
}

impl Enforcer<'_> {
    pub fn rules(&self) -> &Rules {
        &self.policy.rules
    }

    fn now(&self) -> Timestamp {
        self.context.clock.now()
    }

    pub async fn get(&self, resource: &Resource) -> Result<Response> {
        let document = match resource {
            Resource::Package(id, version) => return self.package(id, version).await,
            Resource::AdvisoryPage(LinkId::RECALLS) => return self.recall_page().await.map(Response::Complete),
            Resource::ServiceIndex | Resource::AdvisoryIndex => self.index_with_recalls(resource).await?,
            Resource::Versions(id) if self.rules().hides_young_of(id) => self.list_with_dates(id).await?,
            Resource::Search(_) | Resource::Autocomplete(_) => {
                self.router.get(resource, self.deadline.at_most(Deadline::FILTERED_SEARCH)).await?.into_complete()?
            }
            _ => self.router.get(resource, self.deadline).await?.into_complete()?,
        };
        if !is_subject_to_policy(resource) {
            return Ok(Response::Complete(document));
        }
        self.filter(document).await.map(Response::Complete)
    }

    /// Gets a version list, while the dates that will filter it are fetched beside it.
    async fn list_with_dates(&self, id: &PackageId) -> Result<CachedResponse> {
        let feed = self.router.owner(id);
        let resource = Resource::Versions(id.clone());
        let list = feed.until(feed.longest_wait());
        // A list that is cached may need no dates at all.
        if feed.has(&resource) {
            return list.get(&resource).await;
        }
        alongside(list.get(&resource), feed.prefetch_dates(id, self.deadline)).await
    }
}
