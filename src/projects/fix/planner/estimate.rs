//! Estimates what a parent's version would do for a goal, for a small part of the cost of resolving a graph.
//!
//! An estimate only chooses what to attempt.

use std::cell::RefCell;

use foldhash::{HashMap, HashSet};
use tracing::debug;

use super::{
    draft::{Draft, ReferenceVersion, VersionLocation},
    goal::{Aim, Goal},
    graph::Cause,
    metadata::{Metadata, Missing},
    model::TargetKey,
    resolver::{EdgeKey, IdKey, Index, NodeKey},
    search::{Search, Upgrade},
    versions,
};
use crate::{error::Result, nuget::Version};

/// How many later versions have their metadata fetched along with that of the present one.
const LOOK_AHEAD: usize = 12;

/// An editable version whose references bring in the goal's package. A direct finding is its own parent.
pub struct Parent {
    pub location: VersionLocation,
    /// The ids of those references. The first leads to the goal's package.
    pub ids: Vec<IdKey>,
    /// Whether it asks for a version that does not meet the goal.
    pub is_affected: bool,
}

/// What a version of a parent does about the goal's package, the least helpful first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Effect {
    StillAffected,
    RemovesPackage,
    CleanButLoses,
    CleanAndWins,
}

impl Effect {
    fn describe(self) -> &'static str {
        match self {
            Self::StillAffected => "asks for a version that will not do",
            Self::RemovesPackage => "does not bring the package in",
            Self::CleanButLoses => "asks for a good version, but for no higher one than the graph has",
            Self::CleanAndWins => "asks for a good version, which is higher than the graph has",
        }
    }
}

/// A goal's graph, arranged for estimates.
pub struct Estimator<'g> {
    pub goal: &'g Goal,
    /// The target whose references are the parents: the goal's own, or the library that it has to match.
    target: TargetKey,
    winners: HashMap<IdKey, NodeKey>,
    direct: HashSet<IdKey>,
    /// Whether the goal is about a blocked version, which fails a restore even where it loses.
    follows_losers: bool,
    /// The estimates so far. A parent's versions are looked at for each way of upgrading it.
    known: RefCell<HashMap<(VersionLocation, Version), Effect>>,
}

impl<'g> Estimator<'g> {
    pub fn new(goal: &'g Goal, draft: &Draft, index: &Index) -> Self {
        let target = goal.library().unwrap_or(goal.target);
        let graph = &draft.graphs[target];
        let is_blocked = graph.diagnostics_of(goal.id).iter().any(|it| matches!(it.cause, Cause::Blocked(_)));
        Self {
            goal,
            target,
            winners: graph.resolved.packages.iter().map(|node| (index[*node].id, *node)).collect(),
            direct: draft.references(target).map(|reference| reference.id).collect(),
            follows_losers: goal.aim == Aim::ClearFinding && is_blocked,
            known: RefCell::default(),
        }
    }

    /// Lists the parents: the target's own first, and then those of the projects below it.
    pub fn parents(&self, search: &mut Search) -> Result<Vec<Parent>> {
        let target = self.target;
        let id = self.goal.id;
        let references = self.deciding_references(search.draft);
        let leading = if self.direct.contains(&id) {
            HashSet::from_iter([id])
        } else {
            search.draft.ancestors(&search.metadata.index, target, &search.draft.graphs[target], id)
        };
        let mut parents: Vec<Parent> = Vec::new();
        for reference in references.iter().filter(|reference| leading.contains(&reference.id)) {
            let Some(location) = reference.location else {
                debug!("{} leads to it, but has a read-only version", search.metadata.index[reference.id].name);
                continue;
            };
            if parents.iter().any(|known| known.location == location) {
                continue;
            }
            let sharing =
                references.iter().filter(|other| other.location == Some(location) && other.id != reference.id);
            let mut ids: Vec<_> = [reference].into_iter().chain(sharing).map(|reference| reference.id).collect();
            ids.dedup();
            let Some(version) = search.draft.version_at(location).cloned() else { continue };
            let effect = self.effect(search, &ids, &version, &[])?;
            debug!("the parent {} {version} {}", search.metadata.index[reference.id].name, effect.describe());
            if effect != Effect::RemovesPackage {
                parents.push(Parent { location, ids, is_affected: effect == Effect::StillAffected });
            }
        }
        Ok(parents)
    }

    /// All that settles a version in the goal's graph, except a transitive pin of the goal's own package.
    /// Of a library, only the public references reach the goal's graph.
    fn deciding_references(&self, draft: &Draft) -> Vec<ReferenceVersion> {
        let target = self.target;
        if self.goal.library().is_some() {
            return draft.public_references(target).collect();
        }
        let inherited = draft.inherited_references(target).filter(|reference| !self.direct.contains(&reference.id));
        let pinned = draft.graphs[target].resolved.pinned.iter().filter(|id| **id != self.goal.id);
        draft
            .references(target)
            .chain(inherited)
            .chain(pinned.filter_map(|id| draft.pin_version(target, *id)))
            .collect()
    }

    /// Finds the first version from `start` on that would have the wanted effect, and returns how far on it is.
    pub fn first_with(&self, search: &mut Search, upgrade: &Upgrade, start: usize) -> Result<Option<usize>> {
        let Upgrade { parent, wanted, .. } = *upgrade;
        let versions = &upgrade.versions[start..];
        versions::first_that(versions.len(), |position, next| {
            let key = (parent.location, versions[position].clone());
            if let Some(effect) = self.known.borrow().get(&key) {
                return Ok(*effect >= wanted);
            }
            let upcoming: Vec<_> = next.iter().take(LOOK_AHEAD).map(|position| &versions[*position]).collect();
            let effect = self.effect(search, &parent.ids, &versions[position], &upcoming)?;
            self.known.borrow_mut().insert(key, effect);
            let name = &search.metadata.index[parent.ids[0]].name;
            let verdict = if effect >= wanted { "may help" } else { "is skipped" };
            debug!("{name} {} {verdict}: it {}", versions[position], effect.describe());
            Ok(effect >= wanted)
        })
    }

    /// Estimates the effect of references at `version`. What the `upcoming` versions lack is fetched in the same batches.
    fn effect(&self, search: &mut Search, ids: &[IdKey], version: &Version, upcoming: &[&Version]) -> Result<Effect> {
        let Search { draft, metadata, .. } = search;
        let picks = metadata.wait_for(|metadata| {
            let picks = self.picks(draft, metadata, ids, version);
            if picks.is_err() {
                for version in upcoming {
                    let _requested = self.picks(draft, metadata, ids, version);
                }
            }
            picks
        })?;
        let index = &metadata.index;
        let Some(highest) = picks.iter().copied().max_by_key(|node| &index[*node].version) else {
            return Ok(Effect::RemovesPackage);
        };
        let would_win = self.winners.get(&self.goal.id).is_none_or(|winner| index.is_higher(highest, *winner));
        if !self.goal.accepts(draft, metadata, highest)? {
            return Ok(Effect::StillAffected);
        }
        if self.follows_losers && !metadata.blocked_among(picks.iter().copied())?.is_empty() {
            return Ok(Effect::StillAffected);
        }
        Ok(if would_win { Effect::CleanAndWins } else { Effect::CleanButLoses })
    }

    /// Walks down from references at `version`, and lists the versions of the goal's package that they ask for.
    fn picks(
        &self,
        draft: &Draft,
        metadata: &mut Metadata,
        ids: &[IdKey],
        version: &Version,
    ) -> Result<Vec<NodeKey>, Missing> {
        let target = &draft.model.targets[self.target];
        let own_edges: Vec<_> = ids.iter().map(|id| metadata.index.at_least(*id, version)).collect();
        let mut edges = own_edges.clone();
        let mut visited = HashSet::with_capacity_and_hasher(self.winners.len(), Default::default());
        let mut picks = Vec::new();
        // The walk goes on past what is missing, so that all of that is fetched in one batch.
        let mut is_whole = true;
        while let Some(edge) = edges.pop() {
            draft.count_work(1);
            let is_dropped = target.pruned.drops(&metadata.index[edge]) || self.is_overridden(&metadata.index, edge);
            if is_dropped && !own_edges.contains(&edge) {
                continue;
            }
            let Ok(node) = self.follow(metadata, edge) else {
                is_whole = false;
                continue;
            };
            if metadata.index[node].id == self.goal.id {
                picks.push(node);
            } else if visited.insert(node) {
                match metadata.try_group(node, target.framework) {
                    Ok(group) => edges.extend(group.edges()),
                    Err(Missing) => is_whole = false,
                }
            }
        }
        if is_whole { Ok(picks) } else { Err(Missing) }
    }

    /// Whether a direct reference settles an edge's package, at a version that is high enough for the edge.
    fn is_overridden(&self, index: &Index, edge: EdgeKey) -> bool {
        let edge = &index[edge];
        let is_high_enough = |winner: &NodeKey| edge.range.minimum() <= index[*winner].version.as_ref();
        self.direct.contains(&edge.id) && self.winners.get(&edge.id).is_none_or(is_high_enough)
    }

    /// The version that an edge leads to: its own pick, or the graph's winner if that is higher.
    fn follow(&self, metadata: &mut Metadata, edge: EdgeKey) -> Result<NodeKey, Missing> {
        let id = metadata.index[edge].id;
        let pick = metadata.try_pick(edge)?;
        if id == self.goal.id || self.follows_losers {
            return Ok(pick);
        }
        Ok(self.winners.get(&id).copied().filter(|winner| metadata.index.is_higher(*winner, pick)).unwrap_or(pick))
    }
}
