//! Carries the datagrams of protected tunnels between their channels and the network.

use std::net::SocketAddr;
use std::time::Duration;

use seam_config::{Dscp, Tunnel};
use seam_dataplane::Reason;
use seam_dataplane::punt::Punt;
use seam_dataplane::tables::LabelTableId;
use seam_dataplane::wire::{Header, Lse, Udp, ecn, ip_under_labels, protocol};
use zerocopy::IntoBytes;

use super::ControlThread;
use super::datagram::{Datagram, Envelope};
use crate::dtls::{Channel, Credentials, Ports};

/// The DSCP of handshakes: CS6, network control.
const CONTROL_CLASS: u8 = 0xC0;

impl ControlThread {
    /// Keeps the sessions of the tunnels whose credentials are as they were.
    pub(super) fn follow_credentials(&mut self, all: Vec<Credentials>) {
        self.channels.retain(|channel| all.contains(&channel.credentials));
        for credentials in all {
            if self.channels.iter().all(|channel| channel.credentials != credentials) {
                self.channels.push(Channel::new(credentials));
            }
        }
    }

    pub(super) fn encrypt(&mut self, remote: SocketAddr, packet: &[u8]) -> Result<(), Reason> {
        let index = self.channels.iter().position(|channel| channel.credentials.remote() == remote);
        let index = index.ok_or(Reason::TunnelDown)?;
        let inner = || Datagram::of(&packet[ip_under_labels(packet)?.0..]);
        let class = match self.channels[index].credentials.tunnel.dscp {
            Dscp::Copy => Lse::of(packet).map_or(0, |top| top.class() << 5),
            Dscp::Payload => inner().map_or(0, |inner| inner.class & !ecn::BITS),
            Dscp::Fixed(dscp) => dscp << 2,
        };
        let sent = self.channels[index].send(packet);
        self.flush_channel(index, class);
        sent
    }

    pub(super) fn decrypt(&mut self, punt: &Punt, frame: &[u8]) -> Result<(), Reason> {
        let packet =
            frame.get(punt.offset.into()..).and_then(Datagram::of).ok_or(Reason::BadIpHeader)?;
        let (udp, records) = Udp::split(packet.body).ok_or(Reason::Truncated)?;
        let ports = Ports { local: udp.destination_port.get(), remote: udp.source_port.get() };
        let server_port =
            if ports.local == Tunnel::DTLS_CLIENT_PORT { ports.remote } else { ports.local };
        let remote = SocketAddr::new(packet.source, server_port);
        let is_its = |channel: &Channel| {
            channel.credentials.remote() == remote
                && channel.credentials.local == packet.destination
        };
        let index = self.channels.iter().position(is_its).ok_or(Reason::UnknownTunnel)?;
        let received = self.channels[index].receive(ports, records, self.clock.now());
        self.flush_channel(index, CONTROL_CLASS);
        received?.iter().for_each(|packet| self.io.switch(LabelTableId::MAIN, packet));
        Ok(())
    }

    pub(super) fn tick_channels(&mut self, now: Duration) {
        for index in 0..self.channels.len() {
            self.channels[index].tick(now);
            self.flush_channel(index, CONTROL_CLASS);
        }
    }

    fn flush_channel(&mut self, index: usize, class: u8) {
        let Channel { credentials: Credentials { tunnel, local, .. }, outbox, .. } =
            &mut self.channels[index];
        let ttl = tunnel.hop_limit.unwrap_or(self.links.settings.node.hop_limit).get() as u8;
        let envelope = Envelope { source: *local, destination: tunnel.remote, class, ttl };
        for (ports, records) in outbox.drain(..) {
            let mut datagram =
                [Udp::new(ports.local, ports.remote, records.len()).as_bytes(), &records].concat();
            Udp::seal((*local, tunnel.remote), &mut datagram);
            self.io.route_protected(&envelope.seal(protocol::UDP, &datagram));
        }
    }
}
