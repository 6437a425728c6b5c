//! `seam run`: the router itself.

mod crew;
mod devices;
mod state_dir;

use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::Result;
use seam_config::Config;
use seam_control::bgp::BgpThread;
use seam_control::pcep::PcepThread;
use seam_control::{Mode, Parts, Router};
use seam_dataplane::worker::Clock;
use seam_mgmt::{Management, Running};
use tokio::signal::unix::{SignalKind, signal};

use self::crew::Crew;
use self::devices::Devices;
use crate::check;

#[derive(clap::Args)]
pub struct Args {
    /// The configuration file
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// Where changes made through the API are kept [default: $STATE_DIRECTORY, or /var/lib/seam for
    /// root, or ~/.local/state/seam]
    #[arg(long, value_name = "DIR")]
    state_dir: Option<PathBuf>,
}

pub fn run(args: &Args) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    runtime.block_on(async {
        let (mut terminate, mut interrupt) =
            (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
        let mut hang_up = signal(SignalKind::hangup())?;
        let file = check::load(&args.config)?;
        let management = Management::start(file.settings(), devices::spare_cpus(file.settings())?)?;
        let state_dir = args.state_dir.clone().map_or_else(state_dir::usual, Ok)?;
        let running = Running::open(file, &state_dir)?;
        let (router, mut crew) = start(running.config(), &state_dir)?;
        tokio::spawn(seam_control::bfd::start(router.clone())?);
        tokio::spawn(seam_control::fpm::run(router.clone()));
        management.ready(router, running);
        tracing::info!("ready");
        loop {
            let path = args.config.clone();
            tokio::select! {
                _ = hang_up.recv() => management.reload(move || check::load(&path)),
                _ = terminate.recv() => break,
                _ = interrupt.recv() => break,
                error = crew.failure() => return Err(error),
            }
        }
        tracing::info!("stopping");
        Ok(())
    })
}

/// Starts the ports, loads the tables and starts the threads. From here on the calling thread,
/// and any that it starts, stay off the workers' CPUs.
fn start(config: &Config, state_dir: &Path) -> Result<(Router, Crew)> {
    let Devices { eal, hardware, ports, queues } = devices::start(config.settings())?;
    let Parts { router, mut wiring, mut control, mut upkeep } =
        Router::build(hardware, ports, Mode::Live, Clock::Real(Instant::now()))?;
    queues.into_iter().for_each(|(queues, first)| wiring.add_port(queues, first));
    router.load(config)?;

    let (mut crew, idle) = (Crew::new(), config.settings().dpdk.idle);
    for (mut worker, &(cpu, _)) in wiring.finish().into_iter().zip(&router.hardware().workers) {
        crew.spawn(format!("worker-{cpu}"), move |stop| {
            let _lcore = eal.become_lcore(cpu)?;
            worker.run(idle, stop);
            Ok(())
        })?;
    }
    crew.spawn("control".into(), move |stop| {
        control.run(stop);
        Ok(())
    })?;
    crew.spawn("upkeep".into(), move |stop| {
        upkeep.run(stop);
        Ok(())
    })?;
    let bgp = BgpThread::new(&router, state_dir)?;
    crew.spawn("bgp".into(), move |stop| {
        bgp.run(stop);
        Ok(())
    })?;
    let pcep = PcepThread::new(&router)?;
    crew.spawn("pcep".into(), move |stop| {
        pcep.run(stop);
        Ok(())
    })?;
    Ok((router, crew))
}
