//! Changing the trie while it is being read.
//!
//! For any one address, a change is a single store. The other stores add or remove nodes, and stems
//! without a target, which alters no answer. What is unlinked stays as it was for the readers that
//! are still on it.

use std::marker::PhantomData;
use std::sync::atomic::Ordering::Release;
use std::sync::atomic::{AtomicU32, AtomicU64};

use arrayvec::ArrayVec;

use super::leaf::{Route, TWIG_ROUTES};
use super::{Address, LEAVES, Link, NODES, Prefix, TWIGS, Trie, Twig};
use crate::tables::grace::{Indices, Progress};
use crate::tables::{Full, Target, VrfId};

/// The routes of a leaf or twig and one more, the longest first.
type Routes<A> = ArrayVec<Route<A>, { TWIG_ROUTES + 1 }>;

/// The writer's side of a [`Trie`].
pub struct TrieWriter<A> {
    nodes: Indices,
    leaves: Indices,
    twigs: Indices,
    family: PhantomData<A>,
}

impl<A: Address> TrieWriter<A> {
    /// More of each kind than an insertion takes.
    const NEEDED: usize = 1024;
    /// Kept back from insertions. Each twig can then be copied once for each of its routes, so a
    /// removal never fails, however long a reader holds up the reuse of the originals.
    const TWIGS_FOR_REMOVALS: usize = TWIGS - TWIGS / TWIG_ROUTES;

    pub fn new() -> Self {
        let [nodes, leaves, twigs] = [NODES, LEAVES, TWIGS].map(Indices::new);
        Self { nodes, leaves, twigs, family: PhantomData }
    }

    pub(in crate::tables) fn release(&mut self, progress: Progress) {
        for indices in [&mut self.nodes, &mut self.leaves, &mut self.twigs] {
            indices.release(progress, |_| {});
        }
    }

    /// Adds a prefix, or changes its target.
    pub fn insert(
        &mut self,
        trie: &Trie<A>,
        vrf: VrfId,
        address: A,
        length: u8,
        target: Target,
    ) -> Result<(), Full> {
        let (root, route) = (trie.root(vrf), (Prefix { address, length }, target));
        if trie.retarget(root, route) {
            return Ok(());
        }
        self.has_room().then(|| self.add(trie, root, route)).flatten().ok_or(Full("prefixes"))
    }

    /// Removes a prefix, if it is there.
    pub fn remove(&mut self, trie: &Trie<A>, vrf: VrfId, address: A, length: u8) {
        let (root, prefix) = (trie.root(vrf), Prefix { address, length });
        let Some((link, _)) = trie.find(root, &prefix) else { return };
        trie.removals.0.store(trie.removals() + 1, Release);
        let ((holder, slot), head) = (trie.walk(root, &address, length), trie.head(link));
        match holder.map(Link::read) {
            Some(node) if length == node.depth() => head.set_target(Target::NONE),
            Some(node) if !link.is_twig() => {
                trie.hand_over(node, &prefix, head.cover());
                self.retire(link);
            }
            _ => {
                let mut rest = trie.routes(link);
                rest.retain(|(other, _)| {
                    other.length != length || other.shared_with(&prefix) < length
                });
                let copy = || self.new_twig(trie, head.prefix(), &rest, head.cover());
                (!rest.is_empty()).then(copy).flatten().unwrap_or(head.cover()).write(slot);
                self.retire(link);
            }
        }
        if let Some(holder) = holder {
            self.collapse(trie, holder, trie.within(link, Link::read(holder).depth()));
        }
    }

    fn has_room(&self) -> bool {
        self.nodes.spare().min(self.leaves.spare()) >= Self::NEEDED
            && self.twigs.spare() >= Self::NEEDED + Self::TWIGS_FOR_REMOVALS
    }

    /// Adds a route below `root`, where its prefix has no leaf and no place in a twig.
    fn add(&mut self, trie: &Trie<A>, root: &AtomicU32, route: Route<A>) -> Option<()> {
        // Where a descent ends is inside every node on the way, so it has the bytes that they skip.
        let (prefix, _) = route;
        let shared = prefix.shared_with(&trie.head(trie.end(root, &prefix.address)).prefix());
        let (holder, slot) = trie.walk(root, &prefix.address, shared);
        match holder.map(Link::read) {
            Some(node) if shared < node.depth() + 8 => self.put(trie, node, route),
            _ if Link::read(slot).is_node() => {
                self.branch(trie, slot, prefix.stem(shared))?;
                self.set(trie, slot, route)
            }
            _ => self.merge(trie, slot, route),
        }
    }

    fn set(&mut self, trie: &Trie<A>, root: &AtomicU32, route: Route<A>) -> Option<()> {
        if trie.retarget(root, route) { Some(()) } else { self.add(trie, root, route) }
    }

    /// Gives a route a leaf in the slots of `node`.
    fn put(&mut self, trie: &Trie<A>, node: Link, route: Route<A>) -> Option<()> {
        let (prefix, _) = route;
        let cover =
            trie.within(trie.end(trie.slot(node, &prefix.address), &prefix.address), prefix.length);
        trie.hand_over(node, &prefix, self.new_leaf(trie, route, cover)?);
        Some(())
    }

    /// Puts a node with this stem above the one in `slot`.
    fn branch(&mut self, trie: &Trie<A>, slot: &AtomicU32, stem: Prefix<A>) -> Option<()> {
        let below = Link::read(slot);
        let head = trie.head(trie.top(below));
        let node = self.new_node(trie, stem, head.cover())?;
        let place = trie.slot(node, &head.prefix().address);
        head.set_cover(Link::read(place));
        below.write(place);
        node.write(slot);
        Some(())
    }

    /// Replaces the leaf or twig in `slot`, if any, by the least that holds its routes and `route`.
    fn merge(&mut self, trie: &Trie<A>, slot: &AtomicU32, route: Route<A>) -> Option<()> {
        let (old, (prefix, _)) = (Link::read(slot), route);
        if old == Link::NONE {
            self.new_leaf(trie, route, Link::NONE)?.write(slot);
            return Some(());
        }
        let (head, mut routes) = (trie.head(old), trie.routes(old));
        let stem = prefix.stem(prefix.shared_with(&head.prefix()));
        routes.insert(routes.partition_point(|(other, _)| other.length >= prefix.length), route);
        if Twig::fits(&stem, &routes) {
            self.new_twig(trie, stem, &routes, head.cover())?.write(slot);
        } else {
            let unseen = AtomicU32::default();
            self.new_node(trie, stem, head.cover())?.write(&unseen);
            routes.into_iter().try_for_each(|route| self.set(trie, &unseen, route))?;
            Link::read(&unseen).write(slot);
        }
        self.retire(old);
        Some(())
    }

    /// Removes the node in `holder` if only one thing is left in it, be that its stem's route.
    fn collapse(&mut self, trie: &Trie<A>, holder: &AtomicU32, stem: Link) {
        let node = Link::read(holder);
        let mut links = trie.node(node).iter().map(Link::read).filter(|link| *link != stem);
        let heir = links.next().unwrap_or(stem);
        if heir != stem {
            if trie.leaf(stem).target() != Target::NONE || links.any(|link| link != heir) {
                return;
            }
            let head = trie.head(trie.top(heir));
            if head.cover() != stem {
                return;
            }
            head.set_cover(trie.leaf(stem).cover());
            self.retire(stem);
        }
        heir.write(holder);
        self.retire(node);
    }

    fn new_leaf(&mut self, trie: &Trie<A>, route: Route<A>, cover: Link) -> Option<Link> {
        let link = Link::leaf(self.leaves.take()?);
        trie.leaf(link).fill(route, cover);
        Some(link)
    }

    fn new_twig(
        &mut self,
        trie: &Trie<A>,
        stem: Prefix<A>,
        routes: &[Route<A>],
        cover: Link,
    ) -> Option<Link> {
        let link = Link::twig(self.twigs.take()?);
        trie.twig(link).fill(stem, routes, cover);
        Some(link)
    }

    /// A node with nothing in it but its stem, which has `cover`.
    fn new_node(&mut self, trie: &Trie<A>, stem: Prefix<A>, cover: Link) -> Option<Link> {
        let link = Link::node(self.nodes.take()?, usize::from(stem.length / 8));
        let stem = self.new_leaf(trie, (stem, Target::NONE), cover)?;
        trie.node(link).iter().for_each(|slot| stem.write(slot));
        Some(link)
    }

    fn retire(&mut self, link: Link) {
        match (link.is_node(), link.is_twig()) {
            (true, _) => self.nodes.retire(link.node_index()),
            (_, true) => self.twigs.retire(link.index()),
            _ => self.leaves.retire(link.index()),
        }
    }

    /// How many nodes, twigs and leaves are taken.
    #[cfg(test)]
    pub fn in_use(&self) -> [usize; 3] {
        [(NODES, &self.nodes), (TWIGS, &self.twigs), (LEAVES, &self.leaves)]
            .map(|(all, indices)| all - 1 - indices.spare())
    }
}

impl<A: Address> Trie<A> {
    /// The leaf or twig that has exactly this prefix, and where in it the target is.
    fn find(&self, root: &AtomicU32, prefix: &Prefix<A>) -> Option<(Link, &AtomicU64)> {
        let link = self.within(self.end(root, &prefix.address), prefix.length);
        let target = match link.is_twig() {
            true => self.twig(link).find(prefix),
            false => self.leaf(link).find(prefix).filter(|_| link != Link::NONE),
        };
        Some((link, target?))
    }

    /// Changes the target of a prefix, if that has a place for one.
    fn retarget(&self, root: &AtomicU32, (prefix, target): Route<A>) -> bool {
        self.find(root, &prefix).map(|(_, cell)| cell.store(target.bits(), Release)).is_some()
    }

    /// Follows `address` through the nodes that are at most `depth` bits deep. Returns the slot that
    /// holds the last of them, and the slot that it leads to.
    fn walk<'a>(
        &'a self,
        root: &'a AtomicU32,
        address: &A,
        depth: u8,
    ) -> (Option<&'a AtomicU32>, &'a AtomicU32) {
        let (mut holder, mut slot) = (None, root);
        while let node = Link::read(slot)
            && node.is_node()
            && node.depth() <= depth
        {
            (holder, slot) = (Some(slot), self.slot(node, address));
        }
        (holder, slot)
    }

    /// The first in the chain of a leaf or twig that has at most `length` bits.
    fn within(&self, end: Link, length: u8) -> Link {
        self.chain(end).find(|link| self.head(*link).length() <= length).unwrap_or(Link::NONE)
    }

    /// The stem of a node. A leaf or twig stands for itself.
    fn top(&self, link: Link) -> Link {
        match link.is_node() {
            true => self.within(self.top(Link::read(&self.node(link)[0])), link.depth()),
            false => link,
        }
    }

    fn routes(&self, end: Link) -> Routes<A> {
        match end.is_twig() {
            true => self.twig(end).routes().collect(),
            false => [(self.leaf(end).prefix(), self.leaf(end).target())].into_iter().collect(),
        }
    }

    /// Makes `new` the longest leaf that is no longer than `prefix`, in the slots that this covers.
    fn hand_over(&self, node: Link, prefix: &Prefix<A>, new: Link) {
        let (byte, mask) = (prefix.address.byte(node.position()), prefix.mask(node.position()));
        for slot in &self.node(node)[usize::from(byte & mask)..=usize::from(byte | !mask)] {
            let chain = self.chain(self.top(Link::read(slot))).map(|link| self.head(link));
            match chain.take_while(|leaf| leaf.length() > prefix.length).last() {
                Some(shortest_longer) => shortest_longer.set_cover(new),
                None => new.write(slot),
            }
        }
    }
}
