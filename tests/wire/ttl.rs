//! Seam is one hop, in the uniform and the pipe model of RFC 3443.

use crate::lab::*;

const DTM46: &str = "fc00:0:4:46::";
const DXM4: &str = "fc00:0:4:e4::";
const FAR: &str = "fc00:0:7:46::";

fn router(mode: &str) -> Replay {
    let config = r#"
        routes."198.51.100.1/32" = { out_labels = [201, 202], via = "east4" }
        vrfs.red.routes."2001:db8:b::/48" = { segments = ["fc00:0:9:d6::"] }
        routes."fc00:0:9::/48" = { out_labels = [209], via = "east4" }
        sids."fc00:0:4:46::" = { behavior = "End.DTM46" }
        sids."fc00:0:4:e4::" = { behavior = "End.DXM4", out_labels = [204], via = "east4" }
        policies.p = { color = 1, endpoint = "10.0.0.7", paths = [{ out_labels = [206], via = "east4" }] }
        [labels]
        100 = { out_labels = [201, 202], via = "east4" }
        102 = { via = "east4" }
        103 = {}
        104 = { out_labels = [204], segments = ["fc00:0:7:46::"] }
        105 = { segments = ["fc00:0:7:46::"] }
        106 = { policy = "p" }
        107 = { via = "ce4", interface = "ce" }"#;
    border(config).with(&format!("node.ttl = '{mode}'"))
}

#[test]
fn uniform_copies_the_ttl_down_and_up_but_never_raises_that_of_ip() {
    let (v4, v6) = (customer4(), customer6());
    router("uniform")
        .receive("west", &v4)
        .sends("east", mpls([201, 202], 63) / v4.ttl(63))
        .receive("west", mpls([103], 9) / &v6)
        .sends("east", v6.ttl(8))
        .receive("west", mpls([103], 255) / &v6)
        .sends("east", v6.ttl(64))
        .receive("west", mpls([102], 255) / v4.ttl(20))
        .sends("east", v4.ttl(20))
        .receive("west", mpls([102], 255) / mpls([999], 5) / &v4)
        .sends("east", mpls([999], 254) / &v4)
        .receive("west", mpls([103], 255) / v4.ttl(30))
        .sends("east", mpls([201, 202], 30) / v4.ttl(30))
        .receive("ce", &v6)
        .sends("east", mpls([209], 64) / new_ipv6(A4, "fc00:0:9:d6::") / v6.ttl(63))
        .check();
}

#[test]
fn pipe_counts_a_swapped_label_down_and_copies_nothing() {
    let (v4, v6) = (customer4(), customer6());
    router("pipe")
        .receive("west", &v4)
        .sends("east", mpls([201, 202], 255) / v4.ttl(63))
        .receive("west", mpls([100], 9) / &v4)
        .sends("east", mpls([201], 255) / mpls([202], 8) / &v4)
        .receive("west", mpls([104], 9) / &v4)
        .sends("east", new_ipv6(A4, FAR) / mpls([204], 8) / &v4)
        // Section 3.3: the egress counts the exposed header down.
        .receive("west", mpls([103], 9) / &v6)
        .sends("east", v6.ttl(63))
        .receive("west", mpls([103], 9) / mpls([100], 50) / &v6)
        .sends("east", mpls([201], 255) / mpls([202], 49) / &v6)
        // Section 3.2.2: the penultimate hop leaves it alone.
        .receive("west", mpls([102], 9) / &v4)
        .sends("east", &v4)
        .receive("west", mpls([102], 9) / mpls([999], 50) / &v4)
        .sends("east", mpls([999], 50) / &v4)
        // A binding SID ends one pipe and starts another. Were nothing counted, it could loop.
        .receive("west", mpls([105], 9) / &v4)
        .sends("east", new_ipv6(A4, FAR) / v4.ttl(63))
        .receive("west", mpls([106], 9) / mpls([999], 50) / &v4)
        .sends("east", mpls([206], 255) / mpls([999], 49) / &v4)
        // So does a label that leads straight to a customer.
        .receive("west", mpls([107], 9) / &v4)
        .sends("ce", v4.ttl(63))
        .receive("west", ipv6(A1, DXM4) / &v4)
        .sends("east", mpls([204], 255) / v4.ttl(63))
        .receive("ce", &v6)
        .sends("east", mpls([209], 255) / new_ipv6(A4, "fc00:0:9:d6::") / v6.ttl(63))
        .check();
}

#[test]
fn an_outer_hop_limit_is_not_copied_inward() {
    let v6 = customer6();
    router("uniform")
        .receive("west", ipv6(A1, DTM46).ttl(3) / &v6)
        .sends("east", v6.ttl(63))
        .receive("west", mpls([103], 3) / ipv6(A1, DTM46) / v6.ttl(50))
        .sends("east", v6.ttl(49))
        .receive("west", ipv6(A1, DTM46).ttl(3) / mpls([104], 40) / &v6)
        .sends("east", new_ipv6(A4, FAR) / mpls([204], 39) / &v6)
        .check();
}

#[test]
fn a_ttl_of_two_is_enough_for_any_number_of_operations() {
    let (v4, v6) = (customer4(), customer6());
    router("uniform")
        .receive("west", v6.ttl(2))
        .sends("east", v6.ttl(1))
        .receive("west", mpls([103, 0, 103], 2) / &v4)
        .sends("east", mpls([201, 202], 1) / v4.ttl(1))
        .receive("west", mpls([2], 2) / ipv6(A1, DTM46).ttl(2) / mpls([103, 104], 2) / &v4)
        .sends("east", new_ipv6(A4, FAR) / mpls([204], 1) / &v4)
        .check();
}

#[test]
fn the_ipv4_checksum_is_right_for_every_ttl_and_with_options() {
    let mut router = border("labels.103 = {}");
    for ttl in 2..=255 {
        let c = customer4().id(u16::from(ttl) * 257).options(&[1, 1, 1, 0]);
        router.receive("west", c.ttl(ttl)).sends("east", c.ttl(ttl - 1));
        router.receive("west", mpls([103], ttl) / c.ttl(255)).sends("east", c.ttl(ttl - 1));
    }
    router.check();
}
