//! The tables at scale: loading, memory, the rate of writes, and failing over.

use std::net::Ipv6Addr;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};
use std::{fmt, thread};

use anyhow::{Context, Result, ensure};
use clap::ValueEnum;
use ipnet::Ipv4Net;
use seam_config::{Config, Entry, Key, Label, Path};
use seam_control::{Router, Source};
use seam_dataplane::tables::PortId;
use seam_dpdk::Pool;
use serde::{Deserialize, Serialize};

use super::forwarding::{Frames, Rig};
use super::workloads::{self, Document, Workload, vpn_prefix};
use super::{in_own_process, median, peak_mib, report, scramble};
use crate::offline::{self, Offline};

#[derive(clap::Args)]
pub struct Args {
    /// The measurements to take [default: all]
    #[arg(value_enum)]
    cases: Vec<Case>,
    /// Divide every table's size by this
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..=1000))]
    shrink: u32,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Case {
    /// Load a million IPv4 routes from a file's text
    Ipv4,
    /// Load those with 250,000 IPv6 routes, every label, 100,000 SIDs and 4,000 VRFs
    Everything,
    /// Load 4,000 empty VRFs
    Vrfs,
    /// Add and remove a million routes in random order
    Writes,
    /// Forward while 10,000 routes a second change
    Churn,
    /// Move a million routes to their backup
    Failover,
}

#[derive(Serialize, Deserialize)]
struct Figure {
    what: String,
    value: f64,
    unit: String,
}

impl fmt::Display for Figure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:52} {:12.2} {}", self.what, self.value, self.unit)
    }
}

fn figure(what: impl Into<String>, value: f64, unit: &str) -> Figure {
    Figure { what: what.into(), value, unit: unit.into() }
}

pub fn run(args: &Args) -> Result<()> {
    let figures = match args.cases[..] {
        [case] => measure(case, 1_000_000 / args.shrink)?,
        [] => in_own_processes(Case::value_variants(), args.shrink)?,
        _ => in_own_processes(&args.cases, args.shrink)?,
    };
    report(args.json, &format!("{:52} {:>12}", "MEASUREMENT", "VALUE"), figures.into_iter().map(Ok))
}

fn in_own_processes(cases: &[Case], shrink: u32) -> Result<Vec<Figure>> {
    let mut figures = Vec::new();
    for case in cases.iter().filter_map(Case::to_possible_value) {
        let arguments = ["tables", case.get_name(), "--shrink", &shrink.to_string()];
        figures.extend(in_own_process::<Figure>(&arguments)?);
    }
    Ok(figures)
}

fn measure(case: Case, routes: u32) -> Result<Vec<Figure>> {
    let (_, pool) = offline::start_dpdk(true)?;
    let vrfs = |document: &mut Document| {
        (0..routes / 250).for_each(|vrf| document.add(&format!("vrfs.v{vrf}"), ""))
    };
    match case {
        Case::Ipv4 => load(&format!("{routes} IPv4 routes"), pool, |document| {
            fill(document, "gateway-to-mpls", routes)
        }),
        Case::Vrfs => load(&format!("{} empty VRFs", routes / 250), pool, vrfs),
        Case::Everything => load(&format!("{routes} IPv4 routes and all else"), pool, |document| {
            fill(document, "gateway-to-mpls", routes);
            fill(document, "sid-to-label", routes / 10);
            vrfs(document);
            for route in 0..routes / 4 {
                let prefix = Ipv6Addr::from_bits((0x2A00_0000_0000 + u128::from(route) * 97) << 80);
                document.add("routes", &format!(r#""{prefix}/48" = {{ via = "fd00:1::2" }}"#));
            }
            let taken = workloads::shared_labels();
            let last = u64::from(Label::MAX.get()) * u64::from(routes) / 1_000_000;
            for label in (16..=last).filter(|label| !taken.contains(label)) {
                document.add(
                    "labels",
                    &format!(r#"{label} = {{ out_labels = [{label}], via = "10.254.0.2" }}"#),
                );
            }
        }),
        Case::Writes => writes(routes, pool),
        Case::Churn => churn(routes, pool),
        Case::Failover => failover(routes, pool),
    }
}

fn named(name: &str) -> &'static [Workload] {
    workloads::ALL.chunks(1).find(|one| one[0].name == name).expect("the workload exists")
}

fn fill(document: &mut Document, workload: &str, entries: u32) {
    let cases = (0..entries).map(named(workload)[0].case);
    cases.for_each(|case| document.add(case.entry.0, &case.entry.1));
}

/// The time from text to forwarding, and the peak of memory beyond a router with small tables.
/// The text counts, as it does when `seam run` reads a file.
fn load(what: &str, pool: Pool, fill: impl FnOnce(&mut Document)) -> Result<Vec<Figure>> {
    drop(Offline::new(&Document::new().parse()?, pool)?);
    let before = peak_mib()?;
    let mut document = Document::new();
    fill(&mut document);
    let (text, began) = (document.text(), Instant::now());
    let config = Config::from_toml(&text)?;
    drop(text);
    let offline = Offline::new(&config, pool)?;
    let (time, sizes) = (began.elapsed(), offline.router.rib().sizes());
    let installed = sizes.ipv4_routes + sizes.ipv6_routes + sizes.labels + sizes.sids;
    ensure!(installed >= config.entries().len(), "only {installed} entries were installed");
    Ok(vec![
        figure(format!("{what}: load"), time.as_secs_f64(), "s"),
        figure(format!("{what}: peak memory"), peak_mib()? - before, "MiB"),
    ])
}

/// A VPN route with labels of its own, and a backup on the spare port.
fn route(number: u32) -> (Key, Entry) {
    let path = |link, preference| Path {
        out_labels: [16_100 + number % 64, 16 + (number + preference) % 1_000_000]
            .map(Label::from_low_bits)
            .into(),
        via: Some([10, 254, link, 2].into()),
        preference,
        ..Path::default()
    };
    let key = Key::Route {
        vrf: "red".parse().ok(),
        prefix: Ipv4Net::new_assert(vpn_prefix(number), 24).into(),
    };
    (key, [path(0, 200), path(1, 100)].into_iter().collect::<seam_config::Paths>().into())
}

/// Sets or removes routes as a protocol would, a thousand to a commit, and returns the time taken.
fn write(router: &Router, numbers: &[u32], is_added: bool) -> Result<Duration> {
    let mut spent = Duration::ZERO;
    for batch in numbers.chunks(1000) {
        let routes: Vec<_> = batch.iter().copied().map(route).collect();
        let (began, mut rib) = (Instant::now(), router.rib());
        routes
            .iter()
            .try_for_each(|(key, entry)| rib.set(Source::Bgp, key, is_added.then_some(entry)))?;
        rib.commit()?;
        spent += began.elapsed();
    }
    Ok(spent)
}

fn shuffled(count: u32) -> Vec<u32> {
    let mut numbers: Vec<_> = (0..count).collect();
    numbers.sort_by_cached_key(|number| scramble(*number));
    numbers
}

fn writes(routes: u32, pool: Pool) -> Result<Vec<Figure>> {
    let (router, numbers) =
        (Offline::new(&Document::new().parse()?, pool)?.router, shuffled(routes));
    let (held, rate) =
        (router.rib().sizes().ipv4_routes, |time: Duration| f64::from(routes) / time.as_secs_f64());
    let added = write(&router, &numbers, true)?;
    ensure!(router.rib().sizes().ipv4_routes == held + numbers.len(), "routes are missing");
    let removed = write(&router, &numbers, false)?;
    ensure!(router.rib().sizes().ipv4_routes == held, "routes were left behind");
    Ok(vec![
        figure("routes added", rate(added), "a second"),
        figure("routes removed", rate(removed), "a second"),
    ])
}

/// Takes turns with and without changes to the table that is being forwarded through.
fn churn(routes: u32, pool: Pool) -> Result<Vec<Figure>> {
    const TURN: Duration = Duration::from_millis(100);
    let mut rig = Rig::new(named("gateway-to-mpls"), routes / 100, pool)?;
    rig.offer(Frames::Min)?;
    let (router, mut ratios) = (rig.offline.router.clone(), Vec::new());
    for _ in 0..25 {
        let (calm, stop) = (rig.measure(TURN)?, AtomicBool::new(false));
        let busy = thread::scope(|scope| {
            let writer = scope.spawn(|| change_steadily(&router, routes / 100, &stop));
            let busy = rig.measure(TURN);
            stop.store(true, Relaxed);
            writer.join().expect("it does not panic").and(busy)
        })?;
        ratios.push(busy / calm);
    }
    Ok(vec![figure(
        "forwarding slowed by 10,000 writes a second",
        (median(ratios) - 1.0) * 100.0,
        "%",
    )])
}

/// Adds and removes more specific routes among those in use, ten every millisecond.
fn change_steadily(router: &Router, routes: u32, stop: &AtomicBool) -> Result<()> {
    let began = Instant::now();
    for step in (0..).take_while(|_| !stop.load(Relaxed)) {
        let mut rib = router.rib();
        for index in 0..10 {
            let number = scramble(step / 2 * 10 + index) % routes;
            let upper_half = Ipv4Net::new_assert((vpn_prefix(number).to_bits() + 128).into(), 25);
            let key = Key::Route { vrf: "red".parse().ok(), prefix: upper_half.into() };
            rib.set(Source::Bgp, &key, (step % 2 == 0).then_some(&route(number).1))?;
        }
        rib.commit()?;
        drop(rib);
        thread::sleep(Duration::from_millis(u64::from(step) + 1).saturating_sub(began.elapsed()));
    }
    Ok(())
}

fn failover(routes: u32, pool: Pool) -> Result<Vec<Figure>> {
    let router = Offline::new(&Document::new().parse()?, pool)?.router;
    write(&router, &shuffled(routes), true)?;
    let (mut rib, links) = (router.rib(), router.links());
    let arrival = links.named("in").context("there is no interface")?;
    let mut times = Vec::new();
    for (is_up, expected) in [(false, "spare"), (true, "out")].repeat(5) {
        let began = Instant::now();
        rib.set_link(PortId(1), is_up)?;
        rib.commit()?;
        times.extend((!is_up).then(|| began.elapsed().as_secs_f64() * 1e3));
        for number in (0..routes).step_by(997) {
            let frame = (named("gateway-to-mpls")[0].case)(number).frame_headers(0, 28);
            let trace = rib.trace(arrival, &frame);
            ensure!(
                trace.sent.first().is_some_and(|(name, _)| &**name == expected),
                "not sent on {expected}:\n{trace}"
            );
        }
    }
    Ok(vec![figure(format!("{routes} routes moved to their backup"), median(times), "ms")])
}
