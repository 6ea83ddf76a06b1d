//! Gives the rules the dates that they need.

use super::Enforcer;
use crate::{
    cache::{Deadline, Response},
    error::{Error, Result},
    nuget::{PackageId, Resource, Version},
    policy::{Decision, Mode},
};

impl Enforcer<'_> {
    /// Decides on a version. `NotFound` if its age is needed and there is no such version.
    pub async fn decide(&self, id: &PackageId, version: &Version) -> Result<Decision> {
        self.decide_within(id, version, Deadline::after(Deadline::VERDICT)).await
    }

    pub(super) async fn decide_within(
        &self,
        id: &PackageId,
        version: &Version,
        deadline: Deadline,
    ) -> Result<Decision> {
        let now = self.context.clock.now();
        let undated = self.rules().decide(id, version, None, now);
        if !undated.needs_date() {
            return Ok(undated);
        }
        let published = self.router.owner(id).published(id, version, deadline, self.rules().cutoff(now)).await?;
        Ok(self.rules().decide(id, version, published, now))
    }

    /// The only way to a package's bytes while there is a policy.
    pub(super) async fn package_if_allowed(&self, id: &PackageId, version: &Version) -> Result<Response> {
        let resource = Resource::Package(id.clone(), version.clone());
        let mode = self.rules().mode;
        let decision = match self.decide(id, version).await {
            Err(_) if mode == Mode::Report => return self.router.get(&resource, self.deadline).await,
            decision => decision?,
        };
        if let (Some(rule), Some(reason)) = (decision.verdict.rule, &decision.verdict.reason) {
            self.context.metrics.policy_verdicts.with_label_values(&[rule.label(), mode.label()]).inc();
            tracing::warn!(%id, %version, rule = rule.label(), mode = mode.label(), ?reason, "the policy blocks a package");
            if decision.is_blocked() {
                return Err(Error::Blocked(format!("{resource} is blocked by policy: {reason}")));
            }
            return self.router.get(&resource, self.deadline).await;
        }
        Ok(match self.router.get(&resource, self.deadline).await? {
            Response::Complete(package) => {
                Response::Complete(package.keep_filtered(self.policy.generation, decision.holds_until, None))
            }
            streaming => streaming,
        })
    }
}
