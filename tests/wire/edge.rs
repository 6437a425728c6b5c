//! The edge of the domain (RFC 8754 section 5.1, RFC 8663 section 5), and VRF isolation.

use crate::lab::*;

const DTM46: &str = "fc00:0:4:46::";

fn router() -> Replay {
    border(
        r#"
        node.tunnel_sources = ["10.0.0.1/32", "fc00:0:1::/48"]
        interfaces.north.trusted = false
        locators.main = { prefix = "fc00:0:4::/48", block_bits = 32 }
        tunnels.far = { remote = "10.0.0.7", port = 51000 }
        sids."fc00:0:4:46::" = { behavior = "End.DTM46" }
        sids."2001:db8:5:1::" = { behavior = "End.DTM46" }
        labels.100 = { out_labels = [200], via = "east4" }"#,
    )
}

#[test]
fn an_untrusted_interface_lets_nothing_steer_inside_the_domain() {
    let labelled = mpls([100], 9) / customer4();
    let about_a_tunnel =
        |from, to| icmp::too_big(1400, &(ip(from, to) / mpls_in_udp() / &labelled));
    let first_fragment = extension(44, [0, 0, 1, 0, 0, 0, 7]);
    let mut router = router();
    for packet in [
        labelled.clone(),
        mpls([0], 9) / customer4(),
        ipv6(A1, DTM46) / &labelled,
        ipv6(A1, "2001:db8:5:1::") / &labelled,
        ipv6(A1, "fc00:0:4:dead::") / &labelled,
        ipv6(A1, "fc00:0:7:46::") / &labelled,
        ipv4("10.0.0.1", "10.0.0.4") / mpls_in_udp() / &labelled,
        ipv4("10.0.0.7", "10.0.0.4") / udp(ENTROPY_PORT, 51000) / &labelled,
        ipv4("10.0.0.1", "10.0.0.7") / mpls_in_udp() / &labelled,
        ipv4("10.0.0.1", "10.0.0.7").options(&[1; 4]) / mpls_in_udp() / &labelled,
        ipv6(A1, "2001:db8:3::1") / mpls_in_udp() / &labelled,
        ipv6(A1, "2001:db8:b::1") / destination_options() / mpls_in_udp() / &labelled,
        ipv6(A1, "2001:db8:b::1") / &first_fragment / mpls_in_udp() / &labelled,
        ipv6(A1, "2001:db8:b::1") / &first_fragment / destination_options() / mpls_in_udp(),
        ipv4("10.3.0.2", "10.0.0.1") / about_a_tunnel("10.0.0.1", "10.0.0.7"),
        ipv6("2001:db8:3::2", "2001:db8:a::1") / about_a_tunnel("2001:db8:a::1", "2001:db8:b::1"),
    ] {
        router.receive("north", packet).drops("untrusted");
    }
    for c in customers() {
        router.receive("north", &c).sends("east", c.ttl(63));
    }
    router.check();
}

#[test]
fn an_interface_in_a_vrf_is_untrusted_unless_it_says_otherwise() {
    let labelled = mpls([100], 9) / customer4();
    router().receive("ce", &labelled).drops("untrusted").check();
    router()
        .with("interfaces.ce.trusted = true")
        .receive("ce", &labelled)
        .sends("east", mpls([200], 8) / customer4())
        .check();
}

fn two_vrfs() -> Replay {
    border(
        r#"
        node.tunnel_sources = ["10.0.0.1/32", "10.4.0.0/24"]
        interfaces.north.vrf = "blue"
        labels = { 24001.vrf = "red", 24002.vrf = "blue" }
        sids."fc00:0:4:1::" = { behavior = "End.DT46", vrf = "red" }
        sids."fc00:0:4:2::" = { behavior = "End.DT46", vrf = "blue" }
        vrfs.red.routes."198.51.100.0/24" = { via = "ce4" }
        vrfs.blue.routes."198.51.100.0/24" = { via = "north4" }"#,
    )
}

#[test]
fn the_same_prefix_in_two_vrfs_and_the_main_table_goes_three_ways() {
    let c = customer4();
    two_vrfs()
        .receive("west", c.ttl(10))
        .sends("east", c.ttl(9))
        .receive("west", mpls([24001], 20) / &c)
        .sends("ce", c.ttl(19))
        .receive("west", mpls([24002], 30) / &c)
        .sends("north", c.ttl(29))
        .receive("west", ipv6(A1, "fc00:0:4:1::") / c.ttl(40))
        .sends("ce", c.ttl(39))
        .receive("west", ipv6(A1, "fc00:0:4:2::") / c.ttl(50))
        .sends("north", c.ttl(49))
        .check();
}

#[test]
fn nothing_in_a_vrf_reaches_another_vrf_or_the_main_table() {
    let (ce4, ce6) = ("10.4.0.2", "2001:db8:4::2");
    let into_blue = mpls([24002], 9) / customer4();
    let attempts = [
        ipv4(ce4, "10.3.0.2") / udp(1, 2),
        ipv4(ce4, "10.3.0.1") / icmp::v4(8, 0, 1),
        ipv4(ce4, "192.0.2.1") / udp(1, 2),
        ipv6(ce6, "2001:db8:b::1") / udp(1, 2),
        ipv6(ce6, "fc00:0:4:2::") / customer4(),
        ipv6(ce6, "2001:db8:4::1") / srh(["fc00:0:4:2::"], 1) / customer4(),
        ipv4(ce4, "10.4.0.1") / mpls_in_udp() / &into_blue,
        ipv4("10.0.0.1", "10.4.0.1") / mpls_in_udp() / &into_blue,
        ipv4("10.0.0.1", "10.0.0.4") / mpls_in_udp() / &into_blue,
    ];
    let mut router = two_vrfs();
    for attempt in &attempts {
        router.receive("ce", attempt);
        // The same from a site of VRF red behind another PE, which comes in by a trusted link.
        router.receive("west", mpls([24001], 9) / attempt);
        router.receive("west", ipv6(A1, "fc00:0:4:1::") / attempt);
    }
    let outcome = router.run();
    for port in ["west", "east", "north"] {
        assert_eq!(outcome.frames[port], [[0; 0]; 0], "{port}");
    }
}
