//! Routes from zebra, across its restarts.

use std::io::{Read, Write};
use std::net::TcpStream;

use seam_testkit::PATIENCE;
use serde_json::json;

use super::{Frr, Pair};

const IGP_ROUTES: &str = "routes?source=igp";

fn zebra(pair: &Pair, routes: &str) -> Frr {
    let fpm = "no fpm use-next-hop-groups\nfpm address 127.0.0.1 port 2620";
    Frr::start(&pair.router, &[("zebra -M dplane_fpm_nl", fpm), ("staticd", routes)])
}

#[test]
fn routes_are_kept_while_zebra_is_away_and_then_reconciled() {
    let pair = Pair::start(
        "fpm = { restart_time = 3600, reconcile_time = 5 }
        routes.'203.0.113.0/24'.via = '192.0.2.1'",
    );
    let (old, kept) = ("ip route 192.0.2.0/24 10.1.0.2", "ipv6 route fc00::/32 fe80::2 mirror");
    let frr = zebra(&pair, &format!("{old}\n{kept}"));
    pair.wait_for_column(IGP_ROUTES, "prefix", json!(["192.0.2.0/24", "fc00::/32"]));
    assert_eq!(pair.column("routes?source=config", "active"), json!([true]));

    drop(frr);
    pair.wait_for_column("fpm", "connected", json!([false]));
    assert_eq!(pair.column("fpm", "stale"), json!([2]));
    assert_eq!(pair.column(IGP_ROUTES, "active"), json!([true, true]));

    let frr = zebra(&pair, &format!("ip route 198.51.100.0/24 blackhole\n{kept}"));
    pair.wait_for_column(IGP_ROUTES, "prefix", json!(["198.51.100.0/24", "fc00::/32"]));
    assert_eq!(pair.column("routes?source=config", "active"), json!([false]));
    assert!(pair.metrics().contains("seam_fpm_entries 2"));

    pair.change(json!({ "fpm": { "restart_time": 1 } }));
    drop(frr);
    pair.wait_for_column(IGP_ROUTES, "prefix", json!([]));
}

#[test]
fn something_else_than_zebra_is_hung_up_on() {
    let pair = Pair::start("fpm = {}");
    let connect = || pair.router.enter(|| TcpStream::connect("127.0.0.1:2620")).ok();
    let mut stream = seam_testkit::wait_for("the listener", connect);
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    // A frame whose netlink message is cut short is only counted; a bad header ends it all.
    stream.write_all(b"\x01\x01\x00\x06??GET / HTTP/1.0\r\n\r\n").unwrap();
    assert_eq!(stream.read(&mut [0]).unwrap(), 0);
    pair.wait_for_column("fpm", "errors", json!([2]));
    assert!(pair.column("fpm", "last_error").to_string().contains("dplane_fpm_nl"));
}
