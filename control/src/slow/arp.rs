//! ARP (RFC 826).

use std::net::{IpAddr, Ipv4Addr};

use seam_config::Mac;
use seam_dataplane::Reason;
use seam_dataplane::punt::Punt;
use seam_dataplane::wire::{Header, ethertype};
use zerocopy::network_endian::U16;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::ControlThread;
use super::cache::Evidence;
use crate::Link;

/// The hardware and protocol types and lengths of IPv4 over Ethernet.
const IPV4_OVER_ETHERNET: [u8; 6] = [0, 1, 8, 0, 6, 4];
const REQUEST: u16 = 1;
const REPLY: u16 = 2;

#[derive(FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
struct Arp {
    kinds: [u8; 6],
    operation: U16,
    sender_mac: [u8; 6],
    sender: [u8; 4],
    target_mac: [u8; 6],
    target: [u8; 4],
}

impl Arp {
    fn new(
        operation: u16,
        link: &Link,
        sender: Ipv4Addr,
        target_mac: Mac,
        target: Ipv4Addr,
    ) -> Self {
        Self {
            kinds: IPV4_OVER_ETHERNET,
            operation: operation.into(),
            sender_mac: link.mac.0,
            sender: sender.octets(),
            target_mac: target_mac.0,
            target: target.octets(),
        }
    }
}

impl ControlThread {
    pub(super) fn arp(&mut self, punt: &Punt, frame: &[u8]) -> Result<(), Reason> {
        let links = self.links.clone();
        let link = links.get(punt.interface).ok_or(Reason::NoListener)?;
        let arp = frame.get(punt.offset.into()..).and_then(Arp::of).ok_or(Reason::Truncated)?;
        let (sender, mac, target) =
            (Ipv4Addr::from(arp.sender), Mac(arp.sender_mac), Ipv4Addr::from(arp.target));
        if arp.kinds != IPV4_OVER_ETHERNET || !mac.is_unicast() {
            return Err(Reason::BadNeighborMessage);
        }
        let evidence = match arp.operation.get() {
            REQUEST if link.has_address(target.into()) && mac != link.mac => {
                self.io.send_to(
                    link,
                    mac,
                    ethertype::ARP,
                    Arp::new(REPLY, link, target, mac, sender).as_bytes(),
                );
                Evidence::Asks
            }
            REPLY if arp.target_mac == link.mac.0 => Evidence::Answers,
            REQUEST | REPLY => Evidence::Announces,
            _ => return Err(Reason::BadNeighborMessage),
        };
        self.learn(link, sender.into(), mac, evidence);
        Ok(())
    }

    pub(super) fn ask_by_arp(&mut self, link: &Link, target: Ipv4Addr, at: Option<Mac>) {
        let wanted = IpAddr::V4(target);
        let own = link.address_near(wanted).or(link.address_like(wanted));
        let sender = match own.or(self.links.settings.node.address_like(wanted)) {
            Some(IpAddr::V4(address)) => address,
            _ => Ipv4Addr::UNSPECIFIED,
        };
        let request = Arp::new(REQUEST, link, sender, Mac::default(), target);
        self.io.send_to(link, at.unwrap_or(Mac::BROADCAST), ethertype::ARP, request.as_bytes());
    }

    /// RFC 5227 section 2.3.
    pub(super) fn announce_by_arp(&mut self, link: &Link, own: Ipv4Addr) {
        let announcement = Arp::new(REQUEST, link, own, Mac::default(), own);
        self.io.send_to(link, Mac::BROADCAST, ethertype::ARP, announcement.as_bytes());
    }
}
