//! IP packets of either family, as the control thread reads and writes them.

use std::net::{IpAddr, Ipv6Addr};
use std::sync::atomic::AtomicU16;
use std::sync::atomic::Ordering::Relaxed;

use seam_dataplane::punt::upper_layer;
use seam_dataplane::wire::checksum::Sum;
use seam_dataplane::wire::{Chain, Ipv4, Ipv6, Payload, protocol};
use zerocopy::IntoBytes;

/// A valid IP packet.
pub(super) struct Datagram<'a> {
    /// All of it, without padding.
    pub bytes: &'a [u8],
    pub source: IpAddr,
    pub destination: IpAddr,
    pub class: u8,
    pub ttl: u8,
    pub is_fragment: bool,
    /// The upper-layer protocol; for a fragment other than the first, `protocol::FRAGMENT`.
    pub protocol: u8,
    pub body: &'a [u8],
}

impl<'a> Datagram<'a> {
    pub fn of(bytes: &'a [u8]) -> Option<Self> {
        let version = Payload::under_bottom_label(bytes);
        let ((source, destination), length, class, ttl, is_fragment) = if version == Payload::Ipv4 {
            let header = Ipv4::parse(bytes).ok()?;
            (
                header.addresses(),
                header.packet_len(),
                header.class,
                header.ttl,
                header.is_fragment(),
            )
        } else {
            let header = Ipv6::parse(bytes).ok()?;
            let is_fragment =
                Chain::end_of(bytes).is_ok_and(|chain| chain.protocol == protocol::FRAGMENT);
            (header.addresses(), header.packet_len(), header.class(), header.hop_limit, is_fragment)
        };
        let bytes = &bytes[..length];
        let (protocol, body) = upper_layer(version, bytes).unwrap_or((protocol::NONE, &[]));
        Some(Self { bytes, source, destination, class, ttl, is_fragment, protocol, body })
    }

    /// Its ICMP type, if it carries the ICMP of its own family.
    pub fn icmp_type(&self) -> Option<u8> {
        self.body.first().copied().filter(|_| self.protocol == icmp_protocol(self.source))
    }

    pub fn has_right_icmp_checksum(&self) -> bool {
        icmp_checksum(self.source, self.destination, self.body) == 0
    }
}

/// The IP header of a packet that we make.
#[derive(Clone, Copy)]
pub(super) struct Envelope {
    pub source: IpAddr,
    pub destination: IpAddr,
    pub class: u8,
    pub ttl: u8,
}

impl Envelope {
    /// The packet for an ICMP message whose checksum is still zero.
    pub fn icmp(self, mut message: Vec<u8>) -> Vec<u8> {
        let checksum = icmp_checksum(self.source, self.destination, &message);
        message.splice(2..4, checksum.to_be_bytes());
        self.seal(icmp_protocol(self.destination), &message)
    }

    /// The packet for any payload. Over IPv4 it may be fragmented.
    pub fn seal(self, protocol: u8, payload: &[u8]) -> Vec<u8> {
        static IDENTIFICATION: AtomicU16 = AtomicU16::new(0);
        let Self { class, ttl, .. } = self;
        if let (IpAddr::V4(source), IpAddr::V4(destination)) = (self.source, self.destination) {
            let mut header = Ipv4::new(source, destination, protocol, class, ttl, payload.len());
            header.identification.set(IDENTIFICATION.fetch_add(1, Relaxed));
            (header.fragment, header.checksum) = Default::default();
            header.checksum.set(Sum::of(header.as_bytes()).finish());
            return [header.as_bytes(), payload].concat();
        }
        let header = Ipv6::new(
            as_ipv6(self.source),
            as_ipv6(self.destination),
            protocol,
            class,
            ttl,
            payload.len(),
        );
        [header.as_bytes(), payload].concat()
    }
}

/// An IPv4 address is mapped, as for a router that has no other (RFC 4798 section 2).
pub(super) fn as_ipv6(address: IpAddr) -> Ipv6Addr {
    match address {
        IpAddr::V4(address) => address.to_ipv6_mapped(),
        IpAddr::V6(address) => address,
    }
}

fn icmp_protocol(family: IpAddr) -> u8 {
    if family.is_ipv4() { protocol::ICMP } else { protocol::ICMPV6 }
}

fn icmp_checksum(source: IpAddr, destination: IpAddr, message: &[u8]) -> u16 {
    let pseudo_header = match destination {
        IpAddr::V4(_) => Sum::default(),
        IpAddr::V6(_) => Sum::pseudo_header(source, destination, protocol::ICMPV6, message.len()),
    };
    pseudo_header.bytes(message).finish()
}
