//! The last stage: choose a path, count the hop, check the MTU and put the new headers on.

use std::ops::Range;

use arrayvec::ArrayVec;

use super::{BATCH, Event, Observer, Outlet, Packet, Pipeline, State, Stop, ip, mpls};
use crate::encap::{Exit, Inner, Marks, Rewrite};
use crate::flow::Flow;
use crate::punt::{Class, Errand, IcmpError, Punt};
use crate::wire::{Header, Ipv4, Ipv6, Lse, Payload, stack_len, vlan_of};
use crate::{Buffer, Reason};

impl<'t, O: Observer<'t>> Pipeline<'t, O> {
    /// Takes each packet of a batch to its end.
    #[inline(always)]
    pub(super) fn finish<B: Buffer>(
        &mut self,
        packets: &mut ArrayVec<(B, State<'t>), BATCH>,
        outlet: &mut impl Outlet<B>,
    ) {
        for (mut buffer, mut state) in packets.drain(..) {
            let packet = &mut Packet { room: buffer.room_mut(), state: &mut state };
            match self.prepare(packet) {
                Ok((path, flow)) if state.len() <= path.max_payload.into() => {
                    self.emit(buffer, &state, path, flow, outlet);
                }
                Ok((path, flow)) => self.too_big(buffer, state, path, flow, outlet),
                Err(Stop::Bridge) => self.learn_and_flood(buffer, state, outlet),
                Err(stop) => halt(&buffer, state, stop, outlet),
            }
        }
    }

    /// Chooses the path, and checks all but the MTU. Nothing is written yet.
    #[inline(always)]
    pub(super) fn prepare(&self, packet: &mut Packet<'_, 't>) -> Result<(&'t Rewrite, Flow), Stop> {
        let (mut marks, paths) = (Marks::default(), packet.paths);
        let inner =
            paths.last().ok_or(packet.stop.unwrap_or(Stop::Drop(Reason::WrongPayload)))?.inner;
        let path = Rewrite::choose(paths, &mut marks, || self.flow(packet, inner))
            .ok_or(Reason::WrongPayload)?;
        let flow = marks.flow;
        if !packet.is_checked {
            self.check_exposed(packet, path.inner)?;
        }
        if packet.ttl <= 1 {
            return Err(Stop::Report(Reason::TtlExpired, IcmpError::TimeExceeded));
        }
        Ok((path, flow))
    }

    #[inline(always)]
    fn flow(&self, packet: &Packet<'_, 't>, inner: Inner) -> Flow {
        let seed = self.tables.setup.seed;
        let mut flow = match (packet.payload, inner) {
            (Payload::Mpls, _) | (Payload::Ipv4 | Payload::Ipv6, Inner::Ipv4 | Inner::Ipv6) => {
                Flow::of(packet.payload, packet.bytes(), seed)
            }
            _ => flow_of_opaque(packet.room, packet.state.extent(), inner, seed),
        };
        if packet.entropy.get() != 0 {
            flow.hash = Flow::hash_of_entropy(packet.entropy, seed);
        }
        flow
    }

    /// Checks a header that was exposed and not looked up.
    #[inline(always)]
    fn check_exposed(&self, packet: &mut Packet<'_, 't>, inner: Inner) -> Result<(), Reason> {
        if matches!(inner, Inner::Untouched | Inner::Frame) {
            return Ok(());
        }
        // RFC 3443 section 3.3: in the pipe model, the exposed header counts down on its own.
        if self.tables.setup.is_pipe && packet.ttl > 1 {
            packet.has_ttl = false;
        }
        match inner {
            Inner::Untouched | Inner::Frame => {}
            Inner::Label => {
                let entry = *packet.header::<Lse>()?;
                if !packet.has_ttl {
                    mpls::take_marks(packet, entry);
                }
            }
            Inner::Ipv4 => ip::check::<Ipv4>(packet)?,
            Inner::Ipv6 => ip::check::<Ipv6>(packet)?,
            Inner::Tagged => _ = vlan_of(packet.bytes()).ok_or(Reason::UnknownVlan)?,
        }
        Ok(())
    }

    /// Rewrites a packet that has passed every check, and hands it on.
    #[inline(always)]
    pub(super) fn emit<B: Buffer>(
        &mut self,
        mut buffer: B,
        state: &State<'t>,
        path: &'t Rewrite,
        flow: Flow,
        outlet: &mut impl Outlet<B>,
    ) {
        let (room, ttl) = (buffer.room_mut(), (state.ttl - 1) as u8);
        write_ttl(room.get_mut(state.extent()).unwrap_or_default(), path.inner, ttl);
        let marks = Marks {
            source_port: state.source_port,
            flow,
            ..Marks::new(state.target, ttl, state.label_class, state.class)
        };
        let frame = path.apply(room, state.extent(), &marks);
        self.observer.note(Event::Forwarded(state.target, path), frame.len());
        buffer.set_extent(frame);
        match path.exit {
            Exit::Port { port, vlan } => outlet.send(port, vlan, buffer),
            Exit::Unresolved { interface, next_hop } => {
                divert(buffer, *state, Errand::Resolve { interface, next_hop }, outlet);
            }
            Exit::Protected(remote) => divert(buffer, *state, Errand::Encrypt(remote), outlet),
        }
    }
}

#[inline(always)]
fn write_ttl(payload: &mut [u8], inner: Inner, ttl: u8) {
    match inner {
        Inner::Untouched | Inner::Frame | Inner::Tagged => None,
        Inner::Label => Lse::of_mut(payload).map(|entry| entry.set_ttl(ttl)),
        Inner::Ipv4 => Ipv4::of_mut(payload).map(|header| header.lower_ttl(ttl)),
        Inner::Ipv6 => Ipv6::of_mut(payload).map(|header| header.hop_limit = ttl),
    };
}

/// The flow of a payload that is not known to be IP: a frame, or what a swapped label carries.
#[inline(never)]
fn flow_of_opaque(room: &[u8], payload: Range<usize>, inner: Inner, seed: u64) -> Flow {
    let (kind, start) = match inner {
        Inner::Frame | Inner::Tagged => (Payload::Ethernet, payload.start),
        // The label that was popped is still there, and stands for the flow if nothing else does.
        _ => (Payload::Mpls, payload.start.saturating_sub(Lse::LEN)),
    };
    Flow::of(kind, room.get(start..payload.end).unwrap_or_default(), seed)
}

/// The error for a packet that is too long for `path`, with the MTU that its sender can use.
pub(super) fn too_big_error(state: &State<'_>, payload: &[u8], path: &Rewrite) -> Stop {
    let labels = if state.payload == Payload::Mpls { stack_len(payload).unwrap_or(0) } else { 0 };
    let mtu = path.max_payload.saturating_sub(labels as u16) + state.removed;
    Stop::Report(Reason::TooBig, IcmpError::TooBig(mtu))
}

/// Ends a packet that is not forwarded.
#[cold]
#[inline(never)]
pub(super) fn halt<B: Buffer>(
    buffer: &B,
    state: State<'_>,
    stop: Stop,
    outlet: &mut impl Outlet<B>,
) {
    let first = buffer.extent().start;
    let errand = match stop {
        Stop::Drop(reason) => return outlet.discard(reason, state.interface, buffer.frame()),
        Stop::Report(reason, error) => {
            outlet.discard(reason, state.interface, buffer.frame());
            if state.payload == Payload::Ethernet
                || state.paths.iter().any(|path| path.inner.is_frame())
            {
                return;
            }
            Errand::Report(error, state.way_back(first))
        }
        Stop::Link(ethertype) => Errand::Link(ethertype),
        Stop::Local => Errand::Local,
        Stop::Sid => Errand::Sid,
        Stop::Decrypt => Errand::Decrypt,
        Stop::Bridge => return outlet.discard(Reason::Unresolved, state.interface, buffer.frame()),
    };
    let frame = buffer.room().get(first..state.end.into()).unwrap_or_default();
    hand_over(state.punt(errand, first), frame, state.is_trusted, outlet);
}

/// Hands a finished frame to the control thread.
#[cold]
#[inline(never)]
fn divert<B: Buffer>(buffer: B, state: State<'_>, errand: Errand, outlet: &mut impl Outlet<B>) {
    let punt = State { stack: 0, ..state }.punt(errand, state.start.into());
    hand_over(punt, buffer.frame(), state.is_trusted, outlet);
}

fn hand_over<B>(punt: Punt, frame: &[u8], is_trusted: bool, outlet: &mut impl Outlet<B>) {
    let class = Class::of(&punt, frame.get(punt.offset.into()..).unwrap_or_default(), is_trusted);
    // A packet that is only reported has been counted as dropped already.
    if let (Err(reason), false) = (outlet.punt(class, punt, frame), class == Class::Report) {
        outlet.discard(reason, punt.interface, frame);
    }
}
