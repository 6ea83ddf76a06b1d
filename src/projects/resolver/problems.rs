//! What restore would report about a resolved graph.

use std::collections::BTreeMap;

use fixedbitset::FixedBitSet;
use foldhash::HashSet;
use serde::Serialize;
use utoipa::ToSchema;

use super::{
    EdgeKey, IdKey, Index, NodeKey, Origin, PROJECT, Reached, Resolver, VertexKey, Winners,
    sets::{Set, Sets},
};

/// NuGet's own codes, of which NU1603 and NU1608 are warnings and the others fail a restore. `Blocked` fails it too:
/// the policy blocks a version that restore downloads before it chooses another.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, ToSchema)]
#[schema(as = ProblemCode)]
pub enum Code {
    NU1101,
    NU1102,
    NU1103,
    NU1107,
    NU1108,
    NU1603,
    NU1605,
    NU1608,
    Blocked,
}

#[derive(Serialize, ToSchema)]
#[schema(as = GraphProblem)]
pub struct Problem {
    pub code: Code,
    /// The package that is depended on.
    pub id: String,
    pub message: String,
}

/// One edge's part in a problem.
#[derive(Clone, Copy)]
pub struct Issue {
    pub code: Code,
    pub asker: Asker,
    pub edge: EdgeKey,
    pub winner: NodeKey,
}

#[derive(Clone, Copy)]
pub enum Asker {
    Project,
    Referenced(IdKey),
    Package(NodeKey),
}

impl Resolver {
    pub(super) fn issues(&self, index: &Index, winners: &Winners) -> Vec<Issue> {
        let has_won = |reached: &Reached| reached.is_live && reached.link.pick == winners[reached.link.slot];
        let mut winning = Vec::with_capacity(self.links.len());
        self.reached().filter(has_won).for_each(|reached| winning.push(reached));
        // The project's pins come last, and belong with its other links.
        let pins = winning.iter().rev().take_while(|reached| reached.from == PROJECT).count();
        winning.rotate_right(pins);
        let ancestors = self.ancestors(&winning);

        let mut issues = Vec::new();
        self.reached().for_each(|reached| {
            let Reached { from, link, is_live } = reached;
            let Some(vertex) = winners[link.slot] else { return };
            let Some(winner) = self.node_of(vertex) else { return };
            let mut report = |code| issues.push(Issue { code, asker: self.asker(from), edge: link.edge, winner });
            if let Some(missing) = index[winner].missing {
                if has_won(&reached) {
                    report(missing);
                }
                return;
            }
            let Some(version) = &index[winner].version else { return };
            let range = &index[link.edge].range;
            if vertex == from || ancestors.contains(from, vertex) {
                report(Code::NU1108);
            }
            if range.expected() == Some(version) {
                return;
            }
            if has_won(&reached) && range.expected().is_some() {
                report(Code::NU1603);
            }
            if range.contains(version) {
                return;
            }
            let downgrades = |upper: &Reached| {
                upper.link.slot == link.slot
                    && ancestors.contains(from, upper.from)
                    && index[upper.link.edge].range.starts_below(range)
            };
            if is_live {
                report(Code::NU1107);
            } else if winning.iter().any(downgrades) {
                report(Code::NU1605);
            }
            if from != PROJECT && range.is_exceeded_by(version) {
                report(Code::NU1608);
            }
        });
        without_hidden(issues)
    }

    /// Finds for each vertex those that reach it by these links, which are in the order of where they start.
    fn ancestors(&self, links: &[Reached]) -> Sets {
        let mut ancestors = Sets::new(self.vertices.len(), self.vertices.len());
        let mut passed_on = Set::default();
        let mut changed = FixedBitSet::with_capacity(self.vertices.len());
        changed.insert(PROJECT.into());
        // Vertices are numbered as they were found, so taking the lowest first mostly takes parents before children.
        while let Some(vertex) = changed.minimum().map(VertexKey::from) {
            changed.remove(vertex.into());
            ancestors.copy_to(vertex, &mut passed_on);
            passed_on.insert(vertex);
            let own = links[links.partition_point(|link| link.from < vertex)..].iter();
            for child in own.take_while(|link| link.from == vertex).filter_map(|reached| reached.link.pick) {
                if ancestors.unite(child, &passed_on) {
                    changed.insert(child.into());
                }
            }
        }
        ancestors
    }

    fn asker(&self, vertex: VertexKey) -> Asker {
        match self.vertices[vertex].origin {
            Origin::Project => Asker::Project,
            Origin::Referenced(position) => Asker::Referenced(self.request.projects[position].id),
            Origin::Package(node) => Asker::Package(node),
        }
    }
}

/// Drops what restore would not get to: it stops at a cycle before conflicts, and at a conflict before downgrades.
fn without_hidden(mut issues: Vec<Issue>) -> Vec<Issue> {
    let has = |code| issues.iter().any(|issue| issue.code == code);
    let has_cycle = has(Code::NU1108);
    let has_conflict = has(Code::NU1107);
    let fatal = issues.iter().filter(|issue| matches!(issue.code, Code::NU1107 | Code::NU1108));
    let fatal: HashSet<_> = fatal.map(|issue| issue.winner).collect();
    issues.retain(|issue| match issue.code {
        Code::NU1107 => !has_cycle,
        Code::NU1605 => !has_cycle && !has_conflict,
        Code::NU1608 => !fatal.contains(&issue.winner),
        _ => true,
    });
    issues
}

impl Problem {
    /// Lists one problem for each code and id. The same edge is named whatever the order in which manifests arrived.
    pub fn all(index: &Index, issues: &[Issue]) -> Vec<Self> {
        let mut problems = BTreeMap::new();
        for issue in issues {
            let id = index[issue.winner].name.clone();
            let key = (issue.code, id.to_lowercase());
            let message = issue.describe(index);
            if problems.get(&key).is_none_or(|known: &Self| message < known.message) {
                problems.insert(key, Self { code: issue.code, id, message });
            }
        }
        problems.into_values().collect()
    }
}

impl Issue {
    pub fn describe(&self, index: &Index) -> String {
        let version = |node: NodeKey| index[node].version.as_ref().map(|it| format!(" {it}")).unwrap_or_default();
        let chosen = version(self.winner);
        let outcome = match self.code {
            Code::NU1101 => "but there is no such package".to_owned(),
            Code::NU1102 => "but no version is in that range".to_owned(),
            Code::NU1103 => "but only prereleases are in that range".to_owned(),
            Code::NU1107 => format!("but another package needs{chosen}; reference it directly to settle the conflict"),
            Code::NU1108 => "which in turn depends on it".to_owned(),
            Code::NU1603 => format!("but the lowest version of that range does not exist, so it gets{chosen}"),
            Code::NU1605 => format!("but a reference nearer the project downgrades it to{chosen}"),
            Code::NU1608 => format!("but gets{chosen}, which is above that range"),
            Code::Blocked => format!("but the policy blocks{chosen}"),
        };
        let asker = match self.asker {
            Asker::Project => "The project".to_owned(),
            Asker::Referenced(id) => index[id].name.clone(),
            Asker::Package(node) => format!("{}{}", index[node].name, version(node)),
        };
        format!("{asker} needs {} {}, {outcome}", index[self.edge].name, index[self.edge].range)
    }
}
