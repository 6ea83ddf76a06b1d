//! Which versions may be left out of a version list.
//!
//! To restore, `1.0.1` means "at least 1.0.1". Hiding a version that has a shown one above it would silently move a
//! pinned project, so only the young run at the top is hidden.

use crate::nuget::Version;

/// Is shown a list's versions from the highest down.
#[derive(Default)]
pub struct YoungRun {
    has_shown_any: bool,
    has_shown_stable: bool,
    hidden: Vec<Version>,
}

impl YoungRun {
    /// Whether this version is hidden if it is young. If not, its age need not be looked up.
    pub fn may_hide(&self, version: &Version) -> bool {
        if version.is_prerelease() { !self.has_shown_any } else { !self.has_shown_stable }
    }

    pub fn add(&mut self, version: &Version, is_young: bool) {
        if is_young && self.may_hide(version) {
            self.hidden.push(version.clone());
            return;
        }
        self.has_shown_any = true;
        self.has_shown_stable |= !version.is_prerelease();
    }

    /// Nothing if every version is young: an empty list would fail a restore with no reason.
    pub fn hidden(self) -> Vec<Version> {
        if self.has_shown_any { self.hidden } else { Vec::new() }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::{
        nuget::{Timestamp, VersionRange},
        policy::Rules,
    };

    #[test]
    fn a_pinned_range_gets_the_same_version_or_none() {
        let (mut random, id, mut lost) = (fastrand::Rng::with_seed(5), "a".parse().unwrap(), 0);
        let day = |number: u64| Timestamp(0) + Duration::from_secs(number * 86_400);
        for _ in 0..3000 {
            let mut version = || -> Version {
                format!("{}.{}{}", random.u8(..4), random.u8(..3), random.choice(["", "", "-a", "-b"]).unwrap())
                    .parse()
                    .unwrap()
            };
            let mut versions: Vec<_> = (0..8).map(|_| version()).collect();
            let text = format!(
                "[[deny]]\npackages = ['a']\nversions = '[{}]'\nreason = 'r'\n[[exempt]]\npackages = ['*']\nversions = '[{}]'",
                version(),
                version(),
            );
            let rules = Rules::parse(format!("min_age = '{}d'\n{text}", random.u8(1..10)).as_bytes()).unwrap();
            versions.sort();
            versions.dedup();
            let mut run = YoungRun::default();
            for version in versions.iter().rev() {
                let decision = rules.decide(&id, version, Some(day(random.u64(..10))), day(10));
                run.add(version, decision.is_young());
            }
            let hidden = run.hidden();
            let shown: Vec<_> = versions.iter().filter(|version| !hidden.contains(version)).cloned().collect();
            let pins = versions.iter().flat_map(|pin| [format!("{pin}"), format!("[{pin}]"), format!("[{pin}, 9.0)")]);
            for pin in pins.chain((0..4).map(|major| format!("{major}.0.5"))) {
                let range: VersionRange = pin.parse().unwrap();
                let (before, after) = (range.best_match(&versions), range.best_match(&shown));
                assert!(after.is_none() || after == before, "{pin} moved in {shown:?}");
                lost += usize::from(after != before);
            }
        }
        assert!(lost > 1000, "too few versions were hidden to show anything");
    }
}
