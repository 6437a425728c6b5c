//! One entry of a workload, and the frames that hit it.

use std::net::{Ipv4Addr, Ipv6Addr};

use seam_config::{Label, Mac, Tunnel};
use seam_dataplane::wire::{
    CONTROL_WORD, Ethernet, Header, Ipv4, Ipv6, Lse, Payload, Srh, Udp, protocol,
};
use zerocopy::IntoBytes;

/// One entry of a workload.
pub struct Case {
    /// Its table, and its line there.
    pub entry: (&'static str, String),
    /// What is around the customer's packet, outermost first.
    pub headers: Vec<Outer>,
    pub customer: Ipv4Addr,
    pub vlan: Option<u16>,
    /// How the summary of the frame that comes out begins; `*` stands for anything.
    pub expected: String,
}

pub enum Outer {
    /// A customer's Ethernet header, to one entry's MAC address from another's.
    Frame(u32),
    ControlWord,
    Labels(Vec<u32>),
    /// The destination, and the segment after it if there is one.
    Ipv6(Ipv6Addr, Option<Ipv6Addr>),
    /// IPv4 and UDP, from this far end of a tunnel.
    Tunnel(Ipv4Addr),
}

/// The MAC address of a bridge's entry.
pub fn mac(entry: u32) -> Mac {
    let [a, b, c, d] = entry.to_be_bytes();
    Mac([2, 1, a, b, c, d])
}

impl Case {
    /// The headers of a frame whose customer packet has `length` bytes. The rest is zeros.
    pub fn frame_headers(&self, flow: u32, length: usize) -> Vec<u8> {
        let source = Ipv4Addr::from_bits(0xC613_0000 + flow);
        let ip = Ipv4::new(source, self.customer, protocol::UDP, 0, 64, length - Ipv4::LEN);
        let udp = Udp::new(1024 + (flow % 60_000) as u16, 9, length - Ipv4::LEN - Udp::LEN);
        let (mut bytes, mut payload) = ([ip.as_bytes(), udp.as_bytes()].concat(), Payload::Ipv4);
        let unwritten = length - bytes.len();
        for header in self.headers.iter().rev() {
            let (header, kind) = header.around(payload, bytes.len() + unwritten);
            (bytes, payload) = ([header, bytes].concat(), kind);
        }
        let macs = [1, 2].map(|station| Mac([2, 0, 0, 0, 0, station]));
        let kind = payload.ethertype().unwrap_or_default();
        [Ethernet::build(macs[0], macs[1], self.vlan, kind), bytes].concat()
    }
}

impl Outer {
    fn around(&self, payload: Payload, length: usize) -> (Vec<u8>, Payload) {
        let ipv6 = |to: &Ipv6Addr, next, length| {
            Ipv6::new(Ipv6Addr::new(0xFC00, 0, 1, 1, 0, 0, 0, 0), *to, next, 0, 64, length)
        };
        match self {
            Self::Frame(entry) => {
                let kind = payload.ethertype().unwrap_or_default();
                (Ethernet::build(mac(*entry), mac(entry / 2), None, kind), Payload::Ethernet)
            }
            Self::ControlWord => (CONTROL_WORD.into(), payload),
            Self::Labels(stack) => {
                let entry = |(depth, label): (usize, &u32)| {
                    Lse::new(Label::from_low_bits(*label), 0, depth + 1 == stack.len(), 64)
                };
                (
                    stack.iter().enumerate().map(entry).collect::<Vec<_>>().as_bytes().into(),
                    Payload::Mpls,
                )
            }
            Self::Tunnel(remote) => {
                let own = Ipv4Addr::new(10, 255, 0, 4);
                let ip = Ipv4::new(*remote, own, protocol::UDP, 0, 64, Udp::LEN + length);
                let udp = Udp::new(0xC000, Tunnel::PORT, length);
                ([ip.as_bytes(), udp.as_bytes()].concat(), Payload::Ipv4)
            }
            Self::Ipv6(to, None) => {
                (ipv6(to, payload.protocol(), length).as_bytes().into(), Payload::Ipv6)
            }
            Self::Ipv6(to, Some(next)) => {
                let srh = [&[payload.protocol(), 2, Srh::TYPE, 1, 0, 0, 0, 0][..], &next.octets()]
                    .concat();
                (
                    [ipv6(to, protocol::ROUTING, length + srh.len()).as_bytes(), &srh].concat(),
                    Payload::Ipv6,
                )
            }
        }
    }
}
