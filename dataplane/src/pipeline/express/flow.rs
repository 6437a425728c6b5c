//! Finds the flows of the packets whose paths need them.

use std::hint::select_unpredictable as select;
use std::marker::PhantomData;

use super::isa::apart;
use super::state::UNSET;
use super::{BATCH, Batch, Lane, Packet, Rule, State};
use crate::Buffer;
use crate::encap::{CLASS_SHIFT, Inner};
use crate::flow::{Flow, plain};
use crate::wire::{Header, Ipv4, Ipv6, Lse, Payload};

impl<'t> Lane<'t> {
    /// Moves every packet that needs its flow on to its last station.
    #[inline(always)]
    pub(super) fn hash_flows(&self, batch: &mut Batch<'_, 't, impl Buffer>) {
        let offsets = &mut [0; BATCH];
        apart!(self, batch, &mut *offsets, find_headers);
        // Routed IPv4 has been read for its check, and not written to since.
        if !batch.words.are::<6>(offsets) {
            batch.words.read::<6>(self.isa, batch.buffers, offsets);
        }
        self.sweep(batch, &Plain::<Ipv4>(PhantomData));
        if self.next_station(batch).needs_flow() {
            batch.words.read::<11>(self.isa, batch.buffers, offsets);
            self.sweep(batch, &Plain::<Ipv6>(PhantomData));
            self.hash_others(batch);
        }
    }

    #[inline(always)]
    fn find_headers(&self, batch: &mut Batch<'_, 't, impl Buffer>, offsets: &mut [u32; BATCH]) {
        for place in batch.span() {
            offsets[place] = header_offset(&batch.states.at(place));
        }
    }

    #[inline(never)]
    fn hash_others(&self, batch: &mut Batch<'_, 't, impl Buffer>) {
        for place in 0..batch.buffers.len() {
            if batch.states.station[place].needs_flow() {
                let mut packet = batch.packet(place);
                let flow = flow_of(&packet, self.seed);
                set_flow(&mut packet.state, flow);
            }
        }
    }
}

/// Where the IP header is that shows a packet's flow; [`UNSET`] or more if the lane cannot tell.
#[inline(always)]
fn header_offset(state: &State<'_, '_>) -> u32 {
    state.offset.wrapping_add(*state.to_flow)
}

/// Hashes the packets that are TCP or UDP right behind a plain IP header.
struct Plain<F>(PhantomData<F>);

#[inline(always)]
fn takes(state: &State<'_, '_>, is_plain: impl FnOnce(u32) -> bool) -> bool {
    let offset = header_offset(state);
    state.station.needs_flow() & (offset < UNSET) & is_plain(state.len.wrapping_sub(*state.to_flow))
}

impl<'t> Rule<'t, 6> for Plain<Ipv4> {
    #[inline(always)]
    fn takes(&self, state: &State<'_, 't>, words: &[u32; 6]) -> bool {
        takes(state, |length| plain::is_ipv4(words, length))
    }

    #[inline(always)]
    fn apply(&self, lane: &Lane<'t>, state: &mut State<'_, 't>, words: &[u32; 6]) {
        set_flow(state, plain::ipv4(words, lane.seed));
    }
}

impl<'t> Rule<'t, 11> for Plain<Ipv6> {
    #[inline(always)]
    fn takes(&self, state: &State<'_, 't>, words: &[u32; 11]) -> bool {
        takes(state, |length| plain::is_ipv6(words, length))
    }

    #[inline(always)]
    fn apply(&self, lane: &Lane<'t>, state: &mut State<'_, 't>, words: &[u32; 11]) {
        set_flow(state, plain::ipv6(words, lane.seed));
    }
}

/// The flow of any packet.
#[inline(always)]
fn flow_of(packet: &Packet<'_, '_, impl Buffer>, seed: u64) -> Flow {
    let state = &packet.state;
    // A label has given the hash, and a frame has no class to give.
    if *state.entropy != 0 && *state.payload == Payload::Ethernet {
        return Flow::default();
    }
    // Under a bottom label the payload may be anything, and that label helps to tell its flow.
    let is_swapped = state.path.is_some_and(|path| path.inner == Inner::Untouched);
    let (payload, popped) = match *state.payload {
        payload if is_swapped && payload != Payload::Mpls => (Payload::Mpls, Lse::LEN),
        payload => (payload, 0),
    };
    let bytes = packet.room().get(packet.start() - popped..packet.extent().end);
    Flow::of(payload, bytes.unwrap_or_default(), seed)
}

#[inline(always)]
fn set_flow(state: &mut State<'_, '_>, flow: Flow) {
    let has_hash = *state.entropy != 0;
    *state.hash_low = select(has_hash, *state.hash_low, flow.hash as u32);
    *state.hash_high = select(has_hash, *state.hash_high, (flow.hash >> 32) as u32);
    // What a frame carries is not ours to mark by.
    let class = select(*state.payload == Payload::Ethernet, 0, u32::from(flow.class));
    // Zero would mean that the packet has no flow label (RFC 6437).
    *state.flow_word = class << CLASS_SHIFT | (*state.hash_low & Ipv6::FLOW_BITS).max(1);
    *state.station = state.station.with_flow();
}
