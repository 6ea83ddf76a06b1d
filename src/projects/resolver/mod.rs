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

pub use index::{EdgeKey, Fit, FrameworkKey, Group, IdKey, Index, Need, Node, NodeKey};
pub use problems::{Asker, Code, Issue, Problem};
pub use request::{Pruned, ReferencedProject, Request, Resolved, Step, too_large};

use sets::{Set, Sets};

pub const MAX_NODES: usize = 5000;
const MAX_EDGES: usize = 250_000;
/// Real graphs settle in a few rounds.
const MAX_ROUNDS: usize = 64;
const PROJECT: usize = 0;

/// Gives the central version of an id as an edge, for a project that pins transitively.
pub type Pins<'a> = &'a mut dyn FnMut(&mut Index, IdKey) -> Option<EdgeKey>;

/// An id of this graph. Ids are numbered afresh in each graph, so that sets of them are small.
struct Slot {
    id: IdKey,
    /// The vertex of a referenced project, which wins over any package of its name.
    project: Option<usize>,
    /// The link that the project gets once something depends on this id.
    pin: Option<usize>,
}

/// A node of this graph.
struct Vertex {
    origin: Origin,
    /// The positions of its links, once its dependencies are known.
    links: Option<Range<usize>>,
    /// Whether this round has reached it.
    is_reached: bool,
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
    slot: usize,
    pick: Option<usize>,
}

/// A link of a vertex that the round has reached.
struct Reached {
    from: usize,
    link: Link,
    is_live: bool,
}

/// A vertex for each slot that has one.
type Winners = Vec<Option<usize>>;

/// One graph that is being resolved.
#[derive(Default)]
pub struct Resolver {
    request: Request,
    slots: Vec<Slot>,
    slot_of: HashMap<IdKey, usize>,
    vertices: Vec<Vertex>,
    vertex_of: HashMap<NodeKey, usize>,
    /// For each vertex, the slots that are above it on every route of this round. The project's set is always empty.
    above: Sets,
    links: Vec<Link>,
    /// The pins that something has depended on in this round.
    active_pins: Vec<usize>,
    queue: VecDeque<usize>,
    /// The vertices that wait for each thing.
    parked: HashMap<Need, Vec<usize>>,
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
            slots: Vec::with_capacity(USUAL_SIZE),
            slot_of: HashMap::with_capacity_and_hasher(USUAL_SIZE, Default::default()),
            vertices: Vec::with_capacity(USUAL_SIZE),
            vertex_of: HashMap::with_capacity_and_hasher(USUAL_SIZE, Default::default()),
            links: Vec::with_capacity(3 * USUAL_SIZE),
            ..Self::default()
        };
        resolver.add_vertex(Origin::Project);
        for position in 0..resolver.request.projects.len() {
            let id = resolver.request.projects[position].id;
            let project = Some(resolver.add_vertex(Origin::Referenced(position)));
            resolver.slot_of.insert(id, resolver.slots.len());
            resolver.slots.push(Slot { id, project, pin: None });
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
        self.vertices.iter_mut().for_each(|vertex| vertex.is_reached = false);
        self.active_pins.clear();
        self.vertices[PROJECT].is_reached = true;
        self.enqueue(PROJECT);
    }

    fn visit(&mut self, vertex: usize, index: &mut Index, pins: Pins) {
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
        for link in links {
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

    fn activate(&mut self, pin: usize) {
        if !self.active_pins.contains(&pin) {
            self.active_pins.push(pin);
            self.enqueue(PROJECT);
        }
    }

    /// Enters a live link's pick, unless another won the round before.
    fn follow(&mut self, vertex: usize, link: usize, index: &mut Index) {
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
        let last_winner = self.rounds.last().and_then(|winners| *winners.get(slot)?);
        if last_winner.is_none_or(|winner| winner == pick) {
            self.offer(pick);
        }
    }

    /// Records one more route to a vertex, which has `self.offered` above it.
    fn offer(&mut self, position: usize) {
        let vertex = &mut self.vertices[position];
        if !vertex.is_reached {
            vertex.is_reached = true;
            self.above.assign(position, &self.offered);
        } else if !self.above.intersect(position, &self.offered) {
            return;
        }
        self.enqueue(position);
    }

    fn enqueue(&mut self, vertex: usize) {
        if !std::mem::replace(&mut self.vertices[vertex].is_queued, true) {
            self.queue.push_back(vertex);
        }
    }

    fn park(&mut self, vertex: usize, need: Need) {
        let waiting = self.parked.entry(need).or_insert_with(|| {
            self.needs.push(need);
            Vec::new()
        });
        if waiting.last() != Some(&vertex) {
            waiting.push(vertex);
        }
    }

    fn links_of(&mut self, vertex: usize, index: &mut Index, pins: Pins) -> Result<Range<usize>, Need> {
        if let Some(links) = &self.vertices[vertex].links {
            return Ok(links.clone());
        }
        let first_new_slot = self.slots.len();
        let origin = self.vertices[vertex].origin;
        let start = self.links.len();
        match origin {
            Origin::Project => self.link(origin, self.request.references.clone().iter().copied(), index),
            Origin::Referenced(position) => {
                self.link(origin, self.request.projects[position].references.clone().iter().copied(), index)
            }
            Origin::Package(node) => self.link(origin, index.group(node, self.request.framework)?.edges(), index),
        }
        let links = start..self.links.len();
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

    fn add_pins(&mut self, first_slot: usize, index: &mut Index, pins: Pins) {
        for slot in first_slot..self.slots.len() {
            if let Some(edge) = pins(index, self.slots[slot].id) {
                self.slots[slot].pin = Some(self.links.len());
                self.links.push(Link { edge, slot, pick: None });
            }
        }
    }

    fn slot_for(&mut self, id: IdKey) -> usize {
        *self.slot_of.entry(id).or_insert_with(|| {
            self.slots.push(Slot { id, project: None, pin: None });
            self.slots.len() - 1
        })
    }

    fn vertex_for(&mut self, node: NodeKey) -> usize {
        if let Some(vertex) = self.vertex_of.get(&node) {
            return *vertex;
        }
        self.vertex_of.insert(node, self.vertices.len());
        self.add_vertex(Origin::Package(node))
    }

    fn add_vertex(&mut self, origin: Origin) -> usize {
        self.above.push_empty();
        self.vertices.push(Vertex { origin, links: None, is_reached: false, is_queued: false });
        self.vertices.len() - 1
    }

    fn node_of(&self, vertex: usize) -> Option<NodeKey> {
        match self.vertices[vertex].origin {
            Origin::Package(node) => Some(node),
            Origin::Project | Origin::Referenced(_) => None,
        }
    }

    fn reached(&self) -> impl Iterator<Item = Reached> {
        let vertices = self.vertices.iter().enumerate().filter(|(_, vertex)| vertex.is_reached);
        let own = vertices.flat_map(move |(from, vertex)| {
            self.links[vertex.links.clone().unwrap_or_default()].iter().map(move |link| {
                let is_cut = self.slots[link.slot].pin.is_some() || self.above.contains(from, link.slot);
                Reached { from, link: *link, is_live: !is_cut }
            })
        });
        own.chain(self.active_pins.iter().map(|pin| Reached { from: PROJECT, link: self.links[*pin], is_live: true }))
    }

    fn winners(&self, index: &Index) -> Winners {
        let mut winners: Winners = vec![None; self.slots.len()];
        let node = |vertex: Option<usize>| self.node_of(vertex?);
        self.reached().filter(|reached| reached.is_live).for_each(|Reached { link, .. }| {
            let best = &mut winners[link.slot];
            if node(link.pick).zip(node(*best)).is_none_or(|(pick, best)| index.is_higher(pick, best)) {
                *best = link.pick;
            }
        });
        winners
    }
}
