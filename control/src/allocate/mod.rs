//! Labels and SIDs for protocols to hand out.
//!
//! Each is allocated under a [`Purpose`], and keeps to it: while it is in use, for a time after
//! it is released, and across a restart. The search for a free one starts at a hash of the
//! purpose, so even with no journal a restart seldom changes any.

mod journal;
mod pool;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::hash::Hasher;
use std::io;
use std::path::Path;
use std::time::Instant;

use rustc_hash::FxHashMap;
use siphasher::sip128::{Hasher128, SipHasher13};

use self::journal::Journal;
pub use self::pool::{Local, Pool};

/// A digest of what a label or SID is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Purpose(u128);

/// Builds a [`Purpose`] from octets, which mean the same to every version of Seam.
#[derive(Default)]
pub struct Digest(SipHasher13);

impl Digest {
    /// Adds one part.
    pub fn add(&mut self, part: impl AsRef<[u8]>) -> &mut Self {
        self.0.write(&(part.as_ref().len() as u16).to_be_bytes());
        self.0.write(part.as_ref());
        self
    }

    /// The purpose.
    pub fn finish(&self) -> Purpose {
        Purpose(self.0.finish128().as_u128())
    }
}

struct Holder {
    purpose: Purpose,
    released: Option<Instant>,
}

/// Every label and SID that is in use or resting.
#[derive(Default)]
pub struct Allocator {
    locals: FxHashMap<Purpose, Local>,
    holders: FxHashMap<Local, Holder>,
    /// Releases, the oldest first.
    resting: VecDeque<(Instant, Local)>,
    /// The pools that were searched in vain since anything was last freed.
    full: Vec<Pool>,
    journal: Option<Journal>,
}

impl Allocator {
    /// One that keeps a journal in `directory`. What the journal holds counts as just released,
    /// since peers may still send it.
    pub fn open(directory: &Path) -> io::Result<Self> {
        let (mut allocator, now) = (Self::default(), Instant::now());
        let (mut journal, records) = Journal::open(directory)?;
        for (local, purpose) in records {
            allocator.free(local);
            if let Some(purpose) = purpose {
                allocator.assign(purpose, local);
            }
        }
        for (local, holder) in &mut allocator.holders {
            holder.released = Some(now);
            allocator.resting.push_back((now, *local));
        }
        journal.rewrite(&allocator.locals)?;
        Ok(Self { journal: Some(journal), ..allocator })
    }

    /// The label or SID for `purpose`: the one it had, or else a free one from `pool`. One that
    /// `is_usable` refuses, such as a configured one, is passed over.
    pub fn acquire(
        &mut self,
        purpose: Purpose,
        pool: Pool,
        is_usable: impl Fn(Local) -> bool,
    ) -> Option<Local> {
        if let Some(local) = self.locals.get(&purpose).copied()
            && pool.contains(local)
            && is_usable(local)
        {
            self.holders.insert(local, Holder { purpose, released: None });
            return Some(local);
        }
        if self.full.contains(&pool) {
            return None;
        }
        let is_free = |local: &Local| !self.holders.contains_key(local) && is_usable(*local);
        let Some(local) = pool.search(purpose.0).find(is_free) else {
            tracing::error!("{pool} has run out: routes that need one are withheld");
            self.full.push(pool);
            return None;
        };
        self.assign(purpose, local);
        self.journal.iter_mut().for_each(|journal| journal.add(local, Some(purpose)));
        Some(local)
    }

    /// Lets a label or SID rest. Until it expires, only its own purpose can have it.
    pub fn release(&mut self, local: Local) {
        if let Some(holder) = self.holders.get_mut(&local) {
            let now = Instant::now();
            holder.released = Some(now);
            self.resting.push_back((now, local));
        }
    }

    /// Frees what was released before `limit`, and returns whether there was any.
    pub fn expire(&mut self, limit: Instant) -> bool {
        let before = self.holders.len();
        while let Some((at, local)) = self.resting.pop_front_if(|(at, _)| *at < limit) {
            if self.holders.get(&local).is_some_and(|holder| holder.released == Some(at)) {
                self.free(local);
                self.journal.iter_mut().for_each(|journal| journal.add(local, None));
            }
        }
        self.holders.len() < before
    }

    /// Searches even the pools that were full, after a change to what is usable.
    pub fn retry(&mut self) {
        self.full.clear();
    }

    /// Puts the latest allocations on disk. Call it before telling anyone of them.
    pub fn sync(&mut self) {
        if let Some(journal) = &mut self.journal {
            journal.sync(&self.locals);
        }
    }

    fn assign(&mut self, purpose: Purpose, local: Local) {
        self.locals.insert(purpose, local);
        self.holders.insert(local, Holder { purpose, released: None });
    }

    fn free(&mut self, local: Local) {
        let Some(Holder { purpose, .. }) = self.holders.remove(&local) else { return };
        if self.locals.get(&purpose) == Some(&local) {
            self.locals.remove(&purpose);
        }
        self.retry();
    }
}
