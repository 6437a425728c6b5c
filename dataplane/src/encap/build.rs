//! Turning layers into bytes.

use std::net::{IpAddr, Ipv6Addr};

use seam_config::{FlowLabel, Label, Mac, TrafficClass};
use zerocopy::IntoBytes;

use super::patch::{ClassRule, Fields, Ipv4Fields, Ipv6Fields, Patch};
use super::{
    Bare, Exit, Headend, Inner, LANES, Layer, MAX_HEADER, Marking, Outport, OwnSid, PushedLabel,
    Rewrite, Srv6, Stencil, UdpTunnel,
};
use crate::tables::{Own, PolicyId};
use crate::wire::checksum::Sum;
use crate::wire::{
    CONTROL_WORD, Ethernet, Header, Ipv4, Ipv6, Lse, Payload, Srh, Udp, ethertype, protocol,
};

/// Everything that a [`Rewrite`] is built from.
#[derive(Clone, Debug)]
pub struct Blueprint<'a> {
    /// What the path carries.
    pub payload: Payload,
    /// What is done to that first.
    pub inner: Inner,
    /// What the path adds, from the inside out.
    pub layers: &'a [Layer],
    /// The destination, source and VLAN of the Ethernet header, if there is one.
    pub link: Option<(Mac, Mac, Option<u16>)>,
    /// The most that the link carries.
    pub mtu: u16,
    /// Where the result goes.
    pub exit: Exit,
    /// Whether new labels follow the pipe model.
    pub is_pipe: bool,
    /// See [`Rewrite::is_service`].
    pub is_service: bool,
    /// See [`Rewrite::policy`].
    pub policy: PolicyId,
}

impl Rewrite {
    /// Builds the header. `None` if the path cannot carry this payload, or adds too much.
    pub fn build(blueprint: &Blueprint<'_>) -> Option<Self> {
        let mut builder = Builder::around(blueprint);
        for (index, layer) in blueprint.layers.iter().enumerate() {
            builder.add(layer, blueprint.layers.get(index + 1))?;
        }
        let added = builder.header.len();
        if let Some((destination, source, vlan)) = blueprint.link {
            builder.prepend(&Ethernet::build(
                destination,
                source,
                vlan,
                builder.outermost.ethertype()?,
            ));
        }
        let Builder { header, live, own, fields, headend, outermost, .. } = builder;
        let length = Some(header.len()).filter(|length| *length <= MAX_HEADER)?;
        let patch = |(from_end, fields)| Patch { offset: (length - from_end) as u16, fields };

        let max_payload = blueprint.mtu.saturating_sub(added as u16);
        let outport = Outport::of(blueprint.exit);
        let patches: Box<[Patch]> = fields.iter().copied().map(patch).collect();
        Some(Self {
            stencil: Stencil::of(&header, live.map(u32::to_be), own, &patches),
            inner: blueprint.inner,
            headend: headend.unwrap_or(match outermost {
                Payload::Mpls => Headend::Mpls,
                Payload::Ipv4 | Payload::Ipv6 => Headend::Ip,
                Payload::Ethernet => Headend::Ethernet,
            }),
            needs_flow: fields.iter().any(|(_, fields)| {
                !matches!(fields, Fields::Label(_) | Fields::Tag | Fields::Retag(_))
            }),
            max_payload,
            too_long_for_port: if outport == Outport::NONE {
                0
            } else {
                max_payload.saturating_add(1)
            },
            outport,
            ttl_word_end: blueprint.inner.ttl_word_end(),
            is_service: blueprint.is_service,
            policy: blueprint.policy,
            share: u32::MAX,
            header: header.into(),

            patches,
            exit: blueprint.exit,
        })
    }
}

/// A header that grows toward the front.
struct Builder {
    header: Vec<u8>,
    /// What the next layer will go around.
    outermost: Payload,
    is_pipe: bool,
    /// The hop limit of the outermost IP header, if it is one of ours.
    hop_limit: Option<u8>,
    class: ClassRule,
    live: [u32; LANES],
    own: Own,
    /// With the distance from the start of their header to the payload.
    fields: Vec<(usize, Fields)>,
    headend: Option<Headend>,
}

impl Builder {
    fn around(blueprint: &Blueprint<'_>) -> Self {
        Self {
            header: Vec::new(),
            outermost: blueprint.payload,
            is_pipe: blueprint.is_pipe,
            hop_limit: None,
            class: ClassRule::COPY,
            live: [0; LANES],
            own: Own::First,
            fields: Vec::new(),
            headend: None,
        }
    }

    fn add(&mut self, layer: &Layer, next: Option<&Layer>) -> Option<()> {
        match (layer, next) {
            (Layer::ControlWord, _) if self.outermost == Payload::Ethernet => {
                self.prepend(&CONTROL_WORD)
            }
            (Layer::FlowLabel, _) if self.outermost == Payload::Ethernet => self.hashed_label(1),
            (Layer::Tag(id), _) => {
                self.prepend([ethertype::VLAN, *id].map(u16::to_be_bytes).as_flattened());
                self.patch(Fields::Tag);
            }
            (Layer::Retag(id), _) => self.patch(Fields::Retag(*id)),
            (Layer::Label(pushed), _) => self.label(*pushed),
            (Layer::Entropy, Some(Layer::Label(above))) => self.entropy(*above),
            (Layer::ControlWord | Layer::FlowLabel | Layer::Entropy | Layer::OwnSid(_), _) => {}
            (&Layer::ExplicitNull { under, class }, _) => {
                let label = match (self.outermost, under) {
                    (Payload::Ipv6, Bare::Ipv6 | Bare::Ip | Bare::Any) => Label::IPV6_EXPLICIT_NULL,
                    (Payload::Ipv4, Bare::Ipv4 | Bare::Ip | Bare::Any) => Label::IPV4_EXPLICIT_NULL,
                    (Payload::Ethernet, Bare::Any) => return None,
                    _ => return Some(()),
                };
                self.label(PushedLabel { label, own: None, is_swap: false, class });
            }
            (Layer::Srv6(srv6), Some(Layer::OwnSid(own))) => {
                let end = self.header.len();
                self.srv6(srv6)?;
                self.own_sid(srv6, *own, end);
            }
            (Layer::Srv6(srv6), _) => self.srv6(srv6)?,
            (Layer::Udp(tunnel), _) => self.udp(tunnel)?,
        }
        Some(())
    }

    fn prepend(&mut self, bytes: &[u8]) {
        self.header.splice(..0, bytes.iter().copied());
    }

    /// Has these fields of the outermost header filled in for each packet.
    fn patch(&mut self, fields: Fields) {
        self.fields.push((self.header.len(), fields));
    }

    fn label(&mut self, pushed: PushedLabel) {
        let ttl = if self.is_pipe && !pushed.is_swap { Some(u8::MAX) } else { self.hop_limit };
        let class = match pushed.class {
            TrafficClass::Fixed(class) => Some(class),
            TrafficClass::Copy => self.class.fixed().map(|class| class >> 5),
        };
        let label = if pushed.own.is_some() { Label::default() } else { pushed.label };
        let is_bottom = self.outermost != Payload::Mpls;
        self.prepend(Lse::new(label, class.unwrap_or(0), is_bottom, ttl.unwrap_or(0)).as_bytes());
        self.outermost = Payload::Mpls;
        self.own = pushed.own.unwrap_or(self.own);

        let live = ttl.map_or(Lse::TTL_BITS, |_| 0)
            | class.map_or(Lse::CLASS_BITS, |_| 0)
            | pushed.own.map_or(0, |_| Label::MAX.get() << 12);
        // An own label is the bottom one, with at most an entropy pair and a control word below.
        match LANES.checked_sub(self.header.len() / Lse::LEN) {
            Some(lane) => self.live[lane] = live,
            None if live != 0 => self.patch(Fields::Label(live)),
            None => {}
        }
    }

    /// RFC 6790 section 4.2: the indicator is marked like the label above it; the entropy label's
    /// TTL is zero.
    fn entropy(&mut self, above: PushedLabel) {
        self.hashed_label(0);
        self.label(PushedLabel { label: Label::ENTROPY_INDICATOR, own: None, ..above });
    }

    /// A label that stands for the flow, with a TTL that keeps anyone from forwarding by it.
    fn hashed_label(&mut self, ttl: u8) {
        self.prepend(
            Lse::new(Label::default(), 0, self.outermost != Payload::Mpls, ttl).as_bytes(),
        );
        self.patch(Fields::EntropyLabel);
        self.outermost = Payload::Mpls;
    }

    /// RFC 8986 sections 5.1 to 5.4, and section 5 of the interworking draft.
    fn srv6(&mut self, srv6: &Srv6) -> Option<()> {
        let (first, rest) = srv6.segments.split_first()?;
        let listed = if srv6.reduced { rest } else { &srv6.segments };
        let mut next_header = self.outermost.protocol();
        if !listed.is_empty() {
            listed.iter().for_each(|sid| self.prepend(&sid.octets()));
            let srh = Srh {
                next_header,
                length: u8::try_from(listed.len() * 2).ok()?,
                routing_type: Srh::TYPE,
                segments_left: rest.len() as u8,
                last_entry: listed.len() as u8 - 1,
                flags: 0,
                tag: 0.into(),
            };
            self.prepend(srh.as_bytes());
            next_header = protocol::ROUTING;
        }
        let [full, reduced] = match self.outermost {
            Payload::Mpls => [Headend::EncapsM, Headend::EncapsMRed],
            Payload::Ipv4 | Payload::Ipv6 => [Headend::Encaps, Headend::EncapsRed],
            Payload::Ethernet => [Headend::EncapsL2, Headend::EncapsL2Red],
        };
        self.headend.get_or_insert(if srv6.reduced { reduced } else { full });

        let source_bits = !(u128::MAX << srv6.source_entropy);
        let source = Ipv6Addr::from_bits(srv6.source.to_bits() & !source_bits);
        let fields = self.ipv6(source, *first, next_header, &srv6.marking);
        self.patch(Fields::Srv6(Ipv6Fields { source_bits: source_bits as u16, ..fields }));
        Some(())
    }

    /// Has the last SID completed in the headers just added, which end `end` bytes from the payload.
    /// It is Segment List\[0\] (RFC 8754 section 2), and the destination if it is the first too.
    fn own_sid(&mut self, srv6: &Srv6, own: OwnSid, end: usize) {
        let after_ipv6 = self.header.len() - Ipv6::LEN;
        let listed = (after_ipv6 > end).then(|| after_ipv6 - Srh::LEN);
        let destination = (srv6.segments.len() == 1).then_some(after_ipv6 + size_of::<Ipv6Addr>());
        self.fields
            .extend(listed.into_iter().chain(destination).map(|at| (at, Fields::OwnSid(own))));
    }

    /// RFC 7510 section 3.
    fn udp(&mut self, tunnel: &UdpTunnel) -> Option<()> {
        let UdpTunnel { checksum, ref marking, .. } = *tunnel;
        self.prepend(Udp::new(0, tunnel.port, 0).as_bytes());
        self.headend.get_or_insert(Headend::MplsOverUdp);
        let fields = match (tunnel.source, tunnel.destination) {
            (IpAddr::V4(source), IpAddr::V4(destination)) => {
                let mut header =
                    Ipv4::new(source, destination, protocol::UDP, 0, marking.hop_limit, 0);
                (header.total_length, header.checksum) = Default::default();
                self.ip(header.as_bytes(), Payload::Ipv4, marking);
                let ip =
                    Ipv4Fields { class: self.class, sum: !Sum::of(header.as_bytes()).finish() };
                Fields::UdpOverIpv4 { ip, checksum }
            }
            (IpAddr::V6(source), IpAddr::V6(destination)) => Fields::UdpOverIpv6 {
                ip: self.ipv6(source, destination, protocol::UDP, marking),
                checksum,
            },
            _ => return None,
        };
        self.patch(fields);
        Some(())
    }

    fn ipv6(
        &mut self,
        source: Ipv6Addr,
        destination: Ipv6Addr,
        next: u8,
        marking: &Marking,
    ) -> Ipv6Fields {
        let header = Ipv6::new(source, destination, next, 0, marking.hop_limit, 0);
        self.ip(header.as_bytes(), Payload::Ipv6, marking);
        let (flow_bits, least_flow) = match marking.flow_label {
            // Zero would mean that the packet has no flow label (RFC 6437).
            FlowLabel::Hash => (Ipv6::FLOW_BITS, 1),
            FlowLabel::Fixed(label) => (0, label),
        };
        Ipv6Fields { class: self.class, flow_bits, least_flow, source_bits: 0 }
    }

    fn ip(&mut self, header: &[u8], version: Payload, marking: &Marking) {
        self.prepend(header);
        self.outermost = version;
        self.hop_limit = Some(marking.hop_limit);
        self.class = self.class.wrapped(marking);
    }
}
