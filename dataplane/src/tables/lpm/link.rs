//! The word in a slot.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Release};

pub(super) const NODES: usize = 1 << 21;
pub(super) const LEAVES: usize = 1 << 24;
pub(super) const TWIGS: usize = 1 << 24;

/// What a slot holds: nothing, a leaf, or a twig or node with the position of its byte.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Link(u32);

impl Link {
    pub(crate) const NONE: Self = Self(0);
    const NODE: u32 = 1 << 31;
    const TWIG: u32 = 1 << 30;

    /// An index is kept times 16, which saves a shift on the way to its leaf.
    #[inline(always)]
    pub(super) fn leaf(index: u32) -> Self {
        Self(index << 4)
    }

    pub(super) fn twig(index: u32, position: usize) -> Self {
        Self(Self::TWIG | index << 4 | position as u32)
    }

    pub(super) fn node(index: u32, position: usize) -> Self {
        Self(Self::NODE | index << 8 | position as u32)
    }

    #[inline(always)]
    pub(super) fn read(slot: &AtomicU32) -> Self {
        Self(slot.load(Acquire))
    }

    pub(super) fn write(self, slot: &AtomicU32) {
        slot.store(self.0, Release);
    }

    #[inline(always)]
    pub(super) fn is_node(self) -> bool {
        self.0 & Self::NODE != 0
    }

    #[inline(always)]
    pub(super) fn is_twig(self) -> bool {
        self.0 & Self::TWIG != 0
    }

    /// The index of a leaf or twig.
    #[inline(always)]
    pub(super) fn index(self) -> u32 {
        (self.0 >> 4) % LEAVES as u32
    }

    /// The index of a node.
    #[inline(always)]
    pub(super) fn node_index(self) -> u32 {
        (self.0 >> 8) % NODES as u32
    }

    /// Where a node's slot for `byte` is, among those of all nodes.
    #[inline(always)]
    pub(super) fn slot(self, byte: u8) -> usize {
        (self.0 as usize & !0xFF | usize::from(byte)) % (NODES * 256)
    }

    /// The position in an address of the first byte after the stem of a node or twig.
    #[inline(always)]
    pub(super) fn position(self) -> usize {
        self.0 as usize % 16
    }

    /// How many bits come before that byte, which is the length of the stem.
    pub(super) fn depth(self) -> u8 {
        self.position() as u8 * 8
    }
}
