//! The layer 2 gateway (draft-ietf-spring-srv6-mpls-interworking section 7.2.1, RFC 7432): EVPN
//! routes are imported into bridges by route target, and what lies behind a bridge is originated
//! anew on each side.
//!
//! Prefix routes go into VRFs with the VPN routes, in [`gateway`](super::gateway).

mod macs;
mod procedures;
mod segments;

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use rustc_hash::FxHashMap;
use seam_config::bgp::{Dataplane, Esi, Rd};
use seam_config::{Bridge, Mac, Name, Path, Paths, Settings};
use seam_protocols::bgp::wire::{Attributes, Evpn, EvpnCommunity, Family, LabelField, Nlri};
use seam_protocols::bgp::{DestinationId, Route, Speaker, rank};
use smallvec::SmallVec;

pub use self::segments::SegmentState;
use self::segments::Segments;
use super::ribs::Ribs;
use super::view::View;

/// Something in a bridge that routes are about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Subject {
    /// The bridge itself.
    Own,
    /// An Ethernet segment that other PEs are on.
    Segment(Esi),
    /// A PE to flood to, by its originating address.
    Pe(IpAddr),
    Mac(Mac),
}

impl Subject {
    /// What a route is about and its Ethernet tag, if a bridge can import it.
    fn of(route: &Evpn) -> Option<(Self, u32)> {
        match *route {
            Evpn::AutoDiscovery { esi, tag, .. } => Some((Self::Segment(esi), tag)),
            Evpn::Mac { mac, tag, .. } => mac.is_unicast().then_some((Self::Mac(mac), tag)),
            Evpn::Multicast { originator, tag, .. } => Some((Self::Pe(originator), tag)),
            Evpn::Segment { .. } | Evpn::Prefix { .. } => None,
        }
    }
}

type Topic = (Name, Subject);

/// What is known of a [`Topic`].
#[derive(Default)]
struct Selection {
    /// The destinations that have a route about it to import.
    imports: SmallVec<[DestinationId; 2]>,
    /// The routes that we originate about it.
    originated: Vec<(Evpn, Dataplane)>,
    /// The sequence number of an address that we have learnt from a frame.
    sequence: Option<u32>,
}

/// A route to originate, for the peers on one side.
type Export = (Evpn, Dataplane, Attributes);

/// The bridges that have a route distinguisher: the EVPN instances.
#[derive(Default)]
pub(super) struct Instances {
    bridges: BTreeMap<Name, Bridge>,
    by_rd: FxHashMap<Rd, Name>,
    by_target: FxHashMap<(Dataplane, Rd), Vec<Name>>,
    /// The bridges that each destination is imported into.
    importers: FxHashMap<DestinationId, SmallVec<[Name; 1]>>,
    topics: BTreeMap<Topic, Selection>,
    /// To be selected again.
    changed: BTreeSet<Topic>,
    segments: Segments,
    moves: macs::Moves,
}

impl Instances {
    /// The bridges that a destination is imported into.
    pub fn importers_of(&self, id: DestinationId) -> &[Name] {
        self.importers.get(&id).map_or(&[], |names| names)
    }

    pub fn is_settled(&self) -> bool {
        self.changed.is_empty()
    }

    /// Takes new settings. Every EVPN route must then be decided again.
    pub fn configure(&mut self, settings: &Settings, speaker: &mut Speaker) {
        let signalled = settings.bridges.iter().filter(|(_, bridge)| bridge.rd.is_some());
        let signalled = signalled.filter(|_| settings.bgp.is_some());
        let bridges = signalled.map(|(name, bridge)| (name.clone(), bridge.clone())).collect();
        let before = std::mem::replace(&mut self.bridges, bridges);
        // An RD can pass to another bridge, whose routes a later withdrawal would take with it.
        let rd_in = |bridges: &BTreeMap<Name, Bridge>, name: &Name| bridges.get(name)?.rd;
        for ((name, subject), selection) in &mut self.topics {
            if rd_in(&before, name) != rd_in(&self.bridges, name) {
                originate(speaker, &mut selection.originated, Vec::new());
            }
            self.changed.insert((name.clone(), *subject));
        }
        (self.by_rd, self.by_target) = Default::default();
        for (name, bridge) in &self.bridges {
            self.by_rd.extend(bridge.rd.map(|rd| (rd, name.clone())));
            for side in Dataplane::ALL {
                for target in bridge.route_targets.on(*side) {
                    self.by_target.entry((*side, *target)).or_default().push(name.clone());
                }
            }
            self.changed.insert((name.clone(), Subject::Own));
        }
        self.segments.configure(settings, &self.bridges, speaker);
    }

    /// Catches up with what bridges have learnt, and with the passing of time.
    pub fn follow(&mut self, speaker: &mut Speaker, ribs: &mut Ribs<'_>) {
        for (name, mac) in ribs.rib.take_bridge_news() {
            match mac {
                Some(mac) => _ = self.changed.insert((name, Subject::Mac(mac))),
                None => self.review(&name, Subject::Mac(Mac::BROADCAST)),
            }
        }
        for esi in self.segments.elect(speaker) {
            let on_it = self.bridges.iter().filter(|(_, bridge)| bridge.esi == Some(esi));
            for name in on_it.map(|(name, _)| name.clone()).collect::<Vec<_>>() {
                self.review(&name, Subject::Mac(Mac::default()));
            }
        }
        self.changed.extend(self.moves.expire().map(|(name, mac)| (name, Subject::Mac(mac))));
    }

    /// Has a bridge's topics up to `last` selected again.
    fn review(&mut self, name: &Name, last: Subject) {
        let own = (name.clone(), Subject::Own);
        let topics = self.topics.range(own.clone()..=(name.clone(), last));
        self.changed.extend(topics.map(|(topic, _)| topic.clone()).chain([own]));
    }

    /// Notes which bridges import from a destination that has been decided.
    pub fn import(&mut self, id: DestinationId, evpn: &Evpn, speaker: &Speaker) {
        if let Evpn::Segment { esi, originator, .. } = *evpn {
            self.segments.hear(esi, id, speaker[id].learnt().next().map(|_| originator));
        }
        let Some((subject, tag)) = Subject::of(evpn) else { return };
        let routes = speaker[id].learnt();
        let mut names: SmallVec<[Name; 1]> =
            routes.flat_map(|route| self.wanting(route, tag)).cloned().collect();
        names.sort_unstable();
        names.dedup();
        for name in self.importers.remove(&id).unwrap_or_default() {
            self.touch((name, subject)).imports.retain(|each| *each != id);
        }
        names.iter().for_each(|name| self.touch((name.clone(), subject)).imports.push(id));
        if !names.is_empty() {
            self.importers.insert(id, names);
        }
    }

    fn touch(&mut self, topic: Topic) -> &mut Selection {
        self.changed.insert(topic.clone());
        self.topics.entry(topic).or_default()
    }

    /// The bridges that import a route. One that is about a bridge's own segment comes from the
    /// gateway beside us, and would return to the side that it came from.
    fn wanting<'a>(&'a self, route: &'a Route, tag: u32) -> impl Iterator<Item = &'a Name> {
        let targets = route.attributes.communities.iter().filter_map(|each| each.route_target());
        let names = targets.filter_map(|target| self.by_target.get(&(route.side(), target)));
        names.flatten().filter(move |name| {
            self.bridges.get(*name).is_some_and(|bridge| {
                [bridge.ethernet_tag, Evpn::MAX_ET].contains(&tag)
                    && bridge.esi != Some(route.attributes.overlay.esi)
            })
        })
    }

    /// The routes that a bridge imports about a subject.
    fn candidates(&self, topic: &Topic, speaker: &Speaker) -> Vec<(Evpn, Route)> {
        let mut routes = Vec::new();
        for id in self.topics.get(topic).into_iter().flat_map(|selection| &selection.imports) {
            let Nlri::Evpn(evpn) = &speaker[*id].nlri else { continue };
            let Some((_, tag)) = Subject::of(evpn) else { continue };
            let is_wanted = |route: &&Route| self.wanting(route, tag).any(|name| *name == topic.0);
            routes.extend(speaker[*id].learnt().filter(is_wanted).map(|it| (**evpn, it.clone())));
        }
        routes.sort_by_key(|(evpn, _)| *evpn);
        routes
    }
}

impl View {
    /// Installs and originates what follows from one topic that has changed. Returns whether there
    /// was one. Every destination must have been decided.
    pub(super) fn select_in_bridge(&mut self, speaker: &mut Speaker, ribs: &mut Ribs<'_>) -> bool {
        let Some(topic) = self.evpn.changed.pop_first() else { return false };
        let exports = match topic.1 {
            Subject::Own => self.select_own(&topic.0, ribs),
            Subject::Mac(mac) => self.select_mac(&topic, mac, speaker, ribs),
            Subject::Segment(esi) => {
                self.evpn.review_macs_on(&topic.0, esi, speaker);
                Vec::new()
            }
            Subject::Pe(pe) => {
                self.select_pe(&topic, pe, speaker, ribs);
                Vec::new()
            }
        };
        let selection = self.evpn.topics.entry(topic.clone()).or_default();
        originate(speaker, &mut selection.originated, exports);
        if selection.imports.is_empty() && selection.originated.is_empty() {
            self.evpn.topics.remove(&topic);
        }
        true
    }

    /// The Inclusive Multicast route, and a redundant gateway's A-D routes (RFC 9014 section 4.4).
    fn select_own(&self, name: &Name, ribs: &mut Ribs<'_>) -> Vec<Export> {
        let bridge = self.evpn.bridges.get(name);
        let is_standby = bridge.is_some_and(|bridge| !self.evpn.segments.is_forwarder(bridge));
        ribs.change().set_standby(name, is_standby);
        let Some((bridge, rd)) = bridge.and_then(|it| Some((it, it.rd?))) else { return vec![] };
        let (tag, originator) = (bridge.ethernet_tag, self.evpn.segments.originator());
        let mut routes = vec![(Evpn::Multicast { rd, tag, originator }, Attributes::default())];
        if let Some(esi) = bridge.esi.filter(|esi| self.evpn.segments.has_joined(*esi)) {
            let label = EvpnCommunity::EsiLabel { is_single_active: false, label: LabelField(0) };
            let per_segment = Attributes { communities: vec![label.into()], ..Default::default() };
            routes.push((Evpn::AutoDiscovery { rd, esi, tag: Evpn::MAX_ET }, per_segment));
            routes.push((Evpn::AutoDiscovery { rd, esi, tag }, Attributes::default()));
        }
        routes
            .iter()
            .flat_map(|(evpn, attributes)| exports(bridge, *evpn, attributes, None))
            .collect()
    }

    /// RFC 7432 section 11. The gateway beside us has no use for a copy.
    fn select_pe(&self, topic: &Topic, pe: IpAddr, speaker: &Speaker, ribs: &mut Ribs<'_>) {
        let candidates = self.evpn.candidates(topic, speaker);
        let mut routes: Vec<_> = candidates.into_iter().map(|(_, route)| route).collect();
        rank(&mut routes, 1);
        let bridge = self.evpn.bridges.get(&topic.0);
        let bridge = bridge.filter(|bridge| !self.evpn.segments.has_gateway(bridge, pe));
        let paths = bridge.and_then(|bridge| self.bridge_paths(bridge, &routes));
        let outcome = ribs.change().set_flood(&topic.0, pe, paths.as_ref());
        ribs.note(outcome);
    }

    /// The paths along ranked routes, framed as the bridge's pseudowires are.
    fn bridge_paths(&self, bridge: &Bridge, routes: &[Route]) -> Option<Paths> {
        let (remotes, Bridge { control_word, flow_label, .. }) = (self.remotes(routes), bridge);
        let frame = |path: &Path| {
            let has_labels = !path.out_labels.is_empty();
            let (control_word, flow_label) =
                (*control_word && has_labels, *flow_label && has_labels);
            Path { payload: Default::default(), control_word, flow_label, ..path.clone() }
        };
        (!remotes.is_empty()).then(|| remotes.paths().iter().map(frame).collect())
    }
}

/// A bridge's route for each side that it serves, but the one that its subject is on.
fn exports(bridge: &Bridge, evpn: Evpn, base: &Attributes, from: Option<Dataplane>) -> Vec<Export> {
    let export = |side: &Dataplane| {
        let (mut attributes, targets) = (base.clone(), bridge.route_targets.on(*side));
        attributes.overlay = evpn.overlay(bridge.esi.unwrap_or_default(), None);
        attributes.communities.extend(targets.iter().map(|target| target.route_target()));
        (!targets.is_empty() && from != Some(*side)).then_some((evpn, *side, attributes))
    };
    Dataplane::ALL.iter().filter_map(export).collect()
}

/// Makes `wanted` all that is originated in place of `originated`.
fn originate(speaker: &mut Speaker, originated: &mut Vec<(Evpn, Dataplane)>, wanted: Vec<Export>) {
    let keys = wanted.iter().map(|(evpn, side, _)| (*evpn, *side)).collect();
    for (evpn, side) in std::mem::replace(originated, keys) {
        if !originated.contains(&(evpn, side)) {
            speaker.originate(evpn.into(), side, None);
        }
    }
    for (evpn, side, attributes) in wanted {
        speaker.originate(evpn.into(), side, Some((Family::EVPN, attributes)));
    }
}
