//! Redundant gateways, and the election of the one that floods (RFC 7432 section 8.5).
//!
//! Each domain sees the other as one Ethernet segment that all the gateways are attached to
//! (RFC 9014 section 4.4). All of them forward known unicast.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr};
use std::time::{Duration, Instant};

use seam_config::bgp::{Dataplane, Esi, Rd};
use seam_config::{Bridge, Name, Settings};
use seam_protocols::bgp::wire::{Attributes, Evpn, EvpnCommunity, Family};
use seam_protocols::bgp::{DestinationId, Speaker};

use super::{Instances, originate};

/// How long a gateway listens for the others before it may take a turn.
const WAIT: Duration = Duration::from_secs(3);

/// An Ethernet segment that our bridges are on.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SegmentState {
    /// Whether we stand for election, which takes an EVPN session on each side.
    pub has_joined: bool,
    /// Whether we have also waited for the others.
    pub has_waited: bool,
    /// The gateways that stand, in the order in which they take Ethernet tags.
    pub gateways: Vec<IpAddr>,
}

#[derive(Default)]
struct Segment {
    /// The sides that its bridges serve.
    sides: BTreeSet<Dataplane>,
    joined: Option<Instant>,
    originated: Vec<(Evpn, Dataplane)>,
    state: SegmentState,
}

#[derive(Default)]
pub(super) struct Segments {
    router_id: Option<Ipv4Addr>,
    ours: BTreeMap<Esi, Segment>,
    /// The originator of each Ethernet Segment route that we have learnt.
    heard: BTreeMap<Esi, BTreeMap<DestinationId, IpAddr>>,
}

impl Segments {
    pub fn configure(
        &mut self,
        settings: &Settings,
        bridges: &BTreeMap<Name, Bridge>,
        speaker: &mut Speaker,
    ) {
        self.router_id = settings.bgp.as_ref().and_then(|bgp| bgp.router_id(&settings.node));
        self.ours.values_mut().for_each(|segment| segment.sides.clear());
        for bridge in bridges.values() {
            let Some(esi) = bridge.esi else { continue };
            let served =
                Dataplane::ALL.iter().filter(|it| !bridge.route_targets.on(**it).is_empty());
            self.ours.entry(esi).or_default().sides.extend(served);
        }
        for (_, mut gone) in self.ours.extract_if(.., |_, segment| segment.sides.is_empty()) {
            originate(speaker, &mut gone.originated, Vec::new());
        }
    }

    /// What our Inclusive Multicast and Ethernet Segment routes name us by, on both sides.
    pub fn originator(&self) -> IpAddr {
        self.router_id.unwrap_or(Ipv4Addr::UNSPECIFIED).into()
    }

    /// Notes whose Ethernet Segment route a destination has, if it has one.
    pub fn hear(&mut self, esi: Esi, id: DestinationId, originator: Option<IpAddr>) {
        let routes = self.heard.entry(esi).or_default();
        routes.remove(&id);
        routes.extend(originator.map(|originator| (id, originator)));
        if routes.is_empty() {
            self.heard.remove(&esi);
        }
    }

    /// Joins and leaves segments as sessions come and go. Returns those whose state has changed.
    pub fn elect(&mut self, speaker: &mut Speaker) -> Vec<Esi> {
        let (originator, mut changed) = (self.originator(), Vec::new());
        let rd = Rd::of_address(self.router_id.unwrap_or(Ipv4Addr::UNSPECIFIED), 0);
        for (&esi, segment) in &mut self.ours {
            // A gateway that is cut off from one domain must leave the flooding to another.
            let has_joined = segment.sides.iter().all(|side| speaker.speaks(Family::EVPN, *side));
            segment.joined = has_joined.then(|| segment.joined.unwrap_or_else(Instant::now));
            let sides = segment.sides.iter().filter(|_| has_joined);
            let routes = sides.map(|side| (Evpn::Segment { rd, esi, originator }, *side));
            if !routes.clone().eq(segment.originated.iter().copied()) {
                let [_, import @ .., _, _, _] = esi.0;
                let communities = vec![EvpnCommunity::EsImport(import).into()];
                let attributes = Attributes { communities, ..Attributes::default() };
                let wanted = routes.map(|(evpn, side)| (evpn, side, attributes.clone())).collect();
                originate(speaker, &mut segment.originated, wanted);
            }
            let others = self.heard.get(&esi).into_iter().flat_map(BTreeMap::values).copied();
            let gateways: BTreeSet<_> = others.chain(has_joined.then_some(originator)).collect();
            let state = SegmentState {
                has_joined,
                has_waited: segment.joined.is_some_and(|joined| joined.elapsed() >= WAIT),
                gateways: gateways.into_iter().collect(),
            };
            if state != segment.state {
                tracing::info!(%esi, gateways = ?state.gateways, ready = state.has_waited, "EVPN election");
                segment.state = state;
                changed.push(esi);
            }
        }
        changed
    }

    fn state(&self, bridge: &Bridge) -> Option<&SegmentState> {
        self.ours.get(&bridge.esi?).map(|segment| &segment.state)
    }

    pub fn has_joined(&self, esi: Esi) -> bool {
        self.ours.get(&esi).is_some_and(|segment| segment.state.has_joined)
    }

    pub fn has_gateway(&self, bridge: &Bridge, pe: IpAddr) -> bool {
        self.state(bridge).is_some_and(|state| state.gateways.contains(&pe))
    }

    /// Whether we flood in a bridge. On no segment, we always do.
    pub fn is_forwarder(&self, bridge: &Bridge) -> bool {
        self.state(bridge).is_none_or(|SegmentState { has_waited, gateways, .. }| {
            let turn = (bridge.ethernet_tag as usize).checked_rem(gateways.len());
            *has_waited && turn.is_some_and(|turn| gateways[turn] == self.originator())
        })
    }
}

impl Instances {
    /// The segments that our bridges are on.
    pub fn segments(&self) -> Vec<(Esi, SegmentState)> {
        self.segments.ours.iter().map(|(esi, segment)| (*esi, segment.state.clone())).collect()
    }
}
