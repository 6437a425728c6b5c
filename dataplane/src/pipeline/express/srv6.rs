//! Our SIDs in the express lane.

use std::hint::select_unpredictable as select;

use super::{Lane, Packet, Routed, State, Station, Step};
use crate::Buffer;
use crate::pipeline::Event;
use crate::pipeline::srv6::shifted;
use crate::tables::{Next, Sid, Ways};
use crate::wire::{Header, Ipv6, Payload, Srh, protocol};

/// Notes what an IPv6 header carries, in case it is to a SID that decapsulates, given the word
/// `behind` it. The lane removes one that has no extension header, or a spent SRH alone.
#[inline(always)]
pub(super) fn find_payload(state: &mut State<'_, '_>, next_header: u32, behind: u32) {
    let has_srh = (next_header == u32::from(protocol::ROUTING)) & (behind & 0xFF == 0);
    let number = select(has_srh, behind >> 24, next_header);
    let length = Ipv6::LEN as u32 + select(has_srh, ((behind >> 16 & 0xFF) + 1) * 8, 0);
    (*state.carried, *state.outer_len) = (Payload::Mpls, 0);
    for payload in Payload::ALL {
        let is_it = number == u32::from(payload.protocol());
        *state.carried = select(is_it, payload, *state.carried);
        *state.outer_len = select(is_it, length, *state.outer_len);
    }
}

/// Removes the outer header of a packet to a SID that has these ways.
#[inline(always)]
pub(super) fn decapsulate(state: &mut State<'_, '_>, ways: &Ways) {
    (*state.station, *state.payload) = (ways.exposed.shifted_to(*state.carried), *state.carried);
    state.require(*state.outer_len != 0);
    state.remove_outer(*state.outer_len);
    state.enter(ways.vrf);
}

/// A SID that has to be the last segment.
#[derive(Default)]
pub(super) struct LastSegment;

impl<'t> Step<'t> for LastSegment {
    const STATION: Station = Station::LAST_SEGMENT;
    const SCOUTS: bool = true;

    #[inline(always)]
    fn scout(&self, lane: &Lane<'t>, packet: &mut Packet<'_, 't, impl Buffer>) {
        lane.counting.touch_sid(*packet.state.target);
    }

    #[inline(always)]
    fn step(&self, lane: &Lane<'t>, packet: &mut Packet<'_, 't, impl Buffer>) -> Option<Station> {
        reach_sid(lane, &mut packet.state)?;
        let installed = (*packet.state.installed)?;
        decapsulate(&mut packet.state, &installed.ways);
        Some(*packet.state.station)
    }
}

/// End and its kin, with the next segment in the argument or in an SRH that comes first.
#[derive(Default)]
pub(super) struct NextSegment;

impl<'t> Step<'t> for NextSegment {
    const STATION: Station = Station::NEXT_SEGMENT;
    const SCOUTS: bool = true;

    #[inline(always)]
    fn scout(&self, lane: &Lane<'t>, packet: &mut Packet<'_, 't, impl Buffer>) {
        lane.counting.touch_sid(*packet.state.target);
    }

    #[inline(always)]
    fn step(&self, lane: &Lane<'t>, packet: &mut Packet<'_, 't, impl Buffer>) -> Option<Station> {
        let (own, sid) = ((*packet.state.installed)?, reach_sid(lane, &mut packet.state)?);
        *packet.state.segment = Segment::after(packet, sid)?;
        packet.state.enter(own.ways.vrf);
        match own.action.next {
            Next::Lookup { .. } => Some(Station::SEGMENT_ROUTE),
            _ => go_on(packet),
        }
    }
}

/// Follows the route to the next segment.
pub(super) struct SegmentRoute;

impl<'t> Routed<'t> for SegmentRoute {
    type Family = Ipv6;

    #[inline(always)]
    fn address(packet: &Packet<'_, 't, impl Buffer>) -> [u8; 16] {
        packet.state.segment.address
    }
}

impl<'t> Step<'t> for SegmentRoute {
    const STATION: Station = Station::SEGMENT_ROUTE;

    #[inline(always)]
    fn step(&self, lane: &Lane<'t>, packet: &mut Packet<'_, 't, impl Buffer>) -> Option<Station> {
        let route = lane.tables.installed(*packet.state.target);
        *packet.state.installed = route.filter(|route| route.action.sid.is_none());
        let next = go_on(packet)?;
        lane.counting.routed(packet.state.vrf(), packet.len());
        Some(next)
    }
}

#[inline(always)]
fn reach_sid<'t>(lane: &Lane<'t>, state: &mut State<'_, 't>) -> Option<&'t Sid> {
    let sid = (*state.installed)?.action.sid.as_ref()?;
    lane.count(state, Event::Sid(sid.behavior, *state.target), *state.len as usize);
    Some(sid)
}

/// Sends a packet to its next segment, along the paths of the entry that it has last matched.
#[inline(always)]
fn go_on(packet: &mut Packet<'_, '_, impl Buffer>) -> Option<Station> {
    let (installed, segment) = ((*packet.state.installed)?, *packet.state.segment);
    // The frame is written to here, so the last station must not turn it down.
    let (next, length) =
        (installed.ways.output.of(Payload::Ipv6), packet.len() - usize::from(segment.removed));
    let fits = installed.action.paths(Payload::Ipv6).iter().all(|path| path.fits_port(length));
    if next == Station::NONE || !fits {
        return None;
    }
    segment.activate(packet)?;
    packet.state.follow(installed, Payload::Ipv6);
    Some(next)
}

/// The segment that a packet goes on to.
#[derive(Clone, Copy, zerocopy::FromZeros)]
pub(super) struct Segment {
    address: [u8; 16],
    /// Whether it is from the SRH, and how many follow it there.
    is_listed: bool,
    left: u8,
    /// The length of the SRH, if that is to be removed.
    removed: u16,
}

impl Segment {
    #[inline(always)]
    fn after(packet: &Packet<'_, '_, impl Buffer>, sid: &Sid) -> Option<Self> {
        let (header, rest) = Ipv6::split(&packet.room()[packet.start()..])?;
        let segment = match sid.csid.and_then(|csid| shifted(header.destination, csid)) {
            Some(address) => Self { address, is_listed: false, left: 0, removed: 0 },
            None => {
                let (srh, list) =
                    Srh::split(rest).filter(|_| header.next_header == protocol::ROUTING)?;
                let is_whole = Ipv6::LEN + srh.len() <= packet.len();
                let is_valid = srh.routing_type == Srh::TYPE && srh.is_consistent() && is_whole;
                let left = srh.segments_left.checked_sub(1).filter(|_| is_valid)?;
                Self {
                    address: *list.as_chunks().0.get(usize::from(left))?,
                    is_listed: true,
                    left,
                    removed: if left == 0 && sid.psp { srh.len() as u16 } else { 0 },
                }
            }
        };
        // Multicast and link-local addresses are among these.
        (segment.address[0] < 0xFE).then_some(segment)
    }

    /// Makes it the destination. If that fails, the frame is as it was.
    #[inline(always)]
    fn activate(&self, packet: &mut Packet<'_, '_, impl Buffer>) -> Option<()> {
        let (header, after) = (*packet.peek::<Ipv6>(), packet.start() + Ipv6::LEN);
        let srh = Srh::of_mut(&mut packet.room_mut()[after..])?;
        if self.removed != 0 {
            let next_header = srh.next_header;
            packet.pull(self.removed.into())?;
            let payload_length = header.payload_length - self.removed;
            *packet.peek_mut() = Ipv6 { next_header, payload_length, ..header };
            let [high, low] = payload_length.to_bytes();
            *packet.state.ttl_word =
                u32::from_be_bytes([high, low, next_header, *packet.state.ttl_word as u8]);
        } else if self.is_listed {
            srh.segments_left = self.left;
        }
        packet.peek_mut::<Ipv6>().destination = self.address;
        Some(())
    }
}
