//! Longest-prefix match, for both families and any number of tables.
//!
//! This is a path-compressed trie that branches on one byte at a time. A node only says where to
//! go next, and bytes in which all prefixes below it agree are skipped unread; the leaf at the end
//! holds its whole prefix, and is compared once. So a /128 among few neighbours takes two or
//! three reads, and an empty table is one word. A few routes that lie close together need no node:
//! they share a *twig*, which stands where a leaf would.
//!
//! A prefix that ends within a node's byte fills the slots that it covers, but for those that
//! something longer has. Each leaf links to its *cover*, the longest leaf that contains it, and a
//! lookup that ends on no match follows those links. Each node has a leaf for the bytes before its
//! own, its *stem*, with a target only if that prefix is a route. The stem fills the node's empty
//! slots and covers all else in it, so a new prefix becomes the cover of leaves in one node at most.

mod address;
mod bulk;
mod leaf;
mod link;
#[cfg(test)]
mod tests;
mod update;
mod vector;
mod walk;

use std::io;
use std::iter::successors;
use std::sync::atomic::Ordering::Acquire;
use std::sync::atomic::{AtomicU32, AtomicU64};

pub use self::address::Address;
use self::address::Prefix;
pub use self::bulk::LOOKUPS;
use self::leaf::{Leaf, Twig};
pub use self::link::Link;
use self::link::{LEAVES, NODES, TWIGS};
pub(super) use self::update::TrieWriter;
use super::zeroed::{Zeroed, prefetch};
use super::{Target, VrfId};

/// A slot for each value of a byte.
type Node = [AtomicU32; 256];

/// How many removals have begun.
///
/// A reader that follows covers could pass the place of a prefix just before it is added, and come
/// to the shorter one that it replaces just after that is removed. So it looks again if this moved.
#[derive(Default)]
#[repr(align(128))]
struct Removals(AtomicU64);

/// The tables of one family, by VRF.
pub struct Trie<A: Address> {
    roots: Zeroed<AtomicU32, { VrfId::COUNT }>,
    nodes: Zeroed<Node, NODES>,
    /// Leaf 0, which `Link::NONE` leads to, has no target and is its own cover.
    leaves: Zeroed<Leaf<A>, LEAVES>,
    twigs: Zeroed<Twig<A>, TWIGS>,
    removals: Removals,
}

impl<A: Address> Trie<A> {
    pub(super) fn new() -> io::Result<Self> {
        Ok(Self {
            roots: Zeroed::new()?,
            nodes: Zeroed::on_hugepages()?,
            leaves: Zeroed::on_hugepages()?,
            twigs: Zeroed::on_hugepages()?,
            removals: Removals::default(),
        })
    }

    /// The target of the longest prefix that matches `address`.
    #[inline(always)]
    pub fn lookup(&self, vrf: VrfId, address: &A) -> Target {
        self.finish(self.end(self.root(vrf), address), vrf, address)
    }

    /// The first half of a lookup. Doing it for a whole burst overlaps the cache misses.
    #[inline(always)]
    pub fn descend(&self, vrf: VrfId, address: &A) -> Link {
        let link = self.end(self.root(vrf), address);
        self.prefetch(link);
        link
    }

    /// The target of the route that a descent has ended on, if that matches `address`.
    #[inline(always)]
    pub fn target_at(&self, link: Link, address: &A) -> Option<Target> {
        Some(self.answer(link, address)).filter(|target| *target != Target::NONE)
    }

    /// The second half of a lookup.
    #[inline(always)]
    pub fn finish(&self, link: Link, vrf: VrfId, address: &A) -> Target {
        let searched = || Some(self.search(vrf, address, |_| true)?.1);
        self.target_at(link, address).or_else(searched).unwrap_or(Target::NONE)
    }

    /// The length and target of the longest prefix that matches `address` and is `usable`.
    #[inline(never)]
    pub fn search(
        &self,
        vrf: VrfId,
        address: &A,
        usable: impl Fn(Target) -> bool,
    ) -> Option<(u8, Target)> {
        loop {
            let removals = self.removals();
            let end = self.end(self.root(vrf), address);
            let in_twig = end.is_twig().then(|| self.twig(end).matches(address));
            let in_leaves = self.chain(end).map(|link| self.head(link));
            let in_leaves = in_leaves.map(|leaf| (leaf.length(), leaf.answer(address)));
            let mut matches = in_twig.into_iter().flatten().chain(in_leaves);
            let found = matches.find(|(_, target)| *target != Target::NONE && usable(*target));
            if self.removals() == removals {
                return found;
            }
        }
    }

    /// The leaf or twig that `address` leads to from `slot`.
    #[inline(always)]
    fn end(&self, slot: &AtomicU32, address: &A) -> Link {
        let mut link = Link::read(slot);
        while link.is_node() {
            link = Link::read(self.slot(link, address));
        }
        link
    }

    /// What a leaf or twig itself has for `address`.
    #[inline(always)]
    fn answer(&self, end: Link, address: &A) -> Target {
        match end.is_twig() {
            true => self.twig(end).answer(end.position(), address),
            false => self.leaf(end).answer(address),
        }
    }

    #[inline(always)]
    fn prefetch(&self, end: Link) {
        if end.is_twig() { self.twig(end).prefetch() } else { prefetch(self.leaf(end)) }
    }

    /// A leaf or twig, and then its covers from the longest to the shortest.
    #[inline(always)]
    fn chain(&self, end: Link) -> impl Iterator<Item = Link> {
        successors(Some(end), |link| Some(self.head(*link).cover()))
            .take_while(|link| *link != Link::NONE)
    }

    /// A leaf, or the stem of a twig.
    #[inline(always)]
    fn head(&self, end: Link) -> &Leaf<A> {
        if end.is_twig() { &self.twig(end).stem } else { self.leaf(end) }
    }

    #[inline(always)]
    fn root(&self, vrf: VrfId) -> &AtomicU32 {
        self.roots.at(vrf.index())
    }

    #[inline(always)]
    fn slot(&self, node: Link, address: &A) -> &AtomicU32 {
        &self.nodes.as_flattened()[node.slot(address.byte(node.position()))]
    }

    #[inline(always)]
    fn node(&self, link: Link) -> &Node {
        self.nodes.at(link.node_index() as usize)
    }

    #[inline(always)]
    fn leaf(&self, link: Link) -> &Leaf<A> {
        self.leaves.at(link.index() as usize)
    }

    #[inline(always)]
    fn twig(&self, link: Link) -> &Twig<A> {
        self.twigs.at(link.index() as usize)
    }

    #[inline(always)]
    fn removals(&self) -> u64 {
        self.removals.0.load(Acquire)
    }
}
