//! The metrics, as promtool and a real Prometheus read them.

use std::fs::{self, File};

use seam_mgmt::client::encode;
use seam_testkit::packet::{ipv6, udp};
use seam_testkit::process::{Daemon, stdout};
use seam_testkit::{repository, wait_for, wait_until};
use serde_json::{Value, json};

use crate::router::*;
use crate::state::{BORDER, send_traffic};

const AWKWARD: &str = "a\"} 1 \\n é";

fn scrape(router: &Router) -> String {
    router.try_at(METRICS, "GET /metrics", &[], "").unwrap().text
}

fn busy_router() -> Router {
    let router = Router::start(BORDER);
    router.send("PATCH /v1/config", json!({ "vrfs": { AWKWARD: {} } })).ok();
    router.send("PUT /v1/config/labels/1", json!({})).refused(422, "");
    send_traffic(&router);
    router.tap("east").send(&(from_east() / ipv6("2001:db8::1", "fc00:0:9::1") / udp(1, 2)));
    wait_until("a routed packet", || router.column("vrfs?name=", "packets") == json!([1]));
    router
}

#[test]
fn promtool_accepts_them_and_the_manual_names_each() {
    let router = busy_router();
    let text = scrape(&router);
    router.write("metrics", &text);
    let file = File::open(router.path("metrics")).unwrap();
    assert_eq!(stdout(router.command("promtool").args(["check", "metrics"]).stdin(file)), "");
    let manual = fs::read_to_string(repository("docs/metrics.md")).unwrap();
    for line in text.lines().filter_map(|line| line.strip_prefix("# TYPE ")) {
        let name = line.split(' ').next().unwrap();
        let pair =
            name.replace("_packets_", "_{packets,bytes}_").replace("_bytes_", "_{packets,bytes}_");
        let is_named = [name, &pair].iter().any(|name| manual.contains(&format!("`{name}`")));
        assert!(name.starts_with("seam_") && is_named, "docs/metrics.md lacks {name}");
    }
}

#[test]
fn a_real_prometheus_reads_what_happened() {
    let router = busy_router();
    let job = json!({ "job_name": "seam", "scrape_interval": "2s", "static_configs": [{ "targets": [METRICS] }] });
    router.write("prometheus.yml", &json!({ "scrape_configs": [job] }).to_string());
    let mut command = router.command("prometheus");
    command.args(["--config.file=prometheus.yml", "--storage.tsdb.path=data"]);
    command.arg("--web.listen-address=127.0.0.1:9090");
    let _prometheus = Daemon::start(|_| command);
    let query = |expression: &str| {
        let url = format!("http://127.0.0.1:9090/api/v1/query?query={}", encode(expression));
        wait_for(expression, || {
            let reply = router.command("curl").args(["-s", &url]).output().unwrap().stdout;
            let reply: Value = serde_json::from_slice(&reply).ok()?;
            Some(reply["data"]["result"].get(0)?.clone())
        })
    };
    for (expression, value) in [
        ("seam_interface_packets_total{interface='west',direction='rx'}", "3"),
        ("seam_queue_bytes_total{interface='west',worker='0',direction='rx'}", "246"),
        ("seam_behavior_packets_total{behavior='End.DTM46'}", "1"),
        ("seam_forwarded_packets_total{encapsulation='H.Encaps.M.Red'}", "2"),
        ("seam_policy_packets_total{policy='to-7'}", "2"),
        ("seam_vrf_packets_total{vrf=''}", "1"),
        ("seam_dropped_packets_total{reason='unknown_label'}", "1"),
        ("seam_nic_rx_missed_total{interface='west'}", "0"),
        ("seam_table_entries{table='labels'}", "4"),
        ("seam_worker_burst_size_sum", "5"),
        ("seam_worker_cycles_per_packet_sum > bool 0", "1"),
        ("seam_worker_busy_seconds_total > bool 0", "1"),
        ("seam_pool_mbufs_in_use < bool seam_pool_mbufs", "1"),
        ("seam_change_duration_seconds_count", "1"),
        ("seam_changes_refused_total", "1"),
    ] {
        assert_eq!(query(expression)["value"][1], value, "{expression}");
    }
    assert_eq!(query("seam_vrf_packets_total{vrf!=''}")["metric"]["vrf"], AWKWARD);
}

#[test]
fn routes_labels_and_sids_add_no_series() {
    let router = Router::start(BORDER);
    let before = scrape(&router).lines().count();
    let table = |key: fn(u32) -> String, entry: Value| {
        (100..600).map(|n| (key(n), entry.clone())).collect::<Value>()
    };
    let patch = json!({
        "routes": table(|n| format!("2001:db8:{n}::/48"), json!({ "drop": true })),
        "labels": table(|n| n.to_string(), json!({})),
        "sids": table(|n| format!("fc00:0:4:{n}::"), json!({ "behavior": "End.DT6" })),
    });
    router.send("PATCH /v1/config", patch).ok();
    let after = scrape(&router);
    assert!(after.contains("seam_table_entries{table=\"sids\"} 502\n"));
    assert_eq!(after.lines().count(), before);
}
