//! The plan so far: its edits, the graphs that they give, and the way back to any earlier state.

use std::{collections::BTreeMap, sync::Arc};

use foldhash::HashMap;

use super::{Planner, graph::Graph};
use crate::{
    nuget::Version,
    projects::{
        fix::model::{Model, Reference, Written},
        resolver::{EdgeKey, IdKey},
    },
};

/// Somewhere that the plan can put a version.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Spot {
    /// A place that the files have.
    Declaration(usize),
    /// A new central version.
    Central { file: usize, id: IdKey },
    /// The version on a new reference.
    Pin { project: usize, id: IdKey },
}

/// A new reference.
#[derive(Clone)]
pub struct Pin {
    pub targets: Vec<usize>,
    pub is_private: bool,
}

/// `None` takes the plan's version or pin away.
#[derive(Clone)]
pub enum Edit {
    Version(Spot, Option<Version>),
    Pin { project: usize, id: IdKey, pin: Option<Pin> },
}

/// Where a reference or a pin gets its version.
#[derive(Clone, Copy)]
pub struct Source {
    pub id: IdKey,
    /// What the files say, if they say anything.
    pub written: Option<EdgeKey>,
    /// `None` if it is never changed.
    pub spot: Option<Spot>,
    pub is_private: bool,
}

enum Undo {
    Edit(Edit),
    Graph(usize, Arc<Graph>),
}

#[derive(Default)]
pub struct Draft {
    pub versions: HashMap<Spot, Version>,
    /// By project.
    pub pins: Vec<BTreeMap<IdKey, Pin>>,
    /// By target.
    pub graphs: Vec<Arc<Graph>>,
    undo: Vec<Undo>,
}

#[derive(Clone, Copy)]
pub struct Mark(usize);

impl Draft {
    pub fn new(projects: usize) -> Self {
        Self { pins: vec![BTreeMap::new(); projects], ..Self::default() }
    }

    pub fn mark(&self) -> Mark {
        Mark(self.undo.len())
    }

    pub fn edit(&mut self, edit: Edit) {
        let reverse = self.swap(edit);
        self.undo.push(Undo::Edit(reverse));
    }

    pub fn set_graph(&mut self, target: usize, graph: Arc<Graph>) {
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

    /// There is no way back from here.
    pub fn commit(&mut self) {
        self.undo.clear();
    }

    /// The edits that would undo those since `mark`.
    pub fn edits_since(&self, mark: Mark) -> impl Iterator<Item = &Edit> {
        self.undo[mark.0..].iter().filter_map(|undo| match undo {
            Undo::Edit(edit) => Some(edit),
            Undo::Graph(..) => None,
        })
    }

    /// Returns the edit that undoes it.
    fn swap(&mut self, edit: Edit) -> Edit {
        match edit {
            Edit::Version(spot, Some(version)) => Edit::Version(spot, self.versions.insert(spot, version)),
            Edit::Version(spot, None) => Edit::Version(spot, self.versions.remove(&spot)),
            Edit::Pin { project, id, pin: Some(pin) } => {
                Edit::Pin { project, id, pin: self.pins[project].insert(id, pin) }
            }
            Edit::Pin { project, id, pin: None } => Edit::Pin { project, id, pin: self.pins[project].remove(&id) },
        }
    }

    pub fn pin(&self, model: &Model, target: usize, id: IdKey) -> Option<&Pin> {
        self.pins[model.targets[target].project].get(&id).filter(|pin| pin.targets.contains(&target))
    }

    /// A target's references and pins.
    pub fn references<'a>(&'a self, model: &'a Model, target: usize) -> impl Iterator<Item = Source> {
        let own = &model.targets[target];
        let written = own.references.iter().map(Source::of);
        let pins = self.pins[own.project].iter().filter(move |(_, pin)| pin.targets.contains(&target));
        written.chain(pins.filter_map(move |(id, pin)| {
            Some(Source { is_private: pin.is_private, ..self.pin_source(model, target, *id)? })
        }))
    }

    /// Where a pin of this target has its version, if it has one yet.
    pub fn pin_source(&self, model: &Model, target: usize, id: IdKey) -> Option<Source> {
        let own = &model.targets[target];
        let new = |spot| {
            self.versions.contains_key(&spot).then_some(Source {
                id,
                written: None,
                spot: Some(spot),
                is_private: false,
            })
        };
        let Some(central) = &model.projects[own.project].central else {
            return new(Spot::Pin { project: own.project, id });
        };
        match own.central_versions.get(&id) {
            Some(version) => Some(Source::of(version)),
            None => central.imports.iter().find_map(|file| new(Spot::Central { file: *file, id })),
        }
    }

    /// The version that the plan has put in a source's spot.
    pub fn version_of(&self, source: Source) -> Option<&Version> {
        self.versions.get(&source.spot?)
    }
}

impl Source {
    fn of(reference: &Reference) -> Self {
        let spot = match reference.written {
            Written::At(place) => Some(Spot::Declaration(place)),
            Written::ReadOnly(_) => None,
        };
        Self { id: reference.id, written: Some(reference.edge), spot, is_private: reference.is_private }
    }
}

/// What reads one place.
#[derive(Default)]
pub struct Readers {
    /// The targets with a reference that reads it.
    pub targets: Vec<usize>,
    /// The ids of those references.
    pub ids: Vec<IdKey>,
    /// The ids whose central version it is.
    pub central_ids: Vec<IdKey>,
    /// Every id that moves with it, in a graph or not.
    pub all_ids: Vec<IdKey>,
}

impl Readers {
    /// By place.
    pub fn all(model: &Model) -> Vec<Self> {
        fn add<T: PartialEq>(list: &mut Vec<T>, entry: T) {
            if !list.iter().rev().any(|known| *known == entry) {
                list.push(entry);
            }
        }

        let mut readers: Vec<_> = model.declarations.iter().map(|_| Self::default()).collect();
        let mut seen = foldhash::HashSet::default();
        for (number, target) in model.targets.iter().enumerate() {
            for reference in &target.references {
                let Written::At(place) = reference.written else { continue };
                if readers[place].targets.last() != Some(&number) {
                    readers[place].targets.push(number);
                }
                add(&mut readers[place].ids, reference.id);
            }
            if seen.insert(Arc::as_ptr(&target.central_versions)) {
                for central in target.central_versions.values() {
                    let Written::At(place) = central.written else { continue };
                    add(&mut readers[place].central_ids, central.id);
                }
            }
        }
        for (readers, place) in readers.iter_mut().zip(&model.declarations) {
            readers.central_ids.sort();
            readers.all_ids = [&readers.ids[..], &readers.central_ids, &place.possible_ids].concat();
            readers.all_ids.sort();
            readers.all_ids.dedup();
        }
        readers
    }
}

impl Planner {
    /// The version that a spot has now.
    pub(super) fn version_at(&self, spot: Spot) -> Option<&Version> {
        self.draft.versions.get(&spot).or_else(|| self.written_at(spot))
    }

    pub(super) fn written_at(&self, spot: Spot) -> Option<&Version> {
        match spot {
            Spot::Declaration(place) => Some(&self.model.declarations[place].version),
            Spot::Central { .. } | Spot::Pin { .. } => None,
        }
    }

    pub(super) fn edge_of(&mut self, source: Source) -> Option<EdgeKey> {
        match self.draft.version_of(source) {
            Some(version) => Some(self.metadata.at_least(source.id, version)),
            None => source.written,
        }
    }

    /// What settles an id at a target's root: a reference, a pin, or a central version that pins transitively.
    pub(super) fn root_source(&self, target: usize, id: IdKey) -> Option<Source> {
        let own = &self.model.targets[target];
        if let Some(reference) = own.reference(id) {
            return Some(Source::of(reference));
        }
        let is_pinned =
            self.model.projects[own.project].pins_transitively() || self.draft.pin(&self.model, target, id).is_some();
        if is_pinned { self.draft.pin_source(&self.model, target, id) } else { None }
    }

    /// The ids that a spot may be the version of without any reference of the files reading it.
    pub(super) fn pinnable_ids(&self, spot: Spot) -> Vec<IdKey> {
        match spot {
            Spot::Declaration(place) => self.readers[place].central_ids.clone(),
            Spot::Central { id, .. } | Spot::Pin { id, .. } => vec![id],
        }
    }

    /// The targets whose own references or pins an edit would change. Ask before making an edit that takes a pin away.
    pub(super) fn readers_of(&self, edit: &Edit) -> Vec<usize> {
        let mut readers = match edit {
            Edit::Pin { project, id, pin } => {
                let pins = pin.iter().chain(self.draft.pins[*project].get(id));
                pins.flat_map(|pin| pin.targets.iter().copied()).collect()
            }
            Edit::Version(Spot::Pin { project, id }, _) => {
                self.draft.pins[*project].get(id).map(|pin| pin.targets.clone()).unwrap_or_default()
            }
            Edit::Version(spot @ Spot::Declaration(place), _) => {
                [self.readers[*place].targets.clone(), self.pinned_by(*spot)].concat()
            }
            Edit::Version(spot, _) => self.pinned_by(*spot),
        };
        readers.sort_unstable();
        readers.dedup();
        readers
    }

    /// The targets in which a central version settles a package that the files do not reference.
    pub(super) fn pinned_by(&self, spot: Spot) -> Vec<usize> {
        let ids = self.pinnable_ids(spot);
        if ids.is_empty() {
            return Vec::new();
        }
        let is_pinned = |number: usize, id: IdKey| {
            let target = &self.model.targets[number];
            let project = &self.model.projects[target.project];
            let is_its_spot = match (target.central_versions.get(&id), spot) {
                (Some(central), _) => Source::of(central).spot == Some(spot),
                (None, Spot::Central { file, .. }) => {
                    project.central.as_ref().is_some_and(|it| it.imports.contains(&file))
                }
                (None, _) => false,
            };
            let has_it = || self.draft.graphs[number].version_of(&self.metadata.index, id).is_some();
            is_its_spot
                && target.reference(id).is_none()
                && (self.draft.pin(&self.model, number, id).is_some() || project.pins_transitively() && has_it())
        };
        (0..self.model.targets.len()).filter(|target| ids.iter().any(|id| is_pinned(*target, *id))).collect()
    }
}
