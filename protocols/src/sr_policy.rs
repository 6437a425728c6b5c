//! SR policies as controllers signal them: the information model of RFC 9256 section 2.

use std::fmt::{self, Display};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use seam_config::bgp::Dataplane;
use seam_config::{Behavior, Label, Name};
use serde::Serialize;

/// What identifies a policy at its headend (section 2.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Intent {
    /// Its color.
    pub color: u32,
    /// Its endpoint.
    pub endpoint: IpAddr,
}

impl Display for Intent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "color-{}-to-{}", self.color, self.endpoint)
    }
}

/// The policy that a signalled candidate path belongs to.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum PolicyKey {
    /// The one with this color and endpoint.
    Colored(Intent),
    /// One of its own, since its PCE gave it only this name. Only a binding SID leads into it.
    Named(Name),
}

impl Display for PolicyKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Colored(intent) => intent.fmt(f),
            Self::Named(name) => name.fmt(f),
        }
    }
}

/// The Protocol-Origin of a candidate path (section 2.3). The higher wins a tie.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Origin {
    /// PCEP.
    Pcep = 10,
    /// BGP SR Policy.
    Bgp = 20,
    /// The configuration.
    Config = 30,
}

impl Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// The node that made a candidate path, ordered as the 160-bit number of section 2.4.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Originator {
    /// Its autonomous system, or 0.
    pub asn: u32,
    /// Its address; an IPv4 one is in the lowest 32 bits.
    pub node: u128,
}

impl Originator {
    /// The node with this address.
    pub fn new(asn: u32, address: IpAddr) -> Self {
        match address {
            IpAddr::V4(address) => Self { asn, node: address.to_bits().into() },
            IpAddr::V6(address) => Self { asn, node: address.to_bits() },
        }
    }
}

impl Display for Originator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match u32::try_from(self.node) {
            Ok(bits) => write!(f, "{}:{}", self.asn, Ipv4Addr::from(bits)),
            Err(_) => write!(f, "{}:{}", self.asn, Ipv6Addr::from(self.node)),
        }
    }
}

/// What identifies a candidate path in its policy (section 2.6).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CandidateId {
    /// How it came.
    pub origin: Origin,
    /// Who made it.
    pub originator: Originator,
    /// What tells it from the originator's others.
    pub discriminator: u32,
}

/// A segment identifier of either data plane.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Sid {
    /// An SR-MPLS label.
    Label(Label),
    /// An SRv6 SID.
    Srv6(Ipv6Addr),
}

impl Sid {
    /// The label of a label stack entry (RFC 3032 section 2.1).
    pub(crate) fn of_stack_entry(entry: u32) -> Self {
        Self::Label(Label::from_low_bits(entry >> 12))
    }

    /// The data plane that it is of.
    pub fn dataplane(self) -> Dataplane {
        match self {
            Self::Label(_) => Dataplane::Mpls,
            Self::Srv6(_) => Dataplane::Srv6,
        }
    }
}

impl Display for Sid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Label(label) => label.fmt(f),
            Self::Srv6(sid) => sid.fmt(f),
        }
    }
}

/// A segment of type A or B (section 4).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Segment {
    /// Its SID.
    pub sid: Sid,
    /// The list is valid only while the headend knows the SID (section 5.1).
    pub verify: bool,
}

/// One way to the endpoint.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SegmentList {
    /// Its segments, first visited first.
    pub segments: Vec<Segment>,
    /// Its share of the flows (section 2.11).
    pub weight: u32,
}

/// The behaviours of an SRv6 binding SID, each with its code point (RFC 8986 section 10.2) and
/// that of its NEXT-CSID flavor (RFC 9800).
const BINDING_BEHAVIORS: [(Behavior, [u16; 2]); 3] = [
    (Behavior::EndBm, [15, 95]),
    (Behavior::EndB6EncapsRed, [27, 94]),
    (Behavior::EndB6Encaps, [14, 93]),
];

/// A binding SID (section 6).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BindingSid {
    /// Its value.
    pub sid: Sid,
    /// The code point of its SRv6 behaviour, unless that is left to the headend.
    pub code_point: Option<u16>,
}

impl BindingSid {
    /// The code point that names no behaviour (RFC 8986 section 10.2).
    pub(crate) const OPAQUE: u16 = 0xFFFF;

    /// The behaviour of an SRv6 binding SID for segments of `dataplane`; `None` if its code point
    /// names one that cannot steer into those.
    pub fn behavior(self, dataplane: Dataplane) -> Option<Behavior> {
        let mut suitable = behaviors_for(dataplane);
        let found = match self.code_point {
            None | Some(Self::OPAQUE) => suitable.next(),
            Some(code_point) => suitable.find(|(_, codes)| codes.contains(&code_point)),
        };
        found.map(|(behavior, _)| behavior)
    }

    /// The code point of the behaviour that the headend chooses for segments of `dataplane`.
    pub fn default_code_point(dataplane: Dataplane, is_compressed: bool) -> u16 {
        let chosen = behaviors_for(dataplane).next();
        chosen.map_or(Self::OPAQUE, |(_, codes)| codes[usize::from(is_compressed)])
    }
}

fn behaviors_for(dataplane: Dataplane) -> impl Iterator<Item = (Behavior, [u16; 2])> {
    let pushes_labels = dataplane == Dataplane::Mpls;
    let all = BINDING_BEHAVIORS.into_iter();
    all.filter(move |(behavior, _)| (*behavior == Behavior::EndBm) == pushes_labels)
}

/// The unlabelled packets that get an explicit null under a policy's labels.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum ExplicitNull {
    /// IPv4 ones.
    Ipv4 = 1,
    /// IPv6 ones.
    Ipv6 = 2,
    /// Both kinds.
    Both = 3,
    /// None.
    None = 4,
}

impl ExplicitNull {
    /// The policy with this ENLP value (RFC 9830 section 2.4.5). Others are to be ignored.
    pub(crate) fn of(value: u8) -> Option<Self> {
        let all = [Self::Ipv4, Self::Ipv6, Self::Both, Self::None];
        all.into_iter().find(|each| *each as u8 == value)
    }
}

/// A candidate path (section 2.2).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Candidate {
    /// What its controller calls it.
    pub name: Option<Name>,
    /// What its controller calls its policy.
    pub policy_name: Option<Name>,
    /// The valid candidate with the highest is active.
    pub preference: u32,
    /// Its segment lists.
    pub lists: Vec<SegmentList>,
    /// Its binding SIDs.
    pub bindings: Vec<BindingSid>,
    /// Its explicit null label policy, unless that is left to the headend.
    pub explicit_null: Option<ExplicitNull>,
    /// It is invalid without a binding SID (section 6.2.3).
    pub specified_bsid_only: bool,
    /// While the policy is invalid, what is steered into it is dropped (section 8.2).
    pub drop_upon_invalid: bool,
}

impl Candidate {
    /// The preference of one that has none (section 2.7).
    pub const DEFAULT_PREFERENCE: u32 = 100;

    /// The data plane of its first segment.
    pub fn dataplane(&self) -> Option<Dataplane> {
        let mut segments = self.lists.iter().flat_map(|list| &list.segments);
        segments.next().map(|segment| segment.sid.dataplane())
    }
}

impl Default for Candidate {
    fn default() -> Self {
        Self {
            name: None,
            policy_name: None,
            preference: Self::DEFAULT_PREFERENCE,
            lists: Vec::new(),
            bindings: Vec::new(),
            explicit_null: None,
            specified_bsid_only: false,
            drop_upon_invalid: false,
        }
    }
}

/// A symbolic name, if it is fit to show. Some controllers count their padding as part of it.
pub(crate) fn symbolic_name(octets: &[u8]) -> Option<Name> {
    str::from_utf8(octets).ok()?.trim_end_matches('\0').parse().ok()
}
