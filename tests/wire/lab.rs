//! The router and the customer packets that most cases use.
//!
//! Node `k` has the addresses `10.0.0.k` and `fc00:0:k::1`, as in the examples. It has one
//! neighbour on each interface, and a configuration names that neighbour's addresses
//! `"west4"`, `"west6"`, `"east4"` and so on.

pub use seam_testkit::packet::*;
pub use seam_testkit::replay::Replay;

/// Each interface, its IPv4 and IPv6 subnet, and its VRF.
const INTERFACES: [(&str, &str, &str, Option<&str>); 4] = [
    ("west", "10.1.0.", "2001:db8:1::", None),
    ("east", "10.2.0.", "2001:db8:2::", None),
    ("north", "10.3.0.", "2001:db8:3::", None),
    ("ce", "10.4.0.", "2001:db8:4::", Some("red")),
];

pub const A1: &str = "fc00:0:1::1";
pub const A4: &str = "fc00:0:4::1";

/// Node `k` with no routes. On each subnet it is host 1 and its neighbour is host 2.
pub fn node(k: u8, config: &str) -> Replay {
    let mut base =
        format!("version = 1\nnode.addresses = ['10.0.0.{k}', 'fc00:0:{k}::1']\nvrfs.red = {{}}\n");
    for (index, (name, v4, v6, vrf)) in (1..).zip(INTERFACES) {
        let neighbor = format!("02:00:00:00:0{index}:02");
        base += &format!(
            "[interfaces.{name}]
            device = 'net_af_packet{index},iface={name}'
            mac = '02:00:00:00:0{index}:01'
            addresses = ['{v4}1/24', '{v6}1/64']
            neighbors = {{ '{v4}2' = '{neighbor}', '{v6}2' = '{neighbor}' }}\n"
        );
        base.extend(vrf.map(|vrf| format!("vrf = '{vrf}'\n")));
    }
    Replay::new(&base).with(&name_neighbors(config))
}

/// Node 4, with node 1 and the customers' source to its west, and all else to its east.
pub fn border(config: &str) -> Replay {
    let routes = r#"
        [routes]
        "192.0.2.0/24" = { via = "west4" }
        "2001:db8:a::/48" = { via = "west6" }
        "10.0.0.1/32" = { via = "west4" }
        "fc00:0:1::/48" = { via = "west6" }
        "198.51.100.0/24" = { via = "east4" }
        "2001:db8:b::/48" = { via = "east6" }
        "10.0.0.7/32" = { via = "east4" }
        "fc00::/32" = { via = "east6" }"#;
    node(4, routes).with(&name_neighbors(config))
}

/// Routes that send both directions of the customers' traffic in VRF red to its CE.
pub const RED_TO_CE: &str = r#"
    [vrfs.red.routes]
    "0.0.0.0/0" = { via = "10.4.0.2" }
    "::/0" = { via = "2001:db8:4::2" }"#;

fn name_neighbors(config: &str) -> String {
    INTERFACES.iter().fold(config.to_owned(), |config, (name, v4, v6, _)| {
        config
            .replace(&format!("\"{name}4\""), &format!("\"{v4}2\""))
            .replace(&format!("\"{name}6\""), &format!("\"{v6}2\""))
    })
}

/// A customer's eastward IPv4 packet, with TTL 64 and DF set.
pub fn customer4() -> Packet {
    ipv4("192.0.2.1", "198.51.100.1").id(0x1234) / udp(40000, 40001) / payload(32)
}

/// A customer's eastward IPv6 packet of 80 bytes, with hop limit 64.
pub fn customer6() -> Packet {
    ipv6("2001:db8:a::1", "2001:db8:b::1") / udp(40000, 40001) / payload(32)
}

pub fn customers() -> [Packet; 2] {
    [customer4(), customer6()]
}

/// A customer's Ethernet frame.
pub fn customer_frame() -> Packet {
    ethernet("02:00:00:00:0a:01", "02:00:00:00:0b:01") / customer4()
}

pub fn is_ipv4(packet: &Packet) -> bool {
    packet.bytes()[0] >> 4 == 4
}

/// The explicit null label of a packet's family (RFC 3032 section 2.1).
pub fn explicit_null(packet: &Packet) -> u32 {
    if is_ipv4(packet) { 0 } else { 2 }
}

/// The IP header of an echo reply. It may be fragmented, so it needs an ID (RFC 6864).
pub fn reply_from(source: &str, destination: &str) -> Packet {
    ip(source, destination).flow_label(0).may_fragment().any_id()
}

/// The IP header of an ICMP error; IPv4's has precedence 6 (RFC 1812 section 4.3.2.5).
pub fn error_from(source: &str, destination: &str) -> Packet {
    let header = reply_from(source, destination);
    header.dscp(if is_ipv4(&header) { 48 } else { 0 })
}

/// The IP header of an error about a customer's packet that arrived from the west.
pub fn to_customer(invoking: &Packet) -> Packet {
    if is_ipv4(invoking) {
        error_from("10.1.0.1", "192.0.2.1")
    } else {
        error_from("2001:db8:1::1", "2001:db8:a::1")
    }
}

/// The IP header of an error about a packet from node 1 that arrived from the west.
pub fn to_node_1() -> Packet {
    error_from("2001:db8:1::1", A1)
}
