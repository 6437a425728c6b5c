//! The express lane does just what the stages do: with any instructions.

use proptest::prelude::*;
use proptest::strategy::ValueTree;
use proptest::test_runner::TestRunner;
use seam_config::{Config, Label, Mac};
use seam_dataplane::HeapBuffer;
use seam_dataplane::counters::{Counter, Traffic};
use seam_dataplane::pipeline::{Isa, Origin, Pipeline};
use seam_dataplane::tables::{InterfaceId, PortId, Writer};
use seam_dpdk::BURST;

use super::frames::{CONFIG, End, Ends, Layer, frame, framed};
use super::seeded;
use crate::{PortInfo, Rib, Source};

/// What some bursts come to.
pub(super) struct Outcome {
    pub ends: Vec<End>,
    exits: Vec<(PortId, Option<InterfaceId>)>,
    counters: Vec<Traffic>,
    /// How many packets the express lane left to the stages, and how many it finished.
    pub staged: u64,
    nonstop: u64,
}

/// Runs the frames through the express lane with these instructions, or else through the stages.
fn run(config: &Config, frames: &[Vec<u8>], isa: Option<Isa>) -> Outcome {
    let (writer, mut readers) = Writer::new(1).unwrap();
    let port = PortInfo { name: "a".parse().unwrap(), mac: Mac([2; 6]), is_up: true };
    let mut rib = Rib::new(writer, vec![port], false);
    rib.configure(config.settings().clone()).unwrap();
    config
        .entries()
        .iter()
        .for_each(|(key, entry)| rib.set(Source::Config, key, Some(entry)).unwrap());
    rib.commit().unwrap();

    let (guard, mut ends) = (readers[0].enter(), Ends::default());
    let mut pipeline = Pipeline::counting(&guard);
    for burst in frames.chunks(BURST) {
        let buffers = burst.iter().map(|frame| HeapBuffer::new(frame));
        match isa {
            Some(isa) => {
                pipeline.run_express_with(isa, PortId(0), &mut buffers.collect(), &mut ends)
            }
            None => pipeline.run(Origin::Port(PortId(0)), buffers, &mut ends),
        }
    }
    let all = guard.counters();
    let numbered =
        [&all.received[..], &all.vrfs[..], &all.sids[..], &all.switched[..], &all.policies[..]]
            .map(|list| &list[..64]);
    let counters =
        numbered.into_iter().chain([&all.behaviors[..], &all.headends]).flatten().map(Counter::get);
    let labels =
        (0..64).map(|label| guard.tables().main_labels().traffic(Label::from_low_bits(label)));
    let (staged, nonstop) = (all.load.staged.get(), all.load.nonstop.get());
    let counters = counters.chain(labels).collect();
    Outcome { ends: ends.list, exits: ends.exits, counters, staged, nonstop }
}

/// What the frames come to in the express lane, which must be what they come to in the stages.
#[track_caller]
pub(super) fn agreed(config: &Config, frames: &[Vec<u8>]) -> Outcome {
    let stages = run(config, frames, None);
    let outcomes = Isa::available().map(|isa| {
        let express = run(config, frames, Some(isa));
        stages
            .ends
            .iter()
            .zip(&express.ends)
            .for_each(|(stages, express)| assert_eq!(stages, express));
        assert_eq!((stages.ends.len(), &stages.counters), (express.ends.len(), &express.counters));
        assert_eq!(stages.exits, express.exits);
        express
    });
    outcomes.last().unwrap()
}

fn configs() -> [Config; 2] {
    ["uniform", "pipe"].map(|mode| Config::from_toml(&CONFIG.replace("TTL", mode)).unwrap())
}

pub(super) fn random_frames(count: usize) -> Vec<Vec<u8>> {
    let mut runner = TestRunner::new(seeded(1));
    (0..count).map(|_| frame().new_tree(&mut runner).unwrap().current()).collect()
}

#[test]
fn mixed_frames_come_to_the_same() {
    let frames = random_frames(25_000);
    for config in configs() {
        let taken = frames.len() as u64 - agreed(&config, &frames).staged;
        assert!(taken > 1000, "too few took the lane to show anything");
    }
}

/// Ordinary frames, for each rule of the lane and each style of path.
fn ordinary() -> Vec<Vec<u8>> {
    let label = |label| Layer::Label(label, 64);
    let ipv4 = || Layer::Ipv4("198.51.100.1".parse().unwrap(), 0, 64, 0);
    let ipv6 = |to: &str| Layer::Ipv6(to.parse().unwrap(), 0, 64);
    let srh = |left| Layer::Srh(vec!["fc00:9::".parse().unwrap()], left);
    let customer = "2001:db8::1";
    let stacks = [
        vec![label(25), label(99), ipv4()],
        vec![label(28), label(99), ipv4()],
        vec![label(23), ipv6(customer)],
        vec![ipv4()],
        vec![ipv6(customer)],
        vec![label(17), ipv4()],
        vec![label(17), ipv6(customer)],
        vec![label(26), ipv4()],
        vec![ipv6("fc00:0:4:2::"), label(25), label(99), ipv4()],
        vec![ipv6("fc00:0:4:2::"), ipv4()],
        vec![ipv6("fc00:0:4:2::"), ipv6(customer)],
        vec![ipv6("fc00:0:4:8::"), ipv4()],
        vec![ipv6("fc00:0:4:3::"), srh(0), ipv4()],
        vec![ipv6("fc00:0:4:1::"), srh(1), ipv4()],
        vec![ipv6("fc00:0:5:9::")],
        vec![ipv6("fc00:9::")],
        vec![label(22), label(99), ipv6(customer)],
        vec![label(28), label(99), label(99), label(99), label(99), ipv4()],
        vec![label(28), label(7), label(99), ipv4()],
        vec![label(7), label(99), label(17), ipv4()],
        vec![label(7), label(99), label(24), label(99), ipv6(customer)],
        vec![label(7), label(99), label(23), ipv6(customer)],
        vec![label(7), label(99), ipv6("fc00:9::")],
        vec![label(7), label(99), label(7), label(0), label(23), ipv4()],
        vec![label(7), label(99), label(7), label(98), label(23), ipv4()],
    ];
    stacks.map(|stack| framed(&[stack, vec![Layer::Udp(9)]].concat(), vec![0; 8], None)).into()
}

#[test]
fn frames_that_are_almost_ordinary_come_to_the_same() {
    let all = ordinary();
    let others = [all.clone(), random_frames(100)].concat();
    configs().iter().for_each(|config| agree_near(config, &all, &others));
}

/// Each byte of each frame is changed in turn, it is cut at each length, and `others` come
/// between, so that packets get off at every station. Its copies at the start share their SID.
pub(super) fn agree_near(config: &Config, frames: &[Vec<u8>], others: &[Vec<u8>]) {
    for frame in frames {
        let changes: [fn(u8) -> u8; 6] =
            [|_| 0, |_| 1, |_| 0xFF, |old| old ^ 1, |old| old ^ 2, |old| old ^ 0x20];
        let changed = (0..frame.len()).flat_map(|at| {
            changes.map(|change| [&frame[..at], &[change(frame[at])], &frame[at + 1..]].concat())
        });
        let cut = (0..frame.len()).map(|length| frame[..length].to_vec());
        let rest: Vec<_> = changed.chain(cut).chain(others.to_vec()).collect();
        let bursts = rest.chunks(BURST - 2).map(|rest| [&vec![frame.clone(); 2], rest].concat());
        agreed(config, &bursts.flatten().collect::<Vec<_>>());
    }
}

/// The lengths are those around a vector's, a batch's and a burst's.
#[test]
fn ordinary_frames_stay_in_the_lane_in_bursts_of_any_length() {
    let (config, frames) = (&configs()[0], ordinary());
    for length in [1, 7, 8, 9, 16, 17, 63, 64, 65, BURST] {
        let mixed: Vec<_> = frames.iter().cycle().take(length).cloned().collect();
        let alike = frames.iter().map(|frame| vec![frame.clone(); length]);
        for burst in alike.filter(|_| length <= 65).chain([mixed]) {
            let outcome = agreed(config, &burst);
            assert_eq!((outcome.nonstop, outcome.staged), (length as u64, 0), "{:x?}", burst[0]);
        }
    }
}
