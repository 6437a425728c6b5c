//! ARP (RFC 826) and Neighbor Discovery (RFC 4861) messages.

use super::headers::address;
use super::layer::{Layer, octets, words};
use super::{Packet, icmp, ipv6, mac, raw};

/// The Ethernet broadcast address.
pub const BROADCAST: &str = "ff:ff:ff:ff:ff:ff";
/// The Router flag of a Neighbor Advertisement.
pub const ROUTER: u32 = 1 << 31;
/// The Solicited flag.
pub const SOLICITED: u32 = 1 << 30;
/// The Override flag.
pub const OVERRIDE: u32 = 1 << 29;

/// A MAC address and an IP address.
pub type Station<'a> = (&'a str, &'a str);

/// An ARP request.
pub fn arp_request(sender: Station, target: &str) -> Packet {
    arp(1, sender, ("00:00:00:00:00:00", target))
}

/// An ARP reply.
pub fn arp_reply(sender: Station, target: Station) -> Packet {
    arp(2, sender, target)
}

fn arp(operation: u16, sender: Station, target: Station) -> Packet {
    let mut bytes = words(&[1, 0x0800, 0x0604, operation]);
    for (link, ip) in [sender, target] {
        bytes.extend(mac(link));
        bytes.extend(octets(address(ip)));
    }
    Layer::Bytes { ethertype: Some(0x0806), protocol: None, bytes }.alone()
}

/// A Neighbor Solicitation with its IPv6 header and the sender's link-layer address.
pub fn solicitation(sender: Station, destination: &str, target: &str) -> Packet {
    message(sender, destination, icmp::v6(135, 0, 0), target, 1)
}

/// A Neighbor Advertisement for the sender's own address, with its IPv6 header.
pub fn advertisement(sender: Station, destination: &str, flags: u32) -> Packet {
    message(sender, destination, icmp::v6(136, 0, flags), sender.1, 2)
}

fn message(sender: Station, destination: &str, header: Packet, target: &str, option: u8) -> Packet {
    ipv6(sender.1, destination).ttl(255).flow_label(0)
        / header
        / raw(octets(address(target)))
        / raw([option, 1])
        / raw(mac(sender.0))
}
