//! Opening, keeping and losing a session, and who controls the paths meanwhile.

use seam_protocols::tcp_md5::{Password, protect};
use seam_testkit::{tshark, wait_until};
use serde_json::json;

use super::pce::*;
use super::*;
use crate::peers::raw::hex;

const IS_UP: &str = "seam_pcep_session_up{peer='127.0.1.1'}";

#[test]
fn our_open_has_our_timers_and_sid_depth_and_yields_to_a_proposal() {
    let lab = lab("pcep.max_sid_depth = 10");
    let mut pce = Pce::accept(&Pce::listen(&lab, 1));
    let ours = pce.next().unwrap();
    let capabilities = "0010 0004 00000005 \
        0022 001a 00000002 01030000 001a 0004 0000 00 0a 001b 0006 0000 0000 2c 0a 0000 \
        0023 0002 0006 0000  0047 0004 00000012";
    assert_eq!(
        (&ours.body[..7], &ours.body[8..]),
        (&hex("01 10 0040 20 1e 78")[..], &hex(capabilities)[..])
    );

    pce.send(&message(ERROR, &(object(13, 1, "0000 0104") + &object(1, 1, "20 01 04 00"))));
    assert_eq!(pce.next().unwrap().body[4..7], [0x20, 1, 4]);
    let all = [open(0, 0, STATEFUL_SR), message(KEEPALIVE, "")].concat();
    all.chunks(1).for_each(|octet| pce.send(octet));
    // The first acknowledges the Open; the others come each second.
    (0..3).for_each(|_| _ = pce.expect(|it| it.kind == KEEPALIVE));
    let peer = &rows(&lab, "pcep peers")[0];
    assert_eq!(
        (&peer["state"], &peer["capabilities"]),
        (&json!("up"), &json!(["update", "initiate", "sr-mpls", "srv6"]))
    );
}

#[test]
fn an_unacceptable_open_is_refused_and_the_border_tries_again() {
    let lab = lab("");
    let listener = Pce::listen(&lab, 1);
    for (first, error) in [
        (message(KEEPALIVE, ""), (1, 1)),
        (message(OPEN, &object(1, 1, "40 1e 78 00")), (1, 1)),
        (open(0, 0, "0010 0004 00000005"), (21, 2)),
        (open(0, 0, &tlv(34, "00000001 01")), (10, 12)),
        (open(0, 0, &tlv(34, "00000001 03")), (10, 34)),
        (open(0, 0, &tlv(34, "00000000")), (10, 11)),
    ] {
        let mut pce = Pce::accept(&listener);
        pce.send(&first);
        assert_eq!(pce.expect_error(), error);
        assert!(pce.next().is_none());
    }
    let (silent, _) = Pce::accept(&listener).handshake(&open(1, 2, STATEFUL_SR));
    assert_eq!(silent.expect_close(), 2);
}

#[test]
fn paths_outlive_a_session_and_are_synchronized_with_the_next() {
    let lab = lab("pcep.state_timeout = 3600");
    let id = Pce::start(&lab).initiate_to_7(100, &label_binding(24407), &[16005]);
    wait_until("the session to go", || metric(&lab, IS_UP) == 0);
    binds(&lab, 24407, &[16005]);

    let (mut pce, paths) = Pce::synchronize(&lab, 1);
    let [path] = &paths[..] else { panic!("{paths:?}") };
    assert_eq!((path.plsp_id(), path.flags()), (id, IN_SERVICE | SYNC));
    assert!(path.has(&label_binding(24407)) && path.has(&association(1, "10.0.0.7", 100, 100)));
    // An empty update acknowledges the delegation, and takes no path away.
    assert_eq!(pce.update(id, "", &[]).unwrap().flags(), IN_SERVICE);
    assert_eq!((metric(&lab, IS_UP), metric(&lab, "seam_pcep_paths{peer='127.0.1.1'}")), (1, 1));

    // A PCE that has forgotten the path may initiate it again.
    drop(pce);
    assert_eq!(Pce::start(&lab).initiate_to_7(100, &label_binding(24407), &[16006]), id);
    binds(&lab, 24407, &[16006]);
}

#[test]
fn paths_go_after_the_state_timeout_and_routes_fall_back() {
    let lab = lab("pcep.state_timeout = 1
        routes.'10.0.0.7/32' = { out_labels = [16007], via = '10.0.24.2' }
        routes.'198.51.100.0/24' = { via = '10.0.0.7', color = 1 }");
    let mut pce = Pce::start(&lab);
    pce.initiate_to_7(100, &label_binding(24407), &[16005]);
    steers(&lab, "198.51.100.1", &[16005]);
    drop(pce);
    steers(&lab, "198.51.100.1", &[16007]);
    assert!(rows(&lab, "policies").is_empty() && rows(&lab, "labels 24407").is_empty());
    assert!(Pce::synchronize(&lab, 1).1.is_empty());
}

#[test]
fn a_second_pce_sees_the_paths_and_takes_those_that_the_first_gives_up_or_loses() {
    let lab = lab(&(configured(2) + "pcep.redelegation_timeout = 1"));
    let (mut first, (mut second, _)) = (Pce::start(&lab), Pce::synchronize(&lab, 2));
    let kept = first.initiate_to_7(200, &label_binding(24407), &[16005]);
    let given = first.initiate_to_7(100, "", &[16005]);
    second.expect_state(kept, IN_SERVICE - DELEGATED);
    assert_eq!(second.update(kept, "", &[16006]).err(), Some((19, 1)));
    assert_eq!(second.delete(kept).err(), Some((19, 1)));
    assert_eq!(second.initiate(MPLS, &[lsp(kept, DELEGATED, "")]).err(), Some((19, 8)));

    let answer = first.ask(UPDATE, (0, MPLS), &[lsp(given, 0, ""), labels(&[])]).unwrap();
    assert_eq!(answer.flags(), CREATED | UP | ENABLED);
    second.expect_state(given, CREATED | UP | ENABLED | DELEGATED);

    drop(first);
    second.expect_state(kept, IN_SERVICE);
    assert_eq!(second.initiate(MPLS, &[lsp(kept, DELEGATED, "")]).unwrap().flags(), IN_SERVICE);
    second.update(kept, "", &[16006]).unwrap();
    binds(&lab, 24407, &[16006]);
}

#[test]
fn a_pce_is_added_shut_down_and_removed_through_the_api() {
    let lab = Lab::start(CORE, &[]);
    let set = |peer| lab.change(json!({ "pcep": { "peers": { "127.0.1.1": peer } } }));
    set(json!({ "connect_retry": 1 }));
    let mut pce = Pce::start(&lab);
    pce.initiate_to_7(100, &label_binding(24407), &[16005]);
    set(json!({ "shutdown": true }));
    assert_eq!(pce.expect_close(), 1);
    wait_until("the shutdown to be shown", || {
        rows(&lab, "pcep peers").iter().any(|peer| peer["state"] == "shutdown")
    });
    binds(&lab, 24407, &[16005]);
    set(json!(null));
    expect_candidates(&lab, "state", &[]);
}

#[test]
fn a_password_signs_every_segment() {
    let lab = lab("pcep.peers.'127.0.1.1'.password_file = 'secret'
        pcep.peers.'127.0.1.1'.local_address = '127.0.1.4'");
    wait_until("the missing file to be shown", || {
        rows(&lab, "pcep peers")
            .iter()
            .any(|peer| peer["last_error"].to_string().contains("cannot read"))
    });
    let (listener, tap) = (Pce::listen(&lab, 1), lab.router.tap("lo"));
    std::fs::write(lab.file("theirs"), "open sesame").unwrap();
    let password = Password::read(lab.file("theirs")).unwrap();
    protect(&listener, [127, 0, 1, 4].into(), Some(&password)).unwrap();
    std::fs::write(lab.file("secret"), "open sesame\n").unwrap();
    Pce::accept(&listener).handshake(&open(0, 0, STATEFUL_SR));

    let segments = tshark::fields(&tap.drain(), &["ip.src", "tcp.options.md5.digest"]);
    let digests: Vec<_> =
        segments.iter().filter_map(|line| line.strip_prefix("127.0.1.4|")).collect();
    assert!(!digests.is_empty() && digests.iter().all(|digest| digest.len() == 32), "{segments:?}");
}
