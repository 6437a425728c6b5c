//! PCEP sessions.

use std::net::IpAddr;

use seam_protocols::pcep::{PeerState, SessionState};

use super::{BadCursor, Metrics, Page};
use crate::Router;

row! {
    /// PCEs and their sessions
    struct Peer {
        /// Its address.
        address: IpAddr,
        /// One of shutdown, connecting, opening and up.
        state: SessionState,
        /// The seconds for which the session has been up.
        uptime: Option<u64>,
        /// Our address in the session.
        local_address: Option<IpAddr>,
        /// What it can do: update, initiate, sr-mpls, srv6 and sr-policy.
        capabilities: Vec<&'static str>,
        /// How many paths are delegated to it.
        paths: usize,
        /// Messages from it, besides Opens and Keepalives.
        received: u64,
        /// Messages to it, besides those.
        sent: u64,
        /// The latest failure, or refusal by either side.
        last_error: Option<String>,
    }
}

fn states(router: &Router) -> Vec<PeerState> {
    router.pcep().map(|pcep| pcep.peers()).unwrap_or_default()
}

pub(super) fn peers(router: &Router, page: &mut Page) -> Result<(), BadCursor> {
    page.fill(states(router).into_iter().map(|peer| Peer {
        address: peer.address,
        state: peer.state,
        uptime: peer.uptime,
        local_address: peer.local_address,
        capabilities: peer.capabilities,
        paths: peer.paths,
        received: peer.counters.messages_received,
        sent: peer.counters.messages_sent,
        last_error: peer.last_error,
    }))
}

pub(super) fn measure(router: &Router, metrics: &mut Metrics) {
    for PeerState { address, state, paths, counters, .. } in states(router) {
        let address = address.to_string();
        let (peer, is_up) = (("peer", &*address), state == SessionState::Up);
        metrics.gauge(
            "seam_pcep_session_up",
            "Whether the PCE's session is up",
            &[peer],
            is_up.into(),
        );
        metrics.gauge("seam_pcep_paths", "Paths delegated to the PCE", &[peer], paths);
        metrics.counter(
            "seam_pcep_sessions_total",
            "Sessions that came up",
            &[peer],
            counters.sessions,
        );
        for (direction, messages, errors) in [
            ("received", counters.messages_received, counters.errors_received),
            ("sent", counters.messages_sent, counters.errors_sent),
        ] {
            let labels = [peer, ("direction", direction)];
            metrics.counter(
                "seam_pcep_messages_total",
                "Messages besides Opens and Keepalives",
                &labels,
                messages,
            );
            metrics.counter(
                "seam_pcep_errors_total",
                "Refusals, by us and by the PCE",
                &labels,
                errors,
            );
        }
    }
}
