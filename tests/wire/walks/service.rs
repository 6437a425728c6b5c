//! Section 7.2 of draft-ietf-spring-srv6-mpls-interworking-02: an MPLS PE (1), a P router (2),
//! the border router (4) and an SRv6 PE (10). Each walk carries an IPv4 and an IPv6 packet.

use super::{Walk, example};
use crate::lab::*;

const A10: &str = "fc00:0:10::1";
const B10_DT4_DT6: [&str; 2] = ["fc00:0:10:d4::", "fc00:0:10:d6::"];

/// Node 1, which sends IPv4 and IPv6 with these service labels.
fn mpls_pe([v4, v6]: [u32; 2]) -> Replay {
    let config = format!(
        r#"
        labels.30001 = {{ vrf = "red" }}
        routes."10.0.0.4/32" = {{ out_labels = [16004], via = "east4" }}
        [vrfs.red.routes]
        "198.51.100.0/24" = {{ out_labels = [{v4}], via = "10.0.0.4" }}
        "2001:db8:b::/48" = {{ out_labels = [{v6}], via = "10.0.0.4" }}"#
    );
    node(1, &config).with(RED_TO_CE)
}

fn p_router() -> Replay {
    node(2, r#"labels = { 16001 = { via = "west4" }, 16004 = { via = "east4" } }"#)
}

/// Node 10, which sends IPv4 and IPv6 to these service SIDs.
fn srv6_pe([v4, v6]: [&str; 2]) -> Replay {
    let config = format!(
        r#"
        sids."fc00:0:10:d4::" = {{ behavior = "End.DT4", vrf = "red" }}
        sids."fc00:0:10:d6::" = {{ behavior = "End.DT6", vrf = "red" }}
        routes."fc00:0:4::/48" = {{ via = "west6" }}
        [vrfs.red.routes]
        "192.0.2.0/24" = {{ segments = ["{v4}"] }}
        "2001:db8:a::/48" = {{ segments = ["{v6}"] }}"#
    );
    node(10, &config).with(RED_TO_CE)
}

fn both(packet: impl Fn(usize) -> Packet) -> [Packet; 2] {
    [0, 1].map(packet)
}

#[track_caller]
fn mpls_to_srv6(border: &str, labels: [u32; 2], sids: [&str; 2]) {
    let c = customers();
    Walk::new("ce", c.clone())
        .hop(mpls_pe(labels), "east", both(|i| mpls([16004, labels[i]], 63) / c[i].ttl(63)))
        .hop(p_router(), "east", both(|i| mpls([labels[i]], 62) / c[i].ttl(63)))
        .hop(example(border), "east", both(|i| new_ipv6(A4, B10_DT4_DT6[i]) / c[i].ttl(61)))
        .hop(srv6_pe(sids), "ce", both(|i| c[i].ttl(60)));
}

#[track_caller]
fn srv6_to_mpls(border: &str, labels: [u32; 2], sids: [&str; 2]) {
    let c = [ipv4("198.51.100.1", "192.0.2.1"), ipv6("2001:db8:b::1", "2001:db8:a::1")]
        .map(|header| header / tcp(40001, 40000) / payload(33));
    Walk::new("ce", c.clone())
        .hop(srv6_pe(sids), "west", both(|i| new_ipv6(A10, sids[i]) / c[i].ttl(63)))
        .hop(example(border), "west", both(|i| mpls([16001, 30001], 62) / c[i].ttl(62)))
        .hop(p_router(), "west", both(|i| mpls([30001], 61) / c[i].ttl(62)))
        .hop(mpls_pe(labels), "ce", both(|i| c[i].ttl(60)));
}

const GATEWAY_LABELS: [u32; 2] = [24001; 2];
const GATEWAY_SIDS: [&str; 2] = ["fc00:0:4:d46::"; 2];
const TRANSLATED_LABELS: [u32; 2] = [24004, 24006];
const TRANSLATED_SIDS: [&str; 2] = ["fc00:0:4:e4::", "fc00:0:4:e6::"];

#[test]
fn section_7_2_1_gateway_from_mpls_to_srv6() {
    mpls_to_srv6("gateway", GATEWAY_LABELS, GATEWAY_SIDS);
}

#[test]
fn section_7_2_1_gateway_from_srv6_to_mpls() {
    srv6_to_mpls("gateway", GATEWAY_LABELS, GATEWAY_SIDS);
}

#[test]
fn section_7_2_2_translation_from_mpls_to_srv6() {
    mpls_to_srv6("translation", TRANSLATED_LABELS, TRANSLATED_SIDS);
}

#[test]
fn section_7_2_2_translation_from_srv6_to_mpls() {
    srv6_to_mpls("translation", TRANSLATED_LABELS, TRANSLATED_SIDS);
}

#[test]
fn section_7_2_2_translation_of_ethernet_both_ways() {
    let frame = customer_frame();
    example("translation")
        .receive("west", mpls([24002], 62) / control_word() / &frame)
        .sends("east", new_ipv6(A4, "fc00:0:10:d2::") / &frame)
        .receive("east", ipv6(A10, "fc00:0:4:e2::") / &frame)
        .sends("west", mpls([16001, 30002], 255) / control_word() / &frame)
        .check();
}
