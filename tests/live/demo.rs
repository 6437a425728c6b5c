//! The network of `config/examples/demo`, and the script that shows it.

use std::process::Command;

use seam_testkit::netns::Namespace;
use seam_testkit::process::{self, Daemon};
use seam_testkit::{example, repository, seam, tshark, wait_until};

const MO6: u8 = 11;
const SIX_OVER_MPLS: u8 = 12;
const TRANSLATION: u8 = 13;
const UDP: u8 = 14;
/// A scenario is picked by the last part of the hosts' addresses.
const SCENARIOS: [u8; 4] = [MO6, SIX_OVER_MPLS, TRANSLATION, UDP];
const WEST_SUBNETS: [(&str, u8); 2] = [("192.0.2.", 24), ("2001:db8:a::", 64)];
const EAST_SUBNETS: [(&str, u8); 2] = [("198.51.100.", 24), ("2001:db8:b::", 64)];

struct Network {
    _routers: Vec<Daemon>,
    /// The western host, the four routers and the eastern host.
    line: [Namespace; 6],
}

impl Network {
    fn start(core_mtu: u16) -> Self {
        let line = [0, 1, 2, 3, 4, 5]
            .map(|n| if n % 5 == 0 { Namespace::host() } else { Namespace::router() });
        for (n, pair) in line.windows(2).enumerate() {
            pair[0].link("east", &pair[1], "west");
            if (1..4).contains(&n) {
                pair[0].ip(&format!("link set east mtu {core_mtu}"));
                pair[1].ip(&format!("link set west mtu {core_mtu}"));
            }
        }
        address_host(&line[0], "east", WEST_SUBNETS, EAST_SUBNETS);
        address_host(&line[5], "west", EAST_SUBNETS, WEST_SUBNETS);
        let start = |(name, namespace): (&str, &Namespace)| {
            let config = example(&format!("demo/{name}"));
            namespace.seam(&config.replace("mtu = 1600", &format!("mtu = {core_mtu}")))
        };
        let routers =
            ["pe1", "br4", "br7", "pe10"].into_iter().zip(&line[1..]).map(start).collect();
        Self { _routers: routers, line }
    }

    fn ping_and_transfer(&self, scenario: u8) {
        let [west, .., east] = &self.line;
        for (subnet, _) in EAST_SUBNETS {
            let destination = format!("{subnet}{scenario}");
            wait_until(&format!("a ping to {destination}"), || west.pings(&destination));
            west.transfer(east, &destination, 100_000);
        }
    }
}

/// Gives a host one address for each scenario, and has it use that one toward its counterpart.
fn address_host(host: &Namespace, interface: &str, near: [(&str, u8); 2], far: [(&str, u8); 2]) {
    for ((near, len), (far, _)) in near.into_iter().zip(far) {
        for n in SCENARIOS {
            host.ip(&format!("address add {near}{n}/{len} dev {interface} nodad"));
            host.ip(&format!("route add {far}{n} via {near}1 src {near}{n}"));
        }
    }
}

#[test]
fn ping_and_tcp_cross_every_scenario_and_tshark_finds_nothing_malformed() {
    let network = Network::start(1600);
    let both_ends = |pair: &[Namespace]| [pair[0].tap("east"), pair[1].tap("west")];
    let taps: Vec<_> = network.line.windows(2).flat_map(both_ends).collect();
    for scenario in SCENARIOS {
        network.ping_and_transfer(scenario);
    }
    let frames: Vec<_> = taps.iter().flat_map(|tap| tap.drain()).collect();
    assert_eq!(tshark::complaints(&frames), [""; 0]);
    let protocols = tshark::fields(&frames, &["frame.protocols"]);
    for layers in
        ["ipv6:mpls:ip:tcp", "mpls:ipv6:ip:tcp", "ethertype:ipv6:ip:tcp", "udp:mpls:ip:tcp"]
    {
        assert!(protocols.iter().any(|line| line.contains(layers)), "no frame with {layers}");
    }
}

#[test]
fn tcp_finds_the_path_mtu_when_the_core_has_no_room_to_spare() {
    let network = Network::start(1500);
    network.ping_and_transfer(MO6);
    // 40 bytes of IPv6 and two labels.
    assert!(network.line[0].ip("route get 198.51.100.11").contains("mtu 1452"));
    assert!(network.line[0].ip("route get 2001:db8:b::11").contains("mtu 1452"));
    // In 6oM it is pe1's outer packet that does not fit, and pe1 passes the news on.
    network.ping_and_transfer(SIX_OVER_MPLS);
    assert!(network.line[0].ip("route get 198.51.100.12").contains("mtu 1456"));
    for scenario in [TRANSLATION, UDP] {
        network.ping_and_transfer(scenario);
    }
}

/// A router that only forwards the outer IPv6 packet is not a hop of the customer's.
#[test]
fn traceroute_shows_every_hop_across_the_border_both_ways() {
    let network = Network::start(1600);
    let [west, .., east] = &network.line;
    for (from, expected) in [
        (west, "192.0.2.1 10.1.4.4 10.4.7.7 10.0.0.10 198.51.100.11"),
        (east, "198.51.100.1 10.7.10.7 10.4.7.4 10.0.0.1 192.0.2.11"),
        (west, "2001:db8:a::1 2001:db8:1:4::4 2001:db8:4:7::7 fc00:0:10::1 2001:db8:b::11"),
        (east, "2001:db8:b::1 2001:db8:7:10::7 2001:db8:4:7::4 fc00:0:1::1 2001:db8:a::11"),
        (west, "192.0.2.1 10.1.4.4 10.0.0.10 198.51.100.13"),
        (east, "198.51.100.1 10.4.7.4 10.0.0.1 192.0.2.13"),
    ] {
        let destination = expected.rsplit(' ').next().unwrap();
        wait_until("a ping to cross", || from.pings(destination));
        wait_until(&format!("the hops {expected}"), || {
            let output = from.run(&format!("traceroute -ne -q1 -N1 -w2 -m6 {destination}"));
            eprintln!("{output}");
            let hops = output.lines().skip(1).filter_map(|line| line.split_whitespace().nth(1));
            hops.eq(expected.split(' ')) && output.contains("MPLS:L=")
        });
    }
}

fn script() -> Command {
    let mut command = Command::new(repository("scripts/demo"));
    command.env("SEAM", seam());
    command
}

/// The script's namespaces are named after its process ID.
fn namespaces_of(script: &Daemon) -> Vec<String> {
    let all = process::stdout(Command::new("ip").args(["netns", "list"]));
    let names = all.lines().filter_map(|line| line.split(' ').next());
    names
        .filter(|name| name.starts_with(&format!("seam{}-", script.id())))
        .map(str::to_owned)
        .collect()
}

#[test]
fn the_script_shows_each_scenario_and_cleans_up() {
    let mut demo = Daemon::start(|_| script());
    assert_eq!(demo.wait().code(), Some(0));
    let log = demo.log();
    for shown in ["Mo6", "6oM", "MPLS(16010, 30010)", "fc00:0:7:46::", "UDP(6635)", "10.4.7.7"] {
        assert!(log.contains(shown), "{shown} is missing");
    }
    assert_eq!(namespaces_of(&demo), [""; 0]);
}

#[test]
fn the_script_cleans_up_when_interrupted() {
    let mut demo = Daemon::start(|_| script());
    let routers = seam_testkit::wait_for("the first ping", || {
        let names = namespaces_of(&demo);
        let pids =
            |name: &String| process::stdout(Command::new("ip").args(["netns", "pids", name]));
        demo.log().contains("answers").then(|| names.iter().map(pids).collect::<String>())
    });
    assert!(routers.lines().count() >= 4);
    assert!(!demo.interrupt().success());
    assert_eq!(namespaces_of(&demo), [""; 0]);
    wait_until("its processes to end", || {
        routers.lines().all(|pid| !std::path::Path::new("/proc").join(pid).join("ns/net").exists())
    });
}

#[test]
fn the_script_fails_when_the_routers_do() {
    let message = process::failure(script().env("SEAM", "false"));
    assert!(message.contains("pe1"), "{message}");
}
