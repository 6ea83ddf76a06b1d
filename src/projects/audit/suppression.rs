//! Advisories that somebody has chosen to live with. No suppression lifts the policy.

use std::{collections::HashSet, sync::Arc};

/// A set of suppressed advisories, each by its address or the last part of it, in any case.
#[derive(Clone, Default)]
pub struct Suppressions(Arc<HashSet<String>>);

impl Suppressions {
    pub fn covers(&self, advisory_url: &str) -> bool {
        [advisory_url, advisory_name(advisory_url)].into_iter().any(|spelling| self.0.contains(&normal(spelling)))
    }
}

impl FromIterator<String> for Suppressions {
    fn from_iter<I: IntoIterator<Item = String>>(advisories: I) -> Self {
        let advisories = advisories.into_iter().map(|advisory| normal(&advisory));
        Self(Arc::new(advisories.filter(|advisory| !advisory.is_empty()).collect()))
    }
}

fn normal(advisory: &str) -> String {
    advisory.trim().trim_end_matches('/').to_ascii_lowercase()
}

/// The name in which an advisory's address ends, such as `GHSA-5crp-9r3c-p9vr`.
pub fn advisory_name(advisory_url: &str) -> &str {
    advisory_url.rsplit('/').find(|part| !part.is_empty()).unwrap_or_default()
}
