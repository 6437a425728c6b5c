//! Groups for a range of SIDs, in which each entry has the function bits of its own.
//!
//! Such a group is right only while all its SIDs resolve alike. So a path is resolved twice, with
//! the lowest SID and with the highest. If the two differ in nothing but that SID, and no route
//! sets apart any in between, the difference shows where workers are to put an entry's bits, even
//! after packing or shifting has moved them. If not, the entries move to narrower groups.

use std::net::{IpAddr, Ipv6Addr};

use ipnet::{IpNet, Ipv6Net};
use seam_config::Path;
use seam_dataplane::encap::{Layer, OwnSid};
use seam_dataplane::tables::{ActionId, Target, VrfId};

use super::csid::is_compressible;
use super::groups::Need;
use super::place::{Place, Spot};
use super::resolve::{Outcome, Resolver};
use super::shape::{VALUE_BITS, Values, slot_of, values_of, with_last_sid};
use super::{Hop, Resolved, Rib};
use crate::Error;

/// Why the SIDs of a range do not resolve alike, as the number of bits to take from its entries.
#[derive(Clone, Copy)]
enum Unlike {
    /// Some have a route of their own. A few bits at a time leave most in groups that are wide.
    Part = 4,
    /// Each may go its own way, as when they are neighbours on a link.
    Each = VALUE_BITS as isize,
}

impl Resolver<'_> {
    /// Resolves a path for every value of the `own` bits of its last SID. If there is no one
    /// outcome, that is noted in [`narrowing`](Self::narrowing).
    pub fn range(&mut self, lowest: &Path, vrf: VrfId, own: OwnSid) -> Outcome {
        let highest = with_last_sid(lowest, Some(own), |sid, own| sid | all_bits(own));
        let (mut high, known) = (self.fork(), self.needs.len());
        let (mut outcome, high_outcome) =
            (self.path(lowest, vrf, None), high.path(&highest, vrf, None));
        let verdict = self.check_routes(known, &high.needs).and_then(|()| {
            self.check_blocks(lowest, own)?;
            mark_ways(&mut outcome, high_outcome, own).ok_or(Unlike::Each)
        });
        if let Err(unlike) = verdict {
            let bits = &mut self.narrowing[slot_of(own.own)];
            *bits = (unlike as u8).max(*bits);
        }
        outcome
    }

    /// Compares what the two resolutions looked at, which for the lowest is all after `known`.
    fn check_routes(&mut self, known: usize, high: &[Need]) -> Result<(), Unlike> {
        let low = self.needs[known..].to_vec();
        for pair in low.iter().zip(high).filter(|(low, high)| low != high) {
            let (&Need::Address(vrf, IpAddr::V6(low)), &Need::Address(_, IpAddr::V6(high))) = pair
            else {
                return Err(Unlike::Each);
            };
            let varying = low.to_bits() ^ high.to_bits();
            if self.rib.has_route_among(vrf, low, varying) {
                return Err(Unlike::Part);
            }
            self.needs.push(Need::Inside(vrf, span(low, varying)));
        }
        if low.len() == high.len() { Ok(()) } else { Err(Unlike::Each) }
    }

    /// How a SID is packed depends on its locator block, and on the CSID that follows that.
    fn check_blocks(&self, lowest: &Path, own: OwnSid) -> Result<(), Unlike> {
        let Some(&low) = lowest.segments.last() else { return Ok(()) };
        let (settings, span) = (&self.rib.links.settings, span(low, all_bits(own)));
        let has_block = settings.locators.values().any(|locator| span.contains(&locator.block()));
        // With no CSID in the lowest and no room for the highest, only those between are packed.
        let has_csid = |sid| is_compressible(sid, settings.block_bits(low).into());
        match has_block || has_csid(low) != has_csid(low | Ipv6Addr::from_bits(all_bits(own))) {
            true => Err(Unlike::Part),
            false => Ok(()),
        }
    }
}

impl Rib {
    /// Moves the entries of a group to groups in which they own so many bits fewer. Those that
    /// find no room are stranded in it.
    pub(super) fn narrow(&mut self, id: ActionId, bits: Values<u8>) -> Result<(), Error> {
        let mut outcome = Ok(());
        for place in self.groups.narrow(id, bits) {
            outcome = outcome.and(self.move_on(place).inspect_err(|_| self.stranded.push(place)));
        }
        outcome
    }

    /// Moves stranded entries, for as long as there is room.
    pub(super) fn rescue_stranded(&mut self) {
        while let Some(&place) = self.stranded.last()
            && self.move_on(place).is_ok()
        {
            self.stranded.pop();
        }
    }

    /// Moves the entry at `place` to a narrower group, if it is still in one that is closed.
    fn move_on(&mut self, place: Place) -> Result<(), Error> {
        let is_closed = |old: &Target| self.groups.get(old.action()).is_closed();
        if let Some(old) = self.entries.get(place).filter(is_closed) {
            let mut values = values_of(old);
            let shape = self.groups.get(old.action()).shape.exact(values);
            let group = self.groups.join(shape, &mut values, &mut self.writer)?;
            self.put(place, Target::new(group, values));
        }
        Ok(())
    }

    /// Whether a route or local SID covers some, but not all, of the addresses that differ from
    /// `lowest` in the `varying` bits. A PE's loopback is often in its locator, and covers none.
    fn has_route_among(&self, vrf: VrfId, lowest: Ipv6Addr, varying: u128) -> bool {
        let span = span(lowest, varying);
        let [first, last] = [span, span.broadcast().into()].map(|net| Spot::Route(vrf, net.into()));
        let tables = first.rivals().zip(last.rivals());
        let mut inside = tables.flat_map(|(first, last)| {
            self.entries.range(*first.places().start()..=*last.places().end())
        });
        inside.any(|(place, _)| {
            let Some((_, IpNet::V6(route))) = place.spot().prefix() else { return false };
            let fixed = route.netmask().to_bits() & !varying;
            route != span && (route.addr().to_bits() ^ lowest.to_bits()) & fixed == 0
        })
    }
}

fn all_bits(own: OwnSid) -> u128 {
    u128::from(own.mask) << own.shift
}

/// The longest prefix that covers `address`, whatever its `varying` bits are.
fn span(address: Ipv6Addr, varying: u128) -> Ipv6Net {
    Ipv6Net::new_assert(address, varying.leading_zeros() as u8).trunc()
}

/// Adds to each way of the lowest SID where an entry's bits go. `None` if the ways of the highest
/// differ in anything else.
fn mark_ways(low: &mut Outcome, high: Outcome, own: OwnSid) -> Option<()> {
    match (low, high) {
        (Err(_), Err(_)) => Some(()),
        (Ok(low), Ok(high)) if low.len() == high.len() => {
            low.iter_mut().zip(high).try_for_each(|(low, high)| mark_way(low, high, own))
        }
        _ => None,
    }
}

fn mark_way(low: &mut Resolved, mut high: Resolved, own: OwnSid) -> Option<()> {
    // A policy that drops has no use for the SID.
    if low.hop == Hop::Drop {
        return (*low == high).then_some(());
    }
    let (Some(Layer::Srv6(lowest)), Some(Layer::Srv6(highest))) =
        (low.layers.first(), high.layers.first_mut())
    else {
        return None;
    };
    let (lowest, highest) = (*lowest.segments.last()?, highest.segments.last_mut()?);
    let varying = std::mem::replace(highest, lowest).to_bits() ^ lowest.to_bits();
    let moved = OwnSid { shift: (varying.trailing_zeros() % u128::BITS) as u8, ..own };
    let is_whole = varying >> moved.shift == own.mask.into() && lowest.to_bits() & varying == 0;
    (is_whole && *low == high).then(|| low.layers.insert(1, Layer::OwnSid(moved)))
}
