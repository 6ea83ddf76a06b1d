//! The edges of one target: what leads to each package, and what restore downloads and then discards.

use std::{
    collections::{HashMap, HashSet, VecDeque},
    sync::Arc,
};

use super::{Library, Link, PackageDependency, PackageIdentity, Target, Usage, UsedPackage};
use crate::{
    error::{Error, Result},
    nuget::{Version, VersionRange},
};

/// The longest chain that is reported, which bounds a reply's size. Real chains are a dozen long.
const LONGEST_CHAIN: usize = 64;

/// A target with a node for each id.
pub(super) struct Graph<'a> {
    target: &'a Target,
    by_lower_id: HashMap<String, usize>,
    pub node_of_library: Vec<usize>,
    nodes: Vec<Node<'a>>,
    references: Vec<Edge<'a>>,
}

struct Node<'a> {
    library: &'a Library,
    edges: Vec<Edge<'a>>,
}

struct Edge<'a> {
    to: usize,
    written: &'a PackageDependency,
}

/// For each node, the end of a shortest chain to it.
type Chains = Vec<Option<Arc<Link>>>;

impl<'a> Graph<'a> {
    pub fn of(target: &'a Target) -> Self {
        let mut graph = Self {
            target,
            by_lower_id: HashMap::new(),
            node_of_library: Vec::new(),
            nodes: Vec::new(),
            references: Vec::new(),
        };
        for library in &target.libraries {
            let node = *graph.by_lower_id.entry(library.id.to_lowercase()).or_insert(graph.nodes.len());
            if node == graph.nodes.len() {
                graph.nodes.push(Node { library, edges: Vec::new() });
            }
            graph.node_of_library.push(node);
        }
        for (position, library) in target.libraries.iter().enumerate() {
            let edges = graph.edges(&library.dependencies);
            graph.nodes[graph.node_of_library[position]].edges.extend(edges);
        }
        graph.references = graph.edges(&target.references);
        graph
    }

    pub fn node(&self, dependency: &PackageDependency) -> Option<usize> {
        self.by_lower_id.get(&dependency.id.to_lowercase()).copied()
    }

    fn edges(&self, dependencies: &'a [PackageDependency]) -> Vec<Edge<'a>> {
        dependencies.iter().filter_map(|written| Some(Edge { to: self.node(written)?, written })).collect()
    }

    pub fn chains(&self) -> Chains {
        let mut chains: Chains = vec![None; self.nodes.len()];
        let mut queue = VecDeque::from([(None, &self.references)]);
        while let Some((above, edges)) = queue.pop_front() {
            for edge in edges {
                if chains[edge.to].is_some() {
                    continue;
                }
                let Some(link) = self.link(edge, &above) else { break };
                chains[edge.to] = Some(link.clone());
                queue.push_back((Some(link), &self.nodes[edge.to].edges));
            }
        }
        chains
    }

    /// Extends a chain by an edge, unless it would be too long.
    fn link(&self, edge: &Edge, above: &Option<Arc<Link>>) -> Option<Arc<Link>> {
        let length = above.as_ref().map_or(0, |above| above.length) + 1;
        if length > LONGEST_CHAIN {
            return None;
        }
        let library = self.nodes[edge.to].library;
        let edge = PackageDependency { id: library.id.clone(), range: edge.written.range.clone() };
        Some(Arc::new(Link { edge, kind: library.kind.clone(), above: above.clone(), length }))
    }

    /// The versions that some edge asks for, and that lost to a cousin's higher one.
    pub fn discarded(&self, chains: &Chains, steps_left: &mut usize) -> Result<Vec<UsedPackage>> {
        let all_edges = || self.nodes.iter().flat_map(|node| &node.edges);
        let mut contested: Vec<_> = all_edges().filter(|edge| self.loser(edge).is_some()).map(|edge| edge.to).collect();
        contested.sort_unstable();
        contested.dedup();
        let pinned: HashSet<_> = self.target.pins.iter().filter_map(|pin| self.node(pin)).collect();
        let steps_for_one = all_edges().count() + self.nodes.len() + self.references.len();
        let too_large = || Error::TooLarge("the file's graph has too many edges".to_owned());
        *steps_left = steps_left.checked_sub(steps_for_one.saturating_mul(contested.len())).ok_or_else(too_large)?;

        let mut discarded = Vec::new();
        for contested in contested.into_iter().filter(|node| !pinned.contains(node)) {
            for (parent, edge) in self.live_edges_to(contested) {
                let Some(version) = self.loser(edge) else { continue };
                let library = self.nodes[contested].library;
                discarded.push(UsedPackage {
                    identity: PackageIdentity::new(library.id.clone(), version.to_string())?,
                    usage: Usage::Discarded,
                    via: chains[parent].as_ref().and_then(|above| self.link(edge, &Some(above.clone()))),
                    alias: self.target.alias.clone(),
                    pin: None,
                    line: self.nodes[parent].library.line,
                });
            }
        }
        Ok(discarded)
    }

    /// The version that an edge asks for, if another one won.
    fn loser(&self, edge: &Edge) -> Option<Version> {
        let winner = self.nodes[edge.to].library.version()?;
        if *winner == edge.written.range {
            return None;
        }
        let asked = edge.written.range.parse::<VersionRange>().ok()?.expected()?.clone();
        (asked != winner.parse().ok()?).then_some(asked)
    }

    /// The edges to a node that no nearer edge to it overrides, each with the node that it starts at.
    fn live_edges_to(&self, wanted: usize) -> Vec<(usize, &Edge<'a>)> {
        let mut live = Vec::new();
        if self.references.iter().any(|edge| edge.to == wanted) {
            return live;
        }
        let mut is_seen = vec![false; self.nodes.len()];
        let mut waiting: Vec<_> = self.references.iter().map(|edge| edge.to).collect();
        while let Some(node) = waiting.pop() {
            if std::mem::replace(&mut is_seen[node], true) {
                continue;
            }
            let edges = &self.nodes[node].edges;
            match edges.iter().find(|edge| edge.to == wanted) {
                Some(edge) => live.push((node, edge)),
                None => waiting.extend(edges.iter().map(|edge| edge.to)),
            }
        }
        live
    }
}
