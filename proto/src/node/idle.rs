//! Skipping the work of a turn while there is none.
//!
//! Most turns of a quiet node are for one LIE that says nothing new. A whole turn looks at every link and every
//! part several times, which at a node with hundreds of links would be most of its work.
//!
//! Most turns of a busy node are for keys alone. While the node is *steady*, they skip all that concerns
//! adjacencies and the topology.

use std::time::Duration;

use super::Node;
use super::convergence::Progress;
use crate::time::Time;

/// Some checks have no timer, and count on the turns that LIEs bring. So no node stays idle for longer.
const MAX_SKIPPING: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Activity {
    /// Something has happened since the last selection.
    Stirred,
    /// All that is left is to send.
    Selected,
    /// Nothing but LIEs, keys and the table can need a turn before `deadline`.
    Idle { deadline: Time, skips_until: Time },
}

impl Node {
    /// For any input that a turn must act on. Staged keys and entries need none, since they have a deadline.
    pub(super) fn stir(&mut self) {
        self.is_steady = false;
        self.stir_keys();
    }

    /// As [`stir`](Self::stir), for an input that leaves a steady node steady: keys, and acknowledgements.
    pub(super) fn stir_keys(&mut self) {
        self.activity = Activity::Stirred;
    }

    /// Whether no adjacency is beginning or ending, and the topology is up to date.
    pub(super) fn has_become_steady(&self) -> bool {
        self.restart.is_none()
            && self.departures.is_empty()
            && self.topology.deadline() == Time::NEVER
            && self.adjacencies.values().all(|adjacency| adjacency.progress == Progress::Converged)
            && self.flooder.is_steady()
    }

    /// If it is not, the rest of this turn is done in full.
    pub(super) fn stays_idle(&mut self, now: Time) -> bool {
        match self.activity {
            Activity::Idle { skips_until, .. } if now < skips_until => return true,
            Activity::Idle { .. } => self.stir(),
            Activity::Stirred | Activity::Selected => {}
        }
        false
    }

    /// For when flooding has no more to send. While TIEs are under way, it measures the links in every turn.
    pub(super) fn note_all_sent(&mut self, now: Time) {
        if self.activity == Activity::Selected && self.flooder.is_at_rest() {
            let deadline = self.deadline_of_flooding();
            self.activity = Activity::Idle { deadline, skips_until: deadline.min(now + MAX_SKIPPING) };
        }
    }
}
