//! Advisories, deprecation and the latest version, for many packages at once.

use std::sync::Arc;

use futures_util::{FutureExt, StreamExt, TryFutureExt, TryStreamExt, stream};

use super::report::{Audit, AuditedPackage};
use crate::{
    cache::{CachedResponse, Directives},
    error::{Error, Result},
    feed::Documents,
    nuget::{Prefixes, documents::registration::Release, links::Site},
    packages::{
        AdvisoryPages, Assessment, Assessor, fixed_in, latest,
        model::{self, Deprecation},
        registration,
    },
    policy::Decision,
    projects::formats::{PackageIdentity, UsedPackage},
    source::Source,
};

/// How many packages one audit asks about at once. It must leave room upstream for restores.
const PACKAGES_AT_ONCE: usize = 32;

/// One package's part of an audit.
struct Entry {
    package: AuditedPackage,
    is_stale: bool,
}

/// What a package's registration says, as far as it can be had.
#[derive(Default)]
struct Registered {
    index: Option<CachedResponse>,
    release: Option<Release>,
    /// Upstream's addresses, as they were when the release was read.
    prefixes: Prefixes,
    latest: Option<String>,
    is_stale: bool,
    /// What an offline gateway has not cached.
    incomplete: Option<String>,
}

/// Audits packages. A slow upstream is waited for, since a stale copy may lack an advisory.
pub async fn audit(source: &Source, subjects: Vec<impl Into<UsedPackage>>, base: &str) -> Result<Audit> {
    let subjects: Vec<UsedPackage> = subjects.into_iter().map(Into::into).collect();
    // The pages are read beside the first registrations, so that an upstream that hangs is waited for only once.
    let pages = AdvisoryPages::read_all(source).map_ok(Arc::new).shared();
    let audits = stream::iter(subjects).map(|subject| audit_one(source, pages.clone(), subject, base));
    let entries = Directives::patient().scope(audits.buffered(PACKAGES_AT_ONCE).try_collect::<Vec<_>>());
    let (pages, entries) = tokio::try_join!(pages.clone(), entries)?;
    let entries: Vec<Entry> = entries.into_iter().flatten().collect();
    let stale = pages.is_stale() || entries.iter().any(|entry| entry.is_stale);
    let packages: Vec<_> = entries.into_iter().map(|entry| entry.package).collect();
    let summary = packages.iter().map(AuditedPackage::standing).collect();
    Ok(Audit { packages, summary, stale, stale_advisories: pages.is_stale() })
}

/// Audits one package. A package that restore only downloads has no entry, unless the policy blocks it.
async fn audit_one(
    source: &Source,
    pages: impl Future<Output = Result<Arc<AdvisoryPages>>>,
    subject: UsedPackage,
    base: &str,
) -> Result<Option<Entry>> {
    // A long audit must not leave its last packages with no time.
    let source = &source.renewed();
    let PackageIdentity { id, version, written_id, written_version } = &subject.identity;
    let download_only = subject.usage.is_download_only();
    if download_only && !if_known(source.verdict(id, version).await)?.is_some_and(|it| it.is_blocked()) {
        return Ok(None);
    }
    let mut registered = Registered::default();
    let read = registered.read(source, &subject.identity).await;
    registered.note_offline(read)?;

    let assessor = Assessor { source: &source.renewed(), pages: &*pages.await?, base };
    let release = registered.release.take();
    let Assessment { vulnerabilities, decision } = assessor.assess(id, version, release.as_ref()).await;
    let license_url = release.as_ref().and_then(|release| release.license_url.as_deref());
    let mut package = AuditedPackage {
        id: written_id.to_string(),
        version: written_version.to_string(),
        found: release.is_some(),
        listed: release.as_ref().map(|release| release.listed),
        latest: registered.latest.take(),
        deprecation: release.as_ref().and_then(Deprecation::of),
        license_url: license_url.and_then(|url| model::link(url, &registered.prefixes, Site { base, file_query: "" })),
        license_expression: release.and_then(|release| release.license_expression),
        vulnerabilities: if download_only { Vec::new() } else { vulnerabilities },
        via: subject.chain_ids().map(|ids| ids.into_iter().map(str::to_owned).collect()),
        policy: if_known(decision)?.map(|decision| decision.verdict),
        download_only,
        ..AuditedPackage::default()
    };
    let needs_fix = !package.vulnerabilities.is_empty() || package.is_blocked();
    if needs_fix && let Some(index) = &registered.index {
        let fix = fixed_in(assessor, index, id, version).await;
        package.fixed_in = registered.note_offline(fix)?.flatten().map(|version| version.to_string());
    }
    package.incomplete = registered.incomplete;
    let is_reported = subject.usage.is_reported(package.is_blocked(), package.found);
    Ok(is_reported.then_some(Entry { package, is_stale: registered.is_stale }))
}

/// Drops a decision that needs the version's age, if upstream or an offline store does not have the version.
fn if_known(decision: Result<Decision>) -> Result<Option<Decision>> {
    match decision {
        Err(Error::NotFound(_) | Error::Offline(_)) => Ok(None),
        decision => decision.map(Some),
    }
}

impl Registered {
    /// Fills in all that can be had before it reports a failure, since offline the audit goes on with that.
    async fn read(&mut self, source: &Source, package: &PackageIdentity) -> Result<()> {
        let index = registration(source, &package.id).await?;
        if index.is_not_found() {
            return Ok(());
        }
        let (found, latest) = tokio::join!(source.release(&index, &package.version), latest(source, &index, false));
        self.is_stale = index.outcome.is_stale();
        self.index = Some(index);
        if let Ok(latest) = &latest {
            self.latest = latest.release.as_ref().map(|(_, release)| release.version.to_string());
            self.is_stale |= latest.read.iter().any(|page| page.outcome.is_stale());
        }
        if let Some((page, release)) = found? {
            self.release = Some(release);
            self.prefixes = page.meta()?.prefixes.clone();
            self.is_stale |= page.outcome.is_stale();
        }
        latest.map(drop)
    }

    /// Notes what an offline gateway has not cached. That makes the entry incomplete, and does not fail the audit.
    fn note_offline<T>(&mut self, result: Result<T>) -> Result<Option<T>> {
        match result {
            Err(Error::Offline(cause)) => {
                self.incomplete.get_or_insert(cause);
                Ok(None)
            }
            result => result.map(Some),
        }
    }
}
