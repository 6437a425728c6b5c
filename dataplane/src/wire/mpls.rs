//! MPLS label stacks (RFC 3032).

use seam_config::Label;
use zerocopy::network_endian::U32;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::{Header, Ipv4, Ipv6, Payload};

/// A pseudowire control word with no sequence number (RFC 4385).
pub const CONTROL_WORD: [u8; 4] = [0; 4];

/// A label stack entry.
#[derive(Clone, Copy, Debug, Default, FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
pub struct Lse(pub U32);

impl Lse {
    /// The bits of the traffic class.
    pub const CLASS_BITS: u32 = 0xE00;
    /// The bit that marks the bottom of the stack.
    pub const BOTTOM_BIT: u32 = 0x100;
    /// The bits of the TTL.
    pub const TTL_BITS: u32 = 0xFF;

    /// An entry with these fields.
    #[inline(always)]
    pub fn new(label: Label, class: u8, is_bottom: bool, ttl: u8) -> Self {
        let low = u32::from(class & 7) << 9 | u32::from(is_bottom) << 8 | u32::from(ttl);
        Self((label.get() << 12 | low).into())
    }

    /// Its label.
    #[inline(always)]
    pub fn label(self) -> Label {
        Label::from_low_bits(self.0.get() >> 12)
    }

    /// Its three-bit traffic class.
    #[inline(always)]
    pub fn class(self) -> u8 {
        (self.0.get() >> 9) as u8 & 7
    }

    /// Whether it is the bottom of the stack.
    #[inline(always)]
    pub fn is_bottom(self) -> bool {
        self.0.get() & Self::BOTTOM_BIT != 0
    }

    /// Its TTL.
    #[inline(always)]
    pub fn ttl(self) -> u8 {
        self.0.get() as u8
    }

    /// Changes its TTL.
    #[inline(always)]
    pub fn set_ttl(&mut self, ttl: u8) {
        self.as_mut_bytes()[3] = ttl;
    }
}

/// The length of the label stack at the start of `bytes`, if it has a bottom.
pub fn stack_len(bytes: &[u8]) -> Option<usize> {
    let mut entries = bytes.chunks_exact(Lse::LEN).filter_map(Lse::of);
    entries.position(|entry| entry.is_bottom()).map(|index| (index + 1) * Lse::LEN)
}

/// Where the IP packet under a label stack starts, and its version, if there surely is one.
///
/// Nothing names a stack's payload, and a pseudowire's MAC address can start like an IP header.
/// So the header must be valid, and its length must be the payload's.
pub fn ip_under_labels(bytes: &[u8]) -> Option<(usize, Payload)> {
    let offset = stack_len(bytes)?;
    let packet = &bytes[offset..];
    let payload = Payload::under_bottom_label(packet);
    let is_ip = match payload {
        Payload::Ipv4 => Ipv4::parse(packet).is_ok_and(|header| header.fills(packet.len())),
        Payload::Ipv6 => Ipv6::parse(packet).is_ok_and(|header| header.fills(packet.len())),
        _ => false,
    };
    is_ip.then_some((offset, payload))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fields_are_where_rfc_3032_puts_them() {
        let entry = *Lse::of(&[0x03, 0xE8, 0xAB, 0x3F]).unwrap();
        assert_eq!(
            (entry.label().get(), entry.class(), entry.is_bottom(), entry.ttl()),
            (16010, 5, true, 63)
        );
        assert_eq!(Lse::new(entry.label(), 5, true, 63).as_bytes(), [0x03, 0xE8, 0xAB, 0x3F]);
    }

    #[test]
    fn a_stack_without_a_bottom_has_no_length() {
        assert_eq!(stack_len(&[0, 1, 0, 64, 0, 1, 1, 64, 0x45]), Some(8));
        assert_eq!(stack_len(&[0, 1, 0, 64, 0, 1, 1]), None);
    }
}
