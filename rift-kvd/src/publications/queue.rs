//! Changes that wait for the disk, for earlier changes, or for their next step.

use std::ops::RangeInclusive;
use std::sync::Arc;

use rift_proto::{Direction, Key, Node, Time};
use tokio::sync::mpsc::UnboundedSender;

use super::{Applied, Outcome, Publications, Requester, Retention, STEP_KEYS};
use crate::storage::{Batch, StorageError, Write};

pub(super) struct Queued {
    change: Change,
    /// The writer owes a result for it. Results come in the order of the queue.
    awaits_disk: bool,
    outcomes: Option<UnboundedSender<Outcome>>,
}

pub(super) enum Change {
    /// `reserved` is its share of [`Publications::reserved`].
    Put { batch: Arc<Batch>, retention: Retention, deadline: Option<Time>, reserved: usize },
    /// `bits` are the keys still to be withdrawn.
    Delete { direction: Direction, bits: RangeInclusive<u32>, deleted: usize },
    /// Only rows change: those of expired keys.
    Tidy,
}

impl Publications {
    pub(super) fn enqueue(&mut self, change: Change, write: Option<Write>, requester: Option<Requester>) {
        let outcomes = requester.map(|requester| requester.outcomes.clone());
        self.queue.push_back(Queued { change, awaits_disk: write.is_some(), outcomes });
        match write {
            Some(write) => self.writer.submit(write),
            None => self.wake.notify_one(),
        }
    }

    /// Applies the changes at the front that are ready. Returns whether more may be.
    pub(super) fn advance_queue(&mut self, node: &mut Node) -> bool {
        let mut keys_changed = 0;
        while keys_changed < STEP_KEYS {
            let committed = match self.queue.front() {
                Some(Queued { awaits_disk: true, .. }) => self.writer.poll(),
                front => front.map(|_| Ok(())),
            };
            let Some(committed) = committed else { return false };
            let Some(Queued { mut change, outcomes, .. }) = self.queue.pop_front() else { return false };
            self.release(&change);
            let outcome = match committed {
                Ok(()) => self.apply(node, &mut change, &mut keys_changed).map(Ok),
                Err(error) => {
                    self.report(&error);
                    Some(Err(error))
                }
            };
            match (outcome, outcomes) {
                (Some(outcome), Some(outcomes)) => drop(outcomes.send(outcome)),
                (Some(_), None) => {}
                (None, outcomes) => self.queue.push_front(Queued { change, awaits_disk: false, outcomes }),
            }
        }
        true
    }

    /// Undoes the bookkeeping for a put that leaves the queue, published or refused.
    fn release(&mut self, change: &Change) {
        if let Change::Put { batch, retention, reserved, .. } = change {
            self.reserved -= reserved;
            if *retention == Retention::Disk {
                batch.slots().for_each(|slot| self.ledger.remove_incoming(slot));
            }
        }
    }

    /// `None` means that the change needs another step.
    fn apply(&mut self, node: &mut Node, change: &mut Change, keys_changed: &mut usize) -> Option<Applied> {
        match change {
            Change::Put { batch, retention, deadline, .. } => {
                self.publish(node, batch, *retention, *deadline);
                *keys_changed += batch.len();
                Some(Applied::Put)
            }
            Change::Delete { direction, bits, deleted } => {
                let keys: Vec<Key> = node.published(*direction, bits.clone()).take(STEP_KEYS + 1).collect();
                let (step, rest) = keys.split_at(keys.len().min(STEP_KEYS));
                *deleted += self.withdraw_all(node, *direction, step);
                *keys_changed += step.len();
                let Some(next) = rest.first() else { return Some(Applied::Deleted(*deleted)) };
                *bits = next.bits()..=*bits.end();
                None
            }
            Change::Tidy => Some(Applied::Deleted(0)),
        }
    }

    fn report(&mut self, error: &StorageError) {
        self.failures += 1;
        if self.throttle.admit("cannot write the state file") {
            tracing::error!("{error}; changes to disk keys are refused while this lasts");
        }
    }
}
