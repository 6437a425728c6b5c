//! Attachment circuits, bridges and their members.

use std::net::IpAddr;

use seam_config::Name;

use super::paths::{self, PathView};
use super::{BadCursor, Metrics, Page};
use crate::Router;
use crate::bgp::Bgp;
use crate::rib::{self, BridgeState, PathState};

row! {
    /// Attachment circuits, and where their frames go
    struct Circuit {
        /// Its interface.
        interface: Name,
        /// Its bridge; null if it is cross-connected.
        bridge: Option<Name>,
        /// Whether its link is up and its frames have somewhere to go.
        active: bool,
        /// The paths that its frames take.
        paths: Vec<PathView>,
    }
}

row! {
    /// Bridges, with their learning and their traffic
    struct Bridge {
        /// Its name.
        name: Name,
        /// How many learnt addresses it has.
        learnt: usize,
        /// Whether that has reached `mac_limit`.
        full: bool,
        /// The times that an address was heard from another member.
        moves: u64,
        /// The addresses that fell silent.
        aged: u64,
        /// Whether it floods; if not, another gateway is the designated forwarder.
        forwarder: bool,
        /// The frames whose destination was known.
        switched: u64,
        /// The frames that were flooded, before they were copied.
        flooded: u64,
    }
}

row! {
    /// The circuits and PEs that each bridge floods to
    struct Member {
        /// The bridge.
        bridge: Name,
        /// One of circuit, remote and evpn.
        kind: &'static str,
        /// Its interface, its name, or its originating address.
        name: String,
        /// Whether it can be reached.
        active: bool,
        /// The paths that flooded frames take to it.
        paths: Vec<PathView>,
    }
}

row! {
    /// The Ethernet segments of redundant gateways, and their elections
    struct Segment {
        /// Its identifier.
        esi: String,
        /// One of isolated, waiting and elected.
        state: &'static str,
        /// The gateways that stand. Each floods the Ethernet tags that are its place, modulo their count.
        gateways: Vec<IpAddr>,
    }
}

pub(super) fn segments(router: &Router, page: &mut Page) -> Result<(), BadCursor> {
    page.fill(router.bgp().into_iter().flat_map(Bgp::segments).map(|(esi, segment)| Segment {
        esi: esi.to_string(),
        state: match (segment.has_joined, segment.has_waited) {
            (false, _) => "isolated",
            (true, false) => "waiting",
            (true, true) => "elected",
        },
        gateways: segment.gateways,
    }))
}

fn is_active(states: &[PathState]) -> bool {
    states.iter().any(|state| matches!(state, PathState::Active(_)))
}

pub(super) fn circuits(router: &Router, page: &mut Page) -> Result<(), BadCursor> {
    let links = router.links();
    page.fill(links.iter().filter_map(|link| {
        let rib = router.rib();
        let (paths, states) = rib.explain_circuit(link.id)?;
        Some(Circuit {
            interface: link.name.clone(),
            bridge: paths.first()?.bridge.clone(),
            active: link.is_up && is_active(&states),
            paths: paths::views(&rib, &paths, &states),
        })
    }))
}

fn states(router: &Router) -> Vec<(Name, BridgeState)> {
    let rib = router.rib();
    let names = rib.links().settings.bridges.keys();
    names.filter_map(|name| Some((name.clone(), rib.explain_bridge(name)?))).collect()
}

pub(super) fn bridges(router: &Router, page: &mut Page) -> Result<(), BadCursor> {
    page.fill(states(router).into_iter().map(|(name, state)| Bridge {
        name,
        learnt: state.learnt,
        full: state.is_full,
        moves: state.counts.moved,
        aged: state.counts.aged,
        forwarder: !state.is_standby,
        switched: state.switched.packets,
        flooded: state.flooded.packets,
    }))
}

pub(super) fn members(router: &Router, page: &mut Page) -> Result<(), BadCursor> {
    let links = router.links();
    page.fill(links.settings.bridges.keys().flat_map(|bridge| {
        let rib = router.rib();
        let rows = rib.explain_members(bridge).into_iter().map(|(member, paths, states)| {
            let (kind, name) = match member {
                rib::Member::Circuit(name) => ("circuit", name.to_string()),
                rib::Member::Remote(name) => ("remote", name.to_string()),
                rib::Member::Evpn(address) => ("evpn", address.to_string()),
            };
            let (active, paths) = (is_active(&states), paths::views(&rib, &paths, &states));
            Member { bridge: bridge.clone(), kind, name, active, paths }
        });
        rows.collect::<Vec<_>>()
    }))
}

pub(super) fn measure(router: &Router, metrics: &mut Metrics) {
    for (name, state) in states(router) {
        let bridge = ("bridge", &*name);
        for (kind, traffic) in [("switched", state.switched), ("flooded", state.flooded)] {
            metrics.traffic("seam_bridge", "through a bridge", &[bridge, ("kind", kind)], traffic);
        }
        let rib::LearningCounts { learnt, moved, aged } = state.counts;
        for (event, count) in [("learnt", learnt), ("moved", moved), ("aged", aged)] {
            let (labels, help) = ([bridge, ("event", event)], "Changes to learnt MAC addresses");
            metrics.counter("seam_bridge_mac_events_total", help, &labels, count);
        }
        for (name, help, value) in [
            ("seam_bridge_learnt_macs", "The learnt MAC addresses", state.learnt),
            ("seam_bridge_full", "Whether mac_limit is reached", state.is_full.into()),
            ("seam_bridge_forwarder", "Whether this gateway floods", (!state.is_standby).into()),
        ] {
            metrics.gauge(name, help, &[bridge], value);
        }
    }
}
