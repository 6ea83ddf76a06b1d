//! Takes the rest of a family to the version that one of its members was raised to.

use std::{cmp::Reverse, slice};

use tracing::{debug, debug_span};

use super::{
    Planner,
    attempt::Scope,
    draft::{Edit, VersionLocation},
    family::Move,
    goal::{Goal, Limits},
    model::{DeclarationKey, is_major_step},
};
use crate::{error::Result, nuget::Version, sorting::Order};

/// A member that is to follow its family.
#[derive(Clone)]
struct Follower {
    goal: Goal,
    key: DeclarationKey,
    version: Version,
}

impl Planner<'_> {
    /// Takes the rest of each family to the version that one of its members was raised to.
    pub(super) fn move_families(&mut self) -> Result<()> {
        let moves = self.families.moves(&self.draft, &mut self.metadata)?;
        self.steps.progress.total += moves.len();
        for family in moves {
            let _span = debug_span!("family", of = self.metadata.index[family.leader].name, to = %family.to).entered();
            // A move to a higher version may have taken the whole family along.
            if family.arrived(&self.draft).next().is_some() {
                self.move_family(&family)?;
            }
            self.end_step()?;
        }
        Ok(())
    }

    fn move_family(&mut self, family: &Move) -> Result<()> {
        let limits = Limits {
            allows_major: is_major_step(&family.from, &family.to),
            allows_brackets: family.arrived(&self.draft).any(|key| self.model.declarations[key].brackets.is_some()),
            ..Limits::widest(self.draft.options)
        };
        let mut followers = self.followers(family)?;
        if self.follow_together(&followers, limits)? {
            return Ok(());
        }
        // Apps go before their libraries, whose raises then have nothing to force.
        followers.order_by_key(|it| (Reverse(self.model.targets[it.goal.target].below.len()), it.goal.target));
        for of_one_target in followers.chunk_by(|a, b| a.goal.target == b.goal.target) {
            if of_one_target.len() == followers.len() || !self.follow_together(of_one_target, limits)? {
                self.follow_as_far_as_possible(of_one_target, limits)?;
            }
        }
        Ok(())
    }

    /// Raises some members that cannot all follow. Those that pass a trial go together, and the rest one by one.
    fn follow_as_far_as_possible(&mut self, followers: &[Follower], limits: Limits) -> Result<()> {
        let mut promising = Vec::new();
        for follower in followers {
            let mark = self.draft.mark();
            if self.try_to_follow(slice::from_ref(follower), limits, Scope::Trial)?.is_none() {
                promising.push(follower.clone());
            }
            self.draft.go_back_to(mark);
        }
        self.follow_together(&promising, limits)?;
        for follower in followers {
            if let Some(failure) = self.try_to_follow(slice::from_ref(follower), limits, Scope::Part)? {
                self.families.tried.insert((follower.key, follower.version.clone()), Some(failure));
            }
        }
        Ok(())
    }

    fn follow_together(&mut self, followers: &[Follower], limits: Limits) -> Result<bool> {
        Ok(self.try_to_follow(followers, limits, Scope::Part)?.is_none())
    }

    /// Lists the members that are behind, can have the family's version, and have not been tried at it.
    fn followers(&mut self, family: &Move) -> Result<Vec<Follower>> {
        let mut followers = Vec::new();
        for member in family.members.iter().filter(|member| *family.version_of(&self.draft, member) < family.to) {
            let Some(key) = member.written.declaration() else { continue };
            let tried = (key, family.to.clone());
            if self.families.tried.contains_key(&tried) {
                continue;
            }
            let eligible = self.metadata.eligible(None, member.id, &family.to)?;
            let reason = eligible.is_none().then(|| "that version of it is unlisted or blocked".to_owned());
            self.families.tried.insert(tried, reason);
            if !self.draft.versions.contains_key(&VersionLocation::Declared(key)) {
                self.families.only_followed.insert(key);
            }
            let goal = Goal::clear_finding(member.target, member.id);
            followers.extend(eligible.map(|version| Follower { goal, key, version }));
        }
        Ok(followers)
    }

    /// Raises those of some members that are still behind, and returns the reason if that fails.
    fn try_to_follow(&mut self, followers: &[Follower], limits: Limits, scope: Scope) -> Result<Option<String>> {
        let is_behind = |it: &&Follower| self.draft.version_at(VersionLocation::Declared(it.key)) < Some(&it.version);
        let behind: Vec<_> = followers.iter().filter(is_behind).collect();
        let Some(Follower { goal, .. }) = behind.first() else { return Ok(None) };
        debug!("the family moves together, so {} of its versions follow", behind.len());
        let edit = |it: &&Follower| Edit::Version(VersionLocation::Declared(it.key), Some(it.version.clone()));
        let mut search = self.search(goal);
        let failure = search.attempt(behind.iter().map(edit).collect(), goal, limits, scope)?;
        Ok(failure.map(|failure| format!("raising it {}", search.describe(goal, &failure))))
    }
}
