//! What the compiler does not make into vector instructions by itself.
//!
//! Every x86-64 has these, so there is nothing to choose at run time. Other CPUs take the plain
//! versions, against which the tests check these.

#![allow(unsafe_code)]

#[cfg(not(target_arch = "x86_64"))]
pub(super) use self::plain::*;
#[cfg(target_arch = "x86_64")]
pub(super) use self::sse2::*;

#[cfg(any(test, not(target_arch = "x86_64")))]
mod plain {
    /// The top bit of each byte, that of the first lowest.
    pub fn top_bits(bytes: [u8; 16]) -> u64 {
        bytes.iter().rfold(0, |bits, byte| bits << 1 | u64::from(byte >> 7))
    }

    /// Whether the two are the same in the bits of `mask`.
    pub fn agree_under(mask: [u8; 16], one: [u8; 16], other: [u8; 16]) -> bool {
        (0..16).all(|at| (one[at] ^ other[at]) & mask[at] == 0)
    }

    /// The bits in which any of `others` differs from `one`.
    pub fn differences(one: [u8; 16], others: &[[u8; 16]]) -> [u8; 16] {
        std::array::from_fn(|at| others.iter().fold(0, |bits, other| bits | one[at] ^ other[at]))
    }
}

#[cfg(target_arch = "x86_64")]
mod sse2 {
    use std::arch::x86_64::{
        _mm_and_si128, _mm_cmpeq_epi8, _mm_movemask_epi8, _mm_or_si128, _mm_setzero_si128,
        _mm_xor_si128,
    };

    use zerocopy::transmute;

    #[inline(always)]
    pub fn top_bits(bytes: [u8; 16]) -> u64 {
        // SAFETY: x86-64 always has SSE2.
        unsafe { _mm_movemask_epi8(transmute!(bytes)) as u64 }
    }

    #[inline(always)]
    pub fn agree_under(mask: [u8; 16], one: [u8; 16], other: [u8; 16]) -> bool {
        // SAFETY: x86-64 always has SSE2.
        unsafe {
            let difference = _mm_xor_si128(transmute!(one), transmute!(other));
            let masked = _mm_and_si128(difference, transmute!(mask));
            _mm_movemask_epi8(_mm_cmpeq_epi8(masked, _mm_setzero_si128())) == 0xFFFF
        }
    }

    #[inline(always)]
    pub fn differences(one: [u8; 16], others: &[[u8; 16]]) -> [u8; 16] {
        // SAFETY: x86-64 always has SSE2.
        let add = |bits, other: &[u8; 16]| unsafe {
            _mm_or_si128(bits, _mm_xor_si128(transmute!(one), transmute!(*other)))
        };
        transmute!(others.iter().fold(transmute!([0_u8; 16]), add))
    }
}

#[cfg(test)]
proptest::proptest! {
    #[test]
    fn vectors_agree_with_plain_loops(one: [u8; 16], others: [[u8; 16]; 3], bit in 0..128_u32) {
        let (mask, near) = (others[0], (u128::from_le_bytes(one) ^ 1_u128 << bit).to_le_bytes());
        assert_eq!(agree_under(mask, one, near), plain::agree_under(mask, one, near));
        assert_eq!(top_bits(one), plain::top_bits(one));
        assert_eq!(differences(one, &others), plain::differences(one, &others));
    }
}
