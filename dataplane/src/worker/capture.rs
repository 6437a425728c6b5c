//! Copies of traffic, for `seam capture`. While it is off, it costs one read for each burst.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::time::SystemTime;

use crate::Reason;
use crate::counters::Tally;
use crate::tables::{InterfaceId, PortId};

/// What workers copy.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Filter {
    /// Copy what this port receives and sends.
    pub port: Option<PortId>,
    /// Copy what is dropped.
    pub drops: bool,
}

/// Where a copied frame was seen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Point {
    /// Coming in on a port.
    Received(PortId),
    /// Going out on a port.
    Sent(PortId),
    /// Being dropped. The interface is 0 where it is not known.
    Dropped(InterfaceId, Reason),
}

/// What comes with a copied frame.
#[derive(Clone, Copy, Debug)]
pub struct Captured {
    /// Where it was seen.
    pub point: Point,
    /// When.
    pub time: SystemTime,
}

/// One worker's capture switch.
#[derive(Debug, Default)]
pub struct Switch {
    filter: AtomicU32,
    /// Frames that matched while the ring was full.
    pub missed: Tally,
}

impl Switch {
    /// Changes what is copied; the default filter copies nothing.
    pub fn set(&self, filter: Filter) {
        let port = filter.port.map_or(0, |port| u32::from(port.0) + 1);
        self.filter.store(port << 1 | u32::from(filter.drops), Relaxed);
    }

    #[inline]
    pub(super) fn get(&self) -> Filter {
        let bits = self.filter.load(Relaxed);
        Filter {
            port: (bits >> 1).checked_sub(1).map(|port| PortId(port as u16)),
            drops: bits & 1 != 0,
        }
    }
}
