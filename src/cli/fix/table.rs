//! A plan, for a person: each change once, and each reason for leaving a finding once.

use std::collections::BTreeSet;

use anstyle::Style;
use indexmap::{IndexMap, IndexSet};

use crate::{
    cli::output::{counted, table},
    packages::vulnerability::Severity,
    projects::{
        audit::suppression::advisory_name,
        fix::{Change, ChangeKind, Finding, Left, Plan},
    },
};

/// How many places or projects a row names. The JSON has them all.
const MAX_PLACES: usize = 5;
const ADVISORIES_PER_LINE: usize = 2;

pub fn write(plan: &Plan) -> String {
    let changes = grouped(&plan.changes, describe).into_iter().flat_map(|(what, same)| change_rows(what, &same));
    let left =
        grouped(&plan.left, |left| left.reason.clone()).into_iter().flat_map(|(why, same)| left_rows(why, &same));
    let tables =
        table(["CHANGE", "SEVERITY", "CLEARS", "WHERE"], changes) + &table(["LEFT", "SEVERITY", "IN", "REASON"], left);
    tables.lines().flat_map(|line| [line.trim_end(), "\n"]).collect()
}

/// Sums a plan up. `edited_files` is set once the changes have been made.
pub fn last_line(plan: &Plan, checked: usize, skipped: usize, edited_files: Option<usize>) -> String {
    let outcome = outcome(plan, checked, edited_files);
    match skipped {
        0 => format!("{outcome}\n"),
        1 => format!("{outcome} 1 project was skipped.\n"),
        _ => format!("{outcome} {skipped} projects were skipped.\n"),
    }
}

fn outcome(plan: &Plan, projects: usize, edited_files: Option<usize>) -> String {
    let total = plan.summary.findings;
    if total == 0 {
        return format!("No findings in {}.", counted(projects, "project"));
    }
    if plan.changes.is_empty() {
        return format!("No change was found for {}.", counted(total, "finding"));
    }
    let cleared = match (plan.summary.cleared, total) {
        (1, 1) => "the finding".to_owned(),
        (cleared, total) if cleared == total => format!("all {total} findings"),
        (cleared, total) => format!("{cleared} of {}", counted(total, "finding")),
    };
    let changes = counted(plan.changes.len(), "change");
    let (verb, them) = if plan.changes.len() == 1 { ("clears", "it") } else { ("clear", "them") };
    match edited_files {
        Some(files) => {
            format!("Made {changes} in {}, which {verb} {cleared}. Now restore and test.", counted(files, "file"))
        }
        None => format!("{changes} {verb} {cleared}. Make {them} with --apply, then restore and test."),
    }
}

/// Groups items by a text, in the order in which the texts first come up.
fn grouped<'a, T>(items: impl IntoIterator<Item = &'a T>, key: impl Fn(&T) -> String) -> IndexMap<String, Vec<&'a T>> {
    let mut groups: IndexMap<_, Vec<_>> = IndexMap::new();
    for item in items {
        groups.entry(key(item)).or_default().push(item);
    }
    groups
}

fn describe(change: &Change) -> String {
    let mut what = match change.kind {
        ChangeKind::Raise => format!("{} {} -> {}", change.id, change.from, change.to),
        ChangeKind::Pin => format!("pin {} {}", change.id, change.to),
    };
    if !change.frameworks.is_empty() {
        what += &format!(" for {}", change.frameworks.join(", "));
    }
    if change.private {
        what += ", private";
    }
    match &change.moves_with[..] {
        [] => {}
        [other] => what += &format!(", with {other}"),
        others => what += &format!(", with {} others", others.len()),
    }
    if change.major {
        what += if change.is_downgrade { " (a major downgrade)" } else { " (a major upgrade)" };
    }
    what
}

/// The rows of one change, which is made in each of these places.
fn change_rows(what: String, same: &[&Change]) -> Vec<(Style, [String; 4])> {
    let findings: BTreeSet<&Finding> = same.iter().flat_map(|change| &change.clears).collect();
    let kept_out: BTreeSet<&Finding> = same.iter().flat_map(|change| &change.keeps_out).collect();
    let lines = |prefix: &str, it: &Finding| {
        package_lines(format!("{prefix}{} {}", it.id, it.version), &it.advisories, it.advisories.is_empty())
    };
    let mut clears: Vec<_> = findings.iter().flat_map(|finding| lines("", finding)).collect();
    clears.extend(kept_out.difference(&findings).flat_map(|finding| lines("keeps out ", finding)));
    if clears.is_empty() {
        let is_in_family = same.iter().any(|change| change.moves_with_family);
        let why = if is_in_family { "it moves with its family" } else { "the other changes need it" };
        clears.push(format!("nothing itself: {why}"));
    }
    let place = |change: &&Change| {
        let file = change.file.clone().unwrap_or_default();
        change.line.map_or_else(|| file.clone(), |line| format!("{file}:{line}"))
    };
    let severity = worst(findings.union(&kept_out).map(|finding| finding.severity));
    side_by_side([vec![what], severity, clears, place_lines(same.iter().map(place))])
}

/// The rows of the findings that are left for one reason.
fn left_rows(reason: String, same: &[&Left]) -> Vec<(Style, [String; 4])> {
    let mut reason = Some(reason);
    let mut rows = Vec::new();
    for (package, all) in grouped(same.iter().copied(), |left| format!("{} {}", left.id, left.version)) {
        let advisories: BTreeSet<_> = all.iter().flat_map(|left| left.advisories.clone()).collect();
        let is_blocked = all.iter().any(|left| left.blocked.is_some());
        rows.extend(side_by_side([
            package_lines(package, &Vec::from_iter(advisories), is_blocked),
            worst(all.iter().map(|left| left.severity)),
            place_lines(all.iter().map(|left| left.project.clone().unwrap_or_default())),
            vec![reason.take().unwrap_or_else(|| "the same reason".to_owned())],
        ]));
    }
    rows
}

/// Names a version and its advisories. Advisories that do not fit on the first line are indented below it.
fn package_lines(package: String, advisories: &[String], is_blocked: bool) -> Vec<String> {
    let names: Vec<_> = advisories.iter().map(|url| advisory_name(url)).collect();
    let package = if is_blocked { format!("{package} (blocked)") } else { package };
    if let [only] = names[..] {
        return vec![format!("{package}: {only}")];
    }
    let below = names.chunks(ADVISORIES_PER_LINE).map(|names| format!("  {}", names.join(", ")));
    [package].into_iter().chain(below).collect()
}

fn worst(severities: impl Iterator<Item = Option<Severity>>) -> Vec<String> {
    Vec::from_iter(severities.flatten().max().map(|severity| severity.to_string()))
}

fn place_lines(places: impl Iterator<Item = String>) -> Vec<String> {
    let mut places = Vec::from_iter(places.collect::<IndexSet<_>>());
    if places.len() > MAX_PLACES {
        let more = places.split_off(MAX_PLACES - 1).len();
        places.push(format!("and {more} more"));
    }
    places
}

/// Turns columns of several lines each into rows.
fn side_by_side(columns: [Vec<String>; 4]) -> Vec<(Style, [String; 4])> {
    let height = columns.iter().map(Vec::len).max().unwrap_or(0);
    let row = |line: usize| columns.each_ref().map(|column| column.get(line).cloned().unwrap_or_default());
    (0..height).map(|line| (Style::new(), row(line))).collect()
}
