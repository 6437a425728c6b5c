//! Much of a border's traffic is to a few SIDs that decapsulate, or under a service's label. Such
//! an entry is looked up once, and its packets are picked out, counted and sent on together.

use arrayvec::ArrayVec;

use super::isa::apart;
use super::srv6::decapsulate;
use super::{Batch, Lane, Rule, State, Station};
use crate::Buffer;
use crate::counters::Counter;
use crate::tables::{Installed, Next, Target, VrfId, Ways};
use crate::wire::{Header, Lse};

/// Those that have been found in a burst so far.
pub(super) type SharedSids<'t> = ArrayVec<SharedSid<'t>, 4>;

pub(super) struct SharedSid<'t> {
    address: [u32; 4],
    target: Target,
    installed: &'t Installed,
    ways: Ways,
    counters: [&'t Counter; 2],
}

impl<'t> Lane<'t> {
    /// Takes the packets to shared SIDs out of those whose IPv6 headers have just been checked.
    #[inline(always)]
    pub(super) fn share_sids(
        &self,
        batch: &mut Batch<'_, 't, impl Buffer>,
        known: &mut SharedSids<'t>,
    ) {
        for sid in &*known {
            apart!(self, batch, sid, share);
        }
        while !known.is_full()
            && let Some(sid) = apart!(self, batch, (), find_shared_sid)
        {
            apart!(self, batch, &sid, share);
            known.push(sid);
        }
    }

    /// A SID that decapsulates, and that two of the first few packets are to.
    #[inline(always)]
    fn find_shared_sid(
        &self,
        batch: &mut Batch<'_, 't, impl Buffer>,
        (): (),
    ) -> Option<SharedSid<'t>> {
        let (mut seen, places) = ([[0; 4]; 6], batch.waiting_for(Station::IPV6_ROUTE));
        let in_main = places
            .take(seen.len())
            .filter(|place| batch.states.vrf[*place] == u32::from(VrfId::MAIN.0));
        let address = in_main.enumerate().find_map(|(count, place)| {
            seen[count] = *destination(&batch.words_of(place));
            seen[..count].contains(&seen[count]).then_some(seen[count])
        })?;
        let bytes = zerocopy::transmute!(address.map(u32::to_be));
        let target = self.tables.ipv6().lookup(VrfId::MAIN, &bytes);
        let installed = self.tables.installed(target)?;
        let sid = installed.action.sid.filter(|sid| !sid.is_transit)?;
        let counters = self.counting.of_sid(sid.behavior, target);
        Some(SharedSid { address, target, installed, ways: installed.ways, counters })
    }

    #[inline(always)]
    fn share(&self, batch: &mut Batch<'_, 't, impl Buffer>, sid: &SharedSid<'t>) {
        let (packets, bytes) = traffic(batch, sid);
        sid.counters.iter().for_each(|counter| counter.add(packets, bytes));
        give_entry(batch, Station::IPV6_ROUTE, sid.target, sid.installed);
        self.apply_to_all(batch, sid);
    }

    /// Takes the packets with the first one's label out of those that have just lost theirs, if
    /// the second has it too and it is a VRF's or a pseudowire's.
    #[inline(always)]
    pub(super) fn share_label(&self, batch: &mut Batch<'_, 't, impl Buffer>, (): ()) -> Option<()> {
        let places = batch.waiting_for(Station::POPPED_LABEL);
        let mut labels = places.map(|place| Lse(batch.states.popped[place].into()).label());
        let label = labels.next().filter(|first| labels.next() == Some(*first))?;
        let target = self.labels.get(label);
        let installed = self.tables.installed(target)?;
        let (Next::Lookup { .. } | Next::Frames(_)) = installed.action.next else { return None };
        let shared = &SharedLabel { label: label.get(), ways: installed.ways };
        let (packets, bytes) = traffic(batch, shared);
        self.counting.of_label(label).add(packets, bytes + packets * Lse::LEN);
        give_entry(batch, Station::POPPED_LABEL, target, installed);
        self.apply_to_all(batch, shared);
        Some(())
    }
}

/// Gives an entry to the packets at a station, unless it leads to a lookup, which finds their next.
/// Those that do not share it get their own at that station.
#[inline(always)]
fn give_entry<'t>(
    batch: &mut Batch<'_, 't, impl Buffer>,
    station: Station,
    target: Target,
    installed: &'t Installed,
) {
    if !matches!(installed.action.next, Next::Lookup { .. }) {
        for place in batch.waiting_for(station) {
            (batch.states.target[place], batch.states.installed[place]) = (target, Some(installed));
        }
    }
}

/// How many packets a rule takes, and their bytes.
#[inline(always)]
fn traffic<'t, const N: usize>(
    batch: &mut Batch<'_, 't, impl Buffer>,
    rule: &impl Rule<'t, N>,
) -> (usize, usize) {
    let (mut packets, mut bytes) = (0, 0);
    for place in batch.span() {
        let (words, state) = (&batch.words_of(place), batch.states.at(place));
        let is_taken = rule.takes(&state, words);
        packets += u32::from(is_taken);
        bytes += std::hint::select_unpredictable(is_taken, *state.len, 0);
    }
    (packets as usize, bytes as usize)
}

#[inline(always)]
fn destination([_, _, _, _, _, _, address @ ..]: &[u32; 10]) -> &[u32; 4] {
    address
}

impl<'t> Rule<'t, 10> for SharedSid<'t> {
    #[inline(always)]
    fn takes(&self, state: &State<'_, 't>, header: &[u32; 10]) -> bool {
        let pairs = destination(header).iter().zip(&self.address);
        let is_to_it = pairs.fold(true, |all, (word, wanted)| all & (word == wanted));
        is_to_it & (*state.station == Station::IPV6_ROUTE) & state.is_in_main()
    }

    #[inline(always)]
    fn apply(&self, _: &Lane<'t>, state: &mut State<'_, 't>, _: &[u32; 10]) {
        // These are the route's step and the SID's.
        *state.counted = state.counted.wrapping_add(2);
        decapsulate(state, &self.ways);
    }
}

struct SharedLabel {
    label: u32,
    ways: Ways,
}

impl<'t> Rule<'t, 0> for SharedLabel {
    #[inline(always)]
    fn takes(&self, state: &State<'_, 't>, _: &[u32; 0]) -> bool {
        (*state.station == Station::POPPED_LABEL) & (*state.popped >> 12 == self.label)
    }

    #[inline(always)]
    fn apply(&self, _: &Lane<'t>, state: &mut State<'_, 't>, _: &[u32; 0]) {
        *state.counted = state.counted.wrapping_add(1);
        *state.station = self.ways.exposed.shifted_to(*state.payload);
        state.enter(self.ways.vrf);
    }
}
