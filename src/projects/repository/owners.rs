//! Finds the project that a dependency file belongs to.
//!
//! A wrong match would let one project's files vouch for another, so in doubt a file stands as a project of its own.

use std::{
    collections::{HashMap, HashSet},
    path::{Path, PathBuf},
};

use typed_index_collections::TiVec;

use super::{Input, NotChecked, Project, Provenance, coverage::OwnFile, paths, search};
use crate::{
    projects::{formats::Kind, keys},
    sorting::Order,
};

keys!(OwnerKey);

/// How many folders deep a build may write, as in `bin/x64/Release/net8.0/linux-x64/publish`.
const DEEPEST_OUTPUT: usize = 6;

/// The projects so far, and the ways to look one up. Every path in the maps is absolute.
#[derive(Default)]
pub(super) struct Owners {
    pub projects: TiVec<OwnerKey, Project>,
    /// The paths that the command was given.
    pub given: Vec<PathBuf>,
    by_file: HashMap<PathBuf, OwnerKey>,
    by_folder: HashMap<PathBuf, Vec<OwnerKey>>,
    by_name: HashMap<String, HashSet<OwnerKey>>,
    /// The projects with no project file, by the folder in which it would be.
    fileless: HashMap<PathBuf, OwnerKey>,
    /// The projects that no search met, and that count only if a file turns out to be theirs.
    outside_search: HashSet<OwnerKey>,
}

/// What links a `deps.json` to a project, the strongest first.
#[derive(Clone, Copy)]
pub(super) enum Evidence {
    /// It has the project's name, and lies in the project's folder or its output.
    InOwnOutput,
    /// It has the project's name, and lies where a build copies it: in another project's output, or under `artifacts`.
    Copied,
    /// It has the project's name. That may be chance, or the file may be what is about to be shipped.
    SameNameElsewhere,
    /// It lies in the output of a project whose name is not known.
    InUnnamedOutput,
    /// It lies among the files of a project with another name, as a plug-in's does.
    AmongOtherFiles,
}

impl Owners {
    pub fn add(&mut self, mut project: Project) -> OwnerKey {
        let owner = self.projects.next_key();
        if let Some(file) = &project.file {
            project.provenance = Provenance::of(file, &self.given);
            let key = paths::absolute(file);
            self.by_folder.entry(paths::folder_of(&key).to_owned()).or_default().push(owner);
            self.by_file.insert(key, owner);
        }
        self.projects.push(project);
        self.learn_names(owner);
        owner
    }

    pub fn learn_names(&mut self, owner: OwnerKey) {
        for name in &self.projects[owner].names {
            self.by_name.entry(name.clone()).or_default().insert(owner);
        }
    }

    pub fn of_assets(&mut self, assets: &Input) -> OwnerKey {
        let home = home(&assets.path, Kind::Assets);
        let owner = match &assets.restore.project_path {
            Some(written) => self.named_by(assets, written, home),
            None => sole(self.in_folder(home)),
        };
        owner.unwrap_or_else(|| self.fileless_in(home))
    }

    /// Finds the project that an assets file names. The repository may have moved, so the relative path counts first.
    fn named_by(&mut self, assets: &Input, written: &str, home: &Path) -> Option<OwnerKey> {
        let folder = paths::folder_of(&assets.path);
        let moved = assets.restore.output_path.as_ref().map(|output| paths::moved(written, output, folder));
        let name = paths::parts(written).next_back()?;
        let above_output = self::home(&assets.path, Kind::Deps).join(name);
        for file in moved.into_iter().chain([home.join(name), above_output]) {
            if let Some(owner) = self.by_file.get(&paths::absolute(&file)) {
                return Some(*owner);
            }
            // Restore writes the path as it was typed, which on Windows and macOS may be in any case.
            if let Some(file) = paths::ignoring_case(&file).filter(|file| file.is_file()) {
                let known = self.by_file.get(&paths::absolute(&file)).copied();
                return Some(known.unwrap_or_else(|| self.add_outside_search(file)));
            }
        }
        self.by_file.get(&paths::absolute(written.as_ref())).copied()
    }

    /// Lists the projects that a lock file or a `packages.config` may be for, the likeliest first.
    pub fn candidates_for(&mut self, input: &Input) -> Vec<OwnerKey> {
        let mut candidates = self.in_folder(paths::folder_of(&input.path));
        // NuGet looks for `packages.My_App.lock.json` before `packages.lock.json`.
        let name = paths::lower_name(&input.path);
        let project_name = name.strip_prefix("packages.").and_then(|rest| {
            rest.strip_suffix(".lock.json").or_else(|| rest.strip_suffix(".config")).map(|name| name.replace(' ', "_"))
        });
        candidates.retain(|owner| {
            let project = &self.projects[*owner];
            // A lock file that is out of date does not count beside an assets file.
            let is_ignored = |file: &OwnFile| {
                input.kind == Kind::Lock && file.doubt.is_some() && project.gathered(Kind::Assets).is_some()
            };
            let has_one = project.gathered(input.kind).is_some_and(|file| !is_ignored(file));
            match &project_name {
                Some(wanted) => project.names.iter().any(|name| name.replace(' ', "_") == *wanted),
                None => !has_one,
            }
        });
        candidates.order_by_key(|owner| {
            let project = &self.projects[*owner];
            (project.gathered(Kind::Assets).is_none(), project.directives.is_some())
        });
        candidates
    }

    /// Finds the project that a `deps.json` goes with. With no evidence for any, it is a project of its own.
    pub fn of_deps(&mut self, deps: &Input) -> (OwnerKey, Evidence) {
        self.evidence_for(deps)
            .unwrap_or_else(|| (self.fileless_in(home(&deps.path, Kind::Deps)), Evidence::InOwnOutput))
    }

    fn evidence_for(&mut self, deps: &Input) -> Option<(OwnerKey, Evidence)> {
        let file_name = paths::lower_name(&deps.path);
        let mut names = vec![file_name.trim_end_matches(".deps.json").to_owned()];
        names.extend(deps.restore.project_name.as_deref().map(str::to_lowercase));
        let home = home(&deps.path, Kind::Deps);
        let is_in_output = home != paths::folder_of(&deps.path);
        let mut neighbours = self.in_folder(home);
        neighbours.extend(self.fileless.get(&paths::absolute(home)));

        let is_namesake = |owner: &OwnerKey| self.projects[*owner].names.iter().any(|name| names.contains(name));
        if let Some(owner) = neighbours.iter().copied().find(is_namesake) {
            return Some((owner, Evidence::InOwnOutput));
        }
        let namesakes: HashSet<_> = names.iter().filter_map(|name| self.by_name.get(name)).flatten().copied().collect();
        if let Some(owner) = sole(namesakes)
            && self.projects[owner].file.is_some()
            && self.projects[owner].has_graph()
        {
            let is_in_other_output = is_in_output && !neighbours.is_empty();
            let is_in_artifacts = deps.path.iter().any(|folder| folder.eq_ignore_ascii_case("artifacts"));
            let is_copied = is_in_other_output || is_in_artifacts;
            return Some((owner, if is_copied { Evidence::Copied } else { Evidence::SameNameElsewhere }));
        }
        let owner = *neighbours.first()?;
        let neighbour = &self.projects[owner];
        if is_in_output && neighbour.names.is_empty() {
            return Some((owner, Evidence::InUnnamedOutput));
        }
        (is_in_output || neighbour.file.is_none()).then_some((owner, Evidence::AmongOtherFiles))
    }

    pub fn fileless_in(&mut self, folder: &Path) -> OwnerKey {
        let key = paths::absolute(folder);
        if let Some(owner) = self.fileless.get(&key) {
            return *owner;
        }
        let owner = self.add(Project::unrestored(None));
        self.fileless.insert(key, owner);
        owner
    }

    /// Gives the reason to the projects that were left with nothing.
    pub fn note_unreadable(&mut self, path: &Path, kind: Kind) {
        let home = home(path, kind);
        let mut owners = self.by_folder.get(&paths::absolute(home)).cloned().unwrap_or_default();
        if owners.is_empty() {
            owners.push(self.fileless_in(home));
        }
        for owner in owners {
            let project = &mut self.projects[owner];
            if project.inputs.is_empty() {
                project.not_checked = Some(NotChecked::Unreadable(path.to_owned()));
            }
        }
    }

    pub fn files_outside_search(&self) -> impl Iterator<Item = &PathBuf> {
        let projects = self.outside_search.iter().map(|owner| &self.projects[*owner]);
        projects.filter(|project| !project.gathered.is_empty()).filter_map(|project| project.file.as_ref())
    }

    pub fn finish(mut self) -> Vec<Project> {
        for neighbours in self.by_folder.values() {
            let restored = neighbours.iter().map(|it| &self.projects[*it]).find(|it| it.assets_path().is_some());
            let Some(restored) = restored.map(|project| project.path().to_owned()) else { continue };
            for owner in neighbours {
                let project = &mut self.projects[*owner];
                if project.not_checked == Some(NotChecked::NotRestored) {
                    project.not_checked = Some(NotChecked::SharedObj(restored.clone()));
                }
            }
        }
        for project in self.projects.iter_mut().filter(|project| project.file.is_none()) {
            project.provenance = if is_leftover(project) {
                Provenance::Deleted
            } else {
                Provenance::by_checkout(project.path(), &self.given)
            };
        }
        self.find_enclosing_in_artifacts();
        let counts = |(owner, project): &(OwnerKey, Project)| {
            let is_expected = !self.outside_search.contains(owner) && !project.is_generated();
            is_expected || project.all_inputs().next().is_some()
        };
        let mut projects: Vec<_> = self.projects.into_iter_enumerated().filter(counts).map(|(_, it)| it).collect();
        projects.order_by(|a, b| a.path().cmp(b.path()));
        projects
    }

    /// Finds the projects whose builds generate others in `artifacts/obj/NAME`, where each has its own assets file.
    fn find_enclosing_in_artifacts(&mut self) {
        let written = self.projects.iter().filter(|project| !project.is_generated());
        let output_and_file = |project: &Project| {
            Some((paths::absolute(paths::folder_of(project.assets_path()?)), project.file.clone()?))
        };
        let by_output: HashMap<_, _> = written.filter_map(output_and_file).collect();
        for project in &mut self.projects {
            let file = paths::absolute(project.path());
            if let Provenance::Generated { enclosing: enclosing @ None } = &mut project.provenance {
                *enclosing = file.ancestors().find_map(|folder| by_output.get(folder)).cloned();
            }
        }
    }

    /// Lists the projects in a folder. No search has met them if the command was given a file or an `obj` folder.
    fn in_folder(&mut self, folder: &Path) -> Vec<OwnerKey> {
        let key = paths::absolute(folder);
        if !self.by_folder.contains_key(&key) {
            for file in search::projects_in(folder) {
                self.add_outside_search(file);
            }
        }
        self.by_folder.entry(key).or_default().clone()
    }

    fn add_outside_search(&mut self, file: PathBuf) -> OwnerKey {
        let owner = self.add(Project::unrestored(Some(file)));
        self.outside_search.insert(owner);
        owner
    }
}

/// The folder in which a file's project would be, in the usual layout.
pub(super) fn home(file: &Path, kind: Kind) -> &Path {
    let folder = paths::folder_of(file);
    let depth = match kind {
        Kind::Assets => 1,
        Kind::Deps => DEEPEST_OUTPUT,
        _ => 0,
    };
    folder.ancestors().take(depth).find(|folder| paths::has_output_name(folder)).map_or(folder, paths::folder_of)
}

/// Whether a search found a project's assets file in an `obj` folder, and no project file for it.
fn is_leftover(project: &Project) -> bool {
    let Some(assets) = project.input(Kind::Assets).filter(|assets| !assets.is_named) else { return false };
    let folder = paths::folder_of(&assets.path);
    let is_in_output = paths::absolute(folder).ancestors().take(DEEPEST_OUTPUT).any(paths::has_output_name);
    // A file that names no project may be that of any project beside it.
    let is_gone = assets.restore.project_path.is_some() || is_beside_no_project(&assets.path);
    is_in_output && is_gone
}

/// Whether an assets file lies in the `obj` of a folder that has no project file.
pub(super) fn is_beside_no_project(assets: &Path) -> bool {
    let home = home(assets, Kind::Assets);
    home != paths::folder_of(assets) && search::projects_in(home).is_empty()
}

fn sole(owners: impl IntoIterator<Item = OwnerKey>) -> Option<OwnerKey> {
    let mut owners = owners.into_iter();
    match (owners.next(), owners.next()) {
        (Some(only), None) => Some(only),
        _ => None,
    }
}
