//! Next-hop groups: which entries share one, and what each group's resolution depends on.

use std::collections::BTreeSet;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::net::IpAddr;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::ops::RangeInclusive;
use std::sync::Arc;

use ipnet::{IpNet, Ipv6Net};
use rustc_hash::{FxHashMap, FxHashSet};
use seam_config::{Label, Name};
use seam_dataplane::tables::{ActionId, Full, InterfaceId, VrfId, Writer};

use super::members::Members;
use super::place::{Place, Spot};
use super::shape::{Shape, Values};

/// Something that a resolution looked at, whether or not it was there.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Need {
    /// The routes that cover an address.
    Address(VrfId, IpAddr),
    /// The routes inside a prefix.
    Inside(VrfId, Ipv6Net),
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
    /// Its entries, and the groups that it is the parent of.
    users: usize,
    needs: Vec<Need>,
    /// Where its entries are, if its shape is wide: they may have to move.
    members: Members,
    /// If its SIDs have proved not to resolve alike: how many bits fewer its entries own. It then
    /// only shows them the way to narrower groups, for as long as it is the parent of any.
    narrowing: Option<Values<u8>>,
    parent: Option<ActionId>,
    /// Its key in [`Groups::pioneered`].
    pioneer_of: Option<u64>,
}

impl Group {
    pub fn is_active(&self) -> bool {
        self.is_active == Some(true)
    }

    /// Whether its entries have to move to narrower groups.
    pub fn is_closed(&self) -> bool {
        self.narrowing.is_some()
    }
}

/// Every group. A group's number is that of its action in the workers' tables.
#[derive(Default)]
pub(super) struct Groups {
    groups: FxHashMap<ActionId, Group>,
    by_shape: FxHashMap<Arc<Shape>, ActionId>,
    by_need: BTreeSet<(Need, ActionId)>,
    /// The length of each prefix that a [`Need::Inside`] has had.
    inside_lengths: BTreeSet<u8>,
    /// The hashes of the wide shapes whose first SID has a group to itself.
    pioneered: FxHashSet<u64>,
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

    /// Adds an entry to the group of just this shape.
    pub fn join_exactly(&mut self, shape: Shape, writer: &mut Writer) -> Result<ActionId, Full> {
        let known = self.by_shape.get(&shape).copied();
        let id = known.map_or_else(|| self.found(shape, None, writer), Ok)?;
        self.share(id);
        Ok(id)
    }

    /// Adds an entry to the group of its shape, or else to one for a range of SIDs, whose bits are
    /// then among its `values`.
    pub fn join(
        &mut self,
        shape: Shape,
        values: &mut Values,
        writer: &mut Writer,
    ) -> Result<ActionId, Full> {
        let known = self.by_shape.get(&shape).copied();
        let id = known.map_or_else(|| self.find_range(shape, values, writer), Ok)?;
        self.share(id);
        Ok(id)
    }

    /// The first SID in a range gets a group to itself. Often there is no other, and then nothing
    /// has to list its entries or to complete it in each packet.
    fn find_range(
        &mut self,
        mut shape: Shape,
        values: &mut Values,
        writer: &mut Writer,
    ) -> Result<ActionId, Full> {
        let mut parent = None;
        shape.widen(values);
        while shape.is_wide()
            && let Some(&id) = self.by_shape.get(&shape)
        {
            let Some(bits) = self.get(id).narrowing else { return Ok(id) };
            (shape, parent) = (shape.narrowed(*values, bits), Some(id));
        }
        if !shape.is_wide() {
            return self.found(shape, parent, writer);
        }
        // The hash stands in for the shape, and Fx gives some that differ the same.
        let hash = BuildHasherDefault::<DefaultHasher>::default().hash_one(&shape);
        if self.pioneered.contains(&hash) {
            return self.found(shape, parent, writer);
        }
        let id = self.found(shape.exact(*values), parent, writer)?;
        self.pioneered.insert(hash);
        self.get_mut(id).pioneer_of = Some(hash);
        Ok(id)
    }

    fn found(
        &mut self,
        shape: Shape,
        parent: Option<ActionId>,
        writer: &mut Writer,
    ) -> Result<ActionId, Full> {
        let (id, shape) = (writer.allocate()?, Arc::new(shape));
        self.by_shape.insert(shape.clone(), id);
        let group = Group {
            shape,
            is_active: None,
            users: 0,
            needs: Vec::new(),
            members: Members::default(),
            narrowing: None,
            parent,
            pioneer_of: None,
        };
        self.groups.insert(id, group);
        self.stale.insert(id);
        parent.into_iter().for_each(|parent| self.share(parent));
        Ok(id)
    }

    /// Adds an entry to a group that exists.
    pub fn share(&mut self, id: ActionId) {
        self.get_mut(id).users += 1;
    }

    pub fn leave(&mut self, id: ActionId) {
        self.get_mut(id).users -= 1;
        if self.get(id).users == 0 {
            self.deserted.push(id);
        }
    }

    /// Notes where an entry that has joined a group is.
    pub fn settle(&mut self, id: ActionId, place: Place) {
        let group = self.get_mut(id);
        if group.shape.is_wide() {
            group.members.insert(place);
        }
    }

    /// Takes the entry at `place` out of its group.
    pub fn vacate(&mut self, id: ActionId, place: Place) {
        let group = self.get_mut(id);
        if group.shape.is_wide() {
            group.members.remove(place);
        }
        self.leave(id);
    }

    /// Closes a group to entries, which from now on own so many bits fewer. Returns those it has.
    pub fn narrow(&mut self, id: ActionId, bits: Values<u8>) -> Vec<Place> {
        self.record(id, false, Vec::new());
        self.stale.remove(&id);
        let group = self.get_mut(id);
        group.narrowing = Some(bits);
        std::mem::take(&mut group.members).into_places()
    }

    /// Removes the groups that no entry uses. Their actions stay until no worker can see them.
    pub fn remove_deserted(&mut self, writer: &mut Writer) {
        while let Some(id) = self.deserted.pop() {
            if self.groups.get(&id).is_some_and(|group| group.users == 0) {
                self.record(id, false, Vec::new());
                let group = self.groups.remove(&id).expect("it was just there");
                self.by_shape.remove(&group.shape);
                group.pioneer_of.iter().for_each(|hash| _ = self.pioneered.remove(hash));
                group.parent.into_iter().for_each(|parent| self.leave(parent));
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
            if let IpNet::V6(net) = net {
                for length in self.inside_lengths.range(..net.prefix_len()) {
                    let need = Need::Inside(vrf, Ipv6Net::new_assert(net.addr(), *length).trunc());
                    self.stale.extend(users(&self.by_need, need.clone()..=need));
                }
            }
        } else if let Spot::Label(_, label) = spot {
            self.touch(Need::Label(label));
        }
    }

    pub fn touch_all(&mut self) {
        let open = self.groups.iter().filter(|(_, group)| !group.is_closed());
        self.stale.extend(open.map(|(id, _)| id));
    }

    pub fn has_stale(&self) -> bool {
        !self.stale.is_empty()
    }

    pub fn take_stale(&mut self) -> FxHashSet<ActionId> {
        std::mem::take(&mut self.stale)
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
            if let Need::Inside(_, prefix) = need {
                self.inside_lengths.insert(prefix.prefix_len());
            }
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
