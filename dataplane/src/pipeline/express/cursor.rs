//! The express lane's view of a packet, which is small enough to stay in registers.

use seam_dpdk::Room;

use crate::pipeline::ip::Family;
use crate::wire::Payload;

/// A packet, from its current header on.
pub(super) struct Cursor<'a> {
    pub room: &'a mut Room,
    pub start: usize,
    pub end: usize,
    /// The TTL to leave with, once a label has fixed it.
    pub ttl: Option<u8>,
    /// The DSCP and ECN of the outer header that was removed.
    pub outer_class: Option<u8>,
}

impl<'a> Cursor<'a> {
    #[inline(always)]
    pub fn new(room: &'a mut Room, start: usize, end: usize) -> Self {
        Self { room, start, end, ttl: None, outer_class: None }
    }

    #[inline(always)]
    pub fn bytes(&self) -> Option<&[u8]> {
        self.room.get(self.start..self.end)
    }

    #[inline(always)]
    pub fn bytes_mut(&mut self) -> Option<&mut [u8]> {
        self.room.get_mut(self.start..self.end)
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.end - self.start
    }

    /// Whether the current header has this family's version.
    #[inline(always)]
    pub fn is<F: Family>(&self) -> bool {
        self.bytes().is_some_and(|bytes| Payload::under_bottom_label(bytes) == F::PAYLOAD)
    }

    /// The same packet without its first `length` bytes.
    #[inline(always)]
    pub fn after(&mut self, length: usize) -> Cursor<'_> {
        Cursor { room: self.room, start: self.start + length, ..*self }
    }

    /// Checks the IP header and removes any padding. Returns the TTL to leave with, and the class.
    #[inline(always)]
    pub fn accept<F: Family>(&mut self) -> Option<(u8, u8)> {
        let bytes = self.bytes().filter(|bytes| F::of(bytes).is_some_and(F::is_plain))?;
        let (length, ttl, class) = F::parse(bytes).ok()?.fields();
        self.end = self.start + length;
        Some((self.ttl.map_or(ttl.saturating_sub(1), |fixed| fixed.min(ttl)), class))
    }
}
