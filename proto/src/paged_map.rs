//! A sorted map for keys and TIE numbers, which mostly come in stretches.
//!
//! Up to 64 consecutive ones share a *page*, so an item takes little more memory than its value. In a `BTreeMap`
//! that is filled in order, a TIE's record takes 75 bytes; here it takes 33. Unlike a hash table, this never stops
//! the node to grow.

use std::collections::BTreeMap;
use std::ops::{Bound, RangeBounds, RangeInclusive};

use smallvec::SmallVec;
use smart_default::SmartDefault;

use crate::types::Key;

pub(crate) const PAGE: u32 = u64::BITS;

/// A type whose values are grouped into pages, in their order.
pub(crate) trait Paged: Copy {
    type Page: Copy + Ord;

    /// The page, and the slot in it, which is below [`PAGE`].
    fn split(self) -> (Self::Page, u32);

    fn join(page: Self::Page, slot: u32) -> Self;
}

impl Paged for u32 {
    type Page = u32;

    fn split(self) -> (u32, u32) {
        (self / PAGE, self % PAGE)
    }

    fn join(page: u32, slot: u32) -> u32 {
        page * PAGE + slot
    }
}

impl Paged for u64 {
    type Page = u64;

    fn split(self) -> (u64, u32) {
        (self / u64::from(PAGE), self as u32 % PAGE)
    }

    fn join(page: u64, slot: u32) -> u64 {
        page * u64::from(PAGE) + u64::from(slot)
    }
}

impl Paged for Key {
    type Page = u32;

    fn split(self) -> (u32, u32) {
        self.bits().split()
    }

    fn join(page: u32, slot: u32) -> Key {
        Key::unchecked(u32::join(page, slot))
    }
}

#[derive(SmartDefault)]
pub(crate) struct PagedMap<K: Paged, V> {
    pages: BTreeMap<K::Page, Page<V>>,
    /// The page that was made last is kept out of the tree. In a stretch of new keys it is the one that is wanted.
    newest: Option<(K::Page, Page<V>)>,
    len: usize,
}

struct Page<V> {
    /// One bit for each slot that is in use.
    present: u64,
    values: SmallVec<[V; 1]>,
}

impl<V> Page<V> {
    /// The index at which the value of a slot is or belongs.
    fn find(&self, slot: u32) -> Result<usize, usize> {
        let index = (self.present & ((1 << slot) - 1)).count_ones() as usize;
        if self.present >> slot & 1 == 0 { Err(index) } else { Ok(index) }
    }

    fn iter(&self, first: u32, last: u32) -> impl DoubleEndedIterator<Item = (u32, &V)> {
        let wanted = self.present & (u64::MAX << first) & (u64::MAX >> (PAGE - 1 - last));
        let slots = wanted.trailing_zeros()..PAGE - wanted.leading_zeros();
        slots.filter_map(|slot| Some((slot, &self.values[self.find(slot).ok()?])))
    }
}

impl<K: Paged, V> PagedMap<K, V> {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn get(&self, key: K) -> Option<&V> {
        let (number, slot) = key.split();
        let page = match &self.newest {
            Some((newest, page)) if *newest == number => page,
            _ => self.pages.get(&number)?,
        };
        Some(&page.values[page.find(slot).ok()?])
    }

    pub fn contains(&self, key: K) -> bool {
        self.get(key).is_some()
    }

    fn page_mut(&mut self, number: K::Page) -> Option<&mut Page<V>> {
        match &mut self.newest {
            Some((newest, page)) if *newest == number => Some(page),
            _ => self.pages.get_mut(&number),
        }
    }

    pub fn get_mut(&mut self, key: K) -> Option<&mut V> {
        let (number, slot) = key.split();
        let page = self.page_mut(number)?;
        let index = page.find(slot).ok()?;
        Some(&mut page.values[index])
    }

    pub fn insert(&mut self, key: K, value: V) -> Option<V> {
        let (number, slot) = key.split();
        match self.page_mut(number) {
            Some(page) => match page.find(slot) {
                Ok(index) => return Some(std::mem::replace(&mut page.values[index], value)),
                Err(index) => {
                    page.values.insert(index, value);
                    page.present |= 1 << slot;
                }
            },
            None => {
                let page = Page { present: 1 << slot, values: SmallVec::from_buf([value]) };
                self.pages.extend(self.newest.replace((number, page)));
            }
        }
        self.len += 1;
        None
    }

    pub fn remove(&mut self, key: K) -> Option<V> {
        let (number, slot) = key.split();
        let page = self.page_mut(number)?;
        let value = page.values.remove(page.find(slot).ok()?);
        page.present ^= 1 << slot;
        if page.present == 0 && self.newest.take_if(|(newest, _)| *newest == number).is_none() {
            self.pages.remove(&number);
        }
        self.len -= 1;
        Some(value)
    }

    pub fn pop_first(&mut self) -> Option<(K, V)> {
        let (first, _) = self.iter().next()?;
        Some((first, self.remove(first)?))
    }

    /// Moves the pages of a range to a map of their own, without looking at their items.
    pub fn take_pages(&mut self, pages: RangeInclusive<K::Page>) -> Self {
        self.pages.extend(self.newest.take());
        let pages: BTreeMap<_, _> = self.pages.extract_if(pages, |_, _| true).collect();
        let len = pages.values().map(|page| page.values.len()).sum();
        self.len -= len;
        PagedMap { pages, newest: None, len }
    }

    /// The pages of a range, which must not end before it starts.
    fn pages_in(
        &self,
        range: (Bound<K::Page>, Bound<K::Page>),
    ) -> impl DoubleEndedIterator<Item = (&K::Page, &Page<V>)> {
        let newest =
            self.newest.as_ref().map(|(number, page)| (number, page)).filter(|it| range.contains(it.0));
        let lower =
            self.pages.range((range.0, newest.map_or(range.1, |(&number, _)| Bound::Included(number))));
        let higher = newest.map(|(&number, _)| self.pages.range((Bound::Included(number), range.1)));
        lower.chain(newest).chain(higher.unwrap_or_default())
    }

    pub fn iter(&self) -> impl Iterator<Item = (K, &V)> {
        self.pages_in((Bound::Unbounded, Bound::Unbounded)).flat_map(|(&number, page)| {
            page.iter(0, PAGE - 1).map(move |(slot, value)| (K::join(number, slot), value))
        })
    }

    /// Nothing, if the range ends before it starts.
    pub fn range(&self, range: RangeInclusive<K>) -> impl DoubleEndedIterator<Item = (K, &V)> {
        let (first, last) = (range.start().split(), range.end().split());
        self.pages_in((Bound::Included(first.0.min(last.0)), Bound::Included(last.0))).flat_map(
            move |(&number, page)| {
                let from = if number == first.0 { first.1 } else { 0 };
                let to = if number == last.0 { last.1 } else { PAGE - 1 };
                let (from, to) = if first <= last { (from, to) } else { (1, 0) };
                page.iter(from, to).map(move |(slot, value)| (K::join(number, slot), value))
            },
        )
    }
}

impl<K: Paged> PagedMap<K, ()> {
    /// Adds the keys of `other`, a page at a time.
    pub fn add_all(&mut self, other: &Self) {
        self.pages.extend(self.newest.take());
        for (&number, theirs) in other.pages_in((Bound::Unbounded, Bound::Unbounded)) {
            let page = self.pages.entry(number).or_insert(Page { present: 0, values: SmallVec::new() });
            self.len += (theirs.present & !page.present).count_ones() as usize;
            page.present |= theirs.present;
            page.values.resize(page.present.count_ones() as usize, ());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn whole_pages_can_be_added_and_taken() {
        let set_of = |step| {
            let mut set = PagedMap::<u32, ()>::default();
            (0..300).step_by(step).for_each(|key| _ = set.insert(key, ()));
            set
        };
        let keys = |set: &PagedMap<u32, ()>| (set.len(), Vec::from_iter(set.iter().map(|(key, ())| key)));
        let mut rest = set_of(100);
        rest.add_all(&set_of(50));
        let taken = rest.take_pages(1..=2);
        assert_eq!([keys(&taken), keys(&rest)], [(2, vec![100, 150]), (4, vec![0, 50, 200, 250])]);
    }

    #[test]
    fn any_edits_give_what_a_sorted_map_gives() {
        let mut rng = fastrand::Rng::with_seed(1);
        let (mut map, mut model) = (PagedMap::default(), BTreeMap::new());
        for nr in 0..20_000 {
            let key = u32::MAX - rng.u32(..300);
            // Now mostly puts and now deletes alone, so that pages fill up and empty.
            match (nr / 2500 % 2, rng.u8(..8)) {
                (0, 0..=5) => assert_eq!(map.insert(key, nr), model.insert(key, nr)),
                (_, 7) => assert_eq!(map.pop_first(), model.pop_first()),
                _ => assert_eq!(map.remove(key), model.remove(&key)),
            }
            assert_eq!((map.get(key), map.len()), (model.get(&key), model.len()));
            assert_eq!(map.range(key..=key - 1 - rng.u32(..100)).count(), 0);
            let range = key..=key.saturating_add(rng.u32(..100));
            let expected = model.range(range.clone()).map(|(&key, value)| (key, value));
            assert!(map.range(range.clone()).eq(expected.clone()));
            assert!(map.range(range).rev().eq(expected.rev()));
        }
    }
}
