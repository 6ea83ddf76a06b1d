//! Says why an attempt failed, and why a finding is left.

use super::{
    attempt::Failure,
    draft::{Draft, VersionLocation},
    goal::Goal,
    graph::{Cause, Diagnostic},
    model::{TargetKey, Written, is_major_step},
    resolver::{Code, Fit, IdKey, Index},
    search::{Search, Strategy},
    shortfall::Shortfall,
};
use crate::{error::Result, nuget::Version};

/// Why an in-house package is not raised, as the end of a sentence about "its version".
pub const NOT_UPSTREAM: &str = "is one that upstream does not have, so it stays as restore left it";

/// The first failure of each kind in the search for one finding.
pub struct Obstacles {
    /// The finding's own goal. The failures of repairs are not noted.
    goal: Goal,
    /// Why a change to the package itself failed.
    own: Option<String>,
    /// Why a change to a parent failed.
    of_parent: Option<String>,
}

impl Obstacles {
    pub fn of(goal: &Goal) -> Self {
        Self { goal: *goal, own: None, of_parent: None }
    }
}

impl Search<'_, '_> {
    /// Remembers a failure, if it is the first of its kind and would tell the user something.
    pub fn note_obstacle(&mut self, goal: &Goal, strategy: Strategy, id: IdKey, version: &Version, failure: &Failure) {
        let is_telling = match failure {
            Failure::Regression(..) | Failure::Shortfall(_) | Failure::ReadOnly(_) | Failure::Unsuited(_) => true,
            Failure::Major => !self.draft.options.allows_major,
            Failure::Unmet | Failure::Migration | Failure::MajorPin | Failure::OutOfAttempts => false,
        };
        if !is_telling || self.obstacles.goal != *goal {
            return;
        }
        let name = &self.metadata.index[id].name;
        let text = match strategy {
            Strategy::Upgrade => format!("raising {name} to {version} {}", self.describe(goal, failure)),
            Strategy::Pin | Strategy::PinInLibrary => {
                format!("pinning {name} at {version} {}", self.describe(goal, failure))
            }
        };
        let obstacle = if id == goal.id { &mut self.obstacles.own } else { &mut self.obstacles.of_parent };
        obstacle.get_or_insert(text);
    }

    /// Describes a failure, as the end of a sentence about the change.
    pub fn describe(&self, goal: &Goal, failure: &Failure) -> String {
        match failure {
            Failure::Regression(target, regression) => {
                let text = self.draft.describe_regression(&self.metadata.index, *target, regression);
                let is_elsewhere = self.model.targets[*target].project != self.model.targets[goal.target].project;
                match &self.model.project_of(*target).name {
                    Some(project) if is_elsewhere => format!("{text}, in {project}"),
                    _ => text,
                }
            }
            Failure::Shortfall(shortfall) => self.draft.describe_shortfall(&self.metadata.index, *shortfall),
            Failure::ReadOnly(reason) => format!("is not possible: its version {reason}"),
            Failure::Major => "needs another major version of a reference".to_owned(),
            Failure::Migration => "takes several packages to another major version".to_owned(),
            Failure::MajorPin => "needs a pin to a higher major version".to_owned(),
            Failure::Unsuited(id) => format!("would move {} to a version that it lacks", self.metadata.index[*id].name),
            Failure::Unmet => "does not reach the goal".to_owned(),
            Failure::OutOfAttempts => "is past the search's limit".to_owned(),
        }
    }

    /// Says why a finding is left, once every strategy has failed.
    pub fn reason_for_leaving(mut self, goal: &Goal) -> Result<String> {
        if self.is_exhausted() {
            return Ok("the search reached its limit before it found a fix".to_owned());
        }
        let index = &self.metadata.index;
        if self.draft.graphs[goal.target].node_of(index, goal.id).is_some_and(|node| index[node].is_only_restored()) {
            return Ok(format!("its version {NOT_UPSTREAM}"));
        }
        let target = &self.model.targets[goal.target];
        let reference = target.reference(goal.id);
        let Some(clean) = self.lowest_clean(goal)? else {
            let none = "no higher version is listed, allowed and free of advisories";
            return Ok(match (&self.obstacles.of_parent, reference) {
                (Some(obstacle), _) => format!("{none}, and {obstacle}"),
                (None, Some(_)) => none.to_owned(),
                (None, None) => format!("{none}, and no raise takes it out of the graph"),
            });
        };
        if let Some(obstacle) = self.obstacles.own {
            return Ok(obstacle);
        }
        let present = match reference.or(target.central_versions.get(&goal.id)).map(|it| &it.written) {
            Some(Written::ReadOnly(reason)) => return Ok(format!("its version {reason}; {clean} is clean")),
            Some(Written::At(key)) => self.draft.version_at(VersionLocation::Declared(*key)),
            None => None,
        };
        Ok(match present {
            Some(present) if !self.draft.options.allows_major && is_major_step(present, &clean) => {
                format!("it needs another major version, {clean}")
            }
            Some(_) if reference.is_some() || self.model.can_pin(goal.target, goal.id) => {
                format!("{clean} is clean, but no clean version suits every package that shares its place")
            }
            _ => format!("{clean} is clean, but the project's files leave no safe place for a pin"),
        })
    }

    fn lowest_clean(&mut self, goal: &Goal) -> Result<Option<Version>> {
        let present = self.draft.graphs[goal.target].version_of(&self.metadata.index, goal.id).cloned();
        let Some(present) = present else { return Ok(None) };
        for version in self.metadata.candidates(goal.id, &present.., present.is_prerelease())? {
            if let Some(clean) = self.if_good(goal, None, &version)? {
                return Ok(Some(clean));
            }
        }
        Ok(None)
    }
}

impl Draft<'_> {
    /// Describes a regression, as the end of a sentence about the change.
    pub fn describe_regression(&self, index: &Index, target: TargetKey, regression: &Diagnostic) -> String {
        let package = index.name_of(regression.node);
        match &regression.cause {
            Cause::Advisory(url) => format!("brings in {package}, which has the advisory {url}"),
            Cause::Blocked(_) => format!("brings in {package}, which the policy blocks"),
            Cause::Unfit(Fit::Fallback) => format!("takes {package}, which is only for .NET Framework (NU1701)"),
            Cause::Unfit(_) => {
                format!("takes {package}, which is not for {} (NU1202)", self.model.targets[target].alias)
            }
            Cause::Major => format!("needs another major version, {package}"),
            Cause::MajorPin => format!("makes {package} a pin to a higher major version"),
            Cause::Tied(dependent) => {
                format!("may break {}, which is tied to a lower major version", index.name_of(*dependent))
            }
            Cause::Problem(code, Some(asker)) => {
                format!("puts {package} outside the range of {} ({code:?})", index[*asker].name)
            }
            Cause::Problem(Code::NU1605, _) => format!("makes {package} a downgrade (NU1605), which cannot be raised"),
            Cause::Problem(code, None) => format!("gives {code:?} for {}", index[regression.id].name),
        }
    }

    /// Describes a shortfall, as the end of a sentence about the change.
    pub fn describe_shortfall(&self, index: &Index, shortfall: Shortfall) -> String {
        let [app, library] = [shortfall.app, shortfall.library].map(|target| self.model.project_name(target));
        let package = index.name_of(shortfall.node);
        format!("compiles {library} against {package}, while {app} would ship a lower version")
    }
}
