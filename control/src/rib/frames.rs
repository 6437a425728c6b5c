//! The actions of entries that take Ethernet frames.

use seam_config::{Behavior, Endpoint, Name, Path};
use seam_dataplane::encap::{Blueprint, Exit, Inner, Layer, Rewrite};
use seam_dataplane::tables::{Arrival, BridgeId, Delivery, Frames, Framing, InterfaceId, Side};
use seam_dataplane::wire::{Ethernet, Header, Payload, VlanTag};

use super::bridges::Member;
use super::resolve::Resolver;
use super::shape::{Role, Shape};
use super::{Hop, Resolved, Rib};

impl Rib {
    /// What a group does with frames, unless it takes none or only swaps their label.
    pub(super) fn frames(
        &self,
        shape: &Shape,
        ways: &[Resolved],
        resolver: &mut Resolver<'_>,
    ) -> Option<Frames> {
        let (path, first) = (shape.paths.first()?, ways.first()?);
        let delivery = match (&shape.role, first.hop) {
            (_, Hop::Drop) => return None,
            (role, Hop::Bridge(bridge)) => Delivery::Bridge(self.arrival(role, path, bridge)),
            (Role::Sid { endpoint, .. }, _) if endpoint.behavior == Behavior::EndDx2v => {
                self.vlans(endpoint, resolver)
            }
            (role, _) if !takes_frames(role, path) => return None,
            // Between MPLS segments, sequence numbers and channel messages pass (RFC 6073).
            (Role::Label, _) if ways.iter().all(|way| side(way) == Side::Mpls) => return None,
            (role, _) => {
                let mut ways = ways.to_vec();
                if *role == Role::Label {
                    ways.iter_mut().for_each(|way| add_framing(path, way));
                }
                let paths = self.rewrites(&Shape::fixed(Role::Frames), &ways, Payload::Ethernet);
                Delivery::Paths(paths, side(first))
            }
        };
        let framing = Framing { flow_label: path.flow_label, control_word: path.control_word };
        Some(Frames { framing, delivery })
    }

    fn arrival(&self, role: &Role, path: &Path, bridge: BridgeId) -> Arrival {
        let circuit = path.interface.as_ref().and_then(|name| self.interfaces.id(name));
        let member = path.interface.clone().map(Member::Circuit);
        let member = member.or_else(|| path.remote.clone().map(Member::Remote));
        Arrival {
            bridge,
            side: match (circuit, role) {
                (Some(circuit), _) => Side::Circuit(circuit),
                (None, Role::Label) => Side::Mpls,
                (None, _) => Side::Srv6,
            },
            member: member.and_then(|member| self.bridges.teacher(bridge, &member)),
            floods: path.flood || role.behavior() == Some(Behavior::EndDt2m),
        }
    }

    /// RFC 8986 section 4.10. A frame keeps its tag, which takes a sub-interface's own VLAN.
    fn vlans(&self, endpoint: &Endpoint, resolver: &mut Resolver<'_>) -> Delivery {
        let mut onto = |name: &Name| {
            let link = resolver.link(name).ok()?;
            let retag = link.vlan.map(Layer::Retag);
            Rewrite::build(&self.onto_circuit(link.id, retag.as_slice())?)
        };
        Delivery::Vlans(endpoint.vlans.iter().map(|(id, name)| (id.get(), onto(name))).collect())
    }

    /// Adds what a way needs next to the frame, if it carries one.
    pub(super) fn fit_to_frames(&self, role: &Role, path: &Path, way: &mut Resolved) {
        match way.hop {
            Hop::Attached(interface) if takes_frames(role, path) => {
                let Some(link) = self.links.get(interface) else { return };
                way.layers.extend(link.vlan.map(if link.keeps_vlan {
                    Layer::Retag
                } else {
                    Layer::Tag
                }));
            }
            // A label's keys say what comes in, which is still there if the label is only swapped.
            _ if *role == Role::Label => {}
            _ => add_framing(path, way),
        }
    }

    /// A frame leaves a circuit with no header of ours. As on a switch, the MTU leaves out its own
    /// header and one tag.
    pub(super) fn onto_circuit<'a>(
        &self,
        interface: InterfaceId,
        layers: &'a [Layer],
    ) -> Option<Blueprint<'a>> {
        let link = self.links.get(interface)?;
        Some(Blueprint {
            payload: Payload::Ethernet,
            inner: match layers {
                [] | [Layer::Tag(_)] => Inner::Frame,
                [Layer::Retag(_)] => Inner::Tagged,
                _ => return None,
            },
            layers,
            link: None,
            mtu: link.mtu + (Ethernet::LEN + VlanTag::LEN) as u16,
            exit: Exit::Port { port: link.port, vlan: link.outgoing().vlan },
            is_pipe: false,
            is_service: true,
            policy: Default::default(),
        })
    }
}

fn takes_frames(role: &Role, path: &Path) -> bool {
    match role {
        Role::Frames => true,
        Role::Label => path.takes_frames(),
        _ => matches!(role.behavior(), Some(Behavior::EndDx2 | Behavior::EndDxm2)),
    }
}

/// The domain whose service label or SID a way puts on a frame.
fn side(way: &Resolved) -> Side {
    let service = way.layers.iter().find(|layer| matches!(layer, Layer::Label(_) | Layer::Srv6(_)));
    match (way.hop, service) {
        (Hop::Attached(interface), _) => Side::Circuit(interface),
        (_, Some(Layer::Srv6(_))) => Side::Srv6,
        _ => Side::Mpls,
    }
}

fn add_framing(path: &Path, way: &mut Resolved) {
    if side(way) == Side::Mpls && way.forwards() {
        let control_word = path.control_word.then_some(Layer::ControlWord);
        let flow_label = path.flow_label.then_some(Layer::FlowLabel);
        way.layers.splice(..0, control_word.into_iter().chain(flow_label));
    }
}
