//! Finds the smallest change that clears a repository. It does no I/O: it says what it wants, and is given that.
//!
//! The work is a list of small tasks. One that meets something unknown is taken back, and begins again once that has
//! been supplied. Every edit is an *attempt*, which is kept only if each graph that it touches has nothing new in it.

mod attempt;
mod draft;
mod goal;
mod graph;
mod pinning;
mod preview;
mod reasons;
mod report;
mod search;
mod survey;
mod tasks;
mod trim;

use std::{
    collections::{BTreeSet, VecDeque},
    sync::Arc,
};

use foldhash::{HashMap, HashSet};

use super::{
    metadata::{Fetch, Fetched, Metadata, Wait},
    model::{Model, Project},
    plan::Plan,
};
use crate::{
    error::{Error, Result},
    nuget::documents::advisories::Advisories,
    projects::resolver::{IdKey, NodeKey, too_large},
};
use draft::{Draft, Mark, Readers, Spot};
use graph::{Fault, Graph};
use reasons::Obstacles;
use survey::Doubt;
use tasks::Task;
use trim::Unit;

/// Work is counted in edges looked at. This much takes a few milliseconds, and then the core is given up.
const WORK_PER_STEP: usize = 200_000;
/// Past this the search stops, and what it has not cleared is left.
const WORK_PER_TARGET: usize = 50_000_000;
/// Checking and trimming cannot stop half way, so past this many times the search's limit there is no plan at all.
const HARD_LIMIT: usize = 4;
const MAX_WEIGHT: usize = 512 << 20;

#[derive(Clone, Copy)]
pub struct Options {
    pub allows_major: bool,
}

pub enum Step {
    Waiting(Vec<Fetch>),
    /// It has more to do, and needs nothing.
    Paused,
    Done(Plan),
}

#[derive(Clone, Copy)]
pub struct Progress {
    pub done: usize,
    /// It grows as work is found.
    pub total: usize,
}

/// Why a task cannot go on.
enum Stop {
    Wait,
    TooLarge,
}

pub struct Planner {
    model: Model,
    options: Options,
    metadata: Metadata,
    /// By place.
    readers: Vec<Readers>,
    /// By target: those that reference it, directly or not.
    above: Vec<Vec<usize>>,

    tasks: VecDeque<Task>,
    /// The last task, if it rests on verdicts that it assumed, and the draft before it.
    unconfirmed: Option<(Task, Mark)>,
    tasks_done: usize,
    work: usize,

    /// By target: its graph before the plan.
    baseline: Vec<Arc<Graph>>,
    doubts: HashMap<usize, Doubt>,
    /// By target: findings that the resolver's graph does not have.
    beyond_reach: Vec<Vec<Fault>>,
    ids_with_findings: HashSet<IdKey>,

    draft: Draft,
    /// Whether the draft has changed since the round began.
    has_changed: bool,
    /// By target and id: why a finding was left.
    reasons: HashMap<(usize, IdKey), String>,
    /// By target and id: the graph in which the search last failed.
    given_up: HashMap<(usize, IdKey), Arc<Graph>>,
    /// For each id, the target that last refused a change for its sake.
    objectors: HashMap<IdKey, usize>,
    /// Whether the files stand in the way of a new central version.
    taken_spots: HashMap<Spot, bool>,
    /// By target and id: the version that it had when a pin was last considered for it, and it had none.
    unpinned: HashMap<(usize, IdKey), NodeKey>,

    /// Of the search for the present finding.
    attempts_left: usize,
    has_met_harm: bool,
    obstacles: Obstacles,

    /// By target: its graph when trimming last began.
    trimmed: Vec<Arc<Graph>>,
    clears: HashMap<Unit, BTreeSet<NodeKey>>,
    /// For each unit, the target that last showed that it is needed as it is.
    witnesses: HashMap<Unit, usize>,
}

impl From<Wait> for Stop {
    fn from(_: Wait) -> Self {
        Self::Wait
    }
}

impl Planner {
    pub fn new(mut model: Model, advisories: Vec<Arc<Advisories>>, options: Options) -> Self {
        let mut above = vec![Vec::new(); model.targets.len()];
        for (number, target) in model.targets.iter().enumerate() {
            target.libraries.iter().for_each(|library| above[library.target].push(number));
        }
        let surveys = (0..model.targets.len()).map(Task::Survey);
        Self {
            options,
            metadata: Metadata::new(std::mem::take(&mut model.index), advisories),
            readers: Readers::all(&model),
            above,
            tasks: [Task::AskForRestored].into_iter().chain(surveys).chain([Task::BeginRound]).collect(),
            unconfirmed: None,
            tasks_done: 0,
            work: 0,
            baseline: Vec::new(),
            doubts: HashMap::default(),
            beyond_reach: Vec::new(),
            ids_with_findings: HashSet::default(),
            draft: Draft::new(model.projects.len()),
            has_changed: true,
            reasons: HashMap::default(),
            given_up: HashMap::default(),
            objectors: HashMap::default(),
            taken_spots: HashMap::default(),
            unpinned: HashMap::default(),
            attempts_left: 0,
            has_met_harm: false,
            obstacles: Obstacles::default(),
            trimmed: Vec::new(),
            clears: HashMap::default(),
            witnesses: HashMap::default(),
            model,
        }
    }

    pub fn progress(&self) -> Progress {
        Progress { done: self.tasks_done, total: self.tasks_done + self.tasks.len() }
    }

    /// Takes what it last asked for, and goes on for a short while.
    pub fn step(&mut self, supplies: Vec<Fetched>) -> Result<Step> {
        if let Some((task, mark)) = self.unconfirmed.take() {
            let is_refuted = supplies.iter().any(|supply| matches!(supply, Fetched::Verdict(_, Some(_))));
            if is_refuted { self.take_back(task, mark) } else { self.confirm(mark) }
        }
        supplies.into_iter().for_each(|supply| self.metadata.supply(supply));
        if self.metadata.weight > MAX_WEIGHT || self.work / HARD_LIMIT > self.work_limit() {
            return Err(Error::TooLarge("this is too much to plan at once; ask about fewer references".to_owned()));
        }
        let pause_at = self.work + WORK_PER_STEP;
        while let Some(task) = self.tasks.pop_front() {
            let mark = self.draft.mark();
            // Nearly every version is allowed, and beginning again costs as much as the task itself.
            self.metadata.assumes_allowed = matches!(task, Task::Raise { .. } | Task::Clear { .. } | Task::Trim(_));
            let outcome = self.run(task);
            let wants = self.metadata.take_wants();
            match outcome {
                Err(Stop::TooLarge) => return Err(too_large()),
                Err(Stop::Wait) if wants.is_empty() => return Err(Error::internal("the planner waits for nothing")),
                Err(Stop::Wait) => self.take_back(task, mark),
                Ok(()) if wants.is_empty() || !self.metadata.assumes_allowed => self.confirm(mark),
                Ok(()) => self.unconfirmed = Some((task, mark)),
            }
            if !wants.is_empty() {
                return Ok(Step::Waiting(wants));
            }
            if self.work >= pause_at {
                return Ok(Step::Paused);
            }
        }
        Ok(Step::Done(self.report()))
    }

    fn confirm(&mut self, mark: Mark) {
        self.has_changed |= self.draft.edits_since(mark).next().is_some();
        self.draft.commit();
        self.tasks_done += 1;
    }

    fn take_back(&mut self, task: Task, mark: Mark) {
        self.draft.go_back_to(mark);
        self.tasks.push_front(task);
    }

    fn project_of(&self, target: usize) -> &Project {
        &self.model.projects[self.model.targets[target].project]
    }

    fn work_limit(&self) -> usize {
        self.model.targets.len() * WORK_PER_TARGET
    }

    fn has_work_left(&self) -> bool {
        self.work < self.work_limit()
    }
}
