//! `seam check`, and reading a configuration file for the other commands.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow};
use seam_config::{Config, Key};

#[derive(clap::Args)]
pub struct Args {
    /// The configuration file
    file: PathBuf,
}

pub fn run(args: &Args) -> Result<()> {
    let config = load(&args.file)?;
    let count =
        |is_kind: fn(&Key) -> bool| config.entries().keys().filter(|key| is_kind(key)).count();
    Ok(writeln!(
        io::stdout(),
        "valid: {} interfaces, {} routes, {} labels, {} SIDs",
        config.settings().interfaces.len(),
        count(|key| matches!(key, Key::Route { .. })),
        count(|key| matches!(key, Key::Label { .. })),
        count(|key| matches!(key, Key::Sid(_))),
    )?)
}

/// Reads and checks a configuration file. The error lists every problem, one to a line.
pub fn load(file: &Path) -> Result<Config> {
    let bytes = fs::read(file).with_context(|| format!("cannot read {}", file.display()))?;
    Config::from_file_bytes(&bytes).map_err(|problems| {
        let lines = problems.0.iter().map(|problem| format!("{}: {problem}", file.display()));
        anyhow!(lines.collect::<Vec<_>>().join("\n"))
    })
}
