//! GoBGP, which shows SRv6 service routes.

use std::process::Command;

use base64::prelude::*;
use seam_testkit::netns::Namespace;
use seam_testkit::process::{self, Daemon};
use seam_testkit::wait_until;
use serde_json::Value;

use super::{Seen, Service, Viewer, find, numbers, text};
use crate::lab::Lab;

pub struct Gobgp<'a> {
    _daemon: Daemon,
    namespace: &'a Namespace,
    n: u8,
}

/// Its names for a family in its configuration and in its commands.
fn its_names(family: &str) -> (&'static str, &'static str) {
    match family {
        "ipv4" => ("ipv4-unicast", "ipv4"),
        "ipv6" => ("ipv6-unicast", "ipv6"),
        "ipv4-lu" => ("ipv4-labelled-unicast", "ipv4-mpls"),
        "ipv6-lu" => ("ipv6-labelled-unicast", "ipv6-mpls"),
        "vpnv4" => ("l3vpn-ipv4-unicast", "vpnv4"),
        "vpnv6" => ("l3vpn-ipv6-unicast", "vpnv6"),
        "ipv4-sr-policy" => ("ipv4-srpolicy", "ipv4-srpolicy"),
        "ipv6-sr-policy" => ("ipv6-srpolicy", "ipv6-srpolicy"),
        "evpn" => ("l2vpn-evpn", "evpn"),
        other => panic!("{other} is no family"),
    }
}

impl<'a> Gobgp<'a> {
    /// Starts internal peer `n`.
    pub fn start(lab: &'a Lab, n: u8, families: &str) -> Self {
        Self::with(lab, n, families, 65000, "", "")
    }

    /// Starts peer `n` in an AS, with more keys for its neighbour and for each family.
    pub fn with(lab: &'a Lab, n: u8, families: &str, asn: u32, more: &str, each: &str) -> Self {
        let family = |family| {
            format!(
                "[[neighbors.afi-safis]]\nconfig.afi-safi-name = '{}'\n{each}\n",
                its_names(family).0
            )
        };
        let config = format!(
            "global.config = {{ as = {asn}, router-id = '10.1.1.{n}', port = -1 }}
            [[neighbors]]
            config.neighbor-address = '127.0.0.1'
            config.peer-as = 65000
            transport.config.local-address = '127.0.0.{n}'
            timers.config = {{ connect-retry = 1, idle-hold-time-after-reset = 1 }}
            {more}\n{}",
            families.split_whitespace().map(family).collect::<String>()
        );
        Self::launch(&lab.router, n, config, "neighbor 127.0.0.1")
    }

    /// Starts a reflector of EVPN routes at `10.99.0.n`, for any client in that subnet.
    pub fn reflector(namespace: &'a Namespace, n: u8) -> Self {
        let config = format!(
            "global.config = {{ as = 65000, router-id = '10.99.0.{n}', local-address-list = ['10.99.0.{n}'] }}
            [[peer-groups]]
            config = {{ peer-group-name = 'clients', peer-as = 65000 }}
            timers.config.hold-time = 3600
            route-reflector.config = {{ route-reflector-client = true, route-reflector-cluster-id = '10.99.0.{n}' }}
            afi-safis = [{{ config = {{ afi-safi-name = 'l2vpn-evpn' }} }}]
            [[dynamic-neighbors]]
            config = {{ prefix = '10.99.0.0/24', peer-group = 'clients' }}"
        );
        Self::launch(namespace, n, config, "global rib -a evpn")
    }

    /// Starts it, and waits until a command succeeds.
    fn launch(namespace: &'a Namespace, n: u8, config: String, probe: &str) -> Self {
        let daemon = Daemon::start(|directory| {
            std::fs::write(directory.join("gobgp.toml"), config).unwrap();
            let mut command = namespace.command("gobgpd");
            command.arg("-f").arg(directory.join("gobgp.toml")).arg("--pprof-disable");
            command.arg(format!("--api-hosts=127.0.0.{n}:50051"));
            command
        });
        let gobgp = Self { _daemon: daemon, namespace, n };
        wait_until("GoBGP to start", || process::succeeds(&mut gobgp.command(probe)));
        gobgp
    }

    /// Runs its command line.
    #[track_caller]
    pub fn run(&self, line: &str) -> String {
        process::stdout(&mut self.command(line))
    }

    fn command(&self, line: &str) -> Command {
        let mut command = self.namespace.command("gobgp");
        command.args(["-u", &format!("127.0.0.{}", self.n), "-p", "50051"]);
        command.args(line.split_whitespace());
        command
    }
}

impl Viewer for Gobgp<'_> {
    fn paths(&self, family: &str, route: &str) -> Vec<Seen> {
        let table = self.run(&format!("global rib -a {} -j", its_names(family).1));
        let table: Value = table.parse().unwrap_or_default();
        let paths = table[route].as_array().into_iter().flatten();
        paths.filter(|path| path["neighbor-ip"] == "127.0.0.1").map(seen).collect()
    }
}

fn seen(path: &Value) -> Seen {
    let service = find(path, "endpoint_behavior").map(|behavior| {
        let number = |key| find(path, key).and_then(Value::as_u64).unwrap_or(0);
        let parts = [
            "locator_block_length",
            "locator_node_length",
            "function_length",
            "argument_length",
            "transposition_length",
            "transposition_offset",
        ];
        let sid = BASE64_STANDARD.decode(text(find(path, "sid"))).unwrap();
        let sid = <[u8; 16]>::try_from(sid).unwrap().into();
        Service { sid, behavior: behavior.as_u64().unwrap(), structure: parts.map(number) }
    });
    let (next_hop, labels) = (text(find(path, "nexthop")), numbers(&path["nlri"]["labels"]));
    Seen { next_hop, labels, service, all: path.clone() }
}
