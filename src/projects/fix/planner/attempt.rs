//! Tries edits on every target that they touch, with the raises that they force and the repairs that they need.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use super::{
    Planner, Stop,
    draft::{Edit, Source, Spot},
    goal::{Allowance, Goal},
    graph::{Cause, Fault, Graph},
};
use crate::{
    nuget::Version,
    projects::{
        fix::{metadata::Wait, model::is_major_step},
        resolver::{Code, IdKey},
    },
};

/// Why edits were taken back.
pub enum Failure {
    /// They do not reach the goal.
    Unmet,
    /// They bring this fault into this target.
    Harm(usize, Fault),
    /// They need another major version.
    Major,
    /// A package that shares the place does not have the version.
    NotOffered(IdKey),
    /// They change a version that must stay, for this reason.
    Frozen(String),
    OutOfAttempts,
}

pub type Outcome = Result<(), Failure>;

#[derive(Clone, Copy, PartialEq)]
pub enum Check {
    /// The goal must be met, and no target harmed.
    Whole,
    /// The same, but for the goal's own target alone. It serves to compare candidates, and is to be taken back.
    Local,
    /// No target may be harmed. The edits are one part of what is to reach the goal.
    Harmless,
}

struct Attempt<'a> {
    goal: &'a Goal,
    allowance: Allowance,
    check: Check,
    dirty: BTreeSet<Dirty>,
    /// Edits whose readers have not been looked for yet. They can be many, and most attempts fail before it matters.
    unspread: Vec<Edit>,
    /// The targets that were looked at since the last edit.
    up_to_date: BTreeSet<usize>,
    before: BTreeMap<usize, Arc<Graph>>,
}

/// A target to look at again. The lowest rank comes first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Dirty {
    rank: usize,
    target: usize,
}

impl Planner {
    /// Keeps the edits, and all that they take along, if they pass.
    pub(super) fn attempt(
        &mut self,
        edits: Vec<Edit>,
        goal: &Goal,
        allowance: Allowance,
        check: Check,
    ) -> Result<Outcome, Stop> {
        if self.attempts_left == 0 || !self.has_work_left() {
            self.attempts_left = 0;
            return Ok(Err(Failure::OutOfAttempts));
        }
        self.attempts_left -= 1;
        let mark = self.draft.mark();
        let mut attempt = Attempt {
            goal,
            allowance,
            check,
            dirty: BTreeSet::new(),
            unspread: Vec::new(),
            up_to_date: BTreeSet::new(),
            before: BTreeMap::new(),
        };
        let outcome = self.carry_out(edits, &mut attempt)?;
        if let Err(failure) = &outcome {
            self.draft.go_back_to(mark);
            if let Failure::Harm(target, _) = failure {
                self.has_met_harm = true;
                if *target != goal.target {
                    self.objectors.insert(goal.id, *target);
                }
            }
        }
        Ok(outcome)
    }

    fn carry_out(&mut self, edits: Vec<Edit>, attempt: &mut Attempt) -> Result<Outcome, Stop> {
        for edit in edits {
            if let Err(failure) = self.make(edit, attempt)? {
                return Ok(Err(failure));
            }
        }
        self.mark_dirty(attempt.goal.target, attempt);
        if attempt.check != Check::Local
            && let Some(objector) = self.objectors.get(&attempt.goal.id)
        {
            self.mark_dirty(*objector, attempt);
        }
        while !attempt.dirty.is_empty() {
            if let Err(failure) = self.look_at_dirty(attempt)?.and_then(|()| self.spread(attempt)) {
                return Ok(Err(failure));
            }
        }
        self.repair(attempt)
    }

    fn make(&mut self, edit: Edit, attempt: &mut Attempt) -> Result<Outcome, Wait> {
        if let Edit::Version(Spot::Declaration(place), Some(version)) = &edit
            && let Err(failure) = self.may_raise(*place, version, attempt.allowance)?
        {
            return Ok(Err(failure));
        }
        self.draft.edit(edit.clone());
        attempt.unspread.push(edit);
        attempt.up_to_date.clear();
        Ok(Ok(()))
    }

    /// Marks every target that the edits touch.
    fn spread(&mut self, attempt: &mut Attempt) -> Outcome {
        if attempt.check == Check::Local {
            return Ok(());
        }
        let readers = self.readers_of_all(&std::mem::take(&mut attempt.unspread));
        if let Some(doubted) = readers.iter().find(|target| self.doubts.contains_key(target)) {
            let project = self.project_of(*doubted).name.as_deref().unwrap_or("the project");
            return Err(Failure::Frozen(format!("would also change in {project}, which cannot be checked")));
        }
        for target in self.with_those_above(readers) {
            if !attempt.up_to_date.contains(&target) {
                self.mark_dirty(target, attempt);
            }
        }
        Ok(())
    }

    fn look_at_dirty(&mut self, attempt: &mut Attempt) -> Result<Outcome, Stop> {
        while let Some(Dirty { target, .. }) = attempt.dirty.pop_first() {
            attempt.up_to_date.insert(target);
            match self.look_at(target, attempt) {
                Ok(Ok(())) => {}
                Err(Stop::Wait) => {
                    // The others will mostly wait too, and all their wants can be fetched together.
                    attempt.dirty.iter().for_each(|dirty| drop(self.evaluate(dirty.target)));
                    return Err(Stop::Wait);
                }
                ended => return ended,
            }
        }
        Ok(Ok(()))
    }

    fn may_raise(&mut self, place: usize, version: &Version, allowance: Allowance) -> Result<Outcome, Wait> {
        let written = &self.model.declarations[place];
        if let Some(reason) = &written.read_only {
            return Ok(Err(Failure::Frozen(reason.clone())));
        }
        let is_referenced = !self.readers[place].ids.is_empty() || !written.possible_ids.is_empty();
        let is_major = |from: &Version| is_major_step(from, version);
        let present = self.draft.versions.get(&Spot::Declaration(place)).unwrap_or(&written.version);
        if !allowance.allows_major && is_referenced && is_major(&written.version) && is_major(present) {
            return Ok(Err(Failure::Major));
        }
        Ok(self.reader_without(place, version)?.map_or(Ok(()), |id| Err(Failure::NotOffered(id))))
    }

    /// A package that reads a place and cannot have this version. One that is in no graph is judged by itself alone.
    pub(super) fn reader_without(&mut self, place: usize, version: &Version) -> Result<Option<IdKey>, Wait> {
        let readers = &self.readers[place];
        let mut lacking = Ok(None);
        // Every package is asked for before waiting for any.
        for id in readers.all_ids.iter().copied() {
            let is_only_possible =
                !readers.ids.contains(&id) && self.model.declarations[place].possible_ids.contains(&id);
            let written = &self.model.declarations[place].version;
            let is_worse = is_only_possible && self.metadata.has_more_advisories(id, version, written);
            match self.metadata.offered(id, version) {
                Ok(offered) if offered.is_none() || is_worse => return Ok(Some(id)),
                Ok(_) => {}
                Err(wait) => lacking = Err(wait),
            }
        }
        lacking
    }

    /// The goal's own target comes first, and then the one that objected last, since most attempts fail in those.
    fn mark_dirty(&self, target: usize, attempt: &mut Attempt) {
        let rank = if target == attempt.goal.target {
            0
        } else if self.objectors.get(&attempt.goal.id) == Some(&target) {
            1
        } else {
            2 + self.model.targets[target].libraries.len()
        };
        attempt.dirty.insert(Dirty { rank, target });
    }

    fn look_at(&mut self, target: usize, attempt: &mut Attempt) -> Result<Outcome, Stop> {
        let graph = Arc::new(self.evaluate(target)?);
        let before = attempt.before.entry(target).or_insert_with(|| self.draft.graphs[target].clone()).clone();
        self.draft.set_graph(target, graph.clone());
        let downgrade = graph.new_faults(&before).find(|fault| matches!(fault.cause, Cause::Problem(Code::NU1605, _)));
        if let Some(downgrade) = downgrade {
            let Some(raise) = self.forced_raise(target, &graph, &before, downgrade.id)? else {
                return Ok(Err(Failure::Harm(target, downgrade.clone())));
            };
            self.mark_dirty(target, attempt);
            return Ok(match self.make(raise, attempt)? {
                Err(Failure::Frozen(_) | Failure::NotOffered(_)) => Err(Failure::Harm(target, downgrade.clone())),
                outcome => outcome,
            });
        }
        if target == attempt.goal.target && attempt.check != Check::Harmless && !self.is_met(attempt.goal) {
            return Ok(Err(Failure::Unmet));
        }
        let mut harms = graph.new_faults(&before);
        let final_harm = harms.find(|fault| Goal::of_repair(target, fault, attempt.allowance).is_none());
        Ok(final_harm.map_or(Ok(()), |fault| Err(Failure::Harm(target, fault.clone()))))
    }

    /// The least raise that ends a downgrade, which is NU1605 for a reference and NU1109 for a central version.
    fn forced_raise(&mut self, target: usize, graph: &Graph, before: &Graph, id: IdKey) -> Result<Option<Edit>, Wait> {
        let index = &self.metadata.index;
        let issues =
            graph.resolved.issues.iter().filter(|issue| issue.code == Code::NU1605 && index[issue.edge].id == id);
        let wanted = issues.map(|issue| &index[issue.edge].range).max_by_key(|range| range.minimum()).cloned();
        let Some(wanted) = wanted else { return Ok(None) };
        let Some(spot) = self.deciding_source(target, id).and_then(|source| source.spot) else { return Ok(None) };
        let Some(present) = self.version_at(spot).cloned() else { return Ok(None) };
        let versions = self.metadata.versions(id)?;
        let takes_prereleases = self.takes_prereleases(spot);
        let mut lowest = None;
        for version in versions.0.iter().filter(|version| **version > present && wanted.contains(version)) {
            if version.is_prerelease() && !takes_prereleases {
                continue;
            }
            let is_safe = !self.has_new_advisory(target, id, version, before);
            if !is_safe && lowest.is_some() {
                continue;
            }
            let Some(offered) = self.offered_at(spot, id, version)? else { continue };
            if is_safe {
                return Ok(Some(Edit::Version(spot, Some(offered))));
            }
            lowest = Some(offered);
        }
        // Its advisory will then be the harm that is reported.
        Ok(lowest.map(|version| Edit::Version(spot, Some(version))))
    }

    /// The root's reference or pin, or else the reference of a project below that has the winning version.
    fn deciding_source(&self, target: usize, id: IdKey) -> Option<Source> {
        self.root_source(target, id).or_else(|| {
            let below = self.model.targets[target].libraries.iter();
            let sources = below.flat_map(|library| self.draft.references(&self.model, library.target));
            let public = sources.filter(|source| source.id == id && !source.is_private);
            let winner = self.draft.graphs[target].resolved.winner(&self.metadata.index, id)?;
            let version = self.metadata.index[winner].version.as_ref();
            public.filter(|source| source.spot.and_then(|spot| self.version_at(spot)) == version).last()
        })
    }

    pub(super) fn has_new_advisory(&mut self, target: usize, id: IdKey, version: &Version, before: &Graph) -> bool {
        let node = self.metadata.index.node(id, version);
        let suppressions = &self.model.projects[self.model.targets[target].project].suppressions;
        let is_known = |url: &Arc<str>| before.has(&Fault { id, node, cause: Cause::Advisory(url.clone()) });
        self.metadata.advisories(node).iter().any(|url| !suppressions.covers(url) && !is_known(url))
    }

    /// Each harm becomes a goal of its own. Reaching one brings nothing new, so their number only falls.
    fn repair(&mut self, attempt: &Attempt) -> Result<Outcome, Stop> {
        for (target, before) in &attempt.before {
            loop {
                let graph = self.draft.graphs[*target].clone();
                let Some(harm) = graph.new_faults(before).next() else { break };
                let is_repaired = match Goal::of_repair(*target, harm, attempt.allowance) {
                    Some(goal) => self.reach(&goal, attempt.allowance.within())?,
                    None => false,
                };
                if !is_repaired {
                    return Ok(Err(Failure::Harm(*target, harm.clone())));
                }
            }
        }
        Ok(Ok(()))
    }

    /// These targets, and then those of the projects that reference them.
    pub(super) fn with_those_above(&self, mut targets: Vec<usize>) -> Vec<usize> {
        let mut seen: foldhash::HashSet<_> = targets.iter().copied().collect();
        for position in 0..targets.len() {
            let above = self.above[targets[position]].iter().copied();
            targets.extend(above.filter(|target| seen.insert(*target)));
        }
        targets
    }
}
