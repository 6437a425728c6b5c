//! `seam bench`: how fast Seam is on this CPU, with no NIC. Every benchmark checks its results.

mod bgp;
mod case;
mod changes;
mod forwarding;
mod tables;
mod workloads;

use std::fmt::Display;
use std::io::{self, Write};
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, Result, ensure};
use clap::Subcommand;
use serde::Serialize;
use serde::de::DeserializeOwned;

#[derive(clap::Args)]
#[command(args_conflicts_with_subcommands = true)]
#[group(skip)]
pub struct Args {
    #[command(subcommand)]
    benchmark: Option<Benchmark>,
    #[command(flatten)]
    forwarding: forwarding::Args,
}

#[derive(Subcommand)]
enum Benchmark {
    /// The time and memory that large tables take to load and to change
    Tables(tables::Args),
    /// The time that a change through the API takes to be on disk and forwarding
    Changes(changes::Args),
    /// The time and memory that BGP takes to translate VPN routes
    Bgp(bgp::Args),
}

pub fn run(args: &Args) -> Result<()> {
    match &args.benchmark {
        None => forwarding::run(&args.forwarding),
        Some(Benchmark::Tables(args)) => tables::run(args),
        Some(Benchmark::Changes(args)) => changes::run(args),
        Some(Benchmark::Bgp(args)) => bgp::run(args),
    }
}

/// Prints results: each as a line as soon as it is known, or all as one JSON list at the end.
fn report<R: Serialize + Display>(
    json: bool,
    heading: &str,
    results: impl Iterator<Item = Result<R>>,
) -> Result<()> {
    let mut out = io::stdout();
    if json {
        let results = results.collect::<Result<Vec<_>>>()?;
        return Ok(writeln!(out, "{}", serde_json::to_string_pretty(&results)?)?);
    }
    writeln!(out, "{heading}")?;
    results.into_iter().try_for_each(|result| Ok(writeln!(out, "{}", result?)?))
}

/// Runs a benchmark in a process of its own, since one's peak of memory would hide the next one's.
fn in_own_process<R: DeserializeOwned>(arguments: &[&str]) -> Result<Vec<R>> {
    let output =
        Command::new(env::current_exe()?).arg("bench").args(arguments).arg("--json").output()?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    Ok(serde_json::from_slice(&output.stdout)?)
}

fn peak_mib() -> Result<f64> {
    let status = fs::read_to_string("/proc/self/status")?;
    let value = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"));
    Ok(value.context("the kernel gives no VmHWM")?.trim().parse::<f64>()? / 1024.0)
}

fn median(mut samples: Vec<f64>) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples.get(samples.len() / 2).copied().unwrap_or(f64::NAN)
}

/// A fixed scramble of `number`, so that every run hits the same entries (SplitMix64).
fn scramble(number: u32) -> u32 {
    let mixed = u64::from(number).wrapping_add(1).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    let mixed = (mixed ^ mixed >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    ((mixed ^ mixed >> 27).wrapping_mul(0x94D0_49BB_1331_11EB) >> 32) as u32
}
