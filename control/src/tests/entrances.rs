//! The express lane takes in what may enter the domain, at its edge and out of UDP tunnels, and
//! nothing else.

use seam_config::Config;
use seam_dataplane::Reason;
use seam_dataplane::punt::{Errand, Punt};
use seam_dataplane::wire::{Ethernet, Header, Ipv4, Ipv6, Udp, ecn};

use super::express::{agree_near, agreed, random_frames};
use super::frames::{CONFIG, End, Layer, framed};

/// Port `a` with a VLAN in a VRF that is trusted, more kinds of tunnel, and a SID outside the
/// locator block.
fn config(ttl: &str, is_trusted: bool) -> Config {
    let interface = format!(
        r#"c = {{ parent = "a", vlan = 8, vrf = "red", trusted = true, addresses = ["10.3.0.1/24"] }}
        a = {{ trusted = {is_trusted},"#
    );
    let text = CONFIG.replace("TTL", ttl).replace("\na = {", &format!("\n{interface}"));
    let tunnels = [
        r#"odd = { remote = "10.1.0.2", port = 7000 }"#,
        r#"bare = { remote = "fc00:1::2", local = "fc00:0:4::2", checksum = false }"#,
    ];
    let text = text.replace("tunnels = {", &format!("tunnels = {{ {},", tunnels.join(", ")));
    Config::from_toml(&(text + r#""fc00:7::" = { behavior = "End.DT46", vrf = "red" }"#)).unwrap()
}

fn ipv4(to: &str) -> Layer {
    Layer::Ipv4(to.parse().unwrap(), 0, 64, 0)
}

fn ipv6(to: &str) -> Layer {
    Layer::Ipv6(to.parse().unwrap(), 0, 64)
}

fn datagram(vlan: Option<u16>, layers: &[Layer]) -> Vec<u8> {
    framed(&[layers, &[Layer::Udp(9)]].concat(), vec![0; 8], vlan)
}

/// A customer's packet under this label, in a tunnel with this header and port.
fn tunnelled(outer: Layer, port: u16, label: u32) -> Vec<u8> {
    datagram(None, &[outer, Layer::Udp(port), Layer::Label(label, 64), ipv4("198.51.100.1")])
}

/// Gives the outermost datagram of a frame its checksum.
fn sealed(mut frame: Vec<u8>) -> Vec<u8> {
    let packet = &mut frame[Ethernet::LEN..];
    let (addresses, length) = match Ipv4::parse(packet) {
        Ok(header) => (header.addresses(), Ipv4::LEN),
        Err(_) => (Ipv6::of(packet).unwrap().addresses(), Ipv6::LEN),
    };
    Udp::seal(addresses, &mut packet[length..]);
    frame
}

#[track_caller]
fn all_take_the_lane(is_trusted: bool, frames: &[Vec<u8>]) {
    for config in ["uniform", "pipe"].map(|ttl| config(ttl, is_trusted)) {
        assert_eq!(agreed(&config, frames).staged, 0);
        agree_near(&config, frames, &[frames, &random_frames(100)].concat());
    }
}

/// Each comes twice, since the lane has a way of its own for frames that share a SID or label.
#[track_caller]
fn is_dropped(config: &Config, frame: Vec<u8>, reason: Reason) {
    let ends = agreed(config, &[frame.clone(), frame]).ends;
    assert_eq!(ends, [End::Dropped(reason), End::Dropped(reason)]);
}

#[test]
fn customers_packets_take_the_lane() {
    let packets = [ipv4("198.51.100.1"), ipv6("2001:db8::1")];
    let frames = [None, Some(7)].map(|vlan| packets.clone().map(|ip| datagram(vlan, &[ip])));
    all_take_the_lane(false, frames.as_flattened());
}

#[test]
fn nothing_from_outside_reaches_a_label_a_sid_or_a_tunnel() {
    let (config, customer) = (config("uniform", false), || ipv4("198.51.100.1"));
    let hidden = |kind| {
        let layers = [ipv6("2001:db8::1"), Layer::Options(kind, [0; 6]), Layer::Udp(6635)];
        datagram(None, &layers)
    };
    let frames = [
        datagram(None, &[Layer::Label(17, 64), customer()]),
        datagram(Some(7), &[Layer::Label(17, 64), customer()]),
        // Our SID, another router's in the block, and ours outside it.
        datagram(None, &[ipv6("fc00:0:4:3::"), customer()]),
        datagram(None, &[ipv6("fc00:0:9::"), customer()]),
        datagram(Some(7), &[ipv6("fc00:0:9::"), customer()]),
        datagram(None, &[ipv6("fc00:7::"), customer()]),
        // Another router's tunnel, and ours on a port that the filter does not know.
        tunnelled(customer(), 6635, 17),
        tunnelled(ipv6("2001:db8::1"), 6635, 17),
        tunnelled(ipv4("10.0.0.4"), 7000, 17),
        hidden(0),
        hidden(44),
        hidden(60),
        datagram(None, &[ipv6("2001:db8::1"), Layer::Srh(vec![], 0), Layer::Udp(6635)]),
    ];
    frames.into_iter().for_each(|frame| is_dropped(&config, frame, Reason::Untrusted));

    // Packet Too Big, which quotes a tunnel's datagram.
    for (ip, number, kind) in [(customer(), 1, [3, 4]), (ipv6("2001:db8::1"), 58, [2, 0])] {
        let quote = &tunnelled(ip.clone(), 6635, 17)[Ethernet::LEN..];
        let message = [&kind[..], &[0; 6], quote].concat();
        let (packet, _) = super::frames::wrap((message, number), &ip);
        let header = &datagram(None, &[ip])[..Ethernet::LEN];
        is_dropped(&config, [header, &packet].concat(), Reason::Untrusted);
    }
}

/// Labels 23 and 22 lead into tunnels again, with and without a stencil.
#[test]
fn datagrams_out_of_tunnels_take_the_lane() {
    let frames = [17, 22, 23, 25, 28].map(|label| {
        [
            tunnelled(ipv4("10.0.0.4"), 6635, label),
            sealed(tunnelled(ipv4("10.0.0.4"), 7000, label)),
            sealed(tunnelled(ipv6("fc00:0:4::1"), 6635, label)),
            tunnelled(ipv6("fc00:0:4::2"), 6635, label),
        ]
    });
    all_take_the_lane(true, frames.as_flattened());
}

#[test]
fn datagrams_that_a_tunnel_refuses_stay_refused() {
    let (config, own) = (config("uniform", true), "10.0.0.4".parse().unwrap());
    let mut damaged = sealed(tunnelled(ipv4("10.0.0.4"), 6635, 25));
    *damaged.last_mut().unwrap() ^= 1;
    for (frame, reason) in [
        (damaged, Reason::BadChecksum),
        (tunnelled(ipv6("fc00:0:4::1"), 6635, 25), Reason::BadChecksum),
        // RFC 7510 section 3.1 (d): ours, but not this tunnel's.
        (tunnelled(ipv6("fc00:1::1"), 6635, 25), Reason::BadChecksum),
        (tunnelled(Layer::Ipv4(own, 0, 64, 0x2000), 6635, 25), Reason::Fragment),
        (tunnelled(Layer::Ipv4(own, ecn::CE, 64, 0), 6635, 25), Reason::Congested),
    ] {
        is_dropped(&config, frame, reason);
    }
    let mut stranger = tunnelled(ipv6("fc00:0:4::1"), 6635, 25);
    stranger[Ethernet::LEN + 8] = 0x20;
    is_dropped(&config, sealed(stranger), Reason::UnknownTunnel);
}

#[test]
fn only_our_addresses_in_the_main_table_end_tunnels() {
    let inner = [Layer::Udp(6635), Layer::Label(25, 64), ipv4("198.51.100.1")];
    for (vlan, to) in [(Some(8), "10.3.0.1"), (None, "224.0.0.5")] {
        let frame = datagram(vlan, &[&[ipv4(to)], &inner[..]].concat());
        let ends = agreed(&config("uniform", true), &[frame]).ends;
        assert!(matches!(ends[..], [End::Punted(..)]), "{to}: {ends:?}");
    }
}

#[test]
fn the_far_end_of_a_protected_tunnel_sends_nothing_in_clear() {
    let dtls = r#"tunnels = { four.dtls = { certificate = "a", key = "b", ca = "c" },"#;
    let config = Config::from_toml(&CONFIG.replace("TTL", "pipe").replace("tunnels = {", dtls));
    let (config, frame) = (config.unwrap(), |port| tunnelled(ipv4("10.0.0.4"), port, 25));
    is_dropped(&config, frame(6635), Reason::UnknownTunnel);
    let ends = agreed(&config, &[frame(6636)]).ends;
    assert!(matches!(ends[..], [End::Punted(Punt { errand: Errand::Decrypt, .. }, _)]), "{ends:?}");
}
