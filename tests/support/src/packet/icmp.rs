//! ICMP (RFC 792) and ICMPv6 (RFC 4443) messages, without the IP header in front.
//!
//! An error is of the family of the packet that it quotes.

use super::layer::{Layer, checksum, words};
use super::{Packet, raw};

/// The size of the quote when an extension follows it (RFC 4884 section 5).
const EXTENDED_QUOTE: usize = 128;

/// An ICMP header: type, code and the four bytes after the checksum.
pub fn v4(kind: u8, code: u8, rest: u32) -> Packet {
    Layer::Icmp { v6: false, kind, code, rest: rest.to_be_bytes() }.alone()
}

/// An ICMPv6 header: type, code and the four bytes after the checksum.
pub fn v6(kind: u8, code: u8, rest: u32) -> Packet {
    Layer::Icmp { v6: true, kind, code, rest: rest.to_be_bytes() }.alone()
}

/// Time Exceeded in transit.
pub fn time_exceeded(invoking: &Packet) -> Packet {
    error(invoking, v4(11, 0, 0), v6(3, 0, 0))
}

/// Time Exceeded with the label stack that `invoking` arrived under (RFC 4950 section 5).
pub fn label_time_exceeded(stack: &Packet, invoking: &Packet) -> Packet {
    let quote = EXTENDED_QUOTE as u32;
    let header =
        if is_v6(invoking) { v6(3, 0, (quote / 8) << 24) } else { v4(11, 0, (quote / 4) << 16) };
    let stack = stack.bytes();
    let mut structure = [words(&[0x2000, 0, 4 + stack.len() as u16, 0x0101]), stack].concat();
    let sum = checksum(&structure);
    structure[2..4].copy_from_slice(&sum.to_be_bytes());
    header / invoking.resized(EXTENDED_QUOTE) / raw(structure)
}

/// Destination Unreachable because there is no route.
pub fn no_route(invoking: &Packet) -> Packet {
    error(invoking, v4(3, 0, 0), v6(1, 0, 0))
}

/// Destination Unreachable because no one listens on the UDP port.
pub fn port_unreachable(invoking: &Packet) -> Packet {
    error(invoking, v4(3, 3, 0), v6(1, 4, 0))
}

/// Fragmentation Needed (RFC 1191) or Packet Too Big.
pub fn too_big(mtu: u32, invoking: &Packet) -> Packet {
    error(invoking, v4(3, 4, mtu), v6(2, 0, mtu))
}

/// ICMPv6 Parameter Problem.
pub fn parameter_problem(code: u8, pointer: u32, invoking: &Packet) -> Packet {
    error(invoking, v4(12, code, pointer << 24), v6(4, code, pointer))
}

/// Quotes as much as fits in 576 bytes (RFC 1812 section 4.3.2.3) or 1,280 (RFC 4443 section 2.4).
fn error(invoking: &Packet, v4: Packet, v6: Packet) -> Packet {
    let (header, room) = if is_v6(invoking) { (v6, 1280 - 48) } else { (v4, 576 - 28) };
    header / invoking.edit(|bytes| bytes.truncate(room))
}

fn is_v6(packet: &Packet) -> bool {
    packet.bytes()[0] >> 4 == 6
}
