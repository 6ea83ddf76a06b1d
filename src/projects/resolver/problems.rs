//! What restore would report about a resolved graph.

use std::collections::{BTreeMap, HashMap};

use fixedbitset::FixedBitSet;
use serde::Serialize;
use utoipa::ToSchema;

use super::{Edge, PROJECT, Resolver};

/// NuGet's own codes. NU1603 and NU1608 are warnings, and the others fail a restore.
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
}

#[derive(Serialize, ToSchema)]
#[schema(as = GraphProblem)]
pub struct Problem {
    pub code: Code,
    /// The package that is depended on.
    pub id: String,
    pub message: String,
}

impl Resolver {
    /// One for each code and id.
    pub(super) fn problems(&self, winners: &[Option<usize>]) -> Vec<Problem> {
        let ancestors = self.ancestors(winners);
        let is_above =
            |upper: usize, node: usize| ancestors.get(&node).is_some_and(|ancestors| ancestors.contains(upper));
        let mut winning_edges: HashMap<usize, Vec<(usize, &Edge)>> = HashMap::new();
        for (node, edge, _) in self.edges().filter(|(_, edge, is_live)| *is_live && edge.pick == winners[edge.id]) {
            winning_edges.entry(edge.id).or_default().push((node, edge));
        }

        let mut found = BTreeMap::new();
        for (node, edge, is_live) in self.edges() {
            let Some(winner) = winners[edge.id] else { continue };
            let mut report = |code| {
                // The same edge is named whatever the order in which manifests arrived.
                let message = self.describe(code, node, edge, winner);
                let known = found.entry((code, edge.id)).or_insert_with(|| message.clone());
                *known = message.min(known.clone());
            };
            let has_won = is_live && edge.pick == Some(winner);
            let (None, Some(version)) = (self.nodes[winner].missing, &self.nodes[winner].version) else {
                self.nodes[winner].missing.filter(|_| has_won).into_iter().for_each(report);
                continue;
            };
            let is_downgraded = || {
                let mut winning = winning_edges.get(&edge.id).into_iter().flatten();
                winning.any(|(upper, winning)| is_above(*upper, node) && winning.range.starts_below(&edge.range))
            };
            let is_excluded = !edge.range.contains(version);
            let checks = [
                (Code::NU1603, has_won && edge.range.expected().is_some_and(|expected| expected != version)),
                (Code::NU1107, is_live && is_excluded),
                (Code::NU1108, winner == node || is_above(winner, node)),
                (Code::NU1605, !is_live && is_excluded && is_downgraded()),
                (Code::NU1608, node != PROJECT && edge.range.is_exceeded_by(version)),
            ];
            checks.into_iter().filter(|(_, applies)| *applies).for_each(|(code, _)| report(code));
        }

        let has = |wanted| found.keys().any(|(code, _)| *code == wanted);
        let (has_cycle, has_conflict) = (has(Code::NU1108), has(Code::NU1107));
        let is_hidden = |(code, id): (Code, usize)| match code {
            Code::NU1107 => has_cycle,
            Code::NU1605 => has_cycle || has_conflict,
            Code::NU1608 => [Code::NU1107, Code::NU1108].iter().any(|worse| found.contains_key(&(*worse, id))),
            _ => false,
        };
        let problem = |((code, id), message): (&(Code, usize), &String)| Problem {
            code: *code,
            id: winners[*id].map(|winner| self.nodes[winner].name.clone()).unwrap_or_default(),
            message: message.clone(),
        };
        let mut problems: Vec<_> = found.iter().filter(|(key, _)| !is_hidden(**key)).map(problem).collect();
        problems.sort_by_cached_key(|problem| (problem.code, problem.id.to_lowercase()));
        problems
    }

    /// For each node, those that reach it by live edges whose picks won.
    fn ancestors(&self, winners: &[Option<usize>]) -> HashMap<usize, FixedBitSet> {
        let mut children: HashMap<usize, Vec<usize>> = HashMap::new();
        for (node, edge, _) in self.edges().filter(|(_, edge, is_live)| *is_live && edge.pick == winners[edge.id]) {
            children.entry(node).or_default().extend(edge.pick);
        }
        let (mut ancestors, mut changed) =
            (HashMap::<usize, FixedBitSet>::new(), std::collections::BTreeSet::from([PROJECT]));
        // Nodes are numbered as they were found, so taking the lowest first mostly takes parents before children.
        while let Some(node) = changed.pop_first() {
            let mut passed_on = ancestors.get(&node).cloned().unwrap_or_default();
            passed_on.grow_and_insert(node);
            for child in children.get(&node).into_iter().flatten() {
                let known = ancestors.entry(*child).or_default();
                if !passed_on.is_subset(known) {
                    known.union_with(&passed_on);
                    changed.insert(*child);
                }
            }
        }
        ancestors
    }

    fn describe(&self, code: Code, node: usize, edge: &Edge, winner: usize) -> String {
        let version =
            |node: usize| self.nodes[node].version.as_ref().map(|version| format!(" {version}")).unwrap_or_default();
        let chosen = version(winner);
        let outcome = match code {
            Code::NU1101 => "but there is no such package".to_owned(),
            Code::NU1102 => "but no version is in that range".to_owned(),
            Code::NU1103 => "but only prereleases are in that range".to_owned(),
            Code::NU1107 => format!("but another package needs{chosen}; reference it directly to settle the conflict"),
            Code::NU1108 => "which in turn depends on it".to_owned(),
            Code::NU1603 => format!("but the lowest version of that range does not exist, so it gets{chosen}"),
            Code::NU1605 => format!("but a reference nearer the project downgrades it to{chosen}"),
            Code::NU1608 => format!("but gets{chosen}, which is above that range"),
        };
        format!("{}{} needs {} {}, {outcome}", self.nodes[node].name, version(node), edge.name, edge.range)
    }
}
