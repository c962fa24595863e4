//! This node's own keys: how long each is kept, and the order in which changes take effect.
//!
//! A change that involves the disk is committed first and published after. It waits in one queue,
//! and so does every later change from the same connection. Any other change goes straight to the node.

mod ledger;
mod queue;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use anyhow::Context;
use ledger::Ledger;
use nix::unistd::{AccessFlags, access};
use prometheus_client::metrics::histogram::Histogram;
use queue::{Change, Queued};
use rift_proto::{Direction, Key, Node, Prefix, Removal, Time};
use tokio::sync::Notify;
use tokio::sync::mpsc::UnboundedSender;

use crate::observe::log::Throttle;
use crate::storage::{self, Batch, Slot, StateDir, StorageError, Write, Writer};

/// Keys that one step of a long job changes: a millisecond or two, after which others get a turn.
const STEP_KEYS: usize = 2048;

/// Names a connection to the API.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SessionId(pub u64);

/// How long a key is kept, its ttl aside.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Retention {
    Disk,
    Memory,
    Session(SessionId),
}

/// What a change did. It is staged in the node, and shows after the next turn.
#[derive(Clone, Copy, Debug)]
pub enum Applied {
    Put,
    Deleted(usize),
}

pub type Outcome = Result<Applied, StorageError>;

/// Who asks for a change.
#[derive(Clone, Copy)]
pub struct Requester<'a> {
    /// Where the outcomes of queued changes go, in order.
    pub outcomes: &'a UnboundedSender<Outcome>,
    /// It has changes in the queue, which this one must not overtake.
    pub is_waiting: bool,
}

pub struct Publications {
    ledger: Ledger,
    queue: VecDeque<Queued>,
    /// How many keys the queue may add.
    reserved: usize,
    /// Closed sessions that still have keys.
    closed: Vec<SessionId>,
    writer: Writer,
    wake: Arc<Notify>,
    /// When `advance` will be called if nothing notifies `wake`.
    alarm: Time,
    failures: u64,
    throttle: Throttle,
}

impl Publications {
    /// Publishes the stored keys.
    pub fn open(state_dir: &StateDir, node: &mut Node, now: Time) -> anyhow::Result<Publications> {
        let mut ledger = Ledger::default();
        let mut expired = Vec::new();
        let wall_clock = SystemTime::now();
        storage::load(&state_dir.database(), |row| {
            let slot = Slot::new(row.direction, row.key);
            match row.deadline.map(|deadline| deadline.duration_since(wall_clock)).transpose() {
                Ok(ttl) => {
                    node.restore(row.direction, row.key, row.value, row.target)?;
                    ledger.record(slot, Retention::Disk, ttl.map(|ttl| now + ttl));
                }
                Err(_) => expired.push(slot),
            }
            Ok(())
        })?;
        if let Err(error) = access(state_dir.path(), AccessFlags::W_OK) {
            let path = state_dir.path().display();
            tracing::warn!("cannot write to {path} ({}): changes to disk keys will be refused", error.desc());
        }
        let wake = Arc::new(Notify::new());
        let writer = Writer::start(state_dir.database(), wake.clone()).context("cannot start a thread")?;
        let mut publications = Publications {
            ledger,
            queue: VecDeque::new(),
            reserved: 0,
            closed: Vec::new(),
            writer,
            wake,
            alarm: Time::ZERO,
            failures: 0,
            throttle: Throttle::default(),
        };
        publications.drop_rows(expired);
        Ok(publications)
    }

    /// Whether the node would publish at most `max` keys, or no more than before, after this batch
    /// and all that is queued.
    pub fn has_room(&self, node: &Node, batch: &Batch, max: usize) -> bool {
        let room = max.saturating_sub(node.published_count() + self.reserved);
        batch.len() <= room || {
            let mut new: Vec<Key> = new_keys(node, batch).collect();
            new.sort_unstable();
            new.dedup();
            new.len() <= room
        }
    }

    /// Publishes a batch that has passed `Node::check_put`. `None` means that it was queued.
    pub fn put(
        &mut self,
        node: &mut Node,
        batch: &Batch,
        retention: Retention,
        ttl: Option<Duration>,
        requester: Requester,
        now: Time,
    ) -> Option<Applied> {
        let deadline = ttl.map(|ttl| now + ttl);
        let mut shared = None;
        let write = if retention == Retention::Disk {
            batch.slots().for_each(|slot| self.ledger.add_incoming(slot));
            let batch = shared.insert(Arc::new(batch.clone())).clone();
            Some(Write::Store { batch, deadline: ttl.and_then(|ttl| SystemTime::now().checked_add(ttl)) })
        } else {
            removal(batch.slots().filter(|&slot| self.ledger.is_on_disk(slot)))
        };
        if write.is_none() && !requester.is_waiting {
            self.publish(node, batch, retention, deadline);
            return Some(Applied::Put);
        }
        let reserved = new_keys(node, batch).count();
        self.reserved += reserved;
        let batch = shared.unwrap_or_else(|| Arc::new(batch.clone()));
        self.enqueue(Change::Put { batch, retention, deadline, reserved }, write, Some(requester));
        None
    }

    /// Withdraws the keys under a prefix. `None` means that this was queued.
    pub fn delete(
        &mut self,
        node: &mut Node,
        direction: Direction,
        prefix: Prefix,
        requester: Requester,
    ) -> Option<Applied> {
        let slots = Slot::under(direction, prefix);
        let write = self.ledger.is_any_on_disk(&slots).then(|| Write::Remove(vec![slots]));
        if write.is_none() && !requester.is_waiting {
            let keys: Vec<Key> = node.published(direction, prefix.range()).take(STEP_KEYS + 1).collect();
            if keys.len() <= STEP_KEYS {
                return Some(Applied::Deleted(self.withdraw_all(node, direction, &keys)));
            }
        }
        self.enqueue(Change::Delete { direction, bits: prefix.range(), deleted: 0 }, write, Some(requester));
        None
    }

    /// Has the session's keys withdrawn. None of its changes may be in the queue.
    pub fn end_session(&mut self, session: SessionId) {
        if self.ledger.first_of_session(session).is_some() {
            self.closed.push(session);
            self.wake.notify_one();
        }
    }

    /// Notified when `advance` is due before the time that it returned.
    pub fn wake(&self) -> Arc<Notify> {
        self.wake.clone()
    }

    /// Does one step each of the queue, of closed sessions and of expiry. Returns when to call again.
    pub fn advance(&mut self, node: &mut Node, now: Time) -> Time {
        let mut is_busy = self.advance_queue(node);
        is_busy |= self.withdraw_closed(node);
        self.expire(node, now);
        let next_expiry = self.ledger.next_to_expire().map_or(Time::NEVER, |(deadline, _)| deadline);
        self.alarm = if is_busy { now } else { next_expiry };
        self.alarm
    }

    /// Seconds for each commit to the state file.
    pub fn commit_latency(&self) -> Histogram {
        self.writer.latency()
    }

    /// How many changes could not be written to the state file.
    pub fn storage_failures(&self) -> u64 {
        self.failures
    }

    /// Closes the state file.
    pub fn close(&mut self) {
        self.writer.close();
    }

    fn publish(&mut self, node: &mut Node, batch: &Batch, retention: Retention, deadline: Option<Time>) {
        for (key, value) in batch.entries() {
            let staged = node.put(batch.direction, key, value, batch.target);
            debug_assert!(staged.is_ok(), "the batch was not checked");
            self.ledger.record(Slot::new(batch.direction, key), retention, deadline);
        }
        if let Some(deadline) = deadline
            && deadline < self.alarm
        {
            self.alarm = deadline;
            self.wake.notify_one();
        }
    }

    fn withdraw(&mut self, node: &mut Node, slot: Slot, why: Removal) -> bool {
        self.ledger.forget(slot);
        slot.parts().is_some_and(|(direction, key)| node.delete(direction, key, why))
    }

    fn withdraw_all(&mut self, node: &mut Node, direction: Direction, keys: &[Key]) -> usize {
        keys.iter().filter(|&&key| self.withdraw(node, Slot::new(direction, key), Removal::Withdrawn)).count()
    }

    /// Returns whether there is more to do.
    fn withdraw_closed(&mut self, node: &mut Node) -> bool {
        for _ in 0..STEP_KEYS {
            let Some(&session) = self.closed.last() else { return false };
            if let Some(slot) = self.ledger.first_of_session(session) {
                self.withdraw(node, slot, Removal::Withdrawn);
            } else {
                self.closed.pop();
            }
        }
        true
    }

    /// Does not wait for the disk: a row past its deadline is never loaded.
    fn expire(&mut self, node: &mut Node, now: Time) {
        let mut rows = Vec::new();
        for _ in 0..STEP_KEYS {
            let Some((_, slot)) = self.ledger.next_to_expire().filter(|&(deadline, _)| deadline <= now)
            else {
                break;
            };
            if self.ledger.has_settled_row(slot) {
                rows.push(slot);
            }
            self.withdraw(node, slot, Removal::Expired);
        }
        self.drop_rows(rows);
    }

    fn drop_rows(&mut self, slots: Vec<Slot>) {
        if let Some(write) = removal(slots.into_iter()) {
            self.enqueue(Change::Tidy, Some(write), None);
        }
    }
}

fn new_keys(node: &Node, batch: &Batch) -> impl Iterator<Item = Key> {
    batch.keys().filter(|&key| !node.is_published(batch.direction, key))
}

fn removal(slots: impl Iterator<Item = Slot>) -> Option<Write> {
    let ranges: Vec<_> = slots.map(|slot| slot..=slot).collect();
    (!ranges.is_empty()).then_some(Write::Remove(ranges))
}
