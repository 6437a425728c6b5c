//! Where the entries of a group are.
//!
//! Every write changes this, and it is hardly ever read. A set would miss the cache each time, so
//! arrivals and departures are appended to lists, which are set off against each other in bulk.

use super::place::Place;

#[derive(Default)]
pub(super) struct Members {
    joined: Vec<Place>,
    /// Each cancels one of `joined`. There are at most half as many.
    left: Vec<Place>,
}

impl Members {
    pub fn insert(&mut self, place: Place) {
        self.joined.push(place);
    }

    /// Takes back one insertion.
    pub fn remove(&mut self, place: Place) {
        self.left.push(place);
        if self.left.len() > self.joined.len() / 2 {
            self.set_off();
        }
    }

    pub fn into_places(mut self) -> Vec<Place> {
        self.set_off();
        self.joined
    }

    fn set_off(&mut self) {
        // This sort is quick over those that the last one left in order.
        self.joined.sort();
        self.left.sort_unstable();
        let mut left = std::mem::take(&mut self.left).into_iter().peekable();
        self.joined.retain(|place| left.next_if_eq(place).is_none());
        self.joined.shrink_to_fit();
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::collection::vec;
    use proptest::prelude::*;
    use seam_config::Label;
    use seam_dataplane::tables::LabelTableId;

    use super::super::Source;
    use super::super::place::Spot;
    use super::*;

    proptest! {
        #![proptest_config(crate::tests::seeded(100))]

        /// Places come and go by turns, many times each.
        #[test]
        fn they_behave_as_a_set_and_stay_its_size(labels in vec(0..40_u32, 0..400)) {
            let (mut members, mut model) = (Members::default(), BTreeSet::new());
            for label in labels.into_iter().map(Label::from_low_bits) {
                let place = Spot::Label(LabelTableId::MAIN, label).by(Source::Bgp);
                if model.remove(&place) {
                    members.remove(place);
                } else {
                    model.insert(place);
                    members.insert(place);
                }
                prop_assert!(members.joined.len() + members.left.len() <= 3 * model.len());
            }
            prop_assert_eq!(members.into_places(), Vec::from_iter(model));
        }
    }
}
