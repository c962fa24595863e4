//! What a node shows: an immutable snapshot that any thread can read.

mod change;
mod draft;
mod entry;
mod keys_by_origin;
mod sorted_entries;

pub use change::{Change, Filter, Removal, WatchEvent};
pub(crate) use draft::Draft;
pub use entry::{Entry, Position};
use itertools::{Either, Itertools};
use keys_by_origin::KeysByOrigin;
pub(super) use sorted_entries::{SortKey, SortedEntries};

use crate::types::{Direction, Key};

/// The entries of a node at one moment. It shares all that is unchanged with the views before and after.
#[derive(Clone, Default)]
pub struct View {
    revision: u64,
    north: SortedEntries<Position>,
    south: SortedEntries<Position>,
    by_origin: KeysByOrigin,
}

impl View {
    /// The number of changes so far.
    pub fn revision(&self) -> u64 {
        self.revision
    }

    fn of(&self, direction: Direction) -> &SortedEntries<Position> {
        if direction == Direction::North { &self.north } else { &self.south }
    }

    /// The number of entries, including those in transit.
    pub fn len(&self, direction: Direction) -> usize {
        self.of(direction).len()
    }

    /// In the order of their positions.
    pub fn entries(&self, filter: Filter, after: Option<Position>) -> impl Iterator<Item = Entry> {
        let (first, last) = filter.prefix.map_or(0..=u32::MAX, |prefix| prefix.range()).into_inner();
        let first = Position { key: Key::unchecked(first), origin: None };
        let first = after.map_or(first, |after| after.max(first));
        let entries = match filter.origin {
            Some(origin) => {
                let keys = self.by_origin.keys_from(origin, first.key);
                Either::Left(
                    keys.filter_map(move |key| self.north.get(Position { key, origin: Some(origin) })),
                )
            }
            None => {
                let [south, north] = [Direction::South, Direction::North].map(|direction| {
                    filter
                        .includes(direction)
                        .then(|| self.of(direction).iter_from(first))
                        .into_iter()
                        .flatten()
                });
                Either::Right(south.merge_by(north, |south, north| south.key() <= north.key()))
            }
        };
        (entries.take_while(move |entry| entry.key().bits() <= last))
            .skip_while(move |entry| Some(entry.position()) <= after)
            .filter(move |entry| filter.matches(entry))
            .cloned()
    }
}
