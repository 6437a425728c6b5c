//! DSCP, MPLS traffic class and ECN (RFC 6040) across each encapsulation.

use crate::lab::*;

const EF: u8 = 46;
const AF21: u8 = 18;
const DTM46: &str = "fc00:0:4:46::";
const FAR: &str = "fc00:0:7:46::";

fn router() -> Replay {
    border(
        r#"
        node.tunnel_sources = ["10.0.0.1/32"]
        tunnels.far.remote = "10.0.0.7"
        sids."fc00:0:4:46::" = { behavior = "End.DTM46" }
        sids."fc00:0:4:e4::" = { behavior = "End.DXM4", out_labels = [201, 202], via = "east4" }
        vrfs.red.routes."198.51.100.0/24" = { segments = ["fc00:0:7:46::"] }
        vrfs.red.routes."2001:db8:b::/48" = { out_labels = [201, 202], via = "10.0.0.7" }
        [labels]
        100 = { out_labels = [201, 202], via = "east4" }
        101 = { out_labels = [201], segments = ["fc00:0:7:46::"] }
        102 = { out_labels = [201], tunnel = "far" }
        103 = {}
        104 = { segments = ["fc00:0:7:46::"] }"#,
    )
}

fn into_tunnel() -> Packet {
    ipv4("10.0.0.4", "10.0.0.7") / new_mpls_in_udp().no_checksum()
}

fn from_tunnel() -> Packet {
    ipv4("10.0.0.1", "10.0.0.4") / mpls_in_udp()
}

#[test]
fn a_new_header_takes_its_class_from_what_it_carries() {
    let (v4, v6) = (customer4().dscp(EF), customer6().dscp(EF));
    router()
        .receive("ce", &v4)
        .sends("east", new_ipv6(A4, FAR).dscp(EF) / v4.ttl(63))
        .receive("ce", &v6)
        .sends("east", mpls([201, 202], 63).tc(5) / v6.ttl(63))
        .receive("west", mpls([100], 9).tc(3) / &v4)
        .sends("east", mpls([201, 202], 8).tc(3) / &v4)
        .receive("west", mpls([101], 9).tc(3) / &v4)
        .sends("east", new_ipv6(A4, FAR).dscp(24) / mpls([201], 8).tc(3) / &v4)
        .receive("west", mpls([102], 9).tc(3) / &v4)
        .sends("east", into_tunnel().dscp(24) / mpls([201], 8).tc(3) / &v4)
        .receive("west", mpls([104], 9).tc(5) / &v4)
        .sends("east", new_ipv6(A4, FAR).dscp(EF) / v4.ttl(8))
        .receive("west", ipv6(A1, "fc00:0:4:e4::").dscp(EF) / &v4)
        .sends("east", mpls([201, 202], 63).tc(5) / v4.ttl(63))
        .check();
}

#[test]
fn the_customer_keeps_its_dscp_and_a_tunnel_hands_its_own_to_the_next() {
    let c = customer4().dscp(AF21);
    let next_tunnel = ipv4("10.0.0.4", "10.0.0.7").dscp(EF) / mpls_in_udp().no_checksum();
    router()
        .receive("west", ipv6(A1, DTM46).dscp(EF) / &c)
        .sends("east", c.ttl(63))
        .receive("west", mpls([103], 9).tc(7) / &c)
        .sends("east", c.ttl(8))
        .receive("west", from_tunnel().dscp(EF) / mpls([102], 9).tc(1) / &c)
        .sends("east", next_tunnel / mpls([201], 8).tc(1) / &c)
        .check();
}

#[test]
fn a_policy_or_tunnel_can_set_the_class() {
    let config = r#"
        tunnels.fixed = { remote = "10.0.0.7", dscp = 10, traffic_class = 6, ecn = false }
        tunnels.payload = { remote = "10.0.0.7", dscp = "payload" }
        [labels]
        110 = { out_labels = [201], tunnel = "fixed" }
        111 = { out_labels = [201], tunnel = "payload" }
        112 = { policy = "fixed" }
        113 = { policy = "payload" }
        114 = { policy = "labels" }
        [policies.fixed]
        color = 1
        endpoint = "fc00:0:7::1"
        dscp = 10
        ecn = false
        paths = [{ segments = ["fc00:0:7:46::"] }]
        [policies.payload]
        color = 2
        endpoint = "fc00:0:7::1"
        dscp = "payload"
        paths = [{ segments = ["fc00:0:7:46::"] }]
        [policies.labels]
        color = 3
        endpoint = "10.0.0.7"
        traffic_class = 6
        paths = [{ out_labels = [201, 202], via = "10.2.0.2" }]"#;
    let c = customer4().dscp(EF).ecn(ECT0);
    let under = mpls([999], 9).tc(1) / &c;
    router()
        .with(config)
        .receive("west", mpls([110], 9).tc(1) / &c)
        .sends("east", into_tunnel().dscp(10) / mpls([201], 8).tc(6) / &c)
        .receive("west", mpls([111], 9).tc(1) / &c)
        .sends("east", into_tunnel().dscp(EF).ecn(ECT0) / mpls([201], 8).tc(1) / &c)
        .receive("west", mpls([112], 9).tc(1) / &under)
        .sends("east", new_ipv6(A4, FAR).dscp(10) / under.ttl(8))
        .receive("west", mpls([113], 9).tc(1) / &under)
        .sends("east", new_ipv6(A4, FAR).dscp(EF).ecn(ECT0) / under.ttl(8))
        .receive("west", mpls([114], 9).tc(1) / mpls([999], 8).tc(1) / &c)
        .sends("east", mpls([201, 202], 8).tc(6) / under.ttl(8))
        .check();
}

#[test]
fn encapsulation_copies_ecn_as_in_figure_3() {
    let mut router = router();
    for ecn in [NOT_ECT, ECT0, ECT1, CE] {
        let (v4, v6) = (customer4().ecn(ecn), customer6().ecn(ecn));
        router
            .receive("ce", &v4)
            .sends("east", new_ipv6(A4, FAR).ecn(ecn) / v4.ttl(63))
            .receive("west", mpls([101, 999], 9) / &v6)
            .sends("east", new_ipv6(A4, FAR).ecn(ecn) / mpls([201], 8) / mpls([999], 9) / &v6)
            .receive("west", mpls([102], 9) / &v4)
            .sends("east", into_tunnel().ecn(ecn) / mpls([201], 8) / &v4);
    }
    router.check();
}

#[test]
fn decapsulation_combines_ecn_as_in_figure_4() {
    const OUTER: [u8; 4] = [NOT_ECT, ECT0, ECT1, CE];
    let figure_4 = [
        (NOT_ECT, [Some(NOT_ECT), Some(NOT_ECT), Some(NOT_ECT), None]),
        (ECT0, [Some(ECT0), Some(ECT0), Some(ECT1), Some(CE)]),
        (ECT1, [Some(ECT1), Some(ECT1), Some(ECT1), Some(CE)]),
        (CE, [Some(CE); 4]),
    ];
    let mut router = router();
    for (inner, row) in figure_4 {
        for ((outer, result), c) in OUTER.into_iter().zip(row).flat_map(with_each_customer) {
            let (srv6, udp) = (ipv6(A1, DTM46).ecn(outer), from_tunnel().ecn(outer));
            // Two more bytes tell the cases apart, whose results would otherwise look alike.
            let c = c / raw([inner, outer]);
            router.receive("west", &srv6 / c.ecn(inner));
            router.receive("west", &srv6 / mpls([100], 9) / c.ecn(inner));
            router.receive("west", &udp / mpls([103], 9) / c.ecn(inner));
            match result {
                Some(ecn) => router
                    .sends("east", c.ecn(ecn).ttl(63))
                    .sends("east", mpls([201, 202], 8) / c.ecn(ecn))
                    .sends("east", c.ecn(ecn).ttl(8)),
                None => router
                    .drops("congestion_not_ect")
                    .drops("congestion_not_ect")
                    .drops("congestion_not_ect"),
            };
        }
    }
    router.check();
}

fn with_each_customer<T: Copy>(case: T) -> [(T, Packet); 2] {
    customers().map(|c| (case, c))
}
