//! A candidate path as the table holds it: with its segment lists made into paths.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use seam_config::{Bounded, Label, Path};
use seam_protocols::sr_policy::{Candidate, CandidateId, Origin, Originator, SegmentList, Sid};

use crate::rib::Unresolved;

pub(in crate::rib) struct Held {
    pub id: CandidateId,
    /// What its controller said; for a configured one, only its preference.
    pub signalled: Candidate,
    /// One for each segment list.
    pub paths: Vec<Path>,
    /// Why its binding SIDs make it invalid.
    pub fault: Option<Unresolved>,
}

impl Held {
    pub fn signalled(id: CandidateId, signalled: Candidate) -> Self {
        let path = |list: &SegmentList| Path {
            weight: Bounded::nearest(list.weight),
            ..path_of(list.segments.iter().map(|segment| segment.sid))
        };
        Self { id, paths: signalled.lists.iter().map(path).collect(), signalled, fault: None }
    }

    /// The configured paths of one preference make one candidate, which that also identifies.
    pub fn configured(paths: &[Path]) -> impl Iterator<Item = Self> + use<> {
        let mut by_preference: BTreeMap<u32, Vec<Path>> = BTreeMap::new();
        for path in paths {
            by_preference.entry(path.preference).or_default().push(path.clone());
        }
        by_preference.into_iter().map(|(preference, paths)| Self {
            id: CandidateId {
                origin: Origin::Config,
                originator: Originator::default(),
                discriminator: preference,
            },
            signalled: Candidate { preference, ..Candidate::default() },
            paths,
            fault: None,
        })
    }

    /// RFC 9256 section 2.9: of the valid candidates, the highest is active.
    pub fn rank(&self) -> impl Ord + use<> {
        let CandidateId { origin, originator, discriminator } = self.id;
        (self.signalled.preference, origin, Reverse(originator), discriminator)
    }
}

/// The path that pushes these SIDs, and resolves by the first.
pub(super) fn path_of(sids: impl IntoIterator<Item = Sid>) -> Path {
    let mut path = Path::default();
    for sid in sids {
        match sid {
            Sid::Label(label) => path.out_labels.push(label),
            Sid::Srv6(sid) => path.segments.push(sid),
        }
    }
    path
}

/// Why a segment list is invalid whatever the routes are (RFC 9256 section 5.1).
pub(super) fn check_form(list: &SegmentList) -> Result<(), Unresolved> {
    let sids = || list.segments.iter().map(|segment| segment.sid);
    let first = sids().next().ok_or(Unresolved::NoSegments)?;
    let is_unusable = |sid: &Sid| match *sid {
        Sid::Label(label) => {
            label.is_reserved() && !label.is_explicit_null() && label != Label::IMPLICIT_NULL
        }
        Sid::Srv6(sid) => !is_unicast(sid),
    };
    if list.weight == 0 {
        Err(Unresolved::ZeroWeight)
    } else if sids().any(|sid| sid.dataplane() != first.dataplane()) {
        Err(Unresolved::MixedSegments)
    } else if list.segments.len() > Path::MAX_DEPTH {
        Err(Unresolved::TooLong)
    } else if let Some(sid) = sids().find(is_unusable) {
        Err(Unresolved::BadSegment(sid))
    } else if sids().all(|sid| matches!(sid, Sid::Label(label) if label.is_reserved())) {
        // It would end in a lookup in the main table, even for a VRF's packets.
        Err(Unresolved::NoNextHop)
    } else {
        Ok(())
    }
}

/// Whether an address can be a SID.
pub(super) fn is_unicast(sid: std::net::Ipv6Addr) -> bool {
    !(sid.is_unspecified()
        || sid.is_loopback()
        || sid.is_multicast()
        || sid.is_unicast_link_local())
}
