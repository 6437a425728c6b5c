//! Two Linux hosts in one subnet: one behind an MPLS PE, the other behind an SRv6 PE.
//!
//! ```text
//! host 1 --- PE 1 --- MPLS --- border 4 --- SRv6 --- PE 10 --- host 10
//! ```

use seam_testkit::netns::Namespace;
use seam_testkit::wait_until;

const PE1: &str = r#"
    node.addresses = ["10.0.0.1"]
    interfaces.west.device = "net_af_packet0,iface=west"
    interfaces.east = { device = "net_af_packet1,iface=east", addresses = ["10.1.4.1/24"], mtu = 1600 }"#;
const BORDER: &str = r#"
    node.addresses = ["10.0.0.4", "fc00:0:4::1"]
    interfaces.west = { device = "net_af_packet0,iface=west", addresses = ["10.1.4.4/24"], mtu = 1600 }
    interfaces.east = { device = "net_af_packet1,iface=east", addresses = ["2001:db8::4/64"], mtu = 1600 }
    routes."fc00:0:10::/48" = { via = "2001:db8::10" }"#;
const PE10: &str = r#"
    node.addresses = ["fc00:0:10::1"]
    interfaces.west = { device = "net_af_packet0,iface=west", addresses = ["2001:db8::10/64"], mtu = 1600 }
    interfaces.east.device = "net_af_packet1,iface=east"
    routes."fc00:0:4::/48" = { via = "2001:db8::4" }"#;

/// Both PEs have a pseudowire to the border, whose label 400 and SID `fc00:0:4:2::` `service` defines.
fn hosts_talk_through(service: &str) {
    let line =
        [0, 1, 2, 3, 4].map(|n| if n % 4 == 0 { Namespace::host() } else { Namespace::router() });
    for (n, pair) in line.windows(2).enumerate() {
        pair[0].link("east", &pair[1], "west");
        if (1..3).contains(&n) {
            pair[0].ip("link set east mtu 1600");
            pair[1].ip("link set west mtu 1600");
        }
    }
    let [west, pe1, border, pe10, east] = &line;
    for (host, interface, n) in [(west, "east", 1), (east, "west", 10)] {
        host.ip(&format!("address add 192.0.2.{n}/24 dev {interface}"));
        host.ip(&format!("address add 2001:db8:c::{n}/64 dev {interface}"));
    }
    let mpls_end = r#"
        interfaces.west.xconnect = { out_labels = [400], via = "10.1.4.4", control_word = true, flow_label = true }
        labels.100 = { interface = "west", payload = "ethernet", control_word = true, flow_label = true }"#;
    let srv6_end = r#"
        interfaces.east.xconnect = { segments = ["fc00:0:4:2::"] }
        sids."fc00:0:10:2::" = { behavior = "End.DX2", interface = "east" }"#;
    let _routers = [(pe1, PE1, mpls_end), (border, BORDER, service), (pe10, PE10, srv6_end)]
        .map(|(namespace, base, service)| namespace.seam(&format!("version = 1{base}{service}")));
    for destination in ["192.0.2.10", "2001:db8:c::10"] {
        wait_until("a ping to cross", || west.pings(destination));
        west.transfer(east, destination, 200_000);
    }
    east.transfer(west, "192.0.2.1", 200_000);
    let their_mac = east.ip("-brief link show west");
    let their_mac = their_mac.split_whitespace().nth(2).expect("a MAC address");
    assert!(west.ip("neighbor show 192.0.2.10").contains(their_mac));
}

#[test]
fn arp_ping_and_tcp_cross_a_pseudowire() {
    hosts_talk_through(
        r#"
        labels.400 = { segments = ["fc00:0:10:2::"], payload = "ethernet", control_word = true, flow_label = true }
        sids."fc00:0:4:2::" = { behavior = "End.DXM2", out_labels = [100], via = "10.1.4.1", control_word = true, flow_label = true }"#,
    );
}

#[test]
fn arp_ping_and_tcp_cross_a_gateway() {
    hosts_talk_through(
        r#"
        labels.400 = { bridge = "blue", remote = "pe1", control_word = true, flow_label = true }
        sids."fc00:0:4:2::" = { behavior = "End.DT2U", bridge = "blue", remote = "pe10" }
        [bridges.blue.remotes]
        pe1.paths = { out_labels = [100], via = "10.1.4.1", control_word = true, flow_label = true }
        pe10.paths = { segments = ["fc00:0:10:2::"] }"#,
    );
}
