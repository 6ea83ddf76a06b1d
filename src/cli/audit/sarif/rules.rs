//! A rule for each advisory, and one for the policy. A rule names no package, since one advisory can cover several.

use std::collections::{BTreeMap, HashMap};

use serde_json::{Value, json};
use url::Url;

use crate::{
    nuget::links::is_web,
    packages::vulnerability::Severity,
    projects::audit::{
        findings::{Cause, Finding},
        suppression::advisory_name,
    },
};

const POLICY_RULE: &str = "blocked-by-policy";
/// GitHub's limit for a description.
const LONGEST_TEXT: usize = 1024;

pub struct Rules<'a> {
    /// By address, each with the worst severity that it has for any package.
    advisories: BTreeMap<&'a str, Severity>,
    /// How many addresses end in each name.
    namesakes: HashMap<&'a str, usize>,
    has_policy_rule: bool,
}

impl<'a> Rules<'a> {
    pub fn of(findings: &[Finding<'a>]) -> Self {
        let mut rules = Self { advisories: BTreeMap::new(), namesakes: HashMap::new(), has_policy_rule: false };
        for finding in findings {
            match finding.cause {
                Cause::Blocked { .. } => rules.has_policy_rule = true,
                Cause::Advisory { severity, url } => {
                    let worst = rules.advisories.entry(url).or_insert(severity);
                    *worst = severity.max(*worst);
                }
            }
        }
        for url in rules.advisories.keys() {
            *rules.namesakes.entry(advisory_name(url)).or_default() += 1;
        }
        rules
    }

    pub fn id_of(&self, cause: Cause<'a>) -> &'a str {
        match cause {
            Cause::Blocked { .. } => POLICY_RULE,
            Cause::Advisory { url, .. } => self.advisory_id(url),
        }
    }

    /// Its name, unless two feeds' advisories have the same.
    fn advisory_id(&self, url: &'a str) -> &'a str {
        let name = advisory_name(url);
        if name.is_empty() {
            return "advisory";
        }
        if self.namesakes.get(name) == Some(&1) { name } else { url }
    }

    pub fn described(&self) -> Vec<Value> {
        let advisory = |(url, severity): (&&'a str, &Severity)| advisory_rule(self.advisory_id(url), url, *severity);
        self.advisories.iter().map(advisory).chain(self.has_policy_rule.then(policy_rule)).collect()
    }
}

fn advisory_rule(id: &str, url: &str, severity: Severity) -> Value {
    // GitHub ranks alerts by this score. These lie in the middle of CVSS's bands.
    let score = match severity {
        Severity::Low => "2.0",
        Severity::Moderate => "5.5",
        Severity::High => "8.0",
        Severity::Critical => "9.5",
    };
    let mut rule = json!({
        "id": id,
        "shortDescription": text(&format!("A package has the known vulnerability {id}")),
        "fullDescription": text(&format!("A package that the project uses has a vulnerability of {severity} severity: {url}")),
        "help": text(&format!(
            "Move to a version that the advisory does not cover; `nuget-gateway fix` plans the change. \
             To accept the risk, add a NuGetAuditSuppress item to the project. The advisory is at {url}"
        )),
        "properties": { "tags": ["security"], "precision": "very-high", "security-severity": score },
    });
    if let Some(url) = Url::parse(url).ok().filter(is_web) {
        rule["helpUri"] = url.as_str().into();
    }
    rule
}

fn policy_rule() -> Value {
    json!({
        "id": POLICY_RULE,
        "shortDescription": text("The gateway's policy blocks a package"),
        "fullDescription": text("The gateway refuses a package that restore downloads, so a clean restore fails."),
        "help": text("Move to a version that the policy allows; `nuget-gateway fix` plans the change."),
        "properties": { "precision": "very-high", "problem.severity": "error" },
    })
}

fn text(text: &str) -> Value {
    json!({ "text": text.chars().take(LONGEST_TEXT).collect::<String>() })
}
