//! What a PCE may not do gets the error that the RFCs name, and changes nothing.

use serde_json::json;

use super::pce::*;
use super::*;

const STATIC: &str = r#"
labels.24000 = { via = "10.0.24.2" }
sids."fc00:0:4:e::" = { behavior = "End" }
pcep.max_sid_depth = 3
pcep.max_paths = 2
"#;

fn tables(lab: &Lab) -> [String; 3] {
    ["policies", "labels", "sids"].map(|table| show(lab, table))
}

#[test]
fn a_path_that_cannot_be_initiated_is_refused() {
    let lab = lab(STATIC);
    let mut pce = Pce::start(&lab);
    pce.initiate_to_7(100, &label_binding(24407), &[16005]);
    let before = tables(&lab);
    let (name, path, policy) =
        (named("new", ""), labels(&[16005]), association(2, "10.0.0.7", 1, 100));
    let mut refuses = |setup_type, objects: &[&String], expected: Refusal| {
        let objects: Vec<_> = objects.iter().copied().cloned().collect();
        assert_eq!(pce.initiate(setup_type, &objects).err(), Some(expected), "{objects:?}");
    };

    for (binding, error) in [
        (label_binding(24000), (32, 2)),
        (label_binding(24407), (32, 2)),
        (label_binding(16100), (32, 2)),
        (label_binding(24500) + &label_binding(24000), (32, 2)),
        (sid_binding("fc00:0:4:e::", 15), (32, 2)),
        (sid_binding(A4, 15), (32, 2)),
        (sid_binding("fc00:0:9:b1::", 15), (32, 2)),
        (label_binding(7), (32, 1)),
        (tlv(55, "09 00 0000 00000000"), (32, 1)),
        (label_binding(24500) + &tlv(55, "01 00 0000 05fb4000"), (32, 5)),
        (sid_binding(B4_BM, 14), (10, 37)),
        (tlv(55, &format!("03 00 0000 {} 0000 000f 40 40 10 00", address(B4_BM))), (10, 37)),
        (tlv(55, "02 00 0000 fc00"), (10, 11)),
    ] {
        refuses(MPLS, &[&named("new", &binding), &path, &policy], error);
    }

    let (ero, sid) = (|subobjects: &str| object(7, 1, subobjects), address(B5_E));
    for (setup_type, path, error) in [
        (MPLS, labels(&[16099]), (24, 1)),
        (SRV6, sids(&["fc00:0:99::"]), (24, 1)),
        (
            SRV6,
            ero(&format!("2818 0002 0000ffff {sid} 2818 000a 0000ffff {}", address("fc00:0:99::"))),
            (24, 1),
        ),
        (MPLS, labels(&[16005, 3]), (10, 2)),
        (MPLS, labels(&[16005; 4]), (10, 3)),
        (SRV6, sids(&[B5_E; 4]), (10, 40)),
        (MPLS, sids(&[B5_E]), (19, 19)),
        (MPLS, ero("2408 0009 03e85000 0108 0a000005 2000"), (10, 5)),
        (SRV6, ero(&format!("2818 0002 0000ffff {sid} 2408 0009 03e85000")), (10, 43)),
        (MPLS, ero("2404 000c"), (10, 6)),
        (SRV6, ero("2808 0003 0000ffff"), (10, 42)),
        (MPLS, ero("2408 1004 0a000005"), (4, 4)),
        (SRV6, ero(&format!("2818 2001 0000ffff {sid}")), (4, 4)),
        (MPLS, ero("2408 9001 03e85000"), (10, 13)),
        (SRV6, ero(&format!("281c 1000 0000ffff {sid} 0a000005")), (10, 41)),
        (MPLS, ero("2408 1001 03e85000"), (10, 11)),
        (MPLS, ero("2400 0009"), (10, 11)),
        (MPLS, ero("2408 0008 00000005"), (10, 16)),
        (MPLS, ero("2408 0009 03e85000 2408 0008 00000005"), (10, 20)),
        (SRV6, ero(&format!("2820 0006 0000ffff {sid} 40404040 00000000")), (10, 37)),
    ] {
        refuses(setup_type, &[&named("new", &label_binding(24500)), &path, &policy], error);
    }

    let no_candidate_id =
        object(40, 1, &format!("00000000 0006 0001 0a000004 {}", tlv(31, "00000002 0a000007")));
    for (objects, error) in [
        (&[&path, &policy][..], (6, 8)),
        (&[&name, &policy], (6, 9)),
        (&[&name, &path], (6, 22)),
        (&[&name, &path, &no_candidate_id], (6, 21)),
        (&[&lsp(0, DELEGATED, ""), &path, &policy], (10, 8)),
        (&[&lsp(1, DELEGATED, ""), &path, &policy], (19, 8)),
        (&[&named("to-7-100", ""), &path, &policy], (23, 1)),
        (&[&named("a\x1b[2J", ""), &path, &policy], (24, 1)),
        (&[&name, &path, &object(40, 1, "00000000 0001 0001 0a000004")], (26, 1)),
        (&[&name, &path, &policy, &association(3, A7, 1, 100)], (26, 7)),
        (&[&name, &path, &association(0, A7, 1, 100)], (26, 20)),
        (&[&name, &path, &association(1, "10.0.0.7", 100, 5)], (26, 21)),
        (&[&name, &path, &policy, &"c8 12 0004".to_owned()], (3, 1)),
    ] {
        refuses(MPLS, objects, error);
    }
    assert_eq!(tables(&lab), before);

    pce.initiate_to_7(50, "", &[16005]);
    assert_eq!(pce.initiate(MPLS, &[name, path, policy]).err(), Some((19, 6)));
    assert_eq!(metric(&lab, "seam_pcep_errors_total{peer='127.0.1.1',direction='sent'}"), 47);
    assert_eq!(metric(&lab, "seam_pcep_sessions_total{peer='127.0.1.1'}"), 1);
}

#[test]
fn an_update_that_cannot_be_carried_out_leaves_the_path_as_it_was() {
    let lab = lab(STATIC);
    let mut pce = Pce::start(&lab);
    let id = pce.initiate_to_7(100, &label_binding(24407), &[16005]);
    let before = tables(&lab);
    let removal = tlv(55, "00 80 0000 05f570");
    assert_eq!(pce.update(id, &(removal + &label_binding(24000)), &[16006]).err(), Some((32, 2)));
    seam_testkit::wait_until("the cause to be shown", || {
        let error = &rows(&lab, "pcep peers")[0]["last_error"];
        error.as_str().is_some_and(|cause| {
            cause.ends_with("binding SID 24000 is taken by an entry from config")
        })
    });
    assert_eq!(pce.update(id, &tlv(55, "00 80 0000 05f580"), &[16006]).err(), Some((32, 4)));
    assert_eq!(pce.update(id, &tlv(55, "00 80 0000"), &[16006]).err(), Some((32, 4)));
    assert_eq!(pce.delete(id + 1).err(), Some((19, 3)));
    for (policy, error) in [
        (association(2, "10.0.0.7", 100, 1), (26, 20)),
        (association(1, "10.0.0.7", 5, 1), (26, 21)),
    ] {
        let objects = [lsp(id, DELEGATED, ""), policy, labels(&[16006])];
        assert_eq!(pce.ask(UPDATE, (0, MPLS), &objects).err(), Some(error));
    }
    // One has no first hop, and the other would lead into itself.
    for path in [16099, 24407] {
        let report = pce.update(id, "", &[path]).unwrap();
        assert!(
            report.flags() == IN_SERVICE
                && report.has(&tlv(20, "00000004"))
                && report.has(&labels(&[16005]))
        );
    }
    pce.send(&message(UPDATE, &(lsp(id, DELEGATED, "") + &labels(&[16006]))));
    assert_eq!(pce.expect_error(), (6, 10));
    assert_eq!(tables(&lab), before);
    binds(&lab, 24407, &[16005]);
}

#[test]
fn a_policy_takes_at_most_64_paths_even_in_one_message() {
    let lab = lab("");
    let mut pce = Pce::start(&lab);
    let request = |n: u32| {
        let policy = association(1, "10.0.0.7", n, n);
        [srp(0, n, MPLS), named(&n.to_string(), ""), labels(&[16005]), policy].concat()
    };
    pce.send(&message(INITIATE, &(1..=65).map(request).collect::<String>()));
    assert_eq!(pce.expect_error(), (26, 2));
    assert_eq!(metric(&lab, "seam_pcep_paths{peer='127.0.1.1'}"), 64);
}

#[test]
fn a_binding_sid_is_refused_when_none_is_left() {
    let lab = lab("node.dynamic_labels = [100000, 100000]");
    let mut pce = Pce::start(&lab);
    let any = tlv(55, "00 00 0000");
    pce.initiate_to_7(100, &any, &[16005]);
    let objects = [named("other", &any), labels(&[16006]), association(2, "10.0.0.7", 1, 100)];
    assert_eq!(pce.initiate(MPLS, &objects).err(), Some((32, 3)));
    assert_eq!(rows(&lab, "policies")[0]["binding_sids"], json!(["100000"]));
}

#[test]
fn a_malformed_message_closes_the_session_and_the_paths_stay() {
    let lab = lab("");
    Pce::start(&lab).initiate_to_7(100, &label_binding(24407), &[16005]);
    let deletion = srp(1, 1, MPLS) + &lsp(1, DELEGATED, "");
    let overlong_object = message(INITIATE, &(deletion.clone() + "07 10 0008"));
    let version_2 = [&[0x40], &message(INITIATE, &deletion)[1..]].concat();
    for octets in [overlong_object, version_2, vec![0x20, UPDATE, 0, 3]] {
        let mut pce = Pce::start(&lab);
        pce.send(&octets);
        assert_eq!(pce.expect_close(), 3);
    }

    let mut pce = Pce::start(&lab);
    for _ in 0..4 {
        pce.send(&message(99, ""));
        assert_eq!(pce.expect_error(), (2, 0));
    }
    pce.send(&message(99, ""));
    assert_eq!(pce.expect_close(), 5);

    let (mut pce, rsvp) = (Pce::start(&lab), 0);
    assert_eq!(pce.initiate(rsvp, &[named("new", ""), labels(&[16005])]).err(), Some((21, 1)));
    pce.expect_close();
    binds(&lab, 24407, &[16005]);
}
