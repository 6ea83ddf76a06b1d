//! An audit's findings, for a person. Colours are dropped where the output is not a terminal.

use anstyle::{AnsiColor, Style};

use super::output::{counted, printable};
use crate::projects::{
    findings::{Finding, Rank},
    report::Severity,
};

const HEADINGS: [&str; 6] = ["SEVERITY", "PACKAGE", "VIA", "FIXED IN", "FILE", "ADVISORY OR REASON"];

pub fn write(findings: &[Finding], packages: usize, files: usize) -> String {
    let checked = format!("{} in {}", counted(packages, "package"), counted(files, "file"));
    if findings.is_empty() {
        return format!("No findings among {checked}.\n");
    }
    let heading = (Style::new().bold(), HEADINGS.map(str::to_owned));
    let rows: Vec<_> =
        [heading].into_iter().chain(findings.iter().map(|it| (style(it.cause.rank()), cells(it)))).collect();
    let width = |column: usize| rows.iter().map(|(_, cells)| cells[column].chars().count()).max().unwrap_or(0).min(200);
    let [a, b, c, d, e] = std::array::from_fn(width);
    let line = |(style, [severity, package, via, fix, file, cause]): &(Style, [String; 6])| {
        format!("{style}{severity:a$}  {package:b$}{style:#}  {via:c$}  {fix:d$}  {file:e$}  {cause}\n")
    };
    format!("{}\n{} among {checked}.\n", rows.iter().map(line).collect::<String>(), counted(findings.len(), "finding"))
}

fn cells(finding: &Finding) -> [String; 6] {
    let (chain, path) = (finding.chain(), finding.file.to_string_lossy());
    let (via, fix) = (chain.as_deref().unwrap_or("-"), finding.fixed_in.unwrap_or("-"));
    [&finding.cause.rank().to_string(), &finding.package(), via, fix, &path, finding.cause.text()].map(printable)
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
