//! Which north keys each origin has, so that a list of one origin need not read the entries of the others.

use imbl::OrdMap;

use crate::types::{Key, SystemId};

/// How many consecutive keys share a bitmap. Keys are mostly consecutive, and then take under a byte each.
const PAGE: u32 = u64::BITS;

type PageId = (SystemId, u32);

#[derive(Clone, Default)]
pub(super) struct KeysByOrigin {
    pages: OrdMap<PageId, u64>,
    /// The changes to one page, which are gathered and then made in one walk of the tree.
    flipped: Option<(PageId, u64)>,
}

impl KeysByOrigin {
    /// In ascending order. It must be a [snapshot](Self::snapshot).
    pub fn keys_from(&self, origin: SystemId, first: Key) -> impl Iterator<Item = Key> {
        let pages = self.pages.range((origin, first.bits() / PAGE)..=(origin, u32::MAX));
        let keys = pages.flat_map(|(&(_, page), &bitmap)| {
            let present = (0..PAGE).filter(move |bit| bitmap >> bit & 1 == 1);
            present.map(move |bit| Key::unchecked(page * PAGE + bit))
        });
        keys.skip_while(move |&key| key < first)
    }

    /// Adds a key that was absent, or removes one that was present.
    pub fn flip(&mut self, origin: SystemId, key: Key) {
        let page = (origin, key.bits() / PAGE);
        if self.flipped.is_some_and(|(open, _)| open != page) {
            self.flush();
        }
        self.flipped.get_or_insert((page, 0)).1 ^= 1 << (key.bits() % PAGE);
    }

    fn flush(&mut self) {
        let Some((page, flipped)) = self.flipped.take() else { return };
        match self.pages.get(&page).copied().unwrap_or(0) ^ flipped {
            0 => self.pages.remove(&page),
            bitmap => self.pages.insert(page, bitmap),
        };
    }

    pub fn snapshot(&mut self) -> KeysByOrigin {
        self.flush();
        self.clone()
    }
}
