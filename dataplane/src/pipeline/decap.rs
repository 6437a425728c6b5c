//! The end of a tunnel: removing outer headers, and MPLS-over-UDP's admission (RFC 7510).

use std::net::IpAddr;

use super::srv6::{check_options, unknown_routing_type};
use super::{Event, FRESH_TTL, Observer, Packet, Pipeline, Stage, Step, Stop};
use crate::Reason;
use crate::punt::upper_layer;
use crate::tables::{Admission, LabelTableId, Tunnels, VrfId};
use crate::wire::{Chain, Header, Ipv4, Ipv6, Payload, Srh, Udp, ecn, ip_under_labels, protocol};

impl<'t, O: Observer<'t>> Pipeline<'t, O> {
    /// A packet to one of our addresses: a tunnel's, or else the control thread's.
    #[inline(never)]
    pub(super) fn local(&mut self, packet: &mut Packet<'_, 't>) -> Step {
        let (addresses, is_fragment) = addressing(packet)?;
        let (protocol::UDP, datagram) = upper_layer(packet.payload, packet.bytes())? else {
            return Err(Stop::Local);
        };
        let udp = *Udp::of(datagram).ok_or(Reason::Truncated)?;
        let tunnels = &self.tables.setup.tunnels;
        let admission = tunnels.admission(addresses.0, udp.destination_port.get());
        let needs_checksum =
            match admission.filter(|_| packet.vrf == VrfId::MAIN && !addresses.1.is_multicast()) {
                None => return Err(Stop::Local),
                Some(_) if is_fragment => return Err(Reason::Fragment.into()),
                Some(Admission::Protected) => return Err(Stop::Decrypt),
                Some(_) if !packet.is_trusted => return Err(Reason::Untrusted.into()),
                Some(Admission::Refused) => return Err(Reason::UnknownTunnel.into()),
                Some(Admission::Clear { needs_checksum }) => needs_checksum,
            };
        let offset = packet.len() - datagram.len();
        let length = verify(tunnels, addresses, datagram, needs_checksum)?;
        packet.trim(offset + length);
        remove_outer(packet, offset + Udp::LEN, Payload::Mpls)?;
        (packet.source_port, packet.labels) = (udp.source_port.get(), LabelTableId::MAIN);
        self.observer.note(Event::Decapsulated(Payload::Mpls), packet.len());
        Ok(Stage::Mpls)
    }
}

/// Checks the datagram that `bytes` start with, and returns its length. Over IPv4, none needs a
/// checksum. Over IPv6, both addresses must be a tunnel's to do without (RFC 7510 section 3.1).
#[inline(always)]
pub(super) fn verify(
    tunnels: &Tunnels,
    addresses: (IpAddr, IpAddr),
    bytes: &[u8],
    needs_checksum: bool,
) -> Result<usize, Reason> {
    let udp = Udp::of(bytes).ok_or(Reason::Truncated)?;
    let length = usize::from(udp.length.get());
    let datagram = bytes.get(..length).filter(|_| length >= Udp::LEN).ok_or(Reason::Truncated)?;
    let is_intact = match udp.checksum.get() {
        0 => addresses.0.is_ipv4() || !needs_checksum && tunnels.unsummed.contains(&addresses),
        _ => Udp::sum(addresses, datagram).finish() == 0,
    };
    is_intact.then_some(length).ok_or(Reason::BadChecksum)
}

/// The source and destination, and whether the packet is a fragment. One that has segments left
/// is refused, since an address is no SID (RFC 8754 section 4.3.2).
fn addressing(packet: &Packet<'_, '_>) -> Result<((IpAddr, IpAddr), bool), Stop> {
    if packet.payload == Payload::Ipv4 {
        let header = packet.header::<Ipv4>()?;
        return Ok((header.addresses(), header.is_fragment()));
    }
    let (header, bytes) = (packet.header::<Ipv6>()?, packet.bytes());
    let mut chain = Chain::after(header);
    while let Some(extension) = chain.advance(bytes)? {
        let bytes = &bytes[extension.extent.clone()];
        if extension.kind != protocol::ROUTING {
            check_options(&extension, bytes)?;
        } else if Srh::of(bytes).is_some_and(|srh| srh.segments_left != 0) {
            return Err(unknown_routing_type(Reason::SegmentsLeft, extension.extent.start));
        }
    }
    Ok((header.addresses(), chain.protocol == protocol::FRAGMENT))
}

/// Removes `length` bytes of outer headers. Their hop limit is not copied inward.
#[inline(always)]
pub(super) fn remove_outer(
    packet: &mut Packet<'_, '_>,
    length: usize,
    payload: Payload,
) -> Result<(), Reason> {
    packet.pull(length, payload);
    (packet.has_ttl, packet.is_checked, packet.is_decapsulated) = (false, false, true);
    (packet.ttl, packet.stack, packet.removed) = (FRESH_TTL, 0, 0);
    match packet.class & ecn::BITS {
        outer @ (ecn::ECT_1 | ecn::CE) => propagate_ecn(packet, outer),
        _ => Ok(()),
    }
}

/// RFC 6040 section 4.2, also for an IP packet under labels.
#[cold]
fn propagate_ecn(packet: &mut Packet<'_, '_>, outer: u8) -> Result<(), Reason> {
    let mark = |class: u8| match (class & ecn::BITS, outer) {
        (ecn::NOT_ECT, ecn::CE) => Err(Reason::Congested),
        (ecn::ECT_0, _) | (ecn::ECT_1, ecn::CE) => Ok(class & !ecn::BITS | outer),
        _ => Ok(class),
    };
    let (offset, payload) = match packet.payload {
        Payload::Mpls => ip_under_labels(packet.bytes()).unwrap_or((0, Payload::Ethernet)),
        payload => (0, payload),
    };
    let bytes = &mut packet.bytes_mut()[offset..];
    match payload {
        Payload::Ipv4 => {
            let header = Ipv4::of_mut(bytes).ok_or(Reason::Truncated)?;
            header.set_class(mark(header.class)?);
        }
        Payload::Ipv6 => {
            let header = Ipv6::of_mut(bytes).ok_or(Reason::Truncated)?;
            header.set_class(mark(header.class())?);
        }
        Payload::Mpls | Payload::Ethernet => _ = mark(ecn::NOT_ECT)?,
    }
    Ok(())
}
