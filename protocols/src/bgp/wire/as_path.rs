//! AS_PATH, with two-octet and four-octet AS numbers (RFC 4271 section 5.1.2, RFC 6793).

use std::fmt::{self, Display};

use bytes::BufMut;

use crate::reader::Reader;

const AS_SET: u8 = 1;
const AS_SEQUENCE: u8 = 2;
pub(super) const AS_TRANS: u16 = 23456;

/// The autonomous systems that a route has been through, the nearest first.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct AsPath(Vec<Segment>);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Segment {
    is_set: bool,
    /// From 1 to 255 of them.
    members: Vec<u32>,
}

impl Segment {
    fn length(&self) -> usize {
        if self.is_set { 1 } else { self.members.len() }
    }
}

/// An AS number as a speaker with two-octet numbers is told it.
pub(super) fn two_octets(asn: u32) -> u16 {
    asn.try_into().unwrap_or(AS_TRANS)
}

impl AsPath {
    /// Its length for the decision process, in which a set counts as one.
    pub fn length(&self) -> usize {
        self.0.iter().map(Segment::length).sum()
    }

    /// The neighbouring AS that it came from, if it starts with a sequence.
    pub fn neighbor(&self) -> Option<u32> {
        self.0.first().filter(|segment| !segment.is_set)?.members.first().copied()
    }

    /// Every AS in it.
    pub fn members(&self) -> impl Iterator<Item = u32> {
        self.0.iter().flat_map(|segment| &segment.members).copied()
    }

    /// Puts `asn` first.
    pub fn prepend(&mut self, asn: u32) {
        match self.0.first_mut() {
            Some(first) if !first.is_set && first.members.len() < 255 => {
                first.members.insert(0, asn);
            }
            _ => self.0.insert(0, Segment { is_set: false, members: vec![asn] }),
        }
    }

    /// Confederation segments are malformed, since we are in none (RFC 5065 section 5); so is
    /// AS 0 (RFC 7607).
    pub(super) fn read(value: &[u8], four_octets: bool) -> Option<Self> {
        let (mut reader, mut segments) = (Reader(value), Vec::new());
        while !reader.is_empty() {
            let (kind, count) = (reader.u8()?, reader.u8()?);
            let member = |_| if four_octets { reader.u32() } else { reader.u16().map(u32::from) };
            let members: Vec<_> = (0..count).map(member).collect::<Option<_>>()?;
            if !matches!(kind, AS_SET | AS_SEQUENCE) || count == 0 || members.contains(&0) {
                return None;
            }
            segments.push(Segment { is_set: kind == AS_SET, members });
        }
        Some(Self(segments))
    }

    pub(super) fn to_octets(&self, four_octets: bool) -> Vec<u8> {
        let mut out = Vec::new();
        for Segment { is_set, members } in &self.0 {
            out.extend([if *is_set { AS_SET } else { AS_SEQUENCE }, members.len() as u8]);
            for asn in members {
                if four_octets { out.put_u32(*asn) } else { out.put_u16(two_octets(*asn)) }
            }
        }
        out
    }

    /// Replaces its tail with the AS4_PATH that came beside it (RFC 6793 section 4.2.3).
    pub(super) fn merge(&mut self, as4_path: Self) {
        let Some(mut keep) = self.length().checked_sub(as4_path.length()) else { return };
        self.0.retain_mut(|segment| {
            let kept = keep.min(segment.length());
            keep -= kept;
            if !segment.is_set {
                segment.members.truncate(kept);
            }
            kept > 0
        });
        self.0.extend(as4_path.0);
    }
}

impl Display for AsPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = |segment: &Segment| {
            let members: Vec<_> = segment.members.iter().map(u32::to_string).collect();
            if segment.is_set { format!("{{{}}}", members.join(",")) } else { members.join(" ") }
        };
        f.write_str(&self.0.iter().map(text).collect::<Vec<_>>().join(" "))
    }
}
