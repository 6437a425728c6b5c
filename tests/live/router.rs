//! One router: its workers, its ports and their link state, and how it stops.

use seam_testkit::packet::*;
use seam_testkit::process::usable_cpus;
use seam_testkit::wait_until;

use crate::lab::*;

#[test]
fn sigterm_and_sigint_stop_it_cleanly() {
    for stop in [|lab: &mut Lab| lab.seam.terminate(), |lab: &mut Lab| lab.seam.interrupt()] {
        let mut lab = Lab::start("");
        wait_until("a ping to cross", || lab.host(WEST).pings("10.2.0.2"));
        assert_eq!(stop(&mut lab).code(), Some(0));
        assert!(!lab.seam.log().contains("panicked"));
    }
}

#[test]
fn several_workers_forward_between_all_ports_with_one_queue_or_two() {
    let cpus = usable_cpus();
    let workers = cpus.get(..2).expect("this test needs two CPUs");
    for queues in [",qpairs=1", ",qpairs=2"] {
        let lab = Lab::with_links(1500, queues, &format!("dpdk.workers = {workers:?}"));
        for (from, to) in [(WEST, EAST), (EAST, NORTH), (NORTH, WEST)] {
            for destination in [format!("10.{to}.0.2"), format!("2001:db8:{to}::2")] {
                wait_until("a ping to cross", || lab.host(from).pings(&destination));
                lab.host(from).transfer(lab.host(to), &destination, 200_000);
            }
        }
    }
}

#[test]
fn jumbo_frames_cross_real_ports() {
    let config = r#"labels.100 = { out_labels = [200], segments = ["2001:db8:2::2"] }"#;
    let lab = Lab::with_links(9216, "", config);
    wait_until("a ping of 9,216 bytes", || lab.host(WEST).pings("-Mdo -s9188 10.2.0.2"));
    let (west, east) = (lab.host(WEST).tap("eth0"), lab.host(EAST).tap("eth0"));
    let c = customer().filled_to(9216 - 44);
    let expected =
        from_router(EAST) / new_ipv6("fc00:0:4::1", "2001:db8:2::2") / mpls([200], 8) / &c;
    east.expect("a jumbo frame", &expected, || west.send(&(to_router(WEST) / mpls([100], 9) / &c)));
}

#[test]
fn a_frame_for_another_station_or_for_all_is_not_routed() {
    let lab = Lab::start(r#"labels.100 = { out_labels = [200], via = "10.2.0.2" }"#);
    let (west, east) = (lab.host(WEST).tap("eth0"), lab.host(EAST).tap("eth0"));
    let witness = lab.host(EAST).tap("eth0");
    let ours = from_router(EAST) / mpls([200], 8) / customer();
    east.expect("our own frame", &ours, || {
        for station in [&mac(WEST, 9), neighbor::BROADCAST] {
            west.send(&(ethernet(&mac(WEST, 2), station) / mpls([100], 19) / customer()));
        }
        west.send(&(to_router(WEST) / mpls([100], 9) / customer()));
    });
    let theirs = from_router(EAST) / mpls([200], 18) / customer();
    assert!(!witness.drain().contains(&theirs.bytes()));
}

#[test]
fn a_link_that_goes_down_hands_its_traffic_to_the_backup_and_takes_it_back() {
    let lab = Lab::start(
        r#"
        labels.100 = [
            { out_labels = [200], via = "10.2.0.2", preference = 200 },
            { out_labels = [300], via = "10.3.0.2" },
        ]
        # A next hop on a link that is down must not resolve through this.
        routes."0.0.0.0/0" = { via = "10.1.0.2" }
        routes."10.0.0.7/32" = { out_labels = [307], via = "10.3.0.2" }
        routes."198.51.100.0/24" = { via = "10.0.0.7", color = 1 }
        policies.p = { color = 1, endpoint = "10.0.0.7", paths = [{ out_labels = [207], via = "10.2.0.2" }] }"#,
    );
    let taps = [WEST, EAST, NORTH].map(|link| lab.host(link).tap("eth0"));
    let carried_by = |link: usize| {
        let (label, send) = (100 * link as u32, |packet| taps[0].send(&(to_router(WEST) / packet)));
        let switched = from_router(link) / mpls([label], 8) / customer();
        taps[link - 1].expect("the label's path", &switched, || send(mpls([100], 9) / customer()));
        let colored = from_router(link) / mpls([label + 7], 63) / customer().ttl(63);
        taps[link - 1].expect("the colored prefix's path", &colored, || send(customer()));
    };
    carried_by(EAST);
    // First the far end, so that only the carrier goes, and then our own end.
    for (namespace, interface) in [(lab.host(EAST), "eth0"), (&lab.router, "east")] {
        namespace.ip(&format!("link set {interface} down"));
        carried_by(NORTH);
        namespace.ip(&format!("link set {interface} up"));
        carried_by(EAST);
    }
}
