//! A small PCE. Its messages are written in hexadecimal from the RFCs' figures.

use std::collections::VecDeque;
use std::io::{ErrorKind, Read, Write};
use std::net::{TcpListener, TcpStream};

use seam_testkit::{PATIENCE, wait_for};

use super::{CORE, address, ascii};
use crate::lab::Lab;
use crate::peers::raw::hex;

pub const OPEN: u8 = 1;
pub const KEEPALIVE: u8 = 2;
pub const REQUEST: u8 = 3;
pub const REPLY: u8 = 4;
pub const ERROR: u8 = 6;
pub const CLOSE: u8 = 7;
pub const REPORT: u8 = 10;
pub const UPDATE: u8 = 11;
pub const INITIATE: u8 = 12;

/// Path setup types.
pub const MPLS: u8 = 1;
pub const SRV6: u8 = 3;

/// The flags of an LSP object.
pub const DELEGATED: u32 = 0x01;
pub const SYNC: u32 = 0x02;
pub const REMOVED: u32 = 0x04;
pub const ENABLED: u32 = 0x08;
pub const UP: u32 = 0x10;
pub const ACTIVE: u32 = 0x20;
pub const CREATED: u32 = 0x80;
/// Those of an initiated path that carries traffic.
pub const IN_SERVICE: u32 = CREATED | ACTIVE | ENABLED | DELEGATED;

/// Update and instantiation, then SR-MPLS and SRv6: all that a PCE before RFC 9862 says.
pub const STATEFUL_SR: &str = "0010 0004 00000005 \
                               0022 0018 00000002 01030000 001a 0004 00000100 001b 0004 00000000";
/// The SR policy association, and explicit null policies but no PCReq.
const SR_POLICY: &str = "0023 0002 0006 0000  0047 0004 00000002";

/// The border, with PCE 1 and these keys.
pub fn lab(keys: &str) -> Lab {
    Lab::start(&format!("{CORE}{}{keys}", configured(1)), &[])
}

pub fn configured(n: u8) -> String {
    format!("pcep.peers.'127.0.1.{n}'.connect_retry = 1\n")
}

pub fn message(kind: u8, objects: &str) -> Vec<u8> {
    hex(&format!("20 {kind:02x} {:04x} {objects}", 4 + hex(objects).len()))
}

pub fn object(class: u8, object_type: u8, body: &str) -> String {
    format!("{class:02x} {object_type:x}0 {:04x} {body} ", 4 + hex(body).len())
}

pub fn tlv(kind: u16, value: &str) -> String {
    let length = hex(value).len();
    format!("{kind:04x} {length:04x} {value} {} ", "00".repeat(length.next_multiple_of(4) - length))
}

pub fn open(keepalive: u8, dead_timer: u8, tlvs: &str) -> Vec<u8> {
    message(OPEN, &object(1, 1, &format!("20 {keepalive:02x} {dead_timer:02x} 07 {tlvs}")))
}

pub fn srp(flags: u32, id: u32, setup_type: u8) -> String {
    object(33, 1, &format!("{flags:08x} {id:08x} 001c 0004 {setup_type:08x}"))
}

pub fn lsp(plsp_id: u32, flags: u32, tlvs: &str) -> String {
    object(32, 1, &format!("{plsp_id:05x}{flags:03x} {tlvs}"))
}

/// The LSP object of a path to initiate.
pub fn named(name: &str, tlvs: &str) -> String {
    lsp(0, DELEGATED | ENABLED, &(tlv(17, &ascii(name)) + tlvs))
}

pub fn labels(labels: &[u32]) -> String {
    object(
        7,
        1,
        &labels.iter().map(|label| format!("24 08 0009 {label:05x}000 ")).collect::<String>(),
    )
}

pub fn sids(sids: &[&str]) -> String {
    object(
        7,
        1,
        &sids
            .iter()
            .map(|sid| format!("28 18 0002 0000ffff {} ", address(sid)))
            .collect::<String>(),
    )
}

pub fn label_binding(label: u32) -> String {
    tlv(55, &format!("00 00 0000 {label:05x}0"))
}

/// With a behaviour, and a structure of 32, 16, 16 and 0 bits.
pub fn sid_binding(sid: &str, behavior: u16) -> String {
    tlv(55, &format!("03 00 0000 {} 0000 {behavior:04x} 20 10 10 00", address(sid)))
}

/// An SR policy association whose originator is node 10.0.0.100 of AS 65000.
pub fn association(color: u32, endpoint: &str, discriminator: u32, preference: u32) -> String {
    let tlvs = [
        tlv(31, &format!("{color:08x} {}", address(endpoint))),
        tlv(57, &format!("0a000000 0000fde8 {:032x} {discriminator:08x}", 0x0a00_0064)),
        tlv(59, &format!("{preference:08x}")),
    ];
    object(40, 1, &format!("0000 0000 0006 0001 0a000004 {}", tlvs.concat()))
}

/// A message from the border.
#[derive(Clone, Debug)]
pub struct Received {
    pub kind: u8,
    pub body: Vec<u8>,
}

impl Received {
    /// The body of its first object of a class.
    pub fn object(&self, class: u8) -> Option<&[u8]> {
        let mut rest = &self.body[..];
        while let [its, _, high, low, ..] = *rest {
            let object = rest.split_off(..usize::from(u16::from_be_bytes([high, low]))).unwrap();
            if its == class {
                return Some(&object[4..]);
            }
        }
        None
    }

    pub fn word(&self, class: u8, index: usize) -> Option<u32> {
        Some(u32::from_be_bytes(self.object(class)?.as_chunks().0[index]))
    }

    pub fn plsp_id(&self) -> u32 {
        self.word(32, 0).unwrap() >> 12
    }

    pub fn flags(&self) -> u32 {
        self.word(32, 0).unwrap() & 0xfff
    }

    pub fn has(&self, octets: &str) -> bool {
        crate::peers::raw::contains(&self.body, octets)
    }

    /// What follows these octets.
    #[track_caller]
    pub fn after(&self, octets: &str) -> &[u8] {
        let wanted = hex(octets);
        let start = self.body.windows(wanted.len()).position(|window| window == wanted);
        &self.body[start.unwrap_or_else(|| panic!("no {octets} in {self:02x?}")) + wanted.len()..]
    }
}

/// The type and value of an error.
pub type Refusal = (u8, u8);

pub struct Pce {
    stream: TcpStream,
    /// Its own numbers for its requests.
    requests: u32,
    /// What came while it waited for something else.
    backlog: VecDeque<Received>,
}

impl Pce {
    pub fn listen(lab: &Lab, n: u8) -> TcpListener {
        // Another test's child process may hold the last listener until it has started.
        let bind = || TcpListener::bind((format!("127.0.1.{n}"), 4189)).ok();
        lab.router.enter(|| wait_for("the PCE's port", bind))
    }

    /// Takes the border's next connection.
    pub fn accept(listener: &TcpListener) -> Self {
        listener.set_nonblocking(true).unwrap();
        let (stream, _) = wait_for("the border to connect", || listener.accept().ok());
        stream.set_nodelay(true).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.set_write_timeout(Some(PATIENCE)).unwrap();
        Self { stream, requests: 0, backlog: VecDeque::new() }
    }

    /// Brings up PCE `n`'s session, and returns it with the paths that were synchronized.
    pub fn synchronize(lab: &Lab, n: u8) -> (Self, Vec<Received>) {
        Self::accept(&Self::listen(lab, n)).handshake(&open(
            0,
            0,
            &format!("{STATEFUL_SR} {SR_POLICY}"),
        ))
    }

    /// Brings up PCE 1's session.
    pub fn start(lab: &Lab) -> Self {
        Self::synchronize(lab, 1).0
    }

    #[track_caller]
    pub fn handshake(mut self, open: &[u8]) -> (Self, Vec<Received>) {
        self.send(open);
        assert_eq!([(); 2].map(|()| self.next().unwrap().kind), [OPEN, KEEPALIVE]);
        self.send(&message(KEEPALIVE, ""));
        let reports = std::iter::repeat_with(|| self.expect(|it| it.kind == REPORT));
        let paths = reports.take_while(|report| report.plsp_id() != 0).collect();
        (self, paths)
    }

    pub fn send(&mut self, octets: &[u8]) {
        self.stream.write_all(octets).unwrap();
    }

    /// The next message on the wire; `None` once the connection is closed.
    #[track_caller]
    pub fn next(&mut self) -> Option<Received> {
        let mut header = [0; 4];
        if let Err(error) = self.stream.read_exact(&mut header) {
            assert_ne!(
                error.kind(),
                ErrorKind::WouldBlock,
                "nothing came after {:02x?}",
                self.backlog
            );
            return None;
        }
        assert_eq!(header[0], 0x20);
        let mut body = vec![0; usize::from(u16::from_be_bytes([header[2], header[3]])) - 4];
        self.stream.read_exact(&mut body).unwrap();
        Some(Received { kind: header[1], body })
    }

    /// The first message, of those not yet taken, that `is_wanted` picks.
    #[track_caller]
    pub fn expect(&mut self, is_wanted: impl Fn(&Received) -> bool) -> Received {
        let deadline = std::time::Instant::now() + PATIENCE;
        loop {
            if let Some(index) = self.backlog.iter().position(&is_wanted) {
                return self.backlog.remove(index).unwrap();
            }
            assert!(std::time::Instant::now() < deadline, "not among {:02x?}", self.backlog);
            let next = self.next().unwrap_or_else(|| panic!("closed after {:02x?}", self.backlog));
            self.backlog.push_back(next);
        }
    }

    /// Waits for a report of a path with exactly these flags.
    #[track_caller]
    pub fn expect_state(&mut self, plsp_id: u32, flags: u32) -> Received {
        self.expect(|it| it.kind == REPORT && (it.plsp_id(), it.flags()) == (plsp_id, flags))
    }

    #[track_caller]
    pub fn expect_error(&mut self) -> Refusal {
        let [.., error_type, value] =
            self.expect(|it| it.kind == ERROR).word(13, 0).unwrap().to_be_bytes();
        (error_type, value)
    }

    /// Waits for a Close and the end of the connection, and returns the reason.
    #[track_caller]
    pub fn expect_close(mut self) -> u32 {
        let reason = self.expect(|it| it.kind == CLOSE).word(15, 0).unwrap();
        assert!(self.next().is_none());
        reason
    }

    /// Sends an SRP object and these after it, and returns the answer that has its number.
    #[track_caller]
    pub fn ask(
        &mut self,
        kind: u8,
        (flags, setup_type): (u32, u8),
        objects: &[String],
    ) -> Result<Received, Refusal> {
        self.requests += 1;
        let id = self.requests;
        self.send(&message(kind, &(srp(flags, id, setup_type) + &objects.concat())));
        let answer = self.expect(|it| it.word(33, 1) == Some(id));
        match answer.word(13, 0).map(u32::to_be_bytes) {
            Some([.., error_type, value]) => Err((error_type, value)),
            None => Ok(answer),
        }
    }

    #[track_caller]
    pub fn initiate(&mut self, setup_type: u8, objects: &[String]) -> Result<Received, Refusal> {
        self.ask(INITIATE, (0, setup_type), objects)
    }

    /// Initiates an SR-MPLS path of policy (1, 10.0.0.7), and returns its PLSP-ID.
    #[track_caller]
    pub fn initiate_to_7(&mut self, preference: u32, tlvs: &str, path: &[u32]) -> u32 {
        let policy = association(1, "10.0.0.7", preference, preference);
        self.initiate(MPLS, &[named(&format!("to-7-{preference}"), tlvs), labels(path), policy])
            .unwrap()
            .plsp_id()
    }

    /// Updates an SR-MPLS path.
    #[track_caller]
    pub fn update(&mut self, plsp_id: u32, tlvs: &str, path: &[u32]) -> Result<Received, Refusal> {
        self.ask(UPDATE, (0, MPLS), &[lsp(plsp_id, DELEGATED | ENABLED, tlvs), labels(path)])
    }

    #[track_caller]
    pub fn delete(&mut self, plsp_id: u32) -> Result<Received, Refusal> {
        self.ask(INITIATE, (1, MPLS), &[lsp(plsp_id, DELEGATED, "")])
    }
}
