//! The express lane, for ordinary packets: those that are well-formed, and fit.
//!
//! A [`Batch`] keeps what is known of its packets in columns, and goes from one [`Station`] to the
//! next. The tables name each packet's next station. A station does its work in two kinds of loop:
//!
//! - A [`Rule`] checks and calculates, on header words that have been read into columns too. It has
//!   no branch, so the compiler turns its loop into vector instructions.
//! - A [`Step`] follows pointers, for one packet at a time: it looks up, counts and writes.
//!
//! Neither asks what kind of packet it has, so its branches stay predictable however traffic is mixed.
//!
//! The stages take any other packet from its start. So nothing is written to a frame until it is
//! sure to leave, and the stages are told how many of its steps have been counted. A property test
//! holds both ways to the same result.

mod batch;
mod columns;
mod edge;
mod ethernet;
mod flow;
mod frames;
mod ip;
mod isa;
mod loops;
mod mpls;
mod outcomes;
mod output;
mod shared;
mod srv6;
mod state;
mod stations;
mod tunnel;
mod words;

use arrayvec::ArrayVec;
use seam_dpdk::BURST;

use self::batch::{BATCH, Batch};
pub use self::isa::Isa;
use self::isa::apart;
use self::loops::{Routed, Rule, Step};
use self::outcomes::{Outcome, Outcomes};
use self::state::{Packet, State};
use super::{Counting, Event, Observer, Origin, Outlet, Pipeline};
use crate::Buffer;
use crate::places::Places;
use crate::tables::{Interface, LabelTable, MacTable, PortId, Station, Tables};

impl<'t> Pipeline<'t, Counting<'t>> {
    /// Like [`run`](Self::run) for frames from a port, by the express lane where they can take it.
    #[inline]
    pub fn run_express<B: Buffer>(
        &mut self,
        port: PortId,
        burst: &mut ArrayVec<B, BURST>,
        outlet: &mut impl Outlet<B>,
    ) {
        self.run_express_with(Isa::best(), port, burst, outlet);
    }

    /// The same with only these instructions.
    #[inline]
    pub fn run_express_with<B: Buffer>(
        &mut self,
        isa: Isa,
        port: PortId,
        burst: &mut ArrayVec<B, BURST>,
        outlet: &mut impl Outlet<B>,
    ) {
        self.run_and_measure(isa, port, burst, outlet);
    }

    /// The same, and returns how many bytes the frames came with.
    #[inline(never)]
    pub(crate) fn run_and_measure<B: Buffer>(
        &mut self,
        isa: Isa,
        port: PortId,
        burst: &mut ArrayVec<B, BURST>,
        outlet: &mut impl Outlet<B>,
    ) -> usize {
        let (outcomes, forwarded) = (&mut Outcomes::new(), self.observer.forwarded_bytes());
        let received = Lane::new(isa, self.tables, self.observer, port).take_all(burst, outcomes);
        match outcomes.common_port() {
            Some(out) => {
                self.observer.nonstop(burst.len());
                let bytes = self.observer.forwarded_bytes().wrapping_sub(forwarded);
                outlet.send_measured(out, burst, bytes);
            }
            None => self.send_each(port, burst, outcomes, outlet),
        }
        received
    }

    /// Sends what the lane has finished, and has the stages do the rest, all in order.
    #[inline(never)]
    fn send_each<B: Buffer>(
        &mut self,
        port: PortId,
        burst: &mut ArrayVec<B, BURST>,
        outcomes: &Outcomes,
        outlet: &mut impl Outlet<B>,
    ) {
        let (mut held, mut finished) = (ArrayVec::new(), 0);
        for (buffer, outcome) in burst.drain(..).zip(outcomes.iter()) {
            match outcome {
                Outcome::Finished { port: out, vlan } => {
                    if !held.is_empty() {
                        self.run_held(port, &mut held, outlet);
                    }

                    outlet.send(out, vlan, buffer);
                    finished += 1;
                }
                Outcome::Left { counted } => {
                    held.push((buffer, counted));
                    if held.is_full() {
                        self.run_held(port, &mut held, outlet);
                    }
                }
            }
        }
        self.observer.nonstop(finished);
        self.run_held(port, &mut held, outlet);
    }

    #[cold]
    #[inline(never)]
    fn run_held<B: Buffer>(
        &mut self,
        port: PortId,
        held: &mut ArrayVec<(B, u8), { super::BATCH }>,
        outlet: &mut impl Outlet<B>,
    ) {
        if !held.is_empty() {
            self.observer.staged(held.len());
            self.resume(Origin::Port(port), held.drain(..), outlet);
        }
    }
}

/// What the lane needs for one port's frames.
struct Lane<'t> {
    isa: Isa,
    tables: Tables<'t>,
    labels: &'t LabelTable,
    macs: &'t MacTable,
    counting: Counting<'t>,
    port: PortId,
    interface: Interface,
    seed: u64,
    is_pipe: bool,
}

impl<'t> Lane<'t> {
    fn new(isa: Isa, tables: Tables<'t>, counting: Counting<'t>, port: PortId) -> Self {
        let setup = tables.setup;
        Self {
            isa,
            tables,
            labels: tables.main_labels(),
            macs: tables.macs(),
            counting,
            port,
            interface: setup.ports.get(usize::from(port.0)).copied().unwrap_or_default(),
            seed: setup.seed,
            is_pipe: setup.is_pipe,
        }
    }

    /// Takes each frame as far as the lane goes, and says what has come of it. Returns how many
    /// bytes they came with.
    #[inline(always)]
    fn take_all(&self, burst: &mut [impl Buffer], outcomes: &mut Outcomes) -> usize {
        let (batch, shared_sids, mut bytes) = (&mut Batch::new(), &mut ArrayVec::new(), 0);
        for buffers in burst.chunks_mut(BATCH) {
            bytes += apart!(self, batch, buffers, arrive);
            self.travel(batch, shared_sids);
            outcomes.add(batch);
        }
        bytes
    }

    /// Counts a step, for a packet that was this long at it.
    #[inline(always)]
    fn count(&self, state: &mut State<'_, 't>, event: Event<'t>, length: usize) {
        *state.counted += 1;
        { self.counting }.note(event, length);
    }
}
