//! Picks free keys for this node's carriers: at random, so that publishers rarely collide, and in runs, which
//! take less time and memory on every node than scattered keys.

use crate::types::{Key, SystemId};

/// The length of a run of consecutive keys. Runs begin at multiples of this, so a publisher that finds a
/// run's first key taken skips the whole run.
const RUN: u32 = 64;
/// How many random runs are tried, and then how many random single keys. One of those is free unless nearly
/// the whole range is in use.
const TRIES: [usize; 2] = [32, 256];
/// How many spare keys are tried in an order that all nodes share, before one is picked at random.
const COMMON_TRIES: u32 = 4;

pub(super) struct KeyPicker {
    /// How many keys of the carriers' range are used.
    range: u32,
    next: Option<u32>,
    rng: fastrand::Rng,
}

impl KeyPicker {
    pub fn new(range: u32, rng: fastrand::Rng) -> KeyPicker {
        KeyPicker { range: range.clamp(1, Key::CARRIER_KEYS), next: None, rng }
    }

    pub fn range(&self) -> usize {
        self.range as usize
    }

    /// Gives up the present run if a contested key lies in it. Otherwise both publishers would move to its next
    /// key, and collide again.
    pub fn avoid(&mut self, contested: Key) {
        let run_so_far = |next: u32| (next - next % RUN..next).filter_map(Key::carrier);
        self.next.take_if(|next| run_so_far(*next).any(|key| key == contested));
    }

    /// A second key for a carrier that `publisher` has under `key`. Nodes pick the same one if they can, so
    /// that a child of several parents gets one more carrier and not one from each. Consecutive keys get
    /// consecutive spare keys.
    pub fn pick_spare(
        &mut self,
        key: Key,
        publisher: SystemId,
        mut is_free: impl FnMut(Key) -> bool,
    ) -> Option<Key> {
        let shifted = |tried| {
            let shift = publisher.0.rotate_left(tried * 8).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32;
            Key::carrier(key.bits().wrapping_add(shift as u32) % self.range)
        };
        (0..COMMON_TRIES).filter_map(shifted).find(|&spare| is_free(spare)).or_else(|| self.pick(is_free))
    }

    pub fn pick(&mut self, mut is_free: impl FnMut(Key) -> bool) -> Option<Key> {
        let (range, rng) = (self.range, &mut self.rng);
        let tries = (0..TRIES[0] + TRIES[1]).map(|tried| match rng.u32(..range) {
            offset if tried < TRIES[0] => offset - offset % RUN,
            offset => offset,
        });
        let mut offsets = self.next.take().into_iter().chain(tries);
        let (offset, key) =
            offsets.find_map(|offset| Some((offset, Key::carrier(offset).filter(|&key| is_free(key))?)))?;
        self.next = Some(offset + 1).filter(|next| next % RUN != 0 && *next < range);
        Some(key)
    }
}
