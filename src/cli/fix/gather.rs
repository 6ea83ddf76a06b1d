//! Finds the projects to plan for, and the others of their repository, which a change must not harm.

use std::{
    collections::HashSet,
    path::{Path, PathBuf},
};

use crate::{
    StartError,
    cli::{arguments::Projects, output::tell},
    projects::{
        fix::{Intake, Refusal, Repository, Role, Unchecked, Workspace},
        places::paths,
        repository::{self, NotChecked, Project},
    },
};

const VERSION_CONTROL: [&str; 4] = [".git", ".hg", ".svn", "$tf"];

pub struct Gathered {
    pub repository: Repository,
    pub workspace: Workspace,
    /// How many projects are planned for.
    pub planned: usize,
    /// The projects that were asked about and are not planned for.
    pub passed_over: Vec<Unchecked>,
    /// The repository's other projects that no change can be checked against.
    pub unrestored_bystanders: Vec<PathBuf>,
    /// Something could not be read or is out of date, so nothing may be written.
    pub has_errors: bool,
}

/// Prints what is wrong with the files, and fails if that leaves nothing to plan for.
pub fn gather(arguments: &Projects, ignored: &[String]) -> Result<Gathered, StartError> {
    let found = arguments.read()?;
    let roots = roots(&arguments.paths, &found.projects);
    let mut intake = Intake::new(roots.iter().filter_map(|root| root.canonicalize().ok()).collect(), ignored.to_vec());
    let mut has_errors = !found.is_all_read();
    let mut passed_over = Vec::new();
    for project in &found.projects {
        let (level, reason) = match add(&mut intake, project, Role::Planned) {
            Some(Ok(())) => continue,
            Some(Err(Refusal::OutOfDate(what))) => ("error", format!("{what}; restore it again")),
            Some(Err(Refusal::Unreadable(cause))) => ("error", format!("it cannot be planned for: {cause}")),
            None => ("warning", why_it_has_no_assets(project)),
        };
        has_errors |= level == "error";
        let name = project.path().to_string_lossy().into_owned();
        tell(level, format!("{name}: {reason}"));
        passed_over.push(Unchecked { project: Some(name), reason, findings_known: false });
    }
    let planned = found.projects.len() - passed_over.len();
    if planned == 0 {
        return Err(StartError::single("no project is restored and up to date, so nothing was planned or changed"));
    }
    let unrestored_bystanders = add_bystanders(&mut intake, arguments, &roots, &found.projects);
    let (repository, workspace) = intake.finish();
    Ok(Gathered { repository, workspace, planned, passed_over, unrestored_bystanders, has_errors })
}

/// `None` if it has no assets file.
fn add(intake: &mut Intake, project: &Project, role: Role) -> Option<Result<(), Refusal>> {
    let file = project.file.as_deref();
    let added = project.assets_path().map(|assets| intake.add(file, assets, role, project.lock_file.is_some()));
    let is_added = added.as_ref().is_some_and(Result::is_ok);
    if !is_added && let Some(file) = file {
        intake.leave_alone(file);
    }
    added
}

fn why_it_has_no_assets(project: &Project) -> String {
    match &project.not_checked {
        Some(reason @ (NotChecked::SharedObj(_) | NotChecked::Unreadable(_))) => reason.to_string(),
        Some(NotChecked::NotRestored) => "it is not restored, so it is left out; restore it first".to_owned(),
        _ => "it is left out, since a plan needs the project.assets.json that restore writes for PackageReference"
            .to_owned(),
    }
}

/// Returns those that need a restore first.
fn add_bystanders(intake: &mut Intake, arguments: &Projects, roots: &[PathBuf], known: &[Project]) -> Vec<PathBuf> {
    let real = |path: &Path| path.canonicalize().unwrap_or_else(|_| paths::absolute(path));
    let searched: HashSet<_> = arguments.paths.iter().map(|path| real(path)).collect();
    let unsearched: Vec<_> = roots.iter().filter(|root| !searched.contains(&real(root))).cloned().collect();
    let known: HashSet<_> = known.iter().map(|project| real(project.path())).collect();
    let mut unrestored = Vec::new();
    for project in repository::read(&unsearched, &arguments.exclude).projects {
        if known.contains(&real(project.path())) {
            continue;
        }
        let needs_restore = match add(intake, &project, Role::Bystander) {
            Some(added) => added.is_err(),
            None => project.not_checked == Some(NotChecked::NotRestored),
        };
        if needs_restore {
            unrestored.push(project.path().to_owned());
        }
    }
    unrestored
}

/// The repository of each path: its checkout; failing that, the working folder for a path that is given from there;
/// and failing that, the folder itself.
fn roots(given: &[PathBuf], projects: &[Project]) -> Vec<PathBuf> {
    let here = paths::absolute(Path::new("."));
    let root_of = |path: &PathBuf| {
        let whole = paths::absolute(path);
        let is_checkout = |folder: &&Path| VERSION_CONTROL.iter().any(|name| folder.join(name).exists());
        let root = match whole.ancestors().find(is_checkout) {
            Some(checkout) => checkout.to_owned(),
            None if path.is_relative() && whole.starts_with(&here) => here.clone(),
            None if path.is_dir() => whole.clone(),
            None => {
                let owner =
                    projects.iter().find(|it| it.assets_path().is_some_and(|own| paths::absolute(own) == whole));
                paths::absolute(owner.map_or(path, Project::path)).parent().unwrap_or(&whole).to_owned()
            }
        };
        // Files are shown as their path was given.
        if path.is_relative() { Path::new(".").join(paths::relative(&here, &root)) } else { root }
    };
    let mut roots: Vec<_> = given.iter().map(root_of).collect();
    roots.sort();
    roots.dedup();
    roots
}
