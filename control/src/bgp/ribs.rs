//! BGP's hold on the RIB and the allocator, for one slice of work.

use std::sync::Arc;

use ipnet::IpNet;
use parking_lot::MutexGuard;
use rustc_hash::FxHashSet;
use seam_config::{Entry, Key, Name, Settings, Table};
use seam_protocols::sr_policy::{Candidate, CandidateId, Intent, PolicyKey};

use crate::allocate::{Allocator, Local, Pool, Purpose};
use crate::rib::Status;
use crate::{Error, Rib, Router, Source};

pub(super) struct Ribs<'a> {
    pub rib: MutexGuard<'a, Rib>,
    pub allocator: MutexGuard<'a, Allocator>,
    /// The first thing that the RIB refused.
    refusal: Option<Error>,
    is_changed: bool,
}

impl<'a> Ribs<'a> {
    pub fn lock(router: &'a Router) -> Self {
        Self { rib: router.rib(), allocator: router.allocator(), refusal: None, is_changed: false }
    }

    pub fn settings(&self) -> &Arc<Settings> {
        &self.rib.links().settings
    }

    /// Sets or removes our entry. Returns whether the RIB took it.
    pub fn set(&mut self, key: &Key, entry: Option<&Entry>) -> bool {
        let outcome = self.change().set(Source::Bgp, key, entry);
        self.note(outcome)
    }

    /// The RIB, for a change that is to be committed.
    pub fn change(&mut self) -> &mut Rib {
        self.is_changed = true;
        &mut self.rib
    }

    /// Keeps a refusal for the log. Returns whether there was none.
    pub fn note(&mut self, outcome: Result<(), Error>) -> bool {
        outcome.map_err(|error| self.refusal.get_or_insert(error)).is_ok()
    }

    /// Sets or removes a candidate path of ours.
    pub fn set_candidate(
        &mut self,
        key: &PolicyKey,
        id: CandidateId,
        candidate: Option<Candidate>,
    ) {
        self.is_changed = true;
        if let Err(error) = self.rib.set_candidate(key, id, candidate) {
            self.refusal.get_or_insert(error);
        }
    }

    /// Notes whether routes of ours need a policy.
    pub fn set_demand(&mut self, intent: Intent, is_needed: bool) {
        self.is_changed = true;
        self.rib.set_demand(intent, is_needed);
    }

    /// A label or SID that is not `reserved`, no entry's key and no address of ours.
    pub fn allocate(
        &mut self,
        purpose: Purpose,
        pool: Pool,
        reserved: &FxHashSet<Local>,
    ) -> Option<Local> {
        let is_unused = |key: Key| self.rib.sources(&key).next().is_none();
        self.allocator.acquire(purpose, pool, |local| {
            let address = match local {
                Local::Sid(sid) => Some(Key::Route { vrf: None, prefix: IpNet::V6(sid.into()) }),
                Local::Label(_) => None,
            };
            !reserved.contains(&local) && is_unused(local.key()) && address.is_none_or(is_unused)
        })
    }

    /// Whether a source other than BGP has an entry for `key`.
    pub fn is_foreign(&self, key: &Key) -> bool {
        self.rib.sources(key).any(|source| source != Source::Bgp)
    }

    /// How many labels and SIDs other sources have, and which of them we have too.
    pub fn foreign_locals(&self) -> (usize, FxHashSet<Key>) {
        let (mut count, mut contested) = (0, FxHashSet::default());
        for table in [Table::Labels(None), Table::Sids] {
            for (key, _) in self.rib.keys(&table, None).filter(|(_, source)| *source != Source::Bgp)
            {
                count += 1;
                if self.rib.sources(&key).any(|source| source == Source::Bgp) {
                    contested.insert(key);
                }
            }
        }
        (count, contested)
    }

    /// The prefix of a route that BGP may originate: a connected, configured or IGP one in force.
    pub fn originable(&self, key: &Key, source: Source) -> Option<IpNet> {
        let Key::Route { prefix, .. } = key else { return None };
        let is_active = matches!(source, Source::Connected | Source::Config | Source::Igp)
            && self.rib.explain(key, source)?.status == Status::Active;
        is_active.then_some(*prefix)
    }

    /// How many of a VRF's routes are BGP's, and the others that it may originate.
    pub fn vrf_routes(&self, name: &Name) -> (usize, Vec<IpNet>) {
        let (mut ours, mut others) = (0, Vec::new());
        for (key, source) in self.rib.keys(&Table::Routes(Some(name.clone())), None) {
            ours += usize::from(source == Source::Bgp);
            others.extend(self.originable(&key, source));
        }
        (ours, others)
    }

    /// Puts the changes in force.
    pub fn commit(&mut self) {
        let outcome = if std::mem::take(&mut self.is_changed) { self.rib.commit() } else { Ok(()) };
        if let Some(error) = self.refusal.take().or(outcome.err()) {
            tracing::error!(%error, "not all of BGP's routes are in force");
        }
    }
}
