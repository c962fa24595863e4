//! What this node has published, as it was put: whether or not it wins, and with its `retain` and `ttl`.

use std::ops::RangeInclusive;

use itertools::Itertools;
use rift_proto::{Direction, Key, KeyTarget, Node, Time};

use super::{Publications, Retention};
use crate::storage::Place;

/// The most keys that one call copies, and roughly the most bytes.
const KEYS_PER_QUESTION: usize = 256;
const BYTES_PER_QUESTION: usize = 256 << 10;

pub struct OwnKey {
    pub key: Key,
    pub direction: Direction,
    pub value: Vec<u8>,
    pub target: KeyTarget,
    pub retention: Retention,
    pub deadline: Option<Time>,
}

impl Publications {
    /// The next few published keys in a range, after `after`. They are in order of key, with south before north.
    pub fn own_keys(
        &self,
        node: &Node,
        bits: RangeInclusive<u32>,
        after: Option<(Key, Direction)>,
    ) -> Vec<OwnKey> {
        let order = |(key, direction): (Key, Direction)| (key.bits(), direction == Direction::North);
        let bits = after.map_or(0, |(key, _)| key.bits()).max(*bits.start())..=*bits.end();
        if bits.is_empty() {
            return Vec::new();
        }
        let [south, north] = [Direction::South, Direction::North]
            .map(|direction| node.own_keys().range(direction, bits.clone()).map(move |key| (key, direction)));
        let mut bytes = 0;
        south
            .merge_by(north, |&one, &other| order(one) < order(other))
            .filter(|&next| Some(order(next)) > after.map(order))
            .filter_map(|(key, direction)| {
                let (value, target) = node.own_keys().get(direction, key)?;
                let (retention, deadline) = self.ledger.retention(&Place::of_key(direction, key));
                Some(OwnKey { key, direction, value: value.into(), target, retention, deadline })
            })
            .take(KEYS_PER_QUESTION)
            .take_while_inclusive(|own| {
                bytes += own.value.len();
                bytes < BYTES_PER_QUESTION
            })
            .collect()
    }
}
