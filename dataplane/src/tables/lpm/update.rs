//! Changing the trie while it is being read.
//!
//! For any one address, a change is a single store. The other stores add or remove nodes, and stems
//! without a target, which alters no answer. What is unlinked stays as it was for the readers that
//! are still on it.

use std::marker::PhantomData;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Release;

use super::leaf::{Route, TWIG_ROUTES};
use super::{Address, LEAVES, Link, NODES, Prefix, TWIGS, Trie, Twig};
use crate::tables::grace::{Indices, Progress};
use crate::tables::{Full, Target, VrfId};

/// The writer's side of a [`Trie`].
pub struct TrieWriter<A> {
    nodes: Indices,
    leaves: Indices,
    twigs: Indices,
    /// For each node, how many prefixes end in its byte, and how many of its slots lead deeper.
    entries: Vec<u16>,
    family: PhantomData<A>,
}

impl<A: Address + AsMut<[u8]>> TrieWriter<A> {
    /// More of each kind than an insertion takes.
    const NEEDED: usize = 1024;
    /// Kept back from insertions. Each twig can then be copied once for each of its routes, so a
    /// removal never fails, however long a reader holds up the reuse of the originals.
    const TWIGS_FOR_REMOVALS: usize = TWIGS - TWIGS / TWIG_ROUTES;

    pub fn new() -> Self {
        let [nodes, leaves, twigs] = [NODES, LEAVES, TWIGS].map(Indices::new);
        Self { nodes, leaves, twigs, entries: Vec::new(), family: PhantomData }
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
        if link.is_twig() && self.prune(trie, slot, &prefix).is_some() {
            return;
        }
        let Some(holder) = holder else {
            Link::NONE.write(root);
            return self.retire(link);
        };
        let node = Link::read(holder);
        if length == node.depth() {
            head.set_target(Target::NONE);
        } else {
            trie.hand_over(node, &head.prefix(), head.cover());
            *self.entries(node) -= 1;
            self.retire(link);
        }
        if *self.entries(node) <= 1 {
            self.collapse(trie, holder, trie.within(link, node.depth()));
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
        let end = trie.end(trie.slot(node, &prefix.address), &prefix.address);
        let cover = trie.within(end, prefix.length);
        trie.hand_over(node, &prefix, self.new_leaf(trie, route, cover)?);
        *self.entries(node) += 1;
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
        *self.entries(node) += 1;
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
        // Not from the old stem: a twig that has lost routes may share more than that.
        let stem = prefix.stem(routes.iter().map(|(other, _)| prefix.shared_with(other)).min()?);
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

    /// Replaces the twig in `slot` by a copy without `prefix`, unless that would be empty.
    /// [`TWIGS_FOR_REMOVALS`](Self::TWIGS_FOR_REMOVALS) leaves no other reason to return `None`.
    fn prune(&mut self, trie: &Trie<A>, slot: &AtomicU32, prefix: &Prefix<A>) -> Option<()> {
        let old = Link::read(slot);
        let (stem, mut rest) = (trie.head(old), trie.routes(old));
        rest.retain(|(other, _)| other != prefix);
        if rest.is_empty() {
            return None;
        }
        self.new_twig(trie, stem.prefix(), &rest, stem.cover())?.write(slot);
        self.retire(old);
        Some(())
    }

    /// Removes the node in `holder`, which has one entry at most, unless its stem makes two routes.
    fn collapse(&mut self, trie: &Trie<A>, holder: &AtomicU32, stem: Link) {
        let node = Link::read(holder);
        match trie.node(node).iter().map(Link::read).find(|link| *link != stem) {
            None => stem.write(holder),
            Some(_) if trie.leaf(stem).target() != Target::NONE => return,
            Some(entry) => {
                trie.head(trie.top(entry)).set_cover(trie.leaf(stem).cover());
                entry.write(holder);
                self.retire(stem);
            }
        }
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
        let link = Link::twig(self.twigs.take()?, usize::from(stem.length / 8));
        trie.twig(link).fill(stem, routes, cover);
        Some(link)
    }

    /// A node with nothing in it but its stem, which has `cover`.
    fn new_node(&mut self, trie: &Trie<A>, stem: Prefix<A>, cover: Link) -> Option<Link> {
        let link = Link::node(self.nodes.take()?, usize::from(stem.length / 8));
        let stem = self.new_leaf(trie, (stem, Target::NONE), cover)?;
        trie.node(link).iter().for_each(|slot| stem.write(slot));
        *self.entries(link) = 0;
        Some(link)
    }

    fn entries(&mut self, node: Link) -> &mut u16 {
        let index = node.node_index() as usize;
        self.entries.resize(self.entries.len().max(index + 1), 0);
        &mut self.entries[index]
    }

    fn retire(&mut self, link: Link) {
        match (link.is_node(), link.is_twig()) {
            (true, _) => self.nodes.retire(link.node_index()),
            (_, true) => self.twigs.retire(link.index()),
            _ => self.leaves.retire(link.index()),
        }
    }

    /// Takes twigs until there is no room for an insertion.
    #[cfg(test)]
    pub fn use_up_twigs(&mut self) {
        while self.has_room() {
            self.twigs.take();
        }
    }

    /// How many nodes, twigs and leaves are taken.
    #[cfg(test)]
    pub fn in_use(&self) -> [usize; 3] {
        [(NODES, &self.nodes), (TWIGS, &self.twigs), (LEAVES, &self.leaves)]
            .map(|(all, indices)| all - 1 - indices.spare())
    }
}
