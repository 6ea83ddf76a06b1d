//! A gateway's audit, as a command reads it. The gateway may be of another release, so unknown fields are kept.

use std::collections::HashMap;

use serde::Deserialize;
use serde_json::{Map, Value};

use super::{
    files::PackageIdentity,
    report::{AuditedVulnerability, Standing},
};
use crate::nuget::{PackageId, Version};

/// The reply to one request.
#[derive(Deserialize)]
pub struct AuditReply {
    packages: Vec<Map<String, Value>>,
    stale: bool,
}

/// What the gateway says of one version.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Answer {
    pub found: bool,
    deprecation: Option<serde::de::IgnoredAny>,
    pub vulnerabilities: Vec<AuditedVulnerability>,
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
    reason: Option<String>,
}

/// The replies to all requests, joined.
#[derive(Default)]
pub struct Answers {
    by_id: HashMap<PackageId, HashMap<Version, Answer>>,
    pub is_stale: bool,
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
            self.by_id.entry(package.id.clone()).or_default().insert(package.version.clone(), answer);
        }
        self.is_stale |= reply.stale;
        Ok(())
    }

    pub fn about(&self, package: &PackageIdentity) -> Option<&Answer> {
        self.by_id.get(&package.id)?.get(&package.version)
    }

    pub fn all(&self) -> impl Iterator<Item = (&PackageId, &Version, &Answer)> {
        self.by_id.iter().flat_map(|(id, versions)| versions.iter().map(move |(version, answer)| (id, version, answer)))
    }
}

impl Answer {
    /// The policy's reason, if it blocks this version.
    pub fn refusal(&self) -> Option<&str> {
        let blocking = self.policy.as_ref().filter(|policy| !policy.allowed)?;
        Some(blocking.reason.as_deref().unwrap_or_default())
    }

    pub fn standing(&self) -> Standing {
        Standing {
            worst: self.vulnerabilities.iter().map(|advisory| advisory.severity_name).max(),
            is_deprecated: self.deprecation.is_some(),
            is_blocked: self.refusal().is_some(),
            is_found: self.found,
        }
    }
}
