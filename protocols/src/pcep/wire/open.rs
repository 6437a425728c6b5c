//! The Open message, and the capabilities in it.

use bytes::BufMut;
use seam_config::bgp::Dataplane;

use super::ErrorCode;
use super::association::SR_POLICY_ASSOCIATION;
use super::frame::{Tlvs, VERSION, class, kind, message, padding, put_object, put_tlv, tlv};
use crate::reader::Reader;

/// The flags of STATEFUL-PCE-CAPABILITY (RFC 8231 section 7.1.1, RFC 8281 section 4.1).
const UPDATE: u32 = 0x1;
const INSTANTIATION: u32 = 0x4;
/// The flags of SRPOLICY-CAPABILITY (RFC 9862 section 5.1).
const EXPLICIT_NULL: u32 = 0x02;
const STATELESS: u32 = 0x10;
/// The MSD type for the SIDs that H.Encaps can add.
const SRH_MAX_H_ENCAPS: u8 = 44;

/// The path setup type of a data plane (RFC 8664 section 4.1.2, RFC 9603 section 4.1.1).
pub(super) fn setup_type(dataplane: Dataplane) -> u8 {
    match dataplane {
        Dataplane::Mpls => 1,
        Dataplane::Srv6 => 3,
    }
}

/// Our Open.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Open {
    /// The most seconds between our messages; 0 for no limit.
    pub keepalive: u8,
    /// The seconds of silence after which the PCE may give us up.
    pub dead_timer: u8,
    /// The most labels or SIDs that a path may have.
    pub sid_depth: u8,
}

impl Open {
    /// The message.
    pub fn to_message(self, session_id: u8) -> Vec<u8> {
        let setup_types = |out: &mut Vec<u8>| {
            out.put_u32(2);
            out.put_slice(&[setup_type(Dataplane::Mpls), setup_type(Dataplane::Srv6), 0, 0]);
            put_tlv(out, tlv::SR_PCE_CAPABILITY, |out| out.put_u32(self.sid_depth.into()));
            // The last sub-TLV's padding is not counted (RFC 8408 section 3).
            out.put_u16(tlv::SRV6_PCE_CAPABILITY);
            out.put_u16(6);
            out.put_slice(&[0, 0, 0, 0, SRH_MAX_H_ENCAPS, self.sid_depth]);
        };
        let open = |out: &mut Vec<u8>| {
            out.put_slice(&[VERSION, self.keepalive, self.dead_timer, session_id]);
            put_tlv(out, tlv::STATEFUL_PCE_CAPABILITY, |out| out.put_u32(UPDATE | INSTANTIATION));
            put_tlv(out, tlv::PATH_SETUP_TYPE_CAPABILITY, setup_types);
            put_tlv(out, tlv::ASSOC_TYPE_LIST, |out| out.put_u16(SR_POLICY_ASSOCIATION));
            put_tlv(out, tlv::SRPOLICY_CAPABILITY, |out| out.put_u32(EXPLICIT_NULL | STATELESS));
        };
        message(kind::OPEN, |out| put_object(out, class::OPEN, open))
    }
}

/// What a PCE's Open says.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Capabilities {
    /// The seconds of its silence after which we give it up; 0 for never.
    pub dead_timer: u8,
    /// It takes reports.
    pub is_stateful: bool,
    /// It updates the paths that are delegated to it.
    pub updates: bool,
    /// It initiates paths.
    pub initiates: bool,
    /// It knows SR-MPLS paths.
    pub mpls: bool,
    /// It knows SRv6 paths.
    pub srv6: bool,
    /// It knows the SR policy association.
    pub association: bool,
    /// It knows the explicit null label policy.
    pub explicit_null: bool,
    /// It answers a PCReq.
    pub answers_requests: bool,
}

impl Capabilities {
    /// Whether it knows paths of this data plane.
    pub fn knows(&self, dataplane: Dataplane) -> bool {
        match dataplane {
            Dataplane::Mpls => self.mpls,
            Dataplane::Srv6 => self.srv6,
        }
    }

    /// Reads the body of an OPEN object.
    pub(super) fn read(body: &[u8]) -> Result<Self, ErrorCode> {
        let (mut reader, invalid) = (Reader(body), ErrorCode::INVALID_OPEN);
        let fields = reader.array::<4>().filter(|[version, ..]| version & 0xE0 == VERSION);
        let [_, keepalive, dead_timer, _] = fields.ok_or(invalid)?;
        let tlvs = Tlvs::read(reader).ok_or(invalid)?;
        let stateful = tlvs.word(tlv::STATEFUL_PCE_CAPABILITY).ok_or(invalid)?;
        let sr_policy = tlvs.word(tlv::SRPOLICY_CAPABILITY).ok_or(invalid)?;
        let associations = tlvs.first(tlv::ASSOC_TYPE_LIST).unwrap_or_default().as_chunks().0;
        let [mpls, srv6] = match tlvs.first(tlv::PATH_SETUP_TYPE_CAPABILITY) {
            Some(value) => read_setup_types(value)?,
            // RFC 8664 appendix A: early PCEs put the sub-TLV here, and list no setup types.
            None => [tlvs.first(tlv::SR_PCE_CAPABILITY).is_some(), false],
        };
        if !mpls && !srv6 {
            return Err(ErrorCode::MISMATCHED_SETUP_TYPE);
        }
        Ok(Self {
            dead_timer: if keepalive == 0 { 0 } else { dead_timer },
            is_stateful: stateful.is_some(),
            updates: stateful.is_some_and(|flags| flags & UPDATE != 0),
            initiates: stateful.is_some_and(|flags| flags & INSTANTIATION != 0),
            mpls,
            srv6,
            association: associations.contains(&SR_POLICY_ASSOCIATION.to_be_bytes()),
            explicit_null: sr_policy.is_some_and(|flags| flags & EXPLICIT_NULL != 0),
            answers_requests: sr_policy.is_none_or(|flags| flags & STATELESS != 0),
        })
    }
}

/// Whether PATH-SETUP-TYPE-CAPABILITY lists SR-MPLS, and whether it lists SRv6.
fn read_setup_types(value: &[u8]) -> Result<[bool; 2], ErrorCode> {
    let mut reader = Reader(value);
    let types = reader.take(3).and_then(|_| reader.short_value()).filter(|types| !types.is_empty());
    let types = types.ok_or(ErrorCode::MALFORMED_OBJECT)?;
    reader.take(padding(types.len()).min(reader.0.len()));
    let sub_tlvs = Tlvs::read(reader).ok_or(ErrorCode::MALFORMED_OBJECT)?;
    let lists = |dataplane, sub_tlv, missing| match types.contains(&setup_type(dataplane)) {
        true => sub_tlvs.first(sub_tlv).map(|_| true).ok_or(missing),
        false => Ok(false),
    };
    Ok([
        lists(Dataplane::Mpls, tlv::SR_PCE_CAPABILITY, ErrorCode::SR_CAPABILITY_MISSING)?,
        lists(Dataplane::Srv6, tlv::SRV6_PCE_CAPABILITY, ErrorCode::SRV6_CAPABILITY_MISSING)?,
    ])
}
