//! The code points of the endpoint behaviours that we advertise.

use seam_config::bgp::Bgp;
use seam_config::{Behavior, Endpoint, Flavor};

pub(super) const END_DT2M: u16 = 24;
pub(super) const END_DTM: u16 = 73;
/// Hides a SID's behaviour (RFC 8986 section 10.2).
const OPAQUE: u16 = 0xFFFF;

/// The SID that we make with a behaviour, in a locator that may be of compressed SIDs.
pub(super) fn endpoint(behavior: Behavior, is_compressed: bool) -> Endpoint {
    let flavors = match behavior {
        // With USD, an ingress that has no SID of its own to add can still tunnel to us.
        Behavior::End => vec![Flavor::Psp, Flavor::Usd],
        _ if is_compressed => vec![Flavor::NextCsid],
        _ => Vec::new(),
    };
    Endpoint { flavors, ..behavior.into() }
}

/// The code point of what [`endpoint`] gives.
pub(super) fn code_point(behavior: Behavior, is_compressed: bool, bgp: &Bgp) -> u16 {
    match (behavior, is_compressed) {
        (Behavior::End, _) => 29,
        (Behavior::EndDt4, false) => 19,
        (Behavior::EndDt4, true) => 63,
        (Behavior::EndDt46, false) => 20,
        (Behavior::EndDt46, true) => 64,
        (Behavior::EndDt2u, false) => 23,
        (Behavior::EndDt2u, true) => 67,
        (Behavior::EndDt2m, false) => END_DT2M,
        (Behavior::EndDt2m, true) => 68,
        (Behavior::EndDtm, _) => END_DTM,
        (Behavior::EndDtm46, _) => 142,
        (Behavior::EndDxm4, _) => 143,
        (Behavior::EndDxm6, _) => 144,
        (Behavior::EndDxm2, _) => 145,
        (Behavior::EndDpm, _) => bgp.dpm_code_point,
        _ => OPAQUE,
    }
}
