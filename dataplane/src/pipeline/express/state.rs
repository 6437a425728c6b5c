//! What the express lane knows of a packet.

use std::hint::select_unpredictable as select;

use seam_config::Label;
use seam_dpdk::Room;

use super::columns::{Field, columns};
use super::srv6::Segment;
use super::{BATCH, Station};
use crate::encap::{CLASS_SHIFT, Outport, Rewrite};
use crate::flow::Flow;
use crate::tables::{Arrival, Installed, Target, VrfId};
use crate::wire::{Header, Payload, ecn};
use crate::{Buffer, HEADROOM};

columns! {
    words {
        /// The one that it waits for.
        station: Station,
        /// Where the current header is in the frame. It is below 256, and so inside the buffer.
        offset: u32,
        /// The length from there on.
        len: u32,
        /// How many of its steps have been counted.
        counted: u32,
        /// The number of its VRF.
        vrf: u32,
        /// The destination of its IPv4 header, as it is on the wire.
        destination: u32,

        /// The label stack entry that was last popped.
        popped: u32,
        /// What is at `offset`.
        payload: Payload,
        /// What is inside that, if it is IPv6.
        carried: Payload,
        /// The length of that IPv6 header and its spent SRH; 0 if they cannot just be removed.
        outer_len: u32,

        /// The TTL that a popped label has fixed, or else [`UNSET`]: the current one counts down.
        fixed_ttl: u32,
        /// The DSCP and ECN of the outer header that was removed, or else [`UNSET`].
        outer_class: u32,
        /// The DSCP and ECN that it came with. Both are where an IPv6 header has them.
        class: u32,
        /// The class and TTL for new labels, as they lie in a label stack entry.
        label_bits: u32,
        /// The word of the current header that has its TTL, as it leaves; 0 if that is not known.
        ttl_word: u32,

        /// How far behind `offset` the IP header is that shows its flow, or else [`UNSET`].
        to_flow: u32,
        /// The entropy label or flow label that was popped, which has given the hash; 0 for none.
        entropy: u32,
        /// The source port of the UDP tunnel that it came out of; 0 for none.
        source_port: u32,
        /// Its flow's hash, in two halves.
        hash_low: u32,
        hash_high: u32,
        /// The DSCP and ECN of the IP header that showed it, and a flow label from the hash.
        flow_word: u32,
    }
    others {
        /// The entry that was last matched, and its action.
        target: Target,
        installed: Option<&'t Installed>,
        /// The first of that action's paths for its payload.
        path: Option<&'t Rewrite>,
        /// Where it goes on to from a transit SID.
        segment: Segment,
        /// How it has come into a bridge.
        arrival: Option<&'t Arrival>,
        /// Where the searches for its destination and its source start there.
        homes: [u32; 2],
        /// Where the finished frame leaves.
        outport: Outport,
    }
}

/// Stands for none, in a field that cannot hold this number otherwise.
pub(super) const UNSET: u32 = 0x100;

impl<'t> State<'_, 't> {
    #[inline(always)]
    pub fn vrf(&self) -> VrfId {
        VrfId(*self.vrf as u16)
    }

    #[inline(always)]
    pub fn is_in_main(&self) -> bool {
        *self.vrf == u32::from(VrfId::MAIN.0)
    }

    /// Makes `vrf` the table that it is looked up in.
    #[inline(always)]
    pub fn enter(&mut self, vrf: VrfId) {
        *self.vrf = vrf.0.into();
    }

    /// Notes the action that a payload is to follow, and its path.
    #[inline(always)]
    pub fn follow(&mut self, installed: &'t Installed, payload: Payload) {
        (*self.installed, *self.path) = (Some(installed), installed.first_path(payload));
    }

    /// Lets a label that has been popped stand for its flow.
    #[inline(always)]
    pub fn take_entropy(&mut self, label: Label, seed: u64) {
        let hash = Flow::hash_of_entropy(label, seed);
        (*self.entropy, *self.hash_low, *self.hash_high) =
            (label.get(), hash as u32, (hash >> 32) as u32);
    }

    /// Removes `length` bytes of outer headers, which leave their class but not their TTL.
    #[inline(always)]
    pub fn remove_outer(&mut self, length: u32) {
        let is_whole = self.pull(length);
        // ECT(1) and CE would have to be passed inward.
        self.require(is_whole & (*self.class & u32::from(ecn::ECT_1) << CLASS_SHIFT == 0));
        (*self.outer_class, *self.fixed_ttl) = (*self.class, UNSET);
    }

    /// Leaves the packet for the stages, unless `condition` holds.
    #[inline(always)]
    pub fn require(&mut self, condition: bool) {
        *self.station = select(condition, *self.station, Station::NONE);
    }

    /// Removes `length` bytes, and says whether the packet had more than that.
    #[inline(always)]
    pub fn pull(&mut self, length: u32) -> bool {
        let had_more = length < *self.len;
        (*self.offset, *self.len) =
            (self.offset.wrapping_add(length), self.len.wrapping_sub(length));
        had_more & (*self.offset < UNSET)
    }
}

/// One packet of a batch.
pub(super) struct Packet<'a, 't, B> {
    pub buffers: &'a mut [B],
    pub place: usize,
    pub state: State<'a, 't>,
}

impl<B: Buffer> Packet<'_, '_, B> {
    #[inline(always)]
    pub fn room(&self) -> &Room {
        self.buffers[self.place].room()
    }

    #[inline(always)]
    pub fn room_mut(&mut self) -> &mut Room {
        self.buffers[self.place].room_mut()
    }

    /// Where the current header is in the buffer.
    #[inline(always)]
    pub fn start(&self) -> usize {
        HEADROOM + usize::from(*self.state.offset as u8)
    }

    /// Where all of it is in the buffer, from the current header on.
    #[inline(always)]
    pub fn extent(&self) -> std::ops::Range<usize> {
        self.start()..self.start() + self.len()
    }

    /// The length from the current header on.
    #[inline(always)]
    pub fn len(&self) -> usize {
        usize::from(*self.state.len as u16)
    }

    /// The current header, whether or not the packet is long enough to hold it.
    #[inline(always)]
    pub fn peek<H: Header>(&self) -> &H {
        H::of(&self.room()[self.start()..]).expect("it is inside the buffer")
    }

    #[inline(always)]
    pub fn peek_mut<H: Header>(&mut self) -> &mut H {
        let start = self.start();
        H::of_mut(&mut self.room_mut()[start..]).expect("it is inside the buffer")
    }

    /// Removes `length` bytes, if the packet has more than that.
    #[inline(always)]
    pub fn pull(&mut self, length: usize) -> Option<()> {
        self.state.pull(length as u32).then_some(())
    }
}
