//! BGP SR Policy (RFC 9830), from GoBGP and, for what that cannot say, from a raw peer.

use seam_testkit::{tshark, wait_until};
use serde_json::json;

use super::originator::Candidate;
use super::*;
use crate::peers::Gobgp;
use crate::peers::raw::{self, KEEPALIVE, Raw};

pub const TO_7: Candidate<'_> = Candidate {
    distinguisher: 1,
    endpoint: "10.0.0.7",
    preference: 200,
    binding_sid: "24407",
    lists: &[(1, &["16005", "16007"])],
    explicit_null: None,
};

/// Peer 2, which is in neither data plane.
pub fn controller() -> String {
    "[bgp.peers.'127.0.0.2']\nasn = 65000\npassive = true\nfamilies = ['sr-policy']\n".into()
}

fn lab(keys: &str) -> Lab {
    Lab::start(&format!("{CORE}{keys}"), &[controller()])
}

#[test]
fn section_7_1_1_1_srv6_over_mpls_by_a_binding_sid_from_gobgp() {
    let lab = lab("");
    let tap = lab.router.tap("lo");
    let _gobgp = Gobgp::start(&lab, 2, "ipv4-sr-policy ipv6-sr-policy");
    let candidate = Candidate { binding_sid: B4_BM, ..TO_7 };
    candidate.announce(&lab, 2);
    walk_6om(&lab, B4_BM, &[16005, 16007, 2]);
    let columns = "origin originator discriminator preference name state";
    expect_candidates(&lab, columns, &["bgp 65000:10.1.1.2 1 200 from-gobgp active"]);
    candidate.withdraw(&lab, 2);
    expect_candidates(&lab, "state", &[]);
    assert!(rows(&lab, &format!("sids {B4_BM}")).is_empty());

    let fields = ["ip.src", "bgp.cap.mp.afi", "bgp.cap.mp.safi", "bgp.sr_policy_nlri_policy_color"];
    let decoded = tshark::fields(&tap.drain(), &fields);
    for line in ["127.0.0.1|1,2|73,73|", "127.0.0.2|||00000001"] {
        assert!(decoded.contains(&line.into()), "{decoded:?}");
    }
}

#[test]
fn section_7_1_1_2_mpls_over_srv6_by_a_binding_sid_from_gobgp() {
    let lab = lab("");
    let gobgp = Gobgp::start(&lab, 2, "ipv4-sr-policy ipv6-sr-policy");
    Candidate { endpoint: A7, lists: &[(1, &[B5_E, B7_DTM46])], ..TO_7 }.announce(&lab, 2);
    walk_mo6(&lab, 24407);
    drop(gobgp);
    expect_candidates(&lab, "state", &[]);
}

#[test]
fn flows_are_shared_by_weight_among_the_valid_segment_lists() {
    let lab = lab("");
    let _gobgp = Gobgp::start(&lab, 2, "ipv4-sr-policy");
    let lists: &[(u64, &[&str])] = &[
        (3, &["16005"]),
        (1, &["16006"]),
        (9, &["16099"]),
        (0, &["16005", "16"]),
        (9, &["16005", B5_E]),
    ];
    Candidate { lists, ..TO_7 }.announce(&lab, 2);
    expect_candidates(&lab, "state", &["active"]);
    let paths = rows(&lab, "policies")[0]["candidates"][0]["paths"].clone();
    let reasons: Vec<_> = paths.as_array().unwrap().iter().map(|path| &path["reason"]).collect();
    let invalid = [
        "label 16099 has no entry that forwards",
        "the weight is 0",
        "labels and SRv6 SIDs are mixed",
    ];
    assert_eq!(json!(reasons), json!([null, null, invalid[0], invalid[1], invalid[2]]));

    let flow =
        |port| mpls([24407], 9) / ipv4("203.0.113.1", "198.51.100.1") / udp(port, 9) / payload(32);
    let tops: Vec<_> = (0..400).map(|port| top_label(&lab.round_trip(West, &flow(port)))).collect();
    let count = |label| tops.iter().filter(|top| **top == label).count();
    assert!((260..340).contains(&count(16005)) && count(16005) + count(16006) == 400, "{tops:?}");
}

#[test]
fn each_explicit_null_policy_is_followed() {
    let lab = lab("routes.'198.51.100.0/24' = { via = '10.0.0.7', color = 1 }
        routes.'2001:db8:d::/48' = { via = '10.0.0.7', color = 1 }");
    let _gobgp = Gobgp::start(&lab, 2, "ipv4-sr-policy");
    let cases = [
        (None, false, true),
        (Some(1), true, false),
        (Some(2), false, true),
        (Some(3), true, true),
        (Some(4), false, false),
    ];
    for (explicit_null, on_ipv4, on_ipv6) in cases {
        Candidate { explicit_null, ..TO_7 }.announce(&lab, 2);
        let signalled =
            ["null", "ipv4", "ipv6", "both", "none"][explicit_null.unwrap_or(0) as usize];
        expect_candidates(&lab, "explicit_null", &[signalled]);
        steers(&lab, "198.51.100.1", &[16005, 16007, 0][..2 + usize::from(on_ipv4)]);
        steers(&lab, "2001:db8:d::1", &[16005, 16007, 2][..2 + usize::from(on_ipv6)]);
        binds(&lab, 24407, &[16005, 16007]);
    }
}

#[test]
fn a_candidate_whose_binding_sid_is_taken_changes_nothing_until_that_is_free() {
    let lab = lab("labels.24407 = { out_labels = [500], via = '10.0.24.2' }");
    let _gobgp = Gobgp::start(&lab, 2, "ipv4-sr-policy");
    Candidate {
        distinguisher: 2,
        preference: 100,
        binding_sid: "24408",
        lists: &[(1, &["16006"])],
        ..TO_7
    }
    .announce(&lab, 2);
    TO_7.announce(&lab, 2);
    let taken = "invalid binding SID 24407 is taken by an entry from config";
    expect_candidates(&lab, "state reason", &[taken, "active it is the best valid path"]);
    binds(&lab, 24408, &[16006]);
    assert_eq!(top_label(&lab.round_trip(West, &relabelled(24407, &[]).0)), 500);
    lab.change(json!({ "labels": { "24407": null } }));
    binds(&lab, 24407, &[16005, 16007]);
    binds(&lab, 24408, &[16005, 16007]);
}

const FOR_US: &str = "c01008 0102 0a000004 0000";
const NO_ADVERTISE: &str = "c00804 ffffff02";
/// A segment list of label 16005.
const LIST: &str = "80 0009 00 01 06 0000 03e850ff";

fn raw_controller(lab: &Lab, n: u8) -> Raw {
    let peer =
        Raw::connect(lab, n).handshake(&raw::open(0, &format!("10.1.1.{n}"), "0104 00010049"));
    wait_until("the session", || {
        rows(lab, &format!("bgp peers 127.0.0.{n}"))
            .iter()
            .any(|peer| peer["state"] == "established")
    });
    peer
}

/// An UPDATE for color 1 and endpoint 10.0.0.7.
fn announcement(distinguisher: u32, attributes: &str) -> Vec<u8> {
    let reach = format!("0001 49 04 0a000064 00 60 {distinguisher:08x} 00000001 0a000007");
    raw::update(&format!("{} 400101 00 400200 {attributes}", raw::attribute(0x80, 14, &reach)))
}

fn tunnel(sub_tlvs: &str) -> String {
    format!("000f {:04x} {sub_tlvs} ", raw::hex(sub_tlvs).len())
}

fn policy(communities: &str, tunnels: &str) -> String {
    format!("{communities} {}", raw::attribute(0xc0, 23, tunnels))
}

#[test]
fn an_srv6_binding_sid_comes_with_its_behavior() {
    let lab = lab("");
    let mut peer = raw_controller(&lab, 2);
    let binding =
        |behavior: u16| format!("14 1a 20 00 {} {behavior:04x} 0000 20101000", address(B4_BM));
    let names = format!("82 0005 00 {}", ascii("gold"));
    let origin = "c01008 0103 0a000063 0000";
    let update = |behavior| {
        policy(
            &format!("{NO_ADVERTISE} {origin}"),
            &tunnel(&format!("{} {names} {LIST}", binding(behavior))),
        )
    };
    peer.send(&announcement(1, &update(15)));
    walk_6om(&lab, B4_BM, &[16005, 2]);
    expect_candidates(&lab, "originator policy_name preference", &["65000:10.0.0.99 gold 100"]);
    peer.send(&announcement(1, &update(14)));
    let unsuitable =
        format!("binding SID {B4_BM} has a behaviour that cannot lead into these segments");
    expect_candidates(&lab, "reason", &[&unsuitable]);
}

#[test]
fn a_malformed_or_unusable_update_withdraws_its_own_path_and_the_session_stays() {
    let lab = lab("");
    let mut peer = raw_controller(&lab, 2);
    let good = policy(FOR_US, &tunnel(LIST));
    peer.send(&announcement(1, &good));
    for bad in [
        FOR_US.into(),
        policy("", &tunnel(LIST)),
        policy("c01008 0002 fde8 00000001", &tunnel(LIST)),
        policy(FOR_US, &(tunnel(LIST) + &tunnel(LIST))),
        policy(FOR_US, "000d 0000"),
        policy(FOR_US, &tunnel(&format!("0c 05 0000 000000 {LIST}"))),
        policy(FOR_US, &tunnel(&format!("0d 03 0000 00 {LIST}"))),
        policy(FOR_US, &tunnel("80 0009 00 01 07 0000 03e850ff")),
        // These are well formed: one is for another headend, and two say what Seam does not know.
        policy(&format!("{NO_ADVERTISE} c01008 0102 0a000005 0000"), &tunnel(LIST)),
        policy(FOR_US, &tunnel(&format!("63 00 {LIST}"))),
        policy(FOR_US, &tunnel("80 0009 00 03 06 0000 0a000005")),
    ] {
        peer.send(&announcement(2, &good));
        expect_candidates(&lab, "discriminator state", &["2 active", "1 backup"]);
        eprintln!("{bad}");
        peer.send(&[announcement(2, &bad), raw::message(KEEPALIVE, "")].concat());
        expect_candidates(&lab, "discriminator state", &["1 active"]);
    }
}

#[test]
fn the_flags_of_a_binding_sid_require_one_and_drop_upon_invalid() {
    let lab = lab("routes.'198.51.100.0/24' = { via = '10.0.0.7', color = 1 }
        routes.'10.0.0.7/32' = { out_labels = [16007], via = '10.0.24.2' }");
    let mut peer = raw_controller(&lab, 2);
    let flagged = |flags: &str| {
        announcement(1, &policy(FOR_US, &tunnel(&format!("0d 02 {flags} 00 {LIST}"))))
    };
    peer.send(&flagged("80"));
    expect_candidates(&lab, "reason", &["a binding SID is required, and none is given"]);
    steers(&lab, "198.51.100.1", &[16007]);
    peer.send(&flagged("40"));
    steers(&lab, "198.51.100.1", &[16005]);
    lab.change(json!({ "labels": { "16005": null } }));
    expect_candidates(&lab, "state", &["dropping"]);
    lab.send(East, &customer("198.51.100.1"));
    wait_until("the drop", || {
        rows(&lab, "drops discarded").first().is_some_and(|row| row["packets"] == 1)
    });
}

#[test]
fn a_policy_for_another_headend_is_reflected_unchanged() {
    let client = peer(3, "srv6", "sr-policy", "route_reflector_client = true");
    let lab = Lab::start(CORE, &[controller(), client]);
    let (mut controller, mut headend) = (raw_controller(&lab, 2), raw_controller(&lab, 3));
    controller.send(&announcement(1, &policy("c01008 0102 0a010103 0000", &tunnel(LIST))));
    let update = headend.update_with("0001 49 04 0a000064 00 60 00000001 00000001 0a000007");
    assert!(raw::contains(&update, &format!("c0 17 10 {}", tunnel(LIST))), "{update:02x?}");
    assert!(rows(&lab, "policies").is_empty());
}
