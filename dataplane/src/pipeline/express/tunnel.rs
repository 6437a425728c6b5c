//! The end of an MPLS-over-UDP tunnel in the express lane.

use std::marker::PhantomData;
use std::net::IpAddr;

use super::ip::by_family;
use super::{Lane, Packet, Station, Step};
use crate::Buffer;
use crate::pipeline::decap::verify;
use crate::pipeline::ip::Family;
use crate::tables::Admission;
use crate::wire::{Header, Ipv4, Ipv6, Payload, Udp, protocol};

/// Removes the outer headers of a datagram in clear text, from a far end that may send one.
#[derive(Default)]
pub(super) struct TunnelEnd<F>(PhantomData<F>);

impl<'t, F: Family> Step<'t> for TunnelEnd<F> {
    const STATION: Station = by_family::<F>(Station::LOCAL_IPV4, Station::LOCAL_IPV6);

    #[inline(always)]
    fn step(&self, lane: &Lane<'t>, packet: &mut Packet<'_, 't, impl Buffer>) -> Option<Station> {
        let addresses = udp_addresses::<F>(packet)?;
        let datagram = packet.room().get(packet.start() + F::LEN..packet.extent().end)?;
        let (udp, tunnels) = (*Udp::of(datagram)?, &lane.tables.setup.tunnels);
        let admission = tunnels.admission(addresses.0, udp.destination_port.get())?;
        let Admission::Clear { needs_checksum } = admission else { return None };
        let length = verify(tunnels, addresses, datagram, needs_checksum).ok()?;

        let state = &mut packet.state;
        (*state.len, *state.source_port) = ((F::LEN + length) as u32, udp.source_port.get().into());
        *state.station = Station::LABEL;
        state.require(state.is_in_main() && !addresses.1.is_multicast());
        state.remove_outer((F::LEN + Udp::LEN) as u32);
        Some(*state.station)
    }
}

/// The source and destination, if a whole datagram is right behind the header.
#[inline(always)]
fn udp_addresses<F: Family>(packet: &Packet<'_, '_, impl Buffer>) -> Option<(IpAddr, IpAddr)> {
    if F::PAYLOAD == Payload::Ipv4 {
        let header = packet.peek::<Ipv4>();
        (header.protocol == protocol::UDP && !header.is_fragment()).then(|| header.addresses())
    } else {
        let header = packet.peek::<Ipv6>();
        (header.next_header == protocol::UDP).then(|| header.addresses())
    }
}
