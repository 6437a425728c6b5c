//! Turning a file's bytes into text, however an editor saved it.

use std::borrow::Cow;

use crate::{KeyPath, Problem, Problems};

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark.
pub fn decode_text(bytes: &[u8]) -> Result<Cow<'_, str>, Problems> {
    match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => Err(undecodable(0, "is UTF-32")),
        [0xEF, 0xBB, 0xBF, rest @ ..] => utf8(rest),
        [0xFF, 0xFE, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xFE, 0xFF, rest @ ..] => utf16(rest, u16::from_be_bytes),
        // TOML starts with an ASCII character, so a zero beside it gives UTF-16 away.
        [1..=0x7F, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0, 1..=0x7F, ..] => utf16(bytes, u16::from_be_bytes),
        _ => utf8(bytes),
    }
}

fn utf8(bytes: &[u8]) -> Result<Cow<'_, str>, Problems> {
    str::from_utf8(bytes).map(Cow::from).map_err(|error| {
        let newlines = bytes[..error.valid_up_to()].iter().filter(|byte| **byte == b'\n');
        undecodable(newlines.count(), "is not valid UTF-8")
    })
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<Cow<'_, str>, Problems> {
    let (units, odd_byte) = bytes.as_chunks();
    let decoded = char::decode_utf16(units.iter().copied().map(unit));
    let text: String = decoded.map_while(Result::ok).collect();
    if odd_byte.is_empty() && text.encode_utf16().count() == units.len() {
        Ok(text.into())
    } else {
        Err(undecodable(text.matches('\n').count(), "is not valid UTF-16"))
    }
}

fn undecodable(lines_before: usize, fault: &str) -> Problems {
    let cause = format!("the text {fault}; save it as UTF-8");
    Problems(vec![Problem { line: Some(lines_before + 1), key: KeyPath::default(), cause }])
}
