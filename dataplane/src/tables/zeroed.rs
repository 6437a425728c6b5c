//! Large arrays that never move, and that cost memory only where they are written.

#![allow(unsafe_code)]

use std::io;
use std::ops::Deref;
use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicPtr, AtomicU32, AtomicU64};

/// A type that can be shared, and conjured from zeros.
///
/// # Safety
/// All zero bits must be a valid value, and the type must need no drop.
pub unsafe trait Zeroable: Sync {}

// SAFETY: zero is a valid integer.
unsafe impl Zeroable for AtomicU32 {}
// SAFETY: as above.
unsafe impl Zeroable for AtomicU64 {}
// SAFETY: null is a valid pointer, and the pointee is not owned.
unsafe impl<T> Zeroable for AtomicPtr<T> {}
// SAFETY: an array has nothing but its items.
unsafe impl<T: Zeroable, const N: usize> Zeroable for [T; N] {}

/// `N` items in a mapping of their own. `N` is a power of two.
pub struct Zeroed<T: Zeroable, const N: usize>(NonNull<[T; N]>);

// SAFETY: it owns its items, which are `Sync` and are only ever shared.
unsafe impl<T: Zeroable, const N: usize> Send for Zeroed<T, N> {}
// SAFETY: as above.
unsafe impl<T: Zeroable, const N: usize> Sync for Zeroed<T, N> {}

impl<T: Zeroable, const N: usize> Zeroed<T, N> {
    const BYTES: usize = size_of::<[T; N]>();

    /// Maps the array.
    pub fn new() -> io::Result<Self> {
        const { assert!(N.is_power_of_two()) };
        let protection = libc::PROT_READ | libc::PROT_WRITE;
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
        // SAFETY: a new anonymous mapping overlaps nothing.
        let at = unsafe { libc::mmap(ptr::null_mut(), Self::BYTES, protection, flags, -1, 0) };
        let mapped = NonNull::new(at.cast()).filter(|_| at != libc::MAP_FAILED);
        mapped.map(Self).ok_or_else(io::Error::last_os_error)
    }

    /// Maps the array on transparent hugepages, where the kernel has them: for random access.
    pub fn on_hugepages() -> io::Result<Self> {
        let array = Self::new()?;
        prefer_hugepages(&array[..]);
        Ok(array)
    }

    /// The item at `index` modulo `N`, which needs no bounds check.
    #[inline(always)]
    pub fn at(&self, index: usize) -> &T {
        &self[index % N]
    }

    /// Starts loading an item into the cache.
    #[inline(always)]
    pub fn prefetch(&self, index: usize) {
        prefetch(self.at(index));
    }
}

/// Asks for transparent hugepages under the part of `items` that fills whole ones.
pub fn prefer_hugepages<T>(items: &[T]) {
    const HUGEPAGE: usize = 2 << 20;
    let start = items.as_ptr().cast::<u8>();
    let skipped = start.addr().next_multiple_of(HUGEPAGE) - start.addr();
    let length = size_of_val(items).saturating_sub(skipped) / HUGEPAGE * HUGEPAGE;
    // SAFETY: the range is inside `items` or empty, and the advice changes no contents.
    unsafe {
        libc::madvise(start.wrapping_add(skipped).cast_mut().cast(), length, libc::MADV_HUGEPAGE)
    };
}

/// Starts loading `item` into the cache.
#[inline(always)]
pub fn prefetch<T>(item: &T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch has no effect that a program can see, and x86-64 always has it.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(ptr::from_ref(item).cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = item;
}

impl<T: Zeroable, const N: usize> Deref for Zeroed<T, N> {
    type Target = [T; N];

    #[inline(always)]
    fn deref(&self) -> &[T; N] {
        // SAFETY: the mapping is page-aligned, lives as long as `self`, and started as zeros.
        unsafe { self.0.as_ref() }
    }
}

impl<T: Zeroable, const N: usize> Drop for Zeroed<T, N> {
    fn drop(&mut self) {
        // SAFETY: the range is our mapping, and nothing borrows from it any more.
        unsafe { libc::munmap(self.0.as_ptr().cast(), Self::BYTES) };
    }
}
