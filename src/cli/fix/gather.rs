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
        msbuild::paths,
        repository::{self, NotChecked, Project},
    },
};

pub struct Gathered {
    pub repository: Repository,
    pub workspace: Workspace,
    /// How many projects are planned for.
    pub planned: usize,
    /// The projects that were asked about and are not planned for.
    pub passed_over: Vec<Unchecked>,
    /// The repository's projects that no change can be checked against.
    pub unrestored: Vec<PathBuf>,
    /// Something could not be read or is out of date, so nothing may be written.
    pub has_errors: bool,
}

struct Gathering {
    intake: Intake,
    unrestored: Vec<PathBuf>,
    has_errors: bool,
}

/// Prints what is wrong with the files, and fails if that leaves nothing to plan for.
pub fn gather(arguments: &Projects, ignored: &[String]) -> Result<Gathered, StartError> {
    if let Some(file) = arguments.paths.iter().find(|path| paths::is_any_project(path) && !path.is_dir()) {
        return Err(StartError::single(format!("{}: name its folder, and not the project file", file.display())));
    }
    let found = arguments.read()?;
    let roots = roots(&arguments.paths, &found.projects);
    let intake = Intake::new(roots.iter().filter_map(|root| root.canonicalize().ok()).collect(), ignored.to_vec());
    let mut gathering = Gathering { intake, unrestored: Vec::new(), has_errors: !found.is_all_read() };
    let passed_over: Vec<_> =
        found.projects.iter().filter_map(|project| gathering.add_planned(project).err()).collect();
    let planned = found.projects.len() - passed_over.len();
    if planned == 0 {
        return Err(StartError::single("no project is restored and up to date, so nothing was planned or changed"));
    }
    gathering.add_bystanders(arguments, &roots, &found.projects);
    let Gathering { intake, unrestored, has_errors } = gathering;
    let (repository, workspace) = intake.finish();
    Ok(Gathered { repository, workspace, planned, passed_over, unrestored, has_errors })
}

impl Gathering {
    fn add_planned(&mut self, project: &Project) -> Result<(), Unchecked> {
        let name = project.path().to_string_lossy().into_owned();
        let added = self.add(project, Role::Planned);
        let level = if added.is_some() { "error" } else { "warning" };
        self.has_errors |= matches!(added, Some(Err(_)));
        let reason = match added {
            Some(Ok(())) => return Ok(()),
            Some(Err(Refusal::OutOfDate(what))) => format!("{what}; restore it again"),
            Some(Err(Refusal::Unreadable(cause))) => format!("it cannot be planned for: {cause}"),
            None => why_it_has_no_assets(project),
        };
        tell(level, format!("{name}: {reason}"));
        Err(Unchecked { project: Some(name), reason, findings_known: false })
    }

    fn add_bystanders(&mut self, arguments: &Projects, roots: &[PathBuf], known: &[Project]) {
        let real = |path: &Path| path.canonicalize().unwrap_or_else(|_| paths::absolute(path));
        let searched: HashSet<_> = arguments.paths.iter().map(|path| real(path)).collect();
        let unsearched: Vec<_> = roots.iter().filter(|root| !searched.contains(&real(root))).cloned().collect();
        let known: HashSet<_> = known.iter().map(|project| real(project.path())).collect();
        for project in repository::read(&unsearched, &arguments.exclude).projects {
            if !known.contains(&real(project.path())) {
                self.add(&project, Role::Bystander);
            }
        }
    }

    /// `None` if it has no assets file.
    fn add(&mut self, project: &Project, role: Role) -> Option<Result<(), Refusal>> {
        let file = project.file.as_deref();
        let added =
            project.assets_path().map(|assets| self.intake.add(file, assets, role, project.lock_file.is_some()));
        if let Some(Ok(())) = added {
            return added;
        }
        if added.is_some()
            || matches!(project.not_checked, Some(NotChecked::NotRestored | NotChecked::FileBasedApp))
            || project.lock_file.is_some()
        {
            self.unrestored.push(project.path().to_owned());
        }
        if let Some(file) = file.filter(|file| paths::is_any_project(file))
            && let Err(cause) = self.intake.leave_alone(file)
        {
            // A project that is planned for has its own message.
            if role != Role::Planned || added.is_none() {
                tell("error", format!("{cause}; mend it, or name its project in --exclude"));
            }
            self.has_errors = true;
        }
        added
    }
}

fn why_it_has_no_assets(project: &Project) -> String {
    match &project.not_checked {
        Some(reason @ (NotChecked::SharedObj(_) | NotChecked::Unreadable(_))) => reason.to_string(),
        Some(NotChecked::NotRestored) => "it is not restored, so it is left out; restore it first".to_owned(),
        _ => "it is left out, since a plan needs the project.assets.json that restore writes for PackageReference"
            .to_owned(),
    }
}

/// The repository of each path: its checkout; failing that, the working folder for a path that is given from there;
/// and failing that, the folder itself.
fn roots(given: &[PathBuf], projects: &[Project]) -> Vec<PathBuf> {
    let here = paths::absolute(Path::new("."));
    let root_of = |path: &PathBuf| {
        let whole = paths::absolute(path);
        let root = match paths::checkout_of(&whole) {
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
