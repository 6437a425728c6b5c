//! SIDs that remove the outer header: RFC 8986 sections 4.4 to 4.8, and section 4 of the
//! interworking drafts.

use crate::lab::*;

const SIDS: &str = r#"
    labels.16010 = { out_labels = [17010], via = "east4" }
    label_tables.other.16010 = { out_labels = [18010], via = "north4" }
    label_tables.other.100 = { via = "north4" }
    [sids]
    "fc00:0:4:1::" = { behavior = "End.DX4", via = "north4" }
    "fc00:0:4:2::" = { behavior = "End.DX6", via = "north6" }
    "fc00:0:4:3::" = { behavior = "End.DT4", vrf = "red" }
    "fc00:0:4:4::" = { behavior = "End.DT6", vrf = "red" }
    "fc00:0:4:5::" = { behavior = "End.DT46", vrf = "red" }
    "fc00:0:4:6::" = { behavior = "End.DT46" }
    "fc00:0:4:7::" = { behavior = "End.DTM" }
    "fc00:0:4:8::" = { behavior = "End.DTM", table = "other" }
    "fc00:0:4:9::" = { behavior = "End.DTM46" }
    "fc00:0:4:10::" = { behavior = "End.DXM4", out_labels = [30004], via = "east4" }
    "fc00:0:4:11::" = { behavior = "End.DXM6", out_labels = [30006], via = "east4" }
    "fc00:0:4:12::" = { behavior = "End.DXM2", out_labels = [30002], via = "east4" }
    "fc00:0:4:13::" = { behavior = "End.DPM", out_labels = [16007], via = "east4" }
    "fc00:0:4:14::/64" = { behavior = "End.DT4", vrf = "red" }"#;

fn router() -> Replay {
    border(SIDS).with(RED_TO_CE)
}

fn sid(function: u8) -> String {
    format!("fc00:0:4:{function}::")
}

fn labelled() -> Packet {
    mpls([16010], 50) / customer4()
}

/// Each SID with each payload that it takes: the payload, the way out, and what leaves.
fn services() -> Vec<(String, Packet, &'static str, Packet)> {
    let (v4, v6) = (customer4().ttl(63), customer6().ttl(63));
    vec![
        (sid(1), customer4(), "north", v4.clone()),
        (sid(2), customer6(), "north", v6.clone()),
        (sid(3), customer4(), "ce", v4.clone()),
        (sid(4), customer6(), "ce", v6.clone()),
        (sid(5), customer4(), "ce", v4.clone()),
        (sid(5), customer6(), "ce", v6.clone()),
        (sid(6), customer4(), "east", v4.clone()),
        (sid(6), customer6(), "east", v6.clone()),
        (sid(7), labelled(), "east", mpls([17010], 49) / customer4()),
        (sid(8), labelled(), "north", mpls([18010], 49) / customer4()),
        (sid(9), labelled(), "east", mpls([17010], 49) / customer4()),
        (sid(9), customer4(), "east", v4.clone()),
        (sid(9), customer6(), "east", v6.clone()),
        (sid(10), customer4(), "east", mpls([30004], 63) / &v4),
        (sid(11), customer6(), "east", mpls([30006], 63) / &v6),
        (sid(12), customer_frame(), "east", mpls([30002], 255) / customer_frame()),
        (sid(13), labelled(), "east", mpls([16007, 16010], 49) / customer4()),
        (sid(13), customer4(), "east", mpls([16007], 63) / &v4),
        (sid(13), customer6(), "east", mpls([16007], 63) / &v6),
        (sid(14) + "a4", customer4(), "ce", v4.clone()),
    ]
}

#[test]
fn f1_the_same_inner_packet_whatever_extension_headers_came_before_it() {
    let mut router = router();
    for (sid, inner, out, expected) in services() {
        let (outer, list) = (ipv6(A1, &sid), srh([&sid, "fc00:0:2:e::"], 0));
        for headers in [
            outer.clone(),
            // The last segment is the destination, so one hop is enough.
            outer.ttl(1),
            &outer / &list,
            &outer / hop_by_hop(),
            &outer / destination_options(),
            &outer / hop_by_hop() / destination_options() / &list / destination_options(),
            &outer / list.tlvs(&[0, 4, 5, 0, 0, 0, 0, 0]),
        ] {
            router.receive("west", headers / &inner).sends(out, &expected);
        }
    }
    router.check();
}

#[test]
fn a_decapsulating_sid_must_be_the_last_segment() {
    let mut router = router();
    for (sid, inner, ..) in services() {
        let packet = ipv6(A1, &sid) / hop_by_hop() / srh(["fc00:0:8:e::"], 1) / inner;
        router.receive("west", &packet).drops("segments_left");
        router.sends("west", to_node_1() / icmp::parameter_problem(0, 51, &packet));
    }
    router.check();
}

/// RFC 8986 section 4.1.1: code 4, and the pointer is the offset of the upper-layer header.
#[test]
fn a_payload_of_the_wrong_kind_is_a_parameter_problem() {
    let mut router = router();
    for (function, inner) in [
        (1, customer6()),
        (2, customer4()),
        (3, customer6()),
        (4, customer4()),
        (5, labelled()),
        (7, customer4()),
        (7, customer6()),
        (9, customer_frame()),
        (10, customer6()),
        (10, labelled()),
        (11, customer4()),
        (12, customer4()),
    ] {
        let packet = ipv6(A1, &sid(function)) / srh([sid(function)], 0) / inner;
        router.receive("west", &packet).drops("wrong_payload");
        router.sends("west", to_node_1() / icmp::parameter_problem(4, 64, &packet));
    }
    router.check();
}

#[test]
fn label_tables_do_not_see_each_other() {
    let only_in_other = mpls([100], 9) / customer4();
    router()
        .with("labels.200 = {}")
        .receive("west", ipv6(A1, &sid(8)) / &only_in_other)
        .sends("north", customer4().ttl(8))
        .receive("west", ipv6(A1, &sid(7)) / &only_in_other)
        .drops("unknown_label")
        .receive("west", &only_in_other)
        .drops("unknown_label")
        .receive("west", ipv6(A1, &sid(8)) / mpls([200], 9) / customer4())
        .drops("unknown_label")
        .check();
}

#[test]
fn a_packet_cut_short_anywhere_is_dropped() {
    let mut router = router();
    let headers = ipv6(A1, &sid(3)) / hop_by_hop() / srh([sid(3)], 0);
    let whole = (headers / customer4()).bytes().len();
    for len in 0..whole {
        let packet =
            (ipv6(A1, &sid(3)) / hop_by_hop() / srh([sid(3)], 0) / customer4()).resized(len);
        router.receive("west", &packet);
        // The same, from a sender whose Payload Length tells the truth.
        if len >= 40 {
            router.receive("west", packet.edit(|bytes| bytes[5] = len as u8 - 40));
        }
    }
    let outcome = router.run();
    assert_eq!(outcome.frames.values().flatten().count(), 0);
    assert_eq!(outcome.drops.values().sum::<u64>() as usize, 2 * whole - 40);
}

/// Seam does not reassemble, and a first fragment must not pass for a whole packet.
#[test]
fn a_fragment_of_an_outer_packet_is_not_decapsulated() {
    let first_fragment = extension(44, [0, 0, 1, 0, 0, 0, 7]);
    let mut router = router();
    let outcome = router.receive("west", ipv6(A1, &sid(3)) / first_fragment / customer4()).run();
    assert_eq!(outcome.frames["ce"].len(), 0);
    assert_eq!(outcome.drops.values().sum::<u64>(), 1);
}
