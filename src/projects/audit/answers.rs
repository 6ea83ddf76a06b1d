//! A gateway's audit, as a command reads it. The gateway may be of another release, so unknown fields are kept.

use std::collections::HashMap;

use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::{report::Standing, request::MAX_PACKAGES};
use crate::{
    nuget::{PackageId, Version, links},
    packages::vulnerability::Vulnerability,
    projects::{
        formats::{PackageIdentity, Usage},
        provider::{Failure, GatewayClient, RemoteVerdict},
    },
};

/// The reply to one request.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct AuditReply {
    packages: Vec<Map<String, Value>>,
    stale: bool,
    /// Whether the advisories are old copies. An earlier gateway does not say.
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
    policy: Option<RemoteVerdict>,
    /// Every field, as it came.
    #[serde(skip)]
    pub fields: Map<String, Value>,
}

/// The replies to all requests, joined.
#[derive(Default)]
pub struct Answers {
    by_id: HashMap<PackageId, HashMap<Version, Answer>>,
    pub is_stale: bool,
    pub are_advisories_stale: bool,
}

impl Answers {
    /// Asks about each version once, however many projects have it.
    pub async fn ask<'a>(
        client: &GatewayClient,
        packages: impl Iterator<Item = &'a PackageIdentity>,
    ) -> Result<Self, Failure> {
        let mut distinct = HashMap::new();
        for package in packages {
            distinct.entry(package.key()).or_insert(package);
        }
        let reference = |it: &&PackageIdentity| json!({ "id": it.written_id, "version": it.written_version });
        let mut answers = Self::default();
        for part in Vec::from_iter(distinct.into_values()).chunks(MAX_PACKAGES) {
            let request = json!({ "packages": Vec::from_iter(part.iter().map(reference)) });
            let reply = client.post("/v1/-/audit", &request).await?;
            answers.add(part, reply)?;
        }
        if answers.denied().next().is_some()
            && let Some(public_url) = client.public_url().await
        {
            answers.drop_unmarked_recalls(public_url);
        }
        Ok(answers)
    }

    /// Lists the versions that the policy denies and that have advisories.
    fn denied(&mut self) -> impl Iterator<Item = (&PackageId, &mut Answer)> {
        let all = self.by_id.iter_mut().flat_map(|(id, versions)| versions.values_mut().map(move |it| (id, it)));
        all.filter(|(_, answer)| answer.is_denied() && !answer.vulnerabilities.is_empty())
    }

    /// Drops the recalls of an earlier gateway, which does not mark them. They link to its own page of the package.
    fn drop_unmarked_recalls(&mut self, public_url: &str) {
        for (id, answer) in self.denied() {
            let page = links::package_page(public_url, id, None);
            let is_own_page = |url: &str| url == page || url.starts_with(&format!("{page}/"));
            answer.vulnerabilities.retain(|advisory| !is_own_page(&advisory.advisory_url));
        }
    }

    /// Adds a reply, which has its packages in the order in which they were asked about.
    fn add(&mut self, asked: &[&PackageIdentity], reply: AuditReply) -> Result<(), Failure> {
        let not_an_audit =
            || Failure::unanswered("the answer is not an audit; is the gateway older than this command?");
        if reply.packages.len() != asked.len() {
            return Err(not_an_audit());
        }
        for (package, fields) in asked.iter().zip(reply.packages) {
            let mut answer = Answer::deserialize(&fields).map_err(|_| not_an_audit())?;
            answer.fields = fields;
            // The refusal says what a recall does.
            if answer.refusal().is_some() {
                answer.vulnerabilities.retain(|advisory| !advisory.recall);
            }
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
        self.policy.as_ref()?.refusal()
    }

    pub fn has_verdict(&self) -> bool {
        self.policy.is_some()
    }

    pub fn advisories_for(&self, usage: Usage) -> &[Vulnerability] {
        if usage.is_download_only() { &[] } else { &self.vulnerabilities }
    }

    /// What a summary counts, apart from advisories: which of those count depends on the project.
    pub fn standing_without_advisories(&self) -> Standing {
        Standing {
            worst: None,
            is_deprecated: self.deprecation.is_some(),
            is_blocked: self.refusal().is_some(),
            is_found: self.found,
        }
    }

    fn is_denied(&self) -> bool {
        self.refusal().is_some() && self.policy.as_ref().is_some_and(RemoteVerdict::is_denial)
    }
}
