//! Keeping the database within its limits, and knowing what it lacks because of them.

use std::ops::ControlFlow;

use super::{Holding, Lsdb, Record, ShardId, split};
use crate::reason::DropReason;
use crate::time::Time;
use crate::wire::{Direction, SystemId, TieId};

/// What Node TIEs, purges and bare headers may take beyond a limit, so that a full database keeps its topology.
const RESERVE: usize = 16 << 20;
/// The most TIEs whose content is dropped in one step.
const GIVEN_UP_AT_ONCE: usize = 16;

/// Bytes in use, or to be added.
#[derive(Clone, Copy, Default)]
pub(super) struct Usage {
    pub all: usize,
    /// The part of `all` that may not use the reserve: TIEs with keys, prefixes or unknown content.
    pub content: usize,
}

impl Usage {
    pub fn of(record: &Record) -> Usage {
        let all = record.footprint();
        Usage { all, content: if record.content().is_some_and(|tie| tie.is_bulk()) { all } else { 0 } }
    }

    fn plus(self, other: Usage) -> Usage {
        Usage { all: self.all + other.all, content: self.content + other.content }
    }

    pub fn replace(&mut self, old: Usage, new: Usage) {
        *self =
            Usage { all: self.all + new.all - old.all, content: self.content + new.content - old.content };
    }

    fn has_room_for(self, growth: Usage, limit: usize) -> bool {
        (growth.content == 0 || self.content + growth.content <= limit)
            && (growth.all == 0 || self.all + growth.all <= limit.saturating_add(RESERVE))
    }
}

impl Lsdb {
    /// Whether `new` may take the place of `old`. A record that does not grow is always admitted.
    pub fn admit(&self, id: TieId, old: Option<&Record>, new: &Record) -> Result<(), DropReason> {
        let (old, new) = (old.map(Usage::of).unwrap_or_default(), Usage::of(new));
        let growth =
            Usage { all: new.all.saturating_sub(old.all), content: new.content.saturating_sub(old.content) };
        self.check_growth(id.originator, growth, growth)
    }

    /// Whether the database has room for `in_all` more bytes of content, of which `its_share` are from
    /// `originator`.
    pub fn admit_content(
        &self,
        originator: SystemId,
        in_all: usize,
        its_share: usize,
    ) -> Result<(), DropReason> {
        let content = |bytes| Usage { all: bytes, content: bytes };
        self.check_growth(originator, content(in_all), content(its_share))
    }

    fn check_growth(&self, originator: SystemId, in_all: Usage, its_share: Usage) -> Result<(), DropReason> {
        let usage = |way| self.summaries.get(&(way, originator)).map(|shard| shard.usage).unwrap_or_default();
        // This comes first, since giving up other nodes' content would not help.
        if !usage(Direction::North)
            .plus(usage(Direction::South))
            .has_room_for(its_share, self.max_originator_bytes)
        {
            Err(DropReason::OriginatorLimit(self.max_originator_bytes))
        } else if !self.usage.has_room_for(in_all, self.max_bytes) {
            Err(DropReason::LsdbLimit(self.max_bytes))
        } else {
            Ok(())
        }
    }

    pub fn is_full(&self) -> bool {
        self.usage.all >= self.max_bytes.saturating_add(RESERVE)
    }

    /// Notes that the record just inserted lacks content of this size, which is wanted once there is room.
    pub fn note_missing(&mut self, id: TieId, bytes: usize) {
        self.missing.insert(id, bytes);
    }

    /// The first TIE from `from` on whose content is missing for want of room, and its size.
    pub fn next_missing(&self, from: TieId) -> Option<(TieId, usize)> {
        self.missing.range(from..).next().map(|(&id, &bytes)| (id, bytes))
    }

    /// Drops the content of a few TIEs, keeps their headers, and gives their IDs. They come from one shard:
    /// of those with content that `is_spare` accepts, the one that was written longest ago. The list is empty
    /// if there is no such shard.
    pub fn give_up_some(&mut self, is_spare: impl Fn(ShardId) -> bool, now: Time) -> Vec<TieId> {
        let spare = self.summaries.iter().filter(|&(&shard, it)| it.usage.content > 0 && is_spare(shard));
        let Some((&shard, &summary)) = spare.min_by_key(|(_, it)| it.written) else { return Vec::new() };
        let whole = TieId::all_from(shard.0, shard.1);
        let resumed = Some(self.last_given_up).filter(|&last| split(last).0 == shard);
        let mut found = Vec::new();
        for start in resumed.into_iter().chain([*whole.start()]) {
            self.scan(start..=*whole.end(), |id, record| {
                found.extend((Usage::of(record).content > 0).then(|| (id, record.clone())));
                if found.len() < GIVEN_UP_AT_ONCE {
                    ControlFlow::Continue(())
                } else {
                    ControlFlow::Break(())
                }
            });
            if !found.is_empty() {
                break;
            }
        }
        for (id, record) in &mut found {
            let bytes = record.footprint();
            record.holding = Holding::Discarded;
            self.insert(*id, record.clone(), now);
            self.note_missing(*id, bytes);
            self.last_given_up = *id;
        }
        self.summaries.entry(shard).and_modify(|it| it.written = summary.written);
        found.into_iter().map(|(id, _)| id).collect()
    }
}
