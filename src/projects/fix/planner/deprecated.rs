//! The rule that a version with critical bugs is not chosen if a later one in the same major version will do.
//!
//! That also holds for a version that brings in a dependency with critical bugs.

use std::collections::BTreeSet;

use tracing::{debug, debug_span};

use super::{
    Planner,
    attempt::Scope,
    change::Change,
    draft::{Draft, Edit, VersionLocation},
    goal::{Goal, Limits},
    metadata::Metadata,
    model::is_major_step,
    resolver::{IdKey, Node},
};
use crate::{error::Result, nuget::Version};

/// How many later versions are tried in place of one that has critical bugs.
const MAX_TRIES: usize = 16;

/// Versions that are deprecated for `CriticalBugs`.
pub type Bugs = BTreeSet<(IdKey, Version)>;

impl Draft<'_> {
    /// Lists the versions with critical bugs that the plan's version at a location sets, or newly brings in.
    pub fn critical_bugs_of(&self, metadata: &Metadata, location: VersionLocation) -> Bugs {
        let index = &metadata.index;
        let Some(planned) = self.versions.get(&location) else { return BTreeSet::new() };
        let ids = self.ids_at(&location);
        let own = ids.iter().filter(|id| metadata.has_critical_bugs(**id, planned));
        let mut versions: BTreeSet<_> = own.map(|id| (*id, planned.clone())).collect();
        for target in Change::Version(location).readers(self, index) {
            let graph = &self.graphs[target];
            let suspects = metadata.ids_with_critical_bugs.iter().filter_map(|id| graph.resolved.winner(index, *id));
            for node in suspects.filter(|node| self.is_new_in(index, target, *node)) {
                let Node { id, version: Some(version), .. } = &index[node] else { continue };
                let ancestors = || self.ancestors(index, target, graph, *id);
                if metadata.has_critical_bugs(*id, version) && ancestors().iter().any(|above| ids.contains(above)) {
                    versions.insert((*id, version.clone()));
                }
            }
        }
        versions
    }
}

impl Planner<'_> {
    /// Replaces each chosen version that has or brings in critical bugs, whatever chose it. Each is tried only once.
    pub(super) fn avoid_critical_bugs(&mut self) -> Result<()> {
        for change in self.draft.changes(&self.metadata.index) {
            let location = change.location();
            let Some(version) = self.draft.versions.get(&location).cloned() else { continue };
            let bugs = self.draft.critical_bugs_of(&self.metadata, location).len();
            if bugs > 0 && self.seen_with_critical_bugs.insert((location, version.clone())) {
                self.steps.progress.total += 1;
                self.take_later_version(change, &version, bugs)?;
                self.end_step()?;
            }
        }
        Ok(())
    }

    /// Takes the first later version that passes and has fewer versions with critical `bugs` than the present one.
    fn take_later_version(&mut self, change: Change, present: &Version, bugs: usize) -> Result<()> {
        let location = change.location();
        let Some(id) = change.id(&self.draft) else { return Ok(()) };
        let Some(target) = change.readers(&self.draft, &self.metadata.index).first().copied() else { return Ok(()) };
        let _span = debug_span!("deprecated", package = self.metadata.index[id].name).entered();
        debug!("{present} has or brings in critical bugs, so later versions are tried");
        let goal = Goal::clear_finding(target, id);
        let limits = Limits { allows_brackets: self.draft.brackets_at(location).is_some(), ..Limits::PLAIN };
        let later = self.draft.versions_above(&mut self.metadata, location, id)?;
        let mut tries = 0;
        for version in later.iter().take_while(|version| !is_major_step(present, version)) {
            let Some(version) = self.metadata.eligible(self.draft.declaration_at(location), id, version)? else {
                continue;
            };
            if self.metadata.has_critical_bugs(id, &version) {
                continue;
            }
            let mark = self.draft.mark();
            let edits = vec![Edit::Version(location, Some(version))];
            let has_passed = self.search(&goal).attempt(edits, &goal, limits, Scope::Part)?.is_none();
            if has_passed && self.draft.critical_bugs_of(&self.metadata, location).len() < bugs {
                break;
            }
            self.draft.go_back_to(mark);
            tries += 1;
            if tries == MAX_TRIES {
                break;
            }
        }
        Ok(())
    }
}
