//! Which flow a packet belongs to.
//!
//! The hash looks through labels, SRv6 and MPLS-over-UDP for the innermost five-tuple, and stops
//! early at an entropy label. It ignores whatever can differ between the packets of one flow.

pub(crate) mod plain;

use seam_config::{Label, Tunnel};
use zerocopy::IntoBytes;

use self::plain::{Addresses, has_ports};
use crate::wire::{
    Chain, Ethernet, Header, Ipv4, Ipv6, Lse, Payload, Udp, VlanTag, ethertype, protocol, stack_len,
};

/// A packet's flow.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Flow {
    /// The same for every packet of the flow. Each bit is as good as any other.
    pub hash: u64,
    /// The DSCP and ECN of the outermost IP header; 0 if there is none.
    pub class: u8,
}

/// How many tunnels deep the hash looks.
const DEPTH: u8 = 4;

impl Flow {
    /// The flow of a packet. Routers that use different seeds split flows independently.
    #[inline]
    pub fn of(payload: Payload, bytes: &[u8], seed: u64) -> Self {
        read(payload, bytes, seed, DEPTH)
    }

    /// The hash of a flow that an entropy label stands for.
    pub fn hash_of_entropy(label: Label, seed: u64) -> u64 {
        mix(seed, label.get().into(), 0)
    }
}

/// Two folded multiplications: the first alone leaves the high bits poorly mixed.
#[inline(always)]
pub(crate) fn mix(seed: u64, a: u64, b: u64) -> u64 {
    let fold = |a: u64, b: u64| {
        let product = u128::from(a) * u128::from(b);
        product as u64 ^ (product >> 64) as u64
    };
    fold(fold(a ^ seed, b ^ 0xE703_7ED1_A0B4_28DB), 0x9E37_79B9_7F4A_7C15)
}

#[inline(never)]
fn read(payload: Payload, bytes: &[u8], seed: u64, depth: u8) -> Flow {
    let flow = match payload {
        Payload::Mpls => mpls(bytes, seed, depth),
        Payload::Ipv4 => ipv4(bytes, seed, depth),
        Payload::Ipv6 => ipv6(bytes, seed, depth),
        Payload::Ethernet => ethernet(bytes, seed, depth),
    };
    flow.unwrap_or_default()
}

/// The hash of what a tunnel carries, unless it is too deep to look at.
fn inner(payload: Payload, bytes: &[u8], seed: u64, depth: u8) -> Option<u64> {
    Some(read(payload, bytes, seed, depth.checked_sub(1)?).hash)
}

/// The flow by its entropy label, or else by its payload, or else by all its labels (RFC 6790).
fn mpls(bytes: &[u8], seed: u64, depth: u8) -> Option<Flow> {
    let (stack, payload) = bytes.split_at(stack_len(bytes)?);
    let labels = || stack.chunks_exact(Lse::LEN).filter_map(Lse::of).map(|entry| entry.label());
    let entropy = labels().skip_while(|label| *label != Label::ENTROPY_INDICATOR).nth(1);
    let carried = ip_payload(payload, seed, depth);
    let hash = match (entropy, carried) {
        (Some(entropy), _) => Flow::hash_of_entropy(entropy, seed),
        (None, Some(flow)) => flow.hash,
        (None, None) => labels().fold(seed, |hash, label| Flow::hash_of_entropy(label, hash)),
    };
    Some(Flow { hash, class: carried.map_or(0, |flow| flow.class) })
}

/// A pseudowire's frame can start like an IP packet, but hardly with the right length too.
fn ip_payload(bytes: &[u8], seed: u64, depth: u8) -> Option<Flow> {
    match bytes.first()? >> 4 {
        4 if Ipv4::of(bytes)?.fills(bytes.len()) => ipv4(bytes, seed, depth),
        6 if Ipv6::of(bytes)?.fills(bytes.len()) => ipv6(bytes, seed, depth),
        _ => None,
    }
}

fn ipv4(packet: &[u8], seed: u64, depth: u8) -> Option<Flow> {
    let header = Ipv4::of(packet)?;
    let end = header.packet_len().min(packet.len());
    let rest = packet.get(header.header_len()..end).filter(|_| !header.is_fragment());
    let hash = transport(
        Addresses::of(&words::<2>(&header.as_bytes()[12..]), seed),
        header.protocol,
        rest.unwrap_or_default(),
        0,
        seed,
        depth,
    );
    Some(Flow { hash, class: header.class })
}

fn ipv6(packet: &[u8], seed: u64, depth: u8) -> Option<Flow> {
    let header = Ipv6::of(packet)?;
    let addresses = Addresses::of(&words::<8>(&header.as_bytes()[8..]), seed);
    let label = header.version_class_flow.get() & Ipv6::FLOW_BITS;
    let packet = packet.get(..header.packet_len()).unwrap_or(packet);
    let (protocol, rest) = match Chain::end_of(packet) {
        Ok(chain) => (chain.protocol, packet.get(chain.offset..).unwrap_or_default()),
        Err(_) => (protocol::NONE, &[][..]),
    };
    Some(Flow {
        hash: transport(addresses, protocol, rest, label, seed, depth),
        class: header.class(),
    })
}

/// Finishes the hash of an IP packet, given what follows its headers. Where that shows no flow,
/// the flow label stands in (RFC 6438).
#[inline(always)]
fn transport(
    addresses: Addresses,
    number: u8,
    rest: &[u8],
    flow_label: u32,
    seed: u64,
    depth: u8,
) -> u64 {
    let ports = match (number, Udp::split(rest)) {
        (protocol::UDP, Some((udp, stack))) if udp.destination_port == Tunnel::PORT => {
            let inner = inner(Payload::Mpls, stack, seed, depth).unwrap_or(addresses.0.into());
            return mix(seed, inner, udp.source_port.get().into());
        }
        (_, Some((udp, _))) if has_ports(number.into()) => words::<1>(udp.as_bytes())[0],
        _ => match Payload::from_protocol(number).and_then(|kind| inner(kind, rest, seed, depth)) {
            // A pseudowire under labels shows no flow, but the sender's flow label may.
            Some(inner) if number == protocol::MPLS => return mix(seed, inner, flow_label.into()),
            Some(inner) => return inner,
            None => flow_label,
        },
    };
    addresses.with(number.into(), ports, seed)
}

fn ethernet(frame: &[u8], seed: u64, depth: u8) -> Option<Flow> {
    let (header, mut rest) = Ethernet::split(frame)?;
    let mut kind = header.ethertype.get();
    if let (ethertype::VLAN, Some((tag, after))) = (kind, VlanTag::split(rest)) {
        (kind, rest) = (tag.ethertype.get(), after);
    }
    let inner = Payload::from_ethertype(kind).and_then(|kind| inner(kind, rest, seed, depth));
    let hash = inner.unwrap_or_else(|| mix(seed, word(frame), word(&frame[4..])));
    Some(Flow { hash, class: 0 })
}

#[inline(always)]
fn word(bytes: &[u8]) -> u64 {
    bytes.first_chunk().map_or(0, |word| u64::from_ne_bytes(*word))
}

/// The first `N` words of `bytes`, as numbers. Those that are missing are 0.
#[inline(always)]
fn words<const N: usize>(bytes: &[u8]) -> [u32; N] {
    let words = bytes.as_chunks().0;
    std::array::from_fn(|at| words.get(at).map_or(0, |word| u32::from_be_bytes(*word)))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each byte of some packets is changed in turn, and they are cut at each length.
    #[test]
    fn the_short_way_gives_what_the_long_way_does() {
        let ports = Udp::new(1024, 0x18EB, 0);
        let ipv4 = Ipv4::new(
            [192, 0, 2, 1].into(),
            [192, 0, 2, 2].into(),
            protocol::UDP,
            0xB8,
            64,
            Udp::LEN,
        );
        let ipv6 = Ipv6::new([1; 16].into(), [2; 16].into(), protocol::TCP, 0xB8, 64, Udp::LEN);
        for (payload, ip) in [(Payload::Ipv4, ipv4.as_bytes()), (Payload::Ipv6, ipv6.as_bytes())] {
            let short = |bytes: &[u8], length: usize| match payload {
                Payload::Ipv4 => plain::is_ipv4(&words(bytes), length as u32)
                    .then(|| plain::ipv4(&words(bytes), 7)),
                _ => plain::is_ipv6(&words(bytes), length as u32)
                    .then(|| plain::ipv6(&words(bytes), 7)),
            };
            let whole = [ip, ports.as_bytes()].concat();
            assert!(short(&whole, whole.len()).is_some());
            for (at, byte) in (0..whole.len()).flat_map(|at| (0..=255).map(move |byte| (at, byte)))
            {
                let bytes = [&whole[..at], &[byte], &whole[at + 1..]].concat();
                for end in [at, whole.len()] {
                    let long = Flow::of(payload, &bytes[..end], 7);
                    assert_eq!(short(&bytes, end).unwrap_or(long), long, "{bytes:x?} to {end}");
                }
            }
        }
    }
}
