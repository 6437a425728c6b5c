//! Reading the RIB.

use std::net::IpAddr;
use std::sync::Arc;

use seam_config::{Entry, Key, Name, Path, Table};
use seam_dataplane::Reason;
use seam_dataplane::counters::Traffic;
use seam_dataplane::encap::Layer;
use seam_dataplane::tables::{BridgeId, LabelTableId, PolicyId, Tables, Target, VrfId};

use super::place::{Place, Spot};
use super::resolve::{Outcome, Resolver, best};
use super::shape::{Role, values_of};
use super::{Resolved, Rib, Source, Unresolved};
use crate::Links;

/// How many entries there are, from all sources but [`Source::Builtin`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[allow(missing_docs)]
pub struct Sizes {
    pub ipv4_routes: usize,
    pub ipv6_routes: usize,
    pub labels: usize,
    pub sids: usize,
    pub macs: usize,
    /// The next-hop groups that they share.
    pub groups: usize,
    builtin: usize,
}

impl Sizes {
    pub(super) fn of(&mut self, place: Place) -> &mut usize {
        match place.spot() {
            _ if place.source == Source::Builtin => &mut self.builtin,
            Spot::Route(_, prefix) if prefix.addr().is_ipv4() => &mut self.ipv4_routes,
            Spot::Route(..) => &mut self.ipv6_routes,
            Spot::Label(..) => &mut self.labels,
            Spot::Sid(_) => &mut self.sids,
            Spot::Mac(..) => &mut self.macs,
        }
    }
}

/// An entry, and how it fares.
#[derive(Clone, Debug)]
pub struct Explanation {
    /// The entry. One that is [`Status::Local`] or [`Status::Refused`] has no paths.
    pub entry: Entry,
    /// Whether it is in force.
    pub status: Status,
    /// How each of its paths fares.
    pub paths: Vec<PathState>,
    /// What a label or SID has matched.
    pub traffic: Option<Traffic>,
}

/// Whether an entry is in force.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Status {
    /// It forwards.
    Active,
    /// It delivers to this router.
    Local,
    /// It drops, for this reason.
    Refused(Reason),
    /// It would forward, but this source's entry is stronger.
    Shadowed(Source),
    /// None of its paths resolves; this is why the first does not.
    Inactive(Unresolved),
}

/// How one path fares.
#[derive(Clone, Debug, PartialEq)]
pub enum PathState {
    /// It carries traffic, by these ways.
    Active(Vec<Resolved>),
    /// It is ready to, should the better ones fail.
    Backup(Vec<Resolved>),
    /// It cannot.
    Inactive(Unresolved),
}

impl Rib {
    /// The interfaces, and the settings in force.
    pub fn links(&self) -> &Arc<Links> {
        &self.links
    }

    /// How many entries there are.
    pub fn sizes(&self) -> Sizes {
        Sizes { groups: self.groups.len(), ..self.sizes }
    }

    /// The workers' tables.
    pub fn tables(&self) -> Tables<'_> {
        self.writer.tables()
    }

    /// The number of a VRF.
    pub fn vrf_id(&self, name: &str) -> Option<VrfId> {
        self.vrfs.id(name)
    }

    /// The name of a VRF; `None` for the main table.
    pub fn vrf_name(&self, id: VrfId) -> Option<&Name> {
        self.vrfs.name(id)
    }

    /// The name of a bridge.
    pub fn bridge_name(&self, id: BridgeId) -> Option<&Name> {
        self.bridges.names.name(id)
    }

    /// The name of a label table; `None` for the main one.
    pub fn label_table_name(&self, id: LabelTableId) -> Option<&Name> {
        self.label_tables.name(id)
    }

    /// The number of a policy's counter.
    pub fn policy_id(&self, name: &str) -> Option<PolicyId> {
        self.policies.id(name)
    }

    /// The name of the policy that has this counter.
    pub fn policy_name(&self, id: PolicyId) -> Option<&Name> {
        self.policies.name(id)
    }

    /// The sources that have an entry for `key`, strongest first.
    pub fn sources(&self, key: &Key) -> impl Iterator<Item = Source> {
        let places = self.spot(key).ok().map(|spot| self.entries.range(spot.places()));
        places.into_iter().flatten().map(|(place, _)| place.source)
    }

    /// The source whose entry for `key` the workers have.
    pub fn in_force(&self, key: &Key) -> Option<Source> {
        self.winner(self.spot(key).ok()?).map(|(place, _)| place.source)
    }

    /// The entries of a table in order, from just after `after`, without the built-in ones.
    pub fn keys(
        &self,
        table: &Table,
        after: Option<(&Key, Source)>,
    ) -> impl Iterator<Item = (Key, Source)> {
        let range = || {
            let (first, last) = table.keys().into_inner();
            let (first, last) =
                (*self.spot(&first).ok()?.places().start(), *self.spot(&last).ok()?.places().end());
            let after = match after {
                Some((key, source)) => Some(self.spot(key).ok()?.by(source).clamp(first, last)),
                None => None,
            };
            let entries = self.entries.range(after.unwrap_or(first)..=last);
            Some(entries.map(|(place, _)| place).filter(move |place| Some(*place) != after))
        };
        let places = range().into_iter().flatten();
        places
            .filter(|place| place.source != Source::Builtin)
            .map(|place| (self.key(place.spot()), place.source))
    }

    /// The entry that workers have for the longest prefix which covers `address` and is active.
    pub fn longest_match(&self, vrf: VrfId, address: IpAddr) -> Option<(Key, Source)> {
        let mut winners = self.covering(vrf, address).filter_map(|spot| self.winner(spot));
        let (place, _) = winners.find(|(_, target)| self.tables().action(*target).is_some())?;
        Some((self.key(place.spot()), place.source))
    }

    /// One source's entry for `key`, and how it fares.
    pub fn explain(&self, key: &Key, source: Source) -> Option<Explanation> {
        let spot = self.spot(key).ok()?;
        let target = self.entries.get(spot.by(source))?;
        let shape = &self.groups.get(target.action()).shape;
        let paths = self.states_of(target);
        let winner = self.winner(spot)?.0;
        let status = match (&shape.role, paths.first()) {
            (_, Some(PathState::Inactive(cause)))
                if !self.groups.get(target.action()).is_active() =>
            {
                Status::Inactive(cause.clone())
            }
            _ if winner != spot.by(source) => Status::Shadowed(winner.source),
            (Role::Local, _) => Status::Local,
            (Role::Refuse(reason), _) => Status::Refused(*reason),
            _ => Status::Active,
        };
        Some(Explanation {
            entry: shape.entry(target),
            status,
            paths,
            traffic: self.traffic(spot, target),
        })
    }

    /// How each path of an entry fares.
    pub(super) fn states_of(&self, target: Target) -> Vec<PathState> {
        let group = self.groups.get(target.action());
        let shape = &group.shape.exact(values_of(target));
        if group.is_closed() {
            return vec![PathState::Inactive(Unresolved::NoSpace); shape.paths.len()];
        }
        let mut outcomes =
            self.resolve_shape(shape, &mut Resolver::new(self, Some(target.action())));
        outcomes.iter_mut().flatten().flatten().for_each(|way| name_own_label(way, target));
        path_states(&shape.paths, outcomes)
    }

    /// What a path would resolve to now. `vrf` is where its next hop is, if it pushes nothing.
    pub fn resolve(&self, path: &Path, vrf: VrfId) -> Result<Vec<Resolved>, Unresolved> {
        Resolver::new(self, None).path(path, vrf, None)
    }

    fn traffic(&self, spot: Spot, target: Target) -> Option<Traffic> {
        match spot {
            Spot::Route(..) | Spot::Mac(..) => None,
            Spot::Label(table, label) => Some(self.tables().label_table(table)?.traffic(label)),
            Spot::Sid(_) => Some(
                self.writer
                    .counters()
                    .iter()
                    .map(|each| each.sids.at(target.sid().index()).get())
                    .sum(),
            ),
        }
    }

    fn key(&self, spot: Spot) -> Key {
        match spot {
            Spot::Route(vrf, prefix) => Key::Route { vrf: self.vrfs.name(vrf).cloned(), prefix },
            Spot::Label(table, label) => {
                Key::Label { table: self.label_tables.name(table).cloned(), label }
            }
            Spot::Sid(prefix) => Key::Sid(prefix),
            Spot::Mac(bridge, mac) => {
                let bridge = self.bridge_name(bridge).expect("a bridge outlives its entries");
                Key::Mac { bridge: bridge.clone(), mac }
            }
        }
    }

    /// The prefixes, of routes and SIDs, that cover `address`, longest first.
    pub(super) fn covering(&self, vrf: VrfId, address: IpAddr) -> impl Iterator<Item = Spot> {
        let host = Spot::Route(vrf, address.into());
        let mut lengths: Vec<u8> =
            host.rivals().flat_map(|host| self.covering_lengths(host)).collect();
        lengths.sort_unstable();
        lengths.dedup();
        lengths.into_iter().rev().map(move |length| host.shortened(length))
    }

    /// The entry that sorts last up to a prefix either covers it, or shares with it at least as
    /// many bits as any that does. So each step back skips every length that cannot be there.
    fn covering_lengths(&self, host: Spot) -> Vec<u8> {
        let (mut lengths, whole) = (Vec::new(), *host.places().end());
        let mut limit = Some(whole.length());
        while let Some(length) = limit
            && let Some(found) = self.entries.last_up_to(*host.shortened(length).places().end())
        {
            let shared = found.shared_bits(whole);
            limit = if shared >= found.length() {
                lengths.push(found.length());
                found.length().checked_sub(1)
            } else {
                Some(shared)
            };
        }
        lengths
    }
}

pub(super) fn path_states(paths: &[Path], outcomes: Vec<Outcome>) -> Vec<PathState> {
    let chosen = best(paths, &outcomes);
    let state = |(index, outcome)| match outcome {
        Ok(ways) if chosen.contains(&index) => PathState::Active(ways),
        Ok(ways) => PathState::Backup(ways),
        Err(cause) => PathState::Inactive(cause),
    };
    outcomes.into_iter().enumerate().map(state).collect()
}

fn name_own_label(way: &mut Resolved, target: Target) {
    for layer in &mut way.layers {
        if let Layer::Label(pushed) = layer
            && let Some(own) = pushed.own.take()
        {
            pushed.label = target.label(own);
        }
    }
}
