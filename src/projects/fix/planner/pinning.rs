//! Pins a package that others bring in: by a reference, by a central version, or by both.

use std::sync::Arc;

use super::{
    Planner, Stop,
    attempt::Check,
    draft::{Edit, Pin, Spot},
    goal::{Allowance, Goal, Way},
    search::Strides,
};
use crate::{
    nuget::Version,
    projects::{
        fix::model::{Model, Project, Target, Written},
        resolver::IdKey,
    },
};

impl Planner {
    /// Pins the package at the lowest good version that passes. Returns whether there is one.
    pub(super) fn by_pinning(&mut self, goal: &Goal, allowance: Allowance) -> Result<bool, Stop> {
        let Goal { target, id, .. } = *goal;
        let index = &self.metadata.index;
        let present = self.draft.graphs[target].version_of(index, id).and_then(|node| index[node].version.clone());
        let Some(present) = present else { return Ok(false) };
        if !self.can_pin(target, id) {
            return Ok(false);
        }
        if self.root_source(target, id).is_none() {
            self.unpinned.insert((target, id), self.metadata.index.node(id, &present));
        }
        let source = self.draft.pin_source(&self.model, target, id);
        let spot = match source {
            Some(source) => source.spot,
            None => self.new_spot(target, id),
        };
        // A central version that the files have is taken as it is, if it will do, and is never lowered.
        let given = match source.and_then(|source| self.edge_of(source)) {
            Some(edge) => self.metadata.pick(edge).map(|node| self.metadata.index[node].version.clone())?,
            None => None,
        };
        let floor = given.as_ref().map_or(&present, |given| given.max(&present));
        let all = self.metadata.versions(id)?;
        let is_candidate =
            |version: &&Version| *version >= floor && (present.is_prerelease() || !version.is_prerelease());
        let versions: Vec<_> = all.0.iter().filter(is_candidate).collect();

        let mut strides = Strides::default();
        let mut position = 0;
        while let Some(version) = versions.get(position).copied() {
            let is_given = Some(version) == given.as_ref();
            let Some(version) = self.pinnable(goal, spot, version, is_given)? else {
                position += 1;
                continue;
            };
            let set_version = if is_given { None } else { spot.map(|spot| Edit::Version(spot, Some(version.clone()))) };
            let mut next = versions.len();
            for reference in self.references_for(goal, &version) {
                let edits = set_version.clone().into_iter().chain(reference).collect();
                let Err(failure) = self.attempt(edits, goal, allowance, Check::Whole)? else { return Ok(true) };
                next = strides.after(position, versions.len(), &failure);
                self.note_obstacle(goal, Way::Pin, id, &version, &failure);
            }
            position = next;
        }
        Ok(false)
    }

    fn pinnable(
        &mut self,
        goal: &Goal,
        spot: Option<Spot>,
        version: &Version,
        is_given: bool,
    ) -> Result<Option<Version>, Stop> {
        let node = self.metadata.index.node(goal.id, version);
        if spot.is_none() && !is_given || self.is_in_the_way(goal, node)? {
            return Ok(None);
        }
        Ok(match spot {
            Some(spot) if !is_given => self.offered_at(spot, goal.id, version)?,
            _ => self.metadata.offered(goal.id, version)?,
        })
    }

    pub(super) fn can_pin(&self, target: usize, id: IdKey) -> bool {
        let own = &self.model.targets[target];
        let project = &self.model.projects[own.project];
        own.reference(id).is_none()
            && (project.pins_transitively() || project.takes_pins && !own.reserved.contains(&id))
    }

    /// Where a pin's version would go, if nothing gives the id one yet.
    fn new_spot(&mut self, target: usize, id: IdKey) -> Option<Spot> {
        let Model { projects, targets, reserved_centrally, .. } = &self.model;
        let project = targets[target].project;
        let Some(central) = &projects[project].central else { return Some(Spot::Pin { project, id }) };
        let file = central.home?;
        if reserved_centrally.get(&file).is_some_and(|reserved| reserved.contains(&id)) {
            return None;
        }
        let imports_file = |project: &&Project| project.central.as_ref().is_some_and(|it| it.imports.contains(&file));
        // A second central version is NU1506, and one for a reference of the SDK's own is NU1009.
        let collides = |target: &Target| {
            target.central_versions.contains_key(&id)
                || target.reserved_centrally.contains(&id)
                || target.reference(id).is_some_and(|reference| matches!(reference.written, Written::ReadOnly(_)))
        };
        let importers = || projects.iter().filter(imports_file);
        let spot = Spot::Central { file, id };
        let is_taken = *self
            .taken_spots
            .entry(spot)
            .or_insert_with(|| importers().flat_map(|project| &targets[project.targets.clone()]).any(collides));
        let mut other_files = importers().flat_map(|project| &project.central).flat_map(|central| &central.imports);
        let is_planned =
            |other: &usize| *other != file && self.draft.versions.contains_key(&Spot::Central { file: *other, id });
        (!is_taken && !other_files.any(is_planned)).then_some(spot)
    }

    /// The references to try: one for every framework that has the package, and then one for the goal's alone.
    /// With transitive pinning, none is needed.
    fn references_for(&mut self, goal: &Goal, version: &Version) -> Vec<Option<Edit>> {
        let Goal { target, id, .. } = *goal;
        if self.project_of(target).pins_transitively() {
            return vec![None];
        }
        let project = self.model.targets[target].project;
        let pinned = self.draft.pins[project].get(&id).cloned();
        let is_needed =
            |other: &usize| *other == target || pinned.as_ref().is_some_and(|pin| pin.targets.contains(other));
        let has_it_no_higher = |other: &usize| {
            let index = &self.metadata.index;
            let winner = self.draft.graphs[*other].resolved.winner(index, id);
            winner.is_some_and(|winner| index[winner].version.as_ref() <= Some(version)) && self.can_pin(*other, id)
        };
        let targets = self.model.projects[project].targets.clone();
        let mut choices: Vec<Vec<usize>> = vec![
            targets.clone().filter(|other| is_needed(other) || has_it_no_higher(other)).collect(),
            targets.filter(is_needed).collect(),
        ];
        choices.dedup();
        let reference = |targets: Vec<usize>| {
            let is_private = targets.iter().all(|target| self.has_only_private_parents(*target, id));
            Some(Edit::Pin { project, id, pin: Some(Pin { targets, is_private }) })
        };
        choices.into_iter().map(reference).collect()
    }

    pub(super) fn has_only_private_parents(&mut self, target: usize, id: IdKey) -> bool {
        let own = &self.model.targets[target];
        let has_any_private = own.libraries.iter().any(|library| library.is_private)
            || self.draft.references(&self.model, target).any(|source| source.is_private);
        if !has_any_private {
            return false;
        }
        let graph = self.draft.graphs[target].clone();
        let ancestors = self.ancestors(target, &graph, id);
        let public_ids = |target: usize| {
            let public = self.draft.references(&self.model, target).filter(|source| !source.is_private);
            public.map(|source| source.id)
        };
        let below = self.model.targets[target].libraries.iter().filter(|library| !library.is_private);
        let own = public_ids(target).filter(|other| *other != id);
        !own.chain(below.flat_map(|library| public_ids(library.target))).any(|parent| ancestors.contains(&parent))
    }

    /// The kinds of assets that a pinned package's parents take, if they all take the same few. A reference settles them
    /// for its package, so a plain pin would put files into the output that its parents keep out.
    pub(super) fn assets_of_parents(&mut self, targets: &[usize], id: IdKey) -> Option<Arc<str>> {
        let mut kinds = Vec::new();
        for target in targets.iter().copied() {
            if self.model.targets[target].references.iter().all(|reference| reference.included_assets.is_none()) {
                return None;
            }
            let graph = self.draft.graphs[target].clone();
            let ancestors = self.ancestors(target, &graph, id);
            let own = &self.model.targets[target];
            let mut below = own.libraries.iter().flat_map(|library| self.draft.references(&self.model, library.target));
            if below.any(|source| !source.is_private && ancestors.contains(&source.id)) {
                return None;
            }
            let parents = own.references.iter().filter(|reference| ancestors.contains(&reference.id));
            kinds.extend(parents.map(|parent| parent.included_assets.clone()));
        }
        kinds.dedup();
        if kinds.len() == 1 { kinds.pop()? } else { None }
    }
}
