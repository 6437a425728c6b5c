//! Every source's entries, in order.

use std::ops::RangeInclusive;

use seam_dataplane::tables::Target;

use super::place::{Ipv4Place, Place};
use super::runs::Runs;

#[derive(Default)]
pub(super) struct Entries {
    /// There are the most of these, and with short keys twice as many fit the cache.
    ipv4: Runs<Ipv4Place>,
    others: Runs<Place>,
}

/// What a write found, and what it left.
pub(super) struct Written {
    /// The entry that was at its place.
    pub old: Option<Target>,
    /// The entries that its spot has now.
    pub field: Field,
}

/// The entries that compete for one word of the workers' tables.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Field {
    Empty,
    Sole(Target),
    Contested,
}

impl Field {
    /// The field with one more entry in it.
    pub fn with(self, target: Target) -> Self {
        if self == Self::Empty { Self::Sole(target) } else { Self::Contested }
    }
}

impl Entries {
    pub fn get(&self, place: Place) -> Option<Target> {
        self.range(place..=place).next().map(|(_, target)| target)
    }

    /// The entries at these places, which are of one VRF or other table, in order.
    pub fn range(&self, places: RangeInclusive<Place>) -> impl Iterator<Item = (Place, Target)> {
        let (first, last) = places.into_inner();
        let is_within = move |(place, _): &(Place, Target)| *place <= last;
        let ipv4 = first.ipv4().map(|first| self.ipv4.from(first)).into_iter().flatten();
        let others = last.ipv4().is_none().then(|| self.others.from(first)).into_iter().flatten();
        let ipv4 = ipv4.map(|(place, target)| (place.into(), target));
        ipv4.take_while(is_within).chain(others.take_while(is_within))
    }

    /// The last place up to `limit` that has an entry, if that is in the same table.
    pub fn last_up_to(&self, limit: Place) -> Option<Place> {
        let last = match limit.ipv4() {
            Some(limit) => self.ipv4.last_up_to(limit).map(Place::from),
            None => self.others.last_up_to(limit),
        };
        last.filter(|last| last.is_in_table_of(limit))
    }

    /// Sets or removes an entry.
    pub fn set(&mut self, place: Place, target: Option<Target>) -> Written {
        match place.ipv4() {
            Some(place) => self.ipv4.set(place, target),
            None => self.others.set(place, target),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;
    use std::net::IpAddr;

    use ipnet::IpNet;
    use proptest::collection::vec;
    use proptest::prelude::*;
    use seam_config::Label;
    use seam_dataplane::tables::{ActionId, VrfId};

    use super::super::Source;
    use super::super::place::Spot;
    use super::*;

    const SOURCES: [Source; 3] = [Source::Builtin, Source::Igp, Source::Neighbor];

    /// In order: those below 450 are IPv4 routes, and the others IPv6.
    fn place(number: usize) -> Place {
        let (spot, source) = (number / SOURCES.len(), SOURCES[number % SOURCES.len()]);
        let address = match spot / 2 {
            byte @ ..75 => IpAddr::from([byte as u8, 0, 0, 0]),
            byte => IpAddr::from([byte as u16, 0, 0, 0, 0, 0, 0, 0]),
        };
        Spot::Route(VrfId::MAIN, IpNet::new_assert(address, 31 + spot as u8 % 2)).by(source)
    }

    proptest! {
        #![proptest_config(crate::tests::seeded(20))]

        /// Stretches of places are filled and emptied, so that runs split, shrink and go.
        #[test]
        fn they_behave_as_an_ordered_map(
            stretches in vec((0..600_usize, 1..300_usize, 1..4_usize, any::<bool>()), 1..20),
        ) {
            let (mut entries, mut model) = (Entries::default(), BTreeMap::new());
            let within = |model: &BTreeMap<Place, Target>, places: RangeInclusive<Place>| -> Vec<_> {
                model.range(places).map(|(place, target)| (*place, *target)).collect()
            };
            for (turn, (first, count, step, is_set)) in (0..).zip(stretches) {
                let target = Target::new(ActionId::default(), [Label::from_low_bits(turn); 2]);
                for at in (first..first + count).step_by(step).map(place) {
                    let written = entries.set(at, is_set.then_some(target));
                    let old = if is_set { model.insert(at, target) } else { model.remove(&at) };
                    let field = match within(&model, at.spot().places())[..] {
                        [] => Field::Empty,
                        [(_, only)] => Field::Sole(only),
                        _ => Field::Contested,
                    };
                    prop_assert_eq!((written.old, written.field), (old, field));
                }
                for at in (0..900).map(place) {
                    prop_assert_eq!(entries.get(at), model.get(&at).copied());
                    let last = model.range(..=at).next_back().map(|(place, _)| *place);
                    prop_assert_eq!(entries.last_up_to(at), last.filter(|last| last.is_in_table_of(at)));
                }
                let places = place(first / 2)..=place(first + count);
                prop_assert_eq!(entries.range(places.clone()).collect::<Vec<_>>(), within(&model, places));
            }
        }
    }
}
