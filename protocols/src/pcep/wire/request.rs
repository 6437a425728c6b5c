//! What a PCE asks for in a PCUpd (RFC 8231 section 6.2) or a PCInitiate (RFC 8281 section 5.1),
//! and what it answers in a PCRep (RFC 5440 section 6.5).

use std::net::IpAddr;

use bytes::BufMut;
use seam_config::Name;
use seam_config::bgp::Dataplane;

use super::frame::{Object, Tlvs, class, put_object, put_tlv, tlv};
use super::open::setup_type;
use super::{Association, BindingChange, ErrorCode, ero};
use crate::reader::Reader;
use crate::sr_policy::{ExplicitNull, Segment, symbolic_name};

const SRP_REMOVE: u32 = 0x1;
pub(super) const DELEGATE: u32 = 0x1;

/// Objects that constrain a computation, which has been done by the time that we see them.
const CONSTRAINTS: [u8; 8] = [
    class::BANDWIDTH,
    class::METRIC,
    class::RRO,
    class::LSPA,
    class::IRO,
    class::XRO,
    class::OBJECTIVE_FUNCTION,
    class::VENDOR_INFORMATION,
];

/// The SRP object, which ties an answer to its request.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Srp {
    /// The request's number; 0 in a report that answers none.
    pub id: u32,
    /// The LSP is to be deleted.
    pub removes: bool,
    /// The path setup type, if it is one of ours.
    pub dataplane: Option<Dataplane>,
}

impl Srp {
    /// Reads an SRP object, or an RP object, which has its number and TLVs in the same places.
    pub(super) fn read(body: &[u8]) -> Option<Self> {
        let mut reader = Reader(body);
        let (flags, id) = (reader.u32()?, reader.u32()?);
        let setup = Tlvs::read(reader)?.word(tlv::PATH_SETUP_TYPE)?.unwrap_or_default() as u8;
        let dataplane = Dataplane::ALL.iter().copied().find(|each| setup_type(*each) == setup);
        Some(Self { id, removes: flags & SRP_REMOVE != 0, dataplane })
    }

    pub(super) fn write(self, out: &mut Vec<u8>) {
        self.write_as(class::SRP, out);
    }

    pub(super) fn write_as(self, class: u8, out: &mut Vec<u8>) {
        put_object(out, class, |out| {
            out.put_u32(if self.removes { SRP_REMOVE } else { 0 });
            out.put_u32(self.id);
            if let Some(dataplane) = self.dataplane {
                put_tlv(out, tlv::PATH_SETUP_TYPE, |out| out.put_u32(setup_type(dataplane).into()));
            }
        });
    }
}

/// All that one request says of an LSP.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Lsp {
    /// Our number for it, or 0.
    pub plsp_id: u32,
    /// The PCE keeps its delegation.
    pub is_delegated: bool,
    /// Its symbolic name.
    pub name: Option<Name>,
    /// The changes to its binding SIDs.
    pub bindings: Vec<BindingChange>,
    /// Its explicit null label policy.
    pub explicit_null: Option<ExplicitNull>,
    /// Where it ends.
    pub destination: Option<IpAddr>,
    /// Its path, if there is an ERO.
    pub segments: Option<Vec<Segment>>,
    /// The candidate path that it is.
    pub association: Option<Association>,
}

/// One request of a PCUpd or a PCInitiate.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Request {
    /// Its SRP object, unless that is missing or malformed.
    pub srp: Option<Srp>,
    /// What it says, or the error that it must be answered with.
    pub lsp: Result<Lsp, ErrorCode>,
}

impl Request {
    /// Each request starts at an SRP object.
    pub(super) fn read_all(objects: &[Object<'_>], is_update: bool) -> Vec<Self> {
        let read = |objects: &[Object<'_>]| match objects {
            [first, rest @ ..] if first.class == class::SRP => {
                let srp = Srp::read(first.body);
                let lsp = srp.ok_or(ErrorCode::MALFORMED_OBJECT).and(Lsp::read(rest, is_update));
                Self { srp, lsp }
            }
            _ => Self { srp: None, lsp: Err(ErrorCode::SRP_MISSING) },
        };
        groups(objects, class::SRP).map(read).collect()
    }
}

/// Splits objects before each of class `leader`. No objects are one empty group.
fn groups<'a>(objects: &'a [Object<'a>], leader: u8) -> impl Iterator<Item = &'a [Object<'a>]> {
    let groups = objects.chunk_by(move |_, next| next.class != leader);
    groups.chain(objects.is_empty().then_some(objects))
}

impl Lsp {
    fn read(objects: &[Object<'_>], is_update: bool) -> Result<Self, ErrorCode> {
        let mut lsp =
            match objects.iter().filter(|each| each.class == class::LSP).collect::<Vec<_>>()[..] {
                [] => return Err(ErrorCode::LSP_MISSING),
                [only] => Self::read_object(only.body, is_update)?,
                _ => return Err(ErrorCode::SRP_MISSING),
            };
        for object in objects {
            match object.class {
                // Several segment lists need an extension that we do not advertise.
                class::ERO if lsp.segments.is_some() => {
                    return Err(ErrorCode::UNSUPPORTED_PARAMETER);
                }
                class::ERO => lsp.segments = Some(ero::read(object.body)?),
                class::END_POINTS => {
                    let mut reader = Reader(object.body);
                    let destination = object.address(&mut reader).and(object.address(&mut reader));
                    lsp.destination = Some(destination.ok_or(ErrorCode::MALFORMED_OBJECT)?);
                }
                class::ASSOCIATION => {
                    let earlier = lsp.association.replace(Association::read(*object)?);
                    earlier.map_or(Ok(()), |_| Err(ErrorCode::CANNOT_JOIN))?;
                }
                class if class == class::LSP || CONSTRAINTS.contains(&class) => {}
                _ if object.is_mandatory => return Err(ErrorCode::UNKNOWN_OBJECT_CLASS),
                _ => {}
            }
        }
        Ok(lsp)
    }

    fn read_object(body: &[u8], is_update: bool) -> Result<Self, ErrorCode> {
        let (mut reader, malformed) = (Reader(body), ErrorCode::MALFORMED_OBJECT);
        let word = reader.u32().ok_or(malformed)?;
        let tlvs = Tlvs::read(reader).ok_or(malformed)?;
        let name = |value| symbolic_name(value).ok_or(ErrorCode::UNACCEPTABLE);
        let binding = |value| BindingChange::read(value, is_update);
        let explicit_null = tlvs.word(tlv::EXPLICIT_NULL_LABEL_POLICY).ok_or(malformed)?;
        Ok(Self {
            plsp_id: word >> 12,
            is_delegated: word & DELEGATE != 0,
            name: tlvs.first(tlv::SYMBOLIC_PATH_NAME).map(name).transpose()?,
            bindings: tlvs.all(tlv::TE_PATH_BINDING).map(binding).collect::<Result<_, _>>()?,
            explicit_null: explicit_null.and_then(|word| ExplicitNull::of((word >> 24) as u8)),
            ..Self::default()
        })
    }
}

/// One response of a PCRep.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reply {
    /// The number and the setup type of its RP object, unless that is missing or malformed.
    pub request: Option<Srp>,
    /// The first path that it gives, with no segments if there is none.
    pub segments: Result<Vec<Segment>, ErrorCode>,
}

impl Reply {
    /// `None` if one has a binding, which makes the message malformed (RFC 9604 section 5).
    pub(super) fn read_all(objects: &[Object<'_>]) -> Option<Vec<Self>> {
        let read = |objects: &[Object<'_>]| {
            let find =
                |class| objects.iter().find(|each| each.class == class).map(|each| each.body);
            let lsp = find(class::LSP).and_then(|body| Lsp::read_object(body, false).ok());
            let path = find(class::ERO).filter(|_| find(class::NO_PATH).is_none());
            let request = find(class::RP).and_then(Srp::read);
            let reply = Self { request, segments: ero::read(path.unwrap_or_default()) };
            lsp.is_none_or(|lsp| lsp.bindings.is_empty()).then_some(reply)
        };
        groups(objects, class::RP).map(read).collect()
    }
}
