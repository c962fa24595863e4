//! A large batch or a large prefix delete, which is worked off over many turns.
//!
//! There is one at a time. Meanwhile other sessions go on, unless they touch its keys.

use std::ops::RangeInclusive;

use rift_proto::{Direction, Key, Node, Removal, Time};

use super::change::{Applied, Change, Failure, Outcome, Retention, SessionId, Submission};
use super::inbox::deadline_of;
use super::queue::Queued;
use super::{Publications, STEP_KEYS, Step, store};
use crate::storage::{Slot, Slots, Write};

/// Looking a key up takes far less time than changing it.
const SURVEYED_PER_STEP: usize = 4 * STEP_KEYS;

pub(super) struct LongChange {
    submission: Submission,
    deadline: Option<Time>,
    stage: Stage,
    /// The keys of a batch that are not published yet. Once it is surveyed, they count as reserved.
    new_keys: usize,
    /// The keys that a batch has added so far, which do not show yet, or that a delete has removed.
    changed: usize,
}

enum Stage {
    /// Waits until the queue has passed this mark, so that no earlier change of its keys is under way.
    Waiting(u64),
    /// Counts a batch's new keys from this index on, and finds the rows that a put to memory must remove.
    Surveying(usize, Vec<Slots>),
    Committing,
    /// The index in a batch, or the bits of a key under a prefix, at which it goes on.
    Applying(u32),
}

impl LongChange {
    pub fn holds_up(&self, session: SessionId, change: &Change) -> bool {
        session == self.submission.requester.session
            || change.span().is_some_and(|(direction, bits)| self.touches(direction, &bits))
    }

    pub fn touches(&self, direction: Direction, bits: &RangeInclusive<u32>) -> bool {
        self.submission.change.touches(direction, bits)
    }

    /// Whether it writes a row for this key, or has done so.
    pub fn stores(&self, direction: Direction, key: Key) -> bool {
        matches!(self.submission.change, Change::Put { keeping, .. } if keeping.retention == Retention::Disk)
            && matches!(self.stage, Stage::Committing | Stage::Applying(_))
            && self.touches(direction, &(key.bits()..=key.bits()))
    }

    pub fn hidden_keys(&self) -> usize {
        if matches!(self.submission.change, Change::Put { .. }) { self.changed } else { 0 }
    }
}

impl Publications {
    pub(super) fn start_long(&mut self, submission: Submission, now: Time) {
        let (deadline, stage) = (deadline_of(&submission.change, now), Stage::Waiting(self.queue.end_mark()));
        self.long = Some(LongChange { submission, deadline, stage, new_keys: 0, changed: 0 });
    }

    pub(super) fn can_advance_long(&self) -> bool {
        self.long.as_ref().is_some_and(|long| match long.stage {
            Stage::Waiting(mark) => self.queue.has_passed(mark),
            Stage::Committing => false,
            Stage::Surveying(..) | Stage::Applying(_) => true,
        })
    }

    /// Does one step, which must be alone in its turn: what a batch stages is hidden until it is complete.
    pub(super) fn advance_long(&mut self, node: &mut Node, step: &mut Step) {
        let Some(mut long) = self.long.take() else { return };
        let outcome = match std::mem::replace(&mut long.stage, Stage::Committing) {
            Stage::Waiting(_) => self.survey(node, &mut long, 0, Vec::new(), step.max_keys),
            Stage::Surveying(next, rows) => self.survey(node, &mut long, next, rows, step.max_keys),
            Stage::Committing => None,
            Stage::Applying(next) => self.apply_long(node, &mut long, next, step).map(Ok),
        };
        match outcome {
            Some(outcome) => self.finish(long.submission.requester, outcome),
            None => self.long = Some(long),
        }
    }

    /// Gives an outcome only if the change is refused.
    fn survey(
        &mut self,
        node: &Node,
        long: &mut LongChange,
        next: usize,
        mut rows: Vec<Slots>,
        max_keys: usize,
    ) -> Option<Outcome> {
        let write = match &long.submission.change {
            Change::Put { batch, keeping } => {
                let is_stored = keeping.retention == Retention::Disk;
                let end = batch.len().min(next + SURVEYED_PER_STEP);
                for (key, _) in (next..end).map(|index| batch.entry(index)) {
                    let slot = Slot::new(batch.direction, key);
                    long.new_keys += usize::from(!node.is_published(batch.direction, key));
                    rows.extend((!is_stored && self.ledger.is_on_disk(slot)).then_some(slot..=slot));
                }
                if end < batch.len() {
                    long.stage = Stage::Surveying(end, rows);
                    return None;
                }
                if long.new_keys > self.room(node, max_keys) {
                    return Some(Err(Failure::TooManyKeys(max_keys)));
                }
                self.reserved += long.new_keys;
                if is_stored {
                    Some(store(batch, *keeping))
                } else {
                    (!rows.is_empty()).then_some(Write::Remove(rows))
                }
            }
            Change::Delete { direction, prefix } => self.removal_under(Slot::under(*direction, *prefix)),
            Change::EndSession => None,
        };
        match write {
            Some(write) => self.enqueue(Queued::Long, Some(write)),
            None => long.stage = Stage::Applying(0),
        }
        None
    }

    /// Takes the result of the long change's write.
    pub(super) fn resume_long(&mut self, committed: Result<(), Failure>) {
        let Some(long) = self.long.take() else { return };
        match committed {
            Ok(()) => self.long = Some(LongChange { stage: Stage::Applying(0), ..long }),
            Err(failure) => {
                self.reserved -= long.new_keys;
                self.finish(long.submission.requester, Err(failure));
            }
        }
    }

    /// `None` means that it needs another step.
    fn apply_long(
        &mut self,
        node: &mut Node,
        long: &mut LongChange,
        next: u32,
        step: &mut Step,
    ) -> Option<Applied> {
        match &long.submission.change {
            Change::Put { batch, keeping } if (next as usize) < batch.len() => {
                let (mut index, published) = (next as usize, node.published_count());
                while index < batch.len() && !step.is_over(node) {
                    self.publish(node, batch, index, keeping.retention, long.deadline);
                    step.count(1);
                    index += 1;
                }
                node.hide_staged();
                let added = node.published_count() - published;
                // A key that has expired since the survey is new too, though nothing was reserved for it.
                let released = added.min(long.new_keys);
                (long.changed, long.new_keys) = (long.changed + added, long.new_keys - released);
                self.reserved -= released;
                long.stage = Stage::Applying(index as u32);
                None
            }
            Change::Put { .. } | Change::EndSession => {
                node.reveal();
                self.reserved -= long.new_keys;
                Some(Applied::Put)
            }
            Change::Delete { direction, prefix } => {
                let bits = next.max(*prefix.range().start())..=*prefix.range().end();
                for key in Vec::from_iter(node.published(*direction, bits).take(STEP_KEYS + 1)) {
                    if step.is_over(node) {
                        long.stage = Stage::Applying(key.bits());
                        return None;
                    }
                    long.changed +=
                        usize::from(self.withdraw(node, Slot::new(*direction, key), Removal::Withdrawn));
                    step.count(1);
                }
                Some(Applied::Deleted(long.changed))
            }
        }
    }
}
