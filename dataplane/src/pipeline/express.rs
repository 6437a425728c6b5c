//! The express lane: an ordinary packet, from arrival to departure in one go.
//!
//! The stages keep every packet's state in memory, so that they can handle anything. Most packets
//! need none of that: they are well-formed, trusted, take a few lookups and fit. For those, the
//! functions here inline into straight code that keeps all it knows in registers, which takes a
//! third of the instructions.
//!
//! The lane either does exactly what the stages would do, or returns `None` and leaves the packet
//! and the counters as they were. A property test holds it to that.

use std::ops::Range;

use arrayvec::ArrayVec;
use seam_dpdk::{BURST, Room};

use super::ip::{Family, fall_back};
use super::scout::{Hint, KnownSid, Scout, scout};
use super::srv6::shifted;
use super::{Counting, Event, Observer, Origin, Outlet, Pipeline};
use crate::encap::{Exit, Inner, Marks, Rewrite};
use crate::flow::Flow;
use crate::tables::{Action, LabelTable, LabelTableId, Next, PortId, Sid, Tables, Target, VrfId};
use crate::wire::{
    Ethernet, Header, Ipv4, Ipv6, Lse, Payload, Srh, VlanTag, ecn, ethertype, protocol,
};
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

/// A packet, from its current header on.
struct Cursor<'a> {
    room: &'a mut Room,
    start: usize,
    end: usize,
    /// The TTL to leave with, once a label has fixed it.
    ttl: Option<u8>,
    /// The DSCP and ECN of the outer header that was removed.
    outer_class: Option<u8>,
}

impl<'a> Cursor<'a> {
    #[inline(always)]
    fn new(room: &'a mut Room, start: usize, end: usize) -> Self {
        Self { room, start, end, ttl: None, outer_class: None }
    }

    #[inline(always)]
    fn bytes(&self) -> Option<&[u8]> {
        self.room.get(self.start..self.end)
    }

    #[inline(always)]
    fn bytes_mut(&mut self) -> Option<&mut [u8]> {
        self.room.get_mut(self.start..self.end)
    }

    #[inline(always)]
    fn len(&self) -> usize {
        self.end - self.start
    }

    /// Whether the current header has this family's version.
    #[inline(always)]
    fn is<F: Family>(&self) -> bool {
        self.bytes().is_some_and(|bytes| Payload::under_bottom_label(bytes) == F::PAYLOAD)
    }

    /// The same packet without its first `length` bytes.
    #[inline(always)]
    fn after(&mut self, length: usize) -> Cursor<'_> {
        Cursor { room: self.room, start: self.start + length, ..*self }
    }

    /// Checks the IP header and removes any padding. Returns the TTL to leave with, and the class.
    #[inline(always)]
    fn accept<F: Family>(&mut self) -> Option<(u8, u8)> {
        let bytes = self.bytes().filter(|bytes| F::of(bytes).is_some_and(F::is_plain))?;
        let (length, ttl, class) = F::parse(bytes).ok()?.fields();
        self.end = self.start + length;
        Some((self.ttl.map_or(ttl.saturating_sub(1), |fixed| fixed.min(ttl)), class))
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
    fn mpls<const MORE: bool>(&mut self, mut packet: Cursor<'_>) -> Sent<'t> {
        let &entry = Lse::of(packet.bytes()?)?;
        let ttl = packet.ttl.unwrap_or(entry.ttl().saturating_sub(1));
        if ttl == 0 {
            return None;
        }
        packet.ttl = (!self.is_pipe).then_some(ttl);
        let (target, length) = (self.labels.get(entry.label()), packet.len());
        let exposed = packet.after(Lse::LEN);
        let Some(action) = self.tables.action(target) else {
            let Cursor { room, start, end, ttl, outer_class } = exposed;
            return self.explicit_null::<MORE>(room, (start, end), entry, ttl, outer_class);
        };
        let sent = if let Next::Forward(paths) = &action.next {
            let marks = Marks::new(
                target,
                ttl,
                entry.class(),
                exposed.outer_class.unwrap_or(entry.class() << 5),
            );
            match entry.is_bottom() {
                false => self.onto_labels(exposed, &paths[Payload::Mpls as usize], marks),
                true if exposed.is::<Ipv4>() => {
                    self.onto_ip::<Ipv4>(exposed, &paths[Payload::Ipv4 as usize], marks)
                }
                true if exposed.is::<Ipv6>() => {
                    self.onto_ip::<Ipv6>(exposed, &paths[Payload::Ipv6 as usize], marks)
                }
                true => None,
            }
        } else if let Next::Lookup { vrf, labels: None } = action.next {
            self.under_label::<MORE>(exposed, entry, vrf)
        } else {
            None
        }?;
        self.counting.note(Event::Label(LabelTableId::MAIN, self.labels, entry), length);
        Some(sent)
    }

    /// Looks up what was under a label.
    #[inline(always)]
    fn under_label<const MORE: bool>(
        &mut self,
        packet: Cursor<'_>,
        entry: Lse,
        vrf: VrfId,
    ) -> Sent<'t> {
        match entry.is_bottom() {
            true if packet.is::<Ipv4>() => self.route::<Ipv4>(packet, vrf),
            true if packet.is::<Ipv6>() => self.route::<Ipv6>(packet, vrf),
            false if MORE && vrf == VrfId::MAIN => {
                let Cursor { room, start, end, ttl, outer_class } = packet;
                self.last_label(room, (start, end), ttl, outer_class)
            }
            _ => None,
        }
    }

    #[inline(never)]
    fn explicit_null<const MORE: bool>(
        &mut self,
        room: &mut Room,
        (start, end): (usize, usize),
        entry: Lse,
        ttl: Option<u8>,
        outer_class: Option<u8>,
    ) -> Sent<'t> {
        let packet = entry.label().is_explicit_null().then_some(Cursor {
            room,
            start,
            end,
            ttl,
            outer_class,
        })?;
        self.under_label::<MORE>(packet, entry, VrfId::MAIN)
    }

    /// This takes the cursor apart, since one that is passed whole would have to live in memory.
    #[inline(never)]
    fn last_label(
        &mut self,
        room: &mut Room,
        (start, end): (usize, usize),
        ttl: Option<u8>,
        outer_class: Option<u8>,
    ) -> Sent<'t> {
        self.mpls::<false>(Cursor { room, start, end, ttl, outer_class })
    }

    /// Forwards what a popped label has left, which is more labels.
    #[inline(always)]
    fn onto_labels(
        &mut self,
        mut packet: Cursor<'_>,
        paths: &'t [Rewrite],
        mut marks: Marks,
    ) -> Sent<'t> {
        let (bytes, seed) = (packet.bytes()?, self.seed);
        let path = Rewrite::choose(
            paths,
            &mut marks,
            #[inline(always)]
            || Flow::of(Payload::Mpls, bytes, seed),
        )?;
        if packet.len() > path.max_for_port.into() {
            return None;
        }
        match path.inner {
            Inner::Untouched => {}
            Inner::Label if !self.is_pipe => Lse::of_mut(packet.bytes_mut()?)?.set_ttl(marks.ttl()),
            _ => return None,
        }
        self.emit(packet, path, &marks)
    }

    /// Forwards what a popped label has left, which looks like IP.
    #[inline(always)]
    fn onto_ip<F: Family>(
        &mut self,
        mut packet: Cursor<'_>,
        paths: &'t [Rewrite],
        mut marks: Marks,
    ) -> Sent<'t> {
        if paths.iter().all(|path| path.inner == F::INNER) {
            let accepted = packet.accept::<F>()?;
            return self.forward::<F>(packet, paths, marks.target, accepted);
        }
        // Under a swap the payload may be anything, and its label helps to tell its flow.
        let (labelled, seed) = (packet.room.get(packet.start - Lse::LEN..packet.end)?, self.seed);
        let are_swaps = paths.iter().all(|path| path.inner == Inner::Untouched);
        let path = Rewrite::choose(
            paths,
            &mut marks,
            #[inline(always)]
            || Flow::of(Payload::Mpls, labelled, seed),
        )
        .filter(|_| are_swaps)?;
        if packet.len() > path.max_for_port.into() {
            return None;
        }
        self.emit(packet, path, &marks)
    }

    /// Forwards an IP packet that is not addressed to us.
    #[inline(always)]
    fn route<F: Family>(&mut self, mut packet: Cursor<'_>, vrf: VrfId) -> Sent<'t> {
        let accepted = packet.accept::<F>()?;
        let (target, action) = self.look_up::<F>(&packet, vrf)?;
        self.follow_route::<F>(packet, vrf, (target, action), accepted)
    }

    #[inline(always)]
    fn ipv6(&mut self, mut packet: Cursor<'_>, vrf: VrfId) -> Sent<'t> {
        let accepted = packet.accept::<Ipv6>()?;
        let (header, length) = (Ipv6::of(packet.bytes()?)?, packet.len());
        if let Some(KnownSid { address, sid, next, counters: [own, shared], .. }) = self.known
            && header.destination == address
            && vrf == VrfId::MAIN
            && !header.has_martian_source()
        {
            let sent = self.decapsulate(packet, sid, (Target::NONE, next), accepted.1)?;
            own.count(length);
            shared.count(length);
            return Some(sent);
        }
        let (target, action) = self.look_up::<Ipv6>(&packet, vrf)?;
        let Some(sid) = &action.sid else {
            return self.follow_route::<Ipv6>(packet, vrf, (target, action), accepted);
        };
        let sent = match sid.is_transit {
            true => {
                self.next_segment(packet.room, (packet.start, packet.end), target, action, accepted)
            }
            false => self.decapsulate(packet, sid, (target, &action.next), accepted.1),
        }?;
        self.counting.note(Event::Sid(sid.behavior, target), length);
        Some(sent)
    }

    #[inline(always)]
    fn look_up<F: Family>(&self, packet: &Cursor<'_>, vrf: VrfId) -> Option<(Target, &'t Action)> {
        let header = F::of(packet.bytes()?).filter(|header| !header.has_martian_source())?;
        let routes = F::routes(self.tables);
        let link = match self.hint.link::<F>(packet.start, vrf) {
            Some(link) => link,
            None => routes.descend(vrf, header.destination()),
        };
        if let Some(target) = routes.target_at(link, header.destination())
            && let Some(action) = self.tables.action(target)
        {
            return Some((target, action));
        }
        let (target, action) =
            fall_back::<F>(self.tables, vrf, *header.destination(), Target::NONE);
        Some((target, action?))
    }

    #[inline(always)]
    fn follow_route<F: Family>(
        &mut self,
        packet: Cursor<'_>,
        vrf: VrfId,
        (target, action): (Target, &'t Action),
        accepted: (u8, u8),
    ) -> Sent<'t> {
        let Next::Forward(paths) = &action.next else { return None };
        if F::PAYLOAD == Payload::Ipv6 && action.sid.is_some() {
            return None;
        }
        let length = packet.len();
        let sent = self.forward::<F>(packet, &paths[F::PAYLOAD as usize], target, accepted)?;
        self.counting.routed(vrf, length);
        Some(sent)
    }

    /// The last segment: with no extension header, or with a spent SRH alone.
    #[inline(always)]
    fn decapsulate(
        &mut self,
        packet: Cursor<'_>,
        sid: &Sid,
        (target, next): (Target, &'t Next),
        class: u8,
    ) -> Sent<'t> {
        let (header, rest) = Ipv6::split(packet.bytes()?)?;
        if matches!(class & ecn::BITS, ecn::ECT_1 | ecn::CE) {
            return None;
        }
        let (number, inner) = (header.next_header, packet.start + Ipv6::LEN);
        if number == protocol::ROUTING {
            let srh =
                Srh::of(rest).filter(|srh| srh.segments_left == 0 && srh.len() <= rest.len())?;
            let (number, inner) = (srh.next_header, (inner + srh.len(), packet.end));
            return self.after_srh(packet.room, inner, (number, class), sid, (target, next));
        }
        self.payload(
            Cursor::new(packet.room, inner, packet.end),
            (number, class),
            sid,
            (target, next),
        )
    }

    #[inline(never)]
    fn after_srh(
        &mut self,
        room: &mut Room,
        (start, end): (usize, usize),
        outer: (u8, u8),
        sid: &Sid,
        entry: (Target, &'t Next),
    ) -> Sent<'t> {
        self.payload(Cursor::new(room, start, end), outer, sid, entry)
    }

    /// What was inside an outer header with this protocol number and class.
    #[inline(always)]
    fn payload(
        &mut self,
        mut inner: Cursor<'_>,
        (number, class): (u8, u8),
        sid: &Sid,
        (target, next): (Target, &'t Next),
    ) -> Sent<'t> {
        inner.outer_class = Some(class);
        let takes =
            |payload: Payload| number == payload.protocol() && sid.decapsulates[payload as usize];
        match *next {
            Next::Lookup { vrf, .. } if takes(Payload::Ipv4) => self.route::<Ipv4>(inner, vrf),
            Next::Lookup { vrf: VrfId::MAIN, labels: Some(LabelTableId::MAIN) }
                if takes(Payload::Mpls) =>
            {
                self.mpls::<true>(inner)
            }
            Next::Lookup { vrf, .. } if takes(Payload::Ipv6) => self.route::<Ipv6>(inner, vrf),
            Next::Forward(ref paths) if takes(Payload::Ipv4) => {
                self.cross_connect::<Ipv4>(inner, paths, target)
            }
            Next::Forward(ref paths) if takes(Payload::Ipv6) => {
                self.cross_connect::<Ipv6>(inner, paths, target)
            }
            _ => None,
        }
    }

    #[inline(always)]
    fn cross_connect<F: Family>(
        &mut self,
        mut packet: Cursor<'_>,
        paths: &'t [Box<[Rewrite]>],
        target: Target,
    ) -> Sent<'t> {
        let accepted = packet.accept::<F>()?;
        self.forward::<F>(packet, &paths[F::PAYLOAD as usize], target, accepted)
    }

    /// End and its kin, with the next segment in the argument or in an SRH that comes first.
    #[inline(never)]
    fn next_segment(
        &mut self,
        room: &mut Room,
        (start, end): (usize, usize),
        target: Target,
        action: &'t Action,
        accepted: (u8, u8),
    ) -> Sent<'t> {
        let (mut packet, sid) = (Cursor::new(room, start, end), action.sid.as_ref()?);
        let (&original, rest) = Ipv6::split(packet.bytes()?)?;
        let (mut header, mut segments_left, mut removed) = (original, None, 0);
        if let Some(destination) = sid.csid.and_then(|csid| shifted(original.destination, csid)) {
            header.destination = destination;
        } else {
            let (srh, list) =
                Srh::split(rest).filter(|_| original.next_header == protocol::ROUTING)?;
            let is_valid =
                srh.routing_type == Srh::TYPE && srh.is_consistent() && srh.len() <= rest.len();
            let left = srh.segments_left.checked_sub(1).filter(|_| is_valid)?;
            header.destination = *list.as_chunks().0.get(usize::from(left))?;
            if left == 0 && sid.psp {
                (header.next_header, removed) = (srh.next_header, srh.len());
                header.payload_length -= removed as u16;
            } else {
                segments_left = Some(left);
            }
        }
        if header.destination[0] >= 0xFE {
            return None;
        }
        // These are the only writes that come before the last check, so they may need undoing.
        let overwritten =
            std::mem::replace(Ipv6::of_mut(packet.bytes_mut()?.get_mut(removed..)?)?, header);
        let field = packet.start + Ipv6::LEN + std::mem::offset_of!(Srh, segments_left);
        segments_left.into_iter().for_each(|left| packet.room[field] = left);
        self.hint = Hint::default();
        let onward = packet.after(removed);
        let sent = match action.next {
            Next::Forward(ref paths) => {
                self.forward::<Ipv6>(onward, &paths[Payload::Ipv6 as usize], target, accepted)
            }
            Next::Lookup { vrf, .. } => self.route::<Ipv6>(onward, vrf),
            _ => None,
        };
        if sent.is_none() {
            segments_left.into_iter().for_each(|left| packet.room[field] = left + 1);
            *Ipv6::of_mut(packet.bytes_mut()?.get_mut(removed..)?)? = overwritten;
        }
        sent
    }

    /// Forwards an IP packet that has been accepted with this TTL and class.
    #[inline(always)]
    fn forward<F: Family>(
        &mut self,
        mut packet: Cursor<'_>,
        paths: &'t [Rewrite],
        target: Target,
        (ttl, class): (u8, u8),
    ) -> Sent<'t> {
        let (bytes, seed, mut marks) =
            (packet.bytes()?, self.seed, Marks::new(target, ttl, class >> 5, class));
        let path = Rewrite::choose(
            paths,
            &mut marks,
            #[inline(always)]
            || Flow::of(F::PAYLOAD, bytes, seed),
        )?;
        if ttl == 0 || packet.len() > path.max_for_port.into() {
            return None;
        }
        F::of_mut(packet.bytes_mut()?)?.lower_ttl(ttl);
        self.emit(packet, path, &marks)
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
