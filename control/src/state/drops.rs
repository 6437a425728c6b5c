//! Dropped packets, by reason.

use seam_dataplane::Reason;
use seam_dataplane::counters::Traffic;

use super::{BadCursor, Metrics, Page};
use crate::Router;

row! {
    /// Dropped packets, by reason
    struct Drops {
        /// Why they were dropped.
        reason: &'static str,
        /// How many there were.
        packets: u64,
        /// Their bytes.
        bytes: u64,
        /// What the reason means.
        meaning: &'static str,
    }
}

fn totals(router: &Router) -> impl Iterator<Item = (Reason, Traffic)> {
    Reason::ALL.iter().map(|&reason| (reason, router.total(|each| &each.drops[reason as usize])))
}

pub(super) fn drops(router: &Router, page: &mut Page) -> Result<(), BadCursor> {
    page.fill(totals(router).map(|(reason, Traffic { packets, bytes })| Drops {
        reason: reason.name(),
        packets,
        bytes,
        meaning: reason.meaning(),
    }))
}

pub(super) fn measure(router: &Router, metrics: &mut Metrics) {
    for (reason, traffic) in totals(router) {
        metrics.traffic(
            "seam_dropped",
            "dropped, by reason",
            &[("reason", reason.name())],
            traffic,
        );
    }
}
