//! The interworking procedures: which of our labels and SIDs a route is sent with when we are its
//! next hop. Section numbers are those of draft-ietf-spring-srv6-mpls-interworking.

use std::net::Ipv6Addr;

use ipnet::IpNet;
use seam_config::bgp::{Bgp, Community, Dataplane, Rd, TransportSid};
use seam_config::{Behavior, Label, Locator, Name, Path, Paths, Settings};
use seam_protocols::bgp::wire::{
    Family, LabelField, Nlri, PrefixSid, SidInformation, SidStructure,
};
use seam_protocols::bgp::{Binding, Offer, Route, Standing};

use super::bindings::{Fec, Need, Space};
use super::code_points::code_point;
use super::remote::{Remotes, explicit_null, service_tlv};
use super::view::View;
use crate::allocate::Local;

/// One offer on its way to a [`Binding`].
pub(super) struct Procedure<'a, F> {
    pub view: &'a View,
    pub offer: &'a Offer<'a>,
    /// Gives the label or SID that meets a need, unless they have run out.
    pub obtain: F,
}

impl<'a, F: FnMut(&Need<'_>) -> Option<Local>> Procedure<'a, F> {
    /// `None` if the route is withheld.
    pub fn bind(mut self) -> Option<Binding> {
        match self.offer.destination.nlri {
            Nlri::Ip(prefix) if self.view.origins.hides(prefix, self.offer) => None,
            Nlri::Ip(prefix) if self.offer.family.safi == Family::UNICAST => self.unicast(prefix),
            Nlri::Ip(prefix) => self.labelled_unicast(prefix),
            Nlri::Vpn(rd, _) if self.is_ours() => self.gateway(rd),
            Nlri::Vpn(..) => self.translation(),
            Nlri::SrPolicy(_) => Some(Binding::Received),
            Nlri::Evpn(ref route) => self.evpn(route),
        }
    }

    /// The end of 6oM (7.1.2.1), and global IPv4 over SRv6 (RFC 9252 section 5.3).
    fn unicast(&mut self, prefix: IpNet) -> Option<Binding> {
        let locator = self.locator(None).filter(|_| self.is_toward_srv6());
        // The way to our End SID cannot lead through that SID.
        let leads_to_us = |locator: &Locator| prefix.contains(&IpNet::V6(locator.prefix));
        let wants_end = self.offer.peer.end_sid && !self.is_loopback(prefix);
        let sid = match (locator, prefix) {
            (Some(locator), IpNet::V4(_)) => Some((locator, Behavior::EndDt4)),
            (Some(locator), _) if wants_end && !leads_to_us(locator) => {
                Some((locator, Behavior::End))
            }
            _ => None,
        };
        let sid = match sid {
            Some((locator, behavior)) => Some(self.sid(Fec::MainTable, behavior, locator, None)?),
            None => None,
        };
        Some(ours(None, sid.map(|sid| (PrefixSid::L3_SERVICE, sid))))
    }

    /// Mo6 (7.1.2.2, 7.1.2.3), and the 6PE leg of 6oM (7.1.2.1).
    fn labelled_unicast(&mut self, prefix: IpNet) -> Option<Binding> {
        let paths = self.label_switched_paths(prefix);
        let Some(locator) = self.locator(None).filter(|_| self.is_toward_srv6()) else {
            return Some(ours(Some(self.prefix_label(prefix, paths)?.into()), None));
        };
        let behavior = match (self.bgp().transport_sid, &paths) {
            // draft-agrawal-spring-srv6-mpls-interworking-08 section 7.1.2.2.2.
            (TransportSid::Dpm, Some(paths)) => {
                let sid = self.sid(Fec::Prefix(prefix, paths), Behavior::EndDpm, locator, None)?;
                return Some(ours(
                    Some(Label::IMPLICIT_NULL.into()),
                    Some((PrefixSid::L3_SERVICE, sid)),
                ));
            }
            (TransportSid::Dtm, _) => Behavior::EndDtm,
            _ => Behavior::EndDtm46,
        };
        let label = match self.prefix_label(prefix, paths)? {
            Label::IMPLICIT_NULL if behavior == Behavior::EndDtm => {
                explicit_null(self.offer.family)
            }
            label => label,
        };
        let sid = self.sid(Fec::MainTable, behavior, locator, None)?;
        Some(ours(Some(label.into()), Some((self.bgp().transport_tlv_type, sid))))
    }

    /// The paths that carry on what is under a prefix's label, if its LSP does not end here.
    fn label_switched_paths(&self, prefix: IpNet) -> Option<Paths> {
        if self.is_ours() {
            let is_host = prefix.prefix_len() == prefix.max_prefix_len();
            let path = Path { via: Some(prefix.addr()), ..Path::default() };
            return (is_host && !self.is_loopback(prefix)).then(|| path.into());
        }
        let is_labelled = self.offer.route.family.safi == Family::LABELLED;
        is_labelled.then(|| self.remotes().paths())
    }

    fn prefix_label(&mut self, prefix: IpNet, paths: Option<Paths>) -> Option<Label> {
        let indexed = self.view.indexes.label(self.offer.id);
        let label = match (paths, indexed) {
            (None, None) => explicit_null(self.offer.family),
            (paths, _) => {
                let paths = paths.unwrap_or_else(|| Path::default().into());
                self.label(Fec::Prefix(prefix, &paths), indexed)?
            }
        };
        // 6PE keeps a label to the end, for an IPv4 core's last hop to see (RFC 4798 section 3).
        let pops_early = self.is_loopback(prefix) && self.offer.family.is_ipv4();
        Some(if pops_early { Label::IMPLICIT_NULL } else { label })
    }

    /// A route that one of our VRFs originates (7.2.1).
    pub fn gateway(&mut self, rd: Rd) -> Option<Binding> {
        let name = self.view.gateway.vrf_with(rd)?;
        let vrf = self.settings().vrfs.get(name)?;
        if self.is_confined() {
            return None;
        }
        if !self.is_toward_srv6() {
            return Some(ours(Some(self.label(Fec::Vrf(name), vrf.label)?.into()), None));
        }
        let locator = match vrf.sid {
            Some(sid) => self.locator_of(sid),
            None => self.locator(vrf.locator.as_ref()),
        };
        let sid = self.sid(Fec::Vrf(name), Behavior::EndDt46, locator?, vrf.sid)?;
        Some(self.service(sid))
    }

    /// Whether a route that we originate anew has a community that keeps it from the peer.
    pub fn is_confined(&self) -> bool {
        let has = |community| self.offer.route.attributes.communities.contains(&community);
        let stays_in_as = has(Community::NO_EXPORT) || has(Community::NO_EXPORT_SUBCONFED);
        has(Community::NO_ADVERTISE) || (stays_in_as && self.offer.peer.asn != self.bgp().asn)
    }

    /// A learnt VPN route, with no VRF (7.2.2). Between MPLS peers this is inter-AS option B.
    pub fn translation(&mut self) -> Option<Binding> {
        let attributes = &self.offer.route.attributes;
        if self.offer.crosses() && !self.bgp().translate.covers(&attributes.communities) {
            return None;
        }
        let has_sid = attributes.prefix_sid.tlv(service_tlv(attributes)).is_some();
        if self.is_toward_srv6() && !self.offer.crosses() && has_sid {
            return Some(Binding::Received);
        }
        let remotes = self.remotes();
        let service = Fec::Service(&remotes);
        if !self.is_toward_srv6() {
            return Some(ours(Some(self.label(service, None)?.into()), None));
        }
        let behavior = match self.offer.destination.nlri.prefix() {
            Some(IpNet::V4(_)) => Behavior::EndDxm4,
            Some(IpNet::V6(_)) => Behavior::EndDxm6,
            None => Behavior::EndDxm2,
        };
        let sid = self.sid(service, behavior, self.locator(None)?, None)?;
        Some(self.service(sid))
    }

    /// A service route's SID and label field (RFC 9252 sections 5.1 and 6).
    pub fn service(&self, mut sid: SidInformation) -> Binding {
        if self.offer.family == Family::EVPN {
            let tlv = service_tlv(&self.offer.route.attributes);
            return ours(Some(LabelField(Label::IMPLICIT_NULL.get() << 4)), Some((tlv, sid)));
        }
        let field = self.bgp().transposition.then(|| sid.transpose()).flatten();
        ours(field.or(Some(Label::IMPLICIT_NULL.into())), Some((PrefixSid::L3_SERVICE, sid)))
    }

    /// The best route brings its equals and backups. Any other, sent by Add-Path, stands alone.
    fn remotes(&self) -> Remotes {
        let offered: &Route = self.offer.route;
        let is_best = offered.standing == Standing::Best;
        let routes =
            self.offer.destination.learnt().filter(|route| is_best || route.id == offered.id);
        self.view.remotes(routes)
    }

    pub fn label(&mut self, fec: Fec<'_>, fixed: Option<Label>) -> Option<Label> {
        let need = Need { fec, space: Space::Labels, fixed: fixed.map(Local::Label) };
        let Local::Label(label) = (self.obtain)(&need)? else { return None };
        Some(label)
    }

    pub fn sid(
        &mut self,
        fec: Fec<'_>,
        behavior: Behavior,
        locator: &Locator,
        fixed: Option<Ipv6Addr>,
    ) -> Option<SidInformation> {
        let need =
            Need { fec, space: Space::Sids(locator, behavior), fixed: fixed.map(Local::Sid) };
        let Local::Sid(sid) = (self.obtain)(&need)? else { return None };
        let block = locator.block().prefix_len();
        let (node, function) =
            (locator.prefix.prefix_len() - block, locator.function_bits.get() as u8);
        let structure = Some(SidStructure { block, node, function, ..SidStructure::default() });
        Some(SidInformation {
            sid,
            behavior: code_point(behavior, locator.csid, self.bgp()),
            structure,
        })
    }

    /// The locator of the route's color (RFC 9723 section 2.4), or else `named`, or the speaker's.
    pub fn locator(&self, named: Option<&Name>) -> Option<&'a Locator> {
        let locators = &self.settings().locators;
        let of_color = |color| locators.values().find(|locator| locator.color == Some(color));
        let colored = self.offer.route.attributes.colors().filter_map(of_color);
        let by_name = || locators.get(named.or(self.bgp().locator.as_ref())?);
        colored.max_by_key(|locator| locator.color).or_else(by_name)
    }

    fn locator_of(&self, sid: Ipv6Addr) -> Option<&'a Locator> {
        let around = self.settings().locators.values().filter(|each| each.prefix.contains(&sid));
        around.max_by_key(|locator| locator.prefix.prefix_len())
    }

    fn is_loopback(&self, prefix: IpNet) -> bool {
        self.settings().node.addresses.iter().any(|address| IpNet::from(*address) == prefix)
    }

    pub fn is_ours(&self) -> bool {
        self.offer.route.neighbor().is_none()
    }

    pub fn is_toward_srv6(&self) -> bool {
        self.offer.peer.side() == Dataplane::Srv6
    }

    pub fn settings(&self) -> &'a Settings {
        &self.view.settings
    }

    pub fn bgp(&self) -> &'a Bgp {
        &self.view.bgp
    }
}

pub(super) fn ours(label: Option<LabelField>, sid: Option<(u8, SidInformation)>) -> Binding {
    Binding::Ours { labels: label.into_iter().collect(), sid }
}
