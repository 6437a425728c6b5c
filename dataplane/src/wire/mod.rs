//! Wire formats.
//!
//! A header is a view of bytes whose length is checked once, when the view is made. Nothing here
//! panics, whatever the bytes are.

pub mod checksum;
mod ethernet;
mod ip;
mod ipv6_chain;
mod mpls;
mod summary;

use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

pub use ethernet::{Ethernet, VlanTag, ethertype, vlan_of};
pub use ip::{Ipv4, Ipv6, Udp, ecn, protocol};
pub use ipv6_chain::{Chain, Extension, Srh};
pub use mpls::{CONTROL_WORD, Lse, ip_under_labels, stack_len};

pub use summary::summary;

/// A header of fixed size.
pub trait Header: FromBytes + IntoBytes + KnownLayout + Immutable + Unaligned + Sized {
    /// Its size in bytes.
    const LEN: usize = size_of::<Self>();

    /// The header at the start of `bytes`, if they are long enough.
    #[inline(always)]
    fn of(bytes: &[u8]) -> Option<&Self> {
        Self::split(bytes).map(|(header, _)| header)
    }

    /// The header at the start of `bytes`, if they are long enough.
    #[inline(always)]
    fn of_mut(bytes: &mut [u8]) -> Option<&mut Self> {
        Self::mut_from_prefix(bytes).ok().map(|(header, _)| header)
    }

    /// The header at the start of `bytes`, and what follows it.
    #[inline(always)]
    fn split(bytes: &[u8]) -> Option<(&Self, &[u8])> {
        Self::ref_from_prefix(bytes).ok()
    }
}

impl<T: FromBytes + IntoBytes + KnownLayout + Immutable + Unaligned> Header for T {}

/// What follows the headers that have been removed so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, zerocopy::FromZeros)]
#[repr(u32)]
pub enum Payload {
    /// A label stack.
    #[default]
    Mpls,
    /// An IPv4 packet.
    Ipv4,
    /// An IPv6 packet.
    Ipv6,
    /// An Ethernet frame; under a bottom label, anything that is not IP.
    Ethernet,
}

impl Payload {
    /// Every kind, in the order of their discriminants.
    pub const ALL: [Self; 4] = [Self::Mpls, Self::Ipv4, Self::Ipv6, Self::Ethernet];

    /// The kind whose discriminant is in the two low bits.
    #[inline(always)]
    pub(crate) fn from_low_bits(bits: u32) -> Self {
        match bits % 4 {
            0 => Self::Mpls,
            1 => Self::Ipv4,
            2 => Self::Ipv6,
            _ => Self::Ethernet,
        }
    }

    /// What a bottom label carries, told by its first four bits.
    #[inline(always)]
    pub fn under_bottom_label(bytes: &[u8]) -> Self {
        // Here and below, a table spares branches that mixed traffic would make unpredictable.
        static BY_VERSION: [Payload; 16] = {
            let mut table = [Payload::Ethernet; 16];
            (table[4], table[6]) = (Payload::Ipv4, Payload::Ipv6);
            table
        };
        bytes.first().map_or(Self::Ethernet, |byte| BY_VERSION[usize::from(byte >> 4)])
    }

    /// What an IP header with this protocol number carries, if it is a tunnel.
    #[inline(always)]
    pub fn from_protocol(number: u8) -> Option<Self> {
        static BY_NUMBER: [Option<Payload>; 256] = {
            let (mut table, mut kind) = ([None; 256], 0);
            while kind < Payload::ALL.len() {
                table[Payload::ALL[kind].protocol() as usize] = Some(Payload::ALL[kind]);
                kind += 1;
            }
            table
        };
        BY_NUMBER[usize::from(number)]
    }

    /// Its IP protocol number.
    #[inline(always)]
    pub const fn protocol(self) -> u8 {
        [protocol::MPLS, protocol::IPV4, protocol::IPV6, protocol::ETHERNET][self as usize]
    }

    /// What an Ethernet frame with this type carries, if we forward it.
    #[inline(always)]
    pub fn from_ethertype(number: u16) -> Option<Self> {
        match number {
            ethertype::MPLS => Some(Self::Mpls),
            ethertype::IPV4 => Some(Self::Ipv4),
            ethertype::IPV6 => Some(Self::Ipv6),
            _ => None,
        }
    }

    /// Its EtherType, unless it is a frame itself.
    pub fn ethertype(self) -> Option<u16> {
        [ethertype::MPLS, ethertype::IPV4, ethertype::IPV6].get(self as usize).copied()
    }
}
