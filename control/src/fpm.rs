//! The IGP as a source: listens for FRR's zebra, and keeps the RIB in step with what it sends.

use std::future::pending;
use std::io;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use nix::net::if_::if_nametoindex;
use rustc_hash::FxHashMap;
use seam_config::{Entry, Fpm, Key, Settings};
use seam_protocols::fpm::{self, Link, Mirror};
use tokio::io::AsyncReadExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::time::sleep_until;

use crate::{Router, Source};

/// How often to try again for a port that is taken.
const RETRY: Duration = Duration::from_secs(1);
/// The most to read, and so to change, under one hold of the RIB's lock.
const BATCH: usize = 64 << 10;

/// How the source stands.
#[derive(Clone, Debug, Default)]
pub(crate) struct Status {
    pub is_connected: bool,
    pub connections: u64,
    pub entries: usize,
    pub stale: usize,
    pub updates: u64,
    pub errors: u64,
    pub last_error: Option<String>,
}

/// Follows `[fpm]` for as long as the router runs.
pub async fn run(router: Router) {
    let mut links = router.watch_links();
    let mut feed = Feed::new(router);
    loop {
        feed.configure(links.borrow_and_update().settings.fpm.clone());
        let retry = feed.listen().await;
        feed.publish();
        tokio::select! {
            _ = links.changed() => {}
            accepted = accept(feed.listener.as_ref()) => feed.connect(accepted).await,
            read = read(feed.zebra.as_mut(), &mut feed.unread) => feed.receive(read),
            () = until(feed.mirror.next_expiry().into_iter().chain(retry).min()) => {
                feed.change(|mirror, set| mirror.expire(Instant::now(), set));
            }
        }
    }
}

async fn accept(listener: Option<&TcpListener>) -> io::Result<(TcpStream, SocketAddr)> {
    let Some(listener) = listener else { return pending().await };
    listener.accept().await
}

async fn read(stream: Option<&mut TcpStream>, unread: &mut Vec<u8>) -> io::Result<usize> {
    let Some(stream) = stream else { return pending().await };
    unread.reserve(BATCH);
    stream.read_buf(unread).await
}

async fn until(deadline: Option<Instant>) {
    let Some(deadline) = deadline else { return pending().await };
    sleep_until(deadline.into()).await;
}

fn after_seconds(seconds: u32) -> Instant {
    Instant::now() + Duration::from_secs(seconds.into())
}

struct Feed {
    router: Router,
    settings: Option<Fpm>,
    listener: Option<TcpListener>,
    zebra: Option<TcpStream>,
    /// The start of a frame that has not all come.
    unread: Vec<u8>,
    mirror: Mirror,
    status: Status,
}

impl Feed {
    fn new(router: Router) -> Self {
        let (unread, mirror, status) = Default::default();
        Self { router, settings: None, listener: None, zebra: None, unread, mirror, status }
    }

    fn configure(&mut self, settings: Option<Fpm>) {
        let address = |settings: &Option<Fpm>| settings.as_ref().map(|each| each.listen);
        let has_moved = address(&settings) != address(&self.settings);
        self.settings = settings;
        if has_moved {
            (self.listener, self.zebra) = (None, None);
            self.keep_entries(|settings| settings.restart_time);
        }
    }

    /// Opens the listener if it is wanted and missing, or says when to try again.
    async fn listen(&mut self) -> Option<Instant> {
        let address = self.settings.as_ref().filter(|_| self.listener.is_none())?.listen;
        match TcpListener::bind(address).await {
            Ok(listener) => self.listener = Some(listener),
            Err(error) => self.complain(format!("cannot listen on {address}: {error}")),
        }
        self.listener.is_none().then(|| Instant::now() + RETRY)
    }

    /// The newest connection wins. zebra reconnects by itself, and sends everything each time.
    async fn connect(&mut self, accepted: io::Result<(TcpStream, SocketAddr)>) {
        match accepted {
            Ok((stream, from)) => {
                tracing::info!(%from, "zebra has connected");
                self.zebra = Some(stream);
                self.unread.clear();
                self.status.connections += 1;
                self.keep_entries(|settings| settings.reconcile_time);
            }
            Err(error) => {
                self.complain(format!("cannot accept a connection: {error}"));
                tokio::time::sleep(RETRY).await;
            }
        }
    }

    fn receive(&mut self, read: io::Result<usize>) {
        let is_open = matches!(read, Ok(1..))
            && self.take_frames().map_err(|error| self.complain(error.to_string())).is_ok();
        if !is_open {
            tracing::warn!("zebra is gone; its entries are kept for now");
            self.zebra = None;
            self.keep_entries(|settings| settings.restart_time);
        }
    }

    /// Applies each whole frame that has been read, in one commit.
    fn take_frames(&mut self) -> Result<(), fpm::Error> {
        let links = kernel_links(&self.router.links().settings);
        let link = |index| links.get(&index).cloned().unwrap_or(Link::Foreign);
        let (mut rest, mut read) = (&self.unread[..], Vec::new());
        let outcome = loop {
            match fpm::next_frame(&mut rest) {
                Ok(Some(frame)) => read.extend(fpm::updates(frame, &link)),
                end => break end.map(drop),
            }
        };
        self.unread.drain(..self.unread.len() - rest.len());

        let mut updates = Vec::new();
        for update in read {
            match update {
                Ok(update) => updates.push(update),
                Err(error) => self.complain(error.to_string()),
            }
        }
        self.status.updates += updates.len() as u64;
        let delay = self.settings.as_ref().map_or(0, |settings| settings.withdraw_delay);
        let withdraw_at = Instant::now() + Duration::from_millis(delay.into());
        self.change(|mirror, set| {
            updates.into_iter().for_each(|update| mirror.update(update, withdraw_at, &mut *set));
        });
        outcome
    }

    /// Makes the entries stale. With no `[fpm]` they go at once.
    fn keep_entries(&mut self, seconds: impl FnOnce(&Fpm) -> u32) {
        self.mirror.keep_until(after_seconds(self.settings.as_ref().map_or(0, seconds)));
    }

    /// Runs a step of the mirror against the RIB, and commits.
    fn change(&mut self, step: impl FnOnce(&mut Mirror, &mut dyn FnMut(Key, Option<Entry>))) {
        let (mut rib, mut errors) = (self.router.rib(), Vec::new());
        step(&mut self.mirror, &mut |key, entry| {
            errors.extend(rib.set(Source::Igp, &key, entry.as_ref()).err());
        });
        errors.extend(rib.commit().err());
        drop(rib);
        errors.into_iter().for_each(|error| self.complain(error.to_string()));
    }

    /// Counts every error, but logs only one that differs from the last.
    fn complain(&mut self, error: String) {
        self.status.errors += 1;
        if self.status.last_error.as_ref() != Some(&error) {
            tracing::error!(error, "FPM");
            self.status.last_error = Some(error);
        }
    }

    fn publish(&mut self) {
        self.status.is_connected = self.zebra.is_some();
        (self.status.entries, self.status.stale) = self.mirror.counts();
        self.router.fpm().clone_from(&self.status);
    }
}

/// What each kernel interface index is to us. A host interface's changes when it is made anew.
fn kernel_links(settings: &Settings) -> FxHashMap<u32, Link> {
    let hosts = settings.interfaces.iter().filter(|(_, each)| each.vrf.is_none());
    let hosts =
        hosts.filter_map(|(name, each)| Some((each.host.as_deref()?, Link::Host(name.clone()))));
    let links = hosts.chain([("lo", Link::Loopback)]);
    links.filter_map(|(name, link)| Some((if_nametoindex(name).ok()?, link))).collect()
}
