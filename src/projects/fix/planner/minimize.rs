//! Takes out of a plan what it can do without, and lowers the rest as far as will do.

use std::{collections::BTreeSet, ops::Bound, rc::Rc};

use foldhash::HashMap;
use tracing::{debug, debug_span};
use typed_index_collections::TiVec;

use super::{
    change::Change,
    deprecated::Bugs,
    draft::{Draft, Edit, Pin, VersionLocation},
    graph::{Diagnostic, Graph},
    metadata::Metadata,
    model::{DeclarationKey, Role, TargetKey, is_major_step},
    resolver::Index,
    versions::first_that,
};
use crate::{error::Result, nuget::Version};

/// What minimizing has learned so far.
#[derive(Default)]
pub struct Minimized {
    /// The graphs when minimizing last began.
    graphs: TiVec<TargetKey, Rc<Graph>>,
    /// For each change, the target that last showed that it is needed as it is.
    last_failed_in: HashMap<Change, TargetKey>,
}

/// Makes one change as small as it can be.
pub struct Minimizer<'s, 'm> {
    pub change: Change,
    pub draft: &'s mut Draft<'m>,
    pub metadata: &'s mut Metadata,
    pub learned: &'s mut Minimized,
}

impl Minimized {
    /// Lists the changes that touch a graph which has changed since the last call.
    pub fn changes_to_review(&mut self, draft: &Draft, index: &Index) -> Vec<Change> {
        let is_new =
            |target: &TargetKey| self.graphs.get(*target).is_none_or(|then| !Rc::ptr_eq(then, &draft.graphs[*target]));
        let mut changes = draft.changes(index);
        changes.retain(|change| {
            let readers = change.readers(draft, index);
            readers.is_empty()
                || readers.iter().any(|it| is_new(it) || draft.model.targets[*it].above.iter().any(is_new))
        });
        self.graphs.clone_from(&draft.graphs);
        changes
    }

    /// Lists the readers and the targets above them, beginning with the one that last needed the change.
    pub fn targets_to_test(&self, draft: &Draft, change: Change, readers: Vec<TargetKey>) -> Vec<TargetKey> {
        let mut targets = draft.model.with_those_above(readers);
        let last_failed_in = self.last_failed_in.get(&change);
        if let Some(position) = targets.iter().position(|target| last_failed_in == Some(target)) {
            targets.swap(0, position);
        }
        targets
    }
}

impl Minimizer<'_, '_> {
    pub fn run(&mut self) -> Result<()> {
        let package = self.change.id(self.draft).map(|id| &self.metadata.index[id].name);
        let _span = debug_span!("minimize", package).entered();
        if !self.change.serves_new_references(self.draft, &self.metadata.index)
            && self.try_edits(self.change.removal())?
        {
            debug!("the change is dropped, since the others do as well without it");
            return Ok(());
        }
        debug!("so the change stays");
        self.narrow()?;
        self.lower(&[self.change.location()])
    }

    /// Takes the raises of the change's family out together, or else lowers them together.
    pub fn run_for_family(&mut self, family: &BTreeSet<DeclarationKey>) -> Result<()> {
        let package = self.change.id(self.draft).map(|id| &self.metadata.index[id].name);
        let _span = debug_span!("minimize", family_of = package).entered();
        let locations: Vec<_> = family.iter().map(|key| VersionLocation::Declared(*key)).collect();
        if self.try_edits(locations.iter().map(|location| Edit::Version(*location, None)).collect())? {
            debug!("the family's raises are dropped, since the other changes do as well without them");
            return Ok(());
        }
        self.lower(&locations)
    }

    /// Resolves a target again, and says whether it has no more findings than the plan left, and no new problem.
    fn is_as_good(&mut self, target: TargetKey) -> Result<bool> {
        let graph = self.draft.resolve(self.metadata, target, std::iter::empty())?;
        let baseline = self.draft.baseline;
        // A project that was not asked about may keep the findings that it had.
        let may_regain = self.draft.model.project_of(target).role != Role::Planned || !baseline.is_verified(target);
        let is_worse = |it: &&Diagnostic| !baseline.graph(target).has(it) || it.is_finding() && !may_regain;
        let regression = graph.beyond(&self.draft.graphs[target]).find(is_worse);
        if let Some(regression) = regression {
            let describe = || self.draft.describe_regression(&self.metadata.index, target, regression);
            debug!("it fails in {}: it {}", self.draft.model.name_of(target), describe());
        }
        let is_as_good = regression.is_none();
        self.draft.set_graph(target, graph);
        Ok(is_as_good)
    }

    /// Keeps some edits if every target is as good with them, and returns whether it did.
    fn try_edits(&mut self, edits: Vec<Edit>) -> Result<bool> {
        let _span = debug_span!("attempt", edits = self.draft.describe(&self.metadata.index, &edits)).entered();
        let readers = self.draft.readers_of(&self.metadata.index, &edits);
        let mark = self.draft.edit_all(edits);
        let Some(target) = self.first_that_is_worse(&self.learned.targets_to_test(self.draft, self.change, readers))?
        else {
            debug!("it does as well");
            return Ok(true);
        };
        self.learned.last_failed_in.insert(self.change, target);
        self.draft.go_back_to(mark);
        Ok(false)
    }

    fn first_that_is_worse(&mut self, targets: &[TargetKey]) -> Result<Option<TargetKey>> {
        for target in targets.iter().copied() {
            if !self.is_as_good(target)? {
                return Ok(Some(target));
            }
        }
        Ok(self.app_with_shortfall(targets))
    }

    /// Finds a target, among these or above them, with a shortfall that it did not have before the plan.
    ///
    /// The given targets must have been resolved.
    fn app_with_shortfall(&self, targets: &[TargetKey]) -> Option<TargetKey> {
        let before_plan = |target| self.draft.baseline.graph(target);
        let mut apps = self.draft.model.with_those_above(targets.to_vec()).into_iter();
        let shortfall = apps.find_map(|app| self.draft.new_shortfall(&self.metadata.index, app, before_plan))?;
        debug!("it fails: it {}", self.draft.describe_shortfall(&self.metadata.index, shortfall));
        Some(shortfall.app)
    }

    /// Limits a pin to the frameworks that still have its package, and makes it private if its parents now are.
    fn narrow(&mut self) -> Result<()> {
        let Change::Reference { project, id } = self.change else { return Ok(()) };
        let Some(mut pin) = self.draft.pins[project].get(&id).cloned() else { return Ok(()) };
        for target in pin.targets.clone() {
            let mut narrower = pin.clone();
            narrower.targets.retain(|other| *other != target);
            let mark = self.draft.mark();
            if narrower.targets.is_empty()
                || !self.try_edits(vec![Edit::Pin { project, id, pin: Some(narrower.clone()) }])?
            {
                continue;
            }
            if self.draft.graphs[target].resolved.winner(&self.metadata.index, id).is_some() {
                debug!("the pin stays for {}, which still has the package", self.draft.model.name_of(target));
                self.draft.go_back_to(mark);
            } else {
                pin = narrower;
            }
        }
        let index = &self.metadata.index;
        if !pin.is_private && pin.targets.iter().all(|target| self.draft.has_only_private_parents(index, *target, id)) {
            self.try_edits(vec![Edit::Pin { project, id, pin: Some(Pin { is_private: true, ..pin }) }])?;
        }
        Ok(())
    }

    /// Lowers the version while that does as well, and ends where the next lower one does not.
    /// The `locations` are the change's own and those of its family.
    fn lower(&mut self, locations: &[VersionLocation]) -> Result<()> {
        let location = self.change.location();
        let Some(present) = self.draft.versions.get(&location) else { return Ok(()) };
        let Some(id) = self.change.id(self.draft) else { return Ok(()) };
        let index = &self.metadata.index;
        let Some(target) = self.change.readers(self.draft, index).first().copied() else { return Ok(()) };
        let floor =
            self.draft.written_at(location).or(self.draft.baseline.graph(target).version_of(index, id)).cloned();
        let between = (floor.as_ref().map_or(Bound::Unbounded, Bound::Excluded), Bound::Excluded(present));
        let mut lower = self.metadata.candidates(id, between, self.draft.takes_prereleases(location))?;
        let graph = &self.draft.graphs[target];
        if graph.resolved.winner(&self.metadata.index, id).is_some() {
            let project = self.draft.model.project_of(target);
            lower.retain(|version| !self.metadata.has_new_advisory(project, graph, id, version));
        }
        lower.reverse();
        let bugs = self.critical_bugs_of(locations);
        first_that(lower.len(), |position, _| self.is_too_low(locations, &lower[position], &bugs)).map(drop)
    }

    /// Lowers some locations to a version, unless that does worse. A version that cannot be chosen is only skipped.
    fn is_too_low(&mut self, locations: &[VersionLocation], version: &Version, bugs: &Bugs) -> Result<bool> {
        let stays_in_major =
            self.draft.version_at(self.change.location()).is_some_and(|it| !is_major_step(version, it));
        let Some(edits) = self.edits_to(locations, version)? else { return Ok(false) };
        let mark = self.draft.mark();
        if !self.try_edits(edits)? {
            return Ok(true);
        }
        if stays_in_major && !self.critical_bugs_of(locations).is_subset(bugs) {
            debug!("skipping {version}: it has or brings in critical bugs");
            self.draft.go_back_to(mark);
        }
        Ok(false)
    }

    fn critical_bugs_of(&self, locations: &[VersionLocation]) -> Bugs {
        locations.iter().flat_map(|location| self.draft.critical_bugs_of(self.metadata, *location)).collect()
    }

    /// The edits that give some locations a version, if all of them can have it.
    fn edits_to(&mut self, locations: &[VersionLocation], version: &Version) -> Result<Option<Vec<Edit>>> {
        let mut edits = Vec::new();
        for location in locations.iter().copied() {
            let Some(id) = Change::Version(location).id(self.draft) else { return Ok(None) };
            let Some(version) = self.metadata.eligible(self.draft.declaration_at(location), id, version)? else {
                return Ok(None);
            };
            edits.push(Edit::Version(location, Some(version)));
        }
        Ok(Some(edits))
    }
}
