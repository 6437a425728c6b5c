//! OPEN and its capabilities (RFC 5492).

use std::net::Ipv4Addr;

use bytes::BufMut;
use rustbgpd_wire as codec;

use super::as_path::two_octets;
use super::{Family, Format};
use crate::reader::Reader;

const VERSION: u8 = 4;
const CAPABILITIES: u8 = 2;

const MULTIPROTOCOL: u8 = 1;
const ROUTE_REFRESH: u8 = 2;
const EXTENDED_NEXT_HOP: u8 = 5;
const GRACEFUL_RESTART: u8 = 64;
const FOUR_OCTET_AS: u8 = 65;
const ADD_PATH: u8 = 69;

/// Who a speaker is and what it can do.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Open {
    /// Its AS, from the capability if it has four octets.
    pub asn: u32,
    /// The hold time that it offers, in seconds.
    pub hold_time: u16,
    /// Its BGP identifier.
    pub router_id: Ipv4Addr,
    /// The families that it speaks.
    pub families: Vec<Family>,
    /// It uses four-octet AS numbers (RFC 6793).
    pub four_octet_as: bool,
    /// It answers ROUTE-REFRESH (RFC 2918).
    pub route_refresh: bool,
    /// The IPv4 families in which it takes an IPv6 next hop (RFC 8950).
    pub extended_next_hop: Vec<Family>,
    /// The families in which it would send several paths (RFC 7911).
    pub sends_paths: Vec<Family>,
    /// Those in which it would receive them.
    pub receives_paths: Vec<Family>,
    /// Its part in graceful restart.
    pub restart: Option<Restart>,
}

/// The Graceful Restart capability (RFC 4724 section 3).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Restart {
    /// The speaker has just restarted.
    pub is_restarting: bool,
    /// How many seconds its routes should be kept for.
    pub time: u16,
    /// The families to keep, each with whether its forwarding state was preserved.
    pub families: Vec<(Family, bool)>,
}

impl Open {
    /// The OPEN of a speaker of these families with no other capability.
    pub fn new(asn: u32, hold_time: u16, router_id: Ipv4Addr, families: Vec<Family>) -> Self {
        Self {
            asn,
            hold_time,
            router_id,
            families,
            four_octet_as: false,
            route_refresh: false,
            extended_next_hop: Vec::new(),
            sends_paths: Vec::new(),
            receives_paths: Vec::new(),
            restart: None,
        }
    }

    /// What we, who sent this, have agreed on with the sender of `theirs`.
    pub fn negotiate(&self, theirs: &Self, transport_tlv: u8) -> Format {
        let both = |ours: &[Family], theirs: &[Family]| {
            ours.iter().copied().filter(|family| theirs.contains(family)).collect()
        };
        Format {
            families: both(&self.families, &theirs.families),
            receives_path_ids: both(&self.receives_paths, &theirs.sends_paths),
            sends_path_ids: both(&self.sends_paths, &theirs.receives_paths),
            four_octet_as: self.four_octet_as && theirs.four_octet_as,
            is_internal: self.asn == theirs.asn,
            transport_tlv,
        }
    }

    pub(super) fn read(message: &codec::OpenMessage) -> Self {
        let (asn, id) = (message.my_as.into(), message.bgp_identifier);
        let mut open = Self::new(asn, message.hold_time, id, Vec::new());
        // The codec gives up on a capability that lists a family it does not know, so each is
        // read from its octets.
        for capability in &message.capabilities {
            let mut octets = Vec::new();
            if let (Ok(()), [code, _, value @ ..]) = (capability.encode(&mut octets), &octets[..]) {
                open.read_capability(*code, &mut Reader(value));
            }
        }
        if open.families.is_empty() {
            open.families.push(Family::IPV4);
        }
        open
    }

    /// Takes what it can from a capability, and stops where it is cut short.
    fn read_capability(&mut self, code: u8, value: &mut Reader<'_>) -> Option<()> {
        match code {
            MULTIPROTOCOL => {
                self.families.push(Family { afi: value.u16()?, safi: value.u16()? as u8 });
            }
            ROUTE_REFRESH => self.route_refresh = true,
            FOUR_OCTET_AS => (self.asn, self.four_octet_as) = (value.u32()?, true),
            EXTENDED_NEXT_HOP => loop {
                let (afi, safi, next_hop) = (value.u16()?, value.u16()?, value.u16()?);
                if let (Ok(safi), true) = (safi.try_into(), next_hop == Family::IPV6.afi) {
                    self.extended_next_hop.push(Family { afi, safi });
                }
            },
            ADD_PATH => loop {
                let (family, mode) = (Family::read(value)?, value.u8()?);
                self.receives_paths.extend(matches!(mode, 1 | 3).then_some(family));
                self.sends_paths.extend(matches!(mode, 2 | 3).then_some(family));
            },
            GRACEFUL_RESTART => {
                let word = value.u16()?;
                let (is_restarting, time) = (word & 0x8000 != 0, word & 0x0FFF);
                let restart = Restart { is_restarting, time, families: Vec::new() };
                let restart = self.restart.insert(restart);
                loop {
                    restart.families.push((Family::read(value)?, value.u8()? & 0x80 != 0));
                }
            }
            _ => {}
        }
        Some(())
    }

    pub(super) fn to_body(&self) -> Vec<u8> {
        let mut capabilities = Vec::new();
        for (code, value) in self.capabilities() {
            capabilities.extend([code, value.len() as u8]);
            capabilities.extend(value);
        }
        let mut body = vec![VERSION];
        body.put_u16(two_octets(self.asn));
        body.put_u16(self.hold_time);
        body.put_slice(&self.router_id.octets());
        body.extend([capabilities.len() as u8 + 2, CAPABILITIES, capabilities.len() as u8]);
        body.extend(capabilities);
        body
    }

    fn capabilities(&self) -> Vec<(u8, Vec<u8>)> {
        let (mut all, mut next_hops, mut add_path) = (Vec::new(), Vec::new(), Vec::new());
        for family in &self.families {
            let [high, low, safi] = family.octets();
            all.push((MULTIPROTOCOL, vec![high, low, 0, safi]));
            if self.extended_next_hop.contains(family) {
                next_hops.extend([high, low, 0, safi, 0, Family::IPV6.afi as u8]);
            }
            let mode = u8::from(self.receives_paths.contains(family))
                | u8::from(self.sends_paths.contains(family)) << 1;
            if mode != 0 {
                add_path.extend([high, low, safi, mode]);
            }
        }
        let lists = [(EXTENDED_NEXT_HOP, next_hops), (ADD_PATH, add_path)];
        all.extend(lists.into_iter().filter(|(_, list)| !list.is_empty()));
        all.extend(self.route_refresh.then(|| (ROUTE_REFRESH, Vec::new())));
        all.extend(self.four_octet_as.then(|| (FOUR_OCTET_AS, self.asn.to_be_bytes().into())));
        if let Some(restart) = &self.restart {
            let mut value = Vec::new();
            value.put_u16(u16::from(restart.is_restarting) << 15 | restart.time);
            for (family, is_preserved) in &restart.families {
                value.extend(family.octets().into_iter().chain([u8::from(*is_preserved) << 7]));
            }
            all.push((GRACEFUL_RESTART, value));
        }
        all
    }
}
