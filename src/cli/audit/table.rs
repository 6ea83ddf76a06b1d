//! An audit's findings, for a person. Colours are dropped where the output is not a terminal.

use anstyle::{AnsiColor, Style};

use crate::{
    cli::output::{counted, printable},
    packages::vulnerability::Severity,
    projects::{
        audit::findings::{Finding, Outcome, Rank},
        repository::Repository,
    },
};

const HEADINGS: [&str; 6] = ["SEVERITY", "PACKAGE", "VIA", "FIXED IN", "FILE", "ADVISORY OR REASON"];
/// One long cell must not widen every row.
const WIDEST_COLUMN: usize = 200;

struct Row {
    style: Style,
    cells: [String; 6],
}

/// Empty if there are no findings.
pub fn rows(findings: &[Finding]) -> String {
    if findings.is_empty() {
        return String::new();
    }
    let mut rows = vec![Row { style: Style::new().bold(), cells: HEADINGS.map(str::to_owned) }];
    rows.extend(findings.iter().map(row));
    let widest = |column: usize| rows.iter().map(|row| row.cells[column].chars().count()).max().unwrap_or(0);
    let [a, b, c, d, e] = std::array::from_fn(|column| widest(column).min(WIDEST_COLUMN));
    let line = |Row { style, cells: [severity, package, via, fix, file, cause] }: &Row| {
        format!("{style}{severity:a$}  {package:b$}{style:#}  {via:c$}  {fix:d$}  {file:e$}  {cause}\n")
    };
    rows.iter().map(line).collect::<String>() + "\n"
}

fn row(finding: &Finding) -> Row {
    let rank = finding.cause.rank();
    let via = finding.chain().unwrap_or_else(|| "-".to_owned());
    let fix = finding.fixed_in.unwrap_or("-");
    let mut place = format!("{}:{}", finding.location.path.display(), finding.location.line);
    if finding.projects.len() > 1 {
        place += &format!(" ({} projects)", finding.projects.len());
    }
    let cells = [&rank.to_string(), &finding.package(), &via, fix, &place, finding.cause.text()].map(printable);
    Row { style: style(rank), cells }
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
