//! IPv6 extension headers (RFC 8200 section 4) and the Segment Routing Header (RFC 8754).

use std::ops::Range;

use zerocopy::network_endian::U16;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::{Header, Ipv6, protocol};
use crate::Reason;

/// The fixed part of a Segment Routing Header. Other routing headers share its first four fields.
#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
#[allow(missing_docs)]
pub struct Srh {
    pub next_header: u8,
    pub length: u8,
    pub routing_type: u8,
    pub segments_left: u8,
    pub last_entry: u8,
    pub flags: u8,
    pub tag: U16,
}

impl Srh {
    /// Its routing type.
    pub const TYPE: u8 = 4;

    /// The length of the whole header.
    #[inline(always)]
    #[allow(clippy::len_without_is_empty)]
    pub fn len(&self) -> usize {
        Self::LEN + usize::from(self.length) * 8
    }

    /// Whether its counts fit each other and its length (RFC 8986 section 4.1, S08 and S09).
    #[inline(always)]
    pub fn is_consistent(&self) -> bool {
        self.last_entry < self.length / 2 && self.segments_left <= self.last_entry + 1
    }
}

/// One extension header.
#[derive(Clone, Debug)]
pub struct Extension {
    /// Its protocol number.
    pub kind: u8,
    /// Where it is in the packet.
    pub extent: Range<usize>,
    /// Where the Next Header field that names it is.
    pub named_at: usize,
}

/// A place in the chain of a packet's headers. Offsets count from the IPv6 header.
#[derive(Clone, Copy, Debug)]
pub struct Chain {
    /// The protocol number of the header here.
    pub protocol: u8,
    /// Where that header starts.
    pub offset: usize,
    /// Where the Next Header field that names it is.
    pub named_at: usize,
}

impl Chain {
    /// Just after the fixed header.
    #[inline(always)]
    pub fn after(header: &Ipv6) -> Self {
        let named_at = std::mem::offset_of!(Ipv6, next_header);
        Self { protocol: header.next_header, offset: Ipv6::LEN, named_at }
    }

    /// At the upper-layer header of `packet`, or at its Fragment header.
    #[inline(always)]
    pub fn end_of(packet: &[u8]) -> Result<Self, Reason> {
        let mut chain = Self::after(Ipv6::of(packet).ok_or(Reason::Truncated)?);
        while chain.advance(packet)?.is_some() {}
        Ok(chain)
    }

    /// Whether the header here is one that can be stepped over.
    #[inline(always)]
    pub fn is_at_extension(&self) -> bool {
        use protocol::*;
        matches!(self.protocol, HOP_BY_HOP | ROUTING | DESTINATION_OPTIONS)
    }

    /// Steps over the extension header here, if there is one, and returns it.
    #[inline(always)]
    pub fn advance(&mut self, packet: &[u8]) -> Result<Option<Extension>, Reason> {
        if !self.is_at_extension() {
            return Ok(None);
        }
        let Some(&[next, length, ..]) = packet.get(self.offset..) else {
            return Err(Reason::Truncated);
        };
        let end = self.offset + (usize::from(length) + 1) * 8;
        if end > packet.len() {
            return Err(Reason::Truncated);
        }
        let passed =
            Extension { kind: self.protocol, extent: self.offset..end, named_at: self.named_at };
        *self = Self { protocol: next, offset: end, named_at: self.offset };
        Ok(Some(passed))
    }
}
