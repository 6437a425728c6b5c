//! The first stage: which interface a frame is for, what it carries, and whether that may come in.

use seam_config::Tunnel;

use super::{Event, Observer, Packet, Pipeline, Step, Stop, lookup_stage};
use crate::punt::upper_layer;
use crate::tables::{Interface, PortId, Target};
use crate::wire::{Ethernet, Header, Ipv4, Ipv6, Payload, Udp, VlanTag, ethertype, protocol};
use crate::{MAX_FRAME, Reason};

impl<'t, O: Observer<'t>> Pipeline<'t, O> {
    #[inline(always)]
    pub(super) fn ethernet(
        &mut self,
        packet: &mut Packet<'_, 't>,
        port: PortId,
        own: &Interface,
    ) -> Step {
        let header = packet.header::<Ethernet>().copied();
        enter(packet, own);
        let header = header?;
        match Payload::from_ethertype(header.ethertype.get()) {
            Some(payload) if header.destination == own.mac.0 && packet.len() <= MAX_FRAME => {
                packet.pull(Ethernet::LEN, payload);
                self.admit(packet)
            }
            _ => self.other_frame(packet, header, port, own),
        }
    }

    /// Anything but untagged IP or MPLS to the port's own address.
    #[inline(never)]
    pub(super) fn other_frame(
        &mut self,
        packet: &mut Packet<'_, 't>,
        header: Ethernet,
        port: PortId,
        own: &Interface,
    ) -> Step {
        let (setup, length) = (self.tables.setup, packet.len());
        if length > MAX_FRAME {
            return Err(Reason::Oversize.into());
        }
        packet.pull(Ethernet::LEN, Payload::Ethernet);
        let (mut kind, mut interface) = (header.ethertype.get(), own);
        if kind == ethertype::VLAN {
            let tag = *packet.header::<VlanTag>()?;
            packet.pull(VlanTag::LEN, Payload::Ethernet);
            kind = tag.ethertype.get();
            if tag.id() != 0 {
                interface = setup.vlans.get(&(port, tag.id())).ok_or(Reason::UnknownVlan)?;
                enter(packet, interface);
                self.note_once(packet, Event::Vlan(interface.id), length);
                if interface.circuit != Target::NONE {
                    return self.vlan_circuit(packet, interface);
                }
            }
        }
        let is_ours = header.destination == interface.mac.0 || setup.takes_any_mac;
        let is_group = header.destination[0] & 1 != 0;
        match Payload::from_ethertype(kind) {
            _ if !is_ours && !is_group => Err(Reason::OtherMac.into()),
            None => Err(Stop::Link(kind)),
            Some(payload) => {
                packet.payload = payload;
                // RFC 1812 section 5.3.4: what comes to a group address is not forwarded.
                if is_ours { self.admit(packet) } else { Err(group_traffic(packet)?) }
            }
        }
    }

    #[inline(always)]
    fn admit(&self, packet: &Packet<'_, 't>) -> Step {
        if !packet.is_trusted && self.is_for_the_domain(packet) {
            return Err(Reason::Untrusted.into());
        }
        lookup_stage(packet.payload)
    }

    /// The filter at the domain's edge (RFC 8754 section 5.1, RFC 8663 section 5).
    #[inline(never)]
    fn is_for_the_domain(&self, packet: &Packet<'_, 't>) -> bool {
        let is_in_block = |header: &Ipv6| self.tables.setup.is_in_a_block(header.destination);
        let is_tunnel = || match upper_layer(packet.payload, packet.bytes()) {
            // A tunnel's head acts on the labels that Packet Too Big quotes, so that counts too.
            Ok((protocol::ICMP, [3, 4, _, _, _, _, _, _, quote @ ..]))
            | Ok((protocol::ICMPV6, [2, _, _, _, _, _, _, _, quote @ ..])) => {
                upper_layer(Payload::under_bottom_label(quote), quote).is_ok_and(is_mpls_in_udp)
            }
            upper => upper.is_ok_and(is_mpls_in_udp),
        };
        match packet.payload {
            Payload::Ipv4 => is_tunnel(),
            Payload::Ipv6 => packet.header().is_ok_and(is_in_block) || is_tunnel(),
            Payload::Mpls | Payload::Ethernet => true,
        }
    }
}

fn is_mpls_in_udp((number, bytes): (u8, &[u8])) -> bool {
    number == protocol::UDP
        && Udp::of(bytes).is_some_and(|udp| udp.destination_port == Tunnel::PORT)
}

#[inline(always)]
fn enter(packet: &mut Packet<'_, '_>, interface: &Interface) {
    (packet.interface, packet.vrf) = (interface.id, interface.vrf);
    packet.is_trusted = interface.is_trusted;
}

fn group_traffic(packet: &mut Packet<'_, '_>) -> Result<Stop, Reason> {
    let (length, is_multicast) = match packet.payload {
        Payload::Ipv4 => {
            Ipv4::parse(packet.bytes()).map(|ip| (ip.packet_len(), ip.destination[0] >= 224))?
        }
        Payload::Ipv6 => {
            Ipv6::parse(packet.bytes()).map(|ip| (ip.packet_len(), ip.destination[0] == 0xFF))?
        }
        Payload::Mpls | Payload::Ethernet => (0, false),
    };
    if !is_multicast {
        return Err(Reason::OtherMac);
    }
    packet.trim(length);
    Ok(Stop::Local)
}
