//! The flow of TCP or UDP right behind a plain IP header, from the packet's first words.
//!
//! Nothing here branches or needs more than 32 bits, so vectors do it for many packets at once.

use seam_config::Tunnel;

use super::Flow;
use crate::wire::{Header, Ipv4, Ipv6, Udp, protocol};

/// Whether a packet of this length is such an IPv4 packet, and no fragment.
#[inline(always)]
pub fn is_ipv4(&[first, second, third, .., ports]: &[u32; 6], length: u32) -> bool {
    (first >> 24 == u32::from(Ipv4::PLAIN))
        & (first & 0xFFFF == length)
        & (length >= (Ipv4::LEN + Udp::LEN) as u32)
        & (second & u32::from(Ipv4::MORE_FRAGMENTS | Ipv4::OFFSET_BITS) == 0)
        & ends_with_ports(third >> 16 & 0xFF, ports)
}

/// Whether a packet of this length is such an IPv6 packet.
#[inline(always)]
pub fn is_ipv6(&[first, second, .., ports]: &[u32; 11], length: u32) -> bool {
    (first >> 28 == 6)
        & (Ipv6::LEN as u32 + (second >> 16) == length)
        & (length >= (Ipv6::LEN + Udp::LEN) as u32)
        & ends_with_ports(second >> 8 & 0xFF, ports)
}

#[inline(always)]
pub fn ipv4(&[first, _, third, ref addresses @ .., ports]: &[u32; 6], seed: u64) -> Flow {
    let hash = Addresses::of(addresses, seed).with(third >> 16 & 0xFF, ports, seed);
    Flow { hash, class: (first >> 16) as u8 }
}

#[inline(always)]
pub fn ipv6(&[first, second, ref addresses @ .., ports]: &[u32; 11], seed: u64) -> Flow {
    let hash = Addresses::of(addresses, seed).with(second >> 8 & 0xFF, ports, seed);
    Flow { hash, class: (first >> 20) as u8 }
}

#[inline(always)]
fn ends_with_ports(number: u32, ports: u32) -> bool {
    has_ports(number) & (ports & 0xFFFF != u32::from(Tunnel::PORT))
}

#[inline(always)]
pub fn has_ports(number: u32) -> bool {
    (number == u32::from(protocol::TCP))
        | (number == u32::from(protocol::UDP))
        | (number == u32::from(protocol::SCTP))
}

/// The hash of a packet's source and destination.
#[derive(Clone, Copy)]
pub struct Addresses(pub u32);

impl Addresses {
    #[inline(always)]
    pub fn of(words: &[u32], seed: u64) -> Self {
        Self(stir(seed as u32, words))
    }

    /// The hash of the five-tuple. The words of zeros only stir the last ones in further.
    #[inline(always)]
    pub fn with(self, protocol: u32, ports: u32, seed: u64) -> u64 {
        let low = stir(self.0, &[ports, protocol ^ (seed >> 32) as u32, 0]);
        u64::from(stir(low, &[0, 0])) << 32 | u64::from(low)
    }
}

#[inline(always)]
fn stir(mut hash: u32, words: &[u32]) -> u32 {
    for word in words {
        hash = (hash ^ word).wrapping_mul(0x9E37_79B1);
        hash ^= hash >> 15;
    }
    hash
}
