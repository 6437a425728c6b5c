//! Bridging: learning, the lookup of a MAC address, and flooding by ingress replication
//! (RFC 8986 sections 4.11 and 4.12, and section 7.2.1 of the interworking draft).

use seam_config::Mac;

use super::packet::FRESH_TTL;
use super::{Event, Observer, Outlet, Packet, Pipeline, Stage, State, Step, Stop};
use crate::encap::Rewrite;
use crate::punt::{Class, Errand};
use crate::tables::{
    Arrival, BridgeId, Delivery, MacEntry, MacKey, MemberId, Side, Tables, Target,
};
use crate::wire::{Ethernet, Header};
use crate::{Buffer, Reason};

impl<'t, O: Observer<'t>> Pipeline<'t, O> {
    /// Checks a frame's addresses, and starts the lookups that the stage proper finishes.
    #[inline(always)]
    pub(super) fn enter_bridge(
        &self,
        packet: &mut Packet<'_, 't>,
        header: &Ethernet,
        arrival: &Arrival,
    ) -> Step {
        if !is_bridged(header) {
            return Err(Reason::Martian.into());
        }
        prefetch(self.tables, header, arrival);
        // The pseudowire that it came by has ended, and the next one is new.
        packet.ttl = FRESH_TTL;
        Ok(Stage::Bridge)
    }

    /// Known unicast from a known source. All else needs the outlet, and waits for the last stage.
    #[inline(always)]
    pub(super) fn bridge(&mut self, packet: &mut Packet<'_, 't>) -> Step {
        let arrival = self.arrival(packet)?;
        if is_news(self.tables, packet.header()?, arrival) || !self.switch(packet, arrival)? {
            return Err(Stop::Bridge);
        }
        Ok(Stage::Output)
    }

    /// Ends a frame that has a source to be learnt, or is to be flooded.
    #[inline(never)]
    pub(super) fn learn_and_flood<B: Buffer>(
        &mut self,
        mut buffer: B,
        mut state: State<'t>,
        outlet: &mut impl Outlet<B>,
    ) {
        state.stop = None;
        let packet = &mut Packet { room: buffer.room_mut(), state: &mut state };
        let switched = self.arrival(packet).and_then(|arrival| {
            if let (true, Some(member)) =
                (is_news(self.tables, packet.header()?, arrival), arrival.member)
            {
                let punt =
                    State { stack: 0, ..**packet }.punt(Errand::Learn(member), packet.start.into());
                // If the control thread is too busy, the next frame will ask again.
                _ = outlet.punt(Class::Learn, punt, &packet.bytes()[..Ethernet::LEN]);
            }
            Ok((arrival, self.switch(packet, arrival)?))
        });
        match switched {
            Ok((_, true)) => self.send_frame(buffer, state, outlet),
            Ok((arrival, false)) => self.flood(buffer, state, arrival, outlet),
            Err(reason) => outlet.discard(reason, state.interface, buffer.frame()),
        }
    }

    /// How the entry that was last matched leads into a bridge.
    #[inline(always)]
    fn arrival(&self, state: &State<'t>) -> Result<&'t Arrival, Reason> {
        match self.tables.delivery(state.target) {
            Some(Delivery::Bridge(arrival)) => Ok(arrival),
            _ => Err(Reason::Unresolved),
        }
    }

    /// Gives the frame the paths of its destination. Returns whether that is known and resolves.
    #[inline(always)]
    fn switch(&mut self, packet: &mut Packet<'_, 't>, arrival: &Arrival) -> Result<bool, Reason> {
        let destination = Mac(packet.header::<Ethernet>()?.destination);
        let entry = self.tables.macs().get(MacKey::new(arrival.bridge, destination));
        let target = entry.filter(|_| !arrival.floods).map_or(Target::NONE, |entry| entry.target());
        let Some(action) = self.tables.action(target) else { return Ok(false) };
        self.note_once(packet, Event::Mac(arrival.bridge, destination), packet.len());
        match action.delivery() {
            Some(Delivery::Paths(_, side)) if *side == arrival.side => Err(Reason::SplitHorizon),
            Some(Delivery::Paths(paths, _)) => {
                (packet.paths, packet.target) = (paths, target);
                Ok(true)
            }
            _ => Err(Reason::Discarded),
        }
    }

    /// Every copy has an mbuf to itself, since headers are written in place. The last takes the
    /// original's.
    fn flood<B: Buffer>(
        &mut self,
        original: B,
        state: State<'t>,
        arrival: &Arrival,
        outlet: &mut impl Outlet<B>,
    ) {
        let tables = self.tables;
        let Some(bridge) = tables.bridge(arrival.bridge).filter(|bridge| !bridge.is_standby) else {
            return outlet.discard(Reason::NotForwarder, state.interface, original.frame());
        };
        self.observer.note(Event::Flooded(arrival.bridge), state.len());
        let mut members = bridge.flood.iter().filter_map(|target| {
            let paths = away_from(arrival.side, tables.delivery(*target)?)?;
            Some(State { paths, target: *target, ..state })
        });
        let Some(mut member) = members.next() else {
            return outlet.discard(Reason::SplitHorizon, state.interface, original.frame());
        };
        let frame = original.room().get(state.extent()).unwrap_or_default();
        for next in members {
            if let Some(mut copy) = outlet.allocate() {
                copy.fill(&[frame]);
                (member.start, member.end) = (copy.extent().start as u16, copy.extent().end as u16);
                self.send_frame(copy, member, outlet);
            } else {
                outlet.discard(Reason::NoBuffer, state.interface, frame);
            }
            member = next;
        }
        self.send_frame(original, member, outlet);
    }

    fn send_frame<B: Buffer>(
        &mut self,
        mut buffer: B,
        mut state: State<'t>,
        outlet: &mut impl Outlet<B>,
    ) {
        let reason = match self.prepare(&mut Packet { room: buffer.room_mut(), state: &mut state })
        {
            Ok((path, flow)) if state.len() <= path.max_payload.into() => {
                return self.emit(buffer, &state, path, flow, outlet);
            }
            Ok(_) => Reason::TooBig,
            Err(Stop::Drop(reason) | Stop::Report(reason, _)) => reason,
            Err(_) => Reason::Unresolved,
        };
        outlet.discard(reason, state.interface, buffer.frame());
    }
}

/// IEEE 802.1Q section 8.6.3 keeps some destinations to one link, and no group is a source.
#[inline(always)]
pub(super) fn is_bridged(header: &Ethernet) -> bool {
    !matches!(header.destination, [0x01, 0x80, 0xC2, 0, 0, ..0x10])
        && Mac(header.source).is_unicast()
}

/// Starts the lookups of a frame's addresses.
#[inline(always)]
fn prefetch(tables: Tables<'_>, header: &Ethernet, arrival: &Arrival) {
    let macs = tables.macs();
    macs.prefetch(MacKey::new(arrival.bridge, Mac(header.destination)));
    if arrival.member.is_some() {
        macs.prefetch(MacKey::new(arrival.bridge, Mac(header.source)));
    }
}

/// Whether the control thread should hear of the source. If it is where it was, that is noted.
#[inline(always)]
fn is_news(tables: Tables<'_>, header: &Ethernet, arrival: &Arrival) -> bool {
    let source = MacKey::new(arrival.bridge, Mac(header.source));
    arrival
        .member
        .is_some_and(|member| is_new_at(tables, tables.macs().get(source), arrival.bridge, member))
}

/// The same for a source with this entry, whose frame has come from `member`.
#[inline(always)]
pub(super) fn is_new_at(
    tables: Tables<'_>,
    entry: Option<&MacEntry>,
    bridge: BridgeId,
    member: MemberId,
) -> bool {
    let target = entry.map_or(Target::NONE, |entry| entry.target());
    match entry {
        Some(entry) if target.member() == member => {
            entry.refresh();
            false
        }
        _ if target.member() == MemberId::PINNED => false,
        // An address that only moves takes no more room.
        _ if target.member() != MemberId::NONE => true,
        _ => tables.bridge(bridge).is_some_and(|bridge| !bridge.is_full),
    }
}

/// Split horizon.
fn away_from(from: Side, delivery: &Delivery) -> Option<&[Rewrite]> {
    match delivery {
        Delivery::Paths(paths, side) if *side != from => Some(paths),
        _ => None,
    }
}
