//! Two Linux hosts in one subnet, with GoBGP as the route reflector of each domain.
//!
//! ```text
//!                        border 4
//! host --- PE 1 --- MPLS          SRv6 --- PE 10 --- host
//!                        border 5
//! ```
//!
//! Each domain is a Linux bridge, and a third carries the BGP sessions.

use std::net::TcpStream;

use seam_mgmt::client::Client;
use seam_testkit::netns::{Namespace, Tap};
use seam_testkit::packet::neighbor::BROADCAST;
use seam_testkit::process::Daemon;
use serde_json::json;

use super::*;

const REFLECTORS: [(&str, u8); 2] = [("mpls", 101), ("srv6", 102)];

struct Router {
    _daemon: Daemon,
    namespace: Namespace,
}

impl Router {
    /// Starts router `n` in these domains, with any host on its port `ce`.
    fn start(core: &Namespace, n: u8, domains: &str, host: Option<&Namespace>, keys: &str) -> Self {
        let namespace = Namespace::router();
        let mut config = format!(
            "version = 1\nnode.addresses = ['10.0.0.{n}', 'fc00:0:{n}::1']
            locators.main.prefix = 'fc00:0:{n}::/48'
            bgp.asn = 65000\nbgp.listen = []\nbgp.locator = 'main'\n{keys}\n"
        );
        for domain in domains.split(' ').chain(["bgp"]) {
            namespace.link(domain, core, &format!("{domain}{n}"));
            namespace.ip(&format!("link set {domain} mtu 1600"));
            core.ip(&format!("link set {domain}{n} mtu 1600 master {domain}"));
        }
        namespace.ip(&format!("address add 10.99.0.{n}/24 dev bgp"));
        for (domain, reflector) in REFLECTORS.iter().filter(|(name, _)| domains.contains(name)) {
            let link =
                |n| if *domain == "mpls" { format!("10.1.0.{n}") } else { format!("fd00::{n}") };
            let device = format!("net_af_packet{reflector},iface={domain}");
            config += &format!(
                "interfaces.{domain} = {{ device = '{device}', addresses = ['{}/24'], mtu = 1600 }}
                bgp.peers.'10.99.0.{reflector}' = {{ asn = 65000, dataplane = '{domain}', families = ['evpn'] }}\n",
                link(n)
            );
            for other in [1, 4, 5, 10].into_iter().filter(|other| *other != n) {
                let prefix = if *domain == "mpls" {
                    format!("10.0.0.{other}")
                } else {
                    format!("fc00:0:{other}::/48")
                };
                config += &format!("routes.'{prefix}'.via = '{}'\n", link(other));
            }
        }
        if let Some(host) = host {
            namespace.link("ce", host, "eth0");
            host.ip(&format!("address add 192.0.2.{n}/24 dev eth0"));
            config += "interfaces.ce.device = 'net_af_packet0,iface=ce'\n";
        }
        let daemon = namespace.seam(&config);
        wait_until("the router to start", || daemon.log().contains("INFO ready"));
        Self { _daemon: daemon, namespace }
    }

    fn api<T: Send>(&self, call: impl FnOnce(Client) -> T + Send) -> T {
        self.namespace.enter(|| call(Client::new("127.0.0.1:8460", None, None).unwrap()))
    }

    fn state(&self, query: &str) -> Vec<Value> {
        let page = self.api(|client| client.get(&format!("/v1/state/{query}")).unwrap());
        page["items"].as_array().unwrap().clone()
    }

    fn change(&self, patch: Value) {
        self.api(|it| {
            drop(it.send_json("PATCH", "/v1/config", &patch).unwrap().accepted().unwrap())
        });
    }
}

fn core() -> Namespace {
    let core = Namespace::router();
    for name in ["mpls", "srv6", "bgp"] {
        core.ip(&format!("link add {name} up type bridge mcast_snooping 0"));
    }
    for n in [101, 102] {
        core.ip(&format!("address add 10.99.0.{n}/24 dev bgp"));
    }
    core
}

fn hosts_talk([west, east]: &[Namespace; 2]) {
    wait_until("ARP and a ping to cross", || west.pings("192.0.2.10"));
    west.transfer(east, "192.0.2.10", 200_000);
    east.transfer(west, "192.0.2.1", 200_000);
}

#[test]
fn hosts_talk_through_a_pseudowire_that_gobgp_signals() {
    let (core, hosts) = (core(), [Namespace::host(), Namespace::host()]);
    let [mpls_side, _srv6_side] = REFLECTORS.map(|(_, n)| Gobgp::reflector(&core, n));
    let ends = [
        "labels.30001 = { interface = 'ce', payload = 'ethernet' }",
        "sids.'fc00:0:10:d2::' = { behavior = 'End.DX2', interface = 'ce' }",
    ];
    let pe1 = Router::start(&core, 1, "mpls", Some(&hosts[0]), ends[0]);
    let pe10 = Router::start(&core, 10, "srv6", Some(&hosts[1]), ends[1]);
    let _border = Router::start(&core, 4, "mpls srv6", None, "bgp.translate = ['65000:1']");

    mpls_side.evpn("add", 1, &format!("a-d esi 0 etag 1 label {}", field(30001)));
    let stream = core.enter(|| TcpStream::connect("10.99.0.102:179")).unwrap();
    let mut for_pe10 = Pe::new(stream.into(), 10, 3600);
    let route = wire_route(10, 10, IMPLICIT_NULL);
    for_pe10.announce(A10, &route, "", &service(6, "fc00:0:10:d2::", END_DX2, "20 10 10 00 00 00"));

    let cross_connect = |paths| json!({ "interfaces": { "ce": { "xconnect": paths } } });
    let label = mpls_side.evpn_route("etag:10]").label();
    pe1.change(cross_connect(json!({ "out_labels": [label], "via": "10.0.0.4" })));
    pe10.change(cross_connect(
        json!({ "segments": [for_pe10.sid(&wire_route(1, 1, IMPLICIT_NULL), 6, 145)] }),
    ));
    hosts_talk(&hosts);
}

/// Sends broadcasts from each host. Each must reach the other once, and never come back.
fn broadcasts_arrive_once(hosts: &[Namespace; 2]) {
    let taps = hosts.each_ref().map(|host| host.tap("eth0"));
    let broadcast = |from: usize, n: usize| ethernet([X, Y][from], BROADCAST) / payload(100 + n);
    let count = |tap: &Tap, from, seen: &mut Vec<Vec<u8>>| {
        seen.extend(tap.drain());
        let copies = |n| seen.iter().filter(|it| **it == broadcast(from, n).bytes()).count();
        (1..=10).map(copies).collect::<Vec<_>>()
    };
    for (from, to) in [(0, 1), (1, 0)] {
        let first = broadcast(from, 0);
        taps[to].expect("a broadcast to cross", &first, || taps[from].send(&first));
        (1..=10).for_each(|n| taps[from].send(&broadcast(from, n)));
        let mut seen = Vec::new();
        wait_until("the broadcasts", || !count(&taps[to], from, &mut seen).contains(&0));
        // This gives any second copy the time to arrive.
        hosts_talk(hosts);
        assert_eq!(count(&taps[to], from, &mut seen), [1; 10]);
        assert_eq!(count(&taps[from], from, &mut Vec::new()), [0; 10]);
    }
}

#[test]
fn through_two_gateways_a_broadcast_arrives_once_and_still_does_when_one_is_killed() {
    let (core, hosts) = (core(), [Namespace::host(), Namespace::host()]);
    let _reflectors = REFLECTORS.map(|(_, n)| Gobgp::reflector(&core, n));
    let (mpls, srv6) = ("mpls = ['65000:1']", "srv6 = ['65000:101']");
    let bridge = |n: u8, targets: &str, more: &str| {
        let keys = format!("rd = '10.0.0.{n}:1', route_targets = {{ {targets} }}{more}");
        format!("bridges.blue = {{ {keys}, control_word = true }}\n")
    };
    let pes = [(1, "mpls", mpls, &hosts[0]), (10, "srv6", srv6, &hosts[1])].map(
        |(n, domain, targets, host)| {
            let keys = bridge(n, targets, "") + "interfaces.ce.bridge = 'blue'";
            Router::start(&core, n, domain, Some(host), &keys)
        },
    );
    let [first, second] = [4, 5].map(|n| {
        let keys = bridge(n, &format!("{mpls}, {srv6}"), ", esi = '00:11:22:33:44:55:66:77:88:99'");
        Router::start(&core, n, "mpls srv6", None, &keys)
    });
    wait_until("the election", || {
        let has_voted =
            |it: &Router| it.state("bridges/segments?state=elected&gateways=10.0.0.4").len() == 1;
        let members = |it: &Router| it.state("bridges/members?kind=evpn").len();
        has_voted(&first)
            && has_voted(&second)
            && [&pes[0], &pes[1], &first, &second].map(members) == [2; 4]
    });
    assert_eq!(
        [&first, &second].map(|it| it.state("bridges")[0]["forwarder"] == true),
        [true, false]
    );
    broadcasts_arrive_once(&hosts);
    assert_ne!(second.state("drops?reason=not_forwarder")[0]["packets"], 0);
    wait_until("each PE to reach the far host by both gateways", || {
        let has_both = |mac: &Value| mac["paths"].as_array().unwrap().len() == 2;
        pes.iter().all(|pe| pe.state("macs?source=bgp").iter().any(has_both))
    });

    drop(first);
    wait_until("the PEs to hear", || {
        pes.iter().all(|pe| pe.state("bridges/members?kind=evpn").len() == 1)
    });
    broadcasts_arrive_once(&hosts);
}
