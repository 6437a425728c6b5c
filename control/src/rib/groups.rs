//! Next-hop groups: what entries have in common, and what each group's resolution depends on.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::ops::RangeInclusive;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};
use seam_config::{Behavior, Endpoint, Entry, Label, Name, Path, Paths};
use seam_dataplane::Reason;
use seam_dataplane::tables::{ActionId, Full, InterfaceId, Own, Target, VrfId, Writer};

use super::place::Spot;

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

    pub fn behavior(&self) -> Option<Behavior> {
        if let Self::Sid { endpoint, .. } = self { Some(endpoint.behavior) } else { None }
    }
}

/// An entry without its own labels. Entries of one shape share a group.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Shape {
    pub role: Role,
    pub paths: Paths,
    /// For each own label, a bit for every path whose bottom label it is.
    owners: [u64; 2],
}

impl Shape {
    const OWN: [Own; 2] = [Own::First, Own::Second];

    /// A shape with no paths.
    pub fn fixed(role: Role) -> Self {
        Self { role, paths: Paths::default(), owners: [0; 2] }
    }

    /// Splits an entry into its shape and its own labels.
    pub fn of(role: Role, paths: &Paths) -> (Self, [Label; 2]) {
        let slots = if matches!(role, Role::Sid { .. } | Role::Frames) { 1 } else { 2 };
        let (mut labels, mut owners) = ([Label::default(); 2], [0; 2]);
        let strip = |(index, path): (usize, &Path)| {
            let mut path = Path { given: 0, ..path.clone() };
            // A path that resolves by its labels needs them all.
            let can_own = path.has_next_hop() && index < u64::BITS as usize;
            if let Some(bottom) =
                path.out_labels.last_mut().filter(|label| can_own && !label.is_reserved())
                && let Some(slot) =
                    (0..slots).find(|slot| owners[*slot] == 0 || labels[*slot] == *bottom)
            {
                labels[slot] = std::mem::replace(bottom, Label::FIRST_UNRESERVED);
                owners[slot] |= 1 << index;
            }
            path
        };
        let paths = paths.iter().enumerate().map(strip).collect();
        (Self { role, paths, owners }, labels)
    }

    /// Which of an entry's own labels is the bottom label of a path.
    pub fn own(&self, path: usize) -> Option<Own> {
        let owns = |slot: &usize| self.owners[*slot].unbounded_shr(path as u32) & 1 != 0;
        (0..Self::OWN.len()).find(owns).map(|slot| Self::OWN[slot])
    }

    /// The entry that has this shape and the own labels in `target`.
    pub fn entry(&self, target: Target) -> Entry {
        let restore = |(index, path): (usize, &Path)| {
            let mut path = path.clone();
            if let (Some(own), Some(bottom)) = (self.own(index), path.out_labels.last_mut()) {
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
}

/// Something that a resolution looked at, whether or not it was there.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Need {
    /// The routes that cover an address.
    Address(VrfId, IpAddr),
    /// An entry of the main label table.
    Label(Label),
    /// The policy, tunnel, interface or table with this name.
    Name(Name),
    /// The subnets of all interfaces.
    Links,
    /// The policy with this color and endpoint.
    Color(u32, IpAddr),
    /// Whether BFD has lost this next hop.
    Liveness(IpAddr),
    /// The MAC address of a next hop.
    Neighbor(InterfaceId, IpAddr),
}

pub(super) struct Group {
    pub shape: Arc<Shape>,
    /// `None` until it is first resolved.
    is_active: Option<bool>,
    entries: usize,
    needs: Vec<Need>,
}

impl Group {
    pub fn is_active(&self) -> bool {
        self.is_active == Some(true)
    }
}

/// Every group. A group's number is that of its action in the workers' tables.
#[derive(Default)]
pub(super) struct Groups {
    groups: FxHashMap<ActionId, Group>,
    by_shape: FxHashMap<Arc<Shape>, ActionId>,
    by_need: BTreeSet<(Need, ActionId)>,
    /// To be resolved again.
    stale: FxHashSet<ActionId>,
    /// To be removed, unless they have gained an entry since.
    deserted: Vec<ActionId>,
    /// Whether the set of next hops may have changed.
    pub next_hops_changed: bool,
}

impl Groups {
    pub fn len(&self) -> usize {
        self.groups.len()
    }

    pub fn get(&self, id: ActionId) -> &Group {
        &self.groups[&id]
    }

    /// Adds an entry to the group of its shape.
    pub fn join(&mut self, shape: Shape, writer: &mut Writer) -> Result<ActionId, Full> {
        let id = match self.by_shape.get(&shape) {
            Some(id) => *id,
            None => {
                let (id, shape) = (writer.allocate()?, Arc::new(shape));
                self.by_shape.insert(shape.clone(), id);
                self.groups
                    .insert(id, Group { shape, is_active: None, entries: 0, needs: Vec::new() });
                self.stale.insert(id);
                id
            }
        };
        self.share(id);
        Ok(id)
    }

    /// Adds an entry to a group that exists.
    pub fn share(&mut self, id: ActionId) {
        self.get_mut(id).entries += 1;
    }

    pub fn leave(&mut self, id: ActionId) {
        self.get_mut(id).entries -= 1;
        if self.get(id).entries == 0 {
            self.deserted.push(id);
        }
    }

    /// Removes the groups that no entry uses. Their actions stay until no worker can see them.
    pub fn remove_deserted(&mut self, writer: &mut Writer) {
        while let Some(id) = self.deserted.pop() {
            if self.groups.get(&id).is_some_and(|group| group.entries == 0) {
                self.record(id, false, Vec::new());
                self.by_shape.remove(&self.groups[&id].shape);
                self.groups.remove(&id);
                self.stale.remove(&id);
                writer.release(id);
            }
        }
    }

    /// Marks the groups that looked at `need` as stale.
    pub fn touch(&mut self, need: Need) {
        self.touch_range(need.clone()..=need);
    }

    /// Marks the groups whose resolution an entry at `spot` can affect as stale.
    pub fn touch_spot(&mut self, spot: Spot) {
        if let Some((vrf, net)) = spot.prefix() {
            self.touch_range(
                Need::Address(vrf, net.network())..=Need::Address(vrf, net.broadcast()),
            );
        } else if let Spot::Label(_, label) = spot {
            self.touch(Need::Label(label));
        }
    }

    pub fn touch_all(&mut self) {
        self.stale.extend(self.groups.keys());
    }

    pub fn take_stale(&mut self) -> Vec<ActionId> {
        std::mem::take(&mut self.stale).into_iter().collect()
    }

    /// Notes how a group's latest resolution went. Returns whether it has come up or gone down
    /// since the one before.
    pub fn record(&mut self, id: ActionId, is_active: bool, mut needs: Vec<Need>) -> bool {
        needs.sort_unstable();
        needs.dedup();
        needs.shrink_to_fit();
        let old = std::mem::take(&mut self.get_mut(id).needs);
        for need in old.iter().filter(|need| needs.binary_search(need).is_err()) {
            self.by_need.remove(&(need.clone(), id));
            self.next_hops_changed |= self.is_unwanted_neighbor(need);
        }
        for need in needs.iter().filter(|need| old.binary_search(need).is_err()) {
            self.next_hops_changed |= self.is_unwanted_neighbor(need);
            self.by_need.insert((need.clone(), id));
        }
        let group = self.get_mut(id);
        group.needs = needs;
        group.is_active.replace(is_active) == Some(!is_active)
    }

    /// The neighbours that some path, in use or a backup, goes through.
    pub fn next_hops(&self) -> Vec<(InterfaceId, IpAddr)> {
        let before_all = Need::Neighbor(InterfaceId::default(), IpAddr::from([0; 4]));
        let hop = |need| match need {
            Need::Neighbor(interface, address) => Some((interface, address)),
            _ => None,
        };
        self.needs_from(before_all).map_while(hop).collect()
    }

    /// Each thing that some group looked at, in order, from `first` on.
    pub fn needs_from(&self, first: Need) -> impl Iterator<Item = Need> {
        let next =
            |start| self.by_need.range((start, Unbounded)).next().map(|(need, _)| need.clone());
        let first = next(Included((first, ActionId::default())));
        std::iter::successors(first, move |need| next(Excluded((need.clone(), ActionId::MAX))))
    }

    fn is_unwanted_neighbor(&self, need: &Need) -> bool {
        matches!(need, Need::Neighbor(..))
            && users(&self.by_need, need.clone()..=need.clone()).next().is_none()
    }

    fn touch_range(&mut self, needs: RangeInclusive<Need>) {
        self.stale.extend(users(&self.by_need, needs));
    }

    fn get_mut(&mut self, id: ActionId) -> &mut Group {
        self.groups.get_mut(&id).expect("an entry keeps its group")
    }
}

fn users(
    by_need: &BTreeSet<(Need, ActionId)>,
    needs: RangeInclusive<Need>,
) -> impl Iterator<Item = ActionId> {
    let (first, last) = needs.into_inner();
    let from_first = by_need.range((first, ActionId::default())..);
    from_first.take_while(move |(need, _)| *need <= last).map(|(_, id)| *id)
}
