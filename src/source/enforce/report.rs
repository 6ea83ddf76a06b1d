//! Report mode: a package is served at once, and what enforcing would have done with it is worked out beside that.

use std::sync::Arc;

use super::{Enforcer, Policy};
use crate::{
    cache::{Directives, Download, Edit, Response},
    error::Result,
    feed::{DateQuery, Feed, Purpose},
    nuget::{PackageId, Resource, Timestamp, Version},
    policy::{Decision, Mode},
    runtime::Context,
};

impl Enforcer<'_> {
    pub(super) async fn package_and_report(&self, id: &PackageId, version: &Version) -> Result<Response> {
        let feed = self.router.owner(id);
        let response = feed.package(&Resource::Package(id.clone(), version.clone()), None).await?;
        let download = match &response {
            Response::Complete(package) if package.is_not_found() => return Ok(response),
            Response::Complete(_) => None,
            Response::Streaming(download) => Some(download.clone()),
        };
        let report = Report {
            policy: self.policy.clone(),
            feed: feed.clone(),
            context: self.context.clone(),
            id: id.clone(),
            version: version.clone(),
        };
        let undated = self.decide_by(id, version, None);
        if undated.needs_date() {
            let directives =
                Directives { only_if_cached: Directives::current().only_if_cached, ..Directives::default() };
            self.context.background.spawn(directives.scope(report.make_with_date(download)));
        } else {
            report.make(&undated);
        }
        Ok(response)
    }
}

struct Report {
    policy: Arc<Policy>,
    feed: Arc<Feed>,
    context: Context,
    id: PackageId,
    version: Version,
}

impl Report {
    fn make(&self, decision: &Decision) {
        let Self { policy, feed, context, id, version } = self;
        if decision.verdict.rule.is_some() {
            return record(context, id, version, decision);
        }
        // There is nothing to report, so the next request can be a plain hit.
        if let Some(package) = feed.fresh_in_memory(&Resource::Package(id.clone(), version.clone())) {
            package.keep_filtered(policy.generation, decision.holds_until, Edit::default());
        }
    }

    async fn make_with_date(self, download: Option<Arc<Download>>) {
        let Self { policy, id, version, .. } = &self;
        let now = self.context.clock.now();
        let query = DateQuery { id, version, cutoff: policy.rules.cutoff(now) };
        if let Ok(published) = self.date(query, download).await {
            self.make(&policy.rules.decide(id, version, published, now));
        }
    }

    async fn date(&self, query: DateQuery<'_>, download: Option<Arc<Download>>) -> Result<Option<Timestamp>> {
        if let Some(download) = download {
            download.finished().await?;
        }
        Ok(self.feed.published(query, Purpose::Report, self.feed.longest_wait()).await?.date())
    }
}

/// Counts and logs a download that a rule stands against.
pub(super) fn record(context: &Context, id: &PackageId, version: &Version, decision: &Decision) {
    let Some(rule) = decision.verdict.rule else { return };
    let mode = if decision.is_blocked() { Mode::Enforce } else { Mode::Report };
    let reason = decision.verdict.reason.as_deref().unwrap_or_default();
    context.metrics.policy_verdicts.with_label_values(&[rule.label(), mode.label()]).inc();
    tracing::warn!(%id, %version, rule = rule.label(), mode = mode.label(), ?reason, "the policy blocks a package");
}
