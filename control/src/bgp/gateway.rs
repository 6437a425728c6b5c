//! The gateway (draft-ietf-spring-srv6-mpls-interworking section 7.2.1): VPN routes are imported
//! into VRFs by route target, and the best to each prefix is originated anew on the other side.
//!
//! What a gateway originates anew carries its site of origin, and no gateway imports a route with
//! its own. So a route never returns through a second gateway to the side that it came from.

use std::collections::{BTreeMap, BTreeSet};

use ipnet::IpNet;
use rustc_hash::FxHashMap;
use seam_config::bgp::{Bgp, Dataplane, Peer, Rd, RouteTargets};
use seam_config::{Key, Name, Settings, Vrf};
use seam_protocols::bgp::wire::{Attributes, Evpn, Family, Nlri, Service};
use seam_protocols::bgp::{Destination, DestinationId, Route, Speaker, rank};
use smallvec::SmallVec;

use super::ribs::Ribs;
use super::view::View;

/// A VRF that has a route distinguisher.
#[derive(Default)]
struct Instance {
    rd: Rd,
    targets: RouteTargets,
    /// The destinations that have a route to import, for each prefix.
    imports: BTreeMap<IpNet, SmallVec<[DestinationId; 2]>>,
    /// Its connected and configured routes.
    own: BTreeSet<IpNet>,
    /// The prefixes that we have a route to in its table.
    installed: BTreeSet<IpNet>,
}

#[derive(Default)]
pub(super) struct Gateway {
    instances: BTreeMap<Name, Instance>,
    by_rd: FxHashMap<Rd, Name>,
    by_target: FxHashMap<(Dataplane, Rd), Vec<Name>>,
    /// The VRFs that each destination is imported into.
    importers: FxHashMap<DestinationId, SmallVec<[Name; 1]>>,
    site_of_origin: Rd,
    /// The prefixes to be selected again.
    changed: BTreeSet<(Name, IpNet)>,
}

impl Gateway {
    pub fn vrf_with(&self, rd: Rd) -> Option<&Name> {
        self.by_rd.get(&rd)
    }

    /// The VRFs that a destination is imported into.
    pub fn importers_of(&self, id: DestinationId) -> &[Name] {
        self.importers.get(&id).map_or(&[], |names| names)
    }

    /// Takes new settings. If they concern it, every VPN route must then be decided again.
    pub fn configure(&mut self, settings: &Settings, bgp: &Bgp, speaker: &mut Speaker) {
        let rd_of = |name: &Name| settings.bgp.as_ref().and(settings.vrfs.get(name)?.rd);
        for (name, instance) in &mut self.instances {
            let prefixes = instance.own.iter().chain(&instance.installed);
            self.changed.extend(prefixes.clone().map(|prefix| (name.clone(), *prefix)));
            if rd_of(name) != Some(instance.rd) {
                for (prefix, side) in prefixes
                    .flat_map(|prefix| Dataplane::ALL.iter().map(move |side| (prefix, side)))
                {
                    speaker.originate(Nlri::Vpn(instance.rd, *prefix), *side, None);
                    speaker.originate(type_5(instance.rd, *prefix).into(), *side, None);
                }
            }
        }
        (self.by_rd, self.by_target) = Default::default();
        self.site_of_origin = bgp.site_of_origin;
        for (name, vrf) in &settings.vrfs {
            let Some(rd) = rd_of(name) else { continue };
            let instance = self.instances.entry(name.clone()).or_default();
            (instance.rd, instance.targets) = (rd, vrf.route_targets.clone());
            self.by_rd.insert(rd, name.clone());
            for side in Dataplane::ALL {
                for target in vrf.route_targets.on(*side) {
                    self.by_target.entry((*side, *target)).or_default().push(name.clone());
                }
            }
        }
    }

    /// Looks at the VRFs' tables for routes to originate, and drops the VRFs that are gone.
    pub fn survey(&mut self, ribs: &mut Ribs<'_>) {
        let is_gone = |name: &Name, old: &mut Instance| self.by_rd.get(&old.rd) != Some(name);
        for (name, old) in self.instances.extract_if(.., is_gone) {
            for prefix in old.installed {
                ribs.set(&Key::Route { vrf: Some(name.clone()), prefix }, None);
            }
        }
        for (name, instance) in &mut self.instances {
            let (installed, own) = ribs.vrf_routes(name);
            let own: BTreeSet<_> = own.into_iter().collect();
            // A VRF that was deleted and made again since the last look has lost our routes.
            let lost = instance.installed.iter().filter(|_| installed != instance.installed.len());
            let changed = own.symmetric_difference(&instance.own).chain(lost);
            self.changed.extend(changed.map(|prefix| (name.clone(), *prefix)));
            instance.own = own;
        }
    }

    /// Notes which VRFs import from a destination that has been decided.
    pub fn import(&mut self, id: DestinationId, prefix: IpNet, destination: &Destination) {
        let mut names: SmallVec<[Name; 1]> =
            destination.learnt().flat_map(|route| self.wanting(route)).cloned().collect();
        names.sort_unstable();
        names.dedup();
        for name in self.importers.remove(&id).unwrap_or_default() {
            if let Some(instance) = self.instances.get_mut(&name) {
                let ids = instance.imports.entry(prefix).or_default();
                ids.retain(|each| *each != id);
                if ids.is_empty() {
                    instance.imports.remove(&prefix);
                }
                self.changed.insert((name, prefix));
            }
        }
        for name in &names {
            if let Some(instance) = self.instances.get_mut(name) {
                instance.imports.entry(prefix).or_default().push(id);
                self.changed.insert((name.clone(), prefix));
            }
        }
        if !names.is_empty() {
            self.importers.insert(id, names);
        }
    }

    pub fn is_settled(&self) -> bool {
        self.changed.is_empty()
    }

    /// The VRFs that import a route.
    fn wanting<'a>(&'a self, route: &'a Route) -> impl Iterator<Item = &'a Name> {
        let communities = &route.attributes.communities;
        let has_been_here = communities.contains(&self.site_of_origin.route_origin());
        let targets = communities.iter().filter_map(|community| community.route_target());
        let needs_overlay =
            route.family == Family::EVPN && route.attributes.overlay.service == Service::None;
        let targets = targets.filter(move |_| !has_been_here && !needs_overlay);
        targets.filter_map(|target| self.by_target.get(&(route.side(), target))).flatten()
    }

    /// The routes that a VRF imports to a prefix, ranked.
    fn candidates(
        &self,
        name: &Name,
        prefix: IpNet,
        speaker: &Speaker,
        multipath: u32,
    ) -> Vec<Route> {
        let ids = self.instances.get(name).and_then(|instance| instance.imports.get(&prefix));
        let mut destinations: Vec<_> = ids.into_iter().flatten().map(|id| &speaker[*id]).collect();
        destinations.sort_unstable_by_key(|destination| &destination.nlri);
        let routes = destinations.into_iter().flat_map(Destination::learnt);
        let is_imported = |route: &&Route| self.wanting(route).any(|importer| importer == name);
        let mut routes: Vec<_> = routes.filter(is_imported).cloned().collect();
        rank(&mut routes, multipath as usize);
        routes
    }

    /// The attributes that a prefix is originated with on one side, if it is.
    fn export(
        &self,
        vrf: &Instance,
        prefix: IpNet,
        best: Option<&Route>,
        side: Dataplane,
    ) -> Option<Attributes> {
        let mut attributes = Attributes::default();
        if !vrf.own.contains(&prefix) {
            attributes = anew(best.filter(|best| best.side() != side)?);
            attributes.communities.push(self.site_of_origin.route_origin());
        }
        let targets = vrf.targets.on(side);
        attributes.communities.extend(targets.iter().map(|target| target.route_target()));
        (!targets.is_empty()).then_some(attributes)
    }
}

/// A route's attributes, less all that was only true of it in the domain that it came from.
pub(super) fn anew(route: &Route) -> Attributes {
    let mut attributes = (*route.attributes).clone();
    attributes.communities.retain(|community| community.route_target().is_none());
    attributes.remove_evpn();
    (attributes.originator_id, attributes.cluster_list) = Default::default();
    (attributes.next_hop, attributes.prefix_sid) = Default::default();
    attributes
}

fn type_5(rd: Rd, prefix: IpNet) -> Evpn {
    Evpn::Prefix { rd, tag: 0, prefix }
}

/// Whether a peer is sent a VRF's routes of a VPN family as EVPN prefix routes (RFC 9136).
pub(super) fn takes_type_5(peer: &Peer, family: Family, vrf: &Vrf) -> bool {
    let has = |family| peer.families.iter().any(|name| Family::named(*name).contains(&family));
    has(Family::EVPN) && (vrf.evpn || !has(family))
}

impl View {
    fn sends_type_5(&self, name: &Name, family: Family, side: Dataplane) -> bool {
        let mut peers = self.bgp.peers.values().filter(|peer| peer.side() == side);
        self.settings
            .vrfs
            .get(name)
            .is_some_and(|vrf| peers.any(|it| takes_type_5(it, family, vrf)))
    }

    /// Installs and originates the best routes to one VRF prefix that has changed. Returns whether
    /// there was one. Every destination must have been decided.
    pub fn select_in_vrf(&mut self, speaker: &mut Speaker, ribs: &mut Ribs<'_>) -> bool {
        let Some((name, prefix)) = self.gateway.changed.pop_first() else { return false };
        let Some(vrf) = self.gateway.instances.get(&name) else { return true };
        let routes = self.gateway.candidates(&name, prefix, speaker, self.bgp.multipath.get());
        let entry = (!routes.is_empty()).then(|| self.remotes(&routes).paths().into());
        let key = Key::Route { vrf: Some(name.clone()), prefix };
        let is_installed = ribs.set(&key, entry.as_ref()) && entry.is_some();
        for side in Dataplane::ALL {
            let best = routes.first().filter(|_| is_installed);
            let attributes = self.gateway.export(vrf, prefix, best, *side);
            let (family, evpn) = (Family::of(prefix, Family::VPN), type_5(vrf.rd, prefix));
            let as_evpn = attributes.as_ref().filter(|_| self.sends_type_5(&name, family, *side));
            let overlay = evpn.overlay(Default::default(), None);
            let as_evpn = as_evpn.map(|it| (Family::EVPN, Attributes { overlay, ..it.clone() }));
            speaker.originate(evpn.into(), *side, as_evpn);
            let route = attributes.map(|attributes| (family, attributes));
            speaker.originate(Nlri::Vpn(vrf.rd, prefix), *side, route);
        }
        if let Some(Instance { installed, .. }) = self.gateway.instances.get_mut(&name) {
            _ = if is_installed { installed.insert(prefix) } else { installed.remove(&prefix) };
        }
        true
    }
}
