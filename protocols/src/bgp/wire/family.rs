//! Address families (RFC 4760).

use std::fmt::{self, Display};

use ipnet::IpNet;
use seam_config::bgp::AddressFamily;

use crate::reader::Reader;

/// An AFI and a SAFI.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Family {
    /// The address family identifier.
    pub afi: u16,
    /// The subsequent address family identifier.
    pub safi: u8,
}

impl Family {
    /// IPv4 unicast.
    pub const IPV4: Self = Self { afi: 1, safi: Self::UNICAST };
    /// IPv6 unicast.
    pub const IPV6: Self = Self { afi: 2, safi: Self::UNICAST };
    /// IPv4 labelled unicast.
    pub const IPV4_LU: Self = Self::IPV4.with(Self::LABELLED);
    /// IPv6 labelled unicast.
    pub const IPV6_LU: Self = Self::IPV6.with(Self::LABELLED);
    /// VPN-IPv4.
    pub const VPNV4: Self = Self::IPV4.with(Self::VPN);
    /// VPN-IPv6.
    pub const VPNV6: Self = Self::IPV6.with(Self::VPN);
    /// Ethernet VPN.
    pub const EVPN: Self = Self { afi: 25, safi: 70 };

    /// The SAFI of plain prefixes.
    pub const UNICAST: u8 = 1;
    /// The SAFI of prefixes with labels.
    pub const LABELLED: u8 = 4;
    /// The SAFI of prefixes with labels and a route distinguisher.
    pub const VPN: u8 = 128;
    /// The SAFI of the candidate paths of SR policies.
    pub const SR_POLICY: u8 = 73;

    /// The families that a word of the configuration stands for.
    pub const fn named(name: AddressFamily) -> &'static [Self] {
        match name {
            AddressFamily::Ipv4 => &[Self::IPV4],
            AddressFamily::Ipv6 => &[Self::IPV6],
            AddressFamily::Ipv4Lu => &[Self::IPV4_LU],
            AddressFamily::Ipv6Lu => &[Self::IPV6_LU],
            AddressFamily::Vpnv4 => &[Self::VPNV4],
            AddressFamily::Vpnv6 => &[Self::VPNV6],
            AddressFamily::SrPolicy => {
                const { &[Self::IPV4.with(Self::SR_POLICY), Self::IPV6.with(Self::SR_POLICY)] }
            }
            AddressFamily::Evpn => &[Self::EVPN],
        }
    }

    /// The family with this SAFI that `prefix` belongs to.
    pub const fn of(prefix: IpNet, safi: u8) -> Self {
        match prefix {
            IpNet::V4(_) => Self::IPV4.with(safi),
            IpNet::V6(_) => Self::IPV6.with(safi),
        }
    }

    /// The same AFI with another SAFI.
    pub const fn with(self, safi: u8) -> Self {
        Self { afi: self.afi, safi }
    }

    /// Whether its prefixes are IPv4.
    pub const fn is_ipv4(self) -> bool {
        self.afi == Self::IPV4.afi
    }

    /// Whether its prefixes are IPv6.
    pub const fn is_ipv6(self) -> bool {
        self.afi == Self::IPV6.afi
    }

    /// Whether its routes are candidate paths, which have no prefix and lead to no next hop.
    pub const fn is_sr_policy(self) -> bool {
        self.safi == Self::SR_POLICY
    }

    pub(super) fn read(reader: &mut Reader<'_>) -> Option<Self> {
        Some(Self { afi: reader.u16()?, safi: reader.u8()? })
    }

    pub(super) fn octets(self) -> [u8; 3] {
        let [high, low] = self.afi.to_be_bytes();
        [high, low, self.safi]
    }
}

impl Display for Family {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match AddressFamily::ALL.iter().find(|name| Self::named(**name).contains(self)) {
            Some(name) => name.fmt(f),
            None => write!(f, "{}/{}", self.afi, self.safi),
        }
    }
}
