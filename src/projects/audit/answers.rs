//! A gateway's audit, as a command reads it. The gateway may be of another release, so unknown fields are kept.

use std::collections::HashMap;

use serde::Deserialize;
use serde_json::{Map, Value};

use super::report::Standing;
use crate::{
    nuget::{PackageId, Version, links},
    packages::vulnerability::Vulnerability,
    projects::formats::{PackageIdentity, Usage},
};

/// The reply to one request.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct AuditReply {
    packages: Vec<Map<String, Value>>,
    stale: bool,
    /// An earlier gateway does not say.
    stale_advisories: Option<bool>,
}

/// What the gateway says of one version.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Answer {
    pub found: bool,
    deprecation: Option<serde::de::IgnoredAny>,
    vulnerabilities: Vec<Vulnerability>,
    pub fixed_in: Option<String>,
    pub incomplete: Option<String>,
    policy: Option<PolicyAnswer>,
    /// Every field, as it came.
    #[serde(skip)]
    pub fields: Map<String, Value>,
}

#[derive(Deserialize)]
struct PolicyAnswer {
    allowed: bool,
    rule: Option<String>,
    reason: Option<String>,
}

/// The replies to all requests, joined.
#[derive(Default)]
pub struct Answers {
    by_id: HashMap<PackageId, HashMap<Version, Answer>>,
    pub is_stale: bool,
    pub are_advisories_stale: bool,
}

#[derive(Debug, thiserror::Error)]
#[error("the answer is not an audit; is the gateway older than this command?")]
pub struct NotAnAudit;

impl Answers {
    /// A reply has its packages in the order in which they were asked about.
    pub fn add(&mut self, asked: &[&PackageIdentity], reply: AuditReply) -> Result<(), NotAnAudit> {
        if reply.packages.len() != asked.len() {
            return Err(NotAnAudit);
        }
        for (package, fields) in asked.iter().zip(reply.packages) {
            let mut answer = Answer::deserialize(&fields).map_err(|_| NotAnAudit)?;
            answer.fields = fields;
            answer.drop_recall(&package.id);
            self.by_id.entry(package.id.clone()).or_default().insert(package.version.clone(), answer);
        }
        self.is_stale |= reply.stale;
        self.are_advisories_stale |= reply.stale_advisories.unwrap_or(reply.stale);
        Ok(())
    }

    pub fn about(&self, package: &PackageIdentity) -> Option<&Answer> {
        self.by_id.get(&package.id)?.get(&package.version)
    }
}

impl Answer {
    /// The policy's reason, if it blocks this version.
    pub fn refusal(&self) -> Option<&str> {
        let blocking = self.policy.as_ref().filter(|policy| !policy.allowed)?;
        Some(blocking.reason.as_deref().unwrap_or_default())
    }

    pub fn has_verdict(&self) -> bool {
        self.policy.is_some()
    }

    pub fn advisories_for(&self, usage: Usage) -> &[Vulnerability] {
        if usage.is_download_only() { &[] } else { &self.vulnerabilities }
    }

    /// Which advisories count depends on the projects that have it.
    pub fn standing_without_advisories(&self) -> Standing {
        Standing {
            worst: None,
            is_deprecated: self.deprecation.is_some(),
            is_blocked: self.refusal().is_some(),
            is_found: self.found,
        }
    }

    /// A gateway also publishes a denial as an advisory that links to its own page. Here the refusal says it already.
    fn drop_recall(&mut self, id: &PackageId) {
        let is_denied = self.policy.as_ref().is_some_and(|it| !it.allowed && it.rule.as_deref() == Some("deny"));
        if !is_denied {
            return;
        }
        let page = links::package_page("", id, None);
        let is_recall = |url: &str| url.ends_with(&page) || url.contains(&format!("{page}/"));
        self.vulnerabilities.retain(|advisory| !is_recall(&advisory.advisory_url));
    }
}
