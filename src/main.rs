//! The `seam` command: its arguments, and the wiring of the other crates.

mod bench;
mod check;
mod offline;
mod replay;
mod run;

use std::io;
use std::process::ExitCode;

use clap::{Parser, Subcommand};
use tracing::Level;

/// A border router between SRv6 and MPLS networks, on DPDK.
#[derive(Parser)]
#[command(name = "seam", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the router
    Run(run::Args),
    /// Validate a configuration, with no root, devices or DPDK
    Check(check::Args),
    /// Send captures through the router, and write what comes out
    Replay(replay::Args),
    /// Measure the forwarding path's speed on this CPU, with no NIC
    Bench(bench::Args),
}

fn main() -> ExitCode {
    let Cli { command } = Cli::parse();
    tracing_subscriber::fmt()
        .with_writer(io::stderr)
        .with_max_level(Level::INFO)
        .with_target(false)
        .init();
    let outcome = match command {
        Command::Run(args) => run::run(&args),
        Command::Check(args) => check::run(&args),
        Command::Replay(args) => replay::run(&args),
        Command::Bench(args) => bench::run(&args),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        // Whoever was reading has seen enough.
        Err(error) if error.downcast_ref().is_some_and(is_broken_pipe) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("{error:#}");
            ExitCode::FAILURE
        }
    }
}

fn is_broken_pipe(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::BrokenPipe
}
