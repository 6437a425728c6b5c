//! What the express lane has made of a burst.

use arrayvec::ArrayVec;
use seam_dpdk::BURST;

use super::Batch;
use crate::Buffer;
use crate::encap::Outport;
use crate::tables::{InterfaceId, PortId};

/// What has come of one packet.
pub(super) enum Outcome {
    Finished {
        port: PortId,
        vlan: Option<InterfaceId>,
    },
    /// It is for the stages, and this many of its steps have been counted.
    Left {
        counted: u8,
    },
}

/// The columns of each batch that tell it.
pub(super) struct Outcomes {
    outports: ArrayVec<Outport, BURST>,
    counted: ArrayVec<u32, BURST>,
}

impl Outcomes {
    #[inline(always)]
    pub fn new() -> Self {
        Self { outports: ArrayVec::new(), counted: ArrayVec::new() }
    }

    #[inline(always)]
    pub fn add(&mut self, batch: &Batch<'_, '_, impl Buffer>) {
        let (states, count) = (&batch.states, batch.buffers.len());
        (self.outports.try_extend_from_slice(&states.outport[..count]))
            .and(self.counted.try_extend_from_slice(&states.counted[..count]))
            .expect("the batches are of one burst");
    }

    /// The port that all leave by, if there is one and they have no VLAN.
    #[inline(always)]
    pub fn common_port(&self) -> Option<PortId> {
        let first = self.outports.first()?;
        let (port, None) = first.get()? else { return None };
        let differences = self.outports.iter().map(|outport| outport.bits() ^ first.bits());
        (differences.fold(0, |all, one| all | one) == 0).then_some(port)
    }

    #[inline(always)]
    pub fn iter(&self) -> impl Iterator<Item = Outcome> {
        self.outports.iter().zip(&self.counted).map(|(outport, counted)| match outport.get() {
            Some((port, vlan)) => Outcome::Finished { port, vlan },
            None => Outcome::Left { counted: *counted as u8 },
        })
    }
}
