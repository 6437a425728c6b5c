//! The state machine, and what keeps one peer's trouble from the others.

use std::net::TcpListener;

use seam_testkit::netns::Namespace;
use seam_testkit::packet::*;
use seam_testkit::{wait_for, wait_until};

use crate::lab::*;
use crate::peers::raw::*;
use crate::peers::*;

const CLIENT: &str = "route_reflector_client = true";
const IPV4: &str = "0001 01";
const NODE_1: &str = "0a000001";

fn reflector(more: &str) -> Lab {
    Lab::start(
        "",
        &[peer(2, "mpls", "ipv4", &format!("{CLIENT}\n{more}")), peer(3, "mpls", "ipv4", "")],
    )
}

#[test]
fn each_error_gets_its_notification() {
    let lab = reflector("");
    let good = open(0, "10.1.1.2", "");
    let edited = |at: usize, value: u8| [&good[..at], &[value], &good[at + 1..]].concat();
    let keepalive = message(KEEPALIVE, "");
    let established = |next: Vec<u8>| [good.clone(), keepalive.clone(), next].concat();
    let cases = [
        (edited(0, 0), (1, 1)),
        (edited(16, 0xFF), (1, 2)),
        (edited(18, 9), (1, 3)),
        (edited(19, 3), (2, 1)),
        (edited(good.len() - 1, 0xE9), (2, 2)),
        (open(0, "10.0.0.4", ""), (2, 3)),
        (open(2, "10.1.1.2", ""), (2, 6)),
        (established(message(UPDATE, "0009 0000")), (3, 1)),
        (open(3, "10.1.1.2", ""), (4, 0)),
        (keepalive.clone(), (5, 1)),
        ([good.clone(), update("")].concat(), (5, 2)),
        (established(good.clone()), (5, 3)),
    ];
    for (octets, expected) in cases {
        let mut peer = Raw::connect(&lab, 2);
        peer.send(&octets);
        assert_eq!(peer.notification(), expected);
    }
    assert_eq!(Raw::connect(&lab, 9).next(), None, "a stranger is told nothing");
}

#[test]
fn keepalives_hold_a_quiet_session_and_shutdown_says_why() {
    let mut lab = reflector("");
    let mut peer = Raw::connect(&lab, 2).handshake(&open(9, "10.1.1.2", ""));
    for _ in 0..4 {
        while peer.next().unwrap().0 != KEEPALIVE {}
        peer.send(&message(KEEPALIVE, ""));
    }
    lab.seam.terminate();
    assert_eq!(peer.notification(), (6, 2));
}

#[test]
fn a_collision_keeps_the_connection_that_the_higher_identifier_made() {
    for (id, ours_stays) in [("10.0.0.3", true), ("10.0.0.5", false)] {
        let lab =
            Lab::start("", &[peer(2, "mpls", "ipv4", "port = 1790").replace("passive = true", "")]);
        let listener = lab.router.enter(|| TcpListener::bind("127.0.0.2:1790")).unwrap();
        listener.set_nonblocking(true).unwrap();
        let mut ours = Raw::from(wait_for("Seam to connect", || listener.accept().ok()).0);
        ours.send(&open(0, id, ""));
        while ours.next().unwrap().0 != KEEPALIVE {}
        let mut theirs = Raw::connect(&lab, 2);
        theirs.send(&open(0, id, ""));

        let (mut winner, mut loser) = if ours_stays { (ours, theirs) } else { (theirs, ours) };
        assert_eq!(loser.notification(), (6, 7));
        winner.send(&message(KEEPALIVE, ""));
        winner.update_with("20 0a000004");
        let mut late = Raw::connect(&lab, 2);
        late.send(&open(0, id, ""));
        assert_eq!(late.notification(), (6, 7));
    }
}

#[test]
fn a_route_refresh_is_answered() {
    let lab = reflector("");
    let mut peer = Raw::establish(&lab, 2);
    let first = peer.update_with("20 0a000004");
    peer.send(&message(ROUTE_REFRESH, "0001 00 01"));
    assert_eq!(peer.update_with("20 0a000004"), first);
}

#[test]
fn a_peer_that_sends_too_many_routes_is_closed_and_loses_them() {
    let lab = reflector("max_prefixes = 2");
    let (mut sender, viewer) = (Raw::establish(&lab, 2), Exabgp::start(&lab, 3, "ipv4"));
    sender.send(&reach(IPV4, NODE_1, "10 0a01  10 0a02  10 0a01", ""));
    viewer.route("ipv4", "10.2.0.0/16");
    sender.send(&reach(IPV4, NODE_1, "10 0a03", ""));
    assert_eq!(sender.notification(), (6, 1));
    viewer.loses("ipv4", "10.2.0.0/16");
    assert!(!viewer.has_heard_of("10.3.0.0/16"));
    assert_eq!(Raw::connect(&lab, 2).next(), None);
}

#[test]
fn tcp_md5_lets_in_only_the_peer_with_the_password() {
    let lab = reflector("password_file = 'secret'");
    wait_until("the complaint", || lab.seam.log().contains("cannot use password_file"));
    assert_eq!(Raw::connect(&lab, 2).next(), None, "a missing file must not open the door");
    std::fs::write(lab.file("secret"), "s3cret\n").unwrap();
    let signed = Frr::with(&lab, 2, "ipv4", "neighbor 127.0.0.1 password s3cret");
    signed.route("ipv4", "10.0.0.4/32");
    assert!(Raw::try_connect(&lab, 2, std::time::Duration::from_secs(1)).is_err());
}

#[test]
fn a_restarting_peers_routes_forward_until_it_has_sent_them_again() {
    let lab = reflector("");
    let viewer = Exabgp::start(&lab, 3, "ipv4");
    let restartable = |seconds: u16| {
        Raw::connect(&lab, 2).handshake(&open(
            0,
            "10.1.1.2",
            &format!("4006 {seconds:04x} {IPV4} 80"),
        ))
    };
    let mut before = restartable(600);
    before.send(&reach(IPV4, NODE_1, "10 0a01  10 0a02", ""));
    viewer.route("ipv4", "10.2.0.0/16");
    drop(before);
    wait_until("the session to end", || lab.seam.log().contains("BGP session closed"));
    let c = customer("10.2.0.1");
    lab.forwards_at_once(East, c.clone(), West, mpls([16001], 63) / c.ttl(63));

    let mut after = restartable(1);
    after.send(&reach(IPV4, NODE_1, "10 0a01  10 0a03", ""));
    viewer.route("ipv4", "10.3.0.0/16");
    assert!(!viewer.lacks("ipv4", "10.2.0.0/16"));
    after.send(&update(""));
    viewer.loses("ipv4", "10.2.0.0/16");
    assert!(!viewer.lacks("ipv4", "10.1.0.0/16"));

    drop(after);
    viewer.loses("ipv4", "10.1.0.0/16");
}

#[test]
fn after_our_own_restart_nothing_is_sent_until_every_peer_has_been_heard() {
    let full = "graceful_restart = 'full'";
    let lab = Lab::start(
        "bgp.selection_deferral = 600",
        &[peer(2, "mpls", "ipv4", CLIENT), peer(3, "mpls", "ipv4", full)],
    );
    let mut helper = Raw::connect(&lab, 3);
    helper.send(&[open(0, "10.1.1.3", "4002 0078"), message(KEEPALIVE, ""), update("")].concat());
    assert!(contains(&helper.next().unwrap().1, "4006 8078 0001 01 80"));

    let mut source = Raw::connect(&lab, 2).handshake(&open(0, "10.1.1.2", "4002 0078"));
    source.update_with("20 0a000004");
    source.send(&[reach(IPV4, NODE_1, "18 c00002", ""), update("")].concat());
    let updates = std::iter::from_fn(|| helper.next()).map(|(_, body)| body);
    assert!(updates.take_while(|body| *body != [0; 4]).any(|body| contains(&body, "18 c00002")));
}

#[test]
fn a_peer_that_stops_reading_delays_no_other_and_then_hears_only_the_latest() {
    const ROUNDS: usize = 40;
    const ROUTES: usize = 250;
    let peers =
        [peer(2, "mpls", "ipv4", CLIENT), peer(3, "mpls", "ipv4", ""), peer(4, "mpls", "ipv4", "")];
    let lab = Lab::start("", &peers);
    lab.router.sysctl("net/ipv4/tcp_wmem", "4096 16384 65536");
    let [mut source, mut slow, mut fast] = [2, 3, 4].map(|n| Raw::establish(&lab, n));
    let announcement = |round: usize, n: usize| {
        let bulk = attribute(0xC0, 240, &format!("{round:04x} {n:04x} {}", "ab".repeat(1000)));
        reach(IPV4, NODE_1, &format!("18 c000{n:02x}"), &bulk)
    };
    for round in 0..ROUNDS {
        (0..ROUTES).for_each(|n| source.send(&announcement(round, n)));
        (0..ROUTES).for_each(|_| _ = fast.update_with(&format!("f0 03ec {round:04x}")));
    }
    let (mut heard, mut latest) = (0, 0);
    while latest < ROUTES {
        heard += 1;
        latest += usize::from(contains(
            &slow.update_with("f0 03ec"),
            &format!("f0 03ec {:04x}", ROUNDS - 1),
        ));
    }
    assert!(heard < ROUNDS * ROUTES / 4, "{heard} UPDATEs were kept for it");
}

#[test]
fn two_borders_peer_in_band_over_an_unnumbered_link_with_a_password() {
    let (one, two) = (Namespace::host(), Namespace::host());
    one.link("wire", &two, "wire");
    let password = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&password, "s3cret").unwrap();
    let _borders = [(&one, 1, 2), (&two, 2, 1)].map(|(namespace, n, other)| {
        namespace.sysctl("net/ipv6/conf/wire/disable_ipv6", "1");
        namespace.seam(&format!(
            "version = 1
            node.addresses = ['10.0.0.{n}', 'fc00:0:{n}::1']
            interfaces.wire.device = 'net_af_packet0,iface=wire'
            interfaces.wire.mac = '02:00:00:00:00:0{n}'
            interfaces.wire.host = 'mirror'
            bgp.asn = {n}
            [bgp.peers.'fe80::ff:fe00:{other}%wire']
            asn = {other}
            import = 'all'
            export = 'all'
            password_file = {:?}",
            password.path()
        ))
    });
    for loopbacks in ["-I 10.0.0.1 10.0.0.2", "-I fc00:0:1::1 fc00:0:2::1"] {
        wait_until("a ping over the learnt routes", || one.pings(loopbacks));
    }
}
