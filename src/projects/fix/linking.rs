//! Joins projects by their references to each other.
//!
//! A referenced project that was not loaded gets a stub, made from what the referencing project's assets say of it.

use std::collections::{BTreeMap, VecDeque};

use foldhash::{HashMap, HashSet};
use typed_index_collections::TiVec;

use super::model::{
    Model, Project, ProjectKey, ProjectReference, Reference, ReferencedTarget, Role, Target, TargetKey, Written,
};
use crate::{
    nuget::VersionRange,
    projects::{
        formats::{self, Declared},
        msbuild::paths,
        resolver::{FrameworkKey, IdKey},
    },
};

const ELSEWHERE: &str = "is written in a project that is not being planned";

#[derive(Default)]
pub struct Unlinked {
    /// Projects by their path as restore wrote it.
    by_path: HashMap<String, ProjectKey>,
    targets: TiVec<TargetKey, UnlinkedTarget>,
}

struct UnlinkedTarget {
    references: Vec<formats::ProjectReference>,
    direct_names: Vec<String>,
    /// What each project of its graph passes on, as ranges by id.
    projects: BTreeMap<String, BTreeMap<String, String>>,
}

impl Unlinked {
    pub fn add(&mut self, path: &str, project: ProjectKey, targets: &[(&formats::Target, &Declared)]) {
        self.by_path.insert(path_key(path), project);
        for (target, declared) in targets {
            let projects = target.libraries.iter().filter(|library| library.version().is_none());
            let ranges = |project: &formats::Library| {
                project.dependencies.iter().map(|edge| (edge.id.to_string(), edge.range.to_string())).collect()
            };
            let names = target.references.iter().filter(|reference| reference.range.is_empty());
            self.targets.push(UnlinkedTarget {
                references: declared.projects.clone(),
                direct_names: names.map(|reference| reference.id.to_string()).collect(),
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
    model: &'a mut Model,
    unlinked: &'a Unlinked,
    /// The loaded project of each name, unless several have the name.
    by_name: HashMap<IdKey, Option<ProjectKey>>,
    /// The stubs that the present target's assets give.
    stubs: HashMap<IdKey, ProjectKey>,
    /// The stubs whose references are still to be added, with their names.
    unfilled: Vec<(String, TargetKey)>,
}

pub fn link(model: &mut Model, unlinked: Unlinked) {
    let mut by_name = HashMap::default();
    for (key, project) in model.projects.iter_enumerated() {
        by_name.entry(project.id).and_modify(|known| *known = None).or_insert(Some(key));
    }
    let mut linker = Linker { model, unlinked: &unlinked, by_name, stubs: HashMap::default(), unfilled: Vec::new() };
    for target in unlinked.targets.keys() {
        linker.link_target(target);
    }
    for key in unlinked.targets.keys() {
        add_targets_below(model, key);
    }
}

impl Linker<'_> {
    fn link_target(&mut self, key: TargetKey) {
        let own = &self.unlinked.targets[key];
        let mut references = Vec::new();
        let mut unknown = Vec::new();
        for reference in &own.references {
            match self.unlinked.by_path.get(&path_key(&reference.path)) {
                Some(project) => references.push(self.reference_to(*project, reference.is_private)),
                None => unknown.push(reference),
            }
        }
        self.stubs.clear();
        for name in own.direct_names.iter().filter(|name| own.projects.contains_key(*name)) {
            let id = self.model.index.id(name);
            if references.iter().all(|known| self.model.projects[known.project].id != id) {
                let project = self.project_named(name, self.model.targets[key].framework);
                let is_private = unknown.iter().any(|it| it.is_private && stem(&it.path).eq_ignore_ascii_case(name));
                references.push(self.reference_to(project, is_private));
            }
        }
        while let Some((name, stub)) = self.unfilled.pop() {
            self.fill(&name, stub, own);
        }
        let target = &mut self.model.targets[key];
        if let Some(reference) = unknown.first()
            && target.restored.is_none()
            && references.len() < own.references.len()
        {
            target.unresolvable =
                Some(format!("it references {}, of which there is no restore", stem(&reference.path)));
        }
        // A project wins over a package of its name, unless restore chose the package.
        let index = &self.model.index;
        let ids = references.iter().map(|project| index[project.edge].id);
        let winning: Vec<_> = ids.filter(|id| !target.has_restored(index, *id)).collect();
        target.references.retain(|package| !winning.contains(&package.id));
        target.project_references = references;
    }

    fn reference_to(&mut self, project: ProjectKey, is_private: bool) -> ProjectReference {
        let model = &self.model;
        let name = model.index[model.projects[project].id].name.clone();
        ProjectReference { edge: self.model.index.edge(&name, VersionRange::ALL), project, is_private }
    }

    /// Finds the one loaded project of this name, or else a stub for the target that is being linked.
    fn project_named(&mut self, name: &str, framework: FrameworkKey) -> ProjectKey {
        let id = self.model.index.id(name);
        if let Some(known) = self.by_name.get(&id).copied().flatten().or(self.stubs.get(&id).copied()) {
            return known;
        }
        let project = self.model.projects.next_key();
        let target = self.model.targets.push_and_get_key(Target::new(project, "", framework));
        self.model.projects.push(Project::new(id, Role::Stub, vec![target]));
        self.stubs.insert(id, project);
        self.unfilled.push((name.to_owned(), target));
        project
    }

    /// Gives a stub the references that it passes on.
    fn fill(&mut self, name: &str, stub: TargetKey, within: &UnlinkedTarget) {
        for (name, range) in &within.projects[name] {
            if within.projects.contains_key(name) {
                let project = self.project_named(name, self.model.targets[stub].framework);
                let reference = self.reference_to(project, false);
                self.model.targets[stub].project_references.push(reference);
            } else {
                let edge = self.model.index.written_edge(name, range);
                let reference = Reference::plain(self.model.index[edge].id, edge, Written::ReadOnly(ELSEWHERE.into()));
                self.model.targets[stub].references.push(reference);
            }
        }
    }
}

/// Lists the targets below one. Restore takes each project at the framework that is nearest to the top one's.
fn add_targets_below(model: &mut Model, key: TargetKey) {
    let own = &model.targets[key];
    let mut seen = HashSet::from_iter([model.projects[own.project].id]);
    let mut targets_below = Vec::new();
    let mut replaced_projects = Vec::new();
    let mut unresolvable = None;
    for is_private in [false, true] {
        let mut queue: VecDeque<_> = own.project_references.iter().filter(|it| it.is_private == is_private).collect();
        while let Some(reference) = queue.pop_front() {
            let project = &model.projects[reference.project];
            if !seen.insert(project.id) {
                continue;
            }
            if own.has_restored(&model.index, project.id) {
                replaced_projects.push(project.id);
                continue;
            }
            let frameworks = project.targets.iter().map(|target| model.targets[*target].framework);
            let nearest = match project.role {
                Role::Stub => Some(0),
                _ => model.index.nearest(own.framework, frameworks),
            };
            let target = project.targets[nearest.unwrap_or(0)];
            let name = &model.index[project.id].name;
            if nearest.is_none() {
                unresolvable = Some(format!("it references {name}, which has no framework that fits"));
            } else if let Some(below) = &model.targets[target].unresolvable
                && own.restored.is_none()
            {
                unresolvable = Some(format!("it references {name}, and {below}"));
            }
            targets_below.push(ReferencedTarget { target, is_private });
            queue.extend(model.targets[target].project_references.iter().filter(|it| !it.is_private));
        }
    }
    for below in &targets_below {
        model.targets[below.target].above.push(key);
    }
    let own = &mut model.targets[key];
    own.below = targets_below;
    own.replaced_projects = replaced_projects;
    own.unresolvable = own.unresolvable.take().or(unresolvable);
}
