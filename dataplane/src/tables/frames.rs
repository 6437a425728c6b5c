//! What the entries of layer 2 services give, and what workers know of a bridge.

use rustc_hash::FxHashMap;

use super::{BridgeId, InterfaceId, MemberId, Target};
use crate::encap::Rewrite;

/// What to do with an Ethernet frame.
#[derive(Debug, PartialEq)]
pub struct Frames {
    /// What comes between the label that was matched and the frame.
    pub framing: Framing,
    /// Where the frame goes.
    pub delivery: Delivery,
}

/// What a pseudowire has under its label.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Framing {
    /// There may be a flow label (RFC 6391).
    pub flow_label: bool,
    /// There is a control word (RFC 4385).
    pub control_word: bool,
}

/// Where a frame goes.
#[derive(Debug, PartialEq)]
pub enum Delivery {
    /// Out, along one of these paths, which lead to this side of a bridge.
    Paths(Box<[Rewrite]>, Side),
    /// Out, along the path for its outer VLAN; there is none while that interface is down.
    Vlans(FxHashMap<u16, Option<Rewrite>>),
    /// Into a bridge.
    Bridge(Arrival),
}

/// A split-horizon group: no frame leaves a bridge on the side that it came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    /// All MPLS PEs.
    Mpls,
    /// All SRv6 PEs.
    Srv6,
    /// One attachment circuit.
    Circuit(InterfaceId),
}

/// How frames enter a bridge.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Arrival {
    /// The bridge.
    pub bridge: BridgeId,
    /// Where they come from.
    pub side: Side,
    /// Whom their sources are learnt against, if they are learnt.
    pub member: Option<MemberId>,
    /// Whether they are flooded with no lookup.
    pub floods: bool,
}

/// A bridge, but for its addresses.
#[derive(Debug, Default, PartialEq)]
pub struct Bridge {
    /// Each of these gets a copy of a flooded frame.
    pub flood: Box<[Target]>,
    /// It has learnt as many addresses as it may.
    pub is_full: bool,
    /// Another gateway is the designated forwarder, and does the flooding.
    pub is_standby: bool,
}
