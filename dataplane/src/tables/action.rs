//! What a lookup gives.

use seam_config::{Behavior, Label};

use super::{ActionId, Delivery, Frames, LabelTableId, MemberId, SidId, VrfId};
use crate::Reason;
use crate::encap::Rewrite;
use crate::wire::Payload;

/// A table's entry: a shared action, and two 20-bit values of the entry's own.
///
/// The values are bottom labels, or the function bits of last SIDs, which the action's paths push
/// without knowing them. So a million VPN routes through one PE share one action, and one write
/// moves them all. A SID has one such value; its other is its counter. A MAC address's is the
/// member that it was learnt from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, zerocopy::FromZeros)]
pub struct Target(u64);

/// One of the two values that a [`Target`] has to itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(u8)]
pub enum Own {
    /// The first.
    First = 24,
    /// The second, which a SID cannot use.
    Second = 44,
}

impl Target {
    /// No entry.
    pub const NONE: Self = Self(0);
    /// A bit that is in no field.
    pub(super) const SPARE_BIT: u64 = ActionId::COUNT as u64;

    /// The entry of a route or label.
    pub fn new(action: ActionId, [first, second]: [Label; 2]) -> Self {
        let own = |label: Label, own: Own| u64::from(label.get()) << own as u8;
        Self(u64::from(action.0) | own(first, Own::First) | own(second, Own::Second))
    }

    /// The entry of a SID.
    pub fn of_sid(action: ActionId, label: Label, counter: SidId) -> Self {
        Self::new(action, [label, Label::from_low_bits(counter.0)])
    }

    /// The entry of a MAC address.
    pub fn of_mac(action: ActionId, label: Label, member: MemberId) -> Self {
        Self::new(action, [label, Label::from_low_bits(member.0)])
    }

    /// The member that it was learnt from, if it is a MAC address's.
    #[inline(always)]
    pub fn member(self) -> MemberId {
        MemberId(self.label(Own::Second).get())
    }

    /// Its action.
    #[inline(always)]
    pub fn action(self) -> ActionId {
        ActionId(self.0 as u32 % ActionId::COUNT as u32)
    }

    /// One of its own labels.
    #[inline(always)]
    pub fn label(self, own: Own) -> Label {
        Label::from_low_bits((self.0 >> own as u8) as u32)
    }

    /// Its counter, if it is a SID's.
    #[inline(always)]
    pub fn sid(self) -> SidId {
        SidId(self.label(Own::Second).get())
    }

    #[inline(always)]
    pub(super) fn from_bits(bits: u64) -> Self {
        Self(bits)
    }

    pub(super) fn bits(self) -> u64 {
        self.0
    }
}

/// What to do with a packet. Never changed, only replaced.
#[derive(Debug, PartialEq)]
pub struct Action {
    /// The behaviour to run first, if this is a local SID's.
    pub sid: Option<Sid>,
    /// Where the packet goes then.
    pub next: Next,
}

impl Action {
    /// The paths that it sends such a payload along, if it has any.
    #[inline(always)]
    pub(crate) fn paths(&self, payload: Payload) -> &[Rewrite] {
        match &self.next {
            Next::Forward(paths) => &paths[payload as usize],
            Next::Frames(Frames { delivery: Delivery::Paths(paths, _), .. })
                if payload == Payload::Ethernet =>
            {
                paths
            }
            _ => &[],
        }
    }

    /// Where it sends frames, if it takes them.
    #[inline(always)]
    pub fn delivery(&self) -> Option<&Delivery> {
        if let Next::Frames(frames) = &self.next { Some(&frames.delivery) } else { None }
    }
}

/// Where a packet goes.
#[derive(Debug, PartialEq)]
#[repr(u8)]
pub enum Next {
    /// Out, along one of the paths for its kind of [`Payload`].
    Forward([Box<[Rewrite]>; Payload::ALL.len()]),
    /// Into another lookup.
    Lookup {
        /// Where IP is looked up.
        vrf: VrfId,
        /// Where labels are looked up; `None` to stay in the same table.
        labels: Option<LabelTableId>,
    },
    /// Into a layer 2 service.
    Frames(Frames),
    /// To this router.
    Local,
    /// Nowhere.
    Drop(Reason),
}

/// A local SID's behaviour, in the terms that workers need.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sid {
    /// Its name, for counters and traces.
    pub behavior: Behavior,
    /// Whether it goes on to the next segment, rather than having to be the last.
    pub is_transit: bool,
    /// Which kinds of [`Payload`] it decapsulates as the last segment.
    pub decapsulates: [bool; Payload::ALL.len()],
    /// Whether it removes the SRH as the penultimate segment.
    pub psp: bool,
    /// Whether it removes the SRH as the ultimate segment.
    pub usp: bool,
    /// Its structure, if it has the NEXT-CSID flavor.
    pub csid: Option<Csid>,
}

/// The structure of a compressed SID (RFC 9800 section 4.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Csid {
    /// The length of the locator block.
    pub block_bits: u8,
    /// The length of block, node and function together. The rest is the argument.
    pub prefix_bits: u8,
}
