//! A PCE initiates, updates and deletes paths, and is told how they fare.

use std::net::Ipv6Addr;

use seam_testkit::tshark;
use serde_json::json;

use super::pce::*;
use super::*;
use crate::peers::raw::hex;

#[test]
fn section_7_1_1_1_srv6_over_mpls_by_a_binding_sid_from_a_pce() {
    let lab = lab("");
    let mut pce = Pce::start(&lab);
    let (binding, policy) = (sid_binding(B4_BM, 15), association(1, "10.0.0.7", 9, 200));
    let path = labels(&[16005, 16007]);
    let report =
        pce.initiate(MPLS, &[named("to-7", &binding), path.clone(), policy.clone()]).unwrap();
    walk_6om(&lab, B4_BM, &[16005, 16007, 2]);

    let identifiers = tlv(18, "0a000004 0000 0001 0a000004 0a000007");
    let state = lsp(1, IN_SERVICE, &[identifiers, tlv(17, &ascii("to-7")), binding].concat());
    let recorded = path.replacen("07", "08", 1);
    assert_eq!(report.body, hex(&[srp(0, 1, MPLS), state, policy, path, recorded].concat()));
    assert_eq!(rows(&lab, &format!("sids {B4_BM}"))[0]["behavior"], "End.BM");
}

#[test]
fn section_7_1_1_2_mpls_over_srv6_by_a_binding_sid_from_a_pce() {
    let lab = lab("");
    let tap = lab.router.tap("lo");
    let mut pce = Pce::start(&lab);
    let (binding, path, policy) =
        (label_binding(24407), sids(&[B5_E, B7_DTM46]), association(1, A7, 9, 200));
    let report =
        pce.initiate(SRV6, &[named("to-7", &binding), path.clone(), policy.clone()]).unwrap();
    walk_mo6(&lab, 24407);

    let identifiers = tlv(19, &format!("{0} 0000 0001 {0} {1}", address(A4), address(A7)));
    let state = lsp(1, IN_SERVICE, &[identifiers, tlv(17, &ascii("to-7")), binding].concat());
    let recorded = path.replacen("07", "08", 1);
    assert_eq!(report.body, hex(&[srp(0, 1, SRV6), state, policy, path, recorded].concat()));
    // tshark 4.0 lacks the SRv6 subobjects, and warns of every IPV6-LSP-IDENTIFIERS TLV.
    let endpoint = "pcep.tlv.extended_association_id.ipv6_endpoint";
    let decoded = tshark::fields(&tap.drain(), &["pcep.msg", "pcep.pst", endpoint]);
    for kind in [INITIATE, REPORT] {
        assert!(decoded.contains(&format!("{kind}|3|{A7}")), "{decoded:?}");
    }
    let trace = command(&lab, "trace --interface west --labels 24407,16008");
    assert!(trace.contains("in policy color-1-to-fc00:0:7::1"), "{trace}");
}

#[test]
fn tshark_reads_both_directions_as_they_were_meant() {
    let mut lab = lab("pcep.max_sid_depth = 10");
    let tap = lab.router.tap("lo");
    let mut pce = Pce::start(&lab);
    let id = pce.initiate_to_7(200, &label_binding(24407), &[16005, 16007]);
    pce.update(id, "", &[16006, 16007]).unwrap();
    assert_eq!(pce.update(77, "", &[16005]).unwrap_err(), (19, 3));
    pce.delete(id).unwrap();
    lab.seam.terminate();
    assert_eq!(pce.expect_close(), 1);

    let frames = tap.drain();
    // One line for each message of a type. The loopback shows every frame twice.
    let decoded = |kind: u8, fields: &[&str]| {
        let mut lines = tshark::fields(&frames, &[&["pcep.msg", "_ws.malformed"], fields].concat());
        lines.dedup();
        let prefix = format!("{kind}||");
        lines
            .iter()
            .filter_map(|line| line.strip_prefix(&prefix).map(String::from))
            .collect::<Vec<_>>()
    };
    let open = [
        "pcep.obj.open.keepalive",
        "pcep.obj.open.deadtime",
        "pcep.stateful-pce-capability.flags",
        "pcep.pst_capability.pst",
        "pcep.sub-tlv.sr-pce-capability.msd",
        "pcep.association.type",
    ];
    assert!(
        decoded(OPEN, &open).contains(&"30|120|0x00000005|1,3|10|6".into()),
        "{:?}",
        decoded(OPEN, &open)
    );
    let path = [
        "pcep.obj.srp.id-number",
        "pcep.obj.lsp.plsp-id",
        "pcep.tlv.symbolic-path-name",
        "pcep.subobj.sr.sid.label",
        "pcep.tlv.extended_association_id.color",
        "pcep.tlv.extended_association_id.ipv4_endpoint",
        "pcep.tlv.sr_policy_cpath_preference",
        "pcep.obj.lsp.flags.operational",
        "pcep.obj.lsp.flags.remove",
    ];
    assert_eq!(
        decoded(INITIATE, &path),
        ["1|0|to-7-200|16005,16007|1|10.0.0.7|200|0|0", "4|1||||||0|0"]
    );
    assert_eq!(decoded(UPDATE, &path), ["2|1||16006,16007||||0|0", "3|77||16005||||0|0"]);
    let reports = [
        "|0||||||0|0",
        "1|1|to-7-200|16005,16007,16005,16007|1|10.0.0.7|200|2|0",
        "2|1|to-7-200|16006,16007,16006,16007|1|10.0.0.7|200|2|0",
        "4|1|to-7-200|16006,16007|1|10.0.0.7|200|0|1",
    ];
    assert_eq!(decoded(REPORT, &path), reports);
    assert_eq!(
        decoded(ERROR, &["pcep.obj.srp.id-number", "pcep.error.type", "pcep.error.value"]),
        ["3|19|3"]
    );
    assert_eq!(decoded(CLOSE, &["pcep.obj.close.reason"]), ["1"]);
}

#[test]
fn an_update_changes_the_path_and_the_binding_sid_and_a_delete_removes_both() {
    let lab = lab("");
    let mut pce = Pce::start(&lab);
    let id = pce.initiate_to_7(100, &label_binding(24407), &[16005, 16007]);
    binds(&lab, 24407, &[16005, 16007]);
    assert!(pce.update(id, "", &[16006, 16007]).unwrap().has(&label_binding(24407)));
    binds(&lab, 24407, &[16006, 16007]);

    let removal = tlv(55, "00 80 0000 05f570");
    let report = pce.update(id, &(removal.clone() + &label_binding(24408)), &[16006]).unwrap();
    assert!(report.has(&(removal + &label_binding(24408))));
    binds(&lab, 24408, &[16006]);
    assert!(rows(&lab, "labels 24407").is_empty());

    assert_eq!(pce.update(id, "", &[]).unwrap().flags(), CREATED | ENABLED | DELEGATED);
    expect_candidates(&lab, "state reason", &["invalid there are no segments"]);
    let report = pce.delete(id).unwrap();
    assert_eq!((report.word(33, 0), report.flags()), (Some(1), CREATED | REMOVED | DELEGATED));
    assert!(rows(&lab, "policies").is_empty() && rows(&lab, "labels 24408").is_empty());
}

#[test]
fn binding_sids_of_both_kinds_are_allocated_on_request_and_are_the_same_after_a_restart() {
    let mut lab = lab("");
    let allocate = |lab: &Lab| {
        let (mut pce, empty) = (Pce::start(lab), tlv(55, "00 00 0000") + &tlv(55, "03 00 0000"));
        let objects =
            [named("to-7", &empty), labels(&[16005, 16007]), association(1, "10.0.0.7", 1, 100)];
        let report = pce.initiate(MPLS, &objects).unwrap();
        let label =
            u32::from_be_bytes(*report.after("0037 0007 00000000").first_chunk().unwrap()) >> 12;
        let (sid, rest) = report.after("0037 001c 03000000").split_first_chunk::<16>().unwrap();
        assert_eq!(rest[..8], hex("0000 000f 20 10 10 00"));
        (label, Ipv6Addr::from(*sid).to_string())
    };
    let (label, sid) = allocate(&lab);
    assert!(label >= 100_000 && sid.starts_with("fc00:0:4:"), "{label} {sid}");
    binds(&lab, label, &[16005, 16007]);
    walk_6om(&lab, &sid, &[16005, 16007, 2]);
    lab.restart();
    assert_eq!(allocate(&lab), (label, sid));
}

#[test]
fn the_pce_is_told_when_a_path_is_displaced_fails_and_recovers() {
    let lab = lab("");
    let mut pce = Pce::start(&lab);
    let low = pce.initiate_to_7(100, &label_binding(24407), &[16005]);
    let high = pce.initiate_to_7(200, &label_binding(24407), &[16006]);
    pce.expect_state(low, CREATED | UP | ENABLED | DELEGATED);
    binds(&lab, 24407, &[16006]);

    lab.change(json!({ "labels": { "16006": null } }));
    pce.expect_state(high, CREATED | ENABLED | DELEGATED);
    pce.expect_state(low, IN_SERVICE);
    binds(&lab, 24407, &[16005]);
    lab.change(json!({ "labels": { "16006": { "out_labels": [17006], "via": "10.0.24.2" } } }));
    pce.expect_state(high, IN_SERVICE);
    binds(&lab, 24407, &[17006]);

    // PLSP-ID 0 deletes them all.
    pce.delete(0).unwrap();
    expect_candidates(&lab, "state", &[]);
}

#[test]
fn the_explicit_null_policy_of_a_pce_is_followed() {
    let lab = lab("routes.'198.51.100.0/24' = { via = '10.0.0.7', color = 1 }");
    let mut pce = Pce::start(&lab);
    let id = pce.initiate_to_7(100, "", &[16005]);
    steers(&lab, "198.51.100.1", &[16005]);
    let only_ipv4 = tlv(69, "01000000");
    assert!(pce.update(id, &only_ipv4, &[16005]).unwrap().has(&only_ipv4));
    steers(&lab, "198.51.100.1", &[16005, 0]);
}

#[test]
fn each_path_of_a_pce_that_knows_no_colors_is_a_policy_of_its_own() {
    let lab = lab("");
    let (mut pce, _) = Pce::accept(&Pce::listen(&lab, 1)).handshake(&open(0, 0, STATEFUL_SR));
    // The first hop comes with its node's address, and with a whole label stack entry.
    for (name, binding, label) in [("red", 24407, 16005), ("blue", 24408, 16006)] {
        let (ends, path) =
            (object(4, 1, "0a000004 0a000007"), format!("24 0c 1003 {label:05x}0ff 0a000005"));
        let report =
            pce.initiate(MPLS, &[named(name, &label_binding(binding)), ends, object(7, 1, &path)]);
        assert_eq!(report.unwrap().object(40), None);
    }
    binds(&lab, 24407, &[16005]);
    binds(&lab, 24408, &[16006]);
    assert_eq!(rows(&lab, "policies red")[0]["binding_sids"], json!(["24407"]));
}
