//! When a node may say that it has converged, which tells an operator that the next one may be restarted.

use std::time::Duration;

use super::Node;
use crate::time::Time;
use crate::wire::Level;

/// A spine that has just started waits this long for all its links, or it might converge without the keys
/// that it is to pass on. It is two LIEs.
const LINK_PATIENCE: Duration = Duration::from_secs(2);
/// A neighbour acknowledges a TIE before its keys count there. That takes less than this for each TIE...
const SELECTION_TIME: Duration = Duration::from_micros(200);
/// ...and it does most of that while the TIEs are still coming.
const MAX_SELECTION_TIME: Duration = Duration::from_millis(500);

/// How far a new adjacency has come.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Progress {
    /// Until this node shows what the neighbour had.
    Receiving,
    /// Until all neighbours have acknowledged what this node owed them then, which includes what it made of that.
    Delivering,
    /// Until they have had time to act on it.
    Waiting(Time),
    Converged,
}

impl Node {
    /// Whether an adjacency is up, the view shows what each one's first exchange brought, and the neighbours
    /// have what this node owed them then. A link that has stalled counts only while it is in use.
    /// A restart must be over.
    pub fn converged(&self) -> bool {
        let mut in_use =
            self.adjacencies.iter().filter(|(id, _)| !self.flooder.is_on_probation(**id)).peekable();
        in_use.peek().is_some()
            && !self.is_restarting()
            && in_use.all(|(id, it)| it.progress == Progress::Converged && !self.stalls.contains_key(id))
    }

    pub(super) fn follow_convergence(&mut self, now: Time) {
        let is_between =
            self.level().is_some_and(|level| level > Level::LEAF && level < Level::TOP_OF_FABRIC);
        let awaits_links =
            is_between && self.adjacencies.len() < self.links.len() && now - self.level_since < LINK_PATIENCE;
        let is_up_to_date = !self.store.has_backlog()
            && !self.table.has_backlog()
            && self.topology.deadline() == Time::NEVER
            && !awaits_links;
        for (&id, adjacency) in &mut self.adjacencies {
            if adjacency.progress == Progress::Receiving
                && is_up_to_date
                && self.flooder.has_exchanged(id)
                && self.topology.confirmation(adjacency.neighbor, adjacency.reports).is_some()
            {
                self.flooder.mark_debts();
                adjacency.progress = Progress::Delivering;
            }
            if adjacency.progress == Progress::Delivering && !self.flooder.has_debts() {
                let selection = MAX_SELECTION_TIME.min(SELECTION_TIME * self.flooder.most_delivered());
                adjacency.progress = Progress::Waiting(now + selection);
            }
            if adjacency.progress.deadline() <= now {
                adjacency.progress = Progress::Converged;
            }
        }
    }
}

impl Progress {
    pub fn deadline(self) -> Time {
        if let Progress::Waiting(until) = self { until } else { Time::NEVER }
    }
}
