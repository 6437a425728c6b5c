//! The life of a label or SID.

use seam_testkit::packet::*;
use seam_testkit::wait_until;

use super::*;
use crate::lab::*;
use crate::peers::*;

fn border(keys: &str) -> Lab {
    Lab::start(
        &format!("{TRANSLATE}\n{keys}"),
        &[peer(2, "mpls", VPN, ""), peer(3, "srv6", VPN, "")],
    )
}

fn service(n: u32) -> String {
    srv6_route(&format!("10.{n}.0.0/16"), 10, 0xd0 + n, 1)
}

fn name(n: u32) -> String {
    format!("1:10:10.{n}.0.0/16")
}

#[test]
fn labels_and_sids_are_the_same_after_a_restart_whatever_the_order() {
    // With as many labels as services, nothing but the journal can keep them apart.
    let mut lab = border("node.dynamic_labels = [100, 107]");
    let bindings = |lab: &Lab, order: [u32; 8]| {
        let (west, east) = (Exabgp::start(lab, 2, VPN), Exabgp::start(lab, 3, VPN));
        for n in order {
            east.announce(&service(n));
            west.route("vpnv4", &name(n));
        }
        west.announce(&mpls_route("192.0.2.0/24", 1, 30001));
        let labels: Vec<_> = (0..8).map(|n| west.route("vpnv4", &name(n)).label()).collect();
        (labels, east.route("vpnv4", "1:1:192.0.2.0/24").sid())
    };
    let before = bindings(&lab, [0, 1, 2, 3, 4, 5, 6, 7]);
    lab.restart();
    assert_eq!(bindings(&lab, [7, 6, 5, 4, 3, 2, 1, 0]), before);
}

#[test]
fn a_route_is_withheld_until_a_label_has_been_free_for_long_enough() {
    let lab = border("node.dynamic_labels = [100, 101]\nlabels.100 = {}\nbgp.reuse_delay = 3");
    let (west, east) = (Exabgp::start(&lab, 2, VPN), Exabgp::start(&lab, 3, VPN));
    east.announce(&service(1));
    assert_eq!(west.route("vpnv4", &name(1)).label(), 101);
    east.announce(&service(2));
    wait_until("the log", || lab.seam.log().contains("labels from 100 to 101 has run out"));
    assert!(west.lacks("vpnv4", &name(2)));

    let withdrawn = std::time::Instant::now();
    east.withdraw(&service(1));
    assert_eq!(west.route("vpnv4", &name(2)).label(), 101);
    assert!(withdrawn.elapsed().as_secs() >= 3 && west.lacks("vpnv4", &name(1)));
    let c = customer("10.2.0.1");
    lab.forwards_at_once(
        West,
        mpls([101], 64) / &c,
        East,
        new_ipv6(A4, "fc00:0:10:d2::") / c.ttl(63),
    );
}
