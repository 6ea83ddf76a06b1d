//! Says why a finding is left.

use super::{
    Planner, Stop,
    attempt::Failure,
    draft::Spot,
    goal::{Goal, Way},
    graph::{Cause, Fault},
};
use crate::{
    nuget::Version,
    projects::{
        fix::model::{Written, is_major_step},
        resolver::{Code, Fit, IdKey, NodeKey},
    },
};

/// The first failure of each kind in the search for one finding.
#[derive(Default)]
pub struct Obstacles {
    /// The finding's own, as repairs have theirs.
    goal: Option<Goal>,
    /// Of a change to the package itself.
    own: Option<String>,
    of_parent: Option<String>,
}

impl Obstacles {
    pub fn of(goal: &Goal) -> Self {
        Self { goal: Some(*goal), ..Self::default() }
    }
}

impl Planner {
    pub(super) fn note_obstacle(&mut self, goal: &Goal, way: Way, id: IdKey, version: &Version, failure: &Failure) {
        let is_known = if id == goal.id { &self.obstacles.own } else { &self.obstacles.of_parent }.is_some();
        if is_known || self.obstacles.goal != Some(*goal) {
            return;
        }
        let name = &self.metadata.index[id].name;
        let change = match way {
            Way::Raise => format!("raising {name} to {version}"),
            Way::Pin => format!("pinning {name} at {version}"),
        };
        let text = match failure {
            Failure::Harm(target, fault) => format!("{change} {}", self.describe_harm(goal, *target, fault)),
            Failure::Frozen(reason) => format!("{change} is not possible: its version {reason}"),
            Failure::Major if !self.options.allows_major => {
                format!("{change} needs another major version of a reference")
            }
            Failure::NotOffered(other) => {
                format!("{change} would move {} to a version that it lacks", self.metadata.index[*other].name)
            }
            Failure::Major | Failure::Unmet | Failure::OutOfAttempts => return,
        };
        *(if id == goal.id { &mut self.obstacles.own } else { &mut self.obstacles.of_parent }) = Some(text);
    }

    fn describe_harm(&self, goal: &Goal, target: usize, fault: &Fault) -> String {
        let package = self.name_of(fault.node);
        let harm = match &fault.cause {
            Cause::Advisory(url) => format!("brings in {package}, which has the advisory {url}"),
            Cause::Blocked(_) => format!("brings in {package}, which the policy blocks"),
            Cause::Unfit(Fit::Fallback) => format!("takes {package}, which is only for .NET Framework (NU1701)"),
            Cause::Unfit(_) => {
                format!("takes {package}, which is not for {} (NU1202)", self.model.targets[target].alias)
            }
            Cause::Major => format!("needs another major version, {package}"),
            Cause::Problem(code, Some(asker)) => {
                format!("puts {package} outside the range of {} ({code:?})", self.metadata.index[*asker].name)
            }
            Cause::Problem(Code::NU1605, _) => format!("makes {package} a downgrade (NU1605), which cannot be raised"),
            Cause::Problem(code, None) => format!("gives {code:?} for {}", self.metadata.index[fault.id].name),
        };
        let is_elsewhere = self.model.targets[target].project != self.model.targets[goal.target].project;
        match &self.project_of(target).name {
            Some(project) if is_elsewhere => format!("{harm}, in {project}"),
            _ => harm,
        }
    }

    /// After every way has failed.
    pub(super) fn reason_for_leaving(&mut self, goal: &Goal) -> Result<String, Stop> {
        if self.attempts_left == 0 {
            return Ok("the search reached its limit before it found a fix".to_owned());
        }
        let Some(clean) = self.lowest_clean(goal)? else {
            let none = "no higher version is listed, allowed and free of advisories";
            return Ok(match (&self.obstacles.of_parent, self.model.targets[goal.target].reference(goal.id)) {
                (Some(obstacle), _) => format!("{none}, and {obstacle}"),
                (None, Some(_)) => none.to_owned(),
                (None, None) => format!("{none}, and no raise takes it out of the graph"),
            });
        };
        if let Some(obstacle) = self.obstacles.own.take() {
            return Ok(obstacle);
        }
        let target = &self.model.targets[goal.target];
        let written = target.reference(goal.id).or(target.central_versions.get(&goal.id)).map(|it| &it.written);
        let present = match written {
            Some(Written::ReadOnly(reason)) => return Ok(format!("its version {reason}; {clean} is clean")),
            Some(Written::At(place)) => self.version_at(Spot::Declaration(*place)),
            None => None,
        };
        Ok(match present {
            Some(present) if !self.options.allows_major && is_major_step(present, &clean) => {
                format!("it needs another major version, {clean}")
            }
            Some(_) if target.reference(goal.id).is_some() || self.can_pin(goal.target, goal.id) => {
                format!("{clean} is clean, but no clean version suits every package that shares its place")
            }
            _ => format!("{clean} is clean, but the project's files leave no safe place for a pin"),
        })
    }

    fn lowest_clean(&mut self, goal: &Goal) -> Result<Option<Version>, Stop> {
        let index = &self.metadata.index;
        let present =
            self.draft.graphs[goal.target].version_of(index, goal.id).and_then(|node| index[node].version.clone());
        let Some(present) = present else { return Ok(None) };
        let all = self.metadata.versions(goal.id)?;
        for version in all.0.iter().filter(|it| **it >= present && (present.is_prerelease() || !it.is_prerelease())) {
            let node = self.metadata.index.node(goal.id, version);
            if !self.is_in_the_way(goal, node)?
                && let Some(clean) = self.metadata.offered(goal.id, version)?
            {
                return Ok(Some(clean));
            }
        }
        Ok(None)
    }

    pub(super) fn name_of(&self, node: NodeKey) -> String {
        let node = &self.metadata.index[node];
        node.version.as_ref().map_or_else(|| node.name.clone(), |version| format!("{} {version}", node.name))
    }
}
