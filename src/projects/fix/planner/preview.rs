//! Guesses what a parent's version would do for a goal, for a small part of the cost of resolving a graph.
//!
//! A guess only chooses what to attempt. Nothing enters a plan that was not resolved.

use foldhash::{HashMap, HashSet};

use super::{
    Planner,
    draft::{Source, Spot},
    goal::Goal,
    graph::{Cause, Graph},
};
use crate::{
    nuget::Version,
    projects::{
        fix::metadata::Wait,
        resolver::{EdgeKey, IdKey, NodeKey},
    },
};

/// Up to this many versions are looked at one by one. Among more, the first that helps is found by bisection.
const ONE_BY_ONE: usize = 64;
const SAMPLES: usize = 32;
/// While one version's facts are awaited, those of the next are asked for too.
const LOOK_AHEAD: usize = 12;

/// A place whose references bring in the goal's package.
pub struct Parent {
    pub spot: Spot,
    /// Those of the references. The first leads to the goal's package.
    pub ids: Vec<IdKey>,
    /// Whether it asks for a version that is in the way.
    pub holds: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Effect {
    /// It asks for a version that is in the way.
    Holds,
    /// It does not bring the package in.
    Drops,
    /// It asks for a good version that would not win.
    Yields,
    /// It asks for a good version that would win.
    Lifts,
}

/// A goal's graph, arranged for previews.
pub struct Surroundings<'a> {
    pub goal: &'a Goal,
    winners: HashMap<IdKey, NodeKey>,
    direct: HashSet<IdKey>,
    /// The goal is about a blocked version, which does harm even where it loses.
    follows_losers: bool,
}

impl Planner {
    pub(super) fn surroundings<'a>(&self, goal: &'a Goal) -> Surroundings<'a> {
        let graph = &self.draft.graphs[goal.target];
        Surroundings {
            goal,
            winners: graph.resolved.packages.iter().map(|node| (self.metadata.index[*node].id, *node)).collect(),
            direct: self.draft.references(&self.model, goal.target).map(|source| source.id).collect(),
            follows_losers: goal.bound.is_none()
                && graph.faults_of(goal.id).iter().any(|fault| matches!(fault.cause, Cause::Blocked(_))),
        }
    }

    /// The ids from which a route leads to `id` in a graph of this target, and `id` itself.
    pub(super) fn ancestors(&mut self, target: usize, graph: &Graph, id: IdKey) -> HashSet<IdKey> {
        let own = &self.model.targets[target];
        let index = &mut self.metadata.index;
        let mut edges = Vec::with_capacity(graph.resolved.edge_count);
        for node in graph.resolved.packages.iter().chain(&graph.resolved.discarded).copied() {
            let Ok(group) = index.group(node, own.framework) else { continue };
            let kept = group.edges().map(|edge| &index[edge]).filter(|edge| !own.pruned.drops(edge));
            edges.extend(kept.map(|edge| (edge.id, index[node].id)));
        }
        edges.sort_unstable_by_key(|(child, _)| *child);
        self.work += edges.len();
        let mut ancestors = HashSet::from_iter([id]);
        let mut unvisited = vec![id];
        while let Some(next) = unvisited.pop() {
            let from_first = edges[edges.partition_point(|(child, _)| *child < next)..].iter();
            let parents = from_first.take_while(|(child, _)| *child == next).map(|(_, parent)| *parent);
            unvisited.extend(parents.filter(|parent| ancestors.insert(*parent)));
        }
        ancestors
    }

    /// The target's own come first, and then those of the projects below it.
    pub(super) fn parents(&mut self, around: &Surroundings) -> Result<Vec<Parent>, Wait> {
        let goal = around.goal;
        let graph = self.draft.graphs[goal.target].clone();
        let sources = self.sources_in(goal.target, around);
        let leading = if around.direct.contains(&goal.id) {
            HashSet::from_iter([goal.id])
        } else {
            self.ancestors(goal.target, &graph, goal.id)
        };
        let mut parents: Vec<Parent> = Vec::new();
        for source in sources.iter().filter(|source| leading.contains(&source.id)) {
            let Some(spot) = source.spot.filter(|spot| parents.iter().all(|known| known.spot != *spot)) else {
                continue;
            };
            let mut ids = vec![source.id];
            ids.extend(
                sources.iter().filter(|other| other.spot == Some(spot) && other.id != source.id).map(|other| other.id),
            );
            ids.dedup();
            let Some(version) = self.version_at(spot).cloned() else { continue };
            let mut parent = Parent { spot, ids, holds: false };
            let effect = self.effect(around, &parent, &version)?;
            parent.holds = effect == Effect::Holds;
            if effect != Effect::Drops {
                parents.push(parent);
            }
        }
        Ok(parents)
    }

    /// All that settles a version in a target's graph, but for a transitive pin of the goal's own package.
    fn sources_in(&self, target: usize, around: &Surroundings) -> Vec<Source> {
        let mut sources: Vec<_> = self.draft.references(&self.model, target).collect();
        for library in &self.model.targets[target].libraries {
            let public = self.draft.references(&self.model, library.target).filter(|source| !source.is_private);
            sources.extend(public.filter(|source| !around.direct.contains(&source.id)));
        }
        let pinned = self.draft.graphs[target].resolved.pinned.iter().filter(|id| **id != around.goal.id);
        sources.extend(pinned.filter_map(|id| self.draft.pin_source(&self.model, target, *id)));
        sources
    }

    /// The position of the first of `versions` that would have at least the `wanted` effect.
    pub(super) fn first_with(
        &mut self,
        wanted: Effect,
        around: &Surroundings,
        parent: &Parent,
        versions: &[Version],
    ) -> Result<Option<usize>, Wait> {
        let head = versions.len().min(ONE_BY_ONE);
        let stride = (versions.len() - head).div_ceil(SAMPLES).max(1);
        let mut positions: Vec<_> = (0..head).collect();
        positions.extend((head..versions.len()).rev().step_by(stride).rev());
        let mut failed_below = 0;
        for (number, position) in positions.iter().copied().enumerate() {
            match self.effect(around, parent, &versions[position]) {
                Ok(effect) if effect >= wanted => {
                    return self.bisect(wanted, around, parent, versions, failed_below..position).map(Some);
                }
                Ok(_) => failed_below = position + 1,
                Err(wait) => {
                    for later in positions[number + 1..].iter().take(LOOK_AHEAD) {
                        let _ = self.effect(around, parent, &versions[*later]);
                    }
                    return Err(wait);
                }
            }
        }
        Ok(None)
    }

    /// The version at the end of `unknown` has the effect. What a package has fixed, it mostly keeps fixed.
    fn bisect(
        &mut self,
        wanted: Effect,
        around: &Surroundings,
        parent: &Parent,
        versions: &[Version],
        mut unknown: std::ops::Range<usize>,
    ) -> Result<usize, Wait> {
        while !unknown.is_empty() {
            let middle = unknown.start.midpoint(unknown.end);
            if self.effect(around, parent, &versions[middle])? >= wanted {
                unknown.end = middle;
            } else {
                unknown.start = middle + 1;
            }
        }
        Ok(unknown.end)
    }

    /// Walks down from a parent's references at `version`, taking each package at the version that would win.
    fn effect(&mut self, around: &Surroundings, parent: &Parent, version: &Version) -> Result<Effect, Wait> {
        let goal = around.goal;
        let mut edges: Vec<EdgeKey> = parent.ids.iter().map(|id| self.metadata.at_least(*id, version)).collect();
        let own_edges = edges.clone();
        let mut visited = HashSet::default();
        let mut picks = Vec::new();
        let mut outcome = Ok(());
        while let Some(edge) = edges.pop() {
            self.work += 1;
            let target = &self.model.targets[goal.target];
            let is_own = own_edges.contains(&edge);
            if !is_own && target.pruned.drops(&self.metadata.index[edge]) {
                continue;
            }
            let followed = self.follow(around, edge, is_own).and_then(|next| match next {
                Some(node) if self.metadata.index[node].id == goal.id => {
                    picks.push(node);
                    Ok(())
                }
                Some(node) if visited.insert(node) => {
                    let framework = self.model.targets[goal.target].framework;
                    edges.extend(self.metadata.group(node, framework)?.edges());
                    Ok(())
                }
                _ => Ok(()),
            });
            // The walk goes on, so that all its wants are fetched together.
            outcome = outcome.and(followed);
        }
        outcome?;
        self.effect_of_picks(around, picks)
    }

    /// Where an edge leads, unless a direct reference settles its package.
    fn follow(&mut self, around: &Surroundings, edge: EdgeKey, is_own: bool) -> Result<Option<NodeKey>, Wait> {
        let id = self.metadata.index[edge].id;
        let is_cut = !is_own && around.direct.contains(&id);
        let winner = around.winners.get(&id).copied();
        let minimum = self.metadata.index[edge].range.minimum();
        if is_cut && winner.is_none_or(|winner| minimum <= self.metadata.index[winner].version.as_ref()) {
            return Ok(None);
        }
        let pick = self.metadata.pick(edge)?;
        if id == around.goal.id || around.follows_losers {
            return Ok(Some(pick));
        }
        Ok(Some(winner.filter(|winner| self.metadata.index.is_higher(*winner, pick)).unwrap_or(pick)))
    }

    fn effect_of_picks(&mut self, around: &Surroundings, picks: Vec<NodeKey>) -> Result<Effect, Wait> {
        let index = &self.metadata.index;
        let Some(highest) = picks.iter().copied().max_by_key(|node| &index[*node].version) else {
            return Ok(Effect::Drops);
        };
        let would_win = around.winners.get(&around.goal.id).is_none_or(|winner| index.is_higher(highest, *winner));
        if self.is_in_the_way(around.goal, highest)? {
            return Ok(Effect::Holds);
        }
        if around.follows_losers {
            for pick in picks {
                if self.metadata.refusal(pick)?.is_some() {
                    return Ok(Effect::Holds);
                }
            }
        }
        Ok(if would_win { Effect::Lifts } else { Effect::Yields })
    }
}
