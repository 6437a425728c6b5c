//! The ends of a layer 2 service: an attachment circuit, a pseudowire's label, or a SID.
//!
//! A frame is taken out of whatever carried it, and from there on is never looked into as IP.

use super::packet::{FRESH_TTL, Matched};
use super::{Event, Observer, Packet, Pipeline, Stage, Step};
use crate::tables::{Delivery, Frames, Framing, Interface, Next, PortId};
use crate::wire::{CONTROL_WORD, Ethernet, Header, Lse, Payload, VlanTag, vlan_of};
use crate::{MAX_FRAME, Reason};

impl<'t, O: Observer<'t>> Pipeline<'t, O> {
    /// A frame from a port that is a circuit as a whole, but for its VLAN sub-interfaces.
    #[inline(never)]
    pub(super) fn port_circuit(
        &mut self,
        packet: &mut Packet<'_, 't>,
        port: PortId,
        own: &Interface,
    ) -> Step {
        packet.interface = own.id;
        let header = *packet.header::<Ethernet>()?;
        let vlans = &self.tables.setup.vlans;
        if packet.len() > MAX_FRAME {
            Err(Reason::Oversize.into())
        } else if vlan_of(packet.bytes()).is_some_and(|id| vlans.contains_key(&(port, id))) {
            self.other_frame(packet, header, port, own)
        } else {
            self.circuit(packet, own)
        }
    }

    /// A frame from a VLAN that is a circuit, whose header and tag have been passed.
    pub(super) fn vlan_circuit(&mut self, packet: &mut Packet<'_, 't>, vlan: &Interface) -> Step {
        packet.start -= (Ethernet::LEN + VlanTag::LEN) as u16;
        if !vlan.keeps_vlan {
            packet.bytes_mut().copy_within(..Ethernet::ADDRESSES, VlanTag::LEN);
            packet.pull(VlanTag::LEN, Payload::Ethernet);
        }
        self.circuit(packet, vlan)
    }

    fn circuit(&mut self, packet: &mut Packet<'_, 't>, interface: &Interface) -> Step {
        self.observer.note(Event::Circuit(interface.id), packet.len());
        (packet.target, packet.ttl) = (interface.circuit, FRESH_TTL);
        match self.tables.action(interface.circuit).map(|action| &action.next) {
            Some(Next::Frames(frames)) => self.frames(packet, frames),
            Some(Next::Drop(reason)) => Err((*reason).into()),
            _ => Err(Reason::Unresolved.into()),
        }
    }

    /// Does what an entry that takes frames says.
    #[inline(never)]
    pub(super) fn frames(&mut self, packet: &mut Packet<'_, 't>, frames: &'t Frames) -> Step {
        if packet.matched == Matched::Label {
            self.remove_framing(packet, frames.framing)?;
        }
        (packet.payload, packet.is_checked) = (Payload::Ethernet, false);
        let header = *packet.header::<Ethernet>()?;
        packet.paths = match &frames.delivery {
            Delivery::Bridge(arrival) => return self.enter_bridge(packet, &header, arrival),
            Delivery::Paths(paths, _) => paths,
            Delivery::Vlans(table) => {
                let path = vlan_of(packet.bytes()).and_then(|id| table.get(&id));
                std::slice::from_ref(
                    path.ok_or(Reason::UnknownVlan)?.as_ref().ok_or(Reason::Unresolved)?,
                )
            }
        };
        Ok(Stage::Output)
    }

    /// Removes what follows a pseudowire's label. Each of the ways to mark a message for the
    /// associated channel (RFC 5085, RFC 5586) keeps it from passing for a customer's frame.
    #[inline(always)]
    fn remove_framing(
        &mut self,
        packet: &mut Packet<'_, 't>,
        framing: Framing,
    ) -> Result<(), Reason> {
        let label = packet.room.get(packet.matched_at.into()..).and_then(Lse::of);
        if packet.ttl <= 1 || label.is_some_and(|label| label.ttl() <= 1) {
            return Err(Reason::TtlExpired);
        }
        if packet.payload == Payload::Mpls {
            let entry = *packet.header::<Lse>()?;
            if entry.label().is_reserved() {
                return Err(Reason::ChannelMessage);
            } else if !framing.flow_label || !entry.is_bottom() {
                return Err(Reason::WrongPayload);
            }
            packet.entropy = entry.label();
            packet.pull(Lse::LEN, Payload::Ethernet);
            self.observer.note(Event::FlowLabel(entry.label()), packet.len());
        }
        if framing.control_word {
            match packet.header::<[u8; CONTROL_WORD.len()]>()?[0] >> 4 {
                0 => packet.pull(CONTROL_WORD.len(), Payload::Ethernet),
                1 => return Err(Reason::ChannelMessage),
                _ => return Err(Reason::WrongPayload),
            }
            self.observer.note(Event::ControlWord, packet.len());
        }
        Ok(())
    }
}
