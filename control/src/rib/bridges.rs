//! Attachment circuits, and the members of bridges: whom a bridge floods to and learns from.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use rustc_hash::{FxHashMap, FxHashSet};
use seam_config::{Mac, Name, Path, Paths, Settings};
use seam_dataplane::tables::{self, BridgeId, InterfaceId, MemberId, Target};

use super::Rib;
use super::groups::Need;
use super::learning::LearningCounts;
use super::names::Names;
use super::place::Spot;
use super::shape::{Role, Shape};
use crate::Error;

/// One of the places that a bridge floods to.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Member {
    /// An attachment circuit.
    Circuit(Name),
    /// A configured remote.
    Remote(Name),
    /// A PE that has sent an Inclusive Multicast route, by its originating address.
    Evpn(IpAddr),
}

#[derive(Clone, Copy)]
pub(super) struct Membership {
    pub id: MemberId,
    /// The entry of every address that is learnt from it.
    pub unicast: Target,
    pub flood: Target,
}

#[derive(Default)]
pub(super) struct Bridge {
    pub members: BTreeMap<Member, Membership>,
    /// Each learnt address, and when a frame last came from it.
    pub learnt: FxHashMap<Mac, Duration>,
    pub learns: bool,
    pub ageing: Duration,
    pub limit: usize,
    /// When the learnt addresses are next looked at.
    pub next_sweep: Duration,
    pub counts: LearningCounts,
    pub is_standby: bool,
    /// Whether EVPN wants to hear of its addresses.
    pub is_signalled: bool,
}

impl Bridge {
    pub fn is_full(&self) -> bool {
        self.learnt.len() >= self.limit
    }
}

#[derive(Default)]
pub(super) struct Bridges {
    pub names: Names<BridgeId>,
    pub all: FxHashMap<BridgeId, Bridge>,
    /// By a member's number: its bridge, and its [`Membership::unicast`].
    pub homes: FxHashMap<MemberId, (BridgeId, Target)>,
    /// What takes each circuit's frames.
    pub circuits: FxHashMap<InterfaceId, Target>,
    /// The bridges that workers have yet to be told of.
    pub changed: FxHashSet<BridgeId>,
    /// See [`Rib::take_bridge_news`].
    pub news: FxHashSet<(BridgeId, Option<Mac>)>,
}

impl Bridges {
    /// The number that sources are learnt against, if the bridge learns.
    pub fn teacher(&self, bridge: BridgeId, member: &Member) -> Option<MemberId> {
        let bridge = self.all.get(&bridge).filter(|bridge| bridge.learns)?;
        bridge.members.get(member).map(|membership| membership.id)
    }
}

/// A member's paths: for its addresses, and for flooded frames.
type Ways<'a> = [&'a Paths; 2];

impl Rib {
    /// Brings bridges and circuits in line with the settings, whose interfaces have their numbers.
    pub(super) fn configure_layer2(&mut self, settings: &Settings) -> Result<(), Error> {
        self.bridges.names.add(&settings.bridges, &mut self.writer)?;
        for id in self.bridges.names.retain(&settings.bridges, &mut self.writer) {
            self.retain_members(id, |_| false);
            self.clear(Spot::Mac(id, Mac::default()), Spot::Mac(id, Mac::BROADCAST));
            self.bridges.all.remove(&id);
        }
        for (name, wanted) in &settings.bridges {
            let id = self.bridge_named(name)?;
            let bridge = self.bridges.all.entry(id).or_default();
            let ageing = Duration::from_secs(wanted.ageing.get().into());
            let rules = (wanted.learning, ageing, wanted.mac_limit as usize);
            if rules != (bridge.learns, bridge.ageing, bridge.limit) {
                (bridge.learns, bridge.ageing, bridge.limit) = rules;
                bridge.next_sweep = Duration::ZERO;
                self.bridges.changed.insert(id);
                self.groups.touch(Need::Name(name.clone()));
                self.shed_excess(id);
            }
            self.signal(id, wanted.rd.is_some());
            let bridge_of = |circuit: &Name| settings.interfaces.get(circuit)?.bridge.as_ref();
            let stays = |member: &Member| match member {
                Member::Circuit(circuit) => bridge_of(circuit) == Some(name),
                Member::Remote(remote) => wanted.remotes.contains_key(remote),
                Member::Evpn(_) => true,
            };
            self.retain_members(id, stays);
            for (name, remote) in &wanted.remotes {
                let ways = [&remote.paths, remote.flood.as_ref().unwrap_or(&remote.paths)];
                self.set_member(id, Member::Remote(name.clone()), ways)?;
            }
        }
        self.configure_circuits(settings)
    }

    fn configure_circuits(&mut self, settings: &Settings) -> Result<(), Error> {
        let before = std::mem::take(&mut self.bridges.circuits);
        before.into_values().for_each(|target| self.groups.leave(target.action()));
        for (name, interface) in settings.interfaces.iter().filter(|(_, each)| each.is_circuit()) {
            let out = Path { interface: Some(name.clone()), ..Path::default() };
            if let Some(bridge) = &interface.bridge {
                let (bridge, out) = (self.bridge_named(bridge)?, out.clone().into());
                let member = Member::Circuit(name.clone());
                self.set_member(bridge, member.clone(), [&out; 2])?;
                // Its stations may turn up elsewhere, and other PEs should not wait for them to age.
                if self.links.named(name).is_some_and(|link| !link.is_up) {
                    self.forget_members(bridge, self.bridges.teacher(bridge, &member).as_slice());
                }
            }
            let into_bridge = Path { bridge: interface.bridge.clone(), ..out }.into();
            let paths = interface.xconnect.as_ref().unwrap_or(&into_bridge);
            let target = self.join_frames(paths, MemberId::NONE)?;
            self.bridges.circuits.insert(self.interfaces.id(name).unwrap_or_default(), target);
        }
        Ok(())
    }

    pub(super) fn bridge_named(&self, name: &Name) -> Result<BridgeId, Error> {
        self.bridges.names.id(name).ok_or_else(|| Error::NoTable(name.clone()))
    }

    fn join_frames(&mut self, paths: &Paths, member: MemberId) -> Result<Target, Error> {
        let (shape, [label, _]) = Shape::of(Role::Frames, paths);
        Ok(Target::of_mac(self.groups.join_exactly(shape, &mut self.writer)?, label, member))
    }

    pub(super) fn set_member(
        &mut self,
        bridge: BridgeId,
        member: Member,
        ways: Ways<'_>,
    ) -> Result<(), Error> {
        let old = self.bridges.all.entry(bridge).or_default().members.get(&member).copied();
        let id = old.map_or_else(|| self.writer.allocate(), |old| Ok(old.id))?;
        let (unicast, flood) = (self.join_frames(ways[0], id)?, self.join_frames(ways[1], id)?);
        let members = &mut self.bridges.all.entry(bridge).or_default().members;
        members.insert(member, Membership { id, unicast, flood });
        self.bridges.homes.insert(id, (bridge, unicast));
        if old.is_none_or(|old| old.flood != flood) {
            self.note_members(bridge);
        }
        if let Some(old) = old {
            self.groups.leave(old.unicast.action());
            self.groups.leave(old.flood.action());
            if old.unicast != unicast {
                self.forget_members(bridge, &[id]);
            }
        }
        Ok(())
    }

    pub(super) fn retain_members(&mut self, bridge: BridgeId, stays: impl Fn(&Member) -> bool) {
        let members = &mut self.bridges.all.entry(bridge).or_default().members;
        let gone: Vec<_> = members.extract_if(.., |member, _| !stays(member)).collect();
        let mut teachers = Vec::new();
        for (member, Membership { id, unicast, flood }) in gone {
            self.groups.leave(unicast.action());
            self.groups.leave(flood.action());
            self.bridges.homes.remove(&id);
            self.writer.release(id);
            self.note_members(bridge);
            teachers.extend((!matches!(member, Member::Evpn(_))).then_some(id));
        }
        if !teachers.is_empty() {
            self.forget_members(bridge, &teachers);
        }
    }

    fn note_members(&mut self, bridge: BridgeId) {
        self.bridges.changed.insert(bridge);
        if let Some(name) = self.bridges.names.name(bridge) {
            self.groups.touch(Need::Name(name.clone()));
        }
    }

    /// Tells workers of the bridges that have changed, once their members' actions are written.
    pub(super) fn publish_bridges(&mut self) {
        for id in std::mem::take(&mut self.bridges.changed) {
            let Some(bridge) = self.bridges.all.get(&id) else { continue };
            let flood = bridge.members.values().map(|membership| membership.flood).collect();
            let (is_full, is_standby) = (bridge.is_full(), bridge.is_standby);
            self.writer.set_bridge(id, tables::Bridge { flood, is_full, is_standby });
        }
    }
}
