//! TCP connections to peers, and how they talk to the speaker.

mod connection;
mod listener;

use std::fmt::{self, Display};
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use tokio::net::TcpStream;
use tokio::runtime::Handle;
use tokio::sync::{Notify, mpsc};

pub(super) use self::connection::{Connection, Setup};
pub(super) use self::listener::Listener;
use super::wire::{Family, Notification, Open, Update};

/// When this many events wait, connections stop reading, and TCP slows their peers down.
const WAITING_EVENTS: usize = 256;

/// Something for [`Speaker::handle`](super::Speaker::handle).
pub struct Event(pub(super) Happening);

pub(super) enum Happening {
    Accepted(TcpStream, SocketAddr),
    /// On the connection with this serial number, to the peer with this number.
    Progress {
        peer: u32,
        serial: u64,
        progress: Progress,
    },
}

pub(super) enum Progress {
    /// We have sent our OPEN.
    Connected,
    /// The peer's OPEN is acceptable. We are at this address.
    Opened(Box<Open>, IpAddr),
    Established,
    Update(Update),
    Refresh(Family),
    Closed(End),
}

/// Why a connection ended.
#[derive(Debug)]
pub(super) enum End {
    /// With no NOTIFICATION, so the peer may be restarting.
    Lost(io::Error),
    Sent(Notification),
    Received(Notification),
}

impl Display for End {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Lost(error) => error.fmt(f),
            Self::Sent(notification) => write!(f, "sent {notification}"),
            Self::Received(notification) => write!(f, "received {notification}"),
        }
    }
}

impl From<io::Error> for End {
    fn from(error: io::Error) -> Self {
        Self::Lost(error)
    }
}

impl From<Notification> for End {
    fn from(notification: Notification) -> Self {
        Self::Sent(notification)
    }
}

/// Where tasks run and report.
#[derive(Clone)]
pub(super) struct Network {
    runtime: Handle,
    events: mpsc::Sender<Event>,
    drained: Arc<Notify>,
}

impl Network {
    pub fn new(runtime: Handle) -> (Self, Inbox) {
        let (events, receiver) = mpsc::channel(WAITING_EVENTS);
        let drained = Arc::new(Notify::new());
        (Self { runtime, events, drained: drained.clone() }, Inbox { events: receiver, drained })
    }

    async fn report(&self, happening: Happening) {
        // If the speaker has gone, it has also told every task to end.
        _ = self.events.send(Event(happening)).await;
    }
}

/// What connections have reported.
pub struct Inbox {
    events: mpsc::Receiver<Event>,
    drained: Arc<Notify>,
}

impl Inbox {
    /// Waits until there is something to do, and returns the events, if any: it may only be that
    /// a peer has room for more output.
    pub async fn wait(&mut self) -> Vec<Event> {
        let mut events = Vec::new();
        tokio::select! {
            biased;
            _ = self.events.recv_many(&mut events, WAITING_EVENTS) => {}
            () = self.drained.notified() => {}
        }
        events
    }
}
