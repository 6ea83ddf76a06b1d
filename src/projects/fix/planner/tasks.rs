//! The order of the work: survey the repository, and then clear and trim in rounds.

use std::sync::Arc;

use super::{
    Planner, Stop,
    goal::{Allowance, Goal},
    reasons::Obstacles,
    trim::Unit,
};
use crate::projects::{fix::model::Role, resolver::IdKey};

const ATTEMPTS_PER_FINDING: usize = 1000;
/// How many targets are resolved for their wants while one waits.
const SURVEY_AHEAD: usize = 8;

#[derive(Clone, Copy)]
pub enum Task {
    AskForRestored,
    Survey(usize),
    /// Lists the findings of every project, lowest first.
    BeginRound,
    ListFindings {
        project: usize,
    },
    /// Only by a plain raise, which is tried for all of a project's findings before any is pinned.
    Raise {
        target: usize,
        id: IdKey,
    },
    Clear {
        target: usize,
        id: IdKey,
    },
    BeginTrimming,
    Trim(Unit),
}

/// A finding, in the order in which it is taken up.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Queued {
    ancestors: usize,
    name: String,
    target: usize,
    id: IdKey,
}

impl Planner {
    pub(super) fn run(&mut self, task: Task) -> Result<(), Stop> {
        match task {
            Task::AskForRestored => self.ask_for_restored()?,
            Task::Survey(target) => self.survey(target).inspect_err(|_| {
                let later = (target + 1..self.model.targets.len()).take(SURVEY_AHEAD);
                later.for_each(|target| drop(self.evaluate(target)));
            })?,
            Task::BeginRound => self.begin_round(),
            Task::ListFindings { project } => self.list_findings(project),
            Task::Raise { target, id } => self.raise_plainly(&Goal { target, id, bound: None })?,
            Task::Clear { target, id } => self.clear(&Goal { target, id, bound: None })?,
            Task::BeginTrimming => self.begin_trimming(),
            Task::Trim(unit) => self.trim(unit)?,
        }
        Ok(())
    }

    /// Rounds go on while they change the plan, since one change can open the way for another.
    fn begin_round(&mut self) {
        if !std::mem::take(&mut self.has_changed) {
            return;
        }
        let all = 0..self.model.projects.len();
        let mut projects: Vec<_> = all.filter(|project| self.model.projects[*project].role == Role::Planned).collect();
        // A project has more libraries than any that it references.
        projects.sort_by_cached_key(|project| {
            let targets = &self.model.targets[self.model.projects[*project].targets.clone()];
            targets.iter().map(|target| target.libraries.len()).max()
        });
        self.tasks.extend(projects.into_iter().map(|project| Task::ListFindings { project }));
        self.tasks.extend([Task::BeginTrimming, Task::BeginRound]);
    }

    /// Direct references first, and then from the top down, since a new version may clear the packages below it.
    fn list_findings(&mut self, project: usize) {
        let mut findings = Vec::new();
        for target in self.model.projects[project].targets.clone() {
            let graph = self.draft.graphs[target].clone();
            let mut ids: Vec<_> = graph.findings().map(|fault| fault.id).collect();
            ids.dedup();
            ids.retain(|id| !self.doubts.contains_key(&target) && !self.has_given_up(target, *id));
            for id in ids {
                let ancestors = self.ancestors(target, &graph, id).len();
                findings.push(Queued { ancestors, name: self.metadata.index[id].name.to_lowercase(), target, id });
            }
        }
        findings.sort();
        let is_direct = |finding: &Queued| self.model.targets[finding.target].reference(finding.id).is_some();
        let (direct, transitive): (Vec<_>, Vec<_>) = findings.into_iter().partition(is_direct);
        let raise = |&Queued { target, id, .. }: &Queued| Task::Raise { target, id };
        let clear = |&Queued { target, id, .. }: &Queued| Task::Clear { target, id };
        let tasks = direct.iter().map(clear).chain(transitive.iter().map(raise)).chain(transitive.iter().map(clear));
        tasks.rev().for_each(|task| self.tasks.push_front(task));
    }

    fn has_given_up(&self, target: usize, id: IdKey) -> bool {
        self.given_up
            .get(&(target, id))
            .is_some_and(|then| then.resolved.packages == self.draft.graphs[target].resolved.packages)
    }

    fn begin_search(&mut self, goal: &Goal) {
        self.attempts_left = if self.has_work_left() { ATTEMPTS_PER_FINDING } else { 0 };
        self.obstacles = Obstacles::of(goal);
    }

    fn raise_plainly(&mut self, goal: &Goal) -> Result<(), Stop> {
        let is_pinned = self.draft.graphs[goal.target].resolved.pinned.contains(&goal.id);
        if !self.is_met(goal) && !is_pinned && self.has_work_left() {
            self.begin_search(goal);
            self.by_raising(goal, Allowance::PLAIN)?;
        }
        Ok(())
    }

    fn clear(&mut self, goal: &Goal) -> Result<(), Stop> {
        if self.is_met(goal) {
            return Ok(());
        }
        self.begin_search(goal);
        if self.attempts_left == 0 || !self.reach(goal, Allowance::any(self.options.allows_major))? {
            let reason = self.reason_for_leaving(goal)?;
            self.reasons.insert((goal.target, goal.id), reason);
            self.given_up.insert((goal.target, goal.id), self.draft.graphs[goal.target].clone());
        }
        Ok(())
    }

    /// Looks at each change that touches a graph which has changed since it was last looked at.
    fn begin_trimming(&mut self) {
        let is_new = |target: &usize| {
            self.trimmed.get(*target).is_none_or(|then| !Arc::ptr_eq(then, &self.draft.graphs[*target]))
        };
        let mut units = self.units();
        units.retain(|unit| {
            let readers = self.readers_of_all(&self.without(*unit));
            readers.is_empty() || readers.iter().any(|reader| is_new(reader) || self.above[*reader].iter().any(is_new))
        });
        self.trimmed.clone_from(&self.draft.graphs);

        units.into_iter().rev().for_each(|unit| self.tasks.push_front(Task::Trim(unit)));
    }
}
