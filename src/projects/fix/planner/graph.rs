//! Resolves one target under the draft, and lists all that is wrong with its graph.

use std::{rc::Rc, sync::Arc};

use super::{
    draft::{Draft, ReferenceVersion},
    metadata::{Metadata, too_much},
    model::{Project, Role, TargetKey, is_major_step},
    resolver::{
        self, Asker, Code, EdgeKey, Fit, IdKey, Index, Issue, NodeKey, Request, Resolved, Resolver, Step, too_large,
    },
};
use crate::{error::Result, nuget::Version, runtime::yield_if_due, sorting::Order};

/// How many edges the search may look at for each target. What it has not cleared by then is left.
const WORK_PER_TARGET: usize = 50_000_000;
/// The multiple of that limit past which there is no plan at all. Checking and minimizing cannot stop half way.
const HARD_LIMIT: usize = 4;

/// A resolved target.
#[derive(Default)]
pub struct Graph {
    pub resolved: Resolved,
    /// The winners that it reaches through references that are not private, sorted. Only a library has them listed.
    pub public_packages: Vec<NodeKey>,
    /// What is wrong with it, in the order of the packages' ids.
    diagnostics: Vec<Diagnostic>,
}

/// One thing that is wrong with a package in a graph.
#[derive(Debug, Clone)]
pub struct Diagnostic {
    pub id: IdKey,
    pub node: NodeKey,
    pub cause: Cause,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Cause {
    Advisory(Arc<str>),
    Blocked(NodeKey),
    /// What restore would report, and the package whose range is not met.
    Problem(Code, Option<IdKey>),
    Unfit(Fit),
    /// A pin moves the package to another major version, where that was ruled out.
    Major,
    /// A pin takes the package to a higher major version than any other package asks for.
    MajorPin,
    /// Such a pin is beneath this package, which is tied to a lower major version.
    Tied(NodeKey),
}

impl Diagnostic {
    pub fn is_finding(&self) -> bool {
        matches!(self.cause, Cause::Advisory(_) | Cause::Blocked(_))
    }

    /// Whether both say the same of one package, at whatever version.
    pub fn is_same(&self, other: &Self) -> bool {
        self.id == other.id && self.cause == other.cause
    }

    fn of(issue: &Issue, index: &Index) -> Self {
        let asker = match (issue.code, issue.asker) {
            (Code::NU1107 | Code::NU1608, Asker::Package(node)) => Some(index[node].id),
            _ => None,
        };
        Self { id: index[issue.edge].id, node: issue.winner, cause: Cause::Problem(issue.code, asker) }
    }
}

impl Graph {
    pub fn findings(&self) -> impl Iterator<Item = &Diagnostic> {
        self.diagnostics.iter().filter(|diagnostic| diagnostic.is_finding())
    }

    pub fn diagnostics_of(&self, id: IdKey) -> &[Diagnostic] {
        let start = self.diagnostics.partition_point(|diagnostic| diagnostic.id < id);
        &self.diagnostics[start..self.diagnostics.partition_point(|diagnostic| diagnostic.id <= id)]
    }

    pub fn has(&self, diagnostic: &Diagnostic) -> bool {
        self.diagnostics_of(diagnostic.id).iter().any(|own| own.is_same(diagnostic))
    }

    /// The diagnostics that this graph has and the other does not.
    pub fn beyond<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = &'a Diagnostic> {
        self.diagnostics.iter().filter(|diagnostic| !other.has(diagnostic))
    }

    /// The diagnostics beyond an earlier graph's that an attempt has to repair. A major pin is only warned of.
    pub fn regressions<'a>(&'a self, earlier: &'a Self) -> impl Iterator<Item = &'a Diagnostic> {
        self.beyond(earlier).filter(|diagnostic| diagnostic.cause != Cause::MajorPin)
    }

    /// An id's winner, or else the highest version of it that restore downloads.
    pub fn node_of(&self, index: &Index, id: IdKey) -> Option<NodeKey> {
        self.resolved.winner(index, id).or_else(|| {
            let downloads = self.resolved.discarded.iter().copied().filter(|node| index[*node].id == id);
            downloads.max_by_key(|node| &index[*node].version)
        })
    }

    /// The version of `node_of`.
    pub fn version_of<'i>(&self, index: &'i Index, id: IdKey) -> Option<&'i Version> {
        index[self.node_of(index, id)?].version.as_ref()
    }
}

/// Lists the findings of packages that a project uses, and of packages that it only downloads.
pub fn findings_among(
    metadata: &mut Metadata,
    project: &Project,
    used: &[NodeKey],
    downloaded: &[NodeKey],
) -> Result<Vec<Diagnostic>> {
    let mut findings = Vec::new();
    for node in used.iter().copied() {
        let id = metadata.index[node].id;
        let advisories = metadata.advisories(node).iter().filter(|url| !project.suppressions.covers(url));
        findings.extend(advisories.map(|url| Diagnostic { id, node, cause: Cause::Advisory(url.clone()) }));
    }
    for node in metadata.blocked_among(used.iter().chain(downloaded).copied())? {
        findings.push(Diagnostic { id: metadata.index[node].id, node, cause: Cause::Blocked(node) });
    }
    Ok(findings)
}

impl Draft<'_> {
    /// Resolves a target with the draft's edits. What the `upcoming` targets lack is fetched in the same batches.
    pub fn resolve(
        &self,
        metadata: &mut Metadata,
        target: TargetKey,
        upcoming: impl Iterator<Item = TargetKey> + Clone,
    ) -> Result<Rc<Graph>> {
        metadata.fetcher.check_awaited()?;
        let resolved = loop {
            if let Some(resolved) = self.resolve_if_known(metadata, target)? {
                break resolved;
            }
            for other in upcoming.clone() {
                let _requested = self.resolve_if_known(metadata, other)?;
            }
            metadata.fetch_missing()?;
        };
        self.resolved_graphs.update(|count| count + 1);
        let index = &metadata.index;
        let mut diagnostics: Vec<_> = resolved.issues.iter().map(|issue| Diagnostic::of(issue, index)).collect();
        for (node, fit) in resolved.unfit.iter().copied() {
            diagnostics.push(Diagnostic { id: index[node].id, node, cause: Cause::Unfit(fit) });
        }
        let is_baseline = self.baseline.targets.get(target).is_none();
        if !is_baseline && self.options.allows_major {
            diagnostics.extend(self.major_pins(metadata, target, &resolved)?);
        } else if !is_baseline {
            diagnostics.extend(self.pins_to_other_majors(index, target, &resolved));
        }
        let discarded = if self.is_held_by_lock_file(target, &resolved) { &[][..] } else { &resolved.discarded };
        diagnostics.extend(findings_among(metadata, self.model.project_of(target), &resolved.packages, discarded)?);
        diagnostics.order_by_key(|diagnostic| diagnostic.id);
        let public_packages = self.public_packages(&metadata.index, target, &resolved);
        Ok(Rc::new(Graph { resolved, public_packages, diagnostics }))
    }

    /// Runs the resolver as far as the metadata goes. If that is not to the end, the rest has been requested.
    fn resolve_if_known(&self, metadata: &mut Metadata, target: TargetKey) -> Result<Option<Resolved>> {
        yield_if_due();
        let project = self.model.project_of(target);
        if project.role == Role::Stub {
            return Ok(Some(Resolved::default()));
        }
        let mut resolver = Resolver::new(self.request(&mut metadata.index, target));
        let mut central_pin = |index: &mut Index, id| {
            if !project.pins_transitively() {
                return None;
            }
            self.edge_of(index, self.pin_version(target, id)?)
        };
        let resolved = loop {
            match resolver.step(&mut metadata.index, &mut central_pin) {
                Step::Done(resolved) => break Some(resolved),
                Step::TooLarge => return Err(too_large()),
                Step::Waiting { needs, .. } => {
                    let provided = needs.into_iter().filter(|need| metadata.try_provide(*need).is_ok()).count();
                    if provided == 0 {
                        break None;
                    }
                }
            }
        };
        self.count_work(resolver.work());
        Ok(resolved)
    }

    /// The edge that a reference has with the draft's edits.
    pub fn edge_of(&self, index: &mut Index, reference: ReferenceVersion) -> Option<EdgeKey> {
        let Some(version) = self.planned_version(reference) else { return reference.written };
        Some(match reference.location.and_then(|location| self.brackets_at(location)) {
            Some(brackets) => index.within(reference.id, brackets.around(version)),
            None => index.at_least(reference.id, version),
        })
    }

    fn request(&self, index: &mut Index, target: TargetKey) -> Request {
        let own = &self.model.targets[target];
        Request {
            framework: own.framework,
            references: self.as_seen_from(target, index, target).references,
            projects: own.below.iter().map(|below| self.as_seen_from(target, index, below.target)).collect(),
            pruned: own.pruned.clone(),
        }
    }

    /// The references of a target in the graph of `root`, where only the root's own private references count.
    fn as_seen_from(&self, root: TargetKey, index: &mut Index, target: TargetKey) -> resolver::ReferencedProject {
        let own = &self.model.targets[target];
        let mut references = Vec::with_capacity(own.references.len() + own.project_references.len());
        let mut private = Vec::new();
        for reference in self.references(target) {
            if reference.is_private && target != root {
                private.push(reference.id);
            } else {
                references.extend(self.edge_of(index, reference));
            }
        }
        let replaced = &self.model.targets[root].replaced_projects;
        for reference in &own.project_references {
            if replaced.contains(&self.model.projects[reference.project].id) {
                continue;
            }
            if reference.is_private && target != root {
                private.push(self.model.projects[reference.project].id);
            } else {
                references.push(reference.edge);
            }
        }
        resolver::ReferencedProject { id: self.model.project_of(target).id, references: references.into(), private }
    }

    /// Whether a lock file still holds, so that restore downloads only what that names.
    fn is_held_by_lock_file(&self, target: TargetKey, resolved: &Resolved) -> bool {
        if !self.model.project_of(target).has_lock_file {
            return false;
        }
        let Some(before) = self.baseline.targets.get(target) else { return true };
        let own = &self.model.targets[target];
        let below = own.below.iter().map(|below| below.target);
        let mut references = below.chain([target]).flat_map(|target| self.references(target));
        before.graph.resolved.packages == resolved.packages
            && before.graph.resolved.pinned.len() == resolved.pinned.len()
            && references.all(|reference| self.planned_version(reference).is_none())
            && self.pins[own.project].is_empty()
    }

    /// The version that a target had before the plan, or else the one that the plan's other changes brought in.
    pub fn version_without_pin<'i>(&self, index: &'i Index, target: TargetKey, id: IdKey) -> Option<&'i Version> {
        let node = self.baseline.graph(target).node_of(index, id).or(self.before_pin.get(&(target, id)).copied())?;
        index[node].version.as_ref()
    }

    /// Lists the pins that move a package to another major version.
    fn pins_to_other_majors(&self, index: &Index, target: TargetKey, resolved: &Resolved) -> Vec<Diagnostic> {
        let major_step = |id: IdKey| {
            let central = || self.written_at(self.pin_version(target, id)?.location?);
            let from = self.version_without_pin(index, target, id).or_else(central)?;
            let node = resolved.winner(index, id)?;
            is_major_step(from, index[node].version.as_ref()?).then_some(Diagnostic { id, node, cause: Cause::Major })
        };
        self.pins_of(target).map(|(id, _)| id).chain(resolved.pinned.iter().copied()).filter_map(major_step).collect()
    }

    pub fn count_work(&self, edges: usize) {
        self.work.update(|work| work + edges);
    }

    pub fn has_work_left(&self) -> bool {
        self.work.get() < self.model.targets.len() * WORK_PER_TARGET
    }

    pub fn check_hard_limit(&self) -> Result<()> {
        let is_beyond = self.work.get() / HARD_LIMIT > self.model.targets.len() * WORK_PER_TARGET;
        if is_beyond { Err(too_much()) } else { Ok(()) }
    }
}
