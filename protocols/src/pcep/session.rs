//! The connection to one PCE: the state machine of RFC 5440 appendix A, over and over.
//!
//! The timers run here, so that a busy client never costs a session.

use std::convert::Infallible;
use std::fmt::{self, Display};
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::{Duration, Instant};

use seam_config::pcep::Peer;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::{TcpSocket, TcpStream};
use tokio::sync::{mpsc, watch};
use tokio::time::{sleep, timeout};

use super::wire::{Capabilities, CloseReason, ErrorCode, Message, Open, keepalive};
use crate::tcp_md5::{self, Password};

const CONNECT_WAIT: Duration = Duration::from_secs(10);
const FIRST_RETRY: Duration = Duration::from_millis(500);
/// OpenWait and KeepWait (section 6.2), and how long a PCE may read nothing at all.
const PATIENCE: Duration = Duration::from_secs(60);
const CLOSE_WAIT: Duration = Duration::from_secs(1);
/// The messages that may wait for one PCE: several for each path that there can be.
const WAITING_MESSAGES: usize = 1 << 18;
/// MAX-UNKNOWN-MESSAGES, in a minute (section 6.9).
const MOST_UNKNOWN: usize = 5;

/// Something for [`Client::handle`](super::Client::handle).
pub struct Event {
    pub(super) peer: IpAddr,
    /// Tells a task from an earlier one for the same PCE.
    pub(super) serial: u64,
    pub(super) progress: Progress,
}

pub(super) enum Progress {
    Connected,
    Up(Session),
    Received(Message),
    Closed(End),
}

/// The client's end of a session that is up. Dropping it closes the session, once all that was
/// queued has been sent.
pub(super) struct Session {
    pub capabilities: Capabilities,
    /// The PCE has sent an SR policy association.
    pub uses_association: bool,
    pub local: IpAddr,
    pub since: Instant,
    output: mpsc::Sender<Vec<u8>>,
}

impl Session {
    /// Queues a message. Returns false if the PCE has fallen too far behind.
    pub fn send(&self, message: Vec<u8>) -> bool {
        !matches!(self.output.try_send(message), Err(mpsc::error::TrySendError::Full(_)))
    }
}

/// Why a connection ended.
#[derive(Debug)]
pub(super) enum End {
    Lost(io::Error),
    /// The client has no more use for it.
    Released,
    SentError(ErrorCode),
    SentClose(CloseReason),
    ReceivedError(ErrorCode),
    ReceivedClose(CloseReason),
}

impl Display for End {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Lost(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                f.write_str("the PCE closed the connection")
            }
            Self::Lost(error) => error.fmt(f),
            Self::Released => f.write_str("we closed the session"),
            Self::SentError(code) => write!(f, "sent {code}"),
            Self::SentClose(reason) => write!(f, "sent {reason}"),
            Self::ReceivedError(code) => write!(f, "received {code}"),
            Self::ReceivedClose(reason) => write!(f, "received {reason}"),
        }
    }
}

impl From<io::Error> for End {
    fn from(error: io::Error) -> Self {
        Self::Lost(error)
    }
}

impl From<tokio::time::error::Elapsed> for End {
    fn from(elapsed: tokio::time::error::Elapsed) -> Self {
        Self::Lost(elapsed.into())
    }
}

/// Keeps a session with one PCE.
pub(super) struct Task {
    pub peer: IpAddr,
    pub serial: u64,
    pub settings: Peer,
    pub sid_depth: u8,
    pub events: mpsc::Sender<Event>,
    /// The task ends when the sender of this is dropped.
    pub leash: watch::Receiver<()>,
}

impl Task {
    pub async fn run(self) {
        let longest = Duration::from_secs(self.settings.connect_retry.get().into());
        let (mut pause, mut session_id) = (FIRST_RETRY, 0_u8);
        loop {
            let started = Instant::now();
            let end = self.connection(session_id).await;
            self.report(Progress::Closed(end)).await;
            session_id = session_id.wrapping_add(1);
            if started.elapsed() > PATIENCE {
                pause = FIRST_RETRY;
            }
            tokio::select! {
                biased;
                _ = self.dismissed() => return,
                () = sleep(pause) => pause = longest.min(pause * 2),
            }
        }
    }

    async fn dismissed(&self) -> End {
        // Nothing is ever sent, so this returns only when the sender goes.
        _ = self.leash.clone().changed().await;
        End::Released
    }

    async fn report(&self, progress: Progress) {
        // If the client has gone, it has also dismissed every task.
        _ = self.events.send(Event { peer: self.peer, serial: self.serial, progress }).await;
    }

    async fn connection(&self, session_id: u8) -> End {
        let mut stream = tokio::select! {
            stream = self.connect() => match stream {
                Ok(stream) => stream,
                Err(end) => return end,
            },
            end = self.dismissed() => return end,
        };
        let end = tokio::select! {
            Err(end) = self.converse(&mut stream, session_id) => end,
            end = self.dismissed() => end,
        };
        let farewell = match end {
            End::SentError(code) => code.to_message(None, 0),
            End::SentClose(reason) => reason.to_message(),
            End::Released => CloseReason::UNEXPLAINED.to_message(),
            _ => return end,
        };
        // Closing with input unread would reset the connection, and might lose the farewell.
        let part = async {
            stream.write_all(&farewell).await?;
            stream.shutdown().await?;
            tokio::io::copy(&mut stream, &mut tokio::io::sink()).await
        };
        _ = timeout(CLOSE_WAIT, part).await;
        end
    }

    async fn connect(&self) -> Result<TcpStream, End> {
        let settings = &self.settings;
        let (socket, any) = match self.peer {
            IpAddr::V4(_) => (TcpSocket::new_v4()?, IpAddr::from(Ipv4Addr::UNSPECIFIED)),
            IpAddr::V6(_) => (TcpSocket::new_v6()?, Ipv6Addr::UNSPECIFIED.into()),
        };
        if let Some(file) = &settings.password_file {
            let unreadable = |error| io::Error::other(format!("cannot read {file:?}: {error}"));
            tcp_md5::protect(&socket, self.peer, Some(&Password::read(file).map_err(unreadable)?))?;
        }
        let local_port = settings.local_port.map_or(0, |port| port.get() as u16);
        socket.set_reuseaddr(local_port != 0)?;
        socket.set_nodelay(true)?;
        socket.bind(SocketAddr::new(settings.local_address.unwrap_or(any), local_port))?;
        let remote = SocketAddr::new(self.peer, settings.port.get() as u16);
        Ok(timeout(CONNECT_WAIT, socket.connect(remote)).await??)
    }

    async fn converse(&self, stream: &mut TcpStream, session_id: u8) -> Result<Infallible, End> {
        self.report(Progress::Connected).await;
        let (keepalive, dead_timer) = (self.settings.keepalive, self.settings.dead_timer());
        let mut open = Open { keepalive, dead_timer, sid_depth: self.sid_depth };
        let (capabilities, local) =
            (establish(stream, &mut open, session_id).await?, stream.local_addr()?.ip());
        let (output, queue) = mpsc::channel(WAITING_MESSAGES);
        let session =
            Session { capabilities, uses_association: false, local, since: Instant::now(), output };
        self.report(Progress::Up(session)).await;
        let (input, output) = stream.split();
        tokio::select! {
            end = self.listen(BufReader::new(input), capabilities.dead_timer) => end,
            end = speak(output, queue, open.keepalive) => end,
        }
    }

    async fn listen(
        &self,
        mut input: impl AsyncRead + Unpin,
        dead_timer: u8,
    ) -> Result<Infallible, End> {
        let mut unknown: Vec<Instant> = Vec::new();
        loop {
            let message = timeout(seconds_or_never(dead_timer), read(&mut input)).await;
            let message = message.map_err(|_| End::SentClose(CloseReason::DEAD_TIMER))??;
            match message.ok_or(End::SentClose(CloseReason::MALFORMED))? {
                Message::Close(reason) => return Err(End::ReceivedClose(reason)),
                Message::Open(_) => return Err(End::SentError(ErrorCode::INVALID_OPEN)),
                Message::Keepalive => {}
                message => {
                    unknown.retain(|at| at.elapsed() < Duration::from_secs(60));
                    unknown.extend((message == Message::Unknown).then(Instant::now));
                    if unknown.len() >= MOST_UNKNOWN {
                        return Err(End::SentClose(CloseReason::UNKNOWN_MESSAGES));
                    }
                    self.report(Progress::Received(message)).await;
                }
            }
        }
    }
}

/// Exchanges Opens and their Keepalives. `ours` takes on the timers that the PCE proposes, once.
async fn establish(
    stream: &mut TcpStream,
    ours: &mut Open,
    session_id: u8,
) -> Result<Capabilities, End> {
    stream.write_all(&ours.to_message(session_id)).await?;
    let (mut theirs, mut has_yielded) = (None, false);
    loop {
        let late = if theirs.is_some() { ErrorCode::NO_KEEPALIVE } else { ErrorCode::NO_OPEN };
        let message = timeout(PATIENCE, read(stream)).await.map_err(|_| End::SentError(late))??;
        match (message, theirs) {
            (Some(Message::Open(capabilities)), None) => {
                theirs = Some(capabilities.map_err(End::SentError)?);
                stream.write_all(&keepalive()).await?;
            }
            (Some(Message::Keepalive), Some(capabilities)) => return Ok(capabilities),
            (
                Some(Message::Error {
                    code: ErrorCode::NEGOTIABLE, proposal: Some(timers), ..
                }),
                _,
            ) => {
                if std::mem::replace(&mut has_yielded, true) {
                    return Err(End::SentError(ErrorCode::UNACCEPTABLE_PROPOSAL));
                }
                (ours.keepalive, ours.dead_timer) = timers;
                stream.write_all(&ours.to_message(session_id)).await?;
            }
            (Some(Message::Error { code, .. }), _) => return Err(End::ReceivedError(code)),
            (Some(Message::Close(reason)), _) => return Err(End::ReceivedClose(reason)),
            _ => return Err(End::SentError(ErrorCode::INVALID_OPEN)),
        }
    }
}

/// Sends what the client queues, and a Keepalive whenever that is nothing for too long.
async fn speak(
    mut output: impl AsyncWrite + Unpin,
    mut queue: mpsc::Receiver<Vec<u8>>,
    interval: u8,
) -> Result<Infallible, End> {
    loop {
        let message = match timeout(seconds_or_never(interval), queue.recv()).await {
            Ok(message) => message.ok_or(End::Released)?,
            Err(_) => keepalive(),
        };
        timeout(PATIENCE, output.write_all(&message)).await??;
    }
}

/// The next message; `None` if it is malformed.
async fn read(input: &mut (impl AsyncRead + Unpin)) -> io::Result<Option<Message>> {
    let header = input.read_u32().await?.to_be_bytes();
    let Some((kind, length)) = Message::header(header) else { return Ok(None) };
    let mut body = vec![0; length];
    input.read_exact(&mut body).await?;
    Ok(Message::decode(kind, &body))
}

fn seconds_or_never(seconds: u8) -> Duration {
    if seconds == 0 { Duration::MAX } else { Duration::from_secs(seconds.into()) }
}
