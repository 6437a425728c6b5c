//! IP from untrusted interfaces in the express lane.
//!
//! It has stations of its own, which lead nowhere but out. So no other station asks about trust.
//! Whatever the filter at the domain's edge would have to look into is left for the stages.

use std::marker::PhantomData;

use seam_config::Tunnel;

use super::ip::{Check, Route, by_family};
use super::{Lane, Packet, Routed, Rule, State, Station, Step};
use crate::Buffer;
use crate::pipeline::ip::Family;
use crate::wire::{Ipv4, Ipv6, Payload, protocol};

/// Checks the header, and that what follows can be neither MPLS-over-UDP nor an error about it.
pub(super) struct Filter<F>(Check<F>);

impl<F: Family> Filter<F> {
    pub const RULE: Self =
        Self(Check::at(Station::EDGE_IPV4, Station::EDGE_IPV6, EdgeRoute::<F>::STATION));
}

impl<'t> Rule<'t, 6> for Filter<Ipv4> {
    #[inline(always)]
    fn takes(&self, state: &State<'_, 't>, header: &[u32; 6]) -> bool {
        self.0.takes(state, header)
    }

    #[inline(always)]
    fn apply(&self, lane: &Lane<'t>, state: &mut State<'_, 't>, header: &[u32; 6]) {
        let &[_, _, third, .., ports] = header;
        self.0.apply(lane, state, header);
        state.require(is_harmless(third >> 16 & 0xFF, ports));
    }
}

impl<'t> Rule<'t, 11> for Filter<Ipv6> {
    #[inline(always)]
    fn takes(&self, state: &State<'_, 't>, header: &[u32; 11]) -> bool {
        self.0.takes(state, header)
    }

    #[inline(always)]
    fn apply(&self, lane: &Lane<'t>, state: &mut State<'_, 't>, header: &[u32; 11]) {
        let &[_, second, .., ports] = header;
        self.0.apply(lane, state, header);
        state.require(is_harmless(second >> 8 & 0xFF, ports));
    }
}

/// Whether the header with this protocol `number` and first word is one that the filter lets by.
#[inline(always)]
fn is_harmless(number: u32, ports: u32) -> bool {
    use protocol::*;
    let is = |protocol: u8| number == u32::from(protocol);
    let hides_more = is(HOP_BY_HOP) | is(ROUTING) | is(FRAGMENT) | is(DESTINATION_OPTIONS);
    let is_tunnel = is(UDP) & (ports & 0xFFFF == u32::from(Tunnel::PORT));
    !(hides_more | is_tunnel | is(ICMP) | is(ICMPV6))
}

/// Follows a route, unless it is into a locator block or ends on this router.
#[derive(Default)]
pub(super) struct EdgeRoute<F>(PhantomData<F>);

impl<'t, F: Family> Routed<'t> for EdgeRoute<F>
where
    Route<F>: Routed<'t, Family = F>,
{
    type Family = F;

    #[inline(always)]
    fn address(packet: &Packet<'_, 't, impl Buffer>) -> F::Address {
        Route::<F>::address(packet)
    }
}

impl<'t, F: Family> Step<'t> for EdgeRoute<F> {
    const STATION: Station = by_family::<F>(Station::EDGE_IPV4_ROUTE, Station::EDGE_IPV6_ROUTE);

    #[inline(always)]
    fn step(&self, lane: &Lane<'t>, packet: &mut Packet<'_, 't, impl Buffer>) -> Option<Station> {
        if F::PAYLOAD == Payload::Ipv6
            && lane.tables.setup.is_in_a_block(packet.peek::<Ipv6>().destination)
        {
            return None;
        }
        Route::<F>::STEP.step(lane, packet).filter(|next| next.is_way_out())
    }
}
