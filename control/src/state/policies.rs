//! SR policies and tunnels.

use std::net::IpAddr;

use seam_config::{Name, Path};
use seam_dataplane::counters::Traffic;
use seam_dataplane::tables::VrfId;

use super::paths::{self, PathView};
use super::{BadCursor, Metrics, Page};
use crate::rib::PathState;
use crate::{Rib, Router, Source};

row! {
    /// SR policies and their candidate paths
    struct Policy {
        /// Its name.
        name: Name,
        /// Its color.
        color: Option<u32>,
        /// Its endpoint.
        endpoint: Option<IpAddr>,
        /// Who made it.
        source: Source,
        /// Whether any of its paths resolves.
        active: bool,
        /// The packets steered into it.
        packets: u64,
        /// Their bytes.
        bytes: u64,
        /// Its paths.
        paths: Vec<PathView>,
    }
}

row! {
    /// MPLS-over-UDP tunnels
    struct Tunnel {
        /// Its name.
        name: Name,
        /// Our end.
        local: Option<IpAddr>,
        /// The far end.
        remote: IpAddr,
        /// The destination port.
        port: u16,
        /// Whether DTLS protects it.
        dtls: bool,
        /// Whether there is a route to the far end.
        active: bool,
        /// Why there is not.
        reason: Option<String>,
        /// Each way that it resolves to.
        resolved: Vec<String>,
    }
}

/// How a policy's paths fare, whether any is active, and its traffic.
fn condition(router: &Router, rib: &Rib, name: &str) -> (Vec<PathState>, bool, Traffic) {
    let states = rib.explain_policy(name).unwrap_or_default();
    let is_active = states.iter().any(|state| matches!(state, PathState::Active(_)));
    let traffic = rib.policy_id(name).map(|id| router.total(|each| each.policies.at(id.index())));
    (states, is_active, traffic.unwrap_or_default())
}

pub(super) fn policies(router: &Router, page: &mut Page) -> Result<(), BadCursor> {
    page.fill(router.links().settings.policies.iter().map(|(name, policy)| {
        let rib = router.rib();
        let (states, active, Traffic { packets, bytes }) = condition(router, &rib, name);
        Policy {
            name: name.clone(),
            color: policy.color,
            endpoint: policy.endpoint,
            source: Source::Config,
            active,
            packets,
            bytes,
            paths: paths::views(&rib, &policy.paths, &states),
        }
    }))
}

pub(super) fn tunnels(router: &Router, page: &mut Page) -> Result<(), BadCursor> {
    let settings = &router.links().settings;
    page.fill(settings.tunnels.iter().map(|(name, tunnel)| {
        let rib = router.rib();
        let ways =
            rib.resolve(&Path { tunnel: Some(name.clone()), ..Path::default() }, VrfId::MAIN);
        Tunnel {
            name: name.clone(),
            local: settings.tunnel_source(tunnel),
            remote: tunnel.remote,
            port: tunnel.udp_port(),
            dtls: tunnel.dtls.is_some(),
            active: ways.is_ok(),
            reason: ways.as_ref().err().map(ToString::to_string),
            resolved: ways.iter().flatten().map(|way| paths::describe(&rib, way)).collect(),
        }
    }))
}

pub(super) fn measure(router: &Router, metrics: &mut Metrics) {
    for name in router.links().settings.policies.keys() {
        let (_, is_active, traffic) = condition(router, &router.rib(), name);
        let labels = [("policy", &**name)];
        metrics.gauge(
            "seam_policy_active",
            "Whether the policy has a path",
            &labels,
            is_active.into(),
        );
        metrics.traffic("seam_policy", "steered into a policy", &labels, traffic);
    }
}
