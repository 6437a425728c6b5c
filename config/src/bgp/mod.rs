//! The `[bgp]` section, and the keys of a VRF that BGP reads.

mod check;
mod community;
mod esi;
mod filter;
mod peer;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use ipnet::IpNet;
use serde_json::{Value, json};

pub(crate) use self::check::check;
pub use self::community::{Community, Rd};
pub use self::esi::Esi;
pub use self::filter::{Action, Filter, PrefixRange, Rule};
pub use self::peer::*;
use crate::{At, Bounded, Name, Node, Setting};

section! {
    /// The BGP speaker.
    pub struct Bgp {
        /// Our autonomous system.
        asn: u32,
        /// Our BGP identifier; by default the first IPv4 node address.
        router_id: Option<Ipv4Addr>,
        /// Our cluster as a route reflector; by default the router ID.
        cluster_id: Option<Ipv4Addr>,
        /// Where peers can connect to us.
        listen: Vec<SocketAddr> = vec![(Ipv6Addr::UNSPECIFIED, 179).into()],
        /// The locator that SIDs are allocated from, unless a color picks another.
        locator: Option<Name>,
        /// The route targets whose VPN and EVPN routes are translated with no VRF or bridge, or "all".
        translate: Translate,
        /// Translated EVPN services have a control word, besides those whose routes ask for one.
        control_word: bool,
        /// The type of the SRv6 transport TLV in the Prefix-SID attribute.
        transport_tlv_type: u8 = 7,
        /// The SID that labelled unicast routes carry toward SRv6 peers.
        transport_sid: TransportSid = TransportSid::Dtm46,
        /// The endpoint behaviour that End.DPM is advertised as, since it has none assigned.
        dpm_code_point: u16 = 32768,
        /// Carry the function of a VPN route's SID in its label field (RFC 9252 section 4).
        transposition: bool = true,
        /// Marks what this gateway originates anew. Gateways side by side must share it.
        site_of_origin: Rd = Rd::of_as(0, 1),
        /// The most equal paths to share traffic over.
        multipath: Bounded<1, 32> = Bounded::nearest(16),
        /// Originate every locator.
        originate_locators: bool = true,
        /// Originate every node address.
        originate_loopbacks: bool = true,
        /// Routes of the main table to originate.
        networks: BTreeMap<IpNet, Network>,
        /// Prefixes that cross the border in place of the uncolored routes inside them.
        summaries: Vec<IpNet>,
        /// Seconds before a withdrawn label or SID may mean something else.
        reuse_delay: u32 = 300,
        /// Seconds for which peers should keep our routes while we restart.
        restart_time: Bounded<1, 4095> = Bounded::nearest(120),
        /// The most seconds to wait, after a graceful restart, for every peer's routes.
        selection_deferral: u16 = 60,
        /// The peers, by address.
        peers: BTreeMap<PeerAddress, Peer>,
    }
    requires ["asn"]
}

impl Bgp {
    /// Our BGP identifier, if there is one.
    pub fn router_id(&self, node: &Node) -> Option<Ipv4Addr> {
        self.router_id.or_else(|| match node.address_like(Ipv4Addr::UNSPECIFIED.into())? {
            IpAddr::V4(address) => Some(address),
            IpAddr::V6(_) => None,
        })
    }
}

keywords! {
    /// How a labelled unicast route is reached across the SRv6 domain.
    pub enum TransportSid {
        /// One SID for labels and for IP packets of the main table.
        Dtm46 = "End.DTM46",
        /// One SID, for labels only.
        Dtm = "End.DTM",
        /// A SID for each route, in place of its label.
        Dpm = "End.DPM",
    }
}

section! {
    /// A route of the main table that is originated while it is active.
    pub struct Network {
        /// Originate every route inside this prefix too.
        longer: bool,
        /// Its index into the SRGB (RFC 8669).
        label_index: Option<u32>,
        /// Its color (RFC 9723).
        color: Option<u32>,
        /// Communities to attach.
        communities: Vec<Community>,
    }
}

section! {
    /// The route targets that a VRF or a bridge imports and exports on each side.
    pub struct RouteTargets {
        /// Toward MPLS peers.
        mpls: Vec<Rd>,
        /// Toward SRv6 peers.
        srv6: Vec<Rd>,
    }
}

impl RouteTargets {
    /// Those of one side.
    pub fn on(&self, side: Dataplane) -> &[Rd] {
        match side {
            Dataplane::Mpls => &self.mpls,
            Dataplane::Srv6 => &self.srv6,
        }
    }
}

/// Which VPN routes cross the border by translation.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Translate {
    /// Every one.
    All,
    /// Those with one of these route targets.
    Targets(Vec<Rd>),
}

impl Translate {
    /// Whether a route with these communities is translated.
    pub fn covers(&self, communities: &[Community]) -> bool {
        match self {
            Self::All => true,
            Self::Targets(targets) => {
                targets.iter().any(|target| communities.contains(&target.route_target()))
            }
        }
    }
}

impl Default for Translate {
    fn default() -> Self {
        Self::Targets(Vec::new())
    }
}

impl Setting for Translate {
    fn decode(value: &Value, at: At<'_>) -> Option<Self> {
        match value {
            Value::Array(_) => Vec::decode(value, at).map(Self::Targets),
            _ if value == "all" => Some(Self::All),
            _ => crate::setting::expected("\"all\" or a list of route targets", value, at),
        }
    }

    fn encode(&self) -> Value {
        match self {
            Self::All => "all".into(),
            Self::Targets(targets) => targets.encode(),
        }
    }

    fn schema() -> Value {
        json!({ "anyOf": [{ "const": "all" }, Vec::<Rd>::schema()] })
    }
}
