//! Which TIE each key is in: many keys to a TIE, one target to a TIE, and a key stays where it is.
//!
//! The exception is a value that outgrows its TIE; see [`SizeClass`].

use std::collections::BTreeSet;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use foldhash::{HashMap, HashSet};
use smallvec::SmallVec;

use super::tie_contents::TieContents;

use crate::budget::Budget;
use crate::kv::block_pool::BlockPool;
use crate::kv::recent_keys::RecentKeys;
use crate::kv::size_class::{OLD_COPY_LIFETIME, SizeClass};
use crate::kv::view::Entry;
use crate::paged_map::PagedMap;
use crate::queues::Expiring;
use crate::time::Time;
use crate::types::Key;
use crate::wire::{Direction, KeyBlock, KeyTarget, MAX_TIE_FRAMING, key_layout};

/// How long we remember which TIE a deleted key was in. It must outlast the receivers' tombstones, which
/// start later.
const DELETION_MEMORY: Duration = OLD_COPY_LIFETIME.saturating_mul(2);
/// The most deletions that are remembered: this many, or the most keys ever held at once if that is more.
const MIN_REMEMBERED_DELETIONS: usize = 1 << 16;
/// How long an emptied TIE's number stays unused. By then the nodes that held it have seen it empty, so they
/// are not sent the keys of its next target.
const REST: Duration = Duration::from_secs(10);
/// A TIE of class 0 counts as full once its free bytes are fewer than its capacity divided by this.
const NEGLIGIBLE_ROOM: usize = 16;

/// The most that a node counts for a KV TIE besides its entries: its record, its headers and a fingerprint.
pub(super) const TIE_FOOTPRINT: usize = 384;

pub(in crate::kv) struct Packer {
    direction: Direction,
    /// The bytes that one TIE has for its entries.
    capacity: usize,
    /// Added to the number of each TIE.
    first_number: u32,
    tie_of_key: PagedMap<Key, u32>,
    most_keys: usize,
    /// At least what its TIEs take in a neighbour's database.
    footprint: usize,
    ties: PagedMap<u32, TieContents>,
    /// The TIEs that may take more keys, as (target, class, free bytes, number). The open TIE is left out.
    room: BTreeSet<(KeyTarget, SizeClass, usize, u32)>,
    /// The *open* TIE: the one whose size or target changed last. New keys try it first.
    open: Option<u32>,
    /// The highest number given out in each class, and the numbers that are free to use again.
    last_numbers: HashMap<SizeClass, u32>,
    free_numbers: BTreeSet<u32>,
    edited: Vec<u32>,
    /// Edited TIEs that a key has left for another target.
    retargeted: HashSet<u32>,
    old_copies: Expiring<Key, SmallVec<[u32; 2]>>,
    /// The TIE that each recently deleted north key was in. If the key were put again in a lower TIE, its old
    /// value could arrive later and win. In an even class above 0, the key's slot stays reserved too.
    deleted_from: RecentKeys<Key, u32>,
    resting: Expiring<u32, ()>,
    /// When the first timer of `old_copies`, `deleted_from` or `resting` is due.
    next_due: Time,
}

impl Packer {
    pub fn new(direction: Direction, max_tie_size: usize) -> Packer {
        Packer {
            direction,
            capacity: max_tie_size - MAX_TIE_FRAMING - key_layout::EMPTY_LEN,
            first_number: 0,
            tie_of_key: PagedMap::default(),
            most_keys: 0,
            footprint: 0,
            ties: PagedMap::default(),
            room: BTreeSet::new(),
            open: None,
            last_numbers: HashMap::default(),
            free_numbers: BTreeSet::new(),
            edited: Vec::new(),
            retargeted: HashSet::default(),
            old_copies: Expiring::default(),
            deleted_from: RecentKeys::default(),
            resting: Expiring::default(),
            next_due: Time::NEVER,
        }
    }

    /// Keeps its numbers apart from those of another packer of the same direction.
    pub fn numbered_from(self, first_number: u32) -> Packer {
        Packer { first_number, ..self }
    }

    pub fn len(&self) -> usize {
        self.tie_of_key.len()
    }

    pub fn footprint(&self) -> usize {
        self.footprint
    }

    pub fn edited_ties(&self) -> usize {
        self.edited.len()
    }

    pub fn tie_nr(&self, key: Key) -> Option<u32> {
        self.tie_of_key.get(key).copied()
    }

    pub fn value_and_target(&self, key: Key) -> Option<(&[u8], KeyTarget)> {
        let tie = self.tie(self.tie_nr(key)?);
        Some((tie.get(key)?, tie.target))
    }

    pub fn keys(&self, bits: RangeInclusive<u32>) -> impl Iterator<Item = Key> {
        let (first, last) = bits.into_inner();
        self.tie_of_key.range(Key::unchecked(first)..=Key::unchecked(last)).map(|(key, _)| key)
    }

    /// The bytes that an entry takes in a TIE of `class`. `None` if it is too large for that class's slots.
    fn cost(&self, class: SizeClass, value_len: usize, target: KeyTarget) -> Option<usize> {
        // A value that is too large for a TIE gets one to itself, which is sent in IP fragments.
        let size = self.capacity.min(key_layout::entry_overhead(target) + value_len);
        Some(class.slot(self.capacity).unwrap_or(size)).filter(|&slot| size <= slot)
    }

    /// The bytes that the copy of `key` takes in TIE `nr`.
    fn cost_in(&self, nr: u32, key: Key) -> usize {
        let tie = self.tie(nr);
        tie.get(key).and_then(|value| self.cost(SizeClass::of(nr), value.len(), tie.target)).unwrap_or(0)
    }

    pub fn put(&mut self, key: Key, value: &[u8], target: KeyTarget) {
        match self.tie_nr(key) {
            Some(nr) => self.replace(nr, key, value, target),
            None => self.add(key, value, target),
        }
    }

    /// Puts a copy that is being passed on. Where possible, new keys are grouped as in the TIE that they came
    /// in. A child then gets the same groups from all its parents, and stores each only once.
    pub fn put_copy(&mut self, copy: &Entry) {
        let (key, value, target) = (copy.key(), copy.value(), copy.mask());
        if let Some(nr) = self.tie_nr(key) {
            return self.replace(nr, key, value, target);
        }
        match self.tie_like_that_of(copy) {
            Some(nr) if self.try_write(nr, key, value) => _ = self.tie_of_key.insert(key, nr),
            _ => self.add(key, value, target),
        }
    }

    /// The TIE that holds the key beside `copy` in the received TIE. If that key is not here, and `copy` is
    /// the first of a TIE that is at least half full, a new TIE is started.
    fn tie_like_that_of(&mut self, copy: &Entry) -> Option<u32> {
        let (keys, index, target) = (copy.tie.keys(), copy.index(), copy.mask());
        let neighbor = keys.key(index.checked_sub(1).unwrap_or(1));
        let size = keys.len() * key_layout::entry_overhead(target) + keys.values().len();
        match neighbor.and_then(|key| self.tie_nr(Key::unchecked(key))) {
            Some(nr) => {
                Some(nr).filter(|&nr| SizeClass::of(nr) == SizeClass::FIRST && self.tie(nr).target == target)
            }
            None => (index == 0 && 2 * size >= self.capacity).then(|| self.new_tie(SizeClass::FIRST, target)),
        }
    }

    fn replace(&mut self, nr: u32, key: Key, value: &[u8], target: KeyTarget) {
        let tie = self.tie(nr);
        if tie.target != target {
            return self.retarget(key, nr, value, target);
        }
        if tie.get(key) != Some(value) && !self.try_write(nr, key, value) {
            let mut old_copies = self.old_copies.remove(&key).unwrap_or_default();
            old_copies.push(nr);
            self.old_copies.insert(key, old_copies);
            self.place(key, value, target, SizeClass::of(nr).above(false));
        }
    }

    fn add(&mut self, key: Key, value: &[u8], target: KeyTarget) {
        match self.deleted_from.remove(key) {
            None => self.place(key, value, target, [SizeClass::FIRST]),
            Some(last_nr) => {
                self.release_reservation(last_nr);
                let class = SizeClass::of(last_nr);
                if class.can_start_here()
                    && self.ties.get(last_nr).is_some()
                    && self.try_write(last_nr, key, value)
                {
                    self.tie_of_key.insert(key, last_nr);
                } else {
                    self.place(key, value, target, class.above(true));
                }
            }
        }
        self.most_keys = self.most_keys.max(self.tie_of_key.len());
    }

    /// Changes a key's target. A key that is alone in its TIE stays there, so that a node which both targets
    /// reach sees one change, and not a delete and a put.
    fn retarget(&mut self, key: Key, nr: u32, value: &[u8], target: KeyTarget) {
        let is_alone = self.tie(nr).used == self.cost_in(nr, key);
        self.delete(key);
        if is_alone && self.cost(SizeClass::of(nr), value.len(), target).is_some() {
            self.open_tie(nr).target = target;
            self.try_write(nr, key, value);
            self.tie_of_key.insert(key, nr);
        } else {
            self.retargeted.insert(nr);
            self.place(key, value, target, [SizeClass::FIRST]);
        }
    }

    /// Writes the value into a TIE, in place of any that is there, if it fits.
    fn try_write(&mut self, nr: u32, key: Key, value: &[u8]) -> bool {
        let TieContents { target, used, .. } = *self.tie(nr);
        let cost = self.cost(SizeClass::of(nr), value.len(), target);
        let used = cost.map(|cost| used - self.cost_in(nr, key) + cost);
        let Some(used) = used.filter(|&used| used <= self.capacity) else { return false };
        self.edit(nr, key, Some(value), used);
        true
    }

    /// Puts the key in a TIE of the first of `classes` that it fits.
    fn place(
        &mut self,
        key: Key,
        value: &[u8],
        target: KeyTarget,
        classes: impl IntoIterator<Item = SizeClass>,
    ) {
        let (class, cost) = (classes.into_iter())
            .find_map(|class| Some((class, self.cost(class, value.len(), target)?)))
            .expect("any value fits the last classes, so no key has to leave them");
        let suits = |nr: &u32| {
            let tie = self.tie(*nr);
            SizeClass::of(*nr) == class && tie.target == target && tie.used + cost <= self.capacity
        };
        let roomy = (target, class, cost, 0)..(target, class, usize::MAX, 0);
        let tightest = || self.room.range(roomy).next().map(|tie| tie.3);
        let nr = self.open.filter(suits).or_else(tightest).unwrap_or_else(|| self.new_tie(class, target));
        self.edit(nr, key, Some(value), self.tie(nr).used + cost);
        self.tie_of_key.insert(key, nr);
    }

    fn new_tie(&mut self, class: SizeClass, target: KeyTarget) -> u32 {
        let numbers = self.first_number + class.numbers().start..self.first_number + class.numbers().end;
        let nr = self.free_numbers.range(numbers.clone()).next().copied().unwrap_or_else(|| {
            let last = self.last_numbers.entry(class).or_insert(numbers.start);
            *last += 1;
            *last
        });
        self.free_numbers.remove(&nr);
        self.ties.insert(nr, TieContents::new(target));
        nr
    }

    fn room_entry(&self, nr: u32) -> (KeyTarget, SizeClass, usize, u32) {
        let tie = self.tie(nr);
        (tie.target, SizeClass::of(nr), self.capacity - tie.used, nr)
    }

    /// Makes `nr` the open TIE. Only that one may change its size or target, since `room` sorts the others by
    /// both.
    fn open_tie(&mut self, nr: u32) -> &mut TieContents {
        if self.open != Some(nr) {
            self.room.remove(&self.room_entry(nr));
            let closed = self.open.replace(nr).map(|closed| self.room_entry(closed));
            let least = self.capacity / NEGLIGIBLE_ROOM;
            self.room
                .extend(closed.filter(|&(_, class, free, _)| class != SizeClass::FIRST || free >= least));
        }
        self.tie_mut(nr)
    }

    fn tie(&self, nr: u32) -> &TieContents {
        self.ties.get(nr).expect("a TIE lasts as long as anything is in it")
    }

    fn tie_mut(&mut self, nr: u32) -> &mut TieContents {
        self.ties.get_mut(nr).expect("a TIE lasts as long as anything is in it")
    }

    fn set_used(&mut self, nr: u32, used: usize) {
        if self.tie(nr).used != used {
            let footprint = |used| if used == 0 { 0 } else { used + TIE_FOOTPRINT };
            self.footprint = self.footprint + footprint(used) - footprint(self.tie(nr).used);
            self.open_tie(nr).used = used;
            if used == 0 {
                self.resting.insert(nr, ());
            }
        }
    }

    fn edit(&mut self, nr: u32, key: Key, value: Option<&[u8]>, used: usize) {
        self.set_used(nr, used);
        let tie = self.tie_mut(nr);
        let was_edited = tie.is_edited();
        tie.set(key, value);
        if !was_edited {
            self.edited.push(nr);
        }
    }

    fn erase(&mut self, nr: u32, key: Key) {
        self.edit(nr, key, None, self.tie(nr).used - self.cost_in(nr, key));
    }

    pub fn delete(&mut self, key: Key) -> bool {
        let Some(nr) = self.tie_of_key.remove(key) else { return false };
        for nr in self.old_copies.remove(&key).unwrap_or_default() {
            self.erase(nr, key);
        }
        if self.direction == Direction::South {
            self.erase(nr, key);
            return true;
        }
        let freed = self.cost_in(nr, key) - self.reservation(nr);
        self.edit(nr, key, None, self.tie(nr).used - freed);
        self.deleted_from.insert(key, nr);
        if self.deleted_from.len() > self.most_keys.max(MIN_REMEMBERED_DELETIONS)
            && let Some((_, oldest)) = self.deleted_from.pop_due(Time::NEVER)
        {
            self.release_reservation(oldest);
        }
        true
    }

    /// The bytes that stay reserved in a TIE for a key that was deleted from it.
    fn reservation(&self, nr: u32) -> usize {
        SizeClass::of(nr).slot(self.capacity).filter(|_| SizeClass::of(nr).can_start_here()).unwrap_or(0)
    }

    fn release_reservation(&mut self, nr: u32) {
        if let reserved @ 1.. = self.reservation(nr) {
            self.set_used(nr, self.tie(nr).used - reserved);
        }
    }

    /// Calls `issue` for each edited TIE. The last argument of `issue` is true if the TIE must not overtake
    /// those issued before it, because a key has moved from it to one of them.
    pub fn seal(
        &mut self,
        pool: &mut BlockPool,
        now: Time,
        budget: Budget,
        mut issue: impl FnMut(u32, Option<Arc<KeyBlock>>, bool),
    ) {
        if self.deadline() > now {
            return;
        }
        self.tidy(now, budget);
        let mut edited = std::mem::take(&mut self.edited);
        // In ascending order, so that an old copy is removed before the newer copy that hides it.
        edited.sort_unstable_by_key(|nr| (self.retargeted.contains(nr), *nr));
        for nr in edited.drain(..) {
            let is_retargeted = self.retargeted.remove(&nr);
            let (direction, tie) = (self.direction, self.tie_mut(nr));
            let keys = Some(pool.share(direction, tie.seal())).filter(|keys| !keys.is_empty());
            tie.sealed.iter().for_each(|_| pool.note_replaced());
            if std::mem::replace(&mut tie.sealed, keys.clone()).is_some() || keys.is_some() {
                issue(nr, keys, is_retargeted);
            }
        }
        self.edited = edited;
    }

    fn tidy(&mut self, now: Time, budget: Budget) {
        self.old_copies.start_clocks(now + OLD_COPY_LIFETIME);
        for () in budget.share(8).steps() {
            let Some((key, old_copies)) = self.old_copies.pop_due(now) else { break };
            old_copies.into_iter().for_each(|nr| self.erase(nr, key));
        }
        self.deleted_from.start_clocks(now + DELETION_MEMORY);
        for () in budget.share(8).steps() {
            let Some((_, nr)) = self.deleted_from.pop_due(now) else { break };
            self.release_reservation(nr);
        }
        self.resting.start_clocks(now + REST);
        for () in budget.share(8).steps() {
            let Some((nr, ())) = self.resting.pop_due(now) else { break };
            if self.ties.get(nr).is_some_and(|tie| tie.used == 0 && !tie.is_edited()) {
                self.open_tie(nr);
                self.open = None;
                self.ties.remove(nr);
                self.free_numbers.insert(nr);
            }
        }
        self.next_due =
            self.old_copies.next_due().min(self.deleted_from.next_due()).min(self.resting.next_due());
    }

    pub fn deadline(&self) -> Time {
        if self.edited.is_empty() { self.next_due } else { Time::ZERO }
    }
}
