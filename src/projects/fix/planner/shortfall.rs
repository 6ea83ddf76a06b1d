//! The rule that an app never ships less than its library was compiled against.
//!
//! A private reference can raise a package inside a library, while the projects that reference the library still get
//! the lower version. Restore does not warn of that, and the app crashes when it loads the library.

use std::{collections::BTreeMap, rc::Rc};

use foldhash::HashSet;
use tracing::{debug, debug_span};

use super::{
    draft::Draft,
    goal::{Aim, Goal, Limits},
    graph::Graph,
    model::TargetKey,
    resolver::{Index, NodeKey, Resolved},
    search::Search,
};
use crate::error::Result;

/// How deep cures may be nested, since a cure can cause a shortfall of its own.
const MAX_NESTED_CURES: u8 = 3;

/// A package of which an app has a lower version than a library that it references.
#[derive(Debug, Clone, Copy)]
pub struct Shortfall {
    pub app: TargetKey,
    pub library: TargetKey,
    /// The version that the library is compiled against.
    pub node: NodeKey,
}

impl Draft<'_> {
    /// Lists the packages that a target reaches through references that are not private, if any project references it.
    pub fn public_packages(&self, index: &Index, target: TargetKey, resolved: &Resolved) -> Vec<NodeKey> {
        let own = &self.model.targets[target];
        if own.above.is_empty() {
            return Vec::new();
        }
        let mut unvisited: Vec<_> = self.public_references(target).map(|reference| reference.id).collect();
        let mut seen: HashSet<_> = unvisited.iter().copied().collect();
        let mut packages = Vec::new();
        while let Some(id) = unvisited.pop() {
            let Some(node) = resolved.winner(index, id) else { continue };
            packages.push(node);
            unvisited.extend(own.dependencies_of(index, node).map(|edge| edge.id).filter(|id| seen.insert(*id)));
        }
        packages.sort_unstable();
        packages.dedup();
        packages
    }

    /// Finds a shortfall of an app that the `earlier` graphs did not have. Of several, it is the topmost package's.
    pub fn new_shortfall<'g>(
        &self,
        index: &Index,
        app: TargetKey,
        earlier: impl Fn(TargetKey) -> &'g Graph,
    ) -> Option<Shortfall> {
        let libraries = &self.model.targets[app].below;
        if libraries.is_empty() {
            return None;
        }
        let shipped: HashSet<_> = self.graphs[app].resolved.packages.iter().copied().collect();
        libraries.iter().map(|below| below.target).find_map(|library| {
            let graph = &self.graphs[library];
            let is_new = |node: &NodeKey| {
                let was_public = earlier(library).public_packages.binary_search(node).is_ok();
                !(was_public && earlier(app).has_less_than(index, *node))
            };
            let differing = graph.public_packages.iter().copied().filter(|node| !shipped.contains(node));
            let lacking = differing.filter(|node| self.graphs[app].has_less_than(index, *node)).filter(is_new);
            let depth = |node: &NodeKey| {
                let id = index[*node].id;
                (self.ancestors(index, library, graph, id).len(), index[id].name.to_lowercase())
            };
            lacking.min_by_key(depth).map(|node| Shortfall { app, library, node })
        })
    }
}

impl Graph {
    /// Whether it has a node's package at a lower version.
    pub fn has_less_than(&self, index: &Index, node: NodeKey) -> bool {
        self.resolved.winner(index, index[node].id).is_some_and(|winner| index.is_higher(node, winner))
    }
}

impl Search<'_, '_> {
    /// Cures the shortfalls that the targets did not have `before` an attempt. Returns the first that has no cure.
    pub fn cure_shortfalls(
        &mut self,
        before: &BTreeMap<TargetKey, Rc<Graph>>,
        limits: Limits,
    ) -> Result<Option<Shortfall>> {
        // A change behind a private project reference reaches a library, and leaves the graphs of its apps as they were.
        for app in self.model.with_those_above(before.keys().copied().collect()) {
            loop {
                let earlier = |target| &**before.get(&target).unwrap_or(&self.draft.graphs[target]);
                let Some(shortfall) = self.draft.new_shortfall(&self.metadata.index, app, earlier) else { break };
                if !self.cure(shortfall, limits)? {
                    return Ok(Some(shortfall));
                }
            }
        }
        Ok(None)
    }

    fn cure(&mut self, shortfall: Shortfall, limits: Limits) -> Result<bool> {
        let Shortfall { app, library, node } = shortfall;
        let _span = debug_span!("cure", of = self.metadata.index.name_of(node)).entered();
        debug!("it {}", self.draft.describe_shortfall(&self.metadata.index, shortfall));
        if limits.nested_cures == MAX_NESTED_CURES {
            return Ok(false);
        }
        let goal = Goal { target: app, id: self.metadata.index[node].id, aim: Aim::MatchLibrary { library, node } };
        self.reach(&goal, Limits { nested_cures: limits.nested_cures + 1, ..limits })
    }
}
