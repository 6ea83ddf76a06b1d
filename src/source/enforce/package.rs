//! The only way to a package's bytes while there is a policy.

use std::sync::Arc;

use futures_util::FutureExt;

use super::{Enforcer, Policy};
use crate::{
    cache::{Download, Edit, Response},
    error::{Error, Result},
    feed::{DateQuery, Feed},
    nuget::{PackageId, Resource, Timestamp, Version},
    policy::{Decision, Mode},
    runtime::Context,
};

/// Upstream may replace a package between the decision and the lookup. The new bytes get a decision of their own.
const MAX_DECISIONS: usize = 3;

/// What a package's age is judged by.
#[derive(Default)]
struct Evidence {
    published: Option<Timestamp>,
    /// The SHA-512 of the stored bytes that the date is about.
    digest: Option<String>,
}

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
            let evidence = self.evidence(id, version).await?;
            let decision = self.decide_by(id, version, evidence.published);
            if decision.is_blocked() {
                record(self.context, id, version, &decision, Mode::Enforce);
                return Err(Error::blocked(&resource, self.explain(id, version, decision).await));
            }
            let response = self.router.owner(id).package(&resource, evidence.published).await?;
            let are_other_bytes = evidence.digest.is_some() && evidence.digest != response.digest();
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
            Some(other) => format!("{}. Use version {other} instead", reason.trim_end_matches(['.', ' '])),
            None => reason,
        }
    }

    async fn evidence(&self, id: &PackageId, version: &Version) -> Result<Evidence> {
        if !self.decide_by(id, version, None).needs_date() {
            return Ok(Evidence::default());
        }
        let feed = self.router.owner(id);
        let query = self.date_query(id, version);
        if let Some(stored) = feed.cached(&query.package()).await? {
            let published = feed.date_of_stored(&stored, query).await?;
            return Ok(Evidence { published: Some(published), digest: Some(stored.meta()?.digest.clone()) });
        }
        let published = match feed.date_before_download(query, self.deadline).await? {
            Some(date) => Some(date),
            None => feed.date_by_download(&query.package()).await?,
        };
        Ok(Evidence { published, digest: None })
    }

    async fn package_and_report(&self, id: &PackageId, version: &Version) -> Result<Response> {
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
        // Most reports need no waiting. One that does is finished behind the reply.
        let mut report = report.make(download).boxed();
        if (&mut report).now_or_never().is_none() {
            self.context.background.spawn(report);
        }
        Ok(response)
    }
}

/// Works out what enforcing would have done with a download.
struct Report {
    policy: Arc<Policy>,
    feed: Arc<Feed>,
    context: Context,
    id: PackageId,
    version: Version,
}

impl Report {
    async fn make(self, download: Option<Arc<Download>>) {
        let Self { policy, feed, context, id, version } = &self;
        let now = context.clock.now();
        let query = DateQuery { id, version, cutoff: policy.rules.cutoff(now) };
        let mut decision = policy.rules.decide(id, version, None, now);
        if decision.needs_date() {
            let Ok(published) = self.date(query, download).await else { return };
            decision = policy.rules.decide(id, version, published, now);
        }
        if decision.verdict.rule.is_some() {
            return record(context, id, version, &decision, Mode::Report);
        }
        // There is nothing to report, so the next request can be a plain hit.
        if let Some(package) = feed.fresh_in_memory(&query.package()) {
            package.keep_filtered(policy.generation, decision.holds_until, Edit::default());
        }
    }

    async fn date(&self, query: DateQuery<'_>, download: Option<Arc<Download>>) -> Result<Option<Timestamp>> {
        if let Some(download) = download {
            download.finished().await?;
        }
        match self.feed.cached(&query.package()).await? {
            Some(stored) => self.feed.date_of_stored_at_leisure(&stored, query).await.map(Some),
            None => self.feed.date_without_download(query, self.feed.longest_wait()).await,
        }
    }
}

/// Counts and logs a download that a rule stands against.
fn record(context: &Context, id: &PackageId, version: &Version, decision: &Decision, mode: Mode) {
    let Some(rule) = decision.verdict.rule else { return };
    let reason = decision.verdict.reason.as_deref().unwrap_or_default();
    context.metrics.policy_verdicts.with_label_values(&[rule.label(), mode.label()]).inc();
    tracing::warn!(%id, %version, rule = rule.label(), mode = mode.label(), ?reason, "the policy blocks a package");
}
