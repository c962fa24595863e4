//! The state of a mirror: its entries, which of them the daemon has yet to confirm, and how long to wait for
//! that.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Debug;
use std::time::{Duration, Instant};

use rift_proto::{Direction, Key, SystemId};

use crate::RETRY_INTERVAL;
use crate::event::Event;
use crate::messages::Entry;
use crate::table::TableEntry;

/// How long a daemon must stay converged before an entry that it lacks is deleted. `converged` covers only
/// the adjacencies that are up, and the others come up within one default hold time.
const SETTLING_TIME: Duration = Duration::from_secs(3);

/// How a [`Mirror`](crate::Mirror) has changed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Change<E = Entry> {
    /// A new entry, or a new value, mask or version.
    Put(E),
    /// An entry that is gone, as it last was.
    Delete(E),
}

/// What a mirror can hold: [`Entry`] or [`TableEntry`].
pub trait Mirrored: Tracked {}

impl Mirrored for Entry {}
impl Mirrored for TableEntry {}

/// What identifies an entry: its key or name, and its origin. The origin is left out if the watch has only
/// one entry for each key or name.
pub(crate) type Identity<E> = (<E as Tracked>::Label, Option<SystemId>);

/// What a mirror needs of an entry. It is not exported, so that no other crate can implement [`Mirrored`].
pub trait Tracked: Clone + Debug + Send + Sync + 'static {
    type Label: Clone + Debug + Ord + Send + Sync;
    const WATCH_METHOD: &str;

    /// The identity of the entry that an event is about, and its new state. `None` if the event is of another
    /// kind.
    fn read(event: Event) -> Option<(Identity<Self>, Option<Self>)>;
    fn is_same(&self, other: &Self) -> bool;
    fn is_earlier_than(&self, other: &Self) -> bool;
}

impl Tracked for Entry {
    type Label = Key;
    const WATCH_METHOD: &str = "watch";

    fn read(event: Event) -> Option<(Identity<Self>, Option<Self>)> {
        let (key, direction, origin, entry) = match event {
            Event::Put(entry) => (entry.key, entry.direction, Some(entry.origin), Some(entry)),
            Event::Delete(gone) => (gone.key, gone.direction, gone.origin, None),
            _ => return None,
        };
        Some(((key, origin.filter(|_| direction == Direction::North)), entry))
    }

    fn is_same(&self, other: &Self) -> bool {
        (&self.value, self.mask, self.transit) == (&other.value, other.mask, other.transit)
    }

    fn is_earlier_than(&self, _: &Self) -> bool {
        false
    }
}

impl Tracked for TableEntry {
    type Label = String;
    const WATCH_METHOD: &str = "table.watch";

    fn read(event: Event) -> Option<(Identity<Self>, Option<Self>)> {
        match event {
            Event::TablePut(entry) => Some(((entry.name.clone(), Some(entry.origin)), Some(entry))),
            Event::TableDelete(gone) => Some(((gone.name, Some(gone.origin)), None)),
            _ => None,
        }
    }

    fn is_same(&self, other: &Self) -> bool {
        self == other
    }

    fn is_earlier_than(&self, other: &Self) -> bool {
        (self.version, self.origin) < (other.version, other.origin)
    }
}

#[derive(Debug)]
pub(crate) struct Replica<E: Tracked> {
    pub entries: BTreeMap<Identity<E>, E>,
    /// Changes that the application has not yet taken.
    pub changes: Vec<Change<E>>,
    /// The watch gives the latest entry of each name, whatever its origin.
    latest_only: bool,
    /// The entries that were held before the latest snapshot began, and have not been seen since.
    unconfirmed: BTreeSet<Identity<E>>,
    synced: bool,
    doubt: Option<Doubt>,
}

/// The time after reconnecting during which an entry that the daemon lacks may only be late, and is kept.
#[derive(Debug)]
pub(crate) struct Doubt {
    since: Instant,
    next_check: Instant,
    settled_since: Option<Instant>,
}

impl<E: Tracked> Replica<E> {
    pub fn new(latest_only: bool) -> Self {
        let (entries, changes, unconfirmed) = Default::default();
        Replica { entries, changes, latest_only, unconfirmed, synced: false, doubt: None }
    }

    pub fn is_current(&self) -> bool {
        self.synced && self.doubt.is_none()
    }

    /// The doubt, if the snapshot is complete and has left entries unconfirmed.
    pub fn doubt(&mut self) -> Option<&mut Doubt> {
        self.doubt.as_mut().filter(|_| self.synced)
    }

    /// Prepares for a new watch's snapshot. Without a `doubt`, entries that the snapshot lacks are deleted.
    pub fn begin_watch(&mut self, doubt: Option<Doubt>) {
        self.doubt = doubt;
        self.apply(Event::Reset);
    }

    pub fn apply(&mut self, event: Event) {
        match event {
            Event::Reset => {
                self.synced = false;
                self.unconfirmed = self.entries.keys().cloned().collect();
            }
            Event::Synced => {
                self.synced = true;
                if self.doubt.is_none() {
                    std::mem::take(&mut self.unconfirmed).into_iter().for_each(|gone| self.set(gone, None));
                }
            }
            event => {
                if let Some(((label, origin), entry)) = E::read(event) {
                    self.set((label, origin.filter(|_| !self.latest_only)), entry);
                }
            }
        }
        if self.unconfirmed.is_empty() {
            self.doubt = None;
        }
    }

    fn set(&mut self, identity: Identity<E>, entry: Option<E>) {
        let old = self.entries.get(&identity);
        // A daemon that is catching up may hear of an earlier entry before the one that is held here. Do not
        // step back to that.
        let is_step_back = old.is_some_and(|old| entry.as_ref().is_none_or(|new| new.is_earlier_than(old)));
        if is_step_back && self.doubt.is_some() && self.unconfirmed.contains(&identity) {
            return;
        }
        self.unconfirmed.remove(&identity);
        match entry {
            Some(entry) => {
                if !old.is_some_and(|old| old.is_same(&entry)) {
                    self.changes.push(Change::Put(entry.clone()));
                }
                self.entries.insert(identity, entry);
            }
            None => self.changes.extend(self.entries.remove(&identity).map(Change::Delete)),
        }
    }
}

impl Doubt {
    pub fn begin() -> Doubt {
        let now = Instant::now();
        Doubt { since: now, next_check: now, settled_since: None }
    }

    pub fn is_check_due(&self) -> bool {
        Instant::now() >= self.next_check
    }

    /// Notes the outcome of a check, and returns whether the doubt is over. `is_settled` says that the daemon
    /// has nothing more to wait for.
    pub fn has_ended(&mut self, is_settled: bool, patience: Duration) -> bool {
        let now = Instant::now();
        self.next_check = now + RETRY_INTERVAL;
        self.settled_since = is_settled.then(|| self.settled_since.unwrap_or(now));
        now - self.since >= patience || self.settled_since.is_some_and(|since| now - since >= SETTLING_TIME)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::table::TableDeletion;

    fn entry(origin: u64, version: u64) -> TableEntry {
        TableEntry { name: "a".into(), origin: SystemId(origin), version, value: Vec::new(), retain: None }
    }

    fn after(replica: &mut Replica<TableEntry>, events: &[Event]) -> Vec<Change<TableEntry>> {
        events.iter().for_each(|event| replica.apply(event.clone()));
        std::mem::take(&mut replica.changes)
    }

    #[test]
    fn the_latest_entry_steps_back_only_once_the_daemon_has_caught_up() {
        let (earlier, later) = (Event::TablePut(entry(2, 1)), Event::TablePut(entry(1, 2)));
        let gone = TableDeletion { name: "a".into(), origin: SystemId(2), reason: String::new() };
        let mut replica = Replica::new(true);
        assert_eq!(after(&mut replica, &[later.clone(), Event::Synced]), [Change::Put(entry(1, 2))]);

        replica.begin_watch(Some(Doubt::begin()));
        assert_eq!(after(&mut replica, &[earlier.clone(), Event::Synced, Event::TableDelete(gone)]), []);
        assert!(!replica.is_current());
        assert_eq!(after(&mut replica, &[later]), []);
        assert!(replica.is_current());

        replica.begin_watch(None);
        assert_eq!(after(&mut replica, &[earlier, Event::Synced]), [Change::Put(entry(2, 1))]);
    }
}
