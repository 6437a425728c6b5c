//! What operators are shown of BGP's routes.

use std::net::Ipv6Addr;
use std::ops::{Bound, ControlFlow};

use seam_config::bgp::{Dataplane, Esi};
use seam_config::{Label, Name};
use seam_protocols::bgp::wire::{Nlri, PrefixSid};
use seam_protocols::bgp::{Binding, DestinationId, PeerState, Route};

use super::border::Border;
use super::remote::LABEL_BITS;
use super::{Bgp, SegmentState, Usage};

/// A route, and what has become of it.
#[derive(Clone, Debug)]
pub struct RouteState<'a> {
    /// Where it leads.
    pub nlri: &'a Nlri,
    /// The route.
    pub route: &'a Route,
    /// The labels that are pushed to follow it.
    pub labels: Vec<Label>,
    /// The SID that is, with any transposed bits in place.
    pub sid: Option<Ipv6Addr>,
    /// The VRFs that import from its destination.
    pub vrfs: &'a [Name],
    /// The bridges that do.
    pub bridges: &'a [Name],
    /// How peers reach it through us.
    pub translations: Vec<Translation>,
    /// Its place among the routes to its destination.
    pub place: usize,
}

/// The label and SID that the peers on one side are given for a route. With neither, the route is
/// withheld because they have run out.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Translation {
    /// The side.
    pub toward: Dataplane,
    /// Our label.
    pub label: Option<Label>,
    /// Our SID, with the code point of its behaviour.
    pub sid: Option<(Ipv6Addr, u16)>,
}

impl Bgp {
    /// Every peer.
    pub fn peers(&self) -> Vec<PeerState> {
        self.border.lock().speaker.peers()
    }

    /// The Ethernet segments that our bridges share with other gateways.
    pub fn segments(&self) -> Vec<(Esi, SegmentState)> {
        self.border.lock().view.evpn.segments()
    }

    /// How many connections came from no enabled peer.
    pub fn refused_connections(&self) -> u64 {
        self.border.lock().speaker.refused_connections()
    }

    /// How many labels and SIDs are in use, and how many are lacking.
    pub fn usage(&self) -> Usage {
        self.border.lock().bindings.usage()
    }

    /// Visits the routes in order, from the destination `from` on, until `visit` breaks. Between
    /// some destinations and the next the speaker gets a turn, so this is no snapshot.
    pub fn routes(
        &self,
        from: Option<Nlri>,
        mut visit: impl FnMut(RouteState<'_>) -> ControlFlow<()>,
    ) {
        const AT_ONCE: usize = 1024;
        let mut from = from.map_or(Bound::Unbounded, Bound::Included);
        loop {
            let border = self.border.lock();
            let ids: Vec<_> = border.speaker.destinations(from.as_ref()).take(AT_ONCE).collect();
            let flow = ids.iter().try_for_each(|id| {
                let mut places = 0..border.speaker[*id].routes.len();
                places.try_for_each(|place| visit(border.state_of(*id, place)))
            });
            match (flow, ids.last()) {
                (ControlFlow::Continue(()), Some(last)) => {
                    from = Bound::Excluded(border.speaker[*last].nlri.clone());
                }
                _ => return,
            }
            parking_lot::MutexGuard::unlock_fair(border);
        }
    }
}

impl Border {
    fn state_of(&self, id: DestinationId, place: usize) -> RouteState<'_> {
        let (route, mut translations) = (&self.speaker[id].routes[place], Vec::new());
        let offers = self.speaker.offers(id);
        for offer in offers.filter(|offer| offer.is_via_us && offer.route.id == route.id) {
            let mut is_lacking = false;
            let binding = self.view.bind(&offer, |need| {
                let local = self.bindings.get(need);
                is_lacking = local.is_none();
                local
            });
            let is_withheld = is_lacking && self.bindings.starved.contains(&id);
            let translation = Translation::of(offer.peer.side(), binding);
            let is_news = is_withheld || translation.label.is_some() || translation.sid.is_some();
            if is_news && !translations.contains(&translation) {
                translations.push(translation);
            }
        }
        let remote = self.view.remote(route);
        let is_imported = route.neighbor().is_some() && route.standing.is_usable();
        RouteState {
            nlri: &self.speaker[id].nlri,
            route,
            sid: remote.as_ref().and_then(|remote| remote.sid),
            labels: remote.map(|remote| remote.labels.into_vec()).unwrap_or_default(),
            vrfs: if is_imported { self.view.gateway.importers_of(id) } else { &[] },
            bridges: if is_imported { self.view.evpn.importers_of(id) } else { &[] },
            translations,
            place,
        }
    }
}

impl Translation {
    fn of(toward: Dataplane, binding: Option<Binding>) -> Self {
        let Some(Binding::Ours { labels, sid }) = binding else {
            return Self { toward, label: None, sid: None };
        };
        let field = labels.first().copied();
        let is_service = sid
            .is_some_and(|(tlv, _)| matches!(tlv, PrefixSid::L3_SERVICE | PrefixSid::L2_SERVICE));
        let label = field.filter(|_| !is_service).map(|field| field.label());
        let sid = sid.and_then(|(_, sid)| Some((sid.whole(field, LABEL_BITS)?, sid.behavior)));
        Self { toward, label, sid }
    }
}
