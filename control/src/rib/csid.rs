//! Packing a segment list into NEXT-CSID containers (RFC 9800 section 6.2).

use std::net::Ipv6Addr;
use std::ops::Range;

/// The length of a compressed SID.
const CSID_BITS: u32 = 16;

/// Packs neighbouring SIDs of one locator block together, as far as they fit. A SID takes as many
/// CSIDs as reach its last set bit, so containers can be packed again.
///
/// Only the segments at `flavored` are known to shift their argument in, so a container ends with
/// the first SID that is not one of them.
pub(super) fn pack(
    segments: &[Ipv6Addr],
    flavored: Range<usize>,
    block_bits: impl Fn(Ipv6Addr) -> u8,
) -> Vec<Ipv6Addr> {
    let mut containers: Vec<Ipv6Addr> = Vec::new();
    for (index, sid) in segments.iter().enumerate() {
        let block = u32::from(block_bits(*sid));
        let csids = |sid: Ipv6Addr| sid.to_bits().unbounded_shl(block);
        let length = |sid| (128 - csids(sid).trailing_zeros()).next_multiple_of(CSID_BITS);
        match containers.last_mut() {
            Some(last)
                if flavored.contains(&(index - 1))
                    && (last.to_bits() ^ sid.to_bits()).leading_zeros() >= block
                    && is_compressible(*last, block)
                    && is_compressible(*sid, block)
                    && block + length(*last) + length(*sid) <= 128 =>
            {
                *last |= Ipv6Addr::from_bits(csids(*sid) >> (block + length(*last)));
            }
            _ => containers.push(*sid),
        }
    }
    containers
}

/// Whether a CSID follows its block. A zero one would end the container early.
pub(super) fn is_compressible(sid: Ipv6Addr, block_bits: u32) -> bool {
    sid.to_bits().unbounded_shl(block_bits).leading_zeros() < CSID_BITS
}

#[cfg(test)]
mod tests {
    use super::*;

    fn packed(segments: &str) -> String {
        let segments: Vec<Ipv6Addr> = segments.split(' ').map(|sid| sid.parse().unwrap()).collect();
        pack(&segments, 0..segments.len(), |_| 32)
            .iter()
            .map(Ipv6Addr::to_string)
            .collect::<Vec<_>>()
            .join(" ")
    }

    #[test]
    fn a_sid_is_never_split_between_containers() {
        assert_eq!(
            packed(
                "fcbb:bbbb:1:: fcbb:bbbb:2:: fcbb:bbbb:3:e001:: fcbb:bbbb:400:: fcbb:bbbb:5:e004::"
            ),
            "fcbb:bbbb:1:2:3:e001:400:0 fcbb:bbbb:5:e004::"
        );
    }

    #[test]
    fn another_block_starts_another_container() {
        assert_eq!(
            packed("fcbb:bbbb:1:: fcbb:cccc:2:: fcbb:cccc:3::"),
            "fcbb:bbbb:1:: fcbb:cccc:2:3::"
        );
    }
}
