//! A plan, for a person.

use anstyle::Style;

use crate::{
    cli::output::{counted, table},
    projects::fix::{Change, ChangeKind, Left, Plan},
};

pub fn write(plan: &Plan) -> String {
    let previous = [None].into_iter().chain(plan.changes.iter().map(Some));
    let changes = plan.changes.iter().zip(previous).map(|(change, previous)| change_row(change, previous));
    table(["WHERE", "CHANGE", "CLEARS"], changes)
        + &table(["LEFT IN", "PACKAGE", "REASON"], plan.left.iter().map(left_row))
}

/// `edited_files` is set once the changes have been made.
pub fn last_line(plan: &Plan, projects: usize, edited_files: Option<usize>) -> String {
    let total = plan.summary.findings;
    if total == 0 {
        return format!("No findings in {}.\n", counted(projects, "project"));
    }
    if plan.changes.is_empty() {
        return format!("No change was found for {}.\n", counted(total, "finding"));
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
            format!("Made {changes} in {}, which {verb} {cleared}. Now restore and test.\n", counted(files, "file"))
        }
        None => format!("{changes} {verb} {cleared}. Make {them} with --apply, then restore and test.\n"),
    }
}

fn change_row(change: &Change, previous: Option<&Change>) -> (Style, [String; 3]) {
    let file = change.file.clone().unwrap_or_default();
    let place = change.line.map_or_else(|| file.clone(), |line| format!("{file}:{line}"));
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
    let mut clears = if change.clears.is_empty() {
        "nothing itself: the other changes need it".to_owned()
    } else if previous.is_some_and(|previous| previous.file == change.file && previous.clears == change.clears) {
        "the same, together".to_owned()
    } else {
        change.clears.iter().map(|finding| format!("{} {}", finding.id, finding.version)).collect::<Vec<_>>().join(", ")
    };
    if change.major {
        clears += " (a major upgrade)";
    }
    (Style::new(), [place, what, clears])
}

fn left_row(left: &Left) -> (Style, [String; 3]) {
    let blocked = if left.blocked.is_some() { " (blocked)" } else { "" };
    let package = format!("{} {}{blocked}", left.id, left.version);
    (Style::new(), [left.project.clone().unwrap_or_default(), package, left.reason.clone()])
}
