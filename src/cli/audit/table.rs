//! An audit's findings, for a person. Colours are dropped where the output is not a terminal.

use anstyle::{AnsiColor, Style};

use crate::{
    cli::output::{counted, table},
    packages::vulnerability::Severity,
    projects::{
        audit::findings::{Finding, Outcome, Rank},
        repository::Repository,
    },
};

const HEADINGS: [&str; 6] = ["SEVERITY", "PACKAGE", "VIA", "FIXED IN", "FILE", "ADVISORY OR REASON"];

pub fn rows(findings: &[Finding]) -> String {
    table(HEADINGS, findings.iter().map(row))
}

fn row(finding: &Finding) -> (Style, [String; 6]) {
    let rank = finding.cause.rank();
    let via = finding.chain().unwrap_or_else(|| "-".to_owned());
    let fix = finding.fixed_in.unwrap_or("-");
    let mut place = finding.location.to_string();
    if finding.projects.len() > 1 {
        place += &format!(" ({} projects)", finding.projects.len());
    }
    let cells = [&rank.to_string(), &finding.package(), &via, fix, &place, finding.cause.text()].map(str::to_owned);
    (style(rank), cells)
}

fn style(rank: Rank) -> Style {
    match rank {
        Rank::Blocked => AnsiColor::Magenta.on_default().bold(),
        Rank::Advisory(Severity::Critical) => AnsiColor::Red.on_default().bold(),
        Rank::Advisory(Severity::High) => AnsiColor::Red.on_default(),
        Rank::Advisory(Severity::Moderate) => AnsiColor::Yellow.on_default(),
        Rank::Advisory(Severity::Low) => AnsiColor::Cyan.on_default(),
    }
}

pub fn last_line(repository: &Repository, outcome: &Outcome) -> String {
    let checked = repository.checked_count();
    let found = repository.projects.len();
    let is_whole = checked == found && repository.is_all_read();
    let findings = match outcome.findings.len() {
        0 if is_whole => "No findings".to_owned(),
        count => counted(count, "finding"),
    };
    let suppressed = match outcome.suppressed.len() {
        1 => "1 advisory".to_owned(),
        count => format!("{count} advisories"),
    };
    let packages = counted(outcome.summary.packages, "package");
    let projects = counted(found, "project");
    let mut line = format!("{findings} among {packages}. {checked} of {projects} checked, {suppressed} suppressed.");
    if !outcome.findings.is_empty() {
        line += " Run `nuget-gateway fix` to see what to change.";
    }
    line
}
