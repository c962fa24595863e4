//! This node's publications, which are its own keys and table entries: how long each is kept, and the order
//! in which changes take effect.
//!
//! A change waits in the `inbox` until it can start, and is then a `job`. A job that involves the disk waits in the
//! `queue`: it is committed first and published after, so no one sees a write that is then refused. There is one
//! long job at a time. Other sessions go on meanwhile, unless they touch its places.
//!
//! To stage a change is to hand it to the node, which floods and shows it at the end of the turn.

mod change;
mod fabric;
mod gate;
mod inbox;
mod inspect;
mod job;
mod keeper;
mod ledger;
mod loader;
mod queue;
mod replies;
mod staging;
#[cfg(test)]
mod tests;

use std::sync::Arc;

pub use change::{
    Applied, Author, Change, Failure, Outcome, Retention, Rollback, SessionId, Started, Submission,
    time_of_day,
};
use fabric::{Admission, Verdict};
use gate::Gate;
pub use gate::{MAX_WAIT, Startup};
use inbox::Inbox;
pub use inspect::OwnKey;
use job::{APPLYING, Job, SURVEYING, Stage};
use keeper::Keeper;
use ledger::Ledger;
use loader::{Loader, Progress};
use nix::unistd::{AccessFlags, access};
use queue::{Queue, Queued};
use replies::{Replies, Reply};
use rift_kv_client::messages::Problem;
use rift_proto::wire::PageId;
use rift_proto::{Budget, Node, Removal, Time};
use staging::Growth;
use tokio::sync::Notify;

use crate::observe::log::Throttle;
use crate::observe::problems::STORAGE;
use crate::storage::{Items, Place, Scope, StateDir, StorageError, Write, Writer};

/// The most keys in a short change. They take a millisecond or two if they share TIEs.
const SHORT_KEYS: usize = 1024;
/// The most TIEs that one turn changes. This is the limit if the keys are scattered or the values are large,
/// and takes about as long.
const STEP_TIES: usize = 128;

/// With the lasting pages that it has written.
type Finished = (Submission, Outcome, Vec<PageId>);

pub struct Publications {
    /// The setting `limits.published_keys`.
    pub max_keys: usize,
    pub writer: Writer,
    /// How many changes could not be written to the state file.
    pub storage_failures: u64,
    /// Notified when `advance` is due before the time that it returned.
    pub wake: Arc<Notify>,
    ledger: Ledger,
    inbox: Inbox,
    queue: Queue,
    long: Option<Job>,
    /// The long job had the last step, so the others get the next.
    was_long_step: bool,
    /// It is there until the last stored entry is published.
    loader: Option<Loader>,
    gate: Gate,
    /// The room within the limits that is set aside for the queued short jobs.
    reserved: Growth,
    /// Closed sessions that still have keys.
    closed: Vec<SessionId>,
    admission: Admission,
    /// A write for the fabric waits for something that wakes no one.
    is_retry_due: bool,
    keeper: Keeper,
    replies: Replies,
    /// When `advance` will next be called, unless `wake` is notified first.
    next_advance: Time,
    /// Why the last write failed, if it did.
    failing: Option<StorageError>,
    throttle: Throttle,
}

/// What one turn may stage.
struct Step<'a> {
    time: &'a mut dyn Iterator<Item = ()>,
    is_over: bool,
}

impl Step<'_> {
    /// To be asked before each piece of work.
    fn goes_on(&mut self, node: &Node) -> bool {
        self.is_over = self.is_over || is_stage_full(node) || self.time.next().is_none();
        !self.is_over
    }
}

pub(super) fn is_stage_full(node: &Node) -> bool {
    node.staged_ties() >= STEP_TIES
}

impl Publications {
    /// Publishes the keys of the state file and its first entries, and starts the storage thread.
    pub fn open(state_dir: &StateDir, node: &mut Node, now: Time) -> anyhow::Result<Publications> {
        let (mut ledger, wake) = (Ledger::default(), Arc::new(Notify::new()));
        let (mut loader, writer) = Loader::start(state_dir, node, &mut ledger, wake.clone(), now)?;
        let progress = loader.load_first(node, &mut ledger)?;
        if let Err(error) = access(state_dir.path(), AccessFlags::W_OK) {
            let path = state_dir.path().display();
            tracing::warn!("cannot write to {path} ({}): changes to disk keys will be refused", error.desc());
        }
        let mut publications = Publications {
            max_keys: usize::MAX,
            ledger,
            inbox: Inbox::default(),
            queue: Queue::default(),
            long: None,
            was_long_step: false,
            loader: None,
            gate: Gate::default(),
            admission: Admission::default(),
            is_retry_due: false,
            keeper: Keeper::default(),
            replies: Replies::default(),
            reserved: Growth::default(),
            closed: Vec::new(),
            writer,
            wake,
            next_advance: Time::ZERO,
            storage_failures: 0,
            failing: None,
            throttle: Throttle::default(),
        };
        publications.note_loading(loader, progress, now);
        Ok(publications)
    }

    /// Stages one turn's worth of stored entries, if any are left. Returns whether to call again at once, and fails
    /// if the file is damaged.
    pub fn load(&mut self, node: &mut Node, now: Time, budget: Budget) -> anyhow::Result<bool> {
        let Some(mut loader) = self.loader.take() else { return Ok(false) };
        let progress = loader.load_more(node, &mut self.ledger, budget.share(4).steps())?;
        let is_busy = matches!(progress, Progress::Busy);
        self.note_loading(loader, progress, now);
        Ok(is_busy)
    }

    fn note_loading(&mut self, mut loader: Loader, progress: Progress, now: Time) {
        loader.take_writes().into_iter().for_each(|write| self.enqueue(Queued::Tidy, Some(write)));
        match progress {
            Progress::Done => self.gate.note_loaded(now),
            Progress::Busy | Progress::AwaitsDisk => self.loader = Some(loader),
        }
    }

    pub fn startup(&self) -> Startup {
        self.gate.startup
    }

    /// When [`release_writes`](Self::release_writes) is due at the latest.
    pub fn deadline(&self, node: &Node) -> Time {
        self.gate.deadline().min(self.replies.deadline()).min(self.keeper.deadline(node.table()))
    }

    /// With any, a write for the fabric needs a neighbour.
    pub fn set_has_links(&mut self, has_links: bool) {
        self.admission.has_links = has_links;
    }

    /// How many changes to the entries of the fabric the disk has yet to follow.
    pub fn unsaved_count(&self, node: &Node) -> usize {
        self.keeper.unsaved_count(node.table())
    }

    /// Gives the storage thread a moment for the writes that remain.
    pub fn close(&mut self, node: &mut Node) {
        let unsaved = Some(node.table_mut().take_unsaved()).filter(|pages| !pages.is_empty());
        unsaved.into_iter().for_each(|pages| self.writer.submit(Write::Pages(pages.into(), None)));
        self.writer.close();
    }

    /// How many keys are published, not counting those of a batch that does not show yet.
    pub fn shown_count(&self, node: &Node) -> usize {
        node.own_keys().count().saturating_sub(self.long.as_ref().map_or(0, Job::hidden_keys))
    }

    /// Starts a short change ahead of those in the inbox. Its session must have no change under way.
    pub fn start_now(&mut self, node: &mut Node, submission: Submission, now: impl Fn() -> Time) -> Started {
        if !self.is_short(node, &submission.change) {
            return Started::NotYet(submission);
        }
        let started =
            self.start(node, submission, now, &mut Step { time: &mut std::iter::empty(), is_over: false });
        if self.ledger.next_expiry() < self.next_advance {
            self.next_advance = self.ledger.next_expiry();
            self.wake.notify_one();
        }
        match started {
            Ok(Some((_, outcome, _))) => Started::Done(outcome),
            Ok(None) => Started::UnderWay,
            Err(submission) => Started::NotYet(submission),
        }
    }

    /// Takes a change, for [`advance`](Self::advance) to carry out.
    pub fn accept(&mut self, mut submission: Submission, now: Time) {
        submission.since.get_or_insert(now);
        self.inbox.push(submission);
    }

    /// Goes on with what has waited for the node: for its start, for a neighbour, or for new pages. Call it in every turn.
    pub fn release_writes(&mut self, node: &mut Node, now: Time) {
        if self.gate.has_opened(node, now) {
            self.wake.notify_one();
        }
        // An idle table must stay untouched, so that the next turn can skip it.
        if self.replies.deadline() != Time::NEVER {
            self.replies.send_confirmed(node.table_mut(), now);
        }
        while node.table().has_overriding() {
            let Some((name, version, value)) = node.table_mut().take_overriding() else { continue };
            if self.ledger.retention(&Place::Entry(name.clone())) == (Retention::Disk, None) {
                self.accept(fabric::hand_over(name, version, value), now);
                self.wake.notify_one();
            }
        }
        let is_due = self.keeper.deadline(node.table()) <= now;
        if let Some(write) = is_due.then(|| self.keeper.next_write(node.table_mut(), now)).flatten() {
            self.enqueue(Queued::Keeping, Some(write));
        }
    }

    /// Stages one turn's worth of changes. Returns when to call again.
    pub fn advance(&mut self, node: &mut Node, now: Time, budget: Budget) -> Time {
        // Flooding and showing a key takes far longer than staging it.
        let step = &mut Step { time: &mut budget.share(8).steps(), is_over: false };
        self.was_long_step = !self.was_long_step && self.can_advance_long();
        // No other change may share a turn with the long job: all that is staged with a batch stays hidden until
        // the batch is complete.
        if let Some(long) = self.long.take_if(|_| self.was_long_step) {
            let finished = self.run(node, long, step);
            self.finish(finished);
        } else {
            // Expiry and closed sessions come first, so that no stream of requests can put them off.
            self.expire(node, now, step);
            self.withdraw_closed(node, step);
            self.advance_queue(node, now, step);
            self.advance_inbox(node, now, step);
        }
        let is_busy =
            self.was_long_step || self.can_advance_long() || step.is_over || !self.closed.is_empty();
        let retry =
            if std::mem::take(&mut self.is_retry_due) { now + fabric::RETRY_INTERVAL } else { Time::NEVER };
        self.next_advance = if is_busy { now } else { self.ledger.next_expiry().min(retry) };
        self.next_advance
    }

    /// Tells clients the outcomes of their changes. Call it after the turn that follows
    /// [`advance`](Self::advance), when the changes show.
    pub fn send_outcomes(&mut self, node: &mut Node, now: Time) {
        self.replies.note_shown(node.table_mut(), self.admission.has_links, now);
    }

    pub fn problem(&self) -> Option<Problem> {
        let cure = "changes to disk keys are refused, and entries of the fabric are only in memory here. Free space on that disk, or make it writable";
        let refusing = self.failing.as_ref().map(|error| format!("{error}; {cure}"));
        let message = match (refusing, self.writer.trouble()) {
            (Some(refusing), Some(trouble)) if !refusing.starts_with(&*trouble) => {
                format!("{refusing}. Also: {trouble}")
            }
            (refusing, trouble) => refusing.or(trouble.as_deref().cloned())?,
        };
        Some(Problem::new(STORAGE, message))
    }

    fn can_advance_long(&self) -> bool {
        self.long.as_ref().is_some_and(|long| match long.stage {
            Stage::Waiting(mark) => self.queue.has_passed(mark),
            Stage::Committing => false,
            Stage::Surveying(..) | Stage::Applying(..) => true,
        })
    }

    fn is_short(&self, node: &Node, change: &Change) -> bool {
        match change {
            Change::Put { items, .. } => staging::is_short_put(node, items),
            // A prefix delete is short only while nothing is queued, since queued puts may add to what it covers.
            Change::Delete { scope, .. } => {
                scope.is_one_place() || self.queue.is_empty() && staging::is_short_delete(node, scope)
            }
            Change::Rollback(_) | Change::Decree(_) | Change::EndSession => true,
        }
    }

    /// Starts changes until the step is over, or all that are left have to wait.
    fn advance_inbox(&mut self, node: &mut Node, now: Time, step: &mut Step) {
        let mut waiting = 0;
        while waiting < self.inbox.sessions()
            && step.goes_on(node)
            && let Some(submission) = self.inbox.take_next()
        {
            match self.start(node, submission, || now, step) {
                Ok(finished) => {
                    self.finish(finished);
                    waiting = 0;
                }
                Err(submission) => {
                    self.inbox.put_back(submission);
                    waiting += 1;
                }
            }
        }
    }

    /// Starts a change, or returns it if it has to wait for others.
    fn start(
        &mut self,
        node: &mut Node,
        mut submission: Submission,
        now: impl Fn() -> Time,
        step: &mut Step,
    ) -> Result<Option<Finished>, Submission> {
        if self.long.as_ref().is_some_and(|long| long.holds_up(&submission))
            || self.gate.holds_up(node, &submission.change)
        {
            return Err(submission);
        }
        let is_short = self.is_short(node, &submission.change);
        // An entry's version depends on the put before it, so that must be applied first.
        let is_pending = |place| self.ledger.has_pending(&place);
        let must_wait = match &submission.change {
            Change::Put { items: items @ Items::Entries(_), .. } => {
                is_short && items.places().any(is_pending)
            }
            Change::Delete { scope: Scope::Name(name), .. } | Change::Rollback(Rollback { name, .. }) => {
                is_pending(Place::Entry(name.clone()))
            }
            _ => false,
        };
        if must_wait || !is_short && self.long.is_some() {
            return Err(submission);
        }
        let user = match self.admission.judge(node.table(), &mut submission, &self.wake, &now) {
            Verdict::Starts(user) => user,
            Verdict::Refused if !self.queue.has_any_of(submission.session) => {
                return Ok(Some((submission, Err(Failure::NoNeighbor), Vec::new())));
            }
            Verdict::Waits | Verdict::Refused => {
                self.is_retry_due = true;
                return Err(submission);
            }
        };
        let finished = if is_short {
            self.run(node, Job::new(submission, user, SURVEYING, now), step)
        } else {
            self.long = Some(Job::new(submission, user, Stage::Waiting(self.queue.end_mark()), now));
            None
        };
        match finished {
            // The session's queued changes may yet make room, so try again after them.
            Some((submission, Err(_), _)) if self.queue.has_any_of(submission.session) => Err(submission),
            finished => Ok(finished),
        }
    }

    /// Takes a job as far as it can go in this step. Unless that finishes it, it is then queued or is the long job.
    fn run(&mut self, node: &mut Node, mut job: Job, step: &mut Step) -> Option<Finished> {
        if let Stage::Waiting(_) | Stage::Surveying(..) = job.stage {
            match self.survey(node, &mut job, step) {
                Err(failure) => return Some((job.submission, Err(failure), Vec::new())),
                Ok(false) => {}
                Ok(true) => match job.take_write(&self.ledger) {
                    None if !self.queue.has_any_of(job.submission.session) => job.stage = APPLYING,
                    write => {
                        self.commit(job, write);
                        return None;
                    }
                },
            }
        }
        let Some(applied) = job.apply(node, &mut self.ledger, step) else {
            self.long = Some(job);
            return None;
        };
        Some((job.submission, Ok(applied), job.draft.pages.iter().map(|page| page.id()).collect()))
    }

    /// Returns whether the survey is complete. The limits then have room for the job, besides all that have started.
    fn survey(&self, node: &Node, job: &mut Job, step: &mut Step) -> Result<bool, Failure> {
        if !job.survey(node, &self.ledger, step)? {
            return Ok(false);
        }
        let long =
            self.long.as_ref().filter(|it| matches!(it.stage, Stage::Committing | Stage::Applying(..)));
        let reserved = long.map_or(self.reserved, |long| self.reserved + long.growth);
        staging::check_room(node, job.growth, reserved, self.max_keys).map(|()| true)
    }

    /// Queues a job, behind its write if it has one.
    fn commit(&mut self, mut job: Job, write: Option<Write>) {
        job.stage = Stage::Committing;
        if job.is_long {
            self.long = Some(job);
            return self.enqueue(Queued::Long, write);
        }
        job.pending_places().for_each(|place| self.ledger.add_pending(place));
        self.reserved = self.reserved + job.growth;
        self.enqueue(Queued::Short(job), write);
    }

    fn enqueue(&mut self, item: Queued, write: Option<Write>) {
        self.queue.push(item, write.is_some());
        write.into_iter().for_each(|write| self.writer.submit(write));
    }

    /// Goes on with the jobs at the front that are ready.
    fn advance_queue(&mut self, node: &mut Node, now: Time, step: &mut Step) {
        while let Some(awaits_disk) = self.queue.first_awaits_disk()
            && step.goes_on(node)
            && let Some(committed) = if awaits_disk { self.poll_writer() } else { Some(Ok(())) }
            && let Some(item) = self.queue.pop()
        {
            let job = match item {
                Queued::Short(job) => {
                    self.reserved = self.reserved - job.growth;
                    job.pending_places().for_each(|place| self.ledger.remove_pending(place));
                    Some(job)
                }
                Queued::Long => self.long.take(),
                Queued::Tidy => None,
                Queued::Keeping => {
                    self.keeper.note_result(committed.is_ok(), node.table_mut(), now);
                    None
                }
            };
            let Some(mut job) = job else { continue };
            job.stage = APPLYING;
            let finished = match committed {
                Err(error) => Some((job.submission, Err(Failure::Storage(error)), Vec::new())),
                Ok(()) if job.is_long => {
                    self.long = Some(job);
                    continue;
                }
                Ok(()) => self.run(node, job, step),
            };
            self.finish(finished);
        }
    }

    fn poll_writer(&mut self) -> Option<Result<(), StorageError>> {
        let committed = self.writer.poll()?;
        self.failing = committed.clone().err();
        if let Some(error) = &self.failing {
            self.storage_failures += 1;
            if self.throttle.admit("cannot write the state file") {
                tracing::error!("{error}; changes to disk keys are refused while this lasts");
            }
        }
        Some(committed)
    }

    fn finish(&mut self, finished: Option<Finished>) {
        match finished {
            Some((Submission { change: Change::EndSession, session, .. }, ..)) => self.closed.push(session),
            Some((Submission { session, outcomes: client, .. }, outcome, pages)) => {
                self.replies.push(Reply { session, client, outcome, pages })
            }
            None => {}
        }
    }

    fn withdraw_closed(&mut self, node: &mut Node, step: &mut Step) {
        while let Some(&session) = self.closed.last()
            && step.goes_on(node)
        {
            if let Some(place) = self.ledger.first_of_session(session) {
                job::withdraw(node, &mut self.ledger, &place, Removal::Withdrawn);
            } else {
                self.closed.pop();
            }
        }
    }

    /// Withdraws the publications whose time is over. It need not wait for the disk, since a row past its
    /// deadline is never loaded.
    fn expire(&mut self, node: &mut Node, now: Time, step: &mut Step) {
        let mut rows = Vec::new();
        while let Some(place) = self.ledger.first_expired(now)
            && step.goes_on(node)
        {
            let is_replaced = self.long.as_ref().is_some_and(|long| long.stores(&place));
            rows.extend((self.ledger.has_settled_row(&place) && !is_replaced).then(|| place.alone()));
            job::withdraw(node, &mut self.ledger, &place, Removal::Expired);
        }
        if !rows.is_empty() {
            self.enqueue(Queued::Tidy, Some(Write::Remove(rows)));
        }
    }
}
