//! Pins a package that others bring in: by a reference, by a central version, or by both.

use std::sync::Arc;

use super::{
    attempt::Scope,
    draft::{Draft, Edit, Pin, VersionLocation},
    goal::{Goal, Limits},
    model::{Declaration, Target, TargetKey, Written},
    resolver::{IdKey, Index},
    search::{Search, Strategy},
    versions::Strides,
};
use crate::{error::Result, nuget::Version};

impl Search<'_, '_> {
    /// Pins the package in a target, at the lowest good version that passes. Returns whether there is one.
    pub fn by_pinning(&mut self, goal: &Goal, target: TargetKey, limits: Limits) -> Result<bool> {
        let id = goal.id;
        let Some(present) = self.draft.graphs[target].version_of(&self.metadata.index, id).cloned() else {
            return Ok(false);
        };
        if !self.model.can_pin(target, id) {
            let is_direct = self.model.targets[target].reference(id).is_some();
            let cause = if is_direct { "references the package itself" } else { "cannot take a new reference to it" };
            tracing::debug!("no pin is possible: the project {cause}");
            return Ok(false);
        }
        if self.metadata.is_only_restored(id, &present) {
            tracing::debug!("no pin is possible: upstream does not have the version that restore chose");
            return Ok(false);
        }
        if self.draft.root_version(target, id).is_none() {
            self.draft.before_pin.insert((target, id), self.metadata.index.node(id, &present));
        }
        let existing = self.draft.pin_version(target, id);
        let location = existing.map_or_else(|| self.draft.new_location(target, id), |existing| existing.location);
        // A central version that the files have is taken as it is, if it will do, and is never lowered.
        let mut given = None;
        if let Some(edge) = existing.and_then(|existing| self.draft.edge_of(&mut self.metadata.index, existing)) {
            let node = self.metadata.wait_for(|metadata| metadata.try_pick(edge))?;
            given.clone_from(&self.metadata.index[node].version);
        }
        let floor = given.as_ref().map_or(&present, |given| given.max(&present));
        let mut versions = self.metadata.candidates(id, floor.., present.is_prerelease())?;
        versions.retain(|version| location.is_some() || Some(version) == given.as_ref());

        let mut strides = Strides::default();
        let mut position = 0;
        while let Some(version) = versions.get(position) {
            let to_edit = if Some(version) == given.as_ref() { None } else { location };
            let declaration = to_edit.and_then(|location| self.draft.declaration_at(location));
            let Some(version) = self.if_good(goal, declaration, version)? else {
                position += 1;
                continue;
            };
            let set_version = to_edit.map(|location| Edit::Version(location, Some(version.clone())));
            let mut next = versions.len();
            for reference in self.references_to_try(goal, target, &version) {
                let edits = set_version.clone().into_iter().chain(reference).collect();
                let Some(failure) = self.attempt(edits, goal, limits, Scope::Whole)? else { return Ok(true) };
                next = strides.after(position, versions.len(), &failure);
                self.note_obstacle(goal, Strategy::Pin, id, &version, &failure);
            }
            position = next;
        }
        Ok(false)
    }

    /// The version as the goal's package spells it, if it meets the goal and is eligible.
    pub fn if_good(&mut self, goal: &Goal, shared: Option<&Declaration>, version: &Version) -> Result<Option<Version>> {
        let node = self.metadata.index.node(goal.id, version);
        if !goal.accepts(self.draft, self.metadata, node)? {
            tracing::debug!("skipping {}: it has a finding", self.metadata.index.name_of(node));
            return Ok(None);
        }
        let eligible = self.metadata.eligible(shared, goal.id, version)?;
        // That may have fetched the version's registration, which can name more advisories.
        let is_still_good = eligible.is_some() && goal.accepts(self.draft, self.metadata, node)?;
        Ok(if is_still_good { eligible } else { None })
    }

    /// Lists a new reference for every framework that has the package, and then one for the target's alone.
    /// With transitive pinning none is needed, unless the version has to reach a project above.
    fn references_to_try(&self, goal: &Goal, target: TargetKey, version: &Version) -> Vec<Option<Edit>> {
        let id = goal.id;
        let pins_transitively = self.model.project_of(target).pins_transitively();
        if pins_transitively && (target == goal.target || !self.model.takes_reference(target, id)) {
            return vec![None];
        }
        let index = &self.metadata.index;
        let is_needed = |other: &TargetKey| *other == target || self.draft.has_pin(*other, id);
        let has_it_no_higher = |other: &TargetKey| {
            let winner = self.draft.graphs[*other].resolved.winner(index, id);
            winner.is_some_and(|winner| index[winner].version.as_ref() <= Some(version))
                && self.model.takes_reference(*other, id)
        };
        let project = self.model.targets[target].project;
        let targets = self.model.projects[project].targets.iter().copied();
        let mut choices: Vec<Vec<_>> = vec![
            targets.clone().filter(|other| is_needed(other) || has_it_no_higher(other)).collect(),
            targets.filter(is_needed).collect(),
        ];
        choices.dedup();
        let reference = |targets: Vec<TargetKey>| {
            let is_private = targets.iter().all(|target| self.draft.has_only_private_parents(index, *target, id));
            Some(Edit::Pin { project, id, pin: Some(Pin { targets, is_private }) })
        };
        pins_transitively.then_some(None).into_iter().chain(choices.into_iter().map(reference)).collect()
    }
}

impl Draft<'_> {
    /// Where a pin's version would go, if nothing gives the id one yet.
    fn new_location(&self, target: TargetKey, id: IdKey) -> Option<VersionLocation> {
        let model = self.model;
        let project = model.targets[target].project;
        let Some(central) = &model.projects[project].central else {
            return Some(VersionLocation::NewReference { project, id });
        };
        let file = central.home?;
        if model.reserved_centrally.get(&file).is_some_and(|reserved| reserved.contains(&id)) {
            return None;
        }
        // A second central version is NU1506, and one for a reference of the SDK's own is NU1009.
        let collides = |target: &Target| {
            target.central_versions.contains_key(&id)
                || target.reserved_centrally.contains(&id)
                || target.reference(id).is_some_and(|reference| matches!(reference.written, Written::ReadOnly(_)))
        };
        for importer in model.projects.iter().filter(|project| project.imports(file)) {
            let mut other_files = importer.central.iter().flat_map(|it| &it.imports).filter(|other| **other != file);
            let is_planned =
                other_files.any(|file| self.versions.contains_key(&VersionLocation::NewCentral { file: *file, id }));
            if is_planned || importer.targets.iter().any(|target| collides(&model.targets[*target])) {
                return None;
            }
        }
        Some(VersionLocation::NewCentral { file, id })
    }

    /// Whether every reference that leads to a package is private, so that its pin should be too.
    pub fn has_only_private_parents(&self, index: &Index, target: TargetKey, id: IdKey) -> bool {
        let below = &self.model.targets[target].below;
        if !below.iter().any(|it| it.is_private) && !self.references(target).any(|it| it.is_private) {
            return false;
        }
        let ancestors = self.ancestors(index, target, &self.graphs[target], id);
        let own = self.references(target).filter(|reference| reference.id != id);
        let inherited = below.iter().filter(|it| !it.is_private).flat_map(|it| self.references(it.target));
        !own.chain(inherited).any(|reference| !reference.is_private && ancestors.contains(&reference.id))
    }

    /// The kinds of assets that a pinned package's parents take, if they all take the same few. A reference settles them
    /// for its package, so a plain pin would put files into the output that its parents keep out.
    pub fn assets_of_parents(&self, index: &Index, targets: &[TargetKey], id: IdKey) -> Option<Arc<str>> {
        let mut kinds = Vec::new();
        for target in targets.iter().copied() {
            let references = &self.model.targets[target].references;
            if references.iter().all(|reference| reference.included_assets.is_none()) {
                return None;
            }
            let ancestors = self.ancestors(index, target, &self.graphs[target], id);
            if self.inherited_references(target).any(|reference| ancestors.contains(&reference.id)) {
                return None;
            }
            let parents = references.iter().filter(|reference| ancestors.contains(&reference.id));
            kinds.extend(parents.map(|parent| parent.included_assets.clone()));
        }
        kinds.dedup();
        if kinds.len() == 1 { kinds.pop()? } else { None }
    }
}
