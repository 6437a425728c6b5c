//! What entries have in common: all but a label, or some bits of a SID, on one or two paths.

use std::net::{IpAddr, Ipv6Addr};

use ipnet::IpNet;
use seam_config::{Behavior, Endpoint, Entry, Label, Path, Paths};
use seam_dataplane::Reason;
use seam_dataplane::encap::OwnSid;
use seam_dataplane::tables::{Own, Target, VrfId};

/// An entry's own values, or something about each.
pub(super) type Values<T = Label> = [T; 2];

const OWN: Values<Own> = [Own::First, Own::Second];
/// How many bits a value has.
pub(super) const VALUE_BITS: u8 = 20;
/// The shortest locator in common use. Own bits start here, or some 16-bit groups later.
const SHORTEST_LOCATOR: u32 = 48;

/// What kind of entry a group serves.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Role {
    /// Routes. `vrf` is where their bare next hops resolve.
    Route {
        vrf: VrfId,
        is_ipv6: bool,
    },
    Label,
    Sid {
        endpoint: Endpoint,
        prefix_bits: u8,
        block_bits: u8,
    },
    /// Ethernet frames: those of a circuit, to a MAC address, or flooded.
    Frames,
    /// Addresses of this router.
    Local,
    /// Addresses that go nowhere.
    Refuse(Reason),
}

impl Role {
    /// Where its bare next hops resolve.
    pub fn vrf(&self) -> VrfId {
        if let Self::Route { vrf, .. } = self { *vrf } else { VrfId::MAIN }
    }

    /// How many of an entry's values are left for its paths.
    fn slots(&self) -> usize {
        if matches!(self, Self::Sid { .. } | Self::Frames) { 1 } else { OWN.len() }
    }

    pub fn behavior(&self) -> Option<Behavior> {
        if let Self::Sid { endpoint, .. } = self { Some(endpoint.behavior) } else { None }
    }
}

/// An entry without its own values. Entries of one shape share a group.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Shape {
    pub role: Role,
    pub paths: Paths,
    /// A bit for every path that takes the value.
    owners: Values<u64>,
    /// Where in their last SID they take it; `None` if it is their bottom label.
    sids: Values<Option<OwnSid>>,
}

impl Shape {
    /// A shape with no paths.
    pub fn fixed(role: Role) -> Self {
        Self { role, paths: Paths::default(), owners: [0; 2], sids: [None; 2] }
    }

    /// Splits an entry into its shape, in which SIDs are whole, and its own labels.
    pub fn of(role: Role, paths: &Paths) -> (Self, Values) {
        let (mut labels, mut owners) = (Values::default(), [0; 2]);
        let strip = |(index, path): (usize, &Path)| {
            let mut path = Path { given: 0, ..path.clone() };
            // A path that resolves by its labels needs them all.
            let can_own = path.has_next_hop() && index < u64::BITS as usize;
            if let Some(bottom) =
                path.out_labels.last_mut().filter(|label| can_own && !label.is_reserved())
                && let Some(slot) =
                    (0..role.slots()).find(|slot| owners[*slot] == 0 || labels[*slot] == *bottom)
            {
                labels[slot] = std::mem::replace(bottom, Label::FIRST_UNRESERVED);
                owners[slot] |= 1 << index;
            }
            path
        };
        let paths = paths.iter().enumerate().map(strip).collect();
        (Self { role, paths, owners, sids: [None; 2] }, labels)
    }

    /// Moves the function bits of any service SIDs into the values that labels have left free.
    pub fn widen(&mut self, values: &mut Values) {
        let mut whole = [None; 2];
        for (index, path) in self.paths.iter_mut().enumerate().take(u64::BITS as usize) {
            if let Some(sid) = service_sid(path)
                && let Some(slot) = (0..self.role.slots())
                    .find(|slot| self.owners[*slot] == 0 || whole[*slot] == Some(*sid))
            {
                let (mask, shift) = (Label::MAX.get(), function_shift(*sid));
                values[slot] = Label::from_low_bits((sid.to_bits() >> shift) as u32);
                self.sids[slot] = Some(OwnSid { own: OWN[slot], mask, shift });
                self.owners[slot] |= 1 << index;
                whole[slot] = Some(*sid);
                *sid &= !Ipv6Addr::from_bits(u128::from(mask) << shift);
            }
        }
    }

    /// Moves the first so many of an entry's own bits back into each SID.
    pub fn narrowed(&self, values: Values, bits: Values<u8>) -> Self {
        let target = Target::new(Default::default(), values);
        let left = |own: OwnSid| OwnSid { mask: own.mask >> bits[slot_of(own.own)], ..own };
        let fill = |sid, own: OwnSid| sid | own.bits(target) ^ left(own).bits(target);
        let narrow = |(index, path)| with_last_sid(path, self.own_sid(index), fill);
        let paths = self.paths.iter().enumerate().map(narrow).collect();
        let sids = self.sids.map(|own| own.map(left).filter(|own| own.mask != 0));
        let is_whole = |slot: usize| self.sids[slot].is_some() && sids[slot].is_none();
        let owners = std::array::from_fn(|slot| if is_whole(slot) { 0 } else { self.owners[slot] });
        Self { role: self.role.clone(), paths, owners, sids }
    }

    /// The shape of one of its entries, with that entry's SIDs whole.
    pub fn exact(&self, values: Values) -> Self {
        self.narrowed(values, [VALUE_BITS; 2])
    }

    /// Whether it stands for a range of SIDs.
    pub fn is_wide(&self) -> bool {
        self.sids != [None; 2]
    }

    /// Whether a path with segments may look an address in `prefix` up.
    pub fn leads_into(&self, prefix: IpNet) -> bool {
        self.paths.iter().filter(|path| !path.segments.is_empty()).any(|path| {
            let segments = path.segments.iter().map(|sid| IpAddr::from(*sid));
            segments.chain(path.via).any(|address| prefix.contains(&address))
        })
    }

    /// Which of an entry's values is the bottom label of a path.
    pub fn own_label(&self, path: usize) -> Option<Own> {
        self.slot(path).filter(|slot| self.sids[*slot].is_none()).map(|slot| OWN[slot])
    }

    /// Which bits of the last SID of a path are an entry's own.
    pub fn own_sid(&self, path: usize) -> Option<OwnSid> {
        self.sids[self.slot(path)?]
    }

    /// The entry that has this shape and the values in `target`.
    pub fn entry(&self, target: Target) -> Entry {
        let restore = |(index, path): (usize, &Path)| {
            let mut path =
                with_last_sid(path, self.own_sid(index), |sid, own| sid | own.bits(target));
            if let (Some(own), Some(bottom)) = (self.own_label(index), path.out_labels.last_mut()) {
                *bottom = target.label(own);
            }
            path
        };
        let endpoint = match &self.role {
            Role::Sid { endpoint, .. } => Some(Box::new(endpoint.clone())),
            _ => None,
        };
        Entry { endpoint, paths: self.paths.iter().enumerate().map(restore).collect() }
    }

    fn slot(&self, path: usize) -> Option<usize> {
        self.owners.iter().position(|owners| owners.unbounded_shr(path as u32) & 1 != 0)
    }
}

pub(super) fn values_of(target: Target) -> Values {
    OWN.map(|own| target.label(own))
}

pub(super) fn slot_of(own: Own) -> usize {
    usize::from(own == Own::Second)
}

/// A copy of `path`, with a change to its last SID if that has `own` bits.
pub(super) fn with_last_sid(
    path: &Path,
    own: Option<OwnSid>,
    change: impl Fn(u128, OwnSid) -> u128,
) -> Path {
    let mut path = path.clone();
    if let (Some(own), Some(sid)) = (own, path.segments.last_mut()) {
        *sid = change(sid.to_bits(), own).into();
    }
    path
}

/// The last SID of a path, unless it only carries labels there or is the next hop too.
fn service_sid(path: &mut Path) -> Option<&mut Ipv6Addr> {
    let has_labels = path.pushed_labels().next().is_some();
    path.segments.last_mut().filter(|sid| !has_labels && path.via != Some((**sid).into()))
}

/// How many bits of a SID follow those that are taken for its function. A path does not give the
/// SID's structure, so they are the first that fit a value and reach its last set bit. A wrong
/// guess only leaves fewer entries to a group.
fn function_shift(sid: Ipv6Addr) -> u8 {
    let end = Ipv6Addr::BITS - sid.to_bits().trailing_zeros();
    let start = end.saturating_sub(VALUE_BITS.into()).max(SHORTEST_LOCATOR).next_multiple_of(16);
    (Ipv6Addr::BITS - start).saturating_sub(VALUE_BITS.into()) as u8
}
