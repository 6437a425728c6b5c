//! A resolved path, described one header at a time.

use std::fmt::{self, Display};
use std::net::{IpAddr, Ipv6Addr};

use seam_config::{Dscp, FlowLabel, Label, TrafficClass};

use crate::tables::{Own, Target};
use crate::wire::{Header, Ipv6, Lse, Srh, Udp, VlanTag};

/// One thing that a path adds. A path lists them from the inside out.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Layer {
    /// A pseudowire's control word (RFC 4385).
    ControlWord,
    /// A pseudowire's flow label (RFC 6391).
    FlowLabel,
    /// A VLAN tag, which goes into a frame.
    Tag(u16),
    /// Nothing, but a frame's outer tag takes this VLAN.
    Retag(u16),
    /// A label.
    Label(PushedLabel),
    /// An entropy label and its indicator, for the label that comes next (RFC 6790).
    Entropy,
    /// The payload's explicit null, unless there is a label already.
    ExplicitNull {
        /// The payloads that get one.
        under: Bare,
        /// Its traffic class.
        class: TrafficClass,
    },
    /// An IPv6 header, with an SRH if it needs one.
    Srv6(Srv6),
    /// Nothing, but the last SID of the layer before it takes bits from the entry that matched.
    OwnSid(OwnSid),
    /// An IP and a UDP header.
    Udp(UdpTunnel),
}

/// The unlabelled payloads that get an explicit null.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Bare {
    /// IPv4.
    Ipv4,
    /// IPv6.
    Ipv6,
    /// Both.
    Ip,
    /// All, so that a frame, which has no explicit null, cannot be carried.
    Any,
}

/// A label to push.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PushedLabel {
    /// The label, unless `own` gives it.
    pub label: Label,
    /// Take the label from the entry that matched.
    pub own: Option<Own>,
    /// It takes the packet's TTL even in the pipe model, since it replaces a label.
    pub is_swap: bool,
    /// Its traffic class.
    pub class: TrafficClass,
}

/// How a new outer IP header is marked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Marking {
    /// Its DSCP.
    pub dscp: Dscp,
    /// Whether it copies ECN.
    pub ecn: bool,
    /// Its TTL or hop limit.
    pub hop_limit: u8,
    /// Its flow label, if it is IPv6.
    pub flow_label: FlowLabel,
}

/// An SRv6 encapsulation.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Srv6 {
    /// The source address.
    pub source: Ipv6Addr,
    /// How many of its low bits vary by flow.
    pub source_entropy: u8,
    /// The segments, first visited first; at least one.
    pub segments: Vec<Ipv6Addr>,
    /// Leave the first out of the SRH.
    pub reduced: bool,
    /// How the header is marked.
    pub marking: Marking,
}

/// The bits of a SID that an entry has to itself. In the SID that entries share, they are zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct OwnSid {
    /// Which of the entry's values has them.
    pub own: Own,
    /// Which bits of that value they are.
    pub mask: u32,
    /// How many bits of the SID follow them.
    pub shift: u8,
}

impl OwnSid {
    /// Those of an entry, in their place in the SID.
    #[inline(always)]
    pub fn bits(self, target: Target) -> u128 {
        u128::from(target.label(self.own).get() & self.mask) << self.shift
    }

    /// Puts them into `sid`.
    #[inline(always)]
    pub(super) fn complete(self, sid: &mut [u8; 16], target: Target) {
        *sid = (u128::from_be_bytes(*sid) | self.bits(target)).to_be_bytes();
    }
}

/// An MPLS-over-UDP encapsulation.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct UdpTunnel {
    /// The source address.
    pub source: IpAddr,
    /// The destination address, of the same family.
    pub destination: IpAddr,
    /// The destination port.
    pub port: u16,
    /// Whether to send a checksum.
    pub checksum: bool,
    /// How the header is marked.
    pub marking: Marking,
}

impl Layer {
    /// The most bytes that it can add.
    pub fn max_len(&self) -> usize {
        match self {
            Self::Tag(_) => VlanTag::LEN,
            Self::Retag(_) | Self::OwnSid(_) => 0,
            Self::ControlWord | Self::FlowLabel | Self::Label(_) | Self::ExplicitNull { .. } => {
                Lse::LEN
            }
            Self::Entropy => 2 * Lse::LEN,
            Self::Srv6(srv6) => Ipv6::LEN + Srh::LEN + size_of_val(&srv6.segments[..]),
            Self::Udp(_) => Ipv6::LEN + Udp::LEN,
        }
    }
}

impl Display for Layer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::ControlWord => f.write_str("control word"),
            Self::FlowLabel => f.write_str("flow label"),
            Self::Tag(id) | Self::Retag(id) => write!(f, "VLAN {id}"),
            Self::Label(PushedLabel { own: Some(_), .. }) => f.write_str("the entry's label"),
            Self::Label(pushed) => write!(f, "label {}", pushed.label),
            Self::Entropy => f.write_str("entropy label"),
            Self::ExplicitNull { under: Bare::Ipv4, .. } => f.write_str("label 0 on bare IPv4"),
            Self::ExplicitNull { under: Bare::Ipv6, .. } => f.write_str("label 2 on bare IPv6"),
            Self::ExplicitNull { .. } => f.write_str("explicit null on bare IP"),
            Self::Srv6(srv6) => {
                let segments: Vec<_> = srv6.segments.iter().map(Ipv6Addr::to_string).collect();
                write!(f, "SRv6 <{}>", segments.join(", "))
            }
            Self::OwnSid(_) => f.write_str("the entry's bits of the last SID"),
            Self::Udp(udp) => write!(f, "UDP to {} port {}", udp.destination, udp.port),
        }
    }
}
