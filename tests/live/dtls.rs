//! Protected tunnels, against OpenSSL's own client and server and against a second Seam.

use std::fs::{self, File};
use std::io::Write;
use std::process::{Child, Command, Stdio};

use seam_testkit::packet::*;
use seam_testkit::process::stdout;
use seam_testkit::wait_until;
use tempfile::TempDir;

use crate::lab::*;

/// Two authorities, and certificates from them.
struct Keys(TempDir);

impl Keys {
    fn new() -> Self {
        let keys = Self(TempDir::new().unwrap());
        let make = |name: &str, more: &str| {
            let line = format!(
                "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} \
                 -keyout {name}.key -out {name}.pem {more}"
            );
            stdout(Command::new("openssl").current_dir(&keys.0).args(line.split_whitespace()));
        };
        make("ca", "");
        make("other-ca", "");
        for (name, ca, address) in [
            ("router", "ca", "10.0.0.4"),
            ("peer", "ca", "10.2.0.2"),
            ("misnamed", "ca", "10.2.0.3"),
            ("stranger", "other-ca", "10.2.0.2"),
        ] {
            make(
                name,
                &format!("-CA {ca}.pem -CAkey {ca}.key -addext subjectAltName=IP:{address}"),
            );
        }
        keys
    }

    fn table(&self, name: &str) -> String {
        let folder = self.0.path().display();
        format!(
            "{{ certificate = '{folder}/{name}.pem', key = '{folder}/{name}.key', ca = '{folder}/ca.pem' }}"
        )
    }

    /// A router that sends label 100 to the east host, protected, and label 300 to the west one.
    fn lab(&self) -> Lab {
        Lab::start(&format!(
            "node.tunnel_sources = ['10.0.0.0/8']
            tunnels.far = {{ remote = '10.2.0.2', dtls = {} }}
            labels.100 = {{ out_labels = [200], tunnel = 'far' }}
            labels.300 = {{ out_labels = [400], via = '10.1.0.2' }}",
            self.table("router")
        ))
    }
}

/// `openssl s_client` or `s_server` on the east host.
struct OpenSsl<'a>(Child, &'a Keys);

impl<'a> OpenSsl<'a> {
    fn start(lab: &Lab, keys: &'a Keys, role: &str, identity: &str) -> Self {
        let line = format!("{role} -dtls1_2 -quiet -CAfile ca.pem -verify_return_error {identity}");
        let mut command = lab.host(EAST).command("openssl");
        command.current_dir(&keys.0).args(line.split_whitespace()).stdin(Stdio::piped());
        command.stdout(File::create(keys.0.path().join("received")).unwrap()).stderr(Stdio::null());
        Self(command.spawn().unwrap(), keys)
    }

    fn send(&mut self, packet: &Packet) {
        // It may have been refused, and be gone.
        _ = self.0.stdin.as_mut().unwrap().write_all(&packet.bytes());
    }

    fn received(&self) -> Vec<u8> {
        fs::read(self.1.0.path().join("received")).unwrap()
    }
}

impl Drop for OpenSsl<'_> {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

const SERVER: &str = "s_server -accept 10.2.0.2:6636 -Verify 1";
const CLIENT: &str = "s_client -connect 10.0.0.4:6636";

fn shows_the_customer(frame: &[u8]) -> bool {
    let customer = customer().bytes();
    frame.windows(customer.len() - 12).any(|window| window == &customer[12..])
}

#[test]
fn labelled_packets_cross_both_ways_with_openssl_as_server_or_client() {
    let keys = Keys::new();
    for role in [SERVER, CLIENT] {
        let lab = keys.lab();
        let (west, east) = (lab.host(WEST).tap("eth0"), lab.host(EAST).tap("eth0"));
        let mut peer = OpenSsl::start(&lab, &keys, role, "-cert peer.pem -key peer.key");
        wait_until("OpenSSL to decrypt a packet", || {
            west.send(&(to_router(WEST) / mpls([100], 9) / customer()));
            peer.received().starts_with(&(mpls([200], 8) / customer()).bytes())
        });
        let expected = from_router(WEST) / mpls([400], 8) / customer();
        west.expect("a decrypted packet", &expected, || peer.send(&(mpls([300], 9) / customer())));
        assert!(
            !east.drain().iter().any(|frame| shows_the_customer(frame)),
            "clear text on the link"
        );
    }
}

#[test]
fn a_peer_that_does_not_prove_itself_gets_nothing_and_sends_nothing() {
    let keys = Keys::new();
    for (role, identity, cause) in [
        (SERVER, "-cert stranger.pem -key stranger.key", "unable to get local issuer"),
        (CLIENT, "-cert misnamed.pem -key misnamed.key", "IP address mismatch"),
        (CLIENT, "", "did not return a certificate"),
    ] {
        let lab = keys.lab();
        let (west, east) = (lab.host(WEST).tap("eth0"), lab.host(EAST).tap("eth0"));
        let mut peer = OpenSsl::start(&lab, &keys, role, identity);
        peer.send(&(mpls([300], 9) / customer()));
        wait_until(cause, || lab.seam.log().contains(cause));

        // Nor is clear text accepted from that address, though `tunnel_sources` covers it.
        let clear = |source, ttl| {
            to_router(EAST)
                / ipv4(source, "10.0.0.4")
                / mpls_in_udp()
                / mpls([300], ttl)
                / customer()
        };
        let witness = lab.host(WEST).tap("eth0");
        west.expect(
            "another source's packet",
            &(from_router(WEST) / mpls([400], 18) / customer()),
            || {
                west.send(&(to_router(WEST) / mpls([100], 9) / customer()));
                east.send(&clear("10.2.0.2", 9));
                east.send(&clear("10.2.0.7", 19));
            },
        );
        assert!(
            !witness.drain().contains(&(from_router(WEST) / mpls([400], 8) / customer()).bytes())
        );
        assert!(
            !east.drain().iter().any(|frame| shows_the_customer(frame)),
            "clear text on the link"
        );
        assert_eq!(peer.received(), b"");
    }
}

#[test]
fn two_routers_find_each_other_again_after_one_restarts() {
    let keys = Keys::new();
    let lab = Lab::start(&format!(
        "tunnels.far = {{ remote = '10.2.0.2', dtls = {} }}
        routes.'10.9.0.1/32'.tunnel = 'far'",
        keys.table("router")
    ));
    lab.host(EAST).ip("address flush dev eth0");
    for _ in 0..2 {
        let _peer = lab.host(EAST).seam(&format!(
            "version = 1
            node.addresses = ['10.9.0.1']
            interfaces.west = {{ device = 'net_af_packet0,iface=eth0', addresses = ['10.2.0.2/24'] }}
            tunnels.far = {{ local = '10.2.0.2', remote = '10.0.0.4', dtls = {} }}
            routes.'10.0.0.4/32'.via = '10.2.0.1'
            routes.'10.1.0.0/24'.tunnel = 'far'",
            keys.table("peer")
        ));
        wait_until("a ping through the tunnel", || lab.host(WEST).pings("10.9.0.1"));
    }
}

#[test]
fn a_tunnels_own_datagrams_do_not_go_round_through_it() {
    let keys = Keys::new();
    let lab = Lab::start(&format!(
        "tunnels.far = {{ remote = '10.9.0.1', dtls = {} }}
        routes.'10.9.0.0/16' = {{ tunnel = 'far', via = '10.2.0.2' }}",
        keys.table("router")
    ));
    wait_until("its handshake to be dropped", || {
        let drops = stdout(lab.router.command(seam_testkit::seam()).args(["show", "drops"]));
        drops.contains("too_many_lookups")
    });
}
