//! A colored route with no policy has a PCE asked for a path.

use serde_json::json;

use super::pce::*;
use super::*;
use crate::peers::raw::{self, Raw};

const ROUTES: &str = r#"
pcep.on_demand.1 = { metric = "delay", preference = 50 }
routes."198.51.100.0/24" = { via = "10.0.0.1", color = 1 }
routes."192.0.2.0/24" = { via = "10.0.0.2", color = 2 }
"#;
const DELAY: &str = "06 10 000c 0000 00 0c 00000000";

#[test]
fn the_path_is_delegated_empty_and_goes_with_the_last_route() {
    let lab = lab(ROUTES);
    steers(&lab, "198.51.100.1", &[16001]);
    expect_candidates(&lab, "origin name state", &["pcep on-demand-color-1-to-10.0.0.1 invalid"]);
    let mut pce = Pce::start(&lab);
    let report = pce.expect_state(1, ENABLED | DELEGATED);
    let candidate = tlv(57, &format!("1e000000 00000000 {:032x} 00000000", 0x0a00_0004));
    assert!(report.has(&[tlv(31, "00000001 0a000001"), candidate, tlv(59, "00000032")].concat()));
    assert!(report.has(&(labels(&[]) + DELAY)));

    assert_eq!(pce.update(1, "", &[16005, 16001]).unwrap().flags(), ACTIVE | ENABLED | DELEGATED);
    steers(&lab, "198.51.100.1", &[16005, 16001]);
    assert_eq!(pce.delete(1).err(), Some((19, 9)));
    lab.change(json!({ "routes": { "198.51.100.0/24": null } }));
    pce.expect_state(1, REMOVED | DELEGATED);
    expect_candidates(&lab, "state", &[]);
}

#[test]
fn a_pce_that_takes_requests_is_asked_first() {
    let lab = lab(ROUTES);
    let (mut pce, _) = Pce::accept(&Pce::listen(&lab, 1)).handshake(&open(0, 0, STATEFUL_SR));
    let parameters = |id: u32| format!("02 12 0014 00000000 {id:08x} 001c 0004 00000001 ");
    let request = pce.expect(|it| it.kind == REQUEST);
    assert_eq!(
        request.body,
        raw::hex(&format!("{} 04 12 000c 0a000004 0a000001 {DELAY}", parameters(1)))
    );
    pce.send(&message(REPLY, &(parameters(9) + &labels(&[16006]))));
    assert_eq!(pce.expect_error(), (8, 0));
    pce.send(&message(REPLY, &(parameters(1) + &labels(&[16005, 16001]))));
    pce.expect_state(1, ACTIVE | ENABLED | DELEGATED);
    steers(&lab, "198.51.100.1", &[16005, 16001]);

    // With no path yet, it is delegated all the same, for the PCE to fill in when it can.
    lab.change(json!({ "pcep": { "on_demand": { "2": {} } } }));
    assert!(pce.expect(|it| it.kind == REQUEST).has("0a000004 0a000002"));
    pce.send(&message(REPLY, &(parameters(2) + &object(3, 1, "00000000"))));
    pce.expect_state(2, ENABLED | DELEGATED);
    steers(&lab, "192.0.2.1", &[16002]);
    pce.update(2, "", &[16006, 16002]).unwrap();
    steers(&lab, "192.0.2.1", &[16006, 16002]);
}

#[test]
fn a_bgp_route_whose_next_hop_only_a_policy_can_reach_gets_one() {
    let keys = format!("{CORE}{}pcep.on_demand.1 = {{}}", configured(1));
    let lab = Lab::start(&keys, &[peer(2, "mpls", "ipv4-lu", "")]);
    let (mut pce, mut egress) = (Pce::start(&lab), Raw::establish(&lab, 2));
    let (route, colored) = ("30 0753a1 c63364", "400101 00 400200 c01008 030b000000000001");
    let reach = raw::attribute(0x80, 14, &format!("0001 04 04 0a00000a 00 {route}"));
    egress.send(&raw::update(&(reach + colored)));
    assert!(pce.expect_state(1, ENABLED | DELEGATED).has(&tlv(31, "00000001 0a00000a")));
    pce.update(1, "", &[16005, 16010]).unwrap();
    steers(&lab, "198.51.100.1", &[16005, 16010, 30010]);
    egress.send(&raw::unreach("0001 04", route));
    pce.expect_state(1, REMOVED | DELEGATED);
}

#[test]
fn nothing_is_asked_for_while_there_is_a_valid_policy() {
    let policy =
        "policies.p = { color = 1, endpoint = '10.0.0.1', paths = [{ out_labels = [16006] }] }";
    let lab = lab(&format!("{ROUTES}pcep.on_demand.2 = {{}}\n{policy}"));
    let mut pce = Pce::start(&lab);
    assert!(pce.expect_state(1, ENABLED | DELEGATED).has(&tlv(31, "00000002 0a000002")));
    expect_candidates(&lab, "origin state", &["pcep invalid", "config active"]);
    lab.change(json!({ "labels": { "16006": null } }));
    assert!(pce.expect_state(2, ENABLED | DELEGATED).has(&tlv(31, "00000001 0a000001")));
}
