//! What workers hand to the control thread, and how that traffic is classed.

use std::net::{IpAddr, SocketAddr};

use crate::Reason;
use crate::tables::{InterfaceId, LabelTableId, MemberId, VrfId};
use crate::wire::{Chain, Header, Ipv4, Payload, Udp, ethertype, protocol};

/// A frame that a worker cannot finish. Offsets count from the start of the frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Punt {
    /// What is to be done.
    pub errand: Errand,
    /// The interface that it came in on; 0 if we made it ourselves.
    pub interface: InterfaceId,
    /// The table that it was last in.
    pub vrf: VrfId,
    /// Where the header that the worker had got to is.
    pub offset: u16,
    /// What kind of header that is.
    pub payload: Payload,
    /// Where the label stack that this header came under starts, if it came under one.
    pub stack: Option<u16>,
    /// Whether that header came straight from the link, under no label and in no tunnel.
    pub is_direct: bool,
}

/// What the control thread is asked to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Errand {
    /// Take a frame that is neither IP nor MPLS, and has this EtherType.
    Link(u16),
    /// Take an IP packet that is addressed to this router.
    Local,
    /// Take an IPv6 packet that ends at one of our SIDs.
    Sid,
    /// Take a DTLS record of a protected tunnel.
    Decrypt,
    /// Tell the sender of a dropped packet why.
    Report(IcmpError, Return),
    /// Learn the destination MAC of a finished frame, and send it.
    Resolve {
        /// The interface that it leaves by.
        interface: InterfaceId,
        /// The next hop; `None` if that is the packet's own destination.
        next_hop: Option<IpAddr>,
    },
    /// Send a labelled packet through the protected tunnel to this far end.
    Encrypt(SocketAddr),
    /// Learn that the source in this Ethernet header is behind a member of a bridge.
    Learn(MemberId),
}

/// An ICMP error, of either family.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IcmpError {
    /// The TTL ran out.
    TimeExceeded,
    /// There is no route.
    NoRoute,
    /// There is no such address.
    AddressUnreachable,
    /// Nothing listens on that port.
    PortUnreachable,
    /// The packet is longer than this.
    TooBig(u16),
    /// A field is wrong. IPv6 only.
    ParameterProblem {
        /// The ICMPv6 code.
        code: u8,
        /// The field's offset in the packet.
        pointer: u16,
    },
}

/// The way by which an ICMP error can reach the sender.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Return {
    /// By the table that the packet was looked up in.
    Route,
    /// On along the path of the label at `offset`, whose far end knows the sender.
    Label {
        /// Where that label is.
        offset: u16,
        /// The table that it was looked up in.
        table: LabelTableId,
        /// Whether the sender is a customer, so that the main table must not be tried.
        is_service: bool,
    },
    /// On along the path of the SID that the IPv6 header at `offset` is addressed to.
    Sid {
        /// Where that header is.
        offset: u16,
    },
}

macro_rules! classes {
    ($($(#[$meta:meta])* $variant:ident $name:literal $rate:literal,)+) => {
        /// A kind of traffic to the control thread. Each has its own policer and ring on each
        /// worker, so a flood of one cannot starve another.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Class { $($(#[$meta])* $variant,)+ }

        impl Class {
            /// Every class, in the order of their discriminants.
            pub const ALL: &[Self] = &[$(Self::$variant),+];

            /// Its name in metrics.
            pub fn name(self) -> &'static str {
                [$($name),+][self as usize]
            }

            /// The packets a second that one worker lets through.
            pub fn rate(self) -> u32 {
                [$($rate),+][self as usize]
            }
        }
    };
}

classes! {
    /// ARP and neighbour discovery.
    Neighbor "neighbor" 10_000,
    /// Routing protocols and BFD, from trusted interfaces.
    Routing "routing" 100_000,
    /// Other ICMP, such as ping.
    Echo "echo" 5_000,
    /// Anything else for the host.
    Host "host" 50_000,
    /// Dropped packets that may earn an ICMP error.
    Report "report" 5_000,
    /// Packets that wait for a neighbour.
    Resolve "resolve" 5_000,
    /// Both directions of protected tunnels.
    Protected "protected" 200_000,
    /// Source addresses for bridges to learn.
    Learn "learn" 100_000,
    /// Neighbour discovery from outside the domain.
    EdgeNeighbor "edge_neighbor" 5_000,
    /// Routing protocols from outside the domain.
    EdgeRouting "edge_routing" 20_000,
}

impl Class {
    /// The class of a punt whose current header is at the start of `bytes`.
    pub fn of(punt: &Punt, bytes: &[u8], is_trusted: bool) -> Self {
        let class = match punt.errand {
            Errand::Link(ethertype::ARP) => Self::Neighbor,
            Errand::Link(..ethertype::FIRST | ethertype::JUMBO_LLC) => Self::Routing,
            Errand::Link(_) => Self::Host,
            Errand::Local | Errand::Sid => {
                upper_layer(punt.payload, bytes).map_or(Self::Host, Self::of_local)
            }
            Errand::Report(..) => Self::Report,
            Errand::Resolve { .. } => Self::Resolve,
            Errand::Decrypt | Errand::Encrypt(_) => Self::Protected,
            Errand::Learn(_) => Self::Learn,
        };
        match class {
            Self::Neighbor if !is_trusted => Self::EdgeNeighbor,
            Self::Routing if !is_trusted => Self::EdgeRouting,
            class => class,
        }
    }

    fn of_local((number, bytes): (u8, &[u8])) -> Self {
        /// BGP, LDP, PCEP, and BFD on one hop and on many.
        const ROUTING_PORTS: [u16; 5] = [179, 646, 4189, 3784, 4784];
        let is_routing = |ports: &Udp| {
            [ports.source_port, ports.destination_port]
                .iter()
                .any(|port| ROUTING_PORTS.contains(&port.get()))
        };
        match (number, bytes) {
            (protocol::ICMPV6, [133..=137, ..]) => Self::Neighbor,
            (protocol::ICMP | protocol::ICMPV6, _) => Self::Echo,
            (protocol::OSPF, _) => Self::Routing,
            (protocol::TCP | protocol::UDP, _) if Udp::of(bytes).is_some_and(is_routing) => {
                Self::Routing
            }
            _ => Self::Host,
        }
    }
}

/// The protocol number and bytes of what an IP packet carries. For a fragment other than the
/// first, the number is that of IPv6's Fragment header, in both families.
#[inline]
pub fn upper_layer(version: Payload, packet: &[u8]) -> Result<(u8, &[u8]), Reason> {
    let (number, offset) = if version == Payload::Ipv4 {
        let header = Ipv4::of(packet).ok_or(Reason::Truncated)?;
        let is_first = header.fragment.get() & Ipv4::OFFSET_BITS == 0;
        (if is_first { header.protocol } else { protocol::FRAGMENT }, header.header_len())
    } else {
        let mut chain = Chain::end_of(packet)?;
        // A first fragment holds the whole chain of headers (RFC 8200 section 4.5).
        while let (protocol::FRAGMENT, Some(&[next, _, 0, 0..8, ..])) =
            (chain.protocol, packet.get(chain.offset..))
        {
            chain = Chain { protocol: next, offset: chain.offset + 8, named_at: chain.offset };
            while chain.advance(packet)?.is_some() {}
        }
        (chain.protocol, chain.offset)
    };
    Ok((number, packet.get(offset..).ok_or(Reason::Truncated)?))
}
