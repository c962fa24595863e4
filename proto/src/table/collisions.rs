//! Keys that two other nodes both use for a carrier. A publisher that hears of its rival moves within moments, so
//! a collision that lasts is one that only this node can see.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::problem::{Problem, ProblemKind};
use crate::time::Time;
use crate::types::{Key, SystemId};

/// A publisher that has moved keeps its old copy for 10 seconds.
const PATIENCE: Duration = Duration::from_secs(15);
/// So many are looked at for the problem.
const MAX_CHECKED: usize = 1024;

struct Collision {
    since: Time,
    winner: SystemId,
    loser: SystemId,
}

#[derive(Default)]
pub(super) struct Collisions(BTreeMap<Key, Collision>);

impl Collisions {
    /// `rivals` are the publisher whose carrier is taken and one whose carrier is hidden, if there are two.
    pub fn note(&mut self, key: Key, rivals: Option<(SystemId, SystemId)>, now: Time) {
        let since = self.0.remove(&key).map_or(now, |earlier| earlier.since);
        self.0.extend(rivals.map(|(winner, loser)| (key, Collision { since, winner, loser })));
    }

    pub fn problem(&self, now: Time) -> Option<Problem> {
        let (key, Collision { winner, loser, .. }) =
            self.0.iter().take(MAX_CHECKED).find(|(_, collision)| now - collision.since >= PATIENCE)?;
        let message = format!(
            "some table entries of {loser} are missing here, because {winner} uses the same key ({key}) and the two \
             cannot hear each other. Give them a common node above, or restart one so that it picks new keys"
        );
        Some(Problem { kind: ProblemKind::TableLimit, link: None, system_id: Some(*loser), message })
    }
}
