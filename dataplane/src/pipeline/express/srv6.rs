//! IPv6 and our SIDs in the express lane.

use seam_dpdk::Room;

use super::{Cursor, Hint, KnownSid, Lane, Sent};
use crate::encap::Rewrite;
use crate::pipeline::ip::Family;
use crate::pipeline::srv6::shifted;
use crate::pipeline::{Event, Observer};
use crate::tables::{Action, LabelTableId, Next, Sid, Target, VrfId};
use crate::wire::{Header, Ipv4, Ipv6, Payload, Srh, ecn, protocol};

impl<'t> Lane<'t> {
    #[inline(always)]
    pub(super) fn ipv6(&mut self, mut packet: Cursor<'_>, vrf: VrfId) -> Sent<'t> {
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
            Next::Frames(ref frames) if takes(Payload::Ethernet) => self.decapsulated_frame(
                inner.room,
                (inner.start, inner.end),
                class,
                (target, frames),
            ),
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
}
