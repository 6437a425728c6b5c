//! Every kind of entry with every kind of path: the express lane against the stages.

use std::fmt::Write;

use proptest::prelude::*;
use proptest::sample::select;
use proptest::strategy::ValueTree;
use proptest::test_runner::TestRunner;
use seam_config::Config;

use super::express::agreed;
use super::frames::{Layer, framed};
use super::seeded;

const SETTINGS: &str = r#"
version = 1
node.addresses = ["10.0.0.4", "fc00:0:4::1"]
interfaces.a = { device = "a", mtu = 1280, addresses = ["10.1.0.1/24"], neighbors = { "10.1.0.2" = "02:00:00:00:00:02" } }
interfaces.b = { parent = "a", vlan = 7, addresses = ["10.2.0.1/24"], neighbors = { "10.2.0.2" = "02:00:00:00:00:03" } }
tunnels.copied = { remote = "10.1.0.2" }
tunnels.fixed = { remote = "10.2.0.2", dscp = 46, traffic_class = 3, ecn = false }
tunnels.summed = { remote = "10.1.0.2", dscp = "payload", checksum = true }
tunnels.six = { remote = "fc00:0:7::1", flow_label = 77, dscp = "payload" }
policies.fixed = { endpoint = "10.7.0.1", dscp = 10, ecn = false, paths = [{ segments = ["fc00:0:7:1::"], compress = true }] }
policies.payload = { endpoint = "10.7.0.2", dscp = "payload", paths = [{ segments = ["fc00:0:8:1::"] }] }
policies.labels = { endpoint = "10.7.0.3", traffic_class = 5, paths = [{ out_labels = [70, 71], via = "10.2.0.2" }] }
routes."fc00:0:7::/48" = { via = "10.1.0.2" }
routes."fc00:0:8::/48" = { via = "10.2.0.2" }
routes."fc00:0:9::/48" = { out_labels = [72, 2], via = "10.1.0.2" }
sids."fc00:0:4:ff::" = { behavior = "End.DTM46" }
labels.16 = {}
"#;
/// Each entry has a number of its own for `N`. Nothing leads to 10.9.0.9.
const PATHS: [&str; 24] = [
    "{ via = '10.2.0.2' }",
    "{ out_labels = [1N], via = '10.2.0.2' }",
    "{ out_labels = [73, 74, 75, 76, 1N], via = '10.1.0.2' }",
    "{ out_labels = [1N], entropy_label = true, via = '10.1.0.2' }",
    "{ segments = ['fc00:0:7:N::'] }",
    "{ segments = ['fc00:0:8:N::'] }",
    "{ segments = ['fc00:0:9:N::'] }",
    "{ segments = ['fc00:0:7:N::'], reduced = false }",
    "{ segments = ['fc00:0:7:N::'], policy = 'fixed' }",
    "{ segments = ['fc00:0:7:N::'], policy = 'labels' }",
    "{ out_labels = [1N], segments = ['fc00:0:8:1::'] }",
    "{ out_labels = [1N], policy = 'fixed' }",
    "{ out_labels = [1N], policy = 'payload' }",
    "{ policy = 'payload' }",
    "{ policy = 'labels' }",
    "{ out_labels = [1N], tunnel = 'copied' }",
    "{ tunnel = 'fixed' }",
    "{ out_labels = [1N], tunnel = 'summed' }",
    "{ out_labels = [1N], tunnel = 'six' }",
    "[{ out_labels = [1N], via = '10.9.0.9', preference = 200 }, { out_labels = [2N], via = '10.1.0.2' }]",
    "[{ out_labels = [1N], via = '10.9.0.9', preference = 200 }, { segments = ['fc00:0:7:N::'] }]",
    "[{ out_labels = [1N], via = '10.1.0.2' }, { out_labels = [2N], via = '10.2.0.2', weight = 3 }]",
    "[{ segments = ['fc00:0:7:N::'] }, { segments = ['fc00:0:8:2N::'] }]",
    "[{ out_labels = [1N], tunnel = 'copied' }, { out_labels = [2N], policy = 'payload' }, { out_labels = [3N], via = '10.1.0.2' }]",
];
/// Three entries have each path, so that they share groups.
const NUMBERS: std::ops::Range<u8> = 17..17 + 3 * PATHS.len() as u8;

fn config(node: &str) -> Config {
    let mut text = format!("{SETTINGS}{node}\n");
    for (number, paths) in NUMBERS.zip(PATHS.iter().cycle()) {
        let paths = paths.replace('N', &number.to_string());
        let (ipv4, ipv6) = (format!("198.51.{number}.0/24"), format!("2001:db8:{number:x}::/48"));
        for key in
            [format!("labels.{number}"), format!("routes.'{ipv4}'"), format!("routes.'{ipv6}'")]
        {
            writeln!(text, "{key} = {paths}").unwrap();
        }
    }
    Config::from_toml(&text).unwrap()
}

fn frame() -> impl Strategy<Value = Vec<u8>> {
    let ttl = || select(vec![2, 9, 64, 255]);
    let ip = (NUMBERS, any::<bool>(), any::<u8>(), ttl()).prop_map(|(to, is_ipv4, class, ttl)| {
        match is_ipv4 {
            true => Layer::Ipv4([198, 51, to, 1].into(), class, ttl, 0),
            false => Layer::Ipv6([0x2001, 0xDB8, to.into(), 0, 0, 0, 0, 1].into(), class, ttl),
        }
    });
    let label = (prop_oneof![4 => NUMBERS, 1 => Just(16)], ttl());
    let labels =
        proptest::collection::vec(label.prop_map(|(it, ttl)| Layer::Label(it.into(), ttl)), 0..3);
    let sid =
        any::<u8>().prop_map(|class| Layer::Ipv6("fc00:0:4:ff::".parse().unwrap(), class & !1, 64));
    let upper = prop_oneof![4 => any::<u16>().prop_map(Layer::Udp), 1 => Just(Layer::Icmp(8))];
    let (length, padding) = (prop_oneof![9 => 8..40_usize, 1 => 1150..1250_usize], 0..2_usize);
    let outer = (proptest::option::weighted(0.2, Just(7)), proptest::option::weighted(0.3, sid));
    (outer, labels, ip, upper, length, padding, 0..8_u8).prop_map(
        |((vlan, sid), labels, ip, upper, length, padding, label_class)| {
            let is_labelled = !labels.is_empty();
            let top = 14 + 4 * vlan.iter().len() + 40 * sid.iter().len();
            let layers: Vec<_> = sid.into_iter().chain(labels).chain([ip, upper]).collect();
            let mut frame = framed(&layers, vec![0; length], vlan);
            frame[top + 2] |= if is_labelled { label_class << 1 } else { 0 };
            [frame, vec![0; padding]].concat()
        },
    )
}

#[test]
fn the_express_lane_follows_each_path_as_the_stages_do() {
    let (frame, mut runner) = (frame(), TestRunner::new(seeded(1)));
    let frames: Vec<_> =
        (0..10_000).map(|_| frame.new_tree(&mut runner).unwrap().current()).collect();
    for node in ["", "node.ttl = 'pipe'", "node.srv6_source_entropy = 11"] {
        let staged = agreed(&config(node), &frames).staged;
        assert!(staged < 2500, "{staged} were left to the stages");
    }
}
