//! Packets that do not fit, and jumbo frames that do.

use crate::lab::*;

const FAR: &str = "fc00:0:7:46::";
const DTM46: &str = "fc00:0:4:46::";

/// Both customers' destinations are behind one label and one SID, which add 44 bytes.
fn router() -> Replay {
    border(
        r#"
        sids."fc00:0:4:46::" = { behavior = "End.DTM46" }
        sids."fc00:0:4:b1::" = { behavior = "End.BM", out_labels = [201, 202], via = "east4" }
        tunnels.v4.remote = "10.0.0.7"
        tunnels.v6.remote = "fc00:0:7::1"
        node.tunnel_sources = ["fc00:0:1::/48"]
        [routes]
        "198.51.100.1/32" = { out_labels = [201], segments = ["fc00:0:7:46::"] }
        "2001:db8:b::1/128" = { out_labels = [201], segments = ["fc00:0:7:46::"] }
        [labels]
        100 = { out_labels = [201], segments = ["fc00:0:7:46::"] }
        101 = { out_labels = [201, 202], via = "east4" }
        104 = { out_labels = [201], tunnel = "v4" }
        106 = { out_labels = [201], tunnel = "v6" }
        107 = { segments = ["fc00:0:5:e::", "fc00:0:7:46::"], payload = "ethernet" }"#,
    )
}

fn encapsulated(ttl: u8) -> Packet {
    new_ipv6(A4, FAR) / mpls([201], ttl)
}

#[test]
fn f13_the_sender_is_told_the_mtu_that_it_can_use() {
    let mut router = router();
    for c in customers() {
        let (fits, too_big) = (c.filled_to(1456), c.filled_to(1457));
        let error = to_customer(&c) / icmp::too_big(1456, &too_big);
        router
            .receive("west", &fits)
            .sends("east", encapsulated(63) / fits.ttl(63))
            .receive("west", &too_big)
            .drops("too_big")
            .sends("west", &error)
            .receive("west", mpls([100], 9) / &fits)
            .sends("east", encapsulated(8) / &fits)
            .receive("west", mpls([100], 9) / &too_big)
            .drops("too_big")
            .sends("west", &error);
    }
    router.check();
}

/// RFC 3032 sections 2.3.2 and 3.4: the labels that stay count too, and the error follows them.
#[test]
fn f13_under_a_service_label_the_error_goes_on_along_the_lsp() {
    let mut router = router();
    for c in customers() {
        let (fits, too_big) = (c.filled_to(1452), c.filled_to(1453));
        let error = to_customer(&c) / icmp::too_big(1452, &too_big);
        router
            .receive("west", mpls([100, 999], 9) / &fits)
            .sends("east", encapsulated(8) / mpls([999], 9) / &fits)
            .receive("west", mpls([100, 999], 9) / &too_big)
            .drops("too_big")
            .sends("east", encapsulated(63) / mpls([999], 64) / error);
    }
    router.check();
}

#[test]
fn a_binding_sid_tells_the_source_of_the_srv6_packet() {
    let packet = (ipv6(A1, "fc00:0:4:b1::") / srh([FAR], 1) / customer4()).filled_to(1493);
    let outcome = router().receive("west", &packet).run();
    // The type and code, then the MTU. Seam has advanced the SRH by the time that it knows.
    let [error] = &outcome.frames["west"][..] else { panic!("{outcome:?}") };
    assert_eq!((&error[54..56], &error[58..62]), (&[2, 0][..], &1492u32.to_be_bytes()[..]));
    assert_eq!(error[38..54], packet.bytes()[8..24]);
}

#[test]
fn f13_ipv4_without_df_is_fragmented_to_fit_after_encapsulation() {
    let c = customer4().may_fragment().filled_to(1457);
    let middle = customer4().may_fragment().filled_to(4000).fragment(800..2280);
    let whole = customer4().may_fragment().filled_to(4000).ttl(63);
    router()
        .receive("west", &c)
        .sends("east", encapsulated(63) / c.ttl(63).fragment(0..1432))
        .sends("east", encapsulated(63) / c.ttl(63).fragment(1432..1437))
        .receive("west", middle)
        .sends("east", encapsulated(63) / whole.fragment(800..2232))
        .sends("east", encapsulated(63) / whole.fragment(2232..2280))
        // RFC 3032 section 3.4: each fragment gets the label stack.
        .receive("west", mpls([100, 999], 9) / &c)
        .sends("east", encapsulated(8) / mpls([999], 9) / c.fragment(0..1432))
        .sends("east", encapsulated(8) / mpls([999], 9) / c.fragment(1432..1437))
        .check();
}

/// RFC 791 section 3.1: only options whose type has the top bit set go into later fragments.
/// The others give way to no-operations, as in Linux.
#[test]
fn later_fragments_keep_only_the_options_that_are_copied() {
    let (router_alert, record_route) = ([0x94, 4, 0, 0], [7, 7, 8, 1, 2, 3, 4, 0]);
    let c = ipv4("192.0.2.1", "198.51.100.2").may_fragment().id(9) / udp(1, 2) / payload(1400);
    let later = [&router_alert[..], &[1, 1, 1, 1, 1, 1, 1, 0]].concat();
    let all = c.options(&[&router_alert[..], &record_route].concat());
    router()
        .with("interfaces.east.mtu = 1280")
        .receive("west", &all)
        .sends("east", all.ttl(63).fragment(0..1248))
        .sends("east", c.options(&later).ttl(63).fragment(1248..1408))
        .check();
}

#[test]
fn a_frame_that_does_not_fit_is_dropped_in_silence() {
    let frame = customer_frame().filled_to(1437);
    router().receive("west", mpls([107], 9) / frame).drops("too_big").check();
}

#[test]
fn f14_a_jumbo_frame_crosses_each_encapsulation() {
    let mut router = router().with("interfaces = { west.mtu = 9216, east.mtu = 9216 }");
    let (v4_tunnel, v6_tunnel) = (ipv4("10.0.0.4", "10.0.0.7"), new_ipv6(A4, "fc00:0:7::1"));
    for c in customers().map(|c| c.filled_to(8986)) {
        let labelled = |label| mpls([label], 9) / &c;
        let swapped = mpls([201], 8) / &c;
        router
            .receive("west", &c)
            .sends("east", encapsulated(63) / c.ttl(63))
            .receive("west", labelled(101))
            .sends("east", mpls([201, 202], 8) / &c)
            .receive("west", labelled(104))
            .sends("east", &v4_tunnel / new_mpls_in_udp().no_checksum() / &swapped)
            .receive("west", labelled(106))
            .sends("east", &v6_tunnel / new_mpls_in_udp() / &swapped)
            .receive("west", ipv6(A1, DTM46) / labelled(100))
            .sends("east", encapsulated(8) / &c)
            .receive("west", ipv6(A1, A4) / mpls_in_udp() / labelled(101))
            .sends("east", mpls([201, 202], 8) / &c);
    }
    let frame = customer_frame().filled_to(9000);
    let largest = customer4().filled_to(9216 - 44);
    router
        .receive("west", mpls([107], 9) / &frame)
        .sends("east", new_ipv6(A4, "fc00:0:5:e::") / srh([FAR], 1) / &frame)
        .receive("west", &largest)
        .sends("east", encapsulated(63) / largest.ttl(63))
        .check();
}

#[test]
fn a_jumbo_packet_is_cut_into_many_fragments() {
    let mut router = router().with("interfaces.west.mtu = 9216");
    let c = customer4().may_fragment().filled_to(9216);
    router.receive("west", &c);
    for start in (0..9196).step_by(1432) {
        let fragment = c.ttl(63).fragment(start..(start + 1432).min(9196));
        router.sends("east", encapsulated(63) / fragment);
    }
    router.check();
}

/// What a router further on says of a packet of ours, after it has left with these headers.
fn from_the_core(mtu: u32, sent: Packet) -> Packet {
    let header =
        if is_ipv4(&sent) { ipv4("10.2.0.2", "10.0.0.4") } else { ipv6("2001:db8:2::2", A4) };
    header / icmp::too_big(mtu, &sent)
}

/// RFC 2473 section 8 and RFC 4023 section 5.1. The error takes the packet's own way, since only
/// the far end knows which VPN the sender is in.
#[test]
fn packet_too_big_from_inside_a_tunnel_is_passed_on_to_the_sender() {
    let mut router = router();
    let (srv6, labels) = (ipv6(A4, FAR), mpls([201, 999], 64));
    let udp4 = ipv4("10.0.0.4", "10.0.0.7");
    let udp6 = ipv6(A4, "fc00:0:7::1");
    for c in customers().map(|c| c.filled_to(1400)) {
        for headers in [
            srv6.clone(),
            &srv6 / &labels,
            ipv6(A4, "fc00:0:6:e::") / srh([FAR, "fc00:0:6:e::"], 1) / &labels,
            &udp4 / mpls_in_udp() / &labels,
            &udp6 / mpls_in_udp() / &labels,
        ] {
            let (added, outer_is_ipv4) = (headers.bytes().len(), is_ipv4(&headers));
            let quoted = if outer_is_ipv4 { 548 } else { 1232 } - added;
            let (source, sender) = match is_ipv4(&c) {
                true => ("10.2.0.1", "192.0.2.1"),
                false => ("2001:db8:2::1", "2001:db8:a::1"),
            };
            let error = icmp::too_big(1400 - added as u32, &c.resized(quoted));
            let again =
                if outer_is_ipv4 { headers.may_fragment().any_id() } else { headers.flow_label(0) };
            router.receive("east", from_the_core(1400, headers.ttl(60) / &c));
            router.sends("east", again / error_from(source, sender) / error);
        }
    }
    router.check();
}

#[test]
fn packet_too_big_is_not_passed_on_if_it_cannot_be_true_or_cannot_help() {
    let mut router = router().with("interfaces.north.trusted = false");
    let (srv6, c) = (ipv6(A4, FAR), customer4().filled_to(1400));
    let to_interface = ipv6("2001:db8:2::2", "2001:db8:2::1");
    router.receive("north", from_the_core(1400, &srv6 / &c)).drops("no_listener");
    for message in [
        to_interface / icmp::too_big(1400, &(ipv6("2001:db8:2::1", FAR) / &c)),
        from_the_core(1440, &srv6 / &c),
        from_the_core(1279, &srv6 / &c),
        from_the_core(1400, ipv6(A1, FAR) / &c),
        from_the_core(1400, ipv6(A4, DTM46) / &c),
        from_the_core(1400, &srv6 / c.may_fragment()),
        from_the_core(
            1400,
            &srv6 / mpls([201], 9) / control_word() / customer_frame().filled_to(1400),
        ),
        from_the_core(1400, ipv4("10.0.0.4", "10.0.0.7") / udp(1, 2) / mpls([201], 9) / &c),
        from_the_core(1400, (&srv6 / &c).resized(65)),
    ] {
        router.receive("east", message).drops("no_listener");
    }
    router.check();
}
