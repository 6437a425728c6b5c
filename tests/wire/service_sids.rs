//! Entries that differ only in the function of their last SID share a group. Each must still send
//! what it would alone.

use crate::lab::*;

/// The shortest, the longest and some between, as they follow a locator.
const FUNCTIONS: [&str; 6] = ["1", "8000", "e001", "0:1000", "1234:5000", "ffff:f000"];

/// Gives a label for each function the path that `path` makes of its SID, and expects the headers
/// and interface that `expected` makes of it.
#[track_caller]
fn check(
    config: &str,
    locator: &str,
    path: &str,
    expected: impl Fn(&str, &str) -> (&'static str, Packet),
) {
    let mut router = border(config);
    for (label, function) in (1000..).zip(FUNCTIONS) {
        let sid = format!("{locator}:{function}::");
        router = router.with(&format!("labels.{label} = {}", path.replace("SID", &sid)));
        let (out, headers) = expected(&sid, function);
        router
            .receive("west", mpls([label], 9) / customer4())
            .sends(out, headers / customer4().ttl(8));
    }
    router.check();
}

const ALONE: &str = "{ segments = ['SID'] }";

#[test]
fn the_function_follows_a_locator_of_any_length() {
    let config = r#"routes."fc00:7::/32" = { via = "east6" }"#;
    for locator in ["fc00:7", "fc00:0:7", "fc00:0:0:7", "fc00:0:0:0:7"] {
        check(config, locator, ALONE, |sid, _| ("east", new_ipv6(A4, sid)));
    }
    let mut router = border("");
    for (label, sid) in (1000..).zip(["fc00:0:7::2", "fc00:0:7::3", "fc00:0:7::f:ffff"]) {
        router = router.with(&format!("labels.{label}.segments = ['{sid}']"));
        router.receive("west", mpls([label], 9) / customer4());
        router.sends("east", new_ipv6(A4, sid) / customer4().ttl(8));
    }
    router.check();
}

/// RFC 8986 sections 5.1 and 5.2.
#[test]
fn it_is_in_the_destination_and_the_srh_wherever_the_last_sid_is() {
    let (first, second) = ("fc00:0:5:1::", "fc00:0:6:1::");
    check("", "fc00:0:7", "{ segments = ['SID'], reduced = false }", |sid, _| {
        ("east", new_ipv6(A4, sid) / srh([sid], 0))
    });
    let list = format!("segments = ['{first}', '{second}', 'SID']");
    check("", "fc00:0:7", &format!("{{ {list} }}"), |sid, _| {
        ("east", new_ipv6(A4, first) / srh([sid, second], 2))
    });
    check("", "fc00:0:7", &format!("{{ {list}, reduced = false }}"), |sid, _| {
        ("east", new_ipv6(A4, first) / srh([sid, second, first], 2))
    });
}

#[test]
fn a_backup_has_a_function_of_its_own() {
    let mut router = border("");
    for (label, (lost, spare)) in (1000..).zip(FUNCTIONS.into_iter().zip(FUNCTIONS.iter().rev())) {
        let (lost, spare) = (format!("fd00:0:7:{lost}::"), format!("fc00:0:8:{spare}::"));
        router = router.with(&format!(
            "labels.{label} = [{{ segments = ['{lost}'], preference = 200 }}, {{ segments = ['{spare}'] }}]"
        ));
        router.receive("west", mpls([label], 9) / customer4());
        router.sends("east", new_ipv6(A4, &spare) / customer4().ttl(8));
    }
    router.check();
}

#[test]
fn a_longer_route_takes_just_the_sids_that_it_covers() {
    for (route, covered) in [
        ("fc00:0:7:8000::/49", &["8000", "e001", "ffff:f000"][..]),
        ("fc00:0:7:1234::/64", &["1234:5000"]),
        ("fc00:0:7:e001::/128", &["e001"]),
        ("fc00:0:7::1/128", &[]),
    ] {
        let config = format!(r#"routes."{route}" = {{ via = "north6" }}"#);
        check(&config, "fc00:0:7", ALONE, |sid, function| {
            (if covered.contains(&function) { "north" } else { "east" }, new_ipv6(A4, sid))
        });
    }
}

/// RFC 9256 section 8.4, and the colored sub-locator of RFC 9723.
#[test]
fn a_policy_goes_in_front_of_it() {
    let config = r#"
        routes."fc00:0:7:e000::/52" = { via = "fc00:0:7::1", color = 1 }
        policies.p = { color = 1, endpoint = "fc00:0:7::1", paths = [{ segments = ["fc00:0:5:1::"] }] }"#;
    let steered = |sid: &str| ("east", new_ipv6(A4, "fc00:0:5:1::") / srh([sid], 1));
    check(config, "fc00:0:7", "{ segments = ['SID'], policy = 'p' }", |sid, _| steered(sid));
    check(config, "fc00:0:7", ALONE, |sid, function| match function {
        "e001" => steered(sid),
        _ => ("east", new_ipv6(A4, sid)),
    });
}

#[test]
fn labels_and_a_tunnels_checksum_go_around_it() {
    let config = r#"
        routes."fc00:0:7::/48" = { out_labels = [200], tunnel = "t" }
        tunnels.t.remote = "fc00:0:8::1""#;
    check(config, "fc00:0:7", ALONE, |sid, _| {
        let tunnel = new_ipv6(A4, "fc00:0:8::1") / new_mpls_in_udp();
        ("east", tunnel / mpls([200], 64) / new_ipv6(A4, sid))
    });
}

/// RFC 9800 section 6.2.
#[test]
fn it_is_packed_into_a_container_if_it_fits() {
    let config = r#"routes."fcbb::/16" = { via = "east6" }"#;
    let after = |ahead| format!("{{ segments = ['fcbb:bbbb:{ahead}::', 'SID'], compress = true }}");
    check(config, "fcbb:bbbb:7", &after("2"), |_, function| {
        ("east", new_ipv6(A4, &format!("fcbb:bbbb:2:7:{function}::")))
    });
    check(config, "fcbb:bbbb:7", &after("2:3:5:6"), |sid, function| match function.contains(':') {
        false => ("east", new_ipv6(A4, &format!("fcbb:bbbb:2:3:5:6:7:{function}"))),
        true => ("east", new_ipv6(A4, "fcbb:bbbb:2:3:5:6::") / srh([sid], 1)),
    });
}

/// RFC 9800 section 4.1.1.
#[test]
fn it_shifts_with_a_container_that_starts_here() {
    let config = r#"
        routes."fcbb::/16" = { via = "east6" }
        sids."fcbb:bbbb:4::/48" = { behavior = "End", flavors = ["next-csid"] }"#;
    check(config, "fcbb:bbbb:4:7", ALONE, |_, function| {
        ("east", new_ipv6(A4, &format!("fcbb:bbbb:7:{function}::")))
    });
}

#[test]
fn routes_sids_and_mac_addresses_have_one_too() {
    let mut router = border("labels.100.bridge = 'blue'\nbridges.blue = {}");
    for (host, function) in (1..).zip(FUNCTIONS) {
        let (sid, mac) = (format!("fc00:0:7:{function}::"), format!("02:00:00:00:0b:0{host}"));
        let (customer, local) = (format!("203.0.113.{host}"), format!("fc00:0:4:{host}::"));
        router = router.with(&format!(
            "vrfs.red.routes.'{customer}/32'.segments = ['{sid}']
            bridges.blue.macs.'{mac}'.segments = ['{sid}']
            sids.'{local}' = {{ behavior = 'End.B6.Encaps.Red', segments = ['{sid}'] }}"
        ));
        let packet = ipv4("10.4.0.2", &customer) / udp(40000, 40001) / payload(32);
        router.receive("ce", &packet).sends("east", new_ipv6(A4, &sid) / packet.ttl(63));
        let frame = ethernet("02:00:00:00:0a:01", &mac) / customer4();
        router.receive("west", mpls([100], 9) / &frame).sends("east", new_ipv6(A4, &sid) / frame);
        let rest = |left| srh([A1], left) / customer4();
        router.receive("west", ipv6(A1, &local) / rest(1));
        router.sends("east", new_ipv6(A4, &sid) / ipv6(A1, A1).ttl(63) / rest(0));
    }
    router.burst(1).check();
}
