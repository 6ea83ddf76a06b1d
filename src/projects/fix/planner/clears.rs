//! Learns what each change of a finished draft clears: the findings that would come back without it.

use std::collections::BTreeSet;

use foldhash::{HashMap, HashSet};

use super::{
    Planner,
    change::Change,
    model::{Role, TargetKey},
    resolver::NodeKey,
};
use crate::error::Result;

/// How many of its readers a change is always tested in. In the other targets, it is tested once for each finding.
const EVERY_TARGET: usize = 6;

/// For each change, the findings that would come back without it.
pub type Clears = HashMap<Change, BTreeSet<NodeKey>>;

impl Planner<'_> {
    pub(super) fn learn_what_changes_clear(&mut self) -> Result<Clears> {
        let mut changes = self.draft.changes(&self.metadata.index);
        changes.retain(|change| !change.serves_new_references(&self.draft, &self.metadata.index));
        let only_followed =
            |change: &Change| change.declaration().is_some_and(|it| self.families.only_followed.contains(&it));
        let (mut followers, others): (Vec<_>, Vec<_>) = changes.into_iter().partition(only_followed);

        // Most changes that only followed their family clear nothing. One test without all of them shows which may.
        let mut worse = HashSet::default();
        let removal: Vec<_> = followers.iter().flat_map(|change| change.removal()).collect();
        let readers = self.draft.readers_of(&self.metadata.index, &removal);
        let mark = self.draft.edit_all(removal);
        for target in self.model.with_those_above(readers) {
            if !self.findings_that_return(target)?.is_empty() {
                worse.insert(target);
            }
        }
        self.draft.go_back_to(mark);
        followers.retain(|change| self.targets_of(*change).iter().any(|target| worse.contains(target)));
        others.into_iter().chain(followers).map(|change| Ok((change, self.cleared_by(change)?))).collect()
    }

    fn targets_of(&self, change: Change) -> Vec<TargetKey> {
        self.minimized.targets_to_test(&self.draft, change, change.readers(&self.draft, &self.metadata.index))
    }

    fn cleared_by(&mut self, change: Change) -> Result<BTreeSet<NodeKey>> {
        let targets = self.targets_of(change);
        let readers = change.readers(&self.draft, &self.metadata.index);
        let mark = self.draft.edit_all(change.removal());
        let mut clears = BTreeSet::new();
        let mut tested = HashSet::default();
        for (position, target) in targets.into_iter().enumerate() {
            let is_always_tested = position < EVERY_TARGET && readers.contains(&target);
            let is_known = |node| clears.contains(&node) || !is_always_tested && tested.contains(&node);
            if !self.draft.cleared_in(target).all(is_known) {
                tested.extend(self.draft.cleared_in(target));
                clears.extend(self.findings_that_return(target)?);
            }
        }
        self.draft.go_back_to(mark);
        self.draft.check_hard_limit()?;
        Ok(clears)
    }

    /// Lists the cleared findings that a target has again, now that some changes are taken out of the draft.
    fn findings_that_return(&mut self, target: TargetKey) -> Result<Vec<NodeKey>> {
        if self.model.project_of(target).role != Role::Planned {
            return Ok(Vec::new());
        }
        let without = self.draft.resolve(&mut self.metadata, target, std::iter::empty())?;
        let cleared = self.draft.baseline.graph(target).beyond(&self.draft.graphs[target]);
        Ok(cleared.filter(|it| it.is_finding() && without.has(it)).map(|finding| finding.node).collect())
    }
}
