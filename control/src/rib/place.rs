//! Compact keys for the RIB's millions of entries.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::ops::RangeInclusive;

use ipnet::{IpNet, Ipv6Net};
use seam_config::{Label, Mac};
use seam_dataplane::tables::{BridgeId, Id, LabelTableId, VrfId};
use serde::{Deserialize, Serialize};

/// Who put an entry in the RIB. Of the entries for one key, the first that resolves is in force.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Source {
    /// What the standards say of special addresses, such as multicast and loopback.
    Builtin,
    /// The router's own addresses and locators.
    Local,
    /// The subnets of its interfaces.
    Connected,
    /// The configuration: the file and the API.
    Config,
    /// The binding SIDs that controllers give policies.
    Policy,
    /// The source address of a frame in a bridge.
    Learnt,
    /// An IGP.
    Igp,
    /// BGP.
    Bgp,
    /// ARP and neighbour discovery.
    Neighbor,
}

impl std::fmt::Display for Source {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(f)
    }
}

impl Source {
    const FIRST: Self = Self::Builtin;
    const LAST: Self = Self::Neighbor;
}

/// A key, with its table's number in place of its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Spot {
    Route(VrfId, IpNet),
    Label(LabelTableId, Label),
    Sid(Ipv6Net),
    Mac(BridgeId, Mac),
}

/// A [`Spot`] and a source, in 22 bytes that sort by table, address, length and source.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(C, packed(2))]
pub(super) struct Place {
    table: u32,
    bits: u128,
    length: u8,
    pub source: Source,
}

const IS_IPV6: u32 = 1;
const LABELS: u32 = 1 << 24;
const SIDS: u32 = 2 << 24;
const MACS: u32 = 3 << 24;

impl Spot {
    pub fn by(self, source: Source) -> Place {
        let (table, bits, length) = match self {
            Self::Route(vrf, IpNet::V4(net)) => {
                (vrf.index() as u32 * 2, net.network().to_bits().into(), net.prefix_len())
            }
            Self::Route(vrf, IpNet::V6(net)) => {
                (vrf.index() as u32 * 2 + IS_IPV6, net.network().to_bits(), net.prefix_len())
            }
            Self::Label(table, label) => (LABELS + table.index() as u32, label.get().into(), 0),
            Self::Sid(net) => (SIDS, net.network().to_bits(), net.prefix_len()),
            Self::Mac(bridge, Mac([a, b, c, d, e, f])) => (
                MACS + bridge.index() as u32,
                u64::from_be_bytes([0, 0, a, b, c, d, e, f]).into(),
                0,
            ),
        };
        Place { table, bits, length, source }
    }

    /// The places of every source.
    pub fn places(self) -> RangeInclusive<Place> {
        self.by(Source::FIRST)..=self.by(Source::LAST)
    }

    /// The spots that share this one's entry in the workers' tables, strongest first: SIDs and
    /// the main table's IPv6 routes are looked up together.
    pub fn rivals(self) -> impl Iterator<Item = Self> {
        let (first, second) = match self {
            Self::Sid(net) | Self::Route(VrfId::MAIN, IpNet::V6(net)) => {
                (Self::Sid(net), Some(Self::Route(VrfId::MAIN, net.into())))
            }
            _ => (self, None),
        };
        [first].into_iter().chain(second)
    }

    /// The table and prefix that it takes up among the routes.
    pub fn prefix(self) -> Option<(VrfId, IpNet)> {
        match self {
            Self::Route(vrf, prefix) => Some((vrf, prefix)),
            Self::Sid(prefix) => Some((VrfId::MAIN, prefix.into())),
            Self::Label(..) | Self::Mac(..) => None,
        }
    }

    /// The same table's spot for the first `length` bits of its prefix.
    pub fn shortened(self, length: u8) -> Self {
        match self {
            Self::Route(vrf, net) => {
                Self::Route(vrf, IpNet::new_assert(net.addr(), length).trunc())
            }
            Self::Sid(net) => Self::Sid(Ipv6Net::new_assert(net.addr(), length).trunc()),
            Self::Label(..) | Self::Mac(..) => self,
        }
    }
}

impl Place {
    pub fn spot(self) -> Spot {
        let Self { table, bits, length, .. } = self;
        let route = |address: IpAddr| {
            Spot::Route(VrfId::from_index(table as usize / 2), IpNet::new_assert(address, length))
        };
        match table {
            SIDS => Spot::Sid(Ipv6Net::new_assert(bits.into(), length)),
            MACS.. => {
                let [.., a, b, c, d, e, f] = bits.to_be_bytes();
                Spot::Mac(BridgeId::from_index((table - MACS) as usize), Mac([a, b, c, d, e, f]))
            }
            LABELS.. => Spot::Label(
                LabelTableId::from_index((table - LABELS) as usize),
                Label::from_low_bits(bits as u32),
            ),
            _ if table & IS_IPV6 != 0 => route(Ipv6Addr::from(bits).into()),
            _ => route(Ipv4Addr::from(bits as u32).into()),
        }
    }

    /// How many leading bits its address shares with that of `other`, if they are in one table.
    pub fn shared_bits(self, other: Self) -> Option<u8> {
        let unused = if self.table < LABELS && self.table & IS_IPV6 == 0 { 96 } else { 0 };
        (self.table == other.table).then(|| (self.bits ^ other.bits).leading_zeros() as u8 - unused)
    }

    pub fn length(self) -> u8 {
        self.length
    }
}
