//! Compiles each of the lane's loops as a function of its own, so that it has every register,
//! and does so three times: for any CPU, for those with AVX2, and for those with AVX-512.

#![allow(unsafe_code)]

use std::sync::LazyLock;

use crate::places::Places;

/// The instructions that the express lane may use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Isa(Level);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]
enum Level {
    Plain,
    Avx2,
    Avx512,
}

impl Isa {
    /// Those that every CPU has.
    pub const PLAIN: Self = Self(Level::Plain);

    /// The best that this CPU has.
    #[inline]
    pub fn best() -> Self {
        static BEST: LazyLock<Isa> =
            LazyLock::new(|| Isa::available().last().unwrap_or(Isa::PLAIN));
        *BEST
    }

    /// All that this CPU has, from the least to the best.
    pub fn available() -> impl Iterator<Item = Self> {
        #[cfg(target_arch = "x86_64")]
        let levels = {
            use std::is_x86_feature_detected as has;
            let avx2 =
                has!("avx2") && has!("bmi1") && has!("bmi2") && has!("movbe") && has!("popcnt");
            // The CPUs without VBMI2 are those that lower their clock for AVX-512.
            let avx512 = avx2
                && has!("avx512vl")
                && has!("avx512bw")
                && has!("avx512dq")
                && has!("avx512vbmi2");
            [avx2.then_some(Level::Avx2), avx512.then_some(Level::Avx512)]
        };
        #[cfg(not(target_arch = "x86_64"))]
        let levels = [None];
        std::iter::once(Self::PLAIN).chain(levels.into_iter().flatten().map(Self))
    }

    #[inline(always)]
    pub(super) fn has_avx2(self) -> bool {
        self != Self::PLAIN
    }

    /// Calls `run`, which must be one that is always inlined. The references are arguments, and not
    /// captured, so that the compiler knows them to alias nothing.
    #[inline(always)]
    pub fn call<A, B: ?Sized, C>(self, a: &A, b: &mut B, c: C, run: impl FnOnce(&A, &mut B, C)) {
        self.evaluate(a, b, c, run);
    }

    /// The same, for one that returns something.
    #[inline(always)]
    pub(super) fn evaluate<A, B: ?Sized, C, R>(
        self,
        a: &A,
        b: &mut B,
        c: C,
        run: impl FnOnce(&A, &mut B, C) -> R,
    ) -> R {
        match self.0 {
            // SAFETY: only `available` makes this level, and only on a CPU that has its features.
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 => unsafe { avx512(a, b, c, run) },
            // SAFETY: likewise.
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => unsafe { avx2(a, b, c, run) },
            _ => plain(a, b, c, run),
        }
    }
}

/// Calls a method of a lane, with a batch and one more argument, as a function of its own.
macro_rules! apart {
    ($lane:expr, $batch:expr, $argument:expr, $($method:tt)+) => {
        $lane.isa.evaluate($lane, $batch, $argument, #[inline(always)] |lane, batch, argument| {
            lane.$($method)+(batch, argument)
        })
    };
}
pub(super) use apart;

#[inline(never)]
fn plain<A, B: ?Sized, C, R>(a: &A, b: &mut B, c: C, run: impl FnOnce(&A, &mut B, C) -> R) -> R {
    run(a, b, c)
}

#[cfg(target_arch = "x86_64")]
#[inline(never)]
#[target_feature(enable = "avx2,bmi1,bmi2,movbe,popcnt")]
fn avx2<A, B: ?Sized, C, R>(a: &A, b: &mut B, c: C, run: impl FnOnce(&A, &mut B, C) -> R) -> R {
    run(a, b, c)
}

#[cfg(target_arch = "x86_64")]
#[inline(never)]
#[target_feature(enable = "avx512vl,avx512bw,avx512dq,avx512vbmi2,bmi1,bmi2,movbe,popcnt")]
fn avx512<A, B: ?Sized, C, R>(a: &A, b: &mut B, c: C, run: impl FnOnce(&A, &mut B, C) -> R) -> R {
    run(a, b, c)
}

/// The places of the `words` that are `wanted`. All are below 256.
#[inline(always)]
pub(super) fn equal(words: &[u32; Places::MOST], wanted: u32) -> Places {
    let of_sixteen = |words: &[u32; 16]| {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: x86-64 always has SSE2.
        unsafe {
            use std::arch::x86_64::*;
            let [a, b, c, d]: [__m128i; 4] = zerocopy::transmute!(*words);
            let bytes = _mm_packus_epi16(_mm_packs_epi32(a, b), _mm_packs_epi32(c, d));
            _mm_movemask_epi8(_mm_cmpeq_epi8(bytes, _mm_set1_epi8(wanted as i8))) as u64
        }
        #[cfg(not(target_arch = "x86_64"))]
        words.iter().rfold(0, |bits, word| bits << 1 | u64::from(*word == wanted))
    };
    Places(words.as_chunks().0.iter().rfold(0, |bits, sixteen| bits << 16 | of_sixteen(sixteen)))
}
