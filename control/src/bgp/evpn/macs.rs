//! Where a MAC address is: mobility (RFC 7432 section 15), and addresses behind several PEs
//! (sections 8.2, 8.4 and 9.2.2).

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use rustc_hash::FxHashMap;
use seam_config::bgp::{Dataplane, Esi};
use seam_config::{Bridge, Key, Mac, Name, Paths};
use seam_protocols::bgp::wire::{Attributes, Evpn, EvpnCommunity};
use seam_protocols::bgp::{Route, Speaker, Standing};

use super::{Export, Instances, Subject, Topic, exports};
use crate::Source;
use crate::bgp::gateway::anew;
use crate::bgp::ribs::Ribs;
use crate::bgp::view::View;

/// How often each address has lately moved to us, and when that is forgotten.
#[derive(Default)]
pub(super) struct Moves {
    counts: FxHashMap<(Name, Mac), u32>,
    ends: BTreeSet<(Instant, Name, Mac)>,
}

impl Moves {
    fn count(&mut self, name: &Name, mac: Mac, bridge: &Bridge) {
        let count = self.counts.entry((name.clone(), mac)).or_default();
        if *count == 0 {
            let window = Duration::from_secs(bridge.duplicate_window.get().into());
            self.ends.insert((Instant::now() + window, name.clone(), mac));
        }
        *count += 1;
        if *count == bridge.duplicate_moves.get() {
            tracing::warn!(bridge = %name, %mac, "a duplicate MAC address: it is not learnt for now");
        }
    }

    /// Section 15.1.
    fn is_duplicate(&self, name: &Name, mac: Mac, bridge: &Bridge) -> bool {
        let count = self.counts.get(&(name.clone(), mac));
        count.is_some_and(|count| *count >= bridge.duplicate_moves.get())
    }

    /// Forgets the counts whose window is over, and gives their addresses.
    pub fn expire(&mut self) -> impl Iterator<Item = (Name, Mac)> {
        let now = Instant::now();
        std::iter::from_fn(move || {
            self.ends.first().filter(|(end, ..)| *end <= now)?;
            let (_, name, mac) = self.ends.pop_first()?;
            self.counts.remove_entry(&(name, mac)).map(|(key, _)| key)
        })
    }
}

impl Instances {
    /// Has the addresses on a segment selected again, after a PE has joined it or left.
    pub(super) fn review_macs_on(&mut self, name: &Name, esi: Esi, speaker: &Speaker) {
        let [first, last] =
            [Mac::default(), Mac::BROADCAST].map(|it| (name.clone(), Subject::Mac(it)));
        for (topic, selection) in self.topics.range(first..=last) {
            let mut routes = selection.imports.iter().flat_map(|id| speaker[*id].learnt());
            if routes.any(|route| route.attributes.overlay.esi == esi) {
                self.changed.insert(topic.clone());
            }
        }
    }

    /// The routes that carry an address's traffic, given those that agree on where it is, the best
    /// first. On a segment, each PE that says it is attached has one, if only by aliasing.
    fn ways(&self, name: &Name, mut routes: Vec<Route>, speaker: &Speaker) -> Vec<Route> {
        let Some(esi) = routes.first().map(|best| best.attributes.overlay.esi) else {
            return routes;
        };
        let (side, pe) = (routes[0].side(), |route: &Route| route.attributes.next_hop.address);
        if esi.is_zero() {
            routes.iter_mut().for_each(|route| route.standing = Standing::Backup);
            return routes;
        }
        let mut discovered = self.candidates(&(name.clone(), Subject::Segment(esi)), speaker);
        discovered.retain(|(_, route)| route.side() == side);
        let is_per_segment =
            |evpn: &_| matches!(evpn, Evpn::AutoDiscovery { tag: Evpn::MAX_ET, .. });
        let (attached, aliases): (Vec<_>, Vec<_>) =
            discovered.into_iter().partition(|(evpn, _)| is_per_segment(evpn));
        let is_single_active = attached.iter().any(|(_, it)| it.attributes.is_single_active());
        routes.extend(aliases.into_iter().map(|(_, route)| route));
        let mut unused: BTreeSet<_> = attached.iter().map(|(_, route)| pe(route)).collect();
        routes.retain(|route| unused.remove(&pe(route)));
        let standing = if is_single_active { Standing::Backup } else { Standing::Multipath };
        routes.iter_mut().for_each(|route| route.standing = standing);
        routes
    }

    /// The sequence number to advertise a learnt address with, unless it is really behind `rival`.
    fn claim(&mut self, topic: &Topic, mac: Mac, rival: Option<&Route>) -> Option<u32> {
        let ours = self.topics.get(topic).and_then(|selection| selection.sequence);
        let Some(rival) = rival else { return Some(ours.unwrap_or(0)) };
        let (bridge, (is_sticky, theirs)) =
            (self.bridges.get(&topic.0)?, rival.attributes.mobility());
        match ours {
            _ if is_sticky => {
                tracing::warn!(bridge = %topic.0, %mac, "another PE has this address as a static one");
                None
            }
            Some(ours) => {
                let us = (ours, Reverse(self.segments.originator()));
                (us > (theirs, Reverse(rival.attributes.next_hop.address))).then_some(ours)
            }
            None => {
                self.moves.count(&topic.0, mac, bridge);
                (!self.moves.is_duplicate(&topic.0, mac, bridge)).then(|| theirs.wrapping_add(1))
            }
        }
    }
}

impl View {
    /// Installs an address, and gives the routes to originate for it.
    pub(super) fn select_mac(
        &mut self,
        topic: &Topic,
        mac: Mac,
        speaker: &Speaker,
        ribs: &mut Ribs<'_>,
    ) -> Vec<Export> {
        let (name, key) = (&topic.0, Key::Mac { bridge: topic.0.clone(), mac });
        let (evpns, routes): (Vec<_>, Vec<_>) =
            latest(self.evpn.candidates(topic, speaker)).into_iter().unzip();
        let mut local = ribs.rib.local_mac(&key);
        let mut sequence = None;
        if let Some((Source::Learnt, _)) = local {
            sequence = self.evpn.claim(topic, mac, routes.first());
            if sequence.is_none() {
                ribs.change().forget_mac(name, mac);
                local = None;
            }
        }
        self.evpn.topics.entry(topic.clone()).or_default().sequence = sequence;

        let best = routes.first().cloned();
        let (bridge, ways) = (self.evpn.bridges.get(name), self.evpn.ways(name, routes, speaker));
        let entry = bridge.and_then(|bridge| self.bridge_paths(bridge, &ways)).map(Into::into);
        let is_installed = ribs.set(&key, entry.as_ref()) && entry.is_some();
        let Some((bridge, rd)) = bridge.and_then(|it| Some((it, it.rd?))) else { return vec![] };
        let is_sticky = best.as_ref().is_some_and(|best| best.attributes.mobility().0);
        if is_sticky || self.evpn.moves.is_duplicate(name, mac, bridge) {
            ribs.change().pin_mac(name, mac);
        }

        let route = |ip| Evpn::Mac { rd, tag: bridge.ethernet_tag, mac, ip };
        match (local, best.filter(|_| is_installed)) {
            (Some((_, paths)), _) if paths.iter().all(|path| path.drop) => Vec::new(),
            (Some((source, paths)), _) => {
                let mobility = (source == Source::Config, sequence.unwrap_or(0));
                let attributes = with_mobility(Attributes::default(), mobility);
                exports(bridge, route(None), &attributes, side_of(&paths))
            }
            (None, Some(best)) => {
                let attributes = with_mobility(anew(&best), best.attributes.mobility());
                let ip = |evpn| if let Evpn::Mac { ip, .. } = evpn { ip } else { None };
                let ips: BTreeSet<_> = evpns.into_iter().map(ip).collect();
                let export = |ip| exports(bridge, route(ip), &attributes, Some(best.side()));
                ips.into_iter().flat_map(export).collect()
            }
            (None, None) => Vec::new(),
        }
    }
}

/// The routes that say where an address is now, the best first: a static one, or else the highest
/// sequence number, then the most preferred, and then the lowest PE.
fn latest(mut routes: Vec<(Evpn, Route)>) -> Vec<(Evpn, Route)> {
    routes.sort_by_key(|(_, Route { attributes, .. })| {
        let preference = attributes.local_pref.unwrap_or(Attributes::DEFAULT_LOCAL_PREF);
        (Reverse((attributes.mobility(), preference)), attributes.next_hop.address)
    });
    let place = |it: &Route| (it.attributes.mobility(), it.attributes.overlay.esi, it.side());
    let best = routes.first().map(|(_, route)| place(route));
    routes.retain(|(_, route)| Some(place(route)) == best);
    routes
}

fn with_mobility(mut attributes: Attributes, (is_sticky, sequence): (bool, u32)) -> Attributes {
    if is_sticky || sequence != 0 {
        attributes.communities.push(EvpnCommunity::Mobility { is_sticky, sequence }.into());
    }
    attributes
}

/// The side that the paths of a configured or learnt address lead to; none for a circuit.
fn side_of(paths: &Paths) -> Option<Dataplane> {
    let path = paths.first().filter(|path| !path.is_circuit())?;
    Some(if path.out_labels.is_empty() { Dataplane::Srv6 } else { Dataplane::Mpls })
}
