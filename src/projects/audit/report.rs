//! What an audit answers.

use serde::Serialize;
use utoipa::ToSchema;

use super::suppression::Suppressions;
use crate::{
    packages::{
        model::Deprecation,
        vulnerability::{Severity, Vulnerability},
    },
    policy::Verdict,
};

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Audit {
    pub packages: Vec<AuditedPackage>,
    pub summary: AuditSummary,
    /// Whether expired copies were used, because upstream failed.
    pub stale: bool,
    /// Whether the advisories are among those copies, so that newer ones may be missing.
    pub stale_advisories: bool,
}

impl Audit {
    /// Marks the suppressed advisories. They stay in the list, and leave the summary.
    pub fn suppress(&mut self, suppressions: &Suppressions) {
        for advisory in self.packages.iter_mut().flat_map(|package| &mut package.vulnerabilities) {
            advisory.suppressed = suppressions.covers(&advisory.advisory_url);
        }
        self.summary = self.packages.iter().map(AuditedPackage::standing).collect();
    }
}

#[derive(Default, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct AuditedPackage {
    #[schema(example = "Newtonsoft.Json")]
    pub id: String,
    #[schema(example = "12.0.3")]
    pub version: String,
    /// Whether upstream has this version.
    pub found: bool,
    /// Whether the version is listed. Null if it was not found.
    pub listed: Option<bool>,
    /// The latest listed version, stable if there is one; null if there is none.
    #[schema(example = "13.0.3")]
    pub latest: Option<String>,
    #[schema(example = "MIT")]
    pub license_expression: Option<String>,
    /// The address of the licence. Older packages have only this, and no expression.
    #[schema(example = "https://licenses.nuget.org/MIT")]
    pub license_url: Option<String>,
    pub deprecation: Option<Deprecation>,
    pub vulnerabilities: Vec<Vulnerability>,
    /// The lowest higher version that is listed, allowed and free of advisories, if this one is vulnerable or blocked.
    /// It is a prerelease only if this version is one.
    #[schema(example = "13.0.1")]
    pub fixed_in: Option<String>,
    /// A shortest chain of ids from a direct reference down to this package, where the file records edges.
    pub via: Option<Vec<String>>,
    /// What an offline gateway has not cached. Advisories are still checked, but other fields may be null.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub incomplete: Option<String>,
    /// The policy's verdict. Null if its age is needed and upstream does not have it.
    pub policy: Option<Verdict>,
    /// Whether restore only downloads it. Such a package is listed only if the policy blocks it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub download_only: bool,
}

/// Counts of packages. One with several advisories counts under the worst of them.
#[derive(Default, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct AuditSummary {
    pub packages: usize,
    vulnerable: usize,
    critical: usize,
    high: usize,
    moderate: usize,
    low: usize,
    deprecated: usize,
    /// How many packages the policy blocks.
    blocked: usize,
    not_found: usize,
}

/// What a summary counts of one package.
pub struct Standing {
    pub worst: Option<Severity>,
    pub is_deprecated: bool,
    pub is_blocked: bool,
    pub is_found: bool,
}

impl AuditedPackage {
    pub fn is_blocked(&self) -> bool {
        self.policy.as_ref().is_some_and(|verdict| !verdict.allowed)
    }

    pub fn standing(&self) -> Standing {
        let counted = self.vulnerabilities.iter().filter(|advisory| !advisory.suppressed);
        Standing {
            worst: counted.map(|advisory| advisory.severity_name).max(),
            is_deprecated: self.deprecation.is_some(),
            is_blocked: self.is_blocked(),
            is_found: self.found,
        }
    }
}

impl FromIterator<Standing> for AuditSummary {
    fn from_iter<I: IntoIterator<Item = Standing>>(packages: I) -> Self {
        let mut summary = Self::default();
        for package in packages {
            summary.packages += 1;
            summary.vulnerable += usize::from(package.worst.is_some());
            match package.worst {
                Some(Severity::Critical) => summary.critical += 1,
                Some(Severity::High) => summary.high += 1,
                Some(Severity::Moderate) => summary.moderate += 1,
                Some(Severity::Low) => summary.low += 1,
                None => {}
            }
            summary.deprecated += usize::from(package.is_deprecated);
            summary.blocked += usize::from(package.is_blocked);
            summary.not_found += usize::from(!package.is_found);
        }
        summary
    }
}
