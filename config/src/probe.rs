//! A packet as an operator describes it, for a trace.

use std::net::{IpAddr, Ipv6Addr};

use crate::{Bounded, Label, MAX_MTU, Mac, Name, PayloadKind};

section! {
    /// A packet to trace: a whole frame, or else its layers from the outside in.
    pub struct Probe {
        /// The interface that it arrives on; by default the first trusted one.
        interface: Option<Name>,
        /// The whole Ethernet frame in hexadecimal, in place of the keys below.
        frame: Option<String>,
        /// It is in SRv6, with these SIDs still to visit.
        segments: Vec<Ipv6Addr>,
        /// It is in MPLS-over-UDP, from the far end of this tunnel.
        tunnel: Option<Name>,
        /// Its labels, top first.
        labels: Vec<Label>,
        /// Whether its IP packet is carried bare or in an Ethernet frame.
        payload: PayloadKind,
        /// A control word comes before that frame.
        control_word: bool,
        /// The source of that frame. Giving either address implies a frame.
        source_mac: Option<Mac>,
        /// The destination of that frame.
        destination_mac: Option<Mac>,
        /// The source of its IP packet; by default an address kept for documentation.
        source: Option<IpAddr>,
        /// The destination of its IP packet; by default an address kept for documentation.
        destination: Option<IpAddr>,
        /// The TTL or hop limit of every header.
        ttl: u8 = 64,
        /// The DSCP of every IP header.
        dscp: Bounded<0, 63> = Bounded::nearest(0),
        /// The source port of its UDP datagram.
        source_port: u16 = 49152,
        /// The destination port of its UDP datagram.
        destination_port: u16 = 9,
        /// The length of its IP packet.
        size: Bounded<48, MAX_MTU> = Bounded::nearest(64),
    }
}
