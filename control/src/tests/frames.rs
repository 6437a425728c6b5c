//! No frame can panic the pipeline or the control thread, loop, or get lost.

use std::net::{Ipv4Addr, Ipv6Addr};

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::TestRunner;
use seam_config::{Config, Label, Mac};
use seam_dataplane::pipeline::{Origin, Outlet, Pipeline};
use seam_dataplane::punt::{Class, Errand, Punt};
use seam_dataplane::tables::{InterfaceId, PortId};
use seam_dataplane::wire::checksum::Sum;
use seam_dataplane::wire::{Ethernet, Ipv4, Ipv6, Lse, Udp};
use seam_dataplane::{Buffer, HeapBuffer, Reason};
use zerocopy::IntoBytes;

use super::{router, seeded};

pub(super) const CONFIG: &str = r#"
version = 1
node = { addresses = ["10.0.0.4", "fc00:0:4::1"], tunnel_sources = ["10.0.0.0/8", "fc00::/16"], ttl = "TTL", icmp_rate = 1000000 }
locators.main.prefix = "fc00:0:4::/48"
tunnels = { four.remote = "10.1.0.2", six.remote = "fc00:1::2" }
policies.p = { endpoint = "10.1.0.2", paths = [{ out_labels = [100, 200], entropy_label = true, via = "10.1.0.2" }] }
vrfs.red.routes = { "0.0.0.0/0" = { segments = ["fc00:9::", "fc00:9::1"] }, "::/0" = { policy = "p" }, "198.51.100.0/24" = { segments = ["fc00:8::"] }, "2001:db8::/32" = { segments = ["fc00:8::"] } }
label_tables.other.16 = {}
[interfaces]
a = { device = "a", mtu = 1280, addresses = ["10.1.0.1/24", "fc00:1::1/64"], neighbors = { "10.1.0.2" = "02:00:00:00:00:02", "fc00:1::2" = "02:00:00:00:00:02" } }
b = { parent = "a", vlan = 7, vrf = "red", mtu = 100, addresses = ["10.2.0.1/24"] }
[routes]
"fc00::/16" = [{ via = "fc00:1::2" }, { out_labels = [2], via = "10.1.0.2" }]
"10.0.0.0/8" = [{ tunnel = "four" }, { tunnel = "six" }]
"198.51.100.0/24" = { out_labels = [40], via = "10.1.0.2" }
"198.51.100.2/31" = { via = "203.0.113.1" }
"2001:db8::/32" = { out_labels = [41, 2], via = "10.1.0.2" }
"fc00:8::/32" = { via = "fc00:1::2" }
[labels]
16 = {}
17 = { vrf = "red" }
18 = { out_labels = [19], segments = ["fc00:9::"] }
19 = { via = "10.1.0.2" }
20 = { segments = ["fc00:9::"], payload = "ethernet", control_word = true }
21 = { out_labels = [22], via = "10.2.0.2", interface = "b" }
22 = { tunnel = "six" }
23 = { out_labels = [24], tunnel = "four" }
24 = [{ out_labels = [25], via = "10.1.0.2" }, { via = "fc00:1::2" }]
25 = { out_labels = [26], via = "10.1.0.2" }
26 = { segments = ["fc00:8::"] }
27 = { via = "203.0.113.1" }
28 = { out_labels = [19], segments = ["fc00:8::"] }
[sids]
"fc00:0:4:1::" = { behavior = "End", flavors = ["psp", "usp", "usd"] }
"fc00:0:4:2::" = { behavior = "End.DTM46" }
"fc00:0:4:3::" = { behavior = "End.DT46", vrf = "red" }
"fc00:0:4:4::" = { behavior = "End.BM", policy = "p" }
"fc00:0:4:5::" = { behavior = "End.DPM", out_labels = [30], via = "10.1.0.2", control_word = true }
"fc00:0:4:6::" = { behavior = "End.DTM", table = "other" }
"fc00:0:4:7::" = { behavior = "End.X", via = "fc00:1::2", flavors = ["usd"] }
"fc00:0:4:8::" = { behavior = "End.DXM4", out_labels = [31], via = "10.1.0.2" }
"fc00:0:5::/48" = { behavior = "End", flavors = ["next-csid"] }
"#;

/// A header whose lengths and type fields fit what it goes around.
#[derive(Clone, Debug)]
pub(super) enum Layer {
    Label(u32, u8),
    Ipv4(Ipv4Addr, u8, u8, u16),
    Ipv6(Ipv6Addr, u8, u8),
    Srh(Vec<Ipv6Addr>, u8),
    Options(u8, [u8; 6]),
    Udp(u16),
    Icmp(u8),
}

fn layer() -> impl Strategy<Value = Layer> {
    let ttl = || select(vec![0, 1, 2, 64, 64, 64, 255]);
    let ipv4 = select(vec![
        "10.0.0.4",
        "10.1.0.9",
        "10.9.0.1",
        "192.0.2.1",
        "198.51.100.1",
        "198.51.100.2",
        "224.0.0.5",
    ])
    .prop_map(|text| text.parse().unwrap());
    let ipv6 = || {
        let sid =
            (1..10_u16).prop_map(|function| Ipv6Addr::new(0xFC00, 0, 4, function, 0, 0, 0, 0));
        let others = select(vec![
            "fc00:0:4::1",
            "fc00:9::",
            "fc00:1::9",
            "fc00:0:5:5:4:2::",
            "fc00:0:5:9::",
            "ff02::1",
            "2001:db8::1",
        ]);
        prop_oneof![2 => sid, 1 => others.prop_map(|text| text.parse().unwrap())]
    };
    prop_oneof![
        4 => (select(vec![0, 2, 7, 13, 16, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 99]), ttl()).prop_map(|(label, ttl)| Layer::Label(label, ttl)),
        3 => (ipv4, any::<u8>(), ttl(), select(vec![0, 0x4000, 0x2000, 0x1FF0])).prop_map(|(a, b, c, d)| Layer::Ipv4(a, b, c, d)),
        4 => (ipv6(), any::<u8>(), ttl()).prop_map(|(to, class, ttl)| Layer::Ipv6(to, class, ttl)),
        2 => (vec(ipv6(), 0..4), 0..4_u8).prop_map(|(segments, left)| Layer::Srh(segments, left)),
        1 => (select(vec![0, 44, 60]), prop_oneof![Just([0; 6]), any::<[u8; 6]>()]).prop_map(|(kind, body)| Layer::Options(kind, body)),
        1 => select(vec![9, 6635, 6636, 33434]).prop_map(Layer::Udp),
        1 => select(vec![8, 128, 135, 136]).prop_map(Layer::Icmp),
    ]
}

/// Puts `layer` around `inner`, whose protocol number is `next`, and gives the result's.
pub(super) fn wrap((inner, next): (Vec<u8>, u8), layer: &Layer) -> (Vec<u8>, u8) {
    let (header, number): (Vec<u8>, u8) = match *layer {
        Layer::Label(label, ttl) => {
            (Lse::new(Label::from_low_bits(label), 0, next != 137, ttl).as_bytes().into(), 137)
        }
        Layer::Ipv4(to, class, ttl, fragment) => {
            let mut header = Ipv4::new([10, 1, 0, 2].into(), to, next, class, ttl, inner.len());
            (header.fragment, header.checksum) = (fragment.into(), 0.into());
            header.checksum = Sum::of(header.as_bytes()).finish().into();
            (header.as_bytes().into(), 4)
        }
        Layer::Ipv6(to, class, ttl) => (
            Ipv6::new("fc00:1::2".parse().unwrap(), to, next, class, ttl, inner.len())
                .as_bytes()
                .into(),
            41,
        ),
        Layer::Srh(ref segments, left) => {
            let fixed = [
                next,
                segments.len() as u8 * 2,
                4,
                left,
                (segments.len() as u8).wrapping_sub(1),
                0,
                0,
                0,
            ];
            (fixed.into_iter().chain(segments.iter().flat_map(Ipv6Addr::octets)).collect(), 43)
        }
        Layer::Options(kind, body) => ([next, 0].into_iter().chain(body).collect(), kind),
        Layer::Udp(port) => (Udp::new(50000, port, inner.len()).as_bytes().into(), 17),
        Layer::Icmp(kind) => {
            let [high, low] = Sum::of(&[kind, 0]).bytes(&inner).finish().to_be_bytes();
            (vec![kind, 0, high, low], if kind < 128 { 1 } else { 58 })
        }
    };
    ([header, inner].concat(), number)
}

/// A frame with these layers around `payload`, outermost first.
pub(super) fn framed(layers: &[Layer], payload: Vec<u8>, vlan: Option<u16>) -> Vec<u8> {
    let (packet, number) = layers.iter().rev().fold((payload, 143), wrap);
    let kinds = [(137, 0x8847), (4, 0x0800), (143, 0x0806)];
    let ethertype = kinds.iter().find(|kind| kind.0 == number).map_or(0x86DD, |kind| kind.1);
    [Ethernet::build(Mac([2; 6]), Mac([4; 6]), vlan, ethertype), packet].concat()
}

/// Well-formed frames, of which some are then damaged or cut.
pub(super) fn frame() -> impl Strategy<Value = Vec<u8>> {
    let length = prop_oneof![4 => 0..64_usize, 1 => 1200..1300_usize, 1 => 9100..9300_usize];
    let damage = prop_oneof![2 => Just(vec![]), 1 => vec((0..120_usize, any::<u8>()), 1..4)];
    let (vlan, cut) = (
        proptest::option::weighted(0.15, 7..9_u16),
        proptest::option::weighted(0.1, any::<Index>()),
    );
    (vec(layer(), 0..7), length, any::<u8>(), vlan, damage, cut).prop_map(
        |(layers, length, fill, vlan, damage, cut)| {
            let mut frame = framed(&layers, vec![fill; length], vlan);
            damage
                .into_iter()
                .for_each(|(at, byte)| frame.get_mut(at).into_iter().for_each(|old| *old = byte));
            frame.truncate(cut.map_or(usize::MAX, |cut| cut.index(frame.len())));
            frame
        },
    )
}

#[derive(Debug, PartialEq)]
pub(super) enum End {
    Sent(Vec<u8>),
    Punted(Punt, Vec<u8>),
    Dropped(Reason),
}

#[derive(Default)]
pub(super) struct Ends {
    pub list: Vec<End>,
    /// Where each frame that was sent has left.
    pub exits: Vec<(PortId, Option<InterfaceId>)>,
    fragments: usize,
}

impl Outlet<HeapBuffer> for Ends {
    fn send(&mut self, port: PortId, vlan: Option<InterfaceId>, frame: HeapBuffer) {
        self.exits.push((port, vlan));
        self.list.push(End::Sent(frame.frame().into()));
    }

    fn punt(&mut self, _: Class, punt: Punt, frame: &[u8]) -> Result<(), Reason> {
        self.list.push(End::Punted(punt, frame.into()));
        Ok(())
    }

    fn discard(&mut self, reason: Reason, _: InterfaceId, _: &[u8]) {
        self.list.push(End::Dropped(reason));
    }

    fn allocate(&mut self) -> Option<HeapBuffer> {
        self.fragments += 1;
        Some(HeapBuffer::new(&[]))
    }
}

fn every_frame_comes_to_one_end(ttl_mode: &str) {
    let mut parts = router(&Config::from_toml(&CONFIG.replace("TTL", ttl_mode)).unwrap());
    let (router, control) = (&parts.router, std::cell::RefCell::new(&mut parts.control));
    let run = |frames: &[Vec<u8>]| {
        let (rib, mut ends, mut events) = (router.rib(), Ends::default(), Vec::new());
        let buffers = frames.iter().map(|frame| HeapBuffer::new(frame));
        Pipeline::new(rib.tables(), &mut events).run(Origin::Port(PortId(0)), buffers, &mut ends);
        ends
    };
    let seen = std::cell::RefCell::new(std::collections::BTreeSet::new());
    let property = |frames: Vec<Vec<u8>>| {
        let mut one_by_one = Vec::new();
        for frame in frames.chunks(1) {
            let Ends { list, fragments, .. } = run(frame);
            let is_report =
                |end: &&End| matches!(end, End::Punted(Punt { errand: Errand::Report(..), .. }, _));
            prop_assert_eq!(list.len() - list.iter().filter(is_report).count(), fragments.max(1));
            one_by_one.extend(list);
        }
        prop_assert_eq!(&run(&frames).list, &one_by_one);
        let mut control = control.borrow_mut();
        control.poll();
        for end in one_by_one {
            match end {
                End::Sent(frame) => prop_assert!(frame.len() <= 1280 + 18),
                End::Punted(punt, frame) => control.handle(&punt, frame),
                End::Dropped(reason) => _ = seen.borrow_mut().insert(reason),
            }
        }
        prop_assert!(
            (0..10).any(|_| control.poll() == 0),
            "the control thread keeps answering itself"
        );
        Ok(())
    };
    TestRunner::new(seeded(400)).run(&vec(frame(), 1..80), property).unwrap();
    // The frames must get deep enough for this to have shown anything.
    for reason in [Reason::BadSrh, Reason::TooBig, Reason::Congested, Reason::BadOption] {
        assert!(seen.borrow().contains(&reason), "no frame was dropped as {reason}");
    }
}

#[test]
fn every_frame_comes_to_one_end_in_the_uniform_model() {
    every_frame_comes_to_one_end("uniform");
}

#[test]
fn every_frame_comes_to_one_end_in_the_pipe_model() {
    every_frame_comes_to_one_end("pipe");
}

#[test]
fn a_packet_that_is_looked_up_for_ever_is_dropped() {
    let router = router(&Config::from_toml(&CONFIG.replace("TTL", "uniform")).unwrap()).router;
    let (stack, _) = vec![Layer::Label(16, 64); 500].iter().fold((vec![], 143), wrap);
    let frame = [Ethernet::build(Mac([2; 6]), Mac([4; 6]), None, 0x8847), stack].concat();
    let trace = router.rib().trace(router.links().named("a").unwrap(), &frame);
    assert_eq!(trace.dropped, Some(Reason::TooManyLookups));
}
