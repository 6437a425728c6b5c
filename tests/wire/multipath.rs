//! Flows spread over paths and entropy fields, and each flow keeps to one of them.

use std::collections::BTreeSet;

use crate::lab::*;

const FLOWS: u16 = 1000;
const FAR: &str = "fc00:0:7:46::";

/// The two packets of a TCP flow. They differ in all that a flow hash must ignore.
fn flow(index: u16) -> [Packet; 2] {
    let header = ipv4("192.0.2.1", "198.51.100.1");
    [(1, 20), (2, 31)].map(|(id, len)| header.id(id) / tcp(1024 + index, 443) / payload(len))
}

/// Where each flow went: whether by the east rather than the north, and its hashed fields.
#[track_caller]
fn spread(
    mut router: Replay,
    arriving: impl Fn(u16, &Packet) -> Packet,
    leaving: impl Fn(u16, &Packet) -> Packet,
) -> Vec<(bool, Vec<u32>)> {
    for half in 0..2 {
        for index in 0..FLOWS {
            router.receive("west", arriving(index, &flow(index)[half]));
        }
    }
    let outcome = router.run();
    let fate = |index, packet: &Packet| {
        let [east, north] = ["east", "north"]
            .map(|interface| outcome.copies(&router.leaving(interface, leaving(index, packet))));
        assert_eq!(east.len() + north.len(), 1, "flow {index}, with drops {:?}", outcome.drops);
        (north.is_empty(), [east, north].concat().remove(0))
    };
    let fates = (0..FLOWS).map(|index| {
        let [first, second] = flow(index).map(|packet| fate(index, &packet));
        assert_eq!(first, second, "flow {index} did not keep to one path");
        first
    });
    fates.collect()
}

/// The margin is over four standard deviations of a fair hash.
#[track_caller]
fn assert_share_east(fates: &[(bool, Vec<u32>)], per_mille: usize) {
    let east = fates.iter().filter(|(east, _)| *east).count();
    assert!(east.abs_diff(per_mille) <= 70, "{east} flows went east, not about {per_mille}");
}

/// Among 16,384 ports, about 30 of 1,000 flows collide by chance.
#[track_caller]
fn assert_distinct(fates: &[(bool, Vec<u32>)], field: usize) {
    let values: BTreeSet<_> = fates.iter().map(|(_, fields)| fields[field]).collect();
    assert!(values.len() > 930, "only {} distinct values", values.len());
}

/// A router with two equal paths to node 7.
fn router(config: &str) -> Replay {
    let paths = r#"
        routes."fc00:0:7::/48" = [{ via = "east6" }, { via = "north6" }]
        routes."10.0.7.0/24" = [{ via = "east4" }, { via = "north4" }]
        tunnels.v4.remote = "10.0.7.7"
        tunnels.v6.remote = "fc00:0:7::1"
        "#;
    border(&format!("{paths}{config}"))
}

fn under_a_label(_: u16, c: &Packet) -> Packet {
    mpls([100], 9) / c
}

#[test]
fn f9_flows_under_one_label_spread_over_flow_labels_and_paths() {
    let router = router(r#"labels.100 = { out_labels = [200], segments = ["fc00:0:7:46::"] }"#);
    let fates = spread(router, under_a_label, |_, c| new_ipv6(A4, FAR) / mpls([200], 8) / c);
    assert_share_east(&fates, 500);
    assert_distinct(&fates, 0);
}

#[test]
fn f9_flows_in_one_tunnel_spread_over_source_ports_and_paths() {
    let over =
        |tunnel| router(&format!("labels.100 = {{ out_labels = [200], tunnel = '{tunnel}' }}"));
    let v4 = ipv4("10.0.0.4", "10.0.7.7") / new_mpls_in_udp().no_checksum();
    let fates = spread(over("v4"), under_a_label, |_, c| &v4 / mpls([200], 8) / c);
    assert_share_east(&fates, 500);
    assert_distinct(&fates, 0);

    let v6 = new_ipv6(A4, "fc00:0:7::1") / new_mpls_in_udp();
    let fates = spread(over("v6"), under_a_label, |_, c| &v6 / mpls([200], 8) / c);
    assert_share_east(&fates, 500);
    assert_distinct(&fates, 0);
    assert_distinct(&fates, 1);
}

#[test]
fn weights_share_a_route_and_pushed_entropy_labels_spread() {
    let route = r#"routes."198.51.100.1/32" = [
        { out_labels = [200], entropy_label = true, via = "east4", weight = 3 },
        { out_labels = [200], entropy_label = true, via = "north4" },
    ]"#;
    let leaving = |_, c: &Packet| mpls([200], 63) / new_entropy_label(63) / c.ttl(63);
    let fates = spread(router(route), |_, c| c.clone(), leaving);
    assert_share_east(&fates, 750);
    assert_distinct(&fates, 0);
}

#[test]
fn weights_share_a_sid() {
    let sid = r#"
        [sids."fc00:0:4:d4::"]
        behavior = "End.DX4"
        paths = [{ via = "east4" }, { via = "north4", weight = 4 }]"#;
    let arriving = |_, c: &Packet| ipv6(A1, "fc00:0:4:d4::").flow_label(0) / c;
    assert_share_east(&spread(router(sid), arriving, |_, c| c.ttl(63)), 200);
}

#[test]
fn weights_share_a_policy() {
    let policy = r#"
        labels.100 = { policy = "p" }
        [policies.p]
        color = 1
        endpoint = "fc00:0:7::1"
        paths = [
            { segments = ["fc00:0:7:46::"], via = "east6", weight = 2 },
            { segments = ["fc00:0:7:46::"], via = "north6" },
            { segments = ["fc00:0:7:47::"], preference = 50, weight = 9 },
        ]"#;
    let fates = spread(router(policy), under_a_label, |_, c| new_ipv6(A4, FAR) / c.ttl(8));
    assert_share_east(&fates, 667);
}

#[test]
fn the_hash_sees_through_srv6_and_labels_in_transit() {
    let outer = |c: &Packet| ipv6(A1, FAR).flow_label(0) / srh([FAR], 0) / mpls([17, 18], 9) / c;
    assert_share_east(&spread(router(""), |_, c| outer(c), |_, c| outer(c).ttl(63)), 500);
}

#[test]
fn the_hash_sees_through_a_tunnel_that_ends_here() {
    let config = r#"
        node.tunnel_sources = ["10.0.0.1/32"]
        labels.100 = { out_labels = [200], via = "10.0.7.7" }"#;
    let arriving =
        |_, c: &Packet| ipv4("10.0.0.1", "10.0.0.4") / mpls_in_udp() / mpls([100], 9) / c;
    assert_share_east(&spread(router(config), arriving, |_, c| mpls([200], 8) / c), 500);
}

/// The payload is opaque here, so only the entropy label tells the flows apart.
#[test]
fn the_hash_uses_an_entropy_label() {
    let router = router(r#"labels.100 = { out_labels = [200], via = "10.0.7.7" }"#);
    let under = |index, c: &Packet| entropy_label(1000 + u32::from(index), 9) / control_word() / c;
    let fates =
        spread(router, |i, c| mpls([100], 9) / under(i, c), |i, c| mpls([200], 8) / under(i, c));
    assert_share_east(&fates, 500);
}

#[test]
fn the_fragments_of_a_datagram_keep_together() {
    let mut router = router(r#"routes."198.51.100.1/32" = { segments = ["fc00:0:7:46::"] }"#);
    let datagram = customer4().may_fragment().filled_to(420);
    let fragments = [0..104, 104..200, 200..400].map(|range| datagram.fragment(range));
    for fragment in &fragments {
        router.receive("west", fragment);
    }
    let outcome = router.run();
    let port = if outcome.frames["east"].is_empty() { "north" } else { "east" };
    let flow_labels = fragments.map(|fragment| {
        outcome.copies(&router.leaving(port, new_ipv6(A4, FAR) / fragment.ttl(63)))
    });
    assert_eq!(flow_labels[0].len(), 1);
    assert!(flow_labels.iter().all(|label| *label == flow_labels[0]), "{flow_labels:?}");
}

#[test]
fn the_best_preference_that_resolves_carries_every_kind_of_entry() {
    let paths = r#"[
        { via = "203.0.113.1", preference = 300 },
        { via = "north4", preference = 200 },
        { via = "east4" },
    ]"#;
    let config = format!(
        r#"
        routes."198.51.100.1/32" = {paths}
        labels.100 = {paths}
        labels.101 = {{ via = "203.0.113.1" }}
        sids."fc00:0:4:d4::" = {{ behavior = "End.DX4", paths = {paths} }}"#
    );
    let mut router = border(&config);
    for [c, _] in (0..20).map(flow) {
        router.receive("west", &c).sends("north", c.ttl(63));
        router.receive("west", mpls([100], 9) / &c).sends("north", c.ttl(8));
        router.receive("west", ipv6(A1, "fc00:0:4:d4::") / &c).sends("north", c.ttl(63));
    }
    router.receive("west", mpls([101], 9) / customer4()).drops("unresolved").check();
}

/// A NIC's RSS sees only the addresses of an SRv6 packet.
#[test]
fn the_outer_source_varies_evenly_by_flow_and_each_flow_keeps_one() {
    let mut router = router(
        r#"node.srv6_source_entropy = 2
        labels.100 = { out_labels = [200], segments = ["fc00:0:7:46::"], via = "east6" }"#,
    );
    for half in 0..2 {
        (0..FLOWS)
            .for_each(|index| _ = router.receive("west", under_a_label(index, &flow(index)[half])));
    }
    let (outcome, mut flows_by_source) = (router.run(), [0_usize; 4]);
    for index in 0..FLOWS {
        let source = |packet: Packet| {
            let leaving =
                |low| new_ipv6(&format!("fc00:0:4::{low}"), FAR) / mpls([200], 8) / &packet;
            (0..4).find(|low| !outcome.copies(&router.leaving("east", leaving(*low))).is_empty())
        };
        let [first, second] = flow(index).map(source);
        assert_eq!(first, second, "flow {index} did not keep to one source");
        flows_by_source[first.expect("a source that differs in its last two bits")] += 1;
    }
    assert!(flows_by_source.iter().all(|flows| flows.abs_diff(250) <= 60), "{flows_by_source:?}");
}
