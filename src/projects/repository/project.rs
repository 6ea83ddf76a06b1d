//! A project, and which of its dependency files count.

use std::path::{Path, PathBuf};

use super::{
    Input, Provenance,
    coverage::{Coverage, OwnFile},
    out_of_date::{self, Change},
    paths,
};
use crate::projects::{
    formats::{Kind, Library},
    msbuild::{Files, ReadError},
};

use crate::sorting::Order;

/// A project, as `audit`, `fix` and `prefetch` all see it.
#[derive(Default)]
pub struct Project {
    /// The project file, or a file-based app's source. `None` if only dependency files were found.
    pub file: Option<PathBuf>,
    pub provenance: Provenance,
    /// The files that show what it uses, the best first.
    pub inputs: Vec<Input>,
    /// `deps.json` files that only add to those: with the runtimes that they bundle, or since they may not be its own.
    pub additions: Vec<Input>,
    /// Why its files cannot be treated as all that it uses. What they do show is still audited.
    pub not_checked: Option<NotChecked>,
    /// Its lock file, if that is up to date. Restore keeps to it, even where the assets file is the one that is audited.
    pub lock_file: Option<PathBuf>,
    pub(super) paket_lock: Option<PathBuf>,
    /// The `#:package` lines of a file-based app.
    pub(super) directives: Option<Vec<Library>>,
    /// What its `deps.json` may be called, in lower case.
    pub(super) names: Vec<String>,
    /// Its own files in the order of their kinds, until all have been found.
    pub(super) gathered: Vec<OwnFile>,
}

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum NotChecked {
    #[error("it has no dependency file, so it is not checked; restore it first")]
    NotRestored,
    #[error("it is not checked, because its restore failed: {0}")]
    RestoreFailed(String),
    #[error("it is not checked, because {0}; restore it again")]
    OutOfDate(Change),
    #[error("it is not checked, because its deps.json does not show all of its references; restore it first")]
    OnlyBuilt,
    #[error("it is not checked, because its obj folder holds the restore of {}; give each project a folder", .0.display())]
    SharedObj(PathBuf),
    #[error(
        "it is not checked, because a file-based app restores outside the repository; \
         add `#:property RestorePackagesWithLockFile=true` and restore it"
    )]
    FileBasedApp,
    #[error("it is not checked, because {} cannot be read", .0.display())]
    Unreadable(PathBuf),
}

/// The advice about the folder that a deleted project left behind.
pub const LEFTOVER_ADVICE: &str = "its project file has moved or is gone, so the folder with this file can be deleted";

impl Project {
    /// Makes a project that is not checked until a file is found that shows what it uses.
    pub(super) fn unrestored(file: Option<PathBuf>) -> Self {
        let names = file.iter().map(|file| paths::lower_stem(file)).collect();
        Self { file, names, not_checked: Some(NotChecked::NotRestored), ..Self::default() }
    }

    /// What to call it in a message.
    pub fn path(&self) -> &Path {
        let unreadable = match &self.not_checked {
            Some(NotChecked::Unreadable(path)) => Some(path),
            _ => None,
        };
        let input = self.inputs.first().map(|input| &input.path);
        self.file.as_ref().or(input).or(unreadable).map_or(Path::new(""), PathBuf::as_path)
    }

    /// The project file that its findings point at. For a generated project, that is the one whose build writes it.
    pub fn responsible_path(&self) -> &Path {
        match &self.provenance {
            Provenance::Generated { enclosing: Some(enclosing) } => enclosing,
            _ => self.path(),
        }
    }

    pub fn is_generated(&self) -> bool {
        matches!(self.provenance, Provenance::Generated { .. })
    }

    pub fn assets_path(&self) -> Option<&Path> {
        self.input(Kind::Assets).map(|assets| assets.path.as_path())
    }

    pub fn all_inputs(&self) -> impl Iterator<Item = &Input> {
        self.inputs.iter().chain(&self.additions)
    }

    pub fn suppressed_advisories(&self) -> impl Iterator<Item = &String> {
        self.inputs.iter().flat_map(|input| &input.restore.suppressed_advisories)
    }

    /// Whether a file only adds to those that show what it uses.
    pub fn is_addition(&self, input: &Input) -> bool {
        self.additions.iter().any(|addition| std::ptr::eq(addition, input))
    }

    pub fn input(&self, kind: Kind) -> Option<&Input> {
        self.inputs.iter().find(|input| input.kind == kind)
    }

    /// Why a dependency file may not show all that the project uses. It fails if the project's files cannot be read.
    pub(super) fn doubt_about(&self, input: &Input, files: &Files) -> Result<Option<NotChecked>, ReadError> {
        if let Some(failure) = &input.restore.failure {
            return Ok(Some(NotChecked::RestoreFailed(failure.clone())));
        }
        // A build restores it with properties of its own, and may turn the usual imports off.
        if self.is_generated() {
            return Ok(None);
        }
        let checked = match (&self.directives, &self.file) {
            (Some(directives), _) => out_of_date::check_directives(directives, input),
            (None, Some(file)) => out_of_date::check_for_audit(&*files.project(file)?, input),
            (None, None) => Ok(()),
        };
        let Err(change) = checked else { return Ok(None) };
        // A `deps.json` leaves out analysers and other private references, so what it lacks need not be new.
        Ok(Some(if input.kind == Kind::Deps { NotChecked::OnlyBuilt } else { NotChecked::OutOfDate(change) }))
    }

    /// Whether a file that has been gathered for it lists all of its packages.
    pub(super) fn has_graph(&self) -> bool {
        self.gathered.iter().any(OwnFile::is_whole_graph)
    }

    /// The first file of a kind that has been gathered for it.
    pub(super) fn gathered(&self, kind: Kind) -> Option<&OwnFile> {
        self.gathered.iter().find(|file| file.input.kind == kind)
    }

    /// Decides which of the gathered files count, and returns the warnings about them.
    pub(super) fn settle(&mut self) -> Vec<String> {
        if self.gathered.is_empty() {
            return Vec::new();
        }
        let coverage = Coverage::of(std::mem::take(&mut self.gathered), self.file.is_some());
        self.inputs = coverage.inputs;
        self.not_checked = coverage.not_checked;
        self.lock_file = coverage.lock_file;
        self.additions.extend(coverage.additions);
        self.additions.order_by_key(|addition| (!addition.is_named, addition.path.clone()));
        coverage.warnings
    }
}
