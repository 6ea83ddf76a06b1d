//! Resolves the repository as it is, and checks each graph against the one that restore gave.

use std::{collections::BTreeSet, rc::Rc};

use foldhash::HashSet;
use tracing::debug;
use typed_index_collections::TiVec;

use super::{
    Options, Steps,
    draft::Draft,
    graph::{Diagnostic, Graph, findings_among},
    metadata::Metadata,
    model::{Model, Role, Target, TargetKey},
    resolver::{Code, IdKey, Index, Node, NodeKey},
};
use crate::error::Result;

/// How many later targets have their metadata fetched along with that of the present one.
const LOOK_AHEAD: usize = 8;

/// The repository before the plan.
#[derive(Default)]
pub struct Baseline {
    pub targets: TiVec<TargetKey, TargetBaseline>,
    /// The packages that have a finding in a project that is planned for.
    pub ids_with_findings: HashSet<IdKey>,
}

/// One target before the plan.
pub struct TargetBaseline {
    pub graph: Rc<Graph>,
    /// Why no change can be checked against the target, if none can.
    pub unverified: Option<String>,
    /// The findings that no edit can clear: those beside the graph, and those of an unverified restore.
    pub unfixable: Vec<Diagnostic>,
}

impl Baseline {
    pub(super) fn resolve(model: &Model, metadata: &mut Metadata, options: Options, steps: &mut Steps) -> Result<Self> {
        // One batch for all that restore chose saves a round trip for each level of the graphs.
        let restored = model.targets.iter().flat_map(|target| target.restored.iter().flatten());
        for node in restored.clone() {
            let _requested = metadata.try_versions(metadata.index[*node].id);
        }
        metadata.blocked_among(restored.copied())?;

        steps.progress.total += model.targets.len();
        let nothing_yet = Self::default();
        let unchanged = Draft::new(model, &nothing_yet, options);
        let mut baseline = Self::default();
        for (key, target) in model.targets.iter_enumerated() {
            let later = model.targets.keys().skip(baseline.targets.len() + 1).take(LOOK_AHEAD);
            let graph = unchanged.resolve(metadata, key, later)?;
            let unverified = why_unverified(target, &graph, &metadata.index);
            let mut used = target.of_runtimes.clone();
            if unverified.is_some() {
                used.extend(target.restored.iter().flatten());
            }
            let unfixable = findings_among(metadata, model.project_of(key), &used, &target.downloads)?;
            if model.project_of(key).role == Role::Planned {
                baseline.ids_with_findings.extend(graph.findings().map(|finding| finding.id));
            }
            let findings = BTreeSet::from_iter(graph.findings().map(|finding| metadata.index.name_of(finding.node)));
            debug!(?findings, unverified, "resolved {} as it is", model.name_of(key));
            baseline.targets.push(TargetBaseline { graph, unverified, unfixable });
            unchanged.check_hard_limit()?;
            steps.advance();
        }
        Ok(baseline)
    }

    pub fn graph(&self, target: TargetKey) -> &Graph {
        &self.targets[target].graph
    }

    pub fn is_verified(&self, target: TargetKey) -> bool {
        self.targets[target].unverified.is_none()
    }
}

fn why_unverified(target: &Target, graph: &Graph, index: &Index) -> Option<String> {
    let is_fatal = |code| !matches!(code, Code::NU1603 | Code::NU1605 | Code::NU1608);
    let fatal = graph.resolved.issues.iter().filter(|issue| is_fatal(issue.code));
    let failure = fatal.map(|issue| format!("{} ({:?})", issue.describe(index), issue.code)).min();
    let detail =
        target.unresolvable.clone().or(failure).or_else(|| difference(target.restored.as_ref()?, graph, index))?;
    Some(match target.restored {
        Some(_) => format!("the resolver does not give the graph that restore gave for {}: {detail}", target.alias),
        None => format!("its graph for {} cannot be resolved: {detail}", target.alias),
    })
}

/// Describes one way in which a graph differs from what restore chose.
fn difference(restored: &[NodeKey], graph: &Graph, index: &Index) -> Option<String> {
    for chosen in restored.iter().copied() {
        let Node { id, version, .. } = &index[chosen];
        let Some(winner) = graph.resolved.winner(index, *id) else {
            return Some(format!("it lacks {}", index.name_of(chosen)));
        };
        if winner != chosen {
            return Some(format!("it has {} in place of {}", index.name_of(winner), version.as_ref()?));
        }
    }
    let restored: HashSet<_> = restored.iter().collect();
    let added = graph.resolved.packages.iter().filter(|node| !restored.contains(node));
    added.map(|node| format!("it also has {}", index.name_of(*node))).min()
}
