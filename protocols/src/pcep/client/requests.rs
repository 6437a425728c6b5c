//! Carrying out what a PCE asks: to initiate, update and delete paths. A request that is refused
//! changes nothing.

use std::net::IpAddr;

use seam_config::bgp::Dataplane;

use super::delegation::Control;
use super::lsp::Lsp;
use super::{Client, Headend, Refusal};
use crate::pcep::wire::{
    self, Association, Binding, BindingChange, BindingType, Capabilities, ErrorCode, Report,
    Request, Srp,
};
use crate::sr_policy::{BindingSid, Segment, Sid};

/// The most paths of one policy, and the most binding SIDs of one path.
const MOST_CANDIDATES: usize = 64;
const MOST_BINDINGS: usize = 8;

/// Who asks, and under which SRP object.
#[derive(Clone, Copy)]
pub(super) struct Asker {
    pce: IpAddr,
    can: Capabilities,
    srp: Srp,
}

impl Asker {
    fn request(self) -> Option<(IpAddr, u32)> {
        Some((self.pce, self.srp.id))
    }
}

impl Client {
    /// Carries out each request of a message, or answers it with an error.
    pub(super) fn serve<H: Headend>(
        &mut self,
        pce: IpAddr,
        requests: Vec<Request>,
        headend: &mut H,
        carry_out: impl Fn(&mut Self, Asker, wire::Lsp, &mut H) -> Result<(), Refusal>,
    ) {
        for Request { srp, lsp } in requests {
            let Some(can) = self.peer(pce).capabilities() else { return };
            if lsp.as_ref().is_ok_and(|lsp| lsp.association.is_some()) {
                self.peer(pce).used_association();
            }
            let plsp_id = lsp.as_ref().map_or(0, |lsp| lsp.plsp_id);
            let asker = Asker { pce, can, srp: srp.unwrap_or_default() };
            let outcome =
                lsp.map_err(Refusal::from).and_then(|lsp| carry_out(self, asker, lsp, headend));
            if let Err(refusal) = outcome {
                self.peer(pce).refuse(&refusal, srp, plsp_id);
            }
        }
    }

    /// RFC 8281 sections 5.3, 5.4 and 6.
    pub(super) fn initiate(
        &mut self,
        asker: Asker,
        asked: wire::Lsp,
        headend: &mut impl Headend,
    ) -> Result<(), Refusal> {
        if !asker.can.initiates {
            return Err(ErrorCode::CAPABILITY_NOT_SUPPORTED.into());
        }
        if asker.srp.removes {
            return Ok(self.delete_initiated(asker, asked.plsp_id, headend)?);
        }
        if asked.plsp_id != 0 {
            self.adoptable(asker, asked.plsp_id).ok_or(ErrorCode::NONZERO_PLSP_ID)?;
            self.lsps[asked.plsp_id].control = Control::by(asker.pce);
            self.report(asked.plsp_id, asker.request(), Report::default());
            return Ok(());
        }
        let name = asked.name.clone().ok_or(ErrorCode::NAME_MISSING)?;
        let dataplane = asker.srp.dataplane.ok_or(ErrorCode::UNSUPPORTED_SETUP_TYPE)?;
        if asker.can.association && asked.association.is_none() {
            return Err(ErrorCode::ASSOCIATION_MISSING.into());
        }
        let mut lsp = Lsp::new(name, asked.association.clone(), asker.pce, dataplane);
        let endpoint = asked.association.as_ref().map(|each| each.intent.endpoint);
        lsp.ends = asked.destination.or(endpoint).map(|destination| self.ends(destination));
        lsp.is_initiated = true;
        match self.lsps.named(&lsp.name) {
            // A PCE that has restarted may initiate again what it has forgotten.
            Some(plsp_id) => {
                let old = self.adoptable(asker, plsp_id).filter(|old| old.policy == lsp.policy);
                let old = old.filter(|old| old.id == lsp.id || old.association.is_none());
                lsp.id = old.ok_or(ErrorCode::NAME_IN_USE)?.id;
                let lsp = self.revised(lsp, asker, asked, headend)?;
                self.replace(plsp_id, lsp, asker);
            }
            None => {
                self.admit(&lsp)?;
                let lsp = self.revised(lsp, asker, asked, headend)?;
                let plsp_id = self.lsps.insert(lsp);
                self.report(plsp_id, asker.request(), Report::default());
            }
        }
        Ok(())
    }

    /// Whether there is a place for a new path.
    pub(super) fn admit(&self, lsp: &Lsp) -> Result<(), ErrorCode> {
        let siblings = self.lsps.candidates(&lsp.policy);
        if siblings.contains(&lsp.id) {
            Err(ErrorCode::CANDIDATE_MISMATCH)
        } else if siblings.len() >= MOST_CANDIDATES {
            Err(ErrorCode::ASSOCIATION_FULL)
        } else if self.lsps.len() >= self.settings.pcep.max_paths.get() as usize {
            Err(ErrorCode::LIMIT_REACHED)
        } else {
            Ok(())
        }
    }

    /// An initiated path that no PCE controls, or that the asker has only just been handed.
    fn adoptable(&self, asker: Asker, plsp_id: u32) -> Option<&Lsp> {
        self.lsps.get(plsp_id).filter(|lsp| {
            let is_handed = lsp.control.pce == Some(asker.pce) && lsp.control.is_unconfirmed;
            lsp.is_initiated && asker.can.knows(lsp.dataplane) && (is_handed || self.is_orphan(lsp))
        })
    }

    fn delegated(&self, asker: Asker, plsp_id: u32) -> Result<&Lsp, ErrorCode> {
        let lsp = self.lsps.get(plsp_id).ok_or(ErrorCode::UNKNOWN_PLSP_ID)?;
        (lsp.control.pce == Some(asker.pce)).then_some(lsp).ok_or(ErrorCode::NOT_DELEGATED)
    }

    fn delete_initiated(
        &mut self,
        asker: Asker,
        plsp_id: u32,
        headend: &mut impl Headend,
    ) -> Result<(), ErrorCode> {
        let doomed = match plsp_id {
            0 => self.lsps.select(|lsp| lsp.is_initiated && lsp.control.pce == Some(asker.pce)),
            _ if self.delegated(asker, plsp_id)?.is_initiated => vec![plsp_id],
            _ => return Err(ErrorCode::NOT_INITIATED),
        };
        doomed.into_iter().for_each(|plsp_id| self.delete(plsp_id, asker.request(), headend));
        Ok(())
    }

    /// RFC 8231 sections 5.7 and 6.2.
    pub(super) fn update(
        &mut self,
        asker: Asker,
        mut asked: wire::Lsp,
        headend: &mut impl Headend,
    ) -> Result<(), Refusal> {
        if !asker.can.updates {
            return Err(ErrorCode::NOT_STATEFUL.into());
        }
        let plsp_id = asked.plsp_id;
        let mut lsp = self.delegated(asker, plsp_id)?.clone();
        let is_empty = asked.segments.as_ref().ok_or(ErrorCode::ERO_MISSING)?.is_empty();
        if !asked.is_delegated {
            lsp.control.give_back();
        } else if is_empty && asked.bindings.is_empty() && lsp.control.is_unconfirmed {
            // It only acknowledges the delegation. Later, an empty path means that there is none.
            lsp.control = Control::by(asker.pce);
        } else {
            if !is_empty {
                lsp.dataplane = asker.srp.dataplane.ok_or(ErrorCode::UNSUPPORTED_SETUP_TYPE)?;
            }
            reassociate(&mut lsp, asked.association.take())?;
            lsp = match self.revised(lsp, asker, asked, headend) {
                Err(refusal) if refusal.code == ErrorCode::UNACCEPTABLE => {
                    self.fail_update(plsp_id, asker, &refusal);
                    return Ok(());
                }
                outcome => outcome?,
            };
        }
        self.replace(plsp_id, lsp, asker);
        Ok(())
    }

    /// An update that is well formed but fails is answered with the unchanged state and an LSP
    /// error code (RFC 8231 section 7.3.3).
    fn fail_update(&mut self, plsp_id: u32, asker: Asker, refusal: &Refusal) {
        let lsp = self.lsps[plsp_id].clone();
        let srp = Srp { id: asker.srp.id, ..Srp::default() };
        let peer = self.peer(asker.pce);
        peer.report(plsp_id, &lsp, Report { srp, has_failed: true, ..Report::default() });
        peer.has_refused("reported an update as unacceptable", refusal);
    }

    /// Gives `lsp` the path and the binding SIDs that are asked for, and puts it in force.
    fn revised(
        &self,
        mut lsp: Lsp,
        asker: Asker,
        asked: wire::Lsp,
        headend: &mut impl Headend,
    ) -> Result<Lsp, Refusal> {
        lsp.segments = asked.segments.ok_or(ErrorCode::ERO_MISSING)?;
        self.check_path(&lsp.segments, lsp.dataplane, asker.can)?;
        lsp.explicit_null = asked.explicit_null;
        lsp.control = Control::by(asker.pce);
        rebind(&mut lsp, &asked.bindings, headend)?;
        lsp.install(headend)?;
        Ok(lsp)
    }

    /// Checks a path against its setup type, the session's capabilities and our SID depth.
    pub(super) fn check_path(
        &self,
        segments: &[Segment],
        setup: Dataplane,
        can: Capabilities,
    ) -> Result<(), ErrorCode> {
        let kind = segments.first().map_or(setup, |segment| segment.sid.dataplane());
        let (mismatched, too_deep) = match kind {
            Dataplane::Mpls => (ErrorCode::MISMATCHED_SETUP_TYPE, ErrorCode::TOO_MANY_LABELS),
            Dataplane::Srv6 => (ErrorCode::SRV6_NOT_ADVERTISED, ErrorCode::TOO_MANY_SIDS),
        };
        if kind != setup || !can.knows(kind) {
            return Err(mismatched);
        }
        let fits = segments.len() <= self.settings.pcep.max_sid_depth.get() as usize;
        if fits { Ok(()) } else { Err(too_deep) }
    }

    /// Keeps a path's new state and reports it, with the binding SIDs that it has lost.
    fn replace(&mut self, plsp_id: u32, lsp: Lsp, asker: Asker) {
        let mut unbound = self.lsps[plsp_id].bindings.clone();
        unbound.retain(|old| lsp.bindings.iter().all(|new| new.value.sid != old.value.sid));
        self.lsps[plsp_id] = lsp;
        self.report(plsp_id, asker.request(), Report { unbound: &unbound, ..Report::default() });
    }
}

/// A path's preference and names may change, but not which candidate of which policy it is
/// (RFC 9862 sections 4.1 to 4.3).
fn reassociate(lsp: &mut Lsp, new: Option<Association>) -> Result<(), ErrorCode> {
    let Some(new) = new else { return Ok(()) };
    let old = lsp.association.as_mut().filter(|old| old.intent == new.intent);
    let old = old.ok_or(ErrorCode::POLICY_MISMATCH)?;
    if (old.originator, old.discriminator) != (new.originator, new.discriminator) {
        return Err(ErrorCode::CANDIDATE_MISMATCH);
    }
    *old = new;
    Ok(())
}

/// RFC 9604 section 5. The binding SIDs that a request does not mention stay.
fn rebind(
    lsp: &mut Lsp,
    changes: &[BindingChange],
    headend: &mut impl Headend,
) -> Result<(), ErrorCode> {
    let mut added: Vec<Binding> = Vec::new();
    for change in changes {
        let binding = match *change {
            BindingChange::Remove(sid) => {
                let place = lsp.bindings.iter().position(|binding| binding.value.sid == sid);
                lsp.bindings.remove(place.ok_or(ErrorCode::NO_SUCH_BINDING)?);
                continue;
            }
            BindingChange::Add(binding) => binding,
            BindingChange::Allocate(kind) => allocate(lsp, kind, headend)?,
        };
        let sid = binding.value.sid;
        if added
            .iter()
            .any(|each| each.value.sid == sid && each.binding_type != binding.binding_type)
        {
            return Err(ErrorCode::INCONSISTENT_BINDINGS);
        }
        added.retain(|each| each.value.sid != sid);
        added.push(binding);
        if added.len() > MOST_BINDINGS {
            return Err(ErrorCode::BINDING_TAKEN);
        }
    }
    lsp.bindings.retain(|old| added.iter().all(|new| new.value.sid != old.value.sid));
    lsp.bindings.extend(added);
    let is_unsuitable = |binding: &Binding| {
        matches!(binding.value.sid, Sid::Srv6(_)) && binding.value.behavior(lsp.dataplane).is_none()
    };
    match lsp.bindings.len() {
        count if count > MOST_BINDINGS => Err(ErrorCode::BINDING_TAKEN),
        _ if lsp.bindings.iter().any(is_unsuitable) => Err(ErrorCode::INVALID_SID_STRUCTURE),
        _ => Ok(()),
    }
}

fn allocate(
    lsp: &Lsp,
    kind: BindingType,
    headend: &mut impl Headend,
) -> Result<Binding, ErrorCode> {
    let (mut binding, is_compressed) =
        headend.allocate(&lsp.policy, kind).ok_or(ErrorCode::NO_BINDING_LEFT)?;
    binding.value.code_point = (kind == BindingType::Structured)
        .then(|| BindingSid::default_code_point(lsp.dataplane, is_compressed));
    Ok(binding)
}
