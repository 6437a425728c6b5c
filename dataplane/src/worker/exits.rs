//! Everywhere that a worker's packets can go.

use std::sync::Arc;
use std::time::SystemTime;

use seam_dpdk::{Burst, Mbuf, Pool};

use super::capture::{Captured, Filter, Point, Switch};
use super::egress::Egress;
use super::{Clock, Doorbell, Policer, Sender};
use crate::counters::Counters;
use crate::pipeline::Outlet;
use crate::punt::{Class, Punt};
use crate::tables::{InterfaceId, PortId, Setup};
use crate::{Buffer, Reason};

/// A worker's end of the capture ring.
pub(super) struct Tap {
    pub switch: Arc<Switch>,
    pub ring: Sender<Captured>,
}

/// Where a worker accounts for its frames during one turn of its loop.
pub(super) struct Books<'a> {
    pub counters: &'a Counters,
    pub setup: &'a Setup,
    pub tap: &'a mut Tap,
    pub filter: Filter,
    pub clock: &'a Clock,
}

impl Books<'_> {
    pub fn interface_of(&self, port: PortId) -> InterfaceId {
        self.setup.ports.get(usize::from(port.0)).map(|interface| interface.id).unwrap_or_default()
    }

    pub fn discard(&mut self, reason: Reason, interface: InterfaceId, frame: &[u8]) {
        self.counters.dropped(reason, frame.len());
        if self.filter.drops {
            self.capture(Point::Dropped(interface, reason), frame);
        }
    }

    #[inline]
    pub fn capture_all(&mut self, port: PortId, point: Point, frames: &[Mbuf]) {
        if self.filter.port == Some(port) {
            frames.iter().for_each(|frame| self.capture(point, frame.frame()));
        }
    }

    #[cold]
    fn capture(&mut self, point: Point, frame: &[u8]) {
        if self.tap.ring.send(Captured { point, time: SystemTime::now() }, frame).is_err() {
            self.tap.switch.missed.add(1);
        }
    }
}

/// The policed way to the control thread.
pub(super) struct Punts {
    /// By [`Class`].
    pub rings: Vec<(Policer, Sender<Punt>)>,
    pub doorbell: Arc<Doorbell>,

    pub has_news: bool,
}

/// The pipeline's outlet on a worker.
pub(super) struct Exits<'a> {
    pub books: Books<'a>,
    /// By [`PortId`].
    pub ports: &'a mut [Egress],
    pub punts: &'a mut Punts,
    pub pool: Pool,
}

impl Exits<'_> {
    /// Sends what is waiting, and returns how many frames a full queue keeps waiting.
    pub fn flush(&mut self) -> usize {
        if std::mem::take(&mut self.punts.has_news) {
            self.punts.doorbell.ring();
        }
        self.ports.iter_mut().map(|egress| egress.flush(&mut self.books)).sum()
    }
}

impl Outlet<Mbuf> for Exits<'_> {
    #[inline(always)]
    fn send(&mut self, port: PortId, vlan: Option<InterfaceId>, frame: Mbuf) {
        if let Some(vlan) = vlan {
            self.books.counters.sent.at(vlan.index()).count(frame.len());
        }
        self.ports[usize::from(port.0)].push(frame, &mut self.books);
    }

    fn send_measured(&mut self, port: PortId, frames: &mut Burst, bytes: usize) {
        self.ports[usize::from(port.0)].append(frames, bytes, &mut self.books);
    }

    fn punt(&mut self, class: Class, punt: Punt, frame: &[u8]) -> Result<(), Reason> {
        let (policer, ring) = &mut self.punts.rings[class as usize];
        if !policer.admit(self.books.clock.now(), class.rate()) {
            return Err(Reason::Policed);
        }
        ring.send(punt, frame)?;
        self.books.counters.punted[class as usize].count(frame.len());
        self.punts.has_news = true;
        Ok(())
    }

    fn discard(&mut self, reason: Reason, interface: InterfaceId, frame: &[u8]) {
        self.books.discard(reason, interface, frame);
    }

    fn allocate(&mut self) -> Option<Mbuf> {
        self.pool.allocate()
    }
}
