//! Writing UPDATEs, each as full as it can be and laid out as RFC 7606 section 5.1 asks.

use std::net::IpAddr;

use bytes::BufMut;
use seam_config::bgp::Community;

use super::as_path::two_octets;
use super::attributes::{code, flag};
use super::message::{HEADER, LONGEST};
use super::{Attributes, Family, Format, LabelField, Nlri, Overlay, Pmsi, Reach};

const UPDATE: u8 = 2;
/// What an UPDATE takes besides its attributes and routes, with the header of an MP attribute.
const OVERHEAD: usize = HEADER + 2 + 2 + 4;
/// More than any one route takes.
const LONGEST_ROUTE: usize = 64;

/// Where an UPDATE's routes go.
enum Place {
    Withdrawn,
    Nlri,
    /// In the attribute with this code, after these octets.
    Attribute(u8, Vec<u8>),
}

/// Fills UPDATEs that differ only in their routes.
struct Packer {
    place: Place,
    attributes: Vec<u8>,
    overlay: Overlay,
    add_path: bool,
    routes: Vec<u8>,
}

impl Packer {
    fn new(family: Family, place: Place, attributes: Vec<u8>, format: &Format) -> Self {
        let add_path = format.sends_path_ids.contains(&family);
        Self { place, attributes, overlay: Overlay::default(), add_path, routes: Vec::new() }
    }

    fn withdrawing(family: Family, format: &Format) -> Self {
        let place = match family {
            Family::IPV4 => Place::Withdrawn,
            _ => Place::Attribute(code::MP_UNREACH, family.octets().into()),
        };
        Self::new(family, place, Vec::new(), format)
    }

    fn room(&self) -> usize {
        let head = if let Place::Attribute(_, head) = &self.place { head.len() } else { 0 };
        LONGEST.saturating_sub(OVERHEAD + head + self.attributes.len())
    }

    fn push(&mut self, nlri: &Nlri, path_id: u32, labels: &[LabelField], out: &mut Vec<u8>) {
        let before = self.routes.len();
        if self.add_path {
            self.routes.put_u32(path_id);
        }
        nlri.write(labels, &self.overlay, &mut self.routes);
        if self.routes.len() > self.room() {
            self.write(before, out);
        }
    }

    /// Writes an UPDATE with the first `length` octets of the waiting routes.
    fn write(&mut self, length: usize, out: &mut Vec<u8>) {
        let routes = &self.routes[..length];
        let mut first = Vec::new();
        let (withdrawn, nlri) = match &self.place {
            Place::Withdrawn => (routes, &[][..]),
            Place::Nlri => (&[][..], routes),
            Place::Attribute(code, head) => {
                put_attribute(&mut first, flag::OPTIONAL, *code, &[head, routes].concat());
                (&[][..], &[][..])
            }
        };
        let attributes = first.len() + self.attributes.len();
        out.put_bytes(0xFF, 16);
        out.put_u16((HEADER + 4 + withdrawn.len() + attributes + nlri.len()) as u16);
        out.put_u8(UPDATE);
        out.put_u16(withdrawn.len() as u16);
        out.put_slice(withdrawn);
        out.put_u16(attributes as u16);
        [&first, &self.attributes, nlri].iter().for_each(|part| out.put_slice(part));
        self.routes.drain(..length);
    }

    fn finish(mut self, out: &mut Vec<u8>) {
        if !self.routes.is_empty() {
            self.write(self.routes.len(), out);
        }
    }
}

/// Announces routes that share their attributes.
pub struct Announcer(Packer);

impl Announcer {
    /// `None` if the attributes leave no room in a message for a route.
    pub fn new(family: Family, attributes: &Attributes, format: &Format) -> Option<Self> {
        let mut values = values(attributes, format.four_octet_as);
        let place = match (family, attributes.next_hop.address) {
            (Family::IPV4, IpAddr::V4(next_hop)) => {
                values.push((code::NEXT_HOP, next_hop.octets().into()));
                Place::Nlri
            }
            _ => {
                let next_hop = attributes.next_hop.to_octets(family);
                let head = [&family.octets()[..], &[next_hop.len() as u8], &next_hop, &[0]];
                Place::Attribute(code::MP_REACH, head.concat())
            }
        };
        let packer = Packer::new(family, place, in_order(attributes, &values), format);
        (packer.room() >= LONGEST_ROUTE)
            .then_some(Self(Packer { overlay: attributes.overlay, ..packer }))
    }

    /// The octets that each message takes besides its routes.
    pub fn overhead(&self) -> usize {
        LONGEST - self.0.room()
    }

    /// Adds a route, and appends to `out` the message that this fills, if any.
    pub fn push(&mut self, route: &Reach, out: &mut Vec<u8>) {
        self.0.push(&route.nlri, route.path_id, &route.labels, out);
    }

    /// Appends the last message.
    pub fn finish(self, out: &mut Vec<u8>) {
        self.0.finish(out);
    }
}

/// Appends the UPDATEs that withdraw `routes`, each given with its path identifier.
pub fn withdraw(family: Family, routes: &[(Nlri, u32)], format: &Format, out: &mut Vec<u8>) {
    let mut packer = Packer::withdrawing(family, format);
    let has_label = matches!(family.safi, Family::LABELLED | Family::VPN);
    let labels = has_label.then_some(LabelField::COMPATIBILITY);
    routes.iter().for_each(|(nlri, path_id)| packer.push(nlri, *path_id, labels.as_slice(), out));
    packer.finish(out);
}

/// Appends the End-of-RIB marker (RFC 4724 section 2).
pub fn end_of_rib(family: Family, format: &Format, out: &mut Vec<u8>) {
    Packer::withdrawing(family, format).write(0, out);
}

/// The value of each recognised attribute that is present, with its type code.
fn values(attributes: &Attributes, four_octet_as: bool) -> Vec<(u8, Vec<u8>)> {
    let (mut standard, mut extended, mut large) = (Vec::new(), Vec::new(), Vec::new());
    for community in &attributes.communities {
        match community {
            Community::Standard(bits) => standard.put_u32(*bits),
            Community::Extended(bits) => extended.put_u64(*bits),
            Community::Large(words) => words.iter().for_each(|word| large.put_u32(*word)),
        }
    }
    let is_lost = |asn: u32| !four_octet_as && asn > u16::MAX.into();
    let as4_path = attributes.as_path.members().any(is_lost);
    let aggregator = |wide: bool| {
        attributes.aggregator.map(|(asn, id)| match wide {
            true => [asn.to_be_bytes(), id.octets()].concat(),
            false => [&two_octets(asn).to_be_bytes()[..], &id.octets()].concat(),
        })
    };
    let as4_aggregator = attributes.aggregator.is_some_and(|(asn, _)| is_lost(asn));
    let number = |value: Option<u32>| value.map(|value| value.to_be_bytes().into());
    let unless_empty = |value: Vec<u8>| (!value.is_empty()).then_some(value);
    let clusters = attributes.cluster_list.iter().flat_map(|id| id.octets()).collect();
    let values = [
        (code::ORIGIN, Some(vec![attributes.origin as u8])),
        (code::AS_PATH, Some(attributes.as_path.to_octets(four_octet_as))),
        (code::MED, number(attributes.med)),
        (code::LOCAL_PREF, number(attributes.local_pref)),
        (code::ATOMIC_AGGREGATE, attributes.atomic_aggregate.then(Vec::new)),
        (code::AGGREGATOR, aggregator(four_octet_as)),
        (code::COMMUNITIES, unless_empty(standard)),
        (code::ORIGINATOR_ID, number(attributes.originator_id.map(u32::from))),
        (code::CLUSTER_LIST, unless_empty(clusters)),
        (code::EXTENDED_COMMUNITIES, unless_empty(extended)),
        (code::AS4_PATH, as4_path.then(|| attributes.as_path.to_octets(true))),
        (code::AS4_AGGREGATOR, aggregator(true).filter(|_| as4_aggregator)),
        (code::PMSI_TUNNEL, attributes.pmsi.as_ref().map(Pmsi::to_octets)),
        (code::LARGE_COMMUNITIES, unless_empty(large)),
        (code::PREFIX_SID, unless_empty(attributes.prefix_sid.to_octets())),
    ];
    values.into_iter().filter_map(|(code, value)| Some((code, value?))).collect()
}

/// The recognised attributes and the others, with their flags, by ascending type code.
fn in_order(attributes: &Attributes, values: &[(u8, Vec<u8>)]) -> Vec<u8> {
    let recognized = values.iter().map(|(code, value)| {
        (*code, code::category(*code), attributes.partial >> code & 1 == 1, &value[..])
    });
    let others = attributes.others.iter().map(|raw| (raw.code, None, raw.is_partial, &*raw.value));
    let mut all: Vec<_> = recognized.chain(others).collect();
    all.sort_by_key(|(code, ..)| *code);
    let mut out = Vec::new();
    for (code, category, is_partial, value) in all {
        let category = category.unwrap_or(flag::OPTIONAL | flag::TRANSITIVE);
        put_attribute(&mut out, category | if is_partial { flag::PARTIAL } else { 0 }, code, value);
    }
    out
}

fn put_attribute(out: &mut Vec<u8>, flags: u8, code: u8, value: &[u8]) {
    match u8::try_from(value.len()) {
        Ok(length) => out.extend([flags, code, length]),
        Err(_) => {
            out.extend([flags | flag::EXTENDED_LENGTH, code]);
            out.put_u16(value.len() as u16);
        }
    }
    out.put_slice(value);
}
