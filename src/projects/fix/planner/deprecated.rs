//! The rule that a version with critical bugs is not chosen if a later one in the same major version will do.

use tracing::{debug, debug_span};

use super::{
    Planner,
    attempt::Scope,
    change::Change,
    draft::{Draft, Edit, VersionLocation},
    goal::{Goal, Limits},
    metadata::Metadata,
    model::is_major_step,
};
use crate::{error::Result, nuget::Version};

/// How many later versions are tried in place of one that has critical bugs.
const MAX_TRIES: usize = 16;

impl Draft<'_> {
    /// Whether a version is deprecated for `CriticalBugs`, for any package that takes its version from a location.
    pub fn has_critical_bugs(&self, metadata: &Metadata, location: VersionLocation, version: &Version) -> bool {
        self.ids_at(&location).iter().any(|id| metadata.has_critical_bugs(*id, version))
    }
}

impl Planner<'_> {
    /// Replaces each chosen version that has critical bugs, whatever chose it. Each is tried only once.
    pub(super) fn avoid_critical_bugs(&mut self) -> Result<()> {
        for change in self.draft.changes(&self.metadata.index) {
            let location = change.location();
            let Some(version) = self.draft.versions.get(&location).cloned() else { continue };
            if self.draft.has_critical_bugs(&self.metadata, location, &version)
                && self.seen_with_critical_bugs.insert((location, version.clone()))
            {
                self.steps.progress.total += 1;
                self.take_later_version(change, &version)?;
                self.end_step()?;
            }
        }
        Ok(())
    }

    fn take_later_version(&mut self, change: Change, present: &Version) -> Result<()> {
        let location = change.location();
        let Some(id) = change.id(&self.draft) else { return Ok(()) };
        let Some(target) = change.readers(&self.draft, &self.metadata.index).first().copied() else { return Ok(()) };
        let _span = debug_span!("deprecated", package = self.metadata.index[id].name).entered();
        debug!("{present} has critical bugs, so later versions are tried");
        let goal = Goal::clear_finding(target, id);
        let limits = Limits { allows_brackets: self.draft.brackets_at(location).is_some(), ..Limits::PLAIN };
        let later = self.draft.versions_above(&mut self.metadata, location, id)?;
        let mut tries = 0;
        for version in later.iter().take_while(|version| !is_major_step(present, version)) {
            let Some(version) = self.metadata.eligible(self.draft.declaration_at(location), id, version)? else {
                continue;
            };
            if self.draft.has_critical_bugs(&self.metadata, location, &version) {
                continue;
            }
            let edits = vec![Edit::Version(location, Some(version))];
            tries += 1;
            if self.search(&goal).attempt(edits, &goal, limits, Scope::Part)?.is_none() || tries == MAX_TRIES {
                break;
            }
        }
        Ok(())
    }
}
