//! Resolves a dependency graph as restore does. It does no I/O: it says what it needs, and is given that.
//!
//! An edge *picks* the lowest version in its range. It is *cut* if, on every route from the project, some node above
//! has an edge to the same id: the direct dependency wins. An id's *winner* is the highest pick of its other, *live*
//! edges. Rounds are repeated without the losers' subtrees until the winners stay the same.
//!
//! Routes are never listed. Each node keeps the set of ids that are above it on all of them, and that set only shrinks.

mod index;
mod problems;
mod request;
mod sets;
#[cfg(test)]
#[path = "../../../tests/unit/resolver.rs"]
mod tests;

use std::{collections::VecDeque, ops::Range};

use foldhash::HashMap;
use typed_index_collections::TiVec;

pub use index::{Edge, EdgeKey, Fit, FrameworkKey, Group, IdKey, Index, Need, Node, NodeKey};
pub use problems::{Asker, Code, Issue, Problem};
pub use request::{Pruned, ReferencedProject, Request, Resolved, Step, too_large};

use super::keys;
use sets::{Set, Sets};

keys!(SlotKey, VertexKey, LinkKey);

pub const MAX_NODES: usize = 5000;
const MAX_EDGES: usize = 250_000;
/// The most rounds that a graph gets. Real graphs settle in a few.
const MAX_ROUNDS: usize = 64;
const PROJECT: VertexKey = VertexKey(0);

/// Gives the central version of an id as an edge, for a project that pins transitively.
pub type Pins<'a> = &'a mut dyn FnMut(&mut Index, IdKey) -> Option<EdgeKey>;

/// An id of this graph. Ids are numbered afresh in each graph, so that sets of them are small.
struct Slot {
    id: IdKey,
    /// The vertex of a referenced project, which wins over any package of its name.
    project: Option<VertexKey>,
    /// The link that the project gets once something depends on this id.
    pin: Option<LinkKey>,
}

/// A node of this graph.
struct Vertex {
    origin: Origin,
    /// The positions of its links, once its dependencies are known.
    links: Option<Range<LinkKey>>,
    /// Whether this round has reached it.
    is_reached: bool,
    /// Its slot, if a live link of this round picks it.
    picked_for: Option<SlotKey>,
    is_queued: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Origin {
    Project,
    /// A position among the request's projects.
    Referenced(usize),
    Package(NodeKey),
}

/// An edge of this graph.
#[derive(Clone, Copy)]
struct Link {
    edge: EdgeKey,
    slot: SlotKey,
    pick: Option<VertexKey>,
}

/// A link of a vertex that the round has reached.
struct Reached {
    from: VertexKey,
    link: Link,
    is_live: bool,
}

/// A vertex for each slot that has one.
type Winners = TiVec<SlotKey, Option<VertexKey>>;

/// One graph that is being resolved.
#[derive(Default)]
pub struct Resolver {
    request: Request,
    slots: TiVec<SlotKey, Slot>,
    slot_of: HashMap<IdKey, SlotKey>,
    vertices: TiVec<VertexKey, Vertex>,
    vertex_of: HashMap<NodeKey, VertexKey>,
    /// For each vertex, the slots that are above it on every route of this round. The project's set is always empty.
    above: Sets,
    links: TiVec<LinkKey, Link>,
    /// The pins that something has depended on in this round.
    active_pins: Vec<LinkKey>,
    queue: VecDeque<VertexKey>,
    /// The vertices that wait for each thing.
    parked: HashMap<Need, Vec<VertexKey>>,
    /// The winners of each finished round.
    rounds: Vec<Winners>,
    /// What the vertex that is being visited offers to its picks.
    offered: Set,
    needs: Vec<Need>,
    prefetch: Vec<EdgeKey>,
}

impl Resolver {
    pub fn new(request: Request) -> Self {
        const USUAL_SIZE: usize = 400;
        let mut resolver = Self {
            request,
            slots: TiVec::with_capacity(USUAL_SIZE),
            slot_of: HashMap::with_capacity_and_hasher(USUAL_SIZE, Default::default()),
            vertices: TiVec::with_capacity(USUAL_SIZE),
            vertex_of: HashMap::with_capacity_and_hasher(USUAL_SIZE, Default::default()),
            links: TiVec::with_capacity(3 * USUAL_SIZE),
            ..Self::default()
        };
        resolver.add_vertex(Origin::Project);
        for position in 0..resolver.request.projects.len() {
            let id = resolver.request.projects[position].id;
            let project = Some(resolver.add_vertex(Origin::Referenced(position)));
            resolver.slot_of.insert(id, resolver.slots.push_and_get_key(Slot { id, project, pin: None }));
        }
        resolver.begin_round();
        resolver
    }

    /// Goes as far as it can with what the index has.
    pub fn step(&mut self, index: &mut Index, pins: Pins) -> Step {
        let woken: Vec<_> = self.parked.extract_if(|need, _| index.has(*need)).flat_map(|(_, all)| all).collect();
        woken.into_iter().for_each(|vertex| self.enqueue(vertex));
        loop {
            while let Some(vertex) = self.queue.pop_front() {
                self.vertices[vertex].is_queued = false;
                self.visit(vertex, index, pins);
                if self.vertices.len() > MAX_NODES + 1
                    || self.slots.len() > MAX_NODES + 1
                    || self.links.len() > MAX_EDGES
                {
                    return Step::TooLarge;
                }
            }
            if !self.parked.is_empty() {
                return Step::Waiting { needs: self.needs.split_off(0), prefetch: self.prefetch.split_off(0) };
            }
            let winners = self.winners(index);
            if self.rounds.contains(&winners) || self.rounds.len() == MAX_ROUNDS {
                return Step::Done(self.conclude(index, &winners));
            }
            self.rounds.push(winners);
            self.begin_round();
        }
    }

    fn begin_round(&mut self) {
        for vertex in &mut self.vertices {
            vertex.is_reached = false;
            vertex.picked_for = None;
        }
        self.active_pins.clear();
        self.vertices[PROJECT].is_reached = true;
        self.enqueue(PROJECT);
    }

    fn visit(&mut self, vertex: VertexKey, index: &mut Index, pins: Pins) {
        let links = match self.links_of(vertex, index, pins) {
            Ok(links) => links,
            Err(need) => return self.park(vertex, need),
        };
        self.above.widen(self.slots.len());
        self.above.copy_to(vertex, &mut self.offered);
        self.links[links.clone()].iter().for_each(|link| self.offered.insert(link.slot));
        if let Origin::Referenced(position) = self.vertices[vertex].origin {
            let private = &self.request.projects[position].private;
            private.iter().filter_map(|id| self.slot_of.get(id)).for_each(|slot| self.offered.insert(*slot));
        }
        for link in (links.start.0..links.end.0).map(LinkKey) {
            let slot = self.links[link].slot;
            if let Some(pin) = self.slots[slot].pin {
                self.activate(pin);
            } else if !self.above.contains(vertex, slot) {
                self.follow(vertex, link, index);
            }
        }
        if vertex == PROJECT {
            self.active_pins.clone().into_iter().for_each(|pin| self.follow(PROJECT, pin, index));
        }
    }

    fn activate(&mut self, pin: LinkKey) {
        if !self.active_pins.contains(&pin) {
            self.active_pins.push(pin);
            self.enqueue(PROJECT);
        }
    }

    /// Enters a live link's pick, unless another won the round before.
    fn follow(&mut self, vertex: VertexKey, link: LinkKey, index: &mut Index) {
        let Link { edge, slot, pick } = self.links[link];
        let pick = match pick.or(self.slots[slot].project) {
            Some(pick) => pick,
            None => match index.pick(edge) {
                Ok(node) => self.vertex_for(node),
                Err(need) => {
                    self.prefetch.push(edge);
                    return self.park(vertex, need);
                }
            },
        };
        self.links[link].pick = Some(pick);
        // The sets only shrink, so a link that is live stays so for the rest of the round.
        self.vertices[pick].picked_for = Some(slot);
        let last_winner = self.rounds.last().and_then(|winners| *winners.get(slot)?);
        if last_winner.is_none_or(|winner| winner == pick) {
            self.offer(pick);
        }
    }

    /// Records one more route to a vertex, which has `self.offered` above it.
    fn offer(&mut self, key: VertexKey) {
        let vertex = &mut self.vertices[key];
        if !vertex.is_reached {
            vertex.is_reached = true;
            self.above.assign(key, &self.offered);
        } else if !self.above.intersect(key, &self.offered) {
            return;
        }
        self.enqueue(key);
    }

    fn enqueue(&mut self, vertex: VertexKey) {
        if !std::mem::replace(&mut self.vertices[vertex].is_queued, true) {
            self.queue.push_back(vertex);
        }
    }

    fn park(&mut self, vertex: VertexKey, need: Need) {
        let waiting = self.parked.entry(need).or_insert_with(|| {
            self.needs.push(need);
            Vec::new()
        });
        if waiting.last() != Some(&vertex) {
            waiting.push(vertex);
        }
    }

    fn links_of(&mut self, vertex: VertexKey, index: &mut Index, pins: Pins) -> Result<Range<LinkKey>, Need> {
        if let Some(links) = &self.vertices[vertex].links {
            return Ok(links.clone());
        }
        let first_new_slot = self.slots.next_key();
        let origin = self.vertices[vertex].origin;
        let start = self.links.next_key();
        match origin {
            Origin::Project => self.link(origin, self.request.references.clone().iter().copied(), index),
            Origin::Referenced(position) => {
                self.link(origin, self.request.projects[position].references.clone().iter().copied(), index)
            }
            Origin::Package(node) => self.link(origin, index.group(node, self.request.framework)?.edges(), index),
        }
        let links = start..self.links.next_key();
        self.vertices[vertex].links = Some(links.clone());
        if let Origin::Referenced(position) = origin {
            self.request.projects[position].private.clone().into_iter().for_each(|id| _ = self.slot_for(id));
        }
        // The project is linked first, so the slots that others add are those that it does not reference.
        if origin != Origin::Project {
            self.add_pins(first_new_slot, index, pins);
        }
        Ok(links)
    }

    fn link(&mut self, origin: Origin, edges: impl Iterator<Item = EdgeKey>, index: &Index) {
        for edge in edges {
            if origin == Origin::Project || !self.request.pruned.drops(&index[edge]) {
                let slot = self.slot_for(index[edge].id);
                self.links.push(Link { edge, slot, pick: None });
            }
        }
    }

    fn add_pins(&mut self, first_slot: SlotKey, index: &mut Index, pins: Pins) {
        for slot in (first_slot.0..self.slots.next_key().0).map(SlotKey) {
            if let Some(edge) = pins(index, self.slots[slot].id) {
                self.slots[slot].pin = Some(self.links.push_and_get_key(Link { edge, slot, pick: None }));
            }
        }
    }

    fn slot_for(&mut self, id: IdKey) -> SlotKey {
        *self.slot_of.entry(id).or_insert_with(|| self.slots.push_and_get_key(Slot { id, project: None, pin: None }))
    }

    fn vertex_for(&mut self, node: NodeKey) -> VertexKey {
        if let Some(vertex) = self.vertex_of.get(&node) {
            return *vertex;
        }
        self.vertex_of.insert(node, self.vertices.next_key());
        self.add_vertex(Origin::Package(node))
    }

    fn add_vertex(&mut self, origin: Origin) -> VertexKey {
        self.above.push_empty();
        self.vertices.push_and_get_key(Vertex {
            origin,
            links: None,
            is_reached: false,
            picked_for: None,
            is_queued: false,
        })
    }

    fn node_of(&self, vertex: VertexKey) -> Option<NodeKey> {
        match self.vertices[vertex].origin {
            Origin::Package(node) => Some(node),
            Origin::Project | Origin::Referenced(_) => None,
        }
    }

    fn reached(&self) -> impl Iterator<Item = Reached> {
        let vertices = self.vertices.iter_enumerated().filter(|(_, vertex)| vertex.is_reached);
        let own = vertices.flat_map(move |(from, vertex)| {
            self.links[vertex.links.clone().unwrap_or_default()].iter().map(move |link| {
                let is_cut = self.slots[link.slot].pin.is_some() || self.above.contains(from, link.slot);
                Reached { from, link: *link, is_live: !is_cut }
            })
        });
        own.chain(self.active_pins.iter().map(|pin| Reached { from: PROJECT, link: self.links[*pin], is_live: true }))
    }

    fn winners(&self, index: &Index) -> Winners {
        let mut winners: Winners = vec![None; self.slots.len()].into();
        for (key, vertex) in self.vertices.iter_enumerated() {
            let Some(slot) = vertex.picked_for else { continue };
            let best = winners[slot].and_then(|best| self.node_of(best));
            if self.node_of(key).zip(best).is_none_or(|(pick, best)| index.is_higher(pick, best)) {
                winners[slot] = Some(key);
            }
        }
        winners
    }
}
