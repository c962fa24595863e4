//! This node's publications, which are its own keys and table entries: how long each is kept, and the order
//! in which changes take effect.
//!
//! A small change that does not involve the disk goes straight to the node. Any other waits in the `inbox`.
//! From there it starts as a short change, which fits in one turn and may wait in the `queue`, or as the
//! `long_change`, which takes many turns. A change that involves the disk is committed first and published
//! after, so no one sees a write that is then refused.
//!
//! To stage a change is to hand it to the node, which floods and shows it at the end of the turn.

mod change;
mod inbox;
mod inspect;
mod ledger;
mod long_change;
mod queue;
mod staging;

use std::sync::Arc;
use std::time::Instant;

use anyhow::Context;
pub use change::{Applied, Change, Failure, Keeping, Outcome, Requester, Retention, SessionId, Submission};
use inbox::Inbox;
pub use inspect::OwnKey;
use ledger::Ledger;
use long_change::LongChange;
use nix::unistd::{AccessFlags, access};
use prometheus_client::metrics::histogram::Histogram;
use queue::{Queue, Queued};
use rift_kv_client::messages::Problem;
use rift_proto::{Key, Node, Removal, Time};
use staging::Growth;
use tokio::sync::Notify;

use crate::observe::log::Throttle;
use crate::observe::problems::STORAGE;
use crate::storage::{self, Batch, Items, Lifetime, Place, Scope, StateDir, StorageError, Write, Writer};

/// The most keys in a short change. They take a millisecond or two if they share TIEs.
const SHORT_KEYS: usize = 1024;
/// A turn that has changed this many keys begins no further change.
const STEP_KEYS: usize = SHORT_KEYS / 2;
/// The most TIEs that one turn changes. This is the limit if the keys are scattered or the values are large,
/// and takes about as long.
const STEP_TIES: usize = 128;

pub struct Publications {
    ledger: Ledger,
    inbox: Inbox,
    queue: Queue,
    long: Option<LongChange>,
    /// The long change had the last step, so the others get the next.
    was_long_step: bool,
    holds_table_puts: bool,
    /// The room within the limits that is set aside for changes that have started.
    reserved: Growth,
    /// Closed sessions that still have keys.
    closed: Vec<SessionId>,
    /// The outcomes of finished changes. They are sent once the changes show in the view.
    outcomes: Vec<(Requester, Outcome)>,
    writer: Writer,
    wake: Arc<Notify>,
    /// When `advance` will next be called, unless `wake` is notified first.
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
    /// Loads the state file, publishes what it holds, and starts the storage thread.
    pub fn open(state_dir: &StateDir, node: &mut Node, now: Time) -> anyhow::Result<Publications> {
        let mut ledger = Ledger::default();
        let mut expired = Vec::new();
        let loaded = storage::load(&state_dir.database(), |stored, lifetime| {
            let deadline = match lifetime {
                Lifetime::Unlimited => None,
                Lifetime::Left(left) => Some(now + left),
                Lifetime::Over => {
                    expired.push(stored.place());
                    return Ok(());
                }
            };
            staging::restore(node, &stored)?;
            ledger.record(&stored.place(), Retention::Disk, deadline);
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
            holds_table_puts: false,
            outcomes: Vec::new(),
            reserved: Growth::default(),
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

    /// How many keys are published, not counting those of a batch that does not show yet.
    pub fn shown_count(&self, node: &Node) -> usize {
        node.published_count().saturating_sub(self.long.as_ref().map_or(0, LongChange::hidden_keys))
    }

    /// Stages a batch at once, or returns `None` if it must be submitted and wait. The batch must have been
    /// checked, and its session must have no change under way.
    pub fn try_put(
        &mut self,
        node: &mut Node,
        batch: &Batch,
        keeping: Keeping,
        max_keys: usize,
        now: impl FnOnce() -> Time,
    ) -> Option<Applied> {
        let is_held = |key: Key| self.is_held(&Place::of_key(batch.direction, key));
        let must_wait = keeping.retention == Retention::Disk || batch.keys().any(is_held);
        // Assume that every key is new. If that does not fit, the slow path counts exactly.
        let growth = Growth { keys: batch.len(), ..Growth::default() };
        if must_wait
            || !staging::is_short_batch(node, batch)
            || self.check_room(node, growth, max_keys).is_err()
        {
            return None;
        }
        let deadline = keeping.ttl.map(|ttl| now() + ttl);
        for (index, key) in batch.keys().enumerate() {
            staging::put_key(node, batch, index);
            self.record(&Place::of_key(batch.direction, key), keeping.retention, deadline);
        }
        Some(Applied::Put)
    }

    /// Stages table entries at once, or returns `None`, like [`try_put`](Self::try_put).
    pub fn try_table_put(
        &mut self,
        node: &mut Node,
        entries: &Items,
        keeping: Keeping,
        max_keys: usize,
        now: Time,
    ) -> Option<Applied> {
        let must_wait = keeping.retention == Retention::Disk
            || self.holds_table_puts
            || entries.places().any(|place| self.is_held(&place));
        if must_wait || !staging::is_short_put(node, entries) {
            return None;
        }
        // The slow path gives the reason for a refusal.
        let growth = staging::survey(node, entries, 0..entries.len()).ok()?;
        self.check_room(node, growth, max_keys).ok()?;
        for index in 0..entries.len() {
            staging::put(node, entries, index);
            self.record(&entries.place(index), keeping.retention, keeping.ttl.map(|ttl| now + ttl));
        }
        Some(Applied::Put)
    }

    /// Stages a delete at once, or returns `None`, like [`try_put`](Self::try_put).
    pub fn try_delete(&mut self, node: &mut Node, scope: &Scope) -> Option<Applied> {
        let is_held = |places| {
            self.ledger.is_any_on_disk(places) || self.long.as_ref().is_some_and(|long| long.touches(places))
        };
        let must_wait = scope.ranges().iter().any(is_held);
        (!must_wait && staging::is_short_delete(node, scope))
            .then(|| Applied::Deleted(self.withdraw_all(node, scope)))
    }

    /// Takes a change, for [`advance`](Self::advance) to carry out.
    pub fn accept(&mut self, submission: Submission) {
        self.inbox.push(submission);
    }

    /// Holds back puts to the table, or lets them go on. After a restart, an entry can keep its version only
    /// once the node has learned that version from the fabric.
    pub fn hold_table_puts(&mut self, is_held: bool) {
        if std::mem::replace(&mut self.holds_table_puts, is_held) && !is_held {
            self.wake.notify_one();
        }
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
        let next_expiry = self.ledger.next_to_expire().map_or(Time::NEVER, |(deadline, _)| *deadline);
        self.next_advance = if is_busy { now } else { next_expiry };
        self.next_advance
    }

    /// Tells clients the outcomes of their changes. Call it after the turn that follows
    /// [`advance`](Self::advance), when the changes show.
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

    /// Whether a change to this place must wait for the disk, or for the long change.
    fn is_held(&self, place: &Place) -> bool {
        self.ledger.is_on_disk(place) || self.long.as_ref().is_some_and(|long| long.touches(&place.alone()))
    }

    fn finish(&mut self, requester: Requester, outcome: Outcome) {
        self.outcomes.push((requester, outcome));
    }

    /// Whether the limits leave room for `growth`, besides all the changes that have started.
    fn check_room(&self, node: &Node, growth: Growth, max_keys: usize) -> Result<(), Failure> {
        staging::check_room(node, growth, self.reserved, max_keys)
    }

    /// Stages one of the items.
    fn publish(
        &mut self,
        node: &mut Node,
        items: &Items,
        index: usize,
        retention: Retention,
        deadline: Option<Time>,
        step: &mut Step,
    ) {
        staging::put(node, items, index);
        self.record(&items.place(index), retention, deadline);
        step.count(staging::weight(items, index));
    }

    fn record(&mut self, place: &Place, retention: Retention, deadline: Option<Time>) {
        self.ledger.record(place, retention, deadline);
        if let Some(deadline) = deadline.filter(|&deadline| deadline < self.next_advance) {
            self.next_advance = deadline;
            self.wake.notify_one();
        }
    }

    fn withdraw(&mut self, node: &mut Node, place: &Place, why: Removal) -> bool {
        self.ledger.forget(place);
        staging::delete(node, place, why)
    }

    fn withdraw_all(&mut self, node: &mut Node, scope: &Scope) -> usize {
        let places = Vec::from_iter(staging::published(node, scope, &Place::FIRST));
        places.iter().filter(|place| self.withdraw(node, place, Removal::Withdrawn)).count()
    }

    fn withdraw_closed(&mut self, node: &mut Node, step: &mut Step) {
        while !step.is_over(node)
            && let Some(&session) = self.closed.last()
        {
            let Some(place) = self.ledger.first_of_session(session) else {
                self.closed.pop();
                step.count(1);
                continue;
            };
            self.withdraw(node, &place, Removal::Withdrawn);
            step.count(staging::weight_of_place(&place));
        }
    }

    /// Withdraws the publications whose time is over. It need not wait for the disk, since a row past its
    /// deadline is never loaded.
    fn expire(&mut self, node: &mut Node, step: &mut Step) {
        let mut rows = Vec::new();
        while !step.is_over(node)
            && let Some((_, place)) =
                self.ledger.next_to_expire().filter(|(deadline, _)| *deadline <= step.now).cloned()
        {
            let is_replaced = self.long.as_ref().is_some_and(|long| long.stores(&place));
            let has_row = self.ledger.has_settled_row(&place) && !is_replaced;
            self.withdraw(node, &place, Removal::Expired);
            step.count(staging::weight_of_place(&place));
            rows.extend(has_row.then_some(place));
        }
        self.drop_rows(rows);
    }

    fn drop_rows(&mut self, places: Vec<Place>) {
        if let Some(write) = removal(places.into_iter()) {
            self.enqueue(Queued::Tidy, Some(write));
        }
    }

    fn removal_of(&self, scope: &Scope) -> Option<Write> {
        let ranges = scope.ranges();
        ranges
            .iter()
            .any(|places| self.ledger.is_any_on_disk(places))
            .then(|| Write::Remove(ranges.into_vec()))
    }
}

fn store(items: &Items, keeping: Keeping) -> Write {
    Write::Store {
        items: items.clone(),
        deadline: keeping.ttl.and_then(|ttl| Instant::now().checked_add(ttl)),
    }
}

fn removal(places: impl Iterator<Item = Place>) -> Option<Write> {
    let ranges = Vec::from_iter(places.map(|place| place.alone()));
    (!ranges.is_empty()).then_some(Write::Remove(ranges))
}

#[cfg(test)]
mod tests {
    use rift_proto::{NodeConfig, SystemId};

    use super::*;

    #[test]
    fn batches_of_the_usual_size_get_a_turn_each() {
        const BATCH: usize = 1000;
        let dir = tempfile::tempdir().unwrap();
        let state_dir = StateDir::lock(dir.path()).unwrap();
        let node = &mut Node::new(NodeConfig::new(SystemId(1), "node"), Time::ZERO);
        let mut publications = Publications::open(&state_dir, node, Time::ZERO).unwrap();
        for key_type in [200, 201] {
            let mut batch = Batch::default();
            for number in 1..=BATCH {
                batch.push(format!("{key_type}/{number}").parse().unwrap(), |_| Ok::<_, ()>(())).unwrap();
            }
            let keeping = Keeping { retention: Retention::Memory, ttl: None };
            publications.accept(Submission {
                change: Change::Put { items: Items::Keys(batch.into()), keeping },
                requester: Requester {
                    session: SessionId(1),
                    outcomes: tokio::sync::mpsc::unbounded_channel().0,
                },
            });
        }
        for published in [BATCH, 2 * BATCH] {
            assert_eq!(publications.advance(node, usize::MAX, Time::ZERO), Time::ZERO);
            assert_eq!(node.published_count(), published);
        }
        publications.close();
    }
}
