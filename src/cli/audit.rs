//! `nuget-gateway audit`.

use std::collections::HashMap;

use clap::{Args, ValueEnum};
use serde_json::{Value, json};

use super::{
    arguments::Projects,
    inputs::{self, Input},
    output::{Exit, print, tell},
    remote::Remote,
    sarif, table,
};
use crate::{
    StartError,
    projects::{
        answers::Answers,
        audit_request::MAX_PACKAGES,
        files::PackageIdentity,
        findings::{self, Rank},
        report::{AuditSummary, Severity},
    },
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

pub async fn run(arguments: &Arguments, sources: &Sources) -> Result<Exit, StartError> {
    let (inputs, is_all_read) = inputs::read(&arguments.projects.paths)?;
    let remote = Remote::for_reading(&arguments.projects, sources).await?;
    let answers = ask(&remote, &inputs).await;
    remote.stop().await;
    let answers = answers?;
    let findings = findings::among(inputs.iter().map(|input| (input.path.as_path(), &input.subjects[..])), &answers);
    print(&match arguments.format {
        Format::Table => table::write(&findings, answers.all().count(), inputs.len()),
        Format::Json => format!("{:#}\n", to_json(&answers, &inputs)),
        Format::Sarif => format!("{:#}\n", sarif::write(&findings, &inputs)),
    })?;
    warn_of_gaps(&answers);
    if !is_all_read {
        return Ok(Exit::Failed);
    }
    let has_findings = findings.iter().any(|finding| finding.cause.rank() >= Rank::Advisory(arguments.fail_on));
    Ok(if has_findings { Exit::Findings } else { Exit::Clean })
}

async fn ask(remote: &Remote, inputs: &[Input]) -> Result<Answers, StartError> {
    let subjects = inputs.iter().flat_map(|input| &input.subjects);
    let distinct: HashMap<_, _> = subjects.map(|it| ((&it.id, &it.version), it)).collect();
    let mut answers = Answers::default();
    for part in Vec::from_iter(distinct.into_values()).chunks(MAX_PACKAGES) {
        let packages: Value = part.iter().map(|it| json!({ "id": it.written.0, "version": it.written.1 })).collect();
        let reply = remote.post("/v1/-/audit", &json!({ "packages": packages })).await.map_err(StartError::single)?;
        answers.add(part, reply).map_err(StartError::single)?;
    }
    Ok(answers)
}

fn to_json(answers: &Answers, inputs: &[Input]) -> Value {
    let package = |subject: &PackageIdentity| {
        let mut package = answers.about(subject).map(|answer| answer.fields.clone()).unwrap_or_default();
        package.insert("via".to_owned(), json!(subject.via));
        package
    };
    let file = |input: &Input| {
        let packages = Vec::from_iter(input.subjects.iter().map(package));
        json!({ "path": input.path.to_string_lossy(), "packages": packages })
    };
    let summary: AuditSummary = answers.all().map(|(.., answer)| answer.standing()).collect();
    json!({ "files": Vec::from_iter(inputs.iter().map(file)), "summary": summary, "stale": answers.is_stale })
}

fn warn_of_gaps(answers: &Answers) {
    let mut gaps = Vec::new();
    for (id, version, answer) in answers.all() {
        if let Some(cause) = &answer.incomplete {
            gaps.push(format!("{id} {version}: only its advisories were checked: {cause}"));
        } else if !answer.found {
            gaps.push(format!("{id} {version}: upstream does not have it"));
        }
    }
    gaps.sort();
    if answers.is_stale {
        gaps.push("some answers are old copies, because upstream was not reached".to_owned());
    }
    gaps.iter().for_each(|gap| tell("warning", gap));
}
