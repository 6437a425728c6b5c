//! BGP's peers and routes, and what each route was translated to.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::ops::ControlFlow;

use seam_config::bgp::Dataplane;
use seam_config::{Label, Name};
use seam_protocols::bgp::wire::{Nlri, Origin};
use seam_protocols::bgp::{PeerState, SessionState, Standing};
use serde_json::json;

use super::{BadCursor, Metrics, Page};
use crate::Router;
use crate::bgp::{self, Bgp, RouteState};

row! {
    /// BGP peers and their sessions
    struct Peer {
        /// Its address.
        address: String,
        /// Its autonomous system.
        asn: u32,
        /// Its side of the border.
        dataplane: Option<Dataplane>,
        /// The state of its session (RFC 4271).
        state: SessionState,
        /// For how many seconds that has been established.
        uptime: Option<u64>,
        /// Its BGP identifier.
        router_id: Option<Ipv4Addr>,
        /// The families that we both speak.
        families: Vec<String>,
        /// How many of its routes we hold, filtered ones included.
        received: usize,
        /// How many of ours it holds.
        advertised: usize,
        /// How many destinations it has yet to be told of.
        queued: usize,
        /// Whether its routes are being kept while it restarts.
        restarting: bool,
        /// Why its last connection ended.
        last_error: Option<String>,
    }
}

row! {
    /// BGP routes, and the labels and SIDs that they are sent on with
    struct Route {
        /// Its prefix; for EVPN, its route type and the fields of its key.
        prefix: String,
        /// Its route distinguisher.
        rd: Option<String>,
        /// Its family.
        family: String,
        /// The peer that sent it; null if we originate it.
        peer: Option<String>,
        /// The side that it came from or, if it is ours, is meant for.
        side: Dataplane,
        /// How it fared: local, best, multipath or backup, or why it cannot be used.
        status: Standing,
        /// Its next hop.
        next_hop: Option<IpAddr>,
        /// The labels that are pushed to follow it.
        labels: Vec<Label>,
        /// The SID that it leads to.
        sid: Option<Ipv6Addr>,
        /// The label or SID that each side is given for it.
        translated: Vec<Translation>,
        /// The VRFs that import it.
        vrfs: Vec<Name>,
        /// The bridges that import it.
        bridges: Vec<Name>,
        /// Its other attributes.
        attributes: Attributes,
    }
}

row! {
    /// What the peers on one side are given for a route
    struct Translation {
        /// All of it in one line.
        summary: String,
        /// The side.
        toward: Dataplane,
        /// Our label.
        label: Option<Label>,
        /// Our SID.
        sid: Option<Ipv6Addr>,
        /// The code point of the SID's behaviour.
        behavior: Option<u16>,
        /// Whether they are given nothing, because labels or SIDs have run out.
        withheld: bool,
    }
}

row! {
    /// A route's path attributes
    struct Attributes {
        /// The main ones in one line.
        summary: String,
        /// ORIGIN.
        origin: Origin,
        /// AS_PATH, the nearest AS first.
        as_path: String,
        /// LOCAL_PREF.
        local_pref: Option<u32>,
        /// MULTI_EXIT_DISC.
        med: Option<u32>,
        /// Communities of every size, as filters spell them.
        communities: Vec<String>,
        /// ORIGINATOR_ID.
        originator_id: Option<Ipv4Addr>,
        /// CLUSTER_LIST.
        cluster_list: Vec<Ipv4Addr>,
        /// The Ethernet segment of an EVPN route.
        esi: Option<String>,
        /// Its index into the SRGB.
        label_index: Option<u32>,
        /// The Add-Path identifier that it came with, or 0.
        path_id: u32,
        /// Whether it is only kept while its peer restarts.
        stale: bool,
    }
}

pub(super) fn peers(router: &Router, page: &mut Page) -> Result<(), BadCursor> {
    page.fill(router.bgp().into_iter().flat_map(Bgp::peers).map(|peer| Peer {
        address: peer.address,
        asn: peer.asn,
        dataplane: peer.dataplane,
        state: peer.state,
        uptime: peer.uptime,
        router_id: peer.router_id,
        families: peer.families,
        received: peer.received,
        advertised: peer.advertised,
        queued: peer.queued,
        restarting: peer.restarting,
        last_error: peer.last_error,
    }))
}

/// A cursor is a destination, and the place of one of its routes.
pub(super) fn routes(router: &Router, page: &mut Page) -> Result<(), BadCursor> {
    let after = page.query.after.as_deref().map(serde_json::from_str::<(Nlri, usize)>);
    let after = after.transpose().map_err(|_| BadCursor)?;
    let Some(bgp) = router.bgp() else { return Ok(()) };
    bgp.routes(after.as_ref().map(|(nlri, _)| nlri.clone()), |state| {
        let is_seen =
            after.as_ref().is_some_and(|(nlri, at)| (state.nlri, state.place) <= (nlri, *at));
        match is_seen || page.offer(&route(&state), || json!([state.nlri, state.place]).to_string())
        {
            true => ControlFlow::Continue(()),
            false => ControlFlow::Break(()),
        }
    });
    Ok(())
}

fn route(state: &RouteState<'_>) -> Route {
    let (rd, prefix) = match state.nlri {
        Nlri::Vpn(rd, prefix) => (Some(rd.to_string()), prefix.to_string()),
        Nlri::Evpn(route) => (Some(route.rd().to_string()), route.to_string()),
        other => (None, other.to_string()),
    };
    let from = state.route.neighbor();
    Route {
        prefix,
        rd,
        family: state.route.family.to_string(),
        peer: from.map(|from| from.address.to_string()),
        side: state.route.side(),
        status: state.route.standing,
        next_hop: from.map(|_| state.route.attributes.next_hop.address),
        labels: state.labels.clone(),
        sid: state.sid,
        translated: state.translations.iter().map(translation).collect(),
        vrfs: state.vrfs.to_vec(),
        bridges: state.bridges.to_vec(),
        attributes: attributes(state.route),
    }
}

fn translation(&bgp::Translation { toward, label, sid }: &bgp::Translation) -> Translation {
    let (sid, behavior) = sid.unzip();
    let summary = match (label, sid) {
        (Some(label), Some(sid)) => format!("{toward}: {label} in {sid}"),
        (Some(label), None) => format!("{toward}: {label}"),
        (None, Some(sid)) => format!("{toward}: {sid}"),
        (None, None) => format!("{toward}: withheld"),
    };
    Translation {
        summary,
        toward,
        label,
        sid,
        behavior,
        withheld: label.is_none() && sid.is_none(),
    }
}

fn attributes(route: &seam_protocols::bgp::Route) -> Attributes {
    let all = &route.attributes;
    let (as_path, label_index) = (all.as_path.to_string(), all.prefix_sid.label_index());
    let communities: Vec<_> = all.communities.iter().map(ToString::to_string).collect();
    let words = [
        route.is_stale.then(|| "stale".into()),
        (!as_path.is_empty()).then(|| format!("as_path=[{as_path}]")),
        all.local_pref.map(|value| format!("local_pref={value}")),
        all.med.map(|value| format!("med={value}")),
        label_index.map(|value| format!("label_index={value}")),
    ];
    Attributes {
        summary: words
            .into_iter()
            .flatten()
            .chain(communities.clone())
            .collect::<Vec<_>>()
            .join(" "),
        origin: all.origin,
        as_path,
        local_pref: all.local_pref,
        med: all.med,
        communities,
        originator_id: all.originator_id,
        cluster_list: all.cluster_list.clone(),
        esi: (!all.overlay.esi.is_zero()).then(|| all.overlay.esi.to_string()),
        label_index,
        path_id: route.path_id,
        stale: route.is_stale,
    }
}

pub(super) fn measure(router: &Router, metrics: &mut Metrics) {
    let Some(bgp) = router.bgp().filter(|_| router.links().settings.bgp.is_some()) else { return };
    bgp.peers().iter().for_each(|peer| measure_peer(peer, metrics));
    let usage = bgp.usage();
    let gauges = [
        ("seam_bgp_labels", "Labels that BGP has given out", usage.labels),
        ("seam_bgp_sids", "SIDs that BGP has given out", usage.sids),
        ("seam_bgp_routes_withheld", "Routes withheld for want of a label or SID", usage.withheld),
    ];
    gauges.into_iter().for_each(|(name, help, value)| metrics.gauge(name, help, &[], value));
    let help = "Times that a route found no label or SID";
    metrics.counter("seam_bgp_allocation_failures_total", help, &[], usage.exhaustions);
    let help = "Connections from an address that is no enabled peer";
    metrics.counter("seam_bgp_connections_refused_total", help, &[], bgp.refused_connections());
}

fn measure_peer(peer: &PeerState, metrics: &mut Metrics) {
    let (labels, counters) = ([("peer", &*peer.address)], peer.counters);
    let is_up = peer.state == SessionState::Established;
    let gauges = [
        ("seam_bgp_peer_up", "Whether the session is established", is_up.into()),
        ("seam_bgp_peer_routes_received", "Routes held from the peer", peer.received),
        ("seam_bgp_peer_routes_advertised", "Routes that the peer holds from us", peer.advertised),
        ("seam_bgp_peer_routes_queued", "Destinations that it has yet to hear of", peer.queued),
    ];
    gauges.into_iter().for_each(|(name, help, value)| metrics.gauge(name, help, &labels, value));
    let totals = [
        ("seam_bgp_peer_sessions_total", "Sessions established", counters.established),
        ("seam_bgp_peer_updates_total", "UPDATEs received", counters.updates),
        ("seam_bgp_peer_routes_looped_total", "Routes that had been through us", counters.looped),
        (
            "seam_bgp_peer_updates_malformed_total",
            "UPDATEs that were treated as withdrawals",
            counters.treated_as_withdraw,
        ),
        (
            "seam_bgp_peer_attributes_discarded_total",
            "Malformed attributes that were discarded",
            counters.attributes_discarded,
        ),
    ];
    totals.into_iter().for_each(|(name, help, value)| metrics.counter(name, help, &labels, value));
}
