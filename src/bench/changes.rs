//! `seam bench changes`: how long a change takes, from the request to its 2xx, which means that it
//! is on disk and forwarding. The routers are real `seam run` processes on null devices.

use std::fmt::{self, Display, Write};
use std::fs::{self, File};
use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use seam_mgmt::client::{Client, encode};
use serde::Serialize;
use serde_json::{Value, json};
use tempfile::TempDir;

const FEW_ROUTES: u32 = 1000;
const SINGLE_CHANGES: u32 = 300;

#[derive(clap::Args)]
pub struct Args {
    /// The routes in the larger table; the smaller has 1000
    #[arg(long, default_value_t = 1_000_000, value_parser = clap::value_parser!(u32).range(1..=5_000_000))]
    routes: u32,
    /// The routes that one large PATCH adds
    #[arg(long, default_value_t = 100_000, value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    patch: u32,
    /// Keep the stores under this directory, whose disk is then part of what is measured
    #[arg(long, default_value = "/var/tmp")]
    dir: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Outcome {
    routes: u32,
    one_entry_median_ms: f64,
    one_entry_p99_ms: f64,
    patch_entries: u32,
    patch_seconds: f64,
}

impl Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { routes, one_entry_median_ms: median, one_entry_p99_ms: p99, .. } = self;
        write!(f, "{routes:9}  {median:14.3} ms  {p99:7.3} ms  {:13.3} s", self.patch_seconds)
    }
}

pub fn run(args: &Args) -> Result<()> {
    let routers = [Subject::start(&args.dir, FEW_ROUTES)?, Subject::start(&args.dir, args.routes)?];
    let mut singles = [Vec::new(), Vec::new()];
    // In turns, so that both meet the same disk and the same neighbours.
    for n in 0..SINGLE_CHANGES {
        for (router, times) in routers.iter().zip(&mut singles) {
            times.push(router.add(router.routes + n, 1)?);
        }
    }
    let outcomes = routers.iter().zip(singles).map(|(router, mut times)| {
        times.sort();
        let quantile = |percent: usize| times[times.len() * percent / 100].as_secs_f64() * 1e3;
        Ok(Outcome {
            routes: router.routes,
            one_entry_median_ms: quantile(50),
            one_entry_p99_ms: quantile(99),
            patch_entries: args.patch,
            patch_seconds: router.add(router.routes + SINGLE_CHANGES, args.patch)?.as_secs_f64(),
        })
    });
    let heading = format!("   routes  one entry: median         p99  PATCH of {}", args.patch);
    super::report(args.json, &heading, outcomes)
}

/// A router under test. Dropping it ends it.
struct Subject {
    routes: u32,
    process: Child,
    client: Client,
    directory: TempDir,
}

impl Subject {
    fn start(parent: &Path, routes: u32) -> Result<Self> {
        let directory = tempfile::tempdir_in(parent)
            .with_context(|| format!("cannot write in {}", parent.display()))?;
        let at = |name| directory.path().join(name);
        fs::write(at("seam.toml"), config(routes))?;
        let client = Client::new(&format!("unix:{}", at("api").display()), None, None)?;
        let process = Command::new(std::env::current_exe()?)
            .args(["run", "--config", "seam.toml", "--state-dir", "."])
            .current_dir(&directory)
            .stderr(File::create(at("log"))?)
            .spawn()?;
        let mut subject = Self { routes, process, client, directory };
        while subject.client.get("/readyz").is_err() {
            let log =
                || fs::read_to_string(subject.directory.path().join("log")).unwrap_or_default();
            ensure!(subject.process.try_wait()?.is_none(), "the router did not start:\n{}", log());
            sleep(Duration::from_millis(50));
        }
        Ok(subject)
    }

    /// Adds `count` routes in one PATCH, checks that the last is active, and gives the time taken.
    fn add(&self, first: u32, count: u32) -> Result<Duration> {
        let route = |n| (prefix(n), json!({ "out_labels": [label(n)], "via": "192.0.2.2" }));
        let body = (first..first + count).map(route).collect::<Value>().to_string();
        let (began, kind) = (Instant::now(), [("content-type", "application/json")]);
        let outcome =
            self.client.send("PATCH", "/v1/config/routes", &kind, body)?.accepted()?.json()?;
        let taken = began.elapsed();
        let last = encode(&prefix(first + count - 1));
        let state = self.client.get(&format!("/v1/state/routes?prefix={last}"))?;
        let in_force = outcome["changed"] == count && state["items"][0]["active"] == true;
        ensure!(in_force, "the change is not in force: {outcome} {state}");
        Ok(taken)
    }
}

impl Drop for Subject {
    fn drop(&mut self) {
        // These fail only if it has ended already.
        _ = self.process.kill();
        _ = self.process.wait();
    }
}

fn config(routes: u32) -> String {
    let mut text = r#"
        version = 1
        api.listen = "unix:api"
        metrics.listen = "unix:metrics"
        [interfaces.port]
        device = "net_null0,no-rx=1"
        addresses = ["192.0.2.1/24"]
        neighbors = { "192.0.2.2" = "02:00:00:00:00:02" }
        [routes]
        "#
    .to_owned();
    for n in 0..routes {
        _ = writeln!(
            text,
            r#""{}" = {{ out_labels = [{}], via = "192.0.2.2" }}"#,
            prefix(n),
            label(n)
        );
    }
    text
}

fn prefix(n: u32) -> String {
    format!("{}/24", Ipv4Addr::from((1 << 24) + (n << 8)))
}

fn label(n: u32) -> u32 {
    16 + n % 1_000_000
}
