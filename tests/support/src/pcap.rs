//! Classic little-endian pcap files of Ethernet frames.

use std::path::Path;

const MAGIC_MICROSECONDS: u32 = 0xa1b2_c3d4;
const MAGIC_NANOSECONDS: u32 = 0xa1b2_3c4d;
const VERSION_2_4: u32 = 0x0004_0002;
const LINKTYPE_ETHERNET: u32 = 1;

/// A file that holds each frame with its time in milliseconds.
pub fn encode<'a>(frames: impl IntoIterator<Item = (u32, &'a [u8])>) -> Vec<u8> {
    let header = [MAGIC_MICROSECONDS, VERSION_2_4, 0, 0, 65535, LINKTYPE_ETHERNET];
    let mut file = header.map(u32::to_le_bytes).concat();
    for (time, frame) in frames {
        let len = frame.len() as u32;
        file.extend([time / 1000, time % 1000 * 1000, len, len].map(u32::to_le_bytes).concat());
        file.extend(frame);
    }
    file
}

/// Writes frames a millisecond apart.
pub fn write(path: &Path, frames: &[Vec<u8>]) {
    let file = encode((0..).zip(frames.iter().map(Vec::as_slice)));
    std::fs::write(path, file).unwrap_or_else(|error| panic!("{}: {error}", path.display()));
}

/// The frames of a file, each of which must be whole.
pub fn read(path: &Path) -> Vec<Vec<u8>> {
    let file = std::fs::read(path).unwrap_or_else(|error| panic!("{}: {error}", path.display()));
    let word = |at: usize| u32::from_le_bytes(*file[at..].first_chunk().expect("a whole header"));
    assert!([MAGIC_MICROSECONDS, MAGIC_NANOSECONDS].contains(&word(0)), "not little-endian pcap");
    assert_eq!(word(20), LINKTYPE_ETHERNET);
    let (mut at, mut frames) = (24, Vec::new());
    while at < file.len() {
        assert_eq!(word(at + 8), word(at + 12), "a frame was cut short");
        let end = at + 16 + word(at + 8) as usize;
        frames.push(file[at + 16..end].to_vec());
        at = end;
    }
    frames
}
