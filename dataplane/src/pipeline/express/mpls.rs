//! Labels in the express lane.

use seam_dpdk::Room;

use super::{Cursor, Lane, Sent};
use crate::encap::{Inner, Marks, Rewrite};
use crate::flow::Flow;
use crate::pipeline::ip::Family;
use crate::pipeline::{Event, Observer};
use crate::tables::{LabelTableId, Next, VrfId};
use crate::wire::{Header, Ipv4, Ipv6, Lse, Payload};

impl<'t> Lane<'t> {
    #[inline(always)]
    pub(super) fn mpls<const MORE: bool>(&mut self, mut packet: Cursor<'_>) -> Sent<'t> {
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
        } else if let Next::Frames(frames) = &action.next {
            let Cursor { room, start, end, outer_class, .. } = exposed;
            self.pseudowire(room, (start, end), (entry, ttl, outer_class), (target, frames))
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
}
