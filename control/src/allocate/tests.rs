//! Allocation, rest and restart.

use std::collections::HashSet;
use std::io::Write;

use seam_config::{Label, LabelRange, Locator};

use super::*;

fn purpose(number: u32) -> Purpose {
    Digest::default().add(number.to_be_bytes()).finish()
}

fn labels(count: u32) -> Pool {
    let [first, last] = [100, 99 + count].map(Label::from_low_bits);
    Pool::labels(LabelRange { first, last })
}

fn acquire(allocator: &mut Allocator, number: u32, pool: Pool) -> Option<Local> {
    allocator.acquire(purpose(number), pool, |_| true)
}

#[test]
fn every_usable_label_is_given_out_once() {
    let (mut allocator, configured) =
        (Allocator::default(), Local::Label(Label::from_low_bits(150)));
    let mut acquire = |n| allocator.acquire(purpose(n), labels(100), |local| local != configured);
    let given: HashSet<_> = (0..200).filter_map(&mut acquire).collect();
    assert_eq!(given.len(), 99);
    assert!(given.iter().all(|local| labels(100).contains(*local) && *local != configured));
}

#[test]
fn a_released_label_is_kept_for_its_purpose_until_it_expires() {
    let (mut allocator, before) = (Allocator::default(), Instant::now());
    let only = acquire(&mut allocator, 1, labels(1)).unwrap();
    allocator.release(only);
    assert!(!allocator.expire(before));
    assert_eq!(acquire(&mut allocator, 2, labels(1)), None);

    assert_eq!(acquire(&mut allocator, 1, labels(1)), Some(only));
    let later = Instant::now() + std::time::Duration::from_secs(3600);
    assert!(!allocator.expire(later), "it is in use again");
    allocator.release(only);
    assert!(allocator.expire(later));
    assert_eq!(acquire(&mut allocator, 2, labels(1)), Some(only));
}

#[test]
fn a_restart_changes_nothing_whatever_the_order_and_despite_a_torn_record() {
    let directory = tempfile::tempdir().unwrap();
    let mut allocator = Allocator::open(directory.path()).unwrap();
    let before: Vec<_> = (0..50).map(|n| acquire(&mut allocator, n, labels(50))).collect();
    allocator.sync();
    let file = std::fs::File::options().append(true).open(directory.path().join("allocations"));
    file.unwrap().write_all(&[0xFF; 20]).unwrap();

    let mut allocator = Allocator::open(directory.path()).unwrap();
    assert_eq!(acquire(&mut allocator, 50, labels(50)), None, "peers may still send them all");
    for n in (0..50).rev() {
        assert_eq!(acquire(&mut allocator, n, labels(50)), before[n as usize]);
    }
}

#[test]
fn functions_follow_the_locator() {
    let locator = Locator { prefix: "fcbb:bbbb:4::/48".parse().unwrap(), ..Locator::default() };
    let range = |locator| Pool::functions(&locator).to_string();
    assert!(range(locator.clone()).ends_with("fcbb:bbbb:4:100:: to fcbb:bbbb:4:ffff::"));
    let compressed = Locator { csid: true, ..locator };
    assert!(range(compressed).ends_with("fcbb:bbbb:4:e000:: to fcbb:bbbb:4:ffff::"));
}
