//! Section 7.2.2: each route gets a label or an End.DXM2 SID, and there is no bridge.

use super::*;

const END_DXM2: u16 = 145;

#[test]
fn vpws_and_mac_routes_cross_both_ways_and_multicast_routes_do_not() {
    let lab = four_peers("bgp.translate = ['65000:1']");
    let (west, east) = (Gobgp::start(&lab, 2, "evpn"), Gobgp::start(&lab, 5, "evpn"));
    let (mut pe10, c) = (raw_peer(&lab, 3), frame(X, Y));
    west.evpn(
        "add",
        1,
        &format!("multicast 10.0.0.1 etag 0 pmsi ingress-repl {} 10.0.0.1", field(9000)),
    );
    let wire = format!("a-d esi 0 etag 100 label {}", field(30001));
    west.evpn("add", 1, &wire);
    west.evpn("add", 1, &format!("macadv {Y} 192.0.2.1 etag 0 label {}", field(30002)));
    let mac = nlri(2, 1, &format!("{NO_ESI} 00000000 30 {Y} 20 c0000201 {IMPLICIT_NULL}"));
    for (route, label) in [(wire_route(1, 100, IMPLICIT_NULL), 30001), (mac, 30002)] {
        let sid = pe10.sid(&route, 6, END_DXM2);
        lab.forwards_at_once(East, ipv6(A10, &sid) / &c, West, mpls([16001, label], 255) / &c);
    }
    east.evpn_route("A-D etag:100");
    assert!(east.evpn_routes("multicast").is_empty());

    // The second has 24 bits of its SID in its label field.
    let whole = service(6, "fc00:0:10:d2::", END_DX2, "");
    pe10.announce(A10, &wire_route(10, 200, IMPLICIT_NULL), "", &whole);
    let transposed = service(6, "fc00:0:10::", END_DT2U, "20 10 18 00 18 30");
    pe10.announce(A10, &mac_route(10, NO_ESI, X, "abcdef"), "", &transposed);
    for (words, sid) in [("A-D etag:200", "fc00:0:10:d2::"), (X, "fc00:0:10:abcd:ef00::")] {
        let label = west.evpn_route(words).label();
        lab.forwards_at_once(West, mpls([label], 9) / &c, East, new_ipv6(A4, sid) / &c);
    }

    west.evpn("del", 1, &wire);
    east.loses_evpn("etag:100");
    pe10.withdraw(&mac_route(10, NO_ESI, X, "000000"));
    west.loses_evpn(X);
}

#[test]
fn the_control_word_is_asked_for_and_given_only_on_the_mpls_side() {
    let lab = four_peers("bgp.translate = 'all'\nbgp.control_word = true");
    let (mut pe10, mut pe1, c) = (raw_peer(&lab, 3), raw_peer(&lab, 4), frame(X, Y));

    // Primary, with and without the control word and a flow label; MTU 1500.
    pe1.announce("10.0.0.1", &wire_route(1, 1, "075311"), "0604 000e 05dc 0000", "");
    pe1.announce("10.0.0.1", &wire_route(1, 2, "075321"), "0604 0002 05dc 0000", "");
    let [with, without] =
        [1, 2].map(|tag| pe10.sid(&wire_route(1, tag, IMPLICIT_NULL), 6, END_DXM2));
    let framed = mpls([16001, 30001], 255) / new_flow_label() / control_word() / &c;
    lab.forwards_at_once(East, ipv6(A10, &with) / &c, West, framed);
    lab.forwards_at_once(East, ipv6(A10, &without) / &c, West, mpls([16001, 30002], 255) / &c);
    pe10.hears(&[&wire_route(1, 1, IMPLICIT_NULL), "0604 0002 05dc 0000"]);

    let sid = service(6, "fc00:0:10:d2::", END_DX2, "");
    pe10.announce(A10, &wire_route(10, 3, IMPLICIT_NULL), "0604 0002 05dc 0000", &sid);
    pe1.hears(&["0604 0006 05dc 0000"]);
    let label = lab.state("labels?source=bgp")[0]["label"].as_u64().unwrap() as u32;
    pe1.hears(&[&wire_route(10, 3, &format!("{:06x}", field(label) | 1))]);
    let packet = mpls([label], 9) / control_word() / &c;
    lab.forwards_at_once(West, packet, East, new_ipv6(A4, "fc00:0:10:d2::") / &c);
}

#[test]
fn prefix_routes_are_translated_and_vxlan_routes_are_not() {
    let lab = four_peers("bgp.translate = 'all'");
    let (west, east) = (Gobgp::start(&lab, 2, "evpn"), Gobgp::start(&lab, 5, "evpn"));
    west.evpn("add", 1, &format!("macadv {X} 0.0.0.0 etag 0 label 100000 encap vxlan"));
    west.evpn("add", 1, &format!("prefix 192.0.2.0/24 etag 0 label {}", field(30001)));
    east.evpn_route("192.0.2.0/24");
    let route = nlri(5, 1, &format!("{NO_ESI} 00000000 18 c0000200 00000000 {IMPLICIT_NULL}"));
    let (sid, c) = (raw_peer(&lab, 3).sid(&route, 5, 143), customer("192.0.2.1"));
    lab.forwards_at_once(East, ipv6(A10, &sid) / &c, West, mpls([16001, 30001], 63) / c.ttl(63));
    assert!(east.evpn_routes(X).is_empty());
    let refused = lab.state("bgp/routes?status=invalid_label");
    assert_eq!(refused[0]["prefix"], format!("[2][10.0.0.1:1][0][{X}]"));
}
