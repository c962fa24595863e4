//! This node's own keys: how long each is kept, and the order in which changes take effect.
//!
//! A small change that does not involve the disk goes straight to the node. Any other is submitted to the
//! `inbox`, from where it is started as a short change (`queue`) or as the `long_change`. A change that
//! involves the disk is committed first and published after.

mod change;
mod inbox;
mod ledger;
mod long_change;
mod queue;

use std::sync::Arc;
use std::time::Instant;

use anyhow::Context;
pub use change::{Applied, Change, Failure, Keeping, Outcome, Requester, Retention, SessionId, Submission};
use inbox::Inbox;
use ledger::Ledger;
use long_change::LongChange;
use nix::unistd::{AccessFlags, access};
use prometheus_client::metrics::histogram::Histogram;
use queue::{Queue, Queued};
use rift_kv_client::messages::Problem;
use rift_proto::{Direction, Key, Node, Prefix, Removal, Time};
use tokio::sync::Notify;

use crate::observe::log::Throttle;
use crate::observe::problems::STORAGE;
use crate::storage::{self, Batch, Lifetime, Slot, Slots, StateDir, StorageError, Stored, Write, Writer};

/// One turn changes so many keys, which takes a millisecond or two if they lie together...
const STEP_KEYS: usize = 1024;
/// ...or so many TIEs, which takes about as long if the keys are scattered or the values are large.
const STEP_TIES: usize = 128;

pub struct Publications {
    ledger: Ledger,
    inbox: Inbox,
    queue: Queue,
    long: Option<LongChange>,
    /// The long change had the last step, so the others get the next.
    was_long_step: bool,
    /// How many keys the changes that have started may add.
    reserved: usize,
    /// Closed sessions that still have keys.
    closed: Vec<SessionId>,
    /// To be sent once the changes show.
    outcomes: Vec<(Requester, Outcome)>,
    writer: Writer,
    wake: Arc<Notify>,
    /// When `advance` will be called if nothing notifies `wake`.
    next_advance: Time,
    failures: u64,
    /// Why the last write failed, if it did.
    failing: Option<StorageError>,
    throttle: Throttle,
}

/// The work of one turn.
struct Step {
    now: Time,
    /// The setting `limits.published_keys`.
    max_keys: usize,
    keys_changed: usize,
}

impl Step {
    fn count(&mut self, keys: usize) {
        self.keys_changed += keys;
    }

    fn is_over(&self, node: &Node) -> bool {
        self.keys_changed >= STEP_KEYS || is_stage_full(node)
    }
}

pub(super) fn is_stage_full(node: &Node) -> bool {
    node.staged_ties() >= STEP_TIES
}

impl Publications {
    /// Publishes the stored keys.
    pub fn open(state_dir: &StateDir, node: &mut Node, now: Time) -> anyhow::Result<Publications> {
        let mut ledger = Ledger::default();
        let mut expired = Vec::new();
        let loaded = storage::load(&state_dir.database(), |stored, lifetime| {
            let Stored::Key { direction, key, value, target } = stored else { return Ok(()) };
            let slot = Slot::new(direction, key);
            let deadline = match lifetime {
                Lifetime::Unlimited => None,
                Lifetime::Left(left) => Some(now + left),
                Lifetime::Over => {
                    expired.push(slot);
                    return Ok(());
                }
            };
            node.restore(direction, key, value, target)?;
            ledger.record(slot, Retention::Disk, deadline);
            Ok(())
        })?;
        if !expired.is_empty() {
            tracing::info!(keys = expired.len(), "stored keys have expired while the daemon was down");
        }
        if let Err(error) = access(state_dir.path(), AccessFlags::W_OK) {
            let path = state_dir.path().display();
            tracing::warn!("cannot write to {path} ({}): changes to disk keys will be refused", error.desc());
        }
        let wake = Arc::new(Notify::new());
        let writer = Writer::start(loaded, wake.clone()).context("cannot start a thread")?;
        let mut publications = Publications {
            ledger,
            inbox: Inbox::default(),
            queue: Queue::default(),
            long: None,
            was_long_step: false,
            outcomes: Vec::new(),
            reserved: 0,
            closed: Vec::new(),
            writer,
            wake,
            next_advance: Time::ZERO,
            failures: 0,
            failing: None,
            throttle: Throttle::default(),
        };
        publications.drop_rows(expired);
        Ok(publications)
    }

    /// The published keys, but for those of a batch that does not show yet.
    pub fn shown_count(&self, node: &Node) -> usize {
        node.published_count().saturating_sub(self.long.as_ref().map_or(0, LongChange::hidden_keys))
    }

    /// Stages a checked batch if nothing stands in its way. Its session must have no change under way.
    pub fn try_put(
        &mut self,
        node: &mut Node,
        batch: &Batch,
        keeping: Keeping,
        max_keys: usize,
        now: impl FnOnce() -> Time,
    ) -> Option<Applied> {
        let is_held = |key: Key| {
            self.long.as_ref().is_some_and(|it| it.touches(batch.direction, &(key.bits()..=key.bits())))
        };
        let must_wait = keeping.retention == Retention::Disk
            || batch
                .keys()
                .any(|key| self.ledger.is_on_disk(Slot::new(batch.direction, key)) || is_held(key));
        if must_wait || !is_short_put(node, batch) || !self.has_room(node, batch, max_keys) {
            return None;
        }
        let deadline = keeping.ttl.map(|ttl| now() + ttl);
        (0..batch.len()).for_each(|index| self.publish(node, batch, index, keeping.retention, deadline));
        Some(Applied::Put)
    }

    /// As [`try_put`](Self::try_put).
    pub fn try_delete(&mut self, node: &mut Node, direction: Direction, prefix: Prefix) -> Option<Applied> {
        let must_wait = self.ledger.is_any_on_disk(&Slot::under(direction, prefix))
            || self.long.as_ref().is_some_and(|long| long.touches(direction, &prefix.range()));
        (!must_wait && is_short_delete(node, direction, prefix))
            .then(|| Applied::Deleted(self.withdraw_under(node, direction, prefix)))
    }

    /// Takes a change, for [`advance`](Self::advance) to carry out.
    pub fn accept(&mut self, submission: Submission) {
        self.inbox.push(submission);
    }

    /// Notified when `advance` is due before the time that it returned.
    pub fn wake(&self) -> Arc<Notify> {
        self.wake.clone()
    }

    /// Stages one turn's worth of changes. Returns when to call again.
    pub fn advance(&mut self, node: &mut Node, max_keys: usize, now: Time) -> Time {
        let mut step = Step { now, max_keys, keys_changed: 0 };
        self.was_long_step = !self.was_long_step && self.can_advance_long();
        if self.was_long_step {
            self.advance_long(node, &mut step);
        } else {
            // Expiry and closed sessions come first, so that no stream of requests can put them off.
            self.expire(node, &mut step);
            self.withdraw_closed(node, &mut step);
            self.advance_queue(node, &mut step);
            self.advance_inbox(node, &mut step);
        }
        let is_busy =
            self.was_long_step || self.can_advance_long() || step.is_over(node) || !self.closed.is_empty();
        let next_expiry = self.ledger.next_to_expire().map_or(Time::NEVER, |(deadline, _)| deadline);
        self.next_advance = if is_busy { now } else { next_expiry };
        self.next_advance
    }

    /// To be called after the turn that follows [`advance`](Self::advance).
    pub fn send_outcomes(&mut self) {
        for (requester, outcome) in self.outcomes.drain(..) {
            // The client may have gone.
            _ = requester.outcomes.send(outcome);
        }
    }

    /// Seconds for each commit to the state file.
    pub fn commit_latency(&self) -> Histogram {
        self.writer.latency()
    }

    /// How many changes could not be written to the state file.
    pub fn storage_failures(&self) -> u64 {
        self.failures
    }

    pub fn problem(&self) -> Option<Problem> {
        let cure = "changes to disk keys are refused. Free space on that disk, or make it writable";
        let refusing = self.failing.as_ref().map(|error| format!("{error}; {cure}"));
        let message = match (refusing, self.writer.trouble()) {
            (Some(refusing), Some(trouble)) if !refusing.starts_with(&*trouble) => {
                format!("{refusing}. Also: {trouble}")
            }
            (refusing, trouble) => refusing.or(trouble.as_deref().cloned())?,
        };
        Some(Problem::new(STORAGE, message))
    }

    /// Closes the state file.
    pub fn close(&mut self) {
        self.writer.close();
    }

    fn finish(&mut self, requester: Requester, outcome: Outcome) {
        self.outcomes.push((requester, outcome));
    }

    /// How many more keys may be published, once all the changes that have started are done.
    fn room(&self, node: &Node, max_keys: usize) -> usize {
        max_keys.saturating_sub(node.published_count() + self.reserved)
    }

    fn has_room(&self, node: &Node, batch: &Batch, max_keys: usize) -> bool {
        let room = self.room(node, max_keys);
        batch.len() <= room || foldhash::HashSet::from_iter(new_keys(node, batch)).len() <= room
    }

    /// Stages one key of a batch.
    fn publish(
        &mut self,
        node: &mut Node,
        batch: &Batch,
        index: usize,
        retention: Retention,
        deadline: Option<Time>,
    ) {
        let (key, value) = batch.entry(index);
        let staged = node.put(batch.direction, key, value, batch.target);
        debug_assert!(staged.is_ok(), "the batch was not checked");
        self.ledger.record(Slot::new(batch.direction, key), retention, deadline);
        if let Some(deadline) = deadline.filter(|&deadline| deadline < self.next_advance) {
            self.next_advance = deadline;
            self.wake.notify_one();
        }
    }

    fn withdraw(&mut self, node: &mut Node, slot: Slot, why: Removal) -> bool {
        self.ledger.forget(slot);
        slot.parts().is_some_and(|(direction, key)| node.delete(direction, key, why))
    }

    fn withdraw_under(&mut self, node: &mut Node, direction: Direction, prefix: Prefix) -> usize {
        let slots: Vec<_> =
            node.published(direction, prefix.range()).map(|key| Slot::new(direction, key)).collect();
        slots.into_iter().filter(|&slot| self.withdraw(node, slot, Removal::Withdrawn)).count()
    }

    fn withdraw_closed(&mut self, node: &mut Node, step: &mut Step) {
        while !step.is_over(node)
            && let Some(&session) = self.closed.last()
        {
            match self.ledger.first_of_session(session) {
                Some(slot) => _ = self.withdraw(node, slot, Removal::Withdrawn),
                None => _ = self.closed.pop(),
            }
            step.count(1);
        }
    }

    /// Does not wait for the disk: a row past its deadline is never loaded.
    fn expire(&mut self, node: &mut Node, step: &mut Step) {
        let mut rows = Vec::new();
        while !step.is_over(node)
            && let Some((_, slot)) =
                self.ledger.next_to_expire().filter(|&(deadline, _)| deadline <= step.now)
        {
            let is_replaced =
                self.long.as_ref().zip(slot.parts()).is_some_and(|(long, (way, key))| long.stores(way, key));
            if self.ledger.has_settled_row(slot) && !is_replaced {
                rows.push(slot);
            }
            self.withdraw(node, slot, Removal::Expired);
            step.count(1);
        }
        self.drop_rows(rows);
    }

    fn drop_rows(&mut self, slots: Vec<Slot>) {
        if let Some(write) = removal(slots.into_iter()) {
            self.enqueue(Queued::Tidy, Some(write));
        }
    }

    fn removal_under(&self, slots: Slots) -> Option<Write> {
        self.ledger.is_any_on_disk(&slots).then(|| Write::Remove(vec![slots]))
    }
}

/// Whether one turn can publish it.
fn is_short_put(node: &Node, batch: &Batch) -> bool {
    batch.len() <= STEP_KEYS
        && batch.value_bytes() <= STEP_TIES * node.max_value_size()
        && (batch.len() <= STEP_TIES || node.ties_holding(batch.direction, batch.keys()) <= STEP_TIES)
}

fn is_short_delete(node: &Node, direction: Direction, prefix: Prefix) -> bool {
    node.published(direction, prefix.range()).nth(STEP_TIES).is_none()
}

fn new_keys(node: &Node, batch: &Batch) -> impl Iterator<Item = Key> {
    batch.keys().filter(|&key| !node.is_published(batch.direction, key))
}

fn store(batch: &Arc<Batch>, keeping: Keeping) -> Write {
    Write::Store {
        batch: batch.clone(),
        deadline: keeping.ttl.and_then(|ttl| Instant::now().checked_add(ttl)),
    }
}

fn removal(slots: impl Iterator<Item = Slot>) -> Option<Write> {
    let ranges: Vec<_> = slots.map(|slot| slot..=slot).collect();
    (!ranges.is_empty()).then_some(Write::Remove(ranges))
}
