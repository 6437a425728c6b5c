//! Every route that we hold, by destination: the Adj-RIBs-In and the Loc-RIB in one.

use std::collections::{BTreeMap, HashSet, VecDeque};
use std::ops::{Bound, Index, IndexMut};
use std::sync::Arc;

use smallvec::SmallVec;

use super::Route;
use crate::bgp::wire::{Attributes, Nlri};

/// A small number that stands for a destination while it has routes or is advertised.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DestinationId(u32);

impl DestinationId {
    /// Its value, for keeping something beside each destination.
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// The routes to one place.
#[derive(Debug)]
pub struct Destination {
    /// The place.
    pub nlri: Nlri,
    /// Once decided: ours, then the usable ones from the best down, then the rest.
    pub routes: SmallVec<[Route; 1]>,
    /// How many peers have been told of it.
    pub(super) listeners: u32,
}

impl Destination {
    /// The usable routes that were learnt, the best first.
    pub fn learnt(&self) -> impl Iterator<Item = &Route> + Clone {
        self.routes.iter().filter(|route| route.standing.is_usable() && route.neighbor().is_some())
    }

    fn unused_route_id(&self) -> u32 {
        let used = || self.routes.iter().map(|route| route.id);
        let next = used().max().unwrap_or(0).checked_add(1);
        next.or_else(|| (1..).find(|id| used().all(|used| used != *id))).unwrap_or(0)
    }
}

/// Destinations in the order in which they were first added, each at most once.
#[derive(Default)]
pub(super) struct Queue {
    order: VecDeque<DestinationId>,
    members: Vec<u64>,
}

impl Queue {
    pub fn push(&mut self, id: DestinationId) {
        let (word, bit) = (id.index() / 64, 1 << (id.index() % 64));
        if word >= self.members.len() {
            self.members.resize(word + 1, 0);
        }
        if self.members[word] & bit == 0 {
            self.members[word] |= bit;
            self.order.push_back(id);
        }
    }

    pub fn pop(&mut self) -> Option<DestinationId> {
        let id = self.order.pop_front()?;
        self.members[id.index() / 64] &= !(1 << (id.index() % 64));
        Some(id)
    }

    pub fn len(&self) -> usize {
        self.order.len()
    }

    pub fn is_empty(&self) -> bool {
        self.order.is_empty()
    }
}

/// A slot that is free keeps its last destination, with no routes, so any ID can be looked up.
#[derive(Default)]
pub(super) struct Table {
    slots: Vec<Destination>,
    free: Vec<DestinationId>,
    ids: BTreeMap<Nlri, DestinationId>,
    /// Those to be decided again.
    pub changed: Queue,
    /// Those that may no longer be needed.
    pub emptied: Queue,
    attribute_sets: HashSet<Arc<Attributes>>,
    /// How many sets were in use when they were last counted.
    live_sets: usize,
}

impl Table {
    pub fn find(&self, nlri: &Nlri) -> Option<DestinationId> {
        self.ids.get(nlri).copied()
    }

    /// Every slot, in roughly the order of arrival, which keeps like routes together.
    pub fn slots(&self) -> impl Iterator<Item = (DestinationId, &Destination)> {
        (0..).map(DestinationId).zip(&self.slots)
    }

    /// The destinations in their own order.
    pub fn sorted(&self, from: Bound<&Nlri>) -> impl Iterator<Item = DestinationId> + use<'_> {
        self.ids.range((from, Bound::Unbounded)).map(|(_, id)| *id)
    }

    pub fn share(&mut self, attributes: Attributes) -> Arc<Attributes> {
        if let Some(shared) = self.attribute_sets.get(&attributes) {
            return shared.clone();
        }
        if self.attribute_sets.len() > 2 * self.live_sets + 1024 {
            self.attribute_sets.retain(|set| Arc::strong_count(set) > 1);
            self.live_sets = self.attribute_sets.len();
        }
        let shared = Arc::new(attributes);
        self.attribute_sets.insert(shared.clone());
        shared
    }

    /// Adds a route, or replaces the one that `is_same`. Returns whether it is new.
    pub fn insert(&mut self, nlri: Nlri, route: Route, is_same: impl Fn(&Route) -> bool) -> bool {
        let id = *self.ids.entry(nlri).or_insert_with_key(|nlri| {
            let empty = Destination { nlri: nlri.clone(), routes: SmallVec::new(), listeners: 0 };
            let id = self.free.pop().unwrap_or(DestinationId(self.slots.len() as u32));
            match self.slots.get_mut(id.index()) {
                Some(slot) => *slot = empty,
                None => self.slots.push(empty),
            }
            id
        });
        let destination = &mut self.slots[id.index()];
        let Some(old) = destination.routes.iter_mut().find(|old| is_same(old)) else {
            destination.routes.push(Route { id: destination.unused_route_id(), ..route });
            self.changed.push(id);
            return true;
        };
        old.is_stale = false;
        let is_repeat = Arc::ptr_eq(&old.attributes, &route.attributes)
            && Arc::ptr_eq(&old.source, &route.source)
            && old.labels == route.labels;
        if !is_repeat {
            *old = Route { id: old.id, ..route };
            self.changed.push(id);
        }
        false
    }

    /// Removes some routes to one destination, and returns how many.
    pub fn remove(&mut self, id: DestinationId, mut goes: impl FnMut(&mut Route) -> bool) -> usize {
        let routes = &mut self.slots[id.index()].routes;
        let before = routes.len();
        routes.retain(|route| !goes(route));
        if routes.len() != before {
            self.changed.push(id);
        }
        before - routes.len()
    }

    /// Visits every route of a peer, removes some, and returns how many.
    pub fn purge(&mut self, peer: u32, mut goes: impl FnMut(&mut Route) -> bool) -> usize {
        let ids = (0..self.slots.len() as u32).map(DestinationId);
        ids.map(|id| self.remove(id, |route| route.is_from(peer) && goes(route))).sum()
    }

    pub fn reconsider(&mut self, mut is_affected: impl FnMut(&Destination) -> bool) {
        for (id, destination) in (0..).map(DestinationId).zip(&self.slots) {
            if !destination.routes.is_empty() && is_affected(destination) {
                self.changed.push(id);
            }
        }
    }

    /// Notes that one peer fewer knows of a destination.
    pub fn forget(&mut self, id: DestinationId) {
        self[id].listeners -= 1;
        if self[id].routes.is_empty() {
            self.emptied.push(id);
        }
    }

    /// Frees the destinations that nobody needs. Every change must have been decided.
    pub fn sweep(&mut self) {
        while let Some(id) = self.emptied.pop() {
            let Destination { nlri, routes, listeners } = &self.slots[id.index()];
            if routes.is_empty() && *listeners == 0 && self.find(nlri) == Some(id) {
                self.ids.remove(nlri);
                self.free.push(id);
            }
        }
    }
}

impl Index<DestinationId> for Table {
    type Output = Destination;

    fn index(&self, id: DestinationId) -> &Destination {
        &self.slots[id.index()]
    }
}

impl IndexMut<DestinationId> for Table {
    fn index_mut(&mut self, id: DestinationId) -> &mut Destination {
        &mut self.slots[id.index()]
    }
}
