//! Where state is kept when the command line does not say.

use std::env;
use std::path::PathBuf;

use anyhow::{Context, Result};

/// The directory that systemd made for the service, or else the convention for this user.
pub fn usual() -> Result<PathBuf> {
    let variable = |name| env::var_os(name).filter(|value| !value.is_empty());
    if let Some(first) = variable("STATE_DIRECTORY").and_then(|list| env::split_paths(&list).next())
    {
        return Ok(first);
    }
    if rustix::process::geteuid().is_root() {
        return Ok("/var/lib/seam".into());
    }
    let in_home = || env::home_dir().map(|home| home.join(".local/state"));
    let base = variable("XDG_STATE_HOME").map(PathBuf::from).or_else(in_home);
    Ok(base.context("there is no home directory to keep state in; give --state-dir")?.join("seam"))
}
