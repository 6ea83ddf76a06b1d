//! Advisories, deprecation and the latest version, for many packages at once.

use std::sync::Arc;

use futures_util::{StreamExt, TryStreamExt, future::try_join_all, stream};
use serde::Serialize;
use utoipa::ToSchema;

use super::files::PackageIdentity;
use crate::{
    cache::CachedResponse,
    error::{Error, Result},
    feed::Documents,
    nuget::{
        LinkId, PackageId, Resource, Version,
        documents::{
            advisories::{Advisories, PageLinks},
            registration::Outline,
        },
        links,
    },
    packages::{
        latest,
        model::{Deprecation, Vulnerability, severity_name},
        registration,
    },
    policy::Verdict,
    source::Source,
};

/// One audit must leave room upstream for restores.
const PACKAGES_AT_ONCE: usize = 32;

#[derive(Serialize, ToSchema)]
pub struct Audit {
    pub packages: Vec<AuditedPackage>,
    summary: AuditSummary,
    /// Whether some of this rests on copies past their lifetime, because upstream failed.
    stale: bool,
}

/// Counts of packages. One with several advisories counts under the worst of them.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct AuditSummary {
    packages: usize,
    vulnerable: usize,
    critical: usize,
    high: usize,
    moderate: usize,
    low: usize,
    deprecated: usize,
    /// By the policy.
    blocked: usize,
    not_found: usize,
}

impl AuditSummary {
    fn of(packages: &[AuditedPackage]) -> Self {
        let count =
            |applies: &dyn Fn(&AuditedPackage) -> bool| packages.iter().filter(|package| applies(package)).count();
        let worst = |package: &AuditedPackage| {
            package.vulnerabilities.iter().filter_map(|it| it.severity.parse::<u8>().ok()).max()
        };
        let [low, moderate, high, critical] =
            [0, 1, 2, 3].map(|severity| count(&|package| worst(package).map(|it| it.min(3)) == Some(severity)));
        Self {
            packages: packages.len(),
            vulnerable: count(&|package| !package.vulnerabilities.is_empty()),
            critical,
            high,
            moderate,
            low,
            deprecated: count(&|package| package.deprecation.is_some()),
            blocked: count(&|package| package.policy.as_ref().is_some_and(|verdict| !verdict.allowed)),
            not_found: count(&|package| !package.found),
        }
    }
}

#[derive(Default, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct AuditedPackage {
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
    #[schema(example = "MIT")]
    license_expression: Option<String>,
    deprecation: Option<Deprecation>,
    pub vulnerabilities: Vec<Vulnerability>,
    /// For a vulnerable version: the lowest higher one that is listed, allowed and free of advisories.
    #[schema(example = "13.0.1")]
    pub fixed_in: Option<String>,
    /// A shortest chain of ids from a direct reference down to this package, where the file records edges.
    via: Option<Vec<String>>,
    /// Offline only: what is not cached. Advisories are still checked, but other fields may be null.
    #[serde(skip_serializing_if = "Option::is_none")]
    incomplete: Option<String>,
    /// Null if its age is needed and upstream does not have it.
    policy: Option<Verdict>,
}

pub async fn audit(source: &Source, subjects: Vec<PackageIdentity>, base: &str) -> Result<Audit> {
    let (advisories, are_advisories_stale) = advisories(source).await.map_err(|error| match error {
        Error::NotFound(cause) | Error::Offline(cause) => Error::Upstream(format!("advisories cannot be had: {cause}")),
        other => other,
    })?;
    let audits = stream::iter(subjects).map(|subject| audit_one(source, &advisories, subject, base));
    let (packages, staleness): (Vec<_>, Vec<bool>) = audits.buffered(PACKAGES_AT_ONCE).try_collect().await?;
    Ok(Audit {
        summary: AuditSummary::of(&packages),
        packages,
        stale: are_advisories_stale || staleness.contains(&true),
    })
}

/// Every page, and whether any is stale.
pub async fn advisories(source: &Source) -> Result<(Vec<Arc<Advisories>>, bool)> {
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

/// Also says whether it rests on a stale copy.
async fn audit_one(
    source: &Source,
    advisories: &[Arc<Advisories>],
    subject: PackageIdentity,
    base: &str,
) -> Result<(AuditedPackage, bool)> {
    let PackageIdentity { id, version, written, via } = subject;
    let mut package = AuditedPackage { id: written.0, version: written.1, via, ..AuditedPackage::default() };
    for advisory in advisories.iter().flat_map(|page| page.affecting(&id, &version)) {
        let advisory_url = advisory.url.replacen(links::OWN_BASE, base, 1);
        if package.vulnerabilities.iter().all(|known| known.advisory_url != advisory_url) {
            let (severity, versions) = (advisory.severity.to_string(), Some(advisory.versions.clone()));
            package.vulnerabilities.push(Vulnerability {
                advisory_url,
                severity,
                severity_name: severity_name(advisory.severity),
                versions,
            });
        }
    }
    package.policy = match source.verdict(&id, &version).await {
        Err(Error::NotFound(_) | Error::Offline(_)) => None,
        ruling => Some(ruling?.verdict),
    };
    match describe(source, advisories, &id, &version, &mut package).await {
        Err(Error::Offline(cause)) => Ok((AuditedPackage { incomplete: Some(cause), ..package }, false)),
        is_stale => Ok((package, is_stale?)),
    }
}

/// Fills in what the registration says, as far as it can be had. Returns whether any of that is stale.
async fn describe(
    source: &Source,
    advisories: &[Arc<Advisories>],
    id: &PackageId,
    version: &Version,
    package: &mut AuditedPackage,
) -> Result<bool> {
    let index = registration(source, id).await?;
    if index.is_not_found() {
        return Ok(false);
    }
    let (found, latest) = tokio::join!(source.release(&index, version), latest(source, &index, false));
    let mut is_stale = index.outcome.is_stale();
    if let Ok(latest) = &latest {
        package.latest = latest.release.as_ref().map(|(_, release)| release.version.to_string());
        is_stale |= latest.read.iter().any(|page| page.outcome.is_stale());
    }
    if let Some((page, release)) = found? {
        let deprecation = release.deprecation.and_then(|raw| serde_json::from_str(raw.get()).ok());
        package.deprecation = deprecation.as_ref().and_then(Deprecation::read);
        (package.found, package.listed, package.license_expression) =
            (true, Some(release.listed), release.license_expression);
        is_stale |= page.outcome.is_stale();
    }
    if !package.vulnerabilities.is_empty() {
        let is_clean =
            |candidate: &Version| advisories.iter().all(|page| page.affecting(id, candidate).next().is_none());
        package.fixed_in = fixed_in(source, &index, version, is_clean).await?.map(|version| version.to_string());
    }
    latest.map(|_| is_stale)
}

/// A stable version gets a prerelease only if no stable one will do. What the policy blocks is unlisted here.
async fn fixed_in(
    source: &Source,
    index: &CachedResponse,
    version: &Version,
    is_clean: impl Fn(&Version) -> bool,
) -> Result<Option<Version>> {
    let (outline, mut prerelease) = (index.view::<Outline>().await?, None);
    for position in (0..outline.0.len()).filter(|position| outline.0[*position].upper > *version) {
        for release in source.page(index, position).await?.releases() {
            if release.version > *version && release.listed && is_clean(&release.version) {
                if version.is_prerelease() || !release.version.is_prerelease() {
                    return Ok(Some(release.version.clone()));
                }
                prerelease.get_or_insert_with(|| release.version.clone());
            }
        }
    }
    Ok(prerelease)
}
