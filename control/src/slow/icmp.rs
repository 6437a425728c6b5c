//! ICMP errors (RFC 792, RFC 4443), with the label stack of RFC 4950, and their way back.

use std::net::IpAddr;

use seam_dataplane::punt::{IcmpError, Punt, Return};
use seam_dataplane::tables::VrfId;
use seam_dataplane::wire::checksum::Sum;
use seam_dataplane::wire::{Header, Ipv6, Lse, Payload, ip_under_labels, protocol, stack_len};

use super::ControlThread;
use super::datagram::{Datagram, Envelope, as_ipv6};

/// The hop limit of the ICMP messages that we send.
pub(super) const HOP_LIMIT: u8 = 64;

impl ControlThread {
    /// Tells the sender of a dropped packet why, if it may be told and can be reached.
    pub(super) fn report(&mut self, punt: &Punt, frame: &[u8], error: IcmpError, way_back: Return) {
        _ = self.try_report(punt, frame, error, way_back);
    }

    fn try_report(
        &mut self,
        punt: &Punt,
        frame: &[u8],
        error: IcmpError,
        way_back: Return,
    ) -> Option<()> {
        let from = |offset: u16| frame.get(offset.into()..);
        let current = from(punt.offset)?;
        let under_labels =
            if punt.payload == Payload::Mpls { ip_under_labels(current)?.0 } else { 0 };
        let packet = Datagram::of(&current[under_labels..])?;
        let stack_at = |offset| from(offset).and_then(|bytes| bytes.get(..stack_len(bytes)?));
        let stack = punt.stack.and_then(stack_at).filter(|_| error == IcmpError::TimeExceeded);
        let vrf = if way_back == Return::Route { punt.vrf } else { VrfId::MAIN };
        let reply = self.error_about(&packet, error, stack, punt, vrf)?;

        match way_back {
            Return::Label { is_service: false, .. }
                if self.io.has_route(VrfId::MAIN, packet.source) =>
            {
                self.io.route(VrfId::MAIN, &reply);
            }
            // RFC 3032 section 2.3.2: the far end of the LSP knows the way back.
            Return::Label { offset, table, .. } => {
                self.io.switch(table, &under_labels_of(stack_at(offset)?, &reply));
            }
            Return::Sid { offset } => {
                let (source, destination) = Ipv6::of(from(offset)?)?.addresses();
                let outer = Envelope { source, destination, class: 0, ttl: HOP_LIMIT };
                let inner = under_labels_of(&current[..under_labels], &reply);
                self.io.route(VrfId::MAIN, &outer.seal(punt.payload.protocol(), &inner));
            }
            Return::Route => self.reply(punt, frame, packet.source, &reply),
        }
        Some(())
    }

    /// The error for the sender of `packet`, which `vrf` reaches, if one may be sent now.
    pub(super) fn error_about(
        &mut self,
        packet: &Datagram<'_>,
        error: IcmpError,
        stack: Option<&[u8]>,
        punt: &Punt,
        vrf: VrfId,
    ) -> Option<Vec<u8>> {
        let rate = self.links.settings.node.icmp_rate;
        if !deserves_error(packet) || !self.icmp_limit.admit(self.clock.now(), rate) {
            return None;
        }
        // A port that is closed is the business of the address that was tried.
        let tried = (error == IcmpError::PortUnreachable).then_some(packet.destination);
        let source = tried.or_else(|| self.source_for(punt, vrf, packet.source))?;
        let class = if source.is_ipv4() { INTERNETWORK_CONTROL } else { 0 };
        let envelope = Envelope { source, destination: packet.source, class, ttl: HOP_LIMIT };
        Some(envelope.icmp(message(error, packet, stack)?))
    }

    /// Our address for a message to `peer` through `vrf` about a packet that was punted.
    fn source_for(&self, punt: &Punt, vrf: VrfId, peer: IpAddr) -> Option<IpAddr> {
        let (node, arrival) = (&self.links.settings.node, self.links.get(punt.interface));
        let any_in_table = || {
            self.links
                .iter()
                .filter(|link| link.vrf == vrf)
                .find_map(|link| link.address_like(peer))
        };
        let mapped = || {
            node.addresses
                .first()
                .filter(|_| peer.is_ipv6())
                .map(|address| as_ipv6(*address).into())
        };
        (arrival.filter(|link| link.vrf == vrf).and_then(|link| link.address_like(peer)))
            .or_else(|| node.address_like(peer))
            .or_else(any_in_table)
            .or_else(mapped)
    }
}

/// An error under a copy of `stack`, whose TTLs are the error's own (RFC 3032 section 2.3.2).
pub(super) fn under_labels_of(stack: &[u8], error: &[u8]) -> Vec<u8> {
    let mut packet = [stack, error].concat();
    let entries = packet[..stack.len()].chunks_mut(Lse::LEN).filter_map(Lse::of_mut);
    entries.fold(false, |is_entropy, entry| {
        entry.set_ttl(if is_entropy { 0 } else { HOP_LIMIT });
        entry.label() == seam_config::Label::ENTROPY_INDICATOR
    });
    packet
}

/// The precedence of ICMPv4 errors (RFC 1812 section 4.3.2.5).
const INTERNETWORK_CONTROL: u8 = 0xC0;

/// RFC 1812 section 4.3.2.7 and RFC 4443 section 2.4.
fn deserves_error(packet: &Datagram<'_>) -> bool {
    let is_single_host = |address: IpAddr| {
        !address.is_multicast()
            && !address.is_unspecified()
            && !address.is_loopback()
            && address != IpAddr::from([255; 4])
    };
    let is_exempt = match (packet.source, packet.icmp_type()) {
        (IpAddr::V4(_), Some(kind)) => matches!(kind, 3 | 4 | 5 | 11 | 12),
        (IpAddr::V6(_), Some(kind)) => kind < 128 || kind == 137,
        (IpAddr::V4(_), None) => packet.protocol == protocol::FRAGMENT,
        (IpAddr::V6(_), None) => false,
    };
    !is_exempt && is_single_host(packet.source) && is_single_host(packet.destination)
}

/// The ICMP message, with no checksum yet.
fn message(error: IcmpError, packet: &Datagram<'_>, stack: Option<&[u8]>) -> Option<Vec<u8>> {
    /// With an extension, the quote has exactly this length (RFC 4884 section 5.5).
    const QUOTE: usize = 128;
    const MOST_LABELS: usize = 64;
    let is_ipv4 = packet.source.is_ipv4();
    let (kind, code, field) = match (error, is_ipv4) {
        (IcmpError::NoRoute, true) => (3, 0, 0),
        (IcmpError::AddressUnreachable, true) => (3, 1, 0),
        (IcmpError::PortUnreachable, true) => (3, 3, 0),
        (IcmpError::TooBig(mtu), true) => (3, 4, mtu),
        (IcmpError::TimeExceeded, true) => (11, 0, 0),
        (IcmpError::ParameterProblem { .. }, true) => return None,
        (IcmpError::NoRoute, false) => (1, 0, 0),
        (IcmpError::AddressUnreachable, false) => (1, 3, 0),
        (IcmpError::PortUnreachable, false) => (1, 4, 0),
        (IcmpError::TooBig(mtu), false) => (2, 0, mtu),
        (IcmpError::TimeExceeded, false) => (3, 0, 0),
        (IcmpError::ParameterProblem { code, pointer }, false) => (4, code, pointer),
    };
    let [high, low] = field.to_be_bytes();
    let mut message = vec![kind, code, 0, 0, 0, 0, high, low];
    let header_len = message.len();
    // The whole error must fit the smallest MTU of its family.
    let longest = if is_ipv4 { 576 - 20 } else { 1280 - 40 };
    message.extend(packet.bytes.iter().take(longest - header_len));
    if let Some(stack) = stack.filter(|stack| stack.len() <= MOST_LABELS * Lse::LEN) {
        let (length_field, unit) = if is_ipv4 { (5, 4) } else { (4, 8) };
        message[length_field] = (QUOTE / unit) as u8;
        message.resize(header_len + QUOTE, 0);
        message.extend(label_stack_extension(stack));
    }
    Some(message)
}

/// An extension structure of version 2 that holds one object of class 1 and type 1 (RFC 4950).
fn label_stack_extension(stack: &[u8]) -> Vec<u8> {
    let [high, low] = (4 + stack.len() as u16).to_be_bytes();
    let mut extension = [&[0x20, 0, 0, 0, high, low, 1, 1], stack].concat();
    extension.splice(2..4, Sum::of(&extension).finish().to_be_bytes());
    extension
}
