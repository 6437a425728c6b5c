//! IP headers and routes in the express lane.

use std::marker::PhantomData;

use super::srv6::find_payload;
use super::state::UNSET;
use super::{Lane, Packet, Routed, Rule, State, Station, Step};
use crate::Buffer;
use crate::encap::CLASS_SHIFT;
use crate::pipeline::ip::{Family, fall_back};
use crate::tables::Target;
use crate::wire::{Header, Ipv4, Ipv6, Lse, Payload};

/// Checks the header, removes any padding, and counts the hop.
pub(super) struct Check<F> {
    station: Station,
    next: Station,
    family: PhantomData<F>,
}

impl<F: Family> Check<F> {
    pub const ROUTED: Self = Self::at(Station::IPV4, Station::IPV6, Route::<F>::STATION);
    pub const EXPOSED: Self =
        Self::at(Station::EXPOSED_IPV4, Station::EXPOSED_IPV6, Exposed::<F>::STATION);

    /// The check at its family's station, which sends packets on to `next`.
    pub const fn at(ipv4: Station, ipv6: Station, next: Station) -> Self {
        Self { station: by_family::<F>(ipv4, ipv6), next, family: PhantomData }
    }
}

pub(super) const fn by_family<F: Family>(ipv4: Station, ipv6: Station) -> Station {
    if let Payload::Ipv4 = F::PAYLOAD { ipv4 } else { ipv6 }
}

impl<'t> Rule<'t, 6> for Check<Ipv4> {
    #[inline(always)]
    fn takes(&self, state: &State<'_, 't>, _: &[u32; 6]) -> bool {
        *state.station == self.station
    }

    #[inline(always)]
    fn apply(&self, _: &Lane<'t>, state: &mut State<'_, 't>, header: &[u32; 6]) {
        let &[first, _, third, source, destination, _ports] = header;
        (*state.station, *state.destination) = (self.next, destination.to_be());
        let (length, own_ttl) = (first & 0xFFFF, third >> 24);
        let sum = header[..5].iter().fold(0, |sum, word| sum + halves(*word));
        state.require((first >> 24 == u32::from(Ipv4::PLAIN)) & (halves(sum) == 0xFFFF));
        // RFC 1812 section 5.3.7.
        let network = source >> 24;
        state.require((network != 0) & (network != 127) & (network < 224));
        state.require(length >= Ipv4::LEN as u32);
        let ttl = accept(state, length, own_ttl, first << 4);

        // RFC 1624: the checksum rises by as much as the TTL's half of the word falls.
        let checksum = (third & 0xFFFF) + ((own_ttl.wrapping_sub(ttl) & 0xFF) << 8);
        let checksum = checksum.min(checksum.wrapping_sub(0xFFFF));
        (*state.payload, *state.ttl_word) =
            (Payload::Ipv4, ttl << 24 | third & 0xFF_0000 | checksum);
    }
}

#[inline(always)]
fn halves(word: u32) -> u32 {
    (word >> 16) + (word & 0xFFFF)
}

impl<'t> Rule<'t, 11> for Check<Ipv6> {
    #[inline(always)]
    fn takes(&self, state: &State<'_, 't>, _: &[u32; 11]) -> bool {
        *state.station == self.station
    }

    #[inline(always)]
    fn apply(&self, _: &Lane<'t>, state: &mut State<'_, 't>, header: &[u32; 11]) {
        let &[first, second, source, .., behind] = header;
        *state.station = self.next;
        // The sources that must not leave their link are among those that this turns down.
        state.require((first >> 28 == 6) & (source != 0) & (source >> 24 < 0xFE));
        let ttl = accept(state, Ipv6::LEN as u32 + (second >> 16), second & 0xFF, first);
        (*state.payload, *state.ttl_word) = (Payload::Ipv6, second & !0xFF | ttl);
        find_payload(state, second >> 8 & 0xFF, behind);
    }
}

/// Takes in a header's length and TTL, and the DSCP and ECN in what is like an IPv6 header's `first`
/// word. Returns the TTL that it leaves with.
#[inline(always)]
fn accept(state: &mut State<'_, '_>, length: u32, own_ttl: u32, first: u32) -> u32 {
    let class = first & 0xFF << CLASS_SHIFT;
    let hop = u32::from(*state.fixed_ttl == UNSET);
    state.require((length <= *state.len) & (own_ttl > hop));
    let ttl = own_ttl.wrapping_sub(hop).min(*state.fixed_ttl);
    (*state.len, *state.class, *state.label_bits, *state.to_flow) =
        (length, class, class >> (CLASS_SHIFT - 4) & Lse::CLASS_BITS | ttl, 0);
    ttl
}

/// Follows the route to a packet's destination.
pub(super) struct Route<F>(PhantomData<F>);

impl<F> Route<F> {
    pub const STEP: Self = Self(PhantomData);
}

impl<'t> Routed<'t> for Route<Ipv4> {
    type Family = Ipv4;

    #[inline(always)]
    fn address(packet: &Packet<'_, 't, impl Buffer>) -> [u8; 4] {
        packet.state.destination.to_ne_bytes()
    }
}

impl<'t> Routed<'t> for Route<Ipv6> {
    type Family = Ipv6;

    #[inline(always)]
    fn address(packet: &Packet<'_, 't, impl Buffer>) -> [u8; 16] {
        packet.peek::<Ipv6>().destination
    }
}

impl<'t, F: Family> Step<'t> for Route<F> {
    const STATION: Station = by_family::<F>(Station::IPV4_ROUTE, Station::IPV6_ROUTE);

    #[inline(always)]
    fn step(&self, lane: &Lane<'t>, packet: &mut Packet<'_, 't, impl Buffer>) -> Option<Station> {
        let installed = match lane.tables.installed(*packet.state.target) {
            Some(installed) => installed,
            None => {
                let (vrf, destination) = (packet.state.vrf(), *packet.peek::<F>().destination());
                *packet.state.target =
                    fall_back::<F>(lane.tables, vrf, destination, Target::NONE).0;
                lane.tables.installed(*packet.state.target)?
            }
        };
        packet.state.follow(installed, F::PAYLOAD);
        *packet.state.counted += 1;
        if F::PAYLOAD == Payload::Ipv4 || installed.action.sid.is_none() {
            lane.counting.routed(packet.state.vrf(), *packet.state.len as usize);
        }
        Some(installed.ways.routed.of(F::PAYLOAD))
    }
}

/// Sends on a packet that a pop or a decapsulation has exposed, and that is not looked up.
#[derive(Default)]
pub(super) struct Exposed<F>(PhantomData<F>);

impl<'t, F: Family> Step<'t> for Exposed<F> {
    const STATION: Station = by_family::<F>(Station::CHECKED_IPV4, Station::CHECKED_IPV6);

    #[inline(always)]
    fn step(&self, _: &Lane<'t>, packet: &mut Packet<'_, 't, impl Buffer>) -> Option<Station> {
        let installed = (*packet.state.installed)?;
        packet.state.follow(installed, F::PAYLOAD);
        Some(installed.ways.output.of(F::PAYLOAD))
    }
}
