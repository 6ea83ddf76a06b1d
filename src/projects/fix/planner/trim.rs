//! Takes out of a plan what it can do without, lowers the rest as far as will do, and learns what each change clears.

use std::{collections::BTreeSet, sync::Arc};

use foldhash::HashSet;

use super::{
    Planner, Stop,
    draft::{Edit, Pin, Spot},
};
use crate::{
    nuget::Version,
    projects::{
        fix::model::{Role, is_major_step},
        resolver::{IdKey, NodeKey},
    },
};

/// Past this many targets, a change that is needed is tested only once for each finding that it may clear.
const EVERY_TARGET: usize = 6;

/// One thing that a plan can do without, or not.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Unit {
    /// A new reference, with its version unless that is central.
    Reference {
        project: usize,
        id: IdKey,
    },
    Version(Spot),
}

impl Planner {
    /// Pins come first and then major raises, so that of two changes that do the same, the smaller one stays.
    pub(super) fn units(&self) -> Vec<Unit> {
        let pins = self.draft.pins.iter().enumerate();
        let references =
            pins.flat_map(|(project, pins)| pins.keys().map(move |id| Unit::Reference { project, id: *id }));
        let spots = self.draft.versions.keys().filter(|spot| !matches!(spot, Spot::Pin { .. }));
        let mut units: Vec<_> = references.chain(spots.map(|spot| Unit::Version(*spot))).collect();
        // Keys are numbered as facts arrive, so names decide the order.
        let name = |id: IdKey| self.metadata.index[id].name.to_lowercase();
        units.sort_by_cached_key(|unit| match *unit {
            Unit::Reference { project, id } => (1, project, name(id)),
            Unit::Version(Spot::Central { file, id } | Spot::Pin { project: file, id }) => (2, file, name(id)),
            Unit::Version(Spot::Declaration(place)) if self.readers[place].ids.is_empty() => (3, place, String::new()),
            Unit::Version(spot @ Spot::Declaration(place)) => {
                let is_major =
                    self.written_at(spot).zip(self.version_at(spot)).is_some_and(|(a, b)| is_major_step(a, b));
                (if is_major { 0 } else { 4 }, place, String::new())
            }
        });
        units
    }

    /// The edits that take a unit out.
    pub(super) fn without(&self, unit: Unit) -> Vec<Edit> {
        match unit {
            Unit::Reference { project, id } => {
                vec![Edit::Pin { project, id, pin: None }, Edit::Version(Spot::Pin { project, id }, None)]
            }
            Unit::Version(spot) => vec![Edit::Version(spot, None)],
        }
    }

    pub(super) fn readers_of_all(&self, edits: &[Edit]) -> Vec<usize> {
        let readers: BTreeSet<_> = edits.iter().flat_map(|edit| self.readers_of(edit)).collect();
        readers.into_iter().collect()
    }

    pub(super) fn trim(&mut self, unit: Unit) -> Result<(), Stop> {
        if self.leave_out(unit)? {
            return Ok(());
        }
        self.narrow(unit)?;
        self.lower(unit)
    }

    /// Takes a unit out if the plan does as well without it, and returns whether it did. For one that stays, it notes
    /// the findings that would come back.
    fn leave_out(&mut self, unit: Unit) -> Result<bool, Stop> {
        let edits = self.without(unit);
        let readers = self.readers_of_all(&edits);
        // A reference without a version needs its central one.
        if let Unit::Version(Spot::Central { id, .. }) = unit
            && readers.iter().any(|target| self.draft.pin(&self.model, *target, id).is_some())
        {
            return Ok(false);
        }
        let mark = self.draft.mark();

        edits.into_iter().for_each(|edit| self.draft.edit(edit));
        let mut clears = BTreeSet::new();

        let mut tested = HashSet::default();
        let mut witness = None;
        for (position, target) in self.in_order_for(unit, readers).into_iter().enumerate() {
            let is_named = |node: &NodeKey| clears.contains(node) || position >= EVERY_TARGET && tested.contains(node);
            if witness.is_some() && self.cleared_in(target).all(|node| is_named(&node)) {
                continue;
            }
            let with_it = self.draft.graphs[target].clone();
            tested.extend(self.cleared_in(target));
            if !self.is_as_good(target)? {
                witness.get_or_insert(target);
            }
            let come_back = self.draft.graphs[target].new_faults(&with_it).filter(|fault| fault.is_finding());
            if self.project_of(target).role == Role::Planned {
                let before = come_back
                    .flat_map(|fault| self.baseline[target].faults_of(fault.id).iter().filter(|it| it.is_same(fault)));
                clears.extend(before.map(|fault| fault.node));
            }
        }
        let Some(witness) = witness else { return Ok(true) };
        self.draft.go_back_to(mark);
        self.witnesses.insert(unit, witness);
        self.clears.insert(unit, clears);
        Ok(false)
    }

    /// All that a unit touches, beginning with the target that last showed that it is needed.
    fn in_order_for(&self, unit: Unit, readers: Vec<usize>) -> Vec<usize> {
        let mut targets = self.with_those_above(readers);
        if let Some(position) = targets.iter().position(|target| self.witnesses.get(&unit) == Some(target)) {
            targets.swap(0, position);
        }
        targets
    }

    /// The versions whose findings the plan has cleared in a target, wholly or in part.
    pub(super) fn cleared_in(&self, target: usize) -> impl Iterator<Item = NodeKey> {
        let cleared = self.baseline[target].new_faults(&self.draft.graphs[target]);
        cleared.filter(|fault| fault.is_finding()).map(|fault| fault.node)
    }

    /// Resolves a target again, and says whether it has no more findings than the plan left, and no new problem.
    fn is_as_good(&mut self, target: usize) -> Result<bool, Stop> {
        let graph = Arc::new(self.evaluate(target)?);
        let before = &self.baseline[target];
        // A project that was not asked about may keep the findings that it had.
        let may_regain = self.project_of(target).role != Role::Planned || self.doubts.contains_key(&target);
        let is_as_good = graph
            .new_faults(&self.draft.graphs[target])
            .all(|fault| before.has(fault) && (may_regain || !fault.is_finding()));
        self.draft.set_graph(target, graph);
        Ok(is_as_good)
    }

    /// Keeps the edits if every target is as good with them.
    fn does_as_well(&mut self, unit: Unit, edits: Vec<Edit>) -> Result<bool, Stop> {
        let mark = self.draft.mark();
        let readers = self.readers_of_all(&edits);
        edits.into_iter().for_each(|edit| self.draft.edit(edit));
        for target in self.in_order_for(unit, readers) {
            if !self.is_as_good(target)? {
                self.witnesses.insert(unit, target);
                self.draft.go_back_to(mark);
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Limits a pin to the frameworks that still have its package, and makes it private if its parents now are.
    fn narrow(&mut self, unit: Unit) -> Result<(), Stop> {
        let Unit::Reference { project, id } = unit else { return Ok(()) };
        let Some(mut pin) = self.draft.pins[project].get(&id).cloned() else { return Ok(()) };
        for target in pin.targets.clone() {
            let targets: Vec<_> = pin.targets.iter().copied().filter(|other| *other != target).collect();
            let narrower = Pin { targets, ..pin.clone() };
            let mark = self.draft.mark();
            if narrower.targets.is_empty()
                || !self.does_as_well(unit, vec![Edit::Pin { project, id, pin: Some(narrower.clone()) }])?
            {
                continue;
            }
            if self.draft.graphs[target].resolved.winner(&self.metadata.index, id).is_some() {
                self.draft.go_back_to(mark);
            } else {
                pin = narrower;
            }
        }
        if !pin.is_private && pin.targets.iter().all(|target| self.has_only_private_parents(*target, id)) {
            self.does_as_well(unit, vec![Edit::Pin { project, id, pin: Some(Pin { is_private: true, ..pin }) }])?;
        }
        Ok(())
    }

    /// Goes down in growing strides while that does as well, and ends where the next lower version does not.
    fn lower(&mut self, unit: Unit) -> Result<(), Stop> {
        let spot = match unit {
            Unit::Reference { project, id } => Spot::Pin { project, id },
            Unit::Version(spot) => spot,
        };
        let Some(present) = self.draft.versions.get(&spot).cloned() else { return Ok(()) };
        let readers = self.readers_of(&Edit::Version(spot, None));
        let Some(id) = self.id_at(spot) else { return Ok(()) };
        let Some(target) = readers.first().copied() else { return Ok(()) };
        let index = &self.metadata.index;
        let restored = self.baseline[target].version_of(index, id).and_then(|node| index[node].version.as_ref());
        let floor = self.written_at(spot).or(restored).cloned();
        let takes_prereleases = self.takes_prereleases(spot);
        let all = self.metadata.versions(id)?;
        let is_candidate = |version: &&Version| {
            **version < present && Some(*version) > floor.as_ref() && (takes_prereleases || !version.is_prerelease())
        };
        let mut lower: Vec<_> = all.0.iter().filter(is_candidate).collect();
        let graph = self.draft.graphs[target].clone();
        if graph.resolved.winner(&self.metadata.index, id).is_some() {
            lower.retain(|version| !self.has_new_advisory(target, id, version, &graph));
        }

        let mut stride = 1;
        while let Some(position) = lower.len().checked_sub(stride.min(lower.len()).max(1)) {
            let Some(version) = self.offered_at(spot, id, lower[position])? else {
                lower.remove(position);
                continue;
            };
            if self.does_as_well(unit, vec![Edit::Version(spot, Some(version))])? {
                lower.truncate(position);
                stride *= 2;
            } else if position + 1 == lower.len() {
                break;
            } else {
                stride = 1;
            }
        }
        Ok(())
    }

    /// The id that a spot is named after: of a family, the first that had a finding or else the first of all.
    pub(super) fn id_at(&self, spot: Spot) -> Option<IdKey> {
        let Spot::Declaration(place) = spot else { return self.pinnable_ids(spot).pop() };
        let readers = &self.readers[place];
        let ids = if readers.ids.is_empty() { &readers.central_ids } else { &readers.ids };
        let had_finding = |id: &&IdKey| self.ids_with_findings.contains(*id);
        let is_in_use = |id: &&IdKey| self.draft.graphs.iter().any(|graph| graph.resolved.pinned.contains(id));
        let pinned = || if readers.ids.is_empty() && ids.len() > 1 { ids.iter().find(is_in_use) } else { None };
        ids.iter().find(had_finding).or_else(pinned).or(ids.first()).copied()
    }
}
