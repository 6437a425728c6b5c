//! The binding SIDs that controllers give policies (RFC 9256 section 6).
//!
//! Those of every candidate lead into the policy, not only the active one's, so none stops
//! working at a switch. A candidate whose binding SID is not available is invalid (section 6.2.3).

use std::collections::BTreeSet;
use std::net::Ipv6Addr;

use ipnet::Ipv6Net;
use rustc_hash::FxHashMap;
use seam_config::bgp::Dataplane;
use seam_config::{Behavior, Endpoint, Entry, Flavor, Locator, Name, Path};
use seam_dataplane::tables::LabelTableId;
use seam_protocols::sr_policy::{Candidate, PolicyKey, Sid};

use super::candidate::is_unicast;
use crate::Error;
use crate::rib::place::{Place, Spot};
use crate::rib::shape::Shape;
use crate::rib::{Rib, Source, Unresolved};

/// Why a binding SID is not available.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs)]
pub enum Unbindable {
    #[error("is reserved")]
    Reserved,
    #[error("has a behaviour that cannot lead into these segments")]
    Unsuitable,
    #[error("is in the SRGB")]
    InSrgb,
    #[error("is in no locator")]
    OutsideLocators,
    #[error("is taken by an entry from {0}")]
    Taken(Source),
    #[error("is bound to another policy")]
    OtherPolicy,
}

/// What all policies have bound or would bind.
#[derive(Default)]
pub(in crate::rib) struct Bindings {
    holders: FxHashMap<Place, PolicyKey>,
    claims: FxHashMap<Place, BTreeSet<PolicyKey>>,
    /// The policies whose binding SIDs may have become available or been taken.
    pub(super) unsettled: BTreeSet<PolicyKey>,
}

impl Bindings {
    /// Notes that the entries at `spot` have changed.
    pub fn touch(&mut self, spot: Spot) {
        if !self.claims.is_empty() {
            let spots = spot.rivals().filter_map(|spot| self.claims.get(&spot.by(Source::Policy)));
            self.unsettled.extend(spots.flatten().cloned());
        }
    }
}

/// One binding SID, and the entry that it has or would have.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Binding {
    sid: Sid,
    place: Place,
    behavior: Option<Behavior>,
}

/// One policy's binding SIDs.
#[derive(Default)]
pub(super) struct Bound {
    bindings: Vec<Binding>,
    claimed: Vec<Place>,
    /// The candidate that gave them is gone. The policy keeps them while its other candidates
    /// have none and no other policy wants them (section 6.2).
    is_inherited: bool,
}

impl Bound {
    pub fn sids(&self) -> impl Iterator<Item = Sid> {
        self.bindings.iter().map(|binding| binding.sid)
    }
}

impl Rib {
    /// Whether the policy with `key` could have `sid` as a binding SID.
    pub fn check_binding(&self, key: &PolicyKey, sid: Sid) -> Result<(), Unbindable> {
        let settings = &self.links.settings;
        match sid {
            Sid::Label(label) if label.is_reserved() => Err(Unbindable::Reserved),
            Sid::Label(label) if settings.node.srgb.contains(label) => Err(Unbindable::InSrgb),
            Sid::Srv6(sid) if !is_unicast(sid) => Err(Unbindable::Reserved),
            Sid::Srv6(sid) if !settings.locators.is_empty() && self.locator_of(sid).is_none() => {
                Err(Unbindable::OutsideLocators)
            }
            _ => Ok(()),
        }?;
        let name = self.table.names.get(key);
        let leads_here = |path: &Path| name.is_some() && path.policy.as_ref() == name;
        for (place, target) in self.rivals(self.binding_spot(sid)) {
            let paths = &self.groups.get(target.action()).shape.paths;
            match self.table.bindings.holders.get(&place) {
                Some(holder) if holder == key || self.only_inherits(holder) => {}
                Some(_) => return Err(Unbindable::OtherPolicy),
                None if !paths.is_empty() && paths.iter().all(leads_here) => {}
                None => return Err(Unbindable::Taken(place.source)),
            }
        }
        Ok(())
    }

    /// Whether some policy has `sid` as a binding SID.
    pub fn is_binding(&self, sid: Sid) -> bool {
        self.table.bindings.holders.contains_key(&self.binding_spot(sid).by(Source::Policy))
    }

    /// The bindings of a candidate, if all of them are available.
    pub(super) fn bindings_of(
        &self,
        key: &PolicyKey,
        candidate: &Candidate,
    ) -> Result<Vec<Binding>, Unresolved> {
        if candidate.specified_bsid_only && candidate.bindings.is_empty() {
            return Err(Unresolved::NoBinding);
        }
        let mut bindings = Vec::new();
        for wanted in &candidate.bindings {
            let (sid, unbindable) = (wanted.sid, |why| Unresolved::Binding(wanted.sid, why));
            self.check_binding(key, sid).map_err(unbindable)?;
            let behavior = match (sid, candidate.dataplane()) {
                (Sid::Label(_), _) => None,
                (Sid::Srv6(_), dataplane) => {
                    let suitable =
                        Dataplane::ALL.iter().filter(|it| dataplane.is_none_or(|its| its == **it));
                    let behavior = suitable.copied().find_map(|it| wanted.behavior(it));
                    Some(behavior.ok_or_else(|| unbindable(Unbindable::Unsuitable))?)
                }
            };
            bindings.push(Binding {
                sid,
                place: self.binding_spot(sid).by(Source::Policy),
                behavior,
            });
        }
        Ok(bindings)
    }

    /// Notes that a candidate with binding SIDs has been removed, or else replaced.
    pub(super) fn reconsider_bound(&mut self, name: &Name, is_removal: bool) {
        let bound = &mut self.edit_policy(name).bound;
        bound.is_inherited = is_removal;
        for binding in bound.bindings.clone() {
            self.table.bindings.touch(binding.place.spot());
        }
    }

    /// Gives a policy the entries of its candidates' binding SIDs, and no others.
    pub(super) fn bind(&mut self, key: &PolicyKey, name: &Name) -> Result<(), Error> {
        let mut wanted = self.judge_bindings(key, name);
        let (policy, holders) = (&self.table.policies[name], &self.table.bindings.holders);
        let mut old = policy.bound.bindings.clone();
        old.retain(|binding| holders.get(&binding.place) == Some(key));
        let is_inherited =
            policy.bound.is_inherited && wanted.is_empty() && !policy.candidates.is_empty();
        if is_inherited {
            wanted.extend(old.iter().filter(|it| self.check_binding(key, it.sid).is_ok()));
        }
        let bound = self.bound_mut(name);
        (bound.bindings, bound.is_inherited) = (wanted.clone(), is_inherited);
        self.claim(key, name);
        old.retain(|old| wanted.iter().all(|new| new.place != old.place));
        for binding in old {
            self.table.bindings.holders.remove(&binding.place);
            self.remove(binding.place);
        }
        wanted.into_iter().try_for_each(|binding| self.enter_binding(key, name, binding))
    }

    /// Notes which candidates are invalid for their binding SIDs, and returns the others'.
    fn judge_bindings(&mut self, key: &PolicyKey, name: &Name) -> Vec<Binding> {
        let mut wanted: Vec<Binding> = Vec::new();
        for index in 0..self.table.policies[name].candidates.len() {
            let held = &self.table.policies[name].candidates[index];
            let outcome = self.bindings_of(key, &held.signalled);
            let fault = outcome.as_ref().err().cloned();
            for binding in outcome.unwrap_or_default() {
                if wanted.iter().all(|known| known.place != binding.place) {
                    wanted.push(binding);
                }
            }
            if fault != held.fault {
                if let Some(fault) = &fault {
                    tracing::warn!(policy = %name, origin = %held.id.origin, "a candidate path is invalid: {fault}");
                }
                self.edit_policy(name).candidates[index].fault = fault;
            }
        }
        wanted
    }

    /// Has the policy settled again whenever an entry changes at one of its binding SIDs.
    fn claim(&mut self, key: &PolicyKey, name: &Name) {
        let policy = &self.table.policies[name];
        let asked = policy.candidates.iter().flat_map(|held| &held.signalled.bindings);
        let sids = asked.map(|binding| binding.sid).chain(policy.bound.sids());
        let places: Vec<_> = sids.map(|sid| self.binding_spot(sid).by(Source::Policy)).collect();
        let old = std::mem::replace(&mut self.bound_mut(name).claimed, places.clone());
        let claims = &mut self.table.bindings.claims;
        for place in old {
            if claims.get_mut(&place).is_some_and(|keys| keys.remove(key) && keys.is_empty()) {
                claims.remove(&place);
            }
        }
        places
            .into_iter()
            .for_each(|place| _ = claims.entry(place).or_default().insert(key.clone()));
    }

    fn enter_binding(
        &mut self,
        key: &PolicyKey,
        name: &Name,
        binding: Binding,
    ) -> Result<(), Error> {
        let (spot, path) =
            (binding.place.spot(), Path { policy: Some(name.clone()), ..Path::default() });
        let entry = match binding.behavior {
            None => path.into(),
            Some(behavior) => {
                let is_compressed = binding.place.length() < 128;
                let flavors = Vec::from_iter(is_compressed.then_some(Flavor::NextCsid));
                Entry::sid(Endpoint { flavors, ..behavior.into() }, path)
            }
        };
        let (shape, labels) = Shape::of(self.role(spot, &entry), &entry.paths);
        self.insert(binding.place, shape, labels)?;
        let bindings = &mut self.table.bindings;
        let loser = bindings.holders.insert(binding.place, key.clone());
        bindings.unsettled.extend(loser.filter(|loser| loser != key));
        Ok(())
    }

    /// In a locator of compressed SIDs, what follows a SID's function is its argument.
    fn binding_spot(&self, sid: Sid) -> Spot {
        match sid {
            Sid::Label(label) => Spot::Label(LabelTableId::MAIN, label),
            Sid::Srv6(sid) => {
                let compressed =
                    self.locator_of(sid).filter(|it| it.csid && it.prefix.addr() != sid);
                let bits =
                    compressed.map(|it| it.prefix.prefix_len() + it.function_bits.get() as u8);
                let prefix = bits.and_then(|bits| Ipv6Net::new(sid, bits).ok());
                Spot::Sid(prefix.filter(|prefix| prefix.network() == sid).unwrap_or(sid.into()))
            }
        }
    }

    fn locator_of(&self, sid: Ipv6Addr) -> Option<&Locator> {
        let locators = self.links.settings.locators.values();
        locators.filter(|it| it.prefix.contains(&sid)).max_by_key(|it| it.prefix.prefix_len())
    }

    fn bound_mut(&mut self, name: &Name) -> &mut Bound {
        &mut self.table.policies.get_mut(name).expect("the name was looked up").bound
    }

    fn only_inherits(&self, key: &PolicyKey) -> bool {
        self.table.names.get(key).is_none_or(|name| self.table.policies[name].bound.is_inherited)
    }
}
