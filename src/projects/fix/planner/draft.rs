//! The plan so far: its edits, the graphs that they give, and the way back to any earlier state.

use std::{
    cell::Cell,
    collections::{BTreeMap, BTreeSet},
    rc::Rc,
    slice,
};

use foldhash::{HashMap, HashSet};
use typed_index_collections::TiVec;

use super::{
    Options,
    baseline::Baseline,
    graph::Graph,
    model::{Declaration, DeclarationKey, FileKey, Model, ProjectKey, Reference, TargetKey},
    resolver::{EdgeKey, IdKey, Index, NodeKey},
};
use crate::{nuget::Version, projects::fix::editable::Brackets};

/// Somewhere that the plan can put a version.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum VersionLocation {
    /// A version that the files already have.
    Declared(DeclarationKey),
    NewCentral {
        file: FileKey,
        id: IdKey,
    },
    NewReference {
        project: ProjectKey,
        id: IdKey,
    },
}

/// A new reference to a package that others bring in.
#[derive(Debug, Clone)]
pub struct Pin {
    pub targets: Vec<TargetKey>,
    pub is_private: bool,
}

/// One step that changes a draft.
#[derive(Debug, Clone)]
pub enum Edit {
    /// Sets a version, or takes the plan's version away.
    Version(VersionLocation, Option<Version>),
    /// Adds a new reference, or takes it away.
    Pin { project: ProjectKey, id: IdKey, pin: Option<Pin> },
}

/// Where a reference or a pin gets its version.
#[derive(Clone, Copy)]
pub struct ReferenceVersion {
    pub id: IdKey,
    /// What the files say, if they say anything.
    pub written: Option<EdgeKey>,
    /// Where the plan can change the version, unless that is read-only.
    pub location: Option<VersionLocation>,
    pub is_private: bool,
}

enum Undo {
    Edit(Edit),
    Graph(TargetKey, Rc<Graph>),
}

/// The repository as it would be with the plan's edits.
pub struct Draft<'m> {
    pub model: &'m Model,
    pub baseline: &'m Baseline,
    pub options: Options,
    pub versions: HashMap<VersionLocation, Version>,
    pub pins: TiVec<ProjectKey, BTreeMap<IdKey, Pin>>,
    pub graphs: TiVec<TargetKey, Rc<Graph>>,
    /// The version that a package had in a target when a pin was last considered for it.
    pub before_pin: HashMap<(TargetKey, IdKey), NodeKey>,
    /// How many edges have been looked at.
    pub work: Cell<usize>,
    /// How many graphs have been resolved, for the log.
    pub resolved_graphs: Cell<usize>,
    undo: Vec<Undo>,
}

/// A state that the draft can go back to.
#[derive(Clone, Copy)]
pub struct Mark(usize);

impl<'m> Draft<'m> {
    pub fn new(model: &'m Model, baseline: &'m Baseline, options: Options) -> Self {
        Self {
            model,
            baseline,
            options,
            versions: HashMap::default(),
            pins: model.projects.iter().map(|_| BTreeMap::new()).collect(),
            graphs: baseline.targets.iter().map(|target| target.graph.clone()).collect(),
            before_pin: HashMap::default(),
            work: Cell::new(0),
            resolved_graphs: Cell::new(0),
            undo: Vec::new(),
        }
    }

    pub fn mark(&self) -> Mark {
        Mark(self.undo.len())
    }

    /// Makes an edit. The graphs stay as they are until they are resolved again.
    pub fn edit(&mut self, edit: Edit) {
        let reverse = self.swap(edit);
        self.undo.push(Undo::Edit(reverse));
    }

    /// Makes some edits, and returns the state from before them.
    pub fn edit_all(&mut self, edits: Vec<Edit>) -> Mark {
        let mark = self.mark();
        for edit in edits {
            self.edit(edit);
        }
        mark
    }

    pub fn set_graph(&mut self, target: TargetKey, graph: Rc<Graph>) {
        let before = std::mem::replace(&mut self.graphs[target], graph);
        self.undo.push(Undo::Graph(target, before));
    }

    pub fn go_back_to(&mut self, mark: Mark) {
        for undo in self.undo.split_off(mark.0).into_iter().rev() {
            match undo {
                Undo::Edit(edit) => drop(self.swap(edit)),
                Undo::Graph(target, graph) => self.graphs[target] = graph,
            }
        }
    }

    /// Forgets the way back, and returns whether anything was edited since the last commit.
    pub fn commit(&mut self) -> bool {
        self.undo.drain(..).any(|undo| matches!(undo, Undo::Edit(_)))
    }

    /// The edits that would undo those since `mark`.
    pub fn undoing_edits_since(&self, mark: Mark) -> impl Iterator<Item = &Edit> {
        self.undo[mark.0..].iter().filter_map(|undo| match undo {
            Undo::Edit(edit) => Some(edit),
            Undo::Graph(..) => None,
        })
    }

    /// Makes an edit, and returns the edit that undoes it.
    fn swap(&mut self, edit: Edit) -> Edit {
        match edit {
            Edit::Version(location, Some(version)) => Edit::Version(location, self.versions.insert(location, version)),
            Edit::Version(location, None) => Edit::Version(location, self.versions.remove(&location)),
            Edit::Pin { project, id, pin: Some(pin) } => {
                Edit::Pin { project, id, pin: self.pins[project].insert(id, pin) }
            }
            Edit::Pin { project, id, pin: None } => Edit::Pin { project, id, pin: self.pins[project].remove(&id) },
        }
    }

    /// The version that a location has now.
    pub fn version_at(&self, location: VersionLocation) -> Option<&Version> {
        self.versions.get(&location).or_else(|| self.written_at(location))
    }

    /// The version that the files have at a location.
    pub fn written_at(&self, location: VersionLocation) -> Option<&'m Version> {
        Some(&self.declaration_at(location)?.version)
    }

    pub fn declaration_at(&self, location: VersionLocation) -> Option<&'m Declaration> {
        let VersionLocation::Declared(key) = location else { return None };
        Some(&self.model.declarations[key])
    }

    pub fn brackets_at(&self, location: VersionLocation) -> Option<&'m Brackets> {
        self.declaration_at(location)?.brackets.as_ref()
    }

    /// The packages that take their version from a location.
    pub fn ids_at<'a>(&'a self, location: &'a VersionLocation) -> &'a [IdKey] {
        match location {
            VersionLocation::Declared(key) => &self.model.declarations[*key].all_ids,
            VersionLocation::NewCentral { id, .. } | VersionLocation::NewReference { id, .. } => slice::from_ref(id),
        }
    }

    /// The version that the plan has given a reference.
    pub fn planned_version(&self, reference: ReferenceVersion) -> Option<&Version> {
        self.versions.get(&reference.location?)
    }

    /// Whether a location may get a prerelease, which it may only if it had one.
    pub fn takes_prereleases(&self, location: VersionLocation) -> bool {
        self.written_at(location).or(self.version_at(location)).is_some_and(Version::is_prerelease)
    }

    /// The new references of a target.
    pub fn pins_of(&self, target: TargetKey) -> impl Iterator<Item = (IdKey, &Pin)> {
        let pins = self.pins[self.model.targets[target].project].iter();
        pins.filter(move |(_, pin)| pin.targets.contains(&target)).map(|(id, pin)| (*id, pin))
    }

    pub fn has_pin(&self, target: TargetKey, id: IdKey) -> bool {
        self.pins[self.model.targets[target].project].get(&id).is_some_and(|pin| pin.targets.contains(&target))
    }

    /// A target's references, with the new ones last.
    pub fn references(&self, target: TargetKey) -> impl Iterator<Item = ReferenceVersion> {
        let written = self.model.targets[target].references.iter().map(ReferenceVersion::of);
        written.chain(self.pins_of(target).filter_map(move |(id, pin)| {
            Some(ReferenceVersion { is_private: pin.is_private, ..self.pin_version(target, id)? })
        }))
    }

    /// The references that the projects below a target pass on to it.
    pub fn inherited_references(&self, target: TargetKey) -> impl Iterator<Item = ReferenceVersion> {
        let references = self.model.targets[target].below.iter().flat_map(|below| self.references(below.target));
        references.filter(|reference| !reference.is_private)
    }

    /// The references that a target passes on to the projects above it: its own, and those that it inherits.
    pub fn public_references(&self, target: TargetKey) -> impl Iterator<Item = ReferenceVersion> {
        let below = self.model.targets[target].below.iter().filter(|below| !below.is_private);
        let references = self.references(target).chain(below.flat_map(|below| self.references(below.target)));
        references.filter(|reference| !reference.is_private)
    }

    /// Where a pin in this target has its version, if it has one yet.
    pub fn pin_version(&self, target: TargetKey, id: IdKey) -> Option<ReferenceVersion> {
        let own = &self.model.targets[target];
        let planned = |location| {
            let version = ReferenceVersion { id, written: None, location: Some(location), is_private: false };
            self.versions.contains_key(&location).then_some(version)
        };
        let Some(central) = &self.model.projects[own.project].central else {
            return planned(VersionLocation::NewReference { project: own.project, id });
        };
        match own.central_versions.get(&id) {
            Some(version) => Some(ReferenceVersion::of(version)),
            None => central.imports.iter().find_map(|file| planned(VersionLocation::NewCentral { file: *file, id })),
        }
    }

    /// What settles an id at a target's root: a reference, a pin, or a central version that pins transitively.
    pub fn root_version(&self, target: TargetKey, id: IdKey) -> Option<ReferenceVersion> {
        if let Some(reference) = self.model.targets[target].reference(id) {
            return Some(ReferenceVersion::of(reference));
        }
        let is_pinned = self.model.project_of(target).pins_transitively() || self.has_pin(target, id);
        if is_pinned { self.pin_version(target, id) } else { None }
    }

    /// The targets whose own references or pins these edits would change. Ask before taking a pin away.
    pub fn readers_of(&self, index: &Index, edits: &[Edit]) -> Vec<TargetKey> {
        let mut readers = BTreeSet::new();
        let pinned_targets =
            |project: ProjectKey, id| self.pins[project].get(id).into_iter().flat_map(|pin| &pin.targets);
        for edit in edits {
            match edit {
                Edit::Pin { project, id, pin } => {
                    readers.extend(pinned_targets(*project, id));
                    readers.extend(pin.iter().flat_map(|pin| &pin.targets));
                }
                Edit::Version(VersionLocation::NewReference { project, id }, _) => {
                    readers.extend(pinned_targets(*project, id))
                }
                Edit::Version(location, _) => {
                    readers.extend(self.declaration_at(*location).into_iter().flat_map(|it| &it.targets));
                    readers.extend(self.pinned_by(index, *location));
                }
            }
        }
        readers.into_iter().collect()
    }

    /// The targets in which a central version settles a package that the files do not reference.
    pub fn pinned_by(&self, index: &Index, location: VersionLocation) -> Vec<TargetKey> {
        let ids = self.declaration_at(location).map_or(self.ids_at(&location), |declared| &declared.central_ids);
        if ids.is_empty() {
            return Vec::new();
        }
        let is_pinned = |key: TargetKey, id: IdKey| {
            let target = &self.model.targets[key];
            let project = self.model.project_of(key);
            let reads_location = match (target.central_versions.get(&id), location) {
                (Some(central), _) => ReferenceVersion::of(central).location == Some(location),
                (None, VersionLocation::NewCentral { file, .. }) => project.imports(file),
                (None, _) => false,
            };
            let has_package = || self.graphs[key].node_of(index, id).is_some();
            reads_location
                && target.reference(id).is_none()
                && (self.has_pin(key, id) || project.pins_transitively() && has_package())
        };
        self.model.targets.keys().filter(|target| ids.iter().any(|id| is_pinned(*target, *id))).collect()
    }

    /// The ids from which a route leads to `id` in a graph of this target, and `id` itself.
    pub fn ancestors(&self, index: &Index, target: TargetKey, graph: &Graph, id: IdKey) -> HashSet<IdKey> {
        let own = &self.model.targets[target];
        let mut edges = Vec::with_capacity(graph.resolved.edge_count);
        for node in graph.resolved.packages.iter().chain(&graph.resolved.discarded).copied() {
            edges.extend(own.dependencies_of(index, node).map(|edge| (edge.id, index[node].id)));
        }
        edges.sort_unstable_by_key(|(child, _)| *child);
        self.count_work(edges.len());
        let mut ancestors = HashSet::from_iter([id]);
        let mut unvisited = vec![id];
        while let Some(next) = unvisited.pop() {
            let from_first = edges[edges.partition_point(|(child, _)| *child < next)..].iter();
            let parents = from_first.take_while(|(child, _)| *child == next).map(|(_, parent)| *parent);
            unvisited.extend(parents.filter(|parent| ancestors.insert(*parent)));
        }
        ancestors
    }

    /// Describes edits for the log.
    pub fn describe(&self, index: &Index, edits: &[Edit]) -> String {
        let names = |ids: &[IdKey]| Vec::from_iter(ids.iter().map(|id| index[*id].name.as_str())).join(" and ");
        let describe = |edit: &Edit| match edit {
            Edit::Version(location, version) => {
                let subject = match *location {
                    VersionLocation::Declared(key) => names(&self.model.declarations[key].all_ids),
                    VersionLocation::NewCentral { id, .. } => format!("a new central version of {}", names(&[id])),
                    VersionLocation::NewReference { id, .. } => format!("the pin of {}", names(&[id])),
                };
                version.as_ref().map_or_else(|| format!("no change to {subject}"), |it| format!("{subject} at {it}"))
            }
            Edit::Pin { id, pin: Some(pin), .. } => {
                let targets =
                    Vec::from_iter(pin.targets.iter().map(|target| self.model.name_of(*target))).join(" and ");
                let kind = if pin.is_private { "private" } else { "public" };
                format!("a {kind} reference to {} in {targets}", names(&[*id]))
            }
            Edit::Pin { id, pin: None, .. } => format!("no new reference to {}", names(&[*id])),
        };
        Vec::from_iter(edits.iter().map(describe)).join(", with ")
    }
}

impl ReferenceVersion {
    fn of(reference: &Reference) -> Self {
        let location = reference.written.declaration().map(VersionLocation::Declared);
        Self { id: reference.id, written: Some(reference.edge), location, is_private: reference.is_private }
    }
}
