//! The Internet checksum (RFC 1071).

use std::net::IpAddr;

/// A ones' complement sum in progress, kept in the machine's byte order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Sum(u64);

impl Sum {
    /// The sum of `bytes`.
    #[inline(always)]
    pub fn of(bytes: &[u8]) -> Self {
        Self::default().bytes(bytes)
    }

    /// The sum of the pseudo-header of an upper-layer packet (RFC 768, RFC 8200 section 8.1).
    pub fn pseudo_header(source: IpAddr, destination: IpAddr, protocol: u8, length: usize) -> Self {
        let add = |sum: Self, address| match address {
            IpAddr::V4(address) => sum.bytes(&address.octets()),
            IpAddr::V6(address) => sum.bytes(&address.octets()),
        };
        add(add(Self::default(), source), destination).word(protocol.into()).word(length as u16)
    }

    /// Adds `bytes`. Only the last piece may have an odd length.
    #[inline(always)]
    pub fn bytes(self, bytes: &[u8]) -> Self {
        let (words, rest) = bytes.as_chunks();
        let last = match *rest {
            [] => [0; 4],
            [a] => [a, 0, 0, 0],
            [a, b] => [a, b, 0, 0],
            [a, b, c, ..] => [a, b, c, 0],
        };
        let sum: u64 = words.iter().map(|word| u64::from(u32::from_ne_bytes(*word))).sum();
        Self(self.0 + sum + u64::from(u32::from_ne_bytes(last)))
    }

    /// Adds a 16-bit field.
    #[inline(always)]
    pub fn word(self, word: u16) -> Self {
        Self(self.0 + u64::from(word.to_be()))
    }

    /// The checksum field that goes with this sum. It is zero if the sum covers a right one.
    #[inline(always)]
    pub fn finish(self) -> u16 {
        // Adding a number to itself rotated by half leaves its folded halves in the top half.
        let half = (self.0.wrapping_add(self.0.rotate_left(32)) >> 32) as u32;
        !u16::from_be((half.wrapping_add(half.rotate_left(16)) >> 16) as u16)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sums_the_example_of_rfc_1071() {
        assert_eq!(Sum::of(&[0x00, 0x01, 0xF2, 0x03, 0xF4, 0xF5, 0xF6, 0xF7]).finish(), !0xDDF2);
    }

    #[test]
    fn an_odd_byte_is_the_high_half_of_a_word() {
        assert_eq!(Sum::of(&[0xFF, 0xFF, 0x12]).finish(), !0x1200);
    }
}
