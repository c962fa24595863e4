//! The lasting pages that a node keeps: those with one of the last ten versions of some name.
//!
//! That depends only on which pages the node has been given, and not on their order. So nodes that exchange their
//! pages end with the same ones, whatever each began with.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use smallvec::SmallVec;

use crate::config::short_name;
use crate::table::entry::TableEntry;
use crate::table::limits::TableSize;
use crate::table::route::Partner;
use crate::table::topic::{KeyRange, NOTE_MARK, StreamKey};
use crate::types::SystemId;
use crate::wire::{LastingPage, PageId};

/// How many versions of a name are kept.
pub(super) const HISTORY: usize = 10;
/// What a page and each of its entries take besides their bytes.
const PAGE_OVERHEAD: usize = 384;
const ENTRY_OVERHEAD: usize = 128;

/// Counts the pages in the order in which this process took them.
pub(in crate::table) type Serial = u64;

/// Changes that the disk has yet to follow. `None` is a page that is no longer kept.
pub type Unsaved = BTreeMap<PageId, Option<LastingPage>>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::table) enum Source {
    Disk,
    /// This node has just written it, and stored it.
    Own,
    Neighbor(Partner),
}

pub(in crate::table) struct Kept {
    pub page: LastingPage,
    pub serial: Serial,
    pub source: Source,
    /// Each of its entries was the latest of its name when it came.
    pub was_news: bool,
    /// How many of its entries are the latest of their names, and how many are among the last ten.
    latest: u8,
    listed: u8,
}

pub(in crate::table) struct Version {
    pub entry: TableEntry,
    pub page: PageId,
}

impl Version {
    /// A node that has lost its disk may use a version twice, so the page decides in the end.
    fn order(&self) -> ((u64, SystemId), PageId) {
        (self.entry.lateness(), self.page)
    }
}

#[derive(Default)]
struct Topic {
    /// The sum of its pages' IDs.
    digest: PageId,
    log: BTreeMap<Serial, PageId>,
}

/// What one writer's pages take.
#[derive(Default)]
struct Share {
    /// Its latest entries, and the pages that have one.
    latest: TableSize,
    /// Its other pages by age.
    history: BTreeSet<(u64, PageId)>,
    history_bytes: usize,
}

#[derive(Default)]
pub(in crate::table) struct Store {
    pages: BTreeMap<PageId, Kept>,
    log: BTreeMap<Serial, PageId>,
    pub last_serial: Serial,
    topics: BTreeMap<StreamKey, Topic>,
    /// The latest comes first.
    names: BTreeMap<Box<str>, SmallVec<[Version; 1]>>,
    shares: BTreeMap<SystemId, Share>,
    /// What the pages with a latest entry take, and what the others do.
    latest_bytes: usize,
    history_bytes: usize,
    pub unsaved: Unsaved,
}

/// What a page counts against the limits.
pub(in crate::table) fn bytes_of(page: &LastingPage) -> usize {
    PAGE_OVERHEAD + ENTRY_OVERHEAD * page.page().entry_count() + page.encoded_len()
}

/// The names in decrees are kept apart from those of applications.
fn name_in<'a>(page: &LastingPage, entry: &'a TableEntry) -> Cow<'a, str> {
    if page.is_decree() { format!("{NOTE_MARK}{}", entry.name()).into() } else { entry.name().into() }
}

fn age_of(page: &LastingPage) -> (u64, PageId) {
    (page.page().entries().map(|(_, entry)| entry.version).max().unwrap_or(0), page.id())
}

/// Topics are keyed as streams are, so that a pattern finds both.
pub(in crate::table) fn key_of(topic: &Arc<str>) -> StreamKey {
    StreamKey { topic: topic.clone(), publisher: SystemId(0) }
}

impl Store {
    /// The names, deleted ones included, and what the pages of their latest versions take.
    pub fn size(&self) -> TableSize {
        TableSize { entries: self.names.len(), bytes: self.latest_bytes }
    }

    pub fn size_of(&self, writer: SystemId) -> TableSize {
        self.shares.get(&writer).map(|share| share.latest).unwrap_or_default()
    }

    pub fn get(&self, id: PageId) -> Option<&Kept> {
        self.pages.get(&id)
    }

    /// The latest comes first.
    pub fn versions(&self, name: &str) -> &[Version] {
        self.names.get(name).map_or(&[], |versions| versions)
    }

    pub fn latest(&self, name: &str) -> Option<&TableEntry> {
        self.versions(name).first().map(|version| &version.entry)
    }

    /// The name that the writer of one of these versions gave itself.
    pub fn writer_name(&self, name: &str, writer: SystemId) -> Option<Arc<str>> {
        let version = self.versions(name).iter().find(|it| it.entry.origin() == writer)?;
        Some(short_name(&self.get(version.page)?.page.head().writer_name).into())
    }

    /// The latest entries, deletions included, in order of name.
    pub fn latest_from<'a>(&'a self, first: &str) -> impl Iterator<Item = &'a TableEntry> + use<'a> {
        let range = (std::ops::Bound::Included(first), std::ops::Bound::Unbounded);
        self.names.range::<str, _>(range).map(|(_, versions)| &versions[0].entry)
    }

    /// The pages of one topic, or of all, that were taken after `serial`.
    pub fn after(&self, topic: Option<&Arc<str>>, serial: Serial) -> impl Iterator<Item = &Kept> + use<'_> {
        let log = topic.map_or(Some(&self.log), |topic| Some(&self.topics.get(&key_of(topic))?.log));
        log.into_iter()
            .flat_map(move |log| log.range(serial.saturating_add(1)..))
            .map(|(_, id)| &self.pages[id])
    }

    pub fn digest(&self, topic: &Arc<str>) -> PageId {
        self.topics.get(&key_of(topic)).map_or(PageId(0), |topic| topic.digest)
    }

    pub fn digests_in(&self, range: KeyRange) -> impl Iterator<Item = (&StreamKey, PageId)> {
        self.topics.range(range).map(|(key, topic)| (key, topic.digest))
    }

    /// Takes in a page, and drops those that it makes needless, which may be itself. The pages that are only
    /// history may take `max_history` bytes. Returns whether it has the latest entry of some name.
    pub fn merge(&mut self, page: &LastingPage, source: Source, max_history: usize) -> bool {
        let id = page.id();
        if self.pages.contains_key(&id) {
            return false;
        }
        let (mut latest, mut listed, mut losses) = (0, 0, SmallVec::<[_; 2]>::new());
        for entry in TableEntry::all_lasting_in(page) {
            let versions = self.names.entry(name_in(page, &entry).into()).or_default();
            let new = Version { entry, page: id };
            let at = versions.partition_point(|other| other.order() > new.order());
            losses.extend(versions.first().filter(|_| at == 0).map(|old| (old.page, 1, 0)));
            versions.insert(at, new);
            (latest, listed) = (latest + u8::from(at == 0), listed + 1);
            // The last version of another writer stays too, so that there is one to go back to if this one is revoked.
            let other = versions.iter().position(|it| it.entry.origin() != versions[0].entry.origin());
            for place in (HISTORY..versions.len()).rev().filter(|&place| Some(place) != other) {
                losses.push((versions.remove(place).page, 0, 1));
            }
        }
        self.last_serial += 1;
        let (serial, was_news) = (self.last_serial, usize::from(latest) == page.page().entry_count());
        let topic = self.topics.entry(key_of(page.topic())).or_default();
        topic.digest = PageId(topic.digest.0.wrapping_add(id.0));
        topic.log.insert(serial, id);
        self.log.insert(serial, id);
        self.pages.insert(id, Kept { page: page.clone(), serial, source, was_news, latest, listed });
        match source {
            Source::Neighbor(_) => self.unsaved.insert(id, Some(page.clone())),
            Source::Disk | Source::Own => self.unsaved.remove(&id),
        };
        self.count(id, true);
        for (loser, latest, listed) in losses.into_iter().chain([(id, 0, 0)]) {
            self.recount(loser, |kept| {
                (kept.latest, kept.listed) = (kept.latest - latest, kept.listed - listed)
            });
            if self.pages.get(&loser).is_some_and(|kept| kept.listed == 0) {
                self.remove(loser);
            }
        }
        // The largest share gives way, so that one writer cannot push out the history of the others.
        while self.history_bytes > max_history
            && let Some(largest) = self.shares.values().max_by_key(|share| share.history_bytes)
            && let Some(&(_, oldest)) = largest.history.first()
        {
            self.remove(oldest);
        }
        latest > 0
    }

    /// Where it had the latest version of a name, the one before takes that place.
    pub fn remove(&mut self, id: PageId) {
        self.count(id, false);
        let Some(Kept { page, serial, listed, .. }) = self.pages.remove(&id) else { return };
        for entry in TableEntry::all_in(page.page()).filter(|_| listed > 0) {
            let name = name_in(&page, &entry);
            let Some(versions) = self.names.get_mut(&*name) else { continue };
            let was_latest = versions[0].page == id;
            versions.retain(|version| version.page != id);
            match versions.first().map(|version| version.page) {
                Some(heir) if was_latest => self.recount(heir, |kept| kept.latest += 1),
                Some(_) => {}
                None => drop(self.names.remove(&*name)),
            }
        }
        self.log.remove(&serial);
        let key = key_of(page.topic());
        let topic = self.topics.entry(key.clone()).or_default();
        topic.digest = PageId(topic.digest.0.wrapping_sub(id.0));
        topic.log.remove(&serial);
        if topic.log.is_empty() {
            self.topics.remove(&key);
        }
        self.note_unsaved(id, None);
    }

    /// A page that comes and goes before the disk has followed leaves nothing to do.
    pub fn note_unsaved(&mut self, id: PageId, page: Option<LastingPage>) {
        if self.unsaved.remove(&id).is_none_or(|other| other.is_some() == page.is_some()) {
            self.unsaved.insert(id, page);
        }
    }

    fn recount(&mut self, id: PageId, change: impl FnOnce(&mut Kept)) {
        self.count(id, false);
        self.pages.entry(id).and_modify(change);
        self.count(id, true);
    }

    /// Adds a page to the totals, or takes it out of them.
    fn count(&mut self, id: PageId, is_in: bool) {
        let Some(Kept { page, latest, .. }) = self.pages.get(&id) else { return };
        let (writer, bytes) = (page.page().publisher(), bytes_of(page));
        let share = self.shares.entry(writer).or_default();
        let count = |total: &mut usize, part| *total = if is_in { *total + part } else { *total - part };
        if *latest > 0 {
            count(&mut self.latest_bytes, bytes);
            count(&mut share.latest.bytes, bytes);
            count(&mut share.latest.entries, usize::from(*latest));
        } else {
            count(&mut self.history_bytes, bytes);
            count(&mut share.history_bytes, bytes);
            _ = if is_in { share.history.insert(age_of(page)) } else { share.history.remove(&age_of(page)) };
        }
        if share.latest.bytes + share.history_bytes == 0 {
            self.shares.remove(&writer);
        }
    }
}
