use seam_config::Edit;
use serde_json::{Value, json};
use tempfile::{TempDir, tempdir};

use super::*;

const ACCEPT: Forward<'static> = &|_| Ok(());
const HOUR: Option<Duration> = Some(Duration::from_secs(3600));

fn file(text: &str) -> Config {
    Config::from_toml(&format!("version = 1\n{text}")).unwrap()
}

fn start(text: &str) -> (TempDir, Running) {
    let directory = tempdir().unwrap();
    let running = Running::open(file(text), directory.path()).unwrap();
    (directory, running)
}

fn restart(running: Running, directory: &TempDir, text: &str) -> Running {
    drop(running);
    Running::open(file(text), directory.path()).unwrap()
}

fn patch(running: &mut Running, patch: Value, confirm: Option<Duration>) -> Result<(), Refusal> {
    running.change(&running.config().edit(&[], Edit::Patch(patch))?, confirm, ACCEPT)
}

#[test]
fn changes_lie_over_whatever_the_file_later_says() {
    let (directory, mut running) = start("labels.100 = {}\nlabels.101 = {}\nlabels.102 = {}");
    let changes =
        json!({ "labels": { "100": { "drop": true }, "101": null }, "node": { "ttl": "pipe" } });
    patch(&mut running, changes, None).unwrap();
    let edited = "node.hop_limit = 9\nlabels.100 = {}\nlabels.101 = {}\nlabels.103 = {}";
    let expected =
        file("node = { hop_limit = 9, ttl = 'pipe' }\nlabels.100.drop = true\nlabels.103 = {}");
    running.reload(file(edited), ACCEPT).unwrap();
    assert_eq!(running.config().to_json(), expected.to_json());
    assert_eq!(restart(running, &directory, edited).config().to_json(), expected.to_json());
}

#[test]
fn a_key_that_agrees_with_the_file_is_the_files_again() {
    let (directory, mut running) = start("labels.100 = {}");
    patch(&mut running, json!({ "labels": { "100": null, "101": {} } }), None).unwrap();
    assert_eq!(running.overrides().len(), 2);
    patch(&mut running, json!({ "labels": { "100": {} } }), None).unwrap();
    running.reload(file("labels.100 = {}\nlabels.101 = {}"), ACCEPT).unwrap();
    assert_eq!(running.overrides(), []);
    assert!(restart(running, &directory, "").config().entries().is_empty());
}

#[test]
fn a_deleted_vrf_hides_routes_that_the_file_adds_to_it() {
    let (directory, mut running) = start("vrfs.red = {}");
    patch(&mut running, json!({ "vrfs": { "red": null } }), None).unwrap();
    let edited = "vrfs.red.routes.'::/0'.drop = true";
    running.reload(file(edited), ACCEPT).unwrap();
    patch(&mut running, json!({ "vrfs": { "red": {} } }), None).unwrap();
    assert!(running.config().entries().is_empty());
    assert!(restart(running, &directory, edited).config().entries().is_empty());
}

#[test]
fn a_file_that_the_changes_do_not_fit_is_refused() {
    let (directory, mut running) = start("vrfs.red = {}");
    patch(&mut running, json!({ "labels": { "100": { "vrf": "red" } } }), None).unwrap();
    let before = running.config().clone();
    assert!(matches!(running.reload(file(""), ACCEPT), Err(Refusal::Invalid(_))));
    assert_eq!(running.config(), &before);
    drop(running);
    let error = Running::open(file(""), directory.path()).err().unwrap();
    assert!(format!("{error:#}").contains("labels.100.vrf: \"red\" is not defined"), "{error:#}");
}

#[test]
fn a_change_that_cannot_be_forwarded_leaves_no_trace() {
    for confirm in [None, HOUR] {
        let (directory, mut running) = start("labels.100 = {}");
        patch(&mut running, json!({ "labels": { "101": {} } }), None).unwrap();
        let before = running.config().clone();
        let change = before.diff(&file("node.ttl = 'pipe'\nlabels.102 = {}"));
        let forwarding = std::cell::RefCell::new(before.clone());
        let refuse = |asked: &Change| {
            forwarding.borrow_mut().apply_unchecked(asked);
            if *asked == change { Err(Problems(vec![])) } else { Ok(()) }
        };
        assert!(running.change(&change, confirm, &refuse).is_err());
        assert_eq!(forwarding.take(), before);
        assert_eq!(running.config(), &before);
        assert_eq!(restart(running, &directory, "labels.100 = {}").config(), &before);
    }
}

#[test]
fn an_unconfirmed_change_outlasts_a_restart_and_a_reload() {
    for keep in [true, false] {
        let (directory, mut running) = start("labels.100 = {}");
        patch(&mut running, json!({ "labels": { "100": null }, "vrfs": { "red": {} } }), HOUR)
            .unwrap();
        assert!(matches!(patch(&mut running, json!({}), None), Err(Refusal::AwaitsConfirmation)));
        let mut running = restart(running, &directory, "labels.100 = {}");
        running.reload(file("labels.100 = {}"), ACCEPT).unwrap();
        assert_eq!(running.config().to_json(), file("vrfs.red = {}").to_json());
        if keep { running.confirm() } else { running.roll_back(ACCEPT) }.unwrap();
        let expected = file(if keep { "vrfs.red = {}" } else { "labels.100 = {}" }).to_json();
        assert_eq!(running.config().to_json(), expected);
        let running = restart(running, &directory, "labels.100 = {}");
        assert_eq!((running.config().to_json(), running.time_to_confirm()), (expected, None));
    }
}

#[test]
fn a_deadline_that_passes_while_stopped_rolls_back_before_forwarding() {
    let (directory, mut running) = start("");
    patch(&mut running, json!({ "labels": { "100": {} } }), Some(Duration::ZERO)).unwrap();
    assert!(restart(running, &directory, "").config().entries().is_empty());
}
