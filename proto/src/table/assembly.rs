//! Puts other nodes' entries together from their carriers.
//!
//! An entry shows once all the parts with one stamp are there, and then stays until a later stamp is complete or
//! its last carrier has gone. Most entries have one carrier, which *is* the shown entry, and need no more state.

use std::collections::BTreeMap;
use std::time::Duration;

use smallvec::SmallVec;

use super::draft::{Draft, removal};
use super::entry::{ById, TableEntry};
use super::limits::MAX_TABLE_VALUE;
use super::{CandidateState, TableCandidate};
use crate::kv::Removal;
use crate::queues::Expiring;
use crate::time::Time;
use crate::types::{Name, SystemId};
use crate::wire::{Carrier, MAX_PARTS};

/// How long an entry stays as it was last seen, once the carriers with that stamp are gone. It gives a slow
/// parent time to catch up, and a publisher whose key has collided time to find a new one.
const PATIENCE: Duration = Duration::from_secs(15);
/// How long an entry outlives its last carrier. The news that it has moved may be in the next packet.
const MOVING_TIME: Duration = Duration::from_millis(100);
/// Beyond this many, the entries that have been in doubt longest are settled early.
const MAX_IN_DOUBT: usize = 1 << 17;
const SETTLED_PER_TURN: usize = 512;
/// Room for the largest value in its old version, its new one, and under keys that it is leaving.
pub(super) const MAX_CARRIERS: usize = 3 * MAX_PARTS as usize;

/// The carriers of one entry, in order of stamp and part. A part that is moving is there twice.
#[derive(Default)]
pub(super) struct Parts(SmallVec<[TableEntry; 1]>);

impl Parts {
    fn index_of(&self, stamp: u64, part: u16) -> usize {
        self.0.partition_point(|present| (present.stamp(), present.part()) < (stamp, part))
    }

    fn add(&mut self, part: TableEntry) {
        self.0.insert(self.index_of(part.stamp(), part.part()), part);
    }

    pub fn add_once(&mut self, part: TableEntry) {
        let present = self.0.get(self.index_of(part.stamp(), part.part()));
        if self.0.len() < MAX_CARRIERS
            && present.is_none_or(|it| (it.stamp(), it.part()) != (part.stamp(), part.part()))
        {
            self.add(part);
        }
    }

    fn remove(&mut self, part: &TableEntry) {
        let first = self.index_of(part.stamp(), part.part());
        if let Some(offset) = self.0[first..].iter().position(|present| present.is_same_allocation(part)) {
            self.0.remove(first + offset);
        }
    }

    pub fn last_stamp(&self) -> Option<u64> {
        self.0.last().map(TableEntry::stamp)
    }

    fn with_stamp(&self, stamp: u64) -> &[TableEntry] {
        &self.0[self.index_of(stamp, 0)..self.index_of(stamp, u16::MAX)]
    }

    /// The entry with this stamp, if all its parts are here.
    pub fn whole(&self, stamp: u64) -> Option<TableEntry> {
        let parts = self.with_stamp(stamp);
        let first = parts.first().filter(|first| parts.len() >= first.parts().into())?;
        if first.parts() == 1 {
            return Some(first.clone());
        }
        let distinct = || parts.chunk_by(|one, other| one.part() == other.part()).map(|copies| &copies[0]);
        let is_whole = distinct().map(TableEntry::part).eq(0..first.parts())
            && distinct().map(|part| part.value().len()).sum::<usize>() <= MAX_TABLE_VALUE;
        is_whole.then(|| {
            TableEntry::new(&Carrier { parts: 1, ..first.carrier() }, distinct().map(TableEntry::value))
        })
    }

    fn latest_whole(&self) -> Option<TableEntry> {
        let stamps = self.0.chunk_by(|one, other| one.stamp() == other.stamp()).map(|parts| parts[0].stamp());
        stamps.rev().find_map(|stamp| self.whole(stamp))
    }
}

/// An entry that has several carriers, or none for the moment, or whose carrier is not what is shown.
#[derive(Default)]
struct Assembly {
    parts: Parts,
    /// The stamp of the entry that is shown, or of its deletion. Carriers with earlier stamps are ignored.
    reached: Option<u64>,
}

/// Why a key no longer has a carrier of some entry.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Loss {
    /// Its publisher is out of reach, or has withdrawn it.
    Gone,
    /// Another use of the key has won, and the publisher is about to move the carrier.
    Displaced,
}

#[derive(Default)]
pub(super) struct Assembler {
    assemblies: BTreeMap<ById, Assembly>,
    /// The entries that are *in doubt*: no carrier that is present has a stamp as late as
    /// [`Assembly::reached`].
    in_doubt: Expiring<ById, ()>,
    /// The entries in doubt that are shown, and whose last carrier is [gone](Loss::Gone).
    gone: Expiring<ById, ()>,
}

impl Assembler {
    /// Whether the entry that `part` belongs to has other carriers here, or had until a moment ago.
    pub fn knows(&self, part: &TableEntry, draft: &Draft) -> bool {
        let id = ById(part.clone());
        draft.shown().get(&id).is_some() || self.assemblies.get(&id).is_some_and(|it| it.reached.is_none())
    }

    pub fn has_room_for(&self, part: &TableEntry) -> bool {
        self.assemblies.get(&ById(part.clone())).is_none_or(|assembly| assembly.parts.0.len() < MAX_CARRIERS)
    }

    /// One key has held `old`, and now holds `new`.
    pub fn replace(
        &mut self,
        old: Option<TableEntry>,
        new: Option<TableEntry>,
        loss: Loss,
        draft: &mut Draft,
    ) {
        match (old, new) {
            (Some(old), Some(new)) if ById(old.clone()) == ById(new.clone()) => {
                self.edit(Some(old), Some(new), loss, draft)
            }
            // The usual new entry, with one search of the table instead of two.
            (None, Some(new))
                if (new.parts(), new.deletion()) == (1, None)
                    && !self.assemblies.contains_key(&ById(new.clone()))
                    && draft.add_if_absent(&new) => {}
            (old, new) => {
                self.edit(old, None, loss, draft);
                self.edit(None, new, loss, draft);
            }
        }
    }

    /// Both carriers are of the same entry.
    fn edit(&mut self, old: Option<TableEntry>, new: Option<TableEntry>, loss: Loss, draft: &mut Draft) {
        let Some(id) = new.clone().or_else(|| old.clone()).map(ById) else { return };
        let mut assembly = self.assemblies.remove(&id).unwrap_or_else(|| {
            let shown = old.clone().or_else(|| draft.shown().get(&id).cloned());
            Assembly {
                reached: shown.as_ref().map(TableEntry::stamp),
                parts: Parts(shown.into_iter().collect()),
            }
        });
        old.iter().for_each(|old| assembly.parts.remove(old));
        let mut shown = None;
        if let Some(new) = new {
            let stamp = new.stamp();
            assembly.parts.add(new);
            if Some(stamp) >= assembly.reached {
                shown = assembly.parts.whole(stamp);
                shown.iter().for_each(|whole| show(whole, &mut assembly, draft));
            }
        }
        let was_deleted = old.is_some_and(|old| old.deletion().is_some());
        if assembly.parts.0.is_empty()
            && loss == Loss::Gone
            && !was_deleted
            && draft.shown().get(&id).is_some()
        {
            self.gone.insert(id.clone(), ());
        } else if !assembly.parts.0.is_empty() {
            self.gone.remove(&id);
        }
        self.keep(id, assembly, shown, draft);
    }

    /// Remembers an assembly, unless there is nothing to know beyond what is shown.
    fn keep(&mut self, id: ById, assembly: Assembly, just_shown: Option<TableEntry>, draft: &Draft) {
        let is_plain = match &assembly.parts.0[..] {
            [] => assembly.reached.is_none(),
            [only] if only.deletion().is_none() => just_shown
                .as_ref()
                .or_else(|| draft.shown().get(&id))
                .is_some_and(|shown| shown.is_same_allocation(only)),
            _ => false,
        };
        if assembly.parts.last_stamp() >= assembly.reached {
            self.in_doubt.remove(&id);
        } else if self.in_doubt.get(&id).is_none() {
            self.in_doubt.insert(id.clone(), ());
        }
        if !is_plain {
            self.assemblies.insert(id, assembly);
        }
    }

    /// Settles each entry that has been in doubt for long enough. It shows the latest stamp whose parts are
    /// all present, or removes the entry if there is none.
    pub fn handle_timeout(&mut self, draft: &mut Draft, now: Time) {
        self.in_doubt.start_clocks(now + PATIENCE);
        self.gone.start_clocks(now + MOVING_TIME);
        for _ in 0..SETTLED_PER_TURN {
            if draft.is_full() {
                break;
            }
            let due = if self.in_doubt.len() > MAX_IN_DOUBT { Time::NEVER } else { now };
            let Some((id, ())) = self.gone.pop_due(due).or_else(|| self.in_doubt.pop_due(due)) else { break };
            let Some(mut assembly) = self.assemblies.remove(&id) else { continue };
            assembly.reached = None;
            let whole = assembly.parts.latest_whole();
            match &whole {
                Some(whole) => show(whole, &mut assembly, draft),
                None => draft.set(&id.0, Some(Removal::Unreachable)),
            }
            self.keep(id, assembly, whole, draft);
        }
    }

    pub fn deadline(&self) -> Time {
        if self.in_doubt.len() > MAX_IN_DOUBT {
            Time::ZERO
        } else {
            self.in_doubt.next_due().min(self.gone.next_due())
        }
    }

    /// The state of the latest stamp from each origin of `name`. An origin whose only carrier is the shown
    /// entry is left out.
    pub fn explain(&self, name: &Name) -> impl Iterator<Item = TableCandidate> {
        let [first, last] =
            [0, u64::MAX].map(|origin| ById(TableEntry::probe(name.as_str(), SystemId(origin))));
        self.assemblies.range(first..=last).filter_map(|(_, assembly)| {
            let parts = assembly.parts.with_stamp(assembly.parts.last_stamp()?);
            let state = match parts[0].deletion() {
                Some(_) => CandidateState::Deleted,
                None if Some(parts[0].stamp()) == assembly.reached => CandidateState::Shown,
                None => CandidateState::Incomplete,
            };
            Some(TableCandidate {
                origin: parts[0].origin(),
                version: parts[0].version(),
                state,
                parts: parts[0].parts().into(),
                parts_present: parts.chunk_by(|one, other| one.part() == other.part()).count(),
                keys: Vec::new(),
            })
        })
    }
}

fn show(whole: &TableEntry, assembly: &mut Assembly, draft: &mut Draft) {
    assembly.reached = Some(whole.stamp());
    draft.set(whole, whole.deletion().map(removal));
}
