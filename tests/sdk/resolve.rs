//! Restore's rules, written for plainness and not for speed.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::{
    Packages, Project, Target,
    packages::{Dependencies, bounds, contains, is_above, nearest, order},
};

/// An id in lower case with its version, or a project's path with none.
type Node = (String, String);

#[derive(Default)]
pub struct Graph {
    /// Versions by id, as the package spells it.
    pub packages: BTreeMap<String, String>,
    /// Pairs of id in lower case and version, the losers included.
    pub downloads: BTreeSet<(String, String)>,
    /// A code and an id in lower case.
    pub problems: BTreeSet<String>,
    /// What each package and each referenced project depends on.
    pub edges: BTreeMap<Node, Dependencies>,
}

struct Resolver<'a> {
    target: &'a Target,
    projects: &'a BTreeMap<String, Project>,
    packages: &'a Packages,
    /// The root's edges that transitive pinning has added.
    pins: BTreeMap<String, String>,
}

#[derive(Default)]
struct Round {
    /// For each node that was reached, the ids that are above it on every route.
    above: BTreeMap<Node, BTreeSet<String>>,
    winners: BTreeMap<String, String>,
    /// For each pick, the nodes whose live edges made it.
    pickers: BTreeMap<Node, BTreeSet<Node>>,
}

impl Round {
    /// Whether a node above this one picked `winner`.
    fn is_overridden(&self, node: &Node, winner: &Node) -> bool {
        let mut ancestors = BTreeSet::new();
        let mut unvisited = vec![node];
        while let Some(next) = unvisited.pop() {
            unvisited.extend(self.pickers.get(next).into_iter().flatten().filter(|picker| ancestors.insert(*picker)));
        }
        self.pickers[winner].iter().any(|picker| ancestors.contains(picker))
    }
}

impl Graph {
    pub fn of(target: &Target, projects: &BTreeMap<String, Project>, packages: &Packages) -> Self {
        let mut resolver = Resolver { target, projects, packages, pins: BTreeMap::new() };
        let mut graph = Self::default();
        let mut round = Round::default();
        loop {
            let next = resolver.round(&round.winners);
            graph.downloads.extend(next.pickers.keys().filter(|(_, version)| !version.is_empty()).cloned());
            if std::mem::replace(&mut round, next).winners == round.winners {
                break;
            }
        }
        graph.problems.extend(target.mistakes.iter().cloned());
        for node in round.above.keys() {
            let edges = resolver.edges(node);
            for (id, range) in &edges {
                let codes = resolver.problems(&round, node, id, range);
                graph.problems.extend(codes.into_iter().map(|code| format!("{code} {}", id.to_lowercase())));
            }
            if let Some(package) = resolver.package(node) {
                graph.packages.insert(package.id.clone(), package.version.clone());
                let frameworks = package.groups.iter().map(|(framework, _)| framework.as_str());
                if !package.groups.is_empty() && nearest(&target.framework, frameworks).is_none() {
                    graph.problems.insert(format!("NU1202 {}", node.0));
                }
            }
            graph.edges.insert(node.clone(), edges);
        }
        graph
    }
}

impl Resolver<'_> {
    fn package(&self, (id, version): &Node) -> Option<&super::Package> {
        if version.is_empty() { None } else { self.packages.get(id, version) }
    }

    fn library(&self, path: &str) -> Option<&Target> {
        let project = self.projects.iter().find(|(own, _)| own.eq_ignore_ascii_case(path))?.1;
        let frameworks = project.targets.iter().map(|target| target.framework.as_str());
        Some(&project.targets[nearest(&self.target.framework, frameworks).unwrap()])
    }

    fn edges(&self, node: &Node) -> Dependencies {
        let of_project = |target: &Target, with_private: bool| {
            let references = target.references.values().filter(|reference| with_private || !reference.is_private);
            let projects = target.projects.iter().filter(|(_, is_private)| with_private || !**is_private);
            let references = references.map(|reference| (reference.id.clone(), reference.range.clone()));
            references.chain(projects.map(|(path, _)| (path.clone(), String::new()))).collect::<Vec<_>>()
        };
        if node.0.is_empty() {
            return [of_project(self.target, true), self.pins.clone().into_iter().collect()].concat();
        }
        let mut edges = match self.package(node) {
            Some(package) => {
                let frameworks = package.groups.iter().map(|(framework, _)| framework.as_str());
                nearest(&self.target.framework, frameworks).map(|at| package.groups[at].1.clone()).unwrap_or_default()
            }
            None => self.library(&node.0).map(|library| of_project(library, false)).unwrap_or_default(),
        };
        let pruned = self.packages.pruned.get(&self.target.framework);
        edges.retain(|(id, range)| {
            pruned
                .and_then(|all| all.get(&id.to_lowercase()))
                .is_none_or(|supplied| !contains(supplied, bounds(range).0))
        });
        edges
    }

    fn pick(&self, id: &str, range: &str) -> Option<Node> {
        let id = id.to_lowercase();
        if id.ends_with(".csproj") {
            return Some((id, String::new()));
        }
        let takes = |version: &str| contains(range, version) && (range.contains('-') || !version.contains('-'));
        let lowest = self.packages.versions.get(&id)?.iter().find(|package| takes(&package.version))?;
        Some((id, lowest.version.clone()))
    }

    /// Goes over the graph again for as long as that adds a pin.
    fn round(&mut self, last_winners: &BTreeMap<String, String>) -> Round {
        self.pins.clear();
        loop {
            let round = self.walk(last_winners);
            let Some(central) = self.target.central.as_ref().filter(|_| self.target.pins_transitively) else {
                return round;
            };
            // The topmost comes first, since its pinned version may not depend on the others.
            let mut reached: Vec<_> = round.above.iter().collect();
            reached.sort_by_key(|(_, above)| above.len());
            let mut needed =
                reached.into_iter().flat_map(|(node, _)| self.edges(node)).map(|(id, _)| id.to_lowercase());
            let pin = needed.find_map(|id| {
                let is_settled = self.target.references.contains_key(&id) || self.pins.contains_key(&id);
                let (_, range) = central.iter().find(|(own, _)| !is_settled && own.to_lowercase() == id)?;
                Some((id, range.clone()))
            });
            let Some((id, range)) = pin else { return round };
            self.pins.insert(id, range);
        }
    }

    fn walk(&self, last_winners: &BTreeMap<String, String>) -> Round {
        let mut round = Round { above: [(Node::default(), BTreeSet::new())].into(), ..Round::default() };
        let mut queue = VecDeque::from([Node::default()]);
        while let Some(node) = queue.pop_front() {
            let edges = self.edges(&node);
            let above = round.above[&node].clone();
            let mut offered = above.clone();
            offered.extend(edges.iter().map(|(id, _)| id.to_lowercase()));
            if node.1.is_empty()
                && let Some(library) = self.library(&node.0)
            {
                offered.extend(library.references.keys().cloned());
            }
            let live = edges.iter().filter(|(id, _)| !above.contains(&id.to_lowercase()));
            for pick in live.filter_map(|(id, range)| self.pick(id, range)) {
                round.pickers.entry(pick.clone()).or_default().insert(node.clone());
                let winner = round.winners.entry(pick.0.clone()).or_insert_with(|| pick.1.clone());
                if !pick.1.is_empty() && order(&pick.1) > order(winner) {
                    winner.clone_from(&pick.1);
                }
                if last_winners.get(&pick.0).is_some_and(|winner| *winner != pick.1) {
                    continue;
                }
                let narrowed = round.above.get(&pick).map_or(offered.clone(), |known| known & &offered);
                if round.above.insert(pick.clone(), narrowed.clone()) != Some(narrowed) {
                    queue.push_back(pick);
                }
            }
        }
        round
    }

    fn problems(&self, round: &Round, node: &Node, id: &str, range: &str) -> Vec<&'static str> {
        let is_cut = round.above[node].contains(&id.to_lowercase());
        let pick = self.pick(id, range);
        let Some(winner) = round.winners.get(&id.to_lowercase()).filter(|winner| !winner.is_empty()) else {
            return if pick.is_none() && !is_cut { vec!["NU1102"] } else { Vec::new() };
        };
        let has_won = !is_cut && pick.is_some_and(|(_, version)| version == *winner);
        let is_outside = !contains(range, winner);
        let is_overridden = || round.is_overridden(node, &(id.to_lowercase(), winner.clone()));
        let checks = [
            (
                "NU1603",
                has_won && !range.starts_with('(') && !range.is_empty() && order(bounds(range).0) != order(winner),
            ),
            ("NU1107", is_outside && !is_cut),
            ("NU1605", is_outside && is_cut && !is_above(range, winner) && is_overridden()),
            ("NU1608", is_outside && is_cut && is_above(range, winner)),
        ];
        checks.into_iter().filter(|(_, applies)| *applies).map(|(code, _)| code).collect()
    }
}
