//! `seam generate`: files for editors, API tools and shells, made from the code.

use std::io::{self, Write};

use anyhow::Result;
use clap::Subcommand;
use clap_complete::Shell;

#[derive(Subcommand)]
pub enum Generate {
    /// The JSON Schema of the configuration, for editors
    Schema,
    /// The OpenAPI document of the HTTP API
    Openapi,
    /// Completions for a shell
    Completions {
        /// The shell
        shell: Shell,
    },
}

impl Generate {
    /// `cli` is the whole command line, which completions are made from.
    pub fn run(self, mut cli: clap::Command) -> Result<()> {
        let mut text = Vec::new();
        match self {
            Self::Schema => writeln!(text, "{:#}", seam_mgmt::config_schema())?,
            Self::Openapi => writeln!(text, "{:#}", seam_mgmt::openapi())?,
            Self::Completions { shell } => {
                clap_complete::generate(shell, &mut cli, "seam", &mut text)
            }
        }
        Ok(io::stdout().write_all(&text)?)
    }
}
