//! What the resolver is asked, and what it answers.

use std::sync::Arc;

use foldhash::HashMap;
use typed_index_collections::TiVec;

use super::{
    Code, Edge, EdgeKey, Fit, FrameworkKey, IdKey, Index, Issue, MAX_NODES, Need, NodeKey, Resolver, VertexKey, Winners,
};
use crate::{error::Error, nuget::VersionRange};

/// One framework of one project.
#[derive(Clone, Default)]
pub struct Request {
    pub framework: FrameworkKey,
    /// The references to packages and to projects, with each id once.
    pub references: Arc<[EdgeKey]>,
    /// Every project that it references, directly or not.
    pub projects: Vec<ReferencedProject>,
    pub pruned: Arc<Pruned>,
}

/// A referenced project, as its nearest framework has it.
#[derive(Clone)]
pub struct ReferencedProject {
    pub id: IdKey,
    pub references: Arc<[EdgeKey]>,
    /// What it references and does not pass on. Such a reference still cuts the edges below it.
    pub private: Vec<IdKey>,
}

/// For each id that the framework itself supplies, the versions that it makes needless.
#[derive(Default)]
pub struct Pruned(pub HashMap<IdKey, VersionRange>);

pub enum Step {
    Waiting {
        /// What it needs beyond all that it has asked for already. That may be nothing.
        needs: Vec<Need>,
        /// Edges that wait for a version list. Each will pick its minimum if the list has it, as it nearly always does.
        prefetch: Vec<EdgeKey>,
    },
    Done(Resolved),
    TooLarge,
}

#[derive(Default)]
pub struct Resolved {
    /// The winners that are packages, in the order of their ids' keys.
    pub packages: Vec<NodeKey>,
    /// What restore downloads and then has no use for.
    pub discarded: Vec<NodeKey>,
    /// The ids that a central version decides though the project does not reference them.
    pub pinned: Vec<IdKey>,
    /// The winners that have nothing for the framework itself.
    pub unfit: Vec<(NodeKey, Fit)>,
    pub issues: Vec<Issue>,
    pub edge_count: usize,
}

impl Pruned {
    pub fn drops(&self, edge: &Edge) -> bool {
        let supplied = self.0.get(&edge.id);
        supplied.zip(edge.range.minimum()).is_some_and(|(supplied, minimum)| supplied.contains(minimum))
    }
}

impl Resolved {
    /// Whether restore would have a result. After a conflict or a cycle it has none.
    pub fn has_result(&self) -> bool {
        !self.issues.iter().any(|issue| matches!(issue.code, Code::NU1107 | Code::NU1108))
    }

    pub fn winner(&self, index: &Index, id: IdKey) -> Option<NodeKey> {
        self.packages.binary_search_by_key(&id, |node| index[*node].id).ok().map(|at| self.packages[at])
    }
}

impl Resolver {
    /// A measure of what it has cost so far.
    pub fn work(&self) -> usize {
        (self.links.len() + self.vertices.len()) * (self.rounds.len() + 1)
    }

    pub(super) fn conclude(&self, index: &Index, winners: &Winners) -> Resolved {
        let mut has_won: TiVec<VertexKey, _> = vec![false; self.vertices.len()].into();
        winners.iter().flatten().for_each(|winner| has_won[*winner] = true);
        let mut packages = Vec::with_capacity(winners.len());
        let mut discarded = Vec::new();
        for (vertex, has_won) in has_won.into_iter_enumerated() {
            let Some(node) = self.node_of(vertex).filter(|node| index[*node].missing.is_none()) else { continue };
            if has_won { packages.push(node) } else { discarded.push(node) }
        }
        packages.sort_unstable_by_key(|node| index[*node].id);
        let fits = packages.iter().map(|node| (*node, index.fit(*node, self.request.framework)));
        Resolved {
            unfit: fits.filter(|(_, fit)| *fit != Fit::Fits).collect(),
            packages,
            discarded,
            pinned: self.slots.iter().filter(|slot| slot.pin.is_some()).map(|slot| slot.id).collect(),
            issues: self.issues(index, winners),
            edge_count: self.links.len(),
        }
    }
}

pub fn too_large() -> Error {
    Error::TooLarge(format!("a dependency graph can have at most {MAX_NODES} nodes"))
}
