//! The neighbour cache of both families, after RFC 4861 section 7.3. It does no I/O.
//!
//! Workers do not report which neighbours they use, so every neighbour is asked again when its
//! last answer grows old, and stays for as long as it answers.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::mpsc::Sender;
use std::time::Duration;

use rustc_hash::FxHashMap;
use seam_config::{Mac, Name};
use seam_dataplane::Reason;
use seam_dataplane::punt::Punt;
use seam_dataplane::tables::InterfaceId;
use serde::Serialize;

use crate::Links;
use crate::rib::Adjacency;
use crate::upkeep::NeighborNews;

const REACHABLE_TIME: Duration = Duration::from_secs(15);
const RETRANSMIT: Duration = Duration::from_secs(1);
/// A known neighbour is first asked at its own address, and then everyone is.
const UNICAST_PROBES: u8 = 2;
const MULTICAST_PROBES: u8 = 3;

/// Limits for one interface, which next hops are exempt from.
const MOST_NEIGHBORS: usize = 16_384;
const MOST_INCOMPLETE: usize = 512;
/// Limits on what waits: frames for one neighbour, and bytes on one interface.
const MOST_WAITING: usize = 64;
const MOST_WAITING_BYTES: usize = 1 << 20;

/// How a neighbour stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum NeighborState {
    /// It is configured.
    Static,
    /// It has not answered yet.
    Incomplete,
    /// It answered lately.
    Reachable,
    /// It answered once, and is being asked again.
    Probe,
    /// It is a next hop that does not answer.
    Failed,
}

/// One neighbour.
#[derive(Clone, Debug)]
#[allow(missing_docs)]
pub struct NeighborInfo {
    pub interface: Name,
    pub address: IpAddr,
    pub mac: Option<Mac>,
    pub state: NeighborState,
    /// The time since it was last heard.
    pub age: Option<Duration>,
}

/// A frame that lacks only its destination MAC.
pub(super) type Waiting = (Punt, Vec<u8>);

#[derive(Default)]
struct Entry {
    mac: Option<Mac>,
    heard_at: Option<Duration>,
    has_failed: bool,
    /// Some path goes through it, so it is never forgotten.
    is_wanted: bool,
    /// How often it has been asked since it was heard, and when it is next.
    probes: u8,
    due: Duration,
    waiting: Vec<Waiting>,
}

/// One interface's neighbours.
#[derive(Default)]
struct Table {
    entries: BTreeMap<IpAddr, Entry>,
    incomplete: usize,
    waiting_bytes: usize,
}

/// What the passing of time calls for.
#[derive(Default)]
pub(super) struct Chores {
    /// Whom to ask, and at which MAC address if not everyone.
    pub probes: Vec<(InterfaceId, IpAddr, Option<Mac>)>,
    /// Frames whose neighbour has failed.
    pub undeliverable: Vec<Waiting>,
}

/// Every learnt neighbour.
pub(crate) struct Cache {
    tables: FxHashMap<InterfaceId, Table>,
    news: Sender<NeighborNews>,
}

impl Cache {
    pub fn new(news: Sender<NeighborNews>) -> Self {
        Self { tables: FxHashMap::default(), news }
    }

    pub(super) fn mac(&self, interface: InterfaceId, address: IpAddr) -> Option<Mac> {
        self.tables.get(&interface)?.entries.get(&address)?.mac
    }

    /// Holds a frame until `address` answers. Returns whether it must be asked now.
    pub(super) fn hold(
        &mut self,
        interface: InterfaceId,
        address: IpAddr,
        frame: Waiting,
        now: Duration,
    ) -> Result<bool, Reason> {
        let table = self.tables.entry(interface).or_default();
        if !table.entries.contains_key(&address) {
            if table.entries.len() >= MOST_NEIGHBORS || table.incomplete >= MOST_INCOMPLETE {
                return Err(Reason::NoNeighbor);
            }
            table.incomplete += 1;
        }
        let entry = table.entries.entry(address).or_default();
        if entry.waiting.len() >= MOST_WAITING || table.waiting_bytes >= MOST_WAITING_BYTES {
            return Err(Reason::NoNeighbor);
        }
        table.waiting_bytes += frame.1.len();
        entry.waiting.push(frame);
        let is_due = entry.probes == 0 || (entry.has_failed && entry.due <= now);
        if is_due {
            (entry.probes, entry.due) = (entry.probes + 1, now + RETRANSMIT);
        }
        Ok(is_due)
    }

    /// Notes that `address` is at `mac`, and returns the frames that waited for that.
    pub(super) fn learn(
        &mut self,
        interface: InterfaceId,
        address: IpAddr,
        mac: Mac,
        evidence: Evidence,
        now: Duration,
    ) -> Vec<Waiting> {
        let table = self.tables.entry(interface).or_default();
        let is_new = !table.entries.contains_key(&address);
        if is_new && (evidence != Evidence::Asks || table.entries.len() >= MOST_NEIGHBORS) {
            return Vec::new();
        }
        let entry = table.entries.entry(address).or_default();
        let has_moved = entry.mac.replace(mac) != Some(mac);
        if has_moved {
            _ = self.news.send((interface, address, Some(Adjacency::Known(mac))));
        }
        if has_moved || evidence == Evidence::Answers {
            (entry.probes, entry.due) = (0, now + REACHABLE_TIME);
        }
        (entry.has_failed, entry.heard_at) = (false, Some(now));
        let waiting = std::mem::take(&mut entry.waiting);
        table.waiting_bytes -= waiting.iter().map(|(_, frame)| frame.len()).sum::<usize>();
        waiting
    }

    /// Makes `next_hops` the neighbours that are kept known whether or not traffic flows.
    pub(super) fn want(&mut self, next_hops: &[(InterfaceId, IpAddr)], links: &Links) {
        self.tables
            .values_mut()
            .flat_map(|table| table.entries.values_mut())
            .for_each(|entry| entry.is_wanted = false);
        for (interface, address) in next_hops {
            if links
                .get(*interface)
                .is_some_and(|link| link.is_up && !link.neighbors.contains_key(address))
            {
                self.tables
                    .entry(*interface)
                    .or_default()
                    .entries
                    .entry(*address)
                    .or_default()
                    .is_wanted = true;
            }
        }
    }

    /// Forgets an interface's neighbours, and returns the frames that waited for them.
    pub(super) fn flush(&mut self, interface: InterfaceId) -> Vec<Waiting> {
        let entries = self.tables.remove(&interface).unwrap_or_default().entries;
        entries.keys().for_each(|address| _ = self.news.send((interface, *address, None)));
        entries.into_values().flat_map(|entry| entry.waiting).collect()
    }

    pub(super) fn take_all_waiting(&mut self) -> Vec<Vec<u8>> {
        let interfaces: Vec<_> = self.tables.keys().copied().collect();
        interfaces
            .into_iter()
            .flat_map(|interface| self.flush(interface))
            .map(|(_, frame)| frame)
            .collect()
    }

    /// Runs the timers.
    pub(super) fn tick(&mut self, now: Duration) -> Chores {
        let mut chores = Chores::default();
        for (interface, table) in &mut self.tables {
            table.entries.retain(|address, entry| {
                let patience =
                    MULTICAST_PROBES + if entry.mac.is_some() { UNICAST_PROBES } else { 0 };
                if entry.due > now {
                    return true;
                }
                if entry.probes >= patience {
                    if !(entry.is_wanted && entry.has_failed) {
                        _ = self.news.send((
                            *interface,
                            *address,
                            entry.is_wanted.then_some(Adjacency::Failed),
                        ));
                    }
                    chores.undeliverable.append(&mut entry.waiting);
                    (entry.mac, entry.probes, entry.has_failed) = (None, 0, true);
                    if !entry.is_wanted {
                        return false;
                    }
                }
                chores.probes.push((
                    *interface,
                    *address,
                    entry.mac.filter(|_| entry.probes < UNICAST_PROBES),
                ));
                (entry.probes, entry.due) = (entry.probes + 1, now + RETRANSMIT);
                true
            });
            table.incomplete = table.entries.values().filter(|entry| entry.mac.is_none()).count();
            table.waiting_bytes = table
                .entries
                .values()
                .flat_map(|entry| &entry.waiting)
                .map(|(_, frame)| frame.len())
                .sum();
        }
        chores
    }

    pub fn describe(&self, links: &Links, now: Duration) -> Vec<NeighborInfo> {
        let mut neighbors = Vec::new();
        for link in links.iter() {
            let info = |address: &IpAddr, mac, state, age| NeighborInfo {
                interface: link.name.clone(),
                address: *address,
                mac,
                state,
                age,
            };
            neighbors.extend(
                link.neighbors
                    .iter()
                    .map(|(address, mac)| info(address, Some(*mac), NeighborState::Static, None)),
            );
            for (address, entry) in
                self.tables.get(&link.id).into_iter().flat_map(|table| &table.entries)
            {
                let state = match (entry.mac, entry.probes) {
                    (None, _) if entry.has_failed => NeighborState::Failed,
                    (None, _) => NeighborState::Incomplete,
                    (Some(_), 0) => NeighborState::Reachable,
                    (Some(_), _) => NeighborState::Probe,
                };
                neighbors.push(info(
                    address,
                    entry.mac,
                    state,
                    entry.heard_at.map(|heard| now.saturating_sub(heard)),
                ));
            }
        }
        neighbors
    }
}

/// How a neighbour has made its address known.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Evidence {
    /// It asks for ours, so it is about to talk to us: it is added if it is new.
    Asks,
    /// It answers us, so it hears us: its next probe is put off.
    Answers,
    /// It speaks to everyone: what is known of it is updated.
    Announces,
}
