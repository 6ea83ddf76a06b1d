//! One target's graph under the draft, and all that is wrong with it.

use std::sync::Arc;

use super::{Planner, Stop};
use crate::{
    nuget::Version,
    projects::{
        fix::{
            metadata::Wait,
            model::{Role, is_major_step},
        },
        resolver::{self, Asker, Code, Fit, IdKey, Index, Issue, NodeKey, Request, Resolved, Resolver},
    },
    runtime::yield_if_due,
};

#[derive(Default)]
pub struct Graph {
    pub resolved: Resolved,
    pub faults: Vec<Fault>,
}

/// Two are the same fault if they are equal but for `node`.
#[derive(Clone)]
pub struct Fault {
    pub id: IdKey,
    pub node: NodeKey,
    pub cause: Cause,
}

#[derive(Clone, PartialEq)]
pub enum Cause {
    Advisory(Arc<str>),
    Blocked(NodeKey),
    /// What restore would report, and the package whose range is not met.
    Problem(Code, Option<IdKey>),
    Unfit(Fit),
    /// A pin moves it to another major version, where that was ruled out.
    Major,
}

impl Fault {
    pub fn is_finding(&self) -> bool {
        matches!(self.cause, Cause::Advisory(_) | Cause::Blocked(_))
    }

    pub fn of(issue: &Issue, index: &Index) -> Self {
        let asker = match (issue.code, issue.asker) {
            (Code::NU1107 | Code::NU1608, Asker::Package(node)) => Some(index[node].id),
            _ => None,
        };
        Self { id: index[issue.edge].id, node: issue.winner, cause: Cause::Problem(issue.code, asker) }
    }

    pub fn is_same(&self, other: &Self) -> bool {
        self.id == other.id && self.cause == other.cause
    }
}

impl Graph {
    pub fn findings(&self) -> impl Iterator<Item = &Fault> {
        self.faults.iter().filter(|fault| fault.is_finding())
    }

    /// The faults are in the order of their ids.
    pub fn faults_of(&self, id: IdKey) -> &[Fault] {
        let start = self.faults.partition_point(|fault| fault.id < id);
        &self.faults[start..self.faults.partition_point(|fault| fault.id <= id)]
    }

    pub fn has(&self, fault: &Fault) -> bool {
        self.faults_of(fault.id).iter().any(|own| own.is_same(fault))
    }

    pub fn new_faults<'a>(&'a self, before: &'a Self) -> impl Iterator<Item = &'a Fault> {
        self.faults.iter().filter(|fault| !before.has(fault))
    }

    /// An id's winner, or else the highest version of it that restore downloads.
    pub fn version_of(&self, index: &Index, id: IdKey) -> Option<NodeKey> {
        self.resolved.winner(index, id).or_else(|| {
            let downloads = self.resolved.discarded.iter().copied().filter(|node| index[*node].id == id);
            downloads.max_by_key(|node| &index[*node].version)
        })
    }
}

impl Planner {
    pub(super) fn evaluate(&mut self, target: usize) -> Result<Graph, Stop> {
        yield_if_due();
        if self.project_of(target).role == Role::Stub {
            return Ok(Graph::default());
        }
        let resolved = self.resolve(target)?;
        let index = &self.metadata.index;
        let mut faults: Vec<_> = resolved.issues.iter().map(|issue| Fault::of(issue, index)).collect();
        faults.extend(resolved.unfit.iter().map(|(node, fit)| Fault {
            id: index[*node].id,
            node: *node,
            cause: Cause::Unfit(*fit),
        }));
        if !self.options.allows_major && target < self.baseline.len() {
            faults.extend(self.major_pins(target, &resolved));
        }
        let discarded = if self.is_held_by_lock_file(target, &resolved) { &[][..] } else { &resolved.discarded };
        self.add_findings(target, &resolved.packages, discarded, &mut faults)?;
        faults.sort_by_key(|fault| fault.id);
        Ok(Graph { resolved, faults })
    }

    /// Those of packages that are used, and of packages that are only downloaded.
    pub(super) fn add_findings(
        &mut self,
        target: usize,
        used: &[NodeKey],
        downloaded: &[NodeKey],
        faults: &mut Vec<Fault>,
    ) -> Result<(), Wait> {
        let suppressions = &self.model.projects[self.model.targets[target].project].suppressions;
        for node in used.iter().copied() {
            let id = self.metadata.index[node].id;
            let advisories = self.metadata.advisories(node).iter().filter(|url| !suppressions.covers(url));
            faults.extend(advisories.map(|url| Fault { id, node, cause: Cause::Advisory(url.clone()) }));
        }
        // Every verdict is asked for before waiting for any.
        let mut outcome = Ok(());
        for node in used.iter().chain(downloaded).copied() {
            match self.metadata.refusal(node).map(|refusal| refusal.is_some()) {
                Ok(true) => faults.push(Fault { id: self.metadata.index[node].id, node, cause: Cause::Blocked(node) }),
                Ok(false) => {}
                Err(wait) => outcome = Err(wait),
            }
        }
        outcome
    }

    fn resolve(&mut self, target: usize) -> Result<Resolved, Stop> {
        let mut resolver = Resolver::new(self.request(target));
        let pins_transitively = self.project_of(target).pins_transitively();
        loop {
            let step = {
                let (index, mut at_least) = self.metadata.split();
                resolver.step(index, &mut |index, id| {
                    if !pins_transitively {
                        return None;
                    }
                    let source = self.draft.pin_source(&self.model, target, id)?;
                    self.draft.version_of(source).map(|version| at_least(index, id, version)).or(source.written)
                })
            };
            let needs = match step {
                resolver::Step::Waiting { needs, .. } => needs,
                resolver::Step::TooLarge => return Err(Stop::TooLarge),
                resolver::Step::Done(resolved) => {
                    self.work += resolver.work();
                    return Ok(resolved);
                }
            };
            let provided = needs.into_iter().filter(|need| self.metadata.provide(*need).is_ok()).count();
            if provided == 0 {
                self.work += resolver.work();
                return Err(Stop::Wait);
            }
        }
    }

    fn request(&mut self, target: usize) -> Request {
        let Self { model, draft, metadata, .. } = self;
        let mut library = |number: usize, is_root: bool| {
            let own = &model.targets[number];
            let mut references = Vec::with_capacity(own.references.len() + own.project_references.len());
            let mut private = Vec::new();
            for source in draft.references(model, number) {
                if source.is_private && !is_root {
                    private.push(source.id);
                } else {
                    let raised = draft.version_of(source).map(|version| metadata.at_least(source.id, version));
                    references.extend(raised.or(source.written));
                }
            }
            for reference in &own.project_references {
                if reference.is_private && !is_root {
                    private.push(model.projects[reference.project].id);
                } else {
                    references.push(reference.edge);
                }
            }
            resolver::Library { id: model.projects[own.project].id, references: references.into(), private }
        };
        let own = &model.targets[target];
        Request {
            framework: own.framework,
            references: library(target, true).references,
            libraries: own.libraries.iter().map(|below| library(below.target, false)).collect(),
            pruned: own.pruned.clone(),
        }
    }

    /// With a lock file that still holds, restore downloads only what that names.
    fn is_held_by_lock_file(&self, target: usize, resolved: &Resolved) -> bool {
        if !self.project_of(target).has_lock_file {
            return false;
        }
        let Some(before) = self.baseline.get(target) else { return true };
        let below = self.model.targets[target].libraries.iter().map(|library| library.target);
        let mut sources = below.chain([target]).flat_map(|target| self.draft.references(&self.model, target));
        before.resolved.packages == resolved.packages
            && before.resolved.pinned.len() == resolved.pinned.len()
            && sources.all(|source| self.draft.version_of(source).is_none())
            && self.draft.pins[self.model.targets[target].project].is_empty()
    }

    /// What a target had before the plan, or else what the plan's other changes brought in.
    pub(super) fn version_without_pin(&self, target: usize, id: IdKey) -> Option<&Version> {
        let index = &self.metadata.index;
        let node = self.baseline.get(target)?.version_of(index, id).or(self.unpinned.get(&(target, id)).copied())?;
        index[node].version.as_ref()
    }

    fn major_pins(&self, target: usize, resolved: &Resolved) -> Vec<Fault> {
        let index = &self.metadata.index;
        let pins = self.draft.pins[self.model.targets[target].project].iter();
        let pins = pins.filter(|(_, pin)| pin.targets.contains(&target)).map(|(id, _)| id);
        let major_step = |id: &IdKey| {
            let central = || self.written_at(self.draft.pin_source(&self.model, target, *id)?.spot?);
            let from = self.version_without_pin(target, *id).or_else(central)?;
            let node = resolved.winner(index, *id)?;
            is_major_step(from, index[node].version.as_ref()?).then_some(Fault { id: *id, node, cause: Cause::Major })
        };
        pins.chain(&resolved.pinned).filter_map(major_step).collect()
    }
}
