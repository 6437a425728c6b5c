//! `seam trace`.

use std::io::Write;
use std::net::{IpAddr, Ipv6Addr};

use anyhow::Result;
use clap::Args;
use serde::Serialize;
use serde_json::json;

use super::{Connection, items, text, write_json};

#[derive(Args)]
#[command(
    arg_required_else_help = true,
    after_help = "Examples:
  seam trace --interface west --labels 24407,30001
  seam trace --segments fc00:0:4:46:: --labels 16001
  seam trace --interface customer --destination 192.0.2.7 --size 1500"
)]
pub struct Trace {
    #[command(flatten)]
    packet: Packet,
    /// Print JSON, with the frames that would be sent
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connection: Connection,
}

/// The body of `POST /v1/trace`.
#[derive(Args, Serialize)]
struct Packet {
    /// The interface that the packet arrives on [default: the first trusted one]
    #[arg(short, long, value_name = "NAME")]
    interface: Option<String>,
    /// It is in SRv6, with these SIDs still to visit
    #[arg(long, visible_alias = "sid", value_delimiter = ',', value_name = "SID,...")]
    segments: Option<Vec<Ipv6Addr>>,
    /// It is in MPLS-over-UDP, from the far end of this tunnel
    #[arg(long, value_name = "NAME")]
    tunnel: Option<String>,
    /// Its labels, top first
    #[arg(long, visible_alias = "label", value_delimiter = ',', value_name = "LABEL,...")]
    labels: Option<Vec<u32>>,
    /// Whether its IP packet is carried bare or in an Ethernet frame
    #[arg(long, value_parser = ["ip", "ethernet"])]
    payload: Option<String>,
    /// A control word comes before that frame
    #[arg(long, num_args = 0, default_missing_value = "true")]
    control_word: Option<bool>,
    /// The source of that frame
    #[arg(long, value_name = "MAC")]
    source_mac: Option<String>,
    /// The destination of that frame
    #[arg(long, value_name = "MAC")]
    destination_mac: Option<String>,
    /// The source of its IP packet
    #[arg(short, long, value_name = "ADDRESS")]
    source: Option<IpAddr>,
    /// The destination of its IP packet
    #[arg(short, long, value_name = "ADDRESS")]
    destination: Option<IpAddr>,
    /// The source port of its UDP datagram
    #[arg(long, value_name = "PORT")]
    source_port: Option<u16>,
    /// The destination port of its UDP datagram
    #[arg(long, value_name = "PORT")]
    destination_port: Option<u16>,
    /// The TTL or hop limit of every header [default: 64]
    #[arg(long)]
    ttl: Option<u8>,
    /// The DSCP of every IP header
    #[arg(long)]
    dscp: Option<u8>,
    /// The length of its IP packet [default: 64]
    #[arg(long, value_name = "BYTES")]
    size: Option<u32>,
    /// The whole Ethernet frame, in place of a description
    #[arg(long, value_name = "HEX")]
    frame: Option<String>,
}

impl Trace {
    pub fn run(self, out: &mut dyn Write) -> Result<()> {
        // Merging leaves out the nulls of what was not given.
        let mut body = json!({});
        seam_config::merge(&mut body, json!(self.packet));
        let trace =
            self.connection.client()?.send_json("POST", "/v1/trace", &body)?.accepted()?.json()?;
        if self.json {
            return write_json(out, &trace);
        }
        for (step, number) in items(&trace["steps"]).iter().zip(1..) {
            writeln!(out, "{number:2}. {}", text::inline(step))?;
        }
        Ok(())
    }
}
