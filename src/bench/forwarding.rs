//! The forwarding path's speed: one worker, real mbufs, and rings in place of devices.
//!
//! Only the worker's turn is timed, and not the filling and freeing of mbufs that a NIC would do.

use std::fmt;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use clap::ValueEnum;
use clap::builder::PossibleValuesParser;
use seam_dataplane::Buffer;
use seam_dataplane::tables::PortId;
use seam_dataplane::wire::{Header, Ipv4, Udp, summary};
use seam_dpdk::{BURST, Pool, cycles};
use serde::Serialize;

use super::workloads::{self, Document, Workload};
use super::{median, report, scramble};
use crate::offline::{self, Offline};

pub const FLOWS: u32 = 65_536;
const MIXED: &str = "mixed";

#[derive(clap::Args)]
pub struct Args {
    /// The workloads to run [default: all]
    #[arg(long, value_delimiter = ',', value_parser = PossibleValuesParser::new(names()))]
    workload: Vec<String>,
    /// The sizes of the customer's packets
    #[arg(long, value_delimiter = ',', default_value = "min,imix,1500")]
    frames: Vec<Frames>,
    /// The table sizes; each is capped at what the workload's kind of table holds
    #[arg(long, value_delimiter = ',', default_value = "100,10000,1000000", value_parser = clap::value_parser!(u32).range(1..))]
    entries: Vec<u32>,
    /// How many flows to offer
    #[arg(long, default_value_t = FLOWS, value_parser = clap::value_parser!(u32).range(1..=1 << 20))]
    flows: u32,
    /// How long to measure each row
    #[arg(long, default_value_t = 100, value_name = "MILLISECONDS")]
    time: u64,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, ValueEnum, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Frames {
    /// 46 bytes, which fill a minimum frame
    Min,
    /// 46, 576 and 1,500 bytes, as 7 to 4 to 1
    Imix,
    /// 1,500 bytes
    #[value(name = "1500")]
    #[serde(rename = "1500")]
    Full,
}

#[derive(Serialize)]
struct Row {
    workload: &'static str,
    behavior: &'static str,
    entries: u32,
    frames: Frames,
    mpps: f64,
    /// Cycles of the time-stamp counter.
    cycles_per_packet: f64,
}

const HEADING: &str =
    "WORKLOAD         BEHAVIOR              ENTRIES  FRAMES    MPPS  CYCLES/PACKET";

impl fmt::Display for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { workload, behavior, entries, frames, mpps, cycles_per_packet: cycles } = self;
        write!(f, "{workload:16} {behavior:20} {entries:8}  ")?;
        write!(
            f,
            "{:6} {mpps:7.1} {cycles:14.1}",
            frames.to_possible_value().unwrap_or_default().get_name()
        )
    }
}

fn names() -> Vec<&'static str> {
    workloads::ALL.iter().map(|workload| workload.name).chain([MIXED]).collect()
}

pub fn run(args: &Args) -> Result<()> {
    let (eal, pool) = offline::start_dpdk(true)?;
    let single = workloads::ALL.chunks(1).map(|one| (one[0].name, one[0].behavior, one));
    let all = single.chain([(MIXED, "the first six", &workloads::ALL[..workloads::MIXED])]);
    let chosen = all.filter(|(name, ..)| {
        args.workload.is_empty() || args.workload.iter().any(|wanted| wanted == name)
    });
    let tables = chosen.flat_map(|(workload, behavior, mix)| {
        let most = mix.iter().map(|each| each.most_entries).min().unwrap_or(1) / mix.len() as u32;
        let mut sizes: Vec<_> = args.entries.iter().map(|entries| most.min(*entries)).collect();
        sizes.dedup();
        sizes.into_iter().map(move |entries| (workload, behavior, mix, entries))
    });
    let measure = |(workload, behavior, mix, entries)| -> Result<Vec<Row>> {
        let mut rig = Rig::new(mix, entries, pool)?;
        let row = |frames: &Frames| {
            rig.offer(args.flows, *frames)?;
            let cycles_per_packet = rig.measure(Duration::from_millis(args.time))?;
            let mpps = eal.cycles_per_second() as f64 / cycles_per_packet / 1e6;
            Ok(Row { workload, behavior, entries, frames: *frames, mpps, cycles_per_packet })
        };
        args.frames.iter().map(row).collect()
    };
    let rows = tables.map(measure).flat_map(|rows| match rows {
        Ok(rows) => rows.into_iter().map(Ok).collect(),
        Err(error) => vec![Err(error)],
    });
    report(args.json, HEADING, rows)
}

/// A router with a workload's tables, and the frames to offer it.
pub struct Rig {
    pub offline: Offline,
    mix: &'static [Workload],
    entries: u32,
    /// Each flow's headers, and how many zeros follow them.
    frames: Vec<(Vec<u8>, usize)>,
}

impl Rig {
    /// Loads `entries` entries for each workload of `mix`.
    pub fn new(mix: &'static [Workload], entries: u32, pool: Pool) -> Result<Self> {
        let mut document = Document::new();
        for entry in 0..entries * mix.len() as u32 {
            let (table, line) = (mix[(entry / entries) as usize].case)(entry).entry;
            document.add(table, &line);
        }
        Ok(Self {
            offline: Offline::new(&document.parse()?, pool)?,
            mix,
            entries,
            frames: Vec::new(),
        })
    }

    /// Makes a frame for each flow, and checks what comes out for a sample.
    pub fn offer(&mut self, flows: u32, size: Frames) -> Result<()> {
        self.frames.clear();
        for flow in 0..flows {
            let entry = scramble(flow) % (self.entries * self.mix.len() as u32);
            let case = (self.mix[(entry / self.entries) as usize].case)(entry);
            let length = match (size, scramble(!flow) % 12) {
                (Frames::Min, _) | (Frames::Imix, 0..7) => 46,
                (Frames::Imix, 7..11) => 576,
                _ => 1500,
            };
            self.frames.push((case.frame_headers(flow, length), length - Ipv4::LEN - Udp::LEN));
            if flow % 16 == 0 {
                self.feed(flow as usize)?;
                self.offline.settle();
                let sent: Vec<_> =
                    self.offline.sent().map(|(_, frame)| summary(frame.frame())).collect();
                let is_right = matches!(&sent[..], [only] if begins_like(only, &case.expected));
                ensure!(is_right, "expected {}, and got {sent:?}", case.expected);
            }
        }
        Ok(())
    }

    /// The median, over passes through all flows, of the cycles that a packet takes.
    pub fn measure(&mut self, duration: Duration) -> Result<f64> {
        let (began, mut passes) = (Instant::now(), Vec::new());
        while passes.len() < 3 || began.elapsed() < duration {
            let (mut spent, packets) = (0, self.frames.len().next_multiple_of(BURST));
            for first in (0..packets).step_by(BURST) {
                (first..first + BURST).try_for_each(|turn| self.feed(turn % self.frames.len()))?;
                let start = cycles();
                self.offline.worker.poll();
                spent += cycles() - start;
                ensure!(self.offline.sent().count() == BURST, "packets were lost");
            }
            passes.push(spent as f64 / packets as f64);
        }
        Ok(median(passes))
    }

    fn feed(&mut self, flow: usize) -> Result<()> {
        let (headers, zeros) = &self.frames[flow];
        self.offline.feed(PortId(0), &[headers, &[0; 1500][..*zeros]])
    }
}

/// Whether `text` begins with `pattern`, in which `*` stands for anything.
fn begins_like(text: &str, pattern: &str) -> bool {
    let mut pieces = pattern.split('*');
    let rest = text.strip_prefix(pieces.next().unwrap_or_default());
    rest.and_then(|rest| pieces.try_fold(rest, |rest, piece| Some(rest.split_once(piece)?.1)))
        .is_some()
}
