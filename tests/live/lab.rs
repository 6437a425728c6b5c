//! One router with a Linux host on each of its three links.

use seam_testkit::netns::Namespace;
use seam_testkit::packet::{Packet, ethernet, ipv4, payload, udp};
use seam_testkit::process::Daemon;
use seam_testkit::wait_until;

pub const WEST: usize = 1;
pub const EAST: usize = 2;
pub const NORTH: usize = 3;
const NAMES: [&str; 3] = ["west", "east", "north"];

/// On link `n`, the router is `10.n.0.1` and `2001:db8:n::1`, and the host's `eth0` is host 2.
pub struct Lab {
    pub seam: Daemon,
    pub router: Namespace,
    hosts: [Namespace; 3],
}

impl Lab {
    /// Starts the router with more settings, as dotted keys, and returns when it forwards.
    pub fn start(config: &str) -> Self {
        Self::with_links(1500, "", config)
    }

    /// Like [`Self::start`], with an MTU and more device arguments for every link.
    pub fn with_links(mtu: u16, arguments: &str, config: &str) -> Self {
        let router = Namespace::router();
        let mut config =
            format!("version = 1\nnode.addresses = ['10.0.0.4', 'fc00:0:4::1']\n{config}\n");
        let hosts = [WEST, EAST, NORTH].map(|n| {
            let (host, name) = (Namespace::host(), NAMES[n - 1]);
            router.link(name, &host, "eth0");
            router.ip(&format!("link set {name} address {} mtu {mtu}", mac(n, 1)));
            host.ip(&format!("link set eth0 address {} mtu {mtu}", mac(n, 2)));
            for (subnet, len) in [(format!("10.{n}.0."), 24), (format!("2001:db8:{n}::"), 64)] {
                host.ip(&format!("address add {subnet}2/{len} dev eth0"));
                host.ip(&format!("route add default via {subnet}1"));
            }
            config += &format!(
                "interfaces.{name}.device = 'net_af_packet{n},iface={name}{arguments}'
                interfaces.{name}.addresses = ['10.{n}.0.1/24', '2001:db8:{n}::1/64']
                interfaces.{name}.mtu = {mtu}\n"
            );
            host
        });
        let mut lab = Self { seam: router.seam(&config), router, hosts };
        wait_until("the router to answer", || {
            lab.seam.assert_running();
            lab.host(WEST).pings("10.0.0.4")
        });
        lab
    }

    pub fn host(&self, link: usize) -> &Namespace {
        &self.hosts[link - 1]
    }
}

pub fn mac(link: usize, station: u8) -> String {
    format!("02:00:00:00:{link:02}:{station:02}")
}

pub fn to_router(link: usize) -> Packet {
    ethernet(&mac(link, 2), &mac(link, 1))
}

pub fn from_router(link: usize) -> Packet {
    ethernet(&mac(link, 1), &mac(link, 2))
}

pub fn customer() -> Packet {
    ipv4("192.0.2.1", "198.51.100.1") / udp(40000, 40001) / payload(32)
}
