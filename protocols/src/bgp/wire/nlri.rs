//! What a route leads to, with its labels and path identifier (RFC 4760, 8277, 4364 and 7911).

use std::fmt::{self, Display};
use std::net::{Ipv4Addr, Ipv6Addr};
use std::sync::Arc;

use bytes::BufMut;
use ipnet::IpNet;
use seam_config::Label;
use seam_config::bgp::Rd;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::sr_policy::PolicyNlri;
use super::{Evpn, Family, Overlay};
use crate::reader::Reader;

/// A destination. Routes to the same one compete, so a prefix is the same one whether or not it
/// comes with a label.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Nlri {
    /// A prefix of the main table.
    Ip(IpNet),
    /// A prefix of a VPN.
    Vpn(Rd, IpNet),
    /// A candidate path of an SR policy.
    SrPolicy(PolicyNlri),
    /// An EVPN route.
    Evpn(Arc<Evpn>),
}

impl Nlri {
    /// The prefix that filters look at, if it has one.
    pub fn prefix(&self) -> Option<IpNet> {
        match self {
            Self::Ip(prefix) | Self::Vpn(_, prefix) => Some(*prefix),
            Self::SrPolicy(_) => None,
            Self::Evpn(route) => match **route {
                Evpn::Prefix { prefix, .. } => Some(prefix),
                _ => None,
            },
        }
    }

    /// Appends it with these label fields.
    pub(super) fn write(&self, labels: &[LabelField], overlay: &Overlay, out: &mut Vec<u8>) {
        let (rd, prefix) = match self {
            Self::Ip(prefix) => (None, prefix),
            Self::Vpn(rd, prefix) => (Some(rd), prefix),
            Self::SrPolicy(nlri) => return nlri.write(out),
            Self::Evpn(route) => return route.write(labels, overlay, out),
        };
        let leading_bits = 24 * labels.len() + rd.map_or(0, |_| 64);
        out.put_u8((leading_bits + usize::from(prefix.prefix_len())) as u8);
        labels.iter().for_each(|field| out.put_uint(field.0.into(), 3));
        rd.iter().for_each(|rd| out.put_u64(rd.0));
        let octets = prefix.prefix_len().div_ceil(8).into();
        match prefix {
            IpNet::V4(prefix) => out.put_slice(&prefix.addr().octets()[..octets]),
            IpNet::V6(prefix) => out.put_slice(&prefix.addr().octets()[..octets]),
        }
    }
}

impl Display for Nlri {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ip(prefix) => prefix.fmt(f),
            Self::Vpn(rd, prefix) => write!(f, "{rd}:{prefix}"),
            Self::SrPolicy(nlri) => nlri.fmt(f),
            Self::Evpn(route) => route.fmt(f),
        }
    }
}

/// The three octets that hold a label, or transposed bits of a SID.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct LabelField(pub u32);

impl LabelField {
    /// What a withdrawal carries (RFC 8277 section 2.4).
    pub(super) const COMPATIBILITY: Self = Self(0x80_0000);

    /// Its high 20 bits.
    pub const fn label(self) -> Label {
        Label::from_low_bits(self.0 >> 4)
    }

    const fn is_bottom(self) -> bool {
        self.0 & 1 == 1
    }
}

impl From<Label> for LabelField {
    /// The field of a label at the bottom of its stack.
    fn from(label: Label) -> Self {
        Self(label.get() << 4 | 1)
    }
}

/// A route's label fields, top first.
pub type Labels = SmallVec<[LabelField; 2]>;

/// One announced route, without its attributes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reach {
    /// Where it leads.
    pub nlri: Nlri,
    /// Its Add-Path identifier, or 0.
    pub path_id: u32,
    /// Its labels.
    pub labels: Labels,
}

/// One withdrawn route.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Unreach {
    /// Its family.
    pub family: Family,
    /// Where it led.
    pub nlri: Nlri,
    /// Its Add-Path identifier, or 0.
    pub path_id: u32,
    /// What the same octets say if they repeat a whole label stack, as RFC 3107 allowed. Only
    /// the routes that we hold can tell which was meant.
    pub if_stacked: Option<Box<Reach>>,
}

impl Reach {
    /// Reads a field of announced routes.
    pub(super) fn read_all(family: Family, add_path: bool, field: &[u8]) -> Option<Vec<Self>> {
        // RFC 8277 says to ignore the bottom-of-stack bit, but RFC 3107 speakers send stacks with
        // no capability. One label is believed unless it leaves nonsense, which an IPv6 prefix
        // with no RD never is: there the bit has to decide.
        read_each(family, add_path, field, |single, stacked| match (single, stacked) {
            (Some(single), Some(stacked)) => Some(match single.nlri {
                Nlri::Vpn(rd, _) if rd.is_defined() => single,
                Nlri::Ip(IpNet::V4(_)) => single,
                _ => stacked,
            }),
            (single, stacked) => single.or(stacked),
        })
    }

    /// Its withdrawal.
    pub fn withdrawal(self, family: Family) -> Unreach {
        Unreach { family, nlri: self.nlri, path_id: self.path_id, if_stacked: None }
    }
}

impl Unreach {
    /// Reads a field of withdrawn routes.
    pub(super) fn read_all(family: Family, add_path: bool, field: &[u8]) -> Option<Vec<Self>> {
        if family == Family::EVPN {
            let routes = Evpn::read_all(add_path, field)?.into_iter();
            return Some(routes.map(|(_, route)| route.withdrawal(family)).collect());
        }
        read_each(family, add_path, field, |single, stacked| match single {
            Some(single) => {
                Some(Self { if_stacked: stacked.map(Box::new), ..single.withdrawal(family) })
            }
            None => stacked.map(|stacked| stacked.withdrawal(family)),
        })
    }
}

/// Reads each item with at most one label and, if its bits allow, with several; `choose` decides.
fn read_each<T>(
    family: Family,
    add_path: bool,
    field: &[u8],
    choose: impl Fn(Option<Reach>, Option<Reach>) -> Option<T>,
) -> Option<Vec<T>> {
    let (mut reader, mut items) = (Reader(field), Vec::new());
    while !reader.is_empty() {
        let path_id = if add_path { reader.u32()? } else { 0 };
        let bits = reader.u8()?;
        let octets = reader.take(bits.div_ceil(8).into())?;
        let read = |depth| read_prefix(family, path_id, depth, bits, octets);
        let item = if family.is_sr_policy() {
            // One of the wrong length is skipped: there is nothing for it to withdraw (RFC 9830 section 5).
            let Some(nlri) = PolicyNlri::read(family, bits, octets) else { continue };
            choose(Some(Reach { nlri: Nlri::SrPolicy(nlri), path_id, labels: Labels::new() }), None)
        } else if family.safi == Family::UNICAST {
            choose(read(0), None)
        } else {
            let depth = label_fields(octets).position(LabelField::is_bottom).map(|last| last + 1);
            choose(read(1), depth.filter(|depth| *depth > 1).and_then(read))
        };
        items.push(item?);
    }
    Some(items)
}

pub(super) fn label_fields(octets: &[u8]) -> impl Iterator<Item = LabelField> {
    octets.as_chunks().0.iter().map(|&[a, b, c]| LabelField(u32::from_be_bytes([0, a, b, c])))
}

fn read_prefix(family: Family, path_id: u32, depth: usize, bits: u8, item: &[u8]) -> Option<Reach> {
    let mut reader = Reader(item);
    let labels = label_fields(reader.take(3 * depth)?).collect();
    let rd = match family.safi {
        Family::VPN => Some(Rd(u64::from_be_bytes(reader.array()?))),
        _ => None,
    };
    let length = usize::from(bits).checked_sub(8 * (item.len() - reader.0.len()))? as u8;
    let mut address = [0; 16];
    address.get_mut(..reader.0.len())?.copy_from_slice(reader.0);
    let address = match address {
        [a, b, c, d, ..] if family.is_ipv4() => Ipv4Addr::new(a, b, c, d).into(),
        _ => Ipv6Addr::from(address).into(),
    };
    let prefix = IpNet::new(address, length).ok()?.trunc();
    let nlri = rd.map_or(Nlri::Ip(prefix), |rd| Nlri::Vpn(rd, prefix));
    Some(Reach { nlri, path_id, labels })
}
