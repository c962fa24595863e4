//! Follows whom a node believes. When that changes, the pages that it keeps are looked at again, one in each step.

use std::collections::BTreeMap;

use super::decree::{self, Decrees};
use super::store::{Serial, Store};
use crate::table::belief::{self, Distrust};
use crate::table::entry::TableEntry;
use crate::trust::{Certificate, Trust};
use crate::types::SystemId;
use crate::wire::{DECREES, LastingPage};

#[derive(Default)]
pub(in crate::table) struct Audit {
    /// With the revocations of the decrees.
    pub trust: Trust,
    pub decrees: Decrees,
    /// The pages up to here have been looked at. Absent if all have.
    done: Option<Serial>,
    /// How many pages this node keeps, and a new node would refuse.
    pub orphans: usize,
    /// For each name, the latest version and writer that a revocation has taken out.
    pub dropped: BTreeMap<Box<str>, (u64, SystemId)>,
    /// Rises whenever `trust` or the decrees change.
    pub serial: u64,
}

impl Audit {
    pub fn set_trust(&mut self, trust: Trust, store: &Store) {
        (self.trust, self.decrees) = (trust, Decrees::default());
        let decrees =
            store.after(Some(&DECREES.into()), 0).filter(|it| decree::is_genuine(&it.page, &self.trust));
        decrees.for_each(|kept| self.decrees.add(&kept.page));
        self.start();
    }

    /// For each decree that the node takes.
    pub fn note_decree(&mut self, page: &LastingPage) {
        if decree::is_genuine(page, &self.trust) {
            self.decrees.add(page);
            self.start();
        }
    }

    pub fn start(&mut self) {
        self.trust.set_revoked(self.decrees.revoked.clone());
        (self.done, self.orphans, self.serial) = (self.trust.own().map(|_| 0), 0, self.serial + 1);
    }

    pub fn is_under_way(&self) -> bool {
        self.done.is_some()
    }

    /// `speaker` is the certificate of the neighbour that has brought the page.
    pub fn judge(&self, page: &LastingPage, speaker: Option<&Certificate>) -> Result<(), Distrust> {
        match page.is_decree() {
            true if self.trust.own().is_none() || decree::is_genuine(page, &self.trust) => Ok(()),
            true => Err(Distrust::Forged),
            false if self.decrees.kept.contains(&page.id()) => Ok(()),
            false => belief::judge_page(&self.trust, page, speaker),
        }
    }

    /// Looks at the next page, and gives it if it must go. Entries go only if their writer is revoked: what the node
    /// has once believed must not vanish because a secret or an authority is retired.
    pub fn step(&mut self, store: &Store) -> Option<LastingPage> {
        let kept = store.after(None, self.done?).next();
        self.done = kept.map(|kept| kept.serial);
        let page = kept.map(|kept| &kept.page).filter(|it| !self.decrees.kept.contains(&it.id()))?;
        // A node with no credential takes any decree, and a false one must not stand in the way of a true one.
        if page.is_decree() {
            return (!decree::is_genuine(page, &self.trust)).then(|| page.clone());
        }
        let why = belief::writers_certificate(&self.trust, page).err()?;
        self.orphans += usize::from(!why.is_revocation());
        for entry in TableEntry::all_in(page.page()).filter(|_| why.is_revocation()) {
            let latest = self.dropped.entry(entry.name().into()).or_insert(entry.lateness());
            *latest = entry.lateness().max(*latest);
        }
        why.is_revocation().then(|| page.clone())
    }
}
