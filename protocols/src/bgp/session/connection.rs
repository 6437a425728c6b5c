//! One connection's way through the state machine of RFC 4271 section 8: Connect, OpenSent,
//! OpenConfirm, Established. Each state is a stretch of [`Reader::run`].
//!
//! The timers run here, so that a busy speaker never costs a session.

use std::future::pending;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use bytes::{Buf, Bytes, BytesMut};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::net::{TcpSocket, TcpStream};
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::timeout;

use super::{End, Happening, Network, Progress};
use crate::bgp::wire::{Format, Message, Notification, Open, Update};
use crate::tcp_md5::{self, Password};

/// The hold time until the peer's OPEN comes (RFC 4271 section 8.2.2).
const OPEN_WAIT: Duration = Duration::from_secs(240);
/// How long a peer may read nothing at all (RFC 9687).
const SEND_HOLD: Duration = Duration::from_secs(480);
const CONNECT_WAIT: Duration = Duration::from_secs(10);
const CLOSE_WAIT: Duration = Duration::from_secs(2);
/// The batches of output that may wait for one peer.
const WAITING_BATCHES: usize = 4;
/// The least time between two logs of one peer's malformed UPDATEs.
const LOG_INTERVAL: Duration = Duration::from_secs(1);

/// All that a session depends on. When any of it changes, the session starts again.
#[derive(Clone, PartialEq, Eq)]
pub(in crate::bgp) struct Setup {
    pub remote: SocketAddr,
    pub local: Option<IpAddr>,
    /// The kernel interface of a link-local peer.
    pub device: Option<String>,
    pub password: Option<Password>,
    pub open: Open,
    pub peer_asn: u32,
    pub transport_tlv: u8,
}

/// The speaker's end of a connection. Dropping it closes the connection without a word.
pub(in crate::bgp) struct Connection {
    output: mpsc::Sender<Bytes>,
    close: oneshot::Sender<Notification>,
}

impl Connection {
    /// Starts on a connection that the peer made, or else makes one.
    pub fn start(
        network: &Network,
        (peer, serial): (u32, u64),
        setup: Setup,
        accepted: Option<TcpStream>,
    ) -> Self {
        let (output, batches) = mpsc::channel(WAITING_BATCHES);
        let (close, closed) = oneshot::channel();
        let task = Task { network: network.clone(), peer, serial, setup };
        network.runtime.spawn(task.run(accepted, batches, closed));
        Self { output, close }
    }

    pub fn has_room(&self) -> bool {
        self.output.capacity() > 0
    }

    pub fn is_drained(&self) -> bool {
        self.output.capacity() == WAITING_BATCHES
    }

    /// Queues whole messages. Call it only if there is room.
    pub fn send(&self, messages: Vec<u8>) {
        // This fails only if the task has ended, which it then reports.
        _ = self.output.try_send(messages.into());
    }

    pub fn close(self, notification: Notification) {
        _ = self.close.send(notification);
    }
}

struct Task {
    network: Network,
    peer: u32,
    serial: u64,
    setup: Setup,
}

impl Task {
    async fn report(&self, progress: Progress) {
        let (peer, serial) = (self.peer, self.serial);
        self.network.report(Happening::Progress { peer, serial, progress }).await;
    }

    async fn run(
        self,
        accepted: Option<TcpStream>,
        batches: mpsc::Receiver<Bytes>,
        mut closed: oneshot::Receiver<Notification>,
    ) {
        let stream = tokio::select! {
            stream = self.connect(accepted) => stream,
            _ = &mut closed => return,
        };
        let (read, write) = match stream {
            Ok(stream) => stream.into_split(),
            Err(error) => return self.report(Progress::Closed(error.into())).await,
        };
        let (hold, agreed_hold) = watch::channel(None);
        let unsent = Message::Open(self.setup.open.clone()).to_octets().into();
        let mut reader = Reader { task: &self, socket: read, buffer: BytesMut::new(), hold };
        let mut writer = Writer { task: &self, socket: write, unsent, batches, hold: agreed_hold };
        let end = tokio::select! {
            biased;
            notification = closed => match notification {
                Ok(notification) => End::Sent(notification),
                Err(_) => return,
            },
            Err(end) = writer.run() => end,
            Err(end) = reader.run() => end,
        };
        let farewell = if let End::Sent(sent) = &end { Some(sent.clone()) } else { None };
        self.report(Progress::Closed(end)).await;
        if let Some(notification) = farewell {
            let close = async {
                writer.finish(notification).await?;
                // Closing with input unread would reset the connection and lose the message.
                tokio::io::copy(&mut reader.socket, &mut tokio::io::sink()).await
            };
            _ = timeout(CLOSE_WAIT, close).await;
        }
    }

    async fn connect(&self, accepted: Option<TcpStream>) -> io::Result<TcpStream> {
        let stream = match accepted {
            Some(stream) => stream,
            None => timeout(CONNECT_WAIT, self.dial()).await??,
        };
        stream.set_nodelay(true)?;
        Ok(stream)
    }

    async fn dial(&self) -> io::Result<TcpStream> {
        let Setup { remote, local, device, password, .. } = &self.setup;
        let socket = if remote.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        if let Some(device) = device {
            socket.bind_device(Some(device.as_bytes()))?;
        }
        if let Some(local) = local {
            socket.bind(SocketAddr::new(*local, 0))?;
        }
        if password.is_some() {
            tcp_md5::protect(&socket, remote.ip(), password.as_ref())?;
        }
        socket.connect(*remote).await
    }
}

struct Reader<'a> {
    task: &'a Task,
    socket: OwnedReadHalf,
    buffer: BytesMut,
    /// The agreed hold time; `None` until there is one, and if it is zero.
    hold: watch::Sender<Option<Duration>>,
}

impl Reader<'_> {
    async fn run(&mut self) -> Result<(), End> {
        let (task, setup) = (self.task, &self.task.setup);
        task.report(Progress::Connected).await;

        let Message::Open(open) = self.next(Some(OPEN_WAIT)).await? else {
            return Err(Notification::UNEXPECTED_IN_OPEN_SENT.into());
        };
        check(&open, setup)?;
        let format = setup.open.negotiate(&open, setup.transport_tlv);
        let seconds = open.hold_time.min(setup.open.hold_time);
        let hold = (seconds != 0).then(|| Duration::from_secs(seconds.into()));
        self.hold.send_replace(hold);
        let local = self.socket.local_addr()?.ip().to_canonical();
        task.report(Progress::Opened(Box::new(open), local)).await;

        if self.next(hold.or(Some(OPEN_WAIT))).await? != Message::Keepalive {
            return Err(Notification::UNEXPECTED_IN_OPEN_CONFIRM.into());
        }
        task.report(Progress::Established).await;

        let mut logged = None;
        loop {
            let progress = match self.next(hold).await? {
                Message::Keepalive => continue,
                Message::Update(body) => {
                    Progress::Update(self.decode(&body, &format, &mut logged)?)
                }
                Message::RouteRefresh(family) => Progress::Refresh(family),
                _ => return Err(Notification::UNEXPECTED_IN_ESTABLISHED.into()),
            };
            task.report(progress).await;
        }
    }

    /// The next message that is no NOTIFICATION.
    async fn next(&mut self, hold: Option<Duration>) -> Result<Message, End> {
        let read = async {
            loop {
                match Message::take(&mut self.buffer)? {
                    Some(Message::Notification(why)) => return Err(End::Received(why)),
                    Some(message) => return Ok(message),
                    None => self.buffer.reserve(1 << 16),
                }
                if self.socket.read_buf(&mut self.buffer).await? == 0 {
                    return Err(io::Error::other("the peer closed the connection").into());
                }
            }
        };
        let message = timeout(hold.unwrap_or(Duration::MAX), read).await;
        message.map_err(|_| Notification::HOLD_TIMER_EXPIRED)?
    }

    /// Decodes an UPDATE, and logs the whole of a malformed one (RFC 7606 section 6).
    fn decode(
        &self,
        body: &Bytes,
        format: &Format,
        logged: &mut Option<Instant>,
    ) -> Result<Update, Notification> {
        let update = Update::decode(body, format);
        let action = match &update {
            Ok(Update { treated_as_withdraw: Some(code), withdrawn, .. }) => {
                let routes: Vec<_> = withdrawn.iter().map(|route| route.nlri.to_string()).collect();
                format!("attribute {code} withdraws {}", routes.join(", "))
            }
            Ok(Update { discarded, .. }) if discarded.is_empty() => return update,
            Ok(Update { discarded, .. }) => format!("attributes {discarded:?} are discarded"),
            Err(notification) => format!("the session is reset: {notification}"),
        };
        if update.is_err() || logged.is_none_or(|at| at.elapsed() >= LOG_INTERVAL) {
            *logged = Some(Instant::now());
            let peer = self.task.setup.remote.ip();
            tracing::warn!(%peer, body = %format_args!("{body:x}"), "malformed UPDATE: {action}");
        }
        update
    }
}

/// RFC 4271 section 6.2, and RFC 6286 for the identifier.
fn check(open: &Open, setup: &Setup) -> Result<(), Notification> {
    let is_our_id = open.asn == setup.open.asn && open.router_id == setup.open.router_id;
    if open.asn != setup.peer_asn {
        Err(Notification::BAD_PEER_AS)
    } else if open.router_id.is_unspecified() || is_our_id {
        Err(Notification::BAD_IDENTIFIER)
    } else if matches!(open.hold_time, 1 | 2) {
        Err(Notification::UNACCEPTABLE_HOLD_TIME)
    } else {
        Ok(())
    }
}

struct Writer<'a> {
    task: &'a Task,
    socket: OwnedWriteHalf,
    /// The rest of the messages that are being written.
    unsent: Bytes,
    batches: mpsc::Receiver<Bytes>,
    hold: watch::Receiver<Option<Duration>>,
}

impl Writer<'_> {
    async fn run(&mut self) -> Result<(), End> {
        // The first KEEPALIVE accepts the peer's OPEN, so it is the speaker's to send.
        let mut keepalive = Duration::MAX;
        loop {
            while self.unsent.has_remaining() {
                let written = timeout(SEND_HOLD, self.socket.write_buf(&mut self.unsent)).await;
                written.map_err(|_| Notification::SEND_HOLD_TIMER_EXPIRED)??;
            }
            self.unsent = match timeout(keepalive, self.batches.recv()).await {
                Ok(Some(batch)) => batch,
                Ok(None) => pending().await,
                Err(_) => Message::Keepalive.to_octets().into(),
            };
            self.task.network.drained.notify_one();
            keepalive = self.hold.borrow().map_or(Duration::MAX, |hold| hold / 3);
        }
    }

    async fn finish(&mut self, notification: Notification) -> io::Result<()> {
        self.socket.write_all(&self.unsent).await?;
        self.socket.write_all(&Message::Notification(notification).to_octets()).await?;
        self.socket.shutdown().await
    }
}
