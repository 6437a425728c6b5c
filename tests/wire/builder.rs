//! The packet builder against tshark, so that a case cannot pass on a misreading that it shares
//! with Seam.

use seam_testkit::tshark;

use crate::lab::neighbor::*;
use crate::lab::*;

const MAC: &str = "02:00:00:00:00:01";

fn frames(packets: impl IntoIterator<Item = Packet>) -> Vec<Vec<u8>> {
    packets.into_iter().map(|packet| (ethernet(MAC, BROADCAST) / packet).bytes()).collect()
}

#[test]
fn tshark_reads_each_field_as_it_was_written() {
    let stack = mpls([16008], 61).tc(5) / entropy_label(4242, 61) / mpls([30], 9);
    let v4 = ipv4("10.0.0.1", "10.0.0.7").dscp(46).ecn(CE).ttl(7);
    let v6 = ipv6(A1, A4).dscp(10).ecn(ECT1).flow_label(0xabcde).ttl(9);
    let list = srh(["fc00::3", "fc00::2"], 2).tlvs(&[4, 6, 0, 0, 0, 0, 0, 0]);
    let expired = |c: Packet| to_customer(&c) / icmp::label_time_exceeded(&mpls([17, 18], 1), &c);
    let frames = frames([
        vlan(100) / v4 / mpls_in_udp() / &stack / customer6(),
        v6 / hop_by_hop() / list / destination_options() / tcp(1, 2) / payload(3),
        expired(customer4()),
        expired(customer6()),
        ipv4("10.0.0.1", "10.0.0.7") / icmp::too_big(1456, &customer4()),
        ipv6(A4, A1) / icmp::parameter_problem(4, 43, &customer6()),
        customer4().fragment(16..32),
        arp_reply((MAC, "10.0.0.1"), (BROADCAST, "10.0.0.2")),
        advertisement((MAC, A1), A4, ROUTER | OVERRIDE),
    ]);
    let expected = [
        (0, "vlan.id", "100"),
        (0, "ip.dsfield.dscp", "46"),
        (0, "ip.dsfield.ecn", "3"),
        (0, "ip.ttl", "7"),
        (0, "udp.dstport", "6635,40001"),
        (0, "mpls.label", "16008,7,4242,30"),
        (0, "mpls.exp", "5,0,0,0"),
        (0, "mpls.bottom", "0,0,0,1"),
        (0, "mpls.ttl", "61,61,0,9"),
        (1, "ipv6.tclass.dscp", "10"),
        (1, "ipv6.tclass.ecn", "1"),
        (1, "ipv6.flow", "0x0abcde"),
        (1, "ipv6.hlim", "9"),
        (1, "ipv6.routing.segleft", "2"),
        (1, "ipv6.routing.srh.last_entry", "1"),
        (1, "ipv6.routing.srh.addr", "fc00::3,fc00::2"),
        (1, "tcp.len", "3"),
        (2, "icmp.mpls.label", "17,18"),
        (2, "icmp.ext.checksum.status", "1"),
        (3, "icmpv6.length", "16"),
        (4, "icmp.mtu", "1456"),
        (5, "icmpv6.pointer", "43"),
        (6, "ip.frag_offset", "2"),
        (6, "ip.flags.mf", "1"),
        (7, "arp.dst.proto_ipv4", "10.0.0.2"),
        (8, "icmpv6.nd.na.flag", "0xa0000000"),
        (8, "icmpv6.opt.linkaddr", MAC),
    ];
    let lines = tshark::fields(&frames, &expected.map(|(_, field, _)| field));
    for (column, (frame, field, value)) in expected.into_iter().enumerate() {
        assert_eq!(lines[frame].split('|').nth(column), Some(value), "{field} of frame {frame}");
    }
    assert_eq!(tshark::complaints(&frames), [""; 0]);
}

#[test]
fn tshark_complains_of_each_kind_of_fault() {
    let corrupt = |packet: Packet, at: usize| packet.edit(|bytes| bytes[at] ^= 1);
    let frames = frames([
        corrupt(customer4(), 10),
        corrupt(customer6(), 60),
        corrupt(ipv4("10.0.0.1", "10.0.0.7") / icmp::v4(8, 0, 1), 22),
        ipv6(A1, A4) / srh([A4], 0).resized(12),
    ]);
    assert_eq!(tshark::complaints(&frames).len(), frames.len());
}

#[test]
fn a_pattern_allows_only_legal_values_in_its_hashed_fields() {
    let pattern = Pattern::new(new_ipv6(A1, A4) / new_mpls_in_udp() / customer4());
    let actual = |flow, port| ipv6(A1, A4).flow_label(flow) / udp(port, 6635) / customer4();
    assert_eq!(pattern.matches(&actual(7, 50000).bytes()), Some(vec![7, 50000]));
    let wrong_checksum = actual(7, 50000).edit(|bytes| bytes[46] ^= 1);
    for wrong in [actual(0, 50000), actual(7, 49151), actual(7, 50000).ttl(63), wrong_checksum] {
        assert_eq!(pattern.matches(&wrong.bytes()), None);
    }
}
