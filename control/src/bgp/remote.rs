//! How a learnt route is reached: the labels and SID that it asks for, and whether they resolve.

use std::net::{IpAddr, Ipv6Addr};

use seam_config::bgp::Dataplane;
use seam_config::{Label, Name, Path, Paths, PayloadKind, Settings};
use seam_protocols::bgp::wire::{
    Attributes, Family, LabelField, Layer2Flags, PrefixSid, Service, SidInformation,
};
use seam_protocols::bgp::{Neighbor, Route, Standing};
use smallvec::SmallVec;

use super::code_points::END_DTM;
use super::tracker::Question;
use crate::allocate::Digest;
use crate::links::is_link_local;

/// How many paths are installed behind the best ones.
const BACKUPS: usize = 2;
/// The bits of a label field that a SID may be transposed into (RFC 9252 section 5).
pub(super) const LABEL_BITS: u8 = 20;
/// Likewise in EVPN (section 6).
const EVPN_LABEL_BITS: u8 = 24;

/// The far end of a route.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Remote {
    pub labels: SmallVec<[Label; 2]>,
    pub sid: Option<Ipv6Addr>,
    pub next_hop: IpAddr,
    /// Where a link-local next hop is.
    interface: Option<Name>,
    color: Option<u32>,
    /// The next hop says whether the far end is alive, rather than only filling its field.
    tracks_next_hop: bool,
    /// If it takes frames: whether, under labels, they have a control word and a flow label.
    framing: Option<[bool; 2]>,
}

impl Remote {
    /// Reads a route. Of its colors, the highest that `answer` finds a policy for is kept, or else
    /// the highest (RFC 9256 section 8.4.1).
    pub fn of(
        route: &Route,
        settings: &Settings,
        mut answer: impl FnMut(Question) -> bool,
    ) -> Result<Self, Standing> {
        let (attributes, from) = (&route.attributes, route.neighbor().ok_or(Standing::Local)?);
        // On an unnumbered link there may be no route to the peer's global address.
        let link_local = attributes.next_hop.link_local.filter(|_| from.address.zone.is_some());
        let next_hop = link_local.map_or(attributes.next_hop.address, IpAddr::V6);
        let interface = is_link_local(next_hop).then(|| link_of(from, settings));
        let steers = |color: &u32| (answer(Question::Policy(next_hop, *color)), *color);
        let fields = label_fields(route)?;
        let mut remote = Self {
            labels: fields.iter().map(|field| field.label()).collect(),
            sid: None,
            next_hop,
            color: attributes.colors().filter(|_| interface.is_none()).max_by_key(steers),
            interface: interface.flatten(),
            tracks_next_hop: true,
            framing: framing(attributes, settings),
        };
        if route.family == Family::EVPN && attributes.overlay.service == Service::None {
            // Nothing is sent along it, and an election must not depend on who can be reached.
            return Ok(Self {
                labels: SmallVec::new(),
                color: None,
                tracks_next_hop: false,
                ..remote
            });
        }
        let transport_tlv = settings.bgp.as_ref().map(|bgp| bgp.transport_tlv_type);
        remote.read_sids(
            route,
            from,
            transport_tlv.filter(|_| route.family.safi == Family::LABELLED),
        )?;
        let is_pushable = |label: &Label| {
            !label.is_reserved() || label.is_explicit_null() || *label == Label::IMPLICIT_NULL
        };
        // A VPN packet with no service label would be routed in the far end's main table.
        let is_service = route.family.safi == Family::VPN || route.family == Family::EVPN;
        let needs_label = is_service && remote.sid.is_none();
        let is_sound = remote.labels.iter().all(is_pushable)
            && !(needs_label && remote.labels.iter().all(|label| label.is_reserved()))
            && !(needs_label && route.family == Family::EVPN && !attributes.has_mpls_labels());
        is_sound.then_some(remote).ok_or(Standing::InvalidLabel)
    }

    fn read_sids(
        &mut self,
        route: &Route,
        from: &Neighbor,
        transport_tlv: Option<u8>,
    ) -> Result<(), Standing> {
        let prefix_sid = &route.attributes.prefix_sid;
        let bits = if route.family == Family::EVPN { EVPN_LABEL_BITS } else { LABEL_BITS };
        let sid_of =
            |tlv| prefix_sid.tlv(tlv).map(|_| prefix_sid.sid(tlv).ok_or(Standing::InvalidSid));
        let whole = |sid: SidInformation, field| sid.whole(field, bits).ok_or(Standing::InvalidSid);
        let service = sid_of(service_tlv(&route.attributes));
        if from.settings.dataplane == Some(Dataplane::Mpls) {
            // An MPLS peer means its label, unless that field holds bits of a SID.
            let is_transposed = service.is_some_and(|sid| sid.is_ok_and(|sid| sid.is_transposed()));
            return if is_transposed { Err(Standing::InvalidLabel) } else { Ok(()) };
        }
        if let Some(transport) = transport_tlv.and_then(sid_of).transpose()? {
            // The label and the SID both apply, and the next hop may be a dummy.
            (self.sid, self.tracks_next_hop) = (Some(whole(transport, None)?), false);
            if transport.behavior == END_DTM && self.labels[..] == [Label::IMPLICIT_NULL] {
                self.labels[0] = explicit_null(route.family);
            }
        } else if let Some(service) = service.transpose()? {
            self.sid = Some(whole(service, label_fields(route)?.first().copied())?);
            self.tracks_next_hop = self.next_hop.is_ipv6();
            self.labels.clear();
        }
        Ok(())
    }

    /// Why it cannot be reached (RFC 4271 section 9.1.2.1, RFC 9252 section 5).
    pub fn check(&self, mut answer: impl FnMut(Question) -> bool) -> Result<(), Standing> {
        if self.color.is_some_and(|color| answer(Question::Policy(self.next_hop, color))) {
            Ok(())
        } else if self.sid.is_some_and(|sid| !answer(Question::Sid(sid))) {
            Err(Standing::SidUnreachable)
        } else if self.tracks_next_hop
            && !answer(Question::NextHop(self.next_hop, self.interface.clone()))
        {
            Err(Standing::NextHopUnreachable)
        } else {
            Ok(())
        }
    }

    /// A SID is looked up by itself, so that it finds its colored locator (RFC 9723 section 2.5).
    fn goes_by_next_hop(&self) -> bool {
        self.sid.is_none() || self.color.is_some()
    }

    fn path(&self, preference: u32) -> Path {
        let [control_word, flow_label] = self.framing.unwrap_or_default();
        Path {
            payload: self.framing.map_or(PayloadKind::Ip, |_| PayloadKind::Ethernet),
            control_word,
            flow_label,
            out_labels: self.labels.to_vec(),
            segments: self.sid.into_iter().collect(),
            via: self.goes_by_next_hop().then_some(self.next_hop),
            interface: self.interface.clone().filter(|_| self.sid.is_none()),
            color: self.color,
            preference,
            ..Path::default()
        }
    }

    fn digest(&self, digest: &mut Digest) {
        for label in &self.labels {
            digest.add(label.get().to_be_bytes());
        }
        digest.add(self.sid.unwrap_or(Ipv6Addr::UNSPECIFIED).octets());
        self.framing.iter().for_each(|framing| _ = digest.add(framing.map(u8::from)));
        if self.goes_by_next_hop() {
            add_address(digest, self.next_hop).add(self.interface.as_deref().unwrap_or_default());
            digest.add(self.color.map_or(u64::MAX, u64::from).to_be_bytes());
        }
    }
}

/// The far ends that carry a destination's traffic, and their backups, each with its preference.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Remotes(SmallVec<[(Remote, u32); 1]>);

impl Remotes {
    /// From ranked routes. Only those of the first one's side and family back it up: one from the
    /// other side may be our own route, come back through a neighbouring border.
    pub fn of<'a>(
        routes: impl IntoIterator<Item = &'a Route>,
        mut remote: impl FnMut(&Route) -> Option<Remote>,
    ) -> Self {
        let (mut routes, mut remotes) = (routes.into_iter().peekable(), Self::default());
        let kind = routes.peek().map(|first| (first.side(), first.family));
        let (best, mut backups) = (Path::default().preference, 0);
        for route in routes.filter(|route| Some((route.side(), route.family)) == kind) {
            let is_backup = route.standing == Standing::Backup && !remotes.is_empty();
            if is_backup && backups == BACKUPS {
                continue;
            }
            if let Some(remote) = remote(route)
                && remotes.0.iter().all(|(known, _)| *known != remote)
            {
                backups += usize::from(is_backup);
                remotes.0.push((remote, if is_backup { best - backups as u32 } else { best }));
            }
        }
        remotes
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn paths(&self) -> Paths {
        self.0.iter().map(|(remote, preference)| remote.path(*preference)).collect()
    }

    pub fn digest(&self, digest: &mut Digest) {
        for (remote, preference) in &self.0 {
            remote.digest(digest.add([*preference as u8]));
        }
    }
}

/// The type of the TLV that has a route's service SID.
pub(super) fn service_tlv(attributes: &Attributes) -> u8 {
    match attributes.overlay.service {
        Service::Frames | Service::Flood => PrefixSid::L2_SERVICE,
        Service::None | Service::Packets => PrefixSid::L3_SERVICE,
    }
}

/// The fields that a route is followed by. A MAC route's second is for routed packets, and
/// flooding by a multicast tree is not for us.
fn label_fields(route: &Route) -> Result<&[LabelField], Standing> {
    let pmsi = route.attributes.pmsi.as_ref().filter(|pmsi| pmsi.is_ingress_replication());
    match route.attributes.overlay.service {
        Service::Frames => route.labels.get(..1),
        Service::Flood => pmsi.map(|pmsi| std::slice::from_ref(&pmsi.label)),
        Service::None | Service::Packets => Some(&route.labels[..]),
    }
    .ok_or(Standing::InvalidLabel)
}

/// RFC 8214 section 3.1. What an SRv6 PE asks for applies to the label that we give its route.
fn framing(attributes: &Attributes, settings: &Settings) -> Option<[bool; 2]> {
    if service_tlv(attributes) != PrefixSid::L2_SERVICE {
        return None;
    }
    let (flags, _) = attributes.layer2().unwrap_or_default();
    let is_for_us_to_say =
        attributes.layer2().is_none() || attributes.prefix_sid.tlv(PrefixSid::L2_SERVICE).is_some();
    let is_ours = is_for_us_to_say && settings.bgp.as_ref().is_some_and(|bgp| bgp.control_word);
    Some([is_ours || flags.has(Layer2Flags::CONTROL_WORD), flags.has(Layer2Flags::FLOW_LABEL)])
}

pub(super) fn add_address(digest: &mut Digest, address: IpAddr) -> &mut Digest {
    match address {
        IpAddr::V4(address) => digest.add(address.octets()),
        IpAddr::V6(address) => digest.add(address.octets()),
    }
}

pub(super) fn explicit_null(family: Family) -> Label {
    if family.is_ipv4() { Label::IPV4_EXPLICIT_NULL } else { Label::IPV6_EXPLICIT_NULL }
}

/// The interface that a peer's link-local next hops are on.
fn link_of(peer: &Neighbor, settings: &Settings) -> Option<Name> {
    let on_link = || {
        let mut interfaces = settings.interfaces.iter().filter(|(_, each)| each.vrf.is_none());
        interfaces.find(|(_, each)| each.addresses.iter().any(|net| net.contains(&peer.address.ip)))
    };
    let named = peer.settings.interface.as_ref().or(peer.address.zone.as_ref());
    named.or_else(|| Some(on_link()?.0)).cloned()
}
