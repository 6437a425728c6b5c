//! Section 9: backups, equal paths, and the tracking of next hops and SIDs.

use seam_testkit::packet::*;

use super::*;
use crate::lab::*;
use crate::peers::*;

#[test]
fn b2_a_route_comes_and_goes_with_its_sids_locator() {
    let families = "vpnv4 vpnv6 ipv6";
    let lab = Lab::start(TRANSLATE, &[peer(2, "mpls", VPN, ""), peer(3, "srv6", families, "")]);
    let (west, east) = (Frr::start(&lab, 2, VPN), Exabgp::start(&lab, 3, families));
    east.announce(&srv6_route("192.0.2.0/24", 11, 0xd4, 1).replace("fc00:0:11::1", A10));
    let (locator, mut labels) = ("fc00:0:11::/48 next-hop 2001:db8:45::5", Vec::new());
    for _ in 0..2 {
        east.announce(locator);
        let (label, c) = (west.route("vpnv4", "1:11:192.0.2.0/24").label(), customer("192.0.2.1"));
        lab.forwards_at_once(
            West,
            mpls([label], 64) / &c,
            East,
            new_ipv6(A4, "fc00:0:11:d4::") / c.ttl(63),
        );
        east.withdraw(locator);
        west.loses("vpnv4", "1:11:192.0.2.0/24");
        labels.push(label);
    }
    assert_eq!(labels[0], labels[1]);
}

#[test]
fn a_service_resolves_over_the_labelled_route_to_its_next_hop() {
    let families = "vpnv4 ipv4-lu";
    let lab = Lab::start(TRANSLATE, &[peer(2, "mpls", families, ""), peer(3, "srv6", VPN, "")]);
    let (west, east) = (Exabgp::start(&lab, 2, families), Exabgp::start(&lab, 3, VPN));
    let loopback = "10.0.0.11/32 label 711 next-hop 10.0.0.1";
    west.announce(&mpls_route("192.0.2.0/24", 11, 30001));
    west.announce(loopback);
    let (sid, c) = (east.route("vpnv4", "1:11:192.0.2.0/24").sid(), customer("192.0.2.1"));
    lab.forwards_at_once(
        East,
        ipv6(A10, &sid) / &c,
        West,
        mpls([16001, 711, 30001], 63) / c.ttl(63),
    );
    west.withdraw(loopback);
    east.loses("vpnv4", "1:11:192.0.2.0/24");
}

#[test]
fn equal_paths_share_the_flows_and_a_backup_takes_over() {
    let lab = Lab::start(
        "",
        &[peer(2, "mpls", "ipv4-lu", "add_path = 'receive'"), peer(3, "srv6", "ipv4-lu", "")],
    );
    let west = Exabgp::with(&lab, 2, "ipv4-lu", 65000, "add-path send;");
    let east = Exabgp::start(&lab, 3, "ipv4-lu");
    let path = |id, via: &str, preference| {
        format!(
            "10.0.0.11/32 path-information 0.0.0.{id} label 70{id} next-hop {via} local-preference {preference}"
        )
    };
    let paths = [path(3, "10.0.24.2", 50), path(1, "10.0.0.1", 100), path(2, "10.0.0.2", 100)];
    paths.iter().for_each(|path| west.announce(path));
    let label = east.route("ipv4-lu", "10.0.0.11/32").label();
    for pe in [1, 2] {
        let flows =
            (0..64).map(|port| ipv4("203.0.113.1", "192.0.2.1") / udp(port, 9) / payload(32));
        lab.forwards_any(
            flows.map(|c| (mpls([label], 9) / &c, mpls([16000 + pe, 700 + pe], 8) / &c)),
        );
    }
    paths[1..].iter().for_each(|path| west.withdraw(path));
    let c = customer("192.0.2.1");
    lab.forwards(West, mpls([label], 9) / &c, West, mpls([703], 8) / &c);
}
