//! What the manual, the OpenAPI document and the JSON Schema promise.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use seam_testkit::packet::*;
use seam_testkit::process::stdout;
use seam_testkit::{repository, seam};
use serde_json::Value;

use crate::router::*;
use crate::state::BORDER;

/// A tool that `scripts/install-deps` has installed from PyPI.
fn python_tool(name: &str) -> PathBuf {
    repository("target/venv/bin").join(name)
}

/// The language and the text of each code block under a heading.
fn blocks<'a>(manual: &'a str, heading: &str) -> Vec<(&'a str, &'a str)> {
    let section = manual.split("\n## ").find(|section| section.starts_with(heading)).unwrap();
    section.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap()).collect()
}

fn shell(router: &Router, script: &str) -> Command {
    let path = format!("{}:{}", seam().parent().unwrap().display(), std::env::var("PATH").unwrap());
    let mut command = router.command("bash");
    command.env("PATH", path).args(["-euo", "pipefail", "-c", script]);
    command
}

/// Runs each `sh` block. A block that follows one is what it must print.
fn run_examples(router: &Router, blocks: &[(&str, &str)]) {
    let json = |text: &str| serde_json::from_str::<Value>(text).expect(text);
    let mut printed = String::new();
    for &(language, text) in blocks {
        match language {
            "sh" => printed = stdout(&mut shell(router, text)),
            "json" => assert_eq!(json(&printed), json(text)),
            _ => assert_eq!(printed, text),
        }
    }
}

#[test]
fn the_manual_leads_from_an_empty_router_to_a_working_border() {
    let manual = fs::read_to_string(repository("docs/api.md")).unwrap();
    let [("toml", file), ("sh", start), steps @ ..] = &blocks(&manual, "From an empty")[..] else {
        panic!("the walk begins with a file and a command");
    };
    let mut router = Router::new("");
    router.write("seam.toml", file);
    router.launch(shell(&router, &format!("exec {start}")));
    run_examples(&router, steps);

    let (west, east) = (router.tap("west"), router.tap("east"));
    let outer = new_ipv6("fc00:0:4::1", "fc00:0:5:1::") / srh(["fc00:0:7:46::"], 1);
    east.expect("MPLS in SRv6", &(to_east() / outer / mpls([16010], 8) / customer()), || {
        west.send(&(from_west() / mpls([24407, 16010], 9) / customer()));
    });
    west.expect("MPLS", &(to_west() / mpls([16001], 8) / customer()), || {
        east.send(
            &(from_east() / ipv6("fc00:0:7::1", "fc00:0:4:46::") / mpls([16001], 9) / customer()),
        );
    });
    for heading in ["Changes", "Commands"] {
        run_examples(&router, &blocks(&manual, heading));
    }
}

#[test]
fn schemathesis_finds_no_server_error_and_no_reply_outside_the_document() {
    let router = Router::start(BORDER);
    let mut document: Value = serde_json::from_str(&router.says("generate openapi")).unwrap();
    assert_eq!(document, router.get("/openapi.json"));
    // Left to chance, these would bar nearly every change, and one capture would last an hour.
    for path in document["paths"].as_object_mut().unwrap().values_mut() {
        for operation in path.as_object_mut().unwrap().values_mut() {
            let parameters = operation["parameters"].as_array_mut().unwrap();
            parameters.retain(|each| each["name"] != "confirm" && each["name"] != "If-Match");
        }
    }
    router.write("schemathesis.toml", "parameters.'query.seconds' = 1");
    router.write("openapi.json", &document.to_string());
    let options = format!(
        "run openapi.json --url http://{API} --phases fuzzing --max-examples 5 --seed 1 \
        --checks not_a_server_error,content_type_conformance,response_schema_conformance \
        --suppress-health-check all --request-timeout 90 --generation-database none"
    );
    stdout(router.command(python_tool("schemathesis")).args(options.split_whitespace()));
    let log = router.log();
    assert!(log.contains("changed the configuration") && !log.contains("panicked"));
}

#[test]
fn the_json_schema_takes_every_example_and_refuses_a_misspelt_key() {
    let directory = tempfile::tempdir().unwrap();
    let (schema, wrong) =
        (directory.path().join("schema.json"), directory.path().join("wrong.toml"));
    fs::write(&schema, stdout(Command::new(seam()).args(["generate", "schema"]))).unwrap();
    fs::write(&wrong, "version = 1\nlabels.100.out_label = [200]").unwrap();
    let check = || {
        let mut command = Command::new(python_tool("check-jsonschema"));
        command.arg("--schemafile").arg(&schema);
        command
    };
    let examples =
        fs::read_dir(repository("config/examples")).unwrap().map(|file| file.unwrap().path());
    stdout(
        check().args(examples.filter(|path| path.extension().is_some_and(|kind| kind == "toml"))),
    );
    assert!(
        seam_testkit::process::failure(check().arg(wrong)).contains("'out_label' was unexpected")
    );
}
