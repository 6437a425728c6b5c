//! Packets that do not fit. IPv4 is fragmented before it is encapsulated, where it may be
//! (RFC 791, RFC 3032 section 3.4), so that the far end of a tunnel has nothing to reassemble.

use zerocopy::IntoBytes;

use super::output::{halt, too_big_error};
use super::{Event, Observer, Outlet, Pipeline, State};
use crate::encap::Rewrite;
use crate::flow::Flow;
use crate::wire::checksum::Sum;
use crate::wire::{Header, Ipv4, Payload, ip_under_labels};
use crate::{Buffer, Reason};

/// Fragment offsets count in units of this many bytes.
const UNIT: usize = 8;

impl<'t, O: Observer<'t>> Pipeline<'t, O> {
    #[cold]
    #[inline(never)]
    pub(super) fn too_big<B: Buffer>(
        &mut self,
        buffer: B,
        state: State<'t>,
        path: &'t Rewrite,
        flow: Flow,
        outlet: &mut impl Outlet<B>,
    ) {
        let payload = buffer.room().get(state.extent()).unwrap_or_default();
        let Some(original) = Original::of(state.payload, payload, path) else {
            return halt(&buffer, state, too_big_error(&state, payload, path), outlet);
        };
        self.observer.note(Event::Fragmented(path.max_payload.into()), payload.len());
        for (index, data) in original.data.chunks(original.piece).enumerate() {
            let Some(mut fragment) = outlet.allocate() else {
                return outlet.discard(Reason::NoBuffer, state.interface, buffer.frame());
            };
            let (header, options) = original.header(index * original.piece, data.len());
            fragment.fill(&[
                original.labels,
                header.as_bytes(),
                &options[..original.options.len()],
                data,
            ]);
            let extent = fragment.extent();
            let state = State { start: extent.start as u16, end: extent.end as u16, ..state };
            self.emit(fragment, &state, path, flow, outlet);
        }
    }
}

/// An IPv4 packet that can be fragmented, with the labels that it stays under.
struct Original<'a> {
    labels: &'a [u8],
    header: &'a Ipv4,
    options: &'a [u8],
    data: &'a [u8],
    /// How much of `data` fits in one fragment.
    piece: usize,
}

impl<'a> Original<'a> {
    fn of(kind: Payload, payload: &'a [u8], path: &Rewrite) -> Option<Self> {
        let (offset, Payload::Ipv4) =
            (if kind == Payload::Mpls { ip_under_labels(payload)? } else { (0, kind) })
        else {
            return None;
        };
        let (labels, packet) = payload.split_at(offset);
        let header = Ipv4::parse(packet).ok().filter(|header| header.fills(packet.len()))?;
        let (options, data) =
            packet[Ipv4::LEN..header.packet_len()].split_at(header.header_len() - Ipv4::LEN);
        let piece =
            usize::from(path.max_payload).checked_sub(offset + header.header_len())? / UNIT * UNIT;
        let last_unit = usize::from(header.fragment.get() & Ipv4::OFFSET_BITS) + data.len() / UNIT;
        let is_allowed = header.fragment.get() & Ipv4::DONT_FRAGMENT == 0 && !path.inner.is_frame();
        let is_possible = piece > 0 && !data.is_empty() && last_unit <= Ipv4::OFFSET_BITS.into();
        (is_allowed && is_possible).then_some(Self { labels, header, options, data, piece })
    }

    /// The header and options of the fragment that holds `length` bytes of data from `offset` on.
    fn header(&self, offset: usize, length: usize) -> (Ipv4, [u8; 40]) {
        let (mut header, mut storage) = (*self.header, [0; 40]);
        let options = &mut storage[..self.options.len()];
        options.copy_from_slice(self.options);
        if offset > 0 {
            blank_uncopied(options);
        }
        header.total_length.set((header.header_len() + length) as u16);
        header.fragment += (offset / UNIT) as u16;
        if offset + length < self.data.len() {
            header.fragment |= Ipv4::MORE_FRAGMENTS;
        }
        header.checksum.set(0);
        header.checksum.set(Sum::of(header.as_bytes()).bytes(options).finish());
        (header, storage)
    }
}

/// Replaces the options that belong only in the first fragment with no-operations.
fn blank_uncopied(mut options: &mut [u8]) {
    const END: u8 = 0;
    const NO_OPERATION: u8 = 1;
    const COPIED: u8 = 0x80;
    loop {
        let length = match *options {
            [] | [END, ..] => return,
            [NO_OPERATION, ..] | [_] => 1,
            [_, length, ..] => usize::from(length).clamp(2, options.len()),
        };
        let option;
        (option, options) = options.split_at_mut(length);
        if option[0] & COPIED == 0 {
            option.fill(NO_OPERATION);
        }
    }
}
