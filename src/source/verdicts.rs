//! Gives the rules the dates that they need.

use std::{sync::Arc, time::Duration};

use super::{Source, policy_file::Policy};
use crate::{
    cache::Response,
    error::{Error, Result},
    nuget::{PackageId, Resource, Timestamp, Version},
    policy::{Judgement, Rules, Ruling, Verdict},
};

impl Source {
    pub(super) fn policy(&self) -> Option<Arc<Policy>> {
        self.policy_file.as_ref().map(|file| file.current())
    }

    /// What the policy says about a version, as callers are told. `NotFound` if its age is needed and there is no such version.
    pub async fn verdict(&self, id: &PackageId, version: &Version) -> Result<Ruling> {
        let Some(policy) = self.policy() else { return Ok(Ruling::ALLOWED) };
        let mut ruling = self.ruling(&policy.rules, id, version, Duration::MAX).await?;
        ruling.verdict.allowed |= !policy.rules.is_enforced;
        Ok(ruling)
    }

    /// As `verdict`, from a date that the caller has. `None` if the date is needed and missing.
    pub fn verdict_by_date(&self, id: &PackageId, version: &Version, published: Option<Timestamp>) -> Option<Verdict> {
        let (policy, now) = (self.policy()?, self.clock.now());
        let verdict = match policy.rules.judge(id, version, now) {
            Judgement::Decided(ruling) => ruling.verdict,
            Judgement::NeedsDate => policy.rules.judge_date(Some(published?), now).verdict,
        };
        Some(Verdict { allowed: verdict.allowed || !policy.rules.is_enforced, ..verdict })
    }

    pub(super) async fn ruling(
        &self,
        rules: &Rules,
        id: &PackageId,
        version: &Version,
        wait: Duration,
    ) -> Result<Ruling> {
        let now = self.clock.now();
        if let Judgement::Decided(ruling) = rules.judge(id, version, now) {
            return Ok(ruling);
        }
        let is_old_enough = |date| rules.judge_date(Some(date), now).verdict.allowed;
        Ok(rules.judge_date(self.owner(id).published(id, version, wait, is_old_enough).await?, now))
    }

    /// The only way to a package's bytes while there is a policy.
    pub(super) async fn package_if_allowed(
        &self,
        policy: &Policy,
        id: &PackageId,
        version: &Version,
    ) -> Result<Response> {
        let (Policy { rules, generation, .. }, resource) = (policy, Resource::Package(id.clone(), version.clone()));
        let ruling = match self.ruling(rules, id, version, Duration::MAX).await {
            Err(_) if !rules.is_enforced => return self.owner(id).get_or_download(&resource).await,
            ruling => ruling?,
        };
        if let (Some(rule), Some(reason)) = (ruling.verdict.rule, ruling.verdict.reason) {
            let mode = if rules.is_enforced { "enforce" } else { "report" };
            self.metrics.policy_verdicts.with_label_values(&[rule.label(), mode]).inc();
            tracing::warn!(%id, %version, rule = rule.label(), mode, ?reason, "the policy blocks a package");
            return match rules.is_enforced {
                true => Err(Error::Blocked(format!("{resource} is blocked by policy: {reason}"))),
                false => self.owner(id).get_or_download(&resource).await,
            };
        }
        Ok(match self.owner(id).get_or_download(&resource).await? {
            Response::Complete(found) => Response::Complete(found.with_edition(*generation, ruling.holds_until, None)),
            arriving => arriving,
        })
    }
}
