//! `seam apply` and `seam confirm`.

use std::io::{self, Read, Write};
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow};
use clap::Args;

use super::{Connection, text, write_json};

#[derive(Args)]
pub struct Apply {
    /// The configuration, in TOML or JSON; - for standard input
    file: PathBuf,
    /// Merge the file into the running configuration, instead of replacing that
    #[arg(long)]
    patch: bool,
    /// Only check the file and print the difference
    #[arg(long)]
    dry_run: bool,
    /// Roll back unless `seam confirm` follows within this time
    #[arg(long, value_name = "SECONDS")]
    confirm: Option<u32>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connection: Connection,
}

impl Apply {
    pub fn run(self, out: &mut dyn Write) -> Result<()> {
        let body = self.read().with_context(|| format!("cannot read {}", self.file.display()))?;
        let is_json = body.trim_start().starts_with('{');
        let kind = ("content-type", if is_json { "application/json" } else { "application/toml" });
        let (client, method) =
            (self.connection.client()?, if self.patch { "PATCH" } else { "PUT" });
        let target = match self.confirm {
            Some(seconds) => format!("/v1/config?confirm={seconds}"),
            None => "/v1/config?".into(),
        };
        let dry_run = format!("{target}&dry_run=true");
        let preview = client.send(method, &dry_run, &[kind], body.clone())?.accepted()?;
        let (etag, preview) = (preview.header("etag").context("no ETag came")?, preview.json()?);
        let shown = match self.json {
            true => write_json(out, &preview),
            false => text::write_difference(out, &preview["difference"]).map_err(Into::into),
        };
        // Not a quiet end, as it is for other commands: the caller would take it for success.
        shown.map_err(|error| anyhow!("nothing was applied: {error}"))?;
        let changed = preview["changed"].as_u64().unwrap_or_default();
        if changed > 0 && !self.dry_run {
            // The tag makes sure that what is done is what was shown.
            client.send(method, &target, &[kind, ("if-match", &etag)], body)?.accepted()?;
        }
        if !self.json {
            writeln!(out, "{}", self.summary(changed))?;
        }
        Ok(())
    }

    fn read(&self) -> Result<String> {
        let mut bytes = Vec::new();
        match self.file.to_str() {
            Some("-") => io::stdin().read_to_end(&mut bytes)?,
            _ => std::fs::File::open(&self.file)?.read_to_end(&mut bytes)?,
        };
        Ok(seam_config::decode_text(&bytes)?.into_owned())
    }

    fn summary(&self, changed: u64) -> String {
        let keys = if changed == 1 { "1 key".into() } else { format!("{changed} keys") };
        match self.confirm {
            _ if changed == 0 => "Nothing to change.".into(),
            _ if self.dry_run => format!("Would change {keys}."),
            Some(seconds) => {
                format!("Changed {keys}. Run `seam confirm` within {seconds} s to keep that.")
            }
            None => format!("Changed {keys}."),
        }
    }
}

#[derive(Args)]
pub struct Confirm {
    /// Roll the change back now instead
    #[arg(long)]
    roll_back: bool,
    #[command(flatten)]
    connection: Connection,
}

impl Confirm {
    pub fn run(self, out: &mut dyn Write) -> Result<()> {
        let (method, done) =
            if self.roll_back { ("DELETE", "Rolled back.") } else { ("POST", "Confirmed.") };
        self.connection.client()?.send(method, "/v1/confirm", &[], "")?.accepted()?;
        Ok(writeln!(out, "{done}")?)
    }
}
