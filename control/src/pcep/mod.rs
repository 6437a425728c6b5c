//! PCEP as a source of candidate paths.
//!
//! One thread drives the client. The sessions run on another, which never waits for the RIB.

mod headend;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use seam_protocols::pcep::{Client, Event, PeerState};
use tokio::sync::mpsc;

use self::headend::PolicyTable;
use crate::sessions::Sessions;
use crate::{Error, Router};

const TICK: Duration = Duration::from_millis(100);
/// A review of all paths is followed by a rest this many times as long.
const REST: u32 = 4;

/// A handle to the running client. Do not call it with the RIB locked.
#[derive(Clone)]
pub struct Pcep(Arc<Mutex<Client>>);

impl Pcep {
    /// Every PCE, by address.
    pub fn peers(&self) -> Vec<PeerState> {
        self.0.lock().peers()
    }
}

/// Runs PCEP for a router, whether or not it is configured yet.
pub struct PcepThread {
    router: Router,
    pcep: Pcep,
    events: mpsc::Receiver<Event>,
    sessions: Sessions,
}

impl PcepThread {
    /// Makes a client with no sessions yet.
    pub fn new(router: &Router) -> Result<Self, Error> {
        let sessions = Sessions::start("pcep-sessions").map_err(Error::system("start PCEP"))?;
        let (client, events) = Client::new(sessions.handle().clone());
        let pcep = Pcep(Arc::new(Mutex::new(client)));
        router.attach_pcep(pcep.clone());
        Ok(Self { router: router.clone(), pcep, events, sessions })
    }

    /// Speaks PCEP until `stop` is set, and then closes the sessions.
    pub fn run(mut self, stop: &AtomicBool) {
        let (mut links, mut commits) = (self.router.watch_links(), self.router.rib().watch());
        let (mut table, mut due) = (PolicyTable::new(self.router.clone()), Instant::now());
        links.mark_changed();
        while !stop.load(Relaxed) {
            let wait = async { tokio::time::timeout(TICK, self.events.recv()).await };
            let event = self.sessions.handle().block_on(wait).ok().flatten();
            let mut client = self.pcep.0.lock();
            if links.has_changed().unwrap_or(false) {
                let settings = links.borrow_and_update().settings.clone();
                client.configure(settings, &mut table);
                commits.mark_changed();
            }
            event.into_iter().for_each(|event| client.handle(event, &mut table));
            let start = Instant::now();
            if start >= due {
                if commits.has_changed().unwrap_or(false) {
                    commits.mark_unchanged();
                    client.review(&mut table);
                }
                client.tick(&mut table);
                table.release_unbound();
                due = start + TICK.max(start.elapsed() * (1 + REST));
            }
        }
        self.pcep.0.lock().shut_down();
        drop(self.events);
        self.sessions.finish();
    }
}
