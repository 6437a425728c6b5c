//! Readers against a writer that never stops changing and reusing what they read.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use seam_config::Mac;

use super::grace::Indices;
use super::*;

const STABLE: [u8; 4] = [10, 1, 2, 3];
const STABLE6: Ipv6Addr = Ipv6Addr::new(0xfc00, 1, 2, 3, 4, 5, 6, 7);
const LABEL: Label = Label::from_low_bits(100);
const ROUNDS: u32 = 20_000;

fn prefix(address: u32, length: u8) -> IpNet {
    Ipv4Net::new_assert(Ipv4Addr::from_bits(address), length).trunc().into()
}

fn marked(mark: u16) -> Action {
    Action { sid: None, next: Next::Lookup { vrf: VrfId(mark), labels: None } }
}

/// An entry whose action and own label both say `mark`.
fn entry(writer: &mut Writer, mark: u16) -> Target {
    let id = writer.allocate().unwrap();
    writer.set_action(id, Some(marked(mark)));
    Target::new(id, [Label::from_low_bits(mark.into()), Label::default()])
}

fn prefix6(address: u128, length: u8) -> IpNet {
    Ipv6Net::new_assert(Ipv6Addr::from_bits(address), length).trunc().into()
}

fn mac(number: u32) -> MacKey {
    let [a, b, c, d] = number.to_be_bytes();
    MacKey::new(BridgeId(1), Mac([2, 0, a, b, c, d]))
}

/// Keeps one key of each table in place, and changes its entry and everything around it.
struct Churn {
    writer: Writer,
    current: Target,
    stranger: Target,
}

impl Churn {
    fn new(readers: usize) -> (Self, Vec<Reader>) {
        let (mut writer, readers) = Writer::new(readers).unwrap();
        let (current, stranger) = (entry(&mut writer, 1), entry(&mut writer, 0));
        let mut churn = Self { writer, current, stranger };
        churn.set_stable(current);
        (churn, readers)
    }

    fn set_stable(&mut self, target: Target) {
        for prefix in [prefix(u32::from_be_bytes(STABLE), 20), prefix6(STABLE6.to_bits(), 80)] {
            self.writer.set_route(VrfId::MAIN, prefix, target).unwrap();
        }
        self.writer.set_label(LabelTableId::MAIN, LABEL, target);
        self.writer.set_mac(mac(0), target);
    }

    /// Shorter prefixes, neighbours, longer ones that just miss the address, and another station.
    fn set_others(&mut self, round: u32, target: Target) {
        let (ipv4, ipv6) = (u32::from_be_bytes(STABLE), STABLE6.to_bits());
        let bit = round.wrapping_mul(2_654_435_761) >> 25;
        for other in [
            prefix(ipv4 ^ 1 << (bit % 32), 32 - bit as u8 % 32),
            prefix(ipv4, (round % 20) as u8),
            prefix6(ipv6 ^ 1 << bit, 128 - bit as u8),
            prefix6(ipv6, (round % 80) as u8),
        ] {
            self.writer.set_route(VrfId::MAIN, other, target).unwrap();
        }
        self.writer.set_mac(mac(1 + round), target);
    }

    fn round(&mut self, round: u32) {
        self.set_others(round, self.stranger);
        let new = entry(&mut self.writer, 2 + (round % 60_000) as u16);
        self.set_stable(new);
        self.writer.release(std::mem::replace(&mut self.current, new).action());
        self.set_others(round, Target::NONE);
        self.writer.collect();
    }
}

/// The entry of each stable key.
fn look_up(tables: Tables<'_>) -> [Target; 6] {
    let (mut ipv4, mut ipv6, vrfs) =
        ([Target::NONE; LOOKUPS], [Target::NONE; LOOKUPS], [VrfId::MAIN; LOOKUPS]);
    tables.ipv4().look_up_all(&vrfs, &[STABLE; LOOKUPS], &mut ipv4);
    tables.ipv6().look_up_all(&vrfs, &[STABLE6.octets(); LOOKUPS], &mut ipv6);
    [
        ipv4[0],
        ipv6[0],
        tables.ipv4().lookup(VrfId::MAIN, &STABLE),
        tables.ipv6().lookup(VrfId::MAIN, &STABLE6.octets()),
        tables.main_labels().get(LABEL),
        tables.macs().get(mac(0)).map_or(Target::NONE, MacEntry::target),
    ]
}

#[track_caller]
fn assert_whole(tables: Tables<'_>, target: Target) {
    let mark = target.label(Own::First).get() as u16;
    assert_ne!(mark, 0, "the lookup missed, or found a shorter prefix");
    let next = tables.action(target).map(|action| &action.next);
    assert_eq!(next, Some(&marked(mark).next));
}

#[test]
fn an_entry_is_never_missed_or_torn_while_the_tables_change_around_it() {
    let ((mut churn, readers), done) = (Churn::new(2), &AtomicBool::new(false));
    thread::scope(|scope| {
        for mut reader in readers {
            scope.spawn(move || {
                while !done.load(Relaxed) {
                    let guard = reader.enter();
                    let tables = guard.tables();
                    look_up(tables).into_iter().for_each(|target| assert_whole(tables, target));
                }
            });
        }
        let outcome = scope.spawn(move || (0..ROUNDS).for_each(|round| churn.round(round))).join();
        done.store(true, Relaxed);
        outcome.unwrap();
    });
}

/// The worst schedule, which threads left to themselves would seldom meet.
#[test]
fn a_reader_that_stops_halfway_finds_all_as_it_was() {
    let (mut churn, mut readers) = Churn::new(1);
    let (guard, first) = (readers[0].enter(), churn.current);
    let tables = guard.tables();
    let (action, station) = (tables.action(first).unwrap(), tables.macs().get(mac(0)).unwrap());
    let ipv4 = tables.ipv4().descend(VrfId::MAIN, &STABLE);
    let ipv6 = tables.ipv6().descend(VrfId::MAIN, &STABLE6.octets());

    churn.set_stable(Target::NONE);
    churn.writer.set_action(first.action(), Some(marked(1)));
    for round in 0..1000 {
        churn.writer.collect();
        churn.set_others(round, churn.stranger);
        entry(&mut churn.writer, 0);
    }
    churn.writer.release(first.action());
    (0..2).for_each(|_| churn.writer.collect());

    assert_eq!(action.next, marked(1).next);
    assert_whole(tables, first);
    assert_eq!(station.target(), Target::NONE);
    assert_eq!(tables.ipv4().target_at(ipv4, &STABLE), Some(first));
    assert_eq!(tables.ipv6().target_at(ipv6, &STABLE6.octets()), Some(first));
    drop(guard);
    churn.writer.collect();
    assert_eq!(churn.writer.allocate(), Ok(first.action()));
}

#[test]
fn an_index_returns_only_after_the_readers_that_could_see_it() {
    let (epochs, mut indices) = (Epochs::new(2), Indices::new(2));
    assert_eq!((indices.take(), indices.take()), (Some(1), None));
    epochs.announce(0);
    indices.retire(1);
    indices.release(epochs.advance(), |_| {});
    epochs.announce(1);
    indices.release(epochs.advance(), |_| {});
    assert_eq!(indices.spare(), 0);
    epochs.withdraw(0);
    indices.release(epochs.advance(), |_| {});
    assert_eq!(indices.take(), Some(1));
}
