//! Writes lasting pages, and reads a name's history out of them.

use super::store::{HISTORY, Store, Version};
use crate::config::short_name;
use crate::table::entry::TableEntry;
use crate::table::topic::topic_of;
use crate::trust::{Certificate, Signature};
use crate::types::{Name, SystemId};
use crate::wire::{Binary, EntryFacts, LastingHead, LastingPage, Page, PageEntry, PageHead};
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

type Signer<'a> = &'a dyn Fn(&[u8]) -> Signature;

/// Who writes a page.
pub(in crate::table) struct Author<'a> {
    pub id: SystemId,
    pub name: &'a str,
    pub user: &'a str,
    /// In place of the topics of the names.
    pub topic: Option<&'static str>,
    pub certificate: Option<&'a Certificate>,
    pub sign: Option<Signer<'a>>,
}

/// One page for each topic, unless that would be too large. `entries` must be in order of name, and `seen` gives the
/// latest version of one that the writer has.
pub(in crate::table) fn write_pages<'a>(
    author: Author,
    mut entries: Vec<LastingEntry<'a>>,
    seen: impl Fn(&str) -> Option<(u64, SystemId)>,
) -> Vec<LastingPage> {
    let topic_of = |name: &'a str| author.topic.unwrap_or(topic_of(name));
    entries.sort_by_key(|entry| topic_of(entry.name.as_str()));
    let (mut rest, mut pages) = (&entries[..], Vec::new());
    while let Some(first) = rest.first() {
        let (topic, mut bytes) = (topic_of(first.name.as_str()), 0);
        let fits = |entry: &&LastingEntry<'a>| {
            bytes += entry.value.map_or(0, <[u8]>::len);
            topic_of(entry.name.as_str()) == topic && bytes <= MAX_LASTING_VALUES
        };
        let part;
        (part, rest) = rest.split_at(rest.iter().take(MAX_LASTING_ENTRIES).take_while(fits).count().max(1));
        let facts = part.iter().map(|entry| {
            let seen = seen(entry.name.as_str()).unwrap_or((0, SystemId(0)));
            EntryFacts { is_deletion: entry.value.is_none(), seen_version: seen.0, seen_origin: seen.1 }
        });
        let head = LastingHead {
            writer: author.id,
            writer_name: author.name.into(),
            user: short_name(author.user).into(),
            certificate: author.certificate.map(|it| Binary(it.bytes().to_vec().into())),
            topic: topic.into(),
            facts: facts.collect(),
        };
        let fields = part.iter().map(|&LastingEntry { name, version, value }| PageEntry {
            name: name.as_str().as_bytes(),
            version,
            value: value.unwrap_or_default(),
        });
        let page = Page::write(author.id, PageHead::default(), &[], fields);
        pages.push(LastingPage::write(&head, page, |id| author.sign.map(|sign| sign(id))));
    }
    pages
}

/// The latest comes first.
pub(in crate::table) fn history(store: &Store, name: &str) -> Vec<PastVersion> {
    let (mut history, mut seen_by_next) = (Vec::new(), None);
    for Version { entry, page } in store.versions(name).iter().take(HISTORY) {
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
