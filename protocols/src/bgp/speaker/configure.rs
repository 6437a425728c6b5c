//! Bringing peers and listeners into line with the configuration, disturbing only what changed.

use std::collections::btree_map::Entry;
use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;

use seam_config::Settings;
use seam_config::bgp::{self as config, Bgp, GracefulRestart, PeerAddress};

use super::Speaker;
use super::export::{Identity, Policy};
use super::peer::Peer;
use crate::bgp::session::{Listener, Setup};
use crate::bgp::wire::{Family, Notification, Open, Restart};
use crate::tcp_md5::Password;

impl Identity {
    pub(super) fn of(settings: &Settings) -> Self {
        let default = Bgp::default();
        let bgp = settings.bgp.as_ref().unwrap_or(&default);
        let router_id = bgp.router_id(&settings.node).unwrap_or(Ipv4Addr::UNSPECIFIED);
        Self {
            asn: bgp.asn,
            router_id,
            cluster_id: bgp.cluster_id.unwrap_or(router_id),
            addresses: settings.node.addresses.clone(),
            transport_tlv: bgp.transport_tlv_type,
            control_word: bgp.control_word,
        }
    }
}

impl Speaker {
    /// Takes new settings. An error names a listener that could not be opened; the rest is in
    /// force, and [`tick`](Self::tick) goes on trying.
    pub fn configure(&mut self, settings: Arc<Settings>) -> io::Result<()> {
        let identity = Identity::of(&settings);
        if settings.bgp != self.settings.bgp || identity != self.identity {
            self.table.reconsider(|_| true);
        }
        (self.settings, self.identity) = (settings.clone(), identity);
        let is_wanted = |peer: &Peer| {
            settings.bgp.as_ref().is_some_and(|bgp| bgp.peers.contains_key(&peer.address))
        };
        let gone: Vec<_> = self.peers.extract_if(.., |_, peer| !is_wanted(peer)).collect();
        for (_, mut peer) in gone {
            peer.close(Notification::DECONFIGURED, &mut self.table);
            for listener in self.listeners.values() {
                // This fails if there was no password.
                _ = listener.protect(peer.address.ip, None);
            }
        }
        self.configure_peers();
        self.listen()
    }

    pub(super) fn configure_peers(&mut self) {
        let settings = self.settings.clone();
        let Some(bgp) = &settings.bgp else { return };
        for (address, wanted) in &bgp.peers {
            let known = self.peers.values().find(|peer| peer.address == *address);
            let number = known.map(|peer| peer.policy.number).unwrap_or_else(|| {
                self.peer_numbers += 1;
                self.peer_numbers
            });
            let policy = policy(number, bgp, wanted);
            let setup = self.setup(bgp, address, &policy);
            let new = || Peer::new(address.clone(), policy.clone());
            let peer = self.peers.entry(number).or_insert_with(new);
            let setup = setup.unwrap_or_else(|error| {
                let error = Some(format!("cannot use password_file: {error}"));
                if peer.last_error != error {
                    tracing::error!(peer = %address, error, "BGP peer is kept down");
                }
                peer.last_error = error;
                None
            });
            if setup != peer.setup || wanted.dataplane != peer.policy.settings.dataplane {
                let why = match wanted.shutdown {
                    true => Notification::SHUTDOWN,
                    false => Notification::CONFIGURATION_CHANGE,
                };
                peer.close(why, &mut self.table);
                peer.setup = setup;
            }
            if policy != peer.policy {
                peer.adopt(policy, &mut self.table);
            }
        }
    }

    /// What a peer's sessions are made with, once the listeners have its password.
    fn setup(&self, bgp: &Bgp, address: &PeerAddress, peer: &Policy) -> io::Result<Option<Setup>> {
        let wanted = &peer.settings;
        let password = wanted.password_file.as_ref().map(Password::read).transpose()?;
        for listener in self.listeners.values() {
            let result = listener.protect(address.ip, password.as_ref());
            result.or_else(|error| if password.is_some() { Err(error) } else { Ok(()) })?;
        }
        let interface = address.zone.as_ref().and_then(|zone| self.settings.interfaces.get(zone));
        Ok((!wanted.shutdown).then(|| Setup {
            remote: SocketAddr::new(address.ip, wanted.port.get() as u16),
            local: wanted.local_address,
            device: interface.and_then(|interface| interface.host.as_deref()).map(str::to_owned),
            password,
            open: open(&self.identity, bgp, peer),
            peer_asn: wanted.asn,
            transport_tlv: bgp.transport_tlv_type,
        }))
    }

    pub(super) fn listen(&mut self) -> io::Result<()> {
        let wanted = self.settings.bgp.as_ref().map_or(&[][..], |bgp| &bgp.listen);
        self.listeners.retain(|address, _| wanted.contains(address));
        let mut result = Ok(());
        for address in wanted {
            let Entry::Vacant(slot) = self.listeners.entry(*address) else { continue };
            let only_ipv6 =
                wanted.iter().any(|each| each.is_ipv4() && each.port() == address.port());
            let setups = self.peers.values().filter_map(|peer| peer.setup.as_ref());
            let passwords =
                setups.filter_map(|each| Some((each.remote.ip(), each.password.as_ref()?)));
            match Listener::bind(&self.network, *address, only_ipv6, passwords) {
                Ok(listener) => _ = slot.insert(listener),
                Err(error) => {
                    let message = format!("cannot listen for BGP on {address}: {error}");
                    result = Err(io::Error::new(error.kind(), message));
                }
            }
        }
        result
    }
}

fn policy(number: u32, bgp: &Bgp, settings: &config::Peer) -> Policy {
    let named = settings.families.iter().flat_map(|name| Family::named(*name));
    let mut families: Vec<_> = named.copied().collect();
    families.sort_unstable();
    families.dedup();
    Policy { number, settings: settings.clone(), families, is_internal: settings.asn == bgp.asn }
}

fn open(us: &Identity, bgp: &Bgp, Policy { settings, families, .. }: &Policy) -> Open {
    let all_if = |is_wanted: bool| if is_wanted { families.clone() } else { Vec::new() };
    // Our labels and SIDs are the same after a restart, so what peers kept stays right.
    let preserved = all_if(settings.graceful_restart == GracefulRestart::Full);
    let restart = Restart {
        is_restarting: false,
        time: bgp.restart_time.get() as u16,
        families: preserved.into_iter().map(|family| (family, true)).collect(),
    };
    Open {
        four_octet_as: true,
        route_refresh: true,
        extended_next_hop: families
            .iter()
            .copied()
            .filter(|family| family.is_ipv4() && !family.is_sr_policy())
            .collect(),
        sends_paths: all_if(settings.add_path.send),
        receives_paths: all_if(settings.add_path.receive),
        restart: (settings.graceful_restart != GracefulRestart::Off).then_some(restart),
        ..Open::new(us.asn, settings.hold_time, us.router_id, families.clone())
    }
}
