//! What applications have published on this node, packed into TIEs.

mod packer;
mod tie_contents;

use std::ops::RangeInclusive;

use foldhash::HashSet;
use itertools::Itertools;

pub(super) use packer::Packer;

use tie_contents::VALUE_MARGIN;

use super::size_class::Generation;
use super::view::Removal;
use crate::config::{NodeConfig, TIE_SIZES};
use crate::types::Key;
use crate::wire::{DecodeError, Direction, KeyTarget, Level, SystemIdentifierKv};

/// Why a key cannot be published.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PutError {
    #[error("the value has {len} bytes, and this node takes at most {max}")]
    ValueTooLarge { len: usize, max: usize },
    #[error("a north key cannot have a target (RFC 9992 3.2.1)")]
    TargetNorthbound,
    #[error("the value of a tie-break key must be a SystemIdentifierKV in Thrift binary: {0}")]
    InvalidTieBreakValue(DecodeError),
}

pub(crate) fn check_put(
    direction: Direction,
    key: Key,
    value: &[u8],
    target: KeyTarget,
    max: usize,
) -> Result<(), PutError> {
    if value.len() > max {
        Err(PutError::ValueTooLarge { len: value.len(), max })
    } else if direction == Direction::North && target != KeyTarget::ALL {
        Err(PutError::TargetNorthbound)
    } else if key.is_tie_break() {
        SystemIdentifierKv::decode(value).map(drop).map_err(PutError::InvalidTieBreakValue)
    } else {
        Ok(())
    }
}

/// The keys that applications have published on a node.
pub struct OwnKeys {
    pub(super) north: Packer,
    /// These TIEs never leave the node. They hold this node's own candidates in the south tie-break.
    pub(super) south: Packer,
    max_value_size: usize,
    /// What a top-of-fabric node publishes unless an application has put that key.
    tie_break: Option<(Key, Vec<u8>)>,
    is_tie_break_replaced: bool,
    /// The keys that have expired since the last selection.
    pub(super) expired: HashSet<(Direction, Key)>,
}

impl OwnKeys {
    pub(super) fn new(config: &NodeConfig, generation: Generation) -> OwnKeys {
        let level = config.role.level().filter(|&level| level == Level::TOP_OF_FABRIC);
        let identifier = SystemIdentifierKv { system_id: config.system_id, level };
        let mut publications = OwnKeys {
            north: Packer::new(Direction::North, config.max_tie_size).numbered_from(generation.offset()),
            south: Packer::new(Direction::South, config.max_tie_size),
            max_value_size: config.max_tie_size - VALUE_MARGIN,
            tie_break: level.and(config.tie_break_key).map(|key| (key, identifier.encode())),
            is_tie_break_replaced: false,
            expired: HashSet::default(),
        };
        publications.restore_tie_break();
        publications
    }

    fn restore_tie_break(&mut self) {
        self.is_tie_break_replaced = false;
        if let Some((key, value)) = &self.tie_break {
            self.south.put(*key, value, KeyTarget::ALL);
        }
    }

    fn is_tie_break(&self, direction: Direction, key: Key) -> bool {
        direction == Direction::South && self.tie_break.as_ref().is_some_and(|own| own.0 == key)
    }

    fn is_automatic(&self, direction: Direction, key: Key) -> bool {
        self.is_tie_break(direction, key) && !self.is_tie_break_replaced
    }

    fn packer(&self, direction: Direction) -> &Packer {
        if direction == Direction::North { &self.north } else { &self.south }
    }

    fn packer_mut(&mut self, direction: Direction) -> &mut Packer {
        if direction == Direction::North { &mut self.north } else { &mut self.south }
    }

    pub fn max_value_size(&self) -> usize {
        self.max_value_size
    }

    /// Stages a key. [`Node::commit`](crate::Node::commit) floods it, and [`select`](crate::Node::select) shows it.
    pub fn put(
        &mut self,
        direction: Direction,
        key: Key,
        value: &[u8],
        target: KeyTarget,
    ) -> Result<(), PutError> {
        check_put(direction, key, value, target, self.max_value_size)?;
        self.restore(direction, key, value, target)
    }

    /// As [`put`](Self::put), but also takes a value that was stored under a larger `max_tie_size`.
    pub fn restore(
        &mut self,
        direction: Direction,
        key: Key,
        value: &[u8],
        target: KeyTarget,
    ) -> Result<(), PutError> {
        check_put(direction, key, value, target, *TIE_SIZES.end() - VALUE_MARGIN)?;
        self.is_tie_break_replaced |= self.is_tie_break(direction, key);
        self.packer_mut(direction).put(key, value, target);
        Ok(())
    }

    /// Stages a withdrawal, and returns whether the key was published. Local watchers are told `why`.
    pub fn delete(&mut self, direction: Direction, key: Key, why: Removal) -> bool {
        if self.is_tie_break(direction, key) {
            let was_replaced = self.is_tie_break_replaced;
            self.restore_tie_break();
            return was_replaced;
        }
        let was_published = self.packer_mut(direction).delete(key);
        if was_published && why == Removal::Expired {
            self.expired.insert((direction, key));
        }
        was_published
    }

    /// The most that a put takes of [`Node::room_for_keys`](crate::Node::room_for_keys). It may need a TIE of its own,
    /// with a slot of twice its size, while the old copy stays.
    pub fn growth(&self, direction: Direction, key: Key, value_len: usize, target: KeyTarget) -> usize {
        let old = self.packer(direction).value_and_target(key);
        let stays = old.is_some_and(|(value, old_target)| value.len() >= value_len && old_target == target);
        if stays {
            0
        } else {
            packer::TIE_FOOTPRINT + (2 * value_len + VALUE_MARGIN).min(self.max_value_size + VALUE_MARGIN)
        }
    }

    pub(crate) fn edited_ties(&self) -> usize {
        self.north.edited_ties() + self.south.edited_ties()
    }

    /// About how many TIEs hold those of `keys` that are published. The keys should be in order.
    pub fn ties_holding(&self, direction: Direction, keys: impl Iterator<Item = Key>) -> usize {
        keys.filter_map(|key| self.packer(direction).tie_nr(key)).dedup().count()
    }

    pub fn contains(&self, direction: Direction, key: Key) -> bool {
        self.packer(direction).tie_nr(key).is_some() && !self.is_automatic(direction, key)
    }

    /// A key as it was put, even if it has lost the tie-break.
    pub fn get(&self, direction: Direction, key: Key) -> Option<(&[u8], KeyTarget)> {
        self.packer(direction).value_and_target(key).filter(|_| !self.is_automatic(direction, key))
    }

    /// The keys within a range of bits, in ascending order.
    pub fn range(&self, direction: Direction, bits: RangeInclusive<u32>) -> impl Iterator<Item = Key> {
        self.packer(direction).keys(bits).filter(move |&key| !self.is_automatic(direction, key))
    }

    pub fn count(&self) -> usize {
        let automatic = self.tie_break.is_some() && !self.is_tie_break_replaced;
        self.north.len() + self.south.len() - usize::from(automatic)
    }
}
