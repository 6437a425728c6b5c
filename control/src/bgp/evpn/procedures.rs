//! Which of our labels and SIDs an EVPN route is sent with (RFC 9252 section 6).

use std::net::Ipv6Addr;

use seam_config::Behavior;
use seam_protocols::bgp::Binding;
use seam_protocols::bgp::wire::{Evpn, Family, LabelField, PrefixSid, Service, SidInformation};

use crate::allocate::Local;
use crate::bgp::bindings::{Fec, Need};
use crate::bgp::code_points::END_DT2M;
use crate::bgp::procedures::{Procedure, ours};

impl<F: FnMut(&Need<'_>) -> Option<Local>> Procedure<'_, F> {
    pub(in crate::bgp) fn evpn(&mut self, evpn: &Evpn) -> Option<Binding> {
        let (is_ours, crosses) = (self.is_ours(), self.offer.crosses());
        let attributes = &self.offer.route.attributes;
        match (*evpn, attributes.overlay.service) {
            (Evpn::Prefix { rd, prefix, .. }, _) if is_ours => {
                let vrf = self.settings().vrfs.get(self.view.gateway.vrf_with(rd)?)?;
                let family = Family::of(prefix, Family::VPN);
                crate::bgp::gateway::takes_type_5(self.offer.peer, family, vrf).then_some(())?;
                self.gateway(rd)
            }
            (Evpn::AutoDiscovery { .. }, Service::None) if is_ours || crosses => {
                (is_ours || self.bgp().translate.covers(&attributes.communities)).then_some(())?;
                // We filter by no argument, so the SID is zero (section 6.1.1).
                let sid = SidInformation {
                    sid: Ipv6Addr::UNSPECIFIED,
                    behavior: END_DT2M,
                    structure: None,
                };
                let sid = self.is_toward_srv6().then_some((PrefixSid::L2_SERVICE, sid));
                Some(ours(Some(LabelField(0)), sid))
            }
            // An election, a flood list and an overlay index each stay in their own domain.
            (_, Service::None | Service::Flood) if crosses => None,
            (_, Service::None) => Some(Binding::Received),
            (_, service) if is_ours => self.bridge(evpn, service == Service::Flood),
            _ => self.translation(),
        }
    }

    /// A route that one of our bridges originates: one label or SID takes all its unicast, and
    /// another what is flooded.
    fn bridge(&mut self, evpn: &Evpn, floods: bool) -> Option<Binding> {
        let instances = &self.view.evpn;
        let name = instances.by_rd.get(&evpn.rd()).filter(|_| !self.is_confined())?;
        let bridge = instances.bridges.get(name)?;
        if !self.is_toward_srv6() {
            let framing = [bridge.control_word, bridge.flow_label];
            let label = self.label(Fec::Bridge { name, floods, framing }, None)?;
            return Some(ours(Some(label.into()), None));
        }
        let behavior = if floods { Behavior::EndDt2m } else { Behavior::EndDt2u };
        let fec = Fec::Bridge { name, floods: false, framing: [false; 2] };
        let sid = self.sid(fec, behavior, self.locator(bridge.locator.as_ref())?, None)?;
        Some(self.service(sid))
    }
}
