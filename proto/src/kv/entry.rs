//! Entries, changes to them, and the filters that select both.

use std::cmp::Ordering;
use std::fmt;
use std::sync::Arc;

use crate::types::{Key, Prefix};
use crate::wire::{Direction, KeyTarget, SystemId, Tie};

/// A value of a key. It shares the bytes of the TIE that it came in.
#[derive(Clone)]
pub struct Entry {
    pub(super) tie: Arc<Tie>,
    key: Key,
    index: u16,
    pub(super) in_transit: bool,
}

/// Identifies an entry, and orders it among the others.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Position {
    pub key: Key,
    /// `None` for the south entry.
    pub origin: Option<SystemId>,
}

impl Position {
    pub(super) const MIN: Position = Position { key: Key::unchecked(0), origin: None };
    pub(super) const MAX: Position =
        Position { key: Key::unchecked(u32::MAX), origin: Some(SystemId(u64::MAX)) };
}

impl Entry {
    /// `index` is that of `key` in `tie`.
    pub(super) fn new(key: Key, tie: &Arc<Tie>, index: usize) -> Entry {
        Entry { tie: tie.clone(), key, index: index as u16, in_transit: false }
    }

    pub fn key(&self) -> Key {
        self.key
    }

    pub fn direction(&self) -> Direction {
        self.tie.id.direction
    }

    /// North: the publisher. South: the neighbour, or this node, whose copy it is.
    pub fn origin(&self) -> SystemId {
        self.tie.id.originator
    }

    pub fn value(&self) -> &[u8] {
        self.tie.value(self.index.into())
    }

    /// A north key has none, whatever its TIE says (RFC 9992 3.2.1).
    pub fn mask(&self) -> KeyTarget {
        match self.direction() {
            Direction::North => KeyTarget::ALL,
            Direction::South => self.tie.target(self.index.into()),
        }
    }

    /// Whether this south winner's target leaves this node out.
    pub fn in_transit(&self) -> bool {
        self.in_transit
    }

    pub fn position(&self) -> Position {
        Position { key: self.key, origin: (self.direction() == Direction::North).then(|| self.origin()) }
    }

    /// As by position, but without a look into the TIE unless the keys are equal.
    pub(super) fn compare_to(&self, position: Position) -> Ordering {
        self.key.cmp(&position.key).then_with(|| self.position().cmp(&position))
    }

    pub(super) fn says_the_same_as(&self, other: &Entry) -> bool {
        (self.value(), self.mask()) == (other.value(), other.mask())
    }
}

impl fmt::Debug for Entry {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(
            f,
            "{} {} from {} = {}",
            self.direction(),
            self.key,
            self.origin(),
            self.value().escape_ascii()
        )
    }
}

/// Why an entry is gone, as far as this node can tell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Removal {
    Withdrawn,
    Unreachable,
    Expired,
    Untargeted,
}

impl Removal {
    pub fn as_str(self) -> &'static str {
        match self {
            Removal::Withdrawn => "withdrawn",
            Removal::Unreachable => "unreachable",
            Removal::Expired => "expired",
            Removal::Untargeted => "untargeted",
        }
    }
}

/// One step from a view to the next. [`Filter::event`] says what it means to a watcher.
#[derive(Clone, Debug)]
pub struct Change(pub(super) Step);

#[derive(Clone, Debug)]
pub(super) enum Step {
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
        self.prefix.is_none_or(|prefix| prefix.contains(entry.key))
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
