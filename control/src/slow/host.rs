//! Traffic between the network and the host's kernel, through the TAPs of `host` interfaces.

use seam_config::Mac;
use seam_dataplane::punt::{Errand, Punt};
use seam_dataplane::wire::{Ethernet, Header, Payload};
use seam_dataplane::{MAX_FRAME, Reason};

use super::datagram::Datagram;
use super::{ControlThread, TURN};
use crate::Link;
use crate::kernel::Mirror;
use crate::links::is_link_local;

impl ControlThread {
    /// Gives the host a punted frame, without what it was tunnelled in. `None` if no TAP takes it.
    ///
    /// What came straight from a link goes to that link's TAP. A packet for one of our routable
    /// addresses can go to any TAP of its table.
    pub(super) fn deliver_to_host(&self, punt: &Punt, frame: &[u8]) -> Option<()> {
        let (body, mirrors) = (frame.get(punt.offset.into()..)?, &self.mirrors);
        let (ethertype, is_routable) = match punt.errand {
            Errand::Link(ethertype) => (ethertype, false),
            _ => {
                let destination = Datagram::of(body)?.destination;
                (
                    punt.payload.ethertype()?,
                    !destination.is_multicast() && !is_link_local(destination),
                )
            }
        };
        let in_table = || mirrors.iter().filter(|mirror| mirror.link.vrf == punt.vrf);
        let arrival = in_table().find(|mirror| mirror.link.id == punt.interface);
        let Mirror { link, tap } = arrival.or_else(|| in_table().next().filter(|_| is_routable))?;
        let original = Ethernet::of(frame).filter(|_| arrival.is_some());
        let destination =
            original.map(|header| Mac(header.destination)).filter(|mac| !mac.is_unicast());
        let source = original.map_or(link.mac, |header| Mac(header.source));
        let header = Ethernet::build(destination.unwrap_or(link.mac), source, None, ethertype);
        tap.deliver(&[&header, body].concat()).ok()
    }

    /// Sends on what the host has sent, and returns how many frames that was.
    pub(super) fn poll_host(&mut self) -> usize {
        let (mut buffer, mut frames, links) = ([0; MAX_FRAME], 0, self.links.clone());
        for Mirror { link, tap } in self.mirrors.clone() {
            for _ in 0..TURN {
                match tap.receive(&mut buffer) {
                    Ok(Some(frame)) => {
                        let sent = links
                            .get(link.id)
                            .ok_or(Reason::Unresolved)
                            .and_then(|link| self.send_for_host(link, frame));
                        sent.unwrap_or_else(|reason| self.io.discard(reason, frame.len()));
                        frames += 1;
                    }
                    Ok(None) => break,
                    Err(error) => {
                        tracing::error!(%error, host = tap.name(), "the host interface is gone");
                        self.mirrors.retain(|mirror| mirror.link.id != link.id);
                        break;
                    }
                }
            }
        }
        frames
    }

    fn send_for_host(&mut self, link: &Link, frame: &[u8]) -> Result<(), Reason> {
        let (header, body) = Ethernet::split(frame).ok_or(Reason::Truncated)?;
        let (mac, ethertype) = (Mac(header.destination), header.ethertype.get());
        let payload = Payload::from_ethertype(ethertype).filter(|_| mac.is_unicast());
        let Some(payload @ (Payload::Ipv4 | Payload::Ipv6)) = payload else {
            self.io.send_to(link, mac, ethertype, body);
            return Ok(());
        };
        let destination = Datagram::of(body).ok_or(Reason::BadIpHeader)?.destination;
        if link.address_near(destination).is_none() && !is_link_local(destination) {
            self.io.route(link.vrf, body);
            return Ok(());
        }
        // A protocol that speaks to a neighbour means this link, whatever the routes say.
        let errand = Errand::Resolve { interface: link.id, next_hop: Some(destination) };
        let punt = Punt {
            errand,
            interface: link.id,
            vrf: link.vrf,
            offset: 0,
            payload,
            stack: None,
            is_direct: true,
        };
        let header = Ethernet::build(Mac::default(), link.mac, link.vlan, ethertype);
        self.resolve(link.id, Some(destination), punt, [&header, body].concat())
    }

    /// Lets each TAP's carrier follow its link.
    pub(super) fn mirror_carriers(&self) {
        for Mirror { link, tap } in &self.mirrors {
            tap.set_carrier(self.links.get(link.id).is_some_and(|link| link.is_up));
        }
    }
}
