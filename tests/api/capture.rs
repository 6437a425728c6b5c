//! `seam capture`, read by tshark.

use std::process::Command;

use seam_testkit::packet::*;
use seam_testkit::process::{Daemon, stdout};
use seam_testkit::wait_until;

use crate::router::*;

const LABEL: &str = r#"labels.100 = { out_labels = [200], via = "10.0.24.2" }"#;

fn start(command: Command) -> Daemon {
    let capture = Daemon::start(|_| command);
    wait_until("the capture to start", || capture.log().contains("Capturing."));
    capture
}

/// Captures while these labels come from the west, and gives tshark's `fields` for each frame.
fn captured(router: &Router, options: &str, labels: &[u32], fields: &str) -> Vec<String> {
    let mut capture = start(router.seam(&format!("capture --seconds 600 --write out {options}")));
    let west = router.tap("west");
    labels.iter().for_each(|label| west.send(&(from_west() / mpls([*label], 9) / customer())));
    assert!(capture.wait().success());
    let fields = fields.split(' ').flat_map(|field| ["-e", field]);
    let text = stdout(router.command("tshark").args(["-nr", "out", "-T", "fields"]).args(fields));
    text.lines().map(|line| line.replace('\t', " ")).collect()
}

#[test]
fn an_interface_is_captured_in_both_directions() {
    let router = Router::start(LABEL);
    let fields =
        "frame.interface_name frame.packet_flags_direction mpls.label frame.len frame.cap_len";
    let frames = captured(&router, "--interface west --count 2 --snaplen 40", &[100], fields);
    assert_eq!(frames, ["west 0x00000001 100 78 40", "west 0x00000002 200 78 40"]);
}

#[test]
fn drops_come_with_their_reasons() {
    let router = Router::start(&format!("{LABEL}\nlabels.101.drop = true"));
    let fields = "frame.interface_name frame.comment";
    let frames = captured(&router, "--reason unknown_label --count 1", &[100, 101, 999], fields);
    assert_eq!(frames, ["west dropped: unknown_label"]);
    let frames = captured(&router, "--drops --count 1", &[100, 101], fields);
    assert_eq!(frames, ["west dropped: discarded"]);
}

#[test]
fn a_capture_ends_with_its_time_or_its_client_and_only_one_runs() {
    let router = Router::start("");
    let piped =
        format!("{} capture --drops --seconds 1 | tshark -nr -", seam_testkit::seam().display());
    assert_eq!(stdout(router.command("bash").args(["-o", "pipefail", "-c", &piped])), "");

    let first = start(router.seam("capture --interface west --seconds 3600"));
    assert!(router.fails("capture --drops").contains("another capture is running"));
    drop(first);
    wait_until("the first to end", || {
        seam_testkit::process::succeeds(&mut router.seam("capture --drops --seconds 1"))
    });
    assert!(router.fails("capture --interface wets").contains("did you mean \"west\"?"));
    assert!(router.fails("capture --reason no_rout").contains("did you mean \"no_route\"?"));
}
