//! A packet builder written from the RFCs. Headers are joined with `/`, outermost first, so the
//! draft's `(A, S1) (S3, S2; SL=2) MPLS(16008, 16010)` reads
//!
//! ```text
//! ipv6(A, S1) / srh([S3, S2], 2) / mpls([16008, 16010], 63) / payload
//! ```
//!
//! Lengths, checksums, next headers and the bottom-of-stack bit follow from the neighbours.

mod headers;
pub mod icmp;
mod layer;
pub mod neighbor;
mod pattern;

use std::ops::Div;

pub use headers::*;
use layer::{Ip, Layer};
pub use pattern::Pattern;

/// A sequence of headers and a payload.
#[derive(Clone, Debug)]
pub struct Packet(Vec<Layer>);

impl Packet {
    /// The packet as it is on the wire.
    pub fn bytes(&self) -> Vec<u8> {
        layer::encode(&self.0, None)
    }

    /// Whether the packet starts with an Ethernet header.
    pub fn is_frame(&self) -> bool {
        self.0[0].protocol() == Some(layer::ETHERNET)
    }

    /// Sets the outermost header's TTL or hop limit.
    pub fn ttl(&self, value: u8) -> Self {
        self.with(|layer| match layer {
            Layer::Label { ttl, .. } => *ttl = value,
            other => other.ip().ttl = value,
        })
    }

    /// Sets the traffic class of every label that the packet starts with.
    pub fn tc(&self, value: u8) -> Self {
        let mut packet = self.clone();
        for layer in &mut packet.0 {
            let Layer::Label { tc, .. } = layer else { break };
            *tc = value;
        }
        packet
    }

    /// Sets the outermost IP header's DSCP.
    pub fn dscp(&self, dscp: u8) -> Self {
        self.with_ip(|ip| ip.dscp = dscp)
    }

    /// Sets the outermost IP header's ECN field.
    pub fn ecn(&self, ecn: u8) -> Self {
        self.with_ip(|ip| ip.ecn = ecn)
    }

    /// Sets the outermost IPv6 header's flow label.
    pub fn flow_label(&self, label: u32) -> Self {
        self.with_ip(|ip| ip.flow_label = layer::Value::Fixed(label))
    }

    /// Sets the outermost IPv4 header's identification.
    pub fn id(&self, id: u16) -> Self {
        self.with_ip(|ip| ip.id = layer::Value::Fixed(id.into()))
    }

    /// Lets the outermost IPv4 header match with any identification.
    pub fn any_id(&self) -> Self {
        self.with_ip(|ip| ip.id = layer::Value::Hashed(0))
    }

    /// Clears the outermost IPv4 header's Don't Fragment flag.
    pub fn may_fragment(&self) -> Self {
        self.with_ip(|ip| ip.fragment &= !layer::DONT_FRAGMENT)
    }

    /// Gives the outermost IPv4 header options, whose length is a multiple of four.
    pub fn options(&self, options: &[u8]) -> Self {
        self.with_ip(|ip| ip.options = options.to_vec())
    }

    /// The fragment of this IPv4 packet that holds `range` of its payload (RFC 791).
    pub fn fragment(&self, range: std::ops::Range<usize>) -> Self {
        let payload = &self.bytes()[self.0[0].len()..];
        let more = if range.end < payload.len() { layer::MORE_FRAGMENTS } else { 0 };
        let header = Packet(self.0[..1].to_vec());
        let header = header.with_ip(|ip| ip.fragment = more | (range.start / 8) as u16);
        let protocol = self.0[1].protocol();
        header / Layer::Bytes { ethertype: None, protocol, bytes: payload[range].to_vec() }.alone()
    }

    /// Sets the outermost UDP header's checksum to zero.
    pub fn no_checksum(&self) -> Self {
        self.with(|layer| match layer {
            Layer::Udp { checksum, .. } => *checksum = false,
            other => panic!("{other:?} is not UDP"),
        })
    }

    /// Appends TLVs to the outermost SRH; their length is a multiple of eight.
    pub fn tlvs(&self, bytes: &[u8]) -> Self {
        self.with(|layer| match layer {
            Layer::Srh { tlvs, .. } => *tlvs = bytes.to_vec(),
            other => panic!("{other:?} is not an SRH"),
        })
    }

    /// Encodes the packet and lets `change` alter its bytes, to make a malformed one.
    pub fn edit(&self, change: impl FnOnce(&mut Vec<u8>)) -> Self {
        let mut bytes = self.bytes();
        change(&mut bytes);
        Layer::Bytes { ethertype: self.0[0].ethertype(), protocol: self.0[0].protocol(), bytes }
            .alone()
    }

    /// The packet cut, or padded with zeros, to `len` bytes. Its length fields stay as they were.
    pub fn resized(&self, len: usize) -> Self {
        self.edit(|bytes| bytes.resize(len, 0))
    }

    /// The packet with as much payload appended as makes it `len` bytes long.
    pub fn filled_to(&self, len: usize) -> Self {
        self / payload(len - self.bytes().len())
    }

    fn with(&self, change: impl FnOnce(&mut Layer)) -> Self {
        let mut packet = self.clone();
        change(&mut packet.0[0]);
        packet
    }

    fn with_ip(&self, change: impl FnOnce(&mut Ip)) -> Self {
        self.with(|layer| change(layer.ip()))
    }
}

impl From<&Packet> for Packet {
    fn from(packet: &Packet) -> Self {
        packet.clone()
    }
}

impl<Inner: Into<Packet>> Div<Inner> for Packet {
    type Output = Packet;

    fn div(mut self, inner: Inner) -> Packet {
        self.0.extend(inner.into().0);
        self
    }
}

impl<Inner: Into<Packet>> Div<Inner> for &Packet {
    type Output = Packet;

    fn div(self, inner: Inner) -> Packet {
        self.clone() / inner
    }
}
