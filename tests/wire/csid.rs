//! Compressed SIDs: the NEXT-CSID flavor of RFC 9800, and packing at the headend.

use crate::lab::*;

fn router() -> Replay {
    border(
        r#"
        routes."fcbb::/16" = { via = "east6" }
        labels.100 = { out_labels = [200], via = "north4" }
        [sids]
        "fcbb:bbbb:1::/48" = { behavior = "End", flavors = ["next-csid", "psp", "usd"] }
        "fcbb:bbbb:e001::/48" = { behavior = "End.X", flavors = ["next-csid"], via = "north6" }
        "fcbb:bbbb:e002::/48" = { behavior = "End.T", flavors = ["next-csid"], vrf = "red" }
        "fcbb:cccc:cccc:1::/64" = { behavior = "End", flavors = ["next-csid"], block_bits = 48 }
        [sids."fcbb:bbbb:e003::/48"]
        behavior = "End.BM"
        flavors = ["next-csid"]
        out_labels = [200]
        via = "north4"
        [sids."fcbb:bbbb:e004::/48"]
        behavior = "End.B6.Encaps.Red"
        flavors = ["next-csid"]
        segments = ["fc00:0:7:e::"]"#,
    )
    .with(RED_TO_CE)
}

#[test]
fn f6_the_argument_shifts_in_and_the_srh_waits_until_it_is_empty() {
    let mut router = router();
    let c = customer4();
    for (arriving, out, leaving) in [
        ("fcbb:bbbb:1:2:3::", "east", "fcbb:bbbb:2:3::"),
        ("fcbb:bbbb:1:2:3:4:5:6", "east", "fcbb:bbbb:2:3:4:5:6:0"),
        ("fcbb:bbbb:1:1:2::", "east", "fcbb:bbbb:2::"),
        ("fcbb:bbbb:e001:2:3::", "north", "fcbb:bbbb:2:3::"),
        ("fcbb:bbbb:1:e001:2::", "north", "fcbb:bbbb:2::"),
        ("fcbb:bbbb:e002:2::", "ce", "fcbb:bbbb:2::"),
        ("fcbb:cccc:cccc:1:2:3::", "east", "fcbb:cccc:cccc:2:3::"),
    ] {
        for rest in [c.clone(), srh(["fcbb:bbbb:9::"], 1) / &c] {
            router.receive("west", ipv6(A1, arriving) / &rest);
            router.sends(out, ipv6(A1, leaving).ttl(63) / &rest);
        }
    }
    let (un, next) = ("fcbb:bbbb:1::", "fcbb:bbbb:8:9::");
    let list = |left| srh(["fcbb:bbbb:a::", next], left) / &c;
    router
        .receive("west", ipv6(A1, un) / list(2))
        .sends("east", ipv6(A1, next).ttl(63) / list(1))
        .receive("west", ipv6(A1, "fcbb:bbbb:e001::") / list(2))
        .sends("north", ipv6(A1, next).ttl(63) / list(1))
        .receive("west", ipv6(A1, un) / srh([next], 1) / &c)
        .sends("east", ipv6(A1, next).ttl(63) / &c)
        .receive("west", ipv6(A1, un) / &c)
        .sends("east", c.ttl(63))
        .check();
}

#[test]
fn a_binding_csid_shifts_and_then_encapsulates() {
    let inner = ipv6(A1, "fcbb:bbbb:2::").ttl(63) / customer4();
    router()
        .receive("west", ipv6(A1, "fcbb:bbbb:1:e003:2::") / customer4())
        .sends("north", mpls([200], 63) / &inner)
        .receive("west", ipv6(A1, "fcbb:bbbb:e004:2::") / customer4())
        .sends("east", new_ipv6(A4, "fc00:0:7:e::") / &inner)
        .check();
}

#[test]
fn a_shift_needs_a_hop() {
    let packet = ipv6(A1, "fcbb:bbbb:1:2::").ttl(1) / customer4();
    router()
        .receive("west", &packet)
        .drops("ttl_expired")
        .sends("west", to_node_1() / icmp::time_exceeded(&packet))
        .check();
}

#[test]
fn f6_every_service_works_as_the_last_csid_also_after_our_own_un() {
    let (v4, v6, frame) = (customer4(), customer6(), customer_frame());
    let (labelled, swapped) = (mpls([100], 9) / &v4, mpls([200], 8) / &v4);
    let (push, pushed) = ("out_labels = [300], via = '10.3.0.2'", mpls([300], 63));
    let services = [
        ("End.DX4", "via = '10.3.0.2'", &v4, "north", v4.ttl(63)),
        ("End.DX6", "via = '2001:db8:3::2'", &v6, "north", v6.ttl(63)),
        ("End.DT4", "vrf = 'red'", &v4, "ce", v4.ttl(63)),
        ("End.DT6", "vrf = 'red'", &v6, "ce", v6.ttl(63)),
        ("End.DT46", "vrf = 'red'", &v6, "ce", v6.ttl(63)),
        ("End.DTM", "", &labelled, "north", swapped.clone()),
        ("End.DTM46", "", &labelled, "north", swapped.clone()),
        ("End.DXM4", push, &v4, "north", &pushed / v4.ttl(63)),
        ("End.DXM6", push, &v6, "north", &pushed / v6.ttl(63)),
        ("End.DXM2", push, &frame, "north", mpls([300], 255) / &frame),
        ("End.DPM", push, &v4, "north", &pushed / v4.ttl(63)),
    ];
    let mut router = router();
    for (index, (behavior, keys, inner, out, expected)) in services.into_iter().enumerate() {
        let keys = format!("behavior = '{behavior}'\n{}", keys.replace(", ", "\n"));
        router = router.with(&format!("[sids.'fcbb:bbbb:f0{index:02}::/48']\n{keys}"));
        router = router.with(&format!("[sids.'fcbb:bbbb:1:f1{index:02}::/64']\n{keys}"));
        for container in ["f0", "1:f0", "1:f1"] {
            let destination = format!("fcbb:bbbb:{container}{index:02}::");
            router.receive("west", ipv6(A1, &destination) / inner).sends(out, &expected);
        }
    }
    router.check();
}

/// RFC 9800 section 6.2.
#[test]
fn the_headend_packs_what_shares_a_block() {
    let csids = |nodes: std::ops::RangeInclusive<u8>| nodes.map(|k| format!("fcbb:bbbb:{k}0::"));
    let with =
        |nodes, last: &[&str]| csids(nodes).chain(last.iter().map(|x| x.to_string())).collect();
    let full = "fcbb:bbbb:20:30:40:50:60:70";
    let lists: [(Vec<String>, Vec<&str>); 6] = [
        (with(2..=4, &[]), vec!["fcbb:bbbb:20:30:40::"]),
        (with(2..=7, &[]), vec![full]),
        (with(2..=9, &[]), vec![full, "fcbb:bbbb:80:90::"]),
        (with(2..=3, &["fcbb:bbbb:9:e004::"]), vec!["fcbb:bbbb:20:30:9:e004::"]),
        (
            with(2..=6, &["fcbb:bbbb:9:e004::"]),
            vec!["fcbb:bbbb:20:30:40:50:60:0", "fcbb:bbbb:9:e004::"],
        ),
        (with(2..=3, &["fc00:0:7:46::"]), vec!["fcbb:bbbb:20:30::", "fc00:0:7:46::"]),
    ];
    let mut router = router();
    for (label, (segments, containers)) in (1000..).zip(lists) {
        router = router
            .with(&format!("labels.{label} = {{ segments = {segments:?}, compress = true }}"));
        let mut headers = new_ipv6(A4, containers[0]);
        if let [_, second] = containers[..] {
            headers = headers / srh([second], 1);
        }
        router.receive("west", mpls([label], 9) / customer4());
        router.sends("east", headers / customer4().ttl(8));
    }
    router.check();
}

/// Only a SID with the NEXT-CSID flavor hands over to what follows it in a container.
#[test]
fn where_two_lists_meet_only_a_compressed_one_takes_the_next_sid_in() {
    let [a, b, c, d] = ["fcbb:bbbb:2::", "fcbb:bbbb:3::", "fcbb:bbbb:7::", "fcbb:bbbb:8:e0::"];
    for (policy, service, containers) in [
        (true, true, vec!["fcbb:bbbb:2:3:7:8:e0:0"]),
        (true, false, vec!["fcbb:bbbb:2:3:7::", d]),
        (false, true, vec![a, b, "fcbb:bbbb:7:8:e0::"]),
    ] {
        let mut headers = new_ipv6(A4, containers[0]);
        if let [_, rest @ ..] = &containers[..]
            && !rest.is_empty()
        {
            headers = headers / srh(rest.iter().rev(), rest.len() as u8);
        }
        router()
            .with(&format!(
                "policies.p.paths = [{{ segments = ['{a}', '{b}'], compress = {policy} }}]
                labels.101 = {{ segments = ['{c}', '{d}'], compress = {service}, policy = 'p' }}"
            ))
            .receive("west", mpls([101], 9) / customer4())
            .sends("east", headers / customer4().ttl(8))
            .check();
    }
}

#[test]
fn the_example_packs_shifts_and_decapsulates() {
    let (ours, theirs, c) = ("fcbb:bbbb:4::1", "fcbb:bbbb:7::1", customer4());
    Replay::new(&seam_testkit::example("compressed-sids"))
        .receive("west", mpls([24407, 16010], 9) / &c)
        .sends("east", new_ipv6(ours, "fcbb:bbbb:5:6:7:e046::") / mpls([16010], 8) / &c)
        .receive("east", ipv6(theirs, "fcbb:bbbb:4:e046::") / mpls([16001], 9) / &c)
        .sends("west", mpls([16001], 8) / &c)
        .receive("east", ipv6(theirs, "fcbb:bbbb:4:e005:6::") / &c)
        .sends("east", ipv6(theirs, "fcbb:bbbb:6::").ttl(63) / &c)
        .check();
}
