//! Bridges through the API, `seam show`, `seam trace` and the metrics.

use seam_testkit::packet::*;
use seam_testkit::{repository, wait_until};
use serde_json::json;

use crate::router::*;

const X: &str = "02:00:00:00:aa:01";
const Y: &str = "02:00:00:00:aa:02";
const GATEWAY: &str = r#"
    interfaces.site = { parent = "east", vlan = 5, bridge = "blue" }
    bridges.blue.remotes.pe1.paths = { out_labels = [30010], via = "10.0.24.2" }
    labels.24010 = { bridge = "blue", remote = "pe1" }
    routes."fc00:0:10::/48" = { via = "2001:db8:45::5" }"#;

#[test]
fn learning_shows_in_the_tables_the_metrics_and_a_trace() {
    let router = Router::start(GATEWAY);
    router.tap("west").send(&(from_west() / mpls([24010], 9) / ethernet(X, Y) / customer()));
    wait_until("the address", || router.column("macs?source=learnt", "mac") == json!([X]));
    assert_eq!(router.column("bridges/members?active=true", "name"), json!(["site", "pe1"]));
    assert_eq!(router.column("bridges", "flooded"), json!([1]));
    assert!(router.says("show macs").contains("label 30010, to 10.0.24.2 on west"));
    assert!(router.says("show circuits").contains("into bridge blue"));

    let trace = router.says(&format!("trace --interface site --destination-mac {X}"));
    assert!(trace.contains("in bridge blue: (learnt)") && trace.contains("out on west"), "{trace}");
    let trace = router.says(&format!("trace --labels 24010 --destination-mac {Y}"));
    assert!(trace.contains("flood in bridge blue") && trace.contains("out on site"), "{trace}");

    let metrics = router.try_at(METRICS, "GET /metrics", &[], "").unwrap().text;
    let manual = std::fs::read_to_string(repository("docs/metrics.md")).unwrap();
    for (name, rest) in [
        ("seam_bridge_learnt_macs", "} 1"),
        ("seam_bridge_mac_events_total", ",event=\"learnt\"} 1"),
        ("seam_bridge_full", "} 0"),
        ("seam_bridge_forwarder", "} 1"),
    ] {
        let line = format!("{name}{{bridge=\"blue\"{rest}");
        assert!(metrics.contains(&line) && manual.contains(name), "no {line} in {metrics}");
    }
}

#[test]
fn an_address_is_an_entry_that_outlives_a_restart_and_goes_with_its_bridge() {
    let mut router = Router::start(GATEWAY);
    let path = json!({ "segments": ["fc00:0:10:2a::"] });
    router.send(&format!("PUT /v1/config/bridges/blue/macs/{Y}"), path.clone()).ok();
    router.restart();
    assert_eq!(router.get("/v1/config/bridges/blue")["macs"], json!({ Y: path }));
    let (west, frame) = (router.tap("west"), ethernet(X, Y) / customer());
    let expected = to_east() / new_ipv6("fc00:0:4::1", "fc00:0:10:2a::") / &frame;
    let send = || west.send(&(from_west() / mpls([24010], 9) / &frame));
    router.tap("east").expect("the frame", &expected, send);
    assert_ne!(router.column("bridges", "switched"), json!([0]));

    router.call("DELETE /v1/config/bridges/blue").refused(422, "");
    let patch = json!({ "bridges": null, "labels": null, "interfaces": { "site": null } });
    router.send("PATCH /v1/config", patch).ok();
    assert_eq!(router.column("macs", "mac"), json!([]));
}
