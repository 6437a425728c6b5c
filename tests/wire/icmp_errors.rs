//! ICMP errors: when they are sent, what they quote (RFC 4443, RFC 4950) and which way they go.

use crate::lab::*;

fn router() -> Replay {
    border(
        r#"
        sids."fc00:0:4:d4::" = { behavior = "End.DT4", vrf = "red" }
        sids."fc00:0:4:e4::" = { behavior = "End.DXM4", out_labels = [30001], via = "north4" }
        [labels]
        100 = { out_labels = [200], via = "east4" }
        101 = { out_labels = [201], segments = ["fc00:0:7:46::"] }
        24001 = { vrf = "red" }
        24002 = { segments = ["fc00:0:10:d4::"] }
        [vrfs.red.routes]
        "192.0.2.0/24" = { out_labels = [30001], via = "10.0.0.1" }
        "198.51.100.0/24" = { via = "ce4" }"#,
    )
}

#[test]
fn time_exceeded_and_unreachable_quote_as_much_as_fits() {
    let mut router = router();
    for c in customers() {
        for packet in [c.ttl(1), c.ttl(0), c.ttl(1).filled_to(1500)] {
            router.receive("west", &packet).drops("ttl_expired");
            router.sends("west", to_customer(&c) / icmp::time_exceeded(&packet));
        }
    }
    for header in [ipv4("192.0.2.1", "203.0.113.1"), ipv6("2001:db8:a::1", "2001:db8:f::1")] {
        let lost = header / udp(1, 2) / payload(21);
        router.receive("west", &lost).drops("no_route");
        router.sends("west", to_customer(&lost) / icmp::no_route(&lost));
    }
    router.check();
}

#[test]
fn f12_an_expired_label_is_reported_with_its_stack() {
    let mut router = router();
    for c in customers() {
        for (stack, c) in [(mpls([100], 1).tc(3), c.clone()), (mpls([101], 1), c.filled_to(1400))] {
            router.receive("west", &stack / &c).drops("ttl_expired");
            router.sends("west", to_customer(&c) / icmp::label_time_exceeded(&stack, &c));
        }
    }
    router.check();
}

/// RFC 3032 section 2.3.2. The main table has a route to the customer's source, and using it
/// would leak the error out of the VPN.
#[test]
fn f12_under_a_service_label_the_error_goes_on_along_the_lsp() {
    let mut router = router();
    for c in customers() {
        let error = |stack: &Packet| to_customer(&c) / icmp::label_time_exceeded(stack, &c);
        let (swapped, mo6) = (mpls([100], 1) / mpls([999], 7), mpls([101], 1) / mpls([999], 7));
        let outer = new_ipv6(A4, "fc00:0:7:46::");
        router
            .receive("west", &swapped / &c)
            .drops("ttl_expired")
            .sends("east", mpls([200], 63) / mpls([999], 64) / error(&swapped))
            .receive("west", &mo6 / &c)
            .drops("ttl_expired")
            .sends("east", outer / mpls([201], 63) / mpls([999], 64) / error(&mo6));
    }
    router.check();
}

#[test]
fn f12_with_no_route_back_the_error_goes_on_along_the_lsp() {
    let (stack, c) = (mpls([100], 1), ipv4("203.0.113.1", "198.51.100.1") / udp(1, 2));
    let error = error_from("10.1.0.1", "203.0.113.1") / icmp::label_time_exceeded(&stack, &c);
    router()
        .receive("west", &stack / &c)
        .drops("ttl_expired")
        .sends("east", mpls([200], 63) / error)
        .check();
}

#[test]
fn f12_the_error_for_a_service_that_ends_or_is_translated_here_stays_in_that_service() {
    let c = customer4();
    let (gateway, translated) = (mpls([24001], 1), mpls([24002], 1));
    let in_vrf = mpls([30001], 64).tc(6) / error_from("10.0.0.4", "192.0.2.1");
    // An error that takes the way of the packet counts this hop, as the packet would have.
    let onward = to_customer(&c).ttl(63);
    let to_srv6 = new_ipv6(A4, "fc00:0:10:d4::").dscp(48) / &onward;
    router()
        .receive("west", &gateway / &c)
        .drops("ttl_expired")
        .sends("west", &in_vrf / icmp::label_time_exceeded(&gateway, &c))
        .receive("west", ipv6(A1, "fc00:0:4:d4::") / c.ttl(1))
        .drops("ttl_expired")
        .sends("west", &in_vrf / icmp::time_exceeded(&c.ttl(1)))
        .receive("west", &translated / &c)
        .drops("ttl_expired")
        .sends("east", to_srv6 / icmp::label_time_exceeded(&translated, &c))
        .receive("west", ipv6(A1, "fc00:0:4:e4::") / c.ttl(1))
        .drops("ttl_expired")
        .sends("north", mpls([30001], 63).tc(6) / onward / icmp::time_exceeded(&c.ttl(1)))
        .check();
}

#[test]
fn an_error_for_a_customer_interface_is_routed_in_its_vrf() {
    let from_ce = |to| ipv4("198.51.100.1", to) / udp(1, 2);
    let (expired, lost) = (from_ce("192.0.2.1").ttl(1), from_ce("10.0.0.7"));
    let header = error_from("10.4.0.1", "198.51.100.1");
    router()
        .receive("ce", &expired)
        .drops("ttl_expired")
        .sends("ce", &header / icmp::time_exceeded(&expired))
        .receive("ce", &lost)
        .drops("no_route")
        .sends("ce", &header / icmp::no_route(&lost))
        .check();
}

/// RFC 1812 section 4.3.2.7 and RFC 4443 section 2.4 (e).
#[test]
fn some_packets_never_cause_an_error() {
    let mut router = router().with(r#"routes."0.0.0.0/0".via = "10.1.0.2""#);
    router = router.with(r#"routes."::/0".via = "2001:db8:1::2""#);
    let (v4, v6) = (ipv4("192.0.2.1", "198.51.100.1"), ipv6("2001:db8:a::1", "2001:db8:b::1"));
    let quiet = [
        v4.ttl(1) / icmp::no_route(&customer4()),
        v6.ttl(1) / icmp::no_route(&customer6()),
        v6.ttl(1) / destination_options() / icmp::time_exceeded(&customer6()),
        mpls([100], 1) / &v4 / icmp::time_exceeded(&customer4()),
        mpls([100], 1) / control_word() / customer_frame(),
        customer4().ttl(1).fragment(8..40),
        ipv4("192.0.2.1", "224.1.1.1").ttl(1) / udp(1, 2),
        ipv4("192.0.2.1", "255.255.255.255").ttl(1) / udp(1, 2),
        ipv4("0.0.0.0", "198.51.100.1").ttl(1) / udp(1, 2),
        ipv4("224.1.1.1", "198.51.100.1").ttl(1) / udp(1, 2),
        ipv6("2001:db8:a::1", "ff0e::1").ttl(1) / udp(1, 2),
        ipv6("::", "2001:db8:b::1").ttl(1) / udp(1, 2),
        ipv6("ff0e::1", "2001:db8:b::1").ttl(1) / udp(1, 2),
    ];
    for packet in &quiet {
        router.receive("west", packet);
    }
    let outcome = router.run();
    assert_eq!(outcome.frames.values().flatten().collect::<Vec<_>>(), [&[0; 0]; 0]);
    assert_eq!(outcome.drops.values().sum::<u64>() as usize, quiet.len());
}

/// RFC 1812 sections 5.2.2 and 5.3.7, and RFC 4291 section 2.5.
#[test]
fn a_bad_header_or_address_is_not_forwarded_even_by_a_default_route() {
    let defaults = r#"routes = { "0.0.0.0/0".via = "north4", "::/0".via = "north6" }"#;
    let mut router = border(defaults);
    let bad = [
        customer4().edit(|header| header[10] ^= 1),
        customer4().edit(|header| (header[0], header[10]) = (0x55, header[10].wrapping_sub(0x10))),
        customer4().resized(59),
        customer6().edit(|header| header[0] = 0x40),
        customer6().resized(79),
        ipv4("192.0.2.1", "127.0.0.1") / udp(1, 2),
        ipv4("127.0.0.1", "198.51.100.1") / udp(1, 2),
        ipv4("224.1.1.1", "198.51.100.1") / udp(1, 2),
        ipv4("192.0.2.1", "224.1.1.1") / udp(1, 2),
        ipv6("2001:db8:a::1", "::1") / udp(1, 2),
        ipv6("2001:db8:a::1", "fe80::99") / udp(1, 2),
        ipv6("2001:db8:a::1", "ff0e::1") / udp(1, 2),
        ipv6("fe80::2", "2001:db8:b::1") / udp(1, 2),
        ipv6("ff0e::1", "2001:db8:b::1") / udp(1, 2),
        ipv6("::", "2001:db8:b::1") / udp(1, 2),
    ];
    for packet in &bad {
        router.receive("west", packet);
    }
    let outcome = router.run();
    assert_eq!([&outcome.frames["east"][..], &outcome.frames["north"]].concat(), [[0; 0]; 0]);
    assert_eq!(outcome.drops.values().sum::<u64>() as usize, bad.len());
}

#[test]
fn errors_are_rate_limited_while_forwarding_goes_on() {
    // Packets are a millisecond apart, so this is 500 a second for four seconds.
    let mut router = router().with("node.icmp_rate = 100");
    for _ in 0..2000 {
        router.receive("west", customer4().ttl(1)).receive("west", customer6());
    }
    let outcome = router.run();
    assert_eq!(outcome.frames["east"].len(), 2000);
    let errors = outcome.frames["west"].len();
    assert!((350..=500).contains(&errors), "{errors} errors");
}
