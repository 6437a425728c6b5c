//! From a group's resolved paths to the action that workers run.

use seam_config::{Behavior, Endpoint, Flavor, Mac, Path, PayloadKind, TtlMode};
use seam_dataplane::Reason;
use seam_dataplane::encap::{Blueprint, Exit, Inner, Layer, Rewrite};
use seam_dataplane::tables::{Action, ActionId, Csid, LabelTableId, Next, Sid, VrfId};
use seam_dataplane::wire::Payload;

use super::groups::Need;
use super::resolve::{Outcome, Resolver, combine, is_bare};
use super::shape::{Role, Shape, Values};
use super::{Hop, Resolved, Rib};

/// What a group comes to.
pub(super) enum Compiled {
    /// Its action, whether it is active, and what that depends on.
    Action { action: Option<Action>, is_active: bool, needs: Vec<Need> },
    /// No one action serves its entries, unless they own so many bits fewer of their SIDs.
    TooWide(Values<u8>),
}

impl Rib {
    pub(super) fn compile(&self, id: ActionId) -> Compiled {
        let (shape, mut resolver) = (&self.groups.get(id).shape, Resolver::new(self, Some(id)));
        let outcomes = self.resolve_shape(shape, &mut resolver);
        if resolver.narrowing != [0; 2] {
            return Compiled::TooWide(resolver.narrowing);
        }
        let next = match &shape.role {
            Role::Local => Some(Next::Local),
            Role::Refuse(reason) => Some(Next::Drop(*reason)),
            _ => combine(&shape.paths, outcomes)
                .ok()
                .and_then(|ways| self.next(shape, &ways, &mut resolver)),
        };
        let is_active = next.is_some();
        Compiled::Action { action: action(&shape.role, next), is_active, needs: resolver.needs }
    }

    /// Resolves each path of a shape, with what its role adds.
    pub(super) fn resolve_shape(&self, shape: &Shape, resolver: &mut Resolver<'_>) -> Vec<Outcome> {
        let resolve = |(index, path): (usize, &Path)| {
            let vrf = self.customer_vrf(&shape.role, path, resolver).unwrap_or(shape.role.vrf());
            let mut ways = match shape.own_sid(index) {
                Some(own) => resolver.range(path, vrf, own),
                None => resolver.path(path, vrf, shape.own_label(index)),
            }?;
            for way in &mut ways {
                specialize(&shape.role, path, way);
                self.fit_to_frames(&shape.role, path, way);
            }
            Ok(ways)
        };
        shape.paths.iter().enumerate().map(resolve).collect()
    }

    /// The table of the one link that a cross-connect's next hop is on, so that End.DX4 and
    /// End.DX6 find a customer without being told the interface.
    fn customer_vrf(&self, role: &Role, path: &Path, resolver: &mut Resolver<'_>) -> Option<VrfId> {
        let is_cross_connect = matches!(role.behavior(), Some(Behavior::EndDx4 | Behavior::EndDx6));
        let via = path.via.filter(|_| is_cross_connect && is_bare(path))?;
        resolver.needs.push(Need::Links);
        let mut links = self.links.iter().filter(|link| link.address_near(via).is_some());
        links.next().filter(|_| links.next().is_none()).map(|link| link.vrf)
    }

    fn next(&self, shape: &Shape, ways: &[Resolved], resolver: &mut Resolver<'_>) -> Option<Next> {
        if let Some(frames) = self.frames(shape, ways, resolver) {
            return Some(Next::Frames(frames));
        }
        if ways.iter().any(Resolved::forwards) {
            return Some(Next::Forward(
                Payload::ALL.map(|payload| self.rewrites(shape, ways, payload)),
            ));
        }
        let Hop::Lookup(vrf) = ways.first()?.hop else {
            return Some(Next::Drop(Reason::Discarded));
        };
        let labels = match &shape.role {
            Role::Sid { endpoint: Endpoint { table: Some(name), .. }, .. } => {
                Some(resolver.named(name, |rib| rib.label_tables.id(name)).ok()?)
            }
            Role::Sid { .. } => Some(LabelTableId::MAIN),
            _ => None,
        };
        Some(Next::Lookup { vrf, labels })
    }

    /// The prebuilt headers for one kind of payload: one for each way that can carry it.
    pub(super) fn rewrites(
        &self,
        shape: &Shape,
        ways: &[Resolved],
        exposed: Payload,
    ) -> Box<[Rewrite]> {
        let has_answering = ways.iter().any(|way| way.forwards() && !way.is_doubtful);
        let ways = ways.iter().filter(|way| !(has_answering && way.is_doubtful));
        let built = ways.filter_map(|way| {
            Some((way.share, Rewrite::build(&self.blueprint(shape, way, exposed)?)?))
        });
        let built: Vec<(f64, Rewrite)> = built.collect();
        let (total, mut so_far): (f64, f64) = (built.iter().map(|(share, _)| share).sum(), 0.0);
        let apportion = |(share, mut rewrite): (f64, Rewrite)| {
            so_far += share;
            rewrite.share = (so_far / total * f64::from(u32::MAX)) as u32;
            rewrite
        };
        built.into_iter().map(apportion).collect()
    }

    fn blueprint<'a>(
        &self,
        shape: &Shape,
        way: &'a Resolved,
        exposed: Payload,
    ) -> Option<Blueprint<'a>> {
        let (payload, inner) = treatment(shape, way, exposed)?;
        let (link, exit) = match way.hop {
            Hop::Neighbor { interface, address, mac } => {
                (self.links.get(interface), (mac, Some(address)))
            }
            Hop::Attached(interface) if matches!(inner, Inner::Ipv4 | Inner::Ipv6) => {
                (self.links.get(interface), (None, None))
            }
            Hop::Attached(interface) if payload == Payload::Ethernet => {
                return self.onto_circuit(interface, &way.layers);
            }
            Hop::Protected { .. } => (None, (None, None)),
            Hop::Attached(_) | Hop::Lookup(_) | Hop::Bridge(_) | Hop::Drop => return None,
        };
        let (mac, next_hop) = exit;
        let exit = match (way.hop, link, mac) {
            (Hop::Protected { remote, .. }, ..) => Exit::Protected(remote),
            (_, Some(link), Some(_)) => Exit::Port { port: link.port, vlan: link.outgoing().vlan },
            (_, link, _) => Exit::Unresolved { interface: link?.id, next_hop },
        };
        // A label that stands for a service leads to a SID, to a customer's link, or under
        // another label to a PE that is further away.
        let is_service =
            matches!(way.layers[..], [Layer::Srv6(_), ..] | [Layer::Label(_), Layer::Label(_), ..])
                || link.is_some_and(|link| link.vrf != VrfId::MAIN);
        let is_pipe = self.links.settings.node.ttl == TtlMode::Pipe;
        // RFC 3443 section 3.2.2: the penultimate hop of a pipe leaves the exposed header alone.
        let is_penultimate = shape.role == Role::Label
            && way.layers.is_empty()
            && next_hop.is_some()
            && !is_service
            && !inner.is_frame();
        Some(Blueprint {
            payload,
            inner: if is_pipe && is_penultimate { Inner::Untouched } else { inner },
            layers: &way.layers,
            link: link.map(|link| (mac.unwrap_or(Mac::default()), link.mac, link.vlan)),
            mtu: self.mtu(way.hop),
            exit,
            is_pipe,
            is_service,
            policy: way.policy.as_ref().and_then(|name| self.policies.id(name)).unwrap_or_default(),
        })
    }

    /// The most that can be sent to `hop`.
    pub(super) fn mtu(&self, hop: Hop) -> u16 {
        match hop {
            Hop::Neighbor { interface, .. } | Hop::Attached(interface) => {
                self.links.get(interface).map_or(0, |link| link.mtu)
            }
            Hop::Protected { mtu, .. } => mtu,
            Hop::Lookup(_) | Hop::Bridge(_) | Hop::Drop => 0,
        }
    }
}

/// The action of entries whose packets go there next, or that do not resolve.
pub(super) fn action(role: &Role, next: Option<Next>) -> Option<Action> {
    match role {
        // A SID that cannot forward is still ours: its packets must not take a covering route.
        Role::Sid { endpoint, prefix_bits, block_bits } => Some(Action {
            sid: Some(sid(endpoint, Csid { block_bits: *block_bits, prefix_bits: *prefix_bits })),
            next: next.unwrap_or(Next::Drop(Reason::Unresolved)),
        }),
        _ => next.map(|next| Action { sid: None, next }),
    }
}

/// Adjusts a way for the kind of entry that `path` belongs to.
fn specialize(role: &Role, path: &Path, way: &mut Resolved) {
    let innermost = way
        .layers
        .iter_mut()
        .find(|layer| !matches!(layer, Layer::Entropy | Layer::ExplicitNull { .. }));
    match (role.behavior(), innermost) {
        (None, Some(Layer::Label(label))) => {
            label.is_swap = *role == Role::Label && path.pushed_labels().next().is_some()
        }
        (Some(Behavior::EndB6Encaps), Some(Layer::Srv6(srv6))) => srv6.reduced = false,
        (Some(Behavior::EndB6EncapsRed), Some(Layer::Srv6(srv6))) => srv6.reduced = true,
        _ => {}
    }
}

/// What a way takes an exposed payload for, and what it does to it; `None` if it never meets one.
fn treatment(shape: &Shape, way: &Resolved, exposed: Payload) -> Option<(Payload, Inner)> {
    let counts_down = match exposed {
        Payload::Mpls => Inner::Label,
        Payload::Ipv4 => Inner::Ipv4,
        Payload::Ipv6 => Inner::Ipv6,
        Payload::Ethernet => Inner::Frame,
    };
    let is_met = match &shape.role {
        Role::Route { is_ipv6, .. } => {
            exposed == if *is_ipv6 { Payload::Ipv6 } else { Payload::Ipv4 }
        }
        Role::Sid { endpoint, .. } => {
            decapsulates(endpoint, exposed)
                || (exposed == Payload::Ipv6 && endpoint.behavior.is_transit())
        }
        Role::Label => return label_treatment(shape.paths.first()?, way, exposed, counts_down),
        Role::Frames => exposed == Payload::Ethernet,
        Role::Local | Role::Refuse(_) => false,
    };
    is_met.then_some((exposed, counts_down))
}

fn label_treatment(
    path: &Path,
    way: &Resolved,
    exposed: Payload,
    counts_down: Inner,
) -> Option<(Payload, Inner)> {
    let is_swap =
        way.layers.iter().any(|layer| matches!(layer, Layer::Label(label) if label.is_swap));
    match (path.payload, exposed) {
        (PayloadKind::Ethernet, Payload::Mpls) => {
            path.flow_label.then_some((exposed, Inner::Untouched))
        }
        (PayloadKind::Ethernet, _) if !path.control_word => Some((Payload::Ethernet, Inner::Frame)),
        (PayloadKind::Ethernet, _) => Some((Payload::Ethernet, Inner::Untouched)),
        // A swap does not look under its label, where there may be anything.
        (PayloadKind::Ip, _) if is_swap => Some((exposed, Inner::Untouched)),
        (PayloadKind::Ip, Payload::Ethernet) => None,
        (PayloadKind::Ip, _) => Some((exposed, counts_down)),
    }
}

fn sid(endpoint: &Endpoint, structure: Csid) -> Sid {
    let is_transit = endpoint.behavior.is_transit();
    Sid {
        behavior: endpoint.behavior,
        is_transit,
        decapsulates: Payload::ALL.map(|payload| decapsulates(endpoint, payload)),
        psp: endpoint.has(Flavor::Psp),
        usp: endpoint.has(Flavor::Usp),
        csid: (is_transit && endpoint.has(Flavor::NextCsid)).then_some(structure),
    }
}

/// Whether a SID that is the last segment removes the outer header from this upper layer.
fn decapsulates(endpoint: &Endpoint, payload: Payload) -> bool {
    use Behavior::*;
    use Payload::*;
    let accepted: &[Payload] = match endpoint.behavior {
        End | EndX | EndT if endpoint.has(Flavor::Usd) => &[Ipv4, Ipv6],
        End | EndX | EndT | EndB6Encaps | EndB6EncapsRed | EndBm => &[],
        EndDx4 | EndDt4 | EndDxm4 => &[Ipv4],
        EndDx6 | EndDt6 | EndDxm6 => &[Ipv6],
        EndDt46 => &[Ipv4, Ipv6],
        EndDtm => &[Mpls],
        EndDtm46 => &[Mpls, Ipv4, Ipv6],
        EndDx2 | EndDx2v | EndDt2u | EndDt2m | EndDxm2 => &[Ethernet],
        EndDpm => &Payload::ALL,
    };
    accepted.contains(&payload)
}
