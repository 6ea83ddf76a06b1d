//! A policy file, and what it means by `docs/reference/policy.md`.

use std::fmt;

use fastrand::Rng;

use super::{
    settings::{DAY, IDS, Package, Seconds, VERSIONS, chance, one_of},
    truth::timestamp,
};

#[derive(Clone)]
pub struct Policy {
    pub is_enforced: bool,
    pub hides_young: bool,
    pub deny: Option<Package>,
    min_age: Option<Seconds>,
    /// The start of the ids that are allowed.
    allow: Option<&'static str>,
    exempt: Option<Exemption>,
}

#[derive(Clone)]
struct Exemption {
    id: &'static str,
    /// A midnight.
    ends: Seconds,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Verdict {
    Allowed,
    Blocked,
    AllowedAtAge(Seconds),
}

impl Policy {
    pub fn draw(random: &mut Rng) -> Self {
        let package = Package { id: one_of(random, &IDS), version: one_of(random, &VERSIONS) };
        let exemption = Exemption { id: one_of(random, &IDS), ends: random.i64(1..12) * DAY };
        Self {
            is_enforced: chance(random, 85),
            hides_young: chance(random, 85),
            deny: chance(random, 50).then_some(package),
            min_age: chance(random, 80).then(|| one_of(random, &[DAY, 7 * DAY])),
            allow: chance(random, 15).then(|| one_of(random, &["Open.", "Acme."])),
            exempt: chance(random, 20).then_some(exemption),
        }
    }

    pub fn verdict(&self, package: Package, now: Seconds) -> Verdict {
        if !self.is_enforced {
            return Verdict::Allowed;
        }
        if self.deny == Some(package) {
            return Verdict::Blocked;
        }
        if self.exempt.as_ref().is_some_and(|exempt| exempt.id == package.id && now < exempt.ends) {
            return Verdict::Allowed;
        }
        if self.allow.is_some_and(|start| !package.id.starts_with(start)) {
            return Verdict::Blocked;
        }
        self.min_age.map_or(Verdict::Allowed, Verdict::AllowedAtAge)
    }

    /// As TOML.
    pub fn lines(&self) -> Vec<String> {
        let mut lines = vec![format!("mode = '{}'", if self.is_enforced { "enforce" } else { "report" })];
        if let Some(age) = self.min_age {
            lines.push(format!("min_age = '{}d'", age / DAY));
            lines.push(format!("hide_young = {}", self.hides_young));
        }
        if let Some(start) = self.allow {
            lines.push(format!("allow = ['{start}*']"));
        }
        if let Some(Package { id, version }) = self.deny {
            lines.push(format!("deny = [{{ packages = ['{id}'], versions = '[{version}]', reason = 'Bad' }}]"));
        }
        if let Some(Exemption { id, ends }) = self.exempt {
            let last_day = timestamp(ends - 1).strftime("%Y-%m-%d");
            lines.push(format!("exempt = [{{ packages = ['{id}'], until = {last_day} }}]"));
        }
        lines
    }
}

impl fmt::Display for Policy {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.lines().join("; "))
    }
}
