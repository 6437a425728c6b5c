//! The few things that Seam tells the kernel over rtnetlink.

use std::io;
use std::net::IpAddr;

use ipnet::IpNet;
use netlink_packet_core::{
    NLM_F_ACK, NLM_F_CREATE, NLM_F_EXCL, NLM_F_REQUEST, NetlinkMessage, NetlinkPayload,
};
use netlink_packet_route::address::{AddressAttribute, AddressHeaderFlags, AddressMessage};
use netlink_packet_route::link::{LinkAttribute, LinkFlags, LinkMessage};
use netlink_packet_route::route::{
    RouteAttribute, RouteMessage, RouteProtocol, RouteScope, RouteType,
};
use netlink_packet_route::rule::{RuleAction, RuleAttribute, RuleMessage};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage as Message};
use netlink_sys::{Socket, protocols::NETLINK_ROUTE};
use seam_config::Mac;

/// Ahead of the main table's rule, and behind those of the kernel's own VRFs.
const RULE_PRIORITY: u32 = 8460;

/// One piece of the kernel's configuration. They sort in the order in which they can be added.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Setting {
    /// The interface is up, does no ARP, and has this address and MTU.
    Link {
        index: u32,
        mac: Mac,
        mtu: u16,
    },
    Address {
        index: u32,
        address: IpNet,
    },
    DefaultRoute {
        index: u32,
        is_ipv6: bool,
        table: u32,
        metric: u32,
    },
    /// Packets from `source` are looked up in `table`.
    Rule {
        source: IpAddr,
        table: u32,
    },
}

pub(super) struct Netlink(Socket);

impl Netlink {
    pub fn open() -> io::Result<Self> {
        let mut socket = Socket::new(NETLINK_ROUTE)?;
        socket.bind_auto()?;
        Ok(Self(socket))
    }

    /// Adds a setting, unless it is there. IPv6 is left out where the kernel has it turned off.
    pub fn add(&mut self, setting: &Setting) -> io::Result<()> {
        let message = match *setting {
            Setting::Link { index, mac, mtu } => Message::SetLink(link(index, mac, mtu)),
            Setting::Address { index, address: net } => Message::NewAddress(address(index, net)),
            Setting::DefaultRoute { index, is_ipv6, table, metric } => {
                Message::NewRoute(route(index, is_ipv6, table, metric))
            }
            Setting::Rule { source, table } => Message::NewRule(rule(source, table)),
        };
        let harmless = [libc::EEXIST, libc::EACCES, libc::EAFNOSUPPORT];
        self.request(message, NLM_F_CREATE | NLM_F_EXCL, &harmless)
    }

    /// Removes a setting, if it is there.
    pub fn remove(&mut self, setting: &Setting) -> io::Result<()> {
        let message = match *setting {
            Setting::Link { .. } => return Ok(()),
            Setting::Address { index, address: net } => Message::DelAddress(address(index, net)),
            Setting::DefaultRoute { index, is_ipv6, table, metric } => {
                Message::DelRoute(route(index, is_ipv6, table, metric))
            }
            Setting::Rule { source, table } => Message::DelRule(rule(source, table)),
        };
        let harmless = [libc::ENOENT, libc::ESRCH, libc::EADDRNOTAVAIL, libc::ENODEV, libc::ENXIO];
        self.request(message, 0, &harmless)
    }

    fn request(&mut self, message: Message, flags: u16, harmless: &[i32]) -> io::Result<()> {
        let mut request = NetlinkMessage::from(message);
        request.header.flags = NLM_F_REQUEST | NLM_F_ACK | flags;
        request.finalize();
        let mut bytes = vec![0; request.buffer_len()];
        request.serialize(&mut bytes);
        self.0.send(&bytes, 0)?;
        let reply = NetlinkMessage::<Message>::deserialize(&self.0.recv_from_full()?.0)
            .map_err(io::Error::other)?;
        match reply.payload {
            NetlinkPayload::Error(error)
                if error.code.is_some_and(|code| !harmless.contains(&-code.get())) =>
            {
                Err(error.to_io())
            }
            _ => Ok(()),
        }
    }
}

fn family(is_ipv6: bool) -> AddressFamily {
    if is_ipv6 { AddressFamily::Inet6 } else { AddressFamily::Inet }
}

fn link(index: u32, mac: Mac, mtu: u16) -> LinkMessage {
    let (mut message, flags) = (LinkMessage::default(), LinkFlags::Up | LinkFlags::Noarp);
    (message.header.index, message.header.flags, message.header.change_mask) =
        (index, flags, flags);
    message.attributes = vec![LinkAttribute::Address(mac.0.into()), LinkAttribute::Mtu(mtu.into())];
    message
}

fn address(index: u32, net: IpNet) -> AddressMessage {
    let mut message = AddressMessage::default();
    message.header.family = family(net.addr().is_ipv6());
    (message.header.index, message.header.prefix_len) = (index, net.prefix_len());
    message.header.flags = AddressHeaderFlags::Nodad;
    message.attributes =
        vec![AddressAttribute::Local(net.addr()), AddressAttribute::Address(net.addr())];
    message
}

fn route(index: u32, is_ipv6: bool, table: u32, metric: u32) -> RouteMessage {
    let mut message = RouteMessage::default();
    message.header.address_family = family(is_ipv6);
    (message.header.protocol, message.header.kind) = (RouteProtocol::Boot, RouteType::Unicast);
    message.header.scope = RouteScope::Universe;
    message.attributes = vec![
        RouteAttribute::Table(table),
        RouteAttribute::Oif(index),
        RouteAttribute::Priority(metric),
    ];
    message
}

fn rule(source: IpAddr, table: u32) -> RuleMessage {
    let mut message = RuleMessage::default();
    message.header.family = family(source.is_ipv6());
    (message.header.src_len, message.header.action) =
        (IpNet::from(source).prefix_len(), RuleAction::ToTable);
    message.attributes = vec![
        RuleAttribute::Source(source),
        RuleAttribute::Table(table),
        RuleAttribute::Priority(RULE_PRIORITY),
    ];
    message
}
