//! Takes the rest of a family to the version that one of its members was raised to.

use tracing::{debug, debug_span};

use super::{
    Planner,
    attempt::Scope,
    draft::{Edit, VersionLocation},
    family::Move,
    goal::{Goal, Limits},
    model::{DeclarationKey, is_major_step},
};
use crate::{error::Result, nuget::Version};

/// A member that is to follow its family.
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
        let followers = self.followers(family)?;
        if followers.len() > 1 && self.try_to_follow(&followers, limits)?.is_none() {
            return Ok(());
        }
        for follower in &followers {
            // An earlier follower may have forced this one.
            if self.draft.version_at(VersionLocation::Declared(follower.key)) < Some(&family.to) {
                let failure = self.try_to_follow(std::slice::from_ref(follower), limits)?;
                self.families.tried.insert((follower.key, family.to.clone()), failure);
            }
        }
        Ok(())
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
            let goal = Goal::clear_finding(member.target, member.id);
            followers.extend(eligible.map(|version| Follower { goal, key, version }));
        }
        Ok(followers)
    }

    /// Raises some members together, and returns the reason if that fails.
    fn try_to_follow(&mut self, followers: &[Follower], limits: Limits) -> Result<Option<String>> {
        let Some(Follower { goal, .. }) = followers.first() else { return Ok(None) };
        debug!("the family moves together, so {} of its versions follow", followers.len());
        let edit = |it: &Follower| Edit::Version(VersionLocation::Declared(it.key), Some(it.version.clone()));
        let mut search = self.search(goal);
        let failure = search.attempt(followers.iter().map(edit).collect(), goal, limits, Scope::Part)?;
        Ok(failure.map(|failure| format!("raising it {}", search.describe(goal, &failure))))
    }
}
