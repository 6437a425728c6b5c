//! What a local SRv6 SID does.

use std::collections::BTreeMap;
use std::net::Ipv6Addr;

use crate::{Bounded, Name, Settings, VlanId};

keywords! {
    /// An SRv6 endpoint behaviour, from RFC 8986 or the interworking drafts.
    pub enum Behavior {
        /// Go on to the next segment.
        End = "End",
        /// `End`, then out to a given neighbour.
        EndX = "End.X",
        /// `End`, then a lookup in a given table.
        EndT = "End.T",
        /// `End`, then into an SRv6 policy.
        EndB6Encaps = "End.B6.Encaps",
        /// `End`, then into an SRv6 policy with a reduced SRH.
        EndB6EncapsRed = "End.B6.Encaps.Red",
        /// `End`, then into an SR-MPLS policy.
        EndBm = "End.BM",
        /// Decapsulate IPv4 and send it to a given neighbour.
        EndDx4 = "End.DX4",
        /// Decapsulate IPv6 and send it to a given neighbour.
        EndDx6 = "End.DX6",
        /// Decapsulate IPv4 and look it up.
        EndDt4 = "End.DT4",
        /// Decapsulate IPv6 and look it up.
        EndDt6 = "End.DT6",
        /// Decapsulate IPv4 or IPv6 and look it up.
        EndDt46 = "End.DT46",
        /// Decapsulate Ethernet and send it out of a given interface.
        EndDx2 = "End.DX2",
        /// Decapsulate Ethernet and send it out of the interface for its VLAN.
        EndDx2v = "End.DX2V",
        /// Decapsulate Ethernet and look it up in a bridge.
        EndDt2u = "End.DT2U",
        /// Decapsulate Ethernet and flood it in a bridge.
        EndDt2m = "End.DT2M",
        /// Decapsulate MPLS and look its top label up.
        EndDtm = "End.DTM",
        /// Decapsulate MPLS, IPv4 or IPv6 and look it up in the main table.
        EndDtm46 = "End.DTM46",
        /// Decapsulate IPv4 and push labels.
        EndDxm4 = "End.DXM4",
        /// Decapsulate IPv6 and push labels.
        EndDxm6 = "End.DXM6",
        /// Decapsulate Ethernet and push labels.
        EndDxm2 = "End.DXM2",
        /// Decapsulate whatever is carried and push labels.
        EndDpm = "End.DPM",
    }
}

impl Behavior {
    /// Whether it goes on to the next segment. The others must be the last, and decapsulate.
    pub fn is_transit(self) -> bool {
        use Behavior::*;
        matches!(self, End | EndX | EndT | EndB6Encaps | EndB6EncapsRed | EndBm)
    }

    /// Whether it ends in a table lookup. The others send along their own paths.
    pub fn is_lookup(self) -> bool {
        use Behavior::*;
        matches!(self, End | EndT | EndDt4 | EndDt6 | EndDt46 | EndDtm | EndDtm46)
    }
}

keywords! {
    /// A variation on a behaviour.
    pub enum Flavor {
        /// Penultimate segment pop of the SRH (RFC 8986 section 4.16.1).
        Psp = "psp",
        /// Ultimate segment pop of the SRH (section 4.16.2).
        Usp = "usp",
        /// Ultimate segment decapsulation (section 4.16.3).
        Usd = "usd",
        /// The argument holds the next compressed SIDs (RFC 9800).
        NextCsid = "next-csid",
    }
}

section! {
    /// The keys of a SID that stand beside its paths.
    #[derive(Hash)]
    pub struct Endpoint {
        /// What the SID does.
        behavior: Behavior = Behavior::End,
        /// Variations on the behaviour.
        flavors: Vec<Flavor>,
        /// With `next-csid`, the length of the locator block: by default the locator's, or 32.
        block_bits: Option<Bounded<1, 120>>,
        /// The label table of End.DTM; by default the main one.
        table: Option<Name>,
        /// The table of End.DX2V: the interface for each VLAN.
        vlans: BTreeMap<VlanId, Name>,
    }
    requires ["behavior"]
}

impl Endpoint {
    /// Whether it has this flavor.
    pub fn has(&self, flavor: Flavor) -> bool {
        self.flavors.contains(&flavor)
    }

    /// The length of the locator block of `sid`, which has this behaviour.
    pub fn block_bits(&self, settings: &Settings, sid: Ipv6Addr) -> u8 {
        self.block_bits.map_or_else(|| settings.block_bits(sid), |bits| bits.get() as u8)
    }
}

impl From<Behavior> for Endpoint {
    fn from(behavior: Behavior) -> Self {
        Self { behavior, ..Self::default() }
    }
}
