//! `seam show`. The router says which tables and columns there are.

use std::ffi::OsStr;
use std::io::Write;

use anyhow::{Result, bail, ensure};
use clap::builder::{PossibleValue, StringValueParser, TypedValueParser};
use clap::{Arg, Args};
use seam_control::state::TABLES;
use seam_mgmt::client::{Client, encode};
use serde_json::Value;

use super::{Connection, items, text, write_json};

const PAGE_ROWS: usize = 1000;

#[derive(Args)]
#[command(after_help = "Examples:
  seam show                          list the tables
  seam show labels 24407             a value alone filters by the table's first column
  seam show routes 10.1.2.3 vrf=red  the routes that cover an address
  seam show sids active=false
  seam show config policies to-7")]
pub struct Show {
    /// A table, then filters as COLUMN=VALUE; or `config`, then keys; or `overrides`
    #[arg(value_name = "WHAT", value_parser = AnyWord, hide_possible_values = true)]
    words: Vec<String>,
    /// Stop after this many rows
    #[arg(long, value_name = "ROWS", value_parser = clap::value_parser!(u32).range(1..))]
    limit: Option<u32>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connection: Connection,
}

impl Show {
    pub fn run(self, out: &mut dyn Write) -> Result<()> {
        let client = self.connection.client()?;
        match &self.words.iter().map(String::as_str).collect::<Vec<_>>()[..] {
            [] => self.table(&client, "/v1/state", out),
            ["config", keys @ ..] => {
                let path: String = keys.iter().map(|key| format!("/{}", encode(key))).collect();
                write_json(out, &client.get(&format!("/v1/config{path}"))?)
            }
            ["overrides"] => match &client.get("/v1/overrides")?["difference"] {
                difference if self.json => write_json(out, difference),
                difference => Ok(text::write_difference(out, difference)?),
            },
            words => self.named_tables(&client, words, out),
        }
    }

    /// Shows the table that `words` begin with, or else all of a group such as `bgp`.
    fn named_tables(&self, client: &Client, words: &[&str], out: &mut dyn Write) -> Result<()> {
        let index = client.get("/v1/state")?;
        let names: Vec<_> =
            items(&index["items"]).iter().filter_map(|row| row["table"].as_str()).collect();
        for (name, filters) in (1..=words.len()).rev().map(|n| words.split_at(n)) {
            let name = name.join("/");
            if names.contains(&name.as_str()) {
                return self.table(client, &filtered(client, &name, filters)?, out);
            }
        }
        let group = format!("{}/", words.join("/"));
        let members: Vec<_> = names.iter().filter(|name| name.starts_with(&group)).collect();
        if members.is_empty() {
            let hint = seam_config::near_miss(&words.join("/"), names.iter().copied());
            bail!(
                "there is no table {:?}{hint}\nThe tables are {}",
                words.join(" "),
                names.join(", ")
            );
        }
        ensure!(!self.json, "--json needs one table, such as {}", members[0]);
        for name in members {
            writeln!(out, "{name}:")?;
            self.table(client, &filtered(client, name, &[])?, out)?;
            writeln!(out)?;
        }
        Ok(())
    }

    /// Follows a table's pages. People get each as it comes; `--json` gets one list of all rows.
    fn table(&self, client: &Client, target: &str, out: &mut dyn Write) -> Result<()> {
        let mut left = self.limit.map_or(usize::MAX, |limit| limit as usize);
        let (mut page, mut separator) = (client.get(target)?, "");
        write!(out, "{}", if self.json { "[" } else { "" })?;
        loop {
            let rows = items(&page["items"]);
            let rows = &rows[..rows.len().min(left)];
            left -= rows.len();
            if self.json {
                for row in rows {
                    write!(out, "{}\n{row}", std::mem::replace(&mut separator, ","))?;
                }
            } else {
                text::write_table(out, &page["columns"], rows)?;
            }
            let Some(next) = page["next"].as_str().filter(|_| left > 0) else { break };
            page = client.get(&format!("{target}&after={}", encode(next)))?;
        }
        Ok(write!(out, "{}", if self.json { "\n]\n" } else { "" })?)
    }
}

/// The target that reads a table through these filters.
fn filtered(client: &Client, table: &str, filters: &[&str]) -> Result<String> {
    let mut target = format!("/v1/state/{table}?limit={PAGE_ROWS}");
    for filter in filters {
        let (column, value) = match filter.split_once('=') {
            Some((column, value)) => (column.to_owned(), value),
            None => {
                let page: Value = client.get(&format!("/v1/state/{table}?limit=1"))?;
                (text::inline(&page["columns"][0]), *filter)
            }
        };
        target += &format!("&{}={}", encode(&column), encode(value));
    }
    Ok(target)
}

/// Takes any word, and offers the tables' names to a shell's completion.
#[derive(Clone)]
struct AnyWord;

impl TypedValueParser for AnyWord {
    type Value = String;

    fn parse_ref(
        &self,
        command: &clap::Command,
        arg: Option<&Arg>,
        word: &OsStr,
    ) -> Result<String, clap::Error> {
        StringValueParser::new().parse_ref(command, arg, word)
    }

    fn possible_values(&self) -> Option<Box<dyn Iterator<Item = PossibleValue> + '_>> {
        let names = TABLES.iter().map(|table| table.name).chain(["config", "overrides"]);
        Some(Box::new(names.map(PossibleValue::new)))
    }
}
