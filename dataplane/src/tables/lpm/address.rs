//! What the trie needs of an address.

#![allow(unsafe_code)]

use std::ptr;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};

use super::vector;
use crate::tables::zeroed::Zeroable;

/// The bytes of an IPv4 or IPv6 address.
pub trait Address: Copy + Eq + AsRef<[u8]> + 'static {
    /// How a leaf stores one.
    type Cell: Zeroable;

    /// Writes it to `cell`.
    fn store(self, cell: &Self::Cell);

    /// Reads it from `cell`.
    fn load(cell: &Self::Cell) -> Self;

    /// Whether its first `length` bits are those in `cell`.
    fn starts_like(&self, cell: &Self::Cell, length: u8) -> bool;

    /// The same, with one load where an atomic read of `cell` takes two.
    ///
    /// # Safety
    /// Nothing may write to `cell` meanwhile.
    #[inline(always)]
    unsafe fn starts_like_settled(&self, cell: &Self::Cell, length: u8) -> bool {
        self.starts_like(cell, length)
    }

    /// The bits in which any of `others` differs from it, by the position of their byte.
    #[inline(always)]
    fn differences(&self, others: &[Self]) -> [u8; 16] {
        let in_byte =
            |at| others.iter().fold(0, |bits, other| bits | self.byte(at) ^ other.byte(at));
        std::array::from_fn(in_byte)
    }

    /// The byte at `position` modulo its length.
    #[inline(always)]
    fn byte(&self, position: usize) -> u8 {
        self.as_ref()[position % size_of::<Self>()]
    }
}

/// The mask of each prefix length, with the first byte of an address lowest.
static MASKS: [u128; 256] = {
    let (mut masks, mut length) = ([0; 256], 0);
    while length < 256 {
        masks[length] = (!u128::MAX.unbounded_shr(length as u32)).swap_bytes();
        length += 1;
    }
    masks
};

/// Their first four bytes, in a table that a length indexes with no shift.
static IPV4_MASKS: [u32; 256] = {
    let (mut masks, mut length) = ([0; 256], 0);
    while length < 256 {
        masks[length] = MASKS[length] as u32;
        length += 1;
    }
    masks
};

impl Address for [u8; 4] {
    type Cell = AtomicU32;

    fn store(self, cell: &AtomicU32) {
        cell.store(u32::from_le_bytes(self), Relaxed);
    }

    fn load(cell: &AtomicU32) -> Self {
        cell.load(Relaxed).to_le_bytes()
    }

    #[inline(always)]
    fn starts_like(&self, cell: &AtomicU32, length: u8) -> bool {
        (cell.load(Relaxed) ^ u32::from_le_bytes(*self)) & IPV4_MASKS[usize::from(length)] == 0
    }

    #[inline(always)]
    fn differences(&self, others: &[Self]) -> [u8; 16] {
        let own = u32::from_ne_bytes(*self);
        let bits = others.iter().fold(0, |bits, other| bits | own ^ u32::from_ne_bytes(*other));
        zerocopy::transmute!([bits; 4])
    }
}

impl Address for [u8; 16] {
    type Cell = [AtomicU64; 2];

    fn store(self, cell: &Self::Cell) {
        for (half, bytes) in cell.iter().zip(self.as_chunks().0) {
            half.store(u64::from_ne_bytes(*bytes), Relaxed);
        }
    }

    #[inline(always)]
    fn load(cell: &Self::Cell) -> Self {
        zerocopy::transmute!([cell[0].load(Relaxed), cell[1].load(Relaxed)])
    }

    #[inline(always)]
    fn starts_like(&self, cell: &Self::Cell, length: u8) -> bool {
        let difference = u128::from_le_bytes(Self::load(cell)) ^ u128::from_le_bytes(*self);
        difference & MASKS[usize::from(length)] == 0
    }

    #[inline(always)]
    unsafe fn starts_like_settled(&self, cell: &Self::Cell, length: u8) -> bool {
        // SAFETY: the cell is 16 bytes, and the caller rules out a write to them.
        let bytes = unsafe { ptr::from_ref(cell).cast::<[u8; 16]>().read() };
        let mask = MASKS[usize::from(length)].to_le_bytes();
        vector::agree_under(mask, bytes, *self)
    }

    #[inline(always)]
    fn differences(&self, others: &[Self]) -> Self {
        vector::differences(*self, others)
    }
}

/// The addresses whose first `length` bits are those of `address`. Its other bits mean nothing.
#[derive(Clone, Copy)]
pub(super) struct Prefix<A> {
    pub address: A,
    pub length: u8,
}

impl<A: Address> Prefix<A> {
    /// The length of the longest prefix that contains both.
    pub fn shared_with(&self, other: &Self) -> u8 {
        let bits = |address: &A| {
            let mut bytes = [0; 16];
            bytes[..size_of::<A>()].copy_from_slice(address.as_ref());
            u128::from_be_bytes(bytes)
        };
        let shared = (bits(&self.address) ^ bits(&other.address)).leading_zeros() as u8;
        shared.min(self.length).min(other.length)
    }

    /// Which bits of the byte at `position` it fixes.
    pub fn mask(&self, position: usize) -> u8 {
        !u8::MAX.unbounded_shr(u32::from(self.length).saturating_sub(position as u32 * 8))
    }

    /// The longest prefix of whole bytes, and of at most `length` bits, that contains it.
    pub fn stem(&self, length: u8) -> Self {
        Self { address: self.address, length: length / 8 * 8 }
    }
}

impl<A: Address> PartialEq for Prefix<A> {
    fn eq(&self, other: &Self) -> bool {
        self.length == other.length && self.shared_with(other) == self.length
    }
}
