//! One peer: its connections, their collisions, and what happens to its routes when they end.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use seam_config::bgp::PeerAddress;
use tokio::net::TcpStream;

use super::export::{Identity, Policy};
use super::output::Output;
use super::state::{PeerCounters, SessionState};
use super::table::Table;
use super::{Neighbor, Source};
use crate::bgp::session::{Connection, End, Network, Progress, Setup};
use crate::bgp::wire::{Family, Message, Notification, Open};

/// How long a peer that sent too many routes is refused for.
const PENALTY: Duration = Duration::from_secs(60);
/// How long a restarted peer has to send its End-of-RIB markers (RFC 4724 section 4.2).
const STALE_TIME: Duration = Duration::from_secs(360);
const FIRST_RETRY: Duration = Duration::from_millis(500);

/// A connection that is not established yet.
pub(super) struct Attempt {
    serial: u64,
    connection: Connection,
    is_ours: bool,
    pub state: SessionState,
    /// The peer's OPEN and our address, in OpenConfirm.
    opened: Option<(Open, IpAddr)>,
}

pub(super) struct Session {
    serial: u64,
    pub connection: Connection,
    pub theirs: Open,
    pub source: Arc<Source>,
    pub output: Output,
    pub since: Instant,
    /// The families whose End-of-RIB marker has not come.
    pub unfinished: Vec<Family>,
    /// We are to ask for its routes again.
    pub wants_refresh: bool,
}

pub(super) struct Peer {
    pub address: PeerAddress,
    pub policy: Policy,
    /// `None` while no session may be made.
    pub setup: Option<Setup>,
    pub attempts: Vec<Attempt>,
    pub session: Option<Session>,
    serials: u64,
    retry_at: Instant,
    retry_delay: Duration,
    pub refused_until: Option<Instant>,
    /// When the routes that are kept for its restart go.
    pub stale_until: Option<Instant>,
    /// How many of its routes we hold.
    pub received: usize,
    pub last_error: Option<String>,
    pub counters: PeerCounters,
}

impl Peer {
    pub fn new(address: PeerAddress, policy: Policy) -> Self {
        Self {
            address,
            policy,
            setup: None,
            attempts: Vec::new(),
            session: None,
            serials: 0,
            retry_at: Instant::now(),
            retry_delay: FIRST_RETRY,
            refused_until: None,
            stale_until: None,
            received: 0,
            last_error: None,
            counters: PeerCounters::default(),
        }
    }

    pub fn is_idle(&self) -> bool {
        self.setup.is_none() || self.refused_until.is_some()
    }

    /// Runs the timers that are not a connection's.
    pub fn tick(
        &mut self,
        now: Instant,
        network: &Network,
        is_restarting: bool,
        table: &mut Table,
    ) {
        self.refused_until.take_if(|until| *until <= now);
        if self.stale_until.take_if(|until| *until <= now).is_some() {
            self.purge(table, |route| route.is_stale);
        }
        let is_needed = self.session.is_none() && !self.attempts.iter().any(|each| each.is_ours);
        if is_needed && !self.policy.settings.passive && self.retry_at <= now {
            self.attempt(network, None, is_restarting);
        }
    }

    /// Starts on a connection that it made, in place of an earlier one, or else makes one.
    pub fn attempt(&mut self, network: &Network, accepted: Option<TcpStream>, is_restarting: bool) {
        let Some(mut setup) = self.setup.clone().filter(|_| !self.is_idle()) else { return };
        if let Some(restart) = &mut setup.open.restart {
            restart.is_restarting = is_restarting && !restart.families.is_empty();
        }
        self.serials += 1;
        let (serial, is_ours, state) = (self.serials, accepted.is_none(), SessionState::Connect);
        let connection = Connection::start(network, (self.policy.number, serial), setup, accepted);
        self.attempts.retain(|attempt| attempt.is_ours != is_ours);
        self.attempts.push(Attempt { serial, connection, is_ours, state, opened: None });
    }

    /// Takes a connection's report. One that has been given up is not listened to.
    pub fn progress(&mut self, serial: u64, progress: Progress, us: &Identity, table: &mut Table) {
        if let Some(session) = self.session.as_mut().filter(|session| session.serial == serial) {
            match progress {
                Progress::Update(update) => self.learn(update, us, table),
                Progress::Refresh(family) => session.output.refresh(family),
                Progress::Closed(end) => self.end_session(end, table),
                _ => {}
            }
        } else if let Some(index) = self.attempts.iter().position(|each| each.serial == serial) {
            let mut attempt = self.attempts.swap_remove(index);
            match progress {
                Progress::Opened(open, local) => self.confirm(attempt, *open, local, us, table),
                Progress::Established => self.establish(attempt, table),
                Progress::Closed(end) => self.fail(&end),
                _ => {
                    attempt.state = SessionState::OpenSent;
                    self.attempts.push(attempt);
                }
            }
        }
    }

    /// Accepts an OPEN, unless its connection loses a collision (RFC 4271 section 6.8).
    fn confirm(&mut self, new: Attempt, open: Open, at: IpAddr, us: &Identity, table: &mut Table) {
        if self.session.is_some() {
            // RFC 4724 section 4.2: the old connection died unnoticed as the peer restarted.
            if new.is_ours || self.restart_families().is_empty() {
                return new.connection.close(Notification::COLLISION);
            }
            self.end_session(std::io::Error::other("the peer restarted").into(), table);
        }
        if let Some(index) = self.attempts.iter().position(|other| other.opened.is_some()) {
            let ours_wins = (us.router_id, us.asn) > (open.router_id, open.asn);
            if new.is_ours != ours_wins {
                return new.connection.close(Notification::COLLISION);
            }
            self.attempts.swap_remove(index).connection.close(Notification::COLLISION);
        }
        new.connection.send(Message::Keepalive.to_octets());
        let (state, opened) = (SessionState::OpenConfirm, Some((open, at)));
        self.attempts.push(Attempt { state, opened, ..new });
    }

    fn establish(
        &mut self,
        Attempt { serial, connection, opened, .. }: Attempt,
        table: &mut Table,
    ) {
        let Some(((theirs, local), setup)) = opened.zip(self.setup.as_ref()) else { return };
        let format = setup.open.negotiate(&theirs, setup.transport_tlv);
        tracing::info!(peer = %self.address, "BGP session established");
        for attempt in self.attempts.drain(..) {
            attempt.connection.close(Notification::COLLISION);
        }
        if self.stale_until.is_some() {
            let families = theirs.restart.iter().flat_map(|restart| &restart.families);
            let preserved: Vec<_> = families.filter(|(_, kept)| *kept).map(|(f, _)| *f).collect();
            let is_kept = |family| preserved.contains(&family) && format.families.contains(&family);
            self.purge(table, |route| !is_kept(route.family));
            self.stale_until = Some(Instant::now() + STALE_TIME);
        }
        self.counters.established += 1;
        self.session = Some(Session {
            serial,
            connection,
            source: self.source(theirs.router_id),
            since: Instant::now(),
            unfinished: format.families.clone(),
            wants_refresh: false,
            output: Output::new(format, local, theirs.extended_next_hop.clone()),
            theirs,
        });
    }

    fn source(&self, router_id: std::net::Ipv4Addr) -> Arc<Source> {
        let Policy { number, settings, is_internal, .. } = self.policy.clone();
        let address = self.address.clone();
        let neighbor = Neighbor { number, address, router_id, is_internal, settings };
        Arc::new(Source::Peer(neighbor.into()))
    }

    /// Takes a change of configuration that the session survives.
    pub fn adopt(&mut self, policy: Policy, table: &mut Table) {
        let is_recolored = policy.settings.color_map != self.policy.settings.color_map;
        (self.policy, self.refused_until) = (policy, None);
        let Some(router_id) = self.session.as_ref().map(|session| session.theirs.router_id) else {
            self.stale_until = None;
            return self.purge(table, |_| true);
        };
        let source = self.source(router_id);
        self.purge(table, |route| {
            route.source = source.clone();
            false
        });
        if let Some(session) = &mut self.session {
            session.source = source;
            // Colors are mapped as routes arrive, so they have to arrive again.
            session.wants_refresh |= is_recolored;
            if is_recolored && !session.theirs.route_refresh {
                self.close(Notification::CONFIGURATION_CHANGE, table);
            }
        }
        self.enforce_limit(table);
    }

    pub fn enforce_limit(&mut self, table: &mut Table) {
        if self.policy.settings.max_prefixes.is_some_and(|most| self.received > most as usize) {
            self.close(Notification::TOO_MANY_PREFIXES, table);
            self.refused_until = Some(Instant::now() + PENALTY);
        }
    }

    /// Closes every connection, and drops every route.
    pub fn close(&mut self, notification: Notification, table: &mut Table) {
        for attempt in self.attempts.drain(..) {
            attempt.connection.close(notification.clone());
        }
        self.end_session(End::Sent(notification), table);
        self.stale_until = None;
        self.purge(table, |_| true);
    }

    /// The families whose routes outlive the present session's connection.
    fn restart_families(&self) -> Vec<Family> {
        let helps = self.setup.as_ref().is_some_and(|setup| setup.open.restart.is_some());
        let theirs = self.session.iter().filter(|_| helps).flat_map(|each| &each.theirs.restart);
        theirs.flat_map(|restart| &restart.families).map(|(family, _)| *family).collect()
    }

    fn end_session(&mut self, end: End, table: &mut Table) {
        let kept = if matches!(end, End::Lost(_)) { self.restart_families() } else { Vec::new() };
        let Some(session) = self.session.take() else { return };
        tracing::warn!(peer = %self.address, "BGP session closed: {end}");
        if session.since.elapsed() > PENALTY {
            self.retry_delay = FIRST_RETRY;
        }
        self.fail(&end);
        if let End::Sent(notification) = end {
            session.connection.close(notification);
        }
        session.output.close(table);
        self.purge(table, |route| {
            std::mem::replace(&mut route.is_stale, true) || !kept.contains(&route.family)
        });
        let time = session.theirs.restart.filter(|_| !kept.is_empty()).map(|restart| restart.time);
        self.stale_until = time.map(|seconds| Instant::now() + Duration::from_secs(seconds.into()));
    }

    fn fail(&mut self, end: &End) {
        let longest = Duration::from_secs(self.policy.settings.connect_retry.get().into());
        self.retry_at = Instant::now() + self.retry_delay;
        self.retry_delay = longest.min(2 * self.retry_delay);
        let is_collision = matches!(end, End::Received(why) if *why == Notification::COLLISION);
        if self.session.is_none() && !is_collision {
            self.last_error = Some(end.to_string());
        }
    }

    pub fn purge(&mut self, table: &mut Table, goes: impl FnMut(&mut super::Route) -> bool) {
        if self.received > 0 {
            self.received -= table.purge(self.policy.number, goes);
        }
    }
}
