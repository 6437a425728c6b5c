//! ExaBGP, which announces almost anything.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::Write;

use seam_testkit::process::Daemon;
use seam_testkit::repository;
use tempfile::TempDir;

use super::{Seen, Service, Viewer};
use crate::lab::Lab;

pub struct Exabgp {
    _daemon: Daemon,
    directory: TempDir,
}

fn its_name(family: &str) -> &'static str {
    match family {
        "ipv4" => "ipv4 unicast",
        "ipv6" => "ipv6 unicast",
        "ipv4-lu" => "ipv4 nlri-mpls",
        "ipv6-lu" => "ipv6 nlri-mpls",
        "vpnv4" => "ipv4 mpls-vpn",
        "vpnv6" => "ipv6 mpls-vpn",
        other => panic!("{other} is no family"),
    }
}

impl Exabgp {
    /// Starts internal peer `n`.
    pub fn start(lab: &Lab, n: u8, families: &str) -> Self {
        Self::with(lab, n, families, 65000, "")
    }

    /// Starts peer `n` in an AS, with more capabilities.
    pub fn with(lab: &Lab, n: u8, families: &str, asn: u32, capabilities: &str) -> Self {
        let names = || families.split_whitespace().map(its_name);
        let list: String = names().map(|name| format!("{name};\n")).collect();
        let extended = names().filter(|name| name.starts_with("ipv4") && families.contains('6'));
        let extended: String = extended.map(|name| format!("{name} ipv6;\n")).collect();
        let directory = tempfile::tempdir().unwrap();
        let path = |name| directory.path().join(name).display().to_string();
        let (commands, received, relay) = (path("commands"), path("received"), path("relay"));
        let config = format!(
            "process relay {{\n run /bin/sh {relay};\n encoder text;\n }}
            neighbor 127.0.0.1 {{
                router-id 10.1.1.{n};\n local-address 127.0.0.{n};\n local-as {asn};\n peer-as 65000;
                capability {{\n nexthop enable;\n {capabilities}\n }}
                family {{\n {list} }}
                nexthop {{\n {extended} }}
                api {{\n processes [ relay ];\n neighbor-changes;\n receive {{\n parsed;\n update;\n }}\n }}
            }}\n"
        );
        let script = format!("tail --pid=$$ -s 0.1 -n +1 -f {commands} &\nexec cat >{received}\n");
        for (file, text) in
            [(&commands, ""), (&received, ""), (&relay, &script), (&path("conf"), &config)]
        {
            fs::write(file, text).unwrap();
        }
        let daemon = Daemon::start(|_| {
            let mut command = lab.router.command(repository("target/venv/bin/exabgp"));
            command.envs([("exabgp_api_ack", "false"), ("exabgp_api_cli", "false")]);
            command.env("exabgp_daemon_user", "root").env("exabgp_daemon_drop", "false");
            command.arg("server").arg(path("conf"));
            command
        });
        Self { _daemon: daemon, directory }
    }

    pub fn announce(&self, route: &str) {
        self.tell(&format!("announce route {route}\n"));
    }

    pub fn withdraw(&self, route: &str) {
        self.tell(&format!("withdraw route {route}\n"));
    }

    /// Whether it has ever been sent a route to a prefix.
    pub fn has_heard_of(&self, prefix: &str) -> bool {
        self.log().contains(&format!(" announced {prefix} "))
    }

    fn log(&self) -> String {
        fs::read_to_string(self.directory.path().join("received")).unwrap()
    }

    fn tell(&self, line: &str) {
        let file = File::options().append(true).open(self.directory.path().join("commands"));
        file.unwrap().write_all(line.as_bytes()).unwrap();
    }
}

impl Viewer for Exabgp {
    /// Plays back the UPDATEs that it has reported. They are read as text, since its JSON has no
    /// SIDs in it.
    fn paths(&self, family: &str, route: &str) -> Vec<Seen> {
        let mut paths = BTreeMap::new();
        for line in self.log().split_inclusive('\n').filter(|line| line.ends_with('\n')) {
            if line.starts_with("neighbor 127.0.0.1 down") {
                paths.clear();
            }
            let prefix = word_after(line, " announced ").or(word_after(line, " withdrawn "));
            let rd = word_after(line, " rd ").map(|rd| format!("{rd}:")).unwrap_or_default();
            let has_label = family.ends_with("-lu") || family.starts_with("vpn");
            if prefix.is_none_or(|prefix| rd + prefix != route) {
                continue;
            }
            let id = word_after(line, " path-information ").map(str::to_owned);
            if line.contains(" withdrawn ") {
                paths.remove(&id);
            } else if line.contains(" label ") == has_label {
                paths.insert(id, seen(line));
            }
        }
        paths.into_values().collect()
    }
}

fn word_after<'a>(line: &'a str, key: &str) -> Option<&'a str> {
    line.split_once(key)?.1.split_whitespace().next()
}

fn seen(line: &str) -> Seen {
    let service = line.split_once("l3-service").map(|(_, tlv)| {
        let parts = word_after(tlv, "sid-structure [").unwrap().trim_end_matches(']').split(',');
        let parts: Vec<_> = parts.map(|part| part.parse().unwrap()).collect();
        Service {
            sid: word_after(tlv, "sid:").unwrap().parse().unwrap(),
            behavior: u64::from_str_radix(word_after(tlv, "behavior:0x").unwrap(), 16).unwrap(),
            structure: parts.try_into().unwrap(),
        }
    });
    Seen {
        next_hop: word_after(line, " next-hop ").unwrap().into(),
        labels: word_after(line, " label ")
            .map(|label| label.parse().unwrap())
            .into_iter()
            .collect(),
        service,
        all: line.into(),
    }
}
