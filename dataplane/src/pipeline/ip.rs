//! The IP stages: check the header, and look its destination up.

use std::net::Ipv6Addr;

use super::packet::Matched;
use super::{Event, Observer, Packet, Pipeline, Step, Stop};
use crate::Reason;
use crate::punt::IcmpError;
use crate::tables::{Action, Address, Next, Tables, Target, Trie, VrfId};
use crate::wire::{Header, Ipv4, Ipv6, Payload};

/// What the two families have in common.
pub(super) trait Family: Header {
    type Address: Address + Default + Into<std::net::IpAddr>;

    const PAYLOAD: Payload;

    fn routes(tables: Tables<'_>) -> &Trie<Self::Address>;
    fn parse(packet: &[u8]) -> Result<&Self, Reason>;
    fn destination(&self) -> &Self::Address;
    /// Its length, its TTL, and its DSCP and ECN.
    fn fields(&self) -> (usize, u8, u8);
    /// Whether packets from its source must not leave their link.
    fn has_martian_source(&self) -> bool;
}

impl Family for Ipv4 {
    type Address = [u8; 4];

    const PAYLOAD: Payload = Payload::Ipv4;

    #[inline(always)]
    fn routes(tables: Tables<'_>) -> &Trie<[u8; 4]> {
        tables.ipv4()
    }

    #[inline(always)]
    fn parse(packet: &[u8]) -> Result<&Self, Reason> {
        Self::parse(packet)
    }

    #[inline(always)]
    fn destination(&self) -> &[u8; 4] {
        &self.destination
    }

    #[inline(always)]
    fn fields(&self) -> (usize, u8, u8) {
        (self.packet_len(), self.ttl, self.class)
    }

    /// RFC 1812 section 5.3.7.
    #[inline(always)]
    fn has_martian_source(&self) -> bool {
        static IS_MARTIAN: [bool; 256] = {
            let (mut table, mut byte) = ([false; 256], 0);
            while byte < table.len() {
                table[byte] = matches!(byte, 0 | 127 | 224..);
                byte += 1;
            }
            table
        };
        IS_MARTIAN[usize::from(self.source[0])]
    }
}

impl Family for Ipv6 {
    type Address = [u8; 16];

    const PAYLOAD: Payload = Payload::Ipv6;

    #[inline(always)]
    fn routes(tables: Tables<'_>) -> &Trie<[u8; 16]> {
        tables.ipv6()
    }

    #[inline(always)]
    fn parse(packet: &[u8]) -> Result<&Self, Reason> {
        Self::parse(packet)
    }

    #[inline(always)]
    fn destination(&self) -> &[u8; 16] {
        &self.destination
    }

    #[inline(always)]
    fn fields(&self) -> (usize, u8, u8) {
        (self.packet_len(), self.hop_limit, self.class())
    }

    /// RFC 4291 sections 2.5.2, 2.5.3, 2.5.6 and 2.7.
    #[inline(always)]
    fn has_martian_source(&self) -> bool {
        let source = Ipv6Addr::from(self.source);
        !matches!(self.source[0], 1..0xFE)
            && (source.to_bits() <= 1 || source.is_multicast() || source.is_unicast_link_local())
    }
}

impl<'t, O: Observer<'t>> Pipeline<'t, O> {
    /// Starts the route lookup, which the stage proper finishes.
    #[inline(always)]
    pub(super) fn descend<F: Family>(&self, packet: &mut Packet<'_, 't>) {
        if let Ok(header) = packet.header::<F>() {
            packet.link = F::routes(self.tables).descend(packet.vrf, header.destination());
        }
    }

    #[inline(always)]
    pub(super) fn ipv4(&mut self, packet: &mut Packet<'_, 't>) -> Step {
        let action = self.route::<Ipv4>(packet)?;
        self.follow(packet, action)
    }

    #[inline(always)]
    pub(super) fn ipv6(&mut self, packet: &mut Packet<'_, 't>) -> Step {
        let action = self.route::<Ipv6>(packet)?;
        if let Some(sid) = &action.sid {
            self.endpoint(packet, sid)?;
        }
        self.follow(packet, action)
    }

    #[inline(always)]
    fn route<F: Family>(&mut self, packet: &mut Packet<'_, 't>) -> Result<&'t Action, Stop> {
        let header = F::parse(packet.bytes())?;
        let (destination, is_martian) = (*header.destination(), header.has_martian_source());
        let routes = F::routes(self.tables);
        let target = routes.finish(packet.link, packet.vrf, header.destination());
        let (target, action) = match self.tables.action(target) {
            Some(action) => (target, Some(action)),
            None => fall_back::<F>(self.tables, packet.vrf, destination, target),
        };
        accept(packet, header.fields());
        let is_sid = action.is_some_and(|action| action.sid.is_some());
        self.note_once(packet, Event::Route(packet.vrf, destination.into(), is_sid), packet.len());
        packet.record(Matched::Route, target);
        match action {
            Some(action) if !is_martian || matches!(action.next, Next::Local) => Ok(action),
            None if !is_martian && target == Target::NONE => Err(refusal(Reason::NoRoute)),
            None if !is_martian => Err(refusal(Reason::Unresolved)),
            _ => Err(Reason::Martian.into()),
        }
    }
}

/// A route that does not resolve stays in the table, so that it comes and goes with one write.
/// Its packets take the longest route that does resolve.
#[cold]
pub(super) fn fall_back<F: Family>(
    tables: Tables<'_>,
    vrf: VrfId,
    destination: F::Address,
    inactive: Target,
) -> (Target, Option<&Action>) {
    let found =
        F::routes(tables).search(vrf, &destination, |target| tables.action(target).is_some());
    found.map_or((inactive, None), |(_, target)| (target, tables.action(target)))
}

/// Checks an IP header that a pop or a decapsulation has exposed, and that is not looked up.
#[inline(always)]
pub(super) fn check<F: Family>(packet: &mut Packet<'_, '_>) -> Result<(), Reason> {
    let fields = F::parse(packet.bytes())?.fields();
    accept(packet, fields);
    Ok(())
}

/// Removes any padding, and keeps the TTL and class for the headers to come.
#[inline(always)]
fn accept(packet: &mut Packet<'_, '_>, (length, ttl, class): (usize, u8, u8)) {
    packet.trim(length);
    // The TTL of a popped label goes into the packet, where it may lower but never raise.
    packet.ttl = if packet.has_ttl { packet.ttl.min(u16::from(ttl) + 1) } else { ttl.into() };
    (packet.class, packet.label_class) = (class, class >> 5);
    (packet.has_ttl, packet.is_checked) = (true, true);
}

/// Drops for `reason`, and tells the sender where that is right.
#[cold]
pub(super) fn refusal(reason: Reason) -> Stop {
    match reason {
        Reason::NoRoute | Reason::Unresolved => Stop::Report(reason, IcmpError::NoRoute),
        _ => Stop::Drop(reason),
    }
}
