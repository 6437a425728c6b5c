//! The commands that talk to a running router.

mod apply;
mod capture;
mod show;
mod text;
mod trace;

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::{Args, Subcommand};
use seam_mgmt::client::Client;
use serde_json::Value;

/// Where the packaged service has its API.
const SERVICE_SOCKET: &str = "/run/seam/api.sock";

#[derive(Subcommand)]
pub enum Command {
    /// Show a state table or the configuration of a running router
    Show(show::Show),
    /// Make a file the running configuration, printing the difference first
    Apply(apply::Apply),
    /// Keep a change that was made with --confirm
    Confirm(apply::Confirm),
    /// Explain what would happen to a packet, without sending it
    Trace(trace::Trace),
    /// Write the frames of an interface, or dropped frames, as pcapng
    Capture(capture::Capture),
}

impl Command {
    pub fn run(self) -> Result<()> {
        let out = &mut io::stdout().lock();
        match self {
            Self::Show(command) => command.run(out),
            Self::Apply(command) => command.run(out),
            Self::Confirm(command) => command.run(out),
            Self::Trace(command) => command.run(out),
            Self::Capture(command) => command.run(out),
        }
    }
}

/// How to reach the router.
#[derive(Args)]
#[command(next_help_heading = "Reaching the router")]
struct Connection {
    /// HOST:PORT, https://HOST:PORT or unix:PATH [default: unix:/run/seam/api.sock if it exists,
    /// or 127.0.0.1:8460]
    #[arg(long, env = "SEAM_API", value_name = "ADDRESS")]
    api: Option<String>,
    /// A file that holds the bearer token
    #[arg(long, env = "SEAM_TOKEN_FILE", value_name = "FILE")]
    token_file: Option<String>,
    /// Use TLS, and trust the authorities in this PEM file
    #[arg(long, env = "SEAM_CA", value_name = "FILE")]
    ca: Option<PathBuf>,
}

impl Connection {
    fn client(&self) -> Result<Client> {
        let usual = || match Path::new(SERVICE_SOCKET).exists() {
            true => format!("unix:{SERVICE_SOCKET}"),
            false => seam_config::Api::default().listen.to_string(),
        };
        let address = self.api.clone().unwrap_or_else(usual);
        Client::new(&address, self.token_file.as_deref(), self.ca.as_deref())
    }
}

fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}

fn write_json(out: &mut dyn Write, value: &Value) -> Result<()> {
    Ok(writeln!(out, "{value:#}")?)
}
