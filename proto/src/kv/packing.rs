//! Which TIE each key is in: many keys to a TIE, one target to a TIE, and a key stays where it is.
//!
//! The exception is a value that outgrows its TIE; see [`Rank`].

use std::collections::BTreeSet;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use foldhash::{HashMap, HashSet};
use smallvec::SmallVec;

use super::bin::{Bin, Measure};
use super::homes::Homes;
use super::rank::{LINGER, Rank};
use crate::queues::Expiring;
use crate::time::Time;
use crate::types::Key;
use crate::wire::{Direction, Element, KeyTarget, Tie};

/// Outlasts the receivers' tombstones, which start later.
const FLOOR_LIFETIME: Duration = LINGER.saturating_mul(2);
/// Floors are kept for this many keys, or for as many as were ever published at once.
const MIN_FLOORS: usize = 1 << 16;
/// An emptied TIE has reached its holders by then, so they are not sent the keys of its next target.
const REST: Duration = Duration::from_secs(10);

pub(super) struct Packer {
    direction: Direction,
    measure: Measure,
    homes: Homes,
    most_keys: usize,
    bins: HashMap<u32, Bin>,
    /// Every bin but the open one, by target, rank and free bytes.
    room: BTreeSet<(KeyTarget, Rank, usize, u32)>,
    /// The bin that was last filled or emptied.
    open: Option<u32>,
    /// The highest number given out in each rank, and those that came back.
    last_numbers: HashMap<Rank, u32>,
    free_numbers: BTreeSet<u32>,
    edited: Vec<u32>,
    /// Edited bins that a key has left for another target.
    deserted: HashSet<u32>,
    old_copies: Expiring<Key, SmallVec<[u32; 2]>>,
    /// Where a deleted north key was. Put lower, its old value could arrive later and win. A slot
    /// that it can start in stays reserved for it.
    floors: Expiring<Key, u32>,
    resting: Expiring<u32, ()>,
}

impl Packer {
    pub fn new(direction: Direction, measure: Measure) -> Packer {
        Packer {
            direction,
            measure,
            homes: Homes::default(),
            most_keys: 0,
            bins: HashMap::default(),
            room: BTreeSet::new(),
            open: None,
            last_numbers: HashMap::default(),
            free_numbers: BTreeSet::new(),
            edited: Vec::new(),
            deserted: HashSet::default(),
            old_copies: Expiring::default(),
            floors: Expiring::default(),
            resting: Expiring::default(),
        }
    }

    pub fn len(&self) -> usize {
        self.homes.len()
    }

    pub fn home(&self, key: Key) -> Option<u32> {
        self.homes.get(key)
    }

    pub fn keys(&self, bits: RangeInclusive<u32>) -> impl Iterator<Item = Key> {
        self.homes.keys(bits)
    }

    /// What an entry takes in a rank, unless it is too large for the slots.
    fn cost(&self, rank: Rank, value_len: usize, target: KeyTarget) -> Option<usize> {
        let size = self.measure.entry(value_len, target);
        Some(rank.slot(self.measure.capacity).unwrap_or(size)).filter(|&slot| size <= slot)
    }

    /// What the copy of `key` takes in a bin.
    fn cost_in(&self, nr: u32, key: Key) -> usize {
        let bin = &self.bins[&nr];
        bin.get(key).and_then(|value| self.cost(Rank::of(nr), value.len(), bin.target)).unwrap_or(0)
    }

    pub fn put(&mut self, key: Key, value: &[u8], target: KeyTarget) {
        let Some(home) = self.home(key) else { return self.add(key, value, target) };
        let bin = &self.bins[&home];
        if bin.target != target {
            return self.retarget(key, home, value, target);
        }
        if bin.get(key) != Some(value) && !self.try_write(home, key, value) {
            let mut old_copies = self.old_copies.remove(&key).unwrap_or_default();
            old_copies.push(home);
            self.old_copies.insert(key, old_copies);
            self.place(key, value, target, Rank::of(home).above(false));
        }
    }

    fn add(&mut self, key: Key, value: &[u8], target: KeyTarget) {
        match self.floors.remove(&key) {
            None => self.place(key, value, target, [Rank::FIRST]),
            Some(floor) => {
                self.release_floor(floor);
                let rank = Rank::of(floor);
                if rank.is_start() && self.bins.contains_key(&floor) && self.try_write(floor, key, value) {
                    self.homes.insert(key, floor);
                } else {
                    self.place(key, value, target, rank.above(true));
                }
            }
        }
        self.most_keys = self.most_keys.max(self.homes.len());
    }

    /// A key that is alone keeps its TIE, so that those whom both targets reach see one change.
    fn retarget(&mut self, key: Key, home: u32, value: &[u8], target: KeyTarget) {
        let is_alone = self.bins[&home].used == self.cost_in(home, key);
        self.delete(key);
        if is_alone && self.cost(Rank::of(home), value.len(), target).is_some() {
            self.open_bin(home).target = target;
            self.try_write(home, key, value);
            self.homes.insert(key, home);
        } else {
            self.deserted.insert(home);
            self.place(key, value, target, [Rank::FIRST]);
        }
    }

    /// Writes the value into a bin, in place of any that is there, if it fits.
    fn try_write(&mut self, nr: u32, key: Key, value: &[u8]) -> bool {
        let Bin { target, used, .. } = self.bins[&nr];
        let cost = self.cost(Rank::of(nr), value.len(), target);
        let used = cost.map(|cost| used - self.cost_in(nr, key) + cost);
        let Some(used) = used.filter(|&used| used <= self.measure.capacity) else { return false };
        self.edit(nr, key, Some(value), used);
        true
    }

    /// Finds the key a home in the first of `ranks` that it fits.
    fn place(&mut self, key: Key, value: &[u8], target: KeyTarget, ranks: impl IntoIterator<Item = Rank>) {
        let (rank, cost) = (ranks.into_iter())
            .find_map(|rank| Some((rank, self.cost(rank, value.len(), target)?)))
            .expect("any value fits the last ranks, so no key has to leave them");
        let suits = |nr: &u32| {
            let bin = &self.bins[nr];
            Rank::of(*nr) == rank && bin.target == target && bin.used + cost <= self.measure.capacity
        };
        let roomy = (target, rank, cost, 0)..(target, rank, usize::MAX, 0);
        let tightest = || self.room.range(roomy).next().map(|bin| bin.3);
        let nr = self.open.filter(suits).or_else(tightest).unwrap_or_else(|| self.new_bin(rank, target));
        self.edit(nr, key, Some(value), self.bins[&nr].used + cost);
        self.homes.insert(key, nr);
    }

    fn new_bin(&mut self, rank: Rank, target: KeyTarget) -> u32 {
        let nr = self.free_numbers.range(rank.numbers()).next().copied().unwrap_or_else(|| {
            let last = self.last_numbers.entry(rank).or_insert(rank.numbers().start);
            *last += 1;
            *last
        });
        self.free_numbers.remove(&nr);
        self.bins.insert(nr, Bin::new(target));
        nr
    }

    fn room_entry(&self, nr: u32) -> (KeyTarget, Rank, usize, u32) {
        let bin = &self.bins[&nr];
        (bin.target, Rank::of(nr), self.measure.capacity - bin.used, nr)
    }

    /// Only the open bin may change its size or target, since the others are indexed by them.
    fn open_bin(&mut self, nr: u32) -> &mut Bin {
        if self.open != Some(nr) {
            self.room.remove(&self.room_entry(nr));
            if let Some(closed) = self.open.replace(nr) {
                self.room.insert(self.room_entry(closed));
            }
        }
        self.bin_mut(nr)
    }

    fn bin_mut(&mut self, nr: u32) -> &mut Bin {
        self.bins.get_mut(&nr).expect("a bin lasts as long as anything is in it")
    }

    fn set_used(&mut self, nr: u32, used: usize) {
        if self.bins[&nr].used != used {
            self.open_bin(nr).used = used;
            if used == 0 {
                self.resting.insert(nr, ());
            }
        }
    }

    fn edit(&mut self, nr: u32, key: Key, value: Option<&[u8]>, used: usize) {
        self.set_used(nr, used);
        let bin = self.bin_mut(nr);
        let was_edited = bin.is_edited();
        bin.set(key, value);
        if !was_edited {
            self.edited.push(nr);
        }
    }

    fn erase(&mut self, nr: u32, key: Key) {
        self.edit(nr, key, None, self.bins[&nr].used - self.cost_in(nr, key));
    }

    pub fn delete(&mut self, key: Key) -> bool {
        let Some(home) = self.homes.remove(key) else { return false };
        for nr in self.old_copies.remove(&key).unwrap_or_default() {
            self.erase(nr, key);
        }
        if self.direction == Direction::South {
            self.erase(home, key);
            return true;
        }
        let freed = self.cost_in(home, key) - self.reservation(home);
        self.edit(home, key, None, self.bins[&home].used - freed);
        self.floors.insert(key, home);
        if self.floors.len() > self.most_keys.max(MIN_FLOORS)
            && let Some((_, oldest)) = self.floors.pop_due(Time::NEVER)
        {
            self.release_floor(oldest);
        }
        true
    }

    /// What a floor takes in a bin.
    fn reservation(&self, nr: u32) -> usize {
        Rank::of(nr).slot(self.measure.capacity).filter(|_| Rank::of(nr).is_start()).unwrap_or(0)
    }

    fn release_floor(&mut self, nr: u32) {
        if let reserved @ 1.. = self.reservation(nr) {
            self.set_used(nr, self.bins[&nr].used - reserved);
        }
    }

    /// Has `issue` make a TIE of each edited bin. Its last argument says that the TIE must not overtake
    /// the earlier ones: they gain a key that it loses.
    pub fn seal(&mut self, now: Time, mut issue: impl FnMut(u32, Option<Element>, bool) -> Arc<Tie>) {
        self.tidy(now);
        let mut edited = std::mem::take(&mut self.edited);
        // Ascending, so that an old copy goes before the one that shadows it.
        edited.sort_unstable_by_key(|nr| (self.deserted.contains(nr), *nr));
        for nr in edited.drain(..) {
            let is_deserted = self.deserted.remove(&nr);
            let bin = self.bin_mut(nr);
            let element = bin.take_element();
            if element.is_some() || bin.sealed.is_some() {
                bin.sealed = Some(issue(nr, element, is_deserted)).filter(|tie| tie.keys().len() > 0);
            }
        }
        self.edited = edited;
    }

    fn tidy(&mut self, now: Time) {
        self.old_copies.start_clocks(now + LINGER);
        while let Some((key, old_copies)) = self.old_copies.pop_due(now) {
            old_copies.into_iter().for_each(|nr| self.erase(nr, key));
        }
        self.floors.start_clocks(now + FLOOR_LIFETIME);
        while let Some((_, nr)) = self.floors.pop_due(now) {
            self.release_floor(nr);
        }
        self.resting.start_clocks(now + REST);
        while let Some((nr, ())) = self.resting.pop_due(now) {
            if self.bins.get(&nr).is_some_and(|bin| bin.used == 0 && !bin.is_edited()) {
                self.open_bin(nr);
                self.open = None;
                self.bins.remove(&nr);
                self.free_numbers.insert(nr);
            }
        }
    }

    /// Lets go of an instance that has been reissued with the same content.
    pub fn adopt(&mut self, tie: &Arc<Tie>) {
        if let Some(sealed) = self.bins.get_mut(&tie.id.tie_nr).and_then(|bin| bin.sealed.as_mut()) {
            sealed.clone_from(tie);
        }
    }

    pub fn deadline(&self) -> Time {
        if self.edited.is_empty() {
            self.old_copies.next_due().min(self.floors.next_due()).min(self.resting.next_due())
        } else {
            Time::ZERO
        }
    }
}
