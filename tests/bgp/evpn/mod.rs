//! EVPN. GoBGP originates and shows the MPLS routes, and reflects both kinds. Its command line
//! can neither attach nor show an L2 Service TLV, so SRv6 routes are written and read as octets,
//! from RFC 9252 section 6.

mod gateway;
mod network;
mod translation;

use std::net::{IpAddr, Ipv6Addr};

use seam_testkit::packet::*;
use seam_testkit::{wait_for, wait_until};
use serde_json::Value;

use crate::lab::*;
use crate::peers::Gobgp;
use crate::peers::raw::{self, Raw};

const X: &str = "02:00:00:00:aa:01";
const Y: &str = "02:00:00:00:aa:02";
const NO_ESI: &str = "00 000000000000000000";
const ESI: &str = "00 112233445566778899";
const IMPLICIT_NULL: &str = "000030";
const CAPABILITY: &str = "0104 00190046";
const END_DX2: u16 = 21;
const END_DT2U: u16 = 23;
const END_DT2M: u16 = 24;

fn frame(source: &str, destination: &str) -> Packet {
    ethernet(source, destination) / customer("192.0.2.1")
}

/// GoBGP takes and shows all 24 bits of a label field.
fn field(label: u32) -> u32 {
    label << 4
}

/// A route as GoBGP shows it.
#[derive(Debug)]
struct Shown(Value);

impl Shown {
    fn field(&self) -> u64 {
        let key = &self.0["nlri"]["value"];
        let field = key.get("label").or(key["labels"].get(0)).or(self.attribute(22).get("label"));
        field.and_then(Value::as_u64).expect("a label field")
    }

    fn label(&self) -> u32 {
        assert!(self.attribute(40).is_null(), "an MPLS route with a SID: {self:?}");
        self.field() as u32 >> 4
    }

    fn attribute(&self, code: u8) -> &Value {
        let mut all = self.0["attrs"].as_array().unwrap().iter();
        all.find(|attribute| attribute["type"] == code).unwrap_or(&Value::Null)
    }

    fn says(&self, text: &str) -> bool {
        self.0.to_string().contains(text)
    }
}

impl Gobgp<'_> {
    /// Originates or withdraws a route as MPLS PE `n`, with route target 65000:1.
    fn evpn(&self, verb: &str, n: u8, route: &str) {
        let rest = format!("rd 10.0.0.{n}:1 rt 65000:1 nexthop 10.0.0.{n}");
        self.run(&format!("global rib -a evpn {verb} {route} {rest}"));
    }

    /// The learnt routes whose key has each of these words.
    fn evpn_routes(&self, words: &str) -> Vec<Shown> {
        let table: Value = self.run("global rib -a evpn -j").parse().unwrap_or_default();
        let routes = table.as_object().into_iter().flatten();
        let routes = routes.filter(|(key, _)| words.split(' ').all(|word| key.contains(word)));
        let paths = routes.flat_map(|(_, paths)| paths.as_array().unwrap().clone());
        paths.filter(|path| path["neighbor-ip"].is_string()).map(Shown).collect()
    }

    #[track_caller]
    fn evpn_route(&self, words: &str) -> Shown {
        wait_for(words, || self.evpn_routes(words).pop())
    }

    #[track_caller]
    fn loses_evpn(&self, words: &str) {
        wait_until("the withdrawal", || self.evpn_routes(words).is_empty());
    }
}

fn digits(address: &str) -> String {
    match address.parse().unwrap() {
        IpAddr::V4(address) => format!("{:08x}", address.to_bits()),
        IpAddr::V6(address) => format!("{:032x}", address.to_bits()),
    }
}

/// A route of PE `n`, given its type and what follows the RD.
fn nlri(route_type: u8, n: u8, rest: &str) -> String {
    format!("{route_type:02x} {:02x} 0001 0a0000{n:02x} 0001 {rest}", 8 + raw::hex(rest).len())
}

fn wire_route(n: u8, tag: u32, field: &str) -> String {
    nlri(1, n, &format!("{NO_ESI} {tag:08x} {field}"))
}

fn mac_route(n: u8, esi: &str, mac: &str, field: &str) -> String {
    nlri(2, n, &format!("{esi} 00000000 30 {mac} 00 {field}"))
}

/// A Prefix-SID attribute with a service TLV of this type, and any SID structure.
fn service(tlv: u8, sid: &str, behavior: u16, structure: &str) -> String {
    let tlv_of =
        |kind: u8, value: &str| format!("{kind:02x} {:04x} {value}", raw::hex(value).len());
    let structure = if structure.is_empty() { String::new() } else { tlv_of(1, structure) };
    let information = tlv_of(1, &format!("00 {} 00 {behavior:04x} 00 {structure}", digits(sid)));
    raw::attribute(0xC0, 40, &tlv_of(tlv, &format!("00 {information}")))
}

/// A PE that is only a socket, and every UPDATE that it has read.
struct Pe {
    raw: Raw,
    heard: Vec<Vec<u8>>,
}

impl Pe {
    fn new(raw: Raw, n: u8, hold_time: u16) -> Self {
        let open = raw::open(hold_time, &format!("10.1.1.{n}"), CAPABILITY);
        Self { raw: raw.handshake(&open), heard: Vec::new() }
    }

    /// Waits for an announcement that has each of these strings of octets.
    #[track_caller]
    fn hears(&mut self, parts: &[&str]) -> Vec<u8> {
        const ORIGIN: &str = "400101";
        let has_all =
            |body: &&Vec<u8>| parts.iter().chain(&[ORIGIN]).all(|it| raw::contains(body, it));
        loop {
            if let Some(body) = self.heard.iter().find(has_all) {
                return body.clone();
            }
            self.heard.push(self.raw.update_with(ORIGIN));
        }
    }

    /// The SID that a route is announced with, in a TLV of this type and with this behaviour.
    #[track_caller]
    fn sid(&mut self, route: &str, tlv: u8, behavior: u16) -> String {
        let (body, head) =
            (self.hears(&[route]), raw::hex(&format!("{tlv:02x} 0022 00 01 001e 00")));
        let at = body.windows(head.len()).position(|it| it == head).expect("a service TLV");
        let (sid, rest) = body[at + head.len()..].split_first_chunk::<16>().unwrap();
        assert!(
            rest.starts_with(&raw::hex(&format!("00 {behavior:04x} 00 01 0006 20 10 10 00 00 00")))
        );
        Ipv6Addr::from(*sid).to_string()
    }

    /// Announces a route with route target 65000:1, and more extended communities and attributes.
    fn announce(&mut self, next_hop: &str, route: &str, communities: &str, more: &str) {
        let next_hop = digits(next_hop);
        let reach = format!("0019 46 {:02x} {next_hop} 00 {route}", next_hop.len() / 2);
        let reach = raw::attribute(0x80, 14, &reach);
        let communities = raw::attribute(0xC0, 16, &format!("0002fde800000001 {communities}"));
        self.raw.send(&raw::update(&format!(
            "{reach} 400101 00 400200 400504 00000064 {communities} {more}"
        )));
    }

    fn withdraw(&mut self, route: &str) {
        self.raw.send(&raw::unreach("0019 46", route));
    }
}

/// GoBGP as peer 2 in the west and peer 5 in the east, and a raw peer on each side: 4 and 3.
fn four_peers(keys: &str) -> Lab {
    let side = |n| if n % 2 == 0 { "mpls" } else { "srv6" };
    Lab::start(keys, &[2, 3, 4, 5].map(|n| peer(n, side(n), "evpn", "")))
}

fn raw_peer(lab: &Lab, n: u8) -> Pe {
    Pe::new(Raw::connect(lab, n), n, 0)
}
