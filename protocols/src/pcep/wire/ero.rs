//! Segment lists as explicit routes: SR-ERO (RFC 8664 sections 4.3 and 5.2) and SRv6-ERO
//! subobjects (RFC 9603 sections 4.3 and 5.2).

use bytes::BufMut;
use seam_config::Label;

use super::ErrorCode;
use crate::reader::Reader;
use crate::sr_policy::{Segment, Sid};

const LOOSE: u8 = 0x80;
const SR: u8 = 36;
const SRV6: u8 = 40;

/// The flags of an SR-ERO subobject.
mod sr {
    pub const NO_NAI: u16 = 0x8;
    pub const NO_SID: u16 = 0x4;
    pub const WHOLE_ENTRY: u16 = 0x2;
    pub const LABEL: u16 = 0x1;
}

/// The flags of an SRv6-ERO subobject.
mod srv6 {
    pub const VERIFY: u16 = 0x8;
    pub const STRUCTURE: u16 = 0x4;
    pub const NO_NAI: u16 = 0x2;
    pub const NO_SID: u16 = 0x1;
}

/// The length of each type of node or adjacency identifier.
const NAI_LENGTHS: [usize; 7] = [0, 4, 16, 8, 32, 16, 40];

/// Reads the body of an ERO, whose segments are all of one data plane.
pub(super) fn read(body: &[u8]) -> Result<Vec<Segment>, ErrorCode> {
    let subobjects = subobjects(body).ok_or(ErrorCode::MALFORMED_OBJECT)?;
    let count = |wanted| subobjects.iter().filter(|(kind, _)| *kind == wanted).count();
    let bodies = subobjects.iter().map(|(_, body)| Reader(body));
    match (count(SRV6), count(SR)) {
        (all, _) if all == subobjects.len() => bodies.map(read_srv6).collect(),
        (_, all) if all == subobjects.len() => {
            labels(bodies.map(read_sr).collect::<Result<_, _>>()?)
        }
        (1.., _) => Err(ErrorCode::MIXED_SRV6_ERO),
        (0, _) => Err(ErrorCode::MIXED_SR_ERO),
    }
}

fn subobjects(body: &[u8]) -> Option<Vec<(u8, &[u8])>> {
    let (mut reader, mut subobjects) = (Reader(body), Vec::new());
    while !reader.is_empty() {
        let [kind, length] = reader.array()?;
        subobjects.push((kind & !LOOSE, reader.take(usize::from(length).checked_sub(2)?)?));
    }
    Some(subobjects)
}

/// Seam does not know other routers' SRGBs, so it cannot turn indexes into labels.
fn labels(sids: Vec<Option<Sid>>) -> Result<Vec<Segment>, ErrorCode> {
    let has_label = sids.iter().any(Option::is_some);
    let segments = sids.into_iter().map(|sid| Some(Segment { sid: sid?, verify: false }));
    let error = if has_label { ErrorCode::INCONSISTENT_SIDS } else { ErrorCode::NO_SRGB };
    segments.collect::<Option<_>>().ok_or(error)
}

/// The label of an SR-ERO subobject, or `None` if it has an index.
fn read_sr(mut reader: Reader<'_>) -> Result<Option<Sid>, ErrorCode> {
    let word = reader.u16().ok_or(ErrorCode::MALFORMED_OBJECT)?;
    let (nai_type, has) = (usize::from(word >> 12), |flag: u16| word & flag != 0);
    if has(sr::NO_SID) && has(sr::NO_NAI) {
        return Err(ErrorCode::EMPTY_SR_SUBOBJECT);
    }
    let nai = *NAI_LENGTHS.get(nai_type).ok_or(ErrorCode::UNSUPPORTED_SR_NAI)?;
    let is_consistent = has(sr::NO_NAI) == (nai == 0)
        && reader.0.len() == nai + if has(sr::NO_SID) { 0 } else { 4 }
        && !(has(sr::NO_SID) && has(sr::LABEL))
        && (has(sr::LABEL) || !has(sr::WHOLE_ENTRY));
    if !is_consistent {
        return Err(ErrorCode::MALFORMED_OBJECT);
    }
    let entry =
        reader.u32().filter(|_| !has(sr::NO_SID)).ok_or(ErrorCode::UNSUPPORTED_PARAMETER)?;
    let is_refused = |label: Label| label.is_reserved() && !label.is_explicit_null();
    match has(sr::LABEL).then(|| Sid::of_stack_entry(entry)) {
        Some(Sid::Label(label)) if is_refused(label) => Err(ErrorCode::BAD_LABEL),
        sid => Ok(sid),
    }
}

fn read_srv6(mut reader: Reader<'_>) -> Result<Segment, ErrorCode> {
    let (word, _behavior) = reader.u16().zip(reader.u32()).ok_or(ErrorCode::MALFORMED_OBJECT)?;
    let (nai_type, has) = (usize::from(word >> 12), |flag: u16| word & flag != 0);
    if has(srv6::NO_SID) && has(srv6::NO_NAI) {
        return Err(ErrorCode::EMPTY_SRV6_SUBOBJECT);
    }
    let nai = NAI_LENGTHS.get(nai_type).filter(|_| matches!(nai_type, 0 | 2 | 4 | 6));
    let nai = *nai.ok_or(ErrorCode::UNSUPPORTED_SRV6_NAI)?;
    let (sid, structure) =
        (if has(srv6::NO_SID) { 0 } else { 16 }, if has(srv6::STRUCTURE) { 8 } else { 0 });
    let is_consistent = has(srv6::NO_NAI) == (nai == 0)
        && reader.0.len() == sid + nai + structure
        && !(has(srv6::NO_SID) && has(srv6::STRUCTURE));
    if !is_consistent {
        return Err(ErrorCode::MALFORMED_OBJECT);
    }
    let sid = reader.array::<16>().filter(|_| !has(srv6::NO_SID));
    let sid = Sid::Srv6(sid.ok_or(ErrorCode::UNSUPPORTED_PARAMETER)?.into());
    if let Some(lengths) = reader.take(nai).and_then(|_| reader.array()) {
        check_structure(lengths)?;
    }
    Ok(Segment { sid, verify: has(srv6::VERIFY) })
}

/// A SID's block, node, function and argument must fit in it.
pub(super) fn check_structure(lengths: [u8; 4]) -> Result<(), ErrorCode> {
    let bits: u32 = lengths.into_iter().map(u32::from).sum();
    if bits <= 128 { Ok(()) } else { Err(ErrorCode::INVALID_SID_STRUCTURE) }
}

/// Appends the body of an ERO or an RRO, which are alike for strict hops.
pub(super) fn write(segments: &[Segment], out: &mut Vec<u8>) {
    for segment in segments {
        match segment.sid {
            Sid::Label(label) => {
                out.put_slice(&[SR, 8]);
                out.put_u16(sr::NO_NAI | sr::LABEL);
                out.put_u32(label.get() << 12);
            }
            Sid::Srv6(sid) => {
                out.put_slice(&[SRV6, 24]);
                out.put_u16(srv6::NO_NAI | if segment.verify { srv6::VERIFY } else { 0 });
                out.put_u32(crate::sr_policy::BindingSid::OPAQUE.into());
                out.put_slice(&sid.octets());
            }
        }
    }
}
