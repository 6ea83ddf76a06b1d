//! Takes out of a plan what it can do without, lowers the rest as far as will do, and learns what each change clears.

use std::{collections::BTreeSet, ops::Bound, rc::Rc};

use foldhash::{HashMap, HashSet};
use tracing::{debug, debug_span};
use typed_index_collections::TiVec;

use super::{
    draft::{Draft, Edit, Pin, VersionLocation},
    graph::Graph,
    metadata::Metadata,
    model::{DeclarationKey, FileKey, ProjectKey, Role, TargetKey, is_major_step},
    resolver::{IdKey, Index, NodeKey},
};
use crate::error::Result;

/// Past this many targets, a change that is needed is tested only once for each finding that it may clear.
const EVERY_TARGET: usize = 6;

/// A part of the draft that is kept or taken out as a whole.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Change {
    /// A new reference, with its version unless that is central.
    Reference {
        project: ProjectKey,
        id: IdKey,
    },
    Version(VersionLocation),
}

/// The order in which changes are taken out. Of two that do the same, the one that comes later stays.
///
/// Ids get their keys as metadata arrives, so their names decide the order.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Rank {
    InBrackets(DeclarationKey),
    MajorUpgrade(DeclarationKey),
    NewReference(ProjectKey, String),
    NewCentralVersion(FileKey, String),
    CentralPin(DeclarationKey),
    Upgrade(DeclarationKey),
}

/// For each change, the findings that would come back without it.
pub type Clears = HashMap<Change, BTreeSet<NodeKey>>;

/// What minimizing has learned so far.
#[derive(Default)]
pub struct Minimized {
    pub clears: Clears,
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

impl Change {
    fn location(self) -> VersionLocation {
        match self {
            Self::Reference { project, id } => VersionLocation::NewReference { project, id },
            Self::Version(location) => location,
        }
    }

    /// The edits that take it out.
    fn removal(self) -> Vec<Edit> {
        let version = Edit::Version(self.location(), None);
        match self {
            Self::Reference { project, id } => vec![Edit::Pin { project, id, pin: None }, version],
            Self::Version(_) => vec![version],
        }
    }

    /// The targets whose own references or pins it changes.
    pub fn readers(self, draft: &Draft, index: &Index) -> Vec<TargetKey> {
        draft.readers_of(index, &self.removal())
    }

    /// The package that it is named after. Of several that share a version, that is the first that had a finding.
    pub fn id(self, draft: &Draft) -> Option<IdKey> {
        let declaration = match self.location() {
            VersionLocation::Declared(key) => &draft.model.declarations[key],
            VersionLocation::NewCentral { id, .. } | VersionLocation::NewReference { id, .. } => return Some(id),
        };
        let ids = if declaration.is_referenced() { &declaration.referenced_ids } else { &declaration.central_ids };
        let mut named = ids.iter().find(|id| draft.baseline.ids_with_findings.contains(*id));
        if named.is_none() && !declaration.is_referenced() && ids.len() > 1 {
            named = ids.iter().find(|id| draft.graphs.iter().any(|graph| graph.resolved.pinned.contains(id)));
        }
        named.or(ids.first()).copied()
    }

    fn rank(self, draft: &Draft, index: &Index) -> Rank {
        let name = |id: IdKey| index[id].name.to_lowercase();
        let key = match self.location() {
            VersionLocation::NewReference { project, id } => return Rank::NewReference(project, name(id)),
            VersionLocation::NewCentral { file, id } => return Rank::NewCentralVersion(file, name(id)),
            VersionLocation::Declared(key) => key,
        };
        let declaration = &draft.model.declarations[key];
        if declaration.brackets.is_some() {
            return Rank::InBrackets(key);
        }
        if !declaration.is_referenced() {
            return Rank::CentralPin(key);
        }
        let is_major = draft.version_at(self.location()).is_some_and(|to| is_major_step(&declaration.version, to));
        if is_major { Rank::MajorUpgrade(key) } else { Rank::Upgrade(key) }
    }
}

impl Draft<'_> {
    /// Lists the draft's changes, in the order of their ranks.
    pub fn changes(&self, index: &Index) -> Vec<Change> {
        let mut changes = Vec::new();
        for (project, pins) in self.pins.iter_enumerated() {
            changes.extend(pins.keys().map(|id| Change::Reference { project, id: *id }));
        }
        let locations = self.versions.keys().filter(|it| !matches!(it, VersionLocation::NewReference { .. }));
        changes.extend(locations.map(|location| Change::Version(*location)));
        changes.sort_by_cached_key(|change| change.rank(self, index));
        changes
    }

    /// The versions whose findings the plan has cleared in a target, wholly or in part.
    pub fn cleared_in(&self, target: TargetKey) -> impl Iterator<Item = NodeKey> {
        let cleared = self.baseline.graph(target).beyond(&self.graphs[target]);
        cleared.filter(|diagnostic| diagnostic.is_finding()).map(|finding| finding.node)
    }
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
}

impl Minimizer<'_, '_> {
    pub fn run(mut self) -> Result<()> {
        let package = self.change.id(self.draft).map(|id| &self.metadata.index[id].name);
        let _span = debug_span!("minimize", package).entered();
        if self.take_out()? {
            debug!("the change is dropped, since the others do as well without it");
            return Ok(());
        }
        self.narrow()?;
        self.lower()
    }

    /// Takes the change out if the plan does as well without it, and returns whether it did. For a change that stays,
    /// it notes the findings that would come back.
    fn take_out(&mut self) -> Result<bool> {
        let readers = self.change.readers(self.draft, &self.metadata.index);
        // A reference without a version needs its central one.
        if let Change::Version(VersionLocation::NewCentral { id, .. }) = self.change
            && readers.iter().any(|target| self.draft.has_pin(*target, id))
        {
            return Ok(false);
        }
        let mark = self.draft.mark();
        for edit in self.change.removal() {
            self.draft.edit(edit);
        }
        let mut clears = BTreeSet::new();
        let mut tested = HashSet::default();
        let mut needed_in = None;
        let targets = self.targets_to_test(readers);
        for (position, target) in targets.iter().copied().enumerate() {
            let is_known = |node| clears.contains(&node) || position >= EVERY_TARGET && tested.contains(&node);
            if needed_in.is_some() && self.draft.cleared_in(target).all(is_known) {
                continue;
            }
            let with_change = self.draft.graphs[target].clone();
            tested.extend(self.draft.cleared_in(target));
            if !self.is_as_good(target)? {
                needed_in.get_or_insert(target);
            }
            if self.draft.model.project_of(target).role == Role::Planned {
                for finding in self.draft.graphs[target].beyond(&with_change).filter(|it| it.is_finding()) {
                    let before = self.draft.baseline.graph(target).diagnostics_of(finding.id);
                    clears.extend(before.iter().filter(|it| it.is_same(finding)).map(|it| it.node));
                }
            }
        }
        let Some(target) = needed_in.or_else(|| self.app_with_shortfall(&targets)) else { return Ok(true) };
        debug!("the change stays, since {} is worse without it", self.draft.model.name_of(target));
        self.draft.go_back_to(mark);
        self.learned.last_failed_in.insert(self.change, target);
        self.learned.clears.insert(self.change, clears);
        Ok(false)
    }

    /// Lists the readers and the targets above them, beginning with the one that last needed the change.
    fn targets_to_test(&self, readers: Vec<TargetKey>) -> Vec<TargetKey> {
        let mut targets = self.draft.model.with_those_above(readers);
        let last_failed_in = self.learned.last_failed_in.get(&self.change);
        if let Some(position) = targets.iter().position(|target| last_failed_in == Some(target)) {
            targets.swap(0, position);
        }
        targets
    }

    /// Resolves a target again, and says whether it has no more findings than the plan left, and no new problem.
    fn is_as_good(&mut self, target: TargetKey) -> Result<bool> {
        let graph = self.draft.resolve(self.metadata, target, std::iter::empty())?;
        let baseline = self.draft.baseline;
        // A project that was not asked about may keep the findings that it had.
        let may_regain = self.draft.model.project_of(target).role != Role::Planned || !baseline.is_verified(target);
        let is_as_good = graph
            .beyond(&self.draft.graphs[target])
            .all(|diagnostic| baseline.graph(target).has(diagnostic) && (may_regain || !diagnostic.is_finding()));
        self.draft.set_graph(target, graph);
        Ok(is_as_good)
    }

    /// Keeps an edit if every target is as good with it, and returns whether it did.
    fn try_edit(&mut self, edit: Edit) -> Result<bool> {
        let edits = std::slice::from_ref(&edit);
        let _span = debug_span!("attempt", edits = self.draft.describe(&self.metadata.index, edits)).entered();
        let readers = self.draft.readers_of(&self.metadata.index, edits);
        let mark = self.draft.mark();
        self.draft.edit(edit);
        let Some(target) = self.first_that_is_worse(&self.targets_to_test(readers))? else {
            debug!("it does as well");
            return Ok(true);
        };
        debug!("it fails: {} is worse with it", self.draft.model.name_of(target));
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

    /// Finds a target with a shortfall that it did not have before the plan. All of them must have been resolved.
    fn app_with_shortfall(&self, targets: &[TargetKey]) -> Option<TargetKey> {
        let before_plan = |target| self.draft.baseline.graph(target);
        targets.iter().copied().find(|app| self.draft.new_shortfall(&self.metadata.index, *app, before_plan).is_some())
    }

    /// Limits a pin to the frameworks that still have its package, and makes it private if its parents now are.
    fn narrow(&mut self) -> Result<()> {
        let Change::Reference { project, id } = self.change else { return Ok(()) };
        let Some(mut pin) = self.draft.pins[project].get(&id).cloned() else { return Ok(()) };
        for target in pin.targets.clone() {
            let mut narrower = pin.clone();
            narrower.targets.retain(|other| *other != target);
            let mark = self.draft.mark();
            if narrower.targets.is_empty() || !self.try_edit(Edit::Pin { project, id, pin: Some(narrower.clone()) })? {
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
            self.try_edit(Edit::Pin { project, id, pin: Some(Pin { is_private: true, ..pin }) })?;
        }
        Ok(())
    }

    /// Lowers the version in growing strides while that does as well, and ends where the next lower one does not.
    fn lower(&mut self) -> Result<()> {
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

        let mut stride = 1;
        while !lower.is_empty() {
            let position = lower.len().saturating_sub(stride);
            let Some(version) = self.metadata.eligible(self.draft.declaration_at(location), id, &lower[position])?
            else {
                lower.remove(position);
                continue;
            };
            if self.try_edit(Edit::Version(location, Some(version)))? {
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
}
