//! Which PCE controls a path, and what becomes of one that has none (RFC 8231 sections 5.6 and
//! 5.7, RFC 8281 section 6).

use std::net::IpAddr;
use std::time::{Duration, Instant};

use super::demand::Inquiry;
use super::lsp::Lsp;
use super::{Client, Headend};
use crate::pcep::wire::Report;

/// The delegation of one path.
#[derive(Clone, Default)]
pub(super) struct Control {
    /// The PCE that it is delegated to, whose session may be down.
    pub pce: Option<IpAddr>,
    /// That PCE has said nothing of it since being handed it in this session.
    pub is_unconfirmed: bool,
    /// Since when no PCE that is up has had it.
    orphaned: Option<Instant>,
    /// The PCEs that have given it back in their present sessions.
    declined: Vec<IpAddr>,
    /// How far we have come in asking for its first path.
    pub inquiry: Inquiry,
}

impl Control {
    /// That of a path which `pce` has just acted on.
    pub fn by(pce: IpAddr) -> Self {
        Self { pce: Some(pce), ..Self::default() }
    }

    pub fn give_back(&mut self) {
        self.declined.extend(self.pce.take());
    }

    fn hand_to(&mut self, pce: IpAddr) {
        (self.pce, self.is_unconfirmed, self.orphaned) = (Some(pce), true, None);
    }
}

impl Client {
    /// Tells a PCE whose session has come up of every path. It keeps those that it had, unless
    /// another has taken them.
    pub(super) fn synchronize(&mut self, pce: IpAddr) {
        let Some(peer) = self.peers.get_mut(&pce) else { return };
        let can = peer.capabilities().unwrap_or_default();
        for plsp_id in self.lsps.select(|_| true) {
            let lsp = &mut self.lsps[plsp_id];
            lsp.control.declined.retain(|each| *each != pce);
            if lsp.control.pce.take_if(|each| *each == pce).is_some()
                && (can.updates || can.initiates)
                && can.knows(lsp.dataplane)
            {
                lsp.control.hand_to(pce);
            }
            peer.report(plsp_id, lsp, Report { is_sync: true, ..Report::default() });
        }
        if can.is_stateful {
            peer.send(Report::end_of_sync());
        }
    }

    pub(super) fn is_orphan(&self, lsp: &Lsp) -> bool {
        lsp.control.pce.and_then(|pce| self.peers.get(&pce)?.capabilities()).is_none()
    }

    /// Finds another PCE for each path that has lost its own, and flushes those that get none.
    pub(super) fn tend_orphans(&mut self, now: Instant, headend: &mut impl Headend) {
        let pcep = &self.settings.pcep;
        let [redelegation_timeout, state_timeout] = [pcep.redelegation_timeout, pcep.state_timeout]
            .map(|seconds| Duration::from_secs(seconds.into()));
        for plsp_id in self.lsps.select(|lsp| self.is_orphan(lsp)) {
            let control = &mut self.lsps[plsp_id].control;
            let waited = now - *control.orphaned.get_or_insert(now);
            let is_free =
                control.pce.is_none() || waited >= redelegation_timeout.min(state_timeout);
            if let Some(pce) = self.heir(&self.lsps[plsp_id]).filter(|_| is_free) {
                if self.is_ready_to_delegate(plsp_id, pce, now) {
                    self.lsps[plsp_id].control.hand_to(pce);
                    self.report(plsp_id, None, Report::default());
                }
            } else if waited >= state_timeout {
                self.flush(plsp_id, headend);
            }
        }
    }

    /// The most preferred PCE that could take a path.
    fn heir(&self, lsp: &Lsp) -> Option<IpAddr> {
        let able = self.settings.pcep.peers.iter().filter(|(pce, _)| {
            let can = self.peers.get(pce).and_then(|peer| peer.capabilities());
            can.is_some_and(|can| can.updates && can.knows(lsp.dataplane))
                && !lsp.control.declined.contains(pce)
        });
        able.rev().max_by_key(|(_, settings)| settings.preference).map(|(pce, _)| *pce)
    }

    /// Removes what PCEs have set. An on-demand path is asked for afresh while routes need it.
    fn flush(&mut self, plsp_id: u32, headend: &mut impl Headend) {
        let lsp = &self.lsps[plsp_id];
        if lsp.is_initiated || !lsp.segments.is_empty() || !lsp.bindings.is_empty() {
            tracing::warn!(path = %lsp.name, "removed after the PCEP state timeout");
            self.delete(plsp_id, None, headend);
        }
    }
}
