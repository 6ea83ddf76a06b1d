//! The only way to a package's bytes while there is a policy.

use super::{Enforcer, report::record};
use crate::{
    cache::{Edit, Response},
    error::{Error, Result},
    feed::{Dated, Purpose},
    nuget::{PackageId, Resource, Version},
    policy::{Decision, Mode},
};

/// Upstream may replace a package between the decision and the lookup. The new bytes get a decision of their own.
const MAX_DECISIONS: usize = 3;

impl Enforcer<'_> {
    pub(super) async fn package(&self, id: &PackageId, version: &Version) -> Result<Response> {
        let response = match self.rules().mode {
            Mode::Enforce => self.package_if_allowed(id, version).await?,
            Mode::Report => self.package_and_report(id, version).await?,
        };
        // A cache on the way must not go on serving it long after a rule has blocked it.
        Ok(response.fresh_for_at_most(self.router.owner(id).cache_settings().ttl))
    }

    async fn package_if_allowed(&self, id: &PackageId, version: &Version) -> Result<Response> {
        let resource = Resource::Package(id.clone(), version.clone());
        for _ in 0..MAX_DECISIONS {
            let dated = self.date_if_needed(id, version).await?;
            let decision = self.decide_by(id, version, dated.date());
            if decision.is_blocked() {
                record(self.context, id, version, &decision);
                return Err(Error::blocked(&resource, self.explain(id, version, decision).await));
            }
            let response = self.router.owner(id).package(&resource, dated.date()).await?;
            let are_other_bytes =
                matches!(dated, Dated::At { digest: digest @ Some(_), .. } if digest != response.digest());
            match response {
                Response::Complete(package) if package.is_not_found() || !are_other_bytes => {
                    let until = decision.holds_until;
                    return Ok(Response::Complete(package.keep_filtered(
                        self.policy.generation,
                        until,
                        Edit::default(),
                    )));
                }
                Response::Complete(_) => {}
                Response::Streaming(download) if are_other_bytes => drop(download.finished().await?),
                streaming => return Ok(streaming.fresh_for_at_most(decision.holds_until.since(self.now()))),
            }
        }
        Err(Error::overloaded())
    }

    async fn explain(&self, id: &PackageId, version: &Version, refusal: Decision) -> String {
        let reason = refusal.verdict.reason.unwrap_or_default();
        match self.alternative(id, version).await {
            Some(other) => format!("{}. Use version {} instead", reason.trim_end_matches(['.', ' ']), other.version),
            None => reason,
        }
    }

    /// The version's date, if the rules need one.
    async fn date_if_needed(&self, id: &PackageId, version: &Version) -> Result<Dated> {
        if !self.decide_by(id, version, None).needs_date() {
            return Ok(Dated::Unknown);
        }
        self.router.owner(id).published(self.date_query(id, version), Purpose::Download, self.deadline).await
    }
}
