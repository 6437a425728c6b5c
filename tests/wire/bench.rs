//! `seam bench` runs to its end, which it does only if its own checks hold. No test reads a time.

use std::process::Command;

use seam_testkit::{process, seam};

/// It fails unless a sample of each workload's frames leaves with the expected headers.
#[test]
fn every_forwarding_workload_is_forwarded_as_expected() {
    let arguments = "bench --entries 100 --frames imix --flows 300 --time 0 --json".split(' ');
    let rows = process::stdout(Command::new(seam()).args(arguments));
    let rows: Vec<serde_json::Value> = serde_json::from_str(&rows).unwrap();
    let row = |name| rows.iter().find(|row| row["workload"] == name).expect(name);
    for name in ["mo6-ingress", "udp-to-mpls", "segment-list", "bridge-learning", "mixed"] {
        assert_eq!((&row(name)["entries"], &row(name)["frames"]), (&100.into(), &"imix".into()));
    }
}

/// A fortieth of the label space reaches past the labels that the workloads have of their own.
#[test]
fn the_benchmark_of_all_tables_together_loads() {
    let arguments = ["bench", "tables", "everything", "--shrink", "40"];
    let figures = process::stdout(Command::new(seam()).args(arguments));
    assert!(figures.contains("25000 IPv4 routes and all else: peak memory"), "{figures}");
}

/// It fails unless each route that it samples leaves with its own SID, and then with its backup's.
#[test]
fn the_benchmark_of_routes_with_a_sid_each_fails_over() {
    let arguments = ["bench", "tables", "sid-failover", "--shrink", "100"];
    let figures = process::stdout(Command::new(seam()).args(arguments));
    assert!(figures.contains("10000 routes with a SID each moved to their backup"), "{figures}");
}
