//! `seam run`: the router itself.

mod crew;
mod devices;

use std::path::PathBuf;
use std::time::Instant;

use anyhow::Result;
use seam_config::Config;
use seam_control::{Mode, Parts, Router};
use seam_dataplane::worker::Clock;
use tokio::signal::unix::{SignalKind, signal};

use self::crew::Crew;
use self::devices::Devices;
use crate::check;

#[derive(clap::Args)]
pub struct Args {
    /// The configuration file
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// Where changes made through the API are kept
    #[arg(long, value_name = "DIR")]
    state_dir: Option<PathBuf>,
}

pub fn run(args: &Args) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    runtime.block_on(async {
        let (mut terminate, mut interrupt) =
            (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
        let config = check::load(&args.config)?;
        let (_router, mut crew) = start(&config)?;
        tracing::info!("ready");
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
            error = crew.failure() => return Err(error),
        }
        tracing::info!("stopping");
        Ok(())
    })
}

/// Starts the ports, loads the tables and starts the threads. From here on the calling thread,
/// and any that it starts, stay off the workers' CPUs.
fn start(config: &Config) -> Result<(Router, Crew)> {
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
    Ok((router, crew))
}
