//! What the pipeline tells of each packet: to the counters, or to a trace.

use std::net::{IpAddr, Ipv6Addr};

use seam_config::{Behavior, Label, Mac};

use crate::counters::{Counter, Counters};
use crate::encap::Rewrite;
use crate::tables::{
    BridgeId, Guard, InterfaceId, LabelCounters, LabelTable, LabelTableId, PolicyId, Target, VrfId,
};
use crate::wire::{Lse, Payload};

/// A step in a packet's processing.
#[derive(Clone, Copy)]
pub enum Event<'t> {
    /// It came in on this VLAN sub-interface.
    Vlan(InterfaceId),
    /// Its top label is one that is always popped.
    Reserved(Lse),
    /// Its top label has matched in this table.
    Label(LabelTableId, &'t LabelTable, Lse),
    /// Its destination has been looked up in this table, and is a local SID or not.
    Route(VrfId, IpAddr, bool),
    /// It has reached a local SID.
    Sid(Behavior, Target),
    /// Its destination is now the next segment.
    NextSegment(Ipv6Addr),
    /// Its SRH has been removed.
    SrhRemoved,
    /// Its outer headers have been removed, which leaves this.
    Decapsulated(Payload),
    /// It came in on this attachment circuit.
    Circuit(InterfaceId),
    /// This flow label has been removed from under its pseudowire's label.
    FlowLabel(Label),
    /// Its control word has been removed.
    ControlWord,
    /// Its destination has been found in this bridge.
    Mac(BridgeId, Mac),
    /// It is flooded in this bridge.
    Flooded(BridgeId),
    /// It is split into fragments of at most this length.
    Fragmented(usize),
    /// This path of the entry has been applied.
    Forwarded(Target, &'t Rewrite),
}

/// Is told of every step.
pub trait Observer<'t> {
    /// Notes a step of a packet that is now `length` bytes long.
    fn note(&mut self, event: Event<'t>, length: usize);
}

/// Counts. The compiler removes the events that count nothing.
#[derive(Clone, Copy)]
pub struct Counting<'t> {
    counters: &'t Counters,
    main_labels: &'t LabelCounters,
    reader: usize,
}

impl<'t> Counting<'t> {
    #[inline]
    pub(super) fn new(guard: &'t Guard<'_>) -> Self {
        let main_labels = guard.tables().main_labels().counters(guard.index());
        Self { counters: guard.counters(), main_labels, reader: guard.index() }
    }

    /// The counter of a label in the main table.
    #[inline(always)]
    pub(super) fn of_label(&self, label: Label) -> &'t Counter {
        &self.main_labels[label.get() as usize]
    }

    #[inline(always)]
    pub(super) fn touch_sid(&self, target: Target) {
        self.counters.sids.at(target.sid().index()).touch();
    }

    /// The counters of a SID and of its behaviour.
    #[inline(always)]
    pub(super) fn of_sid(&self, behavior: Behavior, target: Target) -> [&'t Counter; 2] {
        [self.counters.sids.at(target.sid().index()), &self.counters.behaviors[behavior as usize]]
    }

    /// The bytes of all the frames that have been forwarded. The lane takes a burst's from it, which
    /// spares a pass over the burst.
    #[inline(always)]
    pub(super) fn forwarded_bytes(&self) -> usize {
        self.counters
            .headends
            .iter()
            .fold(0, |sum, counter| sum.wrapping_add(counter.get().bytes as usize))
    }

    pub(super) fn nonstop(&self, packets: usize) {
        self.counters.load.nonstop.add(packets as u64);
    }

    pub(super) fn staged(&self, packets: usize) {
        self.counters.load.staged.add(packets as u64);
    }

    #[inline(always)]
    pub(super) fn routed(&self, vrf: VrfId, length: usize) {
        self.counters.vrfs.at(vrf.index()).count(length);
    }
}

impl<'t> Observer<'t> for Counting<'t> {
    #[inline(always)]
    fn note(&mut self, event: Event<'t>, length: usize) {
        let counters = self.counters;
        match event {
            Event::Vlan(interface) => counters.received.at(interface.index()).count(length),
            Event::Label(id, table, entry) => {
                let labels = if id == LabelTableId::MAIN {
                    self.main_labels
                } else {
                    table.counters(self.reader)
                };
                labels[entry.label().get() as usize].count(length);
            }
            Event::Route(vrf, _, false) => self.routed(vrf, length),
            Event::Mac(bridge, _) => counters.switched.at(bridge.index()).count(length),
            Event::Flooded(bridge) => counters.flooded.at(bridge.index()).count(length),
            Event::Sid(behavior, target) => {
                let [own, shared] = self.of_sid(behavior, target);
                own.count(length);
                shared.count(length);
            }
            Event::Forwarded(_, path) => {
                counters.headends[path.headend as usize].count(length);
                if path.policy != PolicyId::default() {
                    counters.policies.at(path.policy.index()).count(length);
                }
            }
            _ => {}
        }
    }
}

impl<'t> Observer<'t> for &mut Vec<Event<'t>> {
    fn note(&mut self, event: Event<'t>, _: usize) {
        self.push(event);
    }
}
