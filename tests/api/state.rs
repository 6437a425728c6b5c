//! The state tables, and traces.

use std::net::Ipv4Addr;

use seam_mgmt::client::encode;
use seam_testkit::packet::*;
use seam_testkit::wait_until;
use serde_json::{Value, json};

use crate::router::*;

pub const BORDER: &str = r#"
    routes."fc00::/32" = { via = "2001:db8:45::5" }
    routes."10.0.0.1/32" = { out_labels = [16001], via = "10.0.24.2" }
    labels.16001 = { out_labels = [16001], via = "10.0.24.2" }
    labels.16002 = { out_labels = [16002], via = "10.9.9.9" }
    labels.24407 = { policy = "to-7" }
    labels.24408 = { segments = ["fc00:0:7:d2::"], payload = "ethernet", control_word = true }
    sids."fc00:0:4:1::" = { behavior = "End" }
    sids."fc00:0:4:46::" = { behavior = "End.DTM46" }
    tunnels.site = { remote = "10.0.0.1" }
    policies.to-7.paths = [{ segments = ["fc00:0:7:46::"], preference = 200 }, { segments = ["fc00:0:8::"] }]
"#;

/// Sends two packets into the policy, one to the SID, and one to a label that has no entry.
pub fn send_traffic(router: &Router) {
    let (west, east) = (router.tap("west"), router.tap("east"));
    for label in [24407, 24407, 999] {
        west.send(&(from_west() / mpls([label, 30001], 9) / customer()));
    }
    east.send(
        &(from_east() / ipv6("fc00:0:7::1", "fc00:0:4:46::") / mpls([16001], 9) / customer()),
    );
    wait_until("the counters", || router.column("workers", "packets") == json!([4]));
    wait_until("the drop", || router.column("drops?reason=unknown_label", "packets") == json!([1]));
    wait_until("the last", || router.column("labels?label=16001", "packets") == json!([1]));
}

#[test]
fn entries_have_counters_sources_and_reasons() {
    let router = Router::start(&format!("{BORDER}\nroutes.'10.0.24.0/24'.drop = true"));
    send_traffic(&router);
    for (table, column, expected) in [
        ("labels", "packets", json!([1, 0, 2, 0])),
        ("labels?active=false", "reason", json!(["no route to 10.9.9.9"])),
        ("labels?paths=to-7", "label", json!([24407])),
        ("sids?sid=FC00:0:4:46:0::", "packets", json!([1])),
        ("sids?behavior=End", "sid", json!(["fc00:0:4:1::"])),
        ("policies", "packets", json!([2])),
        ("tunnels", "active", json!([true])),
        ("interfaces", "rx_bytes", json!([14 + 40 + 4 + 60, 3 * (14 + 8 + 60)])),
        ("queues?interface=west", "rx_packets", json!([3])),
        ("neighbors?address=10.0.24.2", "state", json!(["static"])),
        ("routes?prefix=10.0.24.9", "source", json!(["connected", "config"])),
        ("routes?prefix=10.0.24.9", "reason", json!([null, "the connected entry is preferred"])),
    ] {
        assert_eq!(router.column(table, column), expected, "{table}");
    }
    let paths = &router.column("policies", "candidates")[0];
    assert_eq!([&paths[0]["state"], &paths[1]["state"]], ["active", "backup"]);
    router.call("GET /v1/state/labels?lable=1").refused(400, "lable: unknown parameter");
    router.call("GET /v1/state/labels?after=x").refused(400, "after: expected");
}

/// The values of one column on all pages. `between` is called after each page.
fn all_pages(
    router: &Router,
    table: &str,
    column: &str,
    mut between: impl FnMut(&Value),
) -> Vec<Value> {
    let (mut values, mut after) = (Vec::new(), String::new());
    loop {
        let page = router.get(&format!("/v1/state/{table}{after}"));
        let rows = page["items"].as_array().unwrap();
        values.extend(rows.iter().map(|row| row[column].clone()));
        let Some(next) = page["next"].as_str() else { return values };
        between(rows.last().unwrap());
        after = format!("&after={}", encode(next));
    }
}

#[test]
fn pages_give_each_row_once_while_rows_are_deleted() {
    let router = Router::start("");
    let prefixes: Vec<_> =
        (0..600).map(|n| format!("{}/32", Ipv4Addr::from(0x0B00_0000 + n))).collect();
    let routes: Value = prefixes.iter().map(|prefix| (prefix, json!({ "drop": true }))).collect();
    let patch = json!({ "routes": routes, "vrfs": { "a,&b": { "routes": routes }, "z": { "routes": routes } } });
    router.send("PATCH /v1/config", patch).ok();

    let covering = all_pages(&router, "routes?prefix=11.0.0.7&limit=1", "vrf", |_| ());
    assert_eq!(covering, [json!(null), json!("a,&b"), json!("z")]);
    assert_eq!(all_pages(&router, "routes?vrf=z&limit=599", "prefix", |_| ()), prefixes);
    assert_eq!(all_pages(&router, "interfaces?limit=1", "name", |_| ()), ["east", "west"]);
    let shown: Vec<Value> =
        serde_json::from_str(&router.says("show routes source=config --json")).unwrap();
    assert_eq!(shown.len(), 1800);

    let delete_last = |row: &Value| {
        let vrf =
            row["vrf"].as_str().map(|vrf| format!("/vrfs/{}", encode(vrf))).unwrap_or_default();
        let prefix = encode(row["prefix"].as_str().unwrap());
        router.call(&format!("DELETE /v1/config{vrf}/routes/{prefix}")).ok();
    };
    let seen = all_pages(&router, "routes?source=config&limit=400", "prefix", delete_last);
    assert_eq!(seen, [&prefixes[..]; 3].concat());
}

#[test]
fn a_trace_gives_the_frame_that_would_leave_and_counts_nothing() {
    let router = Router::start(BORDER);
    let udp = udp(49152, 9);
    let inner = ipv4("192.0.2.1", "198.51.100.1") / &udp / raw([0; 36]);
    let inner6 = ipv6("2001:db8:a::1", "fc00:0:9::1").flow_label(0) / &udp / raw([0; 52]);
    let stations = ethernet("02:00:00:00:00:0a", "02:00:00:00:00:0b");
    let hex = |packet: Packet| {
        packet.bytes().iter().map(|byte| format!("{byte:02x}")).collect::<String>()
    };
    let to_sid = |sid| to_east() / new_ipv6("fc00:0:4::1", sid);
    let swapped = to_west() / mpls([16001], 63) / &inner;
    for (probe, expected) in [
        (json!({ "labels": [24407, 30001] }), to_sid("fc00:0:7:46::") / mpls([30001], 63) / &inner),
        (
            json!({ "segments": ["fc00:0:4:1::", "fc00:0:4:46::"], "labels": [16001] }),
            swapped.clone(),
        ),
        (json!({ "interface": "west", "tunnel": "site", "labels": [16001] }), swapped.clone()),
        (json!({ "frame": hex(from_east() / mpls([16001], 64) / &inner) }), swapped.clone()),
        (json!({ "destination": "fc00:0:9::1", "size": 100, "ttl": 5 }), to_east() / inner6.ttl(4)),
        (
            json!({ "labels": [24408], "payload": "ethernet", "control_word": true }),
            to_sid("fc00:0:7:d2::") / stations / &inner,
        ),
    ] {
        let trace = router.send("POST /v1/trace", probe).ok();
        let text = trace["sent"][0]["frame"].as_str().unwrap_or_else(|| panic!("{trace:#}"));
        let byte = |at| u8::from_str_radix(&text[at..at + 2], 16).unwrap();
        let frame: Vec<_> = (0..text.len()).step_by(2).map(byte).collect();
        assert!(
            Pattern::new(expected.clone()).matches(&frame).is_some(),
            "{trace:#}\n{}",
            hex(expected)
        );
    }
    assert_eq!(
        router.send("POST /v1/trace", json!({ "labels": [999] })).ok()["dropped"],
        "unknown_label"
    );
    assert_eq!(router.column("labels", "packets"), json!([0, 0, 0, 0]));
    assert_eq!(router.column("drops?reason=unknown_label", "packets"), json!([0]));

    for (probe, detail) in [
        (json!({ "interface": "wets" }), "interface: there is no \"wets\"; did you mean \"west\"?"),
        (json!({ "frame": "0g" }), "frame: expected"),
        (json!({ "frame": "00", "ttl": 1 }), "ttl: cannot stand beside"),
        (json!({ "source": "::1", "destination": "10.0.0.1" }), "source: is not of"),
        (json!({ "labels": vec![16; 65] }), "labels: may list 64"),
    ] {
        router.send("POST /v1/trace", probe).refused(422, detail);
    }
}
