//! Tries edits on every target that they touch, with the upgrades that they force and the repairs that they need.

use std::{
    collections::{BTreeMap, BTreeSet},
    rc::Rc,
};

use tracing::{debug, debug_span};

use super::{
    draft::{Edit, ReferenceVersion, VersionLocation},
    goal::{Goal, Limits},
    graph::{Cause, Diagnostic, Graph},
    model::{DeclarationKey, TargetKey, is_major_step},
    reasons::NOT_UPSTREAM,
    resolver::{Code, IdKey},
    search::Search,
    shortfall::Shortfall,
};
use crate::{
    error::{Error, Result},
    nuget::Version,
};

/// Why edits were undone.
#[derive(Debug)]
pub enum Failure {
    /// They do not reach the goal.
    Unmet,
    /// They bring this diagnostic into this target.
    Regression(TargetKey, Diagnostic),
    /// They cause this shortfall, which has no cure.
    Shortfall(Shortfall),
    /// They need another major version.
    Major,
    /// They take several packages to another major version.
    Migration,
    /// They pin a package to a higher major version.
    MajorPin,
    /// This package shares the declaration, and cannot have the version.
    Unsuited(IdKey),
    /// They change a version that must stay, for this reason.
    ReadOnly(String),
    OutOfAttempts,
}

/// What an attempt has to show.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Scope {
    /// The goal is met, and no target has a regression.
    #[default]
    Whole,
    /// The same, in the goal's own target alone. A trial serves to compare candidates, and is then undone.
    Trial,
    /// No target has a regression. The edits are one part of what is to reach the goal, or follow other changes.
    Part,
}

/// What ends an attempt early.
enum Stop {
    Failed(Failure),
    /// An error that ends the whole plan.
    Fatal(Error),
}

/// What a target's new graph means for an attempt.
enum Checked {
    /// It has no regression but those that a repair may undo.
    Passes,
    /// It has this downgrade or conflict, which this edit would end.
    NeedsUpgrade(Diagnostic, Edit),
    Fails(Failure),
}

/// The state of one attempt.
#[derive(Default)]
struct Attempt {
    goal: Goal,
    limits: Limits,
    scope: Scope,
    /// The one package that has gone to another major version, where no migration is allowed.
    upgraded: Option<IdKey>,
    /// The targets to resolve again.
    dirty: BTreeSet<(Urgency, TargetKey)>,
    /// The edits whose readers are not dirty yet. They can be many, and most attempts fail before that matters.
    unspread: Vec<Edit>,
    /// The targets that were resolved since the last edit.
    up_to_date: BTreeSet<TargetKey>,
    /// The graph that each resolved target had before the attempt.
    before: BTreeMap<TargetKey, Rc<Graph>>,
}

/// The order in which targets are resolved. Most attempts fail in the first two.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Urgency {
    OfGoal,
    FailedLast,
    Other { projects_below: usize },
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Fatal(error)
    }
}

impl From<Failure> for Stop {
    fn from(failure: Failure) -> Self {
        Self::Failed(failure)
    }
}

impl Search<'_, '_> {
    /// Keeps the edits, and all that they take along, if they pass. Otherwise it undoes them and returns why.
    pub fn attempt(&mut self, edits: Vec<Edit>, goal: &Goal, limits: Limits, scope: Scope) -> Result<Option<Failure>> {
        if self.is_exhausted() || !self.draft.has_work_left() {
            self.attempts_left = 0;
            return Ok(Some(Failure::OutOfAttempts));
        }
        self.attempts_left -= 1;
        let _span = debug_span!("attempt", edits = self.draft.describe(&self.metadata.index, &edits), ?scope).entered();
        let mark = self.draft.mark();
        let mut attempt = Attempt { goal: *goal, limits, scope, ..Attempt::default() };
        let failure = match self.carry_out(edits, &mut attempt) {
            Ok(()) => {
                debug!("it passes");
                return Ok(None);
            }
            Err(Stop::Failed(failure)) => failure,
            Err(Stop::Fatal(error)) => return Err(error),
        };
        debug!("it fails: it {}", self.describe(goal, &failure));
        self.draft.go_back_to(mark);
        if let Failure::Regression(target, _) | Failure::Shortfall(Shortfall { app: target, .. }) = failure {
            self.regressions += 1;
            if target != goal.target {
                self.last_failed_in.insert(goal.id, target);
            }
        }
        Ok(Some(failure))
    }

    fn carry_out(&mut self, edits: Vec<Edit>, attempt: &mut Attempt) -> Result<(), Stop> {
        for edit in edits {
            self.make(edit, attempt)?;
        }
        self.mark_dirty(attempt.goal.target, attempt);
        if attempt.scope != Scope::Trial
            && let Some(target) = self.last_failed_in.get(&attempt.goal.id)
        {
            self.mark_dirty(*target, attempt);
        }
        while let Some((_, target)) = attempt.dirty.pop_first() {
            self.resolve_again(target, attempt)?;
            if attempt.dirty.is_empty() && attempt.scope != Scope::Trial {
                self.spread(attempt)?;
            }
        }
        self.repair(attempt)?;
        // A trial has not resolved the libraries again, so it has nothing to compare.
        if attempt.scope != Scope::Trial
            && let Some(shortfall) = self.cure_shortfalls(&attempt.before, attempt.limits)?
        {
            return Err(Failure::Shortfall(shortfall).into());
        }
        Ok(())
    }

    fn make(&mut self, edit: Edit, attempt: &mut Attempt) -> Result<(), Stop> {
        if let Edit::Version(VersionLocation::Declared(key), Some(version)) = &edit {
            self.check_editable(*key, version, attempt)?;
        }
        self.draft.edit(edit.clone());
        attempt.unspread.push(edit);
        attempt.up_to_date.clear();
        Ok(())
    }

    fn check_editable(&mut self, key: DeclarationKey, version: &Version, attempt: &mut Attempt) -> Result<(), Stop> {
        let limits = attempt.limits;
        let declaration = &self.model.declarations[key];
        if let Some(reason) = &declaration.read_only {
            return Err(Failure::ReadOnly(reason.clone()).into());
        }
        // Whatever upstream has under the id of an in-house package may be somebody else's.
        if declaration.all_ids.iter().any(|id| self.metadata.is_only_restored(*id, &declaration.version)) {
            return Err(Failure::ReadOnly(NOT_UPSTREAM.to_owned()).into());
        }
        if let Some(brackets) = &declaration.brackets {
            if !brackets.allow(&declaration.version, version) {
                let reason = "has brackets, so it stays within its major version and its upper bound";
                return Err(Failure::ReadOnly(reason.to_owned()).into());
            }
            if !limits.allows_brackets {
                self.has_met_brackets = true;
                return Err(Failure::ReadOnly("has brackets".to_owned()).into());
            }
        }
        let may_be_referenced = declaration.is_referenced() || !declaration.possible_ids.is_empty();
        let present = self.draft.versions.get(&VersionLocation::Declared(key)).unwrap_or(&declaration.version);
        let is_major = is_major_step(&declaration.version, version) && is_major_step(present, version);
        if is_major && may_be_referenced && !limits.allows_major {
            return Err(Failure::Major.into());
        }
        if is_major && declaration.is_referenced() && !limits.allows_migration {
            let id = declaration.referenced_ids[0];
            if *attempt.upgraded.get_or_insert(id) != id || self.draft.has_relatives(&self.metadata.index, declaration)
            {
                return Err(Failure::Migration.into());
            }
        }
        match self.metadata.unsuited_reader(declaration, version)? {
            Some(id) => Err(Failure::Unsuited(id).into()),
            None => Ok(()),
        }
    }

    /// Marks every target that the edits touch as dirty.
    fn spread(&mut self, attempt: &mut Attempt) -> Result<(), Failure> {
        let readers = self.draft.readers_of(&self.metadata.index, &std::mem::take(&mut attempt.unspread));
        if let Some(unverified) = readers.iter().find(|target| !self.draft.baseline.is_verified(**target)) {
            let project = self.model.project_name(*unverified);
            return Err(Failure::ReadOnly(format!("would also change in {project}, which cannot be checked")));
        }
        for target in self.model.with_those_above(readers) {
            if !attempt.up_to_date.contains(&target) {
                self.mark_dirty(target, attempt);
            }
        }
        Ok(())
    }

    fn mark_dirty(&self, target: TargetKey, attempt: &mut Attempt) {
        let urgency = if target == attempt.goal.target {
            Urgency::OfGoal
        } else if self.last_failed_in.get(&attempt.goal.id) == Some(&target) {
            Urgency::FailedLast
        } else {
            Urgency::Other { projects_below: self.model.targets[target].below.len() }
        };
        attempt.dirty.insert((urgency, target));
    }

    /// Gives a target its new graph, and makes the upgrade that this forces.
    fn resolve_again(&mut self, target: TargetKey, attempt: &mut Attempt) -> Result<(), Stop> {
        let graph = self.draft.resolve(self.metadata, target, attempt.dirty.iter().map(|(_, upcoming)| *upcoming))?;
        attempt.before.entry(target).or_insert_with(|| self.draft.graphs[target].clone());
        attempt.up_to_date.insert(target);
        self.draft.set_graph(target, graph);
        match self.check(target, attempt)? {
            Checked::Passes => Ok(()),
            Checked::Fails(failure) => Err(failure.into()),
            Checked::NeedsUpgrade(downgrade, edit) => {
                let forced = || self.draft.describe(&self.metadata.index, std::slice::from_ref(&edit));
                debug!("a downgrade or a conflict in {} forces {}", self.model.name_of(target), forced());
                self.mark_dirty(target, attempt);
                match self.make(edit, attempt) {
                    Err(Stop::Failed(Failure::ReadOnly(_) | Failure::Unsuited(_))) => {
                        Err(Failure::Regression(target, downgrade).into())
                    }
                    made => made,
                }
            }
        }
    }

    /// Compares a target's graph with the one that it had before the attempt. A new rule for graphs belongs here.
    fn check(&mut self, target: TargetKey, attempt: &Attempt) -> Result<Checked> {
        let graph = self.draft.graphs[target].clone();
        let before = &attempt.before[&target];
        if let Some(downgrade) = graph.beyond(before).find(|it| matches!(it.cause, Cause::Problem(Code::NU1605, _))) {
            return Ok(match self.forced_upgrade(target, before, downgrade.id)? {
                Some(edit) => Checked::NeedsUpgrade(downgrade.clone(), edit),
                None => Checked::Fails(Failure::Regression(target, downgrade.clone())),
            });
        }
        if attempt.limits.allows_brackets
            && let Some(conflict) = graph.beyond(before).find_map(|it| self.conflict_with_brackets(target, it))
        {
            return Ok(conflict);
        }
        let must_meet_goal = target == attempt.goal.target && attempt.scope != Scope::Part;
        if must_meet_goal && !attempt.goal.is_met(self.draft, &self.metadata.index) {
            return Ok(Checked::Fails(Failure::Unmet));
        }
        if !attempt.limits.allows_major_pin && graph.beyond(before).any(|it| it.cause == Cause::MajorPin) {
            self.has_met_major_pin = true;
            return Ok(Checked::Fails(Failure::MajorPin));
        }
        let irreparable = graph.regressions(before).find(|it| Goal::of_repair(target, it, attempt.limits).is_none());
        Ok(irreparable
            .map_or(Checked::Passes, |regression| Checked::Fails(Failure::Regression(target, regression.clone()))))
    }

    /// Finds the least upgrade that ends a downgrade, which is NU1605 for a reference and NU1109 for a central version.
    fn forced_upgrade(&mut self, target: TargetKey, before: &Graph, id: IdKey) -> Result<Option<Edit>> {
        let index = &self.metadata.index;
        let downgrades = self.draft.graphs[target].resolved.issues.iter().filter(|issue| issue.code == Code::NU1605);
        let edges = downgrades.map(|issue| &index[issue.edge]).filter(|edge| edge.id == id);
        let Some(wanted) = edges.map(|edge| &edge.range).max_by_key(|range| range.minimum()).cloned() else {
            return Ok(None);
        };
        let Some(location) = self.deciding_reference(target, id).and_then(|it| it.location) else { return Ok(None) };
        let candidates = self.draft.versions_above(self.metadata, location, id)?;
        let mut lowest_vulnerable = None;
        let project = self.model.project_of(target);
        for version in candidates.iter().filter(|version| wanted.contains(version)) {
            if lowest_vulnerable.is_some() && self.metadata.has_new_advisory(project, before, id, version) {
                continue;
            }
            let Some(eligible) = self.metadata.eligible(self.draft.declaration_at(location), id, version)? else {
                continue;
            };
            let edit = Edit::Version(location, Some(eligible));
            if !self.metadata.has_new_advisory(project, before, id, version) {
                return Ok(Some(edit));
            }
            lowest_vulnerable.get_or_insert(edit);
        }
        // Its advisory will then be the regression that is reported.
        Ok(lowest_vulnerable)
    }

    /// Finds the upgrade that ends a conflict with a library which holds the package in brackets at a lower version.
    fn conflict_with_brackets(&self, target: TargetKey, diagnostic: &Diagnostic) -> Option<Checked> {
        let Cause::Problem(Code::NU1107 | Code::NU1608, None) = diagnostic.cause else { return None };
        let winner = self.metadata.index[diagnostic.node].version.as_ref()?;
        let references = self.draft.inherited_references(target).filter(|reference| reference.id == diagnostic.id);
        let is_behind = |location: &VersionLocation| {
            self.draft.brackets_at(*location).is_some() && self.draft.version_at(*location) < Some(winner)
        };
        let location = references.filter_map(|reference| reference.location).find(is_behind)?;
        Some(Checked::NeedsUpgrade(diagnostic.clone(), Edit::Version(location, Some(winner.clone()))))
    }

    /// The root's reference or pin, or else the reference of a project below that has the winning version.
    fn deciding_reference(&self, target: TargetKey, id: IdKey) -> Option<ReferenceVersion> {
        self.draft.root_version(target, id).or_else(|| {
            let index = &self.metadata.index;
            let version = index[self.draft.graphs[target].resolved.winner(index, id)?].version.as_ref();
            let inherited = self.draft.inherited_references(target).filter(|reference| reference.id == id);
            inherited.filter(|it| it.location.and_then(|location| self.draft.version_at(location)) == version).last()
        })
    }

    /// Makes each regression a goal of its own. Reaching one brings nothing new, so their number only falls.
    fn repair(&mut self, attempt: &Attempt) -> Result<(), Stop> {
        for (target, before) in &attempt.before {
            loop {
                let Some(regression) = self.draft.graphs[*target].regressions(before).next().cloned() else { break };
                let _span = debug_span!("repair", of = self.metadata.index.name_of(regression.node)).entered();
                let is_repaired = match Goal::of_repair(*target, &regression, attempt.limits) {
                    Some(goal) => self.reach(&goal, attempt.limits.for_repair())?,
                    None => false,
                };
                if !is_repaired {
                    return Err(Failure::Regression(*target, regression).into());
                }
            }
        }
        Ok(())
    }
}
