//! Section 7.2.1: routes are imported into a bridge or a VRF, and originated anew.

use seam_testkit::packet::neighbor::BROADCAST;
use serde_json::json;

use super::*;
use crate::peers::Viewer;

const BLUE: &str = "bridges.blue.rd = '10.0.0.4:1'
                    bridges.blue.control_word = true
                    bridges.blue.route_targets = { mpls = ['65000:1'], srv6 = ['65000:1'] }";
const UNICAST: &str = "fc00:0:10:2a::";

fn mobility(sequence: u32) -> String {
    format!("0600 0000 {sequence:08x}")
}

fn unicast_sid() -> String {
    service(6, UNICAST, END_DT2U, "")
}

/// Waits until the entry in force for an address has each of these words, and not `without`.
#[track_caller]
fn wait_for_mac(lab: &Lab, mac: &str, words: &[&str], without: &str) {
    wait_until(&format!("{mac} to have {words:?}"), || {
        let rows = json!(lab.state(&format!("macs?mac={mac}&active=true"))).to_string();
        words.iter().all(|word| rows.contains(word)) && !rows.contains(without)
    });
}

#[test]
fn mac_and_multicast_routes_drive_a_bridge_and_are_originated_anew() {
    let lab = four_peers(BLUE);
    let (west, east) = (Gobgp::start(&lab, 2, "evpn"), Gobgp::start(&lab, 5, "evpn"));
    let mut pe10 = raw_peer(&lab, 3);
    west.evpn(
        "add",
        1,
        &format!("multicast 10.0.0.1 etag 0 pmsi ingress-repl {} 10.0.0.1", field(30009)),
    );
    let x = format!("macadv {X} 192.0.2.1 etag 0 label {}", field(30001));
    west.evpn("add", 1, &x);
    let pmsi = raw::attribute(0xC0, 22, &format!("00 06 {IMPLICIT_NULL} {}", digits(A10)));
    let flood = pmsi + &service(6, "fc00:0:10:2b::", END_DT2M, "");
    pe10.announce(A10, &nlri(3, 10, "00000000 20 0a00000a"), "", &flood);
    pe10.announce(A10, &mac_route(10, NO_ESI, Y, IMPLICIT_NULL), "", &unicast_sid());

    let exchange = |label, sid: &str, to_west: Packet, to_east: Packet, out_label, out_sid| {
        let out = mpls([16001, out_label], 255) / control_word() / &to_west;
        lab.forwards_at_once(East, ipv6(A10, sid) / to_west, West, out);
        let packet = mpls([label], 9) / control_word() / &to_east;
        lab.forwards_at_once(West, packet, East, new_ipv6(A4, out_sid) / to_east);
    };
    let ours = |words: &str| format!("rd:10.0.0.4:1 {words}");
    let label = west.evpn_route(&ours(Y)).label();
    let sid =
        pe10.sid(&nlri(2, 4, &format!("{NO_ESI} 00000000 30 {X} 20 c0000201 000030")), 6, END_DT2U);
    east.evpn_route(&ours(X));
    exchange(label, &sid, frame(Y, X), frame(X, Y), 30001, UNICAST);
    let (to_west, to_east) =
        (west.evpn_route(&ours("multicast")), nlri(3, 4, "00000000 20 0a000004"));
    assert_eq!(to_west.attribute(22)["tunnel-id"], "10.0.0.4");
    pe10.hears(&[&to_east, &format!("c016 15 00 06 {IMPLICIT_NULL} {}", digits(A4))]);
    let (flood_label, flood_sid) = (to_west.label(), pe10.sid(&to_east, 6, END_DT2M));
    exchange(flood_label, &flood_sid, frame(Y, BROADCAST), frame(X, Y), 30009, "fc00:0:10:2b::");
    assert!(west.evpn_routes(X).is_empty() && east.evpn_routes(Y).is_empty(), "sent back");
    assert!(east.evpn_routes("rd:10.0.0.1:1").is_empty(), "translated as well");
    assert_eq!(lab.state("bgp/routes?bridges=blue&limit=1").len(), 4);

    let unknown = "02:00:00:00:aa:03";
    exchange(label, &sid, frame(Y, unknown), frame(X, unknown), 30009, "fc00:0:10:2b::");

    west.evpn("del", 1, &x);
    east.loses_evpn(X);
    wait_for_mac(&lab, X, &["[]"], X);

    lab.change(json!({ "bridges": null }));
    west.loses_evpn("rd:10.0.0.4:1");
    wait_until("its labels to go", || lab.state("labels").is_empty());
}

#[test]
fn an_address_follows_the_highest_sequence_number_unless_it_is_static() {
    let lab = four_peers(BLUE);
    let (west, east) = (Gobgp::start(&lab, 2, "evpn"), Gobgp::start(&lab, 5, "evpn"));
    let (mut pe10, mut pe1) = (raw_peer(&lab, 3), raw_peer(&lab, 4));
    let (in_west, in_east) =
        (mac_route(1, NO_ESI, X, "075311"), mac_route(10, NO_ESI, X, IMPLICIT_NULL));
    pe1.announce("10.0.0.1", &in_west, "", "");
    let ours = mac_route(4, NO_ESI, X, IMPLICIT_NULL);
    assert!(!raw::contains(&pe10.hears(&[&ours]), &mobility(0)));
    east.evpn_route(X);
    pe10.announce(A10, &in_east, &mobility(1), &unicast_sid());
    assert!(west.evpn_route(X).says("\"sequence\":1"));
    east.loses_evpn(X);
    wait_for_mac(&lab, X, &[UNICAST], "30001");
    pe1.announce("10.0.0.1", &in_west, "0600 0100 00000000", "");
    pe10.hears(&[&ours, "0600 0100 00000000"]);
    wait_for_mac(&lab, X, &["30001"], UNICAST);
}

#[test]
fn a_learnt_address_is_advertised_moves_away_and_is_found_out_as_a_duplicate() {
    let circuit = "interfaces.site = { parent = 'west', vlan = 5, bridge = 'blue' }";
    let lab = four_peers(&format!("{BLUE}\n{circuit}\nbridges.blue.duplicate_moves = 2"));
    let (west, mut pe10) = (Gobgp::start(&lab, 2, "evpn"), raw_peer(&lab, 3));
    let speak = || lab.send_frame(West, &(ethernet(X, Y) / vlan(5) / customer("192.0.2.1")));
    let mut move_away = |sequence| {
        pe10.announce(
            A10,
            &mac_route(10, NO_ESI, X, IMPLICIT_NULL),
            &mobility(sequence),
            &unicast_sid(),
        );
        wait_for_mac(&lab, X, &[UNICAST], "learnt");
    };
    speak();
    assert!(!west.evpn_route(X).says("sequence"));
    move_away(1);
    speak();
    wait_until("the next sequence number", || west.evpn_route(X).says("\"sequence\":2"));
    move_away(3);
    speak();
    wait_until("the alert", || lab.seam.log().contains("a duplicate MAC address"));
    wait_for_mac(&lab, X, &[UNICAST], "learnt");
}

#[test]
fn an_address_on_a_segment_is_reached_by_every_attached_pe() {
    let lab = four_peers(BLUE);
    let mut west = raw_peer(&lab, 4);
    let per_segment = |n| nlri(1, n, &format!("{ESI} ffffffff 000000"));
    west.announce("10.0.0.1", &mac_route(1, ESI, X, "075311"), "", "");
    west.announce("10.0.0.2", &nlri(1, 2, &format!("{ESI} 00000000 075321")), "", "");
    west.announce("10.0.0.1", &per_segment(1), "0601 0000 00000000", "");
    wait_for_mac(&lab, X, &["30001"], "30002");
    west.announce("10.0.0.2", &per_segment(2), "0601 0000 00000000", "");
    wait_for_mac(&lab, X, &["30001", "30002"], "backup");
    west.announce("10.0.0.2", &per_segment(2), "0601 0100 00000000", "");
    wait_for_mac(
        &lab,
        X,
        &["backup: control word, label 30002"],
        "backup: control word, label 30001",
    );
    west.withdraw(&per_segment(1));
    wait_for_mac(&lab, X, &["30002"], "30001");
    west.withdraw(&per_segment(2));
    wait_for_mac(&lab, X, &["[]"], X);
}

#[test]
fn prefix_routes_interwork_with_vpn_routes() {
    let red =
        "vrfs.red = { rd = '1:4', route_targets = { mpls = ['65000:1'], srv6 = ['65000:1'] } }";
    let peers = [(2, "mpls", "vpnv4 vpnv6"), (3, "srv6", "evpn"), (5, "srv6", "evpn")];
    let lab = Lab::start(red, &peers.map(|(n, side, families)| peer(n, side, families, "")));
    let (west, east) = (Gobgp::start(&lab, 2, "vpnv4 vpnv6"), Gobgp::start(&lab, 5, "evpn"));
    let mut pe10 = raw_peer(&lab, 3);
    for (family, near, far, length) in
        [("vpnv4", "192.0.2.0", "198.51.100.0", 24), ("vpnv6", "2001:db8:a::", "2001:db8:b::", 48)]
    {
        let next_hop = if family == "vpnv4" { "10.0.0.1" } else { "::ffff:10.0.0.1" };
        let rest = format!("label 30001 rd 1:1 rt 65000:1 nexthop {next_hop}");
        west.run(&format!("global rib -a {family} add {near}/{length} {rest}"));
        assert!(east.evpn_route(&format!("Prefix rd:1:4 {near}")).says("65000:1"));
        let (sid, c) = (pe10.sid(&format!("{length:02x} {}", digits(near)), 5, 20), customer(near));
        lab.forwards_at_once(
            East,
            ipv6(A10, &sid) / &c,
            West,
            mpls([16001, 30001], 63) / c.ttl(63),
        );

        let (prefix, no_gateway) = (digits(far), "0".repeat(digits(far).len()));
        let route = format!("{NO_ESI} 00000000 {length:02x} {prefix} {no_gateway} {IMPLICIT_NULL}");
        let (router_mac, sid) = ("0603 020000000a01", "fc00:0:10:d46::");
        pe10.announce(A10, &nlri(5, 10, &route), router_mac, &service(5, sid, 20, ""));
        let (route, c) = (west.route(family, &format!("1:4:{far}/{length}")), customer(far));
        assert!(!route.says("02:00:00:00:0a:01"), "{route:?}");
        lab.forwards_at_once(
            West,
            mpls([route.label()], 64) / &c,
            East,
            new_ipv6(A4, sid) / c.ttl(63),
        );
    }
}

#[test]
fn a_gateway_floods_only_in_its_turn_and_while_it_has_both_sides() {
    let keys = "bridges.blue.esi = '00:11:22:33:44:55:66:77:88:99'\nbridges.blue.ethernet_tag = 1";
    let lab = four_peers(&format!("{BLUE}\n{keys}"));
    let becomes = |state: &str, gateways: Value, forwarder: bool| {
        wait_until(&format!("{state} with {gateways}"), || {
            let segments = lab.state("bridges/segments");
            segments
                .iter()
                .any(|segment| segment["state"] == state && segment["gateways"] == gateways)
                && lab.state("bridges")[0]["forwarder"] == forwarder
        });
    };
    let west = Gobgp::start(&lab, 2, "evpn");
    becomes("isolated", json!([]), false);
    let mut east = raw_peer(&lab, 3);
    becomes("elected", json!(["10.0.0.4"]), true);
    assert!(west.evpn_route("type:esi ip:10.0.0.4").says("11:22:33:44:55:66\""));
    assert!(west.evpn_route("A-D etag:4294967295").says("\"is_single_active\":false"));
    west.evpn_route("A-D etag:1]");

    // Of two gateways, tag 1 is the turn of the one with the higher address.
    let stands = |n: u8| nlri(4, n, &format!("{ESI} 20 0a0000{n:02x}"));
    east.announce("fc00:0:5::1", &stands(5), "0602 112233445566", "");
    becomes("elected", json!(["10.0.0.4", "10.0.0.5"]), false);
    east.withdraw(&stands(5));
    east.announce("fc00:0:3::1", &stands(3), "0602 112233445566", "");
    becomes("elected", json!(["10.0.0.3", "10.0.0.4"]), true);

    drop(east);
    becomes("isolated", json!([]), false);
    west.loses_evpn("11:22:33:44:55:66:77:88:99");
}
