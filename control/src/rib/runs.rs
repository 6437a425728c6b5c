//! An ordered map for millions of small entries.
//!
//! A write to a large table is as slow as the cache misses that it waits for in a row, and a
//! `BTreeMap` of a million entries has one on each of its lower levels. So the entries lie in runs,
//! each of which is read in one sweep, and the tree that finds a run is small enough to be cached.

use std::collections::BTreeMap;

use seam_dataplane::tables::Target;

use super::entries::{Field, Written};
use super::place::Order;

/// A run that grows to this many entries is halved.
const LONGEST: usize = 64;

pub(super) struct Runs<K> {
    /// Each is sorted, and is found by the last key that it may hold. The sources of one spot are
    /// in one run. Only the run of [`Order::MAX`], which is always there, can be empty.
    runs: BTreeMap<K, Vec<(K, Target)>>,
}

impl<K: Order> Default for Runs<K> {
    fn default() -> Self {
        Self { runs: [(K::MAX, Vec::new())].into() }
    }
}

impl<K: Order> Runs<K> {
    /// The entries in order, from `first` on.
    pub fn from(&self, first: K) -> impl Iterator<Item = (K, Target)> {
        self.runs.range(first..).flat_map(move |(_, run)| &run[position(run, first)..]).copied()
    }

    /// The last key up to `limit`.
    pub fn last_up_to(&self, limit: K) -> Option<K> {
        let (end, _) = self.runs.range(limit..).next()?;
        let backward = self.runs.range(..=end).rev().flat_map(|(_, run)| run.iter().rev());
        backward.map(|(key, _)| *key).find(|key| *key <= limit)
    }

    /// Sets or removes an entry.
    pub fn set(&mut self, key: K, target: Option<Target>) -> Written {
        let (&end, run) = self.runs.range_mut(key..).next().expect("the last run takes any key");
        let index = position(run, key);
        let old = run.get(index).filter(|(found, _)| *found == key).map(|(_, old)| *old);
        match (old, target) {
            (None, Some(target)) => run.insert(index, (key, target)),
            (Some(_), Some(target)) => run[index].1 = target,
            (Some(_), None) => _ = run.remove(index),
            (None, None) => {}
        }
        let is_rival = |(found, _): &&(K, Target)| found.last_rival() == key.last_rival();
        let (before, after) = (run[..index].iter().rev(), run[index..].iter());
        let rivals = before.take_while(is_rival).chain(after.take_while(is_rival));
        let field = rivals.map(|(_, target)| *target).fold(Field::Empty, Field::with);

        if run.len() >= LONGEST {
            let end = run[LONGEST / 2 - 1].0.last_rival();
            let lower = run.drain(..run.partition_point(|(key, _)| *key <= end)).collect();
            self.runs.insert(end, lower);
        } else if run.is_empty() && end != K::MAX {
            self.runs.remove(&end);
        } else if run.len() < run.capacity() / 8 {
            run.shrink_to_fit();
        }
        Written { old, field }
    }
}

/// Where `key` is or would be. A binary search would wait for each cache line in turn.
fn position<K: Order>(run: &[(K, Target)], key: K) -> usize {
    run.iter().take_while(|(found, _)| *found < key).count()
}
