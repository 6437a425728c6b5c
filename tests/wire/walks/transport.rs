//! Section 7.1 of draft-ietf-spring-srv6-mpls-interworking-02, along nodes 1, 2, 4, 5, 7, 8, 10.

use super::{Walk, example};
use crate::lab::*;

const B2_E: &str = "fc00:0:2:e::";
const B4_E: &str = "fc00:0:4:e::";
const B4_BM: &str = "fc00:0:4:b1::";
const B5_E: &str = "fc00:0:5:e::";
const B7_DTM46: &str = "fc00:0:7:46::";
const B7_DPM: &str = "fc00:0:7:d010::";
const B8_E: &str = "fc00:0:8:e::";
const B10_DT4: &str = "fc00:0:10:d4::";
const VPN: u32 = 30010;

fn ipv6_router(k: u8) -> Replay {
    node(k, r#"routes."fc00::/32" = { via = "east6" }"#)
}

fn endpoint(k: u8, flavors: &str) -> Replay {
    ipv6_router(k).with(&format!(r#"sids."fc00:0:{k}:e::" = {{ behavior = "End"{flavors} }}"#))
}

/// A router that knows its own prefix SID and is the penultimate hop of node `next`.
fn penultimate(k: u8, next: u8) -> Replay {
    node(k, &format!(r#"labels = {{ 160{k:02} = {{}}, 160{next:02} = {{ via = "east4" }} }}"#))
}

fn egress_pe() -> Replay {
    let services = r#"
        labels.30010 = { vrf = "red" }
        sids."fc00:0:10:d4::" = { behavior = "End.DT4", vrf = "red" }"#;
    node(10, services).with(RED_TO_CE)
}

#[test]
fn section_7_1_1_1_srv6_over_mpls_by_binding_sid() {
    let headend = ipv6_router(1).with(
        r#"
        [vrfs.red.routes."198.51.100.0/24"]
        segments = ["fc00:0:2:e::", "fc00:0:4:b1::", "fc00:0:8:e::", "fc00:0:10:d4::"]"#,
    );
    let c = customer4().ttl(63);
    let list = |left| srh([B10_DT4, B8_E, B4_BM], left) / &c;
    let in_core = ipv6(A1, B8_E).ttl(62) / list(1);
    Walk::new("ce", [customer4()])
        .hop(headend, "east", [new_ipv6(A1, B2_E) / list(3)])
        .hop(endpoint(2, ""), "east", [ipv6(A1, B4_BM).ttl(63) / list(2)])
        .hop(example("6om-binding-sid"), "east", [mpls([16005, 16007, 2], 62) / &in_core])
        .hop(penultimate(5, 7), "east", [mpls([2], 61) / &in_core])
        .hop(ipv6_router(7), "east", [in_core.ttl(60)])
        .hop(endpoint(8, r#", flavors = ["psp"]"#), "east", [ipv6(A1, B10_DT4).ttl(59) / &c])
        .hop(egress_pe(), "ce", [c.ttl(62)]);
}

#[test]
fn section_7_1_1_2_mpls_over_srv6_by_binding_sid() {
    let headend = penultimate(1, 2).with(
        r#"
        vrfs.red.routes."198.51.100.0/24" = { out_labels = [30010], via = "10.0.0.10", color = 1 }
        [policies.to-10]
        color = 1
        endpoint = "10.0.0.10"
        paths = [{ out_labels = [16002, 16004, 24407, 16008, 16010] }]"#,
    );
    let c = customer4().ttl(63);
    let in_core = mpls([16008], 61) / mpls([16010, VPN], 63) / &c;
    Walk::new("ce", [customer4()])
        .hop(headend, "east", [mpls([16004, 24407, 16008, 16010, VPN], 63) / &c])
        .hop(penultimate(2, 4), "east", [mpls([24407], 62) / mpls([16008, 16010, VPN], 63) / &c])
        .hop(
            example("mo6-binding-sid"),
            "east",
            [new_ipv6(A4, B5_E) / srh([B7_DTM46], 1) / &in_core],
        )
        .hop(endpoint(5, ""), "east", [ipv6(A4, B7_DTM46).ttl(63) / srh([B7_DTM46], 0) / &in_core])
        .hop(example("mo6-egress"), "east", [mpls([16010], 60) / mpls([VPN], 63) / &c])
        .hop(penultimate(8, 10), "east", [mpls([VPN], 59) / &c])
        .hop(egress_pe(), "ce", [c.ttl(58)]);
}

#[test]
fn section_7_1_2_1_srv6_over_mpls_by_6pe() {
    let headend = node(
        1,
        r#"
        vrfs.red.routes."198.51.100.0/24" = { segments = ["fc00:0:10:d4::"] }
        routes."fc00:0:10::/48" = { segments = ["fc00:0:4:e::"] }
        routes."fc00:0:4::/48" = { via = "east6" }"#,
    );
    let c = customer4().ttl(63);
    let in_core = ipv6(A1, B10_DT4).ttl(62) / &c;
    Walk::new("ce", [customer4()])
        .hop(headend, "east", [new_ipv6(A1, B4_E) / srh([B10_DT4], 1) / &c])
        .hop(ipv6_router(2), "east", [ipv6(A1, B4_E).ttl(63) / srh([B10_DT4], 1) / &c])
        .hop(example("6om-6pe"), "east", [mpls([16007, 2], 62) / &in_core])
        .hop(penultimate(5, 7), "east", [mpls([2], 61) / &in_core])
        .hop(ipv6_router(7), "east", [in_core.ttl(60)])
        .hop(ipv6_router(8), "east", [in_core.ttl(59)])
        .hop(egress_pe(), "ce", [c.ttl(62)]);
}

#[test]
fn section_7_1_2_2_mpls_over_srv6_by_label_swap() {
    let headend = node(
        1,
        r#"
        vrfs.red.routes."198.51.100.0/24" = { out_labels = [30010], via = "10.0.0.10" }
        routes."10.0.0.10/32" = { out_labels = [16010], via = "10.0.0.4" }
        routes."10.0.0.4/32" = { out_labels = [16004], via = "east4" }"#,
    );
    let c = customer4().ttl(63);
    let lsp = |ttl| mpls([16010], ttl) / mpls([VPN], 63) / &c;
    Walk::new("ce", [customer4()])
        .hop(headend, "east", [mpls([16004], 63) / lsp(63)])
        .hop(penultimate(2, 4), "east", [lsp(62)])
        .hop(example("mo6-label-swap"), "east", [new_ipv6(A4, B7_DTM46) / lsp(61)])
        .hop(ipv6_router(5), "east", [ipv6(A4, B7_DTM46).ttl(63) / lsp(61)])
        .hop(example("mo6-egress"), "east", [lsp(60)])
        .hop(penultimate(8, 10), "east", [mpls([VPN], 59) / &c])
        .hop(egress_pe(), "ce", [c.ttl(58)]);
}

/// draft-agrawal-spring-srv6-mpls-interworking-08, section 7.1.2.2.2: the BGP-LU label becomes a
/// SID and then a label again. Traffic of the global table has no label under it.
#[test]
fn end_dpm_stands_for_a_label_across_the_core() {
    let c = customer4().ttl(63);
    let vpn = |ttl| mpls([VPN], ttl) / &c;
    let across = |outer: Packet| [&outer / vpn(61), &outer / c.ttl(61)];
    Walk::new("west", [mpls([24010], 62) / vpn(63), mpls([24010], 62) / &c])
        .hop(example("mo6-label-swap"), "east", across(new_ipv6(A4, B7_DPM)))
        .hop(ipv6_router(5), "east", across(ipv6(A4, B7_DPM).ttl(63)))
        .hop(
            example("mo6-egress"),
            "east",
            [mpls([16010], 60) / vpn(60), mpls([16010], 60) / c.ttl(60)],
        );
}
