//! The BFD sessions.

use seam_protocols::bfd::{Diagnostic, Service, State, Status};

use super::{BadCursor, Metrics, Page};
use crate::Router;

row! {
    /// The BFD sessions
    struct Session {
        /// The peer's address.
        peer: String,
        /// Our state: `down`, `init` or `up`.
        state: State,
        /// The peer's state, while it is heard.
        remote_state: Option<State>,
        /// Whether it was up and has lost the path, so that other paths are preferred.
        failed: bool,
        /// Why it last went down.
        diagnostic: Diagnostic,
        /// Whether it follows RFC 5883 instead of RFC 5881.
        multihop: bool,
        /// The negotiated time between our packets.
        interval_ms: u64,
        /// How long the peer may be silent, while it is heard.
        detection_ms: Option<u64>,
        /// How often it has failed.
        failures: u64,
        /// Why the last packet could not be sent.
        error: Option<String>,
    }
}

fn statuses(router: &Router) -> Vec<Status> {
    router.bfd().get().map(Service::sessions).unwrap_or_default()
}

pub(super) fn sessions(router: &Router, page: &mut Page) -> Result<(), BadCursor> {
    page.fill(statuses(router).into_iter().map(|status| Session {
        peer: status.peer,
        state: status.state,
        remote_state: status.remote_state,
        failed: status.failed,
        diagnostic: status.diagnostic,
        multihop: status.multihop,
        interval_ms: status.interval_ms,
        detection_ms: status.detection_ms,
        failures: status.failures,
        error: status.error,
    }))
}

pub(super) fn measure(router: &Router, metrics: &mut Metrics) {
    for status in statuses(router) {
        let (labels, is_up) = ([("peer", &*status.peer)], status.state == State::Up);
        metrics.gauge("seam_bfd_up", "1 while the session is up", &labels, is_up.into());
        for (name, help, value) in [
            ("seam_bfd_failures_total", "Times that the session lost its path", status.failures),
            ("seam_bfd_sent_packets_total", "Control packets sent", status.sent),
            ("seam_bfd_received_packets_total", "Control packets taken", status.received),
        ] {
            metrics.counter(name, help, &labels, value);
        }
    }
    for (reason, count) in router.bfd().get().map(Service::discards).unwrap_or_default() {
        let (name, labels) = ("seam_bfd_discarded_packets_total", [("reason", reason.name())]);
        metrics.counter(name, "Control packets that no session took", &labels, count);
    }
}
