//! Entries that belong to the fabric. They travel in *lasting* pages, which every holder stores and gives to any
//! neighbour that lacks them, so they need neither their writer nor any other one node.
//!
//! Pages come in *deliveries*. One takes effect only as a whole, since it may have both a version and its deletion.

mod audit;
mod decree;
mod store;
mod write;

use std::collections::{BTreeSet, VecDeque};

use audit::Audit;
pub use decree::write_decrees;
pub use store::Unsaved;
use store::Version;
pub(super) use store::{Kept, Serial, Source, Store, bytes_of, key_of};
pub(super) use write::{Author, history, write_pages};
pub use write::{LastingEntry, PastVersion};

use super::belief::{self, Distrust};
use super::entry::TableEntry;
use super::limits::{self, TableError, TableSize};
use super::route::Partner;
use crate::config::TableLimits;
use crate::trust::{Certificate, CertifiedRole};
use crate::types::SystemId;
use crate::wire::{LastingPage, PageId};

/// No more deliveries are merged while this many pages wait to be shown.
const MAX_UNSHOWN: usize = 256;
/// The most entries that are shown in one step, to keep batches that overlap together.
const MAX_SHOWN_TOGETHER: usize = 1024;
/// The most that a page of deletions takes, with its certificate and names.
const MAX_HEAD_LEN: usize = 2048;
const MAX_DELETION_LEN: usize = 320;
/// However low the limits are, a few of the largest pages may be on their way.
const MIN_WAITING_BYTES: usize = 16 << 20;

struct Delivery {
    from: Partner,
    certificate: Option<Certificate>,
    pages: std::vec::IntoIter<LastingPage>,
}

/// What became of a page from a neighbour.
pub(super) struct Merged {
    pub from: Partner,
    pub page: LastingPage,
    pub outcome: Outcome,
}

/// The room that a write takes.
#[derive(Clone, Copy)]
pub(super) struct Need {
    pub growth: TableSize,
    /// The writer, if it has a leaf's credential.
    pub leaf: Option<SystemId>,
}

impl Need {
    pub fn new(growth: TableSize, writer: Option<&Certificate>) -> Need {
        Need {
            growth,
            leaf: writer.filter(|it| it.role() == CertifiedRole::Leaf).map(Certificate::system_id),
        }
    }
}

pub(super) enum Outcome {
    /// It is kept, or is of no use here.
    Taken,
    NoRoom(TableError, Need),
    Distrusted(Distrust),
}

#[derive(Default)]
pub(super) struct Lasting {
    pub store: Store,
    pub audit: Audit,
    pub limits: TableLimits,
    /// The pages up to here are of whole deliveries, and may be passed on.
    pub complete: Serial,
    /// `complete`, as it was when this node had last caught up with a neighbour.
    pub caught_up: Serial,
    /// Stored pages are still coming. Until all are here, some may be of versions that others replace.
    pub is_loading: bool,
    queue: VecDeque<Delivery>,
    queued_bytes: usize,
    is_amid_delivery: bool,
    /// The pages whose names may have another latest entry than the view has.
    unshown: VecDeque<LastingPage>,
    /// How many of the queued deliveries a reader waits for, and whether it waits for `unshown`.
    awaited: usize,
    is_unshown_awaited: bool,
    /// This node's own pages that no neighbour has said it has, while a client waits for that.
    unconfirmed: BTreeSet<PageId>,
}

impl Lasting {
    /// For a page on this node's disk.
    pub fn restore(&mut self, page: &LastingPage) {
        self.merge(page, Source::Disk);
        self.is_unshown_awaited = !self.unshown.is_empty();
        self.note_complete();
    }

    /// For a page that this node has written and stored. Gives the entries to show.
    pub fn publish(&mut self, page: &LastingPage) -> Vec<Latest> {
        self.keep(page, Source::Own);
        self.unconfirmed.insert(page.id());
        self.note_complete();
        if page.is_decree() { Vec::new() } else { self.latest_for(page.clone()) }
    }

    /// Whether a neighbour has a page of this node, or has no need of it any more.
    pub fn is_confirmed(&self, id: PageId) -> bool {
        self.store.get(id).is_none() || !self.unconfirmed.contains(&id)
    }

    /// A new session goes on from here, so that it brings the unconfirmed pages.
    pub fn session_start(&self) -> Serial {
        let unconfirmed = self.unconfirmed.iter().filter_map(|&id| self.store.get(id));
        unconfirmed.map(|kept| kept.serial - 1).fold(self.complete, Serial::min)
    }

    /// For a page that a neighbour has, or that no client waits for any more.
    pub fn settle(&mut self, id: PageId) {
        self.unconfirmed.remove(&id);
    }

    pub fn accept(&mut self, (from, certificate): (Partner, Option<Certificate>), pages: Vec<LastingPage>) {
        self.queued_bytes += pages.iter().map(bytes_of).sum::<usize>();
        self.queue.extend((!pages.is_empty()).then(|| Delivery {
            from,
            certificate,
            pages: pages.into_iter(),
        }));
    }

    /// Takes a decree at once, so that no limit and no delivery can hold it up. Returns whether it is genuine.
    pub fn take_decree(&mut self, page: &LastingPage, from: Partner) -> bool {
        let is_known = self.store.get(page.id()).is_some();
        if !is_known && self.audit.judge(page, None).is_ok() {
            self.keep(page, Source::Neighbor(from));
            self.complete = if self.is_loading { self.complete } else { self.store.last_serial };
            return true;
        }
        is_known
    }

    /// Has readers wait for all that has been delivered so far.
    pub fn await_delivered(&mut self) {
        self.awaited = self.queue.len();
        self.is_unshown_awaited = !self.unshown.is_empty();
    }

    /// Whether the view has all that a reader waits for.
    pub fn has_caught_up(&self) -> bool {
        !self.is_loading && self.awaited == 0 && !self.is_unshown_awaited
    }

    pub fn is_merging_awaited(&self) -> bool {
        self.awaited > 0
    }

    pub fn has_deliveries(&self) -> bool {
        !self.queue.is_empty()
    }

    pub fn can_merge(&self) -> bool {
        self.has_deliveries()
            && !self.is_loading
            && (self.is_amid_delivery || self.unshown.len() < MAX_UNSHOWN)
    }

    pub fn merge_one(&mut self) -> Option<Merged> {
        let delivery = self.can_merge().then(|| self.queue.front_mut())??;
        let (from, page) = (delivery.from, delivery.pages.next()?);
        self.is_amid_delivery = delivery.pages.len() > 0;
        self.queued_bytes -= bytes_of(&page);
        let speaker = delivery.certificate.clone();
        let outcome = self.judge(&page, speaker.as_ref());
        if matches!(outcome, Outcome::Taken) {
            self.merge(&page, Source::Neighbor(from));
        }
        // Each page would cost a check, and no sound neighbour sends such a one.
        if let (Outcome::Distrusted(Distrust::Forged), Some(delivery)) = (&outcome, self.queue.front_mut()) {
            self.queued_bytes -= delivery.pages.by_ref().map(|page| bytes_of(&page)).sum::<usize>();
            self.is_amid_delivery = false;
        }
        if !self.is_amid_delivery {
            self.queue.pop_front();
            self.note_complete();
            if self.awaited > 0 {
                (self.awaited, self.caught_up) = (self.awaited - 1, self.complete);
                self.is_unshown_awaited = !self.unshown.is_empty();
            }
        }
        Some(Merged { from, page, outcome })
    }

    fn judge(&self, page: &LastingPage, speaker: Option<&Certificate>) -> Outcome {
        if self.store.get(page.id()).is_some() {
            return Outcome::Taken;
        }
        if let Err(why) = self.audit.judge(page, speaker) {
            return Outcome::Distrusted(why);
        }
        let writer = belief::writers_certificate(&self.audit.trust, page).ok().flatten();
        let need = Need::new(self.growth(page), writer.as_ref());
        // Several nodes may write at once, each within the limits. So others take a quarter more than a writer does.
        self.check_room(need, 5).map_or_else(|why| Outcome::NoRoom(why, need), |()| Outcome::Taken)
    }

    fn merge(&mut self, page: &LastingPage, source: Source) {
        if self.keep(page, source) && !page.is_decree() {
            self.unshown.push_back(page.clone());
        }
    }

    /// Returns whether it has the latest entry of some name.
    fn keep(&mut self, page: &LastingPage, source: Source) -> bool {
        if page.is_decree() && self.store.get(page.id()).is_none() {
            self.audit.note_decree(page);
        }
        self.store.merge(page, source, self.limits.fabric_history_bytes)
    }

    pub fn can_audit(&self) -> bool {
        self.audit.is_under_way() && !self.is_loading
    }

    /// Drops the next page if it must go.
    pub fn audit_one(&mut self) {
        if let Some(page) = self.can_audit().then(|| self.audit.step(&self.store)).flatten() {
            self.store.remove(page.id());
            self.unshown.extend((!page.is_decree()).then_some(page));
        }
    }

    pub fn note_complete(&mut self) {
        if !self.is_amid_delivery && !self.is_loading {
            self.complete = self.store.last_serial;
        }
    }

    /// What a page would add. Deleting what is there adds nothing, so that it is never refused.
    pub fn growth(&self, page: &LastingPage) -> TableSize {
        let (mut names, mut freed, mut has_value) = (0, 0, false);
        for entry in TableEntry::all_lasting_in(page) {
            let old = self.store.latest(entry.name());
            if old.is_none_or(|old| old.lateness() <= entry.lateness()) {
                names += usize::from(old.is_none());
                has_value |= !entry.is_deletion();
                // A page is freed only with its last entry.
                let is_alone = |old: &&Version| old.entry.page().entry_count() == 1;
                let alone = self.store.versions(entry.name()).first().filter(is_alone);
                freed += alone.and_then(|old| self.store.get(old.page)).map_or(0, |it| bytes_of(&it.page));
            }
        }
        let is_padded = page.encoded_len() > MAX_HEAD_LEN + MAX_DELETION_LEN * page.page().entry_count();
        let bytes =
            if names > 0 || has_value || is_padded { bytes_of(page).saturating_sub(freed) } else { 0 };
        TableSize { entries: names, bytes }
    }

    /// Whether a write stays within so many quarters of the limits.
    pub fn check_room(&self, Need { growth, leaf }: Need, quarters: usize) -> Result<(), TableError> {
        let used = (self.store.size(), leaf.map(|leaf| self.store.size_of(leaf)));
        limits::check_fabric(self.limits, used, growth, quarters)
    }

    /// The most that may wait in deliveries.
    pub fn max_waiting_bytes(&self) -> usize {
        let TableLimits { fabric_bytes, fabric_history_bytes, .. } = self.limits;
        fabric_bytes.saturating_add(fabric_history_bytes).saturating_mul(2).max(MIN_WAITING_BYTES)
    }

    pub fn is_queue_full(&self) -> bool {
        self.queued_bytes > self.max_waiting_bytes()
    }

    pub fn can_show(&self) -> bool {
        !self.unshown.is_empty() && !self.is_amid_delivery && !self.is_loading && !self.audit.is_under_way()
    }

    /// The next entries for the view.
    pub fn next_to_show(&mut self) -> Option<Vec<Latest>> {
        let page = self.can_show().then(|| self.unshown.pop_front())??;
        self.is_unshown_awaited &= !self.unshown.is_empty();
        Some(self.latest_for(page))
    }

    /// The latest entry of each name in a page. Where that is in another page, all of that page is taken too.
    fn latest_for(&self, page: LastingPage) -> Vec<Latest> {
        let (mut seen, mut pages, mut found) = (BTreeSet::from([page.id()]), vec![page], Vec::new());
        while let Some(page) = pages.pop().filter(|_| found.len() < MAX_SHOWN_TOGETHER) {
            for named in TableEntry::all_in(page.page()) {
                let latest = self.store.versions(named.name()).first();
                let other = latest.filter(|it| seen.insert(it.page)).and_then(|it| self.store.get(it.page));
                pages.extend(other.map(|kept| kept.page.clone()));
                found.push(Latest { named, entry: latest.map(|version| version.entry.clone()) });
            }
        }
        found
    }

    /// Takes what the disk has yet to follow. That is never a part of a delivery.
    pub fn take_unsaved(&mut self) -> Unsaved {
        if self.is_amid_delivery { Unsaved::new() } else { std::mem::take(&mut self.store.unsaved) }
    }
}

/// The latest lasting entry of a name, if it has one.
pub(super) struct Latest {
    /// Some entry of that name.
    pub named: TableEntry,
    pub entry: Option<TableEntry>,
}
