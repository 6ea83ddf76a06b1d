//! Loads the projects to plan for, and the other projects of their repository, which a change must not harm.

use std::{
    collections::HashSet,
    path::{Path, PathBuf},
};

use super::{
    build::{ModelBuilder, ProjectFiles, ProjectInput},
    cautions::Cautions,
    model::{Model, Role},
    unplanned::Unplanned,
    workspace::Workspace,
};
use crate::projects::{
    formats::Kind,
    msbuild::{self, ReadError, paths},
    repository::{
        self, Exclusion, InputError, NotChecked, Project, Provenance, Repository,
        out_of_date::{self, Change},
    },
};

use crate::sorting::Order;

/// A repository that is ready to be planned for.
pub struct Gathered {
    pub model: Model,
    /// How many projects the model is to clear of their findings.
    pub planned_count: usize,
    pub workspace: Workspace,
    pub unplanned: Unplanned,
    pub cautions: Cautions,
    pub skipped: Skipped,
}

/// The projects that are not in the model.
#[derive(Default)]
pub struct Skipped {
    /// The projects that were asked about, each with the reason.
    pub asked_about: Vec<(PathBuf, NotLoaded)>,
    /// The projects, asked about or not, that need a restore before a change can be checked against them.
    pub unrestored: Vec<PathBuf>,
    /// The files that could not be read to learn which versions their projects use.
    pub unreadable: Vec<ReadError>,
    /// What could not be read in the search for the projects that were not asked about.
    pub search_errors: Vec<String>,
}

/// Why a project is not in the model.
#[derive(Debug, thiserror::Error)]
pub enum NotLoaded {
    #[error("{}", without_assets(.0))]
    NoAssets(Option<NotChecked>),
    #[error("it is left out, since a plan needs the project.assets.json that restore writes for PackageReference")]
    NoPackageReferences,
    #[error("it is skipped: {}", repository::LEFTOVER_ADVICE)]
    Deleted,
    #[error("{0}; restore it again")]
    OutOfDate(#[from] Change),
    #[error("it cannot be planned for: {0}")]
    UnreadableAssets(#[from] InputError),
    #[error("it cannot be planned for: {0}")]
    UnreadableProject(#[from] ReadError),
}

impl Skipped {
    /// Whether something could not be read or is out of date, so that no file may be written.
    pub fn has_errors(&self) -> bool {
        !self.unreadable.is_empty() || self.asked_about.iter().any(|(_, reason)| reason.is_error())
    }
}

impl NotLoaded {
    /// Whether no file may be written because of it. Otherwise it is only a warning.
    pub fn is_error(&self) -> bool {
        !matches!(self, Self::NoAssets(_) | Self::NoPackageReferences | Self::Deleted)
    }

    /// Whether a restore would let a plan take the project in.
    pub fn needs_restore(&self) -> bool {
        !matches!(self, Self::NoPackageReferences | Self::Deleted)
    }

    /// Whether `left` has all the project's findings all the same.
    pub fn are_findings_known(&self) -> bool {
        matches!(self, Self::NoPackageReferences)
    }
}

fn why_without_assets(project: &Project) -> NotLoaded {
    let has_other_manager = project.inputs.iter().all(|input| matches!(input.kind, Kind::PackagesConfig | Kind::Paket));
    match &project.not_checked {
        None if has_other_manager => NotLoaded::NoPackageReferences,
        not_checked => NotLoaded::NoAssets(not_checked.clone()),
    }
}

fn without_assets(not_checked: &Option<NotChecked>) -> String {
    match not_checked {
        Some(reason @ (NotChecked::SharedObj(_) | NotChecked::Unreadable(_))) => reason.to_string(),
        Some(NotChecked::NotRestored) => "it is not restored, so it is left out; restore it first".to_owned(),
        _ => NotLoaded::NoPackageReferences.to_string(),
    }
}

struct Loader<'a> {
    builder: ModelBuilder,
    msbuild_files: &'a msbuild::Files,
    ignored: &'a [String],
    skipped: Skipped,
    cautions: Cautions,
}

/// Builds the model of the projects that were `found` under the `given` paths, and of the rest of their repositories.
pub fn gather(found: &Repository, given: &[PathBuf], excluded: &[Exclusion], ignored: &[String]) -> Gathered {
    let roots = roots(given, &found.projects);
    let builder = ModelBuilder::new(Workspace::within(&roots));
    let mut loader = Loader {
        builder,
        msbuild_files: &found.msbuild_files,
        ignored,
        skipped: Skipped::default(),
        cautions: Cautions::default(),
    };
    for project in &found.projects {
        loader.add(project, Role::Planned);
    }
    let real = |path: &Path| path.canonicalize().unwrap_or_else(|_| paths::absolute(path));
    let searched: HashSet<_> = given.iter().map(|path| real(path)).collect();
    let unsearched: Vec<_> = roots.into_iter().filter(|root| !searched.contains(&real(root))).collect();
    let known: HashSet<_> = found.projects.iter().map(|project| real(project.path())).collect();
    let mut others = repository::read(&unsearched, excluded);
    for project in others.projects.iter().filter(|project| !known.contains(&real(project.path()))) {
        loader.add(project, Role::VerifyOnly);
    }
    others.excuse_errors_elsewhere();
    loader.skipped.search_errors = others.errors.into_iter().filter(|error| !found.errors.contains(error)).collect();
    let (model, workspace) = loader.builder.finish();
    let planned_count = model.projects.iter().filter(|project| project.role == Role::Planned).count();
    Gathered {
        model,
        planned_count,
        workspace,
        unplanned: Unplanned::of(found, ignored),
        cautions: loader.cautions,
        skipped: loader.skipped,
    }
}

impl Loader<'_> {
    fn add(&mut self, project: &Project, role: Role) {
        let loaded = match &project.provenance {
            Provenance::Written => self.load(project, role),
            Provenance::Deleted => Err(NotLoaded::Deleted),
            Provenance::Generated { .. } | Provenance::OtherCheckout { .. } => return,
        };
        let Err(reason) = loaded else { return };
        if reason.needs_restore() && (project.file.is_some() || project.lock_file.is_some()) {
            self.skipped.unrestored.push(project.path().to_owned());
        }
        let has_own_error = role == Role::Planned && reason.is_error();
        if let Some(file) = project.file.as_deref().filter(|file| paths::is_any_project(file)) {
            match self.msbuild_files.project(file) {
                Ok(files) => {
                    self.builder.leave_alone(&files);
                    self.cautions.watch_skipped(file, &files, !reason.needs_restore());
                }
                Err(error) => self.skipped.unreadable.extend((!has_own_error).then_some(error)),
            }
        }
        if role == Role::Planned {
            self.skipped.asked_about.push((project.path().to_owned(), reason));
        }
    }

    fn load(&mut self, project: &Project, role: Role) -> Result<(), NotLoaded> {
        let input = project.input(Kind::Assets).ok_or_else(|| why_without_assets(project))?;
        let assets = input.graph()?;
        let files = project.file.as_ref().map(|file| self.msbuild_files.project(file)).transpose()?;
        if let Some(files) = &files {
            out_of_date::check_for_plan(files, &assets)?;
        }
        let added = self.builder.add(ProjectInput {
            name: Some(project.path().to_string_lossy().into_owned()),
            role,
            assets: &assets,
            files: files.as_deref().map_or(ProjectFiles::NotFound, ProjectFiles::Read),
            has_lock_file: project.lock_file.is_some(),
            ignored: self.ignored,
        });
        let key = added.map_err(|error| input.error(error))?;
        if let Some(files) = &files {
            self.cautions.watch(key, project, &assets.restore, files);
        }
        Ok(())
    }
}

/// Finds the repository of each path.
fn roots(given: &[PathBuf], projects: &[Project]) -> Vec<PathBuf> {
    let root_of = |path: &PathBuf| {
        let whole = paths::absolute(path);
        let owner = projects.iter().find(|it| it.assets_path().is_some_and(|own| paths::absolute(own) == whole));
        let own_folder = if path.is_dir() { path } else { paths::folder_of(owner.map_or(path, Project::path)) };
        paths::repository_of(path, own_folder)
    };
    let mut roots: Vec<_> = given.iter().map(root_of).collect();
    roots.order();
    roots.dedup();
    roots
}
