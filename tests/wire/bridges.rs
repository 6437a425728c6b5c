//! The layer 2 gateway: section 7.2.1 of the interworking draft, RFC 8986 sections 4.11 and 4.12.

use seam_testkit::{example, process};

use crate::lab::neighbor::BROADCAST;
use crate::lab::*;

const A10: &str = "fc00:0:10::1";
const X: &str = "02:00:00:00:aa:01";
const Y: &str = "02:00:00:00:aa:02";
const Z: &str = "02:00:00:00:aa:03";

/// The members of bridge blue in `config/examples/layer2.toml`.
#[derive(Clone, Copy, PartialEq)]
enum Member {
    Mpls,
    Srv6,
    Circuit,
}
use Member::*;

struct Gateway(Replay);

fn frame(source: &str, destination: &str) -> Packet {
    ethernet(source, destination) / customer4()
}

impl Gateway {
    fn new(config: &str) -> Self {
        Self(Replay::new(&example("layer2")).with(config).burst(1))
    }

    fn receive(&mut self, from: Member, frame: &Packet) -> &mut Replay {
        match from {
            Mpls => self.0.receive("west", mpls([24010], 9) / control_word() / frame),
            Srv6 => self.0.receive("east", ipv6(A10, "fc00:0:4:2a::") / frame),
            Circuit => self.0.receive("customer", frame),
        }
    }

    #[track_caller]
    fn sends(&mut self, to: Member, sid: &str, frame: &Packet) {
        match to {
            Mpls => self.0.sends("west", mpls([16001, 30010], 255) / control_word() / frame),
            Srv6 => self.0.sends("east", new_ipv6(A4, sid) / frame),
            Circuit => self.0.sends("customer", frame),
        };
    }

    #[track_caller]
    fn switches(&mut self, from: Member, frame: Packet, to: Member) -> &mut Self {
        self.receive(from, &frame);
        self.sends(to, "fc00:0:10:2a::", &frame);
        self
    }

    #[track_caller]
    fn floods(&mut self, from: Member, frame: Packet) -> &mut Self {
        self.receive(from, &frame);
        for to in [Mpls, Srv6, Circuit].into_iter().filter(|to| *to != from) {
            self.sends(to, "fc00:0:10:2b::", &frame);
        }
        self
    }

    fn pause(&mut self, seconds: u32) -> &mut Self {
        self.0.pause(seconds);
        self
    }

    #[track_caller]
    fn check(&self) {
        self.0.check();
    }
}

#[test]
fn a_source_is_learnt_wherever_it_is_and_followed_when_it_moves() {
    let mut gateway = Gateway::new("");
    gateway.floods(Circuit, frame(Y, X));
    for (home, other) in [(Mpls, Srv6), (Srv6, Circuit), (Circuit, Mpls), (Mpls, Circuit)] {
        gateway.floods(home, frame(X, BROADCAST)).switches(other, frame(Y, X), home);
        gateway.receive(home, &frame(Z, X)).drops("split_horizon");
    }
    gateway.check();
}

#[test]
fn a_silent_source_ages_and_a_busy_one_stays() {
    let mut gateway = Gateway::new("bridges.blue.ageing = 60");
    gateway.floods(Mpls, frame(X, BROADCAST)).pause(50);
    gateway.switches(Srv6, frame(Y, X), Mpls).pause(50);
    for _ in 0..4 {
        gateway.switches(Circuit, frame(Z, Y), Srv6).floods(Srv6, frame(Y, X)).pause(50);
    }
    gateway.pause(1000).floods(Circuit, frame(Z, Y)).check();
}

#[test]
fn at_the_limit_new_sources_are_flooded_to_and_old_ones_still_move() {
    Gateway::new("bridges.blue.mac_limit = 2")
        .floods(Mpls, frame(X, BROADCAST))
        .switches(Srv6, frame(Y, X), Mpls)
        .switches(Circuit, frame(Z, X), Mpls)
        .floods(Mpls, frame(X, Z))
        .switches(Circuit, frame(X, Y), Srv6)
        .switches(Srv6, frame(Y, X), Circuit)
        .pause(400)
        .floods(Circuit, frame(Z, X))
        .switches(Mpls, frame(X, Z), Circuit)
        .check();
}

#[test]
fn a_configured_address_neither_moves_nor_ages() {
    let mut gateway = Gateway::new(&format!(
        "bridges.blue.macs = {{ '{X}' = {{ interface = 'customer' }}, '{Z}' = {{ drop = true }} }}"
    ));
    gateway.floods(Mpls, frame(X, BROADCAST)).pause(1000).switches(Srv6, frame(Y, X), Circuit);
    gateway.receive(Srv6, &frame(Y, Z)).drops("discarded").check();
}

#[test]
fn with_learning_off_all_is_flooded() {
    Gateway::new("bridges.blue.learning = false")
        .floods(Mpls, frame(X, Y))
        .floods(Circuit, frame(Y, X))
        .check();
}

#[test]
fn end_dt2m_and_a_flood_label_do_not_look_the_destination_up() {
    let mut gateway = Gateway::new("labels.24011 = { bridge = 'blue', flood = true }");
    gateway.floods(Circuit, frame(X, BROADCAST));
    let known = frame(Y, X);
    gateway.0.receive("east", ipv6(A10, "fc00:0:4:2b::") / &known);
    gateway.0.receive("west", mpls([24011], 9) / &known);
    for to in [Mpls, Circuit, Srv6, Circuit] {
        gateway.sends(to, "fc00:0:10:2b::", &known);
    }
    gateway.check();
}

#[test]
fn nothing_returns_to_its_domain_or_crosses_into_another_bridge() {
    let mut gateway = Gateway::new(
        r#"
        interfaces.second = { parent = "customer", vlan = 5, bridge = "blue" }
        interfaces.other = { parent = "customer", vlan = 6, bridge = "green" }
        bridges.green = {}
        bridges.blue.remotes.pe2.paths = { out_labels = [30020], via = "10.0.0.1" }
        bridges.blue.remotes.pe11.paths = { segments = ["fc00:0:10:11::"] }
        bridges.blue.remotes.unreachable.paths = { segments = ["fd00::1"] }"#,
    );
    let tagged = |source, id| ethernet(source, BROADCAST) / vlan(id) / customer4();
    gateway.floods(Mpls, frame(X, BROADCAST)).sends(Srv6, "fc00:0:10:11::", &frame(X, BROADCAST));
    gateway.floods(Srv6, frame(Y, BROADCAST));
    (gateway.0)
        .sends("west", mpls([16001, 30020], 255) / frame(Y, BROADCAST))
        .sends("customer", tagged(X, 5))
        .sends("customer", tagged(Y, 5))
        .receive("customer", ethernet(Z, X) / vlan(6) / customer4())
        .drops("split_horizon")
        .check();
}

#[test]
fn link_local_frames_and_group_sources_are_not_bridged() {
    let mut gateway = Gateway::new("");
    for bad in [frame(X, "01:80:c2:00:00:0e"), frame(BROADCAST, X), frame("00:00:00:00:00:00", X)] {
        gateway.receive(Circuit, &bad).drops("martian");
    }
    gateway.floods(Circuit, frame(X, "01:80:c2:00:00:10")).check();
}

#[test]
fn replication_neither_corrupts_nor_leaks_buffers() {
    // Far more copies than the pool has mbufs, of which some do not fit their link.
    let remote = |n| format!("bridges.blue.remotes.r{n}.paths.segments = ['fc00:0:10:{n}::']\n");
    let mut gateway = Gateway::new(&(100..200).map(remote).collect::<String>());
    for len in (1400..1600).step_by(2) {
        let frame = frame(X, BROADCAST).filled_to(len);
        gateway.receive(Circuit, &frame);
        if len + 12 <= 1600 {
            gateway.sends(Mpls, "", &frame);
        } else {
            gateway.0.drops("too_big");
        }
        for function in (100..200).map(|n| n.to_string()).chain(["2b".into()]) {
            if len + 40 <= 1600 {
                gateway.sends(Srv6, &format!("fc00:0:10:{function}::"), &frame);
            } else {
                gateway.0.drops("too_big");
            }
        }
    }
    gateway.check();
}

#[test]
fn a_trace_tells_of_learning_flooding_and_the_lookup() {
    let mut gateway = Gateway::new("");
    gateway.floods(Mpls, frame(X, BROADCAST)).switches(Circuit, frame(Y, X), Mpls);
    let directory = tempfile::tempdir().unwrap();
    let trace = process::stdout(gateway.0.command(directory.path()).arg("--trace"));
    for step in [
        "remove the control word",
        "flood in bridge blue",
        "learn the source address",
        "forward as H.Encaps.L2.Red",
        "take the whole frame from circuit customer",
        &format!("look {X} up in bridge blue: (learnt)"),
    ] {
        assert!(trace.contains(step), "no {step:?} in\n{trace}");
    }
}
