//! Changes to entries, and the filters that select both entries and changes.

use super::entry::{Entry, Position};
use crate::types::{Direction, Prefix, SystemId};

/// Why an entry is gone, as far as this node can tell.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::IntoStaticStr)]
#[non_exhaustive]
#[strum(serialize_all = "kebab-case", const_into_str)]
pub enum Removal {
    Withdrawn,
    Unreachable,
    Expired,
    Untargeted,
    /// In the table, a later entry that belongs to the fabric hides it.
    Replaced,
}

/// One step from a view to the next. [`Filter::event`] says what it means to a watcher.
#[derive(Clone, Debug)]
pub struct Change(Step);

#[derive(Clone, Debug)]
enum Step {
    /// `was_in_transit` is absent if the entry is new.
    Put {
        entry: Entry,
        was_in_transit: Option<bool>,
    },
    /// The value and mask are as before, but the entry has gone into transit or come out of it.
    Transit(Entry),
    Delete(Entry, Removal),
}

impl Change {
    /// The change from `old` to `new`, unless no watcher could see one.
    pub(super) fn between(
        old: Option<Entry>,
        new: Option<Entry>,
        why: impl FnOnce(&Entry) -> Removal,
    ) -> Option<Change> {
        Some(Change(match (old, new) {
            (old, new) if Entry::look_alike(old.as_ref(), new.as_ref()) => return None,
            (Some(old), Some(new)) if old.says_the_same_as(&new) => Step::Transit(new),
            (old, Some(entry)) => Step::Put { entry, was_in_transit: old.map(|old| old.in_transit()) },
            (old, None) => {
                let old = old?;
                let why = why(&old);
                Step::Delete(old, why)
            }
        }))
    }

    pub fn position(&self) -> Position {
        let (Step::Put { entry, .. } | Step::Transit(entry) | Step::Delete(entry, _)) = &self.0;
        entry.position()
    }
}

/// What a watcher is told.
#[derive(Clone, Copy, Debug)]
pub enum WatchEvent<'a> {
    Put(&'a Entry),
    Delete(&'a Entry, Removal),
}

/// Selects entries. The default selects all but those in transit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Filter {
    pub prefix: Option<Prefix>,
    pub direction: Option<Direction>,
    /// Selects north entries only.
    pub origin: Option<SystemId>,
    pub transit: bool,
}

impl Filter {
    pub fn matches(&self, entry: &Entry) -> bool {
        self.covers(entry) && self.shows(entry.in_transit)
    }

    fn covers(&self, entry: &Entry) -> bool {
        self.prefix.is_none_or(|prefix| prefix.contains(entry.key()))
            && self.includes(entry.direction())
            && self.origin.is_none_or(|origin| origin == entry.origin())
    }

    pub(super) fn includes(&self, direction: Direction) -> bool {
        self.direction.is_none_or(|wanted| wanted == direction)
            && (self.origin.is_none() || direction == Direction::North)
    }

    fn shows(&self, in_transit: bool) -> bool {
        self.transit || !in_transit
    }

    pub fn event<'a>(&self, change: &'a Change) -> Option<WatchEvent<'a>> {
        match &change.0 {
            Step::Transit(_) if self.transit => None,
            Step::Put { entry, .. } | Step::Transit(entry) if self.matches(entry) => {
                Some(WatchEvent::Put(entry))
            }
            Step::Put { entry, was_in_transit: Some(false) } | Step::Transit(entry) if self.covers(entry) => {
                Some(WatchEvent::Delete(entry, Removal::Untargeted))
            }
            Step::Delete(entry, why) if self.matches(entry) => Some(WatchEvent::Delete(entry, *why)),
            _ => None,
        }
    }
}
