//! Paths: what a lookup does with a packet.

use std::net::{IpAddr, Ipv6Addr};
use std::ops::{Deref, DerefMut};

use serde_json::{Value, json};

use crate::{At, Bounded, Label, Name, Setting};

keywords! {
    /// What the bottom label carries.
    #[derive(Default)]
    pub enum PayloadKind {
        /// An IP packet, told by its version.
        #[default]
        Ip = "ip",
        /// An Ethernet frame.
        Ethernet = "ethernet",
    }
}

section! {
    /// Which labels to push, which outer header to add, and where to send the result.
    #[derive(Hash)]
    pub struct Path {
        /// Labels to push, top first. 3 pushes nothing.
        out_labels: Vec<Label>,
        /// Push an entropy label under the first label (RFC 6790).
        entropy_label: bool,
        /// SRv6 SIDs, first visited first, added outside the labels.
        segments: Vec<Ipv6Addr>,
        /// Leave the first SID out of the SRH.
        reduced: bool = true,
        /// Pack the segments into NEXT-CSID containers (RFC 9800).
        compress: bool,
        /// Carry in this MPLS-over-UDP tunnel.
        tunnel: Option<Name>,
        /// Continue with this policy's paths.
        policy: Option<Name>,
        /// The next hop. One that is not on a link resolves through the main table.
        via: Option<IpAddr>,
        /// The interface that the next hop is on.
        interface: Option<Name>,
        /// Resolve `via` over the policy with that endpoint and this color, if there is one.
        color: Option<u32>,
        /// Look the payload up in this VRF.
        vrf: Option<Name>,
        /// Look the payload, an Ethernet frame, up in this bridge.
        bridge: Option<Name>,
        /// Learn the frame's source address as being behind this remote of the bridge.
        remote: Option<Name>,
        /// Flood the frame in the bridge, whatever its destination.
        flood: bool,
        /// What the bottom label carries.
        payload: PayloadKind,
        /// The Ethernet payload has a control word while it is under labels (RFC 4385).
        control_word: bool,
        /// The Ethernet payload has a flow label while it is under labels (RFC 6391).
        flow_label: bool,
        /// Discard.
        drop: bool,
        /// The highest preference that resolves carries traffic; the rest are backups.
        preference: u32 = 100,
        /// This path's share of the flows among those of its preference.
        weight: Bounded<1, { u32::MAX }> = Bounded::nearest(1),
    }
}

impl Path {
    /// The most labels, and the most segments, that one path may list.
    pub const MAX_DEPTH: usize = 16;

    /// The labels that really go on the wire.
    pub fn pushed_labels(&self) -> impl Iterator<Item = Label> + '_ {
        self.out_labels.iter().copied().filter(|label| *label != Label::IMPLICIT_NULL)
    }

    /// Whether it adds an outer IP header.
    pub fn encapsulates(&self) -> bool {
        !self.segments.is_empty() || self.tunnel.is_some()
    }

    /// Whether anything but its labels says where the packet goes.
    pub fn has_next_hop(&self) -> bool {
        self.encapsulates()
            || self.policy.is_some()
            || self.via.is_some()
            || self.interface.is_some()
    }

    /// Whether it only has the payload looked up, in `vrf` or else the main table.
    pub fn is_lookup(&self) -> bool {
        !self.drop
            && self.bridge.is_none()
            && !self.has_next_hop()
            && self.pushed_labels().next().is_none()
    }

    /// Whether it only names an interface, which a frame leaves by as it is.
    pub fn is_circuit(&self) -> bool {
        self.interface.is_some() && self.via.is_none()
    }

    /// Whether it says that what is under the label is an Ethernet frame.
    pub fn takes_frames(&self) -> bool {
        self.payload == PayloadKind::Ethernet || self.bridge.is_some()
    }
}

/// One path, or a list of them.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Paths {
    list: Box<[Path]>,
    /// Written as a list, even if of one.
    pub(crate) listed: bool,
}

impl Paths {
    /// Calls `visit` with each path and its place.
    pub(crate) fn each(&self, at: At<'_>, mut visit: impl FnMut(&Path, At<'_>)) {
        for (index, path) in self.iter().enumerate() {
            visit(path, if self.listed { at.index(index) } else { at });
        }
    }
}

impl Deref for Paths {
    type Target = [Path];

    fn deref(&self) -> &[Path] {
        &self.list
    }
}

impl DerefMut for Paths {
    fn deref_mut(&mut self) -> &mut [Path] {
        &mut self.list
    }
}

impl From<Path> for Paths {
    fn from(path: Path) -> Self {
        Self { list: Box::new([path]), listed: false }
    }
}

impl FromIterator<Path> for Paths {
    fn from_iter<I: IntoIterator<Item = Path>>(paths: I) -> Self {
        let list: Box<[Path]> = paths.into_iter().collect();
        Self { listed: list.len() != 1, list }
    }
}

impl Setting for Paths {
    fn decode(value: &Value, at: At<'_>) -> Option<Self> {
        if value.is_array() {
            Vec::decode(value, at).map(|list| Self { list: list.into(), listed: true })
        } else {
            Path::decode(value, at).map(Self::from)
        }
    }

    fn encode(&self) -> Value {
        match &*self.list {
            [path] if !self.listed => path.encode(),
            paths => paths.iter().map(Path::encode).collect(),
        }
    }

    fn schema() -> Value {
        json!({ "anyOf": [Path::schema(), Vec::<Path>::schema()] })
    }
}
