//! The MAC addresses that bridges learn from frames: moves, ageing and the limit.
//!
//! Workers report a source that is not where the table has it. For the others they only set a bit,
//! which a sweep turns into a time.

use std::time::Duration;

use seam_config::Mac;
use seam_dataplane::tables::{BridgeId, MacKey, MemberId};

use super::place::Spot;
use super::{Rib, Source};

/// How many sweeps an ageing time has. An address outlives that time by at most two of them.
const SWEEPS: u32 = 16;

/// What has happened to a bridge's learnt addresses.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LearningCounts {
    /// New ones.
    pub learnt: u64,
    /// Times that one was heard from another member.
    pub moved: u64,
    /// Those that fell silent.
    pub aged: u64,
}

impl Rib {
    /// Notes a frame from `mac` that came through a member of a bridge.
    pub(crate) fn learn(&mut self, member: MemberId, mac: Mac, now: Duration) {
        let Some(&(id, target)) = self.bridges.homes.get(&member) else { return };
        let Some(bridge) = self.bridges.all.get_mut(&id).filter(|it| it.learns) else { return };
        let place = Spot::Mac(id, mac).by(Source::Learnt);
        match self.entries.get(place) {
            Some(old) if old == target => return,
            Some(_) => bridge.counts.moved += 1,
            None if bridge.is_full() => return,
            None => bridge.counts.learnt += 1,
        }
        if bridge.learnt.insert(mac, now).is_none() && bridge.is_full() {
            let name = self.bridges.names.name(id).map(|name| &**name);
            tracing::warn!(bridge = name, "mac_limit is reached: new addresses are not learnt");
            self.bridges.changed.insert(id);
        }
        self.groups.share(target.action());
        self.put(place, target);
    }

    /// Forgets the addresses that have been silent for their bridge's ageing time.
    pub(crate) fn age_macs(&mut self, now: Duration) {
        let (macs, mut silent) = (self.writer.tables().macs(), Vec::new());
        for (id, bridge) in self.bridges.all.iter_mut().filter(|(_, it)| it.next_sweep <= now) {
            // A sweep comes within a second of being due, unless a replay's clock has leapt.
            let due = std::mem::replace(&mut bridge.next_sweep, now + bridge.ageing / SWEEPS);
            let lately = if due.is_zero() { now } else { now.min(due + Duration::from_secs(1)) };
            for (mac, seen) in &mut bridge.learnt {
                if macs.get(MacKey::new(*id, *mac)).is_some_and(|entry| entry.take_seen()) {
                    *seen = lately.max(*seen);
                }
                if now.saturating_sub(*seen) >= bridge.ageing {
                    bridge.counts.aged += 1;
                    silent.push((*id, *mac));
                }
            }
        }
        silent.into_iter().for_each(|(bridge, mac)| self.forget(bridge, mac));
    }

    /// Forgets what was learnt from these members.
    pub(super) fn forget_members(&mut self, bridge: BridgeId, members: &[MemberId]) {
        let is_theirs = |mac: &Mac| {
            let target = self.entries.get(Spot::Mac(bridge, *mac).by(Source::Learnt));
            target.is_some_and(|target| members.contains(&target.member()))
        };
        let learnt = self.bridges.all.get(&bridge).into_iter().flat_map(|it| it.learnt.keys());
        let theirs: Vec<Mac> = learnt.copied().filter(is_theirs).collect();
        theirs.into_iter().for_each(|mac| self.forget(bridge, mac));
    }

    /// Forgets the longest-silent addresses, until the rest are as many as the settings allow.
    pub(super) fn shed_excess(&mut self, id: BridgeId) {
        let Some(bridge) = self.bridges.all.get(&id) else { return };
        let mut learnt: Vec<_> = bridge.learnt.iter().map(|(mac, seen)| (*seen, *mac)).collect();
        learnt.sort_unstable();
        learnt.truncate(learnt.len().saturating_sub(if bridge.learns { bridge.limit } else { 0 }));
        learnt.into_iter().for_each(|(_, mac)| self.forget(id, mac));
    }

    pub(super) fn forget(&mut self, id: BridgeId, mac: Mac) {
        let Some(bridge) = self.bridges.all.get_mut(&id) else { return };
        if bridge.is_full() {
            self.bridges.changed.insert(id);
        }
        bridge.learnt.remove(&mac);
        self.remove(Spot::Mac(id, mac).by(Source::Learnt));
    }
}
