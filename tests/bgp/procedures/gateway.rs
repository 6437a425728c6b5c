//! Section 7.2.1: a VRF between the two sides.

use seam_testkit::packet::*;

use super::*;
use crate::lab::*;
use crate::peers::*;

pub const RED: &str = "vrfs.red.rd = '1:4'
                       vrfs.red.route_targets = { mpls = ['65000:1'], srv6 = ['65000:101'] }";

#[test]
fn routes_are_imported_and_originated_anew_on_the_other_side() {
    let peers = [2, 4].map(|n| peer(n, "mpls", VPN, "") + &peer(n + 1, "srv6", VPN, ""));
    let lab = Lab::start(RED, &peers);
    let (mpls_pe, srv6_pe) = (Exabgp::start(&lab, 2, VPN), Exabgp::start(&lab, 3, VPN));
    let (mpls_side, srv6_side) = (Frr::start(&lab, 4, VPN), Gobgp::start(&lab, 5, VPN));
    for (family, west, east) in [
        ("vpnv4", ("192.0.2.0/24", "192.0.2.1"), ("198.51.100.0/24", "198.51.100.1")),
        ("vpnv6", ("2001:db8:a::/48", "2001:db8:a::1"), ("2001:db8:b::/48", "2001:db8:b::1")),
    ] {
        mpls_pe.announce(&mpls_route(west.0, 1, 30001));
        srv6_pe.announce(&srv6_route(east.0, 10, 0xd46, 101));

        let (route, c) = (srv6_side.route(family, &format!("1:4:{}", west.0)), customer(west.1));
        assert!(
            route.behavior() == 20 && route.says("\"65000:101\"") && !route.says("\"65000:1\"")
        );
        lab.forwards_at_once(
            East,
            ipv6(A10, &route.sid()) / &c,
            West,
            mpls([16001, 30001], 63) / c.ttl(63),
        );

        let (route, c) = (mpls_side.route(family, &format!("1:4:{}", east.0)), customer(east.1));
        assert!(route.says("RT:65000:1 ") && !route.says("65000:101") && !route.says("remoteSid"));
        let out = new_ipv6(A4, "fc00:0:10:d46::") / c.ttl(63);
        lab.forwards_at_once(West, mpls([route.label()], 64) / &c, East, out);

        assert!(
            mpls_side.lacks(family, &format!("1:4:{}", west.0)),
            "sent back where it came from"
        );
        assert!(srv6_side.lacks(family, &format!("1:1:{}", west.0)), "translated as well");
        mpls_pe.withdraw(&mpls_route(west.0, 1, 30001));
        srv6_side.loses(family, &format!("1:4:{}", west.0));
    }
}

#[test]
fn the_vrfs_own_routes_go_to_both_sides_with_its_fixed_label_and_sid() {
    let keys = format!(
        "{RED}\nvrfs.red.label = 24001\nvrfs.red.sid = 'fc00:0:4:d46::'
        vrfs.red.routes.'192.0.2.0/24' = {{ out_labels = [30001], via = '10.0.0.1' }}
        vrfs.red.routes.'10.9.0.0/16' = {{ out_labels = [30001], via = '10.0.0.99' }}"
    );
    let families = "vpnv4 ipv4-lu";
    let lab = Lab::start(&keys, &[peer(2, "mpls", families, ""), peer(3, "srv6", VPN, "")]);
    let (west, east) = (Exabgp::start(&lab, 2, families), Exabgp::start(&lab, 3, VPN));
    assert_eq!(west.route("vpnv4", "1:4:192.0.2.0/24").label(), 24001);
    assert_eq!(east.route("vpnv4", "1:4:192.0.2.0/24").sid(), "fc00:0:4:d46::");
    assert!(west.lacks("vpnv4", "1:4:10.9.0.0/16"), "it does not resolve");
    west.announce("10.0.0.99/32 label 799 next-hop 10.0.0.1");
    east.route("vpnv4", "1:4:10.9.0.0/16");
    let c = customer("192.0.2.1");
    lab.forwards_at_once(
        East,
        ipv6(A10, "fc00:0:4:d46::") / &c,
        West,
        mpls([16001, 30001], 63) / c.ttl(63),
    );
}

/// The second gateway hears each side through the first, which reflects for it.
#[test]
fn two_gateways_side_by_side_form_no_loop() {
    let client = "route_reflector_client = true";
    let peers = [2, 4].map(|n| peer(n, "mpls", VPN, client) + &peer(n + 1, "srv6", VPN, client));
    let lab = Lab::start(RED, &peers);
    let session = |to, from, dataplane| {
        format!(
            "bgp.peers.'127.0.1.{to}' = {{ asn = 65000, local_address = '127.0.0.{from}', \
             dataplane = '{dataplane}', families = ['vpnv4'] }}\n"
        )
    };
    let _second = lab.router.seam(&format!(
        "version = 1\nnode.addresses = ['10.0.0.2', 'fc00:0:7::1']\nlocators.main.prefix = 'fc00:0:7::/48'
        api.listen = '127.0.0.1:0'\nmetrics.listen = '127.0.0.1:0'
        interfaces.p = {{ device = 'net_null0,no-rx=1', addresses = ['10.0.0.9/24', 'fc00::9/16'] }}
        bgp.asn = 65000\nbgp.listen = []\nbgp.locator = 'main'\n{}{}{}",
        session(1, 4, "mpls"),
        session(2, 5, "srv6"),
        RED.replace("1:4", "1:7")
    ));
    let (west, east) = (Exabgp::start(&lab, 2, VPN), Exabgp::start(&lab, 3, VPN));
    let through_both = |viewer: &Exabgp, prefix| {
        ["1:4", "1:7"].map(|rd| viewer.route("vpnv4", &format!("{rd}:{prefix}")))
    };
    west.announce(&mpls_route("192.0.2.0/24", 1, 30001));
    through_both(&east, "192.0.2.0/24");

    // Each gateway now holds the other's copy, and would keep the route alive with it.
    west.withdraw(&mpls_route("192.0.2.0/24", 1, 30001));
    for rd in ["1:4", "1:7"] {
        east.loses("vpnv4", &format!("{rd}:192.0.2.0/24"));
    }
    east.announce(&srv6_route("198.51.100.0/24", 10, 0xd46, 101));
    through_both(&west, "198.51.100.0/24");
    assert!(!west.has_heard_of("192.0.2.0/24") && !east.has_heard_of("198.51.100.0/24"));
}
