//! Several workers on real mbufs, with rings for queues, stepped in an unfair order.

use std::collections::HashMap;
use std::sync::LazyLock;
use std::time::Instant;

use seam_config::{Config, Label, Mac};
use seam_dataplane::wire::{Ethernet, Ipv4, Lse, Udp};
use seam_dataplane::worker::{Clock, Consumer, PortQueues, Producer, Worker, ring};
use seam_dataplane::{Buffer, Reason};
use seam_dpdk::{Eal, EalOptions, Mbuf, Pool};
use zerocopy::IntoBytes;

use crate::{Hardware, Mode, PortInfo, Router};

const WORKERS: usize = 4;
const MBUFS: u32 = 2048;
const CONFIG: &str = r#"
version = 1
interfaces.a = { device = "a", mtu = 100, addresses = ["10.1.0.1/24"], neighbors = { "10.1.0.2" = "02:00:00:00:00:02" } }
labels.100 = { out_labels = [200], via = "10.1.0.2" }
"#;

/// One port with one queue of each kind, whose packets are distributed.
struct Rig {
    router: Router,
    workers: Vec<Worker>,
    pool: Pool,
    feed: Producer<Mbuf>,
    drain: Consumer<Mbuf>,
}

impl Rig {
    fn new(tx_ring: usize) -> Self {
        static EAL: LazyLock<Eal> = LazyLock::new(|| {
            Eal::start(&EalOptions { mbufs: 4 * MBUFS, ..EalOptions::default() }).unwrap()
        });
        let pool = Pool::new(*EAL, MBUFS, None).unwrap();
        let hardware = Hardware { workers: vec![(0, pool); WORKERS], ..Hardware::default() };
        let port = PortInfo { name: "a".parse().unwrap(), mac: Mac([2; 6]), is_up: true };
        let mut parts =
            Router::build(hardware, vec![port], Mode::Offline, Clock::Real(Instant::now()))
                .unwrap();
        let ((feed, rx), (tx, drain)) = (ring(MBUFS as usize), ring(tx_ring));
        parts.wiring.add_port(
            PortQueues { rx: vec![Box::new(rx)], tx: vec![Box::new(tx)], distribute: true },
            0,
        );
        parts.router.load(&Config::from_toml(CONFIG).unwrap()).unwrap();
        Self { router: parts.router, workers: parts.wiring.finish(), pool, feed, drain }
    }

    /// Offers a packet that may be fragmented, with the same label and addresses as all others.
    fn offer(&mut self, flow: u16, payload: &[u8]) {
        let mut ip =
            Ipv4::new([192, 0, 2, 1].into(), [192, 0, 2, 2].into(), 17, 0, 64, 8 + payload.len());
        (ip.fragment, ip.checksum) = Default::default();
        ip.checksum = seam_dataplane::wire::checksum::Sum::of(ip.as_bytes()).finish().into();
        let (link, label) = (
            Ethernet::build(Mac([2; 6]), Mac([4; 6]), None, 0x8847),
            Lse::new(Label::from_low_bits(100), 0, true, 64),
        );
        let mut mbuf = self.pool.allocate().unwrap();
        mbuf.fill(&[
            &link,
            label.as_bytes(),
            ip.as_bytes(),
            Udp::new(flow, 9, payload.len()).as_bytes(),
            payload,
        ]);
        self.feed.push(mbuf).unwrap();
    }

    fn settle(&mut self) {
        while self.workers.iter_mut().map(Worker::poll).sum::<usize>() > 0 {}
    }

    fn sent(&mut self) -> Vec<Vec<u8>> {
        std::iter::from_fn(|| Some(self.drain.pop().ok()?.frame().to_vec())).collect()
    }

    fn dropped(&self, reason: Reason) -> u64 {
        self.router.total(|counters| &counters.drops[reason as usize]).packets
    }
}

#[test]
fn distribution_balances_the_workers_and_keeps_each_flow_in_order() {
    let (mut rig, mut sent) = (Rig::new(MBUFS as usize), Vec::new());
    for sequence in 0..20_u8 {
        for flow in 0..1000 {
            rig.offer(flow, &[sequence]);
            if flow % 50 == 0 {
                // The first worker, which has the queues, runs often; the others in fits.
                for worker in [
                    0,
                    1 + usize::from(flow / 50 * u16::from(sequence)) % 3,
                    1 + usize::from(flow) % 3,
                ] {
                    rig.workers[worker].poll();
                }
                sent.extend(rig.sent());
            }
        }
    }
    rig.settle();
    sent.extend(rig.sent());

    let mut flows = HashMap::<_, Vec<u8>>::new();
    sent.iter().for_each(|frame| flows.entry(&frame[38..40]).or_default().push(frame[46]));
    assert_eq!(flows.len(), 1000);
    assert!(flows.values().all(|sequence| sequence.iter().copied().eq(0..20)));
    for counters in &rig.router.counters()[..WORKERS] {
        assert!(
            (4000..6000).contains(&counters.load.packets.get()),
            "{}",
            counters.load.packets.get()
        );
    }
    assert_eq!(rig.pool.in_use(), 0);
}

#[test]
fn a_full_transmit_queue_is_a_counted_drop_and_leaks_nothing() {
    let mut rig = Rig::new(10);
    (0..100).for_each(|flow| rig.offer(flow, &[0]));
    rig.settle();
    assert_eq!(
        (rig.sent().len(), rig.dropped(Reason::TxQueueFull), rig.pool.in_use()),
        (10, 90, 0)
    );
}

#[test]
fn an_empty_pool_is_a_counted_drop_and_passes() {
    let mut rig = Rig::new(10);
    rig.offer(1, &[0; 100]);
    let hoard: Vec<_> = std::iter::from_fn(|| rig.pool.allocate()).collect();
    rig.settle();
    assert_eq!((rig.sent().len(), rig.dropped(Reason::NoBuffer)), (0, 1));
    drop(hoard);
    rig.offer(1, &[0; 100]);
    rig.settle();
    assert_eq!((rig.sent().len(), rig.pool.in_use()), (2, 0));
}
