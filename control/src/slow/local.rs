//! IP packets for this router: neighbour discovery, ping and traceroute, or else the host's.

use std::net::IpAddr;

use seam_config::Mac;
use seam_dataplane::Reason;
use seam_dataplane::punt::{Errand, IcmpError, Punt, Return};
use seam_dataplane::wire::{Ethernet, Header, ecn, ethertype, protocol};

use super::datagram::{Datagram, Envelope};
use super::{ControlThread, icmp, nd};
use crate::links::is_link_local;

const ECHO_REQUEST: u8 = 8;
const ECHO_REPLY: u8 = 0;
const ECHO_REQUEST_V6: u8 = 128;
const ECHO_REPLY_V6: u8 = 129;

impl ControlThread {
    pub(super) fn local(&mut self, punt: &Punt, frame: &[u8]) -> Result<(), Reason> {
        let links = self.links.clone();
        let packet =
            frame.get(punt.offset.into()..).and_then(Datagram::of).ok_or(Reason::BadIpHeader)?;
        let link = links.get(punt.interface).filter(|_| punt.is_direct);
        let is_group =
            packet.destination.is_multicast() || packet.destination == IpAddr::from([255; 4]);
        // What only has a meaning on one link cannot have come from afar.
        if link.is_none()
            && (is_group || is_link_local(packet.destination) || is_link_local(packet.source))
        {
            return Err(Reason::Martian);
        }
        if is_link_local(packet.destination)
            && !link.is_some_and(|link| link.has_address(packet.destination))
        {
            return Err(Reason::Martian);
        }
        let icmp_type = packet.icmp_type().filter(|_| !packet.is_fragment);
        if icmp_type.is_some() && !packet.has_right_icmp_checksum() {
            return Err(Reason::BadChecksum);
        }
        match (icmp_type, packet.source.is_ipv4()) {
            (Some(nd::SOLICITATION | nd::ADVERTISEMENT), false) => {
                let (link, header) =
                    link.zip(Ethernet::of(frame)).ok_or(Reason::BadNeighborMessage)?;
                self.neighbor_discovery(link, Mac(header.source), &packet)
            }
            (Some(ECHO_REQUEST), true) if !is_group => self.echo(punt, frame, &packet, ECHO_REPLY),
            (Some(ECHO_REQUEST_V6), false) if !is_group => {
                self.echo(punt, frame, &packet, ECHO_REPLY_V6)
            }
            (Some(_), _) if self.relay_too_big(punt, &packet).is_some() => Ok(()),
            _ if punt.errand == Errand::Local && self.deliver_to_host(punt, frame).is_some() => {
                Ok(())
            }
            _ => {
                if packet.protocol == protocol::UDP {
                    self.report(punt, frame, IcmpError::PortUnreachable, Return::Route);
                }
                Err(Reason::NoListener)
            }
        }
    }

    /// Answers a ping to an address or, as RFC 9259 has it, to a SID.
    fn echo(
        &mut self,
        punt: &Punt,
        frame: &[u8],
        request: &Datagram<'_>,
        kind: u8,
    ) -> Result<(), Reason> {
        let data = request.body.get(4..).filter(|data| data.len() >= 4).ok_or(Reason::Truncated)?;
        if request.source.is_multicast() || request.source.is_unspecified() {
            return Err(Reason::Martian);
        }
        let class = request.class & !ecn::BITS;
        let envelope = Envelope {
            source: request.destination,
            destination: request.source,
            class,
            ttl: icmp::HOP_LIMIT,
        };
        self.reply(punt, frame, request.source, &envelope.icmp([&[kind, 0, 0, 0], data].concat()));
        Ok(())
    }

    /// Sends `packet` to the sender of a punted frame: by the table that the frame was in, or
    /// straight back if either address is link-local.
    pub(super) fn reply(&mut self, punt: &Punt, frame: &[u8], peer: IpAddr, packet: &[u8]) {
        let is_scoped = is_link_local(peer)
            || Datagram::of(packet).is_some_and(|ours| is_link_local(ours.source));
        match self.links.get(punt.interface).zip(Ethernet::of(frame)) {
            Some((link, header)) if is_scoped => {
                self.io.send_to(link, Mac(header.source), ethertype::IPV6, packet)
            }
            _ => self.io.route(punt.vrf, packet),
        }
    }
}
