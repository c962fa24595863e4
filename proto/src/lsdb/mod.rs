//! The link-state database: every TIE that this node holds, sharded by direction and originator.

mod limits;
mod reader;
mod record;

use std::collections::BTreeMap;
use std::ops::{ControlFlow, RangeInclusive};
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use dashmap::DashMap;
use imbl::OrdSet;
use limits::Usage;
pub(crate) use reader::LsdbReader;
pub use reader::{TieState, TieStatus};
pub(crate) use record::{DEFAULT_LIFETIME, Holding, Instance, LIFETIME_TOLERANCE, PURGE_LIFETIME, Record};
use smart_default::SmartDefault;

use crate::paged_map::PagedMap;
use crate::time::Time;
use crate::wire::{Direction, SystemId, Tie, TieId, TieType};

/// The least time between two searches of a shard for expired TIEs. Lifetimes are whole seconds, so searching
/// more often would gain nothing.
const SWEEP_INTERVAL: Duration = Duration::from_secs(1);
/// What a shard takes before it holds anything.
const SHARD_FOOTPRINT: usize = 512;

type ShardId = (Direction, SystemId);
/// The records of one direction and originator. Each is filed under its *place*: its TIE type and number,
/// joined into one integer that is quick to compare.
type Shard = PagedMap<u64, Record>;

#[derive(Clone, Copy)]
struct Summary {
    usage: Usage,
    written: Time,
    next_sweep: Time,
}

/// How much the database holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct LsdbSize {
    pub ties: usize,
    pub bytes: usize,
}

/// What the node shares with readers on other threads.
#[derive(SmartDefault)]
struct Shards {
    #[default(DashMap::with_hasher_and_shard_amount(Default::default(), 32))]
    records: DashMap<ShardId, Shard, foldhash::fast::RandomState>,
    /// The keys of `records`, which cannot list them in order.
    order: ArcSwap<OrdSet<ShardId>>,
}

impl Shards {
    /// Only the node writes, so no change can come between the load and the store.
    fn reorder(&self, change: impl FnOnce(&mut OrdSet<ShardId>)) {
        let mut order = OrdSet::clone(&self.order.load());
        change(&mut order);
        self.order.store(Arc::new(order));
    }
}

#[derive(SmartDefault)]
pub(crate) struct Lsdb {
    shards: Arc<Shards>,
    /// Also puts the shards in the order of a TIDE.
    summaries: BTreeMap<ShardId, Summary>,
    ties: usize,
    usage: Usage,
    /// The TIEs whose content was refused or given up for want of room, and the bytes that it takes.
    missing: BTreeMap<TieId, usize>,
    #[default(TieId::MIN)]
    last_given_up: TieId,
    #[default(Time::NEVER)]
    next_sweep: Time,
    /// Where an unfinished sweep goes on.
    sweeping: Option<(ShardId, u64)>,
    /// Shards that are out of the database, but not yet freed.
    flushed: Vec<(ShardId, Shard)>,
    max_bytes: usize,
    max_originator_bytes: usize,
}

fn split(id: TieId) -> (ShardId, u64) {
    ((id.direction, id.originator), u64::from(id.tietype.0) << 32 | u64::from(id.tie_nr))
}

fn join((direction, originator): ShardId, place: u64) -> TieId {
    TieId { direction, originator, tietype: TieType((place >> 32) as u32), tie_nr: place as u32 }
}

impl Lsdb {
    pub fn new(max_bytes: usize, max_originator_bytes: usize) -> Lsdb {
        Lsdb { max_bytes, max_originator_bytes, ..Lsdb::default() }
    }

    pub fn reader(&self) -> LsdbReader {
        LsdbReader(self.shards.clone())
    }

    pub fn size(&self) -> LsdbSize {
        LsdbSize { ties: self.ties, bytes: self.usage.all }
    }

    pub fn get(&self, id: TieId) -> Option<Record> {
        let (shard, place) = split(id);
        self.shards.records.get(&shard)?.get(place).cloned()
    }

    /// Whether only the header of the certificate for this record's seal is here. No neighbour could then be shown
    /// the certificate, so it would refuse the TIE after every TIDE.
    pub fn awaits_certificate(&self, id: TieId, record: &Record) -> bool {
        let seal = record.floodable().and_then(|tie| tie.seal());
        seal.and_then(|seal| self.get(seal.key.tie(id.direction, id.originator)))
            .is_some_and(|it| it.is_awaited())
    }

    pub fn insert(&mut self, id: TieId, record: Record, now: Time) {
        let (shard, place) = split(id);
        let summary = self.summaries.entry(shard).or_insert_with(|| {
            self.usage.all += SHARD_FOOTPRINT;
            self.shards.reorder(|order| _ = order.insert(shard));
            Summary { usage: Usage::default(), written: now, next_sweep: Time::NEVER }
        });
        summary.next_sweep = summary.next_sweep.min(now + record.time_left(now).max(SWEEP_INTERVAL));
        self.next_sweep = self.next_sweep.min(summary.next_sweep);
        let added = Usage::of(&record);
        let old = self.shards.records.entry(shard).or_default().insert(place, record);
        let removed = old.as_ref().map(Usage::of).unwrap_or_default();
        summary.usage.replace(removed, added);
        summary.written = now;
        self.usage.replace(removed, added);
        self.ties += usize::from(old.is_none());
        self.missing.remove(&id);
    }

    /// Visits the records of a range in ascending order, until `visit` breaks.
    pub fn scan(
        &self,
        range: RangeInclusive<TieId>,
        mut visit: impl FnMut(TieId, &Record) -> ControlFlow<()>,
    ) {
        if range.is_empty() {
            return;
        }
        let ((first_shard, first), (last_shard, last)) = (split(*range.start()), split(*range.end()));
        for (&shard_id, _) in self.summaries.range(first_shard..=last_shard) {
            let Some(shard) = self.shards.records.get(&shard_id) else { continue };
            let from = if shard_id == first_shard { first } else { 0 };
            let to = if shard_id == last_shard { last } else { u64::MAX };
            for (place, record) in shard.range(from..=to) {
                if visit(join(shard_id, place), record).is_break() {
                    return;
                }
            }
        }
    }

    /// The first `limit` IDs of a range that lies within one direction of one originator, or the last ones,
    /// highest first, if it `descends`.
    pub fn ids_of_one_originator(
        &self,
        range: RangeInclusive<TieId>,
        descends: bool,
        limit: usize,
    ) -> Vec<TieId> {
        let ((shard_id, first), (_, last)) = (split(*range.start()), split(*range.end()));
        let Some(shard) = self.shards.records.get(&shard_id) else { return Vec::new() };
        let ids = shard.range(first..=last).map(|(place, _)| join(shard_id, place));
        if descends { ids.rev().take(limit).collect() } else { ids.take(limit).collect() }
    }

    /// For a range within one direction of one originator.
    pub fn has_any(&self, range: RangeInclusive<TieId>) -> bool {
        !self.ids_of_one_originator(range, false, 1).is_empty()
    }

    /// The latest content of every TIE in a range.
    pub fn contents(&self, range: RangeInclusive<TieId>) -> Vec<Arc<Tie>> {
        let mut ties = Vec::new();
        self.scan(range, |_, record| {
            ties.extend(record.content().cloned());
            ControlFlow::Continue(())
        });
        ties
    }

    pub fn next_sweep(&self) -> Time {
        self.next_sweep
    }

    /// Reports the records whose time is up, and removes those that are not maintained. It looks at about
    /// `budget` records, and is due again at once if that was not enough.
    pub fn sweep(&mut self, mut budget: usize, now: Time, mut report: impl FnMut(TieId, &Record)) {
        let due = self.summaries.iter().filter(|(_, summary)| summary.next_sweep <= now);
        let mut due = Vec::from_iter(due.map(|(&shard_id, _)| (shard_id, 0)).take(budget));
        due.retain(|&(shard_id, _)| self.sweeping.is_none_or(|(begun, _)| begun != shard_id));
        due.extend(self.sweeping.take());
        while budget > 0
            && let Some((shard_id, from)) = due.pop()
        {
            let rest = self.sweep_shard(shard_id, from, &mut budget, now, &mut report);
            self.sweeping = rest.map(|place| (shard_id, place));
        }
        let soonest = self.summaries.values().map(|summary| summary.next_sweep).min();
        self.next_sweep = if self.sweeping.is_some() { now } else { soonest.unwrap_or(Time::NEVER) };
    }

    /// Removes all that is not from `originator`. The records are freed only by
    /// [`next_flushed`](Self::next_flushed).
    pub fn flush_all_but(&mut self, originator: SystemId) {
        for (shard_id, summary) in self.summaries.extract_if(.., |shard_id, _| shard_id.1 != originator) {
            let Some((_, shard)) = self.shards.records.remove(&shard_id) else { continue };
            self.usage.replace(summary.usage, Usage::default());
            self.usage.all -= SHARD_FOOTPRINT;
            self.ties -= shard.len();
            self.flushed.push((shard_id, shard));
        }
        self.shards.reorder(|order| *order = self.summaries.keys().copied().collect());
        // Only other nodes' content is ever missing.
        self.missing.clear();
        self.sweeping.take_if(|(shard_id, _)| shard_id.1 != originator);
    }

    pub fn has_flushed(&self) -> bool {
        !self.flushed.is_empty()
    }

    /// Frees a record that was flushed, and gives its ID.
    pub fn next_flushed(&mut self) -> Option<TieId> {
        let (shard_id, shard) = self.flushed.last_mut()?;
        let id = shard.pop_first().map(|(place, _)| join(*shard_id, place));
        self.flushed.pop_if(|(_, shard)| shard.is_empty());
        id
    }

    /// Searches a shard from a place on while `budget` lasts. Gives the place at which to go on.
    fn sweep_shard(
        &mut self,
        shard_id: ShardId,
        from: u64,
        budget: &mut usize,
        now: Time,
        mut report: impl FnMut(TieId, &Record),
    ) -> Option<u64> {
        let Lsdb { shards, summaries, ties, usage, missing, .. } = self;
        let summary = summaries.get_mut(&shard_id)?;
        if from == 0 {
            summary.next_sweep = Time::NEVER;
        }
        let mut rest = None;
        let emptied = shards.records.remove_if_mut(&shard_id, |_, shard| {
            let mut unwanted = Vec::new();
            for (place, record) in shard.range(from..=u64::MAX) {
                if *budget == 0 {
                    rest = Some(place);
                    break;
                }
                *budget -= 1;
                let is_old = record.time_left(now).is_zero();
                if is_old {
                    report(join(shard_id, place), record);
                }
                if !is_old || record.is_maintained() {
                    summary.next_sweep =
                        summary.next_sweep.min(now + record.time_left(now).max(SWEEP_INTERVAL));
                } else {
                    unwanted.push(place);
                }
            }
            for place in unwanted {
                let Some(record) = shard.remove(place) else { continue };
                summary.usage.replace(Usage::of(&record), Usage::default());
                usage.replace(Usage::of(&record), Usage::default());
                *ties -= 1;
                missing.remove(&join(shard_id, place));
            }
            shard.is_empty()
        });
        if emptied.is_some() {
            usage.all -= SHARD_FOOTPRINT;
            shards.reorder(|order| _ = order.remove(&shard_id));
            summaries.remove(&shard_id);
        }
        rest
    }
}
