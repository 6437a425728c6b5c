//! The forwarding logic: a burst of frames in; frames, punts and drops out.
//!
//! Ordinary packets take the `express` lane. The stages here define what it must do, and take
//! everything else. A burst goes through each in a short loop over the packets that need it, so
//! that the CPU overlaps their cache misses. A stage handles one header of one packet and names the
//! next stage. Packets leave in the order in which they came.

mod bridge;
mod decap;
mod ethernet;
mod express;
mod fragment;
mod ip;
mod mpls;
mod observer;
mod output;
mod packet;
mod pseudowire;
mod srv6;

use arrayvec::ArrayVec;
use seam_dpdk::BURST;

pub use self::express::Isa;
pub use self::observer::{Counting, Event, Observer};
use self::packet::{FRESH_TTL, Packet, State, Stop};
pub use self::srv6::shifted;
use crate::punt::{Class, Punt};
use crate::tables::{
    Action, Guard, InterfaceId, LabelTableId, Next, PortId, Tables, Target, VrfId,
};
use crate::wire::{Ipv4, Ipv6, Payload};
use crate::{Buffer, Reason};

/// How many packets go through the stages together: few enough to stay in the first-level cache.
const BATCH: usize = 32;

/// How often a packet can come back for another lookup: more often than in the express lane.
const MOST_ROUNDS: usize = 64;

/// Where a burst comes from.
#[derive(Clone, Copy, Debug)]
pub enum Origin {
    /// Ethernet frames from a port.
    Port(PortId),
    /// Packets that this router made, or took out of a protected tunnel.
    Router {
        /// What they start with.
        payload: Payload,
        /// Where IP is looked up.
        vrf: VrfId,
        /// Where labels are looked up.
        labels: LabelTableId,
    },
}

/// Where packets end up.
pub trait Outlet<B> {
    /// Takes a finished frame.
    fn send(&mut self, port: PortId, vlan: Option<InterfaceId>, frame: B);

    /// Takes a whole burst of finished frames, none of which is for a VLAN.
    fn send_all(&mut self, port: PortId, frames: &mut ArrayVec<B, BURST>) {
        frames.drain(..).for_each(|frame| self.send(port, None, frame));
    }

    /// The same, with how many bytes they have together.
    fn send_measured(&mut self, port: PortId, frames: &mut ArrayVec<B, BURST>, _bytes: usize) {
        self.send_all(port, frames);
    }

    /// Takes a copy of a frame for the control thread.
    fn punt(&mut self, class: Class, punt: Punt, frame: &[u8]) -> Result<(), Reason>;

    /// Is told of a frame that goes nowhere.
    fn discard(&mut self, reason: Reason, interface: InterfaceId, frame: &[u8]);

    /// Gives an empty buffer, if there is one.
    fn allocate(&mut self) -> Option<B>;
}

/// What a packet needs next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    Mpls,
    Ipv4,
    Ipv6,
    Bridge,
    Output,
}

type Step = Result<Stage, Stop>;

/// The packets of a batch that wait for one lookup stage, by their position in the batch.
type Lane = ArrayVec<u8, BATCH>;

/// The forwarding logic, over one view of the tables.
pub struct Pipeline<'t, O> {
    tables: Tables<'t>,
    observer: O,
}

impl<'t> Pipeline<'t, Counting<'t>> {
    /// A pipeline that keeps the counters of the thread that holds `guard`.
    #[inline]
    pub fn counting(guard: &'t Guard<'_>) -> Self {
        Self::new(guard.tables(), Counting::new(guard))
    }
}

impl<'t, O: Observer<'t>> Pipeline<'t, O> {
    /// A pipeline that tells `observer` of each step.
    #[inline]
    pub fn new(tables: Tables<'t>, observer: O) -> Self {
        Self { tables, observer }
    }

    /// Takes every buffer to exactly one end: sent, punted or discarded.
    #[inline]
    pub fn run<B: Buffer>(
        &mut self,
        origin: Origin,
        buffers: impl IntoIterator<Item = B>,
        outlet: &mut impl Outlet<B>,
    ) {
        self.resume(origin, buffers.into_iter().map(|buffer| (buffer, 0)), outlet);
    }

    /// The same for buffers that each come with how many of their steps have been counted.
    #[inline]
    fn resume<B: Buffer>(
        &mut self,
        origin: Origin,
        mut buffers: impl Iterator<Item = (B, u8)>,
        outlet: &mut impl Outlet<B>,
    ) {
        let mut batch = Batch { packets: ArrayVec::new(), lanes: Default::default() };
        loop {
            self.receive(origin, buffers.by_ref().take(BATCH), &mut batch);
            if batch.packets.is_empty() {
                return;
            }
            self.look_up(&mut batch);
            self.finish(&mut batch.packets, outlet);
        }
    }

    #[inline(always)]
    fn receive<B: Buffer>(
        &mut self,
        origin: Origin,
        buffers: impl Iterator<Item = (B, u8)>,
        batch: &mut Batch<'t, B>,
    ) {
        match origin {
            Origin::Port(port) => {
                let own =
                    self.tables.setup.ports.get(usize::from(port.0)).copied().unwrap_or_default();
                if own.circuit != Target::NONE {
                    for buffer in buffers {
                        batch.add(buffer, |packet| self.port_circuit(packet, port, &own));
                    }
                    return;
                }
                for buffer in buffers {
                    batch.add(buffer, |packet| self.ethernet(packet, port, &own));
                }
            }
            Origin::Router { payload, vrf, labels } => {
                for buffer in buffers {
                    batch.add(buffer, |packet| {
                        (packet.payload, packet.vrf, packet.labels) = (payload, vrf, labels);
                        // What we make ourselves has no hop to count yet.
                        (packet.ttl, packet.has_ttl) = (FRESH_TTL, payload != Payload::Mpls);
                        packet.is_trusted = true;
                        lookup_stage(payload)
                    });
                }
            }
        }
    }

    /// Runs the lookup stages until every packet has paths or has stopped.
    #[inline(always)]
    fn look_up<B: Buffer>(&mut self, batch: &mut Batch<'t, B>) {
        for _ in 0..MOST_ROUNDS {
            let lane = batch.take(Stage::Ipv6);
            batch.visit(&lane, |packet| self.descend::<Ipv6>(packet));
            batch.step(&lane, |packet| self.ipv6(packet));

            let lane = batch.take(Stage::Mpls);
            batch.step(&lane, |packet| self.mpls(packet));

            let lane = batch.take(Stage::Ipv4);
            batch.visit(&lane, |packet| self.descend::<Ipv4>(packet));
            batch.step(&lane, |packet| self.ipv4(packet));

            let lane = batch.take(Stage::Bridge);
            batch.step(&lane, |packet| self.bridge(packet));

            if batch.lanes.iter().all(Lane::is_empty) {
                return;
            }
        }
        for stage in [Stage::Mpls, Stage::Ipv4, Stage::Ipv6] {
            let lane = batch.take(stage);
            batch.step(&lane, |_| Err(Reason::TooManyLookups.into()));
        }
    }

    /// Notes a step that the express lane takes too, unless it has counted that one.
    #[inline(always)]
    fn note_once(&mut self, packet: &mut Packet<'_, 't>, event: Event<'t>, length: usize) {
        match packet.counted {
            0 => self.observer.note(event, length),
            _ => packet.counted -= 1,
        }
    }

    /// Does what the entry that a packet has matched says, with the payload that is left.
    #[inline(always)]
    fn follow(&mut self, packet: &mut Packet<'_, 't>, action: &'t Action) -> Step {
        match action.next {
            Next::Forward(ref paths) => {
                packet.paths = &paths[packet.payload as usize];
                Ok(Stage::Output)
            }
            Next::Lookup { vrf, labels } => {
                packet.vrf = vrf;
                packet.labels = labels.unwrap_or(packet.labels);
                if packet.payload == Payload::Mpls && vrf != VrfId::MAIN {
                    return Err(Reason::WrongPayload.into());
                }
                // RFC 3443 section 3.3: in the pipe model, a popped label's TTL is forgotten.
                if self.tables.setup.is_pipe && !packet.is_checked {
                    packet.has_ttl = false;
                }
                lookup_stage(packet.payload)
            }
            Next::Frames(ref frames) => self.frames(packet, frames),
            Next::Local => self.local(packet),
            Next::Drop(reason) => Err(ip::refusal(reason)),
        }
    }
}

#[inline(always)]
fn lookup_stage(payload: Payload) -> Step {
    match payload {
        Payload::Mpls => Ok(Stage::Mpls),
        Payload::Ipv4 => Ok(Stage::Ipv4),
        Payload::Ipv6 => Ok(Stage::Ipv6),
        Payload::Ethernet => Err(Reason::WrongPayload.into()),
    }
}

/// Packets that go through the stages together.
struct Batch<'t, B> {
    packets: ArrayVec<(B, State<'t>), BATCH>,
    /// By [`Stage`].
    lanes: [Lane; 4],
}

impl<'t, B: Buffer> Batch<'t, B> {
    /// Adds a packet, and takes it through its first stage.
    #[inline(always)]
    fn add(&mut self, (buffer, counted): (B, u8), first: impl FnOnce(&mut Packet<'_, 't>) -> Step) {
        let (extent, index) = (buffer.extent(), self.packets.len());
        let state = State {
            start: extent.start as u16,
            end: extent.end as u16,
            counted,
            ..State::default()
        };
        self.packets.push((buffer, state));
        self.step_one(index as u8, first);
    }

    #[inline(always)]
    fn take(&mut self, stage: Stage) -> Lane {
        std::mem::take(&mut self.lanes[stage as usize])
    }

    #[inline(always)]
    fn visit(&mut self, lane: &Lane, mut visit: impl FnMut(&mut Packet<'_, 't>)) {
        for index in lane {
            let (buffer, state) = &mut self.packets[usize::from(*index)];
            visit(&mut Packet { room: buffer.room_mut(), state });
        }
    }

    /// Takes the packets of `lane` through a stage, and puts each in line for its next.
    #[inline(always)]
    fn step(&mut self, lane: &Lane, mut stage: impl FnMut(&mut Packet<'_, 't>) -> Step) {
        for index in lane {
            self.step_one(*index, &mut stage);
        }
    }

    #[inline(always)]
    fn step_one(&mut self, index: u8, stage: impl FnOnce(&mut Packet<'_, 't>) -> Step) {
        let (buffer, state) = &mut self.packets[usize::from(index)];
        match stage(&mut Packet { room: buffer.room_mut(), state }) {
            Ok(Stage::Output) => {}
            Ok(lookup) => self.lanes[lookup as usize].push(index),
            Err(stop) => state.stop = Some(stop),
        }
    }
}
