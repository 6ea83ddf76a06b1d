//! The one feed that callers see: a policy, if there is one, in front of a router.

mod enforce;
mod policy_file;
mod render;
mod routing;

use std::sync::Arc;

use crate::{
    cache::{CachedResponse, Deadline, Response},
    error::Result,
    feed::{Documents, Feed},
    nuget::{PackageId, Resource, Timestamp, Version, documents::registration::Release},
    policy::{Decision, Denial},
    runtime::Context,
};
use enforce::Enforcer;
pub use policy_file::PolicyFile;
pub use routing::Router;

/// A handle on the source. Each request has its own, which carries the request's deadline.
pub struct Source {
    shared: Arc<Shared>,
    deadline: Deadline,
}

struct Shared {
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
        let shared = Arc::new(Shared { router, policy_file, context: context.clone() });
        Self { shared, deadline: Deadline::NONE }
    }

    /// A handle whose deadline counts from now: for a request, or for one step of a long one.
    pub fn renewed(&self) -> Self {
        Self { shared: self.shared.clone(), deadline: Deadline::after(Deadline::REQUEST) }
    }

    /// For all that only adds to the answer.
    pub fn deadline(&self) -> Deadline {
        self.deadline
    }

    pub async fn get_or_download(&self, resource: &Resource) -> Result<Response> {
        match self.enforcer() {
            Some(enforcer) => Box::pin(enforcer.get(resource)).await,
            None => self.shared.router.get(resource, self.deadline).await,
        }
    }

    /// Applies the policy to a document that came from a feed directly.
    pub async fn filter(&self, document: CachedResponse) -> Result<CachedResponse> {
        match self.enforcer() {
            Some(enforcer) => Box::pin(enforcer.filter(document)).await,
            None => Ok(document),
        }
    }

    /// What can be answered from memory alone, because the rules in force have already been applied to it.
    pub fn hit_in_memory(&self, resource: &Resource) -> Option<CachedResponse> {
        match self.policy_generation() {
            Some(generation) => enforce::hit_in_memory(&self.shared.router, resource, generation),
            None => self.shared.router.hit_in_memory(resource),
        }
    }

    /// What the policy says about a version. `NotFound` if its age is needed and there is no such version.
    pub async fn verdict(&self, id: &PackageId, version: &Version) -> Result<Decision> {
        match self.enforcer() {
            Some(enforcer) => enforcer.decide(id, version).await,
            None => Ok(Decision::ALLOWED),
        }
    }

    /// As `verdict`, but `None` if it would take a download of the package.
    pub async fn verdict_without_download(&self, id: &PackageId, release: &Release) -> Result<Option<Decision>> {
        let Some(enforcer) = self.enforcer() else { return Ok(Some(Decision::ALLOWED)) };
        match self.verdict_by_date(id, &release.version, release.published) {
            Some(decision) => Ok(Some(decision)),
            None => Box::pin(enforcer.decide_without_download(id, &release.version)).await,
        }
    }

    /// As `verdict`, from a date that the caller has. `None` if there is no policy, or the date is needed and missing.
    pub fn verdict_by_date(&self, id: &PackageId, version: &Version, published: Option<Timestamp>) -> Option<Decision> {
        let decision = self.enforcer()?.rules().decide(id, version, published, self.now());
        if decision.needs_date() { None } else { Some(decision) }
    }

    /// The policy's reason, if one rule blocks an id whatever its version.
    pub fn refusal_of_every_version(&self, id: &PackageId) -> Option<String> {
        self.enforcer()?.rules().against_every_version(id, self.now()).filter(Decision::is_blocked)?.verdict.reason
    }

    /// The listed and allowed version to use in place of a blocked one, if one can be found soon.
    pub async fn alternative(&self, id: &PackageId, blocked: &Version) -> Option<Release> {
        self.enforcer()?.alternative(id, blocked).await
    }

    /// The range of the `[[deny]]` that is enforced on a version, as an advisory writes it.
    pub fn recalled_range(&self, id: &PackageId, version: &Version) -> Option<String> {
        self.enforcer()?.rules().recalled_range(id, version)
    }

    pub fn denials(&self, id: &PackageId) -> Vec<Denial> {
        self.enforcer().map(|enforcer| enforcer.rules().denials(id)).unwrap_or_default()
    }

    /// Names the rules in force, for an answer that is joined from filtered documents.
    pub fn policy_generation(&self) -> Option<u64> {
        self.shared.policy_file.as_ref().map(|file| file.generation())
    }

    pub fn policy_file(&self) -> Option<&PolicyFile> {
        self.shared.policy_file.as_deref()
    }

    fn enforcer(&self) -> Option<Enforcer<'_>> {
        let policy = self.shared.policy_file.as_ref()?.current();
        Some(Enforcer { policy, router: &self.shared.router, context: &self.shared.context, deadline: self.deadline })
    }

    /// What comes from it directly has not been filtered by the policy.
    pub fn router(&self) -> &Router {
        &self.shared.router
    }

    /// The feed that owns an id. What comes from it directly has not been filtered by the policy.
    pub fn owner(&self, id: &PackageId) -> &Arc<Feed> {
        self.shared.router.owner(id)
    }

    pub fn now(&self) -> Timestamp {
        self.shared.context.clock.now()
    }

    /// Runs work that would hold up a request thread.
    pub async fn compute<T: Send + 'static>(&self, work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
        self.shared.context.background.compute(work).await
    }
}
