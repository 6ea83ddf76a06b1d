//! `nuget-gateway audit`.

mod json;
mod sarif;
mod table;

use clap::{Args, ValueEnum};

use super::{
    arguments::{Projects, tell_what_is_not_checked},
    output::{CommandError, Exit, print, print_json, tell},
    remote::Remote,
};
use crate::{
    packages::vulnerability::Severity,
    projects::{
        audit::{
            answers::Answers,
            findings::{self, Outcome, Rank},
            suppression::Suppressions,
        },
        repository::Repository,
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
    /// Also exit with 2 for a project that is not checked, a package that upstream lacks, and stale advisories
    #[arg(long)]
    strict: bool,
    /// An advisory to suppress, by its URL or the last part of it; may be repeated. It does not lift the policy
    #[arg(long, value_name = "ADVISORY")]
    ignore: Vec<String>,
    /// How to print the findings
    #[arg(long, default_value = "table")]
    format: Format,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Format {
    Table,
    Json,
    Sarif,
}

pub async fn run(arguments: &Arguments, sources: &Sources) -> Result<Exit, CommandError> {
    let repository = arguments.projects.read()?;
    tell_what_is_not_checked(&repository);
    let remote = Remote::for_reading(&arguments.projects, sources).await?;
    let packages = repository.inputs().flat_map(|input| &input.packages);
    let answers = Answers::ask(&remote.client, packages.map(|package| &package.identity)).await;
    remote.stop().await;
    let answers = answers?;

    let outcome = findings::of(&repository, &answers, &arguments.ignore);
    warn(&outcome, &answers, &arguments.ignore);
    let exit = arguments.exit(&repository, &answers, &outcome);
    match arguments.format {
        Format::Table => print(&table::rows(&outcome.findings))?,
        Format::Json => print_json(&json::report(&repository, &answers, &outcome))?,
        Format::Sarif => print_json(&sarif::log(&repository, &outcome, &arguments.projects.paths, exit))?,
    }
    let last_line = table::last_line(&repository, &outcome);
    if arguments.format == Format::Table {
        print(&format!("{last_line}\n"))?;
    } else {
        tell("note", last_line);
    }
    Ok(exit)
}

fn warn(outcome: &Outcome, answers: &Answers, ignored: &[String]) {
    outcome.gaps.iter().for_each(|gap| tell("warning", gap));
    if answers.is_stale {
        tell("warning", "some answers are old copies, because upstream was not reached");
    }
    for advisory in ignored {
        let alone = Suppressions::from_iter([advisory.clone()]);
        if !outcome.suppressed.iter().any(|url| alone.covers(url)) {
            tell("warning", format!("--ignore {advisory}: no package here has that advisory"));
        }
    }
}

impl Arguments {
    fn exit(&self, repository: &Repository, answers: &Answers, outcome: &Outcome) -> Exit {
        if !repository.is_all_read() || repository.has_failed_restore() {
            return Exit::Failed;
        }
        let is_all_checked = repository.existing_projects().all(|project| project.not_checked.is_none());
        // A tool, an SDK or an old build must not make such a repository look audited.
        if repository.was_never_restored() {
            tell("error", "no project has a dependency file; `dotnet restore` writes obj/project.assets.json");
            return Exit::Failed;
        }
        let has_gaps =
            !is_all_checked || !repository.gaps.is_empty() || !outcome.gaps.is_empty() || answers.are_advisories_stale;
        if self.strict && has_gaps {
            tell("error", "not all could be checked, and --strict allows no gaps");
            return Exit::Failed;
        }
        let has_findings = outcome.findings.iter().any(|finding| finding.cause.rank() >= Rank::Advisory(self.fail_on));
        if has_findings {
            return Exit::Findings;
        }
        if repository.is_wholly_out_of_date() {
            tell("error", "no project was checked; run `dotnet restore`, and audit again");
            return Exit::Failed;
        }
        Exit::Clean
    }
}
