//! The two walks of RFC 9723 section 3, along PE1 (1), P1 (2), ASBR11 (3), ASBR21 (4), P2 (5),
//! ASBR23 (6), ASBR31 (7), P3 (8) and PE3 (9).

use super::{Walk, example};
use crate::lab::*;

const PE1: &str = "fc00:0:1::1";
const PE3_CL1_DT6: &str = "fc00:0:9:1d06::";

fn end(k: u8) -> String {
    format!("fc00:0:{k}:e::")
}

/// A router with a prefix SID of each kind, and the rest of the network to its east.
fn router(k: u8) -> Replay {
    let config = format!(
        r#"
        routes."fc00::/32" = {{ via = "east6" }}
        sids."fc00:0:{k}:e::" = {{ behavior = "End", flavors = ["psp", "usd"] }}
        labels.1600{k} = {{}}
        labels.1600{next} = {{ out_labels = [1600{next}], via = "east6" }}"#,
        next = k + 1
    );
    node(k, &config)
}

/// A router that resolves the colored prefix over a policy to router `k + 2`.
fn headend(k: u8, path: &str) -> Replay {
    let endpoint = format!("fc00:0:{}::1", k + 2);
    router(k).with(&format!(
        r#"
        routes."fc00:0:9:1000::/52" = {{ via = "{endpoint}", color = 100 }}
        vrfs.red.routes."2001:db8:b::/48" = {{ segments = ["{PE3_CL1_DT6}"] }}
        policies.low-delay = {{ color = 100, endpoint = "{endpoint}", paths = [{{ {path} }}] }}"#
    ))
}

fn pe3() -> Replay {
    let service = r#"sids."fc00:0:9:1d06::" = { behavior = "End.DT6", vrf = "red" }"#;
    router(9).with(service).with(RED_TO_CE)
}

#[test]
fn section_3_1_over_srv6_policies() {
    let over = |k| headend(k, &format!(r#"segments = ["{}", "{}"]"#, end(k + 1), end(k + 2)));
    let (asbr21, asbr31) = ("fc00:0:4::1", "fc00:0:7::1");
    let c = customer6().ttl(63);
    let as1 = |left| srh([PE3_CL1_DT6, &end(3)], left) / &c;
    let service = |hop_limit| ipv6(PE1, PE3_CL1_DT6).ttl(hop_limit) / &c;
    let asbr21_out = new_ipv6(asbr21, &end(5)) / srh([end(6)], 1) / service(61);
    Walk::new("ce", [customer6()])
        .hop(over(1), "east", [new_ipv6(PE1, &end(2)) / as1(2)])
        .hop(router(2), "east", [ipv6(PE1, &end(3)).ttl(63) / as1(1)])
        .hop(router(3), "east", [service(62)])
        .hop(example("colored-prefixes"), "east", [asbr21_out])
        .hop(router(5), "east", [ipv6(asbr21, &end(6)).ttl(63) / service(61)])
        .hop(router(6), "east", [service(60)])
        .hop(over(7), "east", [new_ipv6(asbr31, &end(8)) / srh([end(9)], 1) / service(59)])
        .hop(router(8), "east", [ipv6(asbr31, &end(9)).ttl(63) / service(59)])
        .hop(pe3(), "ce", [c.ttl(62)]);
}

#[test]
fn section_3_2_over_mpls_paths() {
    let over = |k, labels| headend(k, &format!(r#"out_labels = {labels}, via = "2001:db8:2::2""#));
    let c = customer6().ttl(63);
    let service = |hop_limit| ipv6(PE1, PE3_CL1_DT6).ttl(hop_limit) / &c;
    let pe1_out = mpls([16002, 16003], 64) / new_ipv6(PE1, PE3_CL1_DT6) / &c;
    Walk::new("ce", [customer6()])
        .hop(over(1, "[16002, 16003]"), "east", [pe1_out])
        .hop(router(2), "east", [mpls([16003], 63) / service(64)])
        .hop(router(3), "east", [service(62)])
        .hop(over(4, "[16006]"), "east", [mpls([16006], 61) / service(61)])
        .hop(router(5), "east", [mpls([16006], 60) / service(61)])
        .hop(router(6), "east", [service(59)])
        .hop(over(7, "[16008, 16009]"), "east", [mpls([16008, 16009], 58) / service(58)])
        .hop(router(8), "east", [mpls([16009], 57) / service(58)])
        .hop(pe3(), "ce", [c.ttl(62)]);
}
