//! On-demand paths: those that colored routes need and no policy gives (RFC 9256 section 8.5).
//!
//! One is first asked for with a PCReq, unless its PCE takes none (RFC 9862 section 5.1). With or
//! without an answer it is then delegated, so that the PCE keeps it up to date.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use seam_config::bgp::Dataplane;
use seam_config::pcep::{OnDemand, Pcep};

use super::lsp::Lsp;
use super::{Client, Headend, Refusal};
use crate::pcep::wire::{Association, ErrorCode, PathRequest, Reply};
use crate::sr_policy::{Intent, Origin, Originator};

const REPLY_WAIT: Duration = Duration::from_secs(30);

/// How far a path request has come.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Inquiry {
    #[default]
    Unasked,
    Pending {
        pce: IpAddr,
        id: u32,
        since: Instant,
    },
    Over,
}

/// What the settings ask for in paths of this color.
pub(super) fn template(pcep: &Pcep, intent: Intent) -> Option<&OnDemand> {
    pcep.on_demand.get(&intent.color.try_into().ok()?)
}

impl Client {
    /// Makes the paths that routes have come to need, and deletes those that none needs.
    pub(super) fn follow_demand(&mut self, headend: &mut impl Headend) {
        let settings = self.settings.clone();
        let intents = |color: u32| {
            headend.endpoints(color).into_iter().map(move |endpoint| Intent { color, endpoint })
        };
        let colors = settings.pcep.on_demand.keys();
        let mut needed: BTreeSet<Intent> = colors.flat_map(|color| intents(color.get())).collect();
        for plsp_id in self.lsps.select(|lsp| !lsp.is_initiated) {
            if !self.lsps[plsp_id].demand().is_some_and(|intent| needed.remove(&intent)) {
                self.delete(plsp_id, None, headend);
            }
        }
        for intent in needed {
            if let Some(template) = template(&settings.pcep, intent)
                && !headend.has_policy(intent)
                && let Some(mut lsp) = self.on_demand(intent, template)
                && lsp.install(headend).is_ok()
            {
                self.lsps.insert(lsp);
            }
        }
    }

    /// A new path for `intent`, if there is a place for it and its name is free.
    fn on_demand(&self, intent: Intent, template: &OnDemand) -> Option<Lsp> {
        let ends = self.ends(intent.endpoint);
        let addresses = self.settings.node.addresses.iter().copied();
        let headend = [ends.0].into_iter().chain(addresses).find(|each| !each.is_unspecified());
        let headend = headend.unwrap_or(ends.0);
        let association = Association {
            headend,
            intent,
            protocol_origin: Origin::Config as u8,
            originator: Originator::new(0, headend),
            discriminator: 0,
            preference: template.preference,
            name: None,
            policy_name: None,
        };
        let by_family = if intent.endpoint.is_ipv4() { Dataplane::Mpls } else { Dataplane::Srv6 };
        let name = format!("on-demand-{intent}").parse().ok()?;
        let lsp =
            Lsp::new(name, Some(association), headend, template.dataplane.unwrap_or(by_family));
        let is_new = self.lsps.named(&lsp.name).is_none() && self.admit(&lsp).is_ok();
        is_new.then_some(Lsp { ends: Some(ends), metric: template.metric, ..lsp })
    }

    /// Whether a path can be handed to `pce` now. If it is to be asked for first, asks. No request
    /// may be made for a path that is delegated (RFC 8231 section 5.8.2).
    pub(super) fn is_ready_to_delegate(&mut self, plsp_id: u32, pce: IpAddr, now: Instant) -> bool {
        let (lsp, Some(peer)) = (&mut self.lsps[plsp_id], self.peers.get_mut(&pce)) else {
            return false;
        };
        let is_new = !lsp.is_initiated && lsp.segments.is_empty() && lsp.control.pce.is_none();
        let asks = is_new && peer.capabilities().is_some_and(|can| can.answers_requests);
        match (lsp.control.inquiry, lsp.ends) {
            (Inquiry::Pending { since, .. }, _) if now - since < REPLY_WAIT => false,
            (Inquiry::Unasked, Some(ends)) if asks => {
                self.requests_sent = self.requests_sent.checked_add(1).unwrap_or(1);
                let (id, dataplane, metric) = (self.requests_sent, lsp.dataplane, lsp.metric);
                let association = lsp.association.as_ref().filter(|_| peer.knows_association());
                peer.send(PathRequest { id, dataplane, ends, metric, association }.to_message());
                lsp.control.inquiry = Inquiry::Pending { pce, id, since: now };
                false
            }
            _ => {
                lsp.control.inquiry = Inquiry::Over;
                true
            }
        }
    }

    /// Stops waiting for the answer to a request, and returns the PLSP-ID of its path.
    pub(super) fn end_request(&mut self, from: IpAddr, number: u32) -> Option<u32> {
        let waits = |lsp: &Lsp| matches!(lsp.control.inquiry, Inquiry::Pending { pce, id, .. } if (pce, id) == (from, number));
        let plsp_id = self.lsps.select(waits).pop()?;
        self.lsps[plsp_id].control.inquiry = Inquiry::Over;
        Some(plsp_id)
    }

    pub(super) fn take_reply(&mut self, pce: IpAddr, reply: Reply, headend: &mut impl Headend) {
        if let Err(refusal) = self.install_reply(pce, reply, headend) {
            self.peer(pce).refuse(&refusal, None, 0);
        }
    }

    fn install_reply(
        &mut self,
        pce: IpAddr,
        reply: Reply,
        headend: &mut impl Headend,
    ) -> Result<(), Refusal> {
        let request = reply.request.ok_or(ErrorCode::RP_MISSING)?;
        let plsp_id = self.end_request(pce, request.id).ok_or(ErrorCode::UNKNOWN_REQUEST)?;
        let mut lsp = Lsp { segments: reply.segments?, ..self.lsps[plsp_id].clone() };
        if !lsp.segments.is_empty() && request.dataplane != Some(lsp.dataplane) {
            return Err(ErrorCode::MISMATCHED_SETUP_TYPE.into());
        }
        let can = self.peer(pce).capabilities().unwrap_or_default();
        self.check_path(&lsp.segments, lsp.dataplane, can)?;
        lsp.install(headend)?;
        self.lsps[plsp_id] = lsp;
        Ok(())
    }
}
