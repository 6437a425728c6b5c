//! What would happen to a packet, step by step. The real pipeline runs on a copy, and nothing is
//! sent or counted.

use std::fmt;

use seam_config::{Key, Name, Setting};
use seam_dataplane::encap::Exit;
use seam_dataplane::pipeline::{Event, Origin, Outlet, Pipeline};
use seam_dataplane::punt::{Class, Errand, IcmpError, Punt};
use seam_dataplane::tables::{InterfaceId, PortId};
use seam_dataplane::wire::{Lse, Payload, summary};
use seam_dataplane::{Buffer, HeapBuffer, Reason};

use crate::{Link, Rib};

/// The story of one frame.
#[derive(Clone, Debug, Default)]
pub struct Trace {
    /// Each step, in words.
    pub steps: Vec<String>,
    /// What would be sent, and on which interface: more than one frame if it is fragmented or flooded.
    pub sent: Vec<(Name, Vec<u8>)>,
    /// Why it would be dropped.
    pub dropped: Option<Reason>,
}

impl fmt::Display for Trace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.steps.iter().try_for_each(|step| writeln!(f, "  {step}"))
    }
}

impl Rib {
    /// Traces a whole Ethernet frame that arrives on the port of `link`.
    pub fn trace(&self, link: &Link, frame: &[u8]) -> Trace {
        let (mut events, mut recorder) =
            (Vec::new(), Recorder { rib: self, trace: Trace::default() });
        Pipeline::new(self.tables(), &mut events).run(
            Origin::Port(link.port),
            [HeapBuffer::new(frame)],
            &mut recorder,
        );
        let arrival = format!("in on {}: {}", link.name, summary(frame));
        let steps = events.into_iter().map(|event| self.describe(event));
        let mut trace = recorder.trace;
        trace.steps.splice(..0, [arrival].into_iter().chain(steps));
        trace
    }

    fn describe(&self, event: Event<'_>) -> String {
        let table = |name: Option<&Name>, kind| {
            name.map_or("the main table".into(), |name| format!("{kind} {name}"))
        };
        let entry = |key: &Key, source| {
            let entry = self
                .explain(key, source)
                .map(|found| found.entry)
                .filter(|entry| !entry.paths.is_empty());
            let entry = entry.map(|entry| format!(" {}", entry.encode())).unwrap_or_default();
            format!("({source}){entry}")
        };
        let label = |entry: Lse| format!("label {} (TTL {})", entry.label(), entry.ttl());
        match event {
            Event::Vlan(id) => format!("VLAN of interface {}", self.interface_name(id)),
            Event::Reserved(top) => format!("pop {}, which needs no entry", label(top)),
            Event::Label(id, _, top) => {
                let name = self.label_table_name(id);
                let key = Key::Label { table: name.cloned(), label: top.label() };
                let found =
                    self.in_force(&key).map(|source| entry(&key, source)).unwrap_or_default();
                format!("pop {}: in {} {found}", label(top), table(name, "label table"))
            }
            Event::Route(vrf, address, _) => {
                let found = self
                    .longest_match(vrf, address)
                    .map(|(key, source)| format!("{key} {}", entry(&key, source)));
                let table = table(self.vrf_name(vrf), "VRF");
                format!(
                    "look {address} up in {table}: {}",
                    found.as_deref().unwrap_or("no active route")
                )
            }
            Event::Sid(behavior, _) => format!("run {behavior}"),
            Event::NextSegment(sid) => format!("the next segment is {sid}"),
            Event::SrhRemoved => "remove the SRH".into(),
            Event::Decapsulated(payload) => {
                format!("remove the outer headers, leaving {}", payload_name(payload))
            }
            Event::Circuit(id) => {
                let name = self.interface_name(id);
                let xconnect =
                    self.links().settings.interfaces.get(name).and_then(|it| it.xconnect.as_ref());
                let paths =
                    xconnect.map(|paths| format!(": {}", paths.encode())).unwrap_or_default();
                format!("take the whole frame from circuit {name}{paths}")
            }
            Event::FlowLabel(label) => format!("pop flow label {label}"),
            Event::ControlWord => "remove the control word".into(),
            Event::Mac(id, mac) => {
                let key = self.bridge_name(id).map(|name| Key::Mac { bridge: name.clone(), mac });
                let found = key.and_then(|key| Some(entry(&key, self.in_force(&key)?)));
                let bridge = table(self.bridge_name(id), "bridge");
                format!("look {mac} up in {bridge}: {}", found.unwrap_or_default())
            }
            Event::Flooded(id) => format!("flood in {}", table(self.bridge_name(id), "bridge")),
            Event::Fragmented(length) => format!("fragment to {length} bytes"),
            Event::Forwarded(_, path) => {
                let policy = self
                    .policy_name(path.policy)
                    .map(|name| format!(" in policy {name}"))
                    .unwrap_or_default();
                let protected = if let Exit::Protected(_) = path.exit { " with DTLS" } else { "" };
                format!(
                    "forward as {}{protected}{policy}, adding {} bytes",
                    path.headend.name(),
                    path.header_len()
                )
            }
        }
    }

    fn interface_name(&self, id: InterfaceId) -> &str {
        self.links().get(id).map_or("?", |link| &link.name)
    }
}

fn payload_name(payload: Payload) -> &'static str {
    ["MPLS", "IPv4", "IPv6", "Ethernet"][payload as usize]
}

/// An outlet that only takes notes.
struct Recorder<'a> {
    rib: &'a Rib,
    trace: Trace,
}

impl Outlet<HeapBuffer> for Recorder<'_> {
    fn send(&mut self, port: PortId, vlan: Option<InterfaceId>, frame: HeapBuffer) {
        let is_exit = |link: &&Link| link.port == port && link.outgoing().vlan == vlan;
        if let Some(link) = self.rib.links().iter().find(is_exit) {
            self.trace.steps.push(format!("out on {}: {}", link.name, summary(frame.frame())));
            self.trace.sent.push((link.name.clone(), frame.frame().to_vec()));
        }
    }

    fn punt(&mut self, _: Class, punt: Punt, frame: &[u8]) -> Result<(), Reason> {
        self.trace.steps.push(match punt.errand {
            Errand::Link(_) | Errand::Local | Errand::Sid => "deliver to this router".into(),
            Errand::Learn(_) => "learn the source address".into(),
            Errand::Decrypt => "decrypt on the control thread".into(),
            Errand::Encrypt(remote) => format!("encrypt on the control thread, for {remote}"),
            Errand::Report(error, _) => {
                format!("tell the sender, if it may be told: {}", error_name(error))
            }
            Errand::Resolve { interface, next_hop } => {
                let neighbor =
                    next_hop.map_or("the destination".into(), |address| address.to_string());
                let interface = self.rib.interface_name(interface);
                format!(
                    "wait for the MAC address of {neighbor}, then out on {interface}: {}",
                    summary(frame)
                )
            }
        });
        Ok(())
    }

    fn discard(&mut self, reason: Reason, _: InterfaceId, _: &[u8]) {
        self.trace.steps.push(format!("drop as {reason}: {}", reason.meaning()));
        self.trace.dropped = Some(reason);
    }

    fn allocate(&mut self) -> Option<HeapBuffer> {
        Some(HeapBuffer::new(&[]))
    }
}

fn error_name(error: IcmpError) -> String {
    match error {
        IcmpError::TimeExceeded => "Time Exceeded".into(),
        IcmpError::NoRoute | IcmpError::AddressUnreachable | IcmpError::PortUnreachable => {
            "Destination Unreachable".into()
        }
        IcmpError::TooBig(mtu) => format!("Packet Too Big, MTU {mtu}"),
        IcmpError::ParameterProblem { code, pointer } => {
            format!("Parameter Problem, code {code}, pointer {pointer}")
        }
    }
}
