//! Section 7.1.2: 6oM and Mo6.

use seam_testkit::packet::*;

use crate::lab::*;
use crate::peers::raw::Raw;
use crate::peers::*;

const LU: &str = "ipv4-lu ipv6-lu";

/// A Prefix-SID attribute in ExaBGP's words, with label index 10 and the transport TLV of node 7.
fn transport_tlv(behavior: u16) -> String {
    let sid = format!(
        "01001e 00 fc000000000700460000000000000000 00 {behavior:04x} 00 010006 201010000000"
    );
    format!(
        "attribute [ 0x28 0xc0 0x{} ]",
        format!("010007 00 0000 0000000a 070022 00 {sid}").replace(' ', "")
    )
}

/// The SID of the transport TLV in an UPDATE, whose other octets are checked against the draft.
#[track_caller]
fn transport_sid(update: &[u8], tlv: u8, behavior: u16) -> String {
    let head = raw::hex(&format!("{tlv:02x} 0022 00  01 001e 00"));
    let at = update.windows(8).position(|window| window == head).expect("a transport TLV") + 8;
    assert_eq!(
        update[at + 16..],
        raw::hex(&format!("00 {behavior:04x} 00  01 0006 20 10 10 00 00 00"))
    );
    std::net::Ipv6Addr::from(*update[at..].first_chunk::<16>().unwrap()).to_string()
}

#[test]
fn six_over_m_egress_sends_locators_over_6pe() {
    let keys = "bgp.networks.'fc00:0:7::/48' = {}";
    let lab = Lab::start(keys, &[peer(2, "mpls", "ipv6-lu", ""), peer(3, "srv6", "ipv6", "")]);
    let (ingress, pe) = (Frr::start(&lab, 2, "ipv6-lu"), Exabgp::start(&lab, 3, "ipv6"));
    pe.announce("fc00:0:11::/48 next-hop fc00:0:10::1");
    for locator in ["fc00:0:11::", "fc00:0:7::", "fc00:0:4::"] {
        let route = ingress.route("ipv6-lu", &format!("{locator}/48"));
        assert_eq!((&*route.next_hop, route.label()), ("::ffff:a00:4", 2));
    }
    let p = ipv6("fc00:0:1::1", "fc00:0:11:d4::") / customer("192.0.2.1");
    lab.forwards_at_once(West, mpls([2], 64) / &p, East, p.ttl(63));
}

#[test]
fn six_over_m_ingress_sends_locators_on_with_or_without_its_end_sid() {
    let peers = [
        peer(2, "mpls", "ipv6-lu", ""),
        peer(3, "srv6", "ipv6", "end_sid = true"),
        peer(4, "srv6", "ipv6", ""),
    ];
    let lab = Lab::start("", &peers);
    let (with, without) = (Gobgp::start(&lab, 3, "ipv6"), Gobgp::start(&lab, 4, "ipv6"));
    let egress = Exabgp::start(&lab, 2, "ipv6-lu");
    egress.announce("fc00:0:1::/48 label 2 next-hop ::ffff:10.0.0.1");

    let (service, c) = ("fc00:0:1:d4::", customer("192.0.2.1"));
    let out = mpls([16001, 2], 63) / ipv6(A10, service).ttl(63) / &c;
    let route = without.route("ipv6", "fc00:0:1::/48");
    assert_eq!((&*route.next_hop, route.service), (A4, None));
    lab.forwards_at_once(East, ipv6(A10, service) / &c, West, out.clone());

    let route = with.route("ipv6", "fc00:0:1::/48");
    assert_eq!((&*route.next_hop, route.behavior()), (A4, 29), "End with PSP and USD");
    lab.forwards_at_once(East, ipv6(A10, &route.sid()) / srh([service], 1) / &c, West, out);
}

#[test]
fn a_summary_stands_for_the_locators_that_have_no_color() {
    let keys = "bgp.summaries = ['fc00:1::/32']";
    let lab = Lab::start(keys, &[peer(2, "mpls", "ipv6-lu", ""), peer(3, "srv6", "ipv6", "")]);
    let (ingress, pe) = (Exabgp::start(&lab, 2, "ipv6-lu"), Exabgp::start(&lab, 3, "ipv6"));
    let plain = "fc00:1:11::/48 next-hop fc00:0:10::1";
    pe.announce(plain);
    let label = ingress.route("ipv6-lu", "fc00:1::/32").label();
    let p = ipv6("fc00:0:1::1", "fc00:1:11:d4::") / customer("192.0.2.1");
    lab.forwards_at_once(West, mpls([label], 64) / &p, East, p.ttl(63));

    pe.announce(
        "fc00:1:11:1000::/52 next-hop fc00:0:10::1 extended-community [ 0x030b000000000064 ]",
    );
    ingress.route("ipv6-lu", "fc00:1:11:1000::/52");
    assert!(ingress.lacks("ipv6-lu", "fc00:1:11::/48") && pe.lacks("ipv6", "fc00:1::/32"));
    pe.withdraw(plain);
    ingress.loses("ipv6-lu", "fc00:1::/32");
}

#[test]
fn m_over_6_egress_adds_the_transport_tlv() {
    let peers =
        [peer(2, "mpls", LU, ""), peer(3, "srv6", "ipv4-lu", ""), peer(4, "srv6", "ipv4-lu", "")];
    let lab = Lab::start("", &peers);
    let (pe, ingress) = (Exabgp::start(&lab, 2, LU), Frr::start(&lab, 3, "ipv4-lu"));
    pe.announce("10.0.0.11/32 label 711 next-hop 10.0.0.1 bgp-prefix-sid [ 11 ]");
    let route = ingress.route("ipv4-lu", "10.0.0.11/32");
    assert_eq!((route.label(), &route.all["labelIndex"]), (16011, &11.into()));

    let update = Raw::establish(&lab, 4).update_with("38 03e8b1 0a00000b");
    let (sid, c) = (transport_sid(&update, 7, 142), customer("192.0.2.1"));
    let packet = ipv6(A10, &sid) / mpls([16011, 30001], 9) / &c;
    lab.forwards_at_once(East, packet, West, mpls([16001, 711], 8) / mpls([30001], 9) / &c);
}

#[test]
fn b3_m_over_6_ingress_resolves_by_the_transport_sid_and_removes_it() {
    let peers =
        [peer(2, "mpls", "ipv4-lu", ""), peer(3, "srv6", LU, ""), peer(4, "mpls", "ipv4-lu", "")];
    let lab = Lab::start("", &peers);
    let (pe, egress) = (Frr::start(&lab, 2, "ipv4-lu"), Exabgp::start(&lab, 3, LU));
    egress.announce(&format!("10.0.0.10/32 label 710 next-hop 192.0.0.8 {}", transport_tlv(73)));
    let (route, c) = (pe.route("ipv4-lu", "10.0.0.10/32"), customer("192.0.2.1"));
    assert_eq!((&*route.next_hop, route.label()), ("10.0.0.4", 16010));
    let out = new_ipv6(A4, "fc00:0:7:46::") / mpls([710], 8) / mpls([30001], 9) / &c;
    lab.forwards_at_once(West, mpls([16010, 30001], 9) / &c, East, out);

    let update = Raw::establish(&lab, 4).update_with("38 03e8a1 0a00000a");
    assert!(update.ends_with(&raw::hex("c028 0a  01 0007 00 0000 0000000a")), "{update:02x?}");
}

#[test]
fn a_border_that_sends_no_transport_tlv_is_reached_by_mpls() {
    let lab = Lab::start("", &[peer(2, "mpls", "ipv4-lu", ""), peer(3, "srv6", "ipv4-lu", "")]);
    let (pe, legacy) = (Frr::start(&lab, 2, "ipv4-lu"), Gobgp::start(&lab, 3, "ipv4-lu"));
    legacy.run("global rib -a ipv4-mpls add 10.0.0.10/32 710 nexthop 10.0.0.2");
    let (label, c) = (pe.route("ipv4-lu", "10.0.0.10/32").label(), customer("192.0.2.1"));
    lab.forwards_at_once(West, mpls([label], 9) / &c, West, mpls([16002, 710], 8) / &c);
}

#[test]
fn global_table_services_end_at_a_border_or_beyond_it() {
    let families = "ipv4 ipv4-lu ipv6";
    let peers = [
        peer(2, "mpls", "ipv4", ""),
        peer(3, "srv6", families, ""),
        peer(4, "srv6", "ipv4-lu", ""),
    ];
    let lab = Lab::start("", &peers);
    let (west, east) = (Exabgp::start(&lab, 2, "ipv4"), Exabgp::start(&lab, 3, families));
    east.announce(&format!("10.0.0.7/32 label 3 next-hop fc00:0:7::1 {}", transport_tlv(142)));
    east.announce("198.51.100.0/24 next-hop 10.0.0.7");
    assert_eq!(west.route("ipv4", "198.51.100.0/24").next_hop, "10.0.0.4");
    let c = customer("198.51.100.1");
    lab.forwards_at_once(West, c.clone(), East, new_ipv6(A4, "fc00:0:7:46::") / c.ttl(63));

    // The other way, we are the border: by our loopback's End.DTM46, or by the route's End.DT4.
    west.announce("192.0.2.0/24 next-hop 10.0.0.1");
    let (route, c) = (east.route("ipv4", "192.0.2.0/24"), customer("192.0.2.1"));
    let loopback = Raw::establish(&lab, 4).update_with("38 000031 0a000004");
    assert_eq!(route.behavior(), 19);
    for sid in [transport_sid(&loopback, 7, 142), route.sid()] {
        lab.forwards_at_once(East, ipv6(A10, &sid) / &c, West, mpls([16001], 63) / c.ttl(63));
    }
}

#[test]
fn end_dtm_and_another_tlv_type_can_be_chosen() {
    let keys = "bgp.transport_sid = 'End.DTM'\nbgp.transport_tlv_type = 200\nbgp.networks.'10.0.0.1/32' = {}";
    let lab = Lab::start(keys, &[peer(3, "srv6", "ipv4-lu", ""), peer(4, "srv6", "ipv4-lu", "")]);
    let ingress = Exabgp::start(&lab, 3, "ipv4-lu");
    // End.DTM takes nothing but labels, so our loopback has explicit null.
    let sid = transport_sid(&Raw::establish(&lab, 4).update_with("38 000001 0a000004"), 200, 73);
    let (label, c) = (ingress.route("ipv4-lu", "10.0.0.1/32").label(), customer("192.0.2.1"));
    let packet = ipv6(A10, &sid) / mpls([label, 30001], 9) / &c;
    lab.forwards_at_once(East, packet, West, mpls([16001, 30001], 8) / &c);
}

#[test]
fn end_dpm_gives_each_route_its_own_sid() {
    let lab = Lab::start(
        "bgp.transport_sid = 'End.DPM'",
        &[peer(2, "mpls", LU, ""), peer(3, "srv6", LU, "")],
    );
    let (west, east) = (Exabgp::start(&lab, 2, LU), Exabgp::start(&lab, 3, LU));
    let c = customer("192.0.2.1");
    for pe in [11, 12] {
        west.announce(&format!("10.0.0.{pe}/32 label 7{pe} next-hop 10.0.0.1"));
        let route = east.route("ipv4-lu", &format!("10.0.0.{pe}/32"));
        assert_eq!(route.behavior(), 32768);
        let out = mpls([16001, 700 + pe, 30001], 8) / &c;
        lab.forwards_at_once(East, ipv6(A10, &route.sid()) / mpls([30001], 9) / &c, West, out);
    }
    east.announce(
        "10.0.0.10/32 label 3 next-hop fc00:0:7::1 \
         bgp-prefix-sid-srv6 ( l3-service fc00:0:7:a:: 32768 [32,16,16,0,0,0] )",
    );
    let route = west.route("ipv4-lu", "10.0.0.10/32");
    assert_eq!(route.service, None);
    let out = new_ipv6(A4, "fc00:0:7:a::") / mpls([30001], 8) / &c;
    lab.forwards_at_once(West, mpls([route.label(), 30001], 9) / &c, East, out);
}

#[test]
fn prefixes_that_share_a_label_index_get_dynamic_labels_until_one_goes() {
    let lab = Lab::start("", &[peer(2, "mpls", "ipv4-lu", ""), peer(3, "srv6", "ipv4-lu", "")]);
    let (west, east) = (Exabgp::start(&lab, 2, "ipv4-lu"), Exabgp::start(&lab, 3, "ipv4-lu"));
    let route = |pe| format!("10.0.0.{pe}/32 label 7{pe} next-hop 10.0.0.1 bgp-prefix-sid [ 11 ]");
    west.announce(&route(11));
    assert_eq!(east.route("ipv4-lu", "10.0.0.11/32").label(), 16011);
    west.announce(&route(12));
    for prefix in ["10.0.0.11/32", "10.0.0.12/32"] {
        east.route_where("ipv4-lu", prefix, |route| route.label() >= 100_000);
    }
    west.withdraw(&route(11));
    east.route_where("ipv4-lu", "10.0.0.12/32", |route| route.label() == 16011);
    let c = customer("192.0.2.1");
    lab.forwards_at_once(West, mpls([16011], 9) / &c, West, mpls([16001, 712], 8) / &c);
}
