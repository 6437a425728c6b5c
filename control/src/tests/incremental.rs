//! However the RIB got to a state, it forwards as one that was loaded with that state at once.

use std::collections::BTreeMap;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use seam_config::{Config, Entry, Key, Label, Mac, Report, Table, toml_to_json};
use seam_dataplane::tables::{Csid, PortId, VrfId};
use seam_dataplane::wire::{Ethernet, Ipv4, Ipv6, Lse};
use zerocopy::IntoBytes;

use super::{router, seeded};
use crate::rib::Adjacency;
use crate::{Router, Source};

/// The `policy` and `mtu` are filled in.
const SETTINGS: &str = r#"
version = 1
node.addresses = ["10.0.0.4", "fc00:4::1"]
interfaces.a = { device = "a", addresses = ["10.1.0.1/24"], mtu = MTU }
interfaces.b = { device = "b", addresses = ["10.2.0.1/24"] }
policies.p = { color = 1, endpoint = "10.7.0.1", paths = POLICY }
"#;
const KEYS: [&str; 8] = [
    "10.7.0.0/16",
    "10.7.0.1/32",
    "10.8.0.0/16",
    "0.0.0.0/0",
    "10.1.0.0/25",
    "fc00::/16",
    "100",
    "101",
];
const PATHS: [&str; 11] = [
    "{ via = '10.1.0.2' }",
    "{ via = '10.2.0.2', out_labels = [201] }",
    "{ via = '10.2.0.2', out_labels = [202] }",
    "{ via = '10.7.0.1', out_labels = [203] }",
    "{ via = '10.8.0.1' }",
    "{ via = '10.7.0.1', color = 1 }",
    "{ segments = ['fc00:9::'] }",
    "{ out_labels = [100, 204] }",
    "{ drop = true }",
    "[{ via = '10.1.0.2', out_labels = [205], preference = 200 }, { via = '10.2.0.2', out_labels = [206] }]",
    "[{ via = '10.1.0.2' }, { via = '10.8.0.1', out_labels = [207], weight = 3 }]",
];

#[derive(Clone, Debug)]
enum Step {
    Entry(Source, &'static str, Option<&'static str>),
    Link(u16, bool),
    Neighbor(u8, Option<Adjacency>),
    Settings(&'static str, u16),
}

impl Step {
    /// A later step with the same subject undoes an earlier one.
    fn subject(&self) -> String {
        match self {
            Self::Entry(source, key, _) => format!("{source} {key}"),
            Self::Link(port, _) => format!("link {port}"),
            Self::Neighbor(link, _) => format!("neighbor {link}"),
            Self::Settings(..) => "settings".into(),
        }
    }

    fn apply(&self, router: &Router) {
        let mut rib = router.rib();
        match *self {
            Self::Entry(source, key, paths) => {
                let (key, entry) = parse(key, paths);
                rib.set(source, &key, entry.as_ref()).unwrap();
            }
            Self::Link(port, is_up) => rib.set_link(PortId(port), is_up).unwrap(),
            Self::Neighbor(link, adjacency) => {
                let id = rib.links().iter().nth(usize::from(link) - 1).unwrap().id;
                rib.set_neighbor(id, [10, link, 0, 2].into(), adjacency);
            }
            Self::Settings(policy, mtu) => {
                rib.configure(settings(policy, mtu).settings().clone()).unwrap()
            }
        }
    }
}

fn settings(policy: &str, mtu: u16) -> Config {
    Config::from_toml(&SETTINGS.replace("POLICY", policy).replace("MTU", &mtu.to_string())).unwrap()
}

pub(super) fn parse(key: &str, paths: Option<&str>) -> (Key, Option<Entry>) {
    let table = if key.contains('/') { Table::Routes(None) } else { Table::Labels(None) };
    let value = paths.map(|paths| toml_to_json(&format!("entry = {paths}")).unwrap());
    (
        table.key(key).unwrap(),
        value.map(|value| table.decode(&value["entry"], Report::default().root()).unwrap()),
    )
}

fn step() -> impl Strategy<Value = Step> {
    let adjacency = select(vec![
        None,
        Some(Adjacency::Failed),
        Some(Adjacency::Known(Mac([6; 6]))),
        Some(Adjacency::Known(Mac([8; 6]))),
    ]);
    let entry = (
        select(vec![Source::Config, Source::Bgp]),
        select(&KEYS[..]),
        proptest::option::weighted(0.75, select(&PATHS[..])),
    );
    prop_oneof![
        8 => entry.prop_map(|(source, key, paths)| Step::Entry(source, key, paths)),
        1 => (0..2_u16, any::<bool>()).prop_map(|(port, is_up)| Step::Link(port, is_up)),
        2 => (1..3_u8, adjacency).prop_map(|(link, adjacency)| Step::Neighbor(link, adjacency)),
        1 => (select(vec![PATHS[1], PATHS[4], PATHS[7]]), select(vec![70, 1500])).prop_map(|(policy, mtu)| Step::Settings(policy, mtu)),
    ]
}

/// What happens to a packet for each entry.
fn behavior(router: &Router) -> Vec<String> {
    let ipv4 = |to: [u8; 4]| {
        [Ipv4::new([192, 0, 2, 1].into(), to.into(), 59, 0, 64, 44).as_bytes(), &[0; 44]].concat()
    };
    let labelled = |label| {
        [Lse::new(Label::from_low_bits(label), 0, true, 64).as_bytes(), &ipv4([9; 4])].concat()
    };
    let ipv6 = Ipv6::new("2001:db8::1".parse().unwrap(), "fc00:9::".parse().unwrap(), 59, 0, 64, 0);
    let packets =
        ([[10, 7, 0, 1], [10, 7, 0, 2], [10, 8, 0, 1], [9; 4], [10, 1, 0, 2], [10, 2, 0, 2]]
            .map(|to| (0x0800, ipv4(to)))
            .into_iter())
        .chain([
            (0x8847, labelled(100)),
            (0x8847, labelled(101)),
            (0x86DD, ipv6.as_bytes().into()),
        ]);
    let (rib, links) = (router.rib(), router.links());
    let trace = |(ethertype, packet)| {
        let frame = [Ethernet::build(Mac([2; 6]), Mac([4; 6]), None, ethertype), packet].concat();
        format!("{:?}", rib.trace(links.named("a").unwrap(), &frame))
    };
    packets.map(trace).chain([format!("{:?}", rib.sizes())]).collect()
}

#[test]
fn a_compressed_sid_follows_its_locators_block() {
    let with_block = |bits| {
        let more = format!(
            "locators.main = {{ prefix = 'fcbb:bbbb:bbbb:4::/64', block_bits = {bits} }}
            sids.'fcbb:bbbb:bbbb:4::/64' = {{ behavior = 'End', flavors = ['next-csid'] }}"
        );
        Config::from_toml(&(SETTINGS.replace("POLICY", PATHS[1]).replace("MTU", "1500") + &more))
            .unwrap()
    };
    let (before, after) = (with_block(32), with_block(48));
    let router = router(&before).router;
    router.apply(&before.diff(&after)).unwrap();
    let rib = router.rib();
    let sid = "fcbb:bbbb:bbbb:4:5::".parse::<std::net::Ipv6Addr>().unwrap().octets();
    let action = rib.tables().action(rib.tables().ipv6().lookup(VrfId::MAIN, &sid)).unwrap();
    assert_eq!(action.sid.unwrap().csid, Some(Csid { block_bits: 48, prefix_bits: 64 }));
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn changes_leave_the_same_tables_as_a_fresh_start(steps in vec((step(), any::<bool>()), 1..40)) {
        let [changed, fresh] = [(); 2].map(|()| router(&settings(PATHS[1], 1500)).router);
        for (step, commits) in &steps {
            step.apply(&changed);
            if *commits {
                changed.rib().commit().unwrap();
            }
        }
        let latest: BTreeMap<_, _> = steps.iter().map(|(step, _)| (step.subject(), step)).collect();
        latest.values().for_each(|step| step.apply(&fresh));
        [&changed, &fresh].iter().for_each(|router| router.rib().commit().unwrap());
        prop_assert_eq!(behavior(&changed), behavior(&fresh));
    }
}
