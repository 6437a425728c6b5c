//! BGP as a source of the RIB, and the interworking procedures that it signals.
//!
//! One thread drives the speaker: it takes what the sessions have read, decides and installs, and
//! only then lets peers be told. The sessions run on a thread of their own.

mod bindings;
mod border;
mod code_points;
mod evpn;
mod gateway;
mod label_index;
mod origins;
mod policies;
mod procedures;
mod remote;
mod ribs;
mod state;
mod tracker;
mod view;

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use seam_config::bgp::PeerAddress;
use seam_protocols::bgp::wire::Notification;
use seam_protocols::bgp::{Inbox, Speaker};
use tokio::sync::Notify;

pub use self::bindings::Usage;
use self::border::Border;
pub use self::evpn::SegmentState;
use self::ribs::Ribs;
pub use self::state::{RouteState, Translation};
use crate::allocate::Allocator;
use crate::sessions::Sessions;
use crate::{Error, Router};

const TICK: Duration = Duration::from_millis(100);

/// A handle to the running speaker. Do not call it with the RIB locked.
#[derive(Clone)]
pub struct Bgp {
    border: Arc<Mutex<Border>>,
    wake: Arc<Notify>,
}

impl Bgp {
    /// Closes a peer's session and drops its routes at once. It may connect again.
    pub fn reset(&self, peer: &PeerAddress, why: Notification) {
        self.border.lock().speaker.reset(peer, why);
        self.wake.notify_one();
    }
}

/// Runs BGP for a router, whether or not it is configured yet.
pub struct BgpThread {
    router: Router,
    bgp: Bgp,
    inbox: Inbox,
    sessions: Sessions,
}

impl BgpThread {
    /// Opens the listeners, and the journal of labels and SIDs in the state directory.
    pub fn new(router: &Router, state_directory: &Path) -> Result<Self, Error> {
        let action = format!("keep labels and SIDs in {}", state_directory.display());
        *router.allocator() = Allocator::open(state_directory).map_err(Error::system(action))?;
        let sessions = Sessions::start("bgp-sessions").map_err(Error::system("start BGP"))?;
        let (speaker, inbox) = Speaker::new(sessions.handle().clone());
        let mut border = Border::new(speaker, router);
        border.follow_settings(&mut Ribs::lock(router)).map_err(Error::system("start BGP"))?;
        let bgp = Bgp { border: Arc::new(Mutex::new(border)), wake: Arc::default() };
        router.attach_bgp(bgp.clone());
        Ok(Self { router: router.clone(), bgp, inbox, sessions })
    }

    /// Speaks BGP until `stop` is set, and then closes the sessions.
    pub fn run(mut self, stop: &AtomicBool) {
        let (router, border) = (&self.router, &self.bgp.border);
        let (mut commits, mut ticked) = (router.rib().watch(), Instant::now());
        while !stop.load(Relaxed) {
            while border.lock().step(router) && !stop.load(Relaxed) {}
            let has_more = border.lock().send(router);
            let events = self.sessions.handle().block_on(async {
                tokio::select! {
                    biased;
                    events = self.inbox.wait() => return events,
                    () = async {}, if has_more => {}
                    _ = commits.changed() => {}
                    () = self.bgp.wake.notified() => {}
                    () = tokio::time::sleep(TICK) => {}
                }
                Vec::new()
            });
            let mut border = border.lock();
            events.into_iter().for_each(|event| border.speaker.handle(event));
            if ticked.elapsed() >= TICK {
                ticked = Instant::now();
                border.tick(router);
            }
        }
        border.lock().speaker.shut_down();
        drop(self.inbox);
        self.sessions.finish();
    }
}
