//! The tables that workers read: one [`Writer`], and [`Reader`]s that take no lock.
//!
//! Every change is one atomic store, so a reader sees it whole or not at all. What a change
//! unlinks is freed or reused only after a grace period.

#![allow(unsafe_code)]

mod action;
mod frames;
mod grace;
mod ids;
mod lpm;
mod macs;
mod setup;
mod station;
#[cfg(test)]
mod tests;
mod ways;
mod writer;
pub(crate) mod zeroed;

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Acquire;
use std::sync::atomic::{self, AtomicPtr, AtomicU64};

use seam_config::Label;

pub use self::action::{Action, Csid, Next, Own, Sid, Target};
pub use self::frames::{Arrival, Bridge, Delivery, Frames, Framing, Side};
use self::grace::Epochs;
pub use self::ids::{
    ActionId, BridgeId, Id, InterfaceId, LabelTableId, MemberId, PolicyId, PortId, SidId, VrfId,
};
pub use self::lpm::{Address, LOOKUPS, Link, Trie};
pub use self::macs::{MacEntry, MacKey, MacTable};
pub use self::setup::{Admission, Interface, Setup, Tunnels};
pub(crate) use self::station::Station;
pub(crate) use self::ways::{Installed, Ways};
pub use self::writer::Writer;
use self::zeroed::Zeroed;
use crate::counters::{Counter, Counters, Traffic};

/// A table that has no space left.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("there is no space for more {0}")]
pub struct Full(pub &'static str);

const LABELS: usize = Label::MAX.get() as usize + 1;

/// One thread's counters for a label table.
pub(crate) type LabelCounters = [Counter; LABELS];

/// A flat array of every label.
pub struct LabelTable {
    targets: Zeroed<AtomicU64, LABELS>,
    /// By reader.
    counters: Box<[Zeroed<Counter, LABELS>]>,
}

impl LabelTable {
    fn new(readers: usize) -> io::Result<Self> {
        let counters = (0..readers).map(|_| Zeroed::on_hugepages()).collect::<io::Result<_>>()?;
        Ok(Self { targets: Zeroed::on_hugepages()?, counters })
    }

    /// The entry of `label`.
    #[inline(always)]
    pub fn get(&self, label: Label) -> Target {
        Target::from_bits(self.targets.at(label.get() as usize).load(Acquire))
    }

    /// The traffic that `label` has matched.
    pub fn traffic(&self, label: Label) -> Traffic {
        self.counters.iter().map(|counters| counters.at(label.get() as usize).get()).sum()
    }

    #[inline(always)]
    pub(crate) fn counters(&self, reader: usize) -> &LabelCounters {
        &self.counters[reader]
    }
}

/// What the writer and the readers share. Each pointer is null or owns a `Box`.
struct Shared {
    epochs: Epochs,
    setup: AtomicPtr<Setup>,
    actions: Zeroed<AtomicPtr<Installed>, { ActionId::COUNT }>,
    /// One past the highest action that was ever set.
    actions_used: AtomicU64,
    label_tables: [AtomicPtr<LabelTable>; LabelTableId::COUNT],
    ipv4: Trie<[u8; 4]>,
    ipv6: Trie<[u8; 16]>,
    bridges: Zeroed<AtomicPtr<Bridge>, { BridgeId::COUNT }>,
    macs: AtomicPtr<MacTable>,
    counters: Arc<[Counters]>,
}

impl Drop for Shared {
    fn drop(&mut self) {
        fn free<T>(pointer: &AtomicPtr<T>) {
            let pointer = pointer.load(Acquire);
            if !pointer.is_null() {
                // SAFETY: it owns a `Box`, and the last reader is gone.
                drop(unsafe { Box::from_raw(pointer) });
            }
        }
        free(&self.setup);
        self.actions[..self.actions_used.load(Acquire) as usize].iter().for_each(free);
        self.label_tables.iter().for_each(free);
        self.bridges.iter().for_each(free);
        free(&self.macs);
    }
}

/// One thread's access to the tables.
pub struct Reader {
    shared: Arc<Shared>,
    index: usize,
}

impl Reader {
    /// Starts reading. The writer can reuse no memory until the guard is dropped, so be brief.
    #[inline]
    pub fn enter(&mut self) -> Guard<'_> {
        self.shared.epochs.announce(self.index);
        Guard(self)
    }

    /// This thread's counters.
    #[inline]
    pub fn counters(&self) -> &Counters {
        &self.shared.counters[self.index]
    }
}

/// A reader that is reading.
pub struct Guard<'a>(&'a Reader);

impl Guard<'_> {
    /// The tables.
    #[inline]
    pub fn tables(&self) -> Tables<'_> {
        Tables::of(&self.0.shared)
    }

    /// This thread's counters.
    #[inline]
    pub fn counters(&self) -> &Counters {
        self.0.counters()
    }

    #[inline]
    pub(crate) fn index(&self) -> usize {
        self.0.index
    }
}

impl Drop for Guard<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.shared.epochs.withdraw(self.0.index);
    }
}

/// The tables, for as long as nothing in them can be freed: while a [`Guard`] lives, or while the
/// [`Writer`] is borrowed.
#[derive(Clone, Copy)]
pub struct Tables<'a> {
    shared: &'a Shared,
    actions: &'a [AtomicPtr<Installed>; ActionId::COUNT],
    /// The settings.
    pub setup: &'a Setup,
}

impl<'a> Tables<'a> {
    #[inline]
    fn of(shared: &'a Shared) -> Self {
        // SAFETY: it is never null, and outlives `'a` as the type's description says.
        Self { shared, actions: &shared.actions, setup: unsafe { &*shared.setup.load(Acquire) } }
    }

    /// The action of an entry, if there is an entry and it is active.
    #[inline(always)]
    pub fn action(&self, target: Target) -> Option<&'a Action> {
        self.installed(target).map(|installed| &installed.action)
    }

    #[inline(always)]
    pub(crate) fn installed(&self, target: Target) -> Option<&'a Installed> {
        // SAFETY: it is null or outlives `'a`, as the type's description says.
        unsafe { self.actions[target.action().index()].load(Acquire).as_ref() }
    }

    /// A label table, if it exists.
    #[inline(always)]
    pub fn label_table(&self, id: LabelTableId) -> Option<&'a LabelTable> {
        // SAFETY: as in `installed`.
        unsafe { self.shared.label_tables[id.index()].load(Acquire).as_ref() }
    }

    /// Where an entry sends frames, if it is active and takes them.
    #[inline(always)]
    pub fn delivery(&self, target: Target) -> Option<&'a Delivery> {
        self.action(target)?.delivery()
    }

    /// A bridge, if it exists.
    #[inline(always)]
    pub fn bridge(&self, id: BridgeId) -> Option<&'a Bridge> {
        // SAFETY: as in `installed`.
        unsafe { self.shared.bridges.at(id.index()).load(Acquire).as_ref() }
    }

    /// The MAC addresses of all bridges.
    #[inline(always)]
    pub fn macs(&self) -> &'a MacTable {
        // SAFETY: it is never null, and outlives `'a` as the type's description says.
        unsafe { &*self.shared.macs.load(Acquire) }
    }

    /// The main label table.
    #[inline]
    pub fn main_labels(&self) -> &'a LabelTable {
        self.label_table(LabelTableId::MAIN).expect("it is made with the tables")
    }

    /// The IPv4 routes.
    #[inline(always)]
    pub fn ipv4(&self) -> &'a Trie<[u8; 4]> {
        &self.shared.ipv4
    }

    /// The IPv6 routes and the SIDs.
    #[inline(always)]
    pub fn ipv6(&self) -> &'a Trie<[u8; 16]> {
        &self.shared.ipv6
    }
}
