//! Packets that go through the express lane together.

use zerocopy::FromZeros;

use super::state::{Packet, States};
use super::words::Words;
use super::{Places, Station};
use crate::Buffer;
use crate::encap::Outport;

/// How many there are at most: one for each bit of a word, and few enough for the first-level cache.
pub(super) const BATCH: usize = Places::MOST;

/// Rules go over a multiple of this many places, which fill the widest vector.
const GROUP: usize = 16;

/// Packets, each by its place.
pub(super) struct Batch<'a, 't, B> {
    pub states: States<'t>,
    /// What was last read of their headers.
    pub words: Words,
    pub buffers: &'a mut [B],
}

impl<'a, 't, B: Buffer> Batch<'a, 't, B> {
    #[inline(always)]
    pub fn new() -> Self {
        Self { states: States::new_zeroed(), words: Words::new_zeroed(), buffers: &mut [] }
    }

    /// Takes frames that have just arrived, and returns their bytes.
    ///
    /// Until they have passed [`Station::ARRIVAL`], their `offset` is where they start in their
    /// buffers.
    #[inline(always)]
    pub fn load(&mut self, buffers: &'a mut [B]) -> usize {
        let states = &mut self.states;
        (states.station, states.outport) = ([Station::NONE; BATCH], [Outport::NONE; BATCH]);
        states.station[..buffers.len()].fill(Station::ARRIVAL);
        for (place, buffer) in (0..BATCH).zip(&*buffers) {
            let extent = buffer.extent();
            states.offset[place] = extent.start as u32;
            states.len[place] = (extent.end - extent.start) as u32;
        }
        self.buffers = buffers;
        states.len[..self.buffers.len()].iter().sum::<u32>() as usize
    }

    /// The places that rules go over. Those that hold no packet wait for no station.
    #[inline(always)]
    pub fn span(&self) -> std::ops::Range<usize> {
        0..self.buffers.len().div_ceil(GROUP).min(BATCH / GROUP) * GROUP
    }

    /// The packets that wait for a station.
    #[inline(always)]
    pub fn waiting_for(&self, station: Station) -> Places {
        super::isa::equal(zerocopy::transmute_ref!(&self.states.station), station.0)
    }

    /// The first `N` words that were last read of a packet, as numbers.
    #[inline(always)]
    pub fn words_of<const N: usize>(&self, place: usize) -> [u32; N] {
        let mut words = [0; N];
        for (word, column) in words.iter_mut().zip(&self.words.columns) {
            *word = u32::from_be(column[place]);
        }
        words
    }

    #[inline(always)]
    pub fn packet(&mut self, place: usize) -> Packet<'_, 't, B> {
        Packet { buffers: self.buffers, place, state: self.states.at(place) }
    }
}
