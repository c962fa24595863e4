//! The table at one moment, for any thread to read.

use std::sync::Arc;

use imbl::OrdMap;
use itertools::{Either, EitherOrBoth, Itertools};

use super::entry::{EntryId, TableEntry};
use super::index::Index;
use crate::types::{Name, SystemId};

/// The table at one moment. It shares all that is unchanged with the views before and after.
///
/// It has all of this node's own entries, the whole of each topic that the node holds any of, and whatever it keeps
/// of the entries that belong to the fabric.
#[derive(Clone, Default)]
pub struct TableView {
    pub(super) revision: u64,
    pub(super) own: Index,
    pub(super) others: Index,
    /// The latest lasting entry of each name, which may be a deletion.
    pub(super) lasting: Index,
    totals: OrdMap<SystemId, Total>,
    entry_count: isize,
}

/// Its numbers may be negative while a view is being made.
#[derive(Clone)]
struct Total {
    name: Arc<str>,
    entries: isize,
    bytes: isize,
    /// Its own entries, hidden ones too. The name is kept while there are any, since a put may show one again.
    published: isize,
}

/// A node that has entries in the table.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Publisher<'a> {
    pub system_id: SystemId,
    /// Text from the network: escape it before showing it.
    pub name: Option<&'a str>,
    pub entries: usize,
    /// The total size of the entries' values.
    pub bytes: usize,
}

impl TableView {
    /// The number of changes so far.
    pub fn revision(&self) -> u64 {
        self.revision
    }

    pub fn entry_count(&self) -> usize {
        self.entry_count as usize
    }

    /// The publishers' own entries, hidden or not.
    fn published_from<'a>(&'a self, start: EntryId) -> impl Iterator<Item = &'a TableEntry> + use<'a> {
        self.own.iter_from(start).merge_by(self.others.iter_from(start), |own, other| own.id() <= other.id())
    }

    pub(super) fn published_under<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a TableEntry> {
        self.published_from((name.as_bytes(), SystemId(0)))
            .take_while(|entry| entry.id().0 == name.as_bytes())
    }

    /// The entries that show, from the name `first` on and for as long as `is_within` their names.
    fn shown_from<'a, F: Fn(&[u8]) -> bool + Clone>(
        &'a self,
        first: &[u8],
        is_within: F,
    ) -> impl Iterator<Item = &'a TableEntry> + use<'a, F> {
        let is_within = move |entry: &&TableEntry| is_within(entry.id().0);
        let published = self.published_from((first, SystemId(0))).take_while(is_within.clone());
        if self.lasting.len() == 0 {
            return Either::Left(published);
        }
        let lasting = || self.lasting.iter_from((first, SystemId(0))).take_while(is_within.clone());
        let mut hiders = lasting().peekable();
        let unhidden = published.filter(move |entry| {
            while hiders.next_if(|hider| hider.id().0 < entry.id().0).is_some() {}
            hiders
                .peek()
                .is_none_or(|hider| hider.id().0 != entry.id().0 || hider.lateness() < entry.lateness())
        });
        // Where one origin has both kinds, its own entry is the later, or it would be hidden.
        let pairs =
            unhidden.merge_join_by(lasting().filter(|it| !it.is_deletion()), |a, b| a.id().cmp(&b.id()));
        Either::Right(pairs.map(EitherOrBoth::into_left))
    }

    /// The entries that a prefix covers, in order of name and origin, after the given name and origin.
    pub fn entries<'a>(
        &'a self,
        prefix: Option<&Name>,
        after: Option<(&'a str, SystemId)>,
    ) -> impl Iterator<Item = &'a TableEntry> + use<'a> {
        let ranges = prefix.map_or(vec![None], |prefix| prefix.ranges().map(Some).into());
        let after = after.map(|(name, origin)| (name.as_bytes(), origin));
        ranges.into_iter().flat_map(move |range| {
            let (start, end) = range.map(|range| (range.start, range.end)).unzip();
            let first = start.as_ref().map_or("", Name::as_str).as_bytes().max(after.map_or(&[], |it| it.0));
            let is_within = move |name: &[u8]| end.as_ref().is_none_or(|end| name < end.as_str().as_bytes());
            self.shown_from(first, is_within).skip_while(move |it| Some(it.id()) <= after)
        })
    }

    /// In order of origin.
    pub fn of_name<'a, 'b>(&'a self, name: &'b str) -> impl Iterator<Item = &'a TableEntry> + use<'a, 'b> {
        self.shown_from(name.as_bytes(), move |other| other == name.as_bytes())
    }

    pub fn latest(&self, name: &str) -> Option<&TableEntry> {
        self.of_name(name).max_by_key(|entry| entry.lateness())
    }

    /// The first name from `start` on under which another node has an entry of its own, hidden or not.
    pub fn next_name_of_others(&self, start: &str) -> Option<&str> {
        self.others.iter_from((start.as_bytes(), SystemId(0))).next().map(TableEntry::name)
    }

    /// In order of System ID.
    pub fn publishers(&self) -> impl Iterator<Item = Publisher<'_>> {
        self.totals.iter().filter(|it| it.1.entries > 0).map(
            |(&system_id, Total { name, entries, bytes, .. })| Publisher {
                system_id,
                name: Some(name),
                entries: *entries as usize,
                bytes: *bytes as usize,
            },
        )
    }

    /// The name that a publisher gives itself. It is text from the network: escape it before showing it.
    pub fn name_of(&self, publisher: SystemId) -> Option<&str> {
        self.shared_name_of(publisher).map(|name| &**name)
    }

    pub(super) fn shared_name_of(&self, publisher: SystemId) -> Option<&Arc<str>> {
        self.totals.get(&publisher).map(|total| &total.name).filter(|name| !name.is_empty())
    }

    /// Adds to a publisher's number of entries, and to their bytes.
    pub(super) fn count(&mut self, publisher: SystemId, name: &Arc<str>, (entries, bytes): (isize, isize)) {
        if (entries, bytes) != (0, 0) || self.name_of(publisher).is_some_and(|known| known != &**name) {
            self.add(publisher, Total { name: name.clone(), entries, bytes, published: entries });
        }
    }

    /// The same for what lasting entries add or hide.
    pub(super) fn correct(&mut self, publisher: SystemId, name: Arc<str>, (entries, bytes): (isize, isize)) {
        self.add(publisher, Total { name, entries, bytes, published: 0 });
    }

    fn add(&mut self, publisher: SystemId, mut total: Total) {
        self.entry_count += total.entries;
        if let Some(old) = self.totals.remove(&publisher) {
            total.entries += old.entries;
            total.bytes += old.bytes;
            total.published += old.published;
        }
        if (total.entries, total.bytes, total.published) != (0, 0, 0) {
            self.totals.insert(publisher, total);
        }
    }
}

/// How many more entries and bytes of values `after` has than the figures `before`.
pub(super) fn growth(before: (usize, usize), after: &Index) -> (isize, isize) {
    (after.len() as isize - before.0 as isize, after.value_bytes() as isize - before.1 as isize)
}
