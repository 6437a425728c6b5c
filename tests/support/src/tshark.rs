//! Wireshark's dissectors as a second opinion.

use std::process::Command;

use crate::{pcap, process};

const FAULTY: &str = "_ws.malformed || _ws.expert.severity == error || ip.checksum.status == 0 \
    || udp.checksum.status == 0 || tcp.checksum.status == 0 || icmp.checksum.status == 0 \
    || icmpv6.checksum.status == 0";

/// One summary line for each frame that is malformed or has a wrong checksum.
pub fn complaints(frames: &[Vec<u8>]) -> Vec<String> {
    run(frames, ["-Y", FAULTY])
}

/// One line for each frame, with these fields between `|` and repeated values between commas.
pub fn fields(frames: &[Vec<u8>], names: &[&str]) -> Vec<String> {
    let names = names.iter().flat_map(|name| ["-e", name]);
    run(frames, ["-T", "fields", "-E", "separator=|"].into_iter().chain(names))
}

fn run<'a>(frames: &[Vec<u8>], arguments: impl IntoIterator<Item = &'a str>) -> Vec<String> {
    let file = tempfile::NamedTempFile::new().expect("a temporary file");
    pcap::write(file.path(), frames);
    let mut tshark = Command::new("tshark");
    tshark.arg("-nr").arg(file.path()).args(arguments);
    for protocol in ["ip", "udp", "tcp"] {
        tshark.args(["-o", &format!("{protocol}.check_checksum:TRUE")]);
    }
    // Loss and retransmission are not faults of format.
    tshark.args(["-o", "tcp.analyze_sequence_numbers:FALSE"]);
    tshark.args(["-o", "tcp.desegment_tcp_streams:FALSE"]);
    process::stdout(&mut tshark).lines().map(str::to_owned).collect()
}
