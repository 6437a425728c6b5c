//! Layer 2 services: the express lane against the stages, and what reconfiguring leaves behind.

use std::time::Duration;

use proptest::prelude::*;
use proptest::sample::select;
use proptest::strategy::ValueTree;
use proptest::test_runner::TestRunner;
use seam_config::{Config, Mac, Table};
use seam_dataplane::tables::{Id, MemberId};
use seam_dataplane::wire::Ethernet;

use super::frames::{Layer, wrap};
use super::{router, seeded};

const BASE: &str = r#"
version = 1
node.addresses = ["10.0.0.4", "fc00:0:4::1"]
interfaces.a = { device = "a", mtu = 1280, addresses = ["10.1.0.1/24", "fc00:1::1/64"], neighbors = { "10.1.0.2" = "02:00:00:00:00:02", "fc00:1::2" = "02:00:00:00:00:02" } }
routes."fc00::/16" = { via = "fc00:1::2" }
"#;
const SERVICES: &str = r#"
interfaces.b = { parent = "a", vlan = 7, bridge = "blue" }
interfaces.c = { parent = "a", vlan = 8, bridge = "blue", keep_vlan = true }
bridges.blue.remotes.pe.paths = { out_labels = [50], via = "10.1.0.2" }
[bridges.blue.macs]
"02:00:00:00:00:01" = [{ segments = ["fc00:9::"] }, { segments = ["fc00:9::1", "fc00:9::2"] }]
"02:00:00:00:00:02" = { out_labels = [40, 41], via = "10.1.0.2", control_word = true }
"02:00:00:00:00:03" = { out_labels = [42], via = "10.1.0.2", flow_label = true }
"02:00:00:00:00:04" = { interface = "b" }
"02:00:00:00:00:05" = { interface = "c" }
"02:00:00:00:00:06" = { drop = true }
[labels]
16 = {}
17 = { bridge = "blue" }
18 = { bridge = "blue", remote = "pe", control_word = true, flow_label = true }
19 = { bridge = "blue", flood = true }
20 = [{ segments = ["fc00:9::"], payload = "ethernet", control_word = true }, { out_labels = [43], via = "10.1.0.2", payload = "ethernet", control_word = true }]
21 = { interface = "b", payload = "ethernet", flow_label = true }
[sids]
"fc00:0:4:1::" = { behavior = "End.DT2U", bridge = "blue" }
"fc00:0:4:2::" = { behavior = "End.DT2U", bridge = "blue", remote = "pe" }
"fc00:0:4:3::" = { behavior = "End.DT2M", bridge = "blue" }
"fc00:0:4:4::" = { behavior = "End.DXM2", out_labels = [44], via = "10.1.0.2", control_word = true }
"fc00:0:4:5::" = { behavior = "End.DX2V", vlans = { 7 = "b" } }
"fc00:0:4:6::" = { behavior = "End.DTM" }
"#;

fn station() -> impl Strategy<Value = Mac> {
    let others = select(vec![Mac::BROADCAST, Mac([1, 0x80, 0xC2, 0, 0, 0]), Mac([0x45; 6])]);
    prop_oneof![6 => (1..8_u8).prop_map(|n| Mac([2, 0, 0, 0, 0, n])), 1 => others]
}

fn packet() -> impl Strategy<Value = Vec<u8>> {
    let ttl = || select(vec![1, 2, 64, 64, 64]);
    let label = (select(vec![7, 13, 16, 17, 18, 19, 20, 21]), ttl());
    let labels = proptest::collection::vec(label.prop_map(|(it, ttl)| Layer::Label(it, ttl)), 0..3);
    let sid = (1..7_u16, any::<u8>()).prop_map(|(function, class)| {
        Layer::Ipv6([0xFC00, 0, 4, function, 0, 0, 0, 0].into(), class, 64)
    });
    let word = select(vec![vec![], vec![], vec![0; 4], vec![0x10, 0, 0, 7]]);
    let header = (station(), station(), proptest::option::weighted(0.2, 7..9_u16));
    let length = prop_oneof![8 => 60..100_usize, 1 => 0..20_usize, 1 => 1230..1290_usize];
    (proptest::option::of(sid), labels, word, header, any::<u16>(), length).prop_map(
        |(sid, labels, word, (to, from, vlan), port, length)| {
            let ip = [Layer::Udp(port), Layer::Ipv4([192, 0, 2, 1].into(), 0, 64, 0)];
            let (ip, _) = ip.iter().fold((vec![0; 18], 59), wrap);
            let mut frame = [word, Ethernet::build(to, from, vlan, 0x0800), ip].concat();
            frame.resize(length, 0);
            let (packet, number) = labels.iter().chain(&sid).fold((frame, 143), wrap);
            let ethertype = if number == 137 { 0x8847 } else { 0x86DD };
            [Ethernet::build(Mac([2; 6]), Mac([4; 6]), None, ethertype), packet].concat()
        },
    )
}

#[test]
fn the_express_lane_does_with_frames_what_the_stages_do() {
    for ttl_mode in ["uniform", "pipe"] {
        let config = format!("{BASE}node.ttl = '{ttl_mode}'{SERVICES}");
        let (config, mut runner) =
            (Config::from_toml(&config).unwrap(), TestRunner::new(seeded(1)));
        let frames: Vec<_> =
            (0..20_000).map(|_| packet().new_tree(&mut runner).unwrap().current()).collect();
        let staged = super::express::agreed(&config, &frames).staged;
        assert!(frames.len() as u64 - staged > 500, "too few took the lane to show anything");
    }
}

#[test]
fn learnt_addresses_go_with_their_member_and_everything_goes_with_the_bridge() {
    let configs = [SERVICES.into(), SERVICES.replace("[50]", "[51]"), String::new()];
    let [first, second, bare] =
        configs.map(|it| Config::from_toml(&format!("{BASE}{it}")).unwrap());
    let (router, sizes) = (router(&first).router, router(&bare).router.rib().sizes());
    let macs = || router.rib().keys(&Table::Macs("blue".parse().unwrap()), None).count();
    // The members are numbered in turn: the remote, and then the two circuits.
    for member in 1..=3 {
        let mac = Mac([2, 1, 0, 0, 0, member]);
        router.rib().learn(MemberId::from_index(member.into()), mac, Duration::ZERO);
    }
    assert_eq!(macs(), 6 + 3);
    router.apply(&first.diff(&second)).unwrap();
    assert_eq!(macs(), 6 + 2);
    router.apply(&second.diff(&bare)).unwrap();
    assert_eq!(router.rib().sizes(), sizes);
}
