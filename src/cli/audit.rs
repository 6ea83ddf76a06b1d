//! `nuget-gateway audit`.

use std::collections::HashMap;

use clap::{Args, ValueEnum};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{
    Exit, Projects,
    inputs::{self, Input},
    print,
    remote::{Remote, own_settings},
    sarif, table, tell,
};
use crate::{
    StartError,
    nuget::{PackageId, Version},
    packages::model::severity_name,
    projects::{audit_request::MAX_PACKAGES, files::PackageIdentity},
    settings::Sources,
};

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    projects: Projects,
    /// The lowest severity that makes the exit code 1. A package that the policy blocks always does
    #[arg(long, value_name = "SEVERITY", default_value = "low", ignore_case = true)]
    fail_on: Severity,
    /// How to print the findings
    #[arg(long, default_value = "table")]
    format: Format,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Table,
    Json,
    Sarif,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, ValueEnum, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    Low,
    Moderate,
    High,
    Critical,
    #[value(skip)]
    Blocked,
}

/// One advisory, or one refusal by the policy, of one package in one file.
pub struct Finding<'a> {
    pub severity: Severity,
    pub input: &'a Input,
    pub subject: &'a PackageIdentity,
    /// The advisory's address, or the policy's reason.
    pub cause: &'a str,
    pub fixed_in: Option<&'a str>,
}

/// The gateway's answers, joined.
#[derive(Default)]
struct Answers {
    packages: HashMap<(PackageId, Version), Value>,
    summary: serde_json::Map<String, Value>,
    is_stale: bool,
}

pub async fn run(arguments: &Arguments, sources: &Sources) -> Result<Exit, StartError> {
    let (inputs, is_all_read) = inputs::read(&arguments.projects.paths)?;
    let remote = match &arguments.projects.gateway {
        Some(url) => Remote::at(url)?,
        None => start(sources).await?,
    };
    let answers = Answers::ask(&remote, &inputs).await;
    remote.stop().await;
    let answers = answers?;
    let mut findings: Vec<_> = inputs.iter().flat_map(|input| answers.findings(input)).collect();
    findings.sort_by_key(|finding| (std::cmp::Reverse(finding.severity), finding.subject.id.as_str()));
    print(&match arguments.format {
        Format::Table => table::write(&findings, answers.packages.len(), inputs.len()),
        Format::Json => format!("{:#}\n", answers.to_json(&inputs)),
        Format::Sarif => format!("{:#}\n", sarif::write(&findings)),
    })?;
    answers.warn_of_gaps();
    Ok(match findings.iter().any(|finding| finding.severity >= arguments.fail_on) {
        _ if !is_all_read => Exit::Failed,
        true => Exit::Findings,
        false => Exit::Clean,
    })
}

/// Jobs on one build agent run side by side, so an audit does without a store that another has locked.
async fn start(sources: &Sources) -> Result<Remote, StartError> {
    let mut settings = own_settings(sources)?;
    match Remote::start(settings.clone()).await {
        Err(error) if !settings.upstream.offline => {
            (settings.store.enabled, settings.store.url) = (false, None);
            Remote::start(settings).await.map_err(|_| error)
        }
        started => started,
    }
}

fn key(subject: &PackageIdentity) -> (PackageId, Version) {
    (subject.id.clone(), subject.version.clone())
}

impl Answers {
    async fn ask(remote: &Remote, inputs: &[Input]) -> Result<Self, StartError> {
        let subjects: HashMap<_, _> = inputs.iter().flat_map(|input| &input.subjects).map(|it| (key(it), it)).collect();
        let mut answers = Self::default();
        for part in Vec::from_iter(subjects.into_values()).chunks(MAX_PACKAGES) {
            let packages: Value =
                part.iter().map(|it| json!({ "id": it.written.0, "version": it.written.1 })).collect();
            let reply =
                remote.post("/v1/-/audit", &json!({ "packages": packages })).await.map_err(StartError::single)?;
            let (Some(packages), Some(summary)) =
                (reply["packages"].as_array().filter(|all| all.len() == part.len()), reply["summary"].as_object())
            else {
                return Err(StartError::single("the answer is not an audit; is the gateway older than this command?"));
            };
            answers.packages.extend(part.iter().map(|subject| key(subject)).zip(packages.iter().cloned()));
            answers.is_stale |= reply["stale"] == true;
            for (name, count) in summary {
                let total = answers.summary.entry(name).or_insert(Value::Null);
                *total = total.as_u64().unwrap_or(0).saturating_add(count.as_u64().unwrap_or(0)).into();
            }
        }
        Ok(answers)
    }

    fn about(&self, subject: &PackageIdentity) -> &Value {
        self.packages.get(&key(subject)).unwrap_or(&Value::Null)
    }

    fn findings<'a>(&'a self, input: &'a Input) -> impl Iterator<Item = Finding<'a>> {
        input.subjects.iter().flat_map(move |subject| {
            let package = self.about(subject);
            let advisories = package["vulnerabilities"].as_array().into_iter().flatten().map(|advisory| {
                (
                    Severity::deserialize(&advisory["severityName"]).unwrap_or(Severity::Critical),
                    &advisory["advisoryUrl"],
                )
            });
            let refusal =
                (package["policy"]["allowed"] == false).then(|| (Severity::Blocked, &package["policy"]["reason"]));
            advisories.chain(refusal).map(move |(severity, cause)| Finding {
                severity,
                input,
                subject,
                cause: cause.as_str().unwrap_or_default(),
                fixed_in: package["fixedIn"].as_str(),
            })
        })
    }

    fn to_json(&self, inputs: &[Input]) -> Value {
        let package = |subject: &PackageIdentity| {
            let mut package = self.about(subject).as_object().cloned().unwrap_or_default();
            package.insert("via".to_owned(), json!(subject.via));
            package
        };
        let file = |input: &Input| json!({ "path": input.path.to_string_lossy(), "packages": Vec::from_iter(input.subjects.iter().map(package)) });
        json!({ "files": Vec::from_iter(inputs.iter().map(file)), "summary": self.summary, "stale": self.is_stale })
    }

    fn warn_of_gaps(&self) {
        let gap = |((id, version), package): (&(PackageId, Version), &Value)| match package["incomplete"].as_str() {
            Some(cause) => Some(format!("{id} {version}: only its advisories were checked: {cause}")),
            None => (package["found"] == false).then(|| format!("{id} {version}: upstream does not have it")),
        };
        let mut gaps: Vec<_> = self.packages.iter().filter_map(gap).collect();
        gaps.sort();
        gaps.extend(self.is_stale.then(|| "some answers are old copies, because upstream was not reached".to_owned()));
        gaps.iter().for_each(|gap| tell("warning", gap));
    }
}

impl Severity {
    pub fn name(self) -> &'static str {
        if self == Self::Blocked { "blocked" } else { severity_name(self as u8) }
    }
}

impl Finding<'_> {
    pub fn package(&self) -> String {
        format!("{} {}", self.subject.written.0, self.subject.written.1)
    }

    /// What brings the package in, if the file says.
    pub fn chain(&self) -> Option<String> {
        let (_, above) = self.subject.via.as_ref()?.split_last()?;
        Some(if above.is_empty() { "(direct)".to_owned() } else { above.join(" > ") })
    }
}
