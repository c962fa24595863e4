//! Two nodes that hold a number of keys.

use std::time::Duration;

use rift_proto::{Direction, Filter, Key, KeyTarget, Node, View};

use crate::pair::Pair;

/// As in the end-to-end benchmark.
const VALUE_LEN: usize = 64;
pub const BATCH: u32 = 1000;

pub fn key(number: u32) -> Key {
    rift_kv_tests::sim::key(number)
}

/// Each version is another value of the same length.
pub fn value(version: u64) -> [u8; VALUE_LEN] {
    let mut value = [0; VALUE_LEN];
    value[..8].copy_from_slice(&version.to_le_bytes());
    value
}

pub fn put(node: &mut Node, direction: Direction, number: u32, version: u64) {
    node.own_keys_mut().put(direction, key(number), &value(version), KeyTarget::ALL).unwrap();
}

pub fn shows(view: &View, number: u32, version: u64) -> bool {
    let filter = Filter { prefix: Some(key(number).into()), ..Filter::default() };
    view.entries(filter, None).any(|entry| entry.value() == value(version))
}

/// Version 0 of the first `keys` keys has arrived and is acknowledged.
pub fn loaded(direction: Direction, keys: u32) -> Pair {
    let mut pair = Pair::new(|_, _| {});
    for first in (0..keys).step_by(BATCH as usize) {
        let publisher = &mut pair.ends(direction).0.node;
        (first..keys.min(first + BATCH)).for_each(|number| put(publisher, direction, number, 0));
        pair.advance(Duration::ZERO, |_| {});
    }
    pair.advance(Duration::from_millis(10), |_| {});
    assert_eq!(pair.ends(direction).1.node.view().len(direction), keys as usize);
    pair
}
