//! What follows from the settings: interfaces, tables, implied routes and the workers' setup.

use std::collections::BTreeMap;
use std::hash::BuildHasher;
use std::net::Ipv6Addr;
use std::sync::Arc;

use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use rustc_hash::FxBuildHasher;
use seam_config::{Label, Locator, Name, Path, Settings, Table, TtlMode, Tunnel};
use seam_dataplane::Reason;
use seam_dataplane::tables::{self, Admission, PortId, Setup, Tunnels, VrfId};

use super::groups::Need;
use super::place::{Place, Spot};
use super::shape::{Role, Shape};
use super::{Rib, Source};
use crate::links::is_link_local;
use crate::{Error, Link, Links};

/// Destinations that are never forwarded, and whether this router may be one of their receivers
/// (RFC 1812 section 5.3.7, RFC 4291 section 2).
const SPECIAL: [(&str, bool); 7] = [
    ("0.0.0.0/8", false),
    ("127.0.0.0/8", false),
    ("224.0.0.0/4", true),
    ("255.255.255.255/32", true),
    ("::/127", false),
    ("fe80::/10", true),
    ("ff00::/8", true),
];

impl Rib {
    /// Takes new settings. The entries of a table that is gone go with it, whatever their source.
    pub(crate) fn configure(&mut self, settings: Arc<Settings>) -> Result<(), Error> {
        self.interfaces.add(&settings.interfaces, &mut self.writer)?;
        self.vrfs.add(&settings.vrfs, &mut self.writer)?;
        self.label_tables.add(&settings.label_tables, &mut self.writer)?;
        let links = Arc::new(self.links_of(settings.clone())?);
        let before = std::mem::replace(&mut self.links, links);

        self.interfaces.retain(&settings.interfaces, &mut self.writer);
        for vrf in self.vrfs.retain(&settings.vrfs, &mut self.writer) {
            let last = Ipv6Net::from(Ipv6Addr::from_bits(u128::MAX));
            self.clear(Spot::Route(vrf, Ipv4Net::default().into()), Spot::Route(vrf, last.into()));
        }
        for table in self.label_tables.retain(&settings.label_tables, &mut self.writer) {
            self.clear(Spot::Label(table, Label::default()), Spot::Label(table, Label::MAX));
        }
        self.configure_layer2(&settings)?;
        self.setup = Some(self.worker_setup());
        self.touch_differences(&before);
        self.configure_policies(&before.settings)?;

        let old = &before.settings;
        if old.locators != settings.locators {
            self.follow_blocks()?;
        }
        let implies_the_same = (&old.node, &old.interfaces, &old.locators, &old.vrfs, &old.tunnels)
            == (
                &settings.node,
                &settings.interfaces,
                &settings.locators,
                &settings.vrfs,
                &settings.tunnels,
            );
        if implies_the_same && !self.implied.is_empty() { Ok(()) } else { self.imply() }
    }

    /// Notes that a port's link has come up or gone down.
    pub fn set_link(&mut self, port: PortId, is_up: bool) -> Result<(), Error> {
        if let Some(port) = self.ports.get_mut(usize::from(port.0)) {
            port.is_up = is_up;
        }
        self.configure(self.links.settings.clone())
    }

    pub(super) fn clear(&mut self, first: Spot, last: Spot) {
        let range = *first.places().start()..=*last.places().end();
        let places: Vec<Place> = self.entries.range(range).map(|(place, _)| place).collect();
        for place in places {
            self.implied.remove(&place);
            self.remove(place);
        }
    }

    fn links_of(&self, settings: Arc<Settings>) -> Result<Links, Error> {
        let link = |(name, interface): (&Name, &seam_config::Interface)| {
            let port_name = interface.parent.as_ref().unwrap_or(name);
            let port = self.ports.iter().position(|port| port.name == *port_name);
            let port = port.ok_or_else(|| Error::NoPort(name.clone()))?;
            let inherited = settings.interfaces.get(port_name).and_then(|port| port.mac);
            let mac = interface.mac.or(inherited).unwrap_or(self.ports[port].mac);
            Ok(Link {
                name: name.clone(),
                id: self.interfaces.id(name).unwrap_or_default(),
                port: PortId(port as u16),
                vlan: interface.vlan.map(|vlan| vlan.get() as u16),
                mac,
                mtu: settings.mtu(interface),
                vrf: self.vrfs.or_main(&interface.vrf)?,
                is_trusted: interface.is_trusted(),
                is_up: self.ports[port].is_up,
                keeps_vlan: interface.keep_vlan,
                addresses: match interface.is_circuit() {
                    true => Vec::new(),
                    false => Link::with_link_local(&interface.addresses, mac),
                },
                neighbors: interface.neighbors.clone(),
            })
        };
        let links = settings.interfaces.iter().map(link).collect::<Result<_, Error>>()?;
        Ok(Links::new(settings, links))
    }

    /// Marks as stale the groups that looked at something which differs from `before`.
    fn touch_differences(&mut self, before: &Links) {
        let links = self.links.clone();
        let (old, new) = (&*before.settings, &*links.settings);
        if old.node != new.node || old.locators != new.locators {
            self.groups.touch_all();
        }
        let differs = |link: &&Link| before.named(&link.name) != links.named(&link.name);
        let changed_links = || before.iter().chain(links.iter()).filter(differs);
        let names = (changed_links().map(|link| &link.name))
            .chain(differences(&old.tunnels, &new.tunnels))
            .chain(differences(&old.bridges, &new.bridges))
            .chain(differences(&old.vrfs, &new.vrfs))
            .chain(differences(&old.label_tables, &new.label_tables));
        names.for_each(|name| self.groups.touch(Need::Name(name.clone())));
        for link in changed_links() {
            self.neighbors.touch_link(link);
            self.groups.touch(Need::Links);
        }
    }

    /// A SID with no `block_bits` of its own has those of a locator, which may have changed.
    fn follow_blocks(&mut self) -> Result<(), Error> {
        let keys = Table::Sids.keys();
        let (first, last) = (self.spot(keys.start())?, self.spot(keys.end())?);
        let sids = self.entries.range(*first.places().start()..=*last.places().end());
        for (place, target) in sids.collect::<Vec<_>>() {
            let old = &self.groups.get(target.action()).shape;
            let entry = old.entry(target);
            let role = self.role(place.spot(), &entry);
            if role != old.role {
                let (shape, labels) = Shape::of(role, &entry.paths);
                self.insert(place, shape, labels)?;
            }
        }
        Ok(())
    }

    /// Brings the implied entries up to date.
    fn imply(&mut self) -> Result<(), Error> {
        let wanted = self.implied_entries();
        let gone: Vec<_> =
            self.implied.extract_if(.., |place, _| !wanted.contains_key(place)).collect();
        gone.into_iter().for_each(|(place, _)| self.remove(place));
        for (place, shape) in wanted {
            if self.implied.get(&place) != Some(&shape) {
                self.insert(place, shape.clone(), Default::default())?;
                self.implied.insert(place, shape);
            }
        }
        Ok(())
    }

    fn implied_entries(&self) -> BTreeMap<Place, Shape> {
        let mut entries = BTreeMap::new();
        let mut fixed = |source, vrf, prefix: IpNet, role| {
            entries.insert(Spot::Route(vrf, prefix).by(source), Shape::fixed(role));
        };
        for (prefix, is_local) in SPECIAL {
            let role = if is_local { Role::Local } else { Role::Refuse(Reason::Martian) };
            let prefix = prefix.parse().expect("is a prefix");
            for vrf in self.vrfs.ids().chain([VrfId::MAIN]) {
                fixed(Source::Builtin, vrf, prefix, role.clone());
            }
        }
        let settings = &self.links.settings;
        for prefix in settings.locators.values().flat_map(reserved_by) {
            fixed(Source::Local, VrfId::MAIN, prefix.into(), Role::Refuse(Reason::UnknownSid));
        }
        for address in &settings.node.addresses {
            fixed(Source::Local, VrfId::MAIN, (*address).into(), Role::Local);
        }
        for local in settings.tunnels.values().filter_map(|tunnel| tunnel.local) {
            fixed(Source::Local, VrfId::MAIN, local.into(), Role::Local);
        }
        let addresses = || {
            self.links.iter().flat_map(|link| link.addresses.iter().map(move |net| (link, *net)))
        };
        let routable = || addresses().filter(|(_, net)| !is_link_local(net.addr()));
        for (link, net) in routable() {
            fixed(Source::Local, link.vrf, net.addr().into(), Role::Local);
        }
        for (link, net) in routable() {
            let role = Role::Route { vrf: VrfId::MAIN, is_ipv6: net.addr().is_ipv6() };
            let path = Path { interface: Some(link.name.clone()), ..Path::default() };
            entries.insert(
                Spot::Route(link.vrf, net).by(Source::Connected),
                Shape::of(role, &path.into()).0,
            );
        }
        entries
    }

    fn worker_setup(&self) -> Setup {
        let settings = &self.links.settings;
        let interface = |link: &Link| tables::Interface {
            id: link.id,
            mac: link.mac,
            vrf: link.vrf,
            is_trusted: link.is_trusted,
            circuit: self.bridges.circuits.get(&link.id).copied().unwrap_or_default(),
            keeps_vlan: link.keeps_vlan,
        };
        let own = |port: &crate::PortInfo| {
            self.links.named(&port.name).map(interface).unwrap_or_default()
        };
        Setup {
            ports: self.ports.iter().map(own).collect(),
            vlans: self
                .links
                .iter()
                .filter_map(|link| Some(((link.port, link.vlan?), interface(link))))
                .collect(),
            takes_any_mac: self.takes_any_mac,
            is_pipe: settings.node.ttl == TtlMode::Pipe,
            // Routers in a row must not split flows alike, but one router must after a restart.
            seed: FxBuildHasher.hash_one(settings.node.addresses.first()),
            blocks: settings.locators.values().map(Locator::block).collect(),
            tunnels: tunnel_ends(settings),
        }
    }
}

/// The names that only one of two maps has, or that they disagree on.
pub(super) fn differences<'a, T: PartialEq>(
    old: &'a BTreeMap<Name, T>,
    new: &'a BTreeMap<Name, T>,
) -> impl Iterator<Item = &'a Name> {
    let names = (old != new).then(|| old.keys().chain(new.keys()));
    names.into_iter().flatten().filter(|name| old.get(*name) != new.get(*name))
}

/// The prefixes in which an address is ours or nobody's. With compressed SIDs that includes the
/// block's local functions, by convention from 0xE000 up, which are left in front once our own
/// node's CSID is shifted out.
fn reserved_by(locator: &Locator) -> impl Iterator<Item = Ipv6Net> {
    let block = locator.block();
    let local_functions =
        block.addr().to_bits() | (0b111 << 125_u32) >> block.prefix_len().min(125);
    let local_functions = Ipv6Net::new(local_functions.into(), block.prefix_len() + 3).ok();
    [locator.prefix].into_iter().chain(local_functions.filter(|_| locator.csid))
}

fn tunnel_ends(settings: &Settings) -> Tunnels {
    let (protected, mut clear): (Vec<_>, Vec<_>) =
        settings.tunnels.values().partition(|tunnel| tunnel.dtls.is_some());
    let mut ports: Vec<_> =
        clear.iter().map(|tunnel| tunnel.udp_port()).chain([Tunnel::PORT]).collect();
    ports.sort_unstable();
    ports.dedup();
    let mut tunnels =
        Tunnels { ports, sources: settings.node.tunnel_sources.clone(), ..Tunnels::default() };
    // Of two to one far end, the one with no checksums is kept: its local address tells it apart.
    clear.sort_by_key(|tunnel| !tunnel.has_checksum());
    for tunnel in clear {
        let admission = Admission::Clear { needs_checksum: tunnel.has_checksum() };
        tunnels.remotes.extend(
            [tunnel.udp_port(), Tunnel::PORT].map(|port| ((tunnel.remote, port), admission)),
        );
        let local = settings.tunnel_source(tunnel).filter(|_| !tunnel.has_checksum());
        tunnels.unsummed.extend(local.map(|local| (tunnel.remote, local)));
    }
    for tunnel in protected {
        let refused = |port: &u16| ((tunnel.remote, *port), Admission::Refused);
        tunnels.remotes.extend(tunnels.ports.iter().map(refused));
        let ours = [tunnel.udp_port(), Tunnel::DTLS_CLIENT_PORT];
        tunnels.remotes.extend(ours.map(|port| ((tunnel.remote, port), Admission::Protected)));
    }
    tunnels
}
