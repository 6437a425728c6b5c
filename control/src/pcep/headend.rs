//! The router, as the PCEP client sees it.

use std::collections::BTreeSet;
use std::net::IpAddr;

use seam_config::bgp::Dataplane;
use seam_protocols::pcep::wire::{Binding, BindingType, ErrorCode, Operational};
use seam_protocols::pcep::{Headend, Refusal};
use seam_protocols::sr_policy::{BindingSid, Candidate, CandidateId, Intent, PolicyKey, Sid};

use crate::Router;
use crate::allocate::{Digest, Local, Pool};
use crate::rib::{Standing, Unbindable, Unresolved};

pub(super) struct PolicyTable {
    router: Router,
    /// The binding SIDs that we hold of the allocator.
    allocated: BTreeSet<Sid>,
    /// Some of those may no longer be bound.
    may_have_unbound: bool,
}

impl PolicyTable {
    pub fn new(router: Router) -> Self {
        Self { router, allocated: BTreeSet::new(), may_have_unbound: false }
    }

    /// Gives back the allocated binding SIDs that no policy has any more.
    pub fn release_unbound(&mut self) {
        if std::mem::take(&mut self.may_have_unbound) && !self.allocated.is_empty() {
            let (rib, mut allocator) = (self.router.rib(), self.router.allocator());
            let unbound = self.allocated.extract_if(.., |sid| !rib.is_binding(*sid));
            unbound.for_each(|sid| allocator.release(sid.into()));
        }
    }
}

impl Headend for PolicyTable {
    fn install(
        &mut self,
        policy: &PolicyKey,
        id: CandidateId,
        candidate: Candidate,
    ) -> Result<(), Refusal> {
        self.may_have_unbound = true;
        let mut rib = self.router.rib();
        rib.check_candidate(policy, id, &candidate).map_err(|cause| {
            let code = match cause {
                Unresolved::Binding(_, Unbindable::Reserved) => ErrorCode::INVALID_BINDING,
                Unresolved::Binding(..) => ErrorCode::BINDING_TAKEN,
                _ => ErrorCode::UNACCEPTABLE,
            };
            Refusal { code, detail: Some(cause.to_string()) }
        })?;
        let old = rib.candidate(policy, id).cloned();
        let outcome = rib.set_candidate(policy, id, Some(candidate)).and(rib.commit());
        outcome.map_err(|error| {
            // A table is full. Going back needs no more room than there was.
            _ = rib.set_candidate(policy, id, old).and(rib.commit());
            Refusal { code: ErrorCode::INTERNAL, detail: Some(error.to_string()) }
        })
    }

    fn remove(&mut self, policy: &PolicyKey, id: CandidateId) {
        self.may_have_unbound = true;
        let mut rib = self.router.rib();
        if let Err(error) = rib.set_candidate(policy, id, None).and(rib.commit()) {
            tracing::error!(%error, "not all of the policy table is in force");
        }
    }

    fn operational(&self, policy: &PolicyKey, id: CandidateId) -> Operational {
        let rib = self.router.rib();
        let state = rib.policy_with(policy).and_then(|name| rib.explain_policy(name));
        let mut candidates = state.into_iter().flat_map(|state| state.candidates);
        match candidates.find(|candidate| candidate.id == id).map(|found| found.standing) {
            Some(Standing::Active) => Operational::Active,
            Some(Standing::Backup(_)) => Operational::Up,
            _ => Operational::Down,
        }
    }

    /// All candidates of a policy get the same one (RFC 9256 section 6.1), also after a restart.
    fn allocate(&mut self, policy: &PolicyKey, kind: BindingType) -> Option<(Binding, bool)> {
        let (rib, mut allocator) = (self.router.rib(), self.router.allocator());
        let settings = &rib.links().settings.clone();
        let (pool, locator) = match kind.dataplane() {
            Dataplane::Mpls => (Pool::labels(settings.node.dynamic_labels), None),
            Dataplane::Srv6 => {
                settings.pcep.locator(settings).map(|it| (Pool::functions(it), Some(it)))?
            }
        };
        let mut purpose = Digest::default();
        let is_colored = matches!(policy, PolicyKey::Colored(_));
        purpose.add("binding SID").add(kind.dataplane().as_str());
        purpose.add([is_colored.into()]).add(policy.to_string());
        allocator.retry();
        let is_usable = |local: Local| rib.check_binding(policy, local.into()).is_ok();
        let sid = allocator.acquire(purpose.finish(), pool, is_usable)?.into();
        drop(rib);
        allocator.sync();
        self.allocated.insert(sid);
        self.may_have_unbound = true;
        let structure = locator.map_or([0; 4], |locator| {
            let (block, whole) = (locator.block().prefix_len(), locator.prefix.prefix_len());
            let function = locator.function_bits.get() as u8;
            [block, whole - block, function, if locator.csid { 128 - whole - function } else { 0 }]
        });
        let value = BindingSid { sid, code_point: None };
        Some((Binding { binding_type: kind, value, structure }, locator.is_some_and(|it| it.csid)))
    }

    fn endpoints(&self, color: u32) -> Vec<IpAddr> {
        self.router.rib().colored_endpoints(color).collect()
    }

    fn has_policy(&self, intent: Intent) -> bool {
        let rib = self.router.rib();
        let name = rib.policy_for(intent.color, intent.endpoint);
        name.and_then(|name| rib.explain_policy(name)).is_some_and(|it| it.active().is_some())
    }
}

impl From<Sid> for Local {
    fn from(sid: Sid) -> Self {
        match sid {
            Sid::Label(label) => Self::Label(label),
            Sid::Srv6(sid) => Self::Sid(sid),
        }
    }
}

impl From<Local> for Sid {
    fn from(local: Local) -> Self {
        match local {
            Local::Label(label) => Self::Label(label),
            Local::Sid(sid) => Self::Srv6(sid),
        }
    }
}
