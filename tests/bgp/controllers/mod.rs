//! SR policies from controllers: a small PCE, GoBGP, and a raw BGP peer.
//!
//! The border is node 4 of draft-ietf-spring-srv6-mpls-interworking-02, and node 5 is behind both
//! of its links.

mod on_demand;
mod originator;
mod pce;
mod pcep_paths;
mod pcep_refusals;
mod pcep_sessions;
mod sr_policy;
mod table;

use std::process::Command;

use seam_testkit::packet::*;
use seam_testkit::{process, seam, wait_for};
use serde_json::Value;

use crate::lab::*;

const B4_BM: &str = "fc00:0:4:b1::";
const B5_E: &str = "fc00:0:5:e::";
const B7_DTM46: &str = "fc00:0:7:46::";
const A7: &str = "fc00:0:7::1";

/// What an IGP would say: the prefix SIDs of nodes 5 and 6, and the way to node 5's locator.
const CORE: &str = r#"
labels.16005 = { out_labels = [16005], via = "10.0.24.2" }
labels.16006 = { out_labels = [16006], via = "10.0.24.2" }
routes."fc00:0:5::/48" = { via = "2001:db8:45::5" }
"#;

/// Section 7.1.1.1: SRv6 crosses the MPLS core by a SID that is bound to `labels`.
#[track_caller]
fn walk_6om(lab: &Lab, binding_sid: &str, labels: &[u32]) {
    let list = |left| {
        srh(["fc00:0:10:d4::", "fc00:0:8:e::", binding_sid], left) / customer("198.51.100.1")
    };
    let arriving = ipv6("fc00:0:1::1", binding_sid).ttl(63) / list(2);
    let in_core = ipv6("fc00:0:1::1", "fc00:0:8:e::").ttl(62) / list(1);
    lab.forwards(East, arriving, West, mpls(labels.iter().copied(), 62) / in_core);
}

/// Section 7.1.1.2: MPLS crosses the SRv6 core by a label that is bound to nodes 5 and 7.
#[track_caller]
fn walk_mo6(lab: &Lab, binding_sid: u32) {
    let rest = mpls([16010, 30010], 63) / customer("198.51.100.1");
    let arriving = mpls([binding_sid], 62) / mpls([16008], 63) / &rest;
    let leaving = new_ipv6(A4, B5_E) / srh([B7_DTM46], 1) / mpls([16008], 61) / &rest;
    lab.forwards(West, arriving, East, leaving);
}

/// A labelled packet from the west, and what it becomes when its top label gives way to `labels`.
fn relabelled(binding_sid: u32, labels: &[u32]) -> (Packet, Packet) {
    let under = |ttl| mpls([30010], ttl) / customer("198.51.100.1");
    (mpls([binding_sid], 9) / under(9), mpls(labels.iter().copied(), 8) / under(8))
}

#[track_caller]
fn binds(lab: &Lab, binding_sid: u32, labels: &[u32]) {
    let (arriving, leaving) = relabelled(binding_sid, labels);
    lab.forwards(West, arriving, West, leaving);
}

/// Waits until a customer's packet to `destination` leaves westwards under `labels`.
#[track_caller]
fn steers(lab: &Lab, destination: &str, labels: &[u32]) {
    let packet = customer(destination);
    lab.forwards(East, packet.clone(), West, mpls(labels.iter().copied(), 63) / packet.ttl(63));
}

#[track_caller]
fn command(lab: &Lab, line: &str) -> String {
    let api = format!("unix:{}", lab.file("api").display());
    process::stdout(Command::new(seam()).env("SEAM_API", api).args(line.split_whitespace()))
}

#[track_caller]
fn show(lab: &Lab, words: &str) -> String {
    command(lab, &format!("show {words}"))
}

#[track_caller]
fn rows(lab: &Lab, words: &str) -> Vec<Value> {
    serde_json::from_str(&show(lab, &format!("{words} --json"))).unwrap()
}

/// Waits until these columns of all candidate paths, joined by spaces, are as expected.
#[track_caller]
fn expect_candidates(lab: &Lab, columns: &str, expected: &[&str]) {
    let text = |cell: &Value| cell.as_str().map_or_else(|| cell.to_string(), Into::into);
    let mut shown = Vec::new();
    wait_for(&format!("the candidates {expected:?}"), || {
        let policies = rows(lab, "policies");
        let candidates = policies.iter().flat_map(|row| row["candidates"].as_array().unwrap());
        let cells = |row: &Value| columns.split(' ').map(|it| text(&row[it])).collect::<Vec<_>>();
        let now: Vec<_> = candidates.map(|row| cells(row).join(" ")).collect();
        if now != shown {
            eprintln!("candidates: {now:#?}");
            shown = now;
        }
        (shown == expected).then_some(())
    });
}

/// The value of a series, whose labels are in single quotes.
#[track_caller]
fn metric(lab: &Lab, series: &str) -> u64 {
    let text = lab.metrics().replace('"', "'");
    let value = text.lines().find_map(|line| line.strip_prefix(series)?.trim().parse().ok());
    value.unwrap_or_else(|| panic!("there is no {series} in\n{text}"))
}

/// An address in hexadecimal.
fn address(text: &str) -> String {
    match text.parse().unwrap() {
        std::net::IpAddr::V4(address) => format!("{:08x}", address.to_bits()),
        std::net::IpAddr::V6(address) => format!("{:032x}", address.to_bits()),
    }
}

fn ascii(text: &str) -> String {
    text.bytes().map(|byte| format!("{byte:02x}")).collect()
}

fn top_label(frame: &[u8]) -> u32 {
    u32::from_be_bytes(*frame[14..].first_chunk().unwrap()) >> 12
}
