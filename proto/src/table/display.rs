//! Brings the view in line with the streams of other nodes, a little at a time.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;

use foldhash::HashMap;
use itertools::{EitherOrBoth, Itertools};

use super::entry::{TableChange, TableEntry};
use super::hiding;
use super::index::Index;
use super::lasting::{Latest, Store};
use super::streams::{Role, Stream, StreamId, Streams};
use super::topic::{Interest, StreamKey};
use super::view::{self, TableView};
use crate::kv::Removal;
use crate::queues::WorkQueue;
use crate::types::SystemId;
use crate::wire::{Page, expiry_mark};

/// The pages of one step. They have a few hundred entries, which take about 50 µs.
const PAGES_PER_STEP: usize = 32;
/// How many removals are remembered for `explain`.
const REMEMBERED_REMOVALS: usize = 1024;

/// What the view has of one stream.
struct Shown {
    key: StreamKey,
    publisher_name: Arc<str>,
    slots: Vec<Option<Page>>,
    /// The stream's generation and sequence number that those make up, unless they are being taken away.
    reached: Option<(u32, u64)>,
    /// Where the stream was when it began to show.
    first_seq: u64,
}

/// Changes to one stream that take effect together.
struct Job {
    stream: StreamId,
    puts: VecDeque<Page>,
    /// Each page that leaves the view, with the one that takes its slot.
    replaced: Vec<(Page, Option<Page>)>,
    why: Removal,
}

/// A job that takes many steps. It works on a copy of the index, which then replaces the view's.
struct LongJob {
    job: Job,
    index: Index,
    changes: Vec<TableChange>,
    growth: (isize, isize),
}

/// A removal that a watcher was told of.
pub(super) struct Removed {
    pub name: Box<str>,
    pub origin: SystemId,
    pub version: u64,
    pub why: Removal,
}

#[derive(Default)]
pub(super) struct Display {
    /// The topics that are shown.
    pub held: Interest,
    pub draft: TableView,
    pub is_edited: bool,
    pub changes: Vec<TableChange>,
    pub published: Arc<TableView>,
    /// How many of `changes` lead to `published`.
    published_changes: usize,
    shown: HashMap<StreamId, Shown>,
    queue: WorkQueue<StreamId>,
    long: Option<LongJob>,
    /// The streams that have begun to show, and do not show yet all that they had then.
    pub arriving: BTreeSet<StreamKey>,
    pub removed: VecDeque<Removed>,
    /// An entry of each name whose lasting entry differs from that in `published`.
    touched: Vec<TableEntry>,
}

impl Job {
    fn len(&self) -> usize {
        self.puts.len() + self.replaced.len()
    }

    /// The next edits, in order. All puts come before any removal, so an entry that moves to another page stays.
    fn next_edits(&mut self) -> Vec<TableChange> {
        let mut edits = Vec::new();
        if self.puts.is_empty() {
            for (old, new) in self.replaced.drain(self.replaced.len().saturating_sub(PAGES_PER_STEP)..) {
                let names = new.iter().flat_map(Page::entries).map(|(_, entry)| entry.name);
                for pair in TableEntry::all_in(&old).merge_join_by(names, |old, new| old.id().0.cmp(new)) {
                    let EitherOrBoth::Left(entry) = pair else { continue };
                    let has_expired =
                        new.iter().flat_map(Page::expired).any(|it| it == expiry_mark(entry.id().0));
                    edits.push(TableChange {
                        entry,
                        removal: Some(if has_expired { Removal::Expired } else { self.why }),
                    });
                }
            }
        }
        for page in self.puts.drain(..self.puts.len().min(PAGES_PER_STEP)) {
            edits.extend(TableEntry::all_in(&page).map(|entry| TableChange { entry, removal: None }));
        }
        edits.sort_by(|one, other| one.entry.id().0.cmp(other.entry.id().0));
        edits
    }
}

/// Returns the growth in entries and bytes.
fn apply(index: &mut Index, edits: &[TableChange], changes: &mut Vec<TableChange>) -> (isize, isize) {
    let before = (index.len(), index.value_bytes());
    index.apply(
        edits,
        |edit| edit.entry.id(),
        |edit, old| {
            if edit.removal.is_some() && old.is_some_and(|old| !old.is_in(edit.entry.page())) {
                return old.cloned();
            }
            edit.report(old, changes);
            edit.removal.is_none().then(|| edit.entry.clone())
        },
    );
    view::growth(before, index)
}

impl Shown {
    /// The next job towards showing `stream`. This then counts as done.
    fn advance(&mut self, id: StreamId, stream: &Stream) -> Job {
        let pages = &stream.pages;
        let mut job =
            Job { stream: id, puts: VecDeque::new(), replaced: Vec::new(), why: Removal::Withdrawn };
        let reached = self.reached.filter(|it| it.0 == pages.generation).map(|it| it.1);
        let (part, through) = match reached.or(self.slots.is_empty().then_some(0)) {
            Some(seq) => pages.next_part(seq, PAGES_PER_STEP),
            None => {
                for (slot, shown) in self.slots.iter_mut().enumerate() {
                    job.replaced.extend(
                        shown.take_if(|_| pages.in_slot(slot as u32).is_none()).map(|old| (old, None)),
                    );
                }
                pages.next_part(0, usize::MAX)
            }
        };
        self.slots.resize(self.slots.len().max(pages.slots().len()), None);
        for page in part {
            let old = self.slots[page.head().slot as usize].replace(page.clone());
            if old.as_ref().is_none_or(|old| !old.is_same_allocation(&page)) {
                job.replaced.extend(old.map(|old| (old, Some(page.clone()))));
                job.puts.push_back(page);
            }
        }
        (self.reached, self.publisher_name) =
            (Some((pages.generation, through)), stream.publisher_name.clone());
        job
    }

    /// All goes at once, or a batch would show in part meanwhile.
    fn retreat(&mut self, id: StreamId, why: Removal) -> Job {
        self.reached = None;
        let all = std::mem::take(&mut self.slots).into_iter();
        Job {
            stream: id,
            puts: VecDeque::new(),
            replaced: all.flatten().map(|old| (old, None)).collect(),
            why,
        }
    }
}

impl Display {
    fn shows(&self, stream: &Stream) -> bool {
        stream.standing.is_live
            && stream.role == Role::Reader
            && !stream.key.is_note()
            && self.held.covers(&stream.key.topic)
    }

    /// For a stream whose pages or standing have changed, or whose topic is newly held or no longer.
    pub fn note_change(&mut self, id: StreamId, stream: &Stream) {
        if self.shows(stream) && self.shown.get(&id).is_none_or(|shown| shown.reached.is_none()) {
            let (key, publisher_name) = (stream.key.clone(), stream.publisher_name.clone());
            self.arriving.insert(key.clone());
            let new = Shown { key, publisher_name, slots: Vec::new(), reached: None, first_seq: 0 };
            self.shown.entry(id).or_insert(new).first_seq = stream.pages.position.seq;
        }
        if self.shown.contains_key(&id) {
            self.queue.push(id);
        }
    }

    pub fn has_backlog(&self) -> bool {
        !self.queue.is_empty() || self.long.is_some()
    }

    /// Takes one step for the long job, and one for the stream whose turn it is.
    pub fn step(&mut self, streams: &Streams) {
        self.advance_long_job(streams);
        let Some(id) = self.queue.pop() else { return };
        let stream = streams.get(id);
        let wanted = stream.filter(|stream| self.shows(stream));
        let Some(shown) = self.shown.get_mut(&id) else { return };
        // There is one long job at a time, and its stream waits for it.
        let is_long = || match wanted.map(|stream| &stream.pages).zip(shown.reached) {
            Some((pages, (generation, seq))) if generation == pages.generation => {
                pages.tied_until > seq && pages.after(seq).nth(PAGES_PER_STEP).is_some()
            }
            _ => wanted.map_or(0, |it| it.pages.slots().len()).max(shown.slots.len()) > PAGES_PER_STEP,
        };
        if self.long.as_ref().is_some_and(|long| long.job.stream == id || is_long()) {
            return self.queue.push(id);
        }
        let why = if self.held.covers(&shown.key.topic) { Removal::Unreachable } else { Removal::Untargeted };
        let mut job = match wanted {
            Some(stream) => shown.advance(id, stream),
            None => shown.retreat(id, why),
        };
        if job.len() > 2 * PAGES_PER_STEP && self.long.is_none() {
            self.long =
                Some(LongJob { job, index: self.draft.others.clone(), changes: Vec::new(), growth: (0, 0) });
            return;
        }
        let mut growth = (0, 0);
        while job.len() > 0 {
            let edits = job.next_edits();
            let (entries, bytes) = apply(&mut self.draft.others, &edits, &mut self.changes);
            growth = (growth.0 + entries, growth.1 + bytes);
            self.long.iter_mut().for_each(|long| _ = apply(&mut long.index, &edits, &mut Vec::new()));
        }
        self.finish(id, growth, streams);
    }

    fn advance_long_job(&mut self, streams: &Streams) {
        let Some(long) = &mut self.long else { return };
        let (entries, bytes) = apply(&mut long.index, &long.job.next_edits(), &mut long.changes);
        long.growth = (long.growth.0 + entries, long.growth.1 + bytes);
        if let Some(LongJob { job, index, mut changes, growth }) =
            self.long.take_if(|long| long.job.len() == 0)
        {
            changes.splice(..0, self.changes.drain(..));
            (self.draft.others, self.changes) = (index, changes);
            self.finish(job.stream, growth, streams);
        }
    }

    /// Counts a finished job, and queues its stream again if there is more to do.
    fn finish(&mut self, id: StreamId, growth: (isize, isize), streams: &Streams) {
        let wanted = streams.get(id).filter(|stream| self.shows(stream));
        let Some(shown) = self.shown.get(&id) else { return };
        self.draft.count(shown.key.publisher, &shown.publisher_name, growth);
        self.is_edited = true;
        let is_done = match wanted {
            Some(Stream { pages, .. }) => shown.reached == Some((pages.generation, pages.position.seq)),
            None => shown.slots.is_empty(),
        };
        if !self.arriving.is_empty() && (is_done || shown.reached.is_none_or(|it| it.1 >= shown.first_seq)) {
            self.arriving.remove(&shown.key);
        }
        if !is_done {
            self.queue.push(id);
        } else if wanted.is_none() {
            self.shown.remove(&id);
        }
    }

    pub fn show_lasting(&mut self, latest: Vec<Latest>) {
        let mut edits = Vec::new();
        for Latest { named, entry } in latest {
            let first = self.draft.lasting.iter_from((named.id().0, SystemId(0))).next();
            let old = first.filter(|old| old.id().0 == named.id().0);
            edits.extend(old.map(|old| (old.clone(), false)).into_iter().chain(entry.map(|new| (new, true))));
            self.touched.push(named);
        }
        edits.sort_by(|one, other| (one.0.id(), one.1).cmp(&(other.0.id(), other.1)));
        self.draft.lasting.apply(
            &edits,
            |edit| edit.0.id(),
            |(entry, stays), _| stays.then(|| entry.clone()),
        );
        self.is_edited = true;
    }

    pub fn publish(&mut self, lasting: &Store) {
        if !std::mem::take(&mut self.is_edited) {
            return;
        }
        hiding::resolve(
            (&self.published, &mut self.draft),
            (&mut self.changes, self.published_changes),
            std::mem::take(&mut self.touched),
            |name, writer| lasting.writer_name(name, writer),
        );
        let new = &self.changes[self.published_changes..];
        self.draft.revision += new.len() as u64;
        for TableChange { entry, removal } in &new[new.len().saturating_sub(REMEMBERED_REMOVALS)..] {
            let Some(why @ (Removal::Withdrawn | Removal::Expired)) = *removal else { continue };
            self.removed.truncate(REMEMBERED_REMOVALS - 1);
            self.removed.push_front(Removed {
                name: entry.name().into(),
                origin: entry.origin(),
                version: entry.version(),
                why,
            });
        }
        (self.published, self.published_changes) = (Arc::new(self.draft.clone()), self.changes.len());
    }

    /// The changes that lead to the published view.
    pub fn take_changes(&mut self) -> Vec<TableChange> {
        let later = self.changes.split_off(std::mem::take(&mut self.published_changes));
        std::mem::replace(&mut self.changes, later)
    }
}
