//! The LSP state database. An LSP is a candidate path with one segment list.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::ops::{Index, IndexMut};

use rustc_hash::FxHashMap;
use seam_config::Name;
use seam_config::bgp::Dataplane;
use seam_config::pcep::Metric;

use super::delegation::Control;
use super::{Headend, Refusal};
use crate::pcep::wire::{Association, Binding, Operational};
use crate::sr_policy::{
    Candidate, CandidateId, ExplicitNull, Intent, Origin, Originator, PolicyKey, Segment,
    SegmentList,
};

/// PLSP-IDs double as 16-bit tunnel IDs.
const LAST_PLSP_ID: u32 = 0xFFFF;

#[derive(Clone)]
pub(super) struct Lsp {
    pub name: Name,
    pub policy: PolicyKey,
    pub id: CandidateId,
    /// A PCE made it. Otherwise we did, on demand.
    pub is_initiated: bool,
    pub ends: Option<(IpAddr, IpAddr)>,
    pub association: Option<Association>,
    pub metric: Option<Metric>,
    pub dataplane: Dataplane,
    pub segments: Vec<Segment>,
    pub bindings: Vec<Binding>,
    pub explicit_null: Option<ExplicitNull>,
    pub operational: Operational,
    pub control: Control,
}

impl Lsp {
    /// One with no path yet, made by the node at `maker`.
    pub fn new(
        name: Name,
        association: Option<Association>,
        maker: IpAddr,
        dataplane: Dataplane,
    ) -> Self {
        let (policy, originator, discriminator) = match &association {
            Some(each) => (PolicyKey::Colored(each.intent), each.originator, each.discriminator),
            None => (PolicyKey::Named(name.clone()), Originator::new(0, maker), 0),
        };
        Self {
            name,
            policy,
            id: CandidateId { origin: Origin::Pcep, originator, discriminator },
            is_initiated: false,
            ends: None,
            association,
            metric: None,
            dataplane,
            segments: Vec::new(),
            bindings: Vec::new(),
            explicit_null: None,
            operational: Operational::Down,
            control: Control::default(),
        }
    }

    /// What routes need it for, if we made it on demand.
    pub fn demand(&self) -> Option<Intent> {
        self.association.as_ref().filter(|_| !self.is_initiated).map(|each| each.intent)
    }

    /// Puts it in force, and notes how it fares.
    pub fn install(&mut self, headend: &mut impl Headend) -> Result<(), Refusal> {
        let association = self.association.as_ref();
        let list = SegmentList { segments: self.segments.clone(), weight: 1 };
        let candidate = Candidate {
            name: association.and_then(|each| each.name.clone()).or(Some(self.name.clone())),
            policy_name: association.and_then(|each| each.policy_name.clone()),
            preference: association.map_or(Candidate::DEFAULT_PREFERENCE, |each| each.preference),
            lists: Vec::from_iter((!list.segments.is_empty()).then_some(list)),
            bindings: self.bindings.iter().map(|binding| binding.value).collect(),
            explicit_null: self.explicit_null,
            ..Candidate::default()
        };
        headend.install(&self.policy, self.id, candidate)?;
        self.operational = headend.operational(&self.policy, self.id);
        Ok(())
    }
}

/// Every LSP, by its PLSP-ID, its name and its policy.
#[derive(Default)]
pub(super) struct Lsps {
    by_id: BTreeMap<u32, Lsp>,
    by_name: FxHashMap<Name, u32>,
    by_policy: FxHashMap<PolicyKey, Vec<CandidateId>>,
    latest: u32,
}

impl Lsps {
    pub fn len(&self) -> usize {
        self.by_id.len()
    }

    pub fn get(&self, plsp_id: u32) -> Option<&Lsp> {
        self.by_id.get(&plsp_id)
    }

    pub fn named(&self, name: &Name) -> Option<u32> {
        self.by_name.get(name).copied()
    }

    /// Those that are candidate paths of `policy`.
    pub fn candidates(&self, policy: &PolicyKey) -> &[CandidateId] {
        self.by_policy.get(policy).map_or(&[], Vec::as_slice)
    }

    /// The PLSP-IDs of those that `is_wanted` picks.
    pub fn select(&self, is_wanted: impl Fn(&Lsp) -> bool) -> Vec<u32> {
        self.by_id.iter().filter(|(_, lsp)| is_wanted(lsp)).map(|(id, _)| *id).collect()
    }

    /// Adds one under a PLSP-ID that has long been unused.
    pub fn insert(&mut self, lsp: Lsp) -> u32 {
        let mut ids = (self.latest + 1..=LAST_PLSP_ID).chain(1..=self.latest);
        self.latest = ids.find(|id| !self.by_id.contains_key(id)).expect("max_paths leaves one");
        self.by_name.insert(lsp.name.clone(), self.latest);
        self.by_policy.entry(lsp.policy.clone()).or_default().push(lsp.id);
        self.by_id.insert(self.latest, lsp);
        self.latest
    }

    pub fn remove(&mut self, plsp_id: u32) {
        if let Some(lsp) = self.by_id.remove(&plsp_id) {
            self.by_name.remove(&lsp.name);
            let mut siblings = self.by_policy.remove(&lsp.policy).unwrap_or_default();
            siblings.retain(|id| *id != lsp.id);
            self.by_policy.extend((!siblings.is_empty()).then_some((lsp.policy, siblings)));
        }
    }
}

impl Index<u32> for Lsps {
    type Output = Lsp;

    fn index(&self, plsp_id: u32) -> &Lsp {
        &self.by_id[&plsp_id]
    }
}

impl IndexMut<u32> for Lsps {
    fn index_mut(&mut self, plsp_id: u32) -> &mut Lsp {
        self.by_id.get_mut(&plsp_id).expect("the PLSP-ID was looked up")
    }
}
