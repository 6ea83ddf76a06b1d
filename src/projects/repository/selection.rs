//! What the paths of a command stand for: folders to search, dependency files, solutions and project files.

use std::{
    collections::HashSet,
    path::{Path, PathBuf},
};

use super::{
    Exclusion, Input, Project,
    input::Reading,
    paths,
    search::{Candidate, Found},
    solution,
};
use crate::projects::formats::Kind;

/// The paths that a command was given, by their kind.
#[derive(Default)]
pub(super) struct Selection {
    pub folders: Vec<PathBuf>,
    /// Each solution or project file that was given, with the project files that it stands for.
    lists: Vec<(PathBuf, Vec<PathBuf>)>,
}

impl Selection {
    /// Finds the files to read for some paths.
    pub fn search(given: &[PathBuf], excluded: &[Exclusion]) -> (Self, Found) {
        let mut selection = Self::default();
        let mut found = Found::default();
        for path in given {
            if path.is_dir() {
                selection.folders.push(path.clone());
            } else if solution::is_solution(path) || paths::is_any_project(path) {
                let projects = listed_by(path, excluded, &mut found.errors);
                let (files, web_sites): (Vec<_>, Vec<_>) =
                    projects.iter().cloned().partition(|it| paths::is_any_project(it));
                files.iter().for_each(|project| found.add_project(project, excluded));
                found.dependency_files.extend(outputs_elsewhere(path, &files, excluded));
                let expected = Some(Kind::PackagesConfig);
                found.dependency_files.extend(web_sites.into_iter().map(|path| Candidate { path, expected }));
                selection.lists.push((path.clone(), projects));
            } else {
                found.dependency_files.push(Candidate { path: path.clone(), expected: None });
            }
        }
        for folder in &selection.folders {
            found.search(folder, excluded);
        }
        (selection, found)
    }

    /// Drops the projects that were read only because they share a folder or a name with one that was asked for.
    pub fn keep_selected(&self, projects: &mut Vec<Project>) {
        if self.lists.is_empty() {
            return;
        }
        let listed: HashSet<_> = self.lists.iter().flat_map(|(_, files)| files).map(|it| paths::absolute(it)).collect();
        let folders: Vec<_> = self.folders.iter().map(|folder| paths::absolute(folder)).collect();
        let is_selected = |path: &Path| {
            let path = paths::absolute(path);
            listed.contains(&path) || folders.iter().any(|folder| path.starts_with(folder))
        };
        projects.retain(|project| {
            is_selected(project.path())
                || is_selected(project.responsible_path())
                || project.all_inputs().any(|input| input.is_named || is_selected(&input.path))
        });
    }

    /// Lists the solutions and project files of whose projects none has a dependency file.
    pub fn unrestored(&self, projects: &[Project]) -> Vec<&Path> {
        let restored = projects.iter().filter(|it| it.all_inputs().next().is_some() || it.paket_lock.is_some());
        let restored: HashSet<_> = restored.map(|project| paths::absolute(project.path())).collect();
        let is_restored = |file: &PathBuf| restored.contains(&paths::absolute(file));
        let lists = self.lists.iter().filter(|(_, files)| !files.is_empty() && !files.iter().any(is_restored));
        lists.map(|(path, _)| path.as_path()).collect()
    }
}

/// The project files that a solution or a project file stands for. If there are none, `errors` says why.
fn listed_by(path: &Path, excluded: &[Exclusion], errors: &mut Vec<String>) -> Vec<PathBuf> {
    let mut fail = |cause: String| errors.push(format!("{}: {cause}", path.display()));
    let listed = if solution::is_solution(path) {
        solution::projects_of(path)
    } else {
        path.metadata().map(|_| vec![paths::tidy(path)]).map_err(Into::into)
    };
    let mut projects = match listed {
        Ok(projects) => projects,
        Err(cause) => {
            fail(cause.to_string());
            return Vec::new();
        }
    };
    if solution::is_solution(path) {
        let folder = paths::tidy(paths::folder_of(path));
        let is_excluded = |part: &Path| excluded.iter().any(|exclusion| exclusion.covers(part, &folder));
        projects.retain(|project| !project.ancestors().take_while(|part| *part != folder).any(is_excluded));
    }
    // Restore fails for a project that is missing, unless it is of a kind that restore skips.
    for missing in projects.extract_if(.., |project| !project.is_file()).filter(|it| paths::is_dotnet_project(it)) {
        fail(format!("it lists {}, which does not exist", missing.display()));
    }
    if projects.is_empty() {
        fail("it lists no project to check".to_owned());
    }
    projects
}

/// Searches the repository for the assets files and builds of the projects that have no assets file in their own `obj`.
fn outputs_elsewhere(given: &Path, projects: &[PathBuf], excluded: &[Exclusion]) -> Vec<Candidate> {
    let lacking = projects.iter().filter(|project| !project.with_file_name("obj/project.assets.json").is_file());
    let names: HashSet<_> = lacking.flat_map(|it| [paths::lower_name(it), paths::lower_stem(it)]).collect();
    if names.is_empty() {
        return Vec::new();
    }
    let mut found = Found::default();
    found.search(&paths::repository_of(given, paths::folder_of(given)), excluded);
    let is_wanted = |candidate: &Candidate| {
        let Ok(Reading::Read(assets)) = Input::read(candidate) else { return false };
        let written = assets.restore.project_path.unwrap_or_default();
        paths::parts(&written).any(|part| names.contains(&part.to_lowercase()))
    };
    let assets = found.dependency_files.iter().filter(|candidate| candidate.expected == Some(Kind::Assets));
    let folders: HashSet<_> =
        assets.filter(|it| is_wanted(it)).map(|it| paths::folder_of(&it.path).to_owned()).collect();
    // The projects that a build generates lie below the assets file of their enclosing project.
    let is_in_assets_folder = |path: &Path| path.ancestors().any(|folder| folders.contains(folder));
    found.dependency_files.retain(|Candidate { path, expected }| match expected {
        Some(Kind::Assets) => is_in_assets_folder(path),
        Some(Kind::Deps) => is_in_assets_folder(path) || is_build_of(path, &names),
        _ => false,
    });
    found.dependency_files
}

/// Whether a `deps.json` has one of the names, or lies in the `bin/NAME` or `publish/NAME` of an artifacts folder.
fn is_build_of(deps: &Path, lower_names: &HashSet<String>) -> bool {
    let is_named_output = |folder: &Path| {
        let above = paths::lower_name(paths::folder_of(folder));
        ["bin", "publish"].contains(&above.as_str()) && lower_names.contains(&paths::lower_name(folder))
    };
    lower_names.contains(paths::lower_name(deps).trim_end_matches(".deps.json"))
        || deps.ancestors().any(is_named_output)
}
