//! Counters. Each thread has its own set, so counting is a plain addition; readers add them up.

use std::ops::Add;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use seam_config::Behavior;
use serde::Serialize;

use crate::Reason;
use crate::encap::Headend;
use crate::punt::Class;
use crate::tables::zeroed::{Zeroable, Zeroed};
use crate::tables::{BridgeId, InterfaceId, PolicyId, SidId, VrfId};

/// A number that one thread raises and any may read.
#[derive(Debug, Default)]
pub struct Tally(AtomicU64);

impl Tally {
    /// Adds to it. Only its own thread may.
    #[inline(always)]
    pub fn add(&self, amount: u64) {
        self.0.store(self.0.load(Relaxed).wrapping_add(amount), Relaxed);
    }

    /// Its value.
    #[inline(always)]
    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

/// Packets and their bytes, as one thread counts them.
#[derive(Debug, Default)]
#[repr(align(16))]
pub struct Counter {
    packets: Tally,
    bytes: Tally,
}

// SAFETY: two atomic integers.
#[allow(unsafe_code)]
unsafe impl Zeroable for Counter {}

impl Counter {
    /// Counts one packet.
    #[inline(always)]
    pub fn count(&self, bytes: usize) {
        self.add(1, bytes);
    }

    /// Counts several packets.
    #[inline(always)]
    pub fn add(&self, packets: usize, bytes: usize) {
        self.packets.add(packets as u64);
        self.bytes.add(bytes as u64);
    }

    /// Its value.
    #[inline(always)]
    pub fn get(&self) -> Traffic {
        Traffic { packets: self.packets.get(), bytes: self.bytes.get() }
    }

    /// Loads its cache line.
    #[inline(always)]
    pub(crate) fn touch(&self) {
        self.packets.get();
    }

    /// Clears a counter that no thread is using. Pages that were never written stay unmapped.
    pub(crate) fn reset(&self) {
        if self.packets.get() != 0 {
            self.packets.0.store(0, Relaxed);
            self.bytes.0.store(0, Relaxed);
        }
    }
}

/// An amount of traffic.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[allow(missing_docs)]
pub struct Traffic {
    pub packets: u64,
    pub bytes: u64,
}

impl Add for Traffic {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { packets: self.packets + other.packets, bytes: self.bytes + other.bytes }
    }
}

impl std::iter::Sum for Traffic {
    fn sum<I: Iterator<Item = Self>>(amounts: I) -> Self {
        amounts.fold(Self::default(), Self::add)
    }
}

/// How a worker spends its time.
#[derive(Debug, Default)]
pub struct Load {
    /// Turns of its loop. A worker whose count stands still is stuck.
    pub polls: Tally,
    /// Bursts that held packets.
    pub bursts: Tally,
    /// The packets in them.
    pub packets: Tally,
    /// Those of them that the express lane left to the stages.
    pub staged: Tally,
    /// Those that it finished itself.
    pub nonstop: Tally,
    /// Time-stamp cycles spent in turns that found work.
    pub busy_cycles: Tally,
}

/// One thread's counters. Those of labels are in their tables.
#[repr(align(128))]
pub struct Counters {
    /// Frames received, by interface. A port's count includes its VLANs'.
    pub received: Zeroed<Counter, { InterfaceId::COUNT }>,
    /// Frames sent, likewise.
    pub sent: Zeroed<Counter, { InterfaceId::COUNT }>,
    /// Packets looked up, by VRF, but for those to a local SID.
    pub vrfs: Zeroed<Counter, { VrfId::COUNT }>,
    /// Frames whose destination was known, by bridge.
    pub switched: Zeroed<Counter, { BridgeId::COUNT }>,
    /// Frames that were flooded, by bridge.
    pub flooded: Zeroed<Counter, { BridgeId::COUNT }>,
    /// Packets that reached a local SID.
    pub sids: Zeroed<Counter, { SidId::COUNT }>,
    /// Packets steered into a policy.
    pub policies: Zeroed<Counter, { PolicyId::COUNT }>,
    /// Packets that reached a local SID, by its behaviour.
    pub behaviors: [Counter; Behavior::ALL.len()],
    /// Packets forwarded, by what was put around them.
    pub headends: [Counter; Headend::ALL.len()],
    /// Packets handed to the control thread, by class.
    pub punted: [Counter; Class::ALL.len()],
    /// Packets dropped, by reason.
    pub drops: [Counter; Reason::ALL.len()],
    /// How the thread spends its time.
    pub load: Load,
}

impl Counters {
    pub(crate) fn new() -> std::io::Result<Self> {
        Ok(Self {
            received: Zeroed::new()?,
            sent: Zeroed::new()?,
            vrfs: Zeroed::new()?,
            switched: Zeroed::new()?,
            flooded: Zeroed::new()?,
            sids: Zeroed::new()?,
            policies: Zeroed::new()?,
            behaviors: std::array::from_fn(|_| Counter::default()),
            headends: std::array::from_fn(|_| Counter::default()),
            punted: std::array::from_fn(|_| Counter::default()),
            drops: std::array::from_fn(|_| Counter::default()),
            load: Load::default(),
        })
    }

    /// Counts a dropped packet of this length.
    pub fn dropped(&self, reason: Reason, bytes: usize) {
        self.drops[reason as usize].count(bytes);
    }
}
