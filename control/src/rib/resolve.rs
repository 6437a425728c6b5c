//! The resolver: from a path, through routes, labels, policies and tunnels, to neighbours.

use std::net::{IpAddr, Ipv6Addr, SocketAddr};

use seam_config::{Behavior, Dscp, Flavor, FlowLabel, Label, Name, Path, TrafficClass, Tunnel};
use seam_dataplane::encap::{Bare, Layer, MAX_HEADER, Marking, PushedLabel, Srv6, UdpTunnel};
use seam_dataplane::pipeline::shifted;
use seam_dataplane::tables::{ActionId, Csid, LabelTableId, Own, Target, VrfId};
use seam_dataplane::wire::{Ethernet, Header, VlanTag};

use super::groups::Need;
use super::place::Spot;
use super::resolved::inherit;
use super::shape::{Role, Values};
use super::{Adjacency, Hop, Resolved, Rib, Source, Unresolved, csid};
use crate::Link;

/// The ways out that a path comes to: at least one.
pub(super) type Outcome = Result<Vec<Resolved>, Unresolved>;

/// The most ways out that one entry spreads its flows over.
const MOST_WAYS: usize = 64;
/// Bounds on one resolution, which end the loops that dynamic routes can form.
const DEEPEST: usize = 16;
const MOST_STEPS: usize = 4096;
/// The most that a DTLS 1.2 record adds with an AEAD cipher: header, nonce and tag.
const DTLS_OVERHEAD: usize = 13 + 8 + 16;

/// Whether a path sends packets as they are, so that in a VRF its next hop is in that VRF.
pub(super) fn is_bare(path: &Path) -> bool {
    path.pushed_labels().next().is_none() && !path.encapsulates() && path.interface.is_none()
}

/// The outcomes that carry traffic, by index: those of the highest preference that resolve. One
/// whose neighbours have all stopped answering ranks below every other.
pub(super) fn best(paths: &[Path], outcomes: &[Outcome]) -> Vec<usize> {
    let rank = |index: usize| {
        let ways = outcomes[index].as_ref().ok()?;
        Some((!ways.iter().all(|way| way.is_doubtful), paths[index].preference))
    };
    let top = (0..outcomes.len()).filter_map(rank).max();
    (0..outcomes.len()).filter(|index| top.is_some() && rank(*index) == top).collect()
}

/// The ways out of the best paths, with the flows shared among them by weight.
pub(super) fn combine(paths: &[Path], mut outcomes: Vec<Outcome>) -> Outcome {
    let chosen = best(paths, &outcomes);
    let weight = |index: usize| f64::from(paths[index].weight.get());
    let total: f64 = chosen.iter().copied().map(weight).sum();
    let mut ways = Vec::new();
    for index in chosen {
        let scale = |way: Resolved| Resolved { share: way.share * weight(index) / total, ..way };
        ways.extend(outcomes[index].iter_mut().flat_map(std::mem::take).map(scale));
    }
    if ways.is_empty() {
        return outcomes.into_iter().next().unwrap_or(Err(Unresolved::NoNextHop));
    }
    ways.truncate(MOST_WAYS);
    Ok(ways)
}

/// One resolution, which notes everything that it looks at.
pub(super) struct Resolver<'a> {
    pub rib: &'a Rib,
    pub needs: Vec<Need>,
    /// How many bits fewer the entries must own for their SIDs to resolve alike.
    pub narrowing: Values<u8>,
    /// The policies that are being resolved, outermost first.
    pub policies: Vec<&'a Name>,
    /// The groups that are being resolved, outermost first.
    trail: Vec<ActionId>,
    depth: usize,
    steps: usize,
}

impl<'a> Resolver<'a> {
    /// Starts resolving the paths of `group`, or paths that are in no group.
    pub fn new(rib: &'a Rib, group: Option<ActionId>) -> Self {
        Self {
            rib,
            needs: Vec::new(),
            narrowing: [0; 2],
            policies: Vec::new(),
            trail: group.into_iter().collect(),
            depth: 0,
            steps: 0,
        }
    }

    /// Another resolution that has come as far, and has looked at nothing.
    pub fn fork(&self) -> Self {
        Self {
            needs: Vec::new(),
            policies: self.policies.clone(),
            trail: self.trail.clone(),
            ..*self
        }
    }

    /// Resolves a list of paths. Backups are resolved too, so that their neighbours are known by
    /// the time that they are needed.
    pub fn paths(&mut self, paths: &[Path], vrf: VrfId) -> Outcome {
        combine(paths, paths.iter().map(|path| self.path(path, vrf, None)).collect())
    }

    /// Resolves one path. `vrf` is where a bare next hop is, and `own` stands for the bottom label.
    pub fn path(&mut self, path: &Path, vrf: VrfId, own: Option<Own>) -> Outcome {
        self.steps += 1;
        if self.depth >= DEEPEST || self.steps > MOST_STEPS {
            return Err(Unresolved::TooDeep);
        }
        self.depth += 1;
        let mut outcome = self.dispatch(path, vrf, own);
        self.depth -= 1;
        if self.is_lost(path, vrf) {
            outcome.iter_mut().flatten().for_each(|way| way.is_doubtful = true);
        }
        outcome
    }

    /// Whether BFD, which runs in the main table, has lost the path's next hop.
    fn is_lost(&mut self, path: &Path, vrf: VrfId) -> bool {
        path.via.filter(|_| vrf == VrfId::MAIN || !is_bare(path)).is_some_and(|via| {
            self.needs.push(Need::Liveness(via));
            self.rib.neighbors.is_lost(via, path.interface.as_ref())
        })
    }

    fn dispatch(&mut self, path: &Path, vrf: VrfId, own: Option<Own>) -> Outcome {
        if path.drop {
            return Ok(vec![Resolved::to(Hop::Drop)]);
        }
        if let Some(name) = &path.vrf {
            let vrf = self.named(name, |rib| rib.vrfs.id(name))?;
            return Ok(vec![Resolved::to(Hop::Lookup(vrf))]);
        }
        if let Some(name) = &path.bridge {
            let bridge = self.named(name, |rib| rib.bridges.names.id(name))?;
            return Ok(vec![Resolved::to(Hop::Bridge(bridge))]);
        }
        if !path.has_next_hop() {
            let labels: Vec<_> = path.pushed_labels().collect();
            return self.by_top_label(&labels, path.entropy_label);
        }
        let layers = self.pushed(path, own)?;
        if let Some(name) = &path.tunnel {
            let tunnel = self.named(name, |rib| rib.links.settings.tunnels.get(name))?;
            return self.tunnel(path, tunnel, layers);
        }
        let vrf = if is_bare(path) { vrf } else { VrfId::MAIN };
        let first = path.segments.first().map(|sid| (*sid).into());
        match self.onward(path, &layers, first, vrf) {
            Err(Unresolved::Local(ours)) if Some(ours) == first => {
                self.after_own_segment(path, own).unwrap_or(Err(Unresolved::Local(ours)))
            }
            outcome => outcome,
        }
    }

    /// Does for a list what its first segment would, if that is an End or End.X of ours and is
    /// not the last.
    fn after_own_segment(&mut self, path: &Path, own: Option<Own>) -> Option<Outcome> {
        let (rib, (first, rest)) = (self.rib, path.segments.split_first()?);
        let (_, target) = rib.winner(rib.covering(VrfId::MAIN, (*first).into()).next()?)?;
        let Role::Sid { endpoint, prefix_bits, block_bits } =
            &rib.groups.get(target.action()).shape.role
        else {
            return None;
        };
        let structure = Csid { block_bits: *block_bits, prefix_bits: *prefix_bits };
        let next = shifted(first.octets(), structure).filter(|_| endpoint.has(Flavor::NextCsid));
        let segments = next.map(Ipv6Addr::from).into_iter().chain(rest.iter().copied()).collect();
        let path = Path { segments, ..path.clone() };
        match endpoint.behavior {
            _ if path.segments.is_empty() => None,
            Behavior::End => Some(self.path(&path, VrfId::MAIN, own)),
            Behavior::EndX => Some(
                self.entry(target)
                    .and_then(|ways| self.join(&self.pushed(&path, own)?, path.compress, ways)),
            ),
            _ => None,
        }
    }

    /// The labels and the SRv6 header of a path.
    fn pushed(&self, path: &Path, own: Option<Own>) -> Result<Vec<Layer>, Unresolved> {
        let labels: Vec<_> = path.pushed_labels().collect();
        let mut layers = label_layers(&labels, own, path.entropy_label);
        layers.extend(self.srv6(path)?);
        Ok(layers)
    }

    /// Finds the way for a packet that has `layers` on it, and perhaps an outer destination.
    fn onward(
        &mut self,
        path: &Path,
        layers: &[Layer],
        outer: Option<IpAddr>,
        vrf: VrfId,
    ) -> Outcome {
        if let Some(name) = &path.policy {
            return self.policy(name, layers, path.compress);
        }
        let mut via = path.via;
        if let Some((color, endpoint)) = path.color.zip(path.via) {
            self.needs.push(Need::Color(color, endpoint));
            let policy = self.rib.policy_for(color, endpoint);
            if let Some(Ok(ways)) = policy.map(|name| self.policy(name, layers, path.compress)) {
                return Ok(ways);
            }
            // Best effort. The endpoint only named the policy; it does not pin the first hop.
            via = outer.or(via);
        }
        let ways = match (&path.interface, via.or(outer)) {
            (Some(name), _) => {
                let link = self.link(name)?;
                vec![
                    path.via.map_or(Resolved::to(Hop::Attached(link.id)), |via| {
                        self.neighbor(link, via)
                    }),
                ]
            }
            (None, Some(address)) => self.address(vrf, address, via.is_some() && via != outer)?,
            (None, None) => return Err(Unresolved::NoNextHop),
        };
        self.join(layers, path.compress, ways)
    }

    /// RFC 8663 section 3.2.
    fn tunnel(&mut self, path: &Path, tunnel: &Tunnel, mut layers: Vec<Layer>) -> Outcome {
        layers.push(Layer::ExplicitNull { under: Bare::Any, class: TrafficClass::Copy });
        let (settings, labelled) = (&self.rib.links.settings, layers.len());
        let udp = UdpTunnel {
            source: settings.tunnel_source(tunnel).ok_or(Unresolved::NoSource)?,
            destination: tunnel.remote,
            port: tunnel.udp_port(),
            checksum: tunnel.has_checksum(),
            marking: Marking {
                dscp: tunnel.dscp,
                ecn: tunnel.ecn,
                hop_limit: tunnel.hop_limit.unwrap_or(settings.node.hop_limit).get() as u8,
                flow_label: tunnel.flow_label,
            },
        };
        layers.push(Layer::Udp(udp));
        let mut ways = self.onward(path, &layers, Some(tunnel.remote), VrfId::MAIN)?;
        ways.iter_mut().for_each(|way| way.mark_labels(tunnel.traffic_class));
        if tunnel.dtls.is_some() {
            // The control thread adds the outer headers, after it has encrypted the labels.
            let room = |way: &Resolved| {
                let outside: usize = way.layers.iter().skip(labelled).map(Layer::max_len).sum();
                self.rib.mtu(way.hop).saturating_sub((outside + DTLS_OVERHEAD) as u16)
            };
            let mtu = ways.iter().map(room).min().unwrap_or_default();
            ways.truncate(1);
            for way in &mut ways {
                way.layers.truncate(labelled);
                way.hop = Hop::Protected {
                    remote: SocketAddr::new(tunnel.remote, tunnel.udp_port()),
                    mtu,
                };
            }
        }
        Ok(ways)
    }

    fn srv6(&self, path: &Path) -> Result<Option<Layer>, Unresolved> {
        if path.segments.is_empty() {
            return Ok(None);
        }
        let node = &self.rib.links.settings.node;
        let hop_limit = node.hop_limit.get() as u8;
        Ok(Some(Layer::Srv6(Srv6 {
            source: node.srv6_source().ok_or(Unresolved::NoSource)?,
            source_entropy: node.srv6_source_entropy.get() as u8,
            segments: path.segments.clone(),
            reduced: path.reduced,
            marking: Marking {
                dscp: Dscp::Copy,
                ecn: true,
                hop_limit,
                flow_label: FlowLabel::Hash,
            },
        })))
    }

    /// Does with a stack of labels what the label table would do with a packet that had them.
    fn by_top_label(&mut self, labels: &[Label], entropy: bool) -> Outcome {
        let Some((top, rest)) = labels.split_first() else {
            return Ok(vec![Resolved::to(Hop::Lookup(VrfId::MAIN))]);
        };
        if top.is_explicit_null() {
            return self.by_top_label(rest, entropy);
        }
        self.needs.push(Need::Label(*top));
        let mut failure = None;
        for (_, target) in self.rib.rivals(Spot::Label(LabelTableId::MAIN, *top)) {
            match self.entry(target) {
                Ok(ways) if ways.iter().all(Resolved::forwards) => {
                    let mut layers = label_layers(rest, None, false);
                    layers.extend(entropy.then_some(Layer::Entropy));
                    return self.join(&layers, false, ways);
                }
                Ok(ways) if ways[0].hop == Hop::Lookup(VrfId::MAIN) && !rest.is_empty() => {
                    return self.by_top_label(rest, entropy);
                }
                Ok(_) => break,
                Err(cause) => _ = failure.get_or_insert(cause),
            }
        }
        Err(failure.unwrap_or(Unresolved::NoLabel(*top)))
    }

    /// The ways to `address`, by the longest route to it that resolves. A next hop on one of our
    /// links is reached by that link or not at all: its labels mean nothing to another neighbour.
    fn address(&mut self, vrf: VrfId, address: IpAddr, is_next_hop: bool) -> Outcome {
        self.needs.push(Need::Address(vrf, address));
        let (rib, mut failure) = (self.rib, None);
        let routes = rib.covering(vrf, address).flat_map(|spot| rib.rivals(spot));
        for (place, target) in routes.filter(|(place, _)| place.source != Source::Neighbor) {
            if !matches!(rib.groups.get(target.action()).shape.role, Role::Route { .. }) {
                return Err(Unresolved::Local(address));
            }
            match self.entry(target) {
                Ok(ways) => return self.arrive(ways, address),
                Err(cause) if is_next_hop && place.source == Source::Connected => {
                    return Err(cause);
                }
                Err(cause) => _ = failure.get_or_insert(cause),
            }
        }
        Err(failure.unwrap_or(Unresolved::NoRoute(address)))
    }

    /// Finishes the ways of a route for one of its destinations.
    fn arrive(&mut self, ways: Vec<Resolved>, address: IpAddr) -> Outcome {
        let mut arrived = Vec::new();
        for way in ways {
            match way.hop {
                Hop::Drop | Hop::Bridge(_) => return Err(Unresolved::Discarded(address)),
                Hop::Lookup(vrf) => {
                    return self.path(&Path { via: Some(address), ..Path::default() }, vrf, None);
                }
                Hop::Attached(interface) => {
                    let link = self.rib.links.get(interface).ok_or(Unresolved::NoNextHop)?;
                    arrived.push(Resolved { share: way.share, ..self.neighbor(link, address) });
                }
                Hop::Neighbor { .. } | Hop::Protected { .. } => arrived.push(way),
            }
        }
        Ok(arrived)
    }

    fn entry(&mut self, target: Target) -> Outcome {
        if self.trail.contains(&target.action()) {
            return Err(Unresolved::TooDeep);
        }
        let shape = &self.rib.groups.get(target.action()).shape;
        self.trail.push(target.action());
        let outcome = self.paths(&shape.entry(target).paths, shape.role.vrf());
        self.trail.pop();
        outcome
    }

    fn neighbor(&mut self, link: &Link, address: IpAddr) -> Resolved {
        self.needs.push(Need::Neighbor(link.id, address));
        let (mac, is_doubtful) = match self.rib.neighbors.get(link, address) {
            Some(Adjacency::Known(mac)) => (Some(mac), false),
            adjacency => (None, adjacency.is_some()),
        };
        Resolved { is_doubtful, ..Resolved::to(Hop::Neighbor { interface: link.id, address, mac }) }
    }

    pub fn link(&mut self, name: &Name) -> Result<&'a Link, Unresolved> {
        let link = self.named(name, |rib| rib.links.named(name))?;
        if link.is_up { Ok(link) } else { Err(Unresolved::LinkDown(name.clone())) }
    }

    pub fn named<T>(
        &mut self,
        name: &Name,
        find: impl FnOnce(&'a Rib) -> Option<T>,
    ) -> Result<T, Unresolved> {
        self.needs.push(Need::Name(name.clone()));
        find(self.rib).ok_or_else(|| Unresolved::Undefined(name.clone()))
    }

    /// Puts `inner` inside each of `ways`. Two segment lists that meet become one, as when a
    /// service SID is steered into a policy (RFC 9256 section 8.4).
    pub fn join(&self, inner: &[Layer], compress: bool, mut ways: Vec<Resolved>) -> Outcome {
        for way in ways.iter_mut().filter(|_| !inner.is_empty()) {
            let mut outer =
                std::mem::replace(&mut way.layers, inner.to_vec()).into_iter().peekable();
            let was_compressed = std::mem::take(&mut way.is_compressed);
            if let Some(Layer::Srv6(ours)) = way.layers.last_mut() {
                way.is_compressed = compress;
                let mut flavored = 0..if compress { ours.segments.len() } else { 0 };
                if let Some(Layer::Srv6(theirs)) =
                    outer.next_if(|layer| matches!(layer, Layer::Srv6(_)))
                {
                    let ahead = theirs.segments.len();
                    flavored = if was_compressed { 0 } else { ahead }..ahead + flavored.end;
                    ours.segments.splice(..0, theirs.segments);
                    ours.reduced &= theirs.reduced;
                    inherit(&mut ours.marking, theirs.marking.dscp, theirs.marking.ecn);
                }
                if !flavored.is_empty() {
                    let block_bits = |sid| self.rib.links.settings.block_bits(sid);
                    ours.segments = csid::pack(&ours.segments, flavored, block_bits);
                }
            }
            way.layers.extend(outer);
            if way.layers.iter().map(Layer::max_len).sum::<usize>()
                > MAX_HEADER - Ethernet::LEN - 2 * VlanTag::LEN
            {
                return Err(Unresolved::TooLong);
            }
        }
        Ok(ways)
    }
}

/// The layers for `labels`, which are listed top first.
fn label_layers(labels: &[Label], own: Option<Own>, entropy: bool) -> Vec<Layer> {
    let layer = |(depth, label): (usize, &Label)| {
        let own = own.filter(|_| depth == 0);
        Layer::Label(PushedLabel { label: *label, own, is_swap: false, class: TrafficClass::Copy })
    };
    let mut layers: Vec<_> = labels.iter().rev().enumerate().map(layer).collect();
    if entropy && !layers.is_empty() {
        layers.insert(layers.len() - 1, Layer::Entropy);
    }
    layers
}
