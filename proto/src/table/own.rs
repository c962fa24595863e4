//! This node's entries, and the keys under which their carriers go north.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use smallvec::SmallVec;

use super::assembly::Parts;
use super::detours::Detours;
use super::entry::TableEntry;
use super::keys::KeyPicker;
use super::limits::TableSize;
use super::{CandidateState, TableCandidate, notes};
use crate::kv::Store;
use crate::queues::{Expiring, Fifo};
use crate::time::Time;
use crate::types::{Key, Name, SystemId};
use crate::wire::{Carrier, Deletion, MAX_VERSION};

/// How long a deleted entry's carrier stays, marked as deleted. If it were simply withdrawn, a reader could
/// not tell that from a publisher that is out of reach for a moment, and a slow parent's copy would bring the
/// entry back.
const DELETION_LIFETIME: Duration = Duration::from_secs(60);
/// Beyond this many, the oldest deletions are withdrawn early.
pub(super) const MAX_DELETIONS: usize = 1 << 16;
/// A carrier that has moved stays under its old key for this long, so that the new copy arrives first.
pub(super) const OLD_COPY_LIFETIME: Duration = Duration::from_secs(10);
/// For this long after the start, the node learns from the fabric which entries it had before it restarted.
const RESTART_MEMORY: Duration = Duration::from_secs(10);
/// How many full-size carriers one step writes. A turn takes two steps, and each carrier may fill a TIE.
const CARRIERS_PER_STEP: usize = 64;
/// The most carriers in one step, however small they are. This many small ones take no longer than the
/// full-size ones above.
const SMALL_CARRIERS_PER_STEP: usize = 256;

struct Own {
    /// The whole value, or the mark that the entry is deleted.
    entry: TableEntry,
    /// The key of each part, once it has one.
    keys: SmallVec<[Option<Key>; 2]>,
    /// The first part whose carrier is out of date. It is present while the name is in `unsent`.
    next_part: Option<u16>,
}

pub(crate) struct OwnEntries {
    max_carrier_len: usize,
    entries: BTreeMap<Name, Own>,
    /// The size of the entries that applications have published. Notes and deletions do not count.
    size: TableSize,
    notes: usize,
    unsent: Fifo<Name>,
    /// No carrier is written for now.
    pub(super) is_held: bool,
    /// Entries with a part for which no key was free.
    homeless: Vec<Name>,
    deletions: Expiring<Name, ()>,
    old_copies: Expiring<Key, ()>,
    /// This node's entries from before its restart. If an application puts one again with the same value, it
    /// keeps its version, so that no other node sees a change.
    before_restart: BTreeMap<Name, Parts>,
    forget_restart_at: Time,
}

impl OwnEntries {
    pub(super) fn new(max_carrier_len: usize, now: Time) -> OwnEntries {
        OwnEntries {
            max_carrier_len,
            entries: BTreeMap::new(),
            size: TableSize::default(),
            notes: 0,
            unsent: Fifo::default(),
            is_held: false,
            homeless: Vec::new(),
            deletions: Expiring::default(),
            old_copies: Expiring::default(),
            before_restart: BTreeMap::new(),
            forget_restart_at: now + RESTART_MEMORY,
        }
    }

    pub fn size(&self) -> TableSize {
        self.size
    }

    /// What an entry would take.
    pub fn size_of(&self, name: &str, value_len: usize) -> TableSize {
        let carriers = value_len.div_ceil(self.part_len(name)).max(1);
        TableSize { entries: 1, carriers, bytes: value_len + carriers * (Carrier::OVERHEAD + name.len()) }
    }

    fn part_len(&self, name: &str) -> usize {
        self.max_carrier_len - Carrier::OVERHEAD - name.len()
    }

    pub fn live(&self, name: &str) -> Option<&TableEntry> {
        self.entries.get(name).map(|own| &own.entry).filter(|entry| entry.deletion().is_none())
    }

    /// The names in a range, with those that were deleted lately.
    pub fn names_in(&self, range: Range<Name>) -> impl Iterator<Item = &Name> {
        self.entries.range(range).map(|(name, _)| name)
    }

    /// Whether any carrier of this node is about an application's entry.
    pub(super) fn has_more_than_notes(&self) -> bool {
        self.entries.len() > self.notes
    }

    /// Gives the entry as it is now, unless nothing has changed.
    pub(super) fn set(
        &mut self,
        me: SystemId,
        name: &Name,
        content: Result<(&[u8], u64), Deletion>,
        clock: u64,
    ) -> Option<TableEntry> {
        let old = self.entries.get(name).map(|own| own.entry.clone());
        let live = old.as_ref().filter(|old| old.deletion().is_none());
        if live.is_some_and(|old| content == Ok((old.value(), old.version()))) {
            return None;
        }
        let earlier =
            old.as_ref().map(TableEntry::stamp).or_else(|| self.before_restart.get(name)?.last_stamp());
        let stamp = earlier.map_or(clock, |earlier| clock.max(earlier + 1)).min(MAX_VERSION);
        let (bytes, version) = content.unwrap_or((&[], live.map_or(stamp, TableEntry::version)));
        let deletion = content.err();
        let entry = TableEntry::of(&Carrier {
            publisher: me,
            name: name.as_str(),
            stamp,
            version,
            part: 0,
            parts: 1,
            bytes,
            deletion,
        });

        if notes::is_note(&entry) {
            self.notes += usize::from(old.is_none());
        } else {
            let size = |entry: &TableEntry| self.size_of(name.as_str(), entry.value().len());
            let added = if deletion.is_none() { size(&entry) } else { TableSize::default() };
            self.size = self.size + added - live.map(size).unwrap_or_default();
        }
        match deletion {
            Some(_) => self.deletions.insert(name.clone(), ()),
            None => _ = self.deletions.remove(name),
        }
        let fresh = || Own { entry: entry.clone(), keys: SmallVec::new(), next_part: None };
        self.entries.entry(name.clone()).or_insert_with(fresh).entry = entry.clone();
        self.resend(name, 0);
        Some(entry)
    }

    fn resend(&mut self, name: &Name, part: u16) {
        let Some(own) = self.entries.get_mut(name) else { return };
        if own.next_part.is_none() {
            self.unsent.push(name.clone());
        }
        own.next_part = Some(own.next_part.map_or(part, |next| next.min(part)));
    }

    /// Finds another key for the part that `key` carries, unless that is only an old copy.
    pub(super) fn move_from(&mut self, key: Key, name: &str, part: u16) {
        let slot = self.entries.get_mut(name).and_then(|own| own.keys.get_mut(usize::from(part)));
        if slot.is_some_and(|slot| slot.take_if(|present| *present == key).is_some()) {
            self.old_copies.insert(key, ());
            self.resend(&Name::unchecked(name), part);
        }
    }

    pub(super) fn forget_old_copy(&mut self, key: Key) {
        self.old_copies.remove(&key);
    }

    pub(super) fn has_homeless(&self) -> bool {
        !self.homeless.is_empty()
    }

    pub(super) fn retry_homeless(&mut self) {
        std::mem::take(&mut self.homeless).iter().for_each(|name| self.resend(name, 0));
    }

    /// How many entries wait for their carriers to be written.
    pub fn backlog(&self) -> usize {
        if self.is_held { 0 } else { self.unsent.len() }
    }

    pub(super) fn send_some(
        &mut self,
        store: &mut Store,
        picker: &mut KeyPicker,
        detours: &Detours,
        now: Time,
    ) {
        let mut step = Step { written: 0, bytes: 0, max_bytes: CARRIERS_PER_STEP * self.max_carrier_len };
        while !self.is_held
            && !step.is_over()
            && let Some(name) = self.unsent.pop()
        {
            self.send_entry(name, store, picker, detours, &mut step);
        }
        self.handle_timeout(store, now);
    }

    fn send_entry(
        &mut self,
        name: Name,
        store: &mut Store,
        picker: &mut KeyPicker,
        detours: &Detours,
        step: &mut Step,
    ) {
        let part_len = self.part_len(name.as_str());
        let Some(Own { entry, keys, next_part }) = self.entries.get_mut(&name) else { return };
        let Some(mut part) = next_part.take().map(usize::from) else { return };
        let (whole, mut value) = (entry.carrier(), Vec::new());
        let parts = whole.bytes.len().div_ceil(part_len).max(1);
        keys.resize(keys.len().max(parts), None);
        while part < parts && !step.is_over() {
            keys[part] = keys[part]
                .or_else(|| picker.pick(|key| store.is_free_for_carrier(key) && !detours.uses(key)));
            let Some(key) = keys[part] else {
                // A failed search for a key takes long, so it ends this step.
                step.count(step.max_bytes);
                return self.homeless.push(name);
            };
            let bytes = whole.bytes.chunks(part_len).nth(part).unwrap_or_default();
            value.clear();
            Carrier { part: part as u16, parts: parts as u16, bytes, ..whole }.append_to(&mut value);
            store.set_north_carrier(key, Some(&value));
            step.count(value.len());
            part += 1;
        }
        // The first part never leaves its key here, so a reader always has some carrier of the entry.
        while keys.len() > parts && !step.is_over() {
            keys.pop().flatten().into_iter().for_each(|key| store.set_north_carrier(key, None));
            step.count(self.max_carrier_len);
        }
        if part < parts || keys.len() > parts {
            *next_part = Some(part as u16);
            self.unsent.push(name);
        }
    }

    fn handle_timeout(&mut self, store: &mut Store, now: Time) {
        self.deletions.start_clocks(now + DELETION_LIFETIME);
        self.old_copies.start_clocks(now + OLD_COPY_LIFETIME);
        for _ in 0..SMALL_CARRIERS_PER_STEP {
            let due = if self.deletions.len() > MAX_DELETIONS { Time::NEVER } else { now };
            let Some((name, ())) = self.deletions.pop_due(due) else { break };
            let Some(own) = self.entries.remove(&name) else { continue };
            self.notes -= usize::from(notes::is_note(&own.entry));
            own.keys.into_iter().flatten().for_each(|key| store.set_north_carrier(key, None));
        }
        for _ in 0..CARRIERS_PER_STEP {
            let Some((key, ())) = self.old_copies.pop_due(now) else { break };
            store.set_north_carrier(key, None);
        }
        if now >= self.forget_restart_at {
            (0..SMALL_CARRIERS_PER_STEP).map_while(|_| self.before_restart.pop_first()).for_each(drop);
        }
    }

    pub(super) fn deadline(&self) -> Time {
        let forgetting = if self.before_restart.is_empty() { Time::NEVER } else { self.forget_restart_at };
        let deletions =
            if self.deletions.len() > MAX_DELETIONS { Time::ZERO } else { self.deletions.next_due() };
        forgetting.min(deletions).min(self.old_copies.next_due())
    }

    /// Takes a carrier that names this node as its publisher, but has come from another node. Soon after a
    /// restart, such carriers tell this node what it had published.
    pub(super) fn note_returned(&mut self, carrier: &Carrier, now: Time) {
        if now < self.forget_restart_at && !self.entries.contains_key(carrier.name) {
            self.before_restart
                .entry(Name::unchecked(carrier.name))
                .or_default()
                .add_once(TableEntry::of(carrier));
        }
    }

    /// The entry that the fabric still has from before this node restarted.
    pub(super) fn before_restart(&self, name: &str) -> Option<TableEntry> {
        let parts = self.before_restart.get(name).filter(|_| !self.entries.contains_key(name))?;
        parts.whole(parts.last_stamp()?).filter(|entry| entry.deletion().is_none())
    }

    pub(super) fn explain(&self, name: &str) -> Option<TableCandidate> {
        let Own { entry, keys, .. } = self.entries.get(name)?;
        let keys: Vec<Key> = keys.iter().flatten().copied().collect();
        Some(TableCandidate {
            origin: entry.origin(),
            version: entry.version(),
            state: if entry.deletion().is_some() { CandidateState::Deleted } else { CandidateState::Shown },
            parts: self.size_of(name, entry.value().len()).carriers,
            parts_present: keys.len(),
            keys,
        })
    }
}

/// The carriers written so far in one step.
struct Step {
    written: usize,
    bytes: usize,
    max_bytes: usize,
}

impl Step {
    fn count(&mut self, bytes: usize) {
        (self.written, self.bytes) = (self.written + 1, self.bytes + bytes);
    }

    fn is_over(&self) -> bool {
        self.written >= SMALL_CARRIERS_PER_STEP || self.bytes >= self.max_bytes
    }
}
