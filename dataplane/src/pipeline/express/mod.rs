//! The express lane: an ordinary packet, from arrival to departure in one go.
//!
//! The stages keep every packet's state in memory, so that they can handle anything. Most packets
//! need none of that: they are well-formed, trusted, take a few lookups and fit. For those, the
//! functions here inline into straight code that keeps all it knows in registers, which takes
//! half the instructions.
//!
//! The lane either does exactly what the stages would do, or returns `None` and leaves the packet
//! and the counters as they were. A property test holds it to that.

mod cursor;
mod frames;
mod ip;
mod mpls;
mod scout;
mod srv6;

use std::ops::Range;

use arrayvec::ArrayVec;
use seam_dpdk::{BURST, Room};

use self::cursor::Cursor;
use self::scout::{Hint, KnownSid, Scout, scout};
use super::{Counting, Event, Observer, Origin, Outlet, Pipeline};
use crate::encap::{Exit, Marks, Rewrite};
use crate::tables::{LabelTable, PortId, Tables, Target, VrfId};
use crate::wire::{Ethernet, Header, Ipv4, VlanTag, ethertype};
use crate::{Buffer, HEADROOM, MAX_FRAME};

impl<'t> Pipeline<'t, Counting<'t>> {
    /// Like [`run`](Self::run) for frames from a port, by the express lane where they can take it.
    #[inline(always)]
    pub fn run_express<B: Buffer>(
        &mut self,
        port: PortId,
        burst: &mut ArrayVec<B, BURST>,
        outlet: &mut impl Outlet<B>,
    ) {
        let (mut lane, mut held) = (Lane::new(self.tables, self.observer, port), ArrayVec::new());
        let mut hints = [Hint::default(); BURST];
        lane.known = scout(Scout::new(self.tables, self.observer, lane.vrf), burst, &mut hints);
        for (index, mut buffer) in burst.drain(..).enumerate() {
            lane.hint = hints[index % BURST];
            let extent = buffer.extent();
            let path = lane.ethernet(buffer.room_mut(), extent.start, extent.end - extent.start);
            let Some(&Rewrite { exit: Exit::Port { port: out, vlan }, .. }) = path else {
                held.push(buffer);
                if held.is_full() {
                    self.run_held(port, &mut held, outlet);
                }
                continue;
            };
            buffer.set_extent(lane.frame.clone());
            // A flow's packets stay in order, whichever way each of them takes.
            if !held.is_empty() {
                self.run_held(port, &mut held, outlet);
            }
            outlet.send(out, vlan, buffer);
        }
        self.run_held(port, &mut held, outlet);
    }

    #[cold]
    #[inline(never)]
    fn run_held<B: Buffer>(
        &mut self,
        port: PortId,
        held: &mut ArrayVec<B, { super::BATCH }>,
        outlet: &mut impl Outlet<B>,
    ) {
        if !held.is_empty() {
            self.observer.staged(held.len());
            self.run(Origin::Port(port), held.drain(..), outlet);
        }
    }
}

/// The path that a packet has taken, unless it was left for the stages.
type Sent<'t> = Option<&'t Rewrite>;

/// What the lane needs for one port's frames. A function's `MORE` says whether it may lead to
/// another of its own kind; bounding that is what lets them all inline.
struct Lane<'t> {
    tables: Tables<'t>,
    labels: &'t LabelTable,
    counting: Counting<'t>,
    port: PortId,
    /// The destination of the untagged frames that can take the lane, or a number that none has.
    address: u64,
    is_circuit: bool,
    vrf: VrfId,
    seed: u64,
    is_pipe: bool,
    /// Where the latest frame that took the lane is.
    frame: Range<usize>,
    /// The current packet's.
    hint: Hint,
    /// The SID that the scout has met.
    known: Option<KnownSid<'t>>,
}

impl<'t> Lane<'t> {
    #[inline(always)]
    fn new(tables: Tables<'t>, counting: Counting<'t>, port: PortId) -> Self {
        let setup = tables.setup;
        let own = setup.ports.get(usize::from(port.0)).copied().unwrap_or_default();
        Self {
            tables,
            labels: tables.main_labels(),
            counting,
            port,
            address: if own.is_express() { number(own.mac.0) } else { u64::MAX },
            is_circuit: own.circuit != Target::NONE,
            frame: 0..0,
            hint: Hint::default(),
            known: None,
            vrf: own.vrf,
            seed: setup.seed,
            is_pipe: setup.is_pipe,
        }
    }

    /// Nearly every frame starts at the same offset, which makes those of its headers constants.
    #[inline(always)]
    fn ethernet(&mut self, room: &mut Room, start: usize, length: usize) -> Sent<'t> {
        let header = Ethernet::of(&room[HEADROOM..])?;
        if start == HEADROOM && length <= MAX_FRAME && number(header.destination) == self.address {
            let (kind, end) = (header.ethertype.get(), HEADROOM + length);
            if kind != ethertype::VLAN {
                return self.packet(
                    Cursor::new(room, HEADROOM + Ethernet::LEN, end),
                    kind,
                    self.vrf,
                );
            }
        }
        std::hint::cold_path();
        self.tagged(room, start, start + length)
    }

    #[inline(never)]
    fn tagged(&mut self, room: &mut Room, start: usize, end: usize) -> Sent<'t> {
        let (header, rest) =
            Ethernet::split(room.get(start..end).filter(|frame| frame.len() <= MAX_FRAME)?)?;
        let tag = VlanTag::of(rest)
            .filter(|_| header.ethertype == ethertype::VLAN && !self.is_circuit)?;
        let interface = self.tables.setup.vlans.get(&(self.port, tag.id()))?;
        if header.destination != interface.mac.0 || !interface.is_express() {
            return None;
        }
        let kind = tag.ethertype.get();
        let sent = self.packet(
            Cursor::new(room, start + Ethernet::LEN + VlanTag::LEN, end),
            kind,
            interface.vrf,
        )?;
        self.counting.note(Event::Vlan(interface.id), end - start);
        Some(sent)
    }

    #[inline(always)]
    fn packet(&mut self, packet: Cursor<'_>, kind: u16, vrf: VrfId) -> Sent<'t> {
        match kind {
            ethertype::MPLS if vrf == VrfId::MAIN => self.mpls::<true>(packet),
            ethertype::IPV6 => self.ipv6(packet, vrf),
            ethertype::IPV4 => self.route::<Ipv4>(packet, vrf),
            _ => None,
        }
    }

    #[inline(always)]
    fn emit(&mut self, packet: Cursor<'_>, path: &'t Rewrite, marks: &Marks) -> Sent<'t> {
        let frame = path.apply(packet.room, packet.start..packet.end, marks);
        self.counting.note(Event::Forwarded(marks.target, path), frame.end - frame.start);
        self.frame = frame;
        Some(path)
    }
}

#[inline(always)]
fn number([a, b, c, d, e, f]: [u8; 6]) -> u64 {
    u64::from_le_bytes([a, b, c, d, e, f, 0, 0])
}
