//! What a path resolves to, or why it does not.

use std::net::{IpAddr, SocketAddr};

use seam_config::{Dscp, Label, Mac, Name, TrafficClass};
use seam_dataplane::encap::{Layer, Marking};
use seam_dataplane::tables::{BridgeId, InterfaceId, VrfId};
use seam_protocols::sr_policy::Sid;

use super::Unbindable;

/// One way out: everything that is added on it, and where it ends.
#[derive(Clone, Debug, PartialEq)]
pub struct Resolved {
    /// What is added, from the inside out.
    pub layers: Vec<Layer>,
    /// Where the result goes.
    pub hop: Hop,
    /// The fraction of the flows that take it.
    pub share: f64,
    /// The first policy that it goes through.
    pub policy: Option<Name>,
    /// Whether its neighbour has stopped answering.
    pub is_doubtful: bool,
    /// Whether its innermost segment list ends in a container that can take another SID in.
    pub(super) is_compressed: bool,
}

/// Where a resolved path ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hop {
    /// At a neighbour.
    Neighbor {
        /// The interface that it is on.
        interface: InterfaceId,
        /// Its address.
        address: IpAddr,
        /// Its MAC address, once that is known.
        mac: Option<Mac>,
    },
    /// At the packet's own destination, which is on this link; for a frame, on the link itself.
    Attached(InterfaceId),
    /// In a DTLS tunnel.
    Protected {
        /// Its far end.
        remote: SocketAddr,
        /// The most that it carries.
        mtu: u16,
    },
    /// In another lookup.
    Lookup(VrfId),
    /// In a bridge.
    Bridge(BridgeId),
    /// Nowhere.
    Drop,
}

/// Why a path cannot be used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs)]
pub enum Unresolved {
    #[error("no route to {0}")]
    NoRoute(IpAddr),
    #[error("the route to {0} discards")]
    Discarded(IpAddr),
    #[error("{0} is on this router")]
    Local(IpAddr),
    #[error("label {0} has no entry that forwards")]
    NoLabel(Label),
    #[error("interface {0:?} is down")]
    LinkDown(Name),
    #[error("{0:?} is not defined")]
    Undefined(Name),
    #[error("policy {0:?} has no valid path: {1}")]
    InvalidPolicy(Name, Box<Self>),
    #[error("there is no candidate path")]
    NoCandidate,
    #[error("there are no segments")]
    NoSegments,
    #[error("the weight is 0")]
    ZeroWeight,
    #[error("labels and SRv6 SIDs are mixed")]
    MixedSegments,
    #[error("{0} cannot be a segment")]
    BadSegment(Sid),
    #[error("segment {0} is to be verified, and is not known")]
    Unverified(Sid),
    #[error("binding SID {0} {1}")]
    Binding(Sid, Unbindable),
    #[error("a binding SID is required, and none is given")]
    NoBinding,
    #[error("there is no source address for the outer header")]
    NoSource,
    #[error("there is no next hop")]
    NoNextHop,
    #[error("the resolution loops or is too deep")]
    TooDeep,
    #[error("the headers would be too long")]
    TooLong,
    #[error("there is no space for more next-hop groups")]
    NoSpace,
}

impl Resolved {
    pub(super) fn to(hop: Hop) -> Self {
        Self {
            layers: Vec::new(),
            hop,
            share: 1.0,
            policy: None,
            is_doubtful: false,
            is_compressed: false,
        }
    }

    /// Whether packets leave the router by it.
    pub fn forwards(&self) -> bool {
        !matches!(self.hop, Hop::Lookup(_) | Hop::Bridge(_) | Hop::Drop)
    }

    /// Gives the labels that have no traffic class of their own this one.
    pub(super) fn mark_labels(&mut self, wanted: TrafficClass) {
        for layer in &mut self.layers {
            let class = match layer {
                Layer::Label(pushed) => &mut pushed.class,
                Layer::ExplicitNull { class, .. } => class,
                _ => continue,
            };
            if *class == TrafficClass::Copy {
                *class = wanted;
            }
        }
    }

    /// Marks the innermost IP header, unless that has a marking of its own.
    pub(super) fn mark_header(&mut self, dscp: Dscp, ecn: bool) {
        let innermost = self.layers.iter_mut().find_map(|layer| match layer {
            Layer::Srv6(srv6) => Some(&mut srv6.marking),
            Layer::Udp(udp) => Some(&mut udp.marking),
            _ => None,
        });
        innermost.into_iter().for_each(|marking| inherit(marking, dscp, ecn));
    }
}

pub(super) fn inherit(marking: &mut Marking, dscp: Dscp, ecn: bool) {
    if marking.dscp == Dscp::Copy {
        marking.dscp = dscp;
    }
    marking.ecn &= ecn;
}
