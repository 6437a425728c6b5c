//! Routing tables, and the traffic that is looked up in them.

use seam_config::Name;
use seam_dataplane::counters::Traffic;
use seam_dataplane::tables::VrfId;

use super::{BadCursor, Metrics, Page};
use crate::Router;

row! {
    /// Routing tables, and the traffic that was looked up in each
    struct Vrf {
        /// Its name; null for the main table.
        name: Option<Name>,
        /// The interfaces that belong to it.
        interfaces: Vec<Name>,
        /// The packets that were looked up.
        packets: u64,
        /// Their bytes.
        bytes: u64,
    }
}

fn totals(router: &Router) -> Vec<(Option<Name>, VrfId, Traffic)> {
    let rib = router.rib();
    let names = rib.links().settings.vrfs.keys();
    let named = names.filter_map(|name| Some((Some(name.clone()), rib.vrf_id(name)?)));
    let total = |(name, id): (_, VrfId)| (name, id, router.total(|each| each.vrfs.at(id.index())));
    [(None, VrfId::MAIN)].into_iter().chain(named).map(total).collect()
}

pub(super) fn vrfs(router: &Router, page: &mut Page) -> Result<(), BadCursor> {
    let links = router.links();
    page.fill(totals(router).into_iter().map(|(name, id, Traffic { packets, bytes })| {
        let members = links.iter().filter(|link| link.vrf == id);
        Vrf { name, interfaces: members.map(|link| link.name.clone()).collect(), packets, bytes }
    }))
}

pub(super) fn measure(router: &Router, metrics: &mut Metrics) {
    for (name, _, traffic) in totals(router) {
        let labels = [("vrf", name.as_deref().unwrap_or_default())];
        metrics.traffic(
            "seam_vrf",
            "looked up in a VRF, or with none in the main table",
            &labels,
            traffic,
        );
    }
}
