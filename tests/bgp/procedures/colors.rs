//! Colored prefix routing (RFC 9723), and service routes that are steered by color.

use seam_testkit::packet::*;

use super::*;
use crate::lab::*;
use crate::peers::*;

const COLORS: &str = "
    locators.gold = { prefix = 'fc00:0:4:1000::/52', function_bits = 12, color = 100 }
    policies.west = { color = 100, endpoint = '10.0.0.1', paths = [{ out_labels = [16002, 16001], via = '10.0.24.2' }] }
    policies.east = { color = 100, endpoint = 'fc00:0:10::1', paths = [{ segments = ['fc00:0:7:1::'] }] }";

fn color(value: u32) -> String {
    format!("extended-community [ 0x030b0000{value:08x} ]")
}

fn has_color(route: &Seen, value: u32) -> bool {
    route.says(&format!("\"color\":{value},"))
}

#[test]
fn colored_locators_are_originated_and_hold_the_sids_of_their_color() {
    let families = "vpnv4 vpnv6 ipv6";
    let keys = format!("{COLORS}\n{TRANSLATE}");
    let lab = Lab::start(&keys, &[peer(2, "mpls", VPN, ""), peer(3, "srv6", families, "")]);
    let (west, east) = (Exabgp::start(&lab, 2, VPN), Gobgp::start(&lab, 3, families));
    assert!(has_color(&east.route("ipv6", "fc00:0:4:1000::/52"), 100));
    assert!(!east.route("ipv6", "fc00:0:4::/48").says("color"));

    west.announce(&colored(&mpls_route("192.0.2.0/24", 1, 30001), 100));
    let (route, c) = (east.route("vpnv4", "1:1:192.0.2.0/24"), customer("192.0.2.1"));
    assert_eq!(route.service.as_ref().unwrap().sid.to_string(), "fc00:0:4:1000::");
    let out = mpls([16002, 16001, 30001], 63) / c.ttl(63);
    lab.forwards_at_once(East, ipv6(A10, &route.sid()) / &c, West, out);
}

#[test]
fn a_colored_prefix_takes_the_policy_of_its_mapped_color_or_else_best_effort() {
    let peers = [
        peer(2, "mpls", "ipv6-lu", "color_map = { 7 = 100 }"),
        peer(3, "srv6", "ipv6", "color_map = { 55 = 100 }"),
    ];
    let lab = Lab::start(COLORS, &peers);
    let (west, east) = (Exabgp::start(&lab, 2, "ipv6-lu"), Gobgp::start(&lab, 3, "ipv6"));
    for (locator, received, sent, labels) in
        [("1000", 7, 55, &[16002, 16001, 2][..]), ("2000", 8, 8, &[16001, 2])]
    {
        let prefix = format!("fc00:0:1:{locator}::/52");
        west.announce(&format!("{prefix} label 2 next-hop ::ffff:10.0.0.1 {}", color(received)));
        assert!(has_color(&east.route("ipv6", &prefix), sent));
        let p = ipv6(A10, &format!("fc00:0:1:{locator}:d4::")) / customer("192.0.2.1");
        lab.forwards_at_once(East, p.clone(), West, mpls(labels.to_vec(), 63) / p.ttl(63));
    }
}

#[test]
fn an_srv6_service_follows_its_color_or_its_colored_locator() {
    let families = "vpnv4 vpnv6 ipv6";
    let keys = format!("{COLORS}\n{TRANSLATE}");
    let lab = Lab::start(&keys, &[peer(2, "mpls", VPN, ""), peer(3, "srv6", families, "")]);
    let (west, east) = (Exabgp::start(&lab, 2, VPN), Exabgp::start(&lab, 3, families));
    let c = customer("192.0.2.1");
    let steered = |sid| new_ipv6(A4, "fc00:0:7:1::") / srh([sid], 1) / c.ttl(63);
    let through =
        |prefix: &str| mpls([west.route("vpnv4", &format!("1:10:{prefix}")).label()], 64) / &c;

    // The highest color has no policy, so the next one counts.
    east.announce(&colored(&colored(&srv6_route("10.1.0.0/16", 10, 0xd4, 1), 100), 200));
    lab.forwards_at_once(West, through("10.1.0.0/16"), East, steered("fc00:0:10:d4::"));
    east.announce(&colored(&srv6_route("10.2.0.0/16", 10, 0xd4, 1), 200));
    lab.forwards_at_once(
        West,
        through("10.2.0.0/16"),
        East,
        new_ipv6(A4, "fc00:0:10:d4::") / c.ttl(63),
    );

    east.announce(&srv6_route("10.3.0.0/16", 10, 0x10d4, 1));
    east.announce(&format!("fc00:0:10:1000::/52 next-hop fc00:0:10::1 {}", color(100)));
    lab.forwards(West, through("10.3.0.0/16"), East, steered("fc00:0:10:10d4::"));
}
