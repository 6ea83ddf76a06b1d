//! The marks beside a version, and the lookups that find them for other packages than a page's own.

use std::collections::HashMap;

use futures_util::{StreamExt, stream};

use crate::{
    cache::Deadline,
    error::Result,
    feed::Documents,
    nuget::{Hive, PackageId, Resource, Version},
    packages::{Assessor, vulnerability::Vulnerability},
};

/// One page must leave room upstream for restores.
const LOOKUPS_AT_ONCE: usize = 20;

pub struct Mark {
    /// A class in `style.css`.
    pub style: &'static str,
    pub text: String,
}

impl Mark {
    pub fn plain(word: &'static str) -> Self {
        Self { style: word, text: word.to_owned() }
    }
}

/// What is known against one version. The default is a version of which nothing could be learned.
#[derive(Clone, Copy, Default)]
pub struct Findings {
    pub is_vulnerable: bool,
    pub is_blocked: bool,
    is_deprecated: bool,
    /// Whether its entry in the registration and its verdict could be had. An advisory may be only in the registration.
    is_checked: bool,
}

impl Findings {
    /// Assesses one version of each package. It waits briefly, and a version that takes longer is marked as not checked.
    pub async fn of_each(assessor: Assessor<'_>, versions: &[(PackageId, Version)]) -> HashMap<PackageId, Self> {
        let mut found = HashMap::new();
        for (id, version) in versions {
            let is_vulnerable = has_advisory(&assessor.vulnerabilities(id, version, None));
            found.insert(id.clone(), Self { is_vulnerable, ..Self::default() });
        }
        let look_up = async |(id, version): &(PackageId, Version)| (id.clone(), Self::of(assessor, id, version).await);
        let mut lookups = stream::iter(versions).map(look_up).buffer_unordered(LOOKUPS_AT_ONCE);
        let gather = async {
            while let Some((id, findings)) = lookups.next().await {
                found.extend(findings.ok().map(|findings| (id, findings)));
            }
        };
        assessor.source.deadline().at_most(Deadline::BRIEF).wait_for(gather).await;
        found
    }

    async fn of(assessor: Assessor<'_>, id: &PackageId, version: &Version) -> Result<Self> {
        let feed = assessor.source.owner(id);
        let index = feed.get(&Resource::Registration(Hive::SemVer2, id.clone())).await?;
        let release = feed.release(&index, version).await?.map(|(_, release)| release);
        let assessment = assessor.assess(id, version, release.as_ref()).await;
        Ok(Self {
            is_vulnerable: has_advisory(&assessment.vulnerabilities),
            is_blocked: assessment.decision.as_ref().is_ok_and(|decision| !decision.verdict.allowed),
            is_checked: release.is_some() && assessment.decision.is_ok(),
            is_deprecated: release.is_some_and(|release| release.deprecation.is_some()),
        })
    }

    pub fn marks(&self) -> Vec<Mark> {
        let words =
            [(self.is_deprecated, "deprecated"), (self.is_vulnerable, "vulnerable"), (self.is_blocked, "blocked")];
        let mut marks: Vec<_> =
            words.into_iter().filter(|(applies, _)| *applies).map(|(_, word)| Mark::plain(word)).collect();
        if !self.is_checked {
            marks.push(Mark { style: "unchecked", text: "not checked".to_owned() });
        }
        marks
    }
}

/// A recall does not count, since it is shown as a block.
fn has_advisory(vulnerabilities: &[Vulnerability]) -> bool {
    vulnerabilities.iter().any(|advisory| !advisory.recall)
}
