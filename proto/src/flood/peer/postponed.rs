//! The TIEs that a neighbour has sent before their certificates. They wait here, acknowledged but unchecked.

use std::collections::BTreeMap;
use std::ops::RangeBounds;
use std::sync::Arc;
use std::time::Duration;

use crate::time::Time;
use crate::wire::{Tie, TieId};

/// About what a full window brings. Any more come again after the next round of TIDEs.
const MAX_BYTES: usize = 2 << 20;
/// A certificate that takes longer than this is not just behind on the link.
const PATIENCE: Duration = Duration::from_secs(3);

struct Waiting {
    tie: Arc<Tie>,
    expires: Time,
    since: Time,
}

#[derive(Default)]
pub(crate) struct Postponed {
    ties: BTreeMap<TieId, Waiting>,
    bytes: usize,
    next_cleaning: Time,
}

impl Postponed {
    /// Returns whether this TIE was waiting already, and has done so for too long.
    pub fn add(&mut self, tie: Arc<Tie>, lifetime: u32, now: Time) -> bool {
        let old = self.ties.remove(&tie.id).inspect(|old| self.bytes -= old.tie.footprint());
        let since = old.as_ref().map_or(now, |old| old.since);
        let new = Waiting { tie, expires: now + Duration::from_secs(lifetime.into()), since };
        let latest = old.filter(|old| old.tie.seq.compare(new.tie.seq).is_gt()).unwrap_or(new);
        if self.bytes >= MAX_BYTES && self.next_cleaning <= now {
            self.next_cleaning = now + PATIENCE;
            self.take_where(.., |waiting| now - waiting.since >= PATIENCE);
        }
        if self.bytes < MAX_BYTES {
            self.bytes += latest.tie.footprint();
            self.ties.insert(latest.tie.id, latest);
        }
        now - since >= PATIENCE
    }

    fn take_where(
        &mut self,
        ids: impl RangeBounds<TieId>,
        is_taken: impl Fn(&Waiting) -> bool,
    ) -> Vec<Waiting> {
        let taken = self.ties.extract_if(ids, |_, waiting| is_taken(waiting)).map(|(_, waiting)| waiting);
        taken.inspect(|waiting| self.bytes -= waiting.tie.footprint()).collect()
    }

    /// The TIEs that wait for this certificate's TIE, each with the time at which it expires.
    pub fn take(&mut self, awaited: TieId) -> impl Iterator<Item = (Arc<Tie>, Time)> + use<> {
        let TieId { direction, originator, .. } = awaited;
        let awaits_it =
            |it: &Waiting| it.tie.seal().is_some_and(|seal| seal.key.tie(direction, originator) == awaited);
        self.take_where(TieId::all_from(direction, originator), awaits_it)
            .into_iter()
            .map(|it| (it.tie, it.expires))
    }
}
