//! `nuget-gateway fix`.

mod table;

use std::time::Duration;

use clap::{Args, ValueEnum};
use indicatif::{ProgressBar, ProgressStyle};

use super::{
    arguments::Projects,
    output::{CommandError, Exit, ProjectNotes, counted, print, tell},
    remote::Remote,
};
use crate::{
    projects::fix::{self, Edits, Gathered, Model, Options, Plan, Progress, Skipped, Unchecked, Unplanned, WriteError},
    settings::Sources,
};

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    projects: Projects,
    /// Edit the project files: all of them, or none
    #[arg(long)]
    apply: bool,
    /// Make no major upgrades; below 1.0 the minor number counts as the major
    #[arg(long)]
    no_major: bool,
    /// An advisory to suppress, by its URL or its name; may be repeated
    #[arg(long, value_name = "ADVISORY")]
    ignore: Vec<String>,
    /// How to print the plan
    #[arg(long, default_value = "table")]
    format: Format,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Table,
    Json,
}

pub async fn run(arguments: &Arguments, sources: &Sources) -> Result<Exit, CommandError> {
    let Projects { paths: given, exclude, .. } = &arguments.projects;
    let found = arguments.projects.read_for_plan()?;
    let Gathered { model, planned_count, workspace, unplanned, cautions, skipped } =
        fix::gather(&found, given, exclude, &arguments.ignore);
    let unchecked = tell_what_is_skipped(&skipped);
    let needs_restore = skipped.asked_about.iter().any(|(_, reason)| reason.needs_restore());
    let has_nothing_to_plan = planned_count == 0 && (needs_restore || unplanned.is_empty());
    if has_nothing_to_plan {
        tell("error", "no project is restored and up to date, so nothing was planned or changed");
        // Otherwise the findings of tools and the like are still to be listed.
        if unplanned.is_empty() {
            return Ok(Exit::Failed);
        }
    }
    let has_errors = !found.is_all_read() || skipped.has_errors();
    let skipped_count = unchecked.iter().filter(|project| !project.findings_known).count();
    let checked_count = found.projects.len() - skipped_count;
    drop(found);

    let mut plan = plan(arguments, sources, model, &unplanned).await?;
    workspace.locate(&mut plan);
    cautions.add_to(&mut plan);
    warn_of_gaps(&plan, &skipped);
    let has_failed =
        has_errors || has_nothing_to_plan || plan.unchecked.iter().any(|unchecked| !unchecked.findings_known);
    plan.unchecked.extend(unchecked);

    let edits = workspace.edits(&plan)?;
    let written = if !arguments.apply {
        Ok(None)
    } else if has_errors {
        Err("no file was changed".into())
    } else {
        write(&edits).map(|()| Some(edits.file_count())).map_err(CommandError::from)
    };
    let edited_files = written.as_ref().copied().unwrap_or_default();
    let would_mislead = has_errors || written.is_err() || has_failed && plan.summary.findings == 0;
    print(&match arguments.format {
        Format::Table if would_mislead => table::write(&plan),
        Format::Table => table::write(&plan) + &table::last_line(&plan, checked_count, skipped_count, edited_files),
        Format::Json => as_json(&plan, edited_files.is_some())?,
    })?;
    written?;

    if has_failed {
        return Ok(Exit::Failed);
    }
    let remaining = if arguments.apply { plan.left.len() } else { plan.summary.findings };
    Ok(if remaining == 0 { Exit::Clean } else { Exit::Findings })
}

/// Prints why projects are skipped, and returns those that were asked about, for the plan.
fn tell_what_is_skipped(skipped: &Skipped) -> Vec<Unchecked> {
    for error in &skipped.unreadable {
        tell("error", format!("{error}; fix it, or name its project in --exclude"));
    }
    let mut unchecked = Vec::new();
    let mut notes = ProjectNotes::default();
    for (path, reason) in &skipped.asked_about {
        let name = path.to_string_lossy().into_owned();
        notes.add(reason.is_error(), &name, reason);
        unchecked.push(Unchecked {
            project: Some(name),
            reason: reason.to_string(),
            findings_known: reason.are_findings_known(),
        });
    }
    notes.tell();
    unchecked
}

fn warn_of_gaps(plan: &Plan, skipped: &Skipped) {
    let mut notes = ProjectNotes::default();
    for unchecked in &plan.unchecked {
        notes.add(!unchecked.findings_known, unchecked.project.as_deref().unwrap_or_default(), &unchecked.reason);
    }
    notes.tell();
    if !plan.changes.is_empty() {
        warn_of_other_projects(skipped);
    }
    for warning in &plan.warnings {
        tell("warning", warning);
    }
    if plan.stale {
        tell("warning", "some answers are old copies, because upstream was not reached");
    }
}

/// Names what the changes may reach without having been checked against it.
fn warn_of_other_projects(skipped: &Skipped) {
    if let Some(first) = skipped.unrestored.first() {
        let projects = counted(skipped.unrestored.len(), "other project");
        let example = first.display();
        tell(
            "warning",
            format!("the plan is not checked against {projects} without a current restore, such as {example}"),
        );
    }
    for error in &skipped.search_errors {
        tell("warning", format!("the plan is not checked against {error}"));
    }
}

async fn plan(
    arguments: &Arguments,
    sources: &Sources,
    model: Model,
    unplanned: &Unplanned,
) -> Result<Plan, CommandError> {
    let style = ProgressStyle::with_template("{spinner} Planning {wide_bar} {pos}/{len}")?;
    let remote = Remote::for_reading(&arguments.projects, sources).await?;
    let bar = ProgressBar::new(1).with_style(style);
    bar.enable_steady_tick(Duration::from_millis(200));
    let options = Options { allows_major: !arguments.no_major };
    let shown = bar.clone();
    let show = move |progress: Progress| {
        shown.set_length(progress.total as u64);
        shown.set_position(progress.done as u64);
    };
    let plan = async {
        let mut plan = fix::plan(&remote.client, model, options, show).await?;
        unplanned.add_findings_to(&mut plan, &remote.client).await?;
        Ok(plan)
    }
    .await;
    bar.finish_and_clear();
    remote.stop().await;
    plan
}

/// Writes the files. From here on, Ctrl+C and SIGTERM do not end the process, so they cannot come between two files.
fn write(edits: &Edits) -> Result<(), WriteError> {
    #[cfg(unix)]
    let _held = {
        use tokio::signal::unix::{SignalKind, signal};
        [SignalKind::interrupt(), SignalKind::terminate(), SignalKind::hangup()].map(signal)
    };
    #[cfg(windows)]
    let _held = tokio::signal::windows::ctrl_c();
    edits.write()
}

fn as_json(plan: &Plan, is_applied: bool) -> Result<String, CommandError> {
    let mut json = serde_json::to_value(plan)?;
    json["applied"] = is_applied.into();
    Ok(format!("{json:#}\n"))
}
