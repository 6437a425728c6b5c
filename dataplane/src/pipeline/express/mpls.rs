//! Labels in the express lane.

use std::hint::{cold_path, select_unpredictable as select};

use super::state::UNSET;
use super::{Lane, Packet, Rule, State, Station, Step};
use crate::Buffer;
use crate::encap::CLASS_SHIFT;
use crate::pipeline::Event;
use crate::tables::LabelTableId;
use crate::wire::{Header, Lse, Payload};

/// Removes the top label, keeping its TTL and class for the headers to come.
pub(super) struct Pop;

impl<'t> Rule<'t, 4> for Pop {
    #[inline(always)]
    fn takes(&self, state: &State<'_, 't>, _: &[u32; 4]) -> bool {
        *state.station == Station::LABEL
    }

    #[inline(always)]
    fn apply(&self, lane: &Lane<'t>, state: &mut State<'_, 't>, stack: &[u32; 4]) {
        let &[entry, under, ..] = stack;
        let (is_whole, own_ttl) = (state.pull(Lse::LEN as u32), entry & Lse::TTL_BITS);
        *state.station = Station::POPPED_LABEL;
        let is_fixed = *state.fixed_ttl != UNSET;
        state.require(is_whole & state.is_in_main() & (is_fixed | (own_ttl > 1)));

        let ttl = select(is_fixed, *state.fixed_ttl, own_ttl.wrapping_sub(1));
        // RFC 3443 section 3.3: in the pipe model, a popped label's TTL is forgotten.
        *state.fixed_ttl = select(lane.is_pipe, UNSET, ttl);
        *state.label_bits = entry & Lse::CLASS_BITS | ttl;
        let class = (entry & Lse::CLASS_BITS) << (CLASS_SHIFT - 4);
        *state.class = select(*state.outer_class == UNSET, class, *state.outer_class);

        let carried = select(under >> 28 == 6, Payload::Ipv6, Payload::Ethernet);
        let carried = select(under >> 28 == 4, Payload::Ipv4, carried);
        *state.payload = select(is_bottom(entry), carried, Payload::Mpls);
        (*state.popped, *state.to_flow) = (entry, under_top(stack));
        // In the pipe model, a label that is exposed counts down on its own.
        let can_expose = !lane.is_pipe & (*state.len >= Lse::LEN as u32);
        *state.ttl_word = select(can_expose, under & !Lse::TTL_BITS | ttl, 0);
    }
}

#[inline(always)]
fn is_bottom(entry: u32) -> bool {
    entry & Lse::BOTTOM_BIT != 0
}

/// How many bytes of labels are under the top one, unless the stack is deeper than this or holds an
/// entropy label.
#[inline(always)]
fn under_top(stack: &[u32; 4]) -> u32 {
    let mut length = UNSET;
    for (depth, &entry) in stack.iter().enumerate().rev() {
        length = select(is_bottom(entry), (depth * Lse::LEN) as u32, length);
        length = select(entry >> 12 == seam_config::Label::ENTROPY_INDICATOR.get(), UNSET, length);
    }
    length
}

/// Looks the popped label up.
#[derive(Default)]
pub(super) struct Label;

impl<'t> Step<'t> for Label {
    const STATION: Station = Station::POPPED_LABEL;
    const SCOUTS: bool = true;

    #[inline(always)]
    fn scout(&self, lane: &Lane<'t>, packet: &mut Packet<'_, 't, impl Buffer>) {
        let label = Lse((*packet.state.popped).into()).label();
        *packet.state.target = lane.labels.get(label);
        lane.counting.of_label(label).touch();
    }

    #[inline(always)]
    fn step(&self, lane: &Lane<'t>, packet: &mut Packet<'_, 't, impl Buffer>) -> Option<Station> {
        let (length, state) = (*packet.state.len as usize + Lse::LEN, &mut packet.state);
        let entry = Lse((*state.popped).into());

        let Some(installed) = lane.tables.installed(*state.target) else {
            cold_path();
            return match entry.label() {
                label if label.is_explicit_null() => Some(lookup_of(*state.payload)),
                seam_config::Label::ENTROPY_INDICATOR if !entry.is_bottom() => {
                    Some(Station::ENTROPY_LABEL)
                }
                _ => None,
            };
        };
        lane.count(state, Event::Label(LabelTableId::MAIN, lane.labels, entry), length);
        state.follow(installed, *state.payload);
        state.enter(installed.ways.vrf);
        Some(installed.ways.exposed.of(*state.payload))
    }
}

/// Removes the label that follows an entropy label indicator (RFC 6790 section 4.1).
#[derive(Default)]
pub(super) struct Entropy;

impl<'t> Step<'t> for Entropy {
    const STATION: Station = Station::ENTROPY_LABEL;

    #[inline(always)]
    fn step(&self, lane: &Lane<'t>, packet: &mut Packet<'_, 't, impl Buffer>) -> Option<Station> {
        let entry = *packet.peek::<Lse>();
        packet.pull(Lse::LEN)?;
        packet.state.take_entropy(entry.label(), lane.seed);
        Some(match entry.is_bottom() {
            true => lookup_of(Payload::under_bottom_label(packet.peek::<[u8; 1]>())),
            false => Station::LABEL,
        })
    }
}

/// Where what is under a label that needs no entry is looked up.
#[inline(always)]
fn lookup_of(payload: Payload) -> Station {
    [Station::LABEL, Station::IPV4, Station::IPV6, Station::NONE][payload as usize]
}
