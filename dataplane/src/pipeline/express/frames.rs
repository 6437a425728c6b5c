//! Ethernet frames in the express lane: those of a pseudowire, and a bridge's known unicast.

use seam_config::Mac;

use super::state::UNSET;
use super::{Lane, Packet, State, Station, Step};
use crate::Buffer;
use crate::pipeline::Event;
use crate::pipeline::bridge::{is_bridged, is_new_at};
use crate::tables::{Delivery, Installed, MacKey, Next};
use crate::wire::{CONTROL_WORD, Ethernet, Header, Lse, Payload, ethertype};

/// Removes what follows a pseudowire's label.
#[derive(Default)]
pub(super) struct Pseudowire;

impl<'t> Step<'t> for Pseudowire {
    const STATION: Station = Station::PSEUDOWIRE;

    #[inline(always)]
    fn step(&self, lane: &Lane<'t>, packet: &mut Packet<'_, 't, impl Buffer>) -> Option<Station> {
        let Next::Frames(frames) = &(*packet.state.installed)?.action.next else { return None };
        if *packet.state.popped & Lse::TTL_BITS <= 1 {
            return None;
        }
        if *packet.state.payload == Payload::Mpls {
            let entry = *packet.peek::<Lse>();
            if !frames.framing.flow_label || !entry.is_bottom() || entry.label().is_reserved() {
                return None;
            }
            packet.state.take_entropy(entry.label(), lane.seed);
            packet.pull(Lse::LEN)?;
        }
        if frames.framing.control_word {
            let [..0x10] = packet.peek::<[u8; 1]>() else { return None };
            packet.pull(CONTROL_WORD.len())?;
        }
        Some(Station::FRAME)
    }
}

/// A frame that an outer IP header has left with its class, but with no TTL.
#[derive(Default)]
pub(super) struct DecapsulatedFrame;

impl<'t> Step<'t> for DecapsulatedFrame {
    const STATION: Station = Station::DECAPSULATED_FRAME;

    #[inline(always)]
    fn step(&self, _: &Lane<'t>, packet: &mut Packet<'_, 't, impl Buffer>) -> Option<Station> {
        *packet.state.label_bits |= Lse::TTL_BITS;
        Some(Station::FRAME)
    }
}

/// Delivers a frame: along its entry's paths, or into a bridge.
#[derive(Default)]
pub(super) struct Frame;

impl<'t> Step<'t> for Frame {
    const STATION: Station = Station::FRAME;

    #[inline(always)]
    fn step(&self, lane: &Lane<'t>, packet: &mut Packet<'_, 't, impl Buffer>) -> Option<Station> {
        let (&header, &[.., first]) =
            (packet.peek::<Ethernet>(), packet.peek::<[u8; Ethernet::LEN + 1]>());
        if packet.len() < Ethernet::LEN {
            return None;
        }
        let version = (header.ethertype.get(), first >> 4);
        let is_ip = (version == (ethertype::IPV4, 4)) | (version == (ethertype::IPV6, 6));
        let state = &mut packet.state;
        *state.to_flow = if is_ip { Ethernet::LEN as u32 } else { UNSET };
        *state.payload = Payload::Ethernet;

        let installed = (*state.installed)?;
        let Delivery::Bridge(arrival) = installed.action.delivery()? else {
            return Some(send(state, installed));
        };
        let home_of = |address| {
            let home = lane.macs.home(MacKey::new(arrival.bridge, Mac(address)));
            lane.macs.prefetch_home(home);
            home as u32
        };
        let source = if arrival.member.is_some() { home_of(header.source) } else { 0 };
        (*state.arrival, *state.homes) = (Some(arrival), [home_of(header.destination), source]);
        (!arrival.floods && is_bridged(&header)).then_some(Station::BRIDGE)
    }
}

/// Known unicast from a known source.
#[derive(Default)]
pub(super) struct Bridge;

impl<'t> Step<'t> for Bridge {
    const STATION: Station = Station::BRIDGE;

    #[inline(always)]
    fn step(&self, lane: &Lane<'t>, packet: &mut Packet<'_, 't, impl Buffer>) -> Option<Station> {
        let (arrival, header) = ((*packet.state.arrival)?, *packet.peek::<Ethernet>());
        let entry = |home: u32, address| {
            lane.macs.get_from(home as usize, MacKey::new(arrival.bridge, Mac(address)))
        };
        let [destination, source] = *packet.state.homes;
        if let Some(member) = arrival.member
            && is_new_at(lane.tables, entry(source, header.source), arrival.bridge, member)
        {
            return None;
        }
        let target = entry(destination, header.destination)?.target();
        let installed = lane.tables.installed(target)?;
        if !matches!(installed.action.delivery()?, Delivery::Paths(_, side) if *side != arrival.side)
        {
            return None;
        }
        let (event, length) = (Event::Mac(arrival.bridge, Mac(header.destination)), packet.len());
        lane.count(&mut packet.state, event, length);
        *packet.state.target = target;
        // The pseudowire that it came by has ended, and the next one is new.
        *packet.state.label_bits |= Lse::TTL_BITS;
        Some(send(&mut packet.state, installed))
    }
}

#[inline(always)]
fn send<'t>(state: &mut State<'_, 't>, installed: &'t Installed) -> Station {
    state.follow(installed, Payload::Ethernet);
    installed.ways.output.of(Payload::Ethernet)
}
