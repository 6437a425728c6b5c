//! The speaker: its peers, and the routes that pass between them.

mod configure;
mod export;
mod import;
mod output;
mod peer;
mod route;
mod state;
mod table;

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::ops::{Bound, Index};
use std::sync::Arc;
use std::time::{Duration, Instant};

use seam_config::Settings;
use seam_config::bgp::{Dataplane, GracefulRestart, PeerAddress};
use socket2::SockRef;
use tokio::net::TcpStream;
use tokio::runtime::Handle;

use self::export::Identity;
pub use self::export::{Binding, Offer};
use self::peer::Peer;
pub use self::route::{Neighbor, Route, Source, Standing, rank};
pub use self::state::{PeerCounters, PeerState, SessionState};
use self::table::Table;
pub use self::table::{Destination, DestinationId};
use super::session::{Event, Happening, Inbox, Listener, Network};
use super::wire::{Attributes, Family, Labels, Message, Nlri, Notification};

/// How often a listener or a password file that failed is tried again.
const REPAIR_INTERVAL: Duration = Duration::from_secs(1);

/// A BGP speaker. See the [module](super) for how it is driven.
pub struct Speaker {
    settings: Arc<Settings>,
    identity: Identity,
    network: Network,
    listeners: BTreeMap<SocketAddr, Listener>,
    /// By a number that is never given twice.
    peers: BTreeMap<u32, Peer>,
    peer_numbers: u32,
    table: Table,
    /// The sources of our own routes, by side.
    ourselves: [Arc<Source>; 2],
    /// When we started, until the peers' routes have been waited for (RFC 4724 section 4.1).
    restarting_since: Option<Instant>,
    repaired_at: Instant,
    refused: u64,
}

impl Speaker {
    /// A speaker with no peers, whose connections will run on `runtime`.
    pub fn new(runtime: Handle) -> (Self, Inbox) {
        let (network, inbox) = Network::new(runtime);
        let settings = Arc::new(Settings::default());
        let speaker = Self {
            identity: Identity::of(&settings),
            settings,
            network,
            listeners: BTreeMap::new(),
            peers: BTreeMap::new(),
            peer_numbers: 0,
            table: Table::default(),
            ourselves: [Dataplane::Mpls, Dataplane::Srv6].map(|side| Source::Local(side).into()),
            restarting_since: Some(Instant::now()),
            repaired_at: Instant::now(),
            refused: 0,
        };
        (speaker, inbox)
    }

    /// Takes one report from a connection or a listener.
    pub fn handle(&mut self, event: Event) {
        match event.0 {
            Happening::Accepted(stream, from) => self.accept(stream, from),
            Happening::Progress { peer, serial, progress } => {
                if let Some(peer) = self.peers.get_mut(&peer) {
                    peer.progress(serial, progress, &self.identity, &mut self.table);
                }
            }
        }
    }

    fn accept(&mut self, stream: TcpStream, from: SocketAddr) {
        // The kernel binds a connection from a link-local address to its interface.
        let device = SockRef::from(&stream).device().ok().flatten();
        let peer = self.peers.values_mut().find(|peer| {
            peer.setup.as_ref().is_some_and(|setup| {
                setup.remote.ip() == from.ip().to_canonical()
                    && setup.device.as_ref().map(String::as_bytes) == device.as_deref()
            })
        });
        match peer.filter(|peer| !peer.is_idle()) {
            Some(peer) => {
                peer.attempt(&self.network, Some(stream), self.restarting_since.is_some())
            }
            None => {
                tracing::debug!(%from, "BGP connection refused: no such peer is enabled");
                self.refused += 1;
            }
        }
    }

    /// Runs the timers. Call it a few times a second.
    pub fn tick(&mut self) {
        let now = Instant::now();
        if self.restarting_since.is_some_and(|since| !self.defers(now - since)) {
            self.restarting_since = None;
        }
        if now - self.repaired_at >= REPAIR_INTERVAL {
            self.repaired_at = now;
            let is_broken = |peer: &Peer| peer.setup.is_none() && !peer.policy.settings.shutdown;
            if self.peers.values().any(is_broken) {
                self.configure_peers();
            }
            // `configure` has reported the error.
            _ = self.listen();
        }
        for peer in self.peers.values_mut() {
            peer.tick(now, &self.network, self.restarting_since.is_some(), &mut self.table);
        }
    }

    /// Whether a peer may be keeping routes of ours that we have yet to learn again.
    fn defers(&self, elapsed: Duration) -> bool {
        let is_awaited = |peer: &Peer| match &peer.session {
            None => peer.setup.is_some(),
            Some(session) => {
                !session.unfinished.is_empty()
                    && session.theirs.restart.as_ref().is_some_and(|theirs| !theirs.is_restarting)
            }
        };
        let limit = self.settings.bgp.as_ref().map_or(0, |bgp| bgp.selection_deferral);
        elapsed.as_secs() < limit.into()
            && self.peers.values().any(keeps_our_routes)
            && self.peers.values().any(is_awaited)
    }

    /// Sets or removes our own route to a destination, for the peers on one side.
    pub fn originate(&mut self, nlri: Nlri, side: Dataplane, route: Option<(Family, Attributes)>) {
        let source = &self.ourselves[side as usize];
        let is_same = |old: &Route| Arc::ptr_eq(&old.source, source);
        if let Some((family, attributes)) = route {
            let route = Route {
                source: source.clone(),
                family,
                path_id: 0,
                labels: Labels::new(),
                attributes: self.table.share(attributes),
                id: 0,
                standing: Standing::Local,
                is_stale: false,
            };
            self.table.insert(nlri, route, is_same);
        } else if let Some(id) = self.table.find(&nlri) {
            self.table.remove(id, |route| is_same(route));
        }
    }

    /// Has the destinations that `is_affected` picks decided again.
    pub fn reconsider(&mut self, is_affected: impl FnMut(&Destination) -> bool) {
        self.table.reconsider(is_affected);
    }

    /// Has one destination decided again.
    pub fn reconsider_one(&mut self, id: DestinationId) {
        self.table.changed.push(id);
    }

    /// Whether every change has been decided.
    pub fn is_settled(&self) -> bool {
        self.table.changed.is_empty()
    }

    /// Ranks the routes of the next destination that changed, if there is one. `judge` says why a
    /// learnt route cannot be used.
    pub fn decide(
        &mut self,
        mut judge: impl FnMut(&Nlri, &Route) -> Result<(), Standing>,
    ) -> Option<DestinationId> {
        let id = self.table.changed.pop()?;
        let Destination { nlri, routes, .. } = &mut self.table[id];
        for route in routes.iter_mut() {
            let Some(from) = route.neighbor() else { continue };
            route.standing =
                match export::passes(&from.settings.import, from.is_internal, nlri, route) {
                    true => judge(nlri, route).err().unwrap_or(Standing::Backup),
                    false => Standing::Filtered,
                };
        }
        routes.sort_by_key(|route| (!route.standing.is_usable(), route.neighbor().is_some()));
        let first = routes.partition_point(|route| route.standing == Standing::Local);
        let end = routes.partition_point(|route| route.standing.is_usable());
        let multipath = self.settings.bgp.as_ref().map_or(1, |bgp| bgp.multipath.get());
        rank(&mut routes[first..end], multipath as usize);
        if routes.is_empty() {
            self.table.emptied.push(id);
        }
        for session in self.peers.values_mut().filter_map(|peer| peer.session.as_mut()) {
            session.output.queue.push(id);
        }
        Some(id)
    }

    /// What the configured peers may be sent for a destination, whether or not they are up.
    pub fn offers(&self, id: DestinationId) -> impl Iterator<Item = Offer<'_>> {
        let peers = self.peers.values().filter(|peer| !peer.policy.settings.shutdown);
        peers.flat_map(move |peer| peer.policy.offers(id, &self.table[id], |_| true))
    }

    /// Gives one batch to each peer that has room, once every change is decided and in force.
    /// `bind` says how a route is reached through us, or withholds it. Returns whether more can be
    /// sent at once.
    pub fn send(&mut self, bind: impl Fn(&Offer<'_>) -> Option<Binding>) -> bool {
        if !self.is_settled() {
            return true;
        }
        let mut has_more = false;
        for peer in self.peers.values_mut() {
            let is_deferred = self.restarting_since.is_some() && keeps_our_routes(peer);
            let Some(session) = &mut peer.session else { continue };
            let (connection, output) = (&session.connection, &mut session.output);
            if connection.has_room() && std::mem::take(&mut session.wants_refresh) {
                let requests = output.format.families.iter().copied().map(Message::RouteRefresh);
                connection.send(requests.flat_map(|request| request.to_octets()).collect());
            }
            if connection.has_room() && output.has_news() && !is_deferred {
                let batch = output.next_batch(&self.identity, &peer.policy, &mut self.table, &bind);
                if !batch.is_empty() {
                    connection.send(batch);
                }
                has_more |= connection.has_room() && output.has_news();
            }
            let is_behind = output.has_news() || !connection.is_drained();
            output.behind_since =
                is_behind.then(|| output.behind_since.unwrap_or_else(Instant::now));
        }
        self.table.sweep();
        has_more
    }

    /// Since when the slowest peer has had news waiting. It may not know of any change after that.
    pub fn behind_since(&self) -> Option<Instant> {
        self.peers.values().filter_map(|peer| peer.session.as_ref()?.output.behind_since).min()
    }

    /// Closes a peer's session and drops its routes, even stale ones. It may connect again.
    pub fn reset(&mut self, address: &PeerAddress, why: Notification) {
        if let Some(peer) = self.peers.values_mut().find(|peer| peer.address == *address) {
            peer.close(why, &mut self.table);
            peer.refused_until = None;
        }
    }

    /// Closes every session, with no NOTIFICATION to a peer that is to keep our routes.
    pub fn shut_down(&mut self) {
        self.listeners.clear();
        for peer in std::mem::take(&mut self.peers).into_values() {
            if let (false, Some(session)) = (keeps_our_routes(&peer), peer.session) {
                session.connection.close(Notification::SHUTDOWN);
            }
        }
        self.settings = Arc::default();
    }

    /// The destination with this NLRI.
    pub fn find(&self, nlri: &Nlri) -> Option<DestinationId> {
        self.table.find(nlri)
    }

    /// The destinations in order, starting at `from`.
    pub fn destinations(
        &self,
        from: Bound<&Nlri>,
    ) -> impl Iterator<Item = DestinationId> + use<'_> {
        self.table.sorted(from)
    }

    /// Every peer, by address.
    pub fn peers(&self) -> Vec<PeerState> {
        let mut peers: Vec<_> = self.peers.values().collect();
        peers.sort_by_key(|peer| &peer.address);
        peers.into_iter().map(Peer::state).collect()
    }

    /// Whether a session with a peer on one side is established, and has a family.
    pub fn speaks(&self, family: Family, side: Dataplane) -> bool {
        let peers = self.peers.values().filter(|peer| peer.policy.settings.side() == side);
        let mut sessions = peers.filter_map(|peer| peer.session.as_ref());
        sessions.any(|session| session.output.format.families.contains(&family))
    }

    /// How many connections came from no enabled peer.
    pub fn refused_connections(&self) -> u64 {
        self.refused
    }
}

impl Index<DestinationId> for Speaker {
    type Output = Destination;

    fn index(&self, id: DestinationId) -> &Destination {
        &self.table[id]
    }
}

fn keeps_our_routes(peer: &Peer) -> bool {
    peer.policy.settings.graceful_restart == GracefulRestart::Full
}
