//! The memory that a packet lives in: an mbuf on the workers, the heap elsewhere.

use std::ops::Range;

use seam_config::MAX_MTU;
use seam_dpdk::{Mbuf, ROOM, Room};

/// The longest frame that is accepted: the largest MTU, a header and two VLAN tags.
pub const MAX_FRAME: usize = MAX_MTU as usize + 22;

/// Where DPDK's drivers, and we, put a frame in its buffer.
pub(crate) const HEADROOM: usize = 128;

/// A frame with space around it.
pub trait Buffer {
    /// The whole space.
    fn room(&self) -> &Room;

    /// The whole space.
    fn room_mut(&mut self) -> &mut Room;

    /// Where the frame is.
    fn extent(&self) -> Range<usize>;

    /// Says where the frame is.
    fn set_extent(&mut self, extent: Range<usize>);

    /// The frame.
    #[inline]
    fn frame(&self) -> &[u8] {
        self.room().get(self.extent()).unwrap_or_default()
    }

    /// Makes `parts`, one after the other, the frame. What does not fit is cut off, which still
    /// leaves a frame too long to be accepted.
    fn fill(&mut self, parts: &[&[u8]]) {
        let mut end = HEADROOM;
        for part in parts {
            let length = part.len().min(ROOM - end);
            self.room_mut()[end..end + length].copy_from_slice(&part[..length]);
            end += length;
        }
        self.set_extent(HEADROOM..end);
    }
}

impl Buffer for Mbuf {
    #[inline(always)]
    fn room(&self) -> &Room {
        self.room()
    }

    #[inline(always)]
    fn room_mut(&mut self) -> &mut Room {
        self.room_mut()
    }

    #[inline(always)]
    fn extent(&self) -> Range<usize> {
        self.extent()
    }

    #[inline(always)]
    fn set_extent(&mut self, extent: Range<usize>) {
        self.set_extent(extent);
    }
}

/// A buffer that needs no EAL: for the control thread, for traces and for tests.
pub struct HeapBuffer {
    room: Box<Room>,
    extent: Range<usize>,
}

impl HeapBuffer {
    /// A buffer that holds `frame`. The rest of it is not zero, so that a stale byte shows.
    pub fn new(frame: &[u8]) -> Self {
        let mut buffer = Self { room: Box::new([0xAA; ROOM]), extent: 0..0 };
        buffer.fill(&[frame]);
        buffer
    }
}

impl Buffer for HeapBuffer {
    fn room(&self) -> &Room {
        &self.room
    }

    fn room_mut(&mut self) -> &mut Room {
        &mut self.room
    }

    fn extent(&self) -> Range<usize> {
        self.extent.clone()
    }

    fn set_extent(&mut self, extent: Range<usize>) {
        self.extent = extent;
    }
}
