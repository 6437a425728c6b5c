//! A router with rings in place of devices, stepped by one thread: for `replay` and `bench`.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use anyhow::{Context, Result};
use seam_config::{Config, Mac};
use seam_control::{ControlThread, Hardware, Mode, PortInfo, Router, Upkeep};
use seam_dataplane::Buffer;
use seam_dataplane::tables::PortId;
use seam_dataplane::worker::{Clock, Consumer, PortQueues, Producer, Worker, ring};
use seam_dpdk::{Eal, EalOptions, Mbuf, Pool};

/// Enough for a burst of jumbo frames that are each cut into many fragments.
const MBUFS: u32 = 4096;

/// Starts DPDK with no devices, and makes the pool that offline routers share.
pub fn start_dpdk(hugepages: bool) -> Result<(Eal, Pool)> {
    let eal = Eal::start(&EalOptions { mbufs: MBUFS, hugepages, ..EalOptions::default() })?;
    Ok((eal, Pool::new(eal, MBUFS, None)?))
}

/// A router with one worker, whose time stands still until it is set.
pub struct Offline {
    pub router: Router,
    pub worker: Worker,
    control: ControlThread,
    upkeep: Upkeep,
    pool: Pool,
    nanoseconds: Arc<AtomicU64>,
    /// By port: what the worker will receive, and what it has sent.
    rings: Vec<(Producer<Mbuf>, Consumer<Mbuf>)>,
}

impl Offline {
    pub fn new(config: &Config, pool: Pool) -> Result<Self> {
        let interfaces = config.settings().interfaces.iter();
        let names = interfaces.filter(|(_, interface)| interface.device.is_some());
        let port = |((name, _), number): ((&seam_config::Name, _), u16)| {
            let [high, low] = number.to_be_bytes();
            PortInfo { name: name.clone(), mac: Mac([2, 0, 0, 0, high, low]), is_up: true }
        };
        let ports: Vec<_> = names.zip(1..).map(port).collect();
        let (count, nanoseconds) = (ports.len(), Arc::<AtomicU64>::default());
        let hardware = Hardware { workers: vec![(0, pool)], ..Hardware::default() };
        let mut parts =
            Router::build(hardware, ports, Mode::Offline, Clock::Driven(nanoseconds.clone()))?;
        let mut connect = |_| {
            let ((feed, rx), (tx, drain)) = (ring(MBUFS as usize), ring(MBUFS as usize));
            let queues =
                PortQueues { rx: vec![Box::new(rx)], tx: vec![Box::new(tx)], distribute: false };
            parts.wiring.add_port(queues, 0);
            (feed, drain)
        };
        let rings = (0..count).map(&mut connect).collect();
        parts.router.load(config)?;
        let worker = parts.wiring.finish().pop().context("there is no worker")?;
        Ok(Self {
            router: parts.router,
            worker,
            control: parts.control,
            upkeep: parts.upkeep,
            pool,
            nanoseconds,
            rings,
        })
    }

    /// Moves the clock on to `time`.
    pub fn set_time(&mut self, time: Duration) {
        self.nanoseconds.fetch_max(time.as_nanos().try_into().unwrap_or(u64::MAX), Relaxed);
        self.upkeep.step();
    }

    /// Puts a frame, given in parts, where the worker will receive it.
    pub fn feed(&mut self, port: PortId, parts: &[&[u8]]) -> Result<()> {
        let mut mbuf = self.pool.allocate().context("the mbuf pool is empty")?;
        mbuf.fill(parts);
        self.rings[usize::from(port.0)].0.push(mbuf).ok().context("the receive ring is full")
    }

    /// Runs the worker and the control plane until neither has anything left to do.
    pub fn settle(&mut self) {
        while self.worker.poll() + self.control.poll() > 0 {
            self.upkeep.step();
        }
    }

    /// Gives up on the frames that wait for a neighbour.
    pub fn finish(&mut self) {
        self.control.abandon_waiting();
    }

    /// Takes what has been sent, port by port.
    pub fn sent(&mut self) -> impl Iterator<Item = (PortId, Mbuf)> {
        let rings = (0..).map(PortId).zip(&mut self.rings);
        rings.flat_map(|(port, (_, drain))| {
            std::iter::from_fn(move || Some((port, drain.pop().ok()?)))
        })
    }
}
