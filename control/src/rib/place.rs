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
    /// In the order of their discriminants.
    const ALL: [Self; Self::LAST as usize + 1] = {
        use Source::*;
        [Builtin, Local, Connected, Config, Policy, Learnt, Igp, Bgp, Neighbor]
    };
}

/// A key, with its table's number in place of its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Spot {
    Route(VrfId, IpNet),
    Label(LabelTableId, Label),
    Sid(Ipv6Net),
    Mac(BridgeId, Mac),
}

/// A [`Spot`] and a source, in 24 bytes that sort by table, address, length and source.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Place {
    table: u32,
    /// The start of an address, or all of any other key. Most comparisons end here.
    high: u64,
    low: u64,
    length: u8,
    pub source: Source,
}

/// The [`Place`] of an IPv4 route, with the same order in one word: 22 bits of table, the address,
/// 6 bits of length and 4 of source.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Ipv4Place(u64);

/// The order of places, in which the sources of one spot are neighbours.
pub(super) trait Order: Copy + Ord {
    /// Sorts after the place of any entry.
    const MAX: Self;

    /// The place of the weakest source for its spot.
    fn last_rival(self) -> Self;
}

const IS_IPV6: u32 = 1;
const LABELS: u32 = 1 << 24;
const SIDS: u32 = 2 << 24;
const MACS: u32 = 3 << 24;

impl Spot {
    pub fn by(self, source: Source) -> Place {
        let number = |number: u64| u128::from(number) << 64;
        let (table, bits, length) = match self {
            Self::Route(vrf, IpNet::V4(net)) => (
                vrf.index() as u32 * 2,
                u128::from(net.network().to_bits()) << 96,
                net.prefix_len(),
            ),
            Self::Route(vrf, IpNet::V6(net)) => {
                (vrf.index() as u32 * 2 + IS_IPV6, net.network().to_bits(), net.prefix_len())
            }
            Self::Label(table, label) => {
                (LABELS + table.index() as u32, number(label.get().into()), 0)
            }
            Self::Sid(net) => (SIDS, net.network().to_bits(), net.prefix_len()),
            Self::Mac(bridge, Mac([a, b, c, d, e, f])) => (
                MACS + bridge.index() as u32,
                number(u64::from_be_bytes([0, 0, a, b, c, d, e, f])),
                0,
            ),
        };
        Place { table, high: (bits >> 64) as u64, low: bits as u64, length, source }
    }

    /// The places of every source.
    pub fn places(self) -> RangeInclusive<Place> {
        self.by(Source::FIRST)..=self.by(Source::LAST)
    }

    /// The spots that share this one's entry in the workers' tables, strongest first: SIDs and
    /// the main table's IPv6 routes are looked up together.
    pub fn rivals(self) -> impl Iterator<Item = Self> {
        let (first, second) = match (self, self.twin()) {
            (_, Some(sid @ Self::Sid(_))) => (sid, Some(self)),
            in_order => in_order,
        };
        [first].into_iter().chain(second)
    }

    /// The one of its rivals that is not itself.
    pub fn twin(self) -> Option<Self> {
        match self {
            Self::Sid(net) => Some(Self::Route(VrfId::MAIN, net.into())),
            Self::Route(VrfId::MAIN, IpNet::V6(net)) => Some(Self::Sid(net)),
            _ => None,
        }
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
        let (Self { table, high, length, .. }, bits) = (self, self.bits());
        let route = |address: IpAddr| {
            Spot::Route(VrfId::from_index(table as usize / 2), IpNet::new_assert(address, length))
        };
        match table {
            SIDS => Spot::Sid(Ipv6Net::new_assert(bits.into(), length)),
            MACS.. => {
                let [.., a, b, c, d, e, f] = high.to_be_bytes();
                Spot::Mac(BridgeId::from_index((table - MACS) as usize), Mac([a, b, c, d, e, f]))
            }
            LABELS.. => Spot::Label(
                LabelTableId::from_index((table - LABELS) as usize),
                Label::from_low_bits(high as u32),
            ),
            _ if table & IS_IPV6 != 0 => route(Ipv6Addr::from(bits).into()),
            _ => route(Ipv4Addr::from((bits >> 96) as u32).into()),
        }
    }

    /// Its short form, if it is an IPv4 route's.
    pub fn ipv4(self) -> Option<Ipv4Place> {
        const { assert!(VrfId::COUNT * 2 < 1 << 22) };
        let Self { table, high, length, source, .. } = self;
        let word = u64::from(table) << 42 | high >> 22 | u64::from(length) << 4 | source as u64;
        (table < LABELS && table & IS_IPV6 == 0).then_some(Ipv4Place(word))
    }

    /// One place that stands for all that compete for its entry in the workers' tables.
    pub fn contest(self) -> Self {
        let table = if self.table == SIDS { IS_IPV6 } else { self.table };
        Self { table, ..self.last_rival() }
    }

    /// Whether the two are of one table and, if they are routes, of one family.
    pub fn is_in_table_of(self, other: Self) -> bool {
        self.table == other.table
    }

    /// How many leading bits its address shares with that of `other`.
    pub fn shared_bits(self, other: Self) -> u8 {
        (self.bits() ^ other.bits()).leading_zeros() as u8
    }

    pub fn length(self) -> u8 {
        self.length
    }

    fn bits(self) -> u128 {
        u128::from(self.high) << 64 | u128::from(self.low)
    }
}

impl From<Ipv4Place> for Place {
    fn from(Ipv4Place(word): Ipv4Place) -> Self {
        Self {
            table: (word >> 42) as u32,
            high: word >> 10 << 32,
            low: 0,
            length: (word >> 4) as u8 & 0x3F,
            source: Source::ALL[word as usize & 0xF],
        }
    }
}

impl Order for Place {
    const MAX: Self = Self { table: u32::MAX, high: 0, low: 0, length: 0, source: Source::LAST };

    fn last_rival(self) -> Self {
        Self { source: Source::LAST, ..self }
    }
}

impl Order for Ipv4Place {
    const MAX: Self = Self(u64::MAX);

    fn last_rival(self) -> Self {
        Self(self.0 & !0xF | Source::LAST as u64)
    }
}
