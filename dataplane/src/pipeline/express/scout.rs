//! Goes ahead of the express lane, to overlap a burst's cache misses.
//!
//! The lane's code for one packet is too long for the CPU to start on the next packet's lookup
//! meanwhile. This loop is short: it checks nothing, walks the tries for the headers where they
//! usually are, and prefetches what it finds. A wrong guess costs time and nothing else.

use seam_dpdk::Room;

use super::frames;
use crate::counters::Counter;
use crate::pipeline::Counting;
use crate::pipeline::ip::Family;
use crate::tables::{Action, Delivery, Frames, LabelTable, Link, Next, Sid, Tables, VrfId};
use crate::wire::{CONTROL_WORD, Ethernet, Header, Ipv4, Ipv6, Lse, ethertype, protocol};
use crate::{Buffer, HEADROOM};

/// Where the walk for a packet's IP header has ended.
#[derive(Clone, Copy, Default)]
pub(super) struct Hint {
    /// The header's family, offset and table; 0 if there was no walk.
    key: u32,
    link: Link,
}

impl Hint {
    #[inline(always)]
    fn walk<F: Family>(tables: Tables<'_>, room: &Room, offset: usize, vrf: VrfId) -> Option<Self> {
        let link = F::routes(tables).descend(vrf, F::of(&room[offset..])?.destination());
        Some(Self { key: Self::key::<F>(offset, vrf), link })
    }

    #[inline(always)]
    fn key<F: Family>(offset: usize, vrf: VrfId) -> u32 {
        (F::PAYLOAD as u32) << 30 | (offset as u32) << 16 | vrf.index() as u32
    }

    /// The end of the walk, if it was made for such a header at `offset` and in `vrf`.
    #[inline(always)]
    pub fn link<F: Family>(self, offset: usize, vrf: VrfId) -> Option<Link> {
        (self.key == Self::key::<F>(offset, vrf)).then_some(self.link)
    }
}

const NETWORK: usize = HEADROOM + Ethernet::LEN;

/// Looking at a leaf means waiting for it, so the scout stops after this many in a row that are
/// no SID's.
const PATIENCE: u8 = 6;

/// A SID that decapsulates and looks up. A border's traffic is to few, so the first is kept at hand.
#[derive(Clone, Copy)]
pub(super) struct KnownSid<'t> {
    pub address: [u8; 16],
    pub sid: &'t Sid,
    pub next: &'t Next,
    pub counters: [&'t Counter; 2],
    vrf: VrfId,
}

pub(super) struct Scout<'t> {
    tables: Tables<'t>,
    labels: &'t LabelTable,
    counting: Counting<'t>,
    vrf: VrfId,
    known: Option<KnownSid<'t>>,
    patience: u8,
}

impl<'t> Scout<'t> {
    #[inline(always)]
    pub fn new(tables: Tables<'t>, counting: Counting<'t>, vrf: VrfId) -> Self {
        Self {
            tables,
            labels: tables.main_labels(),
            counting,
            vrf,
            known: None,
            patience: PATIENCE,
        }
    }

    #[inline(always)]
    fn explore(&mut self, room: &Room) -> Option<Hint> {
        match Ethernet::of(&room[HEADROOM..])?.ethertype.get() {
            ethertype::MPLS => self.mpls(room, NETWORK),
            ethertype::IPV6 => self.ipv6(room),
            ethertype::IPV4 => Hint::walk::<Ipv4>(self.tables, room, NETWORK, self.vrf),
            _ => None,
        }
    }

    #[inline(always)]
    fn mpls(&self, room: &Room, offset: usize) -> Option<Hint> {
        let entry = Lse::of(&room[offset..])?;
        self.counting.prefetch_label(entry.label());
        if !entry.is_bottom() {
            self.labels.prefetch(entry.label());
            return None;
        }
        match self.tables.action(self.labels.get(entry.label()))?.next {
            Next::Lookup { vrf, .. } => {
                Hint::walk::<Ipv4>(self.tables, room, offset + Lse::LEN, vrf)
            }
            Next::Frames(ref frames) => {
                let framing = usize::from(frames.framing.control_word) * CONTROL_WORD.len();
                frames::prefetch(self.tables, room, offset + Lse::LEN + framing, frames);
                None
            }
            _ => None,
        }
    }

    #[inline(always)]
    fn ipv6(&mut self, room: &Room) -> Option<Hint> {
        let header = Ipv6::of(&room[NETWORK..])?;
        let (vrf, next) = match &self.known {
            Some(known) if known.address == header.destination => (known.vrf, known.next),
            _ => {
                let hint = Hint::walk::<Ipv6>(self.tables, room, NETWORK, self.vrf)?;
                let Some(met) = self.meet(hint.link, header.destination) else { return Some(hint) };
                met
            }
        };
        match header.next_header {
            protocol::IPV4 => Hint::walk::<Ipv4>(self.tables, room, NETWORK + Ipv6::LEN, vrf),
            protocol::MPLS => self.mpls(room, NETWORK + Ipv6::LEN),
            protocol::ETHERNET => {
                let Next::Frames(frames) = next else { return None };
                frames::prefetch(self.tables, room, NETWORK + Ipv6::LEN, frames);
                None
            }
            _ => None,
        }
    }

    /// Where what is carried to `address` is looked up, if that is a SID which looks it up.
    #[inline(always)]
    fn meet(&mut self, link: Link, address: [u8; 16]) -> Option<(VrfId, &'t Next)> {
        self.patience = self.patience.checked_sub(1)?;
        let sid = sid_at(self.tables, self.counting, link, address)?;
        self.patience = PATIENCE;
        self.known.get_or_insert(sid);
        Some((sid.vrf, sid.next))
    }
}

#[inline(never)]
fn sid_at<'t>(
    tables: Tables<'t>,
    counting: Counting<'t>,
    link: Link,
    address: [u8; 16],
) -> Option<KnownSid<'t>> {
    let target = tables.ipv6().target_at(link, &address)?;
    let Action { sid: Some(sid), next } = tables.action(target)? else { return None };
    let vrf = match *next {
        Next::Lookup { vrf, .. } => vrf,
        Next::Frames(Frames { delivery: Delivery::Bridge(_), .. }) => VrfId::MAIN,
        _ => return None,
    };
    let counters = counting.of_sid(sid.behavior, target);
    (!sid.is_transit).then_some(KnownSid { address, sid, next, counters, vrf })
}

/// Fills in a hint for each packet, and returns the SID that it met, if it met one.
#[inline(never)]
pub(super) fn scout<'t>(
    mut scout: Scout<'t>,
    burst: &[impl Buffer],
    hints: &mut [Hint],
) -> Option<KnownSid<'t>> {
    for (buffer, hint) in burst.iter().zip(hints) {
        if let Some(found) = scout.explore(buffer.room()) {
            *hint = found;
        }
    }
    scout.known
}
