//! How the writer finds its way in the trie, and the changes that need no memory.

use std::sync::atomic::Ordering::Release;
use std::sync::atomic::{AtomicU32, AtomicU64};

use arrayvec::ArrayVec;

use super::leaf::{Route, TWIG_ROUTES};
use super::{Address, Link, Prefix, Trie};

/// The routes of a leaf or twig and one more, the longest first.
type Routes<A> = ArrayVec<Route<A>, { TWIG_ROUTES + 1 }>;

impl<A: Address> Trie<A> {
    /// The leaf or twig that has exactly this prefix, and where in it the target is.
    pub(super) fn find(&self, root: &AtomicU32, prefix: &Prefix<A>) -> Option<(Link, &AtomicU64)> {
        let link = self.within(self.end(root, &prefix.address), prefix.length);
        let target = match link.is_twig() {
            true => self.twig(link).find(prefix),
            false => self.leaf(link).find(prefix).filter(|_| link != Link::NONE),
        };
        Some((link, target?))
    }

    /// Changes the target of a prefix, if that has a place for one.
    pub(super) fn retarget(&self, root: &AtomicU32, (prefix, target): Route<A>) -> bool {
        self.find(root, &prefix).map(|(_, cell)| cell.store(target.bits(), Release)).is_some()
    }

    /// Follows `address` through the nodes that are at most `depth` bits deep. Returns the slot that
    /// holds the last of them, and the slot that it leads to.
    pub(super) fn walk<'a>(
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
    pub(super) fn within(&self, end: Link, length: u8) -> Link {
        self.chain(end).find(|link| self.head(*link).length() <= length).unwrap_or(Link::NONE)
    }

    /// The stem of a node. A leaf or twig stands for itself.
    pub(super) fn top(&self, link: Link) -> Link {
        match link.is_node() {
            true => self.within(self.top(Link::read(&self.node(link)[0])), link.depth()),
            false => link,
        }
    }

    pub(super) fn routes(&self, end: Link) -> Routes<A>
    where
        A: AsMut<[u8]>,
    {
        match end.is_twig() {
            true => self.twig(end).routes().collect(),
            false => [(self.leaf(end).prefix(), self.leaf(end).target())].into_iter().collect(),
        }
    }

    /// Makes `new` the longest leaf that is no longer than `prefix`, in the slots that this covers.
    pub(super) fn hand_over(&self, node: Link, prefix: &Prefix<A>, new: Link) {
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
