//! The company's rules: an id, a version, a date and the time go in, and a verdict comes out. Nothing here does I/O.

mod file;
mod listing;
mod verdict;

use std::{sync::Arc, time::Duration};

use crate::nuget::{PackageId, PatternMap, Timestamp, Version, VersionRange};
pub use listing::YoungRun;
use verdict::Rule;
pub use verdict::{Ruling, Verdict};

pub struct Rules {
    /// Otherwise, what would be blocked is only reported.
    pub is_enforced: bool,
    pub hides_young: bool,
    min_age: Option<Duration>,
    needs_ascii_ids: bool,
    allow: Option<PatternMap<()>>,
    deny: PatternMap<Arc<Clause>>,
    exempt: PatternMap<Arc<Clause>>,
    /// Each exact id of a `deny`.
    recalls: Vec<(PackageId, Arc<Clause>)>,
}

/// One `[[deny]]` or `[[exempt]]`.
struct Clause {
    /// Without it, every version.
    versions: Option<VersionRange>,
    reason: String,
    until: Timestamp,
}

impl Clause {
    fn covers(&self, version: &Version) -> bool {
        self.versions.as_ref().is_none_or(|range| range.contains(version))
    }
}

/// What the rules say before a version's date is known.
pub enum Judgement {
    Decided(Ruling),
    NeedsDate,
}

impl Rules {
    pub fn judge(&self, id: &PackageId, version: &Version, now: Timestamp) -> Judgement {
        let blocked = |rule, reason: &str| Judgement::Decided(Ruling::blocked(rule, reason, None));
        if let Some(deny) = self.deny.matches(id.as_str()).filter(|deny| deny.covers(version)).last() {
            return blocked(Rule::Deny, &deny.reason);
        }
        let exemptions = self.exempt.matches(id.as_str()).filter(|exempt| exempt.covers(version) && now < exempt.until);
        if let Some(until) = exemptions.map(|exempt| exempt.until).max() {
            return Judgement::Decided(Ruling::allowed_until(until));
        }
        if self.needs_ascii_ids && !id.as_str().is_ascii() {
            return blocked(Rule::AsciiIds, "Its id has letters beyond ASCII, so it may imitate another");
        }
        if self.allow.as_ref().is_some_and(|allow| allow.closest(id.as_str()).is_none()) {
            return blocked(Rule::Allow, "It is not on the list of allowed packages");
        }
        if self.min_age.is_some() { Judgement::NeedsDate } else { Judgement::Decided(Ruling::ALLOWED) }
    }

    /// For a version that `judge` left open. `None` is a feed that gives no date at all.
    pub fn judge_date(&self, published: Option<Timestamp>, now: Timestamp) -> Ruling {
        let Some(min_age) = self.min_age else { return Ruling::ALLOWED };
        let age = humantime::format_duration(min_age);
        match published.map(|published| published + min_age) {
            Some(of_age) if of_age <= now => Ruling::ALLOWED,
            Some(of_age) => Ruling::blocked(
                Rule::MinAge,
                &format!("It is younger than {age}, and is allowed from {of_age}"),
                Some(of_age),
            ),
            None => Ruling::blocked(Rule::MinAge, &format!("It must be {age} old, and its feed gives no date"), None),
        }
    }

    pub fn has_min_age(&self) -> bool {
        self.min_age.is_some()
    }

    /// Whether any version of an id could be blocked, now or later.
    pub fn concerns(&self, id: &PackageId) -> bool {
        self.has_min_age()
            || self.needs_ascii_ids && !id.as_str().is_ascii()
            || self.allow.as_ref().is_some_and(|allow| allow.closest(id.as_str()).is_none())
            || self.deny.closest(id.as_str()).is_some()
    }

    /// What is published as advisories: each denied id with its range. A page of advisories cannot hold a pattern.
    pub fn recalls(&self) -> impl Iterator<Item = (&PackageId, String)> {
        let range =
            |deny: &Clause| deny.versions.as_ref().map_or_else(|| "[0.0.0-0, )".to_owned(), ToString::to_string);
        self.recalls.iter().filter(|_| self.is_enforced).map(move |(id, deny)| (id, range(deny)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rule(rules: &Rules, id: &str, version: &str, now: &str) -> Option<&'static str> {
        match rules.judge(&id.parse().unwrap(), &version.parse().unwrap(), now.parse().unwrap()) {
            Judgement::Decided(ruling) => ruling.verdict.rule.map(Rule::label),
            Judgement::NeedsDate => Some("min_age"),
        }
    }

    #[test]
    fn deny_beats_exempt_which_beats_the_rest_until_its_day_is_over() {
        let text = "min_age = '1d'\nascii_ids = true\nallow = ['A*']\n\
            [[deny]]\npackages = ['B']\nversions = '[2.0]'\nreason = 'r'\n\
            [[exempt]]\npackages = ['B', 'Aé']\nuntil = 2027-01-31\n";
        let (rules, last, next) =
            (Rules::parse(text.as_bytes()).unwrap(), "2027-01-31T23:59:59Z", "2027-02-01T00:00:00Z");
        assert_eq!(["1.0", "2.0"].map(|version| rule(&rules, "b", version, last)), [None, Some("deny")]);
        assert_eq!(
            ["b", "aé", "a"].map(|id| rule(&rules, id, "1.0", next)),
            [Some("allow"), Some("ascii_ids"), Some("min_age")]
        );
    }
}
