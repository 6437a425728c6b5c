//! Sends packets through `seam replay` and compares all that comes out.
//!
//! Starting Seam costs far more than a packet does, so one [`Replay`] takes many cases:
//!
//! ```text
//! replay.receive("west", mpls([16001], 9) / &packet).sends("east", mpls([17001], 8) / &packet);
//! replay.receive("west", mpls([99], 9) / &packet).drops("unknown_label");
//! replay.check();
//! ```

use std::collections::BTreeMap;
use std::fmt::Write;
use std::panic::Location;
use std::path::Path;
use std::process::Command;

use toml::{Table, Value};

use crate::packet::{Packet, Pattern, ethernet, vlan};
use crate::{pcap, process, seam};

/// A configuration, packets to send to it, and what they should cause.
pub struct Replay {
    config: Table,
    /// Each frame with its port, in the order of their time stamps.
    received: Vec<(String, Vec<u8>)>,
    /// The seconds of silence before the frame at each position.
    pauses: BTreeMap<usize, u32>,
    sent: Vec<Expected>,
    drops: BTreeMap<String, u64>,
    burst: usize,
    /// The milliseconds from one frame to the next.
    interval: u32,
}

struct Expected {
    port: String,
    pattern: Pattern,
    case: &'static Location<'static>,
}

impl Replay {
    /// A replay through the router that this TOML document describes.
    pub fn new(config: &str) -> Self {
        let (received, pauses, sent, drops) = Default::default();
        Self { config: Table::new(), received, pauses, sent, drops, burst: 64, interval: 1 }
            .with(config)
    }

    /// Lays more TOML over the configuration: tables are merged, and other values replaced.
    pub fn with(mut self, config: &str) -> Self {
        merge(&mut self.config, config.parse().unwrap_or_else(|error| panic!("{error}")));
        self
    }

    /// Sets how many frames of one port arrive at once. With 1, each frame is dealt with, by the
    /// control thread too, before the next arrives.
    pub fn burst(mut self, frames: usize) -> Self {
        self.burst = frames;
        self
    }

    /// Has all frames arrive at the same moment, and not a millisecond apart.
    pub fn at_once(mut self) -> Self {
        self.interval = 0;
        self
    }

    /// Has a packet arrive on an interface. One that is not a frame gets the interface's
    /// Ethernet header and VLAN tag, with the first static neighbour as the other station.
    pub fn receive(&mut self, interface: &str, packet: impl Into<Packet>) -> &mut Self {
        let (port, frame) = self.frame(interface, packet.into(), |ours, theirs| (theirs, ours));
        self.received.push((port, frame.bytes()));
        self
    }

    /// Lets time pass before the next packet.
    pub fn pause(&mut self, seconds: u32) -> &mut Self {
        *self.pauses.entry(self.received.len()).or_default() += seconds;
        self
    }

    /// Expects a packet to leave by an interface, framed as for [`Self::receive`].
    #[track_caller]
    pub fn sends(&mut self, interface: &str, packet: impl Into<Packet>) -> &mut Self {
        let (port, pattern) = self.leaving(interface, packet);
        self.sent.push(Expected { port, pattern, case: Location::caller() });
        self
    }

    /// Expects one more drop for this reason.
    pub fn drops(&mut self, reason: &str) -> &mut Self {
        *self.drops.entry(reason.to_owned()).or_default() += 1;
        self
    }

    /// Runs Seam, and fails unless it sends and drops exactly what is expected, in any order.
    #[track_caller]
    pub fn check(&self) -> Outcome {
        let outcome = self.run();
        let mut left = outcome.frames.clone();
        let mut missing: Vec<_> = self.sent.iter().collect();
        missing.retain(|expected| {
            let frames = left.get_mut(&expected.port).expect("a capture for every port");
            let found = frames.iter().position(|frame| expected.pattern.matches(frame).is_some());
            found.map(|index| frames.remove(index)).is_none()
        });
        let mut report = differences(&missing, left);
        if outcome.drops != self.drops {
            let _ = writeln!(report, "dropped {:?}, expected {:?}", outcome.drops, self.drops);
        }
        assert!(report.is_empty(), "\n{report}");
        outcome
    }

    /// Runs Seam and returns what it did.
    #[track_caller]
    pub fn run(&self) -> Outcome {
        let directory = tempfile::tempdir().expect("a temporary directory");
        let summary = process::stdout(self.command(directory.path()).arg("--json"));
        let summary: serde_json::Value = serde_json::from_str(&summary).expect("a JSON summary");
        assert_eq!(summary["received"], self.received.len());
        let mut frames = BTreeMap::new();
        let interfaces = self.config["interfaces"].as_table().expect("interfaces");
        for (port, _) in interfaces.iter().filter(|(_, keys)| keys.get("device").is_some()) {
            let sent = pcap::read(&directory.path().join(format!("out/{port}.pcap")));
            assert_eq!(summary["sent"][port].as_u64().unwrap_or(0), sent.len() as u64, "{port}");
            frames.insert(port.clone(), sent);
        }
        let drops = serde_json::from_value(summary["drops"].clone()).expect("counts by reason");
        Outcome { frames, drops }
    }

    /// Writes `seam.toml` and each `PORT.pcap` in `directory`, and gives the command that replays
    /// them into `directory/out`.
    pub fn command(&self, directory: &Path) -> Command {
        let config = directory.join("seam.toml");
        std::fs::write(&config, self.config.to_string()).expect("a configuration file");
        let mut command = Command::new(seam());
        command.arg("replay").arg("--config").arg(config).arg("--out").arg(directory.join("out"));
        command.args(["--burst", &self.burst.to_string()]);
        let mut ports = BTreeMap::<_, Vec<_>>::new();
        let mut time = 0;
        for (position, (port, frame)) in self.received.iter().enumerate() {
            time += self.interval + self.pauses.get(&position).map_or(0, |seconds| seconds * 1000);
            ports.entry(port).or_default().push((time, frame.as_slice()));
        }
        for (port, frames) in ports {
            let capture = directory.join(format!("{port}.pcap"));
            std::fs::write(&capture, pcap::encode(frames)).expect("a capture file");
            command.arg("--in").arg(format!("{port}={}", capture.display()));
        }
        command
    }

    /// The port and the frame of a packet that leaves by an interface.
    pub fn leaving(&self, interface: &str, packet: impl Into<Packet>) -> (String, Pattern) {
        let (port, frame) = self.frame(interface, packet.into(), |ours, theirs| (ours, theirs));
        (port, Pattern::new(frame))
    }

    fn frame<'a>(
        &'a self,
        name: &str,
        packet: Packet,
        source_and_destination: fn(&'a str, &'a str) -> (&'a str, &'a str),
    ) -> (String, Packet) {
        let interface = &self.config["interfaces"][name];
        let port = interface.get("parent").and_then(Value::as_str).unwrap_or(name);
        if packet.is_frame() {
            return (port.to_owned(), packet);
        }
        let ours = interface.get("mac").or(self.config["interfaces"][port].get("mac"));
        let theirs = interface.get("neighbors").and_then(|all| all.as_table()?.values().next());
        let text = |mac: Option<&'a Value>| {
            mac.and_then(Value::as_str).unwrap_or_else(|| panic!("{name} lacks mac or neighbors"))
        };
        let (source, destination) = source_and_destination(text(ours), text(theirs));
        let mut header = ethernet(source, destination);
        if let Some(id) = interface.get("vlan").and_then(Value::as_integer) {
            header = header / vlan(id as u16);
        }
        (port.to_owned(), header / packet)
    }
}

/// What a replay did.
#[derive(Debug, PartialEq)]
pub struct Outcome {
    /// The frames that left each port, in order.
    pub frames: BTreeMap<String, Vec<Vec<u8>>>,
    /// The number of drops for each reason that occurred.
    pub drops: BTreeMap<String, u64>,
}

impl Outcome {
    /// The hashed fields of each copy of a frame from [`Replay::leaving`].
    pub fn copies(&self, (port, pattern): &(String, Pattern)) -> Vec<Vec<u32>> {
        self.frames[port].iter().filter_map(|frame| pattern.matches(frame)).collect()
    }
}

fn merge(base: &mut Table, overlay: Table) {
    for (key, value) in overlay {
        match (base.get_mut(&key), value) {
            (Some(Value::Table(base)), Value::Table(overlay)) => merge(base, overlay),
            (_, value) => drop(base.insert(key, value)),
        }
    }
}

/// Shows each missing frame beside the most similar one that no case claimed, then the rest.
fn differences(missing: &[&Expected], mut unclaimed: BTreeMap<String, Vec<Vec<u8>>>) -> String {
    let mut report = String::new();
    for Expected { port, pattern, case } in missing {
        let frames = unclaimed.entry(port.clone()).or_default();
        let distance = |actual: &Vec<u8>| {
            let expected = pattern.adopt(actual).0;
            let unequal = expected.iter().zip(actual).filter(|(a, b)| a != b).count();
            unequal + expected.len().abs_diff(actual.len())
        };
        let nearest = (0..frames.len()).min_by_key(|&index| distance(&frames[index]));
        let actual = nearest.map(|index| frames.remove(index)).unwrap_or_default();
        let expected = pattern.adopt(&actual).0;
        let _ = writeln!(report, "{case}: not sent on {port}");
        let _ = writeln!(report, "  expected {}", hex(&expected, &actual));
        let _ = writeln!(report, "  nearest  {}", hex(&actual, &expected));
    }
    for (port, frames) in unclaimed {
        for frame in frames {
            let _ = writeln!(report, "unexpected on {port}: {}", hex(&frame, &frame));
        }
    }
    report
}

/// A frame's length and first bytes, with brackets around each run that differs from `other`.
fn hex(frame: &[u8], other: &[u8]) -> String {
    let mut text = format!("({})", frame.len());
    for (index, byte) in frame.iter().enumerate().take(200) {
        let space = if index % 4 == 2 || index == 0 { " " } else { "" };
        let _ = match other.get(index) {
            Some(other) if other != byte => write!(text, "{space}[{byte:02x}]"),
            _ => write!(text, "{space}{byte:02x}"),
        };
    }
    text.replace("][", "").replace("] [", " ")
}
