//! Resolves the repository as it is, and checks each graph against the one that restore gave.

use std::rc::Rc;

use foldhash::HashSet;
use tracing::debug;
use typed_index_collections::TiVec;

use super::{
    Options, Steps,
    draft::Draft,
    graph::{Diagnostic, Graph, findings_among},
    metadata::Metadata,
    model::{Model, Package, Role, Target, TargetKey},
};
use crate::{
    error::Result,
    projects::resolver::{Code, IdKey, Index},
};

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
        metadata.fetch_packages(restored.map(|package| (package.id, &package.version)))?;

        steps.progress.total += model.targets.len();
        let nothing_yet = Self::default();
        let unchanged = Draft::new(model, &nothing_yet, options);
        let mut baseline = Self::default();
        for (key, target) in model.targets.iter_enumerated() {
            let later = model.targets.keys().skip(baseline.targets.len() + 1).take(LOOK_AHEAD);
            let graph = unchanged.resolve(metadata, key, later)?;
            let unverified = why_unverified(target, &graph, &metadata.index);
            let unfixable = unfixable(model, metadata, key, unverified.is_some())?;
            if model.project_of(key).role == Role::Planned {
                baseline.ids_with_findings.extend(graph.findings().map(|finding| finding.id));
            }
            let findings = Vec::from_iter(graph.findings().map(|finding| metadata.index.name_of(finding.node)));
            debug!(?findings, unverified, "resolved {} as it is", model.name_of(key));
            baseline.targets.push(TargetBaseline { graph, unverified, unfixable });
            unchanged.check_hard_limit()?;
            steps.advance()?;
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

fn unfixable(model: &Model, metadata: &mut Metadata, key: TargetKey, is_unverified: bool) -> Result<Vec<Diagnostic>> {
    let target = &model.targets[key];
    let mut nodes =
        |packages: &[Package]| Vec::from_iter(packages.iter().map(|it| metadata.index.node(it.id, &it.version)));
    let mut used = nodes(&target.of_runtimes);
    let downloaded = nodes(&target.downloads);
    if is_unverified && let Some(restored) = &target.restored {
        used.extend(nodes(restored));
    }
    findings_among(metadata, model.project_of(key), &used, &downloaded)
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
fn difference(restored: &[Package], graph: &Graph, index: &Index) -> Option<String> {
    for package in restored {
        let name = &index[package.id].name;
        match graph.resolved.winner(index, package.id).and_then(|node| index[node].version.as_ref()) {
            Some(version) if *version == package.version => {}
            Some(version) => return Some(format!("it has {name} {version} in place of {}", package.version)),
            None => return Some(format!("it lacks {name} {}", package.version)),
        }
    }
    if restored.len() == graph.resolved.packages.len() {
        return None;
    }
    let added = graph.resolved.packages.iter().filter(|node| restored.iter().all(|it| it.id != index[**node].id));
    added.map(|node| format!("it also has {}", index.name_of(*node))).min()
}
