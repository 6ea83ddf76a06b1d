//! The search for one finding: its strategies, best first, and the upgrade of parents.

use foldhash::HashMap;
use tracing::debug;

use super::{
    attempt::Scope,
    draft::{Draft, Edit, Mark},
    estimate::{Effect, Estimator, Parent},
    goal::{Aim, Goal, Limits},
    metadata::Metadata,
    model::{Model, TargetKey, is_major_step},
    reasons::Obstacles,
    resolver::IdKey,
    versions::Strides,
};
use crate::{error::Result, nuget::Version, sorting::Order};

/// The search for one finding, with the repairs that it needs.
pub struct Search<'s, 'm> {
    pub model: &'m Model,
    pub draft: &'s mut Draft<'m>,
    pub metadata: &'s mut Metadata,
    /// For each package, the other target in which a change for its sake last failed.
    pub last_failed_in: &'s mut HashMap<IdKey, TargetKey>,
    pub attempts_left: usize,
    /// How many attempts have failed with a regression.
    pub regressions: usize,
    /// Whether a version was left as it is only because it has brackets.
    pub has_met_brackets: bool,
    /// Whether an attempt failed because it pins a package to a higher major version.
    pub has_met_major_pin: bool,
    pub obstacles: Obstacles,
}

/// A kind of change that can reach a goal.
#[derive(Debug, Clone, Copy)]
pub enum Strategy {
    Upgrade,
    Pin,
    /// A public reference in the library that the goal's target has to match.
    PinInLibrary,
}

/// What came of trying every strategy within some limits.
#[derive(PartialEq)]
enum Tried {
    Reached,
    /// Some candidate failed with a regression, which a repair might undo.
    Regressed,
    NoCandidate,
}

/// What an upgrade costs, the weightiest part first. Less is better.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Cost {
    majors: usize,
    pins: usize,
    findings_left: usize,
    edits: usize,
    versions_passed: usize,
}

/// A parent, with the versions to try for it and the least effect that one must have.
pub struct Upgrade<'p> {
    pub estimator: &'p Estimator<'p>,
    pub parent: &'p Parent,
    pub versions: Vec<Version>,
    pub wanted: Effect,
}

impl Search<'_, '_> {
    pub fn is_exhausted(&self) -> bool {
        self.attempts_left == 0
    }

    /// Searches for a way to clear a finding. Versions in brackets are raised only if nothing else will do.
    pub fn clear(&mut self, goal: &Goal) -> Result<bool> {
        let limits = Limits::widest(self.draft.options);
        if self.clear_within(goal, limits)? {
            return Ok(true);
        }
        if !self.has_met_brackets {
            return Ok(false);
        }
        debug!("nothing else clears it, so versions in brackets may now be raised");
        self.obstacles = Obstacles::of(goal);
        self.clear_within(goal, Limits { allows_brackets: true, ..limits })
    }

    /// Tries the kinds of change in the order of their risk. `major_pin` gives the reasons for that order.
    fn clear_within(&mut self, goal: &Goal, widest: Limits) -> Result<bool> {
        let minor = Limits { allows_major: false, ..widest };
        if self.try_with_repairs(goal, minor)? {
            return Ok(true);
        }
        if !widest.allows_major {
            return Ok(false);
        }
        if self.has_met_major_pin
            && (self.try_with_repairs(goal, Limits { allows_migration: false, ..widest })?
                || self.try_with_repairs(goal, Limits { allows_major_pin: true, ..minor })?)
        {
            return Ok(true);
        }
        Ok(self.try_with_repairs(goal, widest)?
            || self.has_met_major_pin && self.try_with_repairs(goal, Limits { allows_major_pin: true, ..widest })?)
    }

    /// Tries every strategy, first without major upgrades. Returns whether one reached the goal.
    pub fn reach(&mut self, goal: &Goal, limits: Limits) -> Result<bool> {
        Ok(self.try_with_repairs(goal, Limits { allows_major: false, ..limits })?
            || limits.allows_major && limits.allows_migration && self.try_with_repairs(goal, limits)?)
    }

    /// Tries every strategy, and then again with repairs if those might help.
    fn try_with_repairs(&mut self, goal: &Goal, limits: Limits) -> Result<bool> {
        let mut tried = self.try_strategies(goal, Limits { repairs: 0, ..limits })?;
        if tried == Tried::Regressed && limits.repairs > 0 {
            tried = self.try_strategies(goal, limits)?;
        }
        Ok(tried == Tried::Reached)
    }

    fn try_strategies(&mut self, goal: &Goal, limits: Limits) -> Result<Tried> {
        let strategies: &[Strategy] = match goal.aim {
            Aim::AdmitVersion(_) => &[Strategy::Upgrade],
            Aim::MatchLibrary { .. } => &[Strategy::Upgrade, Strategy::PinInLibrary, Strategy::Pin],
            // A central version that already pins the package has to move whatever its parents do.
            Aim::ClearFinding if goal.is_pinned_centrally(self.draft) => &[Strategy::Pin, Strategy::Upgrade],
            Aim::ClearFinding => &[Strategy::Upgrade, Strategy::Pin],
        };
        let regressions_before = self.regressions;
        for strategy in strategies {
            debug!("trying {strategy:?}, which may {}", limits.describe());
            let is_reached = match strategy {
                Strategy::Upgrade => self.by_upgrading(goal, limits)?,
                Strategy::Pin => self.by_pinning(goal, goal.target, limits)?,
                Strategy::PinInLibrary => self.by_pinning(goal, goal.library().unwrap_or(goal.target), limits)?,
            };
            if is_reached {
                return Ok(Tried::Reached);
            }
        }
        Ok(if self.regressions > regressions_before { Tried::Regressed } else { Tried::NoCandidate })
    }

    /// Upgrades one parent, or else several together. Returns whether that reached the goal.
    pub fn by_upgrading(&mut self, goal: &Goal, limits: Limits) -> Result<bool> {
        let estimator = Estimator::new(goal, self.draft, &self.metadata.index);
        let parents = estimator.parents(self)?;
        let affected: Vec<_> = parents.iter().filter(|parent| parent.is_affected).collect();
        let mut upgrades = Vec::new();
        for parent in &parents {
            // Where another parent also asks for a bad version, only a good version that wins can help.
            let is_only_cause = parent.is_affected && affected.len() == 1;
            let wanted = match goal.aim {
                // The library has the version already, so to ask for it is enough.
                Aim::MatchLibrary { .. } => Effect::CleanButLoses,
                _ if is_only_cause => Effect::RemovesPackage,
                _ => Effect::CleanAndWins,
            };
            upgrades.push(Upgrade {
                estimator: &estimator,
                parent,
                versions: self.versions_for(parent, limits)?,
                wanted,
            });
        }
        if upgrades.len() > 1 {
            upgrades = self.cheapest_first(upgrades, limits)?;
        }
        for upgrade in &upgrades {
            if self.upgrade(upgrade, limits, Scope::Whole)?.is_some() {
                return Ok(true);
            }
        }
        if affected.len() < 2 || goal.library().is_some() {
            return Ok(false);
        }
        self.upgrade_together(&estimator, &affected, limits)
    }

    fn versions_for(&mut self, parent: &Parent, limits: Limits) -> Result<Vec<Version>> {
        let mut versions = Vec::new();
        if !limits.allows_brackets && self.draft.brackets_at(parent.location).is_some() {
            self.has_met_brackets = true;
        } else if let Some(present) = self.draft.version_at(parent.location) {
            versions = self.draft.versions_above(self.metadata, parent.location, parent.ids[0])?;
            versions.retain(|version| limits.allows_major || !is_major_step(present, version));
        }
        if versions.is_empty() {
            debug!("{} has no higher version within these limits", self.metadata.index[parent.ids[0]].name);
        }
        Ok(versions)
    }

    /// Tries each upgrade in the goal's target alone, and sorts those that pass by their cost.
    fn cheapest_first<'p>(&mut self, upgrades: Vec<Upgrade<'p>>, limits: Limits) -> Result<Vec<Upgrade<'p>>> {
        let mut priced = Vec::new();
        for mut upgrade in upgrades {
            let mark = self.draft.mark();
            let Some(versions_passed) = self.upgrade(&upgrade, limits, Scope::Trial)? else { continue };
            let cost = self.cost_since(mark, upgrade.estimator.goal, versions_passed);
            debug!("that trial is undone; the cheapest parent goes first, and this one has {cost:?}");
            self.draft.go_back_to(mark);
            upgrade.versions.drain(..versions_passed);
            priced.push((cost, upgrade));
        }
        priced.order_by(|(a, _), (b, _)| a.cmp(b));
        Ok(priced.into_iter().map(|(_, upgrade)| upgrade).collect())
    }

    fn upgrade_together(&mut self, estimator: &Estimator, parents: &[&Parent], limits: Limits) -> Result<bool> {
        debug!("no single upgrade will do, so {} parents are upgraded together", parents.len());
        let mark = self.draft.mark();
        for parent in parents {
            let versions = self.versions_for(parent, limits)?;
            let upgrade = Upgrade { estimator, parent, versions, wanted: Effect::RemovesPackage };
            self.upgrade(&upgrade, limits, Scope::Part)?;
            if estimator.goal.is_met(self.draft, &self.metadata.index) {
                return Ok(true);
            }
        }
        debug!("together they do not reach the goal, so their upgrades are undone");
        self.draft.go_back_to(mark);
        Ok(false)
    }

    /// Upgrades a parent to the first of its versions that passes, and returns that version's position.
    fn upgrade(&mut self, upgrade: &Upgrade, limits: Limits, scope: Scope) -> Result<Option<usize>> {
        let Upgrade { estimator, parent, versions, .. } = upgrade;
        let id = parent.ids[0];
        let mut strides = Strides::default();
        let mut start = 0;
        while let Some(offset) = estimator.first_with(self, upgrade, start)? {
            let position = start + offset;
            let eligible =
                self.metadata.eligible(self.draft.declaration_at(parent.location), id, &versions[position])?;
            let Some(version) = eligible else {
                start = position + 1;
                continue;
            };
            let edits = vec![Edit::Version(parent.location, Some(version.clone()))];
            let Some(failure) = self.attempt(edits, estimator.goal, limits, scope)? else { return Ok(Some(position)) };
            start = strides.after(position, versions.len(), &failure);
            self.note_obstacle(estimator.goal, Strategy::Upgrade, id, &version, &failure);
        }
        Ok(None)
    }

    fn cost_since(&self, mark: Mark, goal: &Goal, versions_passed: usize) -> Cost {
        let findings_left = self.draft.graphs[goal.target].findings().count();
        let mut cost = Cost { majors: 0, pins: 0, findings_left, edits: 0, versions_passed };
        for undo in self.draft.undoing_edits_since(mark) {
            cost.edits += 1;
            let Edit::Version(location, earlier) = undo else { continue };
            if self.draft.declaration_at(*location).is_some_and(|it| it.is_referenced()) {
                let step = earlier.as_ref().or(self.draft.written_at(*location)).zip(self.draft.version_at(*location));
                cost.majors += usize::from(step.is_some_and(|(from, to)| is_major_step(from, to)));
            } else {
                cost.pins += usize::from(earlier.is_none());
            }
        }
        cost
    }
}
