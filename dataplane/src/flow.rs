//! Which flow a packet belongs to.
//!
//! The hash looks through labels, SRv6 and MPLS-over-UDP for the innermost five-tuple, and stops
//! early at an entropy label. It ignores whatever can differ between the packets of one flow.

use seam_config::{Label, Tunnel};
use zerocopy::IntoBytes;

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
    #[inline(always)]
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

#[inline(always)]
fn read(payload: Payload, bytes: &[u8], seed: u64, depth: u8) -> Flow {
    let flow = match payload {
        Payload::Mpls => mpls(bytes, seed, depth),
        Payload::Ipv4 => ipv4(bytes, seed, depth),
        Payload::Ipv6 => ipv6(bytes, seed, depth),
        Payload::Ethernet => ethernet(bytes, seed, depth),
    };
    flow.unwrap_or(Flow { hash: 0, class: 0 })
}

/// The hash of what a tunnel carries, unless it is too deep to look at.
#[inline(never)]
fn inner(payload: Payload, bytes: &[u8], seed: u64, depth: u8) -> Option<u64> {
    Some(read(payload, bytes, seed, depth.checked_sub(1)?).hash)
}

#[inline(always)]
fn mpls(stack: &[u8], seed: u64, depth: u8) -> Option<Flow> {
    let mut bytes = stack;
    loop {
        let entry;
        (entry, bytes) = Lse::split(bytes)?;
        if entry.label() == Label::ENTROPY_INDICATOR {
            return labels(stack, seed, depth);
        }
        if entry.is_bottom() {
            return match ip_payload(bytes, seed, depth) {
                Some(flow) => Some(flow),
                None => labels(stack, seed, depth),
            };
        }
    }
}

/// A pseudowire's frame can start like an IP packet, but hardly with the right length too.
#[inline(always)]
fn ip_payload(bytes: &[u8], seed: u64, depth: u8) -> Option<Flow> {
    match bytes.first()? >> 4 {
        4 if Ipv4::of(bytes)?.fills(bytes.len()) => ipv4(bytes, seed, depth),
        6 if Ipv6::of(bytes)?.fills(bytes.len()) => ipv6(bytes, seed, depth),
        _ => None,
    }
}

/// The flow by its entropy label, or else by all its labels (RFC 6790).
#[cold]
#[inline(never)]
fn labels(bytes: &[u8], seed: u64, depth: u8) -> Option<Flow> {
    let (stack, payload) = bytes.split_at(stack_len(bytes)?);
    let labels = || stack.chunks_exact(Lse::LEN).filter_map(Lse::of).map(|entry| entry.label());
    let hash = match labels().skip_while(|label| *label != Label::ENTROPY_INDICATOR).nth(1) {
        Some(entropy) => Flow::hash_of_entropy(entropy, seed),
        None => labels().fold(seed, |hash, label| Flow::hash_of_entropy(label, hash)),
    };
    Some(Flow { hash, class: ip_payload(payload, seed, depth).map_or(0, |flow| flow.class) })
}

/// TCP or UDP right behind a plain header is hashed on the spot.
#[inline(always)]
fn ipv4(packet: &[u8], seed: u64, depth: u8) -> Option<Flow> {
    let (header, rest) = Ipv4::split(packet)?;
    let hash = match Udp::of(rest) {
        Some(ports)
            if header.version_and_length == Ipv4::PLAIN
                && !header.is_fragment()
                && header.packet_len() >= Ipv4::LEN + Udp::LEN
                && (header.protocol == protocol::UDP || header.protocol == protocol::TCP)
                && ports.destination_port != Tunnel::PORT =>
        {
            five_tuple(word(&header.as_bytes()[12..]), header.protocol, ports_of(ports), seed)
        }
        _ => any_ipv4(header, packet, seed, depth),
    };
    Some(Flow { hash, class: header.class })
}

#[cold]
#[inline(never)]
fn any_ipv4(header: &Ipv4, packet: &[u8], seed: u64, depth: u8) -> u64 {
    let end = header.packet_len().min(packet.len());
    let rest = packet.get(header.header_len()..end).filter(|_| !header.is_fragment());
    transport(
        word(&header.as_bytes()[12..]),
        header.protocol,
        rest.unwrap_or_default(),
        0,
        seed,
        depth,
    )
}

#[inline(never)]
fn ipv6(packet: &[u8], seed: u64, depth: u8) -> Option<Flow> {
    let header = Ipv6::of(packet)?;
    let half = |address: &[u8; 16]| mix(seed, word(&address[..8]), word(&address[8..]));
    let addresses = half(&header.source) ^ half(&header.destination).rotate_left(1);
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

#[inline(always)]
fn ports_of(header: &Udp) -> u32 {
    word(header.as_bytes()).to_le() as u32
}

#[inline(always)]
fn five_tuple(addresses: u64, protocol: u8, ports: u32, seed: u64) -> u64 {
    mix(seed, addresses, u64::from(ports) << 8 | u64::from(protocol))
}

/// Finishes the hash of an IP packet, given what follows its headers. Where that shows no flow,
/// the flow label stands in (RFC 6438).
#[inline(always)]
fn transport(
    addresses: u64,
    number: u8,
    rest: &[u8],
    flow_label: u32,
    seed: u64,
    depth: u8,
) -> u64 {
    let ports = match (number, Udp::split(rest)) {
        (protocol::UDP, Some((udp, stack))) if udp.destination_port == Tunnel::PORT => {
            let inner = inner(Payload::Mpls, stack, seed, depth).unwrap_or(addresses);
            return mix(seed, inner, udp.source_port.get().into());
        }
        (protocol::TCP | protocol::UDP | protocol::SCTP, Some((udp, _))) => ports_of(udp),
        _ => match Payload::from_protocol(number).and_then(|kind| inner(kind, rest, seed, depth)) {
            // A pseudowire under labels shows no flow, but the sender's flow label may.
            Some(inner) if number == protocol::MPLS => return mix(seed, inner, flow_label.into()),
            Some(inner) => return inner,
            None => flow_label,
        },
    };
    five_tuple(addresses, number, ports, seed)
}

/// A frame of untagged IPv4 is hashed on the spot.
#[inline(always)]
fn ethernet(frame: &[u8], seed: u64, depth: u8) -> Option<Flow> {
    match Ethernet::split(frame)? {
        (header, rest) if header.ethertype == ethertype::IPV4 && depth > 0 => {
            Some(Flow { hash: ipv4(rest, seed, depth - 1)?.hash, class: 0 })
        }
        _ => any_ethernet(frame, seed, depth),
    }
}

#[inline(never)]
fn any_ethernet(frame: &[u8], seed: u64, depth: u8) -> Option<Flow> {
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
