//! The MAC addresses of all bridges: one hash table whose buckets are cache lines.
//!
//! A slot's key is written once. An address that is removed keeps its slot, with no entry, until
//! the table is made anew. So a reader never pairs one address with the entry of another.

use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use seam_config::Mac;

use super::{BridgeId, Target};
use crate::flow::mix;

const SLOTS: usize = 4;

/// A bridge and an address. It is never zero, since no bridge is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MacKey(u64);

impl MacKey {
    /// The key of `mac` in `bridge`.
    #[inline(always)]
    pub fn new(bridge: BridgeId, Mac([a, b, c, d, e, f]): Mac) -> Self {
        Self(u64::from_le_bytes([a, b, c, d, e, f, 0, 0]) | u64::from(bridge.0) << 48)
    }
}

/// Slots fill from the front, so one whose last key is zero has never overflowed.
#[derive(Default)]
#[repr(align(64))]
struct Bucket {
    keys: [AtomicU64; SLOTS],
    entries: [MacEntry; SLOTS],
}

/// An address's target, and whether a frame has come from it lately.
#[derive(Default)]
pub struct MacEntry(AtomicU64);

impl MacEntry {
    const SEEN: u64 = Target::SPARE_BIT;

    /// Its target; [`Target::NONE`] if it has been removed.
    #[inline(always)]
    pub fn target(&self) -> Target {
        Target::from_bits(self.0.load(Acquire) & !Self::SEEN)
    }

    /// Notes a frame from the address. Only the first since the last look writes, so workers can
    /// share the cache line.
    #[inline(always)]
    pub fn refresh(&self) {
        if self.0.load(Relaxed) & Self::SEEN == 0 {
            self.0.fetch_or(Self::SEEN, Relaxed);
        }
    }

    /// Whether a frame has come from the address since the last call.
    pub fn take_seen(&self) -> bool {
        self.0.load(Relaxed) & Self::SEEN != 0
            && self.0.fetch_and(!Self::SEEN, Relaxed) & Self::SEEN != 0
    }
}

/// The table. At most half of its slots are taken, so every search ends.
pub struct MacTable {
    /// A power of two of them.
    buckets: Box<[Bucket]>,
    /// Secret, so that a customer cannot choose addresses that collide.
    seed: u64,
    taken: AtomicU64,
}

impl MacTable {
    pub(super) fn with_room_for(addresses: usize) -> Self {
        let count = (addresses * 2).div_ceil(SLOTS).max(16).next_power_of_two();
        let mut buckets = Vec::with_capacity(count);
        super::zeroed::prefer_hugepages(buckets.spare_capacity_mut());
        buckets.resize_with(count, Bucket::default);
        Self { buckets: buckets.into(), seed: RandomState::new().hash_one(()), taken: 0.into() }
    }

    /// Where the search for `key` starts.
    #[inline(always)]
    pub(crate) fn home(&self, key: MacKey) -> usize {
        mix(self.seed, key.0, 0) as usize
    }

    #[inline(always)]
    fn bucket(&self, index: usize) -> &Bucket {
        &self.buckets[index & (self.buckets.len() - 1)]
    }

    /// Starts loading the bucket of `key` into the cache.
    #[inline(always)]
    pub fn prefetch(&self, key: MacKey) {
        self.prefetch_home(self.home(key));
    }

    /// The entry of `key`, if it has a slot.
    #[inline(always)]
    pub fn get(&self, key: MacKey) -> Option<&MacEntry> {
        self.get_from(self.home(key), key)
    }

    /// Starts loading a [`home`](Self::home) into the cache.
    #[inline(always)]
    pub(crate) fn prefetch_home(&self, home: usize) {
        super::zeroed::prefetch(self.bucket(home));
    }

    /// The same as [`get`](Self::get), given the key's home.
    #[inline(always)]
    pub(crate) fn get_from(&self, mut index: usize, key: MacKey) -> Option<&MacEntry> {
        loop {
            let bucket = self.bucket(index);
            // Comparing all of them costs less than mispredicting which one it is.
            let keys: [u64; SLOTS] = std::array::from_fn(|slot| bucket.keys[slot].load(Acquire));
            let matches = (0..SLOTS).fold(0, |all, at| all | u32::from(keys[at] == key.0) << at);
            if matches != 0 || keys[SLOTS - 1] == 0 {
                return bucket.entries.get(matches.trailing_zeros() as usize);
            }
            index = index.wrapping_add(1);
        }
    }

    /// Sets an entry. If there is no room, returns a table to replace this one, which has it.
    pub(super) fn set(&self, key: MacKey, target: Target) -> Option<Self> {
        match self.get(key) {
            Some(entry) => entry.0.store(target.bits(), Release),
            None if target == Target::NONE => {}
            None if self.taken.load(Relaxed) as usize * 2 < self.buckets.len() * SLOTS => {
                self.add(key.0, target.bits());
            }
            None => {
                // The spare room spreads the cost of copying over as many later changes.
                let successor = Self::with_room_for(self.live().count() * 3 / 2 + 1);
                self.live().for_each(|(key, bits)| successor.add(key, bits));
                successor.add(key.0, target.bits());
                return Some(successor);
            }
        }
        None
    }

    fn slots_from(&self, index: usize) -> impl Iterator<Item = (&AtomicU64, &MacEntry)> {
        let buckets =
            (0..self.buckets.len()).map(move |step| self.bucket(index.wrapping_add(step)));
        buckets.flat_map(|bucket| bucket.keys.iter().zip(&bucket.entries))
    }

    fn live(&self) -> impl Iterator<Item = (u64, u64)> {
        let live = self.slots_from(0).filter(|(_, entry)| entry.target() != Target::NONE);
        live.map(|(key, entry)| (key.load(Relaxed), entry.0.load(Relaxed)))
    }

    fn add(&self, key: u64, bits: u64) {
        let mut slots = self.slots_from(self.home(MacKey(key)));
        let (slot, entry) = slots.find(|(key, _)| key.load(Relaxed) == 0).expect("half are free");
        entry.0.store(bits, Relaxed);
        slot.store(key, Release);
        self.taken.fetch_add(1, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    fn key(number: u32) -> MacKey {
        let [a, b, c, d] = (number / 2).to_be_bytes();
        MacKey::new(BridgeId(1 + number as u16 % 2), Mac([2, 0, a, b, c, d]))
    }

    fn set(table: &mut MacTable, number: u32, bits: u64) {
        if let Some(successor) = table.set(key(number), Target::from_bits(bits)) {
            *table = successor;
        }
    }

    proptest! {
        #[test]
        fn agrees_with_a_map(changes in vec((0..300_u32, 0..3_u64), 0..600)) {
            let (mut table, mut model) = (MacTable::with_room_for(0), HashMap::new());
            for (number, bits) in changes {
                set(&mut table, number, bits);
                model.insert(number, bits);
            }
            for number in 0..300 {
                let found = table.get(key(number)).map_or(0, |entry| entry.target().bits());
                prop_assert_eq!(found, model.get(&number).copied().unwrap_or(0));
            }
        }
    }

    #[test]
    fn addresses_that_come_and_go_leave_it_small_and_the_others_seen() {
        let mut table = MacTable::with_room_for(0);
        set(&mut table, 0, 7);
        table.get(key(0)).unwrap().refresh();
        for number in 1..10_000 {
            set(&mut table, number, 1);
            set(&mut table, number, 0);
        }
        let entry = table.get(key(0)).unwrap();
        assert_eq!((table.buckets.len(), entry.target().bits()), (16, 7));
        assert_eq!([entry.take_seen(), entry.take_seen()], [true, false]);
    }
}
