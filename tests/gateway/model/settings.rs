//! What a seed fixes before its history begins: the feeds, and how the gateway is set up.

use std::fmt;

use base64::{Engine, prelude::BASE64_STANDARD};
use fastrand::Rng;

use super::policy::Policy;
use crate::upstream::Dialect;

/// Counted from the start of the history.
pub type Seconds = i64;

pub const MINUTE: Seconds = 60;
pub const HOUR: Seconds = 60 * MINUTE;
pub const DAY: Seconds = 24 * HOUR;

pub const IDS: [&str; 4] = ["Open.Json", "Open.Web", "Acme.Core", "Acme.Pay.Api"];
/// Their order as text is their order as versions.
pub const VERSIONS: [&str; 6] = ["1.0.0", "1.0.1", "1.1.0", "2.0.0", "2.1.0", "3.0.0-beta"];
pub const CALLER_TOKEN: &str = "the-token-of-a-caller";

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Package {
    pub id: &'static str,
    pub version: &'static str,
}

#[derive(Clone)]
pub struct Settings {
    /// The default one first.
    pub feeds: Vec<FeedSettings>,
    pub policy: Option<Policy>,
    pub has_tokens: bool,
    pub has_bucket: bool,
    pub follows: bool,
    pub keeps_deleted: bool,
    /// A patient gateway never takes a busy machine for a slow feed, so its answers are known to be fresh.
    /// Only an impatient one meets feeds that hang.
    pub is_patient: bool,
}

#[derive(Clone, Debug)]
pub struct FeedSettings {
    pub name: &'static str,
    /// The start of the ids that it owns. The default feed's is empty.
    pub claim: &'static str,
    pub dialect: Dialect,
    pub credentials: Credentials,
    pub dates_files: bool,
    /// Whether its registrations have pages of their own, which a push renames.
    pub is_paged: bool,
}

#[derive(Clone, Copy, Debug)]
pub enum Credentials {
    None,
    Basic,
    Bearer,
}

pub fn chance(random: &mut Rng, percent: u8) -> bool {
    random.u8(..100) < percent
}

pub fn one_of<T: Copy>(random: &mut Rng, choices: &[T]) -> T {
    choices[random.usize(..choices.len())]
}

impl Settings {
    pub fn draw(random: &mut Rng) -> Self {
        // The default feed is the public one, or else a private one.
        let second = one_of(random, &[("inhouse", "Acme."), ("inhouse", "Acme."), ("public", "Open.")]);
        let feeds = [("default", ""), second, ("payments", "Acme.Pay.")].into_iter().take(random.usize(1..=3));
        Self {
            feeds: feeds.map(|(name, claim)| FeedSettings::draw(random, name, claim)).collect(),
            policy: chance(random, 75).then(|| Policy::draw(random)),
            has_tokens: chance(random, 30),
            has_bucket: chance(random, 25),
            follows: chance(random, 25),
            keeps_deleted: chance(random, 30),
            is_patient: chance(random, 55),
        }
    }

    /// The position of the feed with the longest claim on an id.
    pub fn owner(&self, id: &str) -> usize {
        let claimants = (0..self.feeds.len()).filter(|feed| id.starts_with(self.feeds[*feed].claim));
        claimants.max_by_key(|feed| self.feeds[*feed].claim.len()).unwrap()
    }

    pub fn feed_of(&self, id: &str) -> &FeedSettings {
        &self.feeds[self.owner(id)]
    }

    /// For how long an answer may rest on what a healthy feed said: one lifetime for a document, and one for its part.
    pub fn memory_span(&self) -> Seconds {
        2 * if self.follows { HOUR } else { 5 * MINUTE }
    }

    /// The gateway's settings, given each feed's URL.
    pub fn pairs(&self, urls: impl Iterator<Item = String>) -> Vec<(String, String)> {
        let mut pairs: Vec<_> = self.feeds.iter().zip(urls).flat_map(|(feed, url)| feed.pairs(url)).collect();
        let mut set = |key: &str, value: &dyn ToString| pairs.push((key.to_owned(), value.to_string()));
        set("server.workers", &1);
        // So that a request which waits for a hanging feed never ends.
        set("upstream.head_timeout", &"1h");
        set("store.timeout", &"1m");
        set("cache.stale_after", &if self.is_patient { "1m" } else { "50ms" });
        set("cache.memory", &"2MiB");
        set("cache.keep_deleted", &self.keeps_deleted);
        set("catalog.follow", &self.follows);
        if self.has_tokens {
            set("auth.tokens", &CALLER_TOKEN);
        }
        pairs
    }
}

impl FeedSettings {
    fn draw(random: &mut Rng, name: &'static str, claim: &'static str) -> Self {
        Self {
            name,
            claim,
            dialect: if chance(random, 35) { Dialect::NuGetOrg } else { one_of(random, &Dialect::ALL) },
            credentials: one_of(random, &[Credentials::None, Credentials::Basic, Credentials::Bearer]),
            dates_files: chance(random, 55),
            is_paged: chance(random, 35),
        }
    }

    pub fn has_advisories(&self) -> bool {
        self.dialect == Dialect::NuGetOrg
    }

    pub fn has_flat_container(&self) -> bool {
        self.dialect != Dialect::Artifactory
    }

    pub fn dates_registrations(&self) -> bool {
        self.dialect != Dialect::GitHub
    }

    /// The `Authorization` that every request to it must bear.
    pub fn authorization(&self) -> Option<String> {
        match self.credentials {
            Credentials::None => None,
            Credentials::Basic => Some(format!("Basic {}", BASE64_STANDARD.encode(format!("ci:{}", self.secret())))),
            Credentials::Bearer => Some(format!("Bearer {}", self.secret())),
        }
    }

    fn secret(&self) -> String {
        format!("secret-of-{}", self.name)
    }

    fn pairs(&self, url: String) -> Vec<(String, String)> {
        let mut pairs = vec![("url", url)];
        match self.credentials {
            Credentials::None => {}
            Credentials::Basic => pairs.extend([("username", "ci".to_owned()), ("password", self.secret())]),
            Credentials::Bearer => pairs.push(("token", self.secret())),
        }
        let mut section = "upstream".to_owned();
        if !self.claim.is_empty() {
            section = format!("upstreams.{}", self.name);
            pairs.push(("packages", format!("{}*", self.claim)));
        }
        pairs.into_iter().map(|(key, value)| (format!("{section}.{key}"), value)).collect()
    }
}

impl fmt::Display for Package {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} {}", self.id, self.version)
    }
}

impl fmt::Display for Settings {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        for (position, feed) in self.feeds.iter().enumerate() {
            writeln!(f, "feed {position}: {feed:?}")?;
        }
        let Self { has_tokens, has_bucket, follows, keeps_deleted, is_patient, .. } = self;
        write!(f, "tokens: {has_tokens}, bucket: {has_bucket}, follows: {follows}, ")?;
        writeln!(f, "keep_deleted: {keeps_deleted}, patient: {is_patient}")?;
        writeln!(f, "policy: {}", self.policy.as_ref().map_or("none".to_owned(), Policy::to_string))
    }
}
