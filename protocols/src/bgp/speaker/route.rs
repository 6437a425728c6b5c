//! A route, and the decision process that orders the routes to one destination.

use std::cmp::Reverse;
use std::net::Ipv4Addr;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use seam_config::bgp::{self as config, Dataplane, PeerAddress};
use serde::Serialize;

use crate::bgp::wire::{Attributes, Family, Labels};

/// Where routes come from.
#[derive(Debug)]
pub enum Source {
    /// From us, for the peers on one side.
    Local(Dataplane),
    /// From a peer.
    Peer(Box<Neighbor>),
}

/// A peer, as its routes know it.
#[derive(Debug)]
pub struct Neighbor {
    pub(super) number: u32,
    /// Its address.
    pub address: PeerAddress,
    /// Its BGP identifier.
    pub router_id: Ipv4Addr,
    /// Whether it is in our AS.
    pub is_internal: bool,
    /// Its configuration.
    pub settings: config::Peer,
}

/// How a route fared in the decision process.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Standing {
    /// We originate it.
    Local,
    /// It is the best of those learnt.
    Best,
    /// It is as good as the best, but for the tie-breakers.
    Multipath,
    /// It could be used, but another is better.
    Backup,
    /// The import filter rejects it.
    Filtered,
    /// Its SRv6 SID is invalid (RFC 9252 section 7).
    InvalidSid,
    /// Its label cannot be pushed.
    InvalidLabel,
    /// Its next hop does not resolve.
    NextHopUnreachable,
    /// Its SID does not resolve.
    SidUnreachable,
}

impl Standing {
    /// Whether the route can be used.
    pub fn is_usable(self) -> bool {
        matches!(self, Self::Local | Self::Best | Self::Multipath | Self::Backup)
    }
}

/// One way to a destination.
#[derive(Clone, Debug)]
pub struct Route {
    /// Where it came from.
    pub source: Arc<Source>,
    /// The family that it came in.
    pub family: Family,
    /// The Add-Path identifier that it came with, or 0.
    pub path_id: u32,
    /// Its label fields.
    pub labels: Labels,
    /// Its attributes, which it shares with every route that has the same.
    pub attributes: Arc<Attributes>,
    /// Tells it from the other routes to its destination; the Add-Path identifier that we send.
    pub id: u32,
    /// How it fared.
    pub standing: Standing,
    /// It is kept while its peer restarts (RFC 4724).
    pub is_stale: bool,
}

impl Route {
    /// The peer that it came from.
    pub fn neighbor(&self) -> Option<&Neighbor> {
        match &*self.source {
            Source::Local(_) => None,
            Source::Peer(neighbor) => Some(neighbor),
        }
    }

    /// The side that it came from or, if it is ours, is meant for.
    pub fn side(&self) -> Dataplane {
        match &*self.source {
            Source::Local(side) => *side,
            Source::Peer(neighbor) => neighbor.settings.side(),
        }
    }

    pub(super) fn is_from(&self, peer: u32) -> bool {
        self.neighbor().is_some_and(|neighbor| neighbor.number == peer)
    }

    /// The degree of preference, then steps a) and b) of RFC 4271 section 9.1.2.2.
    fn merit(&self) -> impl Ord + std::hash::Hash + use<> {
        let attributes = &self.attributes;
        let preference = attributes.local_pref.unwrap_or(Attributes::DEFAULT_LOCAL_PREF);
        (Reverse(preference), attributes.as_path.length(), attributes.origin)
    }

    fn is_internal(&self) -> bool {
        self.neighbor().is_some_and(|neighbor| neighbor.is_internal)
    }

    /// Steps f) and g), as RFC 4456 section 9 amends them.
    fn tie_breakers(&self) -> impl Ord + use<> {
        let (attributes, neighbor) = (&self.attributes, self.neighbor());
        let speaker = attributes.originator_id.or(neighbor.map(|neighbor| neighbor.router_id));
        let address = neighbor.map(|neighbor| neighbor.address.clone());
        (speaker, attributes.cluster_list.len(), address, self.path_id, Reverse(self.family))
    }
}

/// Sorts usable, learnt routes, the best first, and sets their standing. At most `multipath` share
/// the traffic, all from the side and the neighbouring AS of the best.
pub fn rank(routes: &mut [Route], multipath: usize) {
    if let [only] = routes {
        only.standing = Standing::Best;
        return;
    }
    // Step c) compares only routes from the same AS, so it is no order by itself.
    let rivals = |route: &Route| (route.merit(), route.attributes.as_path.neighbor());
    let med = |route: &Route| route.attributes.med.unwrap_or(0);
    let mut lowest = FxHashMap::default();
    for route in routes.iter() {
        let lowest = lowest.entry(rivals(route)).or_insert(u32::MAX);
        *lowest = med(route).min(*lowest);
    }
    let worth =
        |route: &Route| (route.merit(), med(route) - lowest[&rivals(route)], route.is_internal());
    routes.sort_by_cached_key(|route| (worth(route), route.tie_breakers()));

    let Some((best, others)) = routes.split_first_mut() else { return };
    best.standing = Standing::Best;
    let likeness = |route: &Route| (worth(route), rivals(route), route.side());
    let mut room = multipath.saturating_sub(1);
    for route in others {
        let is_equal = room > 0 && likeness(route) == likeness(best);
        room -= usize::from(is_equal);
        route.standing = if is_equal { Standing::Multipath } else { Standing::Backup };
    }
}
