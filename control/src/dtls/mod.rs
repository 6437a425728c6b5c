//! DTLS 1.2 for MPLS-over-UDP (RFC 7510 section 6, RFC 8663 section 5). It does no I/O.
//!
//! Neither RFC says which end is the client. So each end connects to the other and accepts its
//! connections, and sends on the session that was established last. An end that restarts thereby
//! replaces the sessions that it has forgotten.

mod credentials;
mod session;

use std::time::Duration;

use seam_config::Tunnel;
use seam_dataplane::Reason;
use seam_dataplane::worker::Policer;

pub(crate) use self::credentials::Credentials;
use self::session::Session;

/// How long a handshake may take, and how long until one that failed is tried again.
const HANDSHAKE_TIME: Duration = Duration::from_secs(10);
const RETRY: Duration = Duration::from_secs(2);
/// When nothing has come for this long, the far end may have forgotten us.
const SILENCE: Duration = Duration::from_secs(30);
/// How long keys are used.
const LIFETIME: Duration = Duration::from_secs(3600);
/// Limits on sessions of each kind, and on the handshakes that the far end starts in a second.
const MOST_SESSIONS: usize = 4;
const HANDSHAKE_RATE: u32 = 20;

/// The UDP ports of a session.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Ports {
    pub local: u16,
    pub remote: u16,
}

/// One protected tunnel.
pub(crate) struct Channel {
    pub credentials: Credentials,
    /// Oldest first.
    established: Vec<Session>,
    handshakes: Vec<Session>,
    heard_at: Duration,
    next_attempt: Duration,
    limit: Policer,
    /// The datagrams to send.
    pub outbox: Vec<(Ports, Vec<u8>)>,
}

impl Channel {
    pub fn new(credentials: Credentials) -> Self {
        let (established, handshakes, heard_at, next_attempt, limit, outbox) = Default::default();
        Self { credentials, established, handshakes, heard_at, next_attempt, limit, outbox }
    }

    /// Encrypts a labelled packet.
    pub fn send(&mut self, packet: &[u8]) -> Result<(), Reason> {
        let session = self.established.last_mut().ok_or(Reason::TunnelDown)?;
        let sent = session.write(packet);
        session.flush(&mut self.outbox);
        sent.map_err(|_| Reason::TunnelDown)
    }

    /// Takes a datagram, and returns the labelled packets in it.
    pub fn receive(
        &mut self,
        ports: Ports,
        datagram: &[u8],
        now: Duration,
    ) -> Result<Vec<Vec<u8>>, Reason> {
        const HANDSHAKE: u8 = 22;
        const APPLICATION_DATA: u8 = 23;
        const CLIENT_HELLO: u8 = 1;
        // A record's header has its type at 0 and its epoch at 3, and is 13 bytes long.
        let is_hello =
            matches!(datagram, [HANDSHAKE, _, _, 0, 0, _, _, _, _, _, _, _, _, CLIENT_HELLO, ..]);
        let is_new = is_hello && self.handshakes.iter().all(|session| session.ports != ports);
        if is_new
            && ports.local == self.credentials.tunnel.udp_port()
            && self.limit.admit(now, HANDSHAKE_RATE)
        {
            self.begin(ports, false, now);
        }
        if datagram.first() != Some(&APPLICATION_DATA)
            && let Some(session) = self.handshakes.iter_mut().find(|session| session.ports == ports)
        {
            session.feed(datagram);
            self.shake_hands(now);
            return Ok(Vec::new());
        }
        // Only the session whose keys fit yields anything.
        let mut packets = Vec::new();
        self.established.retain_mut(|session| {
            if session.ports != ports {
                return true;
            }
            session.feed(datagram);
            let is_open = session.read_into(&mut packets).is_ok();
            session.flush(&mut self.outbox);
            is_open
        });
        if packets.is_empty() {
            return Err(Reason::BadRecord);
        }
        self.heard_at = now;
        Ok(packets)
    }

    /// Retransmits, gives up and connects, as the time demands.
    pub fn tick(&mut self, now: Duration) {
        self.handshakes.retain(|session| now < session.began + HANDSHAKE_TIME);
        let is_fresh =
            |session: &Session| now < session.began + LIFETIME && now < self.heard_at + SILENCE;
        let ports =
            Ports { local: Tunnel::DTLS_CLIENT_PORT, remote: self.credentials.tunnel.udp_port() };
        let is_connecting = self.handshakes.iter().any(|session| session.ports == ports);
        if !self.established.last().is_some_and(is_fresh)
            && !is_connecting
            && now >= self.next_attempt
        {
            self.next_attempt = now + RETRY;
            self.begin(ports, true, now);
        }
        self.shake_hands(now);
    }

    fn begin(&mut self, ports: Ports, is_client: bool, now: Duration) {
        match Session::new(&self.credentials, ports, is_client, now) {
            Ok(session) => keep(&mut self.handshakes, session),
            Err(error) => {
                tracing::error!(%error, tunnel = &*self.credentials.name, "cannot start DTLS")
            }
        }
    }

    fn shake_hands(&mut self, now: Duration) {
        let tunnel = &*self.credentials.name;
        for mut session in std::mem::take(&mut self.handshakes) {
            let progress = session.handshake();
            session.flush(&mut self.outbox);
            match progress {
                Ok(false) => self.handshakes.push(session),
                Ok(true) => {
                    if self.established.is_empty() {
                        tracing::info!(tunnel, "DTLS session established");
                    }
                    self.heard_at = now;
                    keep(&mut self.established, session);
                }
                Err(cause) => tracing::warn!(tunnel, cause, "DTLS handshake failed"),
            }
        }
    }
}

/// Adds a session, at the cost of the oldest if there are too many.
fn keep(sessions: &mut Vec<Session>, session: Session) {
    if sessions.len() >= MOST_SESSIONS {
        sessions.remove(0);
    }
    sessions.push(session);
}
