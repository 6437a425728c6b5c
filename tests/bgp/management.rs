//! BGP through the API, `seam show` and the metrics.

use std::process::Command;

use seam_testkit::packet::*;
use seam_testkit::{process, seam, wait_until};
use serde_json::{Value, json};

use crate::lab::*;
use crate::peers::raw::Raw;
use crate::peers::*;
use crate::procedures::*;

#[test]
fn peers_come_change_and_go_without_disturbing_the_others() {
    let lab = Lab::start(TRANSLATE, &[peer(2, "mpls", VPN, "")]);
    let west = Exabgp::start(&lab, 2, VPN);
    west.announce(&mpls_route("192.0.2.0/24", 1, 30001));
    let change = |n: u8, peer: Value| {
        lab.change(json!({ "bgp": { "peers": { format!("127.0.0.{n}"): peer } } }))
    };
    let settings =
        json!({ "asn": 65000, "passive": true, "dataplane": "srv6", "families": ["vpnv4"] });
    [3, 4].into_iter().for_each(|n| change(n, settings.clone()));
    wait_until("the new peers", || lab.state("bgp/peers").len() == 3);
    let (east, mut leaving) = (Exabgp::start(&lab, 3, VPN), Raw::establish(&lab, 4));
    let sid = east.route("vpnv4", "1:1:192.0.2.0/24").sid();

    change(4, Value::Null);
    assert_eq!(leaving.notification(), (6, 3));
    for (n, key) in [(3, "export"), (2, "import")] {
        change(n, json!({ key: "none" }));
        east.loses("vpnv4", "1:1:192.0.2.0/24");
        change(n, json!({ key: null }));
        assert_eq!(east.route("vpnv4", "1:1:192.0.2.0/24").sid(), sid);
    }
    let metrics = lab.metrics();
    for n in [2, 3] {
        assert!(
            metrics.contains(&format!("seam_bgp_peer_sessions_total{{peer=\"127.0.0.{n}\"}} 1\n")),
            "{metrics}"
        );
    }
    lab.change(json!({ "bgp": null }));
    wait_until("its SID to go", || {
        lab.state("sids").is_empty() && lab.state("bgp/routes").is_empty()
    });
}

#[test]
fn b9_a_vrf_that_is_deleted_and_made_again_works_and_leaks_nothing() {
    let lab = Lab::start("", &[peer(2, "mpls", VPN, ""), peer(3, "srv6", VPN, "")]);
    let (west, east) = (Exabgp::start(&lab, 2, VPN), Exabgp::start(&lab, 3, VPN));
    west.announce(&mpls_route("192.0.2.0/24", 1, 30001));
    east.announce(&srv6_route("198.51.100.0/24", 10, 0xd4, 101));
    let targets = json!({ "mpls": ["65000:1"], "srv6": ["65000:101"] });
    let red = json!({ "rd": "1:4", "sid": "fc00:0:4:d46::", "route_targets": targets });
    let set = |vrf: &Value| lab.change(json!({ "vrfs": { "red": vrf } }));
    for _ in 0..3 {
        [&red, &Value::Null, &red].into_iter().for_each(set);
        assert_eq!(east.route("vpnv4", "1:4:192.0.2.0/24").sid(), "fc00:0:4:d46::");
        let c = customer("192.0.2.1");
        lab.forwards(
            East,
            ipv6(A10, "fc00:0:4:d46::") / &c,
            West,
            mpls([16001, 30001], 63) / c.ttl(63),
        );
        let (label, c) =
            (west.route("vpnv4", "1:4:198.51.100.0/24").label(), customer("198.51.100.1"));
        lab.forwards(
            West,
            mpls([label], 64) / &c,
            East,
            new_ipv6(A4, "fc00:0:10:d4::") / c.ttl(63),
        );

        set(&Value::Null);
        east.loses("vpnv4", "1:4:192.0.2.0/24");
        west.loses("vpnv4", "1:4:198.51.100.0/24");
        assert_eq!((lab.state("labels"), lab.state("sids")), (vec![], vec![]));
    }
}

#[test]
fn a_label_that_the_configuration_takes_is_replaced() {
    let lab = Lab::start(TRANSLATE, &[peer(2, "mpls", VPN, ""), peer(3, "srv6", VPN, "")]);
    let (west, east) = (Exabgp::start(&lab, 2, VPN), Exabgp::start(&lab, 3, VPN));
    east.announce(&srv6_route("192.0.2.0/24", 10, 0xd4, 1));
    let old = west.route("vpnv4", "1:10:192.0.2.0/24").label();
    lab.change(json!({ "labels": { old.to_string(): { "drop": true } } }));
    let new = west.route_where("vpnv4", "1:10:192.0.2.0/24", |route| route.label() != old).label();
    let c = customer("192.0.2.1");
    lab.forwards_at_once(
        West,
        mpls([new], 64) / &c,
        East,
        new_ipv6(A4, "fc00:0:10:d4::") / c.ttl(63),
    );
}

#[test]
fn a_backup_is_installed_ahead_of_time_and_takes_over_with_the_same_label() {
    let peers = [peer(2, "mpls", VPN, ""), peer(3, "srv6", VPN, "add_path = true")];
    let lab = Lab::start(TRANSLATE, &peers);
    let (west, east) =
        (Exabgp::start(&lab, 2, VPN), Exabgp::with(&lab, 3, VPN, 65000, "add-path send;"));
    for pe in [7, 10] {
        let route = srv6_route("192.0.2.0/24", pe, 0xd4, 1).replace("rd 1:10", "rd 1:7");
        east.announce(&format!("{route} path-information 0.0.0.{pe} local-preference {pe}"));
    }
    let has_backup = |label: u32| {
        let entries = lab.state(&format!("labels?label={label}"));
        entries.iter().any(|entry| entry["paths"][1]["state"] == "backup")
    };
    let label =
        west.route_where("vpnv4", "1:7:192.0.2.0/24", |route| has_backup(route.label())).label();
    let c = customer("192.0.2.1");
    let reaches = |sid| {
        lab.forwards_at_once(West, mpls([label], 64) / &c, East, new_ipv6(A4, sid) / c.ttl(63))
    };
    reaches("fc00:0:10:d4::");
    lab.change(json!({ "routes": { "fc00:0:10::/48": null } }));
    reaches("fc00:0:7:d4::");
}

#[test]
fn state_and_metrics_show_what_became_of_each_route() {
    let keys = format!("{TRANSLATE}\nlocators.main.function_bits = 1");
    let lab = Lab::start(&keys, &[peer(2, "mpls", VPN, ""), peer(3, "srv6", VPN, "")]);
    let (west, east) = (Exabgp::start(&lab, 2, VPN), Exabgp::start(&lab, 3, VPN));
    west.announce(&mpls_route("10.1.0.0/16", 1, 30001));
    assert_eq!(east.route("vpnv4", "1:1:10.1.0.0/16").sid(), "fc00:0:4:8000::");
    west.announce(&mpls_route("10.2.0.0/16", 1, 30002));
    west.announce(&mpls_route("10.3.0.0/16", 3, 30003));
    wait_until("all three", || lab.state("bgp/routes?family=vpnv4").len() == 3);

    let routes = lab.state("bgp/routes?family=vpnv4");
    assert_eq!((&routes[0]["labels"], &routes[0]["rd"]), (&json!([30001]), &json!("1:1")));
    assert_eq!(routes[0]["translated"][0]["sid"], "fc00:0:4:8000::");
    assert_eq!(routes[1]["translated"][0]["withheld"], true);
    assert_eq!(routes[2]["status"], "next_hop_unreachable");
    assert_eq!(lab.state("bgp/routes?limit=1"), lab.state("bgp/routes"));

    let api = format!("unix:{}", lab.file("api").display());
    let shown = process::stdout(Command::new(seam()).args(["show", "bgp", "--api", &api]));
    assert!(
        ["established", "srv6: fc00:0:4:8000::", "target:65000:1"]
            .iter()
            .all(|text| shown.contains(text)),
        "{shown}"
    );
    let metrics = lab.metrics();
    for line in [
        "seam_bgp_peer_routes_received{peer=\"127.0.0.2\"} 3",
        "seam_bgp_peer_routes_advertised{peer=\"127.0.0.3\"} 1",
        "seam_bgp_sids 1",
        "seam_bgp_routes_withheld 1",
        "seam_bgp_allocation_failures_total 1",
    ] {
        assert!(metrics.lines().any(|each| each == line), "no {line} in {metrics}");
    }
}

#[test]
fn the_benchmark_checks_every_case() {
    let output =
        process::stdout(Command::new(seam()).args(["bench", "bgp", "--routes", "3000", "--json"]));
    let runs: Vec<Value> = serde_json::from_str(&output).unwrap();
    assert_eq!(runs.iter().filter(|run| run["routes"] == 3000).count(), 4);
}
