//! SIDs that send a packet on to its next segment: RFC 8986 sections 4.1 to 4.3 and 4.13 to 4.16.

use crate::lab::*;

const END: &str = "fc00:0:4:e::";
const END_X: &str = "fc00:0:4:e1::";
const END_T: &str = "fc00:0:4:e2::";
const END_B6: &str = "fc00:0:4:b6::";
const END_B6_RED: &str = "fc00:0:4:b7::";
const END_BM: &str = "fc00:0:4:b1::";
const S2: &str = "fc00:0:8:e::";
const S3: &str = "fc00:0:10:d4::";
/// The three plain endpoints, and where each sends a packet.
const ENDPOINTS: [(&str, &str); 3] = [(END, "east"), (END_X, "north"), (END_T, "ce")];

fn router(flavors: &str) -> Replay {
    let sids = format!(
        r#"
        [sids]
        "{END}" = {{ behavior = "End", flavors = [{flavors}] }}
        "{END_X}" = {{ behavior = "End.X", flavors = [{flavors}], via = "north6" }}
        "{END_T}" = {{ behavior = "End.T", flavors = [{flavors}], vrf = "red" }}
        "{END_B6}" = {{ behavior = "End.B6.Encaps", segments = ["fc00:0:5::", "fc00:0:6::"] }}
        "{END_B6_RED}" = {{ behavior = "End.B6.Encaps.Red", segments = ["fc00:0:5::", "fc00:0:6::"] }}
        "{END_BM}" = {{ behavior = "End.BM", out_labels = [16005, 16007], via = "east4" }}"#
    );
    border(&sids).with(RED_TO_CE)
}

#[test]
fn end_end_x_and_end_t_change_only_destination_segments_left_and_hop_limit() {
    let mut router = router("");
    let hmac = [[5, 38, 0, 0, 0, 0, 0, 1].as_slice(), &[0x5a; 32]].concat();
    for (sid, out) in ENDPOINTS {
        for (left, next) in [(2, S2), (1, S3)] {
            let plain = |left| srh([S3, S2, sid], left) / customer4();
            let flags_and_tag = |left| plain(left).edit(|srh| srh[5..8].fill(0x0f));
            let with_tlv = |left| plain(left).tlvs(&hmac);
            let with_options = |left| hop_by_hop() / destination_options() / plain(left);
            let forms: [&dyn Fn(u8) -> Packet; 4] =
                [&plain, &flags_and_tag, &with_tlv, &with_options];
            for form in forms {
                router.receive("west", ipv6(A1, sid) / form(left));
                router.sends(out, ipv6(A1, next).ttl(63) / form(left - 1));
            }
        }
    }
    router.check();
}

#[test]
fn f5_psp_removes_only_the_srh_and_only_at_the_penultimate_segment() {
    let mut router = router(r#""psp""#);
    let header = |to| ipv6(A1, to).dscp(46).ecn(ECT0).flow_label(0xf_0f0f);
    let c = customer4();
    for (sid, out) in ENDPOINTS {
        let list = srh([S3, sid], 1);
        router
            .receive("west", header(sid) / &list / &c)
            .sends(out, header(S3).ttl(63) / &c)
            .receive(
                "west",
                header(sid) / list.tlvs(&[4, 6, 0, 0, 0, 0, 0, 0]) / mpls([17], 9) / &c,
            )
            .sends(out, header(S3).ttl(63) / mpls([17], 9) / &c)
            .receive("west", header(sid) / hop_by_hop() / &list / destination_options() / &c)
            .sends(out, header(S3).ttl(63) / hop_by_hop() / destination_options() / &c)
            .receive("west", header(sid) / srh([S3, S2], 2) / &c)
            .sends(out, header(S2).ttl(63) / srh([S3, S2], 1) / &c);
    }
    router.check();
}

#[test]
fn usd_forwards_the_inner_packet_at_the_last_segment() {
    for flavors in [r#""usd""#, r#""psp", "usp", "usd""#] {
        let mut router = router(flavors);
        for (sid, out) in ENDPOINTS {
            for c in customers() {
                router.receive("west", ipv6(A1, sid) / &c).sends(out, c.ttl(63));
                router
                    .receive("west", ipv6(A1, sid) / srh([sid, S2], 0) / &c)
                    .sends(out, c.ttl(63));
            }
        }
        router.check();
    }
}

/// Without USD the upper layer is an error (section 4.1.1), and the quote shows whether the SRH
/// was still there.
#[test]
fn usp_removes_the_srh_before_the_upper_layer_is_processed() {
    let bare = ipv6(A1, END) / customer4();
    let with_srh = ipv6(A1, END) / srh([END], 0) / customer4();
    for (flavors, pointer, quote) in [("", 64, &with_srh), (r#""usp""#, 40, &bare)] {
        router(flavors)
            .receive("west", &with_srh)
            .drops("wrong_payload")
            .sends("west", to_node_1() / icmp::parameter_problem(4, pointer, quote))
            .check();
    }
}

#[test]
fn binding_sids_advance_the_srh_and_then_encapsulate() {
    let (s5, s6) = ("fc00:0:5::", "fc00:0:6::");
    let arriving = |sid| ipv6(A1, sid) / srh([S3, S2], 2) / customer4();
    let inner = ipv6(A1, S2).ttl(63) / srh([S3, S2], 1) / customer4();
    router("")
        .receive("west", arriving(END_B6))
        .sends("east", new_ipv6(A4, s5) / srh([s6, s5], 1) / &inner)
        .receive("west", arriving(END_B6_RED))
        .sends("east", new_ipv6(A4, s5) / srh([s6], 1) / &inner)
        .receive("west", arriving(END_BM))
        .sends("east", mpls([16005, 16007], 63) / &inner)
        .check();
}

#[test]
fn several_of_our_sids_in_a_row_are_one_hop() {
    let list = |left| srh([S3, END_BM, END, END], left) / customer4();
    router("")
        .receive("west", ipv6(A1, END) / list(3))
        .sends("east", mpls([16005, 16007], 63) / ipv6(A1, S3).ttl(63) / list(0))
        .check();
}

#[test]
fn f3_segments_left_may_pass_last_entry_by_one_and_no_more() {
    let mut router = router("");
    for sid in [END, END_X, END_T, END_B6, END_B6_RED, END_BM] {
        let beyond = ipv6(A1, sid) / srh([S3], 2) / customer4();
        let last_entry_too_big =
            ipv6(A1, sid) / (srh([S3], 1) / customer4()).edit(|srh| srh[4] = 1);
        for bad in [beyond, last_entry_too_big] {
            router.receive("west", &bad).drops("bad_srh");
            router.sends("west", to_node_1() / icmp::parameter_problem(0, 43, &bad));
        }
    }
    let reduced = |left| srh([S3, S2], left) / customer4();
    let advanced = ipv6(A1, S2).ttl(63) / reduced(1);
    router
        .receive("west", ipv6(A1, END) / reduced(2))
        .sends("east", &advanced)
        .receive("west", ipv6(A1, END_BM) / reduced(2))
        .sends("east", mpls([16005, 16007], 63) / &advanced)
        .check();
}

#[test]
fn an_endpoint_answers_hop_limit_one_with_the_packet_as_it_arrived() {
    let mut router = router(r#""psp""#);
    for sid in [END, END_X, END_T, END_B6, END_BM] {
        let packet = ipv6(A1, sid).ttl(1) / srh([S3], 1) / customer4();
        router.receive("west", &packet).drops("ttl_expired");
        router.sends("west", to_node_1() / icmp::time_exceeded(&packet));
    }
    router.check();
}

/// RFC 8200 section 4.4, RFC 5095, and RFC 8754 section 4.3.2.
#[test]
fn only_a_sid_takes_a_routing_header_with_segments_left_and_only_an_srh() {
    let type_0 = (srh([S3], 1) / customer4()).edit(|header| header[2] = 0);
    let mut router = router("");
    let to_an_address = ipv6(A1, A4) / srh([S3], 1) / customer4();
    for (packet, reason) in [(ipv6(A1, END) / type_0, "bad_srh"), (to_an_address, "segments_left")]
    {
        router.receive("west", &packet).drops(reason);
        router.sends("west", to_node_1() / icmp::parameter_problem(0, 42, &packet));
    }
    router.check();
}

#[test]
fn a_transit_router_does_not_read_the_srh() {
    let packet = ipv6(A1, S2) / srh([S3], 9) / customer4();
    router("").receive("west", &packet).sends("east", packet.ttl(63)).check();
}

#[test]
fn f7_an_unallocated_function_is_dropped_though_a_default_route_exists() {
    let locator = r#"
        locators.main.prefix = "fc00:0:4::/48"
        routes."::/0" = { via = "2001:db8:2::2" }"#;
    let unallocated = "fc00:0:4:dead::";
    router("")
        .with(locator)
        .receive("west", ipv6(A1, unallocated) / customer4())
        .drops("unknown_sid")
        .receive("west", ipv6(A1, END) / srh([unallocated], 1) / customer4())
        .drops("unknown_sid")
        .receive("west", mpls([2], 9) / ipv6(A1, unallocated) / customer4())
        .drops("unknown_sid")
        .check();
}

/// RFC 8200 section 4.2: an option's top two bits say what a node that does not know it must do.
#[test]
fn an_unknown_option_is_skipped_or_refused_as_its_type_says() {
    let mut router = router(r#""usd""#).with("node.tunnel_sources = ['fc00:0:1::/48']");
    let c = customer4();
    for (to, rest) in [(END, c.clone()), (A4, mpls_in_udp() / mpls([0], 64) / &c)] {
        let with = |option| ipv6(A1, to) / extension(60, [0, option, 4, 0, 0, 0, 0]) / &rest;
        router.receive("west", with(0x1e)).sends("east", c.ttl(63));
        router.receive("west", with(0x5e)).drops("bad_option");
        for packet in [0x9e, 0xde].map(with) {
            router.receive("west", &packet).drops("bad_option");
            router.sends("west", to_node_1() / icmp::parameter_problem(2, 42, &packet));
        }
    }
    router.check();
}
