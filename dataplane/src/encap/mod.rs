//! Prebuilt headers: everything that one resolved path puts in front of a payload.
//!
//! The control plane describes a path as [`Layer`]s, and [`Rewrite::build`] turns them into bytes.
//! A worker copies those bytes and fills in what differs from packet to packet.

mod build;
mod layer;
mod patch;
mod stencil;

use std::net::{IpAddr, SocketAddr};
use std::ops::Range;

use seam_dpdk::Room;

pub use self::build::Blueprint;
pub use self::layer::{Bare, Layer, Marking, OwnSid, PushedLabel, Srv6, UdpTunnel};
use self::patch::Patch;
use self::stencil::Stencil;
pub(crate) use self::stencil::{CLASS_SHIFT, Stamp, Style};
use crate::flow::Flow;
use crate::tables::{InterfaceId, PolicyId, PortId, Target};
use crate::wire::{Header, Lse};

/// The most bytes that one path may add.
pub const MAX_HEADER: usize = 1024;

/// How many words just in front of the payload are filled in at once.
const LANES: usize = 4;

/// One resolved path, for one kind of payload. The express lane reads only its first two cache lines.
#[derive(Debug, PartialEq)]
#[repr(C, align(64))]
pub struct Rewrite {
    pub(crate) stencil: Stencil,
    /// What is done to the payload.
    pub inner: Inner,
    /// What is put around the payload, for counters.
    pub headend: Headend,
    /// Whether the header depends on the packet's flow.
    pub needs_flow: bool,
    /// Where the word with the payload's TTL ends in the payload; 0 if it is not written.
    pub(crate) ttl_word_end: u8,
    /// The shortest payload that does not fit the MTU; 0 unless the path leads onto the wire.
    pub(crate) too_long_for_port: u16,
    pub(crate) outport: Outport,
    /// The policy that it belongs to; 0 for none.
    pub policy: PolicyId,
    /// Of a list of paths, the first whose share is not below a flow's hash carries the flow.
    pub share: u32,
    /// The longest payload that fits the MTU.
    pub max_payload: u16,
    /// Whether the payload is a customer's, whose sender the main table knows nothing of.
    pub is_service: bool,
    header: Box<[u8]>,
    /// What else differs from packet to packet, from the inside out.
    patches: Box<[Patch]>,
    /// Where the result goes.
    pub exit: Exit,
}

/// What is done to the payload before the header goes on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Inner {
    /// Nothing, as under a swapped label.
    Untouched,
    /// The top label takes the outgoing TTL.
    Label,
    /// The IPv4 header takes the outgoing TTL, and padding is removed.
    Ipv4,
    /// Likewise for IPv6.
    Ipv6,
    /// Nothing, and it is known to be an Ethernet frame.
    Frame,
    /// Likewise, but the frame must have a VLAN tag.
    Tagged,
}

impl Inner {
    fn ttl_word_end(self) -> u8 {
        match self {
            Self::Label => 4,
            Self::Ipv6 => 8,
            Self::Ipv4 => 12,
            Self::Untouched | Self::Frame | Self::Tagged => 0,
        }
    }

    /// Whether the payload is known to be an Ethernet frame, whatever it looks like.
    pub fn is_frame(self) -> bool {
        matches!(self, Self::Frame | Self::Tagged)
    }
}

/// Where a finished packet goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Exit {
    /// Onto the wire.
    Port {
        /// The port.
        port: PortId,
        /// The sub-interface, if it leaves by one.
        vlan: Option<InterfaceId>,
    },
    /// To the control thread, which has yet to learn the destination MAC.
    Unresolved {
        /// The interface that it leaves by.
        interface: InterfaceId,
        /// The next hop; `None` if that is the packet's own destination.
        next_hop: Option<IpAddr>,
    },
    /// To the control thread, which sends it through the DTLS tunnel to this far end.
    Protected(SocketAddr),
}

/// An [`Exit`] onto the wire, in one word.
#[derive(Clone, Copy, Debug, PartialEq, Eq, zerocopy::FromZeros)]
#[repr(C, align(4))]
pub(crate) struct Outport {
    pub port: PortId,
    /// 0, which is no interface's number, for none.
    pub vlan: InterfaceId,
}

impl Outport {
    /// Any other exit.
    pub const NONE: Self = Self { port: PortId(u16::MAX), vlan: InterfaceId(0) };

    fn of(exit: Exit) -> Self {
        let Exit::Port { port, vlan } = exit else { return Self::NONE };
        Self { port, vlan: vlan.unwrap_or_default() }
    }

    /// The port, and the sub-interface if there is one.
    #[inline(always)]
    pub fn get(self) -> Option<(PortId, Option<InterfaceId>)> {
        (self.port != Self::NONE.port)
            .then_some((self.port, Some(self.vlan).filter(|vlan| vlan.0 != 0)))
    }

    #[inline(always)]
    pub fn bits(self) -> u32 {
        u32::from(self.vlan.0) << 16 | u32::from(self.port.0)
    }
}

macro_rules! headends {
    ($($variant:ident $name:literal,)+) => {
        /// What a path puts directly around its payload.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Headend { $(#[doc = $name] $variant,)+ }

        impl Headend {
            /// Every kind, in the order of their discriminants.
            pub const ALL: &[Self] = &[$(Self::$variant),+];

            /// Its name in metrics and traces.
            pub fn name(self) -> &'static str {
                [$($name),+][self as usize]
            }
        }
    };
}

headends! {
    Ip "IP",
    Ethernet "Ethernet",
    Mpls "MPLS",
    MplsOverUdp "MPLS-over-UDP",
    Encaps "H.Encaps",
    EncapsRed "H.Encaps.Red",
    EncapsM "H.Encaps.M",
    EncapsMRed "H.Encaps.M.Red",
    EncapsL2 "H.Encaps.L2",
    EncapsL2Red "H.Encaps.L2.Red",
}

/// What a header takes from the packet that it goes on.
#[derive(Clone, Copy, Debug, Default)]
pub struct Marks {
    /// The entry that was matched.
    pub target: Target,
    /// The TTL and traffic class of pushed labels, where a label stack entry has them.
    pub label_bits: u32,
    /// The DSCP and ECN that the packet came with.
    pub class: u8,
    /// The source port of the UDP tunnel that it came out of; 0 for none.
    pub source_port: u16,
    /// Its flow, if the path needs that.
    pub flow: Flow,
}

impl Marks {
    /// The marks of a packet that leaves with this TTL and label class, and came with this DSCP
    /// and ECN.
    #[inline(always)]
    pub fn new(target: Target, ttl: u8, label_class: u8, class: u8) -> Self {
        let label_bits = u32::from(label_class) << 9 | u32::from(ttl);
        Self { target, label_bits, class, ..Self::default() }
    }

    /// The TTL that it leaves with.
    #[inline(always)]
    pub fn ttl(&self) -> u8 {
        self.label_bits as u8
    }
}

impl Rewrite {
    /// The length of the header.
    #[inline(always)]
    pub fn header_len(&self) -> usize {
        self.header.len()
    }

    /// The one of `paths` that a packet takes. Its flow is worked out only if that matters.
    #[inline(always)]
    pub fn choose<'a>(
        paths: &'a [Self],
        marks: &mut Marks,
        flow: impl FnOnce() -> Flow,
    ) -> Option<&'a Self> {
        let first = paths.first()?;
        if paths.len() == 1 && !first.needs_flow {
            return Some(first);
        }
        marks.flow = flow();
        Self::for_flow(paths, marks.flow)
    }

    /// The one of `paths` that carries a flow.
    #[inline(always)]
    pub(crate) fn for_flow(paths: &[Self], flow: Flow) -> Option<&Self> {
        match paths {
            [only] => Some(only),
            _ => paths.iter().find(|path| (flow.hash >> 32) as u32 <= path.share).or(paths.last()),
        }
    }

    /// Whether it leads onto the wire, and a payload of this length fits.
    #[inline(always)]
    pub(crate) fn fits_port(&self, length: usize) -> bool {
        length < self.too_long_for_port.into()
    }

    /// Puts the header in front of a payload of at most `max_payload` bytes, and returns where
    /// the frame is.
    #[inline(never)]
    pub fn apply(&self, room: &mut Room, mut payload: Range<usize>, marks: &Marks) -> Range<usize> {
        if payload.start < self.header.len().max(LANES * Lse::LEN) {
            payload = make_headroom(room, payload);
        }
        let (front, start) = (&mut room[..payload.start], payload.start - self.header.len());
        front[start..].copy_from_slice(&self.header);
        let labels = front.last_chunk_mut().expect("headroom was made");
        *labels = self.stencil.labels((marks.target, marks.label_bits));
        for patch in &self.patches {
            patch.apply(&mut room[start..payload.end], marks);
        }
        start..payload.end
    }
}

/// Moves the payload back, for a header that DPDK's headroom cannot hold.
#[cold]
fn make_headroom(room: &mut Room, payload: Range<usize>) -> Range<usize> {
    room.copy_within(payload.clone(), MAX_HEADER);
    MAX_HEADER..MAX_HEADER + payload.len()
}
