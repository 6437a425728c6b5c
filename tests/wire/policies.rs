//! SR policies (RFC 9256) and the colored prefixes that resolve over them (RFC 9723).

use crate::lab::*;

#[test]
fn the_valid_candidate_path_of_highest_preference_is_active() {
    let config = r#"
        labels = { 100.policy = "srv6", 101.policy = "mpls", 16005.via = "north4" }
        [policies.srv6]
        color = 1
        endpoint = "fc00:0:7::1"
        paths = [
            { segments = ["fc00:0:7:1::"] },
            { segments = ["fd00::1", "fc00:0:7:3::"], preference = 300 },
            { segments = ["fc00:0:7:2::"], preference = 200 },
        ]
        [policies.mpls]
        color = 1
        endpoint = "10.0.0.7"
        paths = [
            { out_labels = [201], via = "east4" },
            { out_labels = [16005, 202], preference = 200 },
            { out_labels = [203], via = "203.0.113.1", preference = 300 },
        ]"#;
    let under = |ttl| mpls([999], ttl) / customer4();
    border(config)
        .receive("west", mpls([100], 9) / under(9))
        .sends("east", new_ipv6(A4, "fc00:0:7:2::") / under(8))
        .receive("west", mpls([101], 9) / under(8))
        .sends("north", mpls([202], 8) / under(8))
        .check();
}

/// RFC 9256 section 8.4, and the design of 6PE: an IPv4 LSP must not expose IPv6 a hop early.
#[test]
fn only_unlabelled_ipv6_gets_explicit_null_in_an_ipv4_policy() {
    let config = r#"
        labels.100 = { policy = "p" }
        routes."198.51.100.1/32" = { policy = "p" }
        routes."2001:db8:b::1/128" = { policy = "p" }
        vrfs.red.routes."2001:db8:b::/48" = { out_labels = [30], via = "10.0.0.7", color = 1 }
        [policies.p]
        color = 1
        endpoint = "10.0.0.7"
        paths = [{ out_labels = [201], via = "east4" }]"#;
    let (v4, v6) = (customer4(), customer6());
    border(config)
        .receive("west", &v4)
        .sends("east", mpls([201], 63) / v4.ttl(63))
        .receive("west", &v6)
        .sends("east", mpls([201, 2], 63) / v6.ttl(63))
        .receive("ce", &v6)
        .sends("east", mpls([201, 30], 63) / v6.ttl(63))
        .receive("west", mpls([100], 9) / mpls([999], 8) / &v6)
        .sends("east", mpls([201, 999], 8) / &v6)
        .receive("west", mpls([100], 9) / v6.ttl(8))
        .sends("east", mpls([201, 2], 8) / v6.ttl(8))
        .check();
}

#[test]
fn a_colored_prefix_takes_best_effort_unless_its_policy_is_valid() {
    let config = r#"
        [routes]
        "fc00:0:9:1000::/52" = { via = "fc00:0:7::1", color = 1 }
        "fc00:0:9:2000::/52" = { via = "fc00:0:7::1", color = 2 }
        "fc00:0:9:3000::/52" = { via = "fc00:0:7::1", color = 3 }
        "fc00:0:9:4000::/52" = { via = "fc00:0:8::1", color = 1 }
        [policies]
        valid = { color = 1, endpoint = "fc00:0:7::1", paths = [{ out_labels = [201], via = "north6" }] }
        invalid = { color = 2, endpoint = "fc00:0:7::1", paths = [{ segments = ["fd00::1"] }] }"#;
    let to = |part: u8| ipv6(A1, &format!("fc00:0:9:{part}d04::")) / customer4();
    let mut router = border(config);
    router.receive("west", to(1)).sends("north", mpls([201], 63) / to(1).ttl(63));
    for part in 2..=4 {
        router.receive("west", to(part)).sends("east", to(part).ttl(63));
    }
    router.check();
}

/// A controller names the first link by the headend's own adjacency SID.
#[test]
fn a_list_that_starts_with_our_own_sids_is_begun_here() {
    let config = r#"
        routes."fcbb::/16" = { via = "east6" }
        [sids]
        "fc00:0:4:e::" = { behavior = "End" }
        "fc00:0:4:a::" = { behavior = "End.X", via = "north6" }
        "fc00:0:4:b::" = { behavior = "End.X", via = "2001:db8:dead::1" }
        "fc00:0:4:46::" = { behavior = "End.DT46" }
        "fcbb:bbbb:4::/48" = { behavior = "End", flavors = ["next-csid"] }
        "fcbb:bbbb:e001::/48" = { behavior = "End.X", flavors = ["next-csid"], via = "north6" }"#;
    let (far, backup) = ("fc00:0:7:46::", "fc00:0:1:46::");
    let mut router = border(config);
    let cases = [
        (vec!["fc00:0:4:e::", far], "east", far),
        (vec!["fc00:0:4:a::", far], "north", far),
        (vec!["fc00:0:4:e::", "fc00:0:4:a::", far], "north", far),
        (vec!["fcbb:bbbb:4:e001:7::"], "north", "fcbb:bbbb:7::"),
        (vec!["fcbb:bbbb:4::", "fcbb:bbbb:7::"], "east", "fcbb:bbbb:7::"),
        (vec!["fc00:0:4:b::", far], "west", backup),
        (vec!["fc00:0:4:46::", far], "west", backup),
        (vec!["fc00:0:4:a::"], "west", backup),
    ];
    for (label, (segments, out, destination)) in (100..).zip(cases) {
        router = router.with(&format!(
            "labels.{label} = [
                {{ out_labels = [900], segments = {segments:?} }},
                {{ out_labels = [900], segments = ['{backup}'], preference = 1 }},
            ]"
        ));
        router.receive("west", mpls([label], 9) / customer4());
        router.sends(out, new_ipv6(A4, destination) / mpls([900], 8) / customer4());
    }
    router.check();
}
