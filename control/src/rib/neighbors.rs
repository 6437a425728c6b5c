//! Neighbours as the RIB knows them, and the host routes of those on a connected subnet.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use seam_config::bgp::PeerAddress;
use seam_config::{Mac, Name, Path};
use seam_dataplane::tables::{InterfaceId, VrfId};

use super::groups::Need;
use super::place::Spot;
use super::shape::{Role, Shape};
use super::{Rib, Source};
use crate::links::is_link_local;
use crate::{Error, Link};

/// What is known of a neighbour.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Adjacency {
    /// It has this address.
    Known(Mac),
    /// It does not answer. Paths through it are used only when there is no other.
    Failed,
}

#[derive(Default)]
pub(super) struct Neighbors {
    learnt: BTreeMap<(InterfaceId, IpAddr), Adjacency>,
    /// The next hops, on a link or further away, that BFD has lost.
    lost: BTreeSet<PeerAddress>,
    /// Every neighbour that may deserve a host route, by where that route would be.
    hosts: BTreeSet<(VrfId, IpAddr, InterfaceId)>,
    /// Those of `hosts` to look at again.
    to_review: BTreeSet<(VrfId, IpAddr, InterfaceId)>,
}

impl Neighbors {
    pub fn get(&self, link: &Link, address: IpAddr) -> Option<Adjacency> {
        let fixed = link.neighbors.get(&address).map(|mac| Adjacency::Known(*mac));
        fixed.or_else(|| self.learnt.get(&(link.id, address)).copied())
    }

    /// Whether BFD has lost `address`, which is on `interface` if that is known.
    pub fn is_lost(&self, ip: IpAddr, interface: Option<&Name>) -> bool {
        let zone = interface.filter(|_| is_link_local(ip)).cloned();
        self.lost.contains(&PeerAddress { ip, zone })
    }

    /// Notes that the routes at `spot` have changed.
    pub fn touch(&mut self, spot: Spot) {
        if let Some((vrf, net)) = spot.prefix() {
            let range = (vrf, net.network(), InterfaceId::default())
                ..=(vrf, net.broadcast(), InterfaceId::MAX);
            self.to_review.extend(self.hosts.range(range));
        }
    }

    /// Notes that an interface was like `link`, or is now.
    pub fn touch_link(&mut self, link: &Link) {
        let learnt = self
            .learnt
            .range((link.id, IpAddr::from([0; 4]))..=(link.id, IpAddr::from([0xFF; 16])));
        let addresses = learnt.map(|((_, address), _)| address).chain(link.neighbors.keys());
        self.to_review.extend(addresses.map(|address| (link.vrf, *address, link.id)));
    }
}

impl Rib {
    /// Says what is now known of a neighbour. Workers see it after the next commit.
    pub fn set_neighbor(
        &mut self,
        interface: InterfaceId,
        address: IpAddr,
        adjacency: Option<Adjacency>,
    ) {
        match adjacency {
            Some(adjacency) => self.neighbors.learnt.insert((interface, address), adjacency),
            None => self.neighbors.learnt.remove(&(interface, address)),
        };
        self.groups.touch(Need::Neighbor(interface, address));
        let link = self.links.get(interface);
        self.neighbors.to_review.extend(link.map(|link| (link.vrf, address, interface)));
    }

    /// Says whether BFD has lost a next hop. From the next commit, paths through a lost one are
    /// used only when there is no other, as with a neighbour that does not answer.
    pub fn set_lost(&mut self, next_hop: &PeerAddress, is_lost: bool) {
        match is_lost {
            true => self.neighbors.lost.insert(next_hop.clone()),
            false => self.neighbors.lost.remove(next_hop),
        };
        self.groups.touch(Need::Liveness(next_hop.ip));
    }

    /// Gives a host route to each neighbour whose packets would otherwise have to ask for its MAC
    /// address, and takes it from the others.
    pub(super) fn review_neighbors(&mut self) -> Result<(), Error> {
        let links = self.links.clone();
        for host @ (vrf, address, interface) in std::mem::take(&mut self.neighbors.to_review) {
            let link = links.get(interface).filter(|link| link.vrf == vrf);
            let link = link.filter(|link| {
                matches!(self.neighbors.get(link, address), Some(Adjacency::Known(_)))
            });
            match link {
                Some(_) => self.neighbors.hosts.insert(host),
                None => self.neighbors.hosts.remove(&host),
            };
            let place = Spot::Route(vrf, address.into()).by(Source::Neighbor);
            match self.attached_host(vrf, address) {
                Some(path) => {
                    let role = Role::Route { vrf: VrfId::MAIN, is_ipv6: address.is_ipv6() };
                    self.insert(place, Shape::of(role, &path.into()).0, Default::default())?;
                }
                None => self.remove(place),
            }
        }
        Ok(())
    }

    /// The path to `address`, if its best route is to a link and it is a known neighbour there.
    fn attached_host(&self, vrf: VrfId, address: IpAddr) -> Option<Path> {
        let mut covers = self.covering(vrf, address).flat_map(|spot| self.rivals(spot));
        let (_, target) = covers.find(|(place, _)| place.source != Source::Neighbor)?;
        let is_to_link = |path: &&Path| path.via.is_none() && path.interface.is_some();
        let path = self.groups.get(target.action()).shape.paths.iter().find(is_to_link)?;
        let link = self.links.named(path.interface.as_ref()?)?;
        let is_known = matches!(self.neighbors.get(link, address), Some(Adjacency::Known(_)));
        is_known.then(|| Path {
            via: Some(address),
            interface: path.interface.clone(),
            ..Path::default()
        })
    }
}
