//! Where an action sends a packet in the express lane.
//!
//! This is worked out when the action is installed. A worker then finds a packet's next station by
//! a load, where it would otherwise take branches that mixed traffic makes unpredictable.

use std::ptr::NonNull;

use super::station::{Station, Stations};
use super::{Action, LabelTableId, Next, VrfId};
use crate::encap::{Inner, Rewrite, Style};
use crate::wire::Payload;

/// An action as workers hold it.
#[repr(C)]
pub(crate) struct Installed {
    pub ways: Ways,
    /// By [`Payload`], into the boxes that `action` owns.
    first_paths: [Option<NonNull<Rewrite>>; Payload::ALL.len()],
    pub action: Action,
}

// SAFETY: the pointers are only read through, and lead to what the action owns.
unsafe impl Send for Installed {}
// SAFETY: as for `Send`.
unsafe impl Sync for Installed {}

/// An action's next stations, each by [`Payload`].
#[derive(Clone, Copy)]
pub(crate) struct Ways {
    /// For a packet whose route this is.
    pub routed: Stations,
    /// For what was under its label, or inside the header to its SID.
    pub exposed: Stations,
    /// For an IP packet or a frame that has been checked.
    pub output: Stations,
    /// Where it looks IP up.
    pub vrf: VrfId,
}

impl Installed {
    pub fn new(action: Action) -> Self {
        let ways = Ways {
            routed: Stations::by(|payload| routed(&action, payload)),
            exposed: Stations::by(|payload| exposed(&action, payload)),
            output: Stations::by(|payload| checked(&action, payload)),
            vrf: if let Next::Lookup { vrf, .. } = action.next { vrf } else { VrfId::MAIN },
        };
        let first_paths =
            Payload::ALL.map(|payload| action.paths(payload).first().map(NonNull::from));
        Self { ways, first_paths, action }
    }

    /// The first of the action's paths for such a payload, in one load.
    #[inline(always)]
    pub fn first_path(&self, payload: Payload) -> Option<&Rewrite> {
        // SAFETY: an installed action is never changed, and its paths are on the heap.
        self.first_paths[payload as usize].map(|path| unsafe { path.as_ref() })
    }
}

fn routed(action: &Action, payload: Payload) -> Station {
    match (action.sid, payload) {
        (None, Payload::Ipv4) if action.next == Next::Local => Station::LOCAL_IPV4,
        (None, Payload::Ipv6) if action.next == Next::Local => Station::LOCAL_IPV6,
        (None, _) => checked(action, payload),
        (Some(sid), Payload::Ipv6) if sid.is_transit => Station::NEXT_SEGMENT,
        (Some(_), Payload::Ipv6) => Station::LAST_SEGMENT,
        (Some(_), _) => Station::NONE,
    }
}

fn exposed(action: &Action, payload: Payload) -> Station {
    let (is_label, is_ip) =
        (action.sid.is_none(), matches!(payload, Payload::Ipv4 | Payload::Ipv6));
    let by_family = |ipv4, ipv6| if payload == Payload::Ipv4 { ipv4 } else { ipv6 };
    match (&action.next, payload) {
        _ if action.sid.is_some_and(|sid| !sid.decapsulates[payload as usize]) => Station::NONE,
        (
            Next::Lookup { vrf: VrfId::MAIN, labels: None | Some(LabelTableId::MAIN) },
            Payload::Mpls,
        ) => Station::LABEL,
        (Next::Lookup { .. }, _) if is_ip => by_family(Station::IPV4, Station::IPV6),
        (Next::Forward(_), _) if is_ip && checked(action, payload) != Station::NONE => {
            by_family(Station::EXPOSED_IPV4, Station::EXPOSED_IPV6)
        }
        (Next::Forward(paths), _) if is_label => {
            output(&paths[payload as usize], |inner| match inner {
                Inner::Untouched => true,
                _ => inner == Inner::Label && payload == Payload::Mpls,
            })
        }
        (Next::Frames(_), _) if is_label => Station::PSEUDOWIRE,
        (Next::Frames(_), Payload::Ethernet) => Station::DECAPSULATED_FRAME,
        _ => Station::NONE,
    }
}

fn checked(action: &Action, payload: Payload) -> Station {
    let wanted = match payload {
        Payload::Ipv4 => Inner::Ipv4,
        Payload::Ipv6 => Inner::Ipv6,
        Payload::Ethernet => Inner::Frame,
        Payload::Mpls => return Station::NONE,
    };
    output(action.paths(payload), |inner| inner == wanted)
}

/// The last station, if it can do to the payload what each of the paths asks.
fn output(paths: &[Rewrite], can_do: impl Fn(Inner) -> bool) -> Station {
    match !paths.is_empty() && paths.iter().all(|path| can_do(path.inner)) {
        true => Station::towards(Style::of(paths)),
        false => Station::NONE,
    }
}
