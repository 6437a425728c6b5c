//! The fields of a prebuilt header that are filled in for each packet.

use seam_config::{Dscp, Label};
use zerocopy::IntoBytes;

use super::{Marking, Marks};
use crate::wire::checksum::Sum;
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
    UdpOverIpv6 {
        ip: Ipv6Fields,
        checksum: bool,
    },
    UdpOverIpv4 {
        class: ClassRule,
        sum: Sum,
        checksum: bool,
    },
}

/// Where the bits of a new header's DSCP and ECN come from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct ClassRule {
    fixed: u8,
    from_packet: u8,
    from_payload: u8,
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
    /// The flow label, or `None` for the flow's hash.
    pub flow_label: Option<u32>,
    /// The bits at the end of the source address that take the flow's hash.
    pub source_bits: u16,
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
            Self::Srv6(ref fields) => _ = fields.fill(bytes, marks)?,
            Self::UdpOverIpv6 { ref ip, checksum } => {
                let addresses = ip.fill(bytes, marks)?.addresses();
                let datagram = udp(&mut bytes[Ipv6::LEN..], marks)?;
                if checksum {
                    Udp::seal(addresses, datagram);
                }
            }
            Self::UdpOverIpv4 { class, sum, checksum } => {
                let (length, class) = (bytes.len() as u16, class.apply(marks));
                let (header, datagram) = bytes.split_at_mut_checked(Ipv4::LEN)?;
                let header = Ipv4::of_mut(header)?;
                header.class = class;
                header.total_length.set(length);
                header.checksum.set(sum.word(class.into()).word(length).finish());
                let datagram = udp(datagram, marks)?;
                if checksum {
                    Udp::seal(header.addresses(), datagram);
                }
            }
        }
        Some(())
    }
}

impl Ipv6Fields {
    #[inline(always)]
    fn fill<'a>(&self, bytes: &'a mut [u8], marks: &Marks) -> Option<&'a Ipv6> {
        let length = bytes.len();
        let header = Ipv6::of_mut(bytes)?;
        // Zero would mean that the packet has no flow label (RFC 6437).
        let label = self.flow_label.unwrap_or((marks.flow.hash as u32 & Ipv6::FLOW_BITS).max(1));
        header.version_class_flow.set(6 << 28 | u32::from(self.class.apply(marks)) << 20 | label);
        header.payload_length.set((length - Ipv6::LEN) as u16);
        if self.source_bits != 0 {
            let entropy = ((marks.flow.hash >> 20) as u16 & self.source_bits).to_be_bytes();
            let end = &mut header.as_mut_bytes()[22..24];
            end.iter_mut().zip(entropy).for_each(|(byte, bits)| *byte |= bits);
        }
        Some(header)
    }
}

/// Fills in the length, and the entropy in the source port (RFC 7510 section 3).
#[inline(always)]
fn udp<'a>(datagram: &'a mut [u8], marks: &Marks) -> Option<&'a mut [u8]> {
    let length = datagram.len() as u16;
    let header = Udp::of_mut(datagram)?;
    let hashed = 0xC000 | marks.flow.hash as u16;
    header.source_port.set(if marks.source_port != 0 { marks.source_port } else { hashed });
    header.length.set(length);
    Some(datagram)
}
