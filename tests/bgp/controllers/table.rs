//! The file, the API, PCEP and BGP meet in one policy.

use std::sync::mpsc;

use serde_json::json;

use super::originator::Candidate;
use super::pce::{Pce, configured, label_binding};
use super::sr_policy::{TO_7, controller};
use super::*;
use crate::peers::Gobgp;

/// Each origin's path starts with a label of its own.
const KEYS: &str = r#"
labels.16001 = { out_labels = [16001], via = "10.0.24.2" }
labels.16002 = { out_labels = [16002], via = "10.0.24.2" }
policies.to-7 = { color = 1, endpoint = "10.0.0.7", paths = [{ out_labels = [16001] }] }
"#;
const FILE: u32 = 16001;
const API: u32 = 16002;
const BGP: u32 = 16005;
const PCEP: u32 = 16006;

fn lab() -> Lab {
    Lab::start(&format!("{CORE}{KEYS}{}", configured(1)), &[controller()])
}

fn set_api_path(lab: &Lab, preference: u32) {
    let paths =
        json!([{ "out_labels": [FILE] }, { "out_labels": [API], "preference": preference }]);
    lab.change(json!({ "policies": { "to-7": { "paths": paths } } }));
}

#[test]
fn seam_show_gives_each_candidates_origin_and_why_it_is_or_is_not_active() {
    let lab = lab();
    let (mut pce, _gobgp) = (Pce::start(&lab), Gobgp::start(&lab, 2, "ipv4-sr-policy"));
    set_api_path(&lab, 50);
    pce.initiate_to_7(100, &label_binding(24407), &[PCEP]);
    Candidate { preference: 100, ..TO_7 }.announce(&lab, 2);
    Candidate { distinguisher: 2, lists: &[(1, &["16099"])], ..TO_7 }.announce(&lab, 2);
    let expected = [
        r#"invalid: preference 200 from bgp (65000:10.1.1.2) "from-gobgp" <16099>: label 16099 has no entry that forwards"#,
        r#"active: preference 100 from config (file) <16001>: it is the best valid path"#,
        r#"backup: preference 100 from bgp (65000:10.1.1.2) "from-gobgp" <16005, 16007>: the active path has a higher protocol origin"#,
        r#"backup: preference 100 from pcep (65000:10.0.0.100) "to-7-100" <16006>: the active path has a higher protocol origin"#,
        r#"backup: preference 50 from config (api) <16002>: the active path has a higher preference"#,
    ];
    expect_candidates(&lab, "summary", &expected);
    let table = show(&lab, "policies");
    assert!(table.lines().skip(1).zip(expected).all(|(line, it)| line.ends_with(it)), "{table}");
    binds(&lab, 24407, &[FILE]);
    assert_eq!(metric(&lab, "seam_policy_candidates{origin='bgp',state='invalid'}"), 1);
    assert!(metric(&lab, "seam_policy_packets_total{policy='to-7'}") > 0);
}

#[test]
fn no_packet_is_lost_as_the_active_path_passes_between_all_origins() {
    let lab = lab();
    let (mut pce, _gobgp) = (Pce::start(&lab), Gobgp::start(&lab, 2, "ipv4-sr-policy"));
    let first = pce.initiate_to_7(10, &label_binding(24407), &[PCEP]);
    let (switches, switched) = mpsc::channel();
    std::thread::scope(|scope| {
        // Every packet must come back before the next is sent, so one that is lost ends the test.
        let lab = &lab;
        scope.spawn(move || {
            let (packet, mut latest) = (relabelled(24407, &[]).0, None);
            loop {
                let label = top_label(&lab.round_trip(West, &packet));
                if switches.send(Some(label).filter(|it| latest.replace(*it) != Some(*it))).is_err()
                {
                    return;
                }
            }
        });
        let switched = switched;
        let next_is = |label| {
            let deadline = std::time::Instant::now() + seam_testkit::PATIENCE;
            let news = switched.iter().take_while(|_| std::time::Instant::now() < deadline);
            assert_eq!(news.flatten().next(), Some(label));
        };
        next_is(FILE);
        for _ in 0..3 {
            let id = pce.initiate_to_7(150, "", &[PCEP]);
            next_is(PCEP);
            TO_7.announce(lab, 2);
            next_is(BGP);
            set_api_path(lab, 300);
            next_is(API);
            set_api_path(lab, 50);
            next_is(BGP);
            TO_7.withdraw(lab, 2);
            next_is(PCEP);
            pce.delete(id).unwrap();
            next_is(FILE);
        }
        // The policy keeps its binding SID when the candidate that gave it goes, and its
        // controllers' candidates when the configured policy goes.
        pce.delete(first).unwrap();
        pce.initiate_to_7(10, "", &[PCEP]);
        lab.change(json!({ "policies": { "to-7": null } }));
        next_is(PCEP);
    });
    assert_eq!(rows(&lab, "policies")[0]["name"], "color-1-to-10.0.0.7");
}

#[test]
fn a_configured_policy_may_leave_its_paths_to_a_controller() {
    let lab = super::pce::lab(
        "policies.to-7 = { color = 1, endpoint = '10.0.0.7', traffic_class = 5 }
        labels.24407 = { policy = 'to-7' }",
    );
    assert_eq!(rows(&lab, "labels 24407")[0]["active"], false);
    // The label already leads into this policy, so it is not taken.
    let mut pce = Pce::start(&lab);
    pce.initiate_to_7(100, &label_binding(24407), &[PCEP]);
    let under = mpls([30010], 8) / customer("198.51.100.1");
    lab.forwards(West, relabelled(24407, &[]).0, West, mpls([PCEP], 8).tc(5) / under);
}
