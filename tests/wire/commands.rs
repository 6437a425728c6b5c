//! `seam check` and `seam replay` as a user meets them.

use std::path::Path;
use std::process::Command;

use seam_testkit::{pcap, process, repository, seam};

use crate::lab::*;

#[test]
fn every_example_is_valid() {
    let mut directories = vec![repository("config/examples")];
    let mut checked = 0;
    while let Some(directory) = directories.pop() {
        for path in std::fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path()) {
            if path.is_dir() {
                directories.push(path);
            } else if path.extension().is_some_and(|extension| extension == "toml") {
                process::stdout(Command::new(seam()).arg("check").arg(path));
                checked += 1;
            }
        }
    }
    assert!(checked >= 14);
}

/// A router that has received the first `count` packets of a mix, and expects their results.
fn mixed(count: usize) -> Replay {
    let mut router = border(
        r#"
        sids."fc00:0:4:e::" = { behavior = "End", flavors = ["psp"] }
        sids."fc00:0:4:46::" = { behavior = "End.DTM46" }
        tunnels.far.remote = "fc00:0:7::1"
        [labels]
        100 = { out_labels = [200], via = "north4" }
        101 = { out_labels = [200], segments = ["fc00:0:7:46::"] }
        102 = { out_labels = [200], tunnel = "far" }"#,
    );
    let (far, tunnel) = ("fc00:0:7:46::", new_ipv6(A4, "fc00:0:7::1") / new_mpls_in_udp());
    for index in 0..count {
        let c = customers()[index % 2].filled_to(100 + index);
        let (under, swapped) = (|label| mpls([label], 9) / &c, mpls([200], 8) / &c);
        match index % 7 {
            0 => router.receive("west", under(101)).sends("east", new_ipv6(A4, far) / swapped),
            1 => router.receive("west", under(999)).drops("unknown_label"),
            2 => router
                .receive("west", ipv6(A1, "fc00:0:4:46::") / under(100))
                .sends("north", swapped),
            3 => router.receive("west", &c).sends("east", c.ttl(63)),
            4 => router.receive("west", under(102)).sends("east", &tunnel / swapped),
            5 => router
                .receive("west", ipv6(A1, "fc00:0:4:e::") / srh([far], 1) / &c)
                .sends("east", ipv6(A1, far).ttl(63) / &c),
            _ => router.receive("west", under(100)).sends("north", swapped),
        };
    }
    router
}

#[test]
fn f17_the_output_is_the_same_for_every_burst_size() {
    let outcomes = [1, 3, 4, 5, 32, 64].map(|frames| mixed(200).burst(frames).check());
    assert!(outcomes.iter().all(|outcome| *outcome == outcomes[0]));
}

/// Prepares a replay of eight packets, and lets `change` rewrite their capture.
fn replay_after(directory: &Path, change: impl FnOnce(&Path)) -> Command {
    let command = mixed(8).command(directory);
    change(&directory.join("west.pcap"));
    command
}

fn editcap(capture: &Path, arguments: &[&str]) {
    let edited = capture.with_extension("edited");
    process::stdout(Command::new("editcap").args(arguments).arg(capture).arg(&edited));
    std::fs::rename(edited, capture).unwrap();
}

#[test]
fn pcapng_and_nanosecond_captures_give_the_same_output() {
    let expected = mixed(8).check();
    for format in ["pcapng", "nsecpcap"] {
        let directory = tempfile::tempdir().unwrap();
        process::stdout(&mut replay_after(directory.path(), |file| editcap(file, &["-F", format])));
        assert_eq!(pcap::read(&directory.path().join("out/east.pcap")), expected.frames["east"]);
    }
}

#[test]
fn a_capture_that_cannot_be_replayed_is_named_with_the_cause() {
    let resize = |file: &Path, len: fn(usize) -> usize| {
        let bytes = std::fs::read(file).unwrap();
        std::fs::write(file, &bytes[..len(bytes.len())]).unwrap();
    };
    let cut_pcapng = |file: &Path| {
        editcap(file, &["-F", "pcapng"]);
        resize(file, |len| len - 9);
    };
    type Damage<'a> = &'a dyn Fn(&Path);
    let cases: [(&str, Damage); 8] = [
        ("cut short", &|file| resize(file, |len| len - 9)),
        ("cut short", &|file| resize(file, |_| 10)),
        ("cut short", &cut_pcapng),
        ("cut short", &|file| editcap(file, &["-F", "pcap", "-s", "60"])),
        ("not Ethernet", &|file| editcap(file, &["-F", "pcap", "-T", "ppp"])),
        ("not Ethernet", &|file| editcap(file, &["-F", "pcapng", "-T", "rawip"])),
        ("pcap", &|file| {
            std::fs::write(file, "This is no capture, but a note of some length.").unwrap()
        }),
        ("No such file", &|file| std::fs::remove_file(file).unwrap()),
    ];
    for (cause, change) in cases {
        let directory = tempfile::tempdir().unwrap();
        let message = process::failure(&mut replay_after(directory.path(), change));
        assert!(message.contains("west.pcap"), "{message}");
        assert!(message.replace("west.pcap", "").contains(cause), "{cause}: {message}");
    }
}

#[test]
fn an_unknown_interface_is_named() {
    let directory = tempfile::tempdir().unwrap();
    let input = format!("south={}", directory.path().join("west.pcap").display());
    let message = process::failure(mixed(1).command(directory.path()).args(["--in", &input]));
    assert!(message.contains("south"), "{message}");
}

#[test]
fn the_summary_counts_drops_by_reason() {
    let directory = tempfile::tempdir().unwrap();
    let summary = process::stdout(&mut mixed(9).command(directory.path()));
    let counted = |line: &str| line.split_whitespace().eq(["unknown_label", "2"]);
    assert!(summary.lines().any(counted), "{summary}");
}

#[test]
fn the_trace_explains_each_packet_and_changes_nothing() {
    let directory = tempfile::tempdir().unwrap();
    let trace = process::stdout(mixed(8).burst(1).command(directory.path()).arg("--trace"));
    let mut rest = trace.as_str();
    for step in
        ["101", "fc00:0:7:46::", "east", "999", "unknown_label", "End.DTM46", "100", "north"]
    {
        rest = rest.split_once(step).unwrap_or_else(|| panic!("no {step} in order:\n{trace}")).1;
    }
    let traced = pcap::read(&directory.path().join("out/east.pcap"));
    assert_eq!(traced, mixed(8).check().frames["east"]);
}

#[test]
fn replay_needs_no_root() {
    let directory = tempfile::tempdir().unwrap();
    let replay = mixed(8).command(directory.path());
    // The build directory may be closed to other users.
    let program = directory.path().join("seam");
    std::fs::copy(replay.get_program(), &program).unwrap();
    process::stdout(Command::new("chmod").args(["-R", "a+rwX"]).arg(directory.path()));
    let mut command = Command::new("setpriv");
    command.args(["--reuid=65534", "--regid=65534", "--clear-groups"]).arg(program);
    process::stdout(command.args(replay.get_args()));
    assert_eq!(pcap::read(&directory.path().join("out/east.pcap")).len(), 5);
}
