//! Everything in the configuration but its routes, labels and SIDs.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv6Addr};

use ipnet::{IpNet, Ipv6Net};

use crate::bgp::{AddressFamily, Bgp, Rd, RouteTargets};
use crate::pcep::Pcep;
use crate::{
    Api, Bfd, Bounded, Bridge, Fpm, Label, LabelRange, Mac, Metrics, Name, Paths, Policy, Table,
    Tunnel,
};

/// The largest MTU that an interface may have.
pub const MAX_MTU: u32 = 9216;

section! {
    /// The named, small parts of a configuration.
    pub struct Settings holds ["routes", "labels", "sids"] {
        /// The version of this format: 1.
        version: u32 = 1,
        /// The router as a whole.
        node: Node,
        /// Workers and devices.
        dpdk: Dpdk,
        /// The HTTP API.
        api: Api,
        /// The Prometheus endpoint.
        metrics: Metrics,
        /// Ports and their VLAN sub-interfaces.
        interfaces: BTreeMap<Name, Interface>,
        /// The prefixes that our SIDs come from.
        locators: BTreeMap<Name, Locator>,
        /// SR policies.
        policies: BTreeMap<Name, Policy>,
        /// MPLS-over-UDP tunnels.
        tunnels: BTreeMap<Name, Tunnel>,
        /// Routing tables besides the main one.
        vrfs: BTreeMap<Name, Vrf>,
        /// Layer 2 services that look MAC addresses up.
        bridges: BTreeMap<Name, Bridge>,
        /// Label tables besides the main one.
        label_tables: BTreeMap<Name, LabelTable>,
        /// The BGP speaker.
        bgp: Option<Bgp>,
        /// The listener that takes the IGP's routes from FRR.
        fpm: Option<Fpm>,
        /// Fast detection of lost next hops and BGP peers.
        bfd: Bfd,
        /// The PCEP client.
        pcep: Pcep,
    }
    requires ["version"]
}

impl Settings {
    /// Whether a routing protocol can add routes to the configured ones.
    pub fn learns_routes(&self) -> bool {
        self.bgp.is_some() || self.fpm.is_some()
    }

    /// Whether a controller can add candidate paths to the configured ones.
    pub fn learns_policies(&self) -> bool {
        let mut peers = self.bgp.iter().flat_map(|bgp| bgp.peers.values());
        !self.pcep.peers.is_empty()
            || peers.any(|peer| peer.families.contains(&AddressFamily::SrPolicy))
    }

    /// Whether this big table exists.
    pub fn declares(&self, table: &Table) -> bool {
        match table {
            Table::Routes(Some(vrf)) => self.vrfs.contains_key(vrf),
            Table::Labels(Some(name)) => self.label_tables.contains_key(name),
            Table::Macs(bridge) => self.bridges.contains_key(bridge),
            _ => true,
        }
    }

    /// The length of the locator block that `sid` is in: that of a locator which shares it, or 32.
    pub fn block_bits(&self, sid: Ipv6Addr) -> u8 {
        let blocks = self.locators.values().map(Locator::block);
        let lengths = blocks.filter(|block| block.contains(&sid)).map(|block| block.prefix_len());
        lengths.max().unwrap_or(Locator::DEFAULT_BLOCK_BITS)
    }

    /// The source address of a tunnel, if there is one of the right family.
    pub fn tunnel_source(&self, tunnel: &Tunnel) -> Option<IpAddr> {
        tunnel.local.or_else(|| self.node.address_like(tunnel.remote))
    }

    /// The MTU of an interface: its own, or else its parent's, or else 1500.
    pub fn mtu(&self, interface: &Interface) -> u16 {
        let parent = interface.parent.as_ref().and_then(|parent| self.interfaces.get(parent));
        interface.mtu.or_else(|| parent?.mtu).map_or(1500, |mtu| mtu.get() as u16)
    }
}

keywords! {
    /// How TTLs cross the edge of a label-switched path (RFC 3443).
    pub enum TtlMode {
        /// Every hop counts, and shows in a traceroute.
        Uniform = "uniform",
        /// The whole path counts as one hop.
        Pipe = "pipe",
    }
}

section! {
    /// The router as a whole.
    pub struct Node {
        /// Loopback addresses. The first of each family is the source of tunnels.
        addresses: Vec<IpAddr>,
        /// The source of SRv6 encapsulation; by default the first IPv6 address.
        srv6_source: Option<Ipv6Addr>,
        /// How many low bits of that source vary by flow, for the far end's RSS to spread on.
        srv6_source_entropy: Bounded<0, 16> = Bounded::nearest(0),
        /// How TTLs cross the edge of a label-switched path.
        ttl: TtlMode = TtlMode::Uniform,
        /// The hop limit of a new outer IP header.
        hop_limit: Bounded<1, 255> = Bounded::nearest(64),
        /// Who may send us MPLS-over-UDP, besides each tunnel's remote.
        tunnel_sources: Vec<IpNet>,
        /// The segment routing global block.
        srgb: LabelRange = LabelRange::of(16_000, 23_999),
        /// The labels that protocols may allocate.
        dynamic_labels: LabelRange = LabelRange::of(100_000, 1_048_575),
        /// The most ICMP errors to send in a second.
        icmp_rate: u32 = 1000,
    }
}

impl Node {
    /// The first address in the family of `other`.
    pub fn address_like(&self, other: IpAddr) -> Option<IpAddr> {
        self.addresses.iter().copied().find(|address| address.is_ipv4() == other.is_ipv4())
    }

    /// The source of SRv6 encapsulation, if there is one.
    pub fn srv6_source(&self) -> Option<Ipv6Addr> {
        self.srv6_source.or_else(|| match self.address_like(Ipv6Addr::UNSPECIFIED.into())? {
            IpAddr::V6(address) => Some(address),
            IpAddr::V4(_) => None,
        })
    }
}

keywords! {
    /// What a worker does when no packets come.
    pub enum Idle {
        /// Sleep a little longer each time.
        Backoff = "backoff",
        /// Keep polling.
        Poll = "poll",
    }
}

section! {
    /// Workers and devices. Changing any of this needs a restart.
    pub struct Dpdk {
        /// The CPUs to run workers on; by default one worker, on the last CPU.
        workers: Vec<u16>,
        /// More arguments for DPDK's environment abstraction layer.
        eal_args: Vec<String>,
        /// What a worker does when no packets come.
        idle: Idle = Idle::Backoff,
        /// The size of each receive queue.
        rx_descriptors: Bounded<64, 32768> = Bounded::nearest(1024),
        /// The size of each transmit queue.
        tx_descriptors: Bounded<64, 32768> = Bounded::nearest(1024),
    }
}

section! {
    /// A port, or a VLAN on one.
    pub struct Interface {
        /// A PCI address, or a DPDK virtual device with its arguments.
        device: Option<String>,
        /// The port that this VLAN is on.
        parent: Option<Name>,
        /// The VLAN's ID.
        vlan: Option<Bounded<1, 4094>>,
        /// Its Ethernet address; by default the device's.
        mac: Option<Mac>,
        /// Its addresses, each with the length of the link's prefix.
        addresses: Vec<IpNet>,
        /// Static neighbours; others are learnt.
        neighbors: BTreeMap<IpAddr, Mac>,
        /// The largest Ethernet payload, labels included: by default its parent's, or 1500.
        mtu: Option<Bounded<68, MAX_MTU>>,
        /// The VRF that it belongs to.
        vrf: Option<Name>,
        /// The bridge that it is an attachment circuit of.
        bridge: Option<Name>,
        /// Send every frame that it receives along these paths.
        xconnect: Option<Paths>,
        /// A circuit's frames are carried with their VLAN tag, and not without it.
        keep_vlan: bool,
        /// Accept MPLS, MPLS-over-UDP and packets to our SIDs: by default, unless it is a customer's.
        trusted: Option<bool>,
        /// The name of a kernel interface that mirrors this one.
        host: Option<Name>,
        /// Spread this port's packets over all workers by their inner flow.
        distribute: bool,
    }
}

impl Interface {
    /// Whether it faces the inside of the SR domain.
    pub fn is_trusted(&self) -> bool {
        self.trusted.unwrap_or(self.vrf.is_none() && !self.is_circuit())
    }

    /// Whether it is an attachment circuit, whose frames are a customer's and never for us.
    pub fn is_circuit(&self) -> bool {
        self.bridge.is_some() || self.xconnect.is_some()
    }
}

section! {
    /// A prefix that our SIDs come from. Addresses in it that we do not use are dropped.
    pub struct Locator {
        /// The prefix.
        prefix: Ipv6Net,
        /// The length of the locator block, which the whole domain shares.
        block_bits: Option<Bounded<1, 120>>,
        /// The length of the function that follows the locator.
        function_bits: Bounded<1, 64> = Bounded::nearest(16),
        /// SIDs allocated from it are compressed (RFC 9800 NEXT-CSID).
        csid: bool,
        /// The color of a colored locator (RFC 9723).
        color: Option<u32>,
    }
    requires ["prefix"]
}

impl Locator {
    const DEFAULT_BLOCK_BITS: u8 = 32;

    /// The locator block.
    pub fn block(&self) -> Ipv6Net {
        let bits = self.block_bits.map_or(Self::DEFAULT_BLOCK_BITS, |bits| bits.get() as u8);
        Ipv6Net::new_assert(self.prefix.addr(), bits.min(self.prefix.prefix_len())).trunc()
    }
}

section! {
    /// A routing table besides the main one.
    pub struct Vrf holds ["routes"] {
        /// The route distinguisher of the routes that BGP originates from it.
        rd: Option<Rd>,
        /// The route targets that it imports and exports on each side.
        route_targets: RouteTargets,
        /// The label that MPLS peers reach it by; by default one is allocated.
        label: Option<Label>,
        /// The End.DT46 SID that SRv6 peers reach it by; by default one is allocated.
        sid: Option<Ipv6Addr>,
        /// The locator to allocate its SID from, such as a colored one.
        locator: Option<Name>,
        /// Send its routes as EVPN prefix routes even to peers that also take VPN routes.
        evpn: bool,
    }
}

/// A label table besides the main one. It has no settings: every key in it is a label.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LabelTable;

impl crate::Setting for LabelTable {
    fn decode(value: &serde_json::Value, at: crate::At<'_>) -> Option<Self> {
        crate::setting::table(value, at).map(|_| Self)
    }

    fn encode(&self) -> serde_json::Value {
        serde_json::json!({})
    }

    fn schema() -> serde_json::Value {
        crate::Table::Labels(None).schema()
    }
}
