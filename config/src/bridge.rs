//! Bridges: layer 2 services with a table of MAC addresses.

use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::str::FromStr;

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
