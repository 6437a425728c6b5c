//! Label switching (RFC 3032), entropy labels (RFC 6790) and pseudowires (RFC 4448).

use crate::lab::*;

const LABELS: &str = r#"
    [labels]
    100 = { out_labels = [200], via = "east4" }
    101 = { out_labels = [201, 202], via = "east6" }
    102 = { via = "east4" }
    103 = {}
    104 = { out_labels = [3, 100], via = "east4" }
    105 = { out_labels = [100, 3], via = "east4" }
    106 = { out_labels = [3], via = "east4" }
    107 = { drop = true }
    108 = { out_labels = [208, 209], via = "east4", entropy_label = true }
    1048575 = { out_labels = [1048574], via = "east4" }
    24001 = { vrf = "red" }"#;

fn router() -> Replay {
    border(LABELS).with(RED_TO_CE)
}

#[test]
fn swap_push_and_pop() {
    let mut router = router();
    for c in customers() {
        let under = mpls([999], 77) / &c;
        router
            .receive("west", mpls([100], 9) / &c)
            .sends("east", mpls([200], 8) / &c)
            .receive("west", mpls([1048575], 9) / &under)
            .sends("east", mpls([1048574], 8) / &under)
            .receive("west", mpls([101], 9) / &under)
            .sends("east", mpls([201, 202], 8) / &under)
            .receive("west", mpls([102], 9) / &under)
            .sends("east", under.ttl(8))
            .receive("west", mpls([102], 9) / &c)
            .sends("east", c.ttl(8))
            .receive("west", mpls([103], 9) / mpls([103, 100], 77) / &c)
            .sends("east", mpls([200], 8) / &c)
            .receive("west", mpls([103], 9) / &c)
            .sends("east", c.ttl(8));
    }
    router.check();
}

#[test]
fn f10_explicit_null_is_popped_wherever_it_is() {
    let mut router = router();
    for c in customers() {
        router.receive("west", mpls([explicit_null(&c)], 9) / &c).sends("east", c.ttl(8));
        for null in [0, 2] {
            router.receive("west", mpls([null, 24001], 9) / &c).sends("ce", c.ttl(8));
            router.receive("west", mpls([null, 100], 9) / &c).sends("east", mpls([200], 8) / &c);
        }
    }
    router.check();
}

#[test]
fn f11_implicit_null_is_never_on_the_wire() {
    let c = customer4();
    router()
        .with(r#"routes."198.51.100.1/32" = { out_labels = [3, 100], via = "10.2.0.2" }"#)
        .receive("west", &c)
        .sends("east", mpls([100], 63) / c.ttl(63))
        .receive("west", mpls([104], 9) / &c)
        .sends("east", mpls([100], 8) / &c)
        .receive("west", mpls([105], 19) / &c)
        .sends("east", mpls([100], 18) / &c)
        .receive("west", mpls([106], 9) / &c)
        .sends("east", c.ttl(8))
        .check();
}

#[test]
fn what_cannot_be_switched_is_dropped_by_name() {
    let c = customer4();
    let no_bottom = mpls([103, 103], 9).edit(|stack| stack[6] &= !1);
    router()
        .receive("west", mpls([999], 9) / &c)
        .drops("unknown_label")
        .receive("west", mpls([3], 9) / &c)
        .drops("reserved_label")
        .receive("west", mpls([107], 9) / &c)
        .drops("discarded")
        .receive("west", no_bottom)
        .drops("truncated")
        .receive("west", mpls([103], 9) / raw([0x12; 40]))
        .drops("wrong_payload")
        .receive("west", mpls([102], 9) / raw([0x12; 40]))
        .drops("wrong_payload")
        .check();
}

#[test]
fn entropy_labels_are_popped_with_the_tunnel_and_left_alone_in_transit() {
    let (c, pair) = (customer4(), entropy_label(4242, 9));
    router()
        .receive("west", mpls([103], 9) / &pair / mpls([24001], 77) / &c)
        .sends("ce", c.ttl(8))
        .receive("west", &pair / &c)
        .sends("east", c.ttl(8))
        .receive("west", &pair / mpls([100], 77) / &c)
        .sends("east", mpls([200], 8) / &c)
        .receive("west", mpls([100], 9) / &pair / &c)
        .sends("east", mpls([200], 8) / &pair / &c)
        // Section 4.1: an indicator at the bottom of the stack is an error.
        .receive("west", mpls([7], 9) / &c)
        .drops("reserved_label")
        .check();
}

#[test]
fn an_entropy_label_is_pushed_under_the_first_label() {
    let route = r#"
        [routes."198.51.100.1/32"]
        out_labels = [300]
        via = "10.2.0.2"
        entropy_label = true"#;
    let c = customer4();
    router()
        .with(route)
        .receive("west", &c)
        .sends("east", mpls([300], 63) / new_entropy_label(63) / c.ttl(63))
        .receive("west", mpls([108], 9) / &c)
        .sends("east", mpls([208], 8) / new_entropy_label(8) / mpls([209], 8) / &c)
        .check();
}

#[test]
fn f16_a_pseudowire_whose_frames_look_like_ip_is_unchanged_and_in_order() {
    let config = r#"
        labels.100 = { segments = ["fc00:0:10:d2::"], payload = "ethernet" }
        labels.101 = { out_labels = [201], via = "north4" }
        [sids."fc00:0:4:e2::"]
        behavior = "End.DXM2"
        out_labels = [30002]
        via = "west4""#;
    let mut router = border(config);
    // Read as IP, these addresses give lengths that are shorter than the frame.
    let destinations = ["45:00:00:14:00:01", "60:00:00:00:00:02", "45:03:00:1c:00:00"];
    for (len, destination) in (60..120).zip(destinations.iter().cycle()) {
        let frame = (ethernet("02:00:40:11:0a:01", destination) / payload(1)).filled_to(len);
        router
            .receive("west", mpls([100], 9) / &frame)
            .sends("east", new_ipv6(A4, "fc00:0:10:d2::") / &frame)
            .receive("west", mpls([101], 9) / &frame)
            .sends("north", mpls([201], 8) / &frame)
            .receive("east", ipv6("fc00:0:10::1", "fc00:0:4:e2::") / &frame)
            .sends("west", mpls([30002], 255) / &frame);
    }
    for frames in router.check().frames.values() {
        assert!(frames.is_sorted_by_key(Vec::len));
    }
}
