//! The rules for a *major pin*, which takes a package to a higher major version than anything in the graph asks for.
//!
//! It runs packages against a major version that they were not compiled against, and restore cannot tell whether that
//! works. So a major upgrade of one parent comes first. A *migration*, which takes a family or several packages to other
//! major versions, is a still larger change, and comes after the pin. The plan warns of each major pin that it has, and
//! has none beneath a package that shows that it is *tied* to the major version which it asks for. The same goes for
//! the packages that the pin takes along. Where an upgrade takes one along, the plan only warns of the tie.

use std::collections::{BTreeMap, BTreeSet};

use super::{
    draft::Draft,
    graph::{Cause, Diagnostic},
    kinship::first_words,
    metadata::{Metadata, Missing},
    model::{Declaration, TargetKey, is_major_step},
    resolver::{IdKey, Index, NodeKey, Resolved},
};
use crate::{error::Result, nuget::Version, projects::first_few};

/// How many packages a list in a warning names.
const NAMED_IN_WARNING: usize = 3;

/// A package that depends on a pinned one, or on one that a change has taken to a higher major version.
struct Dependent {
    node: NodeKey,
    /// The lowest version that it asks for, which is the one that it was compiled against.
    asks_for: Version,
}

impl Dependent {
    /// Whether it is named like the dependency, and has the major version that it asks of the dependency.
    fn is_released_with(&self, index: &Index, dependency: IdKey) -> bool {
        let own = &index[self.node];
        let has_its_major = own.version.as_ref().is_some_and(|version| !is_major_step(&self.asks_for, version));
        has_its_major && start_alike(&index[own.id].name, &index[dependency].name)
    }
}

impl Draft<'_> {
    /// Lists the major pins of a graph, and the packages above them that are tied to a lower major version.
    pub fn major_pins(
        &self,
        metadata: &mut Metadata,
        target: TargetKey,
        resolved: &Resolved,
    ) -> Result<Vec<Diagnostic>> {
        let mut diagnostics = Vec::new();
        for id in self.pinned_by_plan(target, resolved) {
            let Some(node) = resolved.winner(&metadata.index, id) else { continue };
            if !self.is_major_pin(&metadata.index, target, resolved, node) {
                continue;
            }
            diagnostics.push(Diagnostic { id, node, cause: Cause::MajorPin });
            for lifted in self.lifted_with(&metadata.index, target, resolved, node) {
                for dependent in self.dependents_left_behind(&metadata.index, target, resolved, lifted) {
                    if metadata.wait_for(|metadata| self.is_tied(metadata, target, &dependent, lifted))? {
                        diagnostics.push(Diagnostic { id, node, cause: Cause::Tied(dependent.node) });
                    }
                }
            }
        }
        Ok(diagnostics)
    }

    /// Lists the ids that the plan pins in a target, or in a project below it.
    fn pinned_by_plan(&self, target: TargetKey, resolved: &Resolved) -> BTreeSet<IdKey> {
        let below = self.model.targets[target].below.iter().map(|below| below.target);
        let references = below.chain([target]).flat_map(|target| self.pins_of(target)).map(|(id, _)| id);
        // A central version that some project references is raised, and its family follows later.
        let is_planned_pin = |id: &IdKey| {
            let Some(location) = self.pin_version(target, *id).and_then(|pin| pin.location) else { return false };
            self.versions.contains_key(&location) && self.declaration_at(location).is_none_or(|it| !it.is_referenced())
        };
        references.chain(resolved.pinned.iter().copied().filter(is_planned_pin)).collect()
    }

    /// Whether a pinned winner has a higher major version than the target had, and than all its dependents ask for.
    fn is_major_pin(&self, index: &Index, target: TargetKey, resolved: &Resolved, node: NodeKey) -> bool {
        let id = index[node].id;
        if !self.baseline.graph(target).version_of(index, id).is_none_or(|before| has_passed(index, node, before)) {
            return false;
        }
        let dependents = self.dependents(index, target, resolved, id);
        !dependents.is_empty() && dependents.iter().all(|dependent| has_passed(index, node, &dependent.asks_for))
    }

    /// Whether the target had this node's package at a lower major version before the plan.
    fn is_lifted(&self, index: &Index, target: TargetKey, node: NodeKey) -> bool {
        let before = self.baseline.graph(target).resolved.winner(index, index[node].id);
        before.and_then(|before| index[before].version.as_ref()).is_some_and(|before| has_passed(index, node, before))
    }

    /// Lists a pinned winner, and the packages below it that it takes to a higher major version.
    fn lifted_with(&self, index: &Index, target: TargetKey, resolved: &Resolved, pinned: NodeKey) -> BTreeSet<NodeKey> {
        let mut lifted = BTreeSet::from([pinned]);
        let mut unvisited = vec![pinned];
        while let Some(node) = unvisited.pop() {
            for edge in self.model.targets[target].dependencies_of(index, node) {
                let Some(winner) = resolved.winner(index, edge.id) else { continue };
                let asks_for_it = edge.range.minimum().is_some_and(|minimum| !has_passed(index, winner, minimum));
                if asks_for_it && self.is_lifted(index, target, winner) && lifted.insert(winner) {
                    unvisited.push(winner);
                }
            }
        }
        lifted
    }

    /// Lists the packages that ask for a lower major version of a winner.
    fn dependents_left_behind(
        &self,
        index: &Index,
        target: TargetKey,
        resolved: &Resolved,
        node: NodeKey,
    ) -> Vec<Dependent> {
        let mut dependents = self.dependents(index, target, resolved, index[node].id);
        dependents.retain(|dependent| has_passed(index, node, &dependent.asks_for));
        dependents
    }

    fn dependents(&self, index: &Index, target: TargetKey, resolved: &Resolved, id: IdKey) -> Vec<Dependent> {
        let dependent = |node: &NodeKey| {
            let edge = self.model.targets[target].dependencies_of(index, *node).find(|edge| edge.id == id)?;
            Some(Dependent { node: *node, asks_for: edge.range.minimum()?.clone() })
        };
        resolved.packages.iter().filter_map(dependent).collect()
    }

    /// Whether a package is released together with the pinned one, or even its latest version rules the pin out.
    fn is_tied(
        &self,
        metadata: &mut Metadata,
        target: TargetKey,
        dependent: &Dependent,
        pinned: NodeKey,
    ) -> Result<bool, Missing> {
        let [own_id, pinned_id] = [dependent.node, pinned].map(|node| metadata.index[node].id);
        if dependent.is_released_with(&metadata.index, pinned_id) {
            return Ok(true);
        }
        let versions = metadata.try_versions(own_id)?;
        let Some(latest) = versions.0.iter().rfind(|version| !version.is_prerelease()) else { return Ok(false) };
        let latest = metadata.index.node(own_id, latest);
        let group = metadata.try_group(latest, self.model.targets[target].framework)?;
        let index = &metadata.index;
        let mut edges = group.edges().map(|edge| &index[edge]).filter(|edge| edge.id == pinned_id);
        Ok(edges.any(|edge| index[pinned].version.as_ref().is_some_and(|it| edge.range.is_exceeded_by(it))))
    }

    /// Whether another package is referenced at a declaration's version and named alike, as those of a family are.
    pub fn has_relatives(&self, index: &Index, declaration: &Declaration) -> bool {
        let own = declaration.referenced_ids[0];
        let same_version = self.model.declarations.iter().filter(|other| other.version == declaration.version);
        let mut others = same_version.flat_map(|other| &other.referenced_ids).filter(|other| **other != own);
        declaration.referenced_ids.len() > 1 || others.any(|other| start_alike(&index[own].name, &index[*other].name))
    }

    /// Says for each major pin, once for all projects, which packages have to be tested with it.
    pub fn warnings_of_major_pins(&self, index: &Index) -> Vec<String> {
        let mut above: BTreeMap<String, BTreeSet<String>> = BTreeMap::new();
        for (target, graph) in self.graphs.iter_enumerated() {
            for pin in graph.beyond(self.baseline.graph(target)).filter(|it| it.cause == Cause::MajorPin) {
                let dependents = self.dependents(index, target, &graph.resolved, pin.id).into_iter();
                let names = dependents.map(|it| format!("{} (built for {})", index.name_of(it.node), it.asks_for));
                above.entry(index.name_of(pin.node)).or_default().extend(names);
            }
        }
        let warning = |(pin, dependents): (String, BTreeSet<String>)| {
            let dependents = first_few(dependents, NAMED_IN_WARNING);
            format!(
                "{pin} is pinned to a higher major version, since no smaller fix was found; test it with {dependents}"
            )
        };
        above.into_iter().map(warning).collect()
    }

    /// Names the packages that stay at their major version while one that was released with them goes to a higher one.
    pub fn warnings_of_broken_ties(&self, index: &Index) -> Vec<String> {
        // For each group of ids that start alike, the lifted packages and the packages that stay.
        let mut groups: BTreeMap<String, [BTreeSet<String>; 2]> = BTreeMap::new();
        for target in self.model.planned_targets() {
            let resolved = &self.graphs[target].resolved;
            for node in self.new_versions_in(index, target).filter(|node| self.is_lifted(index, target, *node)) {
                let left_behind = self.dependents_left_behind(index, target, resolved, node);
                for dependent in left_behind.iter().filter(|it| it.is_released_with(index, index[node].id)) {
                    let [lifted, staying] = groups.entry(first_words(&index[node].name)).or_default();
                    lifted.insert(index.name_of(node));
                    staying.insert(index.name_of(dependent.node));
                }
            }
        }
        let warning = |names: [BTreeSet<String>; 2]| {
            let [lifted, staying] = names.map(|names| first_few(names, NAMED_IN_WARNING));
            format!(
                "the plan brings in {lifted}, while packages that were released with the older major version stay: \
                 {staying}; test them together, or raise those too"
            )
        };
        groups.into_values().map(warning).collect()
    }
}

/// Whether a node has a higher major version than this one.
fn has_passed(index: &Index, node: NodeKey, version: &Version) -> bool {
    index[node].version.as_ref().is_some_and(|own| version < own && is_major_step(version, own))
}

/// Whether two ids start with the same two words, or one is the first word of the other.
fn start_alike(a: &str, b: &str) -> bool {
    a.split('.').zip(b.split('.')).take(2).all(|(a, b)| a.eq_ignore_ascii_case(b))
}
