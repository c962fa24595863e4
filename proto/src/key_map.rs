//! A map from keys, in their order.
//!
//! Keys mostly come in stretches. Consecutive ones share a page, which keeps the tree small and shallow: a key
//! takes little more memory than its value.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use smallvec::SmallVec;

use crate::types::Key;

const PAGE: u32 = u64::BITS;

pub(crate) struct KeyMap<V> {
    pages: BTreeMap<u32, Page<V>>,
    len: usize,
}

impl<V> Default for KeyMap<V> {
    fn default() -> Self {
        KeyMap { pages: BTreeMap::new(), len: 0 }
    }
}

struct Page<V> {
    /// One bit for each key that is here.
    present: u64,
    values: SmallVec<[V; 2]>,
}

impl<V> Page<V> {
    /// The index at which the value of `key` is or belongs.
    fn find(&self, key: Key) -> Result<usize, usize> {
        let index = (self.present & (bit(key) - 1)).count_ones() as usize;
        if self.present & bit(key) == 0 { Err(index) } else { Ok(index) }
    }
}

fn bit(key: Key) -> u64 {
    1 << (key.bits() % PAGE)
}

impl<V> KeyMap<V> {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn get(&self, key: Key) -> Option<&V> {
        // New keys tend to ascend, and the last page is found with no search.
        let page = match self.pages.last_key_value()? {
            (&last, page) if last == key.bits() / PAGE => page,
            _ => self.pages.get(&(key.bits() / PAGE))?,
        };
        Some(&page.values[page.find(key).ok()?])
    }

    pub fn insert(&mut self, key: Key, value: V) -> Option<V> {
        let page = match self.pages.last_entry() {
            Some(last) if *last.key() == key.bits() / PAGE => last.into_mut(),
            _ => self
                .pages
                .entry(key.bits() / PAGE)
                .or_insert_with(|| Page { present: 0, values: SmallVec::new() }),
        };
        match page.find(key) {
            Ok(index) => Some(std::mem::replace(&mut page.values[index], value)),
            Err(index) => {
                page.values.insert(index, value);
                page.present |= bit(key);
                self.len += 1;
                None
            }
        }
    }

    pub fn remove(&mut self, key: Key) -> Option<V> {
        let page = self.pages.get_mut(&(key.bits() / PAGE))?;
        let value = page.values.remove(page.find(key).ok()?);
        page.present &= !bit(key);
        if page.present == 0 {
            self.pages.remove(&(key.bits() / PAGE));
        }
        self.len -= 1;
        Some(value)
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
        let (mut map, mut model) = (KeyMap::default(), BTreeMap::new());
        for nr in 0..20_000 {
            let key = Key::unchecked(u32::MAX - rng.u32(..300));
            // Now mostly puts and now deletes alone, so that pages fill up and empty.
            if nr / 2500 % 2 == 0 && rng.u8(..4) > 0 {
                map.insert(key, nr);
                model.insert(key, nr);
            } else {
                assert_eq!(map.remove(key), model.remove(&key));
            }
            assert_eq!((map.get(key), map.len()), (model.get(&key), model.len()));
            let last = Key::unchecked(key.bits().saturating_add(rng.u32(..100)));
            assert!(map.keys(key.bits()..=last.bits()).eq(model.range(key..=last).map(|it| *it.0)));
        }
    }
}
