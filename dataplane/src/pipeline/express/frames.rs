//! Ethernet frames in the express lane: those of a pseudowire, and a bridge's known unicast.

use seam_config::{Label, Mac};
use seam_dpdk::Room;

use super::{Cursor, Lane, Sent};
use crate::encap::{Inner, Marks, Rewrite};
use crate::flow::Flow;
use crate::pipeline::bridge::{is_bridged, is_news};
use crate::pipeline::{Event, Observer};
use crate::tables::{Delivery, Frames, MacKey, Tables, Target};
use crate::wire::{CONTROL_WORD, Ethernet, Header, Lse, Payload};

impl<'t> Lane<'t> {
    /// What was under a pseudowire's label. `class` is that of any outer header.
    #[inline(never)]
    pub(super) fn pseudowire(
        &mut self,
        room: &mut Room,
        (mut start, end): (usize, usize),
        (entry, ttl, class): (Lse, u8, Option<u8>),
        (target, frames): (Target, &'t Frames),
    ) -> Sent<'t> {
        let mut flow_label = None;
        if !entry.is_bottom() {
            let under = Lse::of(room.get(start..end)?).filter(|_| frames.framing.flow_label)?;
            flow_label = Some(under.label()).filter(|it| under.is_bottom() && !it.is_reserved());
            start += flow_label.map(|_| Lse::LEN)?;
        }
        if frames.framing.control_word {
            let [..0x10, _, _, _, ..] = room.get(start..end)? else { return None };
            start += CONTROL_WORD.len();
        }
        if entry.ttl() <= 1 {
            return None;
        }
        let ttl = if let Delivery::Bridge(_) = frames.delivery { u8::MAX } else { ttl };
        let marks = Marks::new(target, ttl, entry.class(), class.unwrap_or(entry.class() << 5));
        self.deliver(Cursor::new(room, start, end), &frames.delivery, marks, flow_label)
    }

    /// What was inside an outer header of this class.
    #[inline(never)]
    pub(super) fn decapsulated_frame(
        &mut self,
        room: &mut Room,
        (start, end): (usize, usize),
        class: u8,
        (target, frames): (Target, &'t Frames),
    ) -> Sent<'t> {
        let marks = Marks::new(target, u8::MAX, class >> 5, class);
        self.deliver(Cursor::new(room, start, end), &frames.delivery, marks, None)
    }

    #[inline(always)]
    fn deliver(
        &mut self,
        frame: Cursor<'_>,
        delivery: &'t Delivery,
        mut marks: Marks,
        flow_label: Option<Label>,
    ) -> Sent<'t> {
        let (bytes, seed) = (frame.bytes()?, self.seed);
        let header = Ethernet::of(bytes)?;
        let (paths, bridge) = match delivery {
            Delivery::Paths(paths, _) => (paths, None),
            Delivery::Bridge(arrival) => {
                if arrival.floods || !is_bridged(header) || is_news(self.tables, header, arrival) {
                    return None;
                }
                let key = MacKey::new(arrival.bridge, Mac(header.destination));
                marks.target = self.tables.macs().get(key)?.target();
                match self.tables.delivery(marks.target)? {
                    Delivery::Paths(paths, side) if *side != arrival.side => {
                        (paths, Some(arrival.bridge))
                    }
                    _ => return None,
                }
            }
            Delivery::Vlans(_) => return None,
        };
        let path = Rewrite::choose(
            paths,
            &mut marks,
            #[inline(always)]
            || match flow_label {
                Some(label) => Flow { hash: Flow::hash_of_entropy(label, seed), class: 0 },
                None => Flow::of(Payload::Ethernet, bytes, seed),
            },
        )?;
        if path.inner != Inner::Frame || bytes.len() > path.max_for_port.into() {
            return None;
        }
        if let Some(bridge) = bridge {
            self.counting.note(Event::Mac(bridge, Mac(header.destination)), bytes.len());
        }
        self.emit(frame, path, &marks)
    }
}

/// For the scout: starts the lookups of a frame that probably follows `offset`.
#[inline(always)]
pub(super) fn prefetch(tables: Tables<'_>, room: &Room, offset: usize, frames: &Frames) {
    if let (Delivery::Bridge(arrival), Some(header)) =
        (&frames.delivery, Ethernet::of(&room[offset..]))
    {
        crate::pipeline::bridge::prefetch(tables, header, arrival);
    }
}
