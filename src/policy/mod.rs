//! The company's rules: an id, a version, a date and the time go in, and a verdict comes out. Nothing here does I/O.

mod decision;
mod file;
mod listing;
mod sdk_packs;
pub mod wording;

use std::{sync::Arc, time::Duration};

use crate::nuget::{PackageId, PatternMap, Timestamp, Version, VersionRange};
use decision::Rule;
pub use decision::{Decision, Mode, Verdict};
pub use file::KEYS;
pub use listing::YoungRun;

pub struct Rules {
    pub mode: Mode,
    hides_young: bool,
    min_age: Option<Duration>,
    min_age_in_words: String,
    needs_ascii_ids: bool,
    allow: Option<PatternMap<()>>,
    deny: PatternMap<Arc<Clause>>,
    exempt: PatternMap<Arc<Clause>>,
    recalls: Vec<Recall>,
    has_empty_deny: bool,
    open_ranges: Vec<String>,
    /// How many `[[deny]]` and `[[exempt]]` the file has.
    denies: usize,
    exemptions: usize,
}

/// An exact id of a `[[deny]]`.
pub struct Recall {
    pub id: PackageId,
    /// The denied range, as an advisory writes it.
    pub versions: String,
}

impl Recall {
    /// Critical.
    pub const SEVERITY: u8 = 3;
}

/// A `[[deny]]`, as people are told of it.
pub struct Denial {
    /// Without it, every version.
    pub versions: Option<VersionRange>,
    pub reason: String,
}

/// One `[[deny]]` or `[[exempt]]`.
struct Clause {
    /// Without it, every version.
    versions: Option<VersionRange>,
    reason: String,
    until: Timestamp,
}

impl Clause {
    /// Its versions, as an advisory writes them.
    fn affected_range(&self) -> String {
        self.versions.as_ref().map_or_else(|| "[0.0.0-0, )".to_owned(), ToString::to_string)
    }

    fn covers(&self, version: &Version) -> bool {
        self.versions.as_ref().is_none_or(|range| range.contains(version))
    }
}

impl Rules {
    /// Decides on a version. If the decision `needs_date`, look the date up and ask again.
    pub fn decide(&self, id: &PackageId, version: &Version, published: Option<Timestamp>, now: Timestamp) -> Decision {
        let against = |rule, reason: &str| Decision::against(rule, reason, None, self.mode);
        if let Some(deny) = self.deny_of(id, version) {
            return against(Rule::Deny, &deny.reason);
        }
        let exemptions = self.exempt.matches(id.as_str()).filter(|exempt| exempt.covers(version) && now < exempt.until);
        if let Some(until) = exemptions.map(|exempt| exempt.until).max() {
            return Decision::allowed_until(until);
        }
        if self.refuses_letters_of(id) {
            return against(Rule::AsciiIds, "Its id has letters beyond ASCII, so it may imitate another");
        }
        if self.is_off_the_allow_list(id) {
            return against(Rule::Allow, "It is not on the list of allowed packages");
        }
        let Some(min_age) = self.min_age else { return Decision::ALLOWED };
        let age = &self.min_age_in_words;
        let Some(published) = published else {
            return against(Rule::MinAge, &format!("It must be {age} old, and no date is known for it"));
        };
        let of_age = published + min_age;
        if of_age <= now {
            return Decision::ALLOWED;
        }
        let reason = format!("It is younger than {age}, and is allowed from {}", wording::minute(of_age));
        Decision::against(Rule::MinAge, &reason, Some(of_age), self.mode)
    }

    fn deny_of(&self, id: &PackageId, version: &Version) -> Option<&Arc<Clause>> {
        self.deny.matches_any_spelling(id.as_str()).rfind(|deny| deny.covers(version))
    }

    /// The range of the `[[deny]]` that is enforced on a version, as an advisory writes it.
    pub fn recalled_range(&self, id: &PackageId, version: &Version) -> Option<String> {
        match self.mode {
            Mode::Enforce => self.deny_of(id, version).map(|deny| deny.affected_range()),
            Mode::Report => None,
        }
    }

    /// Whether an id's version list may be shortened, and so needs dates.
    pub fn hides_young_of(&self, id: &PackageId) -> bool {
        let is_for_good = |exempt: &Arc<Clause>| exempt.versions.is_none() && exempt.until == Timestamp::NEVER;
        let is_wholly_exempt = self.exempt.matches(id.as_str()).any(is_for_good);
        self.mode == Mode::Enforce && self.hides_young && self.min_age.is_some() && !is_wholly_exempt
    }

    /// The decision on every version of an id, if one rule stands against them all.
    pub fn against_every_version(&self, id: &PackageId, now: Timestamp) -> Option<Decision> {
        let is_denied = self.deny.matches_any_spelling(id.as_str()).any(|deny| deny.versions.is_none());
        let may_be_exempt = self.exempt.matches(id.as_str()).any(|exempt| now < exempt.until);
        let is_refused = self.refuses_letters_of(id) || self.is_off_the_allow_list(id);
        (is_denied || is_refused && !may_be_exempt).then(|| self.decide(id, &Version::highest(), None, now))
    }

    /// A warning about rules that are valid, but probably not meant.
    pub fn advice(&self) -> Option<String> {
        let mut advice = Vec::from_iter(self.advice_on_sdk_packs());
        if self.has_empty_deny {
            advice.push("a [[deny]] has an empty list of `packages`, and so denies nothing".to_owned());
        }
        advice.extend(self.open_ranges.iter().cloned());
        if advice.is_empty() { None } else { Some(advice.join("; and ")) }
    }

    /// The rules in a few words, for an operator.
    pub fn summary(&self) -> String {
        let Self { denies, exemptions, .. } = self;
        let mut parts = vec![format!("mode {}", self.mode.label())];
        parts.push(match self.min_age {
            Some(_) => format!("minimum age {}", self.min_age_in_words),
            None => "no minimum age".to_owned(),
        });
        let rules = denies + exemptions;
        let ending = if rules == 1 { "" } else { "s" };
        parts.push(format!("{rules} rule{ending} ({denies} deny, {exemptions} exempt)"));
        parts.extend(self.allow.as_ref().map(|_| "an allow list".to_owned()));
        parts.extend(self.needs_ascii_ids.then(|| "ASCII ids only".to_owned()));
        parts.join(", ")
    }

    /// The latest date that is old enough.
    pub fn cutoff(&self, now: Timestamp) -> Timestamp {
        now - self.min_age.unwrap_or_default()
    }

    /// Whether any version of an id could be blocked, now or later.
    pub fn concerns(&self, id: &PackageId) -> bool {
        self.min_age.is_some()
            || self.refuses_letters_of(id)
            || self.is_off_the_allow_list(id)
            || self.deny.closest_to_any_spelling(id.as_str()).is_some()
    }

    fn refuses_letters_of(&self, id: &PackageId) -> bool {
        self.needs_ascii_ids && !id.as_str().is_ascii()
    }

    fn is_off_the_allow_list(&self, id: &PackageId) -> bool {
        self.allow.as_ref().is_some_and(|allow| allow.closest(id.as_str()).is_none())
    }

    /// The `[[deny]]` rules that are enforced on an id.
    pub fn denials(&self, id: &PackageId) -> Vec<Denial> {
        if self.mode == Mode::Report {
            return Vec::new();
        }
        let denial = |deny: &Arc<Clause>| Denial { versions: deny.versions.clone(), reason: deny.reason.clone() };
        self.deny.matches_any_spelling(id.as_str()).map(denial).collect()
    }

    /// What is published as advisories. A page of advisories cannot hold a pattern, so these are the exact ids.
    pub fn recalls(&self) -> &[Recall] {
        match self.mode {
            Mode::Enforce => &self.recalls,
            Mode::Report => &[],
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rule(rules: &Rules, id: &str, version: &str, now: &str) -> Option<&'static str> {
        let decision = rules.decide(&id.parse().unwrap(), &version.parse().unwrap(), None, now.parse().unwrap());
        decision.verdict.rule.map(Rule::label)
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
