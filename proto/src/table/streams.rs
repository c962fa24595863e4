//! All the streams that a node knows of, and what they take.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;

use super::limits::{self, TableError, TableSize};
use super::pages::Pages;
use super::route::{Offer, Partner, Spread};
use super::topic::{KeyRange, StreamKey, ranges_of};
use crate::config::TableLimits;
use crate::queues::{Expiring, WorkQueue};
use crate::time::Time;
use crate::trust::{Certificate, Credential, Trust};
use crate::types::SystemId;
use crate::wire::{StreamName, StreamPosition};

/// How long the pages of an unreachable publisher are kept, so that its return costs none.
const PAGE_RETENTION: Duration = Duration::from_secs(600);
/// How long their position is kept after that, so that no stale neighbour can bring back an earlier state.
const POSITION_RETENTION: Duration = Duration::from_secs(24 * 3600);
/// What a stream and a slot take even when they are empty. They may take `limits.table_bytes` in all, besides
/// the entries...
const STREAM_OVERHEAD: usize = 512;
const SLOT_OVERHEAD: usize = 96;
/// ...or this much, if that is more.
const LEAST_OVERHEAD_LIMIT: usize = 64 << 20;

/// Stands for a [`StreamKey`] within this process. It is never used again.
pub(super) type StreamId = u64;

/// What a node does with a stream. Its own go through the last four in order, after it has started.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Reader,
    /// Its entries are only here, if there are any.
    Private,
    /// The pages of the last run are coming back from a neighbour.
    Recovering,
    /// The entries are being brought into those pages.
    Rebuilding,
    Publisher,
}

/// A stream as the neighbours and the view were last told of it.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Standing {
    /// Its publisher is reachable, and it has caught up since that was last not so.
    pub is_live: bool,
    pub position: Option<StreamPosition>,
    pub spread: Spread,
    pub is_cut_short: bool,
    /// It comes, or last came, from beneath or round the ring, or straight from its publisher.
    pub is_near: bool,
    pub size: TableSize,
}

pub(super) struct Stream {
    pub key: StreamKey,
    pub role: Role,
    pub publisher_name: Arc<str>,
    pub pages: Pages,
    pub offers: Vec<Offer>,
    /// The highest run that any node is known to have seen.
    pub highest_run: u64,
    /// Its pages were dropped with its publisher's credential, and no others have come.
    pub is_revoked: bool,
    pub standing: Standing,
}

impl Stream {
    pub fn name(&self) -> StreamName {
        StreamName { publisher: self.key.publisher, topic: self.key.topic.to_string() }
    }

    /// That of its publisher, if it is signed.
    pub fn certificate(&self) -> Option<&Certificate> {
        self.pages.proof.as_ref().map(|proof| &proof.certificate)
    }

    pub fn offer_of(&self, partner: Partner) -> Option<&Offer> {
        self.offers.iter().find(|offer| offer.from == partner)
    }

    /// Whether it has all that each neighbour had when it began to offer it.
    pub fn has_caught_up(&self) -> bool {
        let age = self.pages.age();
        self.offers.iter().all(|it| (it.age.0, it.first_seq) <= age)
            && self.offers.iter().any(|it| it.age.0 == age.0)
    }

    /// `is_echoed` says that its publisher is a parent whose streams this node echoes.
    pub fn next_standing(&self, is_refused: bool, is_echoed: bool) -> Standing {
        let Stream { key, role, pages, offers, standing: before, .. } = self;
        // An empty stream has nothing stale, and its offer tells the nodes beyond of the refusal.
        let may_show = || before.is_live || self.has_caught_up() || is_refused && pages.position.seq == 0;
        let is_near = |it: &Offer| !it.from.must_be_asked() || it.from.id == key.publisher;
        let (is_live, spread) = match role {
            Role::Reader => (
                pages.has_content && !offers.is_empty() && may_show(),
                Spread::of(offers, key.publisher, is_echoed),
            ),
            _ => (*role == Role::Publisher, Spread::OWN),
        };
        Standing {
            is_live,
            position: pages.held().filter(|_| matches!(role, Role::Reader | Role::Publisher)),
            spread,
            is_cut_short: is_refused || !offers.is_empty() && offers.iter().all(|it| it.is_cut_short),
            is_near: offers.iter().any(is_near) || before.is_near && offers.is_empty(),
            size: pages.size,
        }
    }

    /// The offers of more than is here.
    pub fn later_offers(&self) -> impl Iterator<Item = &Offer> {
        self.offers.iter().filter(|offer| self.pages.is_behind(offer.age))
    }
}

#[derive(Default)]
struct Account {
    streams: BTreeSet<StreamId>,
    size: TableSize,
    overhead: usize,
}

pub(super) struct Streams {
    pub trust: Trust,
    me: SystemId,
    by_id: HashMap<StreamId, Box<Stream>>,
    by_key: BTreeMap<StreamKey, StreamId>,
    accounts: BTreeMap<SystemId, Account>,
    last_id: StreamId,
    /// The entries of other nodes.
    total: TableSize,
    /// Those of them whose publishers are reachable.
    pub live_total: TableSize,
    overhead: usize,
    pub limits: TableLimits,
    /// The streams that may no longer be as their `standing` says.
    pub changed: WorkQueue<StreamId>,
    /// The streams that no one offers, with pages and without.
    lapsing: Expiring<StreamId, ()>,
    fading: Expiring<StreamId, ()>,
}

impl Streams {
    pub fn new(me: SystemId, limits: TableLimits) -> Streams {
        Streams {
            trust: Trust::default(),
            me,
            by_id: HashMap::default(),
            by_key: BTreeMap::new(),
            accounts: BTreeMap::new(),
            last_id: 0,
            total: TableSize::default(),
            live_total: TableSize::default(),
            overhead: 0,
            limits,
            changed: WorkQueue::default(),
            lapsing: Expiring::default(),
            fading: Expiring::default(),
        }
    }

    pub fn get(&self, id: StreamId) -> Option<&Stream> {
        self.by_id.get(&id).map(Box::as_ref)
    }

    /// Also has the stream looked at again. Its pages must not change: see [`edit_pages`](Self::edit_pages).
    pub fn edit(&mut self, id: StreamId) -> Option<&mut Stream> {
        let stream = self.by_id.get_mut(&id)?;
        self.changed.push(id);
        Some(stream)
    }

    pub fn set_standing(&mut self, id: StreamId, standing: Standing) {
        let Some(stream) = self.by_id.get_mut(&id) else { return };
        let before = std::mem::replace(&mut stream.standing, standing);
        if stream.role == Role::Reader && !stream.key.is_note() {
            let counted = |it: Standing| if it.is_live { it.size } else { TableSize::default() };
            self.live_total = self.live_total + counted(standing) - counted(before);
        }
    }

    pub fn edit_pages<T>(&mut self, id: StreamId, edit: impl FnOnce(&mut Pages) -> T) -> Option<T> {
        let Stream { key, pages, role, .. } = &mut **self.by_id.get_mut(&id)?;
        self.changed.push(id);
        let overhead = |pages: &Pages| {
            SLOT_OVERHEAD * pages.slots().len() + usize::from(key.is_note()) * pages.size.bytes
        };
        let (size, old_overhead) = (pages.size, overhead(pages));
        let result = edit(pages);
        if matches!(role, Role::Rebuilding | Role::Publisher) {
            pages.set_certificate(self.trust.own().map(Credential::certificate));
            pages.hash_new();
            pages.proof.iter_mut().for_each(|proof| _ = proof.seal.take());
        }
        let account = self.accounts.entry(key.publisher).or_default();
        self.overhead = self.overhead + overhead(pages) - old_overhead;
        account.overhead = account.overhead + overhead(pages) - old_overhead;
        if key.publisher != self.me && !key.is_note() {
            self.total = self.total + pages.size - size;
            account.size = account.size + pages.size - size;
        }
        Some(result)
    }

    pub fn find(&self, key: &StreamKey) -> Option<StreamId> {
        self.by_key.get(key).copied()
    }

    pub fn find_or_add(&mut self, key: StreamKey) -> StreamId {
        *self.by_key.entry(key).or_insert_with_key(|key| {
            self.last_id += 1;
            let stream = Stream {
                key: key.clone(),
                role: if key.publisher == self.me { Role::Private } else { Role::Reader },
                publisher_name: Arc::default(),
                pages: Pages::default(),
                offers: Vec::new(),
                highest_run: 0,
                is_revoked: false,
                standing: Standing::default(),
            };
            self.by_id.insert(self.last_id, Box::new(stream));
            let account = self.accounts.entry(key.publisher).or_default();
            account.streams.insert(self.last_id);
            account.overhead += STREAM_OVERHEAD;
            self.overhead += STREAM_OVERHEAD;
            self.last_id
        })
    }

    fn remove(&mut self, id: StreamId) {
        self.edit_pages(id, Pages::clear);
        self.keep(id);
        let Some(stream) = self.by_id.remove(&id) else { return };
        self.by_key.remove(&stream.key);
        self.overhead -= STREAM_OVERHEAD;
        let account = self.accounts.entry(stream.key.publisher).or_default();
        account.streams.remove(&id);
        account.overhead -= STREAM_OVERHEAD;
        if account.streams.is_empty() {
            self.accounts.remove(&stream.key.publisher);
        }
    }

    pub fn in_range(&self, range: KeyRange) -> impl Iterator<Item = (&StreamKey, StreamId)> {
        self.by_key.range(range).map(|(key, &id)| (key, id))
    }

    pub fn matching(&self, pattern: &str) -> impl Iterator<Item = (StreamId, &Stream)> + use<'_> {
        let ids = ranges_of(pattern).into_iter().flat_map(|range| self.in_range(range));
        ids.filter_map(|(_, id)| Some((id, self.get(id)?)))
    }

    pub fn of_publisher(&self, publisher: SystemId) -> Vec<StreamId> {
        self.accounts.get(&publisher).map_or(Vec::new(), |account| account.streams.iter().copied().collect())
    }

    /// What the entries and all their overhead may take.
    pub fn most_bytes(&self) -> usize {
        self.limits.bytes.saturating_add(self.limits.bytes.max(LEAST_OVERHEAD_LIMIT))
    }

    /// Whether the overhead may grow by so much. No publisher gets more than half of all the room.
    fn has_room_for(&self, publisher: Option<SystemId>, more: usize) -> bool {
        let max = self.limits.bytes.max(LEAST_OVERHEAD_LIMIT);
        let own = publisher.and_then(|it| self.accounts.get(&it)).map_or(0, |account| account.overhead);
        self.overhead.saturating_add(more) <= max && own.saturating_add(more) <= max / 2
    }

    /// Whether there is room for a new stream, with no pages yet.
    pub fn has_room(&self, publisher: SystemId) -> bool {
        self.has_room_for(Some(publisher), STREAM_OVERHEAD)
    }

    pub fn ids(&self) -> Vec<StreamId> {
        self.by_key.values().copied().collect()
    }

    /// Forgets all that a publisher has said in a stream, since it is no longer believed.
    pub fn disown(&mut self, id: StreamId, is_revoked: bool) {
        self.edit_pages(id, |pages| {
            pages.clear();
            (pages.position, pages.proof) = Default::default();
        });
        self.by_id.entry(id).and_modify(|stream| (stream.highest_run, stream.is_revoked) = (0, is_revoked));
    }

    /// Whether a stream may come to have this size and so many slots. `own` is the size of this node's entries.
    pub fn admit(
        &self,
        stream: &Stream,
        size: TableSize,
        slots: usize,
        own: TableSize,
    ) -> Result<(), TableError> {
        let growth = size - stream.pages.size;
        let more_slots = SLOT_OVERHEAD * slots.saturating_sub(stream.pages.slots().len());
        let more = more_slots.saturating_add(if stream.key.is_note() { growth.bytes } else { 0 });
        let max = self.limits.bytes.max(LEAST_OVERHEAD_LIMIT);
        if more > 0 && !self.has_room_for(Some(stream.key.publisher), more) {
            let unit = "bytes of topics and emptied pages";
            return Err(TableError::Limit { whose: "all nodes together", max, unit, setting: "table_bytes" });
        }
        match stream.key.publisher {
            _ if stream.key.is_note() => Ok(()),
            // These are the entries that this node has anyway.
            publisher if publisher == self.me => {
                limits::check(self.limits, TableSize::default(), self.total, size)
            }
            publisher => limits::check(self.limits, self.accounts[&publisher].size, self.total + own, growth),
        }
    }

    /// For a stream that is offered or published.
    pub fn keep(&mut self, id: StreamId) {
        self.lapsing.remove(&id);
        self.fading.remove(&id);
    }

    /// For a stream that is neither.
    pub fn let_lapse(&mut self, id: StreamId, now: Time) {
        if self.lapsing.get(&id).is_none() && self.fading.get(&id).is_none() {
            self.lapsing.insert(id, ());
            self.lapsing.start_clocks(now + PAGE_RETENTION);
        }
    }

    /// For a stream that is no longer wanted. Its position is kept in case it is wanted again, and its name for
    /// the neighbours that have yet to be told that it is gone.
    pub fn let_go(&mut self, id: StreamId, now: Time) {
        if self.fading.get(&id).is_none() {
            self.lapsing.remove(&id);
            self.drop_pages(id, now);
        }
    }

    fn drop_pages(&mut self, id: StreamId, now: Time) {
        self.edit_pages(id, Pages::clear);
        self.fading.insert(id, ());
        self.fading.start_clocks(now + POSITION_RETENTION);
    }

    /// Drops the pages of one stream, or forgets one, if its time is over by `due`. Returns whether it did.
    pub fn expire_one(&mut self, due: Time, now: Time) -> bool {
        if let Some((id, ())) = self.lapsing.pop_due(due) {
            self.drop_pages(id, now);
            return true;
        }
        let forgets_by = if self.has_room_for(None, STREAM_OVERHEAD) { now } else { due };
        self.fading.pop_due(forgets_by).map(|(id, ())| self.remove(id)).is_some()
    }

    pub fn deadline(&self) -> Time {
        if self.changed.is_empty() { self.lapsing.next_due().min(self.fading.next_due()) } else { Time::ZERO }
    }
}
