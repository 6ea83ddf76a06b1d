//! The arguments that the commands on projects share.

use std::path::PathBuf;

use clap::Args;
use url::Url;

use super::output::{CommandError, ProjectNotes, tell};
use crate::{
    projects::repository::{self, Exclusion, NotChecked, Provenance, Repository},
    settings::Sources,
};

#[derive(Args)]
pub struct Projects {
    /// Folders to search, solutions, project files or dependency files
    #[arg(value_name = "PATH", default_value = ".")]
    pub paths: Vec<PathBuf>,
    /// A running gateway to use, with its token in NUGET_GATEWAY_TOKEN [default: start one in this process]
    #[arg(long, value_name = "URL")]
    gateway: Option<Url>,
    /// Paths to skip, such as samples or 'tests/**/fixtures'; may be repeated
    #[arg(long, value_name = "GLOB")]
    pub exclude: Vec<Exclusion>,
}

impl Projects {
    pub fn read(&self) -> Result<Repository, CommandError> {
        tell_what_is_unreadable(repository::read(&self.paths, &self.exclude))
    }

    /// Reads for a plan, which only the repository's own files can stop.
    pub fn read_for_plan(&self) -> Result<Repository, CommandError> {
        let mut repository = repository::read(&self.paths, &self.exclude);
        repository.excuse_errors_elsewhere();
        tell_what_is_unreadable(repository)
    }

    /// The running gateway to use, if one is given. It has settings of its own, so those given here would be lost.
    pub fn gateway(&self, sources: &Sources) -> Result<Option<&Url>, CommandError> {
        let Some(url) = &self.gateway else { return Ok(None) };
        if sources.flags.iter().any(|(setting, _)| setting == "policy.file") {
            let mistake = "--policy cannot be used with --gateway, since that gateway applies its own policy";
            return Err(mistake.into());
        }
        let is_policy = |(name, value): (&String, &String)| name == "NUGET_GATEWAY__POLICY__FILE" && !value.is_empty();
        if sources.file.is_some() || !sources.flags.is_empty() || sources.environment.iter().any(is_policy) {
            tell("warning", "with --gateway, that gateway's settings and policy hold, and not the ones given here");
        }
        Ok(Some(url))
    }
}

/// Prints what could not be read, and fails only if that leaves nothing.
fn tell_what_is_unreadable(repository: Repository) -> Result<Repository, CommandError> {
    repository.warnings.iter().chain(&repository.gaps).for_each(|warning| tell("warning", warning));
    if repository.inputs().next().is_none() && !repository.is_all_read() {
        tell_what_is_not_checked(&repository);
        return Err(repository.errors.join("\n").into());
    }
    repository.errors.iter().for_each(|error| tell("error", error));
    Ok(repository)
}

pub fn tell_what_is_not_checked(repository: &Repository) {
    let mut notes = ProjectNotes::default();
    for project in &repository.projects {
        let path = project.path().display();
        if project.provenance == Provenance::Deleted {
            notes.add(false, path, repository::LEFTOVER_ADVICE);
        } else if let Some(reason) = &project.not_checked {
            notes.add(matches!(reason, NotChecked::RestoreFailed(_)), path, reason);
        }
    }
    notes.tell();
}
