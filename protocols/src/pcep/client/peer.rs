//! One PCE: its session, what is sent to it, and what operators see of it.

use std::net::IpAddr;

use seam_config::bgp::Dataplane;
use seam_config::pcep::Pcep;
use serde::Serialize;
use tokio::sync::{mpsc, watch};

use super::Refusal;
use super::lsp::Lsp;
use crate::pcep::session::{End, Event, Session, Task};
use crate::pcep::wire::{Capabilities, ErrorCode, Report, Srp};

/// How far a session has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum SessionState {
    /// It is configured to stay down.
    Shutdown,
    /// There is no connection yet.
    Connecting,
    /// Opens are being exchanged.
    Opening,
    /// It is up.
    Up,
}

/// What has happened with a PCE since it was configured. Only messages of sessions that were up
/// are counted, and no Keepalives.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct PeerCounters {
    /// Sessions that came up.
    pub sessions: u64,
    /// Messages from it.
    pub messages_received: u64,
    /// Messages to it.
    pub messages_sent: u64,
    /// Its requests and replies that we refused.
    pub errors_sent: u64,
    /// Its PCErr messages.
    pub errors_received: u64,
}

/// A PCE, as operators see it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct PeerState {
    /// Its address.
    pub address: IpAddr,
    /// How far its session has come.
    pub state: SessionState,
    /// The seconds for which the session has been up.
    pub uptime: Option<u64>,
    /// Our address in the session.
    pub local_address: Option<IpAddr>,
    /// What it can do.
    pub capabilities: Vec<&'static str>,
    /// How many paths it controls, or did when its session ended.
    pub paths: usize,
    /// The latest failure, or refusal by either side.
    pub last_error: Option<String>,
    /// What has happened.
    #[serde(flatten)]
    pub counters: PeerCounters,
}

pub(super) struct Peer {
    pub address: IpAddr,
    /// That of its task.
    pub serial: u64,
    pub counters: PeerCounters,
    leash: Option<watch::Sender<()>>,
    is_connected: bool,
    session: Option<Session>,
    last_error: Option<String>,
}

impl Peer {
    pub fn new(address: IpAddr) -> Self {
        Self {
            address,
            serial: 0,
            counters: PeerCounters::default(),
            leash: None,
            is_connected: false,
            session: None,
            last_error: None,
        }
    }

    /// Ends its task, and makes the next unless it is shut down.
    pub fn restart(
        &mut self,
        serial: u64,
        pcep: &Pcep,
        events: mpsc::Sender<Event>,
    ) -> Option<Task> {
        (self.serial, self.leash, self.is_connected, self.session) = (serial, None, false, None);
        let settings = pcep.peers.get(&self.address).filter(|each| !each.shutdown)?.clone();
        let leash = self.leash.insert(watch::Sender::new(())).subscribe();
        let sid_depth = pcep.max_sid_depth.get() as u8;
        Some(Task { peer: self.address, serial, settings, sid_depth, events, leash })
    }

    pub fn connected(&mut self) {
        self.is_connected = true;
    }

    pub fn opened(&mut self, session: Session) {
        tracing::info!(pce = %self.address, "PCEP session up");
        self.counters.sessions += 1;
        self.session = Some(session);
    }

    pub fn closed(&mut self, end: &End) {
        // If we let go of the session, the reason has been noted.
        let was_let_go = self.session.is_none() && matches!(end, End::Released);
        let is_news = self.session.is_some() || self.last_error != Some(end.to_string());
        if is_news && !was_let_go {
            self.note(end.to_string(), "PCEP session down");
        }
        (self.is_connected, self.session) = (false, None);
    }

    /// What it can do, if its session is up.
    pub fn capabilities(&self) -> Option<Capabilities> {
        self.session.as_ref().map(|session| session.capabilities)
    }

    /// Notes that it knows the SR policy association, though its Open did not say so.
    pub fn used_association(&mut self) {
        self.session.iter_mut().for_each(|session| session.uses_association = true);
    }

    pub fn knows_association(&self) -> bool {
        self.session
            .as_ref()
            .is_some_and(|each| each.capabilities.association || each.uses_association)
    }

    pub fn send(&mut self, message: Vec<u8>) {
        let Some(session) = &self.session else { return };
        self.counters.messages_sent += 1;
        if !session.send(message) {
            self.session = None;
            self.note("the PCE does not keep up with our reports".into(), "PCEP session down");
        }
    }

    /// Sends the state of an LSP, if it is one that the PCE can make sense of.
    pub fn report(&mut self, plsp_id: u32, lsp: &Lsp, news: Report<'_>) {
        let takes_it = |pce: &Capabilities| pce.is_stateful && pce.knows(lsp.dataplane);
        let Some(capabilities) = self.capabilities().filter(takes_it) else { return };
        let report = Report {
            srp: Srp { dataplane: Some(lsp.dataplane), ..news.srp },
            plsp_id,
            name: Some(&lsp.name),
            ends: lsp.ends,
            operational: lsp.operational,
            is_delegated: lsp.control.pce == Some(self.address),
            is_initiated: lsp.is_initiated,
            bindings: &lsp.bindings,
            explicit_null: lsp.explicit_null.filter(|_| capabilities.explicit_null),
            association: lsp.association.as_ref().filter(|_| self.knows_association()),
            segments: &lsp.segments,
            metric: lsp.metric,
            ..news
        };
        self.send(report.to_message());
    }

    /// Sends a PCErr.
    pub fn refuse(&mut self, refusal: &Refusal, srp: Option<Srp>, plsp_id: u32) {
        self.send(refusal.code.to_message(srp, plsp_id));
        self.has_refused(&format!("sent {}", refusal.code), refusal);
        self.session.take_if(|_| refusal.code.is_fatal());
    }

    /// Counts and logs a refusal that the PCE has been told of.
    pub fn has_refused(&mut self, how: &str, refusal: &Refusal) {
        self.counters.errors_sent += 1;
        let detail = refusal.detail.as_ref().map(|detail| format!(": {detail}"));
        self.note(format!("{how}{}", detail.unwrap_or_default()), "PCEP request refused");
    }

    pub fn was_refused(&mut self, code: ErrorCode) {
        self.counters.errors_received += 1;
        self.note(format!("received {code}"), "the PCE reports an error");
    }

    fn note(&mut self, error: String, event: &str) {
        tracing::warn!(pce = %self.address, "{event}: {error}");
        self.last_error = Some(error);
    }

    pub fn state(&self, paths: usize) -> PeerState {
        let can = self.capabilities().unwrap_or_default();
        let capabilities = [
            ("update", can.updates),
            ("initiate", can.initiates),
            ("sr-mpls", can.knows(Dataplane::Mpls)),
            ("srv6", can.knows(Dataplane::Srv6)),
            ("sr-policy", self.knows_association()),
        ];
        PeerState {
            address: self.address,
            state: match (&self.leash, &self.session) {
                (None, _) => SessionState::Shutdown,
                (_, Some(_)) => SessionState::Up,
                _ if self.is_connected => SessionState::Opening,
                _ => SessionState::Connecting,
            },
            uptime: self.session.as_ref().map(|session| session.since.elapsed().as_secs()),
            local_address: self.session.as_ref().map(|session| session.local),
            capabilities: capabilities.iter().filter(|(_, has)| *has).map(|(it, _)| *it).collect(),
            paths,
            last_error: self.last_error.clone(),
            counters: self.counters,
        }
    }
}
