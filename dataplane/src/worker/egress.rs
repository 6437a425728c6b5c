//! A queue, and the frames that wait for it.

use std::time::Duration;

use seam_dpdk::{Burst, Mbuf};

use super::Transmit;
use super::capture::Point;
use super::exits::Books;
use crate::tables::PortId;
use crate::{Buffer, Reason};

/// How long frames wait for a device that takes none. A burst can be longer than its queue.
const PATIENCE: Duration = Duration::from_millis(5);

pub(super) struct Egress {
    pending: Burst,
    bytes: usize,
    /// How many of the pending frames the queue has refused already.
    refused: usize,
    /// Since when the queue has taken nothing that it was offered.
    stalled_since: Option<Duration>,
    queue: Box<dyn Transmit>,
    /// The port, if the queue is a device's and not a ring to another worker.
    port: Option<PortId>,
}

impl Egress {
    pub fn new(queue: Box<dyn Transmit>, port: Option<PortId>) -> Self {
        Self { pending: Burst::new(), bytes: 0, refused: 0, stalled_since: None, queue, port }
    }

    #[inline(always)]
    pub fn push(&mut self, frame: Mbuf, books: &mut Books<'_>) {
        if self.pending.is_full() {
            self.make_room(1, books);
        }
        self.bytes += frame.len();
        self.pending.push(frame);
    }

    /// Takes a whole burst, of so many bytes.
    #[inline(always)]
    pub fn append(&mut self, frames: &mut Burst, bytes: usize, books: &mut Books<'_>) {
        if frames.len() > self.pending.remaining_capacity() {
            self.make_room(frames.len(), books);
        }
        debug_assert_eq!(bytes, frames.iter().map(Mbuf::len).sum::<usize>());
        self.bytes += bytes;
        Mbuf::move_all(frames, &mut self.pending);
    }

    /// Offers the queue what is pending, and returns how many frames go on waiting.
    #[inline]
    pub fn flush(&mut self, books: &mut Books<'_>) -> usize {
        if !self.pending.is_empty() {
            self.transmit(books);
        }
        self.pending.len()
    }

    #[inline(never)]
    fn transmit(&mut self, books: &mut Books<'_>) {
        let (offered, bytes) = (self.pending.len(), self.bytes);
        if let Some(port) = self.port {
            books.capture_all(port, Point::Sent(port), &self.pending[self.refused..]);
        }
        self.queue.transmit(&mut self.pending);
        (self.refused, self.bytes) = (self.pending.len(), self.pending.iter().map(Mbuf::len).sum());
        let Some(port) = self.port else { return self.give_up(books) };
        books
            .counters
            .sent
            .at(books.interface_of(port).index())
            .add(offered - self.refused, bytes - self.bytes);
        if self.refused < offered {
            self.stalled_since = None;
        } else if books.clock.now()
            >= *self.stalled_since.get_or_insert(books.clock.now()) + PATIENCE
        {
            self.give_up(books);
        }
    }

    #[cold]
    #[inline(never)]
    fn make_room(&mut self, count: usize, books: &mut Books<'_>) {
        self.transmit(books);
        if count > self.pending.remaining_capacity() {
            self.give_up(books);
        }
    }

    /// Drops the frames that were refused.
    fn give_up(&mut self, books: &mut Books<'_>) {
        let interface = self.port.map(|port| books.interface_of(port));
        let reason = if interface.is_some() { Reason::TxQueueFull } else { Reason::HandoffFull };
        for frame in self.pending.drain(..) {
            books.discard(reason, interface.unwrap_or_default(), frame.frame());
        }
        (self.refused, self.bytes) = (0, 0);
    }
}
