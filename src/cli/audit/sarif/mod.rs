//! An audit's findings as SARIF 2.1.0, with all that GitHub's code scanning requires and within its limits.

mod locations;
mod rules;

use std::collections::HashMap;
use std::path::PathBuf;

use serde::Serialize;
use serde_json::{Value, json};
use xxhash_rust::xxh3::xxh3_64;

use crate::{
    cli::output::{Exit, Streamed, tell},
    packages::vulnerability::Severity,
    projects::{
        audit::findings::{Cause, Finding, Outcome, Rank},
        repository::Repository,
    },
};
use locations::Locations;
use rules::Rules;

/// GitHub refuses a run that has more.
const MAX_RESULTS: usize = 25_000;
const PROJECTS_NAMED: usize = 3;

#[derive(Serialize)]
struct Log<Results> {
    #[serde(rename = "$schema")]
    schema: &'static str,
    version: &'static str,
    runs: [Run<Results>; 1],
}

#[derive(Serialize)]
struct Run<Results> {
    tool: Value,
    invocations: [Value; 1],
    results: Results,
}

/// Suppressed advisories are left out, since GitHub would raise an alert even for a result that is marked so.
pub fn log<'a>(
    repository: &Repository,
    outcome: &'a Outcome<'a>,
    given: &[PathBuf],
    exit: Exit,
) -> impl Serialize + use<'a> {
    let mut notifications = notifications(repository, outcome);
    let findings = &outcome.findings[..outcome.findings.len().min(MAX_RESULTS)];
    if findings.len() < outcome.findings.len() {
        let warning = format!("the report has only the worst {MAX_RESULTS} findings, since GitHub takes no more");
        tell("warning", &warning);
        notifications.push(notification("warning", &warning));
    }
    let invocation =
        json!({ "executionSuccessful": exit != Exit::Failed, "toolExecutionNotifications": notifications });

    let rules = Rules::of(findings);
    let driver =
        json!({ "name": env!("CARGO_PKG_NAME"), "version": env!("CARGO_PKG_VERSION"), "rules": rules.described() });
    let locations = Locations::of(findings, given);
    let mut fingerprints = Fingerprints::default();
    let alerts: Vec<_> = findings
        .iter()
        .map(|finding| {
            let rule_id = rules.id_of(finding.cause);
            Alert { finding, rule_id, fingerprint: fingerprints.next(finding, rule_id) }
        })
        .collect();
    let results = Results { alerts, locations };
    Log {
        schema: "https://json.schemastore.org/sarif-2.1.0.json",
        version: "2.1.0",
        runs: [Run { tool: json!({ "driver": driver }), invocations: [invocation], results }],
    }
}

fn notifications(repository: &Repository, outcome: &Outcome) -> Vec<Value> {
    let mut notifications: Vec<_> = repository.errors.iter().map(|error| notification("error", error)).collect();
    for project in &repository.projects {
        let Some(reason) = &project.not_checked else { continue };
        notifications.push(notification("warning", &format!("{}: {reason}", project.path().display())));
    }
    notifications.extend(repository.gaps.iter().chain(&outcome.gaps).map(|gap| notification("warning", gap)));
    notifications
}

fn notification(level: &str, text: &str) -> Value {
    json!({ "level": level, "message": message(text) })
}

/// In a message, brackets would make a link.
fn message(text: &str) -> Value {
    json!({ "text": text.replace('[', "\\[").replace(']', "\\]") })
}

struct Results<'a> {
    alerts: Vec<Alert<'a>>,
    locations: Locations<'a>,
}

struct Alert<'a> {
    finding: &'a Finding<'a>,
    rule_id: &'a str,
    fingerprint: String,
}

impl Serialize for Results<'_> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Streamed(|| self.alerts.iter().map(|alert| alert.result(&self.locations))).serialize(serializer)
    }
}

impl Alert<'_> {
    fn result(&self, locations: &Locations) -> Value {
        let level = match self.finding.cause.rank() {
            Rank::Advisory(Severity::Low) => "note",
            Rank::Advisory(Severity::Moderate) => "warning",
            Rank::Advisory(Severity::High | Severity::Critical) | Rank::Blocked => "error",
        };
        json!({
            "ruleId": self.rule_id,
            "level": level,
            "message": message(&describe(self.finding)),
            "locations": [{ "physicalLocation": locations.physical(&self.finding.location) }],
            "partialFingerprints": { "primaryLocationLineHash": self.fingerprint },
        })
    }
}

/// The first sentence is the alert's title.
fn describe(finding: &Finding) -> String {
    let package = finding.package();
    let mut text = match finding.cause {
        Cause::Blocked { reason } => format!("{package} is blocked by policy: {}.", reason.trim_end_matches('.')),
        Cause::Advisory { severity, url } => format!("{package} has a vulnerability of {severity} severity: {url}."),
    };
    if let Some(chain) = finding.chain() {
        text += &format!(" Via: {chain}.");
    }
    if let Some(version) = finding.fixed_in {
        text += &format!(" Fixed in {version}.");
    }
    if finding.projects.len() > 1 {
        let names = finding.projects.iter().filter_map(|path| Some(path.file_name()?.to_string_lossy()));
        let names = Vec::from_iter(names.take(PROJECTS_NAMED)).join(", ");
        text += &format!(" It reaches {} projects, among them {names}.", finding.projects.len());
    }
    text
}

/// GitHub tells alerts apart by rule, file and fingerprint. A hash of the line, which it would otherwise use, is the
/// same for two packages that one reference brings in, and changes with an upgrade that fixes nothing.
#[derive(Default)]
struct Fingerprints<'a> {
    counts: HashMap<(&'a std::path::Path, u64), usize>,
}

impl<'a> Fingerprints<'a> {
    fn next(&mut self, finding: &'a Finding, rule_id: &str) -> String {
        let hash = xxh3_64(format!("{rule_id} {}", finding.package.identity.id).as_bytes());
        let count = self.counts.entry((&finding.location.path, hash)).or_default();
        *count += 1;
        format!("{hash:016x}:{count}")
    }
}
