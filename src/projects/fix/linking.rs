//! Joins projects by their references to each other.
//!
//! A referenced project that was not loaded gets a stand-in, made from what the referencing project's assets say of it.

use std::collections::{BTreeMap, VecDeque};

use foldhash::{HashMap, HashSet};

use super::{
    assets::Section,
    repository::{Library, Project, ProjectReference, Reference, Repository, Role, Target, Written},
};
use crate::{
    nuget::{Framework, VersionRange},
    projects::resolver::IdKey,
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
    framework: Framework,
    references: Vec<UnlinkedReference>,
    direct_names: Vec<String>,
    /// What each project of its graph passes on, as ranges by id.
    projects: BTreeMap<String, BTreeMap<String, String>>,
}

struct UnlinkedReference {
    path: String,
    stem: String,
    is_private: bool,
}

impl Unlinked {
    pub fn add(&mut self, path: &str, project: usize, sections: &[Section]) {
        self.by_path.insert(path_key(path), project);
        for section in sections {
            let references = section.project_references.iter().map(|reference| UnlinkedReference {
                path: path_key(&reference.project_path),
                stem: reference.stem().to_owned(),
                is_private: reference.is_private(),
            });
            let projects = section.libraries.iter().flatten().filter(|library| !library.is_package());
            self.targets.push(UnlinkedTarget {
                framework: section.framework.clone(),
                references: references.collect(),
                direct_names: section.direct_names.iter().map(|name| (*name).to_owned()).collect(),
                projects: projects.map(|library| (library.name.to_owned(), library.dependencies())).collect(),
            });
        }
    }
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
    let frameworks: Vec<_> = unlinked.targets.iter().map(|target| Some(target.framework.clone())).collect();
    for (number, target) in unlinked.targets.iter().enumerate() {
        add_libraries(repository, number, &target.framework, &frameworks);
    }
}

impl Linker<'_> {
    fn link_target(&mut self, number: usize) {
        let own = &self.unlinked.targets[number];
        let mut references = Vec::new();
        let mut unknown = Vec::new();
        for reference in &own.references {
            match self.unlinked.by_path.get(&reference.path) {
                Some(project) => references.push(self.reference_to(*project, reference.is_private)),
                None => unknown.push(reference),
            }
        }
        let mut stand_ins = StandIns::default();
        for name in own.direct_names.iter().filter(|name| own.projects.contains_key(*name)) {
            let id = self.repository.index.id(name);
            if references.iter().all(|known| self.repository.projects[known.project].id != id) {
                let project = self.project_named(name, own, &mut stand_ins);
                let is_private = unknown.iter().any(|it| it.is_private && it.stem.eq_ignore_ascii_case(name));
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
            target.doubt = Some(format!("it references {}, of which there is no restore", reference.stem));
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
    fn project_named(&mut self, name: &str, within: &UnlinkedTarget, stand_ins: &mut StandIns) -> usize {
        let id = self.repository.index.id(name);
        if let Some(known) = self.by_name.get(&id).copied().flatten().or(stand_ins.projects.get(&id).copied()) {
            return known;
        }
        let project = self.repository.projects.len();
        let number = self.repository.targets.len();
        let target = Target::new(project, "", self.repository.index.framework(&within.framework));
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
                let project = self.project_named(name, within, stand_ins);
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
#[derive(Default)]
struct StandIns {
    projects: HashMap<IdKey, usize>,
    unfilled: Vec<Unfilled>,
}

/// A stand-in whose references are still to be added.
struct Unfilled {
    name: String,
    target: usize,
}

/// Restore takes each project below at the framework that is nearest to the top one's. `frameworks` is by target.
fn add_libraries(repository: &mut Repository, number: usize, framework: &Framework, frameworks: &[Option<Framework>]) {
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
            let nearest = match project.role {
                Role::StandIn => Some(0),
                _ => framework.nearest_with_fallback(&frameworks[project.targets.clone()]),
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
