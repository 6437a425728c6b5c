//! The stations of the express lane, by number.

use zerocopy::{Immutable, IntoBytes};

use crate::encap::Style;
use crate::wire::Payload;

/// One loop of the express lane. The lowest that any packet waits for runs next, so that packets
/// meet at each.
#[derive(Clone, Copy, Debug, PartialEq, Eq, IntoBytes, Immutable, zerocopy::FromZeros)]
#[repr(transparent)]
pub(crate) struct Station(pub u32);

impl Station {
    pub const ARRIVAL: Self = Self(0);
    pub const VLAN: Self = Self(1);
    /// IP from an untrusted interface, before and after the filter at the domain's edge.
    pub const EDGE_IPV4: Self = Self(2);
    pub const EDGE_IPV4_ROUTE: Self = Self(3);
    pub const EDGE_IPV6: Self = Self(4);
    pub const EDGE_IPV6_ROUTE: Self = Self(5);
    pub const IPV6: Self = Self(6);
    pub const IPV6_ROUTE: Self = Self(7);
    pub const LAST_SEGMENT: Self = Self(8);
    pub const LABEL: Self = Self(9);
    pub const POPPED_LABEL: Self = Self(10);
    pub const ENTROPY_LABEL: Self = Self(11);
    pub const IPV4: Self = Self(12);
    pub const IPV4_ROUTE: Self = Self(13);
    /// IP to one of our addresses, which may be the end of a UDP tunnel.
    pub const LOCAL_IPV4: Self = Self(14);
    pub const LOCAL_IPV6: Self = Self(15);
    pub const NEXT_SEGMENT: Self = Self(16);
    pub const SEGMENT_ROUTE: Self = Self(17);
    /// IP that is forwarded with no lookup, before and after its header is checked.
    pub const EXPOSED_IPV4: Self = Self(18);
    pub const CHECKED_IPV4: Self = Self(19);
    pub const EXPOSED_IPV6: Self = Self(20);
    pub const CHECKED_IPV6: Self = Self(21);
    pub const PSEUDOWIRE: Self = Self(22);
    pub const DECAPSULATED_FRAME: Self = Self(23);
    pub const FRAME: Self = Self(24);
    pub const BRIDGE: Self = Self(25);
    /// The packet is finished, or else left for the stages.
    pub const NONE: Self = Self(0xFF);

    /// The last stations, one for each style of path, and their twins before them, at which packets
    /// wait for their flow.
    const FLOWS: u32 = 0x20;
    const OUTPUTS: u32 = 0x30;

    /// The last station for paths of this style.
    #[inline(always)]
    pub const fn output(style: Style) -> Self {
        Self(Self::OUTPUTS | style as u32)
    }

    /// That one, or its twin if the paths need a packet's flow.
    pub fn towards(style: Style) -> Self {
        if style == Style::Plain { Self::output(style) } else { Self(Self::FLOWS | style as u32) }
    }

    /// Whether it is such a twin.
    #[inline(always)]
    pub fn needs_flow(self) -> bool {
        self.0 & !0xF == Self::FLOWS
    }

    /// Whether a packet there has no lookup or header left to go through.
    #[inline(always)]
    pub fn is_way_out(self) -> bool {
        self.0 >= Self::FLOWS
    }

    /// The last station that it is the twin of.
    #[inline(always)]
    pub fn with_flow(self) -> Self {
        Self(self.0 | Self::OUTPUTS)
    }
}

/// A station for each kind of [`Payload`].
#[derive(Clone, Copy)]
pub(crate) struct Stations([u8; Payload::ALL.len()]);

impl Stations {
    pub fn by(station: impl Fn(Payload) -> Station) -> Self {
        Self(Payload::ALL.map(|payload| station(payload).0 as u8))
    }

    #[inline(always)]
    pub fn of(&self, payload: Payload) -> Station {
        Station(self.0[payload as usize].into())
    }

    /// The same by a shift, which vectors have, and not by an index.
    #[inline(always)]
    pub fn shifted_to(self, payload: Payload) -> Station {
        Station(u32::from_le_bytes(self.0) >> (payload as u32 * u8::BITS) & 0xFF)
    }
}
