//! An audit as JSON: the gateway's answer for each package of each file. It is written as it is made.

use std::borrow::Cow;

use serde::{Serialize, Serializer, ser::SerializeMap};
use serde_json::{Value, json};

use crate::{
    cli::output::Streamed,
    packages::vulnerability::Vulnerability,
    projects::{
        audit::{
            answers::{Answer, Answers},
            findings::{AuditedFile, Outcome},
            report::AuditSummary,
            suppression::Suppressions,
        },
        formats::UsedPackage,
        repository::{Project, Repository},
    },
};

#[derive(Serialize)]
struct Report<'a, Files> {
    files: Files,
    summary: &'a AuditSummary,
    stale: bool,
    projects: Value,
    /// Why files could not be read.
    errors: &'a [String],
}

#[derive(Serialize)]
struct File<'a> {
    path: Cow<'a, str>,
    project: Option<Cow<'a, str>>,
    packages: Vec<Package<'a>>,
}

struct Package<'a> {
    used: &'a UsedPackage,
    answer: &'a Answer,
    suppressions: &'a Suppressions,
}

pub fn report<'a>(repository: &'a Repository, answers: &'a Answers, outcome: &'a Outcome<'a>) -> impl Serialize {
    let not_checked = |project: &Project| {
        Some(json!({ "path": project.path().to_string_lossy(), "reason": project.not_checked.as_ref()?.to_string() }))
    };
    Report {
        files: Streamed(move || outcome.files.iter().map(move |audited| file(audited, answers))),
        summary: &outcome.summary,
        stale: answers.is_stale,
        projects: json!({
            "found": repository.projects.len(),
            "checked": repository.checked_count(),
            "notChecked": Vec::from_iter(repository.projects.iter().filter_map(not_checked)),
        }),
        errors: &repository.errors,
    }
}

fn file<'a>(file: &'a AuditedFile<'a>, answers: &'a Answers) -> File<'a> {
    let package = |(used, answer)| Package { used, answer, suppressions: &file.suppressions };
    File {
        path: file.input.path.to_string_lossy(),
        project: file.project.and_then(|project| project.file.as_ref()).map(|file| file.to_string_lossy()),
        packages: file.answered(answers).map(package).collect(),
    }
}

impl Package<'_> {
    fn vulnerabilities(&self) -> Vec<Vulnerability> {
        let mut advisories = self.answer.advisories_for(self.used.usage).to_vec();
        for advisory in &mut advisories {
            advisory.suppressed = self.suppressions.covers(&advisory.advisory_url);
        }
        advisories
    }
}

/// The gateway's fields in their order, with what only the files can tell put in.
impl Serialize for Package<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_map(None)?;
        for (name, value) in &self.answer.fields {
            match name.as_str() {
                "via" => fields.serialize_entry(name, &self.used.chain_ids())?,
                "vulnerabilities" => fields.serialize_entry(name, &self.vulnerabilities())?,
                _ => fields.serialize_entry(name, value)?,
            }
        }
        if self.used.usage.is_download_only() {
            fields.serialize_entry("downloadOnly", &true)?;
        }
        fields.end()
    }
}
