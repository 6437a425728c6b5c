//! The worker loop: poll each queue, run the burst to completion, transmit.
//!
//! A worker takes no lock, allocates nothing from the heap and never waits for another thread.

pub mod capture;
mod egress;
mod exits;
mod mailbox;
mod police;
mod queues;
#[cfg(test)]
mod tests;
mod wiring;

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{self, AtomicBool};
use std::time::{Duration, Instant};

use seam_config::Idle;
use seam_dpdk::{BURST, Burst, Mbuf, Pool, cycles};

use self::capture::Point;
use self::egress::Egress;
use self::exits::{Books, Exits, Punts, Tap};
pub use self::mailbox::{Doorbell, Receiver, Sender, mailbox};
pub use self::police::{Clock, Policer};
pub use self::queues::{Consumer, Producer, Receive, Transmit, ring};
pub use self::wiring::{Outgoing, PortQueues, Tether, Wiring};
use crate::flow::Flow;
use crate::pipeline::{Isa, Outlet, Pipeline};
use crate::tables::{InterfaceId, PortId, Reader};
use crate::wire::Payload;
use crate::{Buffer, Reason};

/// A queue that a worker polls.
struct Input {
    port: PortId,
    queue: Box<dyn Receive>,
    role: Role,
}

/// What the frames from an input need.
enum Role {
    /// They come from the device, and are processed here.
    Device,
    /// They come from the device, and each goes to the worker that its flow belongs to.
    Distributor(Vec<Egress>),
    /// They come from a distributor, and are processed here.
    Distributed,
    /// They are finished, and come from a worker that has no queue on this port.
    Relay,
}

/// One forwarding thread's queues and state.
pub struct Worker {
    reader: Reader,
    pool: Pool,
    inputs: Vec<Input>,
    /// By [`PortId`].
    ports: Vec<Egress>,
    punts: Punts,
    from_control: Receiver<Outgoing>,
    tap: Tap,
    clock: Clock,
    /// How many frames wait for a full queue.
    waiting: usize,
}

impl Worker {
    /// Forwards until `stop` is set.
    pub fn run(&mut self, idle: Idle, stop: &AtomicBool) {
        let mut idle_since = None;
        while !stop.load(Relaxed) {
            if self.poll() > 0 {
                idle_since = None;
            } else if idle == Idle::Backoff {
                back_off(idle_since.get_or_insert_with(Instant::now).elapsed());
            }
        }
    }

    /// Takes one burst from each queue, and returns how many frames it has dealt with.
    pub fn poll(&mut self) -> usize {
        let (began, guard) = (cycles(), self.reader.enter());
        let (counters, setup) = (guard.counters(), guard.tables().setup);
        let books = Books {
            counters,
            setup,
            filter: self.tap.switch.get(),
            tap: &mut self.tap,
            clock: &self.clock,
        };
        let exits =
            &mut Exits { books, ports: &mut self.ports, punts: &mut self.punts, pool: self.pool };
        let (mut pipeline, mut burst) = (Pipeline::counting(&guard), Burst::new());

        let mut frames = send_for_control(&mut self.from_control, exits);
        for Input { port, queue, role } in &mut self.inputs {
            queue.receive(&mut burst);
            if burst.is_empty() {
                continue;
            }
            let (count, is_from_device) =
                (burst.len(), matches!(role, Role::Device | Role::Distributor(_)));
            if is_from_device {
                exits.books.capture_all(*port, Point::Received(*port), &burst);
            }
            let bytes = match role {
                Role::Device | Role::Distributed => {
                    counters.load.bursts.add(1);
                    counters.load.packets.add(count as u64);
                    pipeline.run_and_measure(Isa::best(), *port, &mut burst, exits)
                }
                Role::Distributor(workers) => distribute(&mut burst, workers, &mut exits.books),
                Role::Relay => relay(*port, &mut burst, exits),
            };
            if is_from_device {
                counters.received.at(exits.books.interface_of(*port).index()).add(count, bytes);
            }
            frames += count;
        }
        counters.load.polls.add(1);
        frames += self.waiting;
        if frames > 0 {
            self.waiting = exits.flush();
            counters.load.busy_cycles.add(cycles().wrapping_sub(began));
        }
        frames
    }
}

/// Sleeps for a fraction of the time that nothing has come, so that a busy link never finds the
/// worker asleep for long.
fn back_off(idle_for: Duration) {
    const SPIN: Duration = Duration::from_micros(100);
    const LONGEST_SLEEP: Duration = Duration::from_millis(1);
    if idle_for > SPIN {
        std::thread::sleep((idle_for / 8).min(LONGEST_SLEEP));
    }
}

/// Sends a burst on as it is, and returns its bytes.
fn relay(port: PortId, burst: &mut Burst, exits: &mut Exits<'_>) -> usize {
    let bytes = burst.iter().map(Mbuf::len).sum();
    exits.send_measured(port, burst, bytes);
    bytes
}

/// Spreads a burst over the workers, and returns its bytes. A flow always takes the same ring, so
/// it stays in order.
fn distribute(burst: &mut Burst, workers: &mut [Egress], books: &mut Books<'_>) -> usize {
    // Not the seed that chooses paths, or each worker would use only some of them.
    let (seed, bytes) = (!books.setup.seed, burst.iter().map(Mbuf::len).sum());
    for frame in burst.drain(..) {
        let hash = Flow::of(Payload::Ethernet, frame.frame(), seed).hash >> 32;
        workers[((hash * workers.len() as u64) >> 32) as usize].push(frame, books);
    }
    workers.iter_mut().for_each(|worker| _ = worker.flush(books));
    bytes
}

fn send_for_control(mailbox: &mut Receiver<Outgoing>, exits: &mut Exits<'_>) -> usize {
    let mut send = |Outgoing { port, vlan }, pieces: [&[u8]; 2]| match exits.allocate() {
        Some(mut frame) => {
            frame.fill(&pieces);
            exits.send(port, vlan, frame);
        }
        None => exits.discard(Reason::NoBuffer, InterfaceId::default(), pieces[0]),
    };
    std::iter::from_fn(|| mailbox.receive_with(&mut send)).take(BURST).count()
}
