//! One DTLS session, which OpenSSL runs over datagrams in memory.

use std::io::{self, Read, Write};
use std::time::Duration;

use openssl::error::ErrorStack;
use openssl::ssl::{self, ErrorCode, Ssl, SslStream};
use openssl::x509::X509VerifyResult;
use seam_dataplane::MAX_FRAME;

use super::{Credentials, Ports};

/// Handshake messages are cut to fit IPv6's smallest MTU.
const HANDSHAKE_MTU: u32 = 1200;

#[derive(Default)]
struct Datagrams {
    incoming: Option<Vec<u8>>,
    outgoing: Vec<Vec<u8>>,
}

impl Read for Datagrams {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.incoming.take().ok_or(io::ErrorKind::WouldBlock)?.as_slice().read(buffer)
    }
}

impl Write for Datagrams {
    fn write(&mut self, datagram: &[u8]) -> io::Result<usize> {
        self.outgoing.push(datagram.to_vec());
        Ok(datagram.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub(super) struct Session {
    pub ports: Ports,
    pub began: Duration,
    stream: SslStream<Datagrams>,
}

impl Session {
    pub fn new(
        credentials: &Credentials,
        ports: Ports,
        is_client: bool,
        now: Duration,
    ) -> Result<Self, ErrorStack> {
        let mut ssl = Ssl::new(&credentials.context)?;
        ssl.set_mtu(HANDSHAKE_MTU)?;
        match is_client {
            true => ssl.set_connect_state(),
            false => ssl.set_accept_state(),
        }
        Ok(Self { ports, began: now, stream: SslStream::new(ssl, Datagrams::default())? })
    }

    /// Gives it a datagram to read. An empty one would look like the end of the stream.
    pub fn feed(&mut self, datagram: &[u8]) {
        self.stream.get_mut().incoming = (!datagram.is_empty()).then(|| datagram.to_vec());
    }

    /// Moves the datagrams that it has written to `outbox`.
    pub fn flush(&mut self, outbox: &mut Vec<(Ports, Vec<u8>)>) {
        outbox.extend(
            self.stream.get_mut().outgoing.drain(..).map(|datagram| (self.ports, datagram)),
        );
    }

    /// Goes on with the handshake, and retransmits if that is due. Returns whether it is done.
    pub fn handshake(&mut self) -> Result<bool, String> {
        match (self.stream.do_handshake(), self.stream.ssl().verify_result()) {
            (Ok(()), _) => Ok(true),
            (Err(error), _) if error.code() == ErrorCode::WANT_READ => Ok(false),
            (Err(error), X509VerifyResult::OK) => Err(error.to_string()),
            (Err(_), refusal) => Err(refusal.to_string()),
        }
    }

    pub fn write(&mut self, packet: &[u8]) -> Result<(), ssl::Error> {
        self.stream.ssl_write(packet).map(drop)
    }

    /// Decrypts what it has been fed. An error ends the session.
    pub fn read_into(&mut self, packets: &mut Vec<Vec<u8>>) -> Result<(), ssl::Error> {
        let mut buffer = [0; 2 * MAX_FRAME];
        loop {
            match self.stream.ssl_read(&mut buffer) {
                Ok(length) => packets.push(buffer[..length].to_vec()),
                Err(error) if error.code() == ErrorCode::WANT_READ => return Ok(()),
                Err(error) => return Err(error),
            }
        }
    }
}
