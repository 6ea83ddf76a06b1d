//! An audit's findings as SARIF 2.1.0, which code scanning reads.

use std::{collections::BTreeMap, path::Path};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};
use url::Url;

use super::inputs::Input;
use crate::{
    nuget::links::is_web,
    projects::{
        findings::{Cause, Finding, Rank},
        report::Severity,
    },
};

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'.').remove(b'-').remove(b'_');

pub fn write(findings: &[Finding], inputs: &[Input]) -> Value {
    let rules: BTreeMap<_, _> = findings.iter().map(|finding| (rule_id(finding), rule(finding))).collect();
    let driver = json!({
        "name": env!("CARGO_PKG_NAME"), "version": env!("CARGO_PKG_VERSION"), "rules": Vec::from_iter(rules.values()),
    });
    let results = Vec::from_iter(findings.iter().map(|finding| result(finding, inputs)));
    json!({
        "$schema": "https://json.schemastore.org/sarif-2.1.0.json",
        "version": "2.1.0",
        "runs": [{ "tool": { "driver": driver }, "results": results }],
    })
}

/// An advisory's address ends in its name, such as `GHSA-5crp-9r3c-p9vr`.
fn rule_id<'a>(finding: &Finding<'a>) -> &'a str {
    match finding.cause {
        Cause::Blocked { .. } => "blocked-by-policy",
        Cause::Advisory { url, .. } => url.rsplit('/').find(|part| !part.is_empty()).unwrap_or("advisory"),
    }
}

fn rule(finding: &Finding) -> Value {
    let id = rule_id(finding);
    let text = |text: &str| json!({ "text": text });
    let Cause::Advisory { severity, url } = finding.cause else {
        return json!({ "id": id, "shortDescription": text("The gateway's policy blocks a package") });
    };
    // GitHub ranks alerts by this score. These lie in the middle of CVSS's bands.
    let score = ["2.0", "5.5", "8.0", "9.5"].get(severity as usize);
    let mut rule = json!({
        "id": id,
        "shortDescription": text(&format!("{} has a known vulnerability", finding.package.written.0)),
        "properties": { "tags": ["security"], "security-severity": score },
    });
    if let Some(url) = Url::parse(url).ok().filter(is_web) {
        rule["helpUri"] = url.as_str().into();
    }
    rule
}

fn result(finding: &Finding, inputs: &[Input]) -> Value {
    let package = finding.package();
    let mut text = match finding.cause {
        Cause::Blocked { reason } => format!("{package} is blocked by policy: {reason}."),
        Cause::Advisory { severity, url } => format!("{package} has a vulnerability of {severity} severity: {url}."),
    };
    text.extend(finding.chain().map(|chain| format!(" Via: {chain}.")));
    text.extend(finding.fixed_in.map(|version| format!(" Fixed in {version}.")));
    let input = inputs.iter().find(|input| input.path == finding.file);
    let line = input.map_or(1, |input| input.line_of(&finding.package.written.0));
    let level = match finding.cause.rank() {
        Rank::Advisory(Severity::Low) => "note",
        Rank::Advisory(Severity::Moderate) => "warning",
        _ => "error",
    };
    json!({
        "ruleId": rule_id(finding),
        "level": level,
        // In a message, brackets would make a link.
        "message": { "text": text.replace('[', "\\[").replace(']', "\\]") },
        "locations": [{ "physicalLocation": { "artifactLocation": { "uri": uri(finding.file) }, "region": { "startLine": line } } }],
    })
}

/// Relative to the working folder where possible, since that is how a repository names its files.
fn uri(path: &Path) -> String {
    let path = std::env::current_dir().ok().and_then(|here| path.strip_prefix(here).ok()).unwrap_or(path);
    let escaped = path.iter().map(|part| utf8_percent_encode(&part.to_string_lossy(), ESCAPED).to_string());
    Url::from_file_path(path).map_or_else(|()| Vec::from_iter(escaped).join("/"), String::from)
}
