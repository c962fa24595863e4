//! Keeps one copy of the keys that several TIEs have in common.
//!
//! A node's parents mostly send it the same keys, packed in the same way, and it passes them on like that too.

use std::collections::BTreeMap;
use std::hash::BuildHasher;
use std::sync::{Arc, Weak};

use foldhash::fast::FixedState;

use crate::types::{Direction, Key};
use crate::wire::KeyBlock;

/// With each new block, so many entries are checked for having fallen out of use. More than one, so that the checks
/// outrun the growth.
const CHECKED_PER_BLOCK: usize = 2;

/// A block's first key, which keeps the blocks of one transfer together, and a hash of its values.
type BlockId = (u32, u32);

#[derive(Default)]
pub(crate) struct BlockPool {
    blocks: BTreeMap<BlockId, Weak<KeyBlock>>,
    next_checked: BlockId,
}

impl BlockPool {
    /// Gives an equal block that is in use already, or else `block`.
    pub fn share(&mut self, direction: Direction, block: Arc<KeyBlock>) -> Arc<KeyBlock> {
        // Of the north keys, only the fabric table's come back down.
        let may_recur = |first| direction == Direction::South || Key::unchecked(first).may_be_carrier();
        match block.key(0) {
            Some(first) if may_recur(first) => {
                let hash = FixedState::default().hash_one((block.values(), block.targets())) as u32;
                let known = self.blocks.entry((first, hash)).or_default();
                if let Some(equal) = known.upgrade().filter(|known| *known == block) {
                    return equal;
                }
                *known = Arc::downgrade(&block);
            }
            Some(_) => return block,
            // An emptied TIE has left a block unused.
            None => {}
        }
        self.forget_some();
        block
    }

    fn forget_some(&mut self) {
        let mut next = self.blocks.range(self.next_checked..);
        let unused: [_; CHECKED_PER_BLOCK] = std::array::from_fn(|_| {
            next.next().filter(|(_, block)| block.strong_count() == 0).map(|(&id, _)| id)
        });
        self.next_checked = next.next().map_or((0, 0), |(&id, _)| id);
        unused.iter().flatten().for_each(|id| _ = self.blocks.remove(id));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::{BlockDraft, KeyTarget};

    fn block(key: u32, value: u32) -> Arc<KeyBlock> {
        let mut draft = BlockDraft::default();
        draft.set(key, Some(&value.to_be_bytes()));
        draft.seal(KeyTarget::ALL)
    }

    #[test]
    fn equal_blocks_become_one_and_unused_ones_are_forgotten() {
        let mut pool = BlockPool::default();
        let kept = pool.share(Direction::South, block(1, 0));
        for value in 1..10_000 {
            assert_eq!(pool.share(Direction::South, block(value % 50, value)), block(value % 50, value));
        }
        assert!(Arc::ptr_eq(&pool.share(Direction::South, block(1, 0)), &kept));
        assert!(pool.blocks.len() < 20, "{}", pool.blocks.len());
    }
}
