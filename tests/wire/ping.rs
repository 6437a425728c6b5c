//! Ping and traceroute to Seam's addresses and SIDs (RFC 9259 section 2.2).

use crate::lab::*;

const END: &str = "fc00:0:4:e::";
const DT4: &str = "fc00:0:4:d4::";

fn router() -> Replay {
    border(
        r#"
        labels.16004 = {}
        labels.24001 = { vrf = "red" }
        sids."fc00:0:4:e::" = { behavior = "End" }
        sids."fc00:0:4:d4::" = { behavior = "End.DT4", vrf = "red" }
        routes."10.0.0.9/32" = { out_labels = [16009], via = "north4" }
        vrfs.red.routes."192.0.2.0/24" = { segments = ["fc00:0:1:d4::"] }"#,
    )
}

/// An echo request and its reply.
fn echo(from: &str, to: &str) -> (Packet, Packet) {
    let (request, reply) = match is_ipv4(&ip(from, to)) {
        true => (icmp::v4(8, 0, 0x0102_0304), icmp::v4(0, 0, 0x0102_0304)),
        false => (icmp::v6(128, 0, 0x0102_0304), icmp::v6(129, 0, 0x0102_0304)),
    };
    (ip(from, to).ttl(1) / request / payload(57), reply_from(to, from) / reply / payload(57))
}

#[test]
fn addresses_and_sids_answer_a_ping() {
    let mut router = router();
    for (interface, from, to) in [
        ("west", "10.1.0.2", "10.1.0.1"),
        ("west", "192.0.2.1", "10.2.0.1"),
        ("west", "192.0.2.1", "10.0.0.4"),
        ("west", "2001:db8:1::2", "2001:db8:1::1"),
        ("west", A1, A4),
        ("west", A1, END),
        ("west", A1, DT4),
        ("ce", "10.4.0.2", "10.4.0.1"),
        ("ce", "2001:db8:4::2", "2001:db8:4::1"),
    ] {
        let (request, reply) = echo(from, to);
        router.receive(interface, request).sends(interface, reply);
    }
    router.check();
}

#[test]
fn a_ping_may_arrive_and_leave_under_labels_and_sids() {
    let (request, reply) = echo("10.0.0.9", "10.0.0.4");
    let (vpn_request, vpn_reply) = echo("192.0.2.1", "10.4.0.1");
    let vpn_reply = new_ipv6(A4, "fc00:0:1:d4::") / vpn_reply;
    let by_segments = ipv6(A1, END) / srh([DT4, END], 1) / icmp::v6(128, 0, 7) / payload(20);
    router()
        .receive("west", mpls([16004], 9) / request.ttl(9))
        .sends("north", mpls([16009], 64) / reply)
        .receive("west", ipv6(A1, DT4) / &vpn_request)
        .sends("west", &vpn_reply)
        .receive("west", mpls([24001], 9) / vpn_request.ttl(9))
        .sends("west", &vpn_reply)
        .receive("west", by_segments)
        .sends("west", reply_from(DT4, A1) / icmp::v6(129, 0, 7) / payload(20))
        .check();
}

#[test]
fn a_traceroute_ends_with_port_unreachable_from_the_address_that_it_probed() {
    let mut router = router();
    for (from, to) in [("192.0.2.1", "10.0.0.4"), (A1, A4), (A1, END), (A1, DT4)] {
        let probe = ip(from, to).ttl(1) / udp(40000, 33434) / payload(32);
        router.receive("west", &probe).drops("no_listener");
        router.sends("west", error_from(to, from) / icmp::port_unreachable(&probe));
    }
    router.check();
}

#[test]
fn a_corrupt_ping_is_not_answered() {
    let mut router = router();
    for (from, to) in [("192.0.2.1", "10.0.0.4"), (A1, A4)] {
        router.receive("west", echo(from, to).0.edit(|bytes| bytes[60] ^= 1)).drops("bad_checksum");
    }
    router.check();
}

#[test]
fn a_flood_of_pings_is_policed_and_starves_neither_forwarding_nor_arp_nor_errors() {
    const FLOOD: usize = 2000;
    let mut router = router().at_once();
    let (request, reply) = echo("192.0.2.1", "10.0.0.4");
    for _ in 0..FLOOD {
        router.receive("west", &request);
    }
    let (ours, theirs) = (("02:00:00:00:01:01", "10.1.0.1"), ("02:00:00:00:01:02", "10.1.0.2"));
    let expired = customer4().ttl(1);
    router.receive("west", neighbor::arp_request(theirs, ours.1));
    let outcome = router.receive("west", customer4()).receive("west", &expired).run();
    let copies = |interface, packet| outcome.copies(&router.leaving(interface, packet)).len();
    let policed = outcome.drops["policed"] as usize;
    assert!(policed < FLOOD);
    assert_eq!(copies("west", reply), FLOOD - policed);
    assert_eq!(copies("west", neighbor::arp_reply(ours, theirs)), 1);
    assert_eq!(copies("east", customer4().ttl(63)), 1);
    assert_eq!(copies("west", to_customer(&expired) / icmp::time_exceeded(&expired)), 1);
}
