//! Arrival in the express lane: Ethernet and VLANs.

use std::hint::select_unpredictable as select;

use super::state::UNSET;
use super::{BATCH, Batch, Lane, Packet, Rule, State, Station, Step};
use crate::pipeline::Event;
use crate::tables::{Interface, Target};
use crate::wire::{Ethernet, Header, VlanTag, ethertype};
use crate::{Buffer, HEADROOM, MAX_FRAME};

impl<'t> Lane<'t> {
    /// Makes a batch of frames, each with its state and first station, and returns their bytes.
    #[inline(always)]
    pub(super) fn arrive<'a, B: Buffer>(
        &self,
        batch: &mut Batch<'a, 't, B>,
        buffers: &'a mut [B],
    ) -> usize {
        let bytes = batch.load(buffers);
        let [a, b, c, d, e, f] = self.interface.mac.0;
        let arrival = Arrival {
            address: [u32::from_be_bytes([a, b, c, d]), u32::from_be_bytes([0, 0, e, f])],
            entrance: Entrance::of(&self.interface),
        };
        batch.words.read::<4>(self.isa, batch.buffers, &[0; BATCH]);
        self.apply_to_all(batch, &arrival);
        bytes
    }
}

/// Removes the Ethernet header.
struct Arrival {
    /// The address of the port's own interface.
    address: [u32; 2],
    entrance: Entrance,
}

impl<'t> Rule<'t, 4> for Arrival {
    #[inline(always)]
    fn takes(&self, _: &State<'_, 't>, _: &[u32; 4]) -> bool {
        true
    }

    #[inline(always)]
    fn apply(
        &self,
        lane: &Lane<'t>,
        state: &mut State<'_, 't>,
        &[first, second, _, last]: &[u32; 4],
    ) {
        let is_frame = (*state.station == Station::ARRIVAL)
            & (*state.offset == HEADROOM as u32)
            & (*state.len <= MAX_FRAME as u32);
        let is_ours = (first == self.address[0]) & (second >> 16 == self.address[1]);
        *state.station = self.entrance.station(last >> 16);
        state.require(is_ours);
        *state.station =
            select(last >> 16 == u32::from(ethertype::VLAN), Station::VLAN, *state.station);

        (*state.offset, *state.counted) = (0, 0);
        state.enter(lane.interface.vrf);
        let is_whole = state.pull(Ethernet::LEN as u32);
        state.require(is_frame & is_whole);
        (*state.fixed_ttl, *state.outer_class) = (UNSET, UNSET);
        (*state.entropy, *state.source_port) = (0, 0);
    }
}

/// Finds the interface of a tagged frame.
#[derive(Default)]
pub(super) struct Vlan;

impl<'t> Step<'t> for Vlan {
    const STATION: Station = Station::VLAN;

    #[inline(always)]
    fn step(&self, lane: &Lane<'t>, packet: &mut Packet<'_, 't, impl Buffer>) -> Option<Station> {
        let (&header, &tag) = (Ethernet::of(&packet.room()[HEADROOM..])?, packet.peek::<VlanTag>());
        let interface = lane.tables.setup.vlans.get(&(lane.port, tag.id()))?;
        let is_circuit =
            interface.circuit != Target::NONE || lane.interface.circuit != Target::NONE;
        if header.destination != interface.mac.0 || is_circuit {
            return None;
        }
        let length = Ethernet::LEN + packet.len();
        packet.pull(VlanTag::LEN)?;
        packet.state.enter(interface.vrf);
        lane.count(&mut packet.state, Event::Vlan(interface.id), length);
        Some(Entrance::of(interface).station(tag.ethertype.get().into()))
    }
}

/// The first stations of an interface's MPLS, IPv4 and IPv6.
struct Entrance([Station; 3]);

impl Entrance {
    #[inline(always)]
    fn of(interface: &Interface) -> Self {
        Self(match (interface.circuit, interface.is_trusted) {
            (Target::NONE, true) => [Station::LABEL, Station::IPV4, Station::IPV6],
            (Target::NONE, false) => [Station::NONE, Station::EDGE_IPV4, Station::EDGE_IPV6],
            _ => [Station::NONE; 3],
        })
    }

    /// Where a packet with this EtherType starts.
    #[inline(always)]
    fn station(&self, number: u32) -> Station {
        let Self([mpls, ipv4, ipv6]) = *self;
        let station = select(number == u32::from(ethertype::MPLS), mpls, Station::NONE);
        let station = select(number == u32::from(ethertype::IPV4), ipv4, station);
        select(number == u32::from(ethertype::IPV6), ipv6, station)
    }
}
