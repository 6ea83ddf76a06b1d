//! Advisories, deprecation and the latest version, for many packages at once.

use std::sync::Arc;

use futures_util::{StreamExt, TryStreamExt, future::try_join_all, stream};

use super::files::{PackageIdentity, UsedPackage};
pub use super::report::{Audit, AuditedPackage};
use crate::{
    cache::CachedResponse,
    error::{Error, Result},
    feed::Documents,
    nuget::{
        LinkId, PackageId, Resource, Version,
        documents::{
            advisories::{Advisories, Advisory, PageLinks},
            registration::Outline,
        },
        links,
    },
    packages::{latest, model::Deprecation, registration, vulnerability::Vulnerability},
    source::Source,
};

/// One audit must leave room upstream for restores.
const PACKAGES_AT_ONCE: usize = 32;

/// Every page of advisories, the policy's recalls among them.
#[derive(Default)]
pub struct AdvisoryPages {
    pub pages: Vec<Arc<Advisories>>,
    pub is_stale: bool,
}

impl AdvisoryPages {
    pub fn affecting(&self, id: &PackageId, version: &Version) -> impl Iterator<Item = &Advisory> {
        self.pages.iter().flat_map(move |page| page.affecting(id, version))
    }
}

/// One package's part of an audit.
struct Entry {
    package: AuditedPackage,
    is_stale: bool,
}

pub async fn audit(source: &Source, subjects: Vec<impl Into<UsedPackage>>, base: &str) -> Result<Audit> {
    let advisories = advisory_pages(source).await.map_err(|error| match error {
        Error::NotFound(cause) | Error::Offline(cause) => Error::Upstream(format!("advisories cannot be had: {cause}")),
        other => other,
    })?;
    let subjects: Vec<UsedPackage> = subjects.into_iter().map(Into::into).collect();
    let audits = stream::iter(subjects).map(|subject| audit_one(source, &advisories, subject, base));
    let entries: Vec<_> = audits.buffered(PACKAGES_AT_ONCE).try_collect().await?;
    let entries: Vec<Entry> = entries.into_iter().flatten().collect();
    let stale = advisories.is_stale || entries.iter().any(|entry| entry.is_stale);
    let packages: Vec<_> = entries.into_iter().map(|entry| entry.package).collect();
    let summary = packages.iter().map(AuditedPackage::standing).collect();
    Ok(Audit { packages, summary, stale, stale_advisories: advisories.is_stale })
}

pub async fn advisory_pages(source: &Source) -> Result<AdvisoryPages> {
    let index = source.get(&Resource::AdvisoryIndex).await?;
    let listed: Arc<PageLinks> = index.view().await?;
    let resources: Vec<_> = listed.0.iter().map(|link| links::advisory_page(link)).collect();
    if resources.iter().all(|page| *page == Resource::AdvisoryPage(LinkId::RECALLS)) {
        return Err(Error::NotFound("upstream's vulnerability index lists no pages".to_owned()));
    }
    let responses = try_join_all(resources.iter().map(|page| source.get(page))).await?;
    let is_stale = index.outcome.is_stale() || responses.iter().any(|page| page.outcome.is_stale());
    let pages = try_join_all(responses.iter().map(|page| page.view())).await?;
    Ok(AdvisoryPages { pages, is_stale })
}

/// `None` for a package that restore only downloads, unless the policy blocks it.
async fn audit_one(
    source: &Source,
    advisories: &AdvisoryPages,
    subject: UsedPackage,
    base: &str,
) -> Result<Option<Entry>> {
    // A long audit must not leave its last packages with no time.
    let source = &source.renewed();
    let PackageIdentity { id, version, written_id, written_version } = &subject.identity;
    let policy = match source.verdict(id, version).await {
        Err(Error::NotFound(_) | Error::Offline(_)) => None,
        decision => Some(decision?.verdict),
    };
    let mut package = AuditedPackage {
        id: written_id.to_string(),
        version: written_version.to_string(),
        via: subject.chain_ids().map(|ids| ids.into_iter().map(str::to_owned).collect()),
        policy,
        download_only: subject.usage.is_download_only(),
        ..AuditedPackage::default()
    };
    if !package.download_only {
        package.vulnerabilities = vulnerabilities(advisories.affecting(id, version), base);
    } else if !package.is_blocked() {
        return Ok(None);
    }
    let mut entry = Entry { package, is_stale: false };
    match entry.describe(source, advisories, id, version).await {
        Err(Error::Offline(cause)) => entry.package.incomplete = Some(cause),
        described => described?,
    }
    let is_reported = subject.usage.is_reported(entry.package.is_blocked(), entry.package.found);
    Ok(is_reported.then_some(entry))
}

/// Each advisory once, though several pages or ranges may have it.
fn vulnerabilities<'a>(advisories: impl Iterator<Item = &'a Advisory>, base: &str) -> Vec<Vulnerability> {
    let mut listed = Vec::<Vulnerability>::new();
    for advisory in advisories {
        let advisory_url = advisory.url.replacen(links::OWN_BASE, base, 1);
        if listed.iter().any(|known| known.advisory_url == advisory_url) {
            continue;
        }
        let versions = Some(advisory.versions.clone());
        listed.push(Vulnerability { versions, ..Vulnerability::new(advisory_url, advisory.severity) });
    }
    listed
}

impl Entry {
    /// Fills in what the registration says, as far as it can be had.
    async fn describe(
        &mut self,
        source: &Source,
        advisories: &AdvisoryPages,
        id: &PackageId,
        version: &Version,
    ) -> Result<()> {
        let package = &mut self.package;
        let index = registration(source, id).await?;
        if index.is_not_found() {
            return Ok(());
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
            package.found = true;
            package.listed = Some(release.listed);
            package.license_expression = release.license_expression;
            is_stale |= page.outcome.is_stale();
        }
        if !package.vulnerabilities.is_empty() || package.is_blocked() {
            let is_clean = |candidate: &Version| advisories.affecting(id, candidate).next().is_none();
            package.fixed_in = fixed_in(source, &index, version, is_clean).await?.map(|version| version.to_string());
        }
        // Its failure comes last, so that offline the fields above are filled in without it.
        latest?;
        self.is_stale = is_stale;
        Ok(())
    }
}

/// The lowest higher version that is listed and clean. What the policy blocks is unlisted here.
///
/// A stable version gets a prerelease only if no stable one will do.
async fn fixed_in(
    source: &Source,
    index: &CachedResponse,
    version: &Version,
    is_clean: impl Fn(&Version) -> bool,
) -> Result<Option<Version>> {
    let outline = index.view::<Outline>().await?;
    let mut prerelease = None;
    for position in (0..outline.0.len()).filter(|position| outline.0[*position].upper > *version) {
        for release in source.page(index, position).await?.releases() {
            let is_fix = release.version > *version && release.listed && is_clean(&release.version);
            if !is_fix {
                continue;
            }
            if version.is_prerelease() || !release.version.is_prerelease() {
                return Ok(Some(release.version.clone()));
            }
            prerelease.get_or_insert_with(|| release.version.clone());
        }
    }
    Ok(prerelease)
}
