//! The policy table, where the candidate paths of every origin meet (RFC 9256).
//!
//! A policy is known by a name: the configured one, or else one made from its color and endpoint.
//! The table only holds candidates. Which is active is found each time that a group resolves
//! through the policy, so a switch is one write to each group that uses it.

mod binding;
mod candidate;
mod explain;
mod select;

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv6Addr};

use rustc_hash::FxHashMap;
use seam_config::{Name, Settings};
use seam_protocols::sr_policy::{Candidate, CandidateId, Intent, Origin, PolicyKey};

pub use self::binding::Unbindable;
use self::binding::{Bindings, Bound};
use self::candidate::Held;
pub use self::explain::{CandidateState, PolicyState, Standing, TieBreak};
use super::configure::differences;
use super::groups::Need;
use super::resolve::Resolver;
use super::{Rib, Unresolved};
use crate::Error;

#[derive(Default)]
pub(super) struct Policy {
    /// What controllers find it by.
    key: Option<PolicyKey>,
    /// In the order of section 2.9, the best first.
    candidates: Vec<Held>,
    bound: Bound,
}

impl Policy {
    fn intent(&self) -> Option<Intent> {
        if let Some(PolicyKey::Colored(intent)) = self.key { Some(intent) } else { None }
    }

    fn add(&mut self, held: Held) {
        let place = self.candidates.partition_point(|other| other.rank() > held.rank());
        self.candidates.insert(place, held);
    }
}

#[derive(Default)]
pub(super) struct PolicyTable {
    policies: BTreeMap<Name, Policy>,
    names: FxHashMap<PolicyKey, Name>,
    pub bindings: Bindings,
    /// What routes that are not in the RIB would be steered by.
    demands: BTreeSet<Intent>,
    /// Something has changed since the last commit.
    pub has_news: bool,
}

impl PolicyTable {
    /// A name for a policy that is not configured.
    fn unused_name(&self, key: &PolicyKey) -> Name {
        let short: String = key.to_string().chars().take(48).collect();
        let others = (2_u32..).map(|number| format!("{short}-{number}"));
        let mut names = [key.to_string()].into_iter().chain(others).flat_map(|name| name.parse());
        names.find(|name| !self.policies.contains_key(name)).expect("some number is unused")
    }
}

impl Rib {
    /// Sets or removes a controller's candidate path. Workers see it after the next commit.
    pub fn set_candidate(
        &mut self,
        key: &PolicyKey,
        id: CandidateId,
        candidate: Option<Candidate>,
    ) -> Result<(), Error> {
        let name = match (self.table.names.get(key), &candidate) {
            (None, None) => return Ok(()),
            _ => self.policy_of(key)?,
        };
        let policy = self.edit_policy(&name);
        let old = policy.candidates.extract_if(.., |held| held.id == id).next();
        let had_bindings = old.is_some_and(|old| !old.signalled.bindings.is_empty());
        let is_removal = candidate.is_none();
        candidate.into_iter().for_each(|candidate| policy.add(Held::signalled(id, candidate)));
        if had_bindings {
            self.reconsider_bound(&name, is_removal);
        }
        self.settle_policy(key)
    }

    /// A controller's candidate path.
    pub fn candidate(&self, key: &PolicyKey, id: CandidateId) -> Option<&Candidate> {
        let candidates = &self.table.policies[self.table.names.get(key)?].candidates;
        candidates.iter().find(|held| held.id == id).map(|held| &held.signalled)
    }

    /// Why a candidate path would be invalid, if it were set. One with no segment list at all is
    /// waiting for its path, and passes.
    pub fn check_candidate(
        &self,
        key: &PolicyKey,
        id: CandidateId,
        candidate: &Candidate,
    ) -> Result<(), Unresolved> {
        self.bindings_of(key, candidate)?;
        if candidate.lists.is_empty() {
            return Ok(());
        }
        let mut resolver = Resolver::new(self, None);
        resolver.policies.extend(self.table.names.get(key));
        resolver.candidate(&Held::signalled(id, candidate.clone())).map(drop)
    }

    /// The policy with this color and endpoint.
    pub fn policy_for(&self, color: u32, endpoint: IpAddr) -> Option<&Name> {
        self.policy_with(&PolicyKey::Colored(Intent { color, endpoint }))
    }

    /// The policy that controllers know by `key`.
    pub fn policy_with(&self, key: &PolicyKey) -> Option<&Name> {
        self.table.names.get(key)
    }

    /// Notes whether there are routes that a policy for `intent` would steer, though they may not
    /// be usable without it.
    pub fn set_demand(&mut self, intent: Intent, is_needed: bool) {
        let demands = &mut self.table.demands;
        self.table.has_news |=
            if is_needed { demands.insert(intent) } else { demands.remove(&intent) };
    }

    /// The endpoints that routes of this color lead to, perhaps more than once.
    pub fn colored_endpoints(&self, color: u32) -> impl Iterator<Item = IpAddr> {
        let (first, last) = (IpAddr::from([0; 4]), Ipv6Addr::from_bits(u128::MAX).into());
        let intent = move |endpoint| Intent { color, endpoint };
        let demands = self.table.demands.range(intent(first)..=intent(last));
        let needs = self.groups.needs_from(Need::Color(color, first));
        let of_color = move |need| match need {
            Need::Color(its, endpoint) if its == color => Some(endpoint),
            _ => None,
        };
        needs.map_while(of_color).chain(demands.map(|intent| intent.endpoint))
    }

    /// Takes the configured policies that differ from `before`. Controllers' candidates stay with
    /// their color and endpoint, under whatever name those now have.
    pub(super) fn configure_policies(&mut self, before: &Settings) -> Result<(), Error> {
        let settings = self.links.settings.clone();
        let changed: BTreeSet<&Name> = differences(&before.policies, &settings.policies).collect();
        let mut displaced: Vec<_> =
            changed.iter().flat_map(|name| self.take_policy(name)).collect();
        let mut outcome = Ok(());
        for name in changed {
            let Some(configured) = settings.policies.get(name) else { continue };
            let identity = configured.color.zip(configured.endpoint);
            let key =
                identity.map(|(color, endpoint)| PolicyKey::Colored(Intent { color, endpoint }));
            let twin = key.as_ref().and_then(|key| self.table.names.get(key)).cloned();
            displaced.extend(twin.and_then(|twin| self.take_policy(&twin)));
            outcome = outcome.and(self.policies.insert(name, &mut self.writer));
            self.put_policy(name.clone(), key);
            Held::configured(&configured.paths).for_each(|held| self.edit_policy(name).add(held));
        }
        let gone: Vec<Name> = displaced.iter().map(|(name, _)| name.clone()).collect();
        for (_, policy) in displaced {
            outcome = outcome.and(self.rehouse(policy));
        }
        for name in gone.iter().filter(|name| !self.table.policies.contains_key(*name)) {
            self.policies.remove(name, &mut self.writer);
        }
        if before.node.srgb != settings.node.srgb || before.locators != settings.locators {
            self.table.bindings.unsettled.extend(self.table.names.keys().cloned());
        }
        outcome
    }

    /// Moves what controllers gave a policy to the one that now has its key.
    fn rehouse(&mut self, old: Policy) -> Result<(), Error> {
        let Some(key) = old.key else { return Ok(()) };
        let name = self.policy_of(&key)?;
        let policy = self.edit_policy(&name);
        let signalled = old.candidates.into_iter().filter(|held| held.id.origin != Origin::Config);
        signalled.for_each(|held| policy.add(held));
        policy.bound = old.bound;
        self.table.bindings.unsettled.insert(key);
        Ok(())
    }

    /// Brings the binding SIDs of the policies that may be affected up to date.
    pub(super) fn settle_policies(&mut self) -> Result<(), Error> {
        let mut outcome = Ok(());
        while let Some(key) = self.table.bindings.unsettled.pop_first() {
            outcome = outcome.and(self.settle_policy(&key));
        }
        outcome
    }

    /// Binds a policy's binding SIDs, and forgets the policy if nothing is left of it.
    fn settle_policy(&mut self, key: &PolicyKey) -> Result<(), Error> {
        let Some(name) = self.table.names.get(key).cloned() else { return Ok(()) };
        let outcome = self.bind(key, &name);
        let is_configured = self.links.settings.policies.contains_key(&name);
        if !is_configured && self.table.policies[&name].candidates.is_empty() {
            self.take_policy(&name);
            self.policies.remove(&name, &mut self.writer);
        }
        outcome
    }

    /// The name of the policy with `key`, which is made if there is none.
    fn policy_of(&mut self, key: &PolicyKey) -> Result<Name, Error> {
        if let Some(name) = self.table.names.get(key) {
            return Ok(name.clone());
        }
        let name = self.table.unused_name(key);
        self.policies.insert(&name, &mut self.writer)?;
        self.put_policy(name.clone(), Some(key.clone()));
        Ok(name)
    }

    fn put_policy(&mut self, name: Name, key: Option<PolicyKey>) {
        self.table.names.extend(key.clone().map(|key| (key, name.clone())));
        self.table.policies.insert(name.clone(), Policy { key, ..Policy::default() });
        self.edit_policy(&name);
    }

    fn take_policy(&mut self, name: &Name) -> Option<(Name, Policy)> {
        self.table.policies.contains_key(name).then(|| self.edit_policy(name))?;
        let (name, policy) = self.table.policies.remove_entry(name)?;
        policy.key.iter().for_each(|key| _ = self.table.names.remove(key));
        Some((name, policy))
    }

    /// A policy that is about to change, so that whatever resolves through it does so again.
    fn edit_policy(&mut self, name: &Name) -> &mut Policy {
        let policy = self.table.policies.get_mut(name).expect("the name was looked up");
        self.table.has_news = true;
        self.groups.touch(Need::Name(name.clone()));
        if let Some(Intent { color, endpoint }) = policy.intent() {
            self.groups.touch(Need::Color(color, endpoint));
        }
        policy
    }
}
