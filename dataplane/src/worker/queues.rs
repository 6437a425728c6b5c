//! What a worker receives from and transmits to: a device's queue, or a ring to another worker.

use rtrb::RingBuffer;
pub use rtrb::{Consumer, Producer};
use seam_dpdk::{Burst, Mbuf, RxQueue, TxQueue};

/// A source of frames.
pub trait Receive: Send {
    /// Adds what has arrived to `burst`.
    fn receive(&mut self, burst: &mut Burst);
}

/// A sink for frames.
pub trait Transmit: Send {
    /// Takes frames from the front of `burst`, and leaves those that it has no space for.
    fn transmit(&mut self, burst: &mut Burst);
}

impl Receive for RxQueue {
    fn receive(&mut self, burst: &mut Burst) {
        self.receive(burst);
    }
}

impl Transmit for TxQueue {
    fn transmit(&mut self, burst: &mut Burst) {
        self.transmit(burst);
    }
}

/// A wait-free ring of frames from one thread to another.
pub fn ring(capacity: usize) -> (Producer<Mbuf>, Consumer<Mbuf>) {
    RingBuffer::new(capacity)
}

impl Receive for Consumer<Mbuf> {
    fn receive(&mut self, burst: &mut Burst) {
        let count = self.slots().min(burst.remaining_capacity());
        if let Ok(chunk) = self.read_chunk(count) {
            burst.extend(chunk);
        }
    }
}

impl Transmit for Producer<Mbuf> {
    fn transmit(&mut self, burst: &mut Burst) {
        let count = self.slots().min(burst.len());
        if let Ok(chunk) = self.write_chunk_uninit(count) {
            chunk.fill_from_iter(burst.drain(..count));
        }
    }
}
