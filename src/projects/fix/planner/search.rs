//! The ways to clear a finding, best first, and the search among a package's versions.

use super::{
    Planner, Stop,
    attempt::{Check, Failure},
    draft::{Edit, Mark, Spot},
    goal::{Allowance, Goal, Way},
    preview::{Effect, Parent, Surroundings},
};
use crate::{
    nuget::Version,
    projects::{
        fix::{metadata::Wait, model::is_major_step},
        resolver::IdKey,
    },
};

/// After this many failures for one package, ever more of its versions are passed over.
const PATIENCE: u32 = 16;
/// What a candidate costs. Less is better.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Cost {
    majors: usize,
    pins: usize,
    findings_left: usize,
    edits: usize,
    versions_passed: usize,
}

/// Steps through candidates one by one at first, and then in growing strides, ending on the last.
#[derive(Default)]
pub struct Strides {
    failures: u32,
}

impl Strides {
    /// The position to go on from, after the one at `position` of `count` has failed.
    pub fn after(&mut self, position: usize, count: usize, failure: &Failure) -> usize {
        self.failures += match failure {
            Failure::Frozen(_) | Failure::OutOfAttempts => return count,
            Failure::Unmet => PATIENCE / 4,
            Failure::Harm(..) | Failure::Major => 1,
            Failure::NotOffered(_) => 0,
        };
        let stride = 1 << self.failures.saturating_sub(PATIENCE).min(20);
        (position + stride).min(count - 1).max(position + 1)
    }
}

impl Planner {
    /// Tries every way that `most` allows, best first. Returns whether one reached the goal.
    pub(super) fn reach(&mut self, goal: &Goal, most: Allowance) -> Result<bool, Stop> {
        let met_harm_before = self.has_met_harm;
        let mut is_reached = false;
        for allows_major in [false, true].into_iter().filter(|major| most.allows_major || !major) {
            self.has_met_harm = false;
            is_reached = self.reach_with(goal, Allowance { allows_major, repairs: 0 })?
                // Without harm there is nothing to repair.
                || most.repairs > 0 && self.has_met_harm && self.reach_with(goal, Allowance { allows_major, ..most })?;
            if is_reached {
                break;
            }
        }
        self.has_met_harm = met_harm_before;
        Ok(is_reached)
    }

    fn reach_with(&mut self, goal: &Goal, allowance: Allowance) -> Result<bool, Stop> {
        if goal.bound.is_some() {
            return self.by_raising(goal, allowance);
        }
        // A central version that already pins the package has to move whatever its parents do.
        let is_pinned = self.draft.graphs[goal.target].resolved.pinned.contains(&goal.id);
        for way in if is_pinned { [Way::Pin, Way::Raise] } else { [Way::Raise, Way::Pin] } {
            let is_reached = match way {
                Way::Raise => self.by_raising(goal, allowance)?,
                Way::Pin => self.by_pinning(goal, allowance)?,
            };
            if is_reached {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Raises one parent, or else several together. Returns whether that reached the goal.
    pub(super) fn by_raising(&mut self, goal: &Goal, allowance: Allowance) -> Result<bool, Stop> {
        let around = self.surroundings(goal);
        let parents = self.parents(&around)?;
        let holders = parents.iter().filter(|parent| parent.holds).count();
        // Where several hold the package, it is not enough for one to let go.
        let wanted = |parent: &Parent| if parent.holds && holders == 1 { Effect::Drops } else { Effect::Lifts };

        let mut choices = Vec::new();
        for parent in &parents {
            let mut versions = self.candidates(parent, allowance)?;
            let cost = if parents.len() > 1 {
                let mark = self.draft.mark();
                let passed = self.raise(&around, parent, &versions, wanted(parent), allowance, Check::Local)?;
                let Some(versions_passed) = passed else { continue };
                let cost = self.cost_since(mark, goal, versions_passed);
                self.draft.go_back_to(mark);
                versions.drain(..versions_passed);
                Some(cost)
            } else {
                None
            };
            choices.push((cost, parent, versions));
        }
        choices.sort_by(|(a, ..), (b, ..)| a.cmp(b));
        for (_, parent, versions) in choices {
            if self.raise(&around, parent, &versions, wanted(parent), allowance, Check::Whole)?.is_some() {
                return Ok(true);
            }
        }
        if holders < 2 { Ok(false) } else { self.raise_together(&around, &parents, allowance) }
    }

    fn raise_together(
        &mut self,
        around: &Surroundings,
        parents: &[Parent],
        allowance: Allowance,
    ) -> Result<bool, Stop> {
        let mark = self.draft.mark();
        for parent in parents.iter().filter(|parent| parent.holds) {
            let versions = self.candidates(parent, allowance)?;
            self.raise(around, parent, &versions, Effect::Drops, allowance, Check::Harmless)?;
            if self.is_met(around.goal) {
                return Ok(true);
            }
        }
        self.draft.go_back_to(mark);
        Ok(false)
    }

    /// Raises a parent to the first of `versions` that passes, and returns that position.
    fn raise(
        &mut self,
        around: &Surroundings,
        parent: &Parent,
        versions: &[Version],
        wanted: Effect,
        allowance: Allowance,
        check: Check,
    ) -> Result<Option<usize>, Stop> {
        let goal = around.goal;
        let mut strides = Strides::default();
        let mut start = 0;
        while let Some(offset) = self.first_with(wanted, around, parent, &versions[start..])? {
            let position = start + offset;
            let Some(version) = self.offered_at(parent.spot, parent.ids[0], &versions[position])? else {
                start = position + 1;
                continue;
            };
            let edits = vec![Edit::Version(parent.spot, Some(version.clone()))];
            let Err(failure) = self.attempt(edits, goal, allowance, check)? else { return Ok(Some(position)) };
            start = strides.after(position, versions.len(), &failure);
            self.note_obstacle(goal, Way::Raise, parent.ids[0], &version, &failure);
        }
        Ok(None)
    }

    /// The versions above a parent's, lowest first. Whether each is listed and allowed is asked only when it is tried.
    fn candidates(&mut self, parent: &Parent, allowance: Allowance) -> Result<Vec<Version>, Wait> {
        let all = self.metadata.versions(parent.ids[0])?;
        let Some(present) = self.version_at(parent.spot) else { return Ok(Vec::new()) };
        let takes_prereleases = self.takes_prereleases(parent.spot);
        let higher = all.0[all.0.partition_point(|version| version <= present)..].iter();
        let within_reach = higher.take_while(|version| allowance.allows_major || !is_major_step(present, version));
        Ok(within_reach.filter(|version| takes_prereleases || !version.is_prerelease()).cloned().collect())
    }

    pub(super) fn takes_prereleases(&self, spot: Spot) -> bool {
        self.written_at(spot).or(self.version_at(spot)).is_some_and(Version::is_prerelease)
    }

    /// The version as `id` spells it, if that and every other package that reads the spot can have it.
    pub(super) fn offered_at(&mut self, spot: Spot, id: IdKey, version: &Version) -> Result<Option<Version>, Wait> {
        if let Spot::Declaration(place) = spot
            && self.reader_without(place, version)?.is_some()
        {
            return Ok(None);
        }
        self.metadata.offered(id, version)
    }

    fn cost_since(&self, mark: Mark, goal: &Goal, versions_passed: usize) -> Cost {
        let findings_left = self.draft.graphs[goal.target].findings().count();
        let mut cost = Cost { majors: 0, pins: 0, findings_left, edits: 0, versions_passed };
        for undo in self.draft.edits_since(mark) {
            cost.edits += 1;
            match undo {
                Edit::Version(spot @ Spot::Declaration(place), earlier) if !self.readers[*place].ids.is_empty() => {
                    let from = earlier.as_ref().or(self.written_at(*spot));
                    cost.majors +=
                        usize::from(from.zip(self.version_at(*spot)).is_some_and(|(a, b)| is_major_step(a, b)));
                }
                Edit::Version(_, earlier) => cost.pins += usize::from(earlier.is_none()),
                Edit::Pin { .. } => {}
            }
        }
        cost
    }
}
