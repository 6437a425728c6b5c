//! The host's own traffic, in band, through `host` interfaces.

use seam_testkit::netns::Namespace;
use seam_testkit::packet::*;
use seam_testkit::process::Daemon;
use seam_testkit::wait_until;

use crate::lab::*;

/// Router `n` of two on one link, with `routes` to the other's node addresses.
fn start(namespace: &Namespace, n: u8, routes: &str) -> Daemon {
    namespace.sysctl("net/ipv6/conf/wire/disable_ipv6", "1");
    namespace.seam(&format!(
        "version = 1
        node.addresses = ['10.0.0.{n}', 'fc00:0:{n}::1']
        sids.'fc00:0:{n}:46::'.behavior = 'End.DT46'
        labels.1600{n} = {{}}
        {routes}
        [interfaces.wire]
        device = 'net_af_packet0,iface=wire'
        mac = '{}'
        addresses = ['10.1.0.{n}/24', '2001:db8:1::{n}/64']
        host = 'mirror'",
        mac(1, n)
    ))
}

#[test]
fn hosts_talk_over_the_link_and_through_labels_and_sids() {
    let (one, two) = (Namespace::host(), Namespace::host());
    one.link("wire", &two, "wire");
    let through_labels = "routes.'10.0.0.2/32' = { out_labels = [16002], via = '10.1.0.2' }
        routes.'fc00:0:2::/48' = { out_labels = [16002, 2], via = '10.1.0.2' }";
    let through_a_sid = "routes.'10.0.0.1/32'.segments = ['fc00:0:1:46::']
        routes.'fc00:0:1::/48'.via = '2001:db8:1::1'";
    let mut routers = [start(&one, 1, through_labels), start(&two, 2, through_a_sid)];

    for address in ["10.1.0.2", "2001:db8:1::2", "10.0.0.2", "fc00:0:2::1"] {
        wait_until("the host's ping to be answered", || one.pings(address));
        // Full-size segments do not fit under the labels, so this also needs Packet Too Big.
        one.transfer(&two, address, 200_000);
    }
    two.transfer(&one, "10.0.0.1", 200_000);
    assert!(one.pings("fe80::ff:fe00:102%mirror"));

    assert!(one.ip("rule").contains("from 10.0.0.1 lookup 8460"));
    assert_eq!(routers[0].terminate().code(), Some(0));
    assert!(!one.ip("rule").contains("8460") && !one.ip("link").contains("mirror"));
}

#[test]
fn a_routing_protocols_frames_cross_unchanged_and_the_carrier_follows_the_link() {
    let (router, peer) = (Namespace::host(), Namespace::router());
    router.link("wire", &peer, "eth0");
    let _seam = start(&router, 1, "");
    wait_until("the mirror", || {
        router.ip("link").contains("mirror: <BROADCAST,MULTICAST,NOARP,UP,LOWER_UP>")
    });
    let (inside, outside) = (router.tap("mirror"), peer.tap("eth0"));

    // An IS-IS hello is an LLC frame to a group address.
    let hello = |station| {
        raw([
            &[1, 0x80, 0xC2, 0, 0, 0x15, 2, 0, 0, 0, 1, station, 0, 46, 0xFE, 0xFE, 3, 0x83][..],
            &[0; 42],
        ]
        .concat())
    };
    let ospf = |station| {
        ethernet(&mac(1, station), "01:00:5e:00:00:05")
            / ipv4(&format!("10.1.0.{station}"), "224.0.0.5").ttl(1)
            / extension(89, [0; 31])
    };
    for frame in [hello, ospf] {
        inside.expect("the peer's frame", &frame(2), || outside.send(&frame(2)));
        outside.expect("the host's frame", &frame(1), || inside.send(&frame(1)));
    }

    peer.ip("link set eth0 down");
    wait_until("the mirror to lose its carrier", || {
        router.ip("link show mirror").contains("NO-CARRIER")
    });
}

/// The kernel takes a tag with VLAN 0 off, and would route what Seam had neither filtered nor
/// kept to its VRF.
#[test]
fn a_packet_behind_a_second_tag_does_not_reach_the_host() {
    const EXPERIMENTAL: [u8; 2] = [0x88, 0xB5];
    let lab = Lab::start("interfaces.west.host = 'mirror'");
    let (west, inside, witness) =
        (lab.host(WEST).tap("eth0"), lab.router.tap("mirror"), lab.router.tap("mirror"));
    let packet = customer().bytes();
    let frame =
        |types: &[u8]| raw([&[2, 0, 0, 0, 1, 1, 2, 0, 0, 0, 1, 2], types, &packet].concat());
    inside.expect("an untagged frame", &frame(&EXPERIMENTAL), || {
        for [high, low] in [[0x81, 0], [0x88, 0xA8]] {
            west.send(&frame(&[0x81, 0, 0, 0, high, low, 0, 0, 8, 0]));
        }
        west.send(&frame(&EXPERIMENTAL));
    });
    let seen = witness.drain();
    let mut ours = seen.iter().filter(|frame| frame.ends_with(&packet));
    assert!(ours.all(|frame| frame[12..14] == EXPERIMENTAL));
}
