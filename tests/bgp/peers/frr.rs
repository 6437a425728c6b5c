//! FRR's bgpd with no zebra, which shows labelled and VPN routes.

use seam_testkit::process::Daemon;
use serde_json::Value;
use tempfile::TempDir;

use super::{Seen, Viewer, find, numbers, text};
use crate::lab::Lab;

pub struct Frr {
    _daemon: Daemon,
    directory: TempDir,
}

fn its_name(family: &str) -> &'static str {
    match family {
        "ipv4" => "ipv4 unicast",
        "ipv4-lu" => "ipv4 labeled-unicast",
        "ipv6-lu" => "ipv6 labeled-unicast",
        "vpnv4" => "ipv4 vpn",
        "vpnv6" => "ipv6 vpn",
        other => panic!("{other} is no family"),
    }
}

impl Frr {
    /// Starts internal peer `n`.
    pub fn start(lab: &Lab, n: u8, families: &str) -> Self {
        Self::with(lab, n, families, "")
    }

    /// Starts internal peer `n`, with more lines under `router bgp`.
    pub fn with(lab: &Lab, n: u8, families: &str, more: &str) -> Self {
        let activate = |family| {
            format!(
                "address-family {}\nneighbor 127.0.0.1 activate\nexit-address-family\n",
                its_name(family)
            )
        };
        let config = format!(
            "router bgp 65000
            bgp router-id 10.1.1.{n}
            no bgp default ipv4-unicast
            neighbor 127.0.0.1 remote-as 65000
            neighbor 127.0.0.1 update-source 127.0.0.{n}
            neighbor 127.0.0.1 timers connect 1
            {more}\n{}",
            families.split_whitespace().map(activate).collect::<String>()
        );
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path();
        std::fs::write(path.join("bgpd.conf"), config).unwrap();
        std::fs::write(path.join("vtysh.conf"), "").unwrap();
        let daemon = Daemon::start(|_| {
            let mut command = lab.router.command("/usr/lib/frr/bgpd");
            command.args(["--no_zebra", "--skip_runas", "-p", "0", "-P", "0", "--log", "stdout"]);
            command.arg("-f").arg(path.join("bgpd.conf")).arg("-i").arg(path.join("pid"));
            command.arg("--vty_socket").arg(path);
            command
        });
        Self { _daemon: daemon, directory }
    }
}

impl Viewer for Frr {
    fn paths(&self, family: &str, route: &str) -> Vec<Seen> {
        let route = match route.splitn(3, ':').collect::<Vec<_>>()[..] {
            [asn, number, prefix] if family.starts_with("vpn") => {
                format!("rd {asn}:{number} {prefix}")
            }
            _ => route.into(),
        };
        let mut vtysh = std::process::Command::new("vtysh");
        vtysh
            .arg("--vty_socket")
            .arg(self.directory.path())
            .arg("--config_dir")
            .arg(self.directory.path());
        vtysh.args(["-d", "bgpd", "-c", &format!("show bgp {} {route} json", its_name(family))]);
        let output = vtysh.output().expect("vtysh is installed").stdout;
        let answer: Value = serde_json::from_slice(&output).unwrap_or_default();
        let seen = |path: &Value| Seen {
            next_hop: text(find(&path["nexthops"], "ip")),
            labels: numbers(&path["remoteLabel"]),
            service: None,
            all: path.clone(),
        };
        find(&answer, "paths").and_then(Value::as_array).into_iter().flatten().map(seen).collect()
    }
}
