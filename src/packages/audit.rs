//! Advisories, deprecation and the latest version, for many packages at once.

use std::sync::Arc;

use futures_util::{StreamExt, TryStreamExt, future::try_join_all, stream};
use serde::Serialize;
use utoipa::ToSchema;

use super::{
    audit_request::Subject,
    latest,
    model::{Deprecation, Vulnerability},
    registration,
};
use crate::{
    error::{Error, Result},
    feed::Documents,
    nuget::{
        LinkId, Resource,
        documents::advisories::{Advisories, PageLinks},
        links,
    },
    policy::Verdict,
    source::Source,
};

/// One audit must leave room upstream for restores.
const PACKAGES_AT_ONCE: usize = 32;

#[derive(Serialize, ToSchema)]
pub struct Audit {
    packages: Vec<AuditedPackage>,
    /// Whether some of this rests on copies past their lifetime, because upstream failed.
    stale: bool,
}

#[derive(Serialize, ToSchema)]
struct AuditedPackage {
    #[schema(example = "Newtonsoft.Json")]
    id: String,
    #[schema(example = "12.0.3")]
    version: String,
    /// Whether upstream has this version.
    found: bool,
    /// Null if it was not found.
    listed: Option<bool>,
    /// The latest listed version, stable if there is one; null if there is none.
    #[schema(example = "13.0.3")]
    latest: Option<String>,
    deprecation: Option<Deprecation>,
    vulnerabilities: Vec<Vulnerability>,
    /// Null if its age is needed and upstream does not have it.
    policy: Option<Verdict>,
}

pub async fn audit(source: &Source, subjects: Vec<Subject>, base: &str) -> Result<Audit> {
    let (advisories, are_advisories_stale) = advisories(source).await.map_err(|error| match error {
        Error::NotFound(cause) | Error::Offline(cause) => Error::Upstream(format!("advisories cannot be had: {cause}")),
        other => other,
    })?;
    let audits = stream::iter(subjects).map(|subject| audit_one(source, &advisories, subject, base));
    let (packages, staleness): (_, Vec<bool>) = audits.buffered(PACKAGES_AT_ONCE).try_collect().await?;
    Ok(Audit { packages, stale: are_advisories_stale || staleness.contains(&true) })
}

/// Every page, and whether any is stale.
async fn advisories(source: &Source) -> Result<(Vec<Arc<Advisories>>, bool)> {
    let index = source.get(&Resource::AdvisoryIndex).await?;
    let listed: Arc<PageLinks> = index.view().await?;
    let resources: Vec<_> = listed.0.iter().map(|link| links::advisory_page(link)).collect();
    if resources.iter().all(|page| *page == Resource::AdvisoryPage(LinkId::RECALLS)) {
        return Err(Error::NotFound("upstream's vulnerability index lists no pages".to_owned()));
    }
    let pages = try_join_all(resources.iter().map(|page| source.get(page))).await?;
    let is_stale = pages.iter().chain([&index]).any(|found| found.outcome.is_stale());
    Ok((try_join_all(pages.iter().map(|page| page.view())).await?, is_stale))
}

async fn audit_one(
    source: &Source,
    advisories: &[Arc<Advisories>],
    subject: Subject,
    base: &str,
) -> Result<(AuditedPackage, bool)> {
    let Subject { id, version, given } = subject;
    let mut vulnerabilities: Vec<Vulnerability> = Vec::new();
    for advisory in advisories.iter().flat_map(|page| page.affecting(&id, &version)) {
        if vulnerabilities.iter().all(|known| known.advisory_url != advisory.url.replacen(links::OWN_BASE, base, 1)) {
            let (advisory_url, versions) =
                (advisory.url.replacen(links::OWN_BASE, base, 1), Some(advisory.versions.clone()));
            vulnerabilities.push(Vulnerability { advisory_url, severity: advisory.severity.to_string(), versions });
        }
    }
    let index = match registration(source, &id).await {
        // Offline, what is not cached is not found.
        Err(Error::Offline(_)) => None,
        other => Some(other?).filter(|index| !index.is_absent()),
    };
    let (mut release, mut newest, mut is_stale) = (None, None, false);
    if let Some(index) = &index {
        let (found, latest) = tokio::try_join!(source.release(index, &version), latest(source, index, false))?;
        is_stale = latest
            .read
            .iter()
            .chain(found.iter().map(|(page, _)| page))
            .chain([index])
            .any(|read| read.outcome.is_stale());
        (release, newest) = (found.map(|(_, release)| release), latest.release);
    }
    let deprecation =
        release.as_ref().and_then(|release| serde_json::from_str(release.deprecation.as_ref()?.get()).ok());
    let policy = match source.verdict(&id, &version).await {
        Err(Error::NotFound(_) | Error::Offline(_)) => None,
        ruling => Some(ruling?.verdict),
    };
    let package = AuditedPackage {
        id: given.id,
        version: given.version,
        found: release.is_some(),
        listed: release.map(|release| release.listed),
        latest: newest.map(|(_, release)| release.version.to_string()),
        deprecation: deprecation.as_ref().and_then(Deprecation::read),
        vulnerabilities,
        policy,
    };
    Ok((package, is_stale))
}
