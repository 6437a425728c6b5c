//! `seam replay`: captures in, captures out, through the same worker and mbufs as `seam run`.

mod capture;

use std::collections::BTreeMap;
use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use seam_config::{Name, near_miss};
use seam_control::{Link, Links};
use seam_dataplane::wire::ethertype;
use seam_dataplane::{Buffer, Reason};
use serde::Serialize;

use self::capture::{Frame, Reader, Writer};
use crate::check;
use crate::offline::{self, Offline};

#[derive(clap::Args)]
pub struct Args {
    /// The configuration file; its devices are not opened
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// A pcap or pcapng file, and the interface that receives it
    #[arg(long = "in", value_name = "IFACE=CAPTURE", required = true, num_args = 1..)]
    inputs: Vec<String>,
    /// Where to write IFACE.pcap for every port
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Explain each packet
    #[arg(long)]
    trace: bool,
    /// Print the counts as JSON
    #[arg(long, conflicts_with = "trace")]
    json: bool,
    /// The most frames that the worker gets at once
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..=seam_dpdk::BURST as i64))]
    burst: u16,
}

/// A capture, and its next frame.
struct Input {
    link: Link,
    path: PathBuf,
    reader: Reader,
    next: Option<Frame>,
}

#[derive(Serialize)]
struct Counts {
    received: u64,
    sent: BTreeMap<Name, u64>,
    drops: BTreeMap<Reason, u64>,
}

pub fn run(args: &Args) -> Result<()> {
    let config = check::load(&args.config)?;
    let (_, pool) = offline::start_dpdk(false)?;
    let mut offline = Offline::new(&config, pool)?;
    let links = offline.router.links();
    let mut inputs: Vec<_> =
        args.inputs.iter().map(|input| open(input, &links)).collect::<Result<_>>()?;
    let ports: Vec<_> = links.iter().filter(|link| link.vlan.is_none()).collect();
    let mut outputs = create_outputs(&args.out, &ports, &inputs)?;

    // What came before a fault in a capture is still written.
    let received = play(args, &mut offline, &mut inputs, &mut outputs);
    outputs.iter_mut().try_for_each(Writer::flush)?;
    offline.finish();
    let drops = Reason::ALL
        .iter()
        .map(|reason| (*reason, offline.router.total(|c| &c.drops[*reason as usize]).packets));
    let counts = Counts {
        received: received?,
        sent: ports
            .iter()
            .map(|link| link.name.clone())
            .zip(outputs.iter().map(|output| output.frames))
            .collect(),
        drops: drops.filter(|(_, packets)| *packets > 0).collect(),
    };
    ensure!(pool.in_use() == 0, "{} mbufs were leaked", pool.in_use());
    print(&counts, args.json)
}

fn open(argument: &str, links: &Links) -> Result<Input> {
    let (name, path) = argument
        .split_once('=')
        .with_context(|| format!("--in {argument}: expected IFACE=CAPTURE"))?;
    let link = links.named(name).with_context(|| {
        format!(
            "--in {argument}: there is no interface {name:?}{}",
            near_miss(name, links.iter().map(|link| &*link.name))
        )
    })?;
    let mut reader = Reader::open(path.as_ref())?;
    Ok(Input { link: link.clone(), path: path.into(), next: reader.next()?, reader })
}

fn create_outputs(folder: &Path, ports: &[&Link], inputs: &[Input]) -> Result<Vec<Writer>> {
    fs::create_dir_all(folder).with_context(|| format!("cannot create {}", folder.display()))?;
    let file_of =
        |link: &&Link| folder.join(link.name.replace('%', "%25").replace('/', "%2F") + ".pcap");
    let paths: Vec<_> = ports.iter().map(file_of).collect();
    for path in paths.iter().filter_map(|path| path.canonicalize().ok()) {
        let is_input =
            inputs.iter().any(|input| input.path.canonicalize().is_ok_and(|input| input == path));
        ensure!(
            !is_input,
            "{} is an input and would be overwritten; choose another --out",
            path.display()
        );
    }
    paths.into_iter().map(Writer::create).collect()
}

/// Feeds every frame, in the order of their timestamps, and returns how many there were.
fn play(
    args: &Args,
    offline: &mut Offline,
    inputs: &mut [Input],
    outputs: &mut [Writer],
) -> Result<u64> {
    let (mut received, mut time) = (0, Duration::ZERO);
    let earliest = |input: &&mut Input| input.next.as_ref().map(|frame| frame.time);
    while let Some(input) =
        inputs.iter_mut().filter(|input| input.next.is_some()).min_by_key(earliest)
    {
        let mut fault = Ok(());
        for _ in 0..args.burst {
            let Some(frame) = input.next.take() else { break };
            let bytes = tagged(frame.bytes, input.link.vlan);
            (received, time) = (received + 1, frame.time);
            if args.trace {
                write!(
                    io::stdout(),
                    "packet {received}\n{}",
                    offline.router.rib().trace(&input.link, &bytes)
                )?;
            }
            offline.feed(input.link.port, &[&bytes])?;
            fault = input.reader.next().map(|next| input.next = next);
        }
        offline.set_time(time);
        offline.settle();
        for (port, frame) in offline.sent() {
            outputs[usize::from(port.0)].write(time, frame.frame())?;
        }
        fault?;
    }
    Ok(received)
}

/// A capture for a sub-interface may have been taken on it, with no tags, or on its port.
fn tagged(mut frame: Vec<u8>, vlan: Option<u16>) -> Vec<u8> {
    const TYPE_AT: usize = 12;
    let tag_type = ethertype::VLAN.to_be_bytes();
    if let Some(vlan) = vlan
        && frame.get(TYPE_AT..).is_some_and(|rest| !rest.starts_with(&tag_type))
    {
        frame.splice(TYPE_AT..TYPE_AT, tag_type.into_iter().chain(vlan.to_be_bytes()));
    }
    frame
}

fn print(counts: &Counts, json: bool) -> Result<()> {
    let mut out = io::stdout().lock();
    if json {
        return Ok(writeln!(out, "{}", serde_json::to_string(counts)?)?);
    }
    let sent: Vec<_> =
        counts.sent.iter().map(|(name, frames)| format!("{frames} on {name}")).collect();
    writeln!(out, "received {}", counts.received)?;
    writeln!(out, "sent {}", sent.join(", "))?;
    writeln!(out, "dropped {}", counts.drops.values().sum::<u64>())?;
    for (reason, packets) in &counts.drops {
        writeln!(out, "  {reason:22}  {packets}")?;
    }
    Ok(())
}
