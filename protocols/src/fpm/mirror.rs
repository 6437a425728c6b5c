//! Which entries zebra has given us, and when those that it no longer vouches for must go.
//!
//! FPM has no mark for the end of the table, so reconciling after a restart goes by time.

use std::collections::{BTreeSet, HashMap};
use std::time::Instant;

use seam_config::{Entry, Key};

use super::{Destination, Update};

/// The installed entries. Each method tells `set` what to change in the RIB.
#[derive(Debug, Default)]
pub struct Mirror {
    /// Each entry's key, and when it expires if it is stale.
    installed: HashMap<Destination, (Key, Option<Instant>)>,
    expiries: BTreeSet<(Instant, Destination)>,
}

impl Mirror {
    /// Installs an entry at once, or lets a withdrawn one stand until `withdraw_at`.
    pub fn update(
        &mut self,
        Update { destination, entry }: Update,
        withdraw_at: Instant,
        mut set: impl FnMut(Key, Option<Entry>),
    ) {
        let old = self.installed.remove(&destination);
        if let Some((_, Some(expiry))) = old {
            self.expiries.remove(&(expiry, destination));
        }
        match (old, entry) {
            (old, Some((key, entry))) => {
                // A prefix may turn from a route into a SID, or back.
                if let Some((old, _)) = old.filter(|(old, _)| *old != key) {
                    set(old, None);
                }
                self.installed.insert(destination, (key.clone(), None));
                set(key, Some(entry));
            }
            (Some((key, _)), None) => {
                self.installed.insert(destination, (key, Some(withdraw_at)));
                self.expiries.insert((withdraw_at, destination));
            }
            (None, None) => {}
        }
    }

    /// Makes every entry stale: it stays until `deadline`, unless zebra sends it again.
    pub fn keep_until(&mut self, deadline: Instant) {
        self.installed.values_mut().for_each(|(_, expiry)| *expiry = Some(deadline));
        self.expiries = self.installed.keys().map(|each| (deadline, *each)).collect();
    }

    /// Removes the entries whose time is up.
    pub fn expire(&mut self, now: Instant, mut set: impl FnMut(Key, Option<Entry>)) {
        while self.next_expiry().is_some_and(|expiry| expiry <= now) {
            let due = self.expiries.pop_first();
            if let Some((key, _)) = due.and_then(|(_, each)| self.installed.remove(&each)) {
                set(key, None);
            }
        }
    }

    /// When `expire` next has something to do.
    pub fn next_expiry(&self) -> Option<Instant> {
        self.expiries.first().map(|(expiry, _)| *expiry)
    }

    /// How many entries are installed, and how many of them are stale.
    pub fn counts(&self) -> (usize, usize) {
        (self.installed.len(), self.expiries.len())
    }
}
