//! The forwarding workloads: for each entry of a table, a frame that hits it and what must come out.
//!
//! The first six are those of `scripts/bench`, which compares Seam with other programs.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::net::{Ipv4Addr, Ipv6Addr};

use anyhow::Result;
use seam_config::{Config, Label};

use super::case::{Case, Outer, mac};

/// Frames come in on the first port and leave by the second.
const BASE: &str = r#"
version = 1
node.addresses = ["10.255.0.4", "fc00:0:4::1"]
[interfaces.in]
device = "net_null0"
mac = "02:00:00:00:00:01"
[interfaces.edge]
parent = "in"
vlan = 7
vrf = "red"
[interfaces.out]
device = "net_null1"
mtu = 9000
addresses = ["10.254.0.1/24", "fd00:1::1/64"]
neighbors = { "10.254.0.2" = "02:00:00:00:00:02", "fd00:1::2" = "02:00:00:00:00:02" }
[interfaces.spare]
device = "net_null2"
addresses = ["10.254.1.1/24"]
neighbors = { "10.254.1.2" = "02:00:00:00:00:03" }
"#;
const SHARED: &[(&str, &str)] = &[
    ("routes", r#""fc00::/32" = { via = "fd00:1::2" }"#),
    ("routes", r#""fcbb:bbbb::/32" = { via = "fd00:1::2" }"#),
    ("routes", r#""10.253.0.0/24" = { via = "10.254.0.2" }"#),
    ("labels", r#"24001 = { vrf = "red" }"#),
    ("sids", r#""fc00:0:4:e000::" = { behavior = "End.DTM" }"#),
    ("sids", r#""fc00:0:4:d4::" = { behavior = "End.DT4", vrf = "red" }"#),
    ("sids", r#""fcbb:bbbb:4::/48" = { behavior = "End", flavors = ["next-csid"] }"#),
    ("vrfs.red.routes", ""),
    ("labels", r#"24002 = { bridge = "blue", control_word = true }"#),
    ("labels", r#"24003 = { bridge = "blue", control_word = true, remote = "pe" }"#),
    ("sids", r#""fc00:0:4:d2::" = { behavior = "End.DT2U", bridge = "blue" }"#),
    ("bridges.blue.remotes", r#"pe.paths = { out_labels = [24003], via = "10.254.0.2" }"#),
];
const VIA: &str = r#"via = "10.254.0.2""#;
const SERVICE: u32 = 24001;
const PES: u32 = 64;

/// The labels that every [`Document`] starts with.
pub fn shared_labels() -> Vec<u64> {
    let lines = SHARED.iter().filter(|(table, _)| *table == "labels");
    lines.filter_map(|(_, line)| line.split(' ').next()?.parse().ok()).collect()
}

/// A configuration that is put together line by line.
pub struct Document(BTreeMap<String, String>);

impl Document {
    pub fn new() -> Self {
        let mut document = Self(BTreeMap::new());
        SHARED.iter().for_each(|(table, line)| document.add(table, line));
        (0..PES).for_each(|pe| {
            document.add("tunnels", &format!(r#"pe{pe}.remote = "{}""#, pe_address(pe)))
        });
        document
    }

    pub fn add(&mut self, table: &str, line: &str) {
        _ = writeln!(self.0.entry(table.into()).or_default(), "{line}");
    }

    pub fn text(self) -> String {
        self.0
            .into_iter()
            .fold(BASE.into(), |text, (table, lines)| text + "[" + &table + "]\n" + &lines)
    }

    pub fn parse(self) -> Result<Config> {
        Ok(Config::from_toml(&self.text())?)
    }
}

/// One kind of traffic.
#[derive(Debug)]
pub struct Workload {
    pub name: &'static str,
    pub behavior: &'static str,
    /// The most entries that its kind of table holds here.
    pub most_entries: u32,
    pub case: fn(entry: u32) -> Case,
}

fn case(
    table: &'static str,
    line: String,
    headers: impl Into<Vec<Outer>>,
    expected: String,
) -> Case {
    Case {
        entry: (table, line),
        headers: headers.into(),
        customer: Ipv4Addr::new(198, 18, 0, 1),
        vlan: None,
        expected,
    }
}

fn in_vrf(entry: u32, path: String, headers: Vec<Outer>, expected: String) -> Case {
    let prefix = vpn_prefix(entry);
    let customer = Ipv4Addr::from_bits(prefix.to_bits() + 1);
    Case {
        customer,
        ..case("vrfs.red.routes", format!(r#""{prefix}/24" = {{ {path} }}"#), headers, expected)
    }
}

fn routed_to_srv6(entry: u32, headers: Vec<Outer>) -> Case {
    let sid = pe_sid(entry);
    in_vrf(entry, format!(r#"segments = ["{sid}"]"#), headers, format!("IPv6(*, {sid}) IPv4"))
}

/// A swap with nothing more, of a label that comes inside these headers.
fn swapped(entry: u32, outer: Option<Outer>) -> Case {
    let (label, out) = labels(entry);
    let headers: Vec<_> = outer.into_iter().chain([Outer::Labels(vec![label, SERVICE])]).collect();
    let line = format!("{label} = {{ out_labels = [{out}], {VIA} }}");
    case("labels", line, headers, format!("MPLS({out}, {SERVICE})"))
}

fn bridged_to_srv6(entry: u32, label: u32) -> Case {
    let line = format!(r#""{}" = {{ segments = ["{}"] }}"#, mac(entry), pe_sid(entry));
    let headers = [Outer::Labels(vec![label]), Outer::ControlWord, Outer::Frame(entry)];
    case("bridges.blue.macs", line, headers, format!("IPv6(*, {}) Ethernet IPv4", pe_sid(entry)))
}

pub fn vpn_prefix(entry: u32) -> Ipv4Addr {
    Ipv4Addr::from_bits(0x0B00_0000 + entry * 3 * 256)
}

fn address(groups: [u32; 5]) -> Ipv6Addr {
    Ipv6Addr::from(std::array::from_fn::<u16, 8, _>(|index| {
        groups.get(index).map_or(0, |group| *group as u16)
    }))
}

fn pe_sid(entry: u32) -> Ipv6Addr {
    address([0xFC00, 0, 0x100 + entry % PES, 0xE000, 0])
}

fn pe_address(entry: u32) -> Ipv4Addr {
    Ipv4Addr::new(10, 253, 0, 1 + (entry % PES) as u8)
}

fn pe_label(entry: u32) -> u32 {
    16100 + entry % PES
}

/// An entry's label coming in, and going out.
fn labels(entry: u32) -> (u32, u32) {
    (25_000 + entry, 45_000 + entry)
}

fn local_sid(entry: u32) -> Ipv6Addr {
    address([0xFC00, 0, 4, 0x100 + (entry >> 16), entry])
}

fn to_sid(function: u32) -> Outer {
    Outer::Ipv6(address([0xFC00, 0, 4, function, 0]), None)
}

const fn workload(
    name: &'static str,
    behavior: &'static str,
    most_entries: u32,
    case: fn(u32) -> Case,
) -> Workload {
    Workload { name, behavior, most_entries, case }
}

/// How many of [`ALL`] go into the mixed workload.
pub const MIXED: usize = 6;

pub const ALL: &[Workload] = &[
    workload("mo6-ingress", "swap, H.Encaps.M.Red", 1_000_000, |e| {
        let ((label, out), sid) = (labels(e), pe_sid(e));
        let line = format!(r#"{label} = {{ out_labels = [{out}], segments = ["{sid}"] }}"#);
        case(
            "labels",
            line,
            [Outer::Labels(vec![label, SERVICE])],
            format!("IPv6(*, {sid}) MPLS({out}, {SERVICE})"),
        )
    }),
    workload("mo6-egress", "End.DTM, swap", 1_000_000, |e| swapped(e, Some(to_sid(0xE000)))),
    workload("6om", "6PE", 250_000, |e| {
        let locator = |function| address([0xFC01, e >> 8, (e & 255) * 251, function, 0]);
        let line =
            format!(r#""{}/48" = {{ out_labels = [{}, 2], {VIA} }}"#, locator(0), pe_label(e));
        let expected = format!("MPLS({}, 2) IPv6(*, {})", pe_label(e), locator(0xE000));
        case("routes", line, [Outer::Ipv6(locator(0xE000), None)], expected)
    }),
    workload("gateway-to-srv6", "VRF, H.Encaps.Red", 1_000_000, |e| {
        routed_to_srv6(e, vec![Outer::Labels(vec![SERVICE])])
    }),
    workload("gateway-to-mpls", "End.DT4, push", 1_000_000, |e| {
        let path = format!("out_labels = [{}, {SERVICE}], {VIA}", pe_label(e));
        in_vrf(e, path, vec![to_sid(0xD4)], format!("MPLS({}, {SERVICE}) IPv4", pe_label(e)))
    }),
    workload("mpls-over-udp", "swap, UDP tunnel", 1_000_000, |e| {
        let (label, out) = labels(e);
        let line = format!(r#"{label} = {{ out_labels = [{out}], tunnel = "pe{}" }}"#, e % PES);
        let expected = format!("IPv4(*, {}) UDP(*, 6635) MPLS({out}, {SERVICE})", pe_address(e));
        case("labels", line, [Outer::Labels(vec![label, SERVICE])], expected)
    }),
    workload("udp-to-mpls", "tunnel's end, swap", 1_000_000, |e| {
        swapped(e, Some(Outer::Tunnel(pe_address(e))))
    }),
    workload("edge-to-srv6", "filter, H.Encaps.Red", 1_000_000, |e| Case {
        vlan: Some(7),
        ..routed_to_srv6(e, vec![])
    }),
    workload("entropy-label", "ELI, VRF, encaps", 1_000_000, |e| {
        let stack = vec![Label::ENTROPY_INDICATOR.get(), 16 + e, SERVICE];
        routed_to_srv6(e, vec![Outer::Labels(stack)])
    }),
    workload("label-swap", "swap", 1_000_000, |e| swapped(e, None)),
    workload("multipath", "swap, 4 paths", 1_000_000, |e| {
        let (label, out) = labels(e);
        let path = |way| format!("{{ out_labels = [{}, {out}], {VIA} }}", pe_label(e + way));
        let line = format!("{label} = [{}]", [0, 1, 2, 3].map(path).join(", "));
        let headers = [Outer::Labels(vec![label, SERVICE])];
        case("labels", line, headers, format!("MPLS(*, {out}, {SERVICE})"))
    }),
    workload("segment-list", "swap, 3 segments", 1_000_000, |e| {
        let ((label, out), [first, second, last]) = (labels(e), [2, 1, 0].map(|n| pe_sid(e + n)));
        let segments = format!(r#"segments = ["{first}", "{second}", "{last}"]"#);
        case(
            "labels",
            format!("{label} = {{ out_labels = [{out}], {segments} }}"),
            [Outer::Labels(vec![label, SERVICE])],
            format!("IPv6(*, {first}) ({last}, {second}; SL=2) MPLS({out}, {SERVICE})"),
        )
    }),
    workload("label-to-sid", "pop, H.Encaps.Red", 1_000_000, |e| {
        let line = format!(r#"{} = {{ segments = ["{}"] }}"#, labels(e).0, pe_sid(e));
        case(
            "labels",
            line,
            [Outer::Labels(vec![labels(e).0])],
            format!("IPv6(*, {}) IPv4", pe_sid(e)),
        )
    }),
    workload("sid-to-label", "End.DXM4", 100_000, |e| {
        let (sid, out) = (local_sid(e), labels(e).1);
        let line = format!(
            r#""{sid}" = {{ behavior = "End.DXM4", out_labels = [{}, {out}], {VIA} }}"#,
            pe_label(e)
        );
        case("sids", line, [Outer::Ipv6(sid, None)], format!("MPLS({}, {out}) IPv4", pe_label(e)))
    }),
    workload("binding-sid", "End.BM", 100_000, |e| {
        let (sid, next) = (local_sid(e), pe_sid(e));
        let line = format!(
            r#""{sid}" = {{ behavior = "End.BM", out_labels = [{}, 2], {VIA} }}"#,
            pe_label(e)
        );
        case(
            "sids",
            line,
            [Outer::Ipv6(sid, Some(next))],
            format!("MPLS({}, 2) IPv6(*, {next}) ({next}; SL=0)", pe_label(e)),
        )
    }),
    workload("end", "End with PSP", 100_000, |e| {
        let line = format!(r#""{}" = {{ behavior = "End", flavors = ["psp"] }}"#, local_sid(e));
        case(
            "sids",
            line,
            [Outer::Ipv6(local_sid(e), Some(pe_sid(e)))],
            format!("IPv6(*, {}) IPv4", pe_sid(e)),
        )
    }),
    workload("usid", "End with NEXT-CSID", 50_000, |e| {
        let next = address([0xFCBB, 0xBBBB, 0x100 + e, 0, 0]);
        let container = Outer::Ipv6(address([0xFCBB, 0xBBBB, 4, 0x100 + e, 0]), None);
        case(
            "routes",
            format!(r#""{next}/48" = {{ via = "fd00:1::2" }}"#),
            [container],
            format!("IPv6(*, {next}) IPv4"),
        )
    }),
    workload("bridge-to-srv6", "MAC, H.Encaps.L2.Red", 1_000_000, |e| bridged_to_srv6(e, 24002)),
    workload("bridge-to-mpls", "End.DT2U, push", 1_000_000, |e| {
        let path = format!("out_labels = [{}, {SERVICE}], control_word = true, {VIA}", pe_label(e));
        let line = format!(r#""{}" = {{ {path} }}"#, mac(e));
        let expected = format!("MPLS({}, {SERVICE})", pe_label(e));
        case("bridges.blue.macs", line, [to_sid(0xD2), Outer::Frame(e)], expected)
    }),
    workload("bridge-learning", "source and MAC", 1_000_000, |e| bridged_to_srv6(e, 24003)),
];
