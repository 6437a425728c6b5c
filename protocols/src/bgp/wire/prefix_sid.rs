//! The BGP Prefix-SID attribute (RFC 8669) and its SRv6 TLVs (RFC 9252).
//!
//! TLVs are kept as they came, so that unknown ones and reserved bits pass through.

use std::net::Ipv6Addr;

use bytes::BufMut;

use super::LabelField;
use crate::reader::Reader;

const SID_INFORMATION: u8 = 1;
const SID_STRUCTURE: u8 = 1;

/// The attribute's TLVs, each with its type.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct PrefixSid(Vec<(u8, Box<[u8]>)>);

/// Why the attribute could not be read.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Malformed {
    /// It has an SRv6 TLV, without which the label field means nothing (RFC 9252 section 7).
    Srv6,
    /// The route can do without it (RFC 8669 section 6).
    Other,
}

impl PrefixSid {
    /// The type of the Label-Index TLV.
    pub const LABEL_INDEX: u8 = 1;
    /// The type of the Originator SRGB TLV.
    pub const ORIGINATOR_SRGB: u8 = 3;
    /// The type of the SRv6 L3 Service TLV.
    pub const L3_SERVICE: u8 = 5;
    /// The type of the SRv6 L2 Service TLV.
    pub const L2_SERVICE: u8 = 6;

    /// Whether it has no TLV.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The value of the first TLV of a type.
    pub fn tlv(&self, kind: u8) -> Option<&[u8]> {
        self.0.iter().find(|(each, _)| *each == kind).map(|(_, value)| &**value)
    }

    /// The label index.
    pub fn label_index(&self) -> Option<u32> {
        self.tlv(Self::LABEL_INDEX)?.last_chunk().copied().map(u32::from_be_bytes)
    }

    /// Adds a Label-Index TLV.
    pub fn add_label_index(&mut self, index: u32) {
        self.0.push((Self::LABEL_INDEX, u64::from(index).to_be_bytes()[1..].into()));
    }

    /// The first SID of the SRv6 TLV of a type.
    pub fn sid(&self, kind: u8) -> Option<SidInformation> {
        let sub_tlvs = self.tlv(kind)?.get(1..)?;
        SidInformation::read(find(sub_tlvs, SID_INFORMATION)?)
    }

    /// Adds an SRv6 TLV with one SID.
    pub fn add_sid(&mut self, kind: u8, sid: &SidInformation) {
        let mut value = vec![0];
        put_tlv(&mut value, SID_INFORMATION, &sid.to_octets());
        self.0.push((kind, value.into()));
    }

    /// Removes the service TLVs, and the transport TLV of this type.
    pub fn remove_sids(&mut self, transport_tlv: u8) {
        self.0.retain(|(kind, _)| !is_srv6(*kind, transport_tlv));
    }

    pub(super) fn read(value: &[u8], transport_tlv: u8) -> Result<Self, Malformed> {
        let (mut attribute, mut reader) = (Self::default(), Reader(value));
        let (mut has_srv6, mut is_sound) = (false, !value.is_empty());
        while let Some(kind) = reader.u8() {
            let is_srv6 = is_srv6(kind, transport_tlv);
            has_srv6 |= is_srv6;
            let Some(value) = reader.long_value() else {
                is_sound = false;
                break;
            };
            let is_well_formed = match kind {
                Self::LABEL_INDEX => Some(value.len() == 7),
                Self::ORIGINATOR_SRGB => Some(value.len() > 2 && value.len() % 6 == 2),
                _ => is_srv6.then(|| is_srv6_tlv(value)),
            };
            // Of the TLVs that we know, only the first of each type counts.
            if is_well_formed.is_none() || attribute.tlv(kind).is_none() {
                is_sound &= is_well_formed.unwrap_or(true);
                attribute.0.push((kind, value.into()));
            }
        }
        match (is_sound, has_srv6) {
            (true, _) => Ok(attribute),
            (false, true) => Err(Malformed::Srv6),
            (false, false) => Err(Malformed::Other),
        }
    }

    pub(super) fn to_octets(&self) -> Vec<u8> {
        let mut out = Vec::new();
        self.0.iter().for_each(|(kind, value)| put_tlv(&mut out, *kind, value));
        out
    }
}

fn is_srv6(kind: u8, transport_tlv: u8) -> bool {
    [PrefixSid::L3_SERVICE, PrefixSid::L2_SERVICE, transport_tlv].contains(&kind)
}

/// Each TLV of `octets`, or `None` for one that is cut short.
fn tlvs(octets: &[u8]) -> impl Iterator<Item = Option<(u8, &[u8])>> {
    let mut reader = Reader(octets);
    std::iter::from_fn(move || reader.u8().map(|kind| Some((kind, reader.long_value()?))))
}

fn find(octets: &[u8], wanted: u8) -> Option<&[u8]> {
    tlvs(octets).map_while(|tlv| tlv).find(|(kind, _)| *kind == wanted).map(|(_, value)| value)
}

fn put_tlv(out: &mut Vec<u8>, kind: u8, value: &[u8]) {
    out.put_u8(kind);
    out.put_u16(value.len() as u16);
    out.put_slice(value);
}

/// Whether the lengths inside an SRv6 TLV agree (RFC 9252 section 7).
fn is_srv6_tlv(value: &[u8]) -> bool {
    let is_sub_tlv = |tlv: Option<(u8, &[u8])>| match tlv {
        Some((SID_INFORMATION, value)) => {
            value.get(21..).is_some_and(|rest| tlvs(rest).all(|tlv| tlv.is_some()))
        }
        other => other.is_some(),
    };
    value.get(1..).is_some_and(|sub_tlvs| tlvs(sub_tlvs).all(is_sub_tlv))
}

/// The SRv6 SID Information Sub-TLV.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SidInformation {
    /// The SID, less any transposed bits.
    pub sid: Ipv6Addr,
    /// The code point of its endpoint behaviour.
    pub behavior: u16,
    /// The lengths of its parts.
    pub structure: Option<SidStructure>,
}

/// The SRv6 SID Structure Sub-Sub-TLV: lengths and an offset, in bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct SidStructure {
    /// The locator block.
    pub block: u8,
    /// The locator node.
    pub node: u8,
    /// The function.
    pub function: u8,
    /// The argument.
    pub argument: u8,
    /// The part that is carried in the label field.
    pub transposition_length: u8,
    /// Where that part starts.
    pub transposition_offset: u8,
}

impl SidInformation {
    /// Whether part of the SID is in the label field.
    pub fn is_transposed(&self) -> bool {
        self.structure.is_some_and(|structure| structure.transposition_length != 0)
    }

    /// The whole SID, given a label field of which the high `field_bits` may hold part of it.
    /// `None` if the SID is invalid (RFC 9252 sections 3.2.1 and 7).
    pub fn whole(&self, field: Option<LabelField>, field_bits: u8) -> Option<Ipv6Addr> {
        let Some(parts) = self.structure else { return Some(self.sid) };
        let (length, offset) = (parts.transposition_length, parts.transposition_offset);
        let total = [parts.block, parts.node, parts.function, parts.argument].map(u32::from);
        let (total, end) = (total.iter().sum::<u32>(), u32::from(offset) + u32::from(length));
        // The RFC wants the total to be greater than the end, but its own examples are equal.
        if total > 128 || end > total || (parts.argument != 0 && !self.takes_argument()) {
            return None;
        }
        if length == 0 {
            return (offset == 0).then_some(self.sid);
        }
        let fits = length <= field_bits.min(24) && length <= parts.function.max(parts.argument);
        let bits = u128::from(field.filter(|_| fits)?.0 >> (24 - length));
        let (mask, shift) = ((1 << length) - 1, 128 - end);
        Some((self.sid.to_bits() & !(mask << shift) | bits << shift).into())
    }

    /// Moves as much of the end of the function as a label holds into a label field.
    pub fn transpose(&mut self) -> Option<LabelField> {
        let parts = self.structure.as_mut().filter(|parts| parts.function != 0)?;
        let (length, end) = (parts.function.min(20), parts.block + parts.node + parts.function);
        (parts.transposition_length, parts.transposition_offset) = (length, end - length);
        let (mask, shift) = ((1 << length) - 1, 128 - end);
        let bits = (self.sid.to_bits() >> shift & mask) as u32;
        self.sid = (self.sid.to_bits() & !(mask << shift)).into();
        Some(LabelField(bits << (24 - length) | 1))
    }

    /// End.DT2M and the NEXT-CSID behaviours are those known to take an argument.
    fn takes_argument(&self) -> bool {
        matches!(self.behavior, 24 | 43..=68)
    }

    fn read(value: &[u8]) -> Option<Self> {
        let mut reader = Reader(value);
        let (_, sid, _, behavior, _) =
            (reader.u8()?, reader.array::<16>()?, reader.u8()?, reader.u16()?, reader.u8()?);
        let structure = match find(reader.0, SID_STRUCTURE) {
            None => None,
            Some(value) => {
                let [block, node, function, argument, transposition_length, transposition_offset] =
                    value.try_into().ok()?;
                Some(SidStructure {
                    block,
                    node,
                    function,
                    argument,
                    transposition_length,
                    transposition_offset,
                })
            }
        };
        Some(Self { sid: sid.into(), behavior, structure })
    }

    fn to_octets(self) -> Vec<u8> {
        let mut out = vec![0];
        out.put_slice(&self.sid.octets());
        out.put_u8(0);
        out.put_u16(self.behavior);
        out.put_u8(0);
        if let Some(parts) = self.structure {
            let lengths = [parts.block, parts.node, parts.function, parts.argument];
            let transposition = [parts.transposition_length, parts.transposition_offset];
            put_tlv(&mut out, SID_STRUCTURE, &[&lengths[..], &transposition].concat());
        }
        out
    }
}
