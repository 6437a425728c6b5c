//! VLAN sub-interfaces, ARP (RFC 826) and Neighbor Discovery (RFC 4861).

use crate::lab::neighbor::*;
use crate::lab::*;

const OUR_MAC: &str = "02:00:00:00:01:01";
/// A station on the west link that is not a static neighbour.
const HOST_MAC: &str = "02:00:00:00:01:09";
const HOST4: Station = (HOST_MAC, "10.1.0.9");
const HOST6: Station = (HOST_MAC, "2001:db8:1::9");
const OURS4: Station = (OUR_MAC, "10.1.0.1");
const OURS6: Station = (OUR_MAC, "2001:db8:1::1");

fn to_host() -> Packet {
    ethernet(OUR_MAC, HOST_MAC)
}

fn from_host() -> Packet {
    ethernet(HOST_MAC, OUR_MAC)
}

fn with_vlans() -> Replay {
    border(
        r#"
        labels.100 = { out_labels = [200], via = "10.6.0.2" }
        vrfs.red.routes."198.51.100.0/24" = { via = "ce4" }
        [interfaces.customer]
        parent = "west"
        vlan = 100
        vrf = "red"
        addresses = ["10.5.0.1/24"]
        neighbors = { "10.5.0.2" = "02:00:00:00:05:02" }
        [interfaces.core]
        parent = "west"
        vlan = 4094
        addresses = ["10.6.0.1/24"]
        neighbors = { "10.6.0.2" = "02:00:00:00:06:02" }"#,
    )
}

#[test]
fn the_vlan_tag_picks_the_interface_and_its_table() {
    let c = customer4();
    let to_customer = ipv4("198.51.100.1", "10.5.0.2") / udp(1, 2);
    with_vlans()
        .receive("west", &c)
        .sends("east", c.ttl(63))
        .receive("customer", c.ttl(50))
        .sends("ce", c.ttl(49))
        .receive("core", c.ttl(40))
        .sends("east", c.ttl(39))
        .receive("ce", &to_customer)
        .sends("customer", to_customer.ttl(63))
        .receive("core", mpls([100], 9) / &c)
        .sends("core", mpls([200], 8) / &c)
        // The priority bits are no part of the VLAN ID, and ID 0 means untagged.
        .receive("west", vlan(0xa000 | 100) / c.ttl(30))
        .sends("ce", c.ttl(29))
        .receive("west", vlan(0xa000) / c.ttl(20))
        .sends("east", c.ttl(19))
        .receive("west", vlan(101) / &c)
        .drops("unknown_vlan")
        .receive("east", vlan(100) / &c)
        .drops("unknown_vlan")
        .receive("west", payload(50))
        .drops("unknown_ethertype")
        .check();
}

#[test]
fn arp_is_answered_for_the_addresses_of_the_interface_alone() {
    let broadcast = ethernet(HOST_MAC, BROADCAST);
    let on_vlan = (HOST_MAC, "10.5.0.9");
    let mut router = with_vlans();
    router
        .receive("west", &broadcast / arp_request(HOST4, "10.1.0.1").resized(46))
        .sends("west", to_host() / arp_reply(OURS4, HOST4))
        .receive("west", &broadcast / vlan(100) / arp_request(on_vlan, "10.5.0.1"))
        .sends("west", to_host() / vlan(100) / arp_reply((OUR_MAC, "10.5.0.1"), on_vlan));
    for target in ["10.1.0.7", "10.2.0.1", "10.5.0.1"] {
        router.receive("west", &broadcast / arp_request(HOST4, target));
    }
    router.check();
}

#[test]
fn a_solicitation_is_answered_as_a_router() {
    let multicast = ethernet(HOST_MAC, "33:33:ff:00:00:01");
    let flags = ROUTER | SOLICITED | OVERRIDE;
    // The link-local address follows from the MAC address (RFC 4291 appendix A).
    let (link_local, host) = ((OUR_MAC, "fe80::ff:fe00:101"), (HOST_MAC, "fe80::9"));
    let duplicate_check = solicitation((HOST_MAC, "::"), "ff02::1:ff00:1", OURS6.1);
    let without_option = raw(&duplicate_check.bytes()[48..64]);
    let duplicate_check =
        ipv6("::", "ff02::1:ff00:1").ttl(255) / icmp::v6(135, 0, 0) / without_option;
    let defence = advertisement(OURS6, "ff02::1", ROUTER | OVERRIDE);
    border("")
        .receive("west", &multicast / solicitation(HOST6, "ff02::1:ff00:1", OURS6.1))
        .sends("west", to_host() / advertisement(OURS6, HOST6.1, flags))
        .receive("west", from_host() / solicitation(host, link_local.1, link_local.1))
        .sends("west", to_host() / advertisement(link_local, host.1, flags))
        .receive("west", &multicast / duplicate_check)
        .sends("west", ethernet(OUR_MAC, "33:33:00:00:00:01") / defence)
        .check();
}

/// RFC 4861 section 7.1.1.
#[test]
fn an_invalid_solicitation_is_not_answered() {
    let valid = solicitation(HOST6, OURS6.1, OURS6.1);
    let target = raw(&valid.bytes()[48..64]);
    let header = ipv6(HOST6.1, OURS6.1).ttl(255);
    let mut router = border("");
    for invalid in [
        valid.ttl(254),
        valid.edit(|bytes| bytes[42] ^= 1),
        &header / icmp::v6(135, 1, 0) / &target,
        &header / icmp::v6(135, 0, 0) / &target / raw([1, 0, 0, 0, 0, 0, 0, 0]),
        &header / icmp::v6(135, 0, 0) / target.resized(8),
        solicitation(HOST6, OURS6.1, "2001:db8:2::1"),
    ] {
        router.receive("west", from_host() / invalid);
    }
    assert_eq!(router.run().frames["west"], [[0; 0]; 0]);
}

#[test]
fn packets_wait_while_their_next_hop_is_resolved() {
    let config = r#"
        labels.100 = { out_labels = [200], via = "10.1.0.9" }
        labels.101 = { segments = ["fc00:0:7:46::"], via = "2001:db8:1::9" }"#;
    let c = customer4();
    let ask6 = solicitation(OURS6, "ff02::1:ff00:9", HOST6.1);
    border(config)
        .burst(1)
        .receive("west", mpls([100], 9) / &c)
        .receive("west", mpls([100], 19) / &c)
        .receive("west", mpls([101], 9) / &c)
        .sends("west", ethernet(OUR_MAC, BROADCAST) / arp_request(OURS4, HOST4.1))
        .sends("west", ethernet(OUR_MAC, "33:33:ff:00:00:09") / ask6)
        .receive("west", from_host() / arp_reply(HOST4, OURS4))
        .receive("west", from_host() / advertisement(HOST6, OURS6.1, SOLICITED | OVERRIDE))
        .sends("west", to_host() / mpls([200], 8) / &c)
        .sends("west", to_host() / mpls([200], 18) / &c)
        .sends("west", to_host() / new_ipv6(A4, "fc00:0:7:46::") / c.ttl(8))
        .check();
}

#[test]
fn a_host_on_a_connected_subnet_is_resolved_when_a_packet_is_for_it() {
    let packet = ipv4("10.1.0.2", HOST4.1) / udp(1, 2) / payload(20);
    border("")
        .burst(1)
        .receive("west", &packet)
        .sends("west", ethernet(OUR_MAC, BROADCAST) / arp_request(OURS4, HOST4.1))
        .receive("west", from_host() / arp_reply(HOST4, OURS4))
        .sends("west", to_host() / packet.ttl(63))
        .check();
}

#[test]
fn the_queue_for_a_silent_neighbour_is_bounded_and_its_losses_are_counted() {
    let mut router = border(r#"labels.100 = { out_labels = [200], via = "10.1.0.9" }"#).burst(1);
    for _ in 0..500 {
        router.receive("west", mpls([100], 9) / customer4());
    }
    let outcome = router.receive("west", from_host() / arp_reply(HOST4, OURS4)).run();
    let delivered =
        outcome.copies(&router.leaving("west", to_host() / mpls([200], 8) / customer4()));
    assert!((1..500).contains(&delivered.len()), "{} were delivered", delivered.len());
    assert_eq!(delivered.len() as u64 + outcome.drops.values().sum::<u64>(), 500);
}

#[test]
fn one_link_local_next_hop_on_two_links_is_two_neighbours() {
    let config = r#"
        interfaces.east.neighbors."fe80::1" = "02:00:00:00:02:02"
        interfaces.north.neighbors."fe80::1" = "02:00:00:00:03:02"
        routes."198.51.100.1/32" = { via = "fe80::1", interface = "north" }
        routes."2001:db8:b::1/128" = { via = "fe80::1", interface = "east" }"#;
    border(config)
        .receive("west", customer4())
        .sends("north", customer4().ttl(63))
        .receive("west", customer6())
        .sends("east", customer6().ttl(63))
        .check();
}

#[test]
fn arp_does_not_move_a_static_neighbour() {
    let packet = ipv4("198.51.100.1", "192.0.2.1") / udp(1, 2);
    border("")
        .burst(1)
        .receive("west", from_host() / arp_reply((HOST_MAC, "10.1.0.2"), OURS4))
        .receive("west", &packet)
        .sends("west", packet.ttl(63))
        .check();
}
