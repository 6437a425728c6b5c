//! Reads the same few words of each packet in a batch, into a column for each word.

#![allow(unsafe_code)]

use super::{BATCH, Isa};
use crate::{Buffer, HEADROOM};

/// An IPv6 header, and the eight bytes behind it.
const MOST_WORDS: usize = 12;

/// What was last read.
#[derive(zerocopy::FromZeros)]
#[repr(C, align(64))]
pub(super) struct Words {
    /// By word, and then by place. They are as they were on the wire.
    pub columns: Columns,
    offsets: [u32; BATCH],
    count: usize,
}

type Columns = [[u32; BATCH]; MOST_WORDS];

impl Words {
    /// Reads `N` words of each frame, from the low byte of its offset on.
    #[inline(always)]
    pub fn read<const N: usize>(
        &mut self,
        isa: Isa,
        buffers: &[impl Buffer],
        offsets: &[u32; BATCH],
    ) {
        read::<N>(isa, buffers, offsets, &mut self.columns);
        (self.offsets, self.count) = (*offsets, N);
    }

    /// Whether that is what was last done.
    #[inline(always)]
    pub fn are<const N: usize>(&self, offsets: &[u32; BATCH]) -> bool {
        self.count == N && self.offsets == *offsets
    }
}

#[inline(always)]
fn read<const N: usize>(
    isa: Isa,
    buffers: &[impl Buffer],
    offsets: &[u32; BATCH],
    words: &mut Columns,
) {
    let mut done = 0;
    #[cfg(target_arch = "x86_64")]
    if isa.has_avx2() {
        // SAFETY: the CPU has it.
        done = unsafe { avx2::read::<N>(buffers, offsets, words) };
    }
    for (place, buffer) in (0..BATCH).zip(buffers).skip(done) {
        let header = header(buffer, offsets[place]).as_chunks().0;
        for (column, word) in words[..N].iter_mut().zip(header) {
            column[place] = u32::from_ne_bytes(*word);
        }
    }
}

#[inline(always)]
fn header(buffer: &impl Buffer, offset: u32) -> &[u8; MOST_WORDS * 4] {
    buffer.room()[HEADROOM + usize::from(offset as u8)..]
        .first_chunk()
        .expect("it is inside the buffer")
}

#[cfg(target_arch = "x86_64")]
mod avx2 {
    use std::arch::x86_64::*;

    use zerocopy::transmute;

    use super::{BATCH, Buffer, Columns, header};

    /// Reads packets eight at a time, and returns how many that makes.
    #[target_feature(enable = "avx2")]
    #[inline(never)]
    pub fn read<const N: usize>(
        buffers: &[impl Buffer],
        offsets: &[u32; BATCH],
        words: &mut Columns,
    ) -> usize {
        let groups = buffers.as_chunks::<8>().0.iter().zip(offsets.as_chunks::<8>().0);
        for (group, (buffers, offsets)) in groups.enumerate() {
            let mut headers = [header(&buffers[0], offsets[0]); 8];
            for (at, each) in headers.iter_mut().enumerate() {
                *each = header(&buffers[at], offsets[at]);
            }
            for (block, columns) in words[..N].chunks_mut(4).enumerate() {
                let mut rows = [_mm256_setzero_si256(); 4];
                for (at, row) in rows.iter_mut().enumerate() {
                    let low: [u8; 16] = headers[at].as_chunks().0[block];
                    let high: [u8; 16] = headers[at + 4].as_chunks().0[block];
                    *row = _mm256_set_m128i(transmute!(high), transmute!(low));
                }
                for (column, eight) in columns.iter_mut().zip(transpose(rows)) {
                    column.as_chunks_mut::<8>().0[group] = transmute!(eight);
                }
            }
        }
        buffers.len() / 8 * 8
    }

    /// Turns rows of four words into columns, in each half of the vectors.
    #[target_feature(enable = "avx2")]
    #[inline]
    fn transpose([a, b, c, d]: [__m256i; 4]) -> [__m256i; 4] {
        let (first_ab, first_cd) = (_mm256_unpacklo_epi32(a, b), _mm256_unpacklo_epi32(c, d));
        let (last_ab, last_cd) = (_mm256_unpackhi_epi32(a, b), _mm256_unpackhi_epi32(c, d));
        [
            _mm256_unpacklo_epi64(first_ab, first_cd),
            _mm256_unpackhi_epi64(first_ab, first_cd),
            _mm256_unpacklo_epi64(last_ab, last_cd),
            _mm256_unpackhi_epi64(last_ab, last_cd),
        ]
    }
}
