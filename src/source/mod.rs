//! The one feed that callers see: a policy, if there is one, in front of a router.

mod enforce;
mod policy_file;
mod render;
mod routing;

use std::sync::Arc;

use crate::{
    cache::{CachedResponse, Response},
    error::Result,
    feed::{Documents, Feed},
    nuget::{PackageId, Resource, Timestamp, Version},
    policy::{Decision, Verdict},
    runtime::Context,
};
use enforce::Enforcer;
pub use policy_file::PolicyFile;
pub use routing::Router;

pub struct Source {
    router: Router,
    policy_file: Option<Arc<PolicyFile>>,
    context: Context,
}

impl Documents for Source {
    async fn get(&self, resource: &Resource) -> Result<CachedResponse> {
        self.get_or_download(resource).await?.into_complete()
    }
}

impl Source {
    pub fn new(router: Router, policy_file: Option<Arc<PolicyFile>>, context: &Context) -> Self {
        Self { router, policy_file, context: context.clone() }
    }

    pub async fn get_or_download(&self, resource: &Resource) -> Result<Response> {
        match self.enforcer() {
            Some(enforcer) => Box::pin(enforcer.get(resource)).await,
            None => self.router.get(resource).await,
        }
    }

    /// What can be answered from memory alone, because the rules in force have already been applied to it.
    pub fn hit_in_memory(&self, resource: &Resource) -> Option<CachedResponse> {
        match self.policy_generation() {
            Some(generation) => enforce::hit_in_memory(&self.router, resource, generation),
            None => self.router.hit_in_memory(resource),
        }
    }

    /// What the policy says about a version. `NotFound` if its age is needed and there is no such version.
    pub async fn verdict(&self, id: &PackageId, version: &Version) -> Result<Decision> {
        match self.enforcer() {
            Some(enforcer) => enforcer.decide(id, version).await,
            None => Ok(Decision::ALLOWED),
        }
    }

    /// As `verdict`, from a date that the caller has. `None` if there is no policy, or the date is needed and missing.
    pub fn verdict_by_date(&self, id: &PackageId, version: &Version, published: Option<Timestamp>) -> Option<Verdict> {
        let decision = self.enforcer()?.rules().decide(id, version, published, self.now());
        if decision.needs_date() { None } else { Some(decision.verdict) }
    }

    /// Names the rules in force, for an answer that is joined from filtered documents.
    pub fn policy_generation(&self) -> Option<u64> {
        self.policy_file.as_ref().map(|file| file.generation())
    }

    fn enforcer(&self) -> Option<Enforcer<'_>> {
        let policy = self.policy_file.as_ref()?.current();
        Some(Enforcer { policy, router: &self.router, context: &self.context })
    }

    /// What comes from it directly has not been filtered by the policy.
    pub fn router(&self) -> &Router {
        &self.router
    }

    /// The feed that owns an id. What comes from it directly has not been filtered by the policy.
    pub fn owner(&self, id: &PackageId) -> &Arc<Feed> {
        self.router.owner(id)
    }

    pub fn now(&self) -> Timestamp {
        self.context.clock.now()
    }

    /// Runs work that would hold up a request thread.
    pub async fn compute<T: Send + 'static>(&self, work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
        self.context.background.compute(work).await
    }
}
