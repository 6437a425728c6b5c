//! What we originate in the main table: locators, loopbacks, chosen routes and summaries.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound::{Excluded, Unbounded};

use ipnet::IpNet;
use seam_config::bgp::{Bgp, Community, Dataplane, Network};
use seam_config::{Key, Settings, Table};
use seam_protocols::bgp::wire::{Attributes, Family, Nlri};
use seam_protocols::bgp::{Destination, Offer, Route, Speaker};

use super::ribs::Ribs;

#[derive(Default)]
pub(super) struct Origins {
    own: BTreeMap<IpNet, Attributes>,
    summaries: Vec<IpNet>,
    /// The prefixes that a summary stands for, each with the side that it is on.
    components: BTreeSet<(Dataplane, IpNet)>,
    /// The summaries that have a component, each with the side that it is sent to.
    active: BTreeSet<(IpNet, Dataplane)>,
    /// The prefixes whose routes have to be given to the speaker again.
    changed: BTreeSet<IpNet>,
    aggregate: Attributes,
}

impl Origins {
    /// Works out what to originate from the settings and the main table.
    pub fn survey(&mut self, settings: &Settings, bgp: &Bgp, ribs: &Ribs<'_>) {
        let own = own_routes(settings, bgp, ribs);
        let differs = |prefix: &&IpNet| self.own.get(prefix) != own.get(prefix);
        self.changed.extend(self.own.keys().chain(own.keys()).filter(differs));
        self.own = own;

        let aggregator = bgp.router_id(&settings.node).map(|id| (bgp.asn, id));
        if (&self.summaries, self.aggregate.aggregator) != (&bgp.summaries, aggregator) {
            self.changed.extend(self.summaries.iter().chain(&bgp.summaries));
            self.summaries.clone_from(&bgp.summaries);
            self.aggregate =
                Attributes { atomic_aggregate: true, aggregator, ..Default::default() };
        }
    }

    /// Notes whether a destination that has been decided is a component of a summary.
    pub fn note(&mut self, prefix: IpNet, destination: &Destination) {
        let best = destination.routes.first().filter(|route| route.standing.is_usable());
        let now = best.and_then(|route| self.summarized_side(prefix, route));
        for side in Dataplane::ALL {
            let is_changed = match now == Some(*side) {
                true => self.components.insert((*side, prefix)),
                false => self.components.remove(&(*side, prefix)),
            };
            if is_changed {
                self.changed.extend(self.summaries.iter().filter(|each| each.contains(&prefix)));
            }
        }
    }

    /// Gives the speaker the routes that have changed.
    pub fn flush(&mut self, speaker: &mut Speaker) {
        for prefix in std::mem::take(&mut self.changed) {
            for (from, to) in
                [(Dataplane::Mpls, Dataplane::Srv6), (Dataplane::Srv6, Dataplane::Mpls)]
            {
                let next = self.components.range((Excluded((from, prefix)), Unbounded)).next();
                let is_active = self.summaries.contains(&prefix)
                    && next.is_some_and(|(side, inside)| *side == from && prefix.contains(inside));
                match is_active {
                    true => self.active.insert((prefix, to)),
                    false => self.active.remove(&(prefix, to)),
                };
                let attributes = self.own.get(&prefix).or(is_active.then_some(&self.aggregate));
                let family = Family::of(prefix, Family::UNICAST);
                speaker.originate(
                    Nlri::Ip(prefix),
                    to,
                    attributes.map(|each| (family, each.clone())),
                );
            }
        }
    }

    /// Whether a summary is sent to a side, so that its traffic must not be sent back there.
    pub fn is_summarized_to(&self, prefix: IpNet, side: Dataplane) -> bool {
        self.active.contains(&(prefix, side))
    }

    /// Whether a summary is sent in place of an offer.
    pub fn hides(&self, prefix: IpNet, offer: &Offer<'_>) -> bool {
        self.summarized_side(prefix, offer.route).is_some_and(|side| side != offer.peer.side())
    }

    /// The side that a route is on, if a summary stands for it. A colored prefix is never
    /// aggregated (RFC 9723 section 4). Our own IPv6 prefixes count as the SRv6 side's.
    fn summarized_side(&self, prefix: IpNet, route: &Route) -> Option<Dataplane> {
        let is_summarized = self.summaries.iter().any(|summary| summary.contains(&prefix))
            && !self.summaries.contains(&prefix)
            && route.attributes.colors().next().is_none();
        let side = match route.neighbor() {
            Some(_) => Some(route.side()),
            None => prefix.addr().is_ipv6().then_some(Dataplane::Srv6),
        };
        side.filter(|_| is_summarized)
    }
}

fn own_routes(settings: &Settings, bgp: &Bgp, ribs: &Ribs<'_>) -> BTreeMap<IpNet, Attributes> {
    let mut routes = BTreeMap::new();
    // In order, so that the keys of a longer prefix win over those of one around it.
    for (within, network) in &bgp.networks {
        for prefix in chosen(*within, network, ribs) {
            routes.insert(prefix, attributes(Some(network), None));
        }
    }
    let loopbacks = settings.node.addresses.iter().map(|address| (IpNet::from(*address), None));
    let locators = settings.locators.values().map(|each| (IpNet::V6(each.prefix), each.color));
    let ours = (loopbacks.map(|route| (route, bgp.originate_loopbacks)))
        .chain(locators.map(|route| (route, bgp.originate_locators)));
    for ((prefix, color), is_wanted) in ours.filter(|_| settings.bgp.is_some()) {
        let network = bgp.networks.get(&prefix);
        if is_wanted || network.is_some() {
            routes.insert(prefix, attributes(network, color));
        }
    }
    routes
}

/// The routes of the main table that a network stands for.
fn chosen(within: IpNet, network: &Network, ribs: &Ribs<'_>) -> Vec<IpNet> {
    let key = Key::Route { vrf: None, prefix: within };
    let is_chosen = |(key, _): &(Key, _)| match key {
        Key::Route { prefix, .. } if network.longer => within.contains(prefix),
        _ => *key == Key::Route { vrf: None, prefix: within },
    };
    let keys = ribs.rib.keys(&Table::Routes(None), Some((&key, crate::Source::Builtin)));
    keys.take_while(is_chosen).filter_map(|(key, source)| ribs.originable(&key, source)).collect()
}

fn attributes(network: Option<&Network>, color: Option<u32>) -> Attributes {
    let mut attributes = Attributes::default();
    if let Some(network) = network {
        attributes.communities.clone_from(&network.communities);
        network
            .label_index
            .into_iter()
            .for_each(|index| attributes.prefix_sid.add_label_index(index));
    }
    let color = network.and_then(|network| network.color).or(color);
    attributes.communities.extend(color.map(Community::of_color));
    attributes
}
