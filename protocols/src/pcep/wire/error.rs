//! The PCErr and Close messages, and what they can say.

use std::fmt::{self, Display};

use bytes::BufMut;

use super::Srp;
use super::frame::{class, kind, message, put_object};

/// An Error-Type and an Error-value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ErrorCode(pub u8, pub u8);

macro_rules! error_codes {
    ($($name:ident = ($error_type:literal, $value:literal) $meaning:literal,)+) => {
        impl ErrorCode {
            $(#[doc = $meaning] pub const $name: Self = Self($error_type, $value);)+

            fn meaning(self) -> Option<&'static str> {
                match self {
                    $(Self::$name => Some($meaning),)+
                    _ => None,
                }
            }
        }
    };
}

error_codes! {
    // RFC 5440
    INVALID_OPEN = (1, 1) "an invalid Open, or another message in its place",
    NO_OPEN = (1, 2) "no Open in time",
    NEGOTIABLE = (1, 4) "unacceptable but negotiable session characteristics",
    UNACCEPTABLE_PROPOSAL = (1, 6) "the proposed session characteristics are unacceptable",
    NO_KEEPALIVE = (1, 7) "no Keepalive in time",
    CAPABILITY_NOT_SUPPORTED = (2, 0) "capability not supported",
    UNKNOWN_OBJECT_CLASS = (3, 1) "unrecognized object class",
    RP_MISSING = (6, 1) "RP object missing",
    UNKNOWN_REQUEST = (8, 0) "unknown request reference",
    // RFC 8231
    LSP_MISSING = (6, 8) "LSP object missing",
    ERO_MISSING = (6, 9) "ERO missing",
    SRP_MISSING = (6, 10) "SRP object missing",
    NOT_DELEGATED = (19, 1) "the LSP is not delegated",
    NOT_STATEFUL = (19, 2) "the stateful capability was not advertised",
    UNKNOWN_PLSP_ID = (19, 3) "unknown PLSP-ID",
    // RFC 8281
    NAME_MISSING = (10, 8) "SYMBOLIC-PATH-NAME TLV missing",
    LIMIT_REACHED = (19, 6) "PCE-initiated LSP limit reached",
    NONZERO_PLSP_ID = (19, 8) "non-zero PLSP-ID in an LSP initiate request",
    NOT_INITIATED = (19, 9) "the LSP is not PCE-initiated",
    NAME_IN_USE = (23, 1) "SYMBOLIC-PATH-NAME in use",
    UNACCEPTABLE = (24, 1) "unacceptable instantiation parameters",
    INTERNAL = (24, 2) "internal error",
    // RFC 8408
    MALFORMED_OBJECT = (10, 11) "malformed object",
    UNSUPPORTED_SETUP_TYPE = (21, 1) "unsupported path setup type",
    MISMATCHED_SETUP_TYPE = (21, 2) "mismatched path setup type",
    // RFC 8664
    UNSUPPORTED_PARAMETER = (4, 4) "unsupported parameter",
    BAD_LABEL = (10, 2) "bad label value",
    TOO_MANY_LABELS = (10, 3) "unsupported number of SR-ERO subobjects",
    MIXED_SR_ERO = (10, 5) "the ERO mixes SR-ERO subobjects with others",
    EMPTY_SR_SUBOBJECT = (10, 6) "both SID and NAI are absent in an SR-ERO subobject",
    SR_CAPABILITY_MISSING = (10, 12) "SR-PCE-CAPABILITY sub-TLV missing",
    UNSUPPORTED_SR_NAI = (10, 13) "unsupported NAI type in an SR-ERO subobject",
    NO_SRGB = (10, 16) "could not find SRGB",
    INCONSISTENT_SIDS = (10, 20) "inconsistent SIDs in SR-ERO subobjects",
    // RFC 8697
    UNSUPPORTED_ASSOCIATION = (26, 1) "association type not supported",
    ASSOCIATION_FULL = (26, 2) "too many LSPs in the association group",
    CANNOT_JOIN = (26, 7) "cannot join the association group",
    // RFC 9603
    SRV6_CAPABILITY_MISSING = (10, 34) "SRv6-PCE-CAPABILITY sub-TLV missing",
    INVALID_SID_STRUCTURE = (10, 37) "invalid SRv6 SID structure",
    TOO_MANY_SIDS = (10, 40) "unsupported number of SRv6-ERO subobjects",
    UNSUPPORTED_SRV6_NAI = (10, 41) "unsupported NAI type in an SRv6-ERO subobject",
    EMPTY_SRV6_SUBOBJECT = (10, 42) "both SID and NAI are absent in an SRv6-ERO subobject",
    MIXED_SRV6_ERO = (10, 43) "the ERO mixes SRv6-ERO subobjects with others",
    SRV6_NOT_ADVERTISED = (19, 19) "SRv6 was attempted but not advertised",
    // RFC 9604
    INVALID_BINDING = (32, 1) "invalid binding SID",
    BINDING_TAKEN = (32, 2) "unable to allocate the specified binding value",
    NO_BINDING_LEFT = (32, 3) "unable to allocate a new binding SID",
    NO_SUCH_BINDING = (32, 4) "unable to remove the binding value",
    INCONSISTENT_BINDINGS = (32, 5) "inconsistent binding types",
    // RFC 9862
    POLICY_TLV_MISSING = (6, 21) "mandatory SR policy TLV missing",
    ASSOCIATION_MISSING = (6, 22) "SR policy association missing",
    POLICY_MISMATCH = (26, 20) "SR policy identifier mismatch",
    CANDIDATE_MISMATCH = (26, 21) "SR policy candidate path identifier mismatch",
}

impl ErrorCode {
    /// Whether the session must close after it (RFC 8231 section 5.4, RFC 8408 section 5).
    pub fn is_fatal(self) -> bool {
        [Self::NOT_STATEFUL, Self::UNSUPPORTED_SETUP_TYPE, Self::MISMATCHED_SETUP_TYPE]
            .contains(&self)
    }

    /// The PCErr that refuses the request with this SRP, for the LSP with this PLSP-ID.
    pub fn to_message(self, srp: Option<Srp>, plsp_id: u32) -> Vec<u8> {
        message(kind::ERROR, |out| {
            srp.iter().for_each(|srp| srp.write(out));
            put_object(out, class::ERROR, |out| out.put_slice(&[0, 0, self.0, self.1]));
            // RFC 8231 section 8.5.
            if self == Self::NOT_DELEGATED {
                put_object(out, class::LSP, |out| out.put_u32(plsp_id << 12));
            }
        })
    }
}

impl Display for ErrorCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "error {}/{}", self.0, self.1)?;
        self.meaning().map_or(Ok(()), |meaning| write!(f, " ({meaning})"))
    }
}

/// Why a session is closed (RFC 5440 section 7.17).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CloseReason(pub u8);

impl CloseReason {
    /// No explanation.
    pub const UNEXPLAINED: Self = Self(1);
    /// The dead timer expired.
    pub const DEAD_TIMER: Self = Self(2);
    /// A message was malformed.
    pub const MALFORMED: Self = Self(3);
    /// Too many messages were not recognized.
    pub const UNKNOWN_MESSAGES: Self = Self(5);

    /// The Close message.
    pub fn to_message(self) -> Vec<u8> {
        message(kind::CLOSE, |out| put_object(out, class::CLOSE, |out| out.put_u32(self.0.into())))
    }
}

impl Display for CloseReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::UNEXPLAINED => f.write_str("Close"),
            Self::DEAD_TIMER => f.write_str("Close (the dead timer expired)"),
            Self::MALFORMED => f.write_str("Close (a malformed message)"),
            Self::UNKNOWN_MESSAGES => f.write_str("Close (too many unknown messages)"),
            Self(reason) => write!(f, "Close (reason {reason})"),
        }
    }
}
