//! Noticing that nodes at the top disagree on a key (RFC 9992 3.1).

use std::collections::BTreeMap;
use std::time::Duration;

use crate::event::Event;
use crate::time::Time;
use crate::types::Key;
use crate::wire::SystemId;

/// Two nodes that are given the same new value differ for a moment. That is not worth a report.
const GRACE: Duration = Duration::from_secs(1);

type Disputes = BTreeMap<Key, (SystemId, SystemId)>;

#[derive(Default)]
pub(in crate::kv) struct SplitBrain {
    /// Those that began in this period of grace.
    fresh: Disputes,
    /// Those that began in the one before, and are reported at the end of this one.
    lasting: Disputes,
    period_end: Option<Time>,
}

impl SplitBrain {
    /// `dispute` is the winner and the loser, if they differ.
    pub fn note(&mut self, key: Key, dispute: Option<(SystemId, SystemId)>) {
        match (dispute, self.lasting.get_mut(&key)) {
            (Some(dispute), Some(known)) => *known = dispute,
            (Some(dispute), None) => drop(self.fresh.insert(key, dispute)),
            (None, _) => drop((self.fresh.remove(&key), self.lasting.remove(&key))),
        }
    }

    pub fn poll(&mut self, now: Time) -> Option<Event> {
        if self.period_end.is_some_and(|end| end > now) {
            return None;
        }
        let due = std::mem::replace(&mut self.lasting, std::mem::take(&mut self.fresh));
        self.period_end = (!self.lasting.is_empty()).then(|| now + GRACE);
        let (&key, &(winner, loser)) = due.first_key_value()?;
        Some(Event::SplitBrain { key, winner, loser, keys: due.len() })
    }

    pub fn deadline(&self) -> Time {
        self.period_end.unwrap_or(Time::NEVER)
    }
}
