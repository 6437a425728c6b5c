//! Attachment circuits and pseudowires (RFC 8986 sections 4.9, 4.10, 5.3 and 5.4, RFC 4385,
//! RFC 4448, RFC 6391).

use std::collections::BTreeSet;

use crate::lab::*;

const A10: &str = "fc00:0:10::1";
const B4: &str = "fc00:0:4:d2::";
const B10: &str = "fc00:0:10:d2::";
const PORT_MAC: &str = "02:00:00:00:09:01";

/// The border, with one more port, `ac`.
fn with_port(config: &str) -> Replay {
    border(config).with(&format!("interfaces.ac = {{ device = 'net_null9', mac = '{PORT_MAC}' }}"))
}

fn header() -> Packet {
    ethernet("02:00:00:00:0a:01", "02:00:00:00:0b:01")
}

#[test]
fn a_port_circuit_carries_every_frame_as_it_is() {
    let mut router = with_port(&format!(
        r#"
        interfaces.ac.xconnect = {{ segments = ["{B10}"] }}
        sids."{B4}" = {{ behavior = "End.DX2", interface = "ac" }}"#
    ));
    let from = |destination| ethernet("02:00:00:00:0a:01", destination);
    for frame in [
        customer_frame(),
        from(PORT_MAC) / ipv4("192.0.2.1", "10.0.0.4").ttl(1) / udp(1, 2),
        from(PORT_MAC) / mpls([16001], 9) / customer4(),
        from("01:80:c2:00:00:00") / payload(46),
        from(neighbor::BROADCAST) / vlan(0xa064) / vlan(7) / customer6(),
        (header() / ipv4("192.0.2.1", "198.51.100.1") / udp(1, 2)).resized(60),
    ] {
        router
            .receive("ac", &frame)
            .sends("east", new_ipv6(A4, B10) / &frame)
            .receive("east", ipv6(A10, B4) / &frame)
            .sends("ac", &frame);
    }
    router.receive("east", ipv6(A10, B4) / customer_frame().resized(13)).drops("truncated").check();
}

#[test]
fn h_encaps_l2_full_and_reduced() {
    let (frame, s1) = (customer_frame(), "fc00:0:5:1::");
    for (reduced, list) in [(true, vec![B10]), (false, vec![B10, s1])] {
        let path = format!("{{ segments = ['{s1}', '{B10}'], reduced = {reduced} }}");
        with_port(&format!("interfaces.ac.xconnect = {path}"))
            .receive("ac", &frame)
            .sends("east", new_ipv6(A4, s1) / srh(list, 1) / &frame)
            .check();
    }
}

#[test]
fn a_vlan_circuit_leaves_its_tag_behind_or_keeps_it() {
    let config = r#"
        interfaces.ac.xconnect = { out_labels = [300], via = "west4" }
        interfaces.raw = { parent = "ac", vlan = 100, xconnect = { out_labels = [301], via = "west4" } }
        interfaces.kept = { parent = "ac", vlan = 200, keep_vlan = true, xconnect = { out_labels = [302], via = "west4" } }
        labels.101 = { interface = "raw", payload = "ethernet" }
        labels.102 = { interface = "kept", payload = "ethernet" }"#;
    let tagged = |tag| header() / vlan(tag) / customer4();
    let stacked = header() / vlan(100) / vlan(7) / customer4();
    with_port(config)
        .receive("ac", tagged(0xa064))
        .sends("west", mpls([301], 255) / customer_frame())
        .receive("ac", &stacked)
        .sends("west", mpls([301], 255) / tagged(7))
        .receive("west", mpls([101], 9) / tagged(7))
        .sends("ac", &stacked)
        .receive("ac", tagged(0xa0c8))
        .sends("west", mpls([302], 255) / tagged(0xa0c8))
        .receive("west", mpls([102], 9) / tagged(0x6005))
        .sends("ac", tagged(0x60c8))
        .receive("west", mpls([102], 9) / customer_frame())
        .drops("unknown_vlan")
        .receive("ac", tagged(300))
        .sends("west", mpls([300], 255) / tagged(300))
        .check();
}

#[test]
fn two_circuits_can_be_joined_to_each_other() {
    let config = r#"
        interfaces.a = { parent = "ac", vlan = 1, xconnect = { interface = "b" } }
        interfaces.b = { parent = "north", vlan = 2, xconnect = { interface = "a" } }"#;
    let tagged = |tag| header() / vlan(tag) / customer4();
    with_port(config)
        .receive("ac", tagged(1))
        .sends("north", tagged(2))
        .receive("north", tagged(2))
        .sends("ac", tagged(1))
        .check();
}

#[test]
fn end_dx2v_chooses_the_circuit_by_vlan() {
    let config = format!(
        r#"
        interfaces.a = {{ parent = "north", vlan = 11 }}
        sids."{B4}" = {{ behavior = "End.DX2V", vlans = {{ 100 = "a", 200 = "ac" }} }}"#
    );
    let tagged = |tag| header() / vlan(tag) / customer4();
    with_port(&config)
        .receive("east", ipv6(A10, B4) / tagged(0xa064))
        .sends("north", tagged(0xa00b))
        .receive("east", ipv6(A10, B4) / srh([B4], 0) / tagged(200))
        .sends("ac", tagged(200))
        .receive("east", ipv6(A10, B4) / tagged(300))
        .drops("unknown_vlan")
        .receive("east", ipv6(A10, B4) / customer_frame())
        .drops("unknown_vlan")
        .check();
}

#[test]
fn a_circuit_takes_frames_up_to_its_mtu_with_one_tag() {
    let config = r#"
        interfaces.west.mtu = 1600
        interfaces.ac.xconnect = { segments = ["fc00:0:10:d2::"] }
        labels.100 = { interface = "ac", payload = "ethernet" }"#;
    let frame = |len| (header() / vlan(5) / customer4().may_fragment()).filled_to(len);
    with_port(config)
        .receive("west", mpls([100], 9) / frame(1518))
        .sends("ac", frame(1518))
        .receive("west", mpls([100], 9) / frame(1519))
        .drops("too_big")
        .receive("ac", frame(1460))
        .sends("east", new_ipv6(A4, B10) / frame(1460))
        .receive("ac", frame(1461))
        .drops("too_big")
        .check();
}

#[test]
fn channel_messages_never_leak_as_frames() {
    const GAL: u32 = 13;
    const ROUTER_ALERT: u32 = 1;
    let mut router = with_port(
        r#"
        interfaces.ac.bridge = "blue"
        bridges.blue = {}
        labels.16004 = {}
        labels.100 = { segments = ["fc00:0:10:d2::"], payload = "ethernet", control_word = true }
        labels.101 = { interface = "ac", payload = "ethernet", control_word = true, flow_label = true }
        labels.102 = { bridge = "blue", control_word = true }
        labels.103 = { interface = "ac", payload = "ethernet", flow_label = true }"#,
    );
    let (channel, frame) = (raw([0x10, 0, 0, 7]) / payload(60), control_word() / customer_frame());
    for label in [100, 101, 102] {
        router
            .receive("west", mpls([label], 9) / &channel)
            .drops("channel_message")
            .receive("west", mpls([label, GAL], 9) / &channel)
            .drops("channel_message")
            .receive("west", mpls([ROUTER_ALERT, label], 9) / &frame)
            .drops("reserved_label")
            .receive("west", mpls([16004], 9) / mpls([label], 1) / &frame)
            .drops("ttl_expired")
            .receive("west", mpls([label], 9) / customer4())
            .drops("wrong_payload")
            .receive("west", mpls([label], 9) / raw([0; 3]))
            .drops("truncated");
    }
    router
        .receive("west", mpls([101, 5000], 9) / &channel)
        .drops("channel_message")
        .receive("west", mpls([103, GAL], 9) / &channel)
        .drops("channel_message")
        .receive("west", mpls([100, 5000], 9) / &frame)
        .drops("wrong_payload")
        .check();
}

#[test]
fn between_mpls_segments_all_under_the_label_passes() {
    let config = r#"labels.100 = { out_labels = [200], via = "east4", payload = "ethernet", control_word = true, flow_label = true }"#;
    let mut router = border(config);
    for under in [
        raw([0, 0, 0, 9]) / customer_frame(),
        raw([0x10, 0, 0, 7]) / payload(60),
        mpls([5000], 1) / control_word() / customer_frame(),
    ] {
        router.receive("west", mpls([100], 9) / &under).sends("east", mpls([200], 8) / &under);
    }
    router.check();
}

#[test]
fn flow_labels_spread_the_flows_of_one_pseudowire_both_ways() {
    let mut router = border(
        r#"
        labels.100 = { segments = ["fc00:0:10:d2::"], payload = "ethernet", control_word = true, flow_label = true }
        [sids."fc00:0:4:d2::"]
        behavior = "End.DXM2"
        paths = [
            { out_labels = [16001, 300], via = "west4", control_word = true, flow_label = true },
            { out_labels = [16001, 300], via = "north4", control_word = true, flow_label = true },
        ]"#,
    );
    let flow = |port| header() / ipv4("192.0.2.1", "198.51.100.1") / tcp(port, 80);
    let opaque = header() / payload(50);
    for port in (5000..5100).chain(5000..5100) {
        router.receive("east", ipv6(A10, B4) / flow(port));
        router.receive("west", mpls([100], 9) / mpls([port.into()], 1) / control_word() / &opaque);
    }
    let outcome = router.run();

    let (mut labels, mut ways) = (BTreeSet::new(), BTreeSet::new());
    for port in 5000..5100 {
        let packet = mpls([16001, 300], 255) / new_flow_label() / control_word() / flow(port);
        let copies = ["west", "north"].map(|way| outcome.copies(&router.leaving(way, &packet)));
        let way = copies.iter().position(|copies| copies.len() == 2).expect("one way for a flow");
        assert_eq!(copies[way][0], copies[way][1]);
        labels.insert(copies[way][0].clone());
        ways.insert(way);
    }
    assert!(labels.len() > 95 && ways.len() == 2, "{} labels on {ways:?}", labels.len());

    let outer = outcome.copies(&router.leaving("east", new_ipv6(A4, B10) / &opaque));
    assert_eq!(outer[..100], outer[100..]);
    assert!(BTreeSet::from_iter(outer).len() > 95);
}

#[test]
fn a_backup_on_the_other_data_plane_has_its_own_framing() {
    let config = r#"
        interfaces.ac.xconnect = [
            { segments = ["fd00::1"], preference = 200 },
            { out_labels = [300], via = "west4", control_word = true },
        ]"#;
    with_port(config)
        .receive("ac", customer_frame())
        .sends("west", mpls([300], 255) / control_word() / customer_frame())
        .check();
    with_port(r#"interfaces.ac.xconnect = { segments = ["fd00::1"] }"#)
        .receive("ac", customer_frame())
        .drops("unresolved")
        .check();
}
