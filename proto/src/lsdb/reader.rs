//! Reading the database from another thread while the node writes it.

use std::sync::Arc;

use super::{Holding, Record, Shards, join, split};
use crate::time::Time;
use crate::wire::{SeqNr, TieId};

/// How many records are read under one lock of a shard. A write to that shard then waits about a microsecond
/// at most.
const RECORDS_PER_LOCK: usize = 32;

/// A TIE in the database.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct TieStatus {
    pub id: TieId,
    pub seq_nr: SeqNr,
    pub remaining_lifetime: u32,
    pub state: TieState,
    pub bytes: usize,
    pub keys: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::IntoStaticStr)]
#[non_exhaustive]
#[strum(serialize_all = "kebab-case", const_into_str)]
pub enum TieState {
    Current,
    /// Only the header of this instance is known.
    Awaited,
    /// The content was refused.
    Discarded,
}

#[derive(Clone)]
pub(crate) struct LsdbReader(pub(super) Arc<Shards>);

impl LsdbReader {
    /// A page of the database, in ascending order.
    pub fn ties(&self, after: Option<TieId>, limit: usize, now: Time) -> Vec<TieStatus> {
        let (first_shard, first) = split(after.unwrap_or(TieId::MIN));
        let (mut page, mut records) = (Vec::new(), Vec::with_capacity(RECORDS_PER_LOCK));
        for &shard_id in self.0.order.load_full().range(first_shard..) {
            let is_resumed = after.is_some() && shard_id == first_shard;
            let mut next = if is_resumed { first.checked_add(1) } else { Some(0) };
            while let Some(from) = next {
                if page.len() >= limit {
                    return page;
                }
                if let Some(shard) = self.0.records.get(&shard_id) {
                    let some = shard.range(from..=u64::MAX).take(RECORDS_PER_LOCK.min(limit - page.len()));
                    records.extend(some.map(|(place, record)| (place, record.clone())));
                }
                next = records.last().and_then(|(last, _)| last.checked_add(1));
                page.extend(
                    records.drain(..).map(|(place, record)| status(join(shard_id, place), &record, now)),
                );
            }
        }
        page
    }
}

fn status(id: TieId, record: &Record, now: Time) -> TieStatus {
    TieStatus {
        id,
        seq_nr: record.seq,
        remaining_lifetime: record.lifetime(now),
        state: match record.holding {
            Holding::Content(_) | Holding::Maintained(_) => TieState::Current,
            Holding::Awaited(_) => TieState::Awaited,
            Holding::Discarded => TieState::Discarded,
        },
        bytes: record.content().map_or(0, |tie| tie.payload_len()),
        keys: record.content().map_or(0, |tie| tie.keys().len()),
    }
}
