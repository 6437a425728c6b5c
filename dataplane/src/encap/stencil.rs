//! The commonest headers, in the form that the express lane writes: fixed-size moves, and a few
//! words that masks fill in.

use seam_dpdk::Room;

use super::patch::{ClassRule, Fields, Patch, entropy_port, fill_ipv4, vary_source};
use super::{LANES, OwnSid, Rewrite};
use crate::HEADROOM;
use crate::tables::{Own, Target};
use crate::wire::{Header, Ipv4, Ipv6, Lse, Udp};

/// The longest header that has a stencil.
const SHORT: usize = 64;

/// Where a [`Stamp`] has a DSCP and ECN: where an IPv6 header has them.
pub(crate) const CLASS_SHIFT: u32 = 20;

/// What a header has to be filled in with, besides its last labels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Style {
    /// It has no stencil, or is one of several paths.
    Any,
    /// Nothing, and it is at most half of [`SHORT`].
    Plain,
    /// One IPv6 header.
    Srv6,
    /// The same, and the entry's own bits of its destination.
    Srv6WithOwnSid,
    /// One IPv4 and UDP header, with no checksum in the latter.
    UdpOverIpv4,
}

impl Style {
    /// Every style, in the order of their discriminants.
    pub const ALL: [Self; 5] =
        [Self::Any, Self::Plain, Self::Srv6, Self::Srv6WithOwnSid, Self::UdpOverIpv4];

    /// That of an entry with these paths.
    pub fn of(paths: &[Rewrite]) -> Self {
        if let [only] = paths { only.stencil.style } else { Self::Any }
    }
}

/// What a stencil takes from a packet. Each is asked for only where it is needed.
pub(crate) trait Stamp {
    /// Its entry, and the TTL and class of pushed labels, where a label stack entry has them.
    fn labels(&self) -> (Target, u32);
    /// The DSCP and ECN that it came with; and those of its payload, with a flow label.
    fn marks(&self) -> (u32, u32);
    fn hash(&self) -> u64;
    /// That of the UDP tunnel that it came out of; 0 for none.
    fn source_port(&self) -> u16;
}

/// The end of a header, and how to fill it in.
#[derive(Debug, PartialEq)]
#[repr(C)]
pub(crate) struct Stencil {
    /// Aligned to the right.
    bytes: [u8; SHORT],
    /// Which bits of the last words come from the packet's TTL and class, or from the entry's own
    /// label, in wire order.
    live: [u32; LANES],
    /// The class and flow label of its IP header: these bits, and those of a stamp's two words that
    /// the two masks let through.
    fixed: u32,
    from_class: u32,
    from_flow: u32,
    own_sid: OwnSid,
    /// The bits at the end of an IPv6 source that take the hash.
    source_bits: u16,
    /// The ones' complement sum of an IPv4 header's other fields.
    sum: u16,
    /// Where the IP header is in `bytes`.
    at: u8,
    len: u8,
    own: Own,
    pub style: Style,
}

impl Stencil {
    pub(super) fn of(header: &[u8], live: [u32; LANES], own: Own, patches: &[Patch]) -> Self {
        let byte = |at: usize| (header.len() + at).checked_sub(SHORT).map_or(0, |at| header[at]);
        let any = Self {
            bytes: std::array::from_fn(byte),
            live,
            fixed: 0,
            from_class: 0,
            from_flow: 0,
            own_sid: OwnSid { own, mask: 0, shift: 0 },
            source_bits: 0,
            sum: 0,
            at: 0,
            len: header.len().min(SHORT) as u8,
            own,
            style: Style::Any,
        };
        match *patches {
            [] if header.len() <= SHORT / 2 => Self { style: Style::Plain, ..any },
            _ if header.len() > SHORT => any,
            [patch] => any.with(patch),
            // So short a header has no SRH, which leaves only the destination for a SID.
            [
                patch @ Patch { fields: Fields::Srv6(_), .. },
                Patch { fields: Fields::OwnSid(own_sid), .. },
            ] => Self { style: Style::Srv6WithOwnSid, own_sid, ..any.with(patch) },
            _ => any,
        }
    }

    fn with(mut self, patch: Patch) -> Self {
        self.at = SHORT as u8 - self.len + patch.offset as u8;
        match patch.fields {
            Fields::Srv6(ip) => {
                let fixed_label = if ip.flow_bits == 0 { ip.least_flow } else { 0 };
                (self.fixed, self.from_flow) = (6 << 28 | fixed_label, ip.flow_bits);
                Self { style: Style::Srv6, source_bits: ip.source_bits, ..self }.marked(ip.class)
            }
            Fields::UdpOverIpv4 { ip, checksum: false } => {
                Self { style: Style::UdpOverIpv4, sum: ip.sum, ..self }.marked(ip.class)
            }
            _ => self,
        }
    }

    fn marked(mut self, rule: ClassRule) -> Self {
        self.fixed |= u32::from(rule.fixed) << CLASS_SHIFT;
        self.from_class |= u32::from(rule.from_packet) << CLASS_SHIFT;
        self.from_flow |= u32::from(rule.from_payload) << CLASS_SHIFT;
        self
    }

    /// Puts the header, which has this style, in front of a payload that is `offset` into the frame
    /// that a driver has put in `room`. Returns the header's length.
    #[inline(always)]
    pub fn apply(
        &self,
        style: Style,
        room: &mut Room,
        (offset, length): (u8, u16),
        stamp: &impl Stamp,
    ) -> usize {
        const LABELS: usize = SHORT - LANES * Lse::LEN;
        // What a fixed-size move writes before the header is headroom, which nobody reads.
        let front = &mut room[HEADROOM - SHORT + usize::from(offset)..];
        let first = if style == Style::Plain { SHORT / 2 } else { 0 };
        let labels = self.labels(stamp.labels());
        front[first..LABELS].copy_from_slice(&self.bytes[first..LABELS]);
        front[LABELS..SHORT].copy_from_slice(&labels);

        let (ip, word) = (&mut front[self.at.into()..], self.first_word(stamp));
        let length = length.wrapping_add(SHORT as u16).wrapping_sub(self.at.into());
        match style {
            Style::Srv6 | Style::Srv6WithOwnSid => self.fill_ipv6(
                style,
                Ipv6::of_mut(ip).expect("it is inside the buffer"),
                word,
                length,
                stamp,
            ),
            Style::UdpOverIpv4 => self.fill_udp(ip, (word >> CLASS_SHIFT) as u8, length, stamp),
            Style::Plain | Style::Any => {}
        }
        usize::from(self.len) % HEADROOM
    }

    /// The last words of the header, with the labels among them filled in.
    #[inline(always)]
    pub(super) fn labels(&self, (target, label_bits): (Target, u32)) -> [u8; LANES * Lse::LEN] {
        let mut words: [u32; LANES] = zerocopy::transmute!(
            *self.bytes.last_chunk::<{ LANES * Lse::LEN }>().expect("they are part of it")
        );
        let entry = (target.label(self.own).get() << 12 | label_bits).to_be();
        for (word, live) in words.iter_mut().zip(self.live) {
            *word |= entry & live;
        }
        zerocopy::transmute!(words)
    }

    #[inline(always)]
    fn first_word(&self, stamp: &impl Stamp) -> u32 {
        let (class, flow_word) = stamp.marks();
        self.fixed | class & self.from_class | flow_word & self.from_flow
    }

    #[inline(always)]
    fn fill_ipv6(
        &self,
        style: Style,
        header: &mut Ipv6,
        first_word: u32,
        length: u16,
        stamp: &impl Stamp,
    ) {
        header.version_class_flow.set(first_word);
        header.payload_length.set(length.wrapping_sub(Ipv6::LEN as u16));
        if style == Style::Srv6WithOwnSid {
            self.own_sid.complete(&mut header.destination, stamp.labels().0);
        }
        if self.source_bits != 0 {
            vary_source(header, self.source_bits, stamp.hash());
        }
    }

    #[inline(always)]
    fn fill_udp(&self, bytes: &mut [u8], class: u8, length: u16, stamp: &impl Stamp) {
        let (ip, udp) = bytes.split_at_mut(Ipv4::LEN);
        let (ip, udp) = Ipv4::of_mut(ip).zip(Udp::of_mut(udp)).expect("they are inside the buffer");
        fill_ipv4(ip, self.sum, class, length);
        udp.source_port.set(entropy_port(stamp.source_port(), stamp.hash()));
        udp.length.set(length.wrapping_sub(Ipv4::LEN as u16));
    }
}
