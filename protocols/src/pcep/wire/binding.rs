//! The TE-PATH-BINDING TLV (RFC 9604 section 4).

use bytes::BufMut;
use seam_config::bgp::Dataplane;

use super::ErrorCode;
use super::ero::check_structure;
use super::frame::{put_tlv, tlv};
use crate::reader::Reader;
use crate::sr_policy::{BindingSid, Sid};

const REMOVAL: u8 = 0x80;

/// How a binding SID is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BindingType {
    /// As a 20-bit label.
    Label = 0,
    /// As a label stack entry.
    StackEntry = 1,
    /// As an SRv6 SID.
    Srv6 = 2,
    /// As an SRv6 SID with its behaviour and structure.
    Structured = 3,
}

impl BindingType {
    /// The data plane of the SIDs that are written so.
    pub fn dataplane(self) -> Dataplane {
        match self {
            Self::Label | Self::StackEntry => Dataplane::Mpls,
            Self::Srv6 | Self::Structured => Dataplane::Srv6,
        }
    }
}

/// A binding SID, with what it takes to report it as it was asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Binding {
    /// How it is written.
    pub binding_type: BindingType,
    /// The SID.
    pub value: BindingSid,
    /// The lengths of its block, node, function and argument.
    pub structure: [u8; 4],
}

/// What one TLV from a PCE asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BindingChange {
    /// Bind this.
    Add(Binding),
    /// Bind one of our choice.
    Allocate(BindingType),
    /// Unbind this.
    Remove(Sid),
}

impl BindingChange {
    /// Reads the TLV's value. Only an update can remove.
    pub(super) fn read(value: &[u8], is_update: bool) -> Result<Self, ErrorCode> {
        use BindingType::*;
        let mut reader = Reader(value);
        let [binding_type, flags, _, _] = reader.array().ok_or(ErrorCode::MALFORMED_OBJECT)?;
        let known = [Label, StackEntry, Srv6, Structured].get(usize::from(binding_type)).copied();
        let binding_type = known.ok_or(ErrorCode::INVALID_BINDING)?;
        let removes = is_update && flags & REMOVAL != 0;
        if reader.is_empty() {
            let allocation = (!removes).then_some(Self::Allocate(binding_type));
            return allocation.ok_or(ErrorCode::NO_SUCH_BINDING);
        }
        let binding = Binding::read(binding_type, reader).ok_or(ErrorCode::MALFORMED_OBJECT)?;
        check_structure(binding.structure)?;
        Ok(if removes { Self::Remove(binding.value.sid) } else { Self::Add(binding) })
    }
}

impl Binding {
    fn read(binding_type: BindingType, mut reader: Reader<'_>) -> Option<Self> {
        let sid = match (binding_type, reader.0.len()) {
            // Some PCEs count the padding.
            (BindingType::Label, 3 | 4) | (BindingType::StackEntry, 4) => {
                let [a, b, c] = reader.array()?;
                Sid::of_stack_entry(u32::from_be_bytes([a, b, c, 0]))
            }
            (BindingType::Srv6, 16) | (BindingType::Structured, 24) => {
                Sid::Srv6(reader.array::<16>()?.into())
            }
            _ => return None,
        };
        // Behaviour 0 is "unknown", which leaves it to us as the opaque one does.
        let code_point = reader.u32().map(|word| word as u16).filter(|code| *code != 0);
        let structure = reader.array().unwrap_or_default();
        Some(Self { binding_type, value: BindingSid { sid, code_point }, structure })
    }

    /// Appends its TLV.
    pub(super) fn write(self, is_removed: bool, out: &mut Vec<u8>) {
        put_tlv(out, tlv::TE_PATH_BINDING, |out| {
            out.put_slice(&[self.binding_type as u8, if is_removed { REMOVAL } else { 0 }, 0, 0]);
            match (self.value.sid, self.binding_type) {
                (Sid::Label(label), BindingType::Label) => {
                    out.put_uint((label.get() << 4).into(), 3)
                }
                (Sid::Label(label), _) => out.put_u32(label.get() << 12),
                (Sid::Srv6(sid), _) => out.put_slice(&sid.octets()),
            }
            if self.binding_type == BindingType::Structured {
                out.put_u32(self.value.code_point.unwrap_or_default().into());
                out.put_slice(&self.structure);
            }
        });
    }
}
