//! MPLS-over-UDP (RFC 7510, RFC 8663).

use crate::lab::*;

const A7: &str = "fc00:0:7::1";

fn router() -> Replay {
    border(
        r#"
        node.tunnel_sources = ["10.0.0.1/32", "fc00:0:1::/48"]
        routes."198.51.100.1/32" = { tunnel = "v4" }
        routes."2001:db8:b::1/128" = { tunnel = "v6" }
        [tunnels]
        v4.remote = "10.0.0.7"
        v6.remote = "fc00:0:7::1"
        summed = { remote = "10.0.0.7", checksum = true, local = "10.2.0.1", port = 51000, hop_limit = 9 }
        unsummed = { remote = "fc00:0:8::1", checksum = false, flow_label = 77 }
        [labels]
        100 = { out_labels = [200], via = "north4" }
        104 = { out_labels = [200], tunnel = "v4" }
        105 = { out_labels = [200], tunnel = "summed" }
        106 = { out_labels = [200], tunnel = "v6" }
        107 = { out_labels = [200], tunnel = "unsummed" }
        108 = { tunnel = "v4", via = "north4" }"#,
    )
}

fn v4_tunnel() -> Packet {
    ipv4("10.0.0.4", "10.0.0.7") / new_mpls_in_udp().no_checksum()
}

#[test]
fn the_checksum_is_on_for_ipv6_and_off_for_ipv4_unless_configured() {
    let mut router = router();
    for len in [60, 61] {
        let c = customer4().filled_to(len);
        let swapped = mpls([200], 8) / &c;
        let unsummed = ipv6(A4, "fc00:0:8::1").flow_label(77) / new_mpls_in_udp().no_checksum();
        router
            .receive("west", mpls([104], 9) / &c)
            .sends("east", v4_tunnel() / &swapped)
            .receive("west", mpls([105], 9) / &c)
            .sends("east", ipv4("10.2.0.1", "10.0.0.7").ttl(9) / new_udp(51000) / &swapped)
            .receive("west", mpls([106], 9) / &c)
            .sends("east", new_ipv6(A4, A7) / new_mpls_in_udp() / &swapped)
            .receive("west", mpls([107], 9) / &c)
            .sends("east", unsummed / &swapped);
    }
    router.check();
}

/// RFC 768: a checksum that comes out as zero is sent as all ones, which IPv6 insists on.
#[test]
fn a_checksum_of_zero_is_sent_as_all_ones() {
    let outer = ipv4("10.2.0.1", "10.0.0.7").ttl(9) / udp(ENTROPY_PORT, 51000) / mpls([200], 8);
    let sum = (&outer / raw([0; 4])).bytes()[26..28].to_vec();
    let cancelling = raw([0, 0]) / raw(sum);
    assert_eq!((&outer / &cancelling).bytes()[26..28], [0xff; 2]);
    router()
        .receive(
            "west",
            ipv4("10.0.0.1", "10.0.0.4") / mpls_in_udp() / mpls([105], 9) / &cancelling,
        )
        .sends("east", outer / cancelling)
        .check();
}

#[test]
fn unlabelled_ip_gets_its_explicit_null() {
    let (v4, v6) = (customer4(), customer6());
    router()
        .receive("west", &v4)
        .sends("east", v4_tunnel() / mpls([0], 63) / v4.ttl(63))
        .receive("west", &v6)
        .sends("east", new_ipv6(A4, A7) / new_mpls_in_udp() / mpls([2], 63) / v6.ttl(63))
        .check();
}

/// RFC 8663 section 3.2.3: the tunnel takes the adjacency's link, not the shortest path.
#[test]
fn an_adjacency_sid_pins_the_first_hop() {
    router()
        .receive("west", mpls([108, 999], 9) / customer4())
        .sends("north", v4_tunnel() / mpls([999], 8) / customer4())
        .check();
}

#[test]
fn a_tunnel_ends_at_any_of_our_addresses_and_ports() {
    let mut router = router();
    for outer in [
        ipv4("10.0.0.1", "10.0.0.4") / mpls_in_udp(),
        ipv4("10.0.0.1", "10.0.0.4") / mpls_in_udp().no_checksum(),
        ipv4("10.0.0.1", "10.0.0.4").ttl(1).options(&[1, 1, 1, 0]) / mpls_in_udp(),
        ipv4("10.0.0.1", "10.1.0.1") / udp(7, 6635),
        ipv4("10.0.0.7", "10.0.0.4") / mpls_in_udp(),
        ipv4("10.0.0.7", "10.2.0.1") / udp(ENTROPY_PORT, 51000),
        ipv6(A1, A4) / mpls_in_udp(),
        ipv6(A7, A4) / destination_options() / mpls_in_udp(),
        ipv6("fc00:0:8::1", A4) / mpls_in_udp().no_checksum(),
    ] {
        router.receive("west", outer / mpls([100], 9) / customer4().filled_to(61));
        router.sends("north", mpls([200], 8) / customer4().filled_to(61));
    }
    router.check();
}

#[test]
fn the_source_port_is_kept_from_tunnel_to_tunnel_of_either_family() {
    let swapped = mpls([200], 8) / customer4();
    router()
        .receive(
            "west",
            ipv4("10.0.0.1", "10.0.0.4") / udp(50001, 6635) / mpls([106], 9) / customer4(),
        )
        .sends("east", new_ipv6(A4, A7) / udp(50001, 6635) / &swapped)
        .receive("west", ipv6(A1, A4) / udp(50002, 6635) / mpls([104], 9) / customer4())
        .sends("east", ipv4("10.0.0.4", "10.0.0.7") / udp(50002, 6635).no_checksum() / &swapped)
        .check();
}

#[test]
fn strangers_and_damaged_datagrams_are_dropped() {
    let rest = mpls([100], 9) / customer4();
    let (v4, v6) = (ipv4("10.0.0.1", "10.0.0.4"), ipv6(A7, A4));
    let corrupt = |outer: &Packet| (outer / mpls_in_udp() / &rest).edit(|bytes| bytes[80] ^= 1);
    let overlong = (mpls_in_udp().no_checksum() / &rest).edit(|udp| udp[5] += 1);
    router()
        .receive("west", ipv4("10.0.0.2", "10.0.0.4") / mpls_in_udp() / &rest)
        .drops("unknown_tunnel")
        .receive("west", ipv6("fc00:0:2::1", A4) / mpls_in_udp() / &rest)
        .drops("unknown_tunnel")
        .receive("west", corrupt(&v4))
        .drops("bad_checksum")
        .receive("west", corrupt(&v6))
        .drops("bad_checksum")
        // RFC 7510 section 3.1: zero is allowed on IPv6 only for a tunnel that is configured so.
        .receive("west", &v6 / mpls_in_udp().no_checksum() / &rest)
        .drops("bad_checksum")
        .receive("west", &v4 / overlong)
        .drops("truncated")
        .receive("west", (&v4 / mpls_in_udp().no_checksum() / &rest).fragment(0..64))
        .drops("fragment")
        .check();
}
