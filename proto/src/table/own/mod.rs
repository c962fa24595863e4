//! Publishing: turns this node's puts and deletions into pages.
//!
//! After a start, the neighbours may still hold the streams of the last run. The node fetches those back and goes
//! on from them, so that only the pages that differ travel again. Until then its entries are in scratch pages,
//! which only its own view shows. [`Role`] lists the steps.

mod entries;
mod packer;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

pub(super) use entries::OwnEntries;
use entries::Update;
use packer::{Edit, Packer, Task};

use super::entry::{TableChange, TableEntry};
use super::pages::Pages;
use super::streams::{Role, StreamId, Streams};
use super::topic::{StreamKey, topic_of};
use crate::kv::Removal;
use crate::queues::Expiring;
use crate::time::Time;
use crate::types::{Name, SystemId};
use crate::wire::{Page, PageEntry, PageHead};

/// How long applications have to put their entries again after a restart. Each such put renews it.
const GRACE: Duration = Duration::from_secs(2);
/// How long a stream is offered after its last entry has gone, so that readers learn why.
const EMPTY_TIME: Duration = Duration::from_secs(60);
/// How long a page goes on listing the names that have expired.
const EXPIRY_NEWS: Duration = Duration::from_secs(10);
/// The least time between two new runs that neighbours ask for. Nodes with one System ID would never stop.
const RUN_SPACING: Duration = Duration::from_secs(1);
/// A minute, in the microseconds that runs are numbered by.
const RUN_MARGIN: u64 = 60_000_000;
/// The entries or slots of one step of rebuilding.
const STEP: usize = 128;

struct Topic {
    stream: StreamId,
    packer: Packer,
    /// About how many entries were put while it was private.
    private_puts: usize,
    last_expiry: Option<Time>,
}

/// Brings the entries of one topic into the pages of its stream.
struct Rebuild {
    topic: Arc<str>,
    /// The old pages come first, and lose the entries that are no longer so.
    next_slot: u32,
    /// Then the entries that are in scratch pages get slots.
    next_name: Vec<u8>,
}

/// The time, and the time of day in microseconds.
#[derive(Clone, Copy)]
pub(super) struct Clock {
    pub now: Time,
    pub time_of_day: u64,
}

pub(super) struct Own {
    me: SystemId,
    pub name: Arc<str>,
    pub entries: OwnEntries,
    topics: BTreeMap<Arc<str>, Topic>,
    /// The fabric has not noticed the restart, and goes on showing the entries of the last run.
    is_resumed: bool,
    /// The neighbours have said which streams of the last run they have.
    pub knows_last_run: bool,
    /// What has come back may be stale, so nothing is published until the leftovers are gone.
    doubts_leftovers: bool,
    recovering: BTreeSet<StreamId>,
    /// Pages that have come back, and whose seal has been checked.
    unadopted: VecDeque<Page>,
    rebuilds: VecDeque<Rebuild>,
    /// The names that were deleted before their pages were back.
    deleted_early: BTreeSet<Name>,
    leftovers_end: Time,
    emptied: Expiring<Arc<str>, ()>,
    /// The streams of which some node has seen a later run.
    outdated: BTreeSet<StreamId>,
    last_run: u64,
    /// Above all runs, once the node has published an entry. It rises in steps, so that it is seldom stored.
    pub run_limit: u64,
    next_renewal: Time,
}

impl Own {
    pub fn new(me: SystemId, name: &str, is_resumed: bool) -> Own {
        Own {
            me,
            name: name.into(),
            entries: OwnEntries::new(me),
            topics: BTreeMap::new(),
            is_resumed,
            knows_last_run: false,
            doubts_leftovers: false,
            recovering: BTreeSet::new(),
            unadopted: VecDeque::new(),
            rebuilds: VecDeque::new(),
            deleted_early: BTreeSet::new(),
            leftovers_end: Time::ZERO,
            emptied: Expiring::default(),
            outdated: BTreeSet::new(),
            last_run: 0,
            run_limit: 0,
            next_renewal: Time::ZERO,
        }
    }

    /// Stages a value with its version, or a deletion. Returns whether the name was published.
    pub fn set(&mut self, name: &Name, new: Result<(u64, &[u8]), Removal>) -> bool {
        let was_published = self.entries.set(name, new);
        if new.is_err() && self.awaits(None) && (was_published || self.deleted_early.len() < u16::MAX.into())
        {
            self.deleted_early.insert(name.clone());
        }
        was_published
    }

    /// Whether the versions that the last run gave to the names of a topic, or of any, have yet to come back.
    pub fn awaits(&self, topic: Option<&str>) -> bool {
        let is_recovering =
            |topic| self.topics.get(topic).is_some_and(|it: &Topic| self.recovering.contains(&it.stream));
        self.is_resumed && (!self.knows_last_run || topic.map_or(!self.recovering.is_empty(), is_recovering))
    }

    /// Whether all of this node's streams are on offer.
    pub fn is_published(&self) -> bool {
        self.knows_last_run && self.recovering.is_empty() && self.rebuilds.is_empty()
    }

    /// A run is the time of day, so that it is seldom below one that the node has forgotten.
    fn start_run(&mut self, id: StreamId, role: Role, streams: &mut Streams, clock: Clock) {
        let Some(stream) = streams.edit(id) else { return };
        self.last_run = clock.time_of_day.max(self.last_run + 1);
        // An earlier start may have passed the same run, so the step above it is never twice the same.
        let step = 1 + clock.time_of_day % RUN_SPACING.as_micros() as u64;
        let run = if stream.highest_run < self.last_run { self.last_run } else { stream.highest_run + step };
        // A node that has never published an entry needs no state, and its clock numbers its notes.
        if run >= self.run_limit && (self.run_limit > 0 || !stream.key.is_note()) {
            self.run_limit = run + RUN_MARGIN;
        }
        (stream.role, stream.highest_run, stream.publisher_name) = (role, run, self.name.clone());
        stream.offers.clear();
        streams.edit_pages(id, |pages| pages.start_run(run));
    }

    pub fn stay_above_run(&mut self, limit: u64) {
        (self.last_run, self.run_limit) = (self.last_run.max(limit), self.run_limit.max(limit));
    }

    fn add_topic(&mut self, topic: &str, streams: &mut Streams, clock: Clock) {
        if !self.topics.contains_key(topic) {
            let stream = streams.find_or_add(StreamKey { topic: topic.into(), publisher: self.me });
            self.topics.insert(
                topic.into(),
                Topic { stream, packer: Packer::default(), private_puts: 0, last_expiry: None },
            );
            if self.knows_last_run {
                self.start_run(stream, Role::Publisher, streams, clock);
            }
        }
    }

    pub fn has_topic(&self, topic: &str) -> bool {
        self.topics.contains_key(topic)
    }

    /// Writes what is staged into pages, and adds what watchers must be told to `changes`.
    pub fn seal(&mut self, streams: &mut Streams, changes: &mut Vec<TableChange>, clock: Clock) {
        let stage = self.entries.take_stage();
        let mut staged = Vec::from_iter(stage.changes.iter().map(|it| (topic_of(it.name.as_str()), it)));
        staged.sort_by(|one, other| one.0.cmp(other.0));
        let (mut updates, leftovers) = (Vec::new(), self.entries.leftovers.len());
        for in_topic in staged.chunk_by(|one, other| one.0 == other.0) {
            self.add_topic(in_topic[0].0, streams, clock);
            let stream = self.topics.get(in_topic[0].0).and_then(|topic| streams.get(topic.stream));
            let is_placed = |old: &TableEntry| {
                stream.is_some_and(|it| it.role == Role::Recovering || it.pages.contains(old.page()))
            };
            let mut edits = Vec::with_capacity(in_topic.len());
            for edit in in_topic.iter().map(|(_, it)| stage.edit(it)) {
                let change = |old: &TableEntry| {
                    Update::Change(TableChange { entry: old.clone(), removal: edit.new.err() })
                };
                match (edit.old, edit.new) {
                    (Some(old), Ok(new)) if old.fields() == new && is_placed(old) => {
                        updates.push(change(old))
                    }
                    (old, new) => {
                        updates.extend(old.filter(|_| new.is_err()).map(change));
                        edits.push(edit);
                    }
                }
            }
            self.write(in_topic[0].0, (&edits, &[]), stage.is_group, streams, &mut updates, clock.now);
        }
        let confirms =
            updates.iter().any(|it| matches!(it, Update::Change(TableChange { removal: None, .. })));
        self.entries.apply(updates, stage.is_hidden, changes);
        if confirms && self.entries.leftovers.len() < leftovers {
            self.leftovers_end = self.leftovers_end.max(clock.now + GRACE);
        }
    }

    /// Writes pages for some edits, and for some slots that need it anyway.
    fn write(
        &mut self,
        name: &str,
        (edits, rewrites): (&[Edit], &[u32]),
        is_group: bool,
        streams: &mut Streams,
        updates: &mut Vec<Update>,
        now: Time,
    ) {
        let Some(topic) = self.topics.get_mut(name) else { return };
        let Some(role) = streams.get(topic.stream).map(|stream| stream.role) else { return };
        let keeps_expired = topic.last_expiry.is_some_and(|last| now - last < EXPIRY_NEWS);
        if edits.iter().any(|edit| edit.new == Err(Removal::Expired)) {
            topic.last_expiry = Some(now);
        }
        let is_current =
            |page: &Page, name: &[u8]| role == Role::Publisher || self.entries.points_into(page, name);
        let closes_group = is_group && edits.is_empty();
        let task = Task { edits, rewrites, is_current: &is_current, is_group, closes_group, keeps_expired };
        let mut written = Vec::new();
        if matches!(role, Role::Private | Role::Recovering) {
            topic.private_puts += edits.len();
            Packer::default().write(self.me, &mut Pages::default(), &task, &mut written);
        } else {
            let entries = streams.edit_pages(topic.stream, |pages| {
                topic.packer.write(self.me, pages, &task, &mut written);
                pages.size.entries()
            });
            self.emptied.remove(&name.into());
            if entries == Some(0) && role == Role::Publisher {
                self.emptied.insert(name.into(), ());
                self.emptied.start_clocks(now + EMPTY_TIME);
            }
        }
        updates.extend(written.into_iter().map(Update::from));
    }

    /// Publishes a note: a stream of one page. With no entries, withdraws it.
    pub fn set_note(&mut self, topic: &str, entries: &[PageEntry], streams: &mut Streams, clock: Clock) {
        let id = streams.find_or_add(StreamKey { topic: topic.into(), publisher: self.me });
        if entries.is_empty() {
            return end(id, streams);
        }
        if streams.get(id).is_some_and(|stream| stream.role != Role::Publisher) {
            self.start_run(id, Role::Publisher, streams, clock);
        }
        streams.edit_pages(id, |pages| {
            let head = PageHead { slot: 0, seq: pages.position.seq + 1, tied_until: 0 };
            pages.install(Page::write(self.me, head, &[], entries.iter().copied()));
        });
    }

    /// Decides which streams to fetch back. Call it once the neighbours have offered what they have.
    pub fn recover(&mut self, have_all_offered: bool, streams: &mut Streams, clock: Clock) {
        self.doubts_leftovers = !have_all_offered;
        for id in streams.of_publisher(self.me) {
            let Some(stream) = streams.get(id).filter(|it| !it.key.is_note()) else { continue };
            let (topic, offered) =
                (stream.key.topic.clone(), stream.offers.iter().map(|it| it.entries as usize).max());
            // If the fabric has dropped the old entries, their pages help only where most are here again.
            let puts = self.topics.get(&topic).map_or(0, |it| it.private_puts);
            if offered.is_some_and(|offered| self.is_resumed || puts > offered / 2) {
                self.add_topic(&topic, streams, clock);
                self.recovering.insert(id);
                streams.edit(id).into_iter().for_each(|stream| stream.role = Role::Recovering);
            } else if self.has_topic(&topic) {
                self.start_rebuild(id, streams, clock);
            }
        }
        (self.knows_last_run, self.leftovers_end) = (true, clock.now + GRACE);
    }

    /// For each page of this node that comes back.
    pub fn adopt(&mut self, page: &Page) {
        self.entries.adopt(page, |name| self.is_resumed && !self.deleted_early.contains(name));
    }

    pub fn adopt_later(&mut self, pages: impl Iterator<Item = Page>) {
        self.unadopted.extend(pages);
    }

    pub fn is_adopting(&self) -> bool {
        !self.unadopted.is_empty()
    }

    /// For another credential. A neighbour that has the pages needs only the new seal.
    pub fn sign_anew(&mut self, streams: &mut Streams, clock: Clock) {
        for id in streams.of_publisher(self.me) {
            match streams.get(id).map(|stream| stream.role) {
                Some(Role::Publisher) => self.start_run(id, Role::Publisher, streams, clock),
                _ => _ = streams.edit_pages(id, |_| ()),
            }
        }
    }

    /// For a stream of which no more will come back.
    pub fn start_rebuild(&mut self, id: StreamId, streams: &mut Streams, clock: Clock) {
        self.recovering.remove(&id);
        self.start_run(id, Role::Rebuilding, streams, clock);
        let topic = streams.get(id).map(|stream| stream.key.topic.clone());
        let start =
            |topic: &str| if topic.is_empty() { Vec::new() } else { format!("{topic}/").into_bytes() };
        self.rebuilds.extend(topic.map(|topic| Rebuild { next_name: start(&topic), topic, next_slot: 0 }));
        self.leftovers_end = clock.now + GRACE;
        if self.recovering.is_empty() {
            self.deleted_early.clear();
        }
    }

    fn may_rebuild(&self) -> bool {
        let awaits_leftovers = self.doubts_leftovers && self.entries.leftovers.len() > 0;
        !awaits_leftovers && !self.rebuilds.is_empty()
    }

    /// Takes a step for the topic whose turn it is. Nothing may be staged.
    fn rebuild(&mut self, streams: &mut Streams, now: Time) {
        let Some(mut job) = self.may_rebuild().then(|| self.rebuilds.pop_front()).flatten() else { return };
        let Some(topic) = self.topics.get_mut(&job.topic) else { return };
        let (id, mut updates) = (topic.stream, Vec::new());
        let Some(pages) = streams.get(id).map(|stream| &stream.pages) else { return };
        let old = Vec::from_iter(pages.slots().iter().skip(job.next_slot as usize).take(STEP / 8));
        let mut is_done = false;
        if old.is_empty() {
            job.next_slot = u32::MAX;
            let directory = if job.topic.is_empty() { String::new() } else { format!("{}/", job.topic) };
            let next = self.entries.index.iter_from((&job.next_name, self.me));
            let mut next = next.take_while(|it| it.name().starts_with(&directory)).cloned();
            let is_homeless =
                |it: &TableEntry| topic_of(it.name()) == &*job.topic && !pages.contains(it.page());
            let homeless = Vec::from_iter(next.by_ref().take(STEP).filter(is_homeless));
            match next.next() {
                Some(entry) => job.next_name = entry.id().0.into(),
                None => is_done = true,
            }
            drop(next);
            let edits = Vec::from_iter(homeless.iter().map(|it| Edit { old: None, new: Ok(it.fields()) }));
            self.write(&job.topic, (&edits, &[]), false, streams, &mut updates, now);
        } else {
            job.next_slot += old.len() as u32;
            old.iter().copied().flatten().for_each(|page| topic.packer.note_page(page));
            let is_outdated =
                |page: &&Page| page.entries().any(|(_, it)| !self.entries.points_into(page, it.name));
            let slots =
                Vec::from_iter(old.into_iter().flatten().filter(is_outdated).map(|page| page.head().slot));
            self.write(&job.topic, (&[], &slots), false, streams, &mut updates, now);
        }
        self.follow_moves(updates);
        if is_done { self.finish_rebuild(&job.topic, id, streams, now) } else { self.rebuilds.push_back(job) }
    }

    /// Entries have changed slots, so all that differs from the last run becomes one group.
    fn finish_rebuild(&mut self, topic: &str, id: StreamId, streams: &mut Streams, now: Time) {
        let Some(stream) = streams.edit(id) else { return };
        stream.role = Role::Publisher;
        let last = stream.pages.after(stream.pages.base.map_or(0, |base| base.seq)).next_back();
        self.outdated.extend((stream.highest_run > stream.pages.position.run).then_some(id));
        let (slots, mut updates) = (Vec::from_iter(last.map(|page| page.head().slot)), Vec::new());
        self.write(topic, (&[], &slots), true, streams, &mut updates, now);
        self.follow_moves(updates);
    }

    fn follow_moves(&mut self, updates: Vec<Update>) {
        let moves = updates
            .into_iter()
            .map(|(Update::Change(TableChange { entry, .. }) | Update::Move(entry))| Update::Move(entry));
        self.entries.apply(moves.collect(), false, &mut Vec::new());
    }

    pub fn note_outdated(&mut self, id: StreamId) {
        self.outdated.insert(id);
    }

    fn leftovers_deadline(&self) -> Time {
        let is_back = self.knows_last_run && self.recovering.is_empty() && !self.may_rebuild();
        if self.entries.leftovers.len() > 0 && is_back { self.leftovers_end } else { Time::NEVER }
    }

    /// Does one piece of whatever is due. Nothing may be staged before, and deletions may be afterwards.
    pub fn step(&mut self, streams: &mut Streams, clock: Clock) {
        for page in Vec::from_iter(self.unadopted.drain(..self.unadopted.len().min(STEP / 8))) {
            self.adopt(&page);
            self.recovering.iter().filter(|_| !self.is_adopting()).for_each(|&id| _ = streams.edit(id));
        }
        self.rebuild(streams, clock.now);
        if self.next_renewal <= clock.now && !self.outdated.is_empty() {
            self.next_renewal = clock.now + RUN_SPACING;
            for id in std::mem::take(&mut self.outdated) {
                if streams
                    .get(id)
                    .is_some_and(|it| it.role == Role::Publisher && it.highest_run > it.pages.position.run)
                {
                    self.start_run(id, Role::Publisher, streams, clock);
                }
            }
        }
        if let Some(topic) =
            self.emptied.pop_due(clock.now).and_then(|(topic, ())| self.topics.remove(&topic))
        {
            end(topic.stream, streams);
        }
        if self.leftovers_deadline() <= clock.now {
            let leftovers = self.entries.leftovers.iter_from((&[], self.me)).take(STEP);
            for name in Vec::from_iter(leftovers.map(|it| Name::unchecked(it.name()))) {
                self.entries.set(&name, Err(Removal::Withdrawn));
            }
        }
    }

    pub fn deadline(&self) -> Time {
        if self.entries.staged() > 0 || self.may_rebuild() || self.is_adopting() {
            return Time::ZERO;
        }
        let renewal = if self.outdated.is_empty() { Time::NEVER } else { self.next_renewal };
        renewal.min(self.emptied.next_due()).min(self.leftovers_deadline())
    }
}

/// Stops offering a stream of this node.
fn end(id: StreamId, streams: &mut Streams) {
    streams.edit(id).into_iter().for_each(|stream| stream.role = Role::Private);
    streams.edit_pages(id, Pages::clear);
}
