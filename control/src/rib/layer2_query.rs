//! Reading the RIB's circuits and bridges.

use seam_config::{Name, Paths};
use seam_dataplane::counters::{Counter, Counters, Traffic};
use seam_dataplane::tables::{InterfaceId, Target};

use super::{LearningCounts, Member, PathState, Rib};

/// How a bridge fares.
#[derive(Clone, Debug)]
pub struct BridgeState {
    /// How many learnt addresses it has.
    pub learnt: usize,
    /// Whether that is as many as it may have.
    pub is_full: bool,
    /// Whether it leaves the flooding to another gateway.
    pub is_standby: bool,
    /// What has happened to its learnt addresses.
    pub counts: LearningCounts,
    /// The frames whose destination was known.
    pub switched: Traffic,
    /// The frames that were flooded, before they were copied.
    pub flooded: Traffic,
}

impl Rib {
    /// How a bridge fares.
    pub fn explain_bridge(&self, name: &Name) -> Option<BridgeState> {
        let id = self.bridges.names.id(name)?;
        let bridge = self.bridges.all.get(&id)?;
        let total = |pick: &dyn Fn(&Counters) -> &Counter| {
            self.writer.counters().iter().map(|counters| pick(counters).get()).sum()
        };
        Some(BridgeState {
            learnt: bridge.learnt.len(),
            is_full: bridge.is_full(),
            is_standby: bridge.is_standby,
            counts: bridge.counts,
            switched: total(&|counters| counters.switched.at(id.index())),
            flooded: total(&|counters| counters.flooded.at(id.index())),
        })
    }

    /// The members of a bridge, each with the paths that flooded frames take to it.
    pub fn explain_members(&self, name: &Name) -> Vec<(Member, Paths, Vec<PathState>)> {
        let bridge = self.bridges.names.id(name).and_then(|id| self.bridges.all.get(&id));
        let members = bridge.into_iter().flat_map(|bridge| &bridge.members);
        let explained = members.map(|(member, membership)| (member, self.fare(membership.flood)));
        explained.map(|(member, (paths, states))| (member.clone(), paths, states)).collect()
    }

    /// The paths that a circuit's frames take, and how each fares.
    pub fn explain_circuit(&self, id: InterfaceId) -> Option<(Paths, Vec<PathState>)> {
        self.bridges.circuits.get(&id).map(|target| self.fare(*target))
    }

    fn fare(&self, target: Target) -> (Paths, Vec<PathState>) {
        (self.groups.get(target.action()).shape.entry(target).paths, self.states_of(target))
    }
}
