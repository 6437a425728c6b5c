//! `seam capture`.

use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::Args;
use seam_mgmt::client::encode;

use super::Connection;

#[derive(Args)]
#[command(after_help = "Examples:
  seam capture --interface west --count 100 --write west.pcapng
  seam capture --drops | wireshark -k -i -")]
pub struct Capture {
    /// Capture what this interface receives and sends; with --drops, only what it has dropped
    #[arg(short, long, value_name = "NAME", required_unless_present_any = ["drops", "reason"])]
    interface: Option<String>,
    /// Capture dropped frames, each with its reason as a comment
    #[arg(long)]
    drops: bool,
    /// Capture only frames dropped for this reason
    #[arg(long)]
    reason: Option<String>,
    /// Stop after this many frames [default: 10000]
    #[arg(short, long, value_name = "FRAMES")]
    count: Option<u32>,
    /// Stop after this long [default: 60]
    #[arg(long)]
    seconds: Option<u32>,
    /// Keep only the start of each frame
    #[arg(short, long, value_name = "BYTES")]
    snaplen: Option<u32>,
    /// The file or named pipe to write; - for standard output
    #[arg(short, long, value_name = "FILE", default_value = "-")]
    write: PathBuf,
    #[command(flatten)]
    connection: Connection,
}

impl Capture {
    pub fn run(self, out: &mut dyn Write) -> Result<()> {
        let to_stdout = self.write.as_os_str() == "-";
        ensure!(
            !(to_stdout && io::stdout().is_terminal()),
            "pcapng is not for a terminal: give --write FILE, or pipe it into `tshark -r -`"
        );
        let client = self.connection.client()?;
        let answer = client.send("POST", &self.target(), &[], "")?.accepted()?;
        let open = || {
            File::create(&self.write)
                .with_context(|| format!("cannot write {}", self.write.display()))
        };
        let mut file = (!to_stdout).then(open).transpose()?;
        eprintln!("Capturing.");
        answer.copy_to(file.as_mut().map_or(out, |file| file))
    }

    fn target(&self) -> String {
        let text = |number: Option<u32>| number.map(|number| number.to_string());
        let parameters = [
            ("interface", self.interface.clone()),
            ("drops", Some(self.drops.to_string())),
            ("reason", self.reason.clone()),
            ("count", text(self.count)),
            ("seconds", text(self.seconds)),
            ("snaplen", text(self.snaplen)),
        ];
        let given =
            parameters.map(|(name, value)| value.map(|value| format!("{name}={}", encode(&value))));
        format!("/v1/capture?{}", given.into_iter().flatten().collect::<Vec<_>>().join("&"))
    }
}
