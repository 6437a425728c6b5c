//! The tables at scale: loading, memory, the rate of writes, and failing over.

use std::net::Ipv6Addr;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};
use std::{fmt, thread};

use anyhow::{Context, Result, ensure};
use clap::ValueEnum;
use ipnet::Ipv4Net;
use seam_config::{Config, Entry, Key, Label, Name, Path};
use seam_control::{Rib, Router, Source};
use seam_dataplane::tables::PortId;
use seam_dataplane::wire::summary;
use seam_dpdk::Pool;
use serde::{Deserialize, Serialize};

use super::forwarding::{FLOWS, Frames, Rig};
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
    /// Likewise, with a SID for each route and another for its backup
    SidWrites,
    /// Forward while 10,000 routes a second change
    Churn,
    /// Move a million routes to their backup
    Failover,
    /// Likewise, with a SID for each route and another for its backup
    SidFailover,
}

/// What each of the routes that are written has to itself, on its path and on its backup.
#[derive(Clone, Copy)]
enum Service {
    Label,
    Sid,
}

#[derive(Serialize, Deserialize)]
struct Figure {
    what: String,
    value: f64,
    unit: String,
}

impl fmt::Display for Figure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:56} {:12.2} {}", self.what, self.value, self.unit)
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
    report(args.json, &format!("{:56} {:>12}", "MEASUREMENT", "VALUE"), figures.into_iter().map(Ok))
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
        Case::Writes => writes(Service::Label, routes, pool),
        Case::SidWrites => writes(Service::Sid, routes, pool),
        Case::Churn => churn(routes, pool),
        Case::Failover => failover(Service::Label, routes, pool),
        Case::SidFailover => failover(Service::Sid, routes, pool),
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

impl Service {
    fn routes(self) -> &'static str {
        match self {
            Self::Label => "routes",
            Self::Sid => "routes with a SID each",
        }
    }

    /// A router that reaches 64 PEs by each of two links.
    fn router(self, pool: Pool) -> Result<Router> {
        let mut document = Document::new();
        if let Self::Sid = self {
            for (link, pe) in (0..2).flat_map(|link| (0..64).map(move |pe| (link, pe))) {
                let line = format!(r#""5f00:{link}:{pe:x}::/48" = {{ via = "10.254.{link}.2" }}"#);
                document.add("routes", &line);
            }
        }
        Ok(Offline::new(&document.parse()?, pool)?.router)
    }

    /// A route's own path over link 0, or its backup over link 1.
    fn path(self, number: u32, link: u8) -> Path {
        let preference = 200 - 100 * u32::from(link);
        let (pe, own) = (number % 64, 16 + (number + preference) % 1_000_000);
        match self {
            Self::Label => Path {
                out_labels: [16_100 + pe, own].map(Label::from_low_bits).into(),
                via: Some([10, 254, link, 2].into()),
                preference,
                ..Path::default()
            },
            Self::Sid => {
                let locator = Ipv6Addr::new(0x5F00, link.into(), pe as u16, 0, 0, 0, 0, 0);
                let sid = locator | Ipv6Addr::from_bits(u128::from(own) << 60);
                Path { segments: vec![sid], preference, ..Path::default() }
            }
        }
    }

    /// A VPN route with a backup on the spare port.
    fn route(self, number: u32) -> (Key, Entry) {
        let key = Key::Route {
            vrf: "red".parse().ok(),
            prefix: Ipv4Net::new_assert(vpn_prefix(number), 24).into(),
        };
        (key, (0..2).map(|link| self.path(number, link)).collect::<seam_config::Paths>().into())
    }
}

/// Sets or removes routes as a protocol would, a thousand to a commit, and returns the time taken.
fn write(router: &Router, service: Service, numbers: &[u32], is_added: bool) -> Result<Duration> {
    let mut spent = Duration::ZERO;
    for batch in numbers.chunks(1000) {
        let routes: Vec<_> = batch.iter().map(|number| service.route(*number)).collect();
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

fn writes(service: Service, routes: u32, pool: Pool) -> Result<Vec<Figure>> {
    let (router, numbers) = (service.router(pool)?, shuffled(routes));
    let (held, rate) =
        (router.rib().sizes().ipv4_routes, |time: Duration| f64::from(routes) / time.as_secs_f64());
    let added = write(&router, service, &numbers, true)?;
    ensure!(router.rib().sizes().ipv4_routes == held + numbers.len(), "routes are missing");
    let removed = write(&router, service, &numbers, false)?;
    ensure!(router.rib().sizes().ipv4_routes == held, "routes were left behind");
    Ok(vec![
        figure(format!("{} added", service.routes()), rate(added), "a second"),
        figure(format!("{} removed", service.routes()), rate(removed), "a second"),
    ])
}

/// Takes turns with and without changes to the table that is being forwarded through.
fn churn(routes: u32, pool: Pool) -> Result<Vec<Figure>> {
    const TURN: Duration = Duration::from_millis(100);
    let mut rig = Rig::new(named("gateway-to-mpls"), routes / 100, pool)?;
    rig.offer(FLOWS, Frames::Min)?;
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
            rib.set(Source::Bgp, &key, (step % 2 == 0).then_some(&Service::Label.route(number).1))?;
        }
        rib.commit()?;
        drop(rib);
        thread::sleep(Duration::from_millis(u64::from(step) + 1).saturating_sub(began.elapsed()));
    }
    Ok(())
}

fn failover(service: Service, routes: u32, pool: Pool) -> Result<Vec<Figure>> {
    let router = service.router(pool)?;
    write(&router, service, &shuffled(routes), true)?;
    let (mut rib, mut times) = (router.rib(), Vec::new());
    for is_up in [false, true].repeat(5) {
        let began = Instant::now();
        rib.set_link(PortId(1), is_up)?;
        rib.commit()?;
        times.extend((!is_up).then(|| began.elapsed().as_secs_f64() * 1e3));
        let link = u8::from(!is_up);
        for number in (0..routes).step_by(997) {
            check_route(
                &rib,
                number,
                &service.path(number, link),
                ["out", "spare"][usize::from(link)],
            )?;
        }
    }
    let what = format!("{routes} {} moved to their backup", service.routes());
    Ok(vec![figure(what, median(times), "ms")])
}

/// Checks that a route's packets leave by `interface`, with the labels or SID of `path`.
fn check_route(rib: &Rib, number: u32, path: &Path, interface: &str) -> Result<()> {
    let frame = (named("gateway-to-mpls")[0].case)(number).frame_headers(0, 28);
    let trace = rib.trace(rib.links().named("in").context("there is no interface")?, &frame);
    let own = path.segments.last().map(ToString::to_string);
    let own = own.or(path.out_labels.last().map(ToString::to_string)).unwrap_or_default();
    let is_right = |(name, frame): &(Name, Vec<u8>)| {
        &**name == interface && summary(frame).contains(&format!(", {own})"))
    };
    ensure!(trace.sent.first().is_some_and(is_right), "not sent to {own} on {interface}:\n{trace}");
    Ok(())
}
