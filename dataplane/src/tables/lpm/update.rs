//! Changing the trie while it is being read.
//!
//! For any one address, a change is a single store. What has to move up or down is copied, and
//! the original is left as it was for the readers that are still on it.

use std::iter::successors;
use std::ops::RangeInclusive;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Relaxed, Release};

use super::{Address, LEAVES, Link, NODES, Trie};
use crate::tables::grace::{Indices, Progress};
use crate::tables::{Full, Target, VrfId};

/// What the writer alone knows about a node.
struct Node<A> {
    /// An address that has the bytes which everything below the node shares.
    sample: A,
    /// How many prefixes end in its byte.
    shorts: u16,
    /// How many of its slots lead further down.
    children: u16,
}

/// A slot, and how many bits of the address lead to it.
#[derive(Clone, Copy)]
struct Slot<'a> {
    cell: &'a AtomicU32,
    depth: u8,
}

impl Slot<'_> {
    fn get(self) -> Link {
        Link::read(self.cell)
    }

    fn set(self, link: Link) {
        self.cell.store(link.0, Release);
    }
}

/// The writer's side of a [`Trie`].
pub struct TrieWriter<A> {
    nodes: Vec<Option<Node<A>>>,
    free_nodes: Indices,
    free_leaves: Indices,
}

impl<A: Address> TrieWriter<A> {
    /// Kept back from insertions, for the copies that a removal makes.
    const RESERVE: usize = 1024;

    pub fn new() -> Self {
        Self {
            nodes: Vec::new(),
            free_nodes: Indices::new(NODES),
            free_leaves: Indices::new(LEAVES),
        }
    }

    pub(in crate::tables) fn release(&mut self, progress: Progress) {
        self.free_nodes.release(progress, |_| {});
        self.free_leaves.release(progress, |_| {});
    }

    /// Adds a prefix, or changes its target.
    pub fn insert(
        &mut self,
        trie: &Trie<A>,
        vrf: VrfId,
        prefix: A,
        length: u8,
        target: Target,
    ) -> Result<(), Full> {
        if let Some(leaf) = trie.find(vrf, prefix, length) {
            trie.leaf(leaf).target.store(target.bits(), Release);
            return Ok(());
        }
        if self.free_nodes.spare().min(self.free_leaves.spare()) < Self::RESERVE {
            return Err(Full("prefixes"));
        }
        let leaf = self.new_leaf(trie, prefix, length, target.bits()).ok_or(Full("prefixes"))?;
        match length {
            0 => trie.set_short(trie.root(vrf), leaf),
            _ => _ = self.attach(trie, trie.root(vrf), leaf),
        }
        Ok(())
    }

    /// Removes a prefix, if it is there.
    pub fn remove(&mut self, trie: &Trie<A>, vrf: VrfId, prefix: A, length: u8) {
        let Some(leaf) = trie.find(vrf, prefix, length) else { return };
        match length {
            0 => trie.set_short(trie.root(vrf), Link::NONE),
            _ => _ = self.detach(trie, trie.root(vrf), leaf),
        }
        self.retire(leaf);
    }

    /// Puts a leaf that is longer than `slot` is deep at or below it. Returns whether the slot
    /// leads further down only now.
    fn attach(&mut self, trie: &Trie<A>, slot: Slot<'_>, leaf: Link) -> bool {
        let old = slot.get();
        if !trie.is_deep(slot) {
            trie.set_cover(leaf, old);
            slot.set(leaf);
            return true;
        }
        let (prefix, length) = trie.prefix(leaf);
        let (sample, deepest) = self.span(trie, old);
        let deepest = deepest.min(last_byte(length));
        let position =
            (0..deepest).find(|at| prefix.byte(*at) != sample.byte(*at)).unwrap_or(deepest);
        if old.is_node() && position == old.position() {
            self.put(trie, old, leaf);
        } else if let Some(node) = self.new_node(trie, sample, position)
            && let Some(moved) = self.relocate(trie, old)
        {
            trie.set_cover(node, trie.cover(old));
            self.put(trie, node, moved);
            self.put(trie, node, leaf);
            slot.set(node);
        }
        false
    }

    /// Puts a leaf, or a node that is the first thing in `node`, into `node`.
    fn put(&mut self, trie: &Trie<A>, node: Link, child: Link) {
        let (address, deepest) = self.span(trie, child);
        let byte = address.byte(node.position());
        if child.is_node() {
            trie.slot_of(node, byte).set(child);
            self.node(node).children += 1;
        } else if deepest > node.position() {
            let is_new = self.attach(trie, trie.slot_of(node, byte), child);
            self.node(node).children += u16::from(is_new);
        } else {
            let length = trie.leaf(child).length();
            trie.set_cover(child, trie.short_within(trie.slot_of(node, byte), length));
            trie.hand_over(node, byte, length, child);
            self.node(node).shorts += 1;
        }
    }

    /// Takes a leaf out from at or below `slot`. Returns whether the slot leads no further now.
    fn detach(&mut self, trie: &Trie<A>, slot: Slot<'_>, leaf: Link) -> bool {
        let node = slot.get();
        if node == leaf {
            slot.set(trie.cover(leaf));
            return true;
        }
        let (prefix, length) = trie.prefix(leaf);
        let byte = prefix.byte(node.position());
        if last_byte(length) > node.position() {
            let is_gone = self.detach(trie, trie.slot_of(node, byte), leaf);
            self.node(node).children -= u16::from(is_gone);
        } else {
            trie.hand_over(node, byte, length, trie.cover(leaf));
            self.node(node).shorts -= 1;
        }
        self.collapse(trie, slot)
    }

    /// Removes the node in `slot` if it no longer branches. Returns whether nothing replaced it.
    fn collapse(&mut self, trie: &Trie<A>, slot: Slot<'_>) -> bool {
        let node = slot.get();
        if self.node(node).shorts > 0 || self.node(node).children > 1 {
            return false;
        }
        let mut links = (0..=255).map(|byte| trie.slot_of(node, byte).get());
        let child = links.find(|link| *link != Link::NONE);
        match child.map(|child| self.relocate(trie, child)) {
            None => slot.set(trie.cover(node)),
            Some(None) => return false,
            Some(Some(moved)) => {
                trie.set_cover(moved, trie.cover(node));
                slot.set(moved);
            }
        }
        self.retire(node);
        child.is_none()
    }

    /// Copies a leaf or node, without its cover, and retires the original.
    fn relocate(&mut self, trie: &Trie<A>, link: Link) -> Option<Link> {
        let copy = if link.is_node() {
            let sample = self.node(link).sample;
            let copy = self.new_node(trie, sample, link.position())?;
            (0..=255).for_each(|byte| trie.slot_of(copy, byte).set(trie.slot_of(link, byte).get()));
            self.nodes.swap(link.index(), copy.index());
            copy
        } else {
            let (prefix, length) = trie.prefix(link);
            self.new_leaf(trie, prefix, length, trie.leaf(link).target.load(Relaxed))?
        };
        self.retire(link);
        Some(copy)
    }

    /// An address under `link`, and the deepest position at which a node above it could branch.
    fn span(&mut self, trie: &Trie<A>, link: Link) -> (A, usize) {
        if link.is_node() {
            return (self.node(link).sample, link.position());
        }
        let (prefix, length) = trie.prefix(link);
        (prefix, last_byte(length))
    }

    fn node(&mut self, link: Link) -> &mut Node<A> {
        self.nodes[link.index()].as_mut().expect("a linked node is in use")
    }

    fn new_leaf(&mut self, trie: &Trie<A>, prefix: A, length: u8, target: u64) -> Option<Link> {
        let link = Link::leaf(self.free_leaves.take()?);
        let leaf = trie.leaf(link);
        prefix.store(&leaf.prefix);
        leaf.cover_and_length.store(length.into(), Relaxed);
        leaf.target.store(target, Relaxed);
        Some(link)
    }

    fn new_node(&mut self, trie: &Trie<A>, sample: A, position: usize) -> Option<Link> {
        let link = Link::node(self.free_nodes.take()?, position);
        (0..=255).for_each(|byte| trie.slot_of(link, byte).set(Link::NONE));
        trie.set_cover(link, Link::NONE);
        if self.nodes.len() <= link.index() {
            self.nodes.resize_with(link.index() + 1, || None);
        }
        self.nodes[link.index()] = Some(Node { sample, shorts: 0, children: 0 });
        Some(link)
    }

    fn retire(&mut self, link: Link) {
        if link.is_node() {
            self.nodes[link.index()] = None;
            self.free_nodes.retire(link.index() as u32);
        } else {
            self.free_leaves.retire(link.index() as u32);
        }
    }

    #[cfg(test)]
    pub fn is_empty(&self) -> bool {
        self.free_nodes.spare() == NODES - 1 && self.free_leaves.spare() == LEAVES - 1
    }
}

impl<A: Address> Trie<A> {
    fn root(&self, vrf: VrfId) -> Slot<'_> {
        Slot { cell: self.roots.at(vrf.index()), depth: 0 }
    }

    fn slot_of(&self, node: Link, byte: u8) -> Slot<'_> {
        Slot { cell: self.slot(node, byte), depth: (node.position() as u8 + 1) * 8 }
    }

    /// The leaf of exactly this prefix.
    fn find(&self, vrf: VrfId, prefix: A, length: u8) -> Option<Link> {
        let mut slot = self.root(vrf);
        while length > slot.depth && slot.get().is_node() {
            slot = self.slot_of(slot.get(), prefix.byte(slot.get().position()));
        }
        let leaf = if length > slot.depth { slot.get() } else { self.short_within(slot, length) };
        (leaf != Link::NONE && self.prefix(leaf) == (prefix, length)).then_some(leaf)
    }

    fn prefix(&self, leaf: Link) -> (A, u8) {
        (A::load(&self.leaf(leaf).prefix), self.leaf(leaf).length())
    }

    /// Whether `slot` leads to something that does not cover all of it.
    fn is_deep(&self, slot: Slot<'_>) -> bool {
        slot.get().is_node() || self.leaf(slot.get()).length() > slot.depth
    }

    /// The longest prefix in the slot's own node that covers all of the slot.
    fn short(&self, slot: Slot<'_>) -> Link {
        if self.is_deep(slot) { self.cover(slot.get()) } else { slot.get() }
    }

    /// The same, among the prefixes of at most `length` bits.
    fn short_within(&self, slot: Slot<'_>, length: u8) -> Link {
        let mut leaf = self.short(slot);
        while self.leaf(leaf).length() > length {
            leaf = self.cover(leaf);
        }
        leaf
    }

    /// Makes `new` the best match of at most `length` bits in all the slots of `node` that such a
    /// prefix covers, given one of them.
    fn hand_over(&self, node: Link, byte: u8, length: u8, new: Link) {
        let is_longer = |leaf: &Link| self.leaf(*leaf).length() > length;
        for slot in covered(byte, length).map(|byte| self.slot_of(node, byte)) {
            let chain = successors(Some(self.short(slot)), |leaf| Some(self.cover(*leaf)));
            match chain.take_while(is_longer).last() {
                Some(shortest_longer) => self.set_cover(shortest_longer, new),
                None => self.set_short(slot, new),
            }
        }
    }

    fn set_short(&self, slot: Slot<'_>, leaf: Link) {
        if self.is_deep(slot) { self.set_cover(slot.get(), leaf) } else { slot.set(leaf) }
    }

    fn set_cover(&self, link: Link, cover: Link) {
        let cell = self.cover_cell(link);
        cell.store(cell.load(Relaxed) & 0xFF | cover.0, Release);
    }
}

/// The position of the byte in which a prefix of this length, which is not 0, ends.
fn last_byte(length: u8) -> usize {
    usize::from(length - 1) / 8
}

/// The values of its last byte that a prefix covers, given any one of them.
fn covered(byte: u8, length: u8) -> RangeInclusive<u8> {
    let free_bits = 0x7F >> ((length - 1) % 8);
    byte & !free_bits..=byte | free_bits
}
