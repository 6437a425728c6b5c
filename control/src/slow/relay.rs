//! Passing Packet Too Big from inside a tunnel on to the sender of what the tunnel carried
//! (RFC 2473 section 8, RFC 4023 section 5.1).
//!
//! No state is kept. The message quotes our headers, so the new error goes under a copy of them
//! to the far end, which knows the sender's VPN as it does in RFC 3032 section 2.3.2.

use seam_config::{Settings, Tunnel};
use seam_dataplane::punt::{IcmpError, Punt};
use seam_dataplane::tables::VrfId;
use seam_dataplane::wire::{Header, Ipv4, Ipv6, Payload, Udp, ip_under_labels, protocol};
use zerocopy::IntoBytes;

use super::ControlThread;
use super::datagram::{Datagram, Envelope};
use super::icmp::{HOP_LIMIT, under_labels_of};

/// How much of its payload an error must quote for the sender to know its packet (RFC 792).
const LEAST_QUOTED: usize = 8;

impl ControlThread {
    /// `None` if `message` is anything but a credible Packet Too Big about a tunnel of ours.
    pub(super) fn relay_too_big(&mut self, punt: &Punt, message: &Datagram<'_>) -> Option<()> {
        let is_trusted = self.links.get(punt.interface).is_some_and(|link| link.is_trusted);
        let (mtu, quote) = too_big(message).filter(|_| is_trusted && punt.vrf == VrfId::MAIN)?;
        let whole = padded(quote)?;
        let outer = Datagram::of(&whole).filter(|outer| {
            outer.source == message.destination && !outer.is_fragment && outer.bytes.len() > mtu
        })?;
        let carried = Carried::by(&outer, &self.links.settings)?;
        let inner = &carried.packet;
        let added = whole.len() - inner.bytes.len();
        let least = inner.bytes.len() - inner.body.len() + LEAST_QUOTED;
        let quoted = quote.get(added..).filter(|quoted| quoted.len() >= least)?;
        if may_fragment(inner) || !self.io.has_route(VrfId::MAIN, outer.destination) {
            return None;
        }
        let error = IcmpError::TooBig(mtu.checked_sub(added)? as u16);
        let inner = Datagram { bytes: quoted, ..*inner };
        let error = self.error_about(&inner, error, None, punt, VrfId::MAIN)?;
        self.io.route(VrfId::MAIN, &carried.repeat(&outer, &error));
        Some(())
    }
}

/// The MTU and the quote of a Fragmentation Needed or Packet Too Big. An MTU below the least of
/// its family is not believed (RFC 1191 section 3, RFC 8201 section 4).
fn too_big<'a>(message: &Datagram<'a>) -> Option<(usize, &'a [u8])> {
    let (header, quote) = message.body.split_first_chunk::<8>()?;
    let (mtu, least) = match (message.source.is_ipv4(), *header) {
        (true, [3, 4, .., high, low]) => (u16::from_be_bytes([high, low]), 68),
        (false, [2, _, _, _, 0, 0, high, low]) => (u16::from_be_bytes([high, low]), 1280),
        _ => return None,
    };
    (mtu >= least).then_some((mtu.into(), quote))
}

/// A quote, filled up with zeros to the length that its header gives, so that it parses.
fn padded(quote: &[u8]) -> Option<Vec<u8>> {
    let length = match Payload::under_bottom_label(quote) {
        Payload::Ipv4 => Ipv4::of(quote)?.packet_len(),
        _ => Ipv6::of(quote)?.packet_len(),
    };
    (length >= quote.len()).then(|| [quote, &vec![0; length - quote.len()]].concat())
}

/// Such a sender does not listen to Fragmentation Needed.
fn may_fragment(packet: &Datagram<'_>) -> bool {
    let header = Ipv4::of(packet.bytes).filter(|_| packet.source.is_ipv4());
    header.is_some_and(|header| header.fragment.get() & Ipv4::DONT_FRAGMENT == 0)
}

/// What follows a tunnel's IP headers.
struct Carried<'a> {
    udp: Option<Udp>,
    labels: &'a [u8],
    packet: Datagram<'a>,
}

impl<'a> Carried<'a> {
    fn by(outer: &Datagram<'a>, settings: &Settings) -> Option<Self> {
        let (udp, payload, bytes) = if outer.protocol == protocol::UDP {
            let (udp, stack) = Udp::split(outer.body)?;
            let is_this_one = |tunnel: &Tunnel| {
                (tunnel.remote, tunnel.udp_port())
                    == (outer.destination, udp.destination_port.get())
                    && tunnel.dtls.is_none()
            };
            settings.tunnels.values().find(|tunnel| is_this_one(tunnel))?;
            (Some(*udp), Payload::Mpls, stack)
        } else {
            // That address is in the locator block, which the domain's edge keeps strangers from.
            settings.node.srv6_source().filter(|source| outer.source == *source)?;
            (None, Payload::from_protocol(outer.protocol)?, outer.body)
        };
        let (labels, packet) = match payload {
            Payload::Mpls => bytes.split_at(ip_under_labels(bytes)?.0),
            _ if payload == Payload::Ethernet || payload != Payload::under_bottom_label(bytes) => {
                return None;
            }
            _ => bytes.split_at(0),
        };
        let packet = Datagram::of(packet).filter(|inner| inner.bytes.len() == packet.len())?;
        Some(Self { udp, labels, packet })
    }

    /// The packet that takes `error` on from where `outer` had got to.
    fn repeat(&self, outer: &Datagram<'_>, error: &[u8]) -> Vec<u8> {
        let Datagram { source, destination, .. } = *outer;
        let mut payload = under_labels_of(self.labels, error);
        if let Some(udp) = self.udp {
            let udp = Udp::new(udp.source_port.get(), udp.destination_port.get(), payload.len());
            payload.splice(..0, udp.as_bytes().iter().copied());
            Udp::seal((source, destination), &mut payload);
        }
        let envelope = Envelope { source, destination, class: 0, ttl: HOP_LIMIT };
        match Ipv6::of(outer.bytes).filter(|_| source.is_ipv6()) {
            Some(header) => {
                let extensions = &outer.bytes[Ipv6::LEN..outer.bytes.len() - outer.body.len()];
                envelope.seal(header.next_header, &[extensions, &payload].concat())
            }
            None => envelope.seal(outer.protocol, &payload),
        }
    }
}
