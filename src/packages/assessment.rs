//! A version's advisories and the policy's verdict on it. Every route, page and tool gets them here, so all agree.

use super::{AdvisoryPages, vulnerability::Vulnerability};
use crate::{
    cache::CachedResponse,
    error::Result,
    feed::Documents,
    nuget::{
        PackageId, Version,
        documents::registration::{Outline, Release},
        links::package_page,
    },
    policy::{Decision, Recall},
    source::Source,
};

/// How many versions of one page are tried as a fix. Each verdict may cost a download.
const MAX_VERDICTS: usize = 8;

/// What a version is assessed by.
#[derive(Clone, Copy)]
pub struct Assessor<'a> {
    pub source: &'a Source,
    pub pages: &'a AdvisoryPages,
    /// The gateway's public URL, which a recall links to.
    pub base: &'a str,
}

pub struct Assessment {
    pub vulnerabilities: Vec<Vulnerability>,
    /// `NotFound` if the version's age is needed and there is no such version.
    pub decision: Result<Decision>,
}

impl Assessor<'_> {
    /// Gives a version's advisories and verdict. `release` is its entry in the registration, if it has one.
    pub async fn assess(&self, id: &PackageId, version: &Version, release: Option<&Release>) -> Assessment {
        Assessment {
            vulnerabilities: self.vulnerabilities(id, version, release),
            decision: self.source.verdict(id, version).await,
        }
    }

    /// The half of `assess` that needs no request: the advisories of the pages, of the registration and of the policy.
    pub fn vulnerabilities(&self, id: &PackageId, version: &Version, release: Option<&Release>) -> Vec<Vulnerability> {
        let registered = release.map_or(&[][..], |release| &release.advisories);
        let mut all = Vulnerability::published(id, version, &self.pages.pages, registered);
        if let Some(range) = self.source.recalled_range(id, version) {
            let advisory = Vulnerability::new(package_page(self.base, id, None), Recall::SEVERITY);
            all.push(Vulnerability { versions: Some(range), recall: true, ..advisory });
        }
        all
    }

    /// Whether some feed has published an advisory for a release. A recall does not count.
    pub fn is_vulnerable(&self, id: &PackageId, release: &Release) -> bool {
        self.vulnerabilities(id, &release.version, Some(release)).iter().any(|advisory| !advisory.recall)
    }
}

/// The lowest higher version that is listed, is allowed and has no advisory. `index` is the registration as the policy has
/// filtered it, in which a blocked version is unlisted.
///
/// A stable version is never given a prerelease, since a fix plan would not take one.
pub async fn fixed_in(
    assessor: Assessor<'_>,
    index: &CachedResponse,
    id: &PackageId,
    version: &Version,
) -> Result<Option<Version>> {
    let is_fix = |release: &&Release| {
        let is_as_stable = version.is_prerelease() || !release.version.is_prerelease();
        release.version > *version && release.listed && is_as_stable && !assessor.is_vulnerable(id, release)
    };
    let outline = index.view::<Outline>().await?;
    for position in (0..outline.0.len()).filter(|position| outline.0[*position].upper > *version) {
        let page = assessor.source.page(index, position).await?;
        for fix in page.releases().iter().filter(is_fix).take(MAX_VERDICTS) {
            // On a feed with no dates, the filter cannot know that a version is too young.
            let decision = assessor.source.verdict(id, &fix.version).await;
            if decision.is_ok_and(|decision| !decision.is_blocked()) {
                return Ok(Some(fix.version.clone()));
            }
        }
    }
    Ok(None)
}
