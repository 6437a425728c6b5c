//! Readers against a writer that never stops changing and reusing what they read.

use std::net::Ipv4Addr;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use ipnet::{IpNet, Ipv4Net};

use super::*;

const STABLE: [u8; 4] = [10, 1, 2, 3];
const ROUNDS: u32 = 30_000;

fn prefix(address: u32, length: u8) -> IpNet {
    Ipv4Net::new_assert(Ipv4Addr::from_bits(address), length).trunc().into()
}

/// An entry whose action and own label both say `mark`.
fn entry(writer: &mut Writer, mark: u16) -> Target {
    let id = writer.allocate().unwrap();
    writer.set_action(
        id,
        Some(Action { sid: None, next: Next::Lookup { vrf: VrfId(mark), labels: None } }),
    );
    Target::new(id, [Label::from_low_bits(mark.into()), Label::default()])
}

#[test]
fn a_route_is_never_missed_or_torn_while_the_trie_changes_around_it() {
    let (mut writer, readers) = Writer::new(2).unwrap();
    let (stable, done) = (prefix(u32::from_be_bytes(STABLE), 20), AtomicBool::new(false));
    let (mut current, stranger) = (entry(&mut writer, 1), entry(&mut writer, 0));
    writer.set_route(VrfId::MAIN, stable, current).unwrap();
    thread::scope(|scope| {
        for mut reader in readers {
            let done = &done;
            scope.spawn(move || {
                while !done.load(Relaxed) {
                    let guard = reader.enter();
                    let target = guard.tables().ipv4().lookup(VrfId::MAIN, &STABLE);
                    let mark = target.label(Own::First).get() as u16;
                    assert_ne!(mark, 0, "the lookup missed, or found a shorter prefix");
                    let next = guard.tables().action(target).map(|action| &action.next);
                    assert_eq!(next, Some(&Next::Lookup { vrf: VrfId(mark), labels: None }));
                }
            });
        }
        for round in 0..ROUNDS {
            // Shorter prefixes, neighbours, and longer ones that just miss the address.
            let bit = round.wrapping_mul(2_654_435_761) >> 27;
            let near = prefix(u32::from_be_bytes(STABLE) ^ 1 << bit, 32 - bit as u8);
            let others = [near, prefix(u32::from_be_bytes(STABLE), (round % 20) as u8)];
            others
                .iter()
                .for_each(|other| writer.set_route(VrfId::MAIN, *other, stranger).unwrap());
            let old =
                std::mem::replace(&mut current, entry(&mut writer, 1 + (round % 60_000) as u16));
            writer.set_route(VrfId::MAIN, stable, current).unwrap();
            writer.release(old.action());
            others
                .iter()
                .for_each(|other| writer.set_route(VrfId::MAIN, *other, Target::NONE).unwrap());
            writer.collect();
        }
        done.store(true, Relaxed);
    });
}
