//! One constructor for each header.
//!
//! The `new_*` constructors describe a header that the router under test makes, with a field
//! that it fills from a hash. That field matches any legal value, and when the packet is sent on
//! to the next router it has the value that the plain constructor gives.

use std::net::IpAddr;

use super::Packet;
use super::layer::{DONT_FRAGMENT, Ip, Layer, Value};

/// The flow label of [`ipv6`].
pub const FLOW_LABEL: u32 = 0x5_eed1;
/// The source port of [`mpls_in_udp`].
pub const ENTROPY_PORT: u16 = 54321;
/// The ECN codepoint Not-ECT (RFC 3168).
pub const NOT_ECT: u8 = 0;
/// The ECN codepoint ECT(1).
pub const ECT1: u8 = 1;
/// The ECN codepoint ECT(0).
pub const ECT0: u8 = 2;
/// The ECN codepoint CE.
pub const CE: u8 = 3;

const MPLS_PORT: u16 = 6635;
const ENTROPY_LABEL_INDICATOR: u32 = 7;

/// An Ethernet header; addresses are written `02:00:00:00:00:01`.
pub fn ethernet(source: &str, destination: &str) -> Packet {
    Layer::Ethernet { source: mac(source), destination: mac(destination) }.alone()
}

/// An IEEE 802.1Q tag, given by its whole control field.
pub fn vlan(tag: u16) -> Packet {
    Layer::Vlan(tag).alone()
}

/// Labels, top first, that all have this TTL and traffic class 0.
pub fn mpls(labels: impl IntoIterator<Item = u32>, ttl: u8) -> Packet {
    let entry = |label| Layer::Label { value: Value::Fixed(label), tc: 0, ttl };
    Packet(labels.into_iter().map(entry).collect())
}

/// An entropy label indicator with this TTL, and the entropy label (RFC 6790 section 4.2).
pub fn entropy_label(label: u32, ttl: u8) -> Packet {
    mpls([ENTROPY_LABEL_INDICATOR], ttl) / mpls([label], 0)
}

/// Like [`entropy_label`], with any label that is not reserved.
pub fn new_entropy_label(ttl: u8) -> Packet {
    let label = Layer::Label { value: Value::Hashed(0xe_1e1e), tc: 0, ttl: 0 };
    mpls([ENTROPY_LABEL_INDICATOR], ttl) / label.alone()
}

/// A pseudowire's flow label that is not reserved, with a TTL of 1 (RFC 6391 section 1.3).
pub fn new_flow_label() -> Packet {
    Layer::Label { value: Value::Hashed(0xf_1010), tc: 0, ttl: 1 }.alone()
}

/// A pseudowire control word with no sequence number (RFC 4385).
pub fn control_word() -> Packet {
    raw([0; 4])
}

/// An IP header of the addresses' family, with TTL 64. IPv4 has ID 0 and DF set, and IPv6
/// has [`FLOW_LABEL`].
pub fn ip(source: &str, destination: &str) -> Packet {
    let (source, destination) = (address(source), address(destination));
    assert_eq!(source.is_ipv4(), destination.is_ipv4(), "{source} cannot send to {destination}");
    Layer::Ip(Ip {
        source,
        destination,
        ttl: 64,
        dscp: 0,
        ecn: NOT_ECT,
        flow_label: Value::Fixed(FLOW_LABEL),
        id: Value::Fixed(0),
        fragment: DONT_FRAGMENT,
        options: Vec::new(),
    })
    .alone()
}

/// An IPv4 header; see [`ip`].
pub fn ipv4(source: &str, destination: &str) -> Packet {
    assert!(address(source).is_ipv4(), "{source} is not IPv4");
    ip(source, destination)
}

/// An IPv6 header; see [`ip`].
pub fn ipv6(source: &str, destination: &str) -> Packet {
    assert!(address(source).is_ipv6(), "{source} is not IPv6");
    ip(source, destination)
}

/// Like [`ipv6`], with any flow label but zero.
pub fn new_ipv6(source: &str, destination: &str) -> Packet {
    ipv6(source, destination).with_ip(|ip| ip.flow_label = Value::Hashed(FLOW_LABEL))
}

/// A Segment Routing Header in the order of the wire: `srh([S3, S2, S1], 2)` is the RFCs'
/// `(S3, S2, S1; SL=2)`.
pub fn srh(segments: impl IntoIterator<Item = impl AsRef<str>>, left: u8) -> Packet {
    let segments = segments.into_iter().map(|sid| sid.as_ref().parse().expect("a SID")).collect();
    Layer::Srh { segments, left, tlvs: Vec::new() }.alone()
}

/// A Hop-by-Hop Options header of eight bytes that holds only padding.
pub fn hop_by_hop() -> Packet {
    extension(0, [0, 1, 4, 0, 0, 0, 0])
}

/// A Destination Options header of eight bytes that holds only padding.
pub fn destination_options() -> Packet {
    extension(60, [0, 1, 4, 0, 0, 0, 0])
}

/// Any IPv6 extension header, given by its protocol number and what follows Next Header.
pub fn extension(protocol: u8, rest: impl Into<Vec<u8>>) -> Packet {
    Layer::Extension { protocol, rest: rest.into() }.alone()
}

/// A UDP header with a checksum.
pub fn udp(source: u16, destination: u16) -> Packet {
    Layer::Udp { source: Value::Fixed(source.into()), destination, checksum: true }.alone()
}

/// A UDP header from [`ENTROPY_PORT`] to the port of RFC 7510, with a checksum.
pub fn mpls_in_udp() -> Packet {
    udp(ENTROPY_PORT, MPLS_PORT)
}

/// Like [`mpls_in_udp`], from any port of 49152 to 65535.
pub fn new_mpls_in_udp() -> Packet {
    new_udp(MPLS_PORT)
}

/// Like [`new_mpls_in_udp`], to another port.
pub fn new_udp(destination: u16) -> Packet {
    Layer::Udp { source: Value::Hashed(ENTROPY_PORT.into()), destination, checksum: true }.alone()
}

/// The header of a TCP data segment.
pub fn tcp(source: u16, destination: u16) -> Packet {
    Layer::Tcp { source, destination }.alone()
}

/// `len` bytes whose pattern does not repeat at any power of two, so a shifted copy shows.
pub fn payload(len: usize) -> Packet {
    raw((0..len).map(|index| (index % 251) as u8 + 1).collect::<Vec<_>>())
}

/// Bytes of no protocol.
pub fn raw(bytes: impl Into<Vec<u8>>) -> Packet {
    Layer::Bytes { ethertype: None, protocol: None, bytes: bytes.into() }.alone()
}

pub(super) fn address(text: &str) -> IpAddr {
    text.parse().unwrap_or_else(|_| panic!("{text} is not an IP address"))
}

pub(super) fn mac(text: &str) -> [u8; 6] {
    let bytes: Option<Vec<u8>> = text.split(':').map(|x| u8::from_str_radix(x, 16).ok()).collect();
    bytes.and_then(|x| x.try_into().ok()).unwrap_or_else(|| panic!("{text} is not a MAC address"))
}
