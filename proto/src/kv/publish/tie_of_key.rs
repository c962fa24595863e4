//! The TIE number of each key, in order of key.
//!
//! Keys mostly come in stretches. Neighbours share a page, which keeps the tree small and shallow.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use smallvec::SmallVec;

use crate::types::Key;

const PAGE: u32 = u64::BITS;

#[derive(Default)]
pub(super) struct TieOfKey {
    pages: BTreeMap<u32, Page>,
    len: usize,
}

#[derive(Default)]
struct Page {
    /// One bit for each key that is here.
    present: u64,
    numbers: SmallVec<[u32; 4]>,
}

impl Page {
    /// The index at which the number of `key` is or belongs.
    fn find(&self, key: Key) -> Result<usize, usize> {
        let index = (self.present & (bit(key) - 1)).count_ones() as usize;
        if self.present & bit(key) == 0 { Err(index) } else { Ok(index) }
    }
}

fn bit(key: Key) -> u64 {
    1 << (key.bits() % PAGE)
}

impl TieOfKey {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn get(&self, key: Key) -> Option<u32> {
        // New keys tend to ascend, and the last page is found with no search.
        let page = match self.pages.last_key_value()? {
            (&last, page) if last == key.bits() / PAGE => page,
            _ => self.pages.get(&(key.bits() / PAGE))?,
        };
        Some(page.numbers[page.find(key).ok()?])
    }

    pub fn insert(&mut self, key: Key, nr: u32) {
        let page = match self.pages.last_entry() {
            Some(last) if *last.key() == key.bits() / PAGE => last.into_mut(),
            _ => self.pages.entry(key.bits() / PAGE).or_default(),
        };
        match page.find(key) {
            Ok(index) => page.numbers[index] = nr,
            Err(index) => {
                page.numbers.insert(index, nr);
                page.present |= bit(key);
                self.len += 1;
            }
        }
    }

    pub fn remove(&mut self, key: Key) -> Option<u32> {
        let page = self.pages.get_mut(&(key.bits() / PAGE))?;
        let nr = page.numbers.remove(page.find(key).ok()?);
        page.present &= !bit(key);
        if page.present == 0 {
            self.pages.remove(&(key.bits() / PAGE));
        }
        self.len -= 1;
        Some(nr)
    }

    pub fn keys(&self, bits: RangeInclusive<u32>) -> impl Iterator<Item = Key> {
        let (first, last) = bits.into_inner();
        let keys = self.pages.range(first / PAGE..).flat_map(|(number, page)| {
            let all = (0..PAGE).map(move |low| Key::unchecked(number * PAGE + low));
            all.filter(|&key| page.present & bit(key) != 0)
        });
        keys.skip_while(move |key| key.bits() < first).take_while(move |key| key.bits() <= last)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_edits_give_what_a_sorted_map_gives() {
        let mut rng = fastrand::Rng::with_seed(1);
        let (mut tie_of_key, mut model) = (TieOfKey::default(), BTreeMap::new());
        for nr in 0..20_000 {
            let key = Key::unchecked(u32::MAX - rng.u32(..300));
            // Now mostly puts and now deletes alone, so that pages fill up and empty.
            if nr / 2500 % 2 == 0 && rng.u8(..4) > 0 {
                tie_of_key.insert(key, nr);
                model.insert(key, nr);
            } else {
                assert_eq!(tie_of_key.remove(key), model.remove(&key));
            }
            assert_eq!((tie_of_key.get(key), tie_of_key.len()), (model.get(&key).copied(), model.len()));
            let last = Key::unchecked(key.bits().saturating_add(rng.u32(..100)));
            assert!(tie_of_key.keys(key.bits()..=last.bits()).eq(model.range(key..=last).map(|it| *it.0)));
        }
    }
}
