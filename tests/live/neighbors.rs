//! ARP and Neighbor Discovery against Linux.

use std::time::{Duration, Instant};

use seam_testkit::packet::*;
use seam_testkit::wait_until;

use crate::lab::*;

/// Traffic flows one way only and never touches an IP route, so nothing but Seam's own
/// resolution and ageing can keep either cache right.
#[test]
fn f18_end_dxm_traffic_alone_resolves_its_neighbour_stays_reachable_and_follows_a_new_mac() {
    let lab = Lab::start(
        r#"
        sids."fc00:0:4:4::" = { behavior = "End.DXM4", out_labels = [300], via = "10.2.0.2" }
        sids."fc00:0:4:6::" = { behavior = "End.DXM4", out_labels = [300], via = "2001:db8:3::2" }"#,
    );
    let started = Instant::now();
    let send = || {
        for sid in ["fc00:0:4:4::", "fc00:0:4:6::"] {
            lab.host(WEST).send_ipv6(&(ipv6("2001:db8:1::2", sid) / customer()));
        }
    };
    let arrives_at = |station| {
        for link in [EAST, NORTH] {
            let frame = ethernet(&mac(link, 1), &mac(link, station)) / mpls([300], 63);
            lab.host(link).tap("eth0").expect(
                "a labelled packet",
                &(frame / customer().ttl(63)),
                send,
            );
        }
    };
    arrives_at(2);

    // Linux announces neither change, since `arp_notify` and `ndisc_notify` are off.
    for link in [EAST, NORTH] {
        lab.host(link).ip(&format!("link set eth0 address {}", mac(link, 3)));
    }
    arrives_at(3);

    wait_until("Seam to be REACHABLE after a minute", || {
        send();
        started.elapsed() > Duration::from_secs(60)
            && lab.host(WEST).ip("neighbour show 2001:db8:1::1").contains("router REACHABLE")
    });
}

#[test]
fn a_link_local_address_works_as_a_next_hop_both_ways() {
    let lab = Lab::start(r#"routes."2001:db8:b::/48" = { via = "fe80::b", interface = "east" }"#);
    let east = lab.host(EAST);
    east.ip("address add fe80::b/64 dev eth0");
    east.ip("address add 2001:db8:b::1/128 dev lo");
    east.ip("route add 2001:db8:1::/64 via fe80::ff:fe00:201 dev eth0");
    wait_until("a ping to cross", || lab.host(WEST).pings("2001:db8:b::1"));
    wait_until("a ping to the link-local address", || east.pings("fe80::ff:fe00:201%eth0"));
}

#[test]
fn a_host_that_does_not_answer_is_reported_unreachable_but_never_through_another_table() {
    let lab = Lab::start(
        r#"
        vrfs.red = {}
        interfaces.north.vrf = "red"
        sids."fc00:0:4:d4::" = { behavior = "End.DX4", interface = "north" }"#,
    );
    let (west, north) = (lab.host(WEST).tap("eth0"), lab.host(NORTH).tap("eth0"));
    // The customer's source happens to have a route in the main table too.
    let in_vpn = to_router(WEST)
        / ipv6("2001:db8:1::2", "fc00:0:4:d4::")
        / ipv4("10.1.0.2", "10.3.0.99")
        / udp(1, 2);
    let asking = neighbor::arp_request((&mac(NORTH, 1), "10.3.0.1"), "10.3.0.99");
    let asking = ethernet(&mac(NORTH, 1), neighbor::BROADCAST) / asking;
    north.expect("an ARP request", &asking, || west.send(&in_vpn));

    for absent in ["10.2.0.99", "2001:db8:2::99"] {
        wait_until("Destination Unreachable", || {
            let output = lab.host(WEST).command("ping").args(["-nc1", "-W5", absent]).output();
            let output = String::from_utf8(output.unwrap().stdout).unwrap();
            output.contains("Host Unreachable") || output.contains("Address unreachable")
        });
    }
    let quotes_it = |frame: &Vec<u8>| frame.windows(4).any(|bytes| bytes == [10, 3, 0, 99]);
    assert!(!west.drain().iter().any(quotes_it));
}
