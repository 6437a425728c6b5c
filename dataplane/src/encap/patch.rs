//! The fields of a prebuilt header that are filled in for each packet.

use seam_config::{Dscp, Label};

use super::{Marking, Marks, OwnSid};
use crate::wire::{Ethernet, Header, Ipv4, Ipv6, Lse, Udp, VlanTag, ecn};

/// One header's worth of fields. In the prebuilt header, the bits to fill in are zero.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Patch {
    /// Where the header starts in the frame.
    pub offset: u16,
    pub fields: Fields,
}

#[derive(Clone, Copy, Debug, PartialEq)]
#[repr(u8)]
pub(super) enum Fields {
    /// These bits of a label stack entry.
    Label(u32),
    EntropyLabel,
    /// The tag in front of a frame, which belongs behind its addresses.
    Tag,
    /// The VLAN in a frame's own tag.
    Retag(u16),
    Srv6(Ipv6Fields),
    /// These bits of a SID.
    OwnSid(OwnSid),
    UdpOverIpv6 {
        ip: Ipv6Fields,
        checksum: bool,
    },
    UdpOverIpv4 {
        ip: Ipv4Fields,
        checksum: bool,
    },
}

/// Where the bits of a new header's DSCP and ECN come from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct ClassRule {
    pub fixed: u8,
    pub from_packet: u8,
    pub from_payload: u8,
}

impl ClassRule {
    pub const COPY: Self = Self { fixed: 0, from_packet: !ecn::BITS, from_payload: ecn::BITS };

    /// The rule of a header that is marked so, and goes around one that follows this rule.
    pub fn wrapped(self, marking: &Marking) -> Self {
        let ecn = if marking.ecn { self.from_payload & ecn::BITS } else { 0 };
        match marking.dscp {
            Dscp::Copy => Self { from_payload: self.from_payload & !ecn::BITS | ecn, ..self },
            Dscp::Payload => Self { fixed: 0, from_packet: 0, from_payload: !ecn::BITS | ecn },
            Dscp::Fixed(dscp) => Self { fixed: dscp << 2, from_packet: 0, from_payload: ecn },
        }
    }

    /// The DSCP and ECN, if the DSCP is the same for every packet.
    pub fn fixed(self) -> Option<u8> {
        ((self.from_packet | self.from_payload) & !ecn::BITS == 0).then_some(self.fixed)
    }

    #[inline(always)]
    fn apply(self, marks: &Marks) -> u8 {
        self.fixed | marks.class & self.from_packet | marks.flow.class & self.from_payload
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Ipv6Fields {
    pub class: ClassRule,
    /// The bits of the flow label that take the flow's hash, and the least that it may be.
    pub flow_bits: u32,
    pub least_flow: u32,
    /// The bits at the end of the source address that take the flow's hash.
    pub source_bits: u16,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Ipv4Fields {
    pub class: ClassRule,
    /// The ones' complement sum of the other fields.
    pub sum: u16,
}

impl Patch {
    #[inline(always)]
    pub fn apply(&self, frame: &mut [u8], marks: &Marks) {
        let filled =
            frame.get_mut(self.offset.into()..).and_then(|bytes| self.fields.fill(bytes, marks));
        debug_assert!(filled.is_some(), "a patch lies inside its header");
    }
}

impl Fields {
    #[inline(always)]
    fn fill(&self, bytes: &mut [u8], marks: &Marks) -> Option<()> {
        let length = bytes.len();
        match *self {
            Self::Label(bits) => Lse::of_mut(bytes)?.0 |= marks.label_bits & bits,
            Self::EntropyLabel => {
                let hash = Label::from_low_bits((marks.flow.hash >> 12) as u32);
                Lse::of_mut(bytes)?.0 |= hash.max(Label::FIRST_UNRESERVED).get() << 12;
            }
            Self::Tag => {
                bytes.get_mut(..VlanTag::LEN + Ethernet::ADDRESSES)?.rotate_left(VlanTag::LEN)
            }
            Self::Retag(id) => {
                let tag = VlanTag::of_mut(bytes.get_mut(Ethernet::LEN..)?)?;
                tag.control ^= tag.id() ^ id;
            }
            Self::Srv6(ref ip) => ip.fill(bytes, length, marks)?,
            Self::OwnSid(own) => own.complete(bytes.first_chunk_mut()?, marks.target),
            Self::UdpOverIpv6 { ref ip, checksum } => {
                ip.fill(bytes, length, marks)?;
                fill_udp(Udp::of_mut(&mut bytes[Ipv6::LEN..])?, length - Ipv6::LEN, marks);
                if checksum {
                    Udp::seal(Ipv6::of(bytes)?.addresses(), &mut bytes[Ipv6::LEN..]);
                }
            }
            Self::UdpOverIpv4 { ref ip, checksum } => {
                ip.fill(bytes, length, marks)?;
                if checksum {
                    Udp::seal(Ipv4::of(bytes)?.addresses(), &mut bytes[Ipv4::LEN..]);
                }
            }
        }
        Some(())
    }
}

impl Ipv6Fields {
    /// Fills in the header at the start of `bytes`, for a packet of this length.
    #[inline(always)]
    fn fill(&self, bytes: &mut [u8], length: usize, marks: &Marks) -> Option<()> {
        let header = Ipv6::of_mut(bytes)?;
        let label = (marks.flow.hash as u32 & self.flow_bits).max(self.least_flow);
        header.version_class_flow.set(6 << 28 | u32::from(self.class.apply(marks)) << 20 | label);
        header.payload_length.set((length - Ipv6::LEN) as u16);
        vary_source(header, self.source_bits, marks.flow.hash);
        Some(())
    }
}

/// Sets these bits at the end of the source address from a flow's hash.
#[inline(always)]
pub(super) fn vary_source(header: &mut Ipv6, bits: u16, hash: u64) {
    let [high, low] = ((hash >> 20) as u16 & bits).to_be_bytes();
    header.source[14] |= high;
    header.source[15] |= low;
}

impl Ipv4Fields {
    /// Fills in the IP and UDP headers at the start of `bytes`, for a packet of this length.
    #[inline(always)]
    fn fill(&self, bytes: &mut [u8], length: usize, marks: &Marks) -> Option<()> {
        let (ip, udp) = bytes.get_mut(..Ipv4::LEN + Udp::LEN)?.split_at_mut(Ipv4::LEN);
        fill_ipv4(Ipv4::of_mut(ip)?, self.sum, self.class.apply(marks), length as u16);
        fill_udp(Udp::of_mut(udp)?, length - Ipv4::LEN, marks);
        Some(())
    }
}

/// Fills in a header whose other fields have this sum.
#[inline(always)]
pub(super) fn fill_ipv4(header: &mut Ipv4, sum: u16, class: u8, length: u16) {
    let (sum, carry) = sum.overflowing_add(length + u16::from(class));
    (header.class, header.total_length) = (class, length.into());
    header.checksum.set(!(sum + u16::from(carry)));
}

#[inline(always)]
fn fill_udp(header: &mut Udp, length: usize, marks: &Marks) {
    header.source_port.set(entropy_port(marks.source_port, marks.flow.hash));
    header.length.set(length as u16);
}

/// The source port that stands for a flow (RFC 7510 section 3), unless it has `kept` the one of the
/// tunnel that it came out of.
#[inline(always)]
pub(super) fn entropy_port(kept: u16, hash: u64) -> u16 {
    if kept != 0 { kept } else { 0xC000 | hash as u16 }
}
