//! Figures 3 and 4 of RFC 8663, along routers A (1), B (2), E (5), G (7) and H (8). B stands
//! for all of the routers that know only IP.

use super::{Walk, example};
use crate::lab::*;

const A: &str = "10.0.0.1";
const E: &str = "10.0.0.5";
const G: &str = "10.0.0.7";
const H: &str = "10.0.0.8";
const L_E: u32 = 16005;
const L_G: u32 = 16007;
const L_H: u32 = 16008;

/// Router `k`, which takes tunnels from the others and has everything else to its east.
fn router(k: u8, config: &str) -> Replay {
    let routes = r#"
        node.tunnel_sources = ["10.0.0.0/24"]
        routes."10.0.0.0/24" = { via = "east4" }"#;
    node(k, routes).with(config)
}

/// Router `k`, with a tunnel for the prefix SID of router `next`.
fn tunnelling(k: u8, next: u8, php: bool) -> Replay {
    let swap = if php { String::new() } else { format!(", out_labels = [1600{next}]") };
    let config = format!(
        r#"
        tunnels.next.remote = "10.0.0.{next}"
        labels = {{ 1600{k} = {{}}, 1600{next} = {{ tunnel = "next"{swap} }} }}"#
    );
    router(k, &config)
}

fn ingress(php: bool) -> Replay {
    tunnelling(1, 5, php).with(
        r#"
        routes."198.51.100.0/24" = { out_labels = [16005, 16007, 16008] }
        routes."2001:db8:b::/48" = { out_labels = [16005, 16007, 16008] }"#,
    )
}

fn egress() -> Replay {
    router(8, "labels.16008 = {}").with(
        r#"
        routes."198.51.100.0/24" = { via = "10.2.0.2" }
        routes."2001:db8:b::/48" = { via = "2001:db8:2::2" }"#,
    )
}

/// The source port is chosen by A, and every later tunnel must keep it (section 3.2.3).
fn tunnel(source: &str, destination: &str) -> Packet {
    let udp = if source == A { new_mpls_in_udp() } else { mpls_in_udp() };
    ipv4(source, destination) / udp.no_checksum()
}

#[test]
fn figure_3_with_penultimate_hop_popping() {
    let each = |outer: Packet| customers().map(|c| &outer / c.ttl(63));
    let with_null = |c: Packet| tunnel(G, H) / mpls([explicit_null(&c)], 61) / c.ttl(61);
    Walk::new("west", customers())
        .hop(ingress(true), "east", each(tunnel(A, E) / mpls([L_G, L_H], 63)))
        .hop(router(2, ""), "east", each(tunnel(A, E).ttl(63) / mpls([L_G, L_H], 63)))
        .hop(example("mpls-over-udp"), "east", each(tunnel(E, G) / mpls([L_H], 62)))
        .hop(tunnelling(7, 8, true), "east", customers().map(with_null))
        .hop(egress(), "east", customers().map(|c| c.ttl(60)));
}

#[test]
fn figure_4_without_penultimate_hop_popping() {
    let each = |outer: Packet| customers().map(|c| &outer / c.ttl(63));
    let e = example("mpls-over-udp").with("labels.16007.out_labels = [16007]");
    Walk::new("west", customers())
        .hop(ingress(false), "east", each(tunnel(A, E) / mpls([L_E, L_G, L_H], 63)))
        .hop(router(2, ""), "east", each(tunnel(A, E).ttl(63) / mpls([L_E, L_G, L_H], 63)))
        .hop(e, "east", each(tunnel(E, G) / mpls([L_G], 62) / mpls([L_H], 63)))
        .hop(tunnelling(7, 8, false), "east", each(tunnel(G, H) / mpls([L_H], 61)))
        .hop(egress(), "east", customers().map(|c| c.ttl(60)));
}
