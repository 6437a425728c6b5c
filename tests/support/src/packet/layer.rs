//! The wire format of each header.

use std::net::{IpAddr, Ipv6Addr};

use super::Packet;

pub const ETHERNET: u8 = 143;
pub const DONT_FRAGMENT: u16 = 0x4000;
pub const MORE_FRAGMENTS: u16 = 0x2000;
const NO_NEXT_HEADER: u8 = 59;
/// IEEE 802's local experimental EtherType, for frames that carry plain bytes.
const EXPERIMENTAL: u16 = 0x88b5;

/// A field that a router may fill from a hash or a counter.
#[derive(Clone, Copy, Debug)]
pub enum Value {
    Fixed(u32),
    /// Matches whatever the router chose, and has this value when a test sends it.
    Hashed(u32),
}

impl Value {
    fn get(self) -> u32 {
        let (Self::Fixed(value) | Self::Hashed(value)) = self;
        value
    }
}

/// An IPv4 or IPv6 header, according to its addresses.
#[derive(Clone, Debug)]
pub struct Ip {
    pub source: IpAddr,
    pub destination: IpAddr,
    pub ttl: u8,
    pub dscp: u8,
    pub ecn: u8,
    pub flow_label: Value,
    pub id: Value,
    pub fragment: u16,
    pub options: Vec<u8>,
}

#[derive(Clone, Debug)]
pub enum Layer {
    Ethernet {
        source: [u8; 6],
        destination: [u8; 6],
    },
    Vlan(u16),
    Label {
        value: Value,
        tc: u8,
        ttl: u8,
    },
    Ip(Ip),
    Srh {
        segments: Vec<Ipv6Addr>,
        left: u8,
        tlvs: Vec<u8>,
    },
    /// An IPv6 extension header, given by what follows its Next Header field.
    Extension {
        protocol: u8,
        rest: Vec<u8>,
    },
    Udp {
        source: Value,
        destination: u16,
        checksum: bool,
    },
    Tcp {
        source: u16,
        destination: u16,
    },
    Icmp {
        v6: bool,
        kind: u8,
        code: u8,
        rest: [u8; 4],
    },
    Bytes {
        ethertype: Option<u16>,
        protocol: Option<u8>,
        bytes: Vec<u8>,
    },
}

/// The source and final destination that an upper-layer checksum covers (RFC 8200 section 8.1).
type Endpoints = Option<(IpAddr, IpAddr)>;

pub fn encode(layers: &[Layer], endpoints: Endpoints) -> Vec<u8> {
    let Some((layer, inner)) = layers.split_first() else { return Vec::new() };
    let inner_endpoints = match layer {
        Layer::Ip(ip) => Some((ip.source, ip.destination)),
        Layer::Srh { segments, left: 1.., .. } => {
            endpoints.map(|(source, _)| (source, segments[0].into()))
        }
        _ => endpoints,
    };
    let body = encode(inner, inner_endpoints);
    let mut bytes = layer.header(inner.first(), body.len());
    bytes.extend(body);
    layer.fill_checksum(&mut bytes, endpoints);
    bytes
}

impl Layer {
    pub fn alone(self) -> Packet {
        Packet(vec![self])
    }

    pub fn len(&self) -> usize {
        self.header(None, 0).len()
    }

    pub fn ip(&mut self) -> &mut Ip {
        match self {
            Self::Ip(ip) => ip,
            other => panic!("{other:?} is not an IP header"),
        }
    }

    pub fn ethertype(&self) -> Option<u16> {
        match self {
            Self::Vlan(_) => Some(0x8100),
            Self::Label { .. } => Some(0x8847),
            Self::Ip(ip) => Some(if ip.source.is_ipv4() { 0x0800 } else { 0x86dd }),
            Self::Bytes { ethertype, .. } => *ethertype,
            _ => None,
        }
    }

    pub fn protocol(&self) -> Option<u8> {
        match self {
            Self::Ethernet { .. } => Some(ETHERNET),
            Self::Vlan(_) => None,
            Self::Label { .. } => Some(137),
            Self::Ip(ip) => Some(if ip.source.is_ipv4() { 4 } else { 41 }),
            Self::Srh { .. } => Some(43),
            Self::Extension { protocol, .. } => Some(*protocol),
            Self::Udp { .. } => Some(17),
            Self::Tcp { .. } => Some(6),
            Self::Icmp { v6, .. } => Some(if *v6 { 58 } else { 1 }),
            Self::Bytes { protocol, .. } => *protocol,
        }
    }

    fn header(&self, next: Option<&Layer>, body_len: usize) -> Vec<u8> {
        let ethertype = next.and_then(Layer::ethertype).unwrap_or(EXPERIMENTAL).to_be_bytes();
        let protocol = next.and_then(Layer::protocol).unwrap_or(NO_NEXT_HEADER);
        match self {
            Self::Ethernet { source, destination } => {
                [&destination[..], source, &ethertype].concat()
            }
            Self::Vlan(id) => [id.to_be_bytes(), ethertype].concat(),
            // RFC 3032 section 2.1.
            Self::Label { value, tc, ttl } => {
                let bottom = next.and_then(Layer::ethertype) != self.ethertype();
                let low = u32::from(*tc) << 9 | u32::from(bottom) << 8 | u32::from(*ttl);
                (value.get() << 12 | low).to_be_bytes().to_vec()
            }
            Self::Ip(ip) if ip.source.is_ipv4() => ip.ipv4(protocol, body_len),
            Self::Ip(ip) => ip.ipv6(protocol, body_len),
            // RFC 8754 section 2.
            Self::Srh { segments, left, tlvs } => {
                let len = (segments.len() * 2 + tlvs.len() / 8) as u8;
                let mut header = vec![protocol, len, 4, *left, segments.len() as u8 - 1, 0, 0, 0];
                header.extend(segments.iter().flat_map(Ipv6Addr::octets));
                header.extend(tlvs);
                header
            }
            Self::Extension { rest, .. } => [&[protocol][..], rest].concat(),
            Self::Udp { source, destination, .. } => {
                words(&[source.get() as u16, *destination, 8 + body_len as u16, 0])
            }
            // A data segment: sequence and acknowledgment number 1, PSH and ACK.
            Self::Tcp { source, destination } => {
                words(&[*source, *destination, 0, 1, 0, 1, 0x5018, 0xffff, 0, 0])
            }
            Self::Icmp { kind, code, rest, .. } => [[*kind, *code, 0, 0], *rest].concat(),
            Self::Bytes { bytes, .. } => bytes.clone(),
        }
    }

    fn fill_checksum(&self, bytes: &mut [u8], endpoints: Endpoints) {
        let with_pseudo_header = || {
            let (source, destination) = endpoints.expect("an IP header is outside");
            let protocol = self.protocol().expect("an upper layer has a protocol number");
            let rest = words(&[protocol.into(), bytes.len() as u16]);
            checksum(&[&octets(source), &octets(destination), &rest, &*bytes].concat())
        };
        let (offset, sum) = match self {
            Self::Ip(ip) if ip.source.is_ipv4() => (10, checksum(&bytes[..20 + ip.options.len()])),
            // RFC 768: a sum of zero is sent as all ones.
            Self::Udp { checksum: true, .. } => match with_pseudo_header() {
                0 => (6, 0xffff),
                sum => (6, sum),
            },
            Self::Tcp { .. } => (16, with_pseudo_header()),
            Self::Icmp { v6: true, .. } => (2, with_pseudo_header()),
            Self::Icmp { v6: false, .. } => (2, checksum(bytes)),
            _ => return,
        };
        bytes[offset..offset + 2].copy_from_slice(&sum.to_be_bytes());
    }
}

impl Ip {
    /// RFC 791 section 3.1.
    fn ipv4(&self, protocol: u8, body_len: usize) -> Vec<u8> {
        let header_len = 20 + self.options.len();
        let mut header = vec![0x40 | (header_len / 4) as u8, self.dscp << 2 | self.ecn];
        header.extend(words(&[
            (header_len + body_len) as u16,
            self.id.get() as u16,
            self.fragment,
        ]));
        header.extend([self.ttl, protocol, 0, 0]);
        [header, octets(self.source), octets(self.destination), self.options.clone()].concat()
    }

    /// RFC 8200 section 3.
    fn ipv6(&self, protocol: u8, body_len: usize) -> Vec<u8> {
        let class = u32::from(self.dscp << 2 | self.ecn);
        let mut header = (6 << 28 | class << 20 | self.flow_label.get()).to_be_bytes().to_vec();
        header.extend(words(&[body_len as u16]));
        header.extend([protocol, self.ttl]);
        [header, octets(self.source), octets(self.destination)].concat()
    }
}

pub fn octets(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => address.octets().to_vec(),
        IpAddr::V6(address) => address.octets().to_vec(),
    }
}

pub fn words(words: &[u16]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

/// The Internet checksum (RFC 1071).
pub fn checksum(bytes: &[u8]) -> u16 {
    let word = |pair: &[u8]| u32::from(pair[0]) << 8 | u32::from(*pair.get(1).unwrap_or(&0));
    let mut sum: u32 = bytes.chunks(2).map(word).sum();
    while sum > 0xffff {
        sum = (sum & 0xffff) + (sum >> 16);
    }
    !(sum as u16)
}
