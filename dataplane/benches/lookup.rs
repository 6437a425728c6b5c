//! Seam's IPv6 lookup beside `rte_lpm6` and `rte_fib6`: the same routes and addresses, in turns,
//! in bursts, with every answer checked. Run it with `cargo bench -p seam-dataplane`.

#![allow(unsafe_code)]

use std::collections::BTreeSet;
use std::hint::black_box;
use std::net::Ipv6Addr;

use ipnet::Ipv6Net;
use seam_config::Label;
use seam_dataplane::pipeline::Isa;
use seam_dataplane::tables::{ActionId, LOOKUPS, Own, Target, VrfId, Writer};
use seam_dpdk::{BURST, Eal, EalOptions, cycles};
use seam_dpdk_sys as sys;

const ADDRESSES: u128 = 1 << 16;
const GROUPS: u32 = 1 << 20;
const ROUNDS: usize = 31;

type Address = [u8; 16];

fn scramble(number: u128) -> u128 {
    let mixed = (number + 1).wrapping_mul(0x2360_ED05_1FC6_5DA4_4385_DF64_9FCC_F645);
    (mixed ^ mixed >> 64).wrapping_mul(0xDA94_2042_E4DD_58B5)
}

fn prefix(bits: u128, length: u8) -> Ipv6Net {
    Ipv6Net::new_assert(Ipv6Addr::from_bits(bits), length).trunc()
}

/// As in the `6om` workload.
fn locator(n: u128) -> Ipv6Net {
    prefix((0xFC01 << 32 | (n >> 8) << 16 | ((n & 255) * 251)) << 80, 48)
}

fn sid(n: u128) -> Ipv6Net {
    prefix((0xFC00_0000_0004 << 32 | (0x100 + (n >> 4)) << 16 | n & 15) << 48, 128)
}

/// Shaped like the Internet's table: many /32 allocations, and longer prefixes inside them.
fn internet(n: u128) -> Ipv6Net {
    let allocation = scramble(n % 30_000);
    let registry = [0x2001, 0x2400, 0x2600, 0x2800, 0x2A00, 0x2A01, 0x2A02, 0x2C0F]
        [(allocation >> 125) as usize];
    let length = [32, 36, 40, 44, 48, 48, 48, 48][(scramble(n) >> 125) as usize];
    prefix(
        (registry << 32 | (allocation >> 100 & 0xFFFF) << 16 | scramble(n) >> 100 & 0x0F3F) << 80,
        length,
    )
}

fn main() {
    // The space is for DPDK's two tables.
    let options = EalOptions {
        mbufs: 220_000,
        hugepages: true,
        extra: &["--force-max-simd-bitwidth=512".into()],
        ..EalOptions::default()
    };
    Eal::start(&options).expect("DPDK starts");
    println!("Median cycles a lookup: after the others have had the caches, and then once again.");
    println!("{:24}{}", "TABLE", "    SEAM    LPM6    FIB6".repeat(2));
    compare("10,000 locators", (0..10_000).map(locator).collect());
    compare("10,000 SIDs", (0..10_000).map(sid).collect());
    compare(
        "Internet-like, 200,000",
        (0..)
            .map(internet)
            .scan(BTreeSet::new(), |seen, net| Some(seen.insert(net).then_some(net)))
            .flatten()
            .take(200_000)
            .collect(),
    );
}

fn compare(name: &str, routes: Vec<Ipv6Net>) {
    let (mut writer, _) = Writer::new(0).expect("the tables are mapped");
    let count = routes.len() as u32;
    // SAFETY: here and below, EAL runs, the tables exist, and each pointer is to as many
    // addresses or answers as the call is told.
    let (lpm, fib) =
        unsafe { (sys::seam_lpm6_create(count, GROUPS), sys::seam_fib6_create(count, GROUPS)) };
    assert!(!lpm.is_null() && !fib.is_null(), "DPDK has no memory for its tables");
    for (next_hop, route) in (1..).zip(&routes) {
        let target = Target::new(ActionId::default(), [Label::from_low_bits(next_hop); 2]);
        writer.set_route(VrfId::MAIN, (*route).into(), target).expect("it fits");
        let (bytes, length) = (route.addr().octets(), route.prefix_len());
        // SAFETY: as above.
        unsafe {
            assert_eq!(sys::seam_lpm6_add(lpm, bytes.as_ptr().cast(), length, next_hop), 0);
            assert_eq!(sys::seam_fib6_add(fib, bytes.as_ptr().cast(), length, next_hop), 0);
        }
    }
    let inside = |n| {
        let route = routes[(scramble(n) >> 96) as usize % routes.len()];
        (route.addr() | route.hostmask() & Ipv6Addr::from_bits(scramble(!n >> 1))).octets()
    };
    let mut addresses: Vec<Address> = (0..ADDRESSES).map(inside).collect();

    let (trie, mut times) = (writer.tables().ipv6(), [(); 3].map(|()| Vec::new()));
    for _ in 0..ROUNDS {
        let (ours, time) = timed(&mut addresses, |burst, answers: &mut [Target]| {
            Isa::best().call(
                trie,
                answers,
                &*burst,
                #[inline(always)]
                |trie, answers, burst| {
                    for (addresses, targets) in burst.chunks(LOOKUPS).zip(answers.as_chunks_mut().0)
                    {
                        trie.look_up_all(black_box(&[VrfId::MAIN; LOOKUPS]), addresses, targets);
                    }
                },
            );
        });
        times[0].push(time);
        // SAFETY: as above.
        let (by_lpm, time) = timed(&mut addresses, |burst, answers: &mut [i32]| unsafe {
            sys::seam_lpm6_lookup(
                lpm,
                burst.as_mut_ptr().cast(),
                answers.as_mut_ptr(),
                BURST as u32,
            );
        });
        times[1].push(time);
        // SAFETY: as above.
        let (by_fib, time) = timed(&mut addresses, |burst, answers: &mut [u64]| unsafe {
            sys::seam_fib6_lookup(
                fib,
                burst.as_mut_ptr().cast(),
                answers.as_mut_ptr(),
                BURST as u32,
            );
        });
        times[2].push(time);
        assert!(
            ours.iter()
                .map(|target| target.label(Own::First).get())
                .zip(by_lpm)
                .zip(by_fib)
                .all(|((ours, lpm), fib)| ours as i32 == lpm && u64::from(ours) == fib)
        );
    }
    print!("{name:24}");
    for pass in 0..2 {
        for times in &mut times {
            let (_, median, _) = times.select_nth_unstable_by_key(ROUNDS / 2, |time| time[pass]);
            print!("{:8.1}", median[pass] as f64 / ADDRESSES as f64);
        }
    }
    println!();
    // SAFETY: neither is used again.
    unsafe {
        sys::seam_lpm6_free(lpm);
        sys::seam_fib6_free(fib);
    }
}

/// The answers, and the cycles that they took in each of two passes.
fn timed<T: Default + Clone>(
    addresses: &mut [Address],
    look_up: impl Fn(&mut [Address], &mut [T]),
) -> (Vec<T>, [u64; 2]) {
    // Written first, so that no page fault is timed.
    let mut answers = vec![black_box(T::default()); addresses.len()];
    let times = [(); 2].map(|()| {
        let began = cycles();
        addresses
            .chunks_exact_mut(BURST)
            .zip(answers.chunks_exact_mut(BURST))
            .for_each(|(burst, answers)| look_up(burst, answers));
        cycles() - began
    });
    (answers, times)
}
