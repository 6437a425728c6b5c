//! Bridges: layer 2 services with a table of MAC addresses.

use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::str::FromStr;

use crate::bgp::{Esi, Rd, RouteTargets};
use crate::{Bounded, Name, Paths};

section! {
    /// A broadcast domain that joins attachment circuits and the PEs of both data planes.
    pub struct Bridge holds ["macs"] {
        /// Learn the source addresses of frames from circuits and from named remotes.
        learning: bool = true,
        /// Forget a learnt address after this many seconds without a frame from it.
        ageing: Bounded<1, 1_000_000> = Bounded::nearest(300),
        /// The most addresses to learn. Frames to the others are flooded.
        mac_limit: u32 = 131_072,
        /// The PEs that are not signalled by EVPN.
        remotes: BTreeMap<Name, Remote>,
        /// The route distinguisher of the EVPN routes that it originates.
        rd: Option<Rd>,
        /// The route targets that it imports and exports on each side.
        route_targets: RouteTargets,
        /// The Ethernet tag of its routes, which also decides whose turn it is to flood.
        ethernet_tag: u32,
        /// The segment that it shares with redundant gateways.
        esi: Option<Esi>,
        /// Frames to and from its MPLS EVPN PEs have a control word.
        control_word: bool,
        /// They have a flow label.
        flow_label: bool,
        /// The locator to allocate its SIDs from; by default the speaker's.
        locator: Option<Name>,
        /// An address that moves here from an EVPN PE this often in one window is a duplicate.
        duplicate_moves: Bounded<2, 1000> = Bounded::nearest(5),
        /// The length of that window in seconds. A duplicate is not learnt until it ends.
        duplicate_window: Bounded<1, 86_400> = Bounded::nearest(180),
    }
}

section! {
    /// A PE that has a pseudowire to a bridge.
    pub struct Remote {
        /// The way to the addresses that are learnt from it.
        paths: Paths,
        /// The way for flooded frames, if it has another label or SID for them.
        flood: Option<Paths>,
    }
    requires ["paths"]
}

/// An IEEE 802.1Q VLAN's ID, as the key of a table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct VlanId(u16);

impl VlanId {
    /// Its value, from 1 to 4094.
    pub const fn get(self) -> u16 {
        self.0
    }
}

impl FromStr for VlanId {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        text.parse().ok().filter(|id| (1..=4094).contains(id)).map(Self).ok_or(())
    }
}

impl Display for VlanId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

written_as_text! {
    VlanId => "a VLAN ID from 1 to 4094",
}
