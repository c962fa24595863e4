//! What a host has stored of the entries that belong to the fabric.

use std::collections::BTreeMap;

use rift_proto::wire::{LastingPage, PageId};
use rift_proto::{Node, SystemId};

/// A version, its writer, and its value unless it is a deletion.
pub(super) type Written = (u64, SystemId, Option<Vec<u8>>);

/// The lasting pages in a state file.
#[derive(Clone, Default)]
pub struct Disk {
    pub(super) pages: BTreeMap<PageId, LastingPage>,
}

impl Disk {
    pub(super) fn load(&self, node: &mut Node) {
        let read = |page: &LastingPage| LastingPage::decode(&page.encode()).expect("it was sound");
        self.pages.values().for_each(|page| node.table_mut().restore_lasting(&read(page)));
    }

    pub(super) fn follow(&mut self, node: &mut Node) {
        for (id, page) in node.table_mut().take_unsaved() {
            match page {
                Some(page) => self.pages.insert(id, page),
                None => self.pages.remove(&id),
            };
        }
    }

    /// The last ten versions of each name, the latest first.
    pub(super) fn histories(&self) -> BTreeMap<String, Vec<Written>> {
        let mut all = BTreeMap::<String, Vec<_>>::new();
        for (&id, page) in self.pages.iter().filter(|(_, page)| !page.is_decree()) {
            let head = page.head();
            for ((_, entry), facts) in page.page().entries().zip(head.facts) {
                let value = (!facts.is_deletion).then(|| entry.value.to_vec());
                let name = String::from_utf8_lossy(entry.name).into();
                all.entry(name).or_default().push((entry.version, head.writer, id, value));
            }
        }
        let last_ten = |mut versions: Vec<(u64, SystemId, PageId, _)>| {
            versions.sort();
            versions
                .into_iter()
                .rev()
                .take(10)
                .map(|(version, writer, _, value)| (version, writer, value))
                .collect()
        };
        all.into_iter().map(|(name, versions)| (name, last_ten(versions))).collect()
    }
}
