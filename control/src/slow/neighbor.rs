//! Finding neighbours, whichever protocol does the asking.

use std::net::IpAddr;
use std::time::Duration;

use seam_config::Mac;
use seam_dataplane::Reason;
use seam_dataplane::punt::{Errand, IcmpError, Punt, Return};
use seam_dataplane::tables::InterfaceId;
use seam_dataplane::wire::{Ethernet, Header, VlanTag};

use super::ControlThread;
use super::cache::{Evidence, Waiting};
use super::datagram::Datagram;
use crate::{Link, Links, Mode};

impl ControlThread {
    /// Sends a frame that lacks its destination MAC, now or when the neighbour answers.
    pub(super) fn resolve(
        &mut self,
        interface: InterfaceId,
        next_hop: Option<IpAddr>,
        mut punt: Punt,
        frame: Vec<u8>,
    ) -> Result<(), Reason> {
        let links = self.links.clone();
        let link = links.get(interface).ok_or(Reason::Unresolved)?;
        punt.offset = (Ethernet::LEN + link.vlan.map_or(0, |_| VlanTag::LEN)) as u16;
        let destination =
            || Datagram::of(frame.get(punt.offset.into()..)?).map(|packet| packet.destination);
        let address = next_hop.or_else(destination).ok_or(Reason::BadIpHeader)?;
        let known = link
            .neighbors
            .get(&address)
            .copied()
            .or_else(|| self.neighbors.lock().mac(interface, address));
        if let Some(mac) = known {
            self.release(link, mac, [(punt, frame)]);
        } else if self.neighbors.lock().hold(interface, address, (punt, frame), self.clock.now())? {
            self.ask(link, address, None);
        }
        Ok(())
    }

    /// Notes what a neighbour has said of itself. Nothing on the wire overrides the configuration.
    pub(super) fn learn(&mut self, link: &Link, address: IpAddr, mac: Mac, evidence: Evidence) {
        if mac.is_unicast() && !link.has_address(address) && !link.neighbors.contains_key(&address)
        {
            let is_stranger = evidence == Evidence::Asks && link.address_near(address).is_none();
            let evidence = if is_stranger { Evidence::Announces } else { evidence };
            let waiting =
                self.neighbors.lock().learn(link.id, address, mac, evidence, self.clock.now());
            self.release(link, mac, waiting);
        }
    }

    pub(super) fn age_neighbors(&mut self, now: Duration) {
        let (links, chores) = (self.links.clone(), self.neighbors.lock().tick(now));
        for (interface, address, mac) in chores.probes {
            links.get(interface).into_iter().for_each(|link| self.ask(link, address, mac));
        }
        chores.undeliverable.into_iter().for_each(|waiting| self.give_up(waiting));
    }

    /// Forgets the neighbours of links that are gone or down, and greets those of new ones.
    pub(super) fn follow_links(&mut self, before: &Links) {
        let links = self.links.clone();
        let attachment = |link: &Link| (link.is_up, link.port, link.vlan, link.vrf);
        for old in
            before.iter().filter(|old| links.get(old.id).map(attachment) != Some(attachment(old)))
        {
            let waiting = self.neighbors.lock().flush(old.id);
            waiting.into_iter().for_each(|waiting| self.give_up(waiting));
        }
        for link in links.iter().filter(|link| link.is_up) {
            let old = before
                .get(link.id)
                .filter(|old| attachment(old) == attachment(link) && old.mac == link.mac);
            for address in link.addresses.iter().map(|net| net.addr()) {
                match address {
                    _ if self.mode == Mode::Offline
                        || old.is_some_and(|old| old.has_address(address)) => {}
                    IpAddr::V4(address) => self.announce_by_arp(link, address),
                    IpAddr::V6(address) => self.announce_by_nd(link, address),
                }
            }
        }
    }

    fn ask(&mut self, link: &Link, address: IpAddr, at: Option<Mac>) {
        match address {
            IpAddr::V4(address) => self.ask_by_arp(link, address, at),
            IpAddr::V6(address) => self.ask_by_nd(link, address, at),
        }
    }

    fn release(&mut self, link: &Link, mac: Mac, frames: impl IntoIterator<Item = Waiting>) {
        for (_, mut frame) in frames {
            if let Some(header) = Ethernet::of_mut(&mut frame) {
                header.destination = mac.0;
            }
            self.io.transmit(link, &frame);
        }
    }

    /// RFC 4861 section 7.2.2. Only a packet that was routed as it is, in the table of its link, has
    /// a sender that we can find.
    fn give_up(&mut self, (punt, frame): Waiting) {
        self.io.discard(Reason::NoNeighbor, frame.len());
        if let Errand::Resolve { interface, next_hop: None } = punt.errand
            && self.links.get(interface).is_some_and(|link| link.vrf == punt.vrf)
        {
            self.report(&punt, &frame, IcmpError::AddressUnreachable, Return::Route);
        }
    }
}
