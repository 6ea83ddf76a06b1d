//! The projects under some paths, each with the dependency files that show what it uses.
//!
//! This reads the disk and blocks, so it is for commands and not for the server.

mod coverage;
mod exclusion;
mod input;
mod locate;
pub mod out_of_date;
mod owners;
mod paket;
mod project;
mod provenance;
mod reader;
mod restores;
mod search;
mod selection;
mod solution;

use std::collections::BTreeSet;

use super::{
    formats::Kind,
    msbuild::{self, paths},
};
pub use exclusion::Exclusion;
pub use input::{Input, InputError};
pub use locate::Locator;
pub use project::{LEFTOVER_ADVICE, NotChecked, Project};
pub use provenance::{Provenance, checkout_root};
pub use reader::read;

#[derive(Default)]
pub struct Repository {
    pub projects: Vec<Project>,
    /// The files that are no one project's: tool manifests, MSBuild SDKs, and the `paket.lock` of some projects.
    pub shared: Vec<Input>,
    /// What could not be read. A project that is not checked says so itself, and is not in these lists.
    pub errors: Vec<String>,
    /// Those of the errors that are about another checkout, or about what a deleted project left behind.
    errors_elsewhere: BTreeSet<String>,
    /// What was met and could not be checked, although its project counts as checked.
    pub gaps: BTreeSet<String>,
    pub warnings: Vec<String>,
    pub msbuild_files: msbuild::Files,
}

impl Repository {
    pub fn inputs(&self) -> impl Iterator<Item = &Input> {
        self.projects.iter().flat_map(Project::all_inputs).chain(&self.shared)
    }

    /// Lists the advisories that every project which uses a shared file suppresses. Only a `paket.lock` has users.
    pub fn suppressed_by_all_users_of(&self, shared: &Input) -> Vec<&String> {
        let mut users = self.projects.iter().filter(|project| project.paket_lock.as_ref() == Some(&shared.path));
        let mut suppressed = Vec::from_iter(users.next().into_iter().flat_map(Project::suppressed_advisories));
        for user in users {
            suppressed.retain(|advisory| user.suppressed_advisories().any(|own| own == *advisory));
        }
        suppressed
    }

    /// Turns the errors into warnings that are not about this repository's own projects, and so stop no edit.
    pub fn excuse_errors_elsewhere(&mut self) {
        self.warnings.extend(self.errors.extract_if(.., |error| self.errors_elsewhere.contains(error)));
    }

    pub fn is_all_read(&self) -> bool {
        self.errors.is_empty()
    }

    /// Lists the projects, without what deleted ones left behind.
    pub fn existing_projects(&self) -> impl Iterator<Item = &Project> {
        self.projects.iter().filter(|project| project.provenance != Provenance::Deleted)
    }

    pub fn has_failed_restore(&self) -> bool {
        self.existing_projects().any(|project| matches!(project.not_checked, Some(NotChecked::RestoreFailed(_))))
    }

    /// Whether there are projects to restore, and nothing shows what any of them uses.
    ///
    /// A build that a search found and that belongs to no project file shows nothing, since it may be of any age.
    pub fn was_never_restored(&self) -> bool {
        let is_restored = |project: &Project| {
            project.paket_lock.is_some()
                || project.all_inputs().any(|input| input.is_named)
                || project.inputs.iter().any(|input| project.file.is_some() || input.kind != Kind::Deps)
        };
        self.existing_projects().any(|project| project.not_checked.is_some())
            && !self.existing_projects().any(is_restored)
    }

    /// Whether no project is checked, and some project has changed since its restore.
    pub fn is_wholly_out_of_date(&self) -> bool {
        self.existing_projects().all(|project| project.not_checked.is_some())
            && self.existing_projects().any(|project| matches!(project.not_checked, Some(NotChecked::OutOfDate(_))))
    }

    pub fn checked_count(&self) -> usize {
        self.projects.iter().filter(|project| project.not_checked.is_none()).count()
    }
}
