//! Where a descent ends: on a leaf, with one route, or on a twig, with a few.

#![allow(unsafe_code)]

use std::hint::select_unpredictable;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU32, AtomicU64};

use super::address::Prefix;
use super::{Address, Link};
use crate::tables::Target;
use crate::tables::zeroed::{Zeroable, prefetch};

pub(super) type Route<A> = (Prefix<A>, Target);

/// A prefix, with its cover, and its target if it is a route.
#[repr(C, align(16))]
pub(super) struct Leaf<A: Address> {
    address: A::Cell,
    /// The index of its cover, above its own length in the low byte.
    cover_and_length: AtomicU32,
    target: AtomicU64,
}

// SAFETY: atomic integers only.
unsafe impl<A: Address> Zeroable for Leaf<A> {}

impl<A: Address> Leaf<A> {
    /// Fills in one that no reader can see.
    pub fn fill(&self, (prefix, target): Route<A>, cover: Link) {
        prefix.address.store(&self.address);
        self.cover_and_length.store(cover.index() << 8 | u32::from(prefix.length), Relaxed);
        self.set_target(target);
    }

    pub fn prefix(&self) -> Prefix<A> {
        Prefix { address: A::load(&self.address), length: self.length() }
    }

    #[inline(always)]
    pub fn length(&self) -> u8 {
        self.cover_and_length.load(Relaxed) as u8
    }

    #[inline(always)]
    pub fn cover(&self) -> Link {
        Link::leaf(self.cover_and_length.load(Acquire) >> 8)
    }

    pub fn set_cover(&self, cover: Link) {
        self.cover_and_length.store(cover.index() << 8 | u32::from(self.length()), Release);
    }

    #[inline(always)]
    pub fn target(&self) -> Target {
        Target::from_bits(self.target.load(Acquire))
    }

    pub fn set_target(&self, target: Target) {
        self.target.store(target.bits(), Release);
    }

    /// Where its target is, if it is for `prefix`.
    pub fn find(&self, prefix: &Prefix<A>) -> Option<&AtomicU64> {
        (self.length() == prefix.length && self.matches(&prefix.address)).then_some(&self.target)
    }

    #[inline(always)]
    pub fn matches(&self, address: &A) -> bool {
        address.starts_like(&self.address, self.length())
    }

    /// Loads its cache line.
    #[inline(always)]
    pub fn touch(&self) {
        self.target();
    }

    /// Its target if it matches `address`, or else none.
    #[inline(always)]
    pub fn answer(&self, address: &A) -> Target {
        select_unpredictable(self.matches(address), self.target(), Target::NONE)
    }

    /// The same, in fewer instructions.
    ///
    /// # Safety
    /// It must not be [filled](Self::fill) meanwhile.
    #[inline(always)]
    pub unsafe fn settled_answer(&self, address: &A) -> Target {
        // SAFETY: only `fill` writes the address.
        let is_match = unsafe { address.starts_like_settled(&self.address, self.length()) };
        select_unpredictable(is_match, self.target(), Target::NONE)
    }
}

/// The most routes in a twig: one for each byte of a word.
pub(super) const TWIG_ROUTES: usize = 8;
const ONES: u64 = u64::from_ne_bytes([1; TWIG_ROUTES]);

/// Routes that end within two bytes after the stem that they share, the longest first.
///
/// It takes two cache lines where nodes and leaves would take dozens, and is searched in one step.
/// Only its cover and targets ever change: it is replaced by a copy to gain or lose a route.
#[repr(C, align(128))]
pub(super) struct Twig<A: Address> {
    /// It has no target: a route for just this prefix is among the others.
    pub stem: Leaf<A>,
    columns: [Column; 2],
    /// A spare place has none, and matches all that the stem does.
    targets: [AtomicU64; TWIG_ROUTES],
}

/// What each route of a twig asks of one byte of an address.
struct Column {
    values: AtomicU64,
    masks: AtomicU64,
}

// SAFETY: atomic integers only.
unsafe impl<A: Address> Zeroable for Twig<A> {}

impl<A: Address> Twig<A> {
    /// Whether one with this stem can hold `routes`.
    pub fn fits(stem: &Prefix<A>, routes: &[Route<A>]) -> bool {
        routes.len() <= TWIG_ROUTES
            && routes.iter().all(|(prefix, _)| prefix.length <= stem.length + 16)
    }

    /// Fills in one that no reader can see, with routes that fit, the longest first.
    pub fn fill(&self, stem: Prefix<A>, routes: &[Route<A>], cover: Link) {
        self.stem.fill((stem, Target::NONE), cover);
        for (position, column) in (self.position()..).zip(&self.columns) {
            let word = |byte: &dyn Fn(&Prefix<A>) -> u8| {
                routes.iter().rfold(0, |word, (prefix, _)| word << 8 | u64::from(byte(prefix)))
            };
            column.values.store(word(&|prefix| prefix.address.byte(position)), Relaxed);
            column.masks.store(word(&|prefix| prefix.mask(position)), Relaxed);
        }
        for (place, cell) in self.targets.iter().enumerate() {
            cell.store(routes.get(place).map_or(0, |(_, target)| target.bits()), Relaxed);
        }
    }

    /// Its routes, the longest first.
    pub fn routes(&self) -> impl Iterator<Item = Route<A>>
    where
        A: AsMut<[u8]>,
    {
        let routes = (0..TWIG_ROUTES).map(|place| (self.prefix(place), self.target(place)));
        routes.take_while(|(_, target)| *target != Target::NONE)
    }

    /// Where the target of the route for `prefix` is.
    pub fn find(&self, prefix: &Prefix<A>) -> Option<&AtomicU64> {
        let place = self.places(&prefix.address).find(|place| self.length(*place) == prefix.length);
        place.map(|place| &self.targets[place])
    }

    /// The target of the longest of them that matches `address`, or else none.
    ///
    /// Its `position` comes from its link, so that the work can start before it has been loaded.
    #[inline(always)]
    pub fn answer(&self, position: usize, address: &A) -> Target {
        let differences = self.differences(position, address);
        // The lowest byte that is zero is the lowest in which a borrow turns the top bit on.
        let zeros = differences.wrapping_sub(ONES) & !differences & ONES << 7;
        let target = self.target(zeros.trailing_zeros() as usize / 8 % TWIG_ROUTES);
        select_unpredictable((zeros != 0) & self.stem.matches(address), target, Target::NONE)
    }

    /// The length and target of each that matches `address`, the longest first.
    pub fn matches(&self, address: &A) -> impl Iterator<Item = (u8, Target)> {
        self.places(address).map(|place| (self.length(place), self.target(place)))
    }

    /// The places of the routes that match `address`.
    fn places(&self, address: &A) -> impl Iterator<Item = usize> {
        let differences = match self.stem.matches(address) {
            true => self.differences(self.position(), address),
            false => u64::MAX,
        };
        (0..TWIG_ROUTES).filter(move |place| {
            differences.to_le_bytes()[*place] == 0 && self.target(*place) != Target::NONE
        })
    }

    /// A byte for each place, which is zero if it matches `address` in the bytes after the stem.
    #[inline(always)]
    fn differences(&self, position: usize, address: &A) -> u64 {
        let in_column = |column: usize| {
            let Column { values, masks } = &self.columns[column];
            let bytes = ONES * u64::from(address.byte(position + column));
            (bytes ^ values.load(Relaxed)) & masks.load(Relaxed)
        };
        in_column(0) | in_column(1)
    }

    /// Starts loading both of its cache lines.
    #[inline(always)]
    pub fn prefetch(&self) {
        prefetch(&self.stem);
        prefetch(&self.targets[TWIG_ROUTES - 1]);
    }

    /// The position of the first byte after the stem.
    fn position(&self) -> usize {
        usize::from(self.stem.length() / 8)
    }

    fn prefix(&self, place: usize) -> Prefix<A>
    where
        A: AsMut<[u8]>,
    {
        let mut address = self.stem.prefix().address;
        for (byte, column) in address.as_mut().iter_mut().skip(self.position()).zip(&self.columns) {
            *byte = column.values.load(Relaxed).to_le_bytes()[place];
        }
        Prefix { address, length: self.length(place) }
    }

    fn length(&self, place: usize) -> u8 {
        let masks = self.columns.each_ref().map(|it| it.masks.load(Relaxed).to_le_bytes()[place]);
        self.stem.length() + u16::from_be_bytes(masks).leading_ones() as u8
    }

    #[inline(always)]
    fn target(&self, place: usize) -> Target {
        Target::from_bits(self.targets[place].load(Acquire))
    }
}
