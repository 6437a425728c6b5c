//! Frames, through the express lane, the stages and the control thread.
//!
//! An input is two octets and a burst, whose frames have [`GAP`] between them. The first octet
//! picks the port and the TTL model, and says whether to repeat the burst, to make its first frame
//! a trend, and to mend its lengths and checksums. The second pads the first frame.

mod mend;
mod seeds;

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use seam_config::Config;
use seam_control::{ControlThread, Link, Router};
use seam_dataplane::counters::{Counter, Counters, Traffic};
use seam_dataplane::pipeline::{Event, Origin, Outlet, Pipeline};
use seam_dataplane::punt::{Class, Errand, Punt};
use seam_dataplane::tables::{InterfaceId, PortId};
use seam_dataplane::worker::{Clock, Outgoing, Receiver};
use seam_dataplane::{Buffer, HeapBuffer, Reason};

pub use self::seeds::seeds;
use crate::router;

const GAP: &[u8] = b"~~~~";
const PORT: u8 = 0x03;
const PIPE: u8 = 0x04;
const MEND: u8 = 0x08;
const REPEAT: u8 = 0x10;
const TREND: u8 = 0x20;

/// More than the stages take together, so that a burst spans batches.
const LONGEST_BURST: usize = 40;
/// What a frame may have beyond its port's MTU: a header, our tag and a customer's.
const FRAMING: usize = 22;

thread_local! {
    static BORDERS: RefCell<[Border; 2]> = RefCell::new(["uniform", "pipe"].map(Border::new));
}

/// Each frame comes to one end, the same in the lane as in the stages, whatever is around it in
/// its burst and its buffer. Nothing that is sent is too long, and nothing from outside the domain
/// reaches a label or a SID.
pub fn check(input: &[u8]) -> usize {
    let [mode, padding, rest @ ..] = input else { return 0 };
    let mut frames = split(rest);
    frames[0].extend(vec![0x5A; usize::from(*padding).pow(2) / 7]);
    if mode & MEND != 0 {
        frames.iter_mut().for_each(|frame| _ = mend::frame(frame));
    }
    let port = ["core", "edge", "lan", "core"][usize::from(mode & PORT)];
    let mut repeats = if mode & REPEAT != 0 { LONGEST_BURST / frames.len() } else { 1 };
    if mode & TREND != 0 {
        // The express lane looks a SID up once for frames that are alike, and has batches of 64.
        frames.splice(..0, vec![frames[0].clone(); 15]);
        repeats = 64 / frames.len() + 1;
    }
    BORDERS.with_borrow_mut(|borders| {
        borders[usize::from(mode & PIPE != 0)].check(port, &frames, repeats)
    })
}

fn split(mut rest: &[u8]) -> Vec<Vec<u8>> {
    let mut frames = Vec::new();
    while let Some(end) = rest.windows(GAP.len()).position(|window| window == GAP) {
        frames.push(rest[..end].into());
        rest = &rest[end + GAP.len()..];
    }
    frames.push(rest.into());
    frames.truncate(LONGEST_BURST);
    frames
}

#[derive(Clone, Debug, PartialEq)]
enum End {
    Sent(PortId, Option<InterfaceId>, Vec<u8>),
    Punted(Punt, Vec<u8>),
    Dropped(Reason),
}

#[derive(Default)]
struct Ends {
    list: Vec<End>,
    /// How many buffers were taken for fragments and flooded copies.
    copies: usize,
}

impl Outlet<HeapBuffer> for Ends {
    fn send(&mut self, port: PortId, vlan: Option<InterfaceId>, frame: HeapBuffer) {
        self.list.push(End::Sent(port, vlan, frame.frame().into()));
    }

    fn punt(&mut self, _: Class, punt: Punt, frame: &[u8]) -> Result<(), Reason> {
        self.list.push(End::Punted(punt, frame.into()));
        Ok(())
    }

    fn discard(&mut self, reason: Reason, _: InterfaceId, _: &[u8]) {
        self.list.push(End::Dropped(reason));
    }

    fn allocate(&mut self) -> Option<HeapBuffer> {
        self.copies += 1;
        Some(HeapBuffer::new(&[]))
    }
}

/// A router whose tables never change, since nothing tells its RIB what it learns.
struct Border {
    router: Router,
    control: ControlThread,
    answers: Receiver<Outgoing>,
    nanoseconds: Arc<AtomicU64>,
}

impl Border {
    fn new(ttl: &str) -> Self {
        let config = Config::from_toml(&router::BORDER.replace("uniform", ttl)).unwrap();
        let nanoseconds = Arc::<AtomicU64>::default();
        let mut parts = router::start(&config, Clock::Driven(nanoseconds.clone())).unwrap();
        let answers = parts.control.divert();
        parts.control.poll();
        Self { router: parts.router, control: parts.control, answers, nanoseconds }
    }

    fn check(&mut self, port: &str, frames: &[Vec<u8>], repeats: usize) -> usize {
        let links = self.router.links();
        let link = links.named(port).unwrap();
        let alone: Vec<_> = frames.iter().flat_map(|frame| self.run_alone(link, frame)).collect();
        let burst = vec![frames; repeats].concat();
        let [stages, lane] = [false, true].map(|express| self.run(link.port, &burst, express));
        assert_eq!(stages.0, vec![&alone[..]; repeats].concat());
        assert_eq!(lane, stages);

        let taken = alone.iter().filter(|end| !matches!(end, End::Dropped(_))).count();
        alone.into_iter().for_each(|end| self.finish(end));
        taken
    }

    fn run_alone(&self, link: &Link, frame: &[u8]) -> Vec<End> {
        let (rib, mut ends, mut events) = (self.router.rib(), Ends::default(), Vec::new());
        let mut pipeline = Pipeline::new(rib.tables(), &mut events);
        pipeline.run(Origin::Port(link.port), [HeapBuffer::new(frame)], &mut ends);
        let is_inside = |event: &Event<'_>| matches!(event, Event::Label(..) | Event::Sid(..));
        assert!(link.is_trusted || !events.iter().any(is_inside), "{}", rib.trace(link, frame));
        let is_aside = |end: &&End| {
            matches!(
                end,
                End::Punted(Punt { errand: Errand::Report(..) | Errand::Learn(_), .. }, _)
            )
        };
        let count = ends.list.len() - ends.list.iter().filter(is_aside).count();
        assert!((ends.copies.max(1)..=ends.copies + 1).contains(&count), "{:?}", ends.list);
        // A trace is much slower than all the rest, so only some frames have one.
        if frame.len().is_multiple_of(8) {
            let sent = ends.list.iter().filter(|end| matches!(end, End::Sent(..)));
            assert_eq!(rib.trace(link, frame).sent.len(), sent.count());
        }
        ends.list
    }

    /// What a burst comes to, and what it adds to each counter.
    fn run(&mut self, port: PortId, burst: &[Vec<u8>], express: bool) -> (Vec<End>, Vec<[u64; 2]>) {
        let (guard, mut ends) = (self.control.reader().enter(), Ends::default());
        let before = counts(guard.counters());
        let buffers = burst.iter().map(|frame| {
            let mut buffer = HeapBuffer::new(&[]);
            buffer.room_mut().fill(if express { 0x45 } else { 0 });
            buffer.fill(&[frame]);
            buffer
        });
        let mut pipeline = Pipeline::counting(&guard);
        match express {
            true => pipeline.run_express(port, &mut buffers.collect(), &mut ends),
            false => pipeline.run(Origin::Port(port), buffers, &mut ends),
        }
        let growth = |(new, old): (Traffic, _)| {
            let Traffic { packets, bytes } = old;
            [new.packets - packets, new.bytes - bytes]
        };
        (ends.list, counts(guard.counters()).into_iter().zip(before).map(growth).collect())
    }

    fn finish(&mut self, end: End) {
        match end {
            End::Sent(port, _, frame) => self.check_length(port, &frame),
            End::Dropped(_) => {}
            End::Punted(punt, frame) => {
                // Enough time passes for the ICMP rate never to hold an answer back.
                self.nanoseconds.fetch_add(10_000_000, Relaxed);
                self.control.handle(&punt, frame);
                assert!((0..10).any(|_| self.control.poll() == 0), "it keeps answering itself");
                self.control.abandon_waiting();
                while let Some((to, frame)) = self.answers.receive() {
                    self.check_length(to.port, &frame);
                }
            }
        }
    }

    fn check_length(&self, port: PortId, frame: &[u8]) {
        let links = self.router.links();
        let link = links.iter().find(|link| link.port == port && link.vlan.is_none()).unwrap();
        assert!((14..=usize::from(link.mtu) + FRAMING).contains(&frame.len()), "{frame:02x?}");
    }
}

fn counts(all: &Counters) -> Vec<Traffic> {
    let numbered =
        [&all.received[..], &all.vrfs[..], &all.sids[..], &all.switched[..], &all.policies[..]];
    let lists = numbered.map(|list| &list[..20]).into_iter();
    lists.chain([&all.behaviors[..], &all.headends]).flatten().map(Counter::get).collect()
}
