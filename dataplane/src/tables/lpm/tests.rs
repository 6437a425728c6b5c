//! The trie against a list that is searched from end to end.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::*;
use crate::tables::Full;
use crate::tables::grace::Epochs;

/// A VRF, a length and an address.
type Key<const N: usize> = (VrfId, u8, [u8; N]);

/// A trie, and a list of the same routes.
struct Pair<const N: usize>
where
    [u8; N]: Address,
{
    trie: Trie<[u8; N]>,
    writer: TrieWriter<[u8; N]>,
    model: BTreeMap<Key<N>, Target>,
}

impl<const N: usize> Pair<N>
where
    [u8; N]: Address,
{
    fn new() -> Self {
        Self { trie: Trie::new().unwrap(), writer: TrieWriter::new(), model: BTreeMap::new() }
    }

    fn insert(&mut self, (vrf, length, address): Key<N>, target: u64) {
        let (prefix, target) = (masked(address, length), Target::from_bits(target));
        self.model.insert((vrf, length, prefix), target);
        self.writer.insert(&self.trie, vrf, prefix, length, target).unwrap();
        self.writer.release(Epochs::new(0).advance());
    }

    fn remove(&mut self, (vrf, length, address): Key<N>) {
        self.model.remove(&(vrf, length, masked(address, length)));
        self.writer.remove(&self.trie, vrf, masked(address, length), length);
        self.writer.release(Epochs::new(0).advance());
    }

    /// Looks the `probes` up in every way, all at once and one by one.
    fn check(&self, probes: &[Key<N>]) {
        let (mut vrfs, mut targets) = ([VrfId::MAX; LOOKUPS], [Target::from_bits(!0); LOOKUPS]);
        vrfs.iter_mut().zip(probes).for_each(|(vrf, probe)| *vrf = probe.0);
        let addresses: Vec<_> = probes.iter().map(|probe| probe.2).collect();
        self.trie.look_up_all(&vrfs, &addresses, &mut targets);
        for ((vrf, _, address), among_others) in probes.iter().zip(targets) {
            let matches: Vec<_> = (self.model.iter().rev())
                .filter(|((table, length, prefix), _)| {
                    table == vrf && masked(*address, *length) == *prefix
                })
                .map(|((_, length, _), target)| (*length, *target))
                .collect();
            let longest = matches.first().map_or(Target::NONE, |(_, target)| *target);
            let in_halves = self.trie.finish(self.trie.descend(*vrf, address), *vrf, address);
            let found = [self.trie.lookup(*vrf, address), in_halves, among_others];
            assert_eq!(found, [longest; 3], "{address:?}");
            let is_odd = |target: Target| target.bits() % 2 == 1;
            let odd = matches.into_iter().find(|(_, target)| is_odd(*target));
            assert_eq!(self.trie.search(*vrf, address, is_odd), odd, "{address:?}");
        }
    }
}

fn masked<const N: usize>(address: [u8; N], length: u8) -> [u8; N] {
    let mut bytes = [0; 16];
    bytes[..N].copy_from_slice(&address);
    let bits = u128::from_be_bytes(bytes) & !u128::MAX.unbounded_shr(length.into());
    *bits.to_be_bytes().first_chunk().unwrap()
}

/// Each step adds a prefix or, given an index, removes it and one that is there.
type Steps<const N: usize> = Vec<(Key<N>, Option<usize>)>;

/// Bytes from a few values, so that prefixes nest and collide. They vary and end within a range
/// of bytes: a short range gives twigs, and a long one nodes.
fn steps<const N: usize>() -> impl Strategy<Value = Steps<N>> {
    (0..N, prop_oneof![1..=3_usize, Just(N)], 1..=2_u16).prop_flat_map(|(first, count, vrfs)| {
        let bytes = first.min(N - count)..first.min(N - count) + count;
        let zeros = count.min(6) as u32 * 2;
        let byte =
            prop_oneof![zeros => Just(0), 2 => Just(0x80), 1 => Just(0xFF), 2 => any::<u8>()];
        let lengths = bytes.start as u8 * 8..=bytes.end as u8 * 8;
        let length =
            prop_oneof![20 => lengths, 5 => Just(bytes.end as u8 * 8), 1 => 0..=N as u8 * 8];
        let address = (vec(byte, count), 0..30 * N).prop_map(move |(varied, stray)| {
            let mut address = std::array::from_fn(|at| 0x5A ^ u8::from(at == stray));
            address[bytes.clone()].copy_from_slice(&varied);
            address
        });
        let key = ((0..vrfs).prop_map(VrfId), length, address);
        vec((key, proptest::option::weighted(0.25, 0..1000_usize)), 1..=LOOKUPS)
    })
}

fn agrees_with_the_model<const N: usize>(steps: &Steps<N>)
where
    [u8; N]: Address,
{
    let (mut pair, probes) = (Pair::new(), Vec::from_iter(steps.iter().map(|(key, _)| *key)));
    for (target, (key, removal)) in (1..).zip(steps) {
        if let Some(index) = removal {
            let present = pair.model.keys().nth(index % pair.model.len().max(1)).copied();
            present.into_iter().chain([*key]).for_each(|key| pair.remove(key));
        } else {
            pair.insert(*key, target);
        }
        pair.check(&probes);
    }
    for key in &probes {
        pair.remove(*key);
        pair.check(&probes);
    }
    assert_eq!(pair.writer.in_use(), [0; 3], "a node, twig or leaf leaked");
}

proptest! {
    #![proptest_config(Config { cases: 200, rng_seed: RngSeed::Fixed(8986), ..Config::default() })]

    #[test]
    fn ipv4_matches_a_naive_search(steps in steps::<4>()) {
        agrees_with_the_model(&steps);
    }

    #[test]
    fn ipv6_matches_a_naive_search(steps in steps::<16>()) {
        agrees_with_the_model(&steps);
    }
}

/// Deep enough that all the lookups of a burst are on nodes, at the same byte or at different ones.
#[test]
fn bursts_of_every_size_agree_in_a_table_of_many_levels() {
    let key = |n: u32| {
        let [a, b, c, d] = n.wrapping_mul(2_654_435_761).to_be_bytes();
        let address = [0x20 + a % 2, a % 2 * (a / 128), 0, b % 3, c % 64 * 4, d, 0, 0];
        let length = [36, 40, 44, 47, 48, 48, 48, 64][n as usize % 8];
        (VrfId::MAIN, length, std::array::from_fn::<_, 16, _>(|at| address[at % 8]))
    };
    let mut pair = Pair::new();
    pair.insert((VrfId::MAIN, 0, [0; 16]), 1);
    (0..600).for_each(|n| pair.insert(key(n), u64::from(n) + 2));
    assert!(pair.writer.in_use().iter().all(|count| *count >= 10), "each kind is there");
    for count in 0..=LOOKUPS as u32 {
        pair.check(&Vec::from_iter((0..count).map(|n| key(count * 11 + n))));
    }
}

#[test]
fn a_few_close_routes_take_one_twig_and_more_take_a_node() {
    let mut pair = Pair::new();
    let subnet = |n| (VrfId::MAIN, 24, [10, 1, n, 0]);
    pair.insert(subnet(0), 1);
    assert_eq!(pair.writer.in_use(), [0, 0, 1]);
    (1..8).for_each(|n| pair.insert(subnet(n), 1));
    assert_eq!(pair.writer.in_use(), [0, 1, 0]);
    pair.insert(subnet(8), 1);
    assert_eq!(pair.writer.in_use(), [1, 0, 10]);
}

#[test]
fn a_twig_that_has_lost_routes_becomes_a_node_where_the_rest_differ() {
    let mut pair = Pair::new();
    let (far, close) = ((VrfId::MAIN, 24, [10, 2, 0, 0]), |n| (VrfId::MAIN, 24, [10, 1, n, 0]));
    [far, close(0)].into_iter().for_each(|key| pair.insert(key, 1));
    pair.remove(far);
    (1..9).for_each(|n| pair.insert(close(n), 1));
    assert_eq!(pair.writer.in_use(), [1, 0, 10]);
}

#[test]
fn a_full_trie_refuses_new_routes_but_changes_and_removes_those_it_has() {
    let mut pair = Pair::new();
    let keys = Vec::from_iter((0..8).map(|n| (VrfId::MAIN, 24, [10, 1, n, 0])));
    keys.iter().for_each(|key| pair.insert(*key, 1));
    pair.writer.use_up_twigs();
    let refused = pair.writer.insert(&pair.trie, VrfId::MAIN, [11; 4], 32, Target::from_bits(1));
    assert_eq!(refused, Err(Full("prefixes")));
    pair.insert(keys[7], 3);
    for key in &keys {
        pair.remove(*key);
        pair.check(&keys);
    }
}

const MOVING: [u8; 4] = [10, 1, 2, 3];

/// Routes beside [`MOVING`], which put a node at each of its bytes.
fn neighbours() -> impl Iterator<Item = Key<4>> {
    (0..4 * 9).map(|n| {
        let mut address = MOVING;
        address[n / 9] = 100 + n as u8;
        (VrfId::MAIN, 32, address)
    })
}

/// The worst schedule: the writer acts while the reader is between two covers.
#[test]
fn a_search_finds_the_longer_prefix_that_replaces_a_shorter_one_behind_its_back() {
    let mut pair = Pair::new();
    neighbours().for_each(|key| pair.insert(key, 1));
    pair.insert((VrfId::MAIN, 22, MOVING), 2);
    pair.insert((VrfId::MAIN, 8, MOVING), 3);
    let (trie, writer) = (&pair.trie, std::cell::RefCell::new(pair.writer));
    let found = trie.search(VrfId::MAIN, &MOVING, |target| {
        if target.bits() == 2 {
            let mut writer = writer.borrow_mut();
            writer.insert(trie, VrfId::MAIN, MOVING, 32, Target::from_bits(4)).unwrap();
            writer.remove(trie, VrfId::MAIN, masked(MOVING, 8), 8);
        }
        target.bits() != 2
    });
    assert_eq!(found, Some((32, Target::from_bits(4))));
}

/// Each prefix is added before the last is removed, while nodes and twigs come and go around it.
#[test]
fn an_address_is_never_without_a_route_while_one_prefix_replaces_another() {
    let (trie, mut writer, epochs) = (Trie::new().unwrap(), TrieWriter::new(), Epochs::new(1));
    let (target, stranger, done) =
        (Target::from_bits(1), Target::from_bits(2), AtomicBool::new(false));
    let length = |round: usize| (round * 13 % 33) as u8;
    writer.insert(&trie, VrfId::MAIN, [0; 4], length(0), target).unwrap();
    let write = || {
        for round in 1..50_000 {
            let (old, new) = (length(round - 1), length(round));
            writer.insert(&trie, VrfId::MAIN, masked(MOVING, new), new, target).unwrap();
            writer.remove(&trie, VrfId::MAIN, masked(MOVING, old), old);
            let (vrf, length, address) = neighbours().nth(round * 5 % 36).unwrap();
            match round / 50 % 2 {
                0 => writer.insert(&trie, vrf, address, length, stranger).unwrap(),
                _ => writer.remove(&trie, vrf, address, length),
            }
            writer.release(epochs.advance());
        }
    };
    thread::scope(|scope| {
        scope.spawn(|| {
            while !done.load(Relaxed) {
                let mut targets = [Target::NONE; LOOKUPS];
                epochs.announce(0);
                trie.look_up_all(&[VrfId::MAIN; LOOKUPS], &[MOVING; LOOKUPS], &mut targets);
                assert_eq!(targets, [target; LOOKUPS]);
                assert_eq!(trie.lookup(VrfId::MAIN, &MOVING), target);
                epochs.withdraw(0);
            }
        });
        let outcome = scope.spawn(write).join();
        done.store(true, Relaxed);
        outcome.unwrap();
    });
}

/// An address of another crate's, which has only what the trait has always asked for.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Foreign([u8; 4]);

impl AsRef<[u8]> for Foreign {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl Address for Foreign {
    type Cell = AtomicU32;

    fn store(self, cell: &AtomicU32) {
        self.0.store(cell);
    }

    fn load(cell: &AtomicU32) -> Self {
        Self(Address::load(cell))
    }

    fn starts_like(&self, cell: &AtomicU32, length: u8) -> bool {
        self.0.starts_like(cell, length)
    }
}

#[test]
fn any_address_knows_where_others_differ_from_it() {
    let (one, others) = ([10, 1, 2, 3], [[10, 1, 2, 7], [10, 0x81, 2, 2]]);
    for found in [one.differences(&others), Foreign(one).differences(&others.map(Foreign))] {
        assert_eq!(found[..4], [0, 0x80, 0, 5]);
    }
}
