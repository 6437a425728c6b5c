//! Reading the policy table: each candidate path, and why it is or is not active.

use std::ops::Bound;

use seam_config::{Name, Path};
use seam_protocols::sr_policy::{Candidate, CandidateId, Intent, Sid};

use super::candidate::Held;
use super::select::Choice;
use crate::rib::query::path_states;
use crate::rib::resolve::Resolver;
use crate::rib::{PathState, Rib, Unresolved};

/// A policy, and how its candidate paths fare.
#[derive(Clone, Debug)]
pub struct PolicyState {
    /// Its color and endpoint.
    pub intent: Option<Intent>,
    /// The binding SIDs that controllers have given it.
    pub bindings: Vec<Sid>,
    /// Its candidate paths, the most preferred first.
    pub candidates: Vec<CandidateState>,
}

impl PolicyState {
    /// The candidate path that carries its traffic.
    pub fn active(&self) -> Option<&CandidateState> {
        self.candidates.iter().find(|candidate| candidate.standing == Standing::Active)
    }
}

/// A candidate path, and how it fares.
#[derive(Clone, Debug)]
pub struct CandidateState {
    /// What identifies it.
    pub id: CandidateId,
    /// What its controller said; for a configured one, only its preference.
    pub signalled: Candidate,
    /// Whether it is active.
    pub standing: Standing,
    /// Its segment lists.
    pub lists: Vec<(Path, PathState)>,
}

/// Whether a candidate path is active.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Standing {
    /// It carries the policy's traffic.
    Active,
    /// It is valid, but the active one beats it.
    Backup(TieBreak),
    /// It is invalid.
    Invalid(Unresolved),
    /// It is invalid like all the others, and has the policy's traffic dropped.
    Dropping(Unresolved),
}

/// The rule of RFC 9256 section 2.9 by which a valid candidate path loses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs)]
pub enum TieBreak {
    #[error("its next hops have stopped answering")]
    Unanswered,
    #[error("the active path has a higher preference")]
    Preference,
    #[error("the active path has a higher protocol origin")]
    Origin,
    #[error("the active path has a lower originator")]
    Originator,
    #[error("the active path has a higher discriminator")]
    Discriminator,
}

impl TieBreak {
    fn between(loser: &Held, active: &Held) -> Self {
        if loser.rank() > active.rank() {
            Self::Unanswered
        } else if loser.signalled.preference != active.signalled.preference {
            Self::Preference
        } else if loser.id.origin != active.id.origin {
            Self::Origin
        } else if loser.id.originator != active.id.originator {
            Self::Originator
        } else {
            Self::Discriminator
        }
    }
}

impl Rib {
    /// The names of the policies of every origin, in order, from just after `after`.
    pub fn policy_names(&self, after: Option<&str>) -> impl Iterator<Item = &Name> + use<'_> {
        let start = after.map_or(Bound::Unbounded, Bound::Excluded);
        self.table.policies.range::<str, _>((start, Bound::Unbounded)).map(|(name, _)| name)
    }

    /// How a policy's candidate paths fare.
    pub fn explain_policy(&self, name: &str) -> Option<PolicyState> {
        let (name, policy) = self.table.policies.get_key_value(name)?;
        let resolver = || {
            let mut resolver = Resolver::new(self, None);
            resolver.policies.push(name);
            resolver
        };
        let outcomes: Vec<_> =
            policy.candidates.iter().map(|it| resolver().candidate(it)).collect();
        let choice = policy.choose(&outcomes);
        let state = |(index, (held, outcome)): (usize, (&Held, Result<_, _>))| {
            let standing = match (outcome, choice) {
                (Err(why), Some(Choice::Dropping(it))) if it == index => Standing::Dropping(why),
                (Err(why), _) => Standing::Invalid(why),
                (Ok(_), Some(Choice::Active(it))) if it != index => {
                    Standing::Backup(TieBreak::between(held, &policy.candidates[it]))
                }
                (Ok(_), _) => Standing::Active,
            };
            let states = path_states(&held.paths, resolver().segment_lists(held));
            let demote = |state| match state {
                PathState::Active(ways) if standing != Standing::Active => PathState::Backup(ways),
                state => state,
            };
            let lists = held.paths.iter().cloned().zip(states.into_iter().map(demote)).collect();
            CandidateState { id: held.id, signalled: held.signalled.clone(), standing, lists }
        };
        Some(PolicyState {
            intent: policy.intent(),
            bindings: policy.bound.sids().collect(),
            candidates: policy.candidates.iter().zip(outcomes).enumerate().map(state).collect(),
        })
    }
}
