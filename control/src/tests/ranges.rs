//! Entries with a SID each share groups, and each fares as it would alone.

use std::collections::BTreeMap;
use std::net::Ipv6Addr;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use seam_config::{Config, Label, Mac};
use seam_dataplane::tables::{ActionId, PortId, Writer};
use seam_dataplane::wire::{Ethernet, Header, Ipv4, Ipv6, Lse};
use seam_protocols::sr_policy::{Candidate, CandidateId, Intent, Origin, PolicyKey};
use zerocopy::IntoBytes;

use super::express::agreed;
use super::frames::{Layer, framed};
use super::incremental::parse;
use super::{router, seeded};
use crate::rib::Status;
use crate::{PortInfo, Rib, Source};

const SETTINGS: &str = r#"
version = 1
node.addresses = ["10.0.0.4", "fc00:0:4::1"]
interfaces.a = { device = "a", addresses = ["10.1.0.1/24"], neighbors = { "10.1.0.2" = "02:00:00:00:00:02" } }
routes."fc00::/16" = { via = "10.1.0.2" }
sids."fc00:0:4::/48" = { behavior = "End", flavors = ["next-csid"] }
policies.p = { endpoint = "10.7.0.1", paths = [{ segments = ["fc00:0:2:3:5:6::"], compress = true }] }
"#;
const MORE_SETTINGS: &str = r#"
interfaces.b = { device = "b", addresses = ["10.2.0.1/24"] }
vrfs.red.routes = { "::/0" = { via = "10.1.0.2", interface = "a" } }
"#;
const LOCATORS: [&str; 3] = ["fc00:0:7", "fc00:0:7:1", "fc00:0:4:7"];
const FUNCTIONS: [&str; 6] = ["1", "2", "12", "e001", "e002", "e001:1000"];
const SERVICES: [&str; 10] = [
    "{ segments = ['ONE'], via = 'fc00:0:7::1', color = 5 }",
    "{ segments = ['ONE'], via = 'fc00:0:7:1::' }",
    "{ segments = ['fc00:0:4:7::', 'ONE'], compress = true }",
    "[{ segments = ['ONE'] }, { segments = ['ONE'], policy = 'p' }, { segments = ['TWO'] }]",
    "[{ segments = ['ONE'], via = '10.2.0.2', preference = 200 }, { out_labels = [99], via = '10.1.0.2' }]",
    "{ segments = ['ONE'] }",
    "{ segments = ['ONE'], policy = 'p' }",
    "{ segments = ['fc00:0:4::', 'ONE'], reduced = false }",
    "[{ segments = ['ONE'], preference = 200 }, { segments = ['TWO'] }]",
    "[{ out_labels = [99], via = '10.2.0.2', preference = 200 }, { segments = ['ONE'] }]",
];
const PREFIXES: [&str; 7] = [
    "fc00:0:7::/48",
    "fc00:0:7:e000::/52",
    "fc00:0:7:1::/64",
    "fc00:0:7:e001::/64",
    "fc00:0:7:12::/128",
    "fc00:0:7:1:e002::/80",
    "fc00:0:7::1/128",
];
const ROUTES: [&str; 8] = [
    "{ segments = ['fc00:0:7:2::'] }",
    "{ segments = ['fc00:0:7:1:12::'] }",
    "{ via = '10.2.0.2' }",
    "{ via = '10.1.0.2', out_labels = [200] }",
    "{ interface = 'b' }",
    "{ vrf = 'red' }",
    "{ policy = 'p' }",
    "{ drop = true }",
];

fn config(more: &str) -> Config {
    Config::from_toml(&(SETTINGS.to_owned() + more)).unwrap()
}

fn set(rib: &mut Rib, key: &str, paths: Option<&str>) {
    let (key, entry) = parse(key, paths);
    rib.set(Source::Bgp, &key, entry.as_ref()).unwrap();
}

fn labelled(label: u32) -> Vec<u8> {
    let ethernet = Ethernet::build(Mac([2; 6]), Mac([4; 6]), None, 0x8847);
    let ip = Ipv4::new([192, 0, 2, 1].into(), [198, 51, 100, 1].into(), 59, 0, 64, 44);
    let entry = Lse::new(Label::from_low_bits(label), 0, true, 64);
    [&ethernet, entry.as_bytes(), ip.as_bytes(), &[0; 44]].concat()
}

/// What a label does with a packet, and what `seam show` says of it.
fn fate(rib: &Rib, label: &str) -> String {
    let trace = rib.trace(rib.links().named("a").unwrap(), &labelled(label.parse().unwrap()));
    let found = rib.explain(&parse(label, None).0, Source::Bgp);
    format!("{trace:?} {found:?}")
}

/// The segments that a frame leaves with, first visited first, from its reduced SRH (RFC 8754
/// section 4.1.1). There are none if it is dropped.
fn segments(rib: &Rib, frame: &[u8]) -> String {
    let trace = rib.trace(rib.links().named("a").unwrap(), frame);
    let Some((_, frame)) = trace.sent.first() else { return String::new() };
    let (header, srh) = Ipv6::split(&frame[Ethernet::LEN..]).unwrap();
    let listed = if header.next_header == 43 { &srh[8..][..usize::from(srh[1]) * 8] } else { &[] };
    let sids = [&header.destination].into_iter().chain(listed.as_chunks().0.iter().rev());
    sids.map(|sid| Ipv6Addr::from(*sid).to_string()).collect::<Vec<_>>().join(" ")
}

fn service() -> impl Strategy<Value = String> {
    let function = || select(&FUNCTIONS[..]);
    (select(&SERVICES[..]), select(&LOCATORS[..]), function(), function()).prop_map(
        |(paths, locator, one, two)| {
            let sid = |function| format!("{locator}:{function}::");
            paths.replace("ONE", &sid(one)).replace("TWO", &sid(two))
        },
    )
}

fn change() -> impl Strategy<Value = (String, Option<String>)> {
    let label = (100..160_u32).prop_map(|label| label.to_string());
    let prefix = select(&PREFIXES[..]).prop_map(String::from);
    let route = select(&ROUTES[..]).prop_map(String::from);
    prop_oneof![
        10 => (label, proptest::option::weighted(0.9, service())),
        1 => (prefix, proptest::option::weighted(0.7, route)),
    ]
}

#[test]
fn sids_share_few_groups_even_around_a_longer_route() {
    let router = router(&config(MORE_SETTINGS)).router;
    let mut rib = router.rib();
    let idle = rib.sizes().groups;
    let mut groups_after = |key: &str, paths: Option<&str>| {
        set(&mut rib, key, paths);
        rib.commit().unwrap();
        rib.sizes().groups - idle
    };
    for label in 1000..3000 {
        let sid = Ipv6Addr::from_bits(0xFC00_0000_0007 << 80 | (label * 300) << 60);
        let groups = groups_after(&label.to_string(), Some(&format!("{{ segments = ['{sid}'] }}")));
        assert!(groups <= 2, "{groups}");
    }
    let same_way = Some("{ via = '10.1.0.2' }");
    assert_eq!(groups_after("fc00:0:7::1/128", same_way), 2);
    let around = groups_after("fc00:0:7:493e::/128", same_way);
    assert!((3..100).contains(&around), "{around}");
    let left = (1000..3000).map(|label| groups_after(&label.to_string(), None)).last();
    assert_eq!(left, Some(0));
}

#[test]
fn the_express_lane_completes_a_sid_as_the_stages_do() {
    let line = |label| format!("labels.{label}.segments = ['fc00:0:7:{label}:f000::']\n");
    let frames: Vec<_> = (0..500).map(|number| labelled(16 + number % 40)).collect();
    let outcome = agreed(&config(&(16..56).map(line).collect::<String>()), &frames);
    assert_eq!((outcome.ends.len(), outcome.staged), (frames.len(), 0));
}

/// The route to a locator may lead through one of its SIDs, and is then passed over for that alone.
#[test]
fn a_sid_resolves_through_a_route_whose_own_sid_is_in_its_range() {
    let router = router(&config("")).router;
    let mut rib = router.rib();
    for (prefix, function) in [("2001:db8:1::/48", 1), ("2001:db8:2::/48", 2), ("fc00:0:7::/48", 5)]
    {
        set(&mut rib, prefix, Some(&format!("{{ segments = ['fc00:0:7:{function}::'] }}")));
    }
    rib.commit().unwrap();
    for number in [1, 2] {
        let to = Layer::Ipv6(format!("2001:db8:{number}::1").parse().unwrap(), 0, 64);
        let sent = segments(&rib, &framed(&[to], vec![0; 8], None));
        assert_eq!(sent, format!("fc00:0:7:5:: fc00:0:7:{number}::"));
    }
}

/// After a 48-bit block, the lowest SID has no CSID and the highest is too long for the container.
#[test]
fn a_sid_is_packed_though_neither_end_of_its_range_is() {
    let line = |label| {
        let segments = format!("['fc00:0:7:a:b:c:d:0', 'fc00:0:7:{label}::']");
        format!("labels.{label} = {{ segments = {segments}, compress = true }}\n")
    };
    let locator = "locators.main = { prefix = 'fc00:0:7:4::/64', block_bits = 48 }\n";
    let router = router(&config(&(locator.to_owned() + &(16..20).map(line).collect::<String>())));
    for label in 16..20 {
        let sent = segments(&router.router.rib(), &labelled(label));
        assert_eq!(sent, format!("fc00:0:7:a:b:c:d:{label}"));
    }
}

/// These have one value for the SID, and keep the other for their counter or member.
#[test]
fn binding_sids_and_mac_addresses_keep_their_sids_when_their_range_is_parted() {
    let lines = |number| {
        let segments = format!("segments = ['fc00:0:8::', 'fc00:0:7:{number}::']");
        format!(
            "sids.'fc00:0:5:{number}::' = {{ behavior = 'End.B6.Encaps.Red', {segments} }}
            bridges.blue.macs.'02:00:00:00:00:{number}'.segments = ['fc00:0:7:{number}::']\n"
        )
    };
    let entries: String = (10..30).map(lines).collect();
    let router = router(&config(&(entries + "labels.16.bridge = 'blue'"))).router;
    let mut rib = router.rib();
    for route in [None, Some("{ via = '10.1.0.2' }"), None] {
        set(&mut rib, "fc00:0:7:12::/64", route);
        rib.commit().unwrap();
        for number in 10..30 {
            let to = Layer::Ipv6(format!("fc00:0:5:{number}::").parse().unwrap(), 0, 64);
            let bound = framed(&[to, Layer::Srh(vec![[0x20; 16].into()], 1)], vec![0; 8], None);
            assert_eq!(segments(&rib, &bound), format!("fc00:0:8:: fc00:0:7:{number}::"));
            let mac = format!("02:00:00:00:00:{number}").parse().unwrap();
            let inner = Ethernet::build(mac, Mac([4; 6]), None, 0x0806);
            let bridged = framed(&[Layer::Label(16, 64)], [inner, vec![0; 46]].concat(), None);
            assert_eq!(segments(&rib, &bridged), format!("fc00:0:7:{number}::"));
        }
    }
}

#[test]
fn a_policy_that_drops_does_not_part_a_range() {
    let line = |label| {
        format!(
            "labels.{label} = {{ segments = ['fc00:0:7:{label}::'], via = '10.7.0.2', color = 5 }}\n"
        )
    };
    let router = router(&config(&(16..56).map(line).collect::<String>())).router;
    let mut rib = router.rib();
    let (groups, endpoint) = (rib.sizes().groups, [10, 7, 0, 2].into());
    let id = CandidateId { origin: Origin::Bgp, originator: Default::default(), discriminator: 1 };
    let invalid = Candidate { drop_upon_invalid: true, ..Candidate::default() };
    for (candidate, sent) in [(Some(invalid), ""), (None, "fc00:0:7:20::")] {
        let key = PolicyKey::Colored(Intent { color: 5, endpoint });
        rib.set_candidate(&key, id, candidate).and(rib.commit()).unwrap();
        assert_eq!((&*segments(&rib, &labelled(20)), rib.sizes().groups), (sent, groups));
    }
}

#[test]
fn entries_that_find_no_group_when_their_range_is_parted_say_so_and_come_back() {
    let (mut writer, _) = Writer::new(0).unwrap();
    (100..ActionId::COUNT).for_each(|_| _ = writer.allocate::<ActionId>().unwrap());
    let port = PortInfo { name: "a".parse().unwrap(), mac: Mac([2; 6]), is_up: true };
    let mut rib = Rib::new(writer, vec![port], false);
    rib.configure(config("").settings().clone()).unwrap();
    set(&mut rib, "fc00::/16", Some("{ via = '10.1.0.2' }"));
    let (labels, sid) = (100..300_u32, |label| format!("fc00:0:7:{label}::"));
    for label in labels.clone() {
        set(&mut rib, &label.to_string(), Some(&format!("{{ segments = ['{}'] }}", sid(label))));
    }
    rib.commit().unwrap();
    let forwarding = |rib: &Rib| {
        let forwards = |label: &u32| {
            let sent = segments(rib, &labelled(*label));
            let found = rib.explain(&parse(&label.to_string(), None).0, Source::Bgp);
            let is_active = found.is_some_and(|found| found.status == Status::Active);
            assert_eq!(sent, if is_active { sid(*label) } else { String::new() });
            !sent.is_empty()
        };
        labels.clone().filter(forwards).count()
    };
    assert_eq!(forwarding(&rib), 200);

    for label in labels.clone() {
        set(&mut rib, &format!("{}/64", sid(label)), Some("{ via = '10.1.0.2' }"));
    }
    assert!(rib.commit().is_err());
    assert!((1..100).contains(&forwarding(&rib)));
    rib.commit().unwrap();

    let kept = |label: &u32| label.is_multiple_of(10);
    labels.clone().filter(|it| !kept(it)).for_each(|it| set(&mut rib, &it.to_string(), None));
    // The first commit frees the numbers.
    rib.commit().and(rib.commit()).unwrap();
    assert_eq!(forwarding(&rib), 20);
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn each_entry_fares_as_it_would_alone(
        changes in vec((change(), any::<bool>()), 1..150),
        is_up: bool,
    ) {
        let routers = [(); 2].map(|()| router(&config(MORE_SETTINGS)).router);
        let [mut shared, mut alone] = routers.each_ref().map(|router| router.rib());
        for ((key, paths), commits) in &changes {
            set(&mut shared, key, paths.as_deref());
            if *commits {
                shared.commit().unwrap();
            }
        }
        let latest: BTreeMap<_, _> = changes.into_iter().map(|(change, _)| change).collect();
        let (routes, labels): (Vec<_>, Vec<_>) = latest.iter().partition(|(key, _)| key.contains('/'));
        routes.iter().for_each(|(key, paths)| set(&mut alone, key, paths.as_deref()));
        for rib in [&mut shared, &mut alone] {
            rib.set_link(PortId(1), is_up).unwrap();
            rib.commit().unwrap();
        }
        for (label, paths) in labels {
            set(&mut alone, label, paths.as_deref());
            alone.commit().unwrap();
            prop_assert_eq!(fate(&shared, label), fate(&alone, label));
            for rib in [&mut shared, &mut alone] {
                set(rib, label, None);
                rib.commit().unwrap();
            }
        }
        prop_assert_eq!(shared.sizes(), alone.sizes());
    }
}
