//! The client: its PCEs, and the paths that they control.
//!
//! Every path is reported to every PCE that knows its data plane, and is delegated to one.

mod delegation;
mod demand;
mod lsp;
mod peer;
mod requests;

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use seam_config::Settings;
use tokio::runtime::Handle;
use tokio::sync::mpsc;

use self::lsp::Lsps;
use self::peer::Peer;
pub use self::peer::{PeerCounters, PeerState, SessionState};
use super::session::{Event, Progress};
use super::wire::{Binding, BindingType, ErrorCode, Message, Operational, Report};
use crate::sr_policy::{Candidate, CandidateId, Intent, PolicyKey};

/// When this many events wait, sessions stop reading, and TCP slows their PCEs down.
const WAITING_EVENTS: usize = 64;

/// The router that paths go into.
pub trait Headend {
    /// Adds or replaces a candidate path and puts it in force, or else changes nothing.
    fn install(
        &mut self,
        policy: &PolicyKey,
        id: CandidateId,
        candidate: Candidate,
    ) -> Result<(), Refusal>;

    /// Removes a candidate path.
    fn remove(&mut self, policy: &PolicyKey, id: CandidateId);

    /// How a candidate path fares.
    fn operational(&self, policy: &PolicyKey, id: CandidateId) -> Operational;

    /// A binding SID for `policy`, with the code point left out, and whether it is compressed.
    fn allocate(&mut self, policy: &PolicyKey, kind: BindingType) -> Option<(Binding, bool)>;

    /// The endpoints that routes of this color lead to.
    fn endpoints(&self, color: u32) -> Vec<IpAddr>;

    /// Whether there is a valid policy for `intent`.
    fn has_policy(&self, intent: Intent) -> bool;
}

/// Why a request is not carried out.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Refusal {
    /// What the PCE is told.
    pub code: ErrorCode,
    /// What the operator is told besides.
    pub detail: Option<String>,
}

impl From<ErrorCode> for Refusal {
    fn from(code: ErrorCode) -> Self {
        Self { code, detail: None }
    }
}

/// A PCC. See the [module](super) for how it is driven.
pub struct Client {
    settings: Arc<Settings>,
    runtime: Handle,
    events: mpsc::Sender<Event>,
    peers: BTreeMap<IpAddr, Peer>,
    tasks_started: u64,
    requests_sent: u32,
    lsps: Lsps,
}

impl Client {
    /// A client with no PCEs, whose sessions will run on `runtime`, and what they report.
    pub fn new(runtime: Handle) -> (Self, mpsc::Receiver<Event>) {
        let (events, inbox) = mpsc::channel(WAITING_EVENTS);
        let (settings, peers, lsps) = Default::default();
        let client =
            Self { settings, runtime, events, peers, tasks_started: 0, requests_sent: 0, lsps };
        (client, inbox)
    }

    /// Takes new settings. A session starts again if its own have changed. Paths outlive their
    /// PCE's removal as they do its failure, but not the removal of the last PCE.
    pub fn configure(&mut self, settings: Arc<Settings>, headend: &mut impl Headend) {
        let (old, new) =
            (&std::mem::replace(&mut self.settings, settings.clone()).pcep, &settings.pcep);
        self.peers.retain(|address, _| new.peers.contains_key(address));
        for (address, wanted) in &new.peers {
            if old.peers.get(address) != Some(wanted) || old.max_sid_depth != new.max_sid_depth {
                self.tasks_started += 1;
                let peer = self.peers.entry(*address).or_insert_with(|| Peer::new(*address));
                let task = peer.restart(self.tasks_started, new, self.events.clone());
                task.into_iter().for_each(|task| _ = self.runtime.spawn(task.run()));
            }
        }
        let is_obsolete = |lsp: &lsp::Lsp| match lsp.demand() {
            _ if new.peers.is_empty() => true,
            Some(intent) => demand::template(old, intent) != demand::template(new, intent),
            None => false,
        };
        for plsp_id in self.lsps.select(is_obsolete) {
            self.delete(plsp_id, None, headend);
        }
    }

    /// Takes one report from a session.
    pub fn handle(&mut self, event: Event, headend: &mut impl Headend) {
        let Event { peer: pce, serial, progress } = event;
        let Some(peer) = self.peers.get_mut(&pce).filter(|peer| peer.serial == serial) else {
            return;
        };
        match progress {
            Progress::Connected => peer.connected(),
            Progress::Up(session) => {
                peer.opened(session);
                self.synchronize(pce);
            }
            Progress::Received(message) if peer.capabilities().is_some() => {
                peer.counters.messages_received += 1;
                self.receive(pce, message, headend);
            }
            Progress::Received(_) => {}
            Progress::Closed(end) => peer.closed(&end),
        }
    }

    fn receive(&mut self, pce: IpAddr, message: Message, headend: &mut impl Headend) {
        match message {
            Message::Initiate(requests) => self.serve(pce, requests, headend, Self::initiate),
            Message::Update(requests) => self.serve(pce, requests, headend, Self::update),
            Message::Reply(replies) => {
                replies.into_iter().for_each(|reply| self.take_reply(pce, reply, headend));
            }
            Message::Error { code, requests, .. } => {
                self.peer(pce).was_refused(code);
                requests.into_iter().for_each(|id| _ = self.end_request(pce, id));
            }
            Message::Unknown => {
                self.peer(pce).refuse(&ErrorCode::CAPABILITY_NOT_SUPPORTED.into(), None, 0);
            }
            Message::Notification | Message::Keepalive | Message::Open(_) | Message::Close(_) => {}
        }
    }

    /// Runs the timers. Call it a few times a second.
    pub fn tick(&mut self, headend: &mut impl Headend) {
        self.tend_orphans(Instant::now(), headend);
    }

    /// Reports the paths that fare differently, and asks for those that routes now need. Call it
    /// after the headend's routes or policies have changed.
    pub fn review(&mut self, headend: &mut impl Headend) {
        self.follow_demand(headend);
        for plsp_id in self.lsps.select(|_| true) {
            let lsp = &mut self.lsps[plsp_id];
            let operational = headend.operational(&lsp.policy, lsp.id);
            if std::mem::replace(&mut lsp.operational, operational) != operational {
                self.report(plsp_id, None, Report::default());
            }
        }
    }

    /// Closes every session. The paths stay in force.
    pub fn shut_down(&mut self) {
        self.peers.clear();
    }

    /// Every PCE, by address.
    pub fn peers(&self) -> Vec<PeerState> {
        let delegated = |pce| self.lsps.select(|lsp| lsp.control.pce == Some(pce)).len();
        self.peers.iter().map(|(pce, peer)| peer.state(delegated(*pce))).collect()
    }

    /// Tells every PCE of a path. `request` is the PCE and the SRP-ID that this answers, and
    /// `news` has what the path itself does not say.
    fn report(&mut self, plsp_id: u32, request: Option<(IpAddr, u32)>, news: Report<'_>) {
        for peer in self.peers.values_mut() {
            let mut news = news;
            news.srp.id = request.filter(|(pce, _)| *pce == peer.address).map_or(0, |(_, id)| id);
            peer.report(plsp_id, &self.lsps[plsp_id], news);
        }
    }

    fn delete(&mut self, plsp_id: u32, request: Option<(IpAddr, u32)>, headend: &mut impl Headend) {
        let lsp = &mut self.lsps[plsp_id];
        headend.remove(&lsp.policy, lsp.id);
        lsp.operational = Operational::Down;
        let mut news = Report { is_removed: true, ..Report::default() };
        news.srp.removes = request.is_some();
        self.report(plsp_id, request, news);
        self.lsps.remove(plsp_id);
    }

    fn peer(&mut self, pce: IpAddr) -> &mut Peer {
        self.peers.get_mut(&pce).expect("only a configured PCE is heard or asked")
    }

    /// Our end and the far end of a path to `destination`.
    fn ends(&self, destination: IpAddr) -> (IpAddr, IpAddr) {
        let any = if destination.is_ipv4() { [0_u8; 4].into() } else { [0_u8; 16].into() };
        (self.settings.node.address_like(destination).unwrap_or(any), destination)
    }
}
