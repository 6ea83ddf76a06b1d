//! Resolves a dependency graph as restore does. It does no I/O: it says what it needs, and is given that.
//!
//! An edge *picks* the lowest version in its range. It is *cut* if, on every route from the project, some node above
//! has an edge to the same id: the direct dependency wins. An id's *winner* is the highest pick of its other, *live*
//! edges. Rounds are repeated without the losers' subtrees until the winners stay the same.
//!
//! Routes are never listed. Each node keeps the set of ids that are above it on all of them, and that set only shrinks.

mod problems;

use std::{
    collections::{HashMap, HashSet, VecDeque},
    sync::Arc,
};

use fixedbitset::FixedBitSet;

use crate::nuget::{
    Framework, PackageId, Version, VersionRange,
    documents::{nuspec::Manifest, versions::Versions},
};
use problems::Code;
pub use problems::Problem;

pub const MAX_NODES: usize = 5000;
const MAX_EDGES: usize = 250_000;
/// Real graphs settle in a few rounds.
const MAX_ROUNDS: usize = 64;
const PROJECT: usize = 0;

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Need {
    Versions(PackageId),
    Manifest(PackageId, Version),
}

pub enum Step {
    /// What it needs beyond all that it has asked for already. That may be nothing.
    Waiting(Vec<Need>),
    Done(Resolved),
    TooLarge,
}

pub struct Resolved {
    /// `None` after a conflict or a cycle.
    pub packages: Option<Vec<Package>>,
    pub problems: Vec<Problem>,
}

pub struct Package {
    pub id: PackageId,
    /// The id as the package itself spells it.
    pub name: String,
    pub version: Version,
    pub is_direct: bool,
    pub dependencies: Vec<(String, VersionRange)>,
}

struct Id {
    /// As it was first written.
    name: String,
    /// `None` for a name that no feed can have.
    parsed: Option<PackageId>,
    versions: Option<Arc<Versions>>,
}

/// An id at one version, or the project.
#[derive(Default)]
struct Node {
    id: usize,
    name: String,
    /// `None` sorts below all versions.
    version: Option<Version>,
    /// Set for a stand-in, which takes the place of a version that is not there, and competes like one.
    missing: Option<Code>,
    edges: Option<Vec<Edge>>,
}

struct Edge {
    id: usize,
    name: String,
    range: VersionRange,
    pick: Option<usize>,
}

pub struct Resolver {
    framework: Framework,
    ids: Vec<Id>,
    id_positions: HashMap<String, usize>,
    nodes: Vec<Node>,
    node_positions: HashMap<(usize, Option<Version>, Option<Code>), usize>,
    edge_count: usize,
    /// For each node that this round has reached: the ids that are above it on every route.
    above: HashMap<usize, FixedBitSet>,
    queue: VecDeque<usize>,
    queued: HashSet<usize>,
    /// The nodes that wait for each thing.
    parked: HashMap<Need, Vec<usize>>,
    /// Each finished round's winners, by id.
    rounds: Vec<Vec<Option<usize>>>,
}

impl Resolver {
    pub fn new(framework: Framework, references: Vec<(String, VersionRange)>) -> Self {
        let mut resolver = Self {
            framework,
            ids: Vec::new(),
            id_positions: HashMap::new(),
            nodes: vec![Node { name: "The project".to_owned(), ..Node::default() }],
            node_positions: HashMap::new(),
            edge_count: 0,
            above: HashMap::new(),
            queue: VecDeque::new(),
            queued: HashSet::new(),
            parked: HashMap::new(),
            rounds: Vec::new(),
        };
        resolver.set_edges(PROJECT, references);
        resolver.offer(PROJECT, &FixedBitSet::new());
        resolver
    }

    pub fn size(&self) -> usize {
        self.nodes.len().max(self.ids.len())
    }

    pub fn supply_versions(&mut self, id: &PackageId, versions: Arc<Versions>) {
        if let Some(position) = self.id_positions.get(id.as_str()) {
            self.ids[*position].versions = Some(versions);
        }
        self.wake(&Need::Versions(id.clone()));
    }

    pub fn supply_manifest(&mut self, id: &PackageId, version: &Version, manifest: &Manifest) {
        let position = self
            .id_positions
            .get(id.as_str())
            .and_then(|id| self.node_positions.get(&(*id, Some(version.clone()), None)));
        if let Some(&position) = position {
            let node = &mut self.nodes[position];
            if manifest.field("id").parse().as_ref() == Ok(id) {
                node.name = manifest.field("id").to_owned();
            }
            // The version list is in lower case.
            node.version = manifest.field("version").parse().ok().filter(|own| own == version).or(node.version.take());
            // To NuGet, a range that cannot be read admits everything.
            let edge = |(id, range): &(String, String)| (id.clone(), range.parse().unwrap_or(VersionRange::ALL));
            self.set_edges(position, manifest.dependencies_for(&self.framework).iter().map(edge).collect());
        }
        self.wake(&Need::Manifest(id.clone(), version.clone()));
    }

    /// Goes as far as it can with what it has.
    pub fn step(&mut self, mut foresee: impl FnMut(&PackageId, &Version)) -> Step {
        let mut needs = Vec::new();
        loop {
            while let Some(node) = self.queue.pop_front() {
                self.queued.remove(&node);
                if self.size() > MAX_NODES + 1 || self.edge_count > MAX_EDGES {
                    return Step::TooLarge;
                }
                self.visit(node, &mut needs, &mut foresee);
            }
            if !self.parked.is_empty() {
                return Step::Waiting(needs);
            }
            let winners = self.winners();
            if self.rounds.contains(&winners) || self.rounds.len() == MAX_ROUNDS {
                return Step::Done(self.conclude(&winners));
            }
            self.rounds.push(winners);
            self.above.clear();
            self.offer(PROJECT, &FixedBitSet::new());
        }
    }

    /// `foresee` hears of each version that an edge will pick if the list has it, as it nearly always does.
    fn visit(&mut self, node: usize, needs: &mut Vec<Need>, foresee: &mut impl FnMut(&PackageId, &Version)) {
        let Some(mut edges) = self.nodes[node].edges.take() else {
            let Node { id, version, .. } = &self.nodes[node];
            let need =
                self.ids[*id].parsed.clone().zip(version.clone()).map(|(id, version)| Need::Manifest(id, version));
            return need.into_iter().for_each(|need| self.park(node, need, needs));
        };
        let above = self.above.get(&node).cloned().unwrap_or_default();
        let mut offered = above.clone();
        edges.iter().for_each(|edge| offered.grow_and_insert(edge.id));
        for edge in edges.iter_mut().filter(|edge| !above.contains(edge.id)) {
            edge.pick = edge.pick.or_else(|| self.pick(edge));
            let last_winner = self.rounds.last().and_then(|winners| *winners.get(edge.id)?);
            match (edge.pick, self.ids[edge.id].parsed.clone()) {
                (Some(pick), _) if last_winner.is_none_or(|winner| winner == pick) => self.offer(pick, &offered),
                (None, Some(id)) => {
                    edge.range.expected().into_iter().for_each(|version| foresee(&id, version));
                    self.park(node, Need::Versions(id), needs);
                }
                _ => {}
            }
        }
        self.nodes[node].edges = Some(edges);
    }

    /// `None` until the id's versions are known.
    fn pick(&mut self, edge: &Edge) -> Option<usize> {
        let Id { name, parsed, versions } = &self.ids[edge.id];
        let versions = if parsed.is_some() { &versions.as_ref()?.0[..] } else { &[] };
        let (version, missing) = match edge.range.best_match(versions) {
            Some(version) => (Some(version), None),
            None if versions.is_empty() => (edge.range.minimum(), Some(Code::NU1101)),
            None if versions.iter().any(|version| edge.range.contains(version)) => {
                (edge.range.minimum(), Some(Code::NU1103))
            }
            None => (edge.range.minimum(), Some(Code::NU1102)),
        };
        Some(*self.node_positions.entry((edge.id, version.cloned(), missing)).or_insert_with(|| {
            let edges = missing.map(|_| Vec::new());
            self.nodes.push(Node { id: edge.id, name: name.clone(), version: version.cloned(), missing, edges });
            self.nodes.len() - 1
        }))
    }

    /// One more route reaches a node, with these ids above it.
    fn offer(&mut self, node: usize, offered: &FixedBitSet) {
        match self.above.get_mut(&node) {
            Some(above) if above.is_subset(offered) => return,
            Some(above) => above.intersect_with(offered),
            None => drop(self.above.insert(node, offered.clone())),
        }
        self.enqueue(node);
    }

    fn enqueue(&mut self, node: usize) {
        if self.queued.insert(node) {
            self.queue.push_back(node);
        }
    }

    fn park(&mut self, node: usize, need: Need, needs: &mut Vec<Need>) {
        let waiting = self.parked.entry(need).or_insert_with_key(|need| {
            needs.push(need.clone());
            Vec::new()
        });
        if waiting.last() != Some(&node) {
            waiting.push(node);
        }
    }

    fn wake(&mut self, supplied: &Need) {
        self.parked.remove(supplied).into_iter().flatten().for_each(|node| self.enqueue(node));
    }

    /// If an id is given twice, the first counts.
    fn set_edges(&mut self, node: usize, dependencies: Vec<(String, VersionRange)>) {
        let (mut edges, mut seen) = (Vec::new(), HashSet::new());
        for (name, range) in dependencies {
            let parsed = name.parse::<PackageId>().ok();
            let key = parsed.as_ref().map_or_else(|| name.to_lowercase(), ToString::to_string);
            let id = *self.id_positions.entry(key).or_insert_with(|| {
                self.ids.push(Id { name: name.clone(), parsed, versions: None });
                self.ids.len() - 1
            });
            edges.extend(seen.insert(id).then_some(Edge { id, name, range, pick: None }));
        }
        self.edge_count += edges.len();
        self.nodes[node].edges = Some(edges);
    }

    /// Each edge of each node that the round reached, with that node and whether the edge is live.
    fn edges(&self) -> impl Iterator<Item = (usize, &Edge, bool)> {
        let reached = self
            .nodes
            .iter()
            .enumerate()
            .filter_map(|(position, node)| Some((position, node, self.above.get(&position)?)));
        reached.flat_map(|(position, node, above)| {
            node.edges.iter().flatten().map(move |edge| (position, edge, !above.contains(edge.id)))
        })
    }

    fn winners(&self) -> Vec<Option<usize>> {
        let mut winners = vec![None; self.ids.len()];
        let rank = |pick: Option<usize>| pick.map(|pick| (&self.nodes[pick].version, self.nodes[pick].missing));
        for (_, edge, _) in self.edges().filter(|(.., is_live)| *is_live) {
            if rank(edge.pick) > rank(winners[edge.id]) {
                winners[edge.id] = edge.pick;
            }
        }
        winners
    }

    fn conclude(&self, winners: &[Option<usize>]) -> Resolved {
        let problems = self.problems(winners);
        let direct: HashSet<_> = self.nodes[PROJECT].edges.iter().flatten().map(|edge| edge.id).collect();
        let package = |node: &Node| {
            Some(Package {
                id: self.ids[node.id].parsed.clone().filter(|_| node.missing.is_none())?,
                name: node.name.clone(),
                version: node.version.clone()?,
                is_direct: direct.contains(&node.id),
                dependencies: node.edges.iter().flatten().map(|edge| (edge.name.clone(), edge.range.clone())).collect(),
            })
        };
        let mut packages: Vec<_> =
            winners.iter().flatten().filter_map(|winner| package(&self.nodes[*winner])).collect();
        packages.sort_by(|a, b| a.id.cmp(&b.id));
        let has_no_result = problems.iter().any(|problem| matches!(problem.code, Code::NU1107 | Code::NU1108));
        Resolved { packages: (!has_no_result).then_some(packages), problems }
    }
}
