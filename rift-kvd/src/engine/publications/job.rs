//! A change that has started. Every change goes through the same stages. A *short* job fits in one turn, and waits
//! only for the disk. A *long* one, which is a large batch or a large prefix delete, takes many turns.

use std::sync::Arc;
use std::time::Instant;

use rift_proto::{Intent, Node, Removal, Time};

use super::change::{Applied, Change, Failure, Retention, Submission, time_of_day};
use super::fabric::Draft;
use super::ledger::Ledger;
use super::staging::{self, Growth};
use super::{SHORT_KEYS, Step};
use crate::storage::{Items, Place, Places, Scope, Write};

/// How many items a long job surveys between two looks at the clock.
const SURVEYED_AT_ONCE: usize = 32;
/// How many places a long delete looks up in one turn.
const DELETED_AT_MOST: usize = 512;

pub(super) struct Job {
    pub submission: Submission,
    pub is_long: bool,
    pub stage: Stage,
    /// How much a put has yet to add. After the survey, that much room is reserved.
    pub growth: Growth,
    pub draft: Draft,
    /// The version that a rollback has got.
    version: u64,
    deadline: Option<Time>,
    /// The rows that a put must remove, since it replaces them and is not for the disk.
    outdated_rows: Vec<Places>,
    /// How many keys a long put has added so far, which do not show yet, or how many a delete has removed.
    changed: usize,
}

pub(super) enum Stage {
    /// A long job waits until the queue has passed this mark, so that no earlier change to its places is under way.
    Waiting(u64),
    /// Working out what the change adds. A put goes on from the index, and a delete from the place.
    Surveying(usize, Place),
    /// In the queue.
    Committing,
    /// Staging the change in the node. A put goes on from the index, and a delete from the place.
    Applying(usize, Place),
}

pub(super) const SURVEYING: Stage = Stage::Surveying(0, Place::FIRST);
pub(super) const APPLYING: Stage = Stage::Applying(0, Place::FIRST);

impl Job {
    pub fn new(
        submission: Submission,
        user: Option<String>,
        stage: Stage,
        now: impl FnOnce() -> Time,
    ) -> Job {
        let ttl = if let Change::Put { ttl, .. } = submission.change { ttl } else { None };
        let (is_long, deadline) = (matches!(stage, Stage::Waiting(_)), ttl.map(|ttl| now() + ttl));
        Job {
            submission,
            is_long,
            stage,
            growth: Growth::default(),
            draft: Draft { user: user.unwrap_or_default(), ..Draft::default() },
            version: 0,
            deadline,
            outdated_rows: Vec::new(),
            changed: 0,
        }
    }

    /// Whether another change must wait for this long one: it is of the same session, or has a place in common.
    pub fn holds_up(&self, other: &Submission) -> bool {
        let touches = |places: Places| self.submission.change.touches(&places);
        other.session == self.submission.session
            || other.change.span().is_some_and(touches)
                && match &other.change {
                    Change::Put { items, .. } if items.len() <= SHORT_KEYS => {
                        items.places().any(|place| touches(place.alone()))
                    }
                    _ => true,
                }
    }

    /// Whether it writes a row for this place, or has done so.
    pub fn stores(&self, place: &Place) -> bool {
        matches!(self.submission.change, Change::Put { retention: Retention::Disk, .. })
            && matches!(self.stage, Stage::Committing | Stage::Applying(..))
            && self.submission.change.touches(&place.alone())
    }

    pub fn hidden_keys(&self) -> usize {
        if matches!(self.submission.change, Change::Put { .. }) { self.changed } else { 0 }
    }

    /// The places that later changes must take into account while this short job is queued.
    pub fn pending_places(&self) -> impl Iterator<Item = Place> {
        let items = match &self.submission.change {
            Change::Put { items: items @ Items::Entries(_), .. }
            | Change::Put { items, retention: Retention::Disk, .. } => Some(items),
            _ => None,
        };
        let rolled_back =
            if let Change::Rollback(it) = &self.submission.change { Some(&it.name) } else { None };
        let drafted = self.draft.deleted.iter().chain(rolled_back).cloned().map(Place::Entry);
        items.into_iter().flat_map(Items::places).chain(drafted)
    }

    /// Surveys one step's worth. Returns whether the survey is complete.
    pub fn survey(&mut self, node: &Node, ledger: &Ledger, step: &mut Step) -> Result<bool, Failure> {
        let (mut next, mut first) = match &self.stage {
            Stage::Surveying(next, first) => (*next, first.clone()),
            _ => (0, Place::FIRST),
        };
        let (items, retention) = match &self.submission.change {
            Change::Put { items, retention, .. } => (items, retention),
            Change::Delete { scope: Scope::Keys(..), .. } | Change::EndSession => return Ok(true),
            Change::Delete { scope, if_version } => {
                if let (Scope::Name(name), Some(_)) = (scope, if_version) {
                    node.table().plan(
                        name,
                        Intent { if_version: *if_version, ..Intent::default() },
                        time_of_day(),
                    )?;
                }
                while !self.is_long || step.goes_on(node) {
                    let Some(rest) = self.draft.add_deletions(node.table(), scope, &first)? else {
                        return Ok(true);
                    };
                    first = rest;
                }
                self.stage = Stage::Surveying(0, first);
                return Ok(false);
            }
            Change::Decree(page) => {
                self.draft.pages = vec![page.clone()];
                return if node.table().is_decree(page) { Ok(true) } else { Err(Failure::OtherAuthority) };
            }
            Change::Rollback(rollback) => {
                (self.version, self.growth.fabric) = self.draft.add_rollback(node.table(), rollback)?;
                return Ok(true);
            }
        };
        while next < items.len() && (!self.is_long || step.goes_on(node)) {
            let end = if self.is_long { items.len().min(next + SURVEYED_AT_ONCE) } else { items.len() };
            let places = (next..end).filter(|_| *retention != Retention::Disk).map(|it| items.place(it));
            self.outdated_rows
                .extend(places.filter(|it| ledger.is_stored_or_pending(it)).map(|it| it.alone()));
            self.growth = self.growth + staging::survey(node, items, next..end, &mut self.draft)?;
            next = end;
        }
        self.stage = Stage::Surveying(next, first);
        Ok(next == items.len())
    }

    /// After the survey: what must be committed before the change may show.
    pub fn take_write(&mut self, ledger: &Ledger) -> Option<Write> {
        let rows = self.take_rows(ledger);
        if self.draft.pages.is_empty() {
            return rows;
        }
        let pages = self.draft.pages.iter().map(|page| (page.id(), Some(page.clone())));
        Some(Write::Pages(Arc::new(pages.collect()), rows.map(Box::new)))
    }

    fn take_rows(&mut self, ledger: &Ledger) -> Option<Write> {
        let rows = match &self.submission.change {
            Change::Put { items, retention: Retention::Disk, ttl } => {
                let deadline = ttl.and_then(|ttl| Instant::now().checked_add(ttl));
                return Some(Write::Store { items: items.clone(), deadline });
            }
            Change::Delete { scope, .. }
                if scope.ranges().iter().any(|it| ledger.is_any_stored_or_pending(it)) =>
            {
                scope.ranges().into_vec()
            }
            _ => std::mem::take(&mut self.outdated_rows),
        };
        (!rows.is_empty()).then_some(Write::Remove(rows))
    }

    /// Stages a short job, or one step's worth of a long one. Returns `None` if it needs another step.
    pub fn apply(&mut self, node: &mut Node, ledger: &mut Ledger, step: &mut Step) -> Option<Applied> {
        let Stage::Applying(index, first) = &mut self.stage else { return None };
        // Deletions come first, so that an entry of this node that one hides does not show meanwhile.
        while self.draft.publish_next(node) {
            if self.is_long && !step.goes_on(node) {
                return None;
            }
        }
        match &self.submission.change {
            Change::Decree(_) => Some(Applied::Decreed),
            Change::Rollback(_) => Some(Applied::RolledBack(self.version)),
            Change::Put { items, retention, .. } if *index < items.len() => {
                let before = self.is_long.then(|| Growth::published(node));
                while *index < items.len() && (!self.is_long || step.goes_on(node)) {
                    if items.is_own(*index) {
                        staging::put(node, items, *index);
                        ledger.record(&items.place(*index), *retention, self.deadline);
                    }
                    *index += 1;
                }
                let Some(before) = before else {
                    if staging::is_bound(items) {
                        node.table_mut().bind_staged();
                    }
                    return Some(Applied::Put);
                };
                node.hide_staged();
                // A key that has expired since the survey is added anew, though no room was reserved for it.
                let added = Growth::published(node) - before;
                (self.changed, self.growth) = (self.changed + added.keys, self.growth - added);
                None
            }
            Change::Put { .. } | Change::EndSession => {
                if self.is_long {
                    node.reveal();
                }
                Some(Applied::Put)
            }
            Change::Delete { scope, .. } => {
                let most = if self.is_long { DELETED_AT_MOST + 1 } else { usize::MAX };
                for (count, place) in
                    (1..).zip(Vec::from_iter(staging::published(node, scope, first).take(most)))
                {
                    if self.is_long && (count == most || !step.goes_on(node)) {
                        *first = place;
                        return None;
                    }
                    let is_counted = matches!(&place, Place::Entry(name) if self.draft.deleted.binary_search(name).is_ok());
                    self.changed +=
                        usize::from(withdraw(node, ledger, &place, Removal::Withdrawn) && !is_counted);
                }
                Some(Applied::Deleted(self.changed + self.draft.deleted.len()))
            }
        }
    }
}

/// Returns whether anything was published in that place.
pub(super) fn withdraw(node: &mut Node, ledger: &mut Ledger, place: &Place, why: Removal) -> bool {
    ledger.forget(place);
    staging::delete(node, place, why)
}
