//! Takes a batch through the express lane one station at a time.

use super::edge::{EdgeRoute, Filter};
use super::ethernet::Vlan;
use super::frames::{Bridge, DecapsulatedFrame, Frame, Pseudowire};
use super::ip::{Check, Exposed, Route};
use super::isa::apart;
use super::mpls::{Entropy, Label, Pop};
use super::output::{Choice, OWN_SID, Output, PLAIN, SRV6, UDP};
use super::shared::SharedSids;
use super::srv6::{LastSegment, NextSegment, SegmentRoute};
use super::tunnel::TunnelEnd;
use super::{Batch, Lane, Station, Step};
use crate::Buffer;
use crate::wire::{Ipv4, Ipv6};

impl<'t> Lane<'t> {
    /// Takes each packet from its arrival to its end.
    #[inline(never)]
    pub(super) fn travel(
        &self,
        batch: &mut Batch<'_, 't, impl Buffer>,
        shared_sids: &mut SharedSids<'t>,
    ) {
        // A packet returns to a station only with a header less, so this ends.
        loop {
            match self.next_station(batch) {
                Station::NONE => return,
                Station::LABEL => {
                    self.read_and_sweep(batch, &Pop);
                    apart!(self, batch, (), share_label);
                }
                Station::IPV4 => self.read_and_sweep(batch, &Check::<Ipv4>::ROUTED),
                Station::IPV6 => {
                    self.read_and_sweep(batch, &Check::<Ipv6>::ROUTED);
                    self.share_sids(batch, shared_sids);
                }
                Station::EXPOSED_IPV4 => self.read_and_sweep(batch, &Check::<Ipv4>::EXPOSED),
                Station::EXPOSED_IPV6 => self.read_and_sweep(batch, &Check::<Ipv6>::EXPOSED),
                Station::IPV4_ROUTE => self.visit_routed(batch, &Route::<Ipv4>::STEP),
                Station::IPV6_ROUTE => self.visit_routed(batch, &Route::<Ipv6>::STEP),
                Station::EDGE_IPV4 => self.read_and_sweep(batch, &Filter::<Ipv4>::RULE),
                Station::EDGE_IPV6 => self.read_and_sweep(batch, &Filter::<Ipv6>::RULE),
                Station::EDGE_IPV4_ROUTE => self.visit_routed(batch, &EdgeRoute::<Ipv4>::default()),
                Station::EDGE_IPV6_ROUTE => self.visit_routed(batch, &EdgeRoute::<Ipv6>::default()),
                Station::SEGMENT_ROUTE => self.visit_routed(batch, &SegmentRoute),
                station if station.needs_flow() => self.hash_flows(batch),
                station => self.visit_plain(station, batch),
            }
        }
    }

    /// Visits a station that is a step and no more.
    fn visit_plain(&self, station: Station, batch: &mut Batch<'_, 't, impl Buffer>) {
        macro_rules! one_of {
            ($($step:ty),+ $(,)?) => {
                $(if station == <$step>::STATION {
                    return self.visit(batch, &<$step>::default());
                })+
            };
        }
        one_of!(Label, Vlan, LastSegment, NextSegment, Exposed<Ipv4>, Exposed<Ipv6>);
        one_of!(Entropy, TunnelEnd<Ipv4>, TunnelEnd<Ipv6>);
        one_of!(Pseudowire, DecapsulatedFrame, Frame, Bridge);
        one_of!(Choice, Output<PLAIN>, Output<SRV6>, Output<OWN_SID>, Output<UDP>);
        unreachable!("{station:?} has no step");
    }
}
