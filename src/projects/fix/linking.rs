//! Joins projects by their references to each other.
//!
//! A referenced project that was not loaded gets a stand-in, made from what the referencing project's assets say of it.

use std::collections::{BTreeMap, VecDeque};

use foldhash::{HashMap, HashSet};

use super::repository::{Library, Project, ProjectReference, Reference, Repository, Role, Target, Written};
use crate::{
    nuget::VersionRange,
    projects::{
        files::{self, Declared},
        msbuild::paths,
        resolver::{FrameworkKey, IdKey},
    },
};

const ELSEWHERE: &str = "is written in a project that is not being planned";

#[derive(Default)]
pub struct Unlinked {
    /// Projects by their path as restore wrote it.
    by_path: HashMap<String, usize>,
    /// By target.
    targets: Vec<UnlinkedTarget>,
}

struct UnlinkedTarget {
    references: Vec<files::ProjectReference>,
    direct_names: Vec<String>,
    /// What each project of its graph passes on, as ranges by id.
    projects: BTreeMap<String, BTreeMap<String, String>>,
}

impl Unlinked {
    pub fn add(&mut self, path: &str, project: usize, targets: &[(&files::Target, &Declared)]) {
        self.by_path.insert(path_key(path), project);
        for (target, declared) in targets {
            let projects = target.libraries.iter().filter(|library| library.version().is_none());
            let ranges = |project: &files::Library| {
                project.dependencies.iter().map(|edge| (edge.id.to_string(), edge.range.to_string())).collect()
            };
            self.targets.push(UnlinkedTarget {
                references: declared.projects.clone(),
                direct_names: target
                    .references
                    .iter()
                    .filter(|it| it.range.is_empty())
                    .map(|it| it.id.to_string())
                    .collect(),
                projects: projects.map(|project| (project.id.to_string(), ranges(project))).collect(),
            });
        }
    }
}

/// The name of a project's file without its extension, which is the project's name unless it sets another.
fn stem(path: &str) -> &str {
    let name = paths::name_in(path);
    name.rsplit_once('.').map_or(name, |(stem, _)| stem)
}

fn path_key(path: &str) -> String {
    path.replace('\\', "/").to_lowercase()
}

struct Linker<'a> {
    repository: &'a mut Repository,
    unlinked: &'a Unlinked,
    /// `None` where several loaded projects have the name.
    by_name: HashMap<IdKey, Option<usize>>,
}

pub fn link(repository: &mut Repository, unlinked: Unlinked) {
    let mut by_name = HashMap::default();
    for (number, project) in repository.projects.iter().enumerate() {
        by_name.entry(project.id).and_modify(|known| *known = None).or_insert(Some(number));
    }
    let mut linker = Linker { repository, unlinked: &unlinked, by_name };
    (0..unlinked.targets.len()).for_each(|target| linker.link_target(target));
    for number in 0..unlinked.targets.len() {
        add_libraries(repository, number);
    }
}

impl Linker<'_> {
    fn link_target(&mut self, number: usize) {
        let own = &self.unlinked.targets[number];
        let mut references = Vec::new();
        let mut unknown = Vec::new();
        for reference in &own.references {
            match self.unlinked.by_path.get(&path_key(&reference.path)) {
                Some(project) => references.push(self.reference_to(*project, reference.is_private)),
                None => unknown.push(reference),
            }
        }
        let mut stand_ins = StandIns {
            framework: self.repository.targets[number].framework,
            projects: HashMap::default(),
            unfilled: Vec::new(),
        };
        for name in own.direct_names.iter().filter(|name| own.projects.contains_key(*name)) {
            let id = self.repository.index.id(name);
            if references.iter().all(|known| self.repository.projects[known.project].id != id) {
                let project = self.project_named(name, &mut stand_ins);
                let is_private = unknown.iter().any(|it| it.is_private && stem(&it.path).eq_ignore_ascii_case(name));
                references.push(self.reference_to(project, is_private));
            }
        }
        while let Some(Unfilled { name, target }) = stand_ins.unfilled.pop() {
            self.fill(target, &own.projects[&name], own, &mut stand_ins);
        }
        let target = &mut self.repository.targets[number];
        if let Some(reference) = unknown.first()
            && target.restored.is_none()
            && references.len() < own.references.len()
        {
            target.doubt = Some(format!("it references {}, of which there is no restore", stem(&reference.path)));
        }
        // A project wins over a package of its name.
        let index = &self.repository.index;
        target.references.retain(|package| references.iter().all(|project| index[project.edge].id != package.id));
        target.project_references = references;
    }

    fn reference_to(&mut self, project: usize, is_private: bool) -> ProjectReference {
        let repository = &self.repository;
        let name = repository.index[repository.projects[project].id].name.clone();
        ProjectReference { edge: self.repository.index.edge(&name, VersionRange::ALL), project, is_private }
    }

    /// The one loaded project of this name, or else a stand-in.
    fn project_named(&mut self, name: &str, stand_ins: &mut StandIns) -> usize {
        let id = self.repository.index.id(name);
        if let Some(known) = self.by_name.get(&id).copied().flatten().or(stand_ins.projects.get(&id).copied()) {
            return known;
        }
        let project = self.repository.projects.len();
        let number = self.repository.targets.len();
        let target = Target::new(project, "", stand_ins.framework);
        self.repository.targets.push(target);
        self.repository.projects.push(Project::new(id, Role::StandIn, number..number + 1));
        stand_ins.projects.insert(id, project);
        stand_ins.unfilled.push(Unfilled { name: name.to_owned(), target: number });
        project
    }

    fn fill(
        &mut self,
        target: usize,
        dependencies: &BTreeMap<String, String>,
        within: &UnlinkedTarget,
        stand_ins: &mut StandIns,
    ) {
        for (name, range) in dependencies {
            if within.projects.contains_key(name) {
                let project = self.project_named(name, stand_ins);
                let reference = self.reference_to(project, false);
                self.repository.targets[target].project_references.push(reference);
            } else {
                let edge = self.repository.index.edge(name, range.parse().unwrap_or(VersionRange::ALL));
                let id = self.repository.index[edge].id;
                let reference = Reference::plain(id, edge, Written::Fixed(ELSEWHERE.into()));
                self.repository.targets[target].references.push(reference);
            }
        }
    }
}

/// Those that one target's assets give.
struct StandIns {
    framework: FrameworkKey,
    projects: HashMap<IdKey, usize>,
    unfilled: Vec<Unfilled>,
}

/// A stand-in whose references are still to be added.
struct Unfilled {
    name: String,
    target: usize,
}

/// Restore takes each project below at the framework that is nearest to the top one's.
fn add_libraries(repository: &mut Repository, number: usize) {
    let own = &repository.targets[number];
    let mut seen = HashSet::from_iter([repository.projects[own.project].id]);
    let mut libraries = Vec::new();
    let mut doubt = None;
    for is_private in [false, true] {
        let mut queue: VecDeque<_> = own.project_references.iter().filter(|it| it.is_private == is_private).collect();
        while let Some(reference) = queue.pop_front() {
            let project = &repository.projects[reference.project];
            if !seen.insert(project.id) {
                continue;
            }
            let frameworks = project.targets.clone().map(|target| repository.targets[target].framework);
            let nearest = match project.role {
                Role::StandIn => Some(0),
                _ => repository.index.nearest(own.framework, frameworks),
            };
            let target = project.targets.start + nearest.unwrap_or(0);
            let name = &repository.index[project.id].name;
            if nearest.is_none() {
                doubt = Some(format!("it references {name}, which has no framework that fits"));
            } else if let Some(below) = &repository.targets[target].doubt
                && own.restored.is_none()
            {
                doubt = Some(format!("it references {name}, and {below}"));
            }
            libraries.push(Library { target, is_private });
            queue.extend(repository.targets[target].project_references.iter().filter(|it| !it.is_private));
        }
    }
    let own = &mut repository.targets[number];
    own.libraries = libraries;
    own.doubt = own.doubt.take().or(doubt);
}
