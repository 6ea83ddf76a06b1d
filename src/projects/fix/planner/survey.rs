//! Resolves the repository as it is, and checks each graph against the one that restore gave.

use std::sync::Arc;

use super::{
    Planner, Stop,
    graph::{Fault, Graph},
};
use crate::projects::{
    fix::{
        metadata::Wait,
        model::{Package, Role},
    },
    resolver::{Code, NodeKey},
};

/// Why no change can be checked against a target.
pub struct Doubt {
    pub reason: String,
    /// Whether restore gave a graph, so that all its findings are known.
    pub is_restored: bool,
}

impl Planner {
    /// Asks at once for every package that restore chose, which saves a round trip for each level of the graphs.
    pub(super) fn ask_for_restored(&mut self) -> Result<(), Stop> {
        let mut outcome = Ok(());
        for package in self.model.targets.iter().flat_map(|target| target.restored.iter().flatten()) {
            let node = self.metadata.index.node(package.id, &package.version);
            outcome = outcome.and(self.metadata.versions(package.id).map(drop));
            outcome = outcome.and(self.metadata.refusal(node).map(drop));
        }
        Ok(outcome?)
    }

    /// Targets are surveyed in order.
    pub(super) fn survey(&mut self, target: usize) -> Result<(), Stop> {
        let graph = Arc::new(self.evaluate(target)?);
        let doubt = self.doubt(target, &graph);
        let mut beyond_reach = self.extra_findings(target)?;
        if doubt.is_some()
            && let Some(restored) = self.restored_nodes(target)
        {
            self.add_findings(target, &restored, &[], &mut beyond_reach)?;
        }
        if self.project_of(target).role == Role::Planned {
            self.ids_with_findings.extend(graph.findings().map(|fault| fault.id));
        }
        self.beyond_reach.push(beyond_reach);
        self.doubts.extend(doubt.map(|doubt| (target, doubt)));
        self.baseline.push(graph.clone());
        self.draft.graphs.push(graph);
        Ok(())
    }

    fn restored_nodes(&mut self, target: usize) -> Option<Vec<NodeKey>> {
        let restored = self.model.targets[target].restored.as_ref()?;
        Some(restored.iter().map(|package| self.metadata.index.node(package.id, &package.version)).collect())
    }

    fn extra_findings(&mut self, target: usize) -> Result<Vec<Fault>, Wait> {
        let mut used = Vec::new();
        let mut downloaded = Vec::new();
        for extra in &self.model.targets[target].extras {
            let node = self.metadata.index.node(extra.package.id, &extra.package.version);
            if extra.is_used { used.push(node) } else { downloaded.push(node) }
        }
        let mut findings = Vec::new();
        self.add_findings(target, &used, &downloaded, &mut findings)?;
        Ok(findings)
    }

    fn doubt(&self, target: usize, graph: &Graph) -> Option<Doubt> {
        let own = &self.model.targets[target];
        let index = &self.metadata.index;
        let is_restored = own.restored.is_some();
        let is_fatal = |code| !matches!(code, Code::NU1603 | Code::NU1605 | Code::NU1608);
        let failure = graph
            .resolved
            .issues
            .iter()
            .filter(|issue| is_fatal(issue.code))
            .map(|issue| format!("{} ({:?})", issue.describe(index), issue.code));
        let detail = own.doubt.clone().or(failure.min()).or_else(|| self.difference(own.restored.as_ref()?, graph))?;
        let reason = if is_restored {
            format!("the resolver does not give the graph that restore gave for {}: {detail}", own.alias)
        } else {
            format!("its graph for {} cannot be resolved: {detail}", own.alias)
        };
        Some(Doubt { reason, is_restored })
    }

    fn difference(&self, restored: &[Package], graph: &Graph) -> Option<String> {
        let index = &self.metadata.index;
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
        added.map(|node| format!("it also has {}", self.name_of(*node))).min()
    }
}
