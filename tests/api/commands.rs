//! The client commands, the logs and the threads.

use std::fs;
use std::process::Command;

use seam_testkit::process::{stdout, usable_cpus};
use seam_testkit::seam;
use serde_json::{Value, json};

use crate::router::*;
use crate::state::BORDER;

fn words(line: &str) -> Vec<&str> {
    line.split_whitespace().collect()
}

#[test]
fn show_prints_every_table_and_takes_filters() {
    let router = Router::start(BORDER);
    for table in router.get("/v1/state")["items"].as_array().unwrap() {
        let name = table["table"].as_str().unwrap();
        let first =
            router.get(&format!("/v1/state/{name}"))["columns"][0].as_str().unwrap().to_uppercase();
        assert!(
            router.says(&format!("show {}", name.replace('/', " "))).starts_with(&first),
            "{name}"
        );
    }
    let shown = router.says("show labels active=false");
    let lines: Vec<_> = shown.lines().map(words).collect();
    assert_eq!(lines.len(), 2, "{shown}");
    assert_eq!(lines[0][..4], ["LABEL", "SOURCE", "ACTIVE", "REASON"]);
    assert_eq!(lines[1][..7], words("16002 config false no route to 10.9.9.9"));
    assert!(router.says("show routes fc00:0:9::1").contains("active: to 2001:db8:45::5 on east"));
    let rows: Vec<Value> =
        serde_json::from_str(&router.says("show labels --limit 2 --json")).unwrap();
    assert_eq!(rows.iter().map(|row| &row["label"]).collect::<Vec<_>>(), [16001, 16002]);
    assert_eq!(router.says("show config routes fc00::/32 via"), "\"2001:db8:45::5\"\n");
    assert!(router.fails("show lables").contains("did you mean \"labels\"?"));
    assert!(
        router
            .fails("show labels --api 127.0.0.1:1")
            .contains("no answer from Seam at 127.0.0.1:1")
    );
}

#[test]
fn apply_prints_the_difference_first() {
    let router = Router::start("labels.100 = {}");
    router.write_file("labels.100.drop = true");
    let difference = "- labels.100 = {}\n+ labels.100 = {\"drop\":true}\n";
    assert_eq!(
        router.says("apply seam.toml --dry-run"),
        format!("{difference}Would change 1 key.\n")
    );
    assert_eq!(router.says("apply seam.toml"), format!("{difference}Changed 1 key.\n"));
    assert_eq!(router.says("apply seam.toml"), "Nothing to change.\n");
    assert_eq!(router.says("show overrides"), difference);

    router.write("more.json", r#"{ "labels": { "101": {} } }"#);
    for (ending, labels) in [("confirm --roll-back", json!([100])), ("confirm", json!([100, 101]))]
    {
        assert!(router.says("apply --patch more.json --confirm 3600").contains("`seam confirm`"));
        router.says(ending);
        assert_eq!(router.column("labels", "label"), labels);
    }

    router.write_file("labels.5 = {}\nlabels.100.via = 'x'");
    let said = router.fails("apply seam.toml");
    assert!(
        said.contains("line 2: labels.5: ") && said.contains("\nline 3: labels.100.via: "),
        "{said}"
    );
}

#[test]
fn trace_explains_a_label_stack_and_a_sid() {
    let router = Router::start(BORDER);
    for (options, steps) in [
        (
            "--interface west --labels 24407,30001",
            ["pop label 24407", "policy to-7", "out on east"],
        ),
        ("--sid fc00:0:4:46:: --labels 16001", ["run End.DTM46", "pop label 16001", "out on west"]),
        (
            "--labels 24408 --payload ethernet --control-word",
            ["24408", "H.Encaps.L2", "out on east"],
        ),
        ("--labels 16001 --ttl 1", ["in on east", "Time Exceeded", "drop as ttl_expired"]),
    ] {
        let said = router.says(&format!("trace {options}"));
        assert!(steps.iter().all(|step| said.contains(step)), "{said}");
    }
}

#[test]
fn logs_can_be_json() {
    let mut router = Router::new("");
    router.launch(router.seam("run --config seam.toml --state-dir state --log-format json"));
    router.send("PUT /v1/config/labels/100", json!({})).ok();
    let log = router.log();
    let events: Vec<Value> =
        log.lines().map(|line| serde_json::from_str(line).expect(line)).collect();
    let change =
        events.iter().find(|event| event["message"] == "changed the configuration").unwrap();
    assert_eq!((&change["path"], &change["changed"]), (&json!("/v1/config/labels/100"), &json!(1)));
}

#[test]
fn management_threads_stay_off_the_workers_cpu() {
    let worker = *usable_cpus().get(1).expect("this test needs two CPUs");
    let mut router = Router::start(&format!("dpdk.workers = [{worker}]"));
    router.get("/v1/config");
    let mut checked = 0;
    for task in fs::read_dir(format!("/proc/{}/task", router.daemon().id())).unwrap() {
        let Ok(status) = fs::read_to_string(task.unwrap().path().join("status")) else { continue };
        let field = |name| status.lines().find_map(|line| line.strip_prefix(name)).unwrap().trim();
        if ["management", "api"].contains(&field("Name:")) {
            let mask = field("Cpus_allowed:").replace(',', "");
            let digit = mask.chars().rev().nth(worker / 4).unwrap().to_digit(16).unwrap();
            assert_eq!(digit >> (worker % 4) & 1, 0, "{status}");
            checked += 1;
        }
    }
    assert!(checked > 0);
}

#[test]
fn bash_completes_commands_and_tables() {
    let script = r#"source <("$0" generate completions bash)
        COMP_WORDS=(seam "$@") COMP_CWORD=$#
        _seam seam "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"
        echo "${COMPREPLY[@]}""#;
    for (typed, completed) in [("capt", "capture\n"), ("show neigh", "neighbors\n")] {
        assert_eq!(
            stdout(Command::new("bash").args(["-c", script]).arg(seam()).args(words(typed))),
            completed
        );
    }
}

#[test]
fn the_change_benchmark_runs_and_checks_its_changes() {
    let said = Router::new("").says("bench changes --routes 2000 --patch 50 --dir . --json");
    let results: Vec<Value> = serde_json::from_str(&said).unwrap();
    assert_eq!(results.iter().map(|each| &each["routes"]).collect::<Vec<_>>(), [1000, 2000]);
}
