//! Finds the smallest change that clears a repository's findings.
//!
//! A *target* is one framework of one project. A *finding* is a vulnerable or blocked version in a target's graph. A
//! *regression* is a finding or a restore problem that an edit brings in. A *shortfall* is a package of which a project
//! has a lower version than a library that it references. Nothing enters a plan that was not resolved.
//!
//! 1. Resolve every target as it is (`baseline`). Where the result differs from restore's, the target is *unverified*:
//!    nothing is claimed for it, and nothing that it reads is changed. A floating reference, and a package that
//!    upstream does not have, stay as the assets file has them.
//! 2. Take the projects from the bottom up. In each, take the direct findings first, and then the transitive ones from
//!    the top down (this file).
//! 3. For a finding, list the editable references that lead to it, which are its *parents*, and estimate cheaply which
//!    of their versions would help (`estimate`).
//! 4. Try the cheapest upgrade of one parent, then several parents together, and then a pin. If major upgrades are
//!    allowed, try them all again with those, and with pins to a higher major version (`major_pin`). Last of all,
//!    try them with versions in brackets too (`search`, `pin`).
//! 5. To try an edit, make it in the `draft`, and resolve again every target that it touches (`attempt`).
//! 6. If that causes a downgrade, add the least upgrade that ends it. If it brings in a finding or breaks an upper
//!    bound, *repair* that with a search of its own, at most two deep. If it causes a shortfall, *cure* that too:
//!    upgrade the library's public reference, or else pin the topmost such package (`shortfall`).
//! 7. If a regression or a shortfall remains, undo the edit, and remember the first cause as the reason (`reasons`).
//! 8. When all projects are done, take each change out in turn. Keep it only if something comes back, and then lower
//!    it as far as will do. The raises of one family are taken out and lowered together (`minimize`).
//! 9. Replace each chosen version that has critical bugs by a later one (`deprecated`). Then take the rest of each
//!    raised reference's *family* to the same version. A member that cannot follow gets a warning (`family`, `follow`).
//! 10. Repeat from 2 until a round changes nothing, learn what each change `clears`, and write the plan (`report`).
//!
//! The state is split by how long it lasts. `Model` never changes, and `Baseline` is fixed after step 1. `Draft` holds
//! the edits and their graphs. A `Search` lasts for one finding, and a `Minimizer` for one change.
//!
//! The planner does no I/O itself. When it lacks a fact, `Metadata` blocks until that has been fetched. Every step is
//! logged at debug level.

mod attempt;
mod baseline;
mod change;
mod clears;
mod deprecated;
mod draft;
mod estimate;
mod family;
mod follow;
mod goal;
mod graph;
mod kinship;
mod major_pin;
mod minimize;
mod pin;
mod reasons;
mod report;
mod search;
mod shortfall;
#[cfg(test)]
#[path = "../../../../tests/unit/planner.rs"]
mod tests;
mod versions;
mod why;

use std::rc::Rc;

use foldhash::{HashMap, HashSet};
use tracing::{debug, debug_span};

use super::{metadata, model, plan};
use crate::{error::Result, nuget::Version, projects::resolver, sorting::Order};
use baseline::Baseline;
use draft::{Draft, VersionLocation};
use family::Families;
use goal::{Goal, Limits};
use graph::Graph;
use metadata::Metadata;
use minimize::{Minimized, Minimizer};
use model::{Model, ProjectKey, Role, TargetKey};
use plan::Plan;
use reasons::Obstacles;
use resolver::IdKey;
use search::Search;

const ATTEMPTS_PER_FINDING: usize = 1000;

/// What the caller allows a plan to do.
#[derive(Debug, Clone, Copy)]
pub struct Options {
    pub allows_major: bool,
}

/// How many steps are done. The total grows as work is found.
#[derive(Clone, Copy, Default)]
pub struct Progress {
    pub done: usize,
    pub total: usize,
}

/// A function that is told the progress after each step.
pub type Observer<'a> = &'a dyn Fn(Progress);

/// Counts the steps for an observer.
struct Steps<'a> {
    progress: Progress,
    observer: Observer<'a>,
}

/// A finding for which the search failed.
struct GivenUp {
    reason: String,
    /// The target's graph at the time. The search is repeated only if that changes.
    graph: Rc<Graph>,
}

type LeftFindings = HashMap<(TargetKey, IdKey), GivenUp>;

/// The state that lasts from one round to the next.
struct Planner<'a> {
    model: &'a Model,
    draft: Draft<'a>,
    metadata: Metadata,
    steps: Steps<'a>,
    given_up: LeftFindings,
    /// For each package, the other target in which a change for its sake last failed.
    last_failed_in: HashMap<IdKey, TargetKey>,
    minimized: Minimized,
    families: Families,
    /// The chosen versions with critical bugs for which a later one has been looked for.
    seen_with_critical_bugs: HashSet<(VersionLocation, Version)>,
    /// Whether this round has changed the draft.
    has_changed: bool,
}

/// Makes a plan. It blocks while metadata is fetched.
pub fn run(model: &Model, mut metadata: Metadata, options: Options, observer: Observer) -> Result<Plan> {
    let mut steps = Steps { progress: Progress::default(), observer };
    let baseline = Baseline::resolve(model, &mut metadata, options, &mut steps)?;
    let mut planner = Planner {
        model,
        draft: Draft::new(model, &baseline, options),
        families: Families::of(model, &metadata),
        metadata,
        steps,
        given_up: HashMap::default(),
        last_failed_in: HashMap::default(),
        minimized: Minimized::default(),
        seen_with_critical_bugs: HashSet::default(),
        has_changed: false,
    };
    // One change can open the way for another.
    for round in 1.. {
        debug!("round {round} begins");
        for project in from_the_bottom_up(model) {
            planner.clear_project(project)?;
        }
        planner.minimize()?;
        planner.avoid_critical_bugs()?;
        planner.move_families()?;
        if !std::mem::take(&mut planner.has_changed) {
            break;
        }
    }
    let clears = planner.learn_what_changes_clear()?;
    let Planner { draft, mut metadata, given_up, mut families, .. } = planner;
    let groups = families.groups(&draft, &mut metadata)?;
    debug!("the search resolved {} graphs", draft.resolved_graphs.get());
    let warnings = families.warnings(&draft, &mut metadata)?;
    let mut plan = report::write(&draft, &metadata, clears, &given_up, &groups);
    plan.warnings.extend(draft.warnings_of_major_pins(&metadata.index));
    plan.warnings.extend(draft.warnings_of_broken_ties(&metadata.index));
    plan.warnings.extend(warnings);
    Ok(plan)
}

/// Lists the projects to plan for, each after those that it references.
fn from_the_bottom_up(model: &Model) -> Vec<ProjectKey> {
    let mut projects: Vec<_> = model.projects.keys().filter(|key| model.projects[*key].role == Role::Planned).collect();
    // A project has more projects below it than any that it references.
    projects.sort_by_cached_key(|project| {
        model.projects[*project].targets.iter().map(|target| model.targets[*target].below.len()).max()
    });
    projects
}

impl<'a> Planner<'a> {
    fn clear_project(&mut self, project: ProjectKey) -> Result<()> {
        let is_direct = |goal: &Goal| self.model.targets[goal.target].reference(goal.id).is_some();
        let (direct, transitive): (Vec<_>, Vec<_>) =
            self.findings_from_the_top_down(project).into_iter().partition(is_direct);
        self.steps.progress.total += direct.len() + 2 * transitive.len();
        for goal in direct {
            self.step(goal, Self::clear)?;
        }
        // An upgrade for one finding may clear others, so upgrades are tried for all before any is pinned.
        for goal in &transitive {
            self.step(*goal, Self::clear_by_plain_upgrade)?;
        }
        for goal in transitive {
            self.step(goal, Self::clear)?;
        }
        Ok(())
    }

    /// Lists a project's findings, those with the fewest ancestors first: a new version may clear what is below it.
    fn findings_from_the_top_down(&mut self, project: ProjectKey) -> Vec<Goal> {
        let mut findings = Vec::new();
        for target in self.model.projects[project].targets.iter().copied() {
            let graph = &self.draft.graphs[target];
            let mut ids: Vec<_> = graph.findings().map(|finding| finding.id).collect();
            ids.dedup();
            for id in ids {
                let given_up = self.given_up.get(&(target, id));
                let is_hopeless = given_up.is_some_and(|then| then.graph.resolved.packages == graph.resolved.packages);
                if !is_hopeless && self.draft.baseline.is_verified(target) {
                    let ancestors = self.draft.ancestors(&self.metadata.index, target, graph, id).len();
                    findings.push((ancestors, self.metadata.index[id].name.to_lowercase(), target, id));
                }
            }
        }
        findings.order();
        findings.into_iter().map(|(_, _, target, id)| Goal::clear_finding(target, id)).collect()
    }

    /// Runs one step for a finding, unless an earlier change has cleared it.
    fn step(&mut self, goal: Goal, run: fn(&mut Self, &Goal) -> Result<()>) -> Result<()> {
        if !goal.is_met(&self.draft, &self.metadata.index) {
            let package = &self.metadata.index[goal.id].name;
            let _span = debug_span!("finding", package, of = self.model.name_of(goal.target)).entered();
            run(self, &goal)?;
        }
        self.end_step()
    }

    fn end_step(&mut self) -> Result<()> {
        self.has_changed |= self.draft.commit();
        self.draft.check_hard_limit()?;
        self.steps.advance();
        Ok(())
    }

    fn search(&mut self, goal: &Goal) -> Search<'_, 'a> {
        let Self { model, draft, metadata, last_failed_in, .. } = self;
        let attempts_left = if draft.has_work_left() { ATTEMPTS_PER_FINDING } else { 0 };
        let obstacles = Obstacles::of(goal);
        Search {
            model,
            draft,
            metadata,
            last_failed_in,
            attempts_left,
            regressions: 0,
            has_met_brackets: false,
            has_met_major_pin: false,
            obstacles,
        }
    }

    fn clear_by_plain_upgrade(&mut self, goal: &Goal) -> Result<()> {
        if !goal.is_pinned_centrally(&self.draft) && self.draft.has_work_left() {
            debug!("trying only upgrades of its parents, before any finding of this project is pinned");
            self.search(goal).by_upgrading(goal, Limits::PLAIN)?;
        }
        Ok(())
    }

    fn clear(&mut self, goal: &Goal) -> Result<()> {
        let mut search = self.search(goal);
        if search.is_exhausted() || !search.clear(goal)? {
            let reason = search.reason_for_leaving(goal)?;
            debug!("it is left: {reason}");
            let graph = self.draft.graphs[goal.target].clone();
            self.given_up.insert((goal.target, goal.id), GivenUp { reason, graph });
        }
        Ok(())
    }

    fn minimize(&mut self) -> Result<()> {
        let changes = self.minimized.changes_to_review(&self.draft, &self.metadata.index);
        self.steps.progress.total += changes.len();
        let groups = self.families.groups(&self.draft, &mut self.metadata)?;
        let mut reviewed_groups = HashSet::default();
        for change in changes {
            let Self { draft, metadata, minimized, .. } = self;
            let mut minimizer = Minimizer { change, draft, metadata, learned: minimized };
            match change.declaration().and_then(|key| groups.get(&key)) {
                None => minimizer.run()?,
                Some(group) if reviewed_groups.insert(group.first()) => minimizer.run_for_family(group)?,
                Some(_) => {}
            }
            self.end_step()?;
        }
        Ok(())
    }
}

impl Steps<'_> {
    fn advance(&mut self) {
        self.progress.done += 1;
        (self.observer)(self.progress);
    }
}
