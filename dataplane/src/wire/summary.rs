//! A frame's headers in one line, much as the interworking draft writes them.

use std::net::Ipv6Addr;

use super::{
    Chain, Ethernet, Header, Ipv4, Ipv6, Lse, Payload, Srh, Udp, VlanTag, ethertype, protocol,
    stack_len,
};

/// The most headers that are described.
const MOST_HEADERS: usize = 12;

/// Describes the headers of an Ethernet frame, outermost first.
pub fn summary(frame: &[u8]) -> String {
    let (mut words, mut next) = (Vec::new(), ethernet(frame, None));
    if let Some((tag, _)) = frame
        .get(12..)
        .filter(|rest| rest.starts_with(&[0x81, 0]))
        .and_then(|rest| VlanTag::split(&rest[2..]))
    {
        words.push(format!("VLAN {}", tag.id()));
    }
    while let Some((payload, bytes)) = next.filter(|_| words.len() < MOST_HEADERS) {
        next = match payload {
            Payload::Mpls => mpls(bytes, &mut words),
            Payload::Ipv4 => ipv4(bytes, &mut words),
            Payload::Ipv6 => ipv6(bytes, &mut words),
            Payload::Ethernet => ethernet(bytes, Some(&mut words)),
        };
    }
    words.push(format!("[{} bytes]", frame.len()));
    words.join(" ")
}

/// The next header, if it can be described.
type Next<'a> = Option<(Payload, &'a [u8])>;

fn ethernet<'a>(frame: &'a [u8], words: Option<&mut Vec<String>>) -> Next<'a> {
    words.into_iter().for_each(|words| words.push("Ethernet".into()));
    let (header, rest) = Ethernet::split(frame)?;
    let (kind, rest) = match (header.ethertype.get(), VlanTag::split(rest)) {
        (ethertype::VLAN, Some((tag, rest))) => (tag.ethertype.get(), rest),
        (kind, _) => (kind, rest),
    };
    Some((Payload::from_ethertype(kind)?, rest))
}

fn mpls<'a>(bytes: &'a [u8], words: &mut Vec<String>) -> Next<'a> {
    let (stack, rest) = bytes.split_at(stack_len(bytes)?);
    let labels: Vec<_> =
        stack.chunks(Lse::LEN).filter_map(Lse::of).map(|entry| entry.label().to_string()).collect();
    words.push(format!("MPLS({})", labels.join(", ")));
    Some((Payload::under_bottom_label(rest), rest))
        .filter(|(payload, _)| *payload != Payload::Ethernet)
}

fn ipv4<'a>(packet: &'a [u8], words: &mut Vec<String>) -> Next<'a> {
    let header = Ipv4::of(packet)?;
    let (source, destination) = header.addresses();
    words.push(format!("IPv4({source}, {destination})"));
    upper_layer(
        header.protocol,
        packet.get(header.header_len()..).filter(|_| !header.is_fragment())?,
        words,
    )
}

fn ipv6<'a>(packet: &'a [u8], words: &mut Vec<String>) -> Next<'a> {
    let header = Ipv6::of(packet)?;
    let ((source, destination), mut chain) = (header.addresses(), Chain::after(header));
    words.push(format!("IPv6({source}, {destination})"));
    while let Some(extension) = chain.advance(packet).ok()? {
        let (srh, list) = Srh::split(&packet[extension.extent])?;
        if extension.kind == protocol::ROUTING && srh.routing_type == Srh::TYPE {
            let segments = list.as_chunks().0.iter().take(usize::from(srh.last_entry) + 1);
            let segments: Vec<_> =
                segments.map(|sid: &[u8; 16]| Ipv6Addr::from(*sid).to_string()).collect();
            words.push(format!("({}; SL={})", segments.join(", "), srh.segments_left));
        }
    }
    upper_layer(chain.protocol, packet.get(chain.offset..)?, words)
}

fn upper_layer<'a>(number: u8, bytes: &'a [u8], words: &mut Vec<String>) -> Next<'a> {
    let ports =
        |name, ports: &Udp| format!("{name}({}, {})", ports.source_port, ports.destination_port);
    match (number, Udp::split(bytes), Payload::from_protocol(number)) {
        (_, _, Some(payload)) => return Some((payload, bytes)),
        (protocol::UDP, Some((udp, rest)), _) => {
            words.push(ports("UDP", udp));
            return (udp.destination_port == seam_config::Tunnel::PORT)
                .then_some((Payload::Mpls, rest));
        }
        (protocol::TCP, Some((tcp, _)), _) => words.push(ports("TCP", tcp)),
        (protocol::ICMP | protocol::ICMPV6, ..) => {
            words.push(format!("ICMP(type {})", bytes.first()?))
        }
        _ => words.push(format!("protocol {number}")),
    }
    None
}
