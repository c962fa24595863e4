//! Writes lasting pages, and reads a name's history out of them.

use super::store::{Store, Version};
use crate::config::short_name;
use crate::table::entry::TableEntry;
use crate::table::topic::topic_of;
use crate::types::{Name, SystemId};
use crate::wire::{EntryFacts, LastingHead, LastingPage, Page, PageEntry, PageHead};
use crate::wire::{MAX_LASTING_ENTRIES, MAX_LASTING_VALUES};

/// A put or a deletion that is to belong to the fabric.
#[derive(Clone, Copy)]
pub struct LastingEntry<'a> {
    pub name: &'a Name,
    pub version: u64,
    /// Absent for a deletion.
    pub value: Option<&'a [u8]>,
}

/// One of the last versions of a name. Its text is from the network: escape it before showing it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PastVersion {
    pub entry: TableEntry,
    pub origin_name: String,
    pub user: String,
    /// The write that replaced it was made without having seen it.
    pub is_unseen: bool,
}

/// One page for each topic, unless that would be too large. `entries` must be in order of name.
pub(in crate::table) fn write_pages(
    store: &Store,
    (writer, writer_name, user): (SystemId, &str, &str),
    mut entries: Vec<LastingEntry>,
) -> Vec<LastingPage> {
    entries.sort_by_key(|entry| topic_of(entry.name.as_str()));
    let (mut rest, mut pages) = (&entries[..], Vec::new());
    while let Some(first) = rest.first() {
        let (topic, mut bytes) = (topic_of(first.name.as_str()), 0);
        let fits = |entry: &&LastingEntry| {
            bytes += entry.value.map_or(0, <[u8]>::len);
            topic_of(entry.name.as_str()) == topic && bytes <= MAX_LASTING_VALUES
        };
        let part;
        (part, rest) = rest.split_at(rest.iter().take(MAX_LASTING_ENTRIES).take_while(fits).count().max(1));
        let facts = part.iter().map(|entry| {
            let seen = store.latest(entry.name.as_str()).map_or((0, SystemId(0)), TableEntry::lateness);
            EntryFacts { is_deletion: entry.value.is_none(), seen_version: seen.0, seen_origin: seen.1 }
        });
        let head = LastingHead {
            writer,
            writer_name: writer_name.into(),
            user: short_name(user).into(),
            topic: topic.into(),
            facts: facts.collect(),
        };
        let fields = part.iter().map(|&LastingEntry { name, version, value }| PageEntry {
            name: name.as_str().as_bytes(),
            version,
            value: value.unwrap_or_default(),
        });
        pages.push(LastingPage::write(&head, Page::write(writer, PageHead::default(), &[], fields)));
    }
    pages
}

/// The latest comes first.
pub(in crate::table) fn history(store: &Store, name: &str) -> Vec<PastVersion> {
    let (mut history, mut seen_by_next) = (Vec::new(), None);
    for Version { entry, page } in store.versions(name) {
        let Some(kept) = store.get(*page) else { continue };
        let LastingHead { writer_name, user, facts, .. } = kept.page.head();
        let own = kept.page.page().entries().zip(facts).find(|((_, it), _)| it.name == name.as_bytes());
        history.push(PastVersion {
            entry: entry.clone(),
            origin_name: short_name(&writer_name).into(),
            user: short_name(&user).into(),
            // A later one was seen if the history has a gap, where the limit has taken a version out.
            is_unseen: seen_by_next.is_some_and(|seen| seen < entry.lateness()),
        });
        seen_by_next = own.map(|(_, facts)| (facts.seen_version, facts.seen_origin));
    }
    history
}
