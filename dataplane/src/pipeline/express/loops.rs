//! The kinds of loop that take a batch through a station.

use super::isa::apart;
use super::{BATCH, Batch, Lane, Packet, Places, State, Station};
use crate::Buffer;
use crate::pipeline::ip::Family;
use crate::tables::{Target, VrfId};

/// What is done to many packets at once, given `N` words of each as numbers. It is worked out for
/// every place of a batch, whatever is there, and must neither branch nor panic.
pub(super) trait Rule<'t, const N: usize> {
    /// Whether it is for this packet.
    fn takes(&self, state: &State<'_, 't>, words: &[u32; N]) -> bool;

    /// Changes the packet's state, and its station with it.
    fn apply(&self, lane: &Lane<'t>, state: &mut State<'_, 't>, words: &[u32; N]);
}

/// What is done to one packet at a time.
pub(super) trait Step<'t> {
    const STATION: Station;
    /// Whether it has a [`scout`](Self::scout).
    const SCOUTS: bool = false;

    /// Loads what the step will need, for many packets before any takes it. A step is too long for
    /// the CPU to overlap the cache misses of many; this is not.
    #[inline(always)]
    fn scout(&self, _: &Lane<'t>, _: &mut Packet<'_, 't, impl Buffer>) {}

    /// Takes a packet through it, and names the next station, or leaves it for the stages.
    fn step(&self, lane: &Lane<'t>, packet: &mut Packet<'_, 't, impl Buffer>) -> Option<Station>;
}

/// A step that starts with the `target` of a route, in the packet's VRF.
pub(super) trait Routed<'t>: Step<'t> {
    type Family: Family;

    /// What is looked up.
    fn address(packet: &Packet<'_, 't, impl Buffer>) -> <Self::Family as Family>::Address;
}

impl<'t> Lane<'t> {
    /// The first station that any packet waits for.
    #[inline(always)]
    pub(super) fn next_station(&self, batch: &mut Batch<'_, 't, impl Buffer>) -> Station {
        apart!(self, batch, (), least_station)
    }

    #[inline(always)]
    fn least_station(&self, batch: &mut Batch<'_, 't, impl Buffer>, (): ()) -> Station {
        Station(batch.states.station.iter().map(|station| station.0).fold(u32::MAX, u32::min))
    }

    /// Applies a rule to the words of each packet's current header.
    #[inline(always)]
    pub(super) fn read_and_sweep<const N: usize>(
        &self,
        batch: &mut Batch<'_, 't, impl Buffer>,
        rule: &impl Rule<'t, N>,
    ) {
        batch.words.read::<N>(self.isa, batch.buffers, &batch.states.offset);
        self.sweep(batch, rule);
    }

    /// Applies a rule to the words that were last read.
    #[inline(always)]
    pub(super) fn sweep<const N: usize>(
        &self,
        batch: &mut Batch<'_, 't, impl Buffer>,
        rule: &impl Rule<'t, N>,
    ) {
        apart!(self, batch, rule, apply_to_all);
    }

    #[inline(always)]
    pub(super) fn apply_to_all<const N: usize>(
        &self,
        batch: &mut Batch<'_, 't, impl Buffer>,
        rule: &impl Rule<'t, N>,
    ) {
        // A mask that the compiler knew would become masked stores, which AMD's CPUs take long over.
        let ones = std::hint::black_box(u32::MAX);
        for place in batch.span() {
            let (words, mut state) = (&batch.words_of(place), batch.states.at(place));
            let mask = if rule.takes(&state, words) { ones } else { 0 };
            rule.apply(self, &mut state, words);
            state.keep_if(mask);
        }
    }

    /// Takes the packets that wait for a step through it.
    #[inline(always)]
    pub(super) fn visit(&self, batch: &mut Batch<'_, 't, impl Buffer>, step: &impl Step<'t>) {
        apart!(self, batch, step, step_all);
    }

    #[inline(always)]
    fn step_all<S: Step<'t>>(&self, batch: &mut Batch<'_, 't, impl Buffer>, step: &S) {
        let places = batch.waiting_for(S::STATION);
        for place in if S::SCOUTS { places.clone() } else { Places::default() } {
            step.scout(self, &mut batch.packet(place));
        }
        for place in places {
            self.take(step, &mut batch.packet(place));
        }
    }

    /// The same, with all their routes looked up together.
    #[inline(always)]
    pub(super) fn visit_routed(
        &self,
        batch: &mut Batch<'_, 't, impl Buffer>,
        step: &impl Routed<'t>,
    ) {
        apart!(self, batch, step, route_all);
    }

    #[inline(always)]
    fn route_all<S: Routed<'t>>(&self, batch: &mut Batch<'_, 't, impl Buffer>, step: &S) {
        let places = batch.waiting_for(S::STATION);
        let are_all = places.len() == batch.buffers.len();
        let (mut vrfs, mut addresses) = ([VrfId::MAIN; BATCH], [Default::default(); BATCH]);
        let mut gather = |index: usize, place| {
            let packet = batch.packet(place);
            (vrfs[index % BATCH], addresses[index % BATCH]) =
                (packet.state.vrf(), S::address(&packet));
        };
        // Where all have come, the loop can be one of vectors, and the answers are in their places.
        let (count, targets) = (places.len(), &mut [Target::NONE; BATCH]);

        if are_all {
            for place in 0..count.min(BATCH) {
                gather(place, place);
            }
        } else {
            for (index, place) in places.clone().enumerate() {
                gather(index, place);
            }
        }
        S::Family::routes(self.tables).look_up_all(&vrfs, &addresses[..count], targets);
        if are_all {
            batch.states.target = *targets;
        } else {
            for (place, target) in places.clone().zip(targets) {
                batch.states.target[place] = *target;
            }
        }
        for place in places {
            self.take(step, &mut batch.packet(place));
        }
    }

    #[inline(always)]
    fn take(&self, step: &impl Step<'t>, packet: &mut Packet<'_, 't, impl Buffer>) {
        *packet.state.station = step.step(self, packet).unwrap_or(Station::NONE);
    }
}
