//! Compares bytes from a router with an expected packet.

use super::Packet;
use super::layer::{Layer, Value};

/// An expected packet, prepared for many comparisons.
///
/// Hashed fields are not masked: their values are read from the candidate and the packet is
/// built again, so a checksum that covers them is still compared.
pub struct Pattern {
    packet: Packet,
    bytes: Vec<u8>,
    hashed: Vec<Hashed>,
    /// The bytes from here on do not depend on a hashed field.
    fixed_from: usize,
}

struct Hashed {
    layer: usize,
    offset: usize,
}

impl Pattern {
    /// Prepares `packet`.
    pub fn new(packet: Packet) -> Self {
        let (mut offset, mut fixed_from, mut hashed) = (0, 0, Vec::new());
        for (index, layer) in packet.0.iter().enumerate() {
            if let Some(Value::Hashed(_)) = field(&mut layer.clone()) {
                hashed.push(Hashed { layer: index, offset });
                fixed_from = offset + layer.len();
            }
            offset += layer.len();
        }
        Self { bytes: packet.bytes(), packet, hashed, fixed_from }
    }

    /// If `actual` is this packet, the values of its hashed fields, outermost first.
    pub fn matches(&self, actual: &[u8]) -> Option<Vec<u32>> {
        if actual.get(self.fixed_from..) != Some(&self.bytes[self.fixed_from..]) {
            return None;
        }
        let (bytes, values) = self.adopt(actual);
        (bytes == actual).then_some(values)
    }

    /// The expected bytes, with each hashed field as in `actual` if it is legal there.
    pub fn adopt(&self, actual: &[u8]) -> (Vec<u8>, Vec<u32>) {
        let (mut packet, mut values) = (self.packet.clone(), Vec::new());
        for hashed in &self.hashed {
            let layer = &mut packet.0[hashed.layer];
            let start = actual.get(hashed.offset..).and_then(<[u8]>::first_chunk);
            let value = start.and_then(|start| legal_value(layer, u64::from_be_bytes(*start)));
            if let (Some(value), Some(field)) = (value, field(layer)) {
                *field = Value::Fixed(value);
                values.push(value);
            }
        }
        (packet.bytes(), values)
    }
}

fn field(layer: &mut Layer) -> Option<&mut Value> {
    match layer {
        Layer::Ip(ip) => Some(if ip.source.is_ipv4() { &mut ip.id } else { &mut ip.flow_label }),
        Layer::Label { value, .. } | Layer::Udp { source: value, .. } => Some(value),
        _ => None,
    }
}

/// Reads the hashed field from the eight bytes at the start of its header.
fn legal_value(layer: &Layer, start: u64) -> Option<u32> {
    let (first, second) = ((start >> 32) as u32, start as u32);
    let (value, least) = match layer {
        Layer::Ip(ip) if ip.source.is_ipv4() => (second >> 16, 0),
        Layer::Ip(_) => (first & 0xf_ffff, 1), // RFC 6437 section 2
        Layer::Label { .. } => (first >> 12, 16), // RFC 6790 section 3
        _ => (first >> 16, 49152),             // RFC 7510 section 3
    };
    (value >= least).then_some(value)
}
