//! The workers: how busy they are, and what kinds of work they do.

use std::time::{Duration, Instant};

use seam_config::Behavior;
use seam_dataplane::encap::Headend;
use seam_dataplane::punt::Class;

use super::{BadCursor, Metrics, Page, Reading};
use crate::Router;

/// How long the table watches the workers, to tell their load.
const SAMPLE: Duration = Duration::from_millis(100);

row! {
    /// The forwarding threads
    struct Worker {
        /// Its number.
        worker: usize,
        /// The CPU that it runs on.
        cpu: u16,
        /// The part of the last 100 ms that it spent on packets, from 0 to 1.
        load: f64,
        /// The packets that it has processed.
        packets: u64,
        /// The mean time-stamp cycles that each took, since start-up.
        cycles_per_packet: Option<f64>,
        /// The mean number of packets in a burst, since start-up.
        burst_size: Option<f64>,
        /// The mbufs of its pool that are in use. Workers on one NUMA node share a pool.
        mbufs_in_use: u32,
        /// The size of that pool.
        mbufs: u32,
    }
}

pub(super) fn workers(router: &Router, page: &mut Page) -> Result<(), BadCursor> {
    let (hardware, began) = (router.hardware(), Instant::now());
    let before: Vec<_> = router.counters().iter().map(|each| each.load.busy_cycles.get()).collect();
    std::thread::sleep(SAMPLE);
    let elapsed = (began.elapsed().as_secs_f64() * hardware.cycles_per_second as f64) as u64;
    let ratio = |a: u64, b: u64| (b > 0).then(|| (a as f64 / b as f64 * 100.0).round() / 100.0);
    page.fill(hardware.workers.iter().enumerate().map(|(worker, &(cpu, pool))| {
        let load = &router.counters()[worker].load;
        let (busy, packets) = (load.busy_cycles.get(), load.packets.get());
        Worker {
            worker,
            cpu,
            load: ratio(busy - before[worker], elapsed).unwrap_or_default().min(1.0),
            packets,
            cycles_per_packet: ratio(busy, packets),
            burst_size: ratio(packets, load.bursts.get()),
            mbufs_in_use: pool.in_use(),
            mbufs: pool.capacity(),
        }
    }))
}

pub(super) fn measure(router: &Router, metrics: &mut Metrics) {
    (0..router.hardware().workers.len()).for_each(|worker| measure_worker(router, worker, metrics));
    measure_process(router, metrics);
    for &behavior in Behavior::ALL {
        let traffic = router.total(|each| &each.behaviors[behavior as usize]);
        let labels = [("behavior", behavior.as_str())];
        metrics.traffic(
            "seam_behavior",
            "that reached a local SID, by its behaviour",
            &labels,
            traffic,
        );
    }
    for &headend in Headend::ALL {
        let traffic = router.total(|each| &each.headends[headend as usize]);
        let labels = [("encapsulation", headend.name())];
        metrics.traffic(
            "seam_forwarded",
            "forwarded, by what was put around them",
            &labels,
            traffic,
        );
    }
    for &class in Class::ALL {
        let traffic = router.total(|each| &each.punted[class as usize]);
        metrics.traffic(
            "seam_punted",
            "handed to the control thread",
            &[("class", class.name())],
            traffic,
        );
    }
}

fn measure_process(router: &Router, metrics: &mut Metrics) {
    let turns = router.counters()[router.hardware().workers.len()].load.polls.get();
    metrics.counter("seam_control_polls_total", "Turns of the control thread's loop", &[], turns);
    if let Some(bytes) = resident_bytes() {
        metrics.gauge(
            "seam_memory_resident_bytes",
            "Memory in use, but for hugetlb pages",
            &[],
            bytes,
        );
    }
}

fn resident_bytes() -> Option<usize> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes =
        status.lines().find_map(|line| line.strip_prefix("VmRSS:")?.strip_suffix("kB"))?;
    Some(kibibytes.trim().parse::<usize>().ok()? << 10)
}

fn measure_worker(router: &Router, worker: usize, metrics: &mut Metrics) {
    let (hardware, load) = (router.hardware(), &router.counters()[worker].load);
    let (busy, packets, pool) =
        (load.busy_cycles.get(), load.packets.get(), hardware.workers[worker].1);
    let busy_seconds = busy as f64 / hardware.cycles_per_second as f64;
    for (name, help, reading) in [
        ("seam_worker_busy_seconds_total", "Time spent on packets", Reading::Counter(busy_seconds)),
        ("seam_worker_polls_total", "Turns of the loop", Reading::Counter(load.polls.get() as f64)),
        (
            "seam_worker_cycles_per_packet",
            "Time-stamp cycles for a packet",
            Reading::Mean(busy, packets),
        ),
        ("seam_worker_burst_size", "Packets in a burst", Reading::Mean(packets, load.bursts.get())),
        (
            "seam_worker_staged_packets_total",
            "Packets that took the slower, general path",
            Reading::Counter(load.staged.get() as f64),
        ),
        (
            "seam_worker_nonstop_packets_total",
            "Packets that the fast path took from start to end",
            Reading::Counter(load.nonstop.get() as f64),
        ),
        (
            "seam_pool_mbufs",
            "The size of the worker's pool",
            Reading::Gauge(pool.capacity().into()),
        ),
        ("seam_pool_mbufs_in_use", "Mbufs out of that pool", Reading::Gauge(pool.in_use().into())),
    ] {
        metrics.add(name, help, &[("worker", &worker.to_string())], reading);
    }
}
