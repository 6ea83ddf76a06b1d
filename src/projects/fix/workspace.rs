//! The files behind a repository's numbers.

use std::{
    collections::{HashMap, HashSet},
    path::{Path, PathBuf},
    rc::Rc,
};

use super::{
    assets::{Assets, Origin},
    drift::{drift, look_up},
    loader::{self, Introduction, Loader, NOT_PLAIN},
    plan::{Action, Plan},
    repository::{self, Central, Repository, Role, Written},
};
use crate::{
    nuget::VersionRange,
    projects::{
        files,
        msbuild::{self, File, ItemKind, Location, VersionText},
    },
};

/// Why a project cannot be planned. Each is a sentence about it.
pub enum Refusal {
    Unreadable(String),
    OutOfDate(String),
}

#[derive(Default)]
pub struct Workspace {
    /// The real paths of the folders that may be written in.
    roots: Vec<PathBuf>,
    /// By the repository's numbers.
    pub(super) places: Vec<VersionText>,
    pub(super) central_files: Vec<Rc<File>>,
    pub(super) projects: Vec<Option<Member>>,
    place_numbers: HashMap<(PathBuf, usize), usize>,
}

/// A project whose file was found.
pub(super) struct Member {
    pub file: Rc<File>,
    pub aliases: Vec<String>,
}

/// Takes in projects one by one.
pub struct Intake {
    workspace: Workspace,
    loader: Loader,
    files: msbuild::Files,
    ignored: Vec<String>,
    /// By real path: the properties of that file which must not change.
    used_elsewhere: HashMap<PathBuf, HashSet<String>>,
    /// By real path: an import that is read along with that file, and could not be followed.
    unread_imports: HashMap<PathBuf, Location>,
}

/// One project's files, as the loader asks about them.
struct FilesOfProject<'a> {
    workspace: &'a mut Workspace,
    project: Option<&'a msbuild::Project>,
}

impl Intake {
    pub fn new(roots: Vec<PathBuf>, ignored: Vec<String>) -> Self {
        let workspace = Workspace { roots, ..Workspace::default() };
        Self {
            workspace,
            loader: Loader::default(),
            files: msbuild::Files::default(),
            ignored,
            used_elsewhere: HashMap::new(),
            unread_imports: HashMap::new(),
        }
    }

    pub fn add(
        &mut self,
        file: Option<&Path>,
        assets_path: &Path,
        role: Role,
        has_lock_file: bool,
    ) -> Result<(), Refusal> {
        let unreadable = |cause: String| Refusal::Unreadable(format!("{}: {cause}", assets_path.display()));
        let bytes = files::load(assets_path).map_err(|error| unreadable(error.to_string()))?;
        let assets = Assets::read(&bytes).map_err(|error| unreadable(error.to_string()))?;
        let sections = assets.sections().map_err(|error| unreadable(error.to_string()))?;
        let project = file
            .map(|file| self.files.project(file))
            .transpose()
            .map_err(|error| Refusal::Unreadable(error.to_string()))?;
        if let Some(project) = &project {
            drift(project, &assets, &sections).map_or(Ok(()), |what| Err(Refusal::OutOfDate(what)))?;
            self.note_other_readers(project);
        }
        let name = Some(file.unwrap_or(assets_path).to_string_lossy().into_owned());
        let introduction = Introduction { name, role, has_lock_file, ignored: &self.ignored };
        let mut lookup = FilesOfProject { workspace: &mut self.workspace, project: project.as_deref() };
        self.loader.add(&assets, introduction, &mut lookup).map_err(|error| unreadable(error.to_string()))?;
        let aliases = sections.iter().map(|section| section.alias.to_owned()).collect();
        self.workspace.projects.push(project.map(|project| Member { file: project.file().clone(), aliases }));
        Ok(())
    }

    /// No change can be checked against a project that was not added, so what it reads must stay as it is.
    ///
    /// The error says why it is not known what that is.
    pub fn leave_alone(&mut self, file: &Path) -> Result<(), msbuild::ReadError> {
        let project = self.files.project(file)?;
        self.note_other_readers(&project);
        let repository = &mut self.loader.repository;
        let reason = format!("is shared with {}, which must first be restored or named in --exclude", file.display());
        for (_, place) in project.versions_of_references() {
            self.workspace.freeze(&mut repository.places, &place, &reason);
        }
        let ids: Vec<_> = project
            .mentioned_ids(ItemKind::PackageVersion, None)
            .into_iter()
            .map(|id| repository.index.id(id))
            .collect();
        for file in project.files().filter(|file| !Rc::ptr_eq(file, project.file())) {
            repository.reserved_centrally.entry(self.workspace.central_file(file)).or_default().extend(&ids);
        }
        Ok(())
    }

    /// Notes what reads the project's places and is in no assets file.
    fn note_other_readers(&mut self, project: &msbuild::Project) {
        let names = project.properties_used_elsewhere();
        for file in project.files() {
            let defined = names.iter().filter(|name| file.defines(name)).cloned();
            self.used_elsewhere.entry(file.real_path.clone()).or_default().extend(defined);
            if let Some(import) = &project.unread_import {
                self.unread_imports.entry(file.real_path.clone()).or_insert_with(|| import.clone());
            }
        }
        let repository = &mut self.loader.repository;
        for (id, place) in project.versions_of_references() {
            let Some(number) = self.workspace.number_of(&mut repository.places, &place) else { continue };
            let id = repository.index.id(id);
            let known = &mut repository.places[number].possible_ids;
            if !known.contains(&id) {
                known.push(id);
            }
        }
    }

    pub fn finish(self) -> (Repository, Workspace) {
        let mut repository = self.loader.finish();
        for (place, planned) in self.workspace.places.iter().zip(&mut repository.places) {
            if !self.workspace.may_write(&place.file) {
                planned.frozen = Some(format!("is written outside the repository, at {}", place.line()));
                continue;
            }
            let Some(name) = &place.property else { continue };
            if self
                .used_elsewhere
                .get(&place.file.real_path)
                .is_some_and(|used_elsewhere| used_elsewhere.contains(name))
            {
                planned.frozen = Some(format!("is a property that more than versions depend on, at {}", place.line()));
            } else if let Some(import) = self.unread_imports.get(&place.file.real_path) {
                planned.frozen =
                    Some(format!("is a property, and the import at {import} may read it and cannot be followed"));
            }
        }
        (repository, self.workspace)
    }
}

impl Workspace {
    pub(super) fn may_write(&self, file: &File) -> bool {
        self.roots.iter().any(|root| file.real_path.starts_with(root))
    }

    /// `None` unless it holds a plain version.
    fn number_of(&mut self, places: &mut Vec<repository::Place>, place: &VersionText) -> Option<usize> {
        let version = place.text().parse().ok()?;
        let (path, position) = place.key();
        Some(*self.place_numbers.entry((path.to_owned(), position)).or_insert_with(|| {
            places.push(repository::Place::new(version));
            self.places.push(place.clone());
            places.len() - 1
        }))
    }

    fn freeze(&mut self, places: &mut Vec<repository::Place>, place: &VersionText, reason: &str) {
        if let Some(number) = self.number_of(places, place) {
            places[number].frozen.get_or_insert_with(|| reason.to_owned());
        }
    }

    fn central_file(&mut self, file: &Rc<File>) -> usize {
        self.central_files.iter().position(|known| known.real_path == file.real_path).unwrap_or_else(|| {
            self.central_files.push(file.clone());
            self.central_files.len() - 1
        })
    }

    /// Gives each change its file and line, and puts the changes in that order.
    pub fn locate(&self, plan: &mut Plan) {
        for change in &mut plan.changes {
            let (path, line) = match change.actions.first() {
                Some(Action::Set { place, .. }) => {
                    (&self.places[*place].file.path, Some(self.places[*place].line().line))
                }
                Some(Action::AddCentral { file, .. }) => (&self.central_files[*file].path, None),
                Some(Action::AddReference { project, .. }) => match &self.projects[*project] {
                    Some(member) => (&member.file.path, None),
                    None => continue,
                },
                None => continue,
            };
            change.file = Some(path.to_string_lossy().into_owned());
            change.line = line;
        }
        plan.changes.sort_by_cached_key(|change| {
            (change.file.clone(), change.line.is_none(), change.line, change.id.to_lowercase())
        });
    }
}

impl loader::ProjectFiles for FilesOfProject<'_> {
    fn locate(
        &mut self,
        places: &mut Vec<repository::Place>,
        origin: Origin,
        id: &str,
        alias: &str,
        range: &VersionRange,
    ) -> Written {
        let Some(project) = self.project else {
            return Written::Fixed("is in a project file that was not found".into());
        };
        let reason = match look_up(project, origin, id, alias, range) {
            msbuild::Lookup::At(place) => match self.workspace.number_of(places, &place) {
                Some(number) => return Written::At(number),
                None => format!("{NOT_PLAIN}, at {}", place.line()),
            },
            msbuild::Lookup::Unclear { line, candidates } => {
                let reason = format!("is computed or has no single place, at {line}");
                candidates.iter().for_each(|place| self.workspace.freeze(places, place, &reason));
                reason
            }
            msbuild::Lookup::Differently(_) | msbuild::Lookup::Nowhere => {
                "is not written in the project or in a plain import".to_owned()
            }
        };
        Written::Fixed(reason.into())
    }

    fn referenced_ids(&self, alias: &str) -> Vec<&str> {
        self.project.map(|project| project.mentioned_ids(ItemKind::PackageReference, Some(alias))).unwrap_or_default()
    }

    fn central_ids(&self) -> Vec<&str> {
        self.project.map(|project| project.mentioned_ids(ItemKind::PackageVersion, None)).unwrap_or_default()
    }

    fn central(&mut self, pins_transitively: bool) -> Central {
        let Some(project) = self.project else { return Central { pins_transitively, home: None, imports: Vec::new() } };
        let home = project.home_of_central_versions().filter(|file| self.workspace.may_write(file));
        let shared =
            project.files().filter(|file| !Rc::ptr_eq(file, project.file()) || file.has(ItemKind::PackageVersion));
        Central {
            pins_transitively,
            home: home.map(|file| self.workspace.central_file(file)),
            imports: shared.map(|file| self.workspace.central_file(file)).collect(),
        }
    }

    fn takes_pins(&self) -> bool {
        self.project.is_some_and(|project| self.workspace.may_write(project.file()) && project.takes_new_references())
    }

    fn may_have_other_frameworks(&self) -> bool {
        self.project.is_some_and(msbuild::Project::may_have_other_frameworks)
    }
}
