//! The last stations: choose a path, check the MTU, write the TTL and put the new headers on.

use std::ops::Range;

use super::{Lane, Packet, State, Station, Step};
use crate::Buffer;
use crate::encap::{CLASS_SHIFT, Inner, Marks, Rewrite, Stamp, Style};
use crate::flow::Flow;
use crate::pipeline::{Event, Observer};
use crate::tables::Target;

pub(super) const PLAIN: usize = Style::Plain as usize;
pub(super) const SRV6: usize = Style::Srv6 as usize;
pub(super) const OWN_SID: usize = Style::Srv6WithOwnSid as usize;
pub(super) const UDP: usize = Style::UdpOverIpv4 as usize;

/// Finishes a packet whose path has the style numbered `STYLE`.
#[derive(Default)]
pub(super) struct Output<const STYLE: usize>;

impl<'t, const STYLE: usize> Step<'t> for Output<STYLE> {
    const STATION: Station = Station::output(Style::ALL[STYLE]);

    #[inline(always)]
    fn step(&self, lane: &Lane<'t>, packet: &mut Packet<'_, 't, impl Buffer>) -> Option<Station> {
        let (path, extent) = ((*packet.state.path)?, packet.extent());
        let (ttl_word, payload) =
            (check(packet, path)?, (*packet.state.offset as u8, packet.len() as u16));
        let room = packet.buffers[packet.place].room_mut();
        write_ttl(room, extent.start, path, ttl_word);
        let added = path.stencil.apply(Style::ALL[STYLE], room, payload, &packet.state);
        finish(lane, packet, path, extent.start - added..extent.end)
    }
}

/// Chooses among several paths, and finishes a packet whose path has no stencil.
#[derive(Default)]
pub(super) struct Choice;

impl<'t> Step<'t> for Choice {
    const STATION: Station = Station::output(Style::Any);

    #[inline(always)]
    fn step(&self, lane: &Lane<'t>, packet: &mut Packet<'_, 't, impl Buffer>) -> Option<Station> {
        let (marks, extent) = (marks(&packet.state), packet.extent());
        let paths = (*packet.state.installed)?.action.paths(*packet.state.payload);
        let path = Rewrite::for_flow(paths, marks.flow)?;
        if path.stencil.style != Style::Any {
            *packet.state.path = Some(path);
            return Some(Station::output(path.stencil.style));
        }
        let ttl_word = check(packet, path)?;
        let room = packet.room_mut();
        write_ttl(room, extent.start, path, ttl_word);
        let frame = path.apply(room, extent, &marks);
        finish(lane, packet, path, frame)
    }
}

/// Returns the word with the packet's TTL, if the lane can send it along this path.
#[inline(always)]
fn check(packet: &Packet<'_, '_, impl Buffer>, path: &Rewrite) -> Option<u32> {
    let ttl_word = *packet.state.ttl_word;
    if ttl_word == 0 {
        std::hint::cold_path();
        if path.inner == Inner::Label {
            return None;
        }
    }
    path.fits_port(packet.len()).then_some(ttl_word)
}

/// Writes the word that has the TTL of the payload at `start`. Where the path leaves the payload
/// as it is, the word goes in front of it, which spares a branch.
#[inline(always)]
fn write_ttl(room: &mut [u8], start: usize, path: &Rewrite, word: u32) {
    room[start - 4 + usize::from(path.ttl_word_end)..][..4].copy_from_slice(&word.to_be_bytes());
}

#[inline(always)]
fn finish<'t>(
    lane: &Lane<'t>,
    packet: &mut Packet<'_, 't, impl Buffer>,
    path: &'t Rewrite,
    frame: Range<usize>,
) -> Option<Station> {
    packet.buffers[packet.place].set_extent(frame.clone());
    *packet.state.outport = path.outport;
    { lane.counting }.note(Event::Forwarded(*packet.state.target, path), frame.end - frame.start);
    Some(Station::NONE)
}

impl Stamp for State<'_, '_> {
    #[inline(always)]
    fn labels(&self) -> (Target, u32) {
        (*self.target, *self.label_bits)
    }

    #[inline(always)]
    fn marks(&self) -> (u32, u32) {
        (*self.class, *self.flow_word)
    }

    #[inline(always)]
    fn hash(&self) -> u64 {
        u64::from(*self.hash_high) << 32 | u64::from(*self.hash_low)
    }

    #[inline(always)]
    fn source_port(&self) -> u16 {
        *self.source_port as u16
    }
}

#[inline(always)]
fn marks(state: &State<'_, '_>) -> Marks {
    let ((target, label_bits), (class, flow_word)) = (state.labels(), state.marks());
    let flow = Flow { hash: state.hash(), class: (flow_word >> CLASS_SHIFT) as u8 };
    let (class, source_port) = ((class >> CLASS_SHIFT) as u8, state.source_port());
    Marks { target, label_bits, class, source_port, flow }
}
