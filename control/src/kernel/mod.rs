//! The kernel's side of `host` interfaces: TAPs that mirror ours, and routes that lead into them.
//!
//! A TAP does no ARP. The kernel hands over its IP packets, and Seam's own tables take them on,
//! through labels or SIDs if need be. So the kernel only has to choose a TAP at all: a rule sends
//! it there for every packet from one of our addresses, and a default route of last resort does
//! for programs that leave the source open.

mod netlink;
mod tap;

use std::collections::BTreeSet;
use std::io;
use std::net::IpAddr;
use std::sync::Arc;

use ipnet::IpNet;
use seam_dataplane::tables::VrfId;

use self::netlink::{Netlink, Setting};
pub(crate) use self::tap::Tap;
use crate::links::is_link_local;
use crate::{Error, Link, Links};

/// The kernel's routing table for our main table. Those of VRFs follow it.
const FIRST_TABLE: u32 = 8460;
const MAIN_TABLE: u32 = 254;
/// The index of `lo`.
const LOOPBACK: u32 = 1;
/// Far behind any default route that the operator or a routing daemon sets.
const LAST_RESORT: u32 = 0xFFFF_0000;

/// An interface, and the TAP that mirrors it.
#[derive(Clone)]
pub(crate) struct Mirror {
    pub link: Link,
    pub tap: Arc<Tap>,
}

/// Every mirror, and what the kernel has been told for them.
#[derive(Clone, Default)]
pub(crate) struct Mirrors {
    pub list: Vec<Mirror>,
    settings: BTreeSet<Setting>,
}

impl Mirrors {
    /// Brings the kernel in line with `links`. A TAP that is no longer wanted goes with its last handle.
    pub fn updated(&self, links: &Links) -> Result<Self, Error> {
        let mut new = Self::default();
        for link in links.iter() {
            let Some(name) = &links.settings.interfaces[&link.name].host else { continue };
            let tap = match self.list.iter().find(|mirror| mirror.tap.name() == &**name) {
                Some(mirror) => mirror.tap.clone(),
                None => Arc::new(
                    Tap::open(name)
                        .map_err(Error::system(format!("create the host interface {name:?}")))?,
                ),
            };
            new.list.push(Mirror { link: link.clone(), tap });
        }
        new.settings = new.wanted(&links.settings.node.addresses);
        if new.settings != self.settings {
            self.change_to(&new).map_err(Error::system("configure the host interfaces"))?;
        }
        Ok(new)
    }

    fn change_to(&self, new: &Self) -> io::Result<()> {
        let mut netlink = Netlink::open()?;
        self.settings.difference(&new.settings).try_for_each(|setting| netlink.remove(setting))?;
        // All of them, since the kernel drops routes along with the addresses that they need.
        new.settings.iter().try_for_each(|setting| netlink.add(setting))
    }

    fn wanted(&self, node_addresses: &[IpAddr]) -> BTreeSet<Setting> {
        let mut settings = BTreeSet::new();
        // Routing daemons look for loopback addresses on the loopback interface.
        if self.list.iter().any(|mirror| mirror.link.vrf == VrfId::MAIN) {
            let loopbacks = node_addresses.iter().copied().map(IpNet::from);
            settings.extend(loopbacks.flat_map(|address| holding(LOOPBACK, address, FIRST_TABLE)));
        }
        for Mirror { link, tap } in &self.list {
            let (index, table) = (tap.index(), FIRST_TABLE + link.vrf.index() as u32);
            let (is_main, has_ipv6) = (link.vrf == VrfId::MAIN, link.mtu >= 1280);
            settings.insert(Setting::Link { index, mac: link.mac, mtu: link.mtu });
            let addresses = link.addresses.iter().filter(|net| has_ipv6 || net.addr().is_ipv4());
            settings.extend(addresses.flat_map(|address| holding(index, *address, table)));
            for table in [table].into_iter().chain(is_main.then_some(MAIN_TABLE)) {
                let route = |is_ipv6| Setting::DefaultRoute {
                    index,
                    is_ipv6,
                    table,
                    metric: LAST_RESORT + index % 0xFFFF,
                };
                settings.extend([route(false)].into_iter().chain(has_ipv6.then(|| route(true))));
            }
        }
        settings
    }

    /// Removes the rules, which would outlive the TAPs. The loopback addresses stay, so that a
    /// routing daemon keeps its identity while Seam restarts.
    pub fn remove_rules(&self) {
        let mut rules = self
            .settings
            .iter()
            .filter(|setting| matches!(setting, Setting::Rule { .. }))
            .peekable();
        if rules.peek().is_some()
            && let Err(error) = Netlink::open()
                .and_then(|mut netlink| rules.try_for_each(|rule| netlink.remove(rule)))
        {
            tracing::warn!(%error, "the host's routing rules were not removed");
        }
    }
}

/// An address on a kernel interface, and the rule that sends its packets to `table`.
fn holding(index: u32, address: IpNet, table: u32) -> impl Iterator<Item = Setting> {
    let rule =
        (!is_link_local(address.addr())).then_some(Setting::Rule { source: address.addr(), table });
    [Setting::Address { index, address }].into_iter().chain(rule)
}
