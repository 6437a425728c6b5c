//! The small tables, which are replaced as a whole.

use std::net::{IpAddr, Ipv6Addr};

use ipnet::{IpNet, Ipv6Net};
use rustc_hash::{FxHashMap, FxHashSet};
use seam_config::Mac;

use super::{InterfaceId, PortId, Target, VrfId};

/// What workers need of the router's settings.
#[derive(Clone, Debug, Default)]
pub struct Setup {
    /// Each port's own interface, by [`PortId`].
    pub ports: Vec<Interface>,
    /// The VLAN sub-interfaces, by port and VLAN.
    pub vlans: FxHashMap<(PortId, u16), Interface>,
    /// Take frames whatever their destination MAC, as a replay does.
    pub takes_any_mac: bool,
    /// TTLs follow the pipe model, not the uniform one.
    pub is_pipe: bool,
    /// The seed of the flow hash.
    pub seed: u64,
    /// The locator blocks, which untrusted interfaces may not send to.
    pub blocks: Vec<Ipv6Net>,
    /// Who may send us MPLS-over-UDP.
    pub tunnels: Tunnels,
}

impl Setup {
    /// Whether an address is in one of the locator blocks.
    #[inline(always)]
    pub(crate) fn is_in_a_block(&self, address: [u8; 16]) -> bool {
        self.blocks.iter().any(|block| block.contains(&Ipv6Addr::from(address)))
    }
}

/// An interface, as its receiving side sees it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Interface {
    /// Its number.
    pub id: InterfaceId,
    /// Its Ethernet address.
    pub mac: Mac,
    /// The table that its packets are looked up in.
    pub vrf: VrfId,
    /// Whether it faces the inside of the SR domain.
    pub is_trusted: bool,
    /// What takes all its frames if it is an attachment circuit, or else [`Target::NONE`].
    pub circuit: Target,
    /// Whether a circuit's frames keep their VLAN tag.
    pub keeps_vlan: bool,
}

/// The receiving ends of MPLS-over-UDP tunnels.
#[derive(Clone, Debug, Default)]
pub struct Tunnels {
    /// The destination ports that mean MPLS in clear text.
    pub ports: Vec<u16>,
    /// The configured tunnels, by remote address and port.
    pub remotes: FxHashMap<(IpAddr, u16), Admission>,
    /// The remote and local address of each that has no checksums.
    pub unsummed: FxHashSet<(IpAddr, IpAddr)>,
    /// Who else may send to those ports.
    pub sources: Vec<IpNet>,
}

/// What is accepted from a tunnel's far end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Admission {
    /// MPLS in clear text.
    Clear {
        /// Whether a zero checksum over IPv6 is refused (RFC 7510 section 3.1).
        needs_checksum: bool,
    },
    /// DTLS records, which are for the control thread.
    Protected,
    /// Nothing: the far end must use its protected tunnel.
    Refused,
}

impl Tunnels {
    /// What is accepted from `source` on `port`; `None` if this is no tunnel's port.
    #[inline(always)]
    pub fn admission(&self, source: IpAddr, port: u16) -> Option<Admission> {
        self.remotes.get(&(source, port)).copied().or_else(|| {
            let is_known = self.sources.iter().any(|net| net.contains(&source));
            let admission = if is_known {
                Admission::Clear { needs_checksum: true }
            } else {
                Admission::Refused
            };
            self.ports.contains(&port).then_some(admission)
        })
    }
}
