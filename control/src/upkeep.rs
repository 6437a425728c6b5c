//! Tells the RIB of links and neighbours. This has a thread of its own, because it can wait for
//! the RIB's lock and for drivers, and the control thread must not.

use std::net::IpAddr;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::Receiver;
use std::time::{Duration, Instant};

use seam_dataplane::tables::{InterfaceId, PortId};

use crate::Router;
use crate::rib::Adjacency;

/// What has become known of a neighbour; `None` if it is forgotten.
pub(crate) type NeighborNews = (InterfaceId, IpAddr, Option<Adjacency>);

/// How often links are polled, which bounds the time to a backup path.
const LINK_POLL: Duration = Duration::from_millis(10);
/// How often memory is reclaimed when nothing changes.
const RECLAIM: Duration = Duration::from_secs(1);

/// The RIB's source for links and neighbours.
pub struct Upkeep {
    router: Router,
    news: Receiver<NeighborNews>,
    /// By port.
    is_up: Vec<bool>,
}

impl Upkeep {
    pub(crate) fn new(router: Router, news: Receiver<NeighborNews>, is_up: Vec<bool>) -> Self {
        Self { router, news, is_up }
    }

    /// Keeps the RIB up to date until `stop` is set.
    pub fn run(&mut self, stop: &AtomicBool) {
        let mut reclaimed = Instant::now();
        while !stop.load(Relaxed) {
            let first = self.news.recv_timeout(LINK_POLL).ok();
            let is_due = reclaimed.elapsed() > RECLAIM;
            if is_due {
                reclaimed = Instant::now();
            }
            self.update(first, is_due);
        }
    }

    /// Tells the RIB what has changed.
    pub fn step(&mut self) {
        self.update(None, false);
    }

    fn update(&mut self, first: Option<NeighborNews>, must_commit: bool) {
        let neighbors: Vec<_> = first.into_iter().chain(self.news.try_iter()).collect();
        let now = self.router.hardware().ports.iter().map(|port| port.is_up());
        let flips: Vec<_> = (0..)
            .zip(now)
            .filter(|(port, is_up)| self.is_up[usize::from(*port)] != *is_up)
            .collect();
        if neighbors.is_empty() && flips.is_empty() && !must_commit {
            return;
        }
        let mut rib = self.router.rib();
        for (interface, address, adjacency) in neighbors {
            rib.set_neighbor(interface, address, adjacency);
        }
        let mut outcome = Ok(());
        for (port, is_up) in flips {
            self.is_up[usize::from(port)] = is_up;
            outcome = outcome.and(rib.set_link(PortId(port), is_up));
            let link =
                rib.links().iter().find(|link| link.port == PortId(port) && link.vlan.is_none());
            let state = if is_up { "up" } else { "down" };
            tracing::info!(interface = link.map(|link| &*link.name), "link {state}");
        }
        if let Err(error) = outcome.and(rib.commit()) {
            tracing::error!(%error, "links and neighbours are not all in force");
        }
    }
}
