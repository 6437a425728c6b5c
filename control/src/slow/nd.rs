//! Neighbour solicitations and advertisements (RFC 4861 section 7).

use std::net::{IpAddr, Ipv6Addr};

use seam_config::Mac;
use seam_dataplane::Reason;
use seam_dataplane::wire::ethertype;

use super::ControlThread;
use super::cache::Evidence;
use super::datagram::{Datagram, Envelope};
use crate::Link;

pub(super) const SOLICITATION: u8 = 135;
pub(super) const ADVERTISEMENT: u8 = 136;

const SOURCE_OPTION: u8 = 1;
const TARGET_OPTION: u8 = 2;

const ROUTER: u8 = 0x80;
const SOLICITED: u8 = 0x40;
const OVERRIDE: u8 = 0x20;

const ALL_NODES: Ipv6Addr = Ipv6Addr::new(0xFF02, 0, 0, 0, 0, 0, 0, 1);
/// No router has forwarded a message that arrives with this hop limit.
const ON_LINK: u8 = 255;

/// A solicitation or an advertisement.
struct Message {
    kind: u8,
    flags: u8,
    target: Ipv6Addr,
    /// The sender's link-layer address, from the option that goes with its kind.
    mac: Option<Mac>,
}

impl Message {
    /// Reads a message that passes the checks of sections 7.1.1 and 7.1.2.
    fn parse(packet: &Datagram<'_>) -> Option<Self> {
        let (&[kind, 0, _, _, flags, _, _, _], rest) = packet.body.split_first_chunk()? else {
            return None;
        };
        let (target, mut options) = rest.split_first_chunk::<16>()?;
        let mut message = Self { kind, flags, target: (*target).into(), mac: None };
        while let [option, length, ..] = *options {
            let (value, rest) =
                options.split_at_checked(usize::from(length) * 8).filter(|_| length > 0)?;
            if option == message.option() {
                message.mac = value[2..].first_chunk().copied().map(Mac);
            }
            options = rest;
        }
        let is_consistent = match (kind, packet.source.is_unspecified()) {
            (SOLICITATION, true) => {
                packet.destination == solicited_node(message.target) && message.mac.is_none()
            }
            (SOLICITATION, false) => true,
            _ => !packet.destination.is_multicast() || flags & SOLICITED == 0,
        };
        let is_valid =
            packet.ttl == ON_LINK && options.is_empty() && !message.target.is_multicast();
        (is_valid && is_consistent).then_some(message)
    }

    fn option(&self) -> u8 {
        if self.kind == SOLICITATION { SOURCE_OPTION } else { TARGET_OPTION }
    }

    fn to_bytes(&self) -> Vec<u8> {
        let option =
            self.mac.into_iter().flat_map(|mac| [self.option(), 1].into_iter().chain(mac.0));
        [self.kind, 0, 0, 0, self.flags, 0, 0, 0]
            .into_iter()
            .chain(self.target.octets())
            .chain(option)
            .collect()
    }
}

impl ControlThread {
    /// Takes a solicitation or advertisement whose frame came from `sender`.
    pub(super) fn neighbor_discovery(
        &mut self,
        link: &Link,
        sender: Mac,
        packet: &Datagram<'_>,
    ) -> Result<(), Reason> {
        let message = Message::parse(packet).ok_or(Reason::BadNeighborMessage)?;
        let target = IpAddr::V6(message.target);
        match (message.kind, packet.source) {
            (SOLICITATION, _) if !link.has_address(target) || sender == link.mac => {}
            (SOLICITATION, IpAddr::V6(Ipv6Addr::UNSPECIFIED)) => {
                self.announce_by_nd(link, message.target)
            }
            (SOLICITATION, IpAddr::V6(source)) => {
                let answer = Message {
                    kind: ADVERTISEMENT,
                    flags: ROUTER | SOLICITED | OVERRIDE,
                    mac: Some(link.mac),
                    ..message
                };
                self.send_nd(
                    link,
                    message.target,
                    source,
                    Some(message.mac.unwrap_or(sender)),
                    &answer,
                );
                message
                    .mac
                    .into_iter()
                    .for_each(|mac| self.learn(link, packet.source, mac, Evidence::Asks));
            }
            _ => {
                // Section 7.2.5: without Override, an address that is known stays.
                let known = self.neighbors.lock().mac(link.id, target);
                let believed = |mac: &Mac| {
                    message.flags & OVERRIDE != 0 || known.is_none_or(|known| known == *mac)
                };
                let evidence = if message.flags & SOLICITED != 0 {
                    Evidence::Answers
                } else {
                    Evidence::Announces
                };
                if let Some(mac) = message.mac.or(known).filter(believed) {
                    self.learn(link, target, mac, evidence);
                }
            }
        }
        Ok(())
    }

    pub(super) fn ask_by_nd(&mut self, link: &Link, target: Ipv6Addr, at: Option<Mac>) {
        let link_local = IpAddr::V6(Ipv6Addr::new(0xFE80, 0, 0, 0, 0, 0, 0, 0));
        if let Some(IpAddr::V6(source)) =
            link.address_near(target.into()).or(link.address_like(link_local))
        {
            let destination = if at.is_some() { target } else { solicited_node(target) };
            let question = Message { kind: SOLICITATION, flags: 0, target, mac: Some(link.mac) };
            self.send_nd(link, source, destination, at, &question);
        }
    }

    /// Section 7.2.6.
    pub(super) fn announce_by_nd(&mut self, link: &Link, own: Ipv6Addr) {
        let announcement = Message {
            kind: ADVERTISEMENT,
            flags: ROUTER | OVERRIDE,
            target: own,
            mac: Some(link.mac),
        };
        self.send_nd(link, own, ALL_NODES, None, &announcement);
    }

    fn send_nd(
        &mut self,
        link: &Link,
        source: Ipv6Addr,
        destination: Ipv6Addr,
        at: Option<Mac>,
        message: &Message,
    ) {
        let [.., a, b, c, d] = destination.octets();
        let envelope = Envelope {
            source: source.into(),
            destination: destination.into(),
            class: 0,
            ttl: ON_LINK,
        };
        let mac = at.unwrap_or(Mac([0x33, 0x33, a, b, c, d]));
        self.io.send_to(link, mac, ethertype::IPV6, &envelope.icmp(message.to_bytes()));
    }
}

/// RFC 4291 section 2.7.1.
fn solicited_node(address: Ipv6Addr) -> Ipv6Addr {
    Ipv6Addr::new(0xFF02, 0, 0, 0, 0, 1, 0xFF00, 0)
        | Ipv6Addr::from_bits(address.to_bits() & 0xFF_FFFF)
}
