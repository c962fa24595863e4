//! Applies a long change: a large batch or a large prefix delete, which takes many turns.
//!
//! There is one at a time. Meanwhile other sessions go on, unless they touch its places. `Stage` lists its
//! steps.

use rift_proto::{Node, Removal, Time};

use super::change::{Applied, Change, Failure, Outcome, Retention, SessionId, Submission};
use super::inbox::deadline_of;
use super::queue::Queued;
use super::staging::{self, Growth};
use super::{Publications, STEP_KEYS, Step, store};
use crate::storage::{Place, Places, Write};

/// How many keys one step surveys. Looking a key up takes far less time than changing it.
const SURVEYED_PER_STEP: usize = 4 * STEP_KEYS;

pub(super) struct LongChange {
    submission: Submission,
    deadline: Option<Time>,
    stage: Stage,
    /// How much a batch has yet to add. After the survey, that much room is reserved.
    growth: Growth,
    /// How many keys a batch has added so far, which do not show yet, or how many a delete has removed.
    changed: usize,
}

enum Stage {
    /// Waiting until the queue has passed this mark, so that no earlier change to its places is under way.
    Waiting(u64),
    /// Surveying a batch from this index on: working out what it adds, and collecting the rows that it must
    /// remove if it is not put to the disk.
    Surveying(usize, Vec<Places>),
    Committing,
    /// Staging the change in the node. A batch goes on from the index, and a delete from the place.
    Applying(usize, Place),
}

const APPLYING: Stage = Stage::Applying(0, Place::FIRST);

impl LongChange {
    pub fn holds_up(&self, session: SessionId, change: &Change) -> bool {
        session == self.submission.requester.session
            || change.span().is_some_and(|places| self.touches(&places))
    }

    pub fn touches(&self, places: &Places) -> bool {
        self.submission.change.touches(places)
    }

    /// Whether it writes a row for this place, or has done so.
    pub fn stores(&self, place: &Place) -> bool {
        matches!(self.submission.change, Change::Put { keeping, .. } if keeping.retention == Retention::Disk)
            && matches!(self.stage, Stage::Committing | Stage::Applying(..))
            && self.touches(&place.alone())
    }

    pub fn hidden_keys(&self) -> usize {
        if matches!(self.submission.change, Change::Put { .. }) { self.changed } else { 0 }
    }
}

impl Publications {
    pub(super) fn start_long(&mut self, submission: Submission, now: Time) {
        let (deadline, stage) = (deadline_of(&submission.change, now), Stage::Waiting(self.queue.end_mark()));
        self.long = Some(LongChange { submission, deadline, stage, growth: Growth::default(), changed: 0 });
    }

    pub(super) fn can_advance_long(&self) -> bool {
        self.long.as_ref().is_some_and(|long| match long.stage {
            Stage::Waiting(mark) => self.queue.has_passed(mark),
            Stage::Committing => false,
            Stage::Surveying(..) | Stage::Applying(..) => true,
        })
    }

    /// Does one step of the long change. No other change may share its turn: all that is staged with a batch
    /// stays hidden until the batch is complete.
    pub(super) fn advance_long(&mut self, node: &mut Node, step: &mut Step) {
        let Some(mut long) = self.long.take() else { return };
        let outcome: Option<Outcome> = match std::mem::replace(&mut long.stage, Stage::Committing) {
            Stage::Waiting(_) => self.survey(node, &mut long, 0, Vec::new(), step.max_keys).err().map(Err),
            Stage::Surveying(next, rows) => {
                self.survey(node, &mut long, next, rows, step.max_keys).err().map(Err)
            }
            Stage::Committing => None,
            Stage::Applying(index, place) => self.apply_long(node, &mut long, index, &place, step).map(Ok),
        };
        match outcome {
            Some(outcome) => self.finish(long.submission.requester, outcome),
            None => self.long = Some(long),
        }
    }

    fn survey(
        &mut self,
        node: &Node,
        long: &mut LongChange,
        next: usize,
        mut rows: Vec<Places>,
        max_keys: usize,
    ) -> Result<(), Failure> {
        let write = match &long.submission.change {
            Change::Put { items, keeping } => {
                let is_stored = keeping.retention == Retention::Disk;
                let (mut end, mut work) = (next, 0);
                while end < items.len() && work < SURVEYED_PER_STEP {
                    let place = items.place(end);
                    rows.extend((!is_stored && self.ledger.is_on_disk(&place)).then(|| place.alone()));
                    (end, work) = (end + 1, work + staging::weight(items, end));
                }
                long.growth = long.growth + staging::survey(node, items, next..end)?;
                if end < items.len() {
                    long.stage = Stage::Surveying(end, rows);
                    return Ok(());
                }
                self.check_room(node, long.growth, max_keys)?;
                self.reserved = self.reserved + long.growth;
                if is_stored {
                    Some(store(items, *keeping))
                } else {
                    (!rows.is_empty()).then_some(Write::Remove(rows))
                }
            }
            Change::Delete(scope) => self.removal_of(scope),
            Change::EndSession => None,
        };
        match write {
            Some(write) => self.enqueue(Queued::Long, Some(write)),
            None => long.stage = APPLYING,
        }
        Ok(())
    }

    /// Goes on with the long change, or fails it, once the result of its write is known.
    pub(super) fn resume_long(&mut self, committed: Result<(), Failure>) {
        let Some(long) = self.long.take() else { return };
        match committed {
            Ok(()) => self.long = Some(LongChange { stage: APPLYING, ..long }),
            Err(failure) => {
                self.reserved = self.reserved - long.growth;
                self.finish(long.submission.requester, Err(failure));
            }
        }
    }

    /// Stages one step's worth of the change. Returns `None` if it needs another step.
    fn apply_long(
        &mut self,
        node: &mut Node,
        long: &mut LongChange,
        mut index: usize,
        first: &Place,
        step: &mut Step,
    ) -> Option<Applied> {
        match &long.submission.change {
            Change::Put { items, keeping } if index < items.len() => {
                let before = Growth::published(node);
                while index < items.len() && !step.is_over(node) {
                    self.publish(node, items, index, keeping.retention, long.deadline, step);
                    index += 1;
                }
                node.hide_staged();
                let added = Growth::published(node) - before;
                // A key that has expired since the survey is added anew, though no room was reserved for it.
                let left = long.growth - added;
                self.reserved = self.reserved - (long.growth - left);
                (long.changed, long.growth) = (long.changed + added.keys, left);
                long.stage = Stage::Applying(index, Place::FIRST);
                None
            }
            Change::Put { .. } | Change::EndSession => {
                node.reveal();
                self.reserved = self.reserved - long.growth;
                Some(Applied::Put)
            }
            Change::Delete(scope) => {
                for place in Vec::from_iter(staging::published(node, scope, first).take(STEP_KEYS + 1)) {
                    if step.is_over(node) {
                        long.stage = Stage::Applying(0, place);
                        return None;
                    }
                    long.changed += usize::from(self.withdraw(node, &place, Removal::Withdrawn));
                    step.count(staging::weight_of_place(&place));
                }
                Some(Applied::Deleted(long.changed))
            }
        }
    }
}
