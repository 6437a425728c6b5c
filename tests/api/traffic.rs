//! Changes while packets flow.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;
use std::thread;
use std::time::{Duration, Instant};

use seam_testkit::PATIENCE;
use seam_testkit::netns::Tap;
use seam_testkit::packet::*;
use serde_json::{Value, json};

use crate::router::*;

const PATCHES: u32 = 500;
const ENTRIES_IN_A_PATCH: u32 = 200;
/// Copies of each flow's packet in flight: few enough that no queue can overflow.
const WINDOW: usize = 16;

/// Waits for `count` labelled frames.
fn receive(tap: &Tap, count: usize) -> Vec<Vec<u8>> {
    let (mut frames, deadline) = (Vec::new(), Instant::now() + PATIENCE);
    while frames.len() < count {
        assert!(Instant::now() < deadline, "only {} of {count} frames came", frames.len());
        thread::sleep(Duration::from_micros(200));
        frames.extend(tap.drain().into_iter().filter(|frame| frame[12..14] == [0x88, 0x47]));
    }
    frames
}

fn swap_to(label: u32) -> Value {
    json!({ "out_labels": [label], "via": "10.0.24.2" })
}

/// Moves label 101 to another label and next hop, and adds or removes entries all around the
/// untouched label and route.
fn patch(n: u32) -> Value {
    let entry = |label| if n.is_multiple_of(2) { swap_to(label) } else { Value::Null };
    let labels =
        (0..ENTRIES_IN_A_PATCH / 2 - 1).map(|i| ((102 + i).to_string(), entry(1000 + n + i)));
    let mut labels: Value = labels.collect();
    labels["101"] = json!({ "out_labels": [301 + n % 2], "via": format!("10.0.24.{}", 2 + n % 2) });
    let host = |i| Ipv4Addr::from(u32::from(Ipv4Addr::new(198, 51, 100, 2)) + i * (1 + n / 2 % 5));
    let routes = (0..ENTRIES_IN_A_PATCH / 2).map(|i| (format!("{}/32", host(i)), entry(5000 + i)));
    json!({ "labels": labels, "routes": routes.collect::<Value>() })
}

#[test]
fn a_hundred_thousand_changes_lose_no_packet_and_leave_no_gap() {
    let router = Router::start(
        r#"labels.100 = { out_labels = [200], via = "10.0.24.2" }
        labels.101 = { out_labels = [302], via = "10.0.24.2" }
        routes."198.51.0.0/16" = { out_labels = [400], via = "10.0.24.2" }"#,
    );
    router
        .send("PUT /v1/config/interfaces/west/neighbors/10.0.24.3", json!("02:00:00:00:02:01"))
        .ok();
    let west = router.tap("west");
    let flows = [mpls([100], 9) / customer(), mpls([101], 9) / customer(), customer()];
    let flows = flows.map(|packet| from_west() / packet);
    let swapped = |label| (to_west() / mpls([label], 8) / customer()).bytes();
    let routed = (to_west() / mpls([400], 63) / customer().ttl(63)).bytes();
    let expected = BTreeSet::from([swapped(200), swapped(301), swapped(302), routed]);

    let mut seen = BTreeSet::new();
    let changed: u64 = thread::scope(|scope| {
        let change =
            |n| router.send("PATCH /v1/config", patch(n)).ok()["changed"].as_u64().unwrap();
        let changes = scope.spawn(move || (0..PATCHES).map(change).sum());
        while !changes.is_finished() {
            flows.iter().cycle().take(WINDOW * flows.len()).for_each(|frame| west.send(frame));
            seen.extend(receive(&west, WINDOW * flows.len()));
        }
        changes.join().unwrap()
    });
    assert_eq!(changed, 100_000);
    assert_eq!(seen, expected);
}

#[test]
fn the_first_packet_after_a_2xx_takes_the_new_path() {
    let router = Router::start("");
    let west = router.tap("west");
    for label in 200..250 {
        router.send("PUT /v1/config/labels/100", swap_to(label)).ok();
        west.send(&(from_west() / mpls([100], 9) / customer()));
        assert_eq!(receive(&west, 1), [(to_west() / mpls([label], 8) / customer()).bytes()]);
    }
}
