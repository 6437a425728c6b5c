//! Section 7.2.2: service labels and service SIDs, with no VRF.

use seam_testkit::packet::*;

use super::*;
use crate::lab::*;
use crate::peers::*;

fn border(keys: &str) -> Lab {
    Lab::start(
        &format!("{TRANSLATE}\n{keys}"),
        &[peer(2, "mpls", VPN, ""), peer(3, "srv6", VPN, "")],
    )
}

#[test]
fn an_mpls_service_gets_an_end_dxm_sid() {
    let lab = border("");
    let (mpls_side, srv6_side) = (Exabgp::start(&lab, 2, VPN), Gobgp::start(&lab, 3, VPN));
    mpls_side.announce(&mpls_route("10.9.0.0/16", 1, 30001).replace("65000:1", "65000:9"));
    for prefix in ["192.0.2.0/24", "198.51.100.0/24", "2001:db8:a::/48"] {
        mpls_side.announce(&mpls_route(prefix, 1, 30001));
    }
    for (family, prefix, host, behavior) in [
        ("vpnv4", "192.0.2.0/24", "192.0.2.1", 143),
        ("vpnv6", "2001:db8:a::/48", "2001:db8:a::1", 144),
    ] {
        let (route, c) = (srv6_side.route(family, &format!("1:1:{prefix}")), customer(host));
        let sid = "fc00:0:4::".parse().unwrap();
        assert_eq!(
            route.service,
            Some(Service { sid, behavior, structure: [32, 16, 16, 0, 16, 48] })
        );
        assert_eq!(route.next_hop, A4);
        lab.forwards_at_once(
            East,
            ipv6(A10, &route.sid()) / &c,
            West,
            mpls([16001, 30001], 63) / c.ttl(63),
        );
    }
    let sid_of = |prefix| srv6_side.route("vpnv4", prefix).sid();
    assert_eq!(sid_of("1:1:192.0.2.0/24"), sid_of("1:1:198.51.100.0/24"), "one service, one SID");
    assert!(srv6_side.lacks("vpnv4", "1:1:10.9.0.0/16"), "its route target is not translated");

    mpls_side.withdraw(&mpls_route("192.0.2.0/24", 1, 30001));
    srv6_side.loses("vpnv4", "1:1:192.0.2.0/24");
    let (sid, c) = (sid_of("1:1:198.51.100.0/24"), customer("198.51.100.1"));
    lab.forwards_at_once(East, ipv6(A10, &sid) / &c, West, mpls([16001, 30001], 63) / c.ttl(63));
}

#[test]
fn b8_an_srv6_service_gets_a_real_label_and_loses_its_tlv() {
    let lab = border("");
    let (mpls_side, srv6_side) = (Frr::start(&lab, 2, VPN), Exabgp::start(&lab, 3, VPN));
    for (family, prefix, host, next_hop) in [
        ("vpnv4", "192.0.2.0/24", "192.0.2.1", "10.0.0.4"),
        ("vpnv6", "2001:db8:a::/48", "2001:db8:a::1", "::ffff:a00:4"),
    ] {
        srv6_side.announce(&srv6_route(prefix, 10, 0xd4, 1));
        let (route, c) = (mpls_side.route(family, &format!("1:10:{prefix}")), customer(host));
        assert_eq!(route.next_hop, next_hop);
        assert!(route.label() >= 100_000 && !route.says("remoteSid"), "{route:?}");
        let out = new_ipv6(A4, "fc00:0:10:d4::") / c.ttl(63);
        lab.forwards_at_once(West, mpls([route.label()], 64) / &c, East, out);
    }
}

#[test]
fn b7_one_prefix_and_label_from_two_pes_gets_two_sids() {
    let lab = border("");
    let (mpls_side, srv6_side) = (Gobgp::start(&lab, 2, VPN), Exabgp::start(&lab, 3, VPN));
    for pe in [1, 2] {
        mpls_side.run(&format!(
            "global rib -a vpnv4 add 192.0.2.0/24 label 100 rd 1:{pe} rt 65000:1 nexthop 10.0.0.{pe}"
        ));
    }
    for pe in [1, 2] {
        let (sid, c) = (
            srv6_side.route("vpnv4", &format!("1:{pe}:192.0.2.0/24")).sid(),
            customer("192.0.2.1"),
        );
        lab.forwards_at_once(
            East,
            ipv6(A10, &sid) / &c,
            West,
            mpls([16000 + pe, 100], 63) / c.ttl(63),
        );
    }
}

#[test]
fn compressed_sids_are_given_and_taken_with_no_transposition() {
    let lab = border("locators.main.csid = true\nbgp.transposition = false");
    let (mpls_side, srv6_side) = (Exabgp::start(&lab, 2, VPN), Exabgp::start(&lab, 3, VPN));
    let c = customer("192.0.2.1");
    mpls_side.announce(&mpls_route("192.0.2.0/24", 1, 30001));
    let route = srv6_side.route("vpnv4", "1:1:192.0.2.0/24");
    let Service { sid, structure, .. } = route.service.as_ref().unwrap();
    assert_eq!((route.label(), *structure), (3, [32, 16, 16, 0, 0, 0]));
    assert!(sid.segments()[3] >= 0xE000, "{sid} is not in the local block");
    lab.forwards_at_once(
        East,
        ipv6(A10, &route.sid()) / &c,
        West,
        mpls([16001, 30001], 63) / c.ttl(63),
    );

    srv6_side.announce(
        "192.0.2.0/24 rd 1:10 label 3 next-hop fc00:0:10::1 extended-community [ target:65000:1 ] \
         bgp-prefix-sid-srv6 ( l3-service fc00:0:10:e004:: 63 [32,16,16,64,0,0] )",
    );
    let label = mpls_side.route("vpnv4", "1:10:192.0.2.0/24").label();
    lab.forwards_at_once(
        West,
        mpls([label], 64) / &c,
        East,
        new_ipv6(A4, "fc00:0:10:e004::") / c.ttl(63),
    );
}

#[test]
fn an_external_mpls_peer_gets_a_swapped_label() {
    let external = "asn = 65001\nexport = 'all'";
    let lab = Lab::start("", &[peer(2, "mpls", VPN, ""), peer(3, "mpls", VPN, external)]);
    let (inside, outside) = (Exabgp::start(&lab, 2, VPN), Gobgp::with(&lab, 3, VPN, 65001, "", ""));
    inside.announce(&mpls_route("192.0.2.0/24", 1, 30001));
    let (label, c) = (outside.route("vpnv4", "1:1:192.0.2.0/24").label(), customer("192.0.2.1"));
    lab.forwards_at_once(West, mpls([label], 9) / &c, West, mpls([16001, 30001], 8) / &c);
}
