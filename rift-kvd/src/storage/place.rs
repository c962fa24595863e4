//! Places, which identify this node's publications. A place is a key with its direction, or a name in the
//! table.

use std::ops::Range;

use rift_proto::{Direction, Key, Name, Prefix};
use smallvec::{SmallVec, smallvec};

/// A key and a direction. Its number is the row ID in the state file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Slot(pub(super) i64);

impl Slot {
    pub fn new(direction: Direction, key: Key) -> Slot {
        Slot::from_bits(direction, key.bits())
    }

    fn from_bits(direction: Direction, bits: u32) -> Slot {
        Slot((direction as i64) << 32 | i64::from(bits))
    }

    /// The direction and the key, or `None` if the number is not a legal slot.
    pub fn parts(self) -> Option<(Direction, Key)> {
        let direction =
            [Direction::South, Direction::North].into_iter().find(|&d| d as i64 == self.0 >> 32)?;
        Some((direction, Key::new(self.0 as u32).ok()?))
    }
}

/// What identifies one publication. A put replaces whatever was in its place.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Place {
    Key(Slot),
    Entry(Name),
}

/// A range of places. Its ends are both keys or both names.
pub type Places = Range<Place>;

impl Place {
    pub const FIRST: Place = Place::Key(Slot(i64::MIN));

    pub fn of_key(direction: Direction, key: Key) -> Place {
        Place::Key(Slot::new(direction, key))
    }

    /// The range that holds only this place.
    pub fn alone(&self) -> Places {
        match self {
            Place::Key(slot) => Place::Key(*slot)..Place::Key(Slot(slot.0 + 1)),
            Place::Entry(name) => entries(name.alone()),
        }
    }
}

/// What a delete covers.
#[derive(Clone, Debug)]
pub enum Scope {
    Keys(Direction, Prefix),
    Name(Name),
    NamesUnder(Name),
}

impl Scope {
    pub fn is_one_place(&self) -> bool {
        match self {
            Scope::Keys(_, prefix) => prefix.range().start() == prefix.range().end(),
            Scope::Name(_) => true,
            Scope::NamesUnder(_) => false,
        }
    }

    /// The ranges of names that it covers from `first` on, in order.
    pub fn name_ranges<'a>(&self, first: &'a Place) -> impl Iterator<Item = Range<Name>> + use<'a> {
        self.ranges().into_iter().filter_map(|range| match (range.start.max(first.clone()), range.end) {
            (Place::Entry(start), Place::Entry(end)) if start < end => Some(start..end),
            _ => None,
        })
    }

    /// The ranges of places that the scope covers, in order.
    pub fn ranges(&self) -> SmallVec<[Places; 2]> {
        match self {
            Scope::Keys(direction, prefix) => {
                let (first, last) = prefix.range().into_inner();
                let [first, last] = [first, last].map(|bits| Place::Key(Slot::from_bits(*direction, bits)));
                smallvec![first..last.alone().end]
            }
            Scope::Name(name) => smallvec![entries(name.alone())],
            Scope::NamesUnder(prefix) => prefix.ranges().map(entries).into(),
        }
    }
}

fn entries(names: Range<Name>) -> Places {
    Place::Entry(names.start)..Place::Entry(names.end)
}
