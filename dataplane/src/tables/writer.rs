//! The one writer of the tables.

use std::any::Any;
use std::io;
use std::ptr::{self, NonNull};
use std::sync::Arc;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{AcqRel, Relaxed, Release};

use ipnet::IpNet;
use seam_config::Label;

use super::grace::{Epochs, Indices, Limbo, Progress};
use super::ids::Kind;
use super::lpm::TrieWriter;
use super::zeroed::Zeroed;
use super::{
    Action, ActionId, Bridge, BridgeId, Full, Id, Installed, LabelTable, LabelTableId, MacKey,
    MacTable, Reader, Setup, Shared, Tables, Target, Trie, VrfId,
};
use crate::counters::Counters;

/// A change of a route may copy a part of the trie. Reusing the originals without waiting for
/// [`Writer::collect`] keeps the trie of a large load small and dense.
const ROUTES_BETWEEN_RELEASES: u64 = 1024;

/// An unlinked `Box` that readers may still be looking at.
struct Unlinked(NonNull<dyn Any + Send + Sync>);

// SAFETY: it stands for a `Box` of something that is `Send`.
unsafe impl Send for Unlinked {}
// SAFETY: it gives no access to what it points at.
unsafe impl Sync for Unlinked {}

/// Changes the tables.
pub struct Writer {
    shared: Arc<Shared>,
    ipv4: TrieWriter<[u8; 4]>,
    ipv6: TrieWriter<[u8; 16]>,
    routes_set: u64,
    /// By [`Kind`].
    ids: Vec<Indices>,
    unlinked: Limbo<Unlinked>,
}

impl Writer {
    /// Makes empty tables, and a reader for each thread that will forward.
    pub fn new(readers: usize) -> io::Result<(Self, Vec<Reader>)> {
        let shared = Arc::new(Shared {
            epochs: Epochs::new(readers),
            setup: AtomicPtr::default(),
            actions: Zeroed::new()?,
            actions_used: 0.into(),
            label_tables: std::array::from_fn(|_| AtomicPtr::default()),
            ipv4: Trie::new()?,
            ipv6: Trie::new()?,
            bridges: Zeroed::new()?,
            macs: AtomicPtr::default(),
            counters: (0..readers).map(|_| Counters::new()).collect::<io::Result<_>>()?,
        });
        let mut writer = Self {
            shared: shared.clone(),
            ipv4: TrieWriter::new(),
            ipv6: TrieWriter::new(),
            routes_set: 0,
            ids: Kind::ALL.iter().map(|(_, count)| Indices::new(*count)).collect(),
            unlinked: Limbo::default(),
        };
        writer.set_setup(Setup::default());
        publish(&shared.macs, Some(MacTable::with_room_for(0)), &mut writer.unlinked);
        publish(&shared.label_tables[0], Some(LabelTable::new(readers)?), &mut writer.unlinked);
        Ok((writer, (0..readers).map(|index| Reader { shared: shared.clone(), index }).collect()))
    }

    /// The tables as readers see them.
    pub fn tables(&self) -> Tables<'_> {
        Tables::of(&self.shared)
    }

    /// Every reader's counters.
    pub fn counters(&self) -> &Arc<[Counters]> {
        &self.shared.counters
    }

    /// Hands out a number, whose counters are zero.
    pub fn allocate<I: Id>(&mut self) -> Result<I, Full> {
        let index = self.ids[I::KIND as usize].take().ok_or(Full(match I::KIND {
            Kind::ActionId => "next-hop groups",
            Kind::BridgeId => "bridges",
            Kind::MemberId => "members of bridges",
            Kind::InterfaceId => "interfaces",
            Kind::LabelTableId => "label tables",
            Kind::PolicyId => "policies",
            Kind::SidId => "SIDs",
            Kind::VrfId => "VRFs",
        }))? as usize;
        if let Kind::LabelTableId = I::KIND {
            let table =
                LabelTable::new(self.shared.counters.len()).map_err(|_| Full("label tables"))?;
            publish(&self.shared.label_tables[index], Some(table), &mut self.unlinked);
        }
        Ok(I::from_index(index))
    }

    /// Takes a number back. What it stands for stays in force until no reader can have seen it.
    pub fn release<I: Id>(&mut self, id: I) {
        assert_ne!(id.to_index(), 0, "0 was never handed out");
        self.ids[I::KIND as usize].retire(id.to_index() as u32);
    }

    /// Replaces the settings.
    pub fn set_setup(&mut self, setup: Setup) {
        publish(&self.shared.setup, Some(setup), &mut self.unlinked);
    }

    /// Replaces an action, for all the entries that share it at once. `None` makes them inactive.
    pub fn set_action(&mut self, id: ActionId, action: Option<Action>) {
        self.shared.actions_used.fetch_max(id.index() as u64 + 1, Relaxed);
        publish(&self.shared.actions[id.index()], action.map(Installed::new), &mut self.unlinked);
    }

    /// Sets a label's entry, or with [`Target::NONE`] removes it. A new entry counts from zero.
    pub fn set_label(&mut self, table: LabelTableId, label: Label, target: Target) {
        let Some(table) = self.tables().label_table(table) else { return };
        let index = label.get() as usize;
        if table.get(label) == Target::NONE {
            table.counters.iter().for_each(|counters| counters.at(index).reset());
        }
        table.targets.at(index).store(target.bits(), Release);
    }

    /// Starts loading what [`set_route`](Self::set_route) will need into the cache.
    #[inline]
    pub fn prefetch_route(&self, vrf: VrfId, prefix: IpNet) {
        match prefix {
            IpNet::V4(net) => self.shared.ipv4.descend(vrf, &net.addr().octets()),
            IpNet::V6(net) => self.shared.ipv6.descend(vrf, &net.addr().octets()),
        };
    }

    /// Sets a prefix's entry, or with [`Target::NONE`] removes it.
    pub fn set_route(&mut self, vrf: VrfId, prefix: IpNet, target: Target) -> Result<(), Full> {
        self.routes_set += 1;
        if self.routes_set.is_multiple_of(ROUTES_BETWEEN_RELEASES) {
            self.release_tries(self.shared.epochs.advance());
        }
        let (Shared { ipv4, ipv6, .. }, length) = (&*self.shared, prefix.prefix_len());
        match (prefix.trunc(), target) {
            (IpNet::V4(net), Target::NONE) => {
                self.ipv4.remove(ipv4, vrf, net.addr().octets(), length)
            }
            (IpNet::V6(net), Target::NONE) => {
                self.ipv6.remove(ipv6, vrf, net.addr().octets(), length)
            }
            (IpNet::V4(net), _) => {
                self.ipv4.insert(ipv4, vrf, net.addr().octets(), length, target)?
            }
            (IpNet::V6(net), _) => {
                self.ipv6.insert(ipv6, vrf, net.addr().octets(), length, target)?
            }
        }
        Ok(())
    }

    /// Replaces what workers know of a bridge.
    pub fn set_bridge(&mut self, id: BridgeId, bridge: Bridge) {
        publish(&self.shared.bridges[id.index()], Some(bridge), &mut self.unlinked);
    }

    /// Sets a MAC address's entry, or with [`Target::NONE`] removes it.
    pub fn set_mac(&mut self, key: MacKey, target: Target) {
        if let Some(successor) = self.tables().macs().set(key, target) {
            publish(&self.shared.macs, Some(successor), &mut self.unlinked);
        }
    }

    /// Frees and recycles whatever no reader can see any more. It never waits.
    pub fn collect(&mut self) {
        let progress = self.shared.epochs.advance();
        self.release_tries(progress);
        let shared = &*self.shared;
        // SAFETY: it came from `Box::into_raw`, and its grace period is over.
        self.unlinked.release(progress, |old| drop(unsafe { Box::from_raw(old.0.as_ptr()) }));
        for (indices, (kind, _)) in self.ids.iter_mut().zip(Kind::ALL) {
            indices.release(progress, |index| {
                clear(shared, *kind, index as usize, &mut self.unlinked)
            });
        }
    }

    fn release_tries(&mut self, progress: Progress) {
        self.ipv4.release(progress);
        self.ipv6.release(progress);
    }
}

impl Drop for Writer {
    /// What a reader is still looking at is leaked, which is safe.
    fn drop(&mut self) {
        self.collect();
        self.collect();
    }
}

/// Readies a number for its next user.
fn clear(shared: &Shared, kind: Kind, index: usize, unlinked: &mut Limbo<Unlinked>) {
    let reset = |pick: fn(&Counters, usize) -> &crate::counters::Counter| {
        shared.counters.iter().for_each(|counters| pick(counters, index).reset());
    };
    match kind {
        Kind::ActionId => publish(&shared.actions[index], None, unlinked),
        Kind::LabelTableId => publish(&shared.label_tables[index], None, unlinked),
        Kind::BridgeId => {
            publish(&shared.bridges[index], None, unlinked);
            reset(|counters, index| counters.switched.at(index));
            reset(|counters, index| counters.flooded.at(index));
        }
        Kind::MemberId => {}
        Kind::InterfaceId => {
            reset(|counters, index| counters.received.at(index));
            reset(|counters, index| counters.sent.at(index));
        }
        Kind::PolicyId => reset(|counters, index| counters.policies.at(index)),
        Kind::SidId => reset(|counters, index| counters.sids.at(index)),
        Kind::VrfId => reset(|counters, index| counters.vrfs.at(index)),
    }
}

fn publish<T: Any + Send + Sync>(
    cell: &AtomicPtr<T>,
    value: Option<T>,
    unlinked: &mut Limbo<Unlinked>,
) {
    let new = value.map_or(ptr::null_mut(), |value| Box::into_raw(Box::new(value)));
    if let Some(old) = NonNull::new(cell.swap(new, AcqRel)) {
        unlinked.retire(Unlinked(old));
    }
}
