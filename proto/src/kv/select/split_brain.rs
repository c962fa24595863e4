//! Noticing that nodes at the top disagree on a key (RFC 9992 3.1).

use std::collections::BTreeMap;
use std::time::Duration;

use crate::event::Event;
use crate::time::Time;
use crate::types::Key;
use crate::wire::SystemId;

/// Two nodes that are given the same new value differ for a moment. That is not worth a report.
const GRACE: Duration = Duration::from_secs(1);
/// A batch of up to this many disputes is merged into an earlier one, which takes under a millisecond.
const SMALL_BATCH: usize = 8192;

/// The winner and a loser, for each key.
type Disputes = BTreeMap<Key, (SystemId, SystemId)>;

/// One of the keys that have different values.
pub(crate) struct Dispute {
    pub key: Key,
    pub winner: SystemId,
    pub loser: SystemId,
    /// How many such keys there are.
    pub keys: usize,
}

#[derive(Default)]
pub(crate) struct SplitBrain {
    /// The disputes that began in the current grace period.
    fresh: Disputes,
    /// The disputes that began in the period before. They are reported at the end of the current one.
    due: Disputes,
    /// The disputes that have been reported. Large batches stay apart, because merging them would take too
    /// long.
    reported: Vec<Disputes>,
    period_end: Option<Time>,
}

fn first_of(disputes: &Disputes, keys: usize) -> Option<Dispute> {
    disputes.first_key_value().map(|(&key, &(winner, loser))| Dispute { key, winner, loser, keys })
}

impl SplitBrain {
    /// `dispute` is the winner and a loser with another value, or `None` if there is no such loser.
    pub fn note(&mut self, key: Key, dispute: Option<(SystemId, SystemId)>) {
        let older = std::iter::once(&mut self.due).chain(&mut self.reported).find(|it| it.contains_key(&key));
        let batch = older.unwrap_or(&mut self.fresh);
        match dispute {
            Some(dispute) => batch.insert(key, dispute),
            None => batch.remove(&key),
        };
    }

    pub fn poll(&mut self, now: Time) -> Option<Event> {
        if self.period_end.is_some_and(|end| end > now) {
            return None;
        }
        self.reported.retain(|batch| !batch.is_empty());
        let due = std::mem::replace(&mut self.due, std::mem::take(&mut self.fresh));
        self.period_end = (!self.due.is_empty()).then(|| now + GRACE);
        let Dispute { key, winner, loser, keys } = first_of(&due, due.len())?;
        match self.reported.iter_mut().find(|_| keys <= SMALL_BATCH) {
            Some(batch) => batch.extend(due),
            None => self.reported.push(due),
        }
        Some(Event::SplitBrain { key, winner, loser, keys })
    }

    /// What has been reported, and still holds.
    pub fn lasting(&self) -> Option<Dispute> {
        let keys = self.reported.iter().map(Disputes::len).sum();
        self.reported.iter().find_map(|batch| first_of(batch, keys))
    }

    pub fn deadline(&self) -> Time {
        self.period_end.unwrap_or(Time::NEVER)
    }
}
