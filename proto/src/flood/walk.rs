//! Work for one neighbour that takes a walk over the database. It is done in steps, so that no turn is long.

use std::ops::{ControlFlow, RangeInclusive};

use super::peer::{Delivery, Peer};
use super::{Flooder, Lane, receive};
use crate::lsdb::{Lsdb, Record};
use crate::neighbor::Side;
use crate::time::Time;
use crate::topology::{Cone, Topology};
use crate::wire::{Direction, SystemId, TieId, TieType};

/// Queueing this many TIEs takes about a quarter of a millisecond.
pub(super) const RECORDS_PER_STEP: usize = 2048;
/// Beyond this a walk is dropped. The neighbour's next round of TIDEs makes up for it.
const MAX_WALKS: usize = 256;

pub(super) struct Walk {
    pub range: RangeInclusive<TieId>,
    pub errand: Errand,
}

pub(super) enum Errand {
    /// Sends what a TIDE has left out. The ends of the range are not part of that, unless `includes_end`.
    FillGap { includes_end: bool, vouched_for: Option<SystemId> },
    /// Sends a child the South KV TIEs that did not concern it with the cone that it had `before`.
    WidenCone { before: Cone },
}

/// Visits the records of a range while `budget` lasts. Gives the last one visited if that was not enough.
pub(super) fn step(
    lsdb: &Lsdb,
    range: RangeInclusive<TieId>,
    budget: &mut usize,
    mut visit: impl FnMut(TieId, &Record),
) -> Option<TieId> {
    let (start, mut reached) = (*range.start(), None);
    lsdb.scan(range, |id, record| {
        visit(id, record);
        *budget = budget.saturating_sub(1);
        reached = Some(id).filter(|&id| *budget == 0 && id != start);
        reached.map_or(ControlFlow::Continue(()), |_| ControlFlow::Break(()))
    });
    reached
}

impl Peer {
    pub(super) fn defer(&mut self, walk: Walk) {
        if self.walks.len() < MAX_WALKS {
            self.walks.push_back(walk);
        }
    }
}

impl Flooder {
    /// Offers each child the South KV TIEs that have come to concern it.
    pub fn update_cones(&mut self, topology: &Topology) {
        let own_keys = TieId::all_of_type(Direction::South, self.me, TieType::KEY_VALUE);
        for child in self.peers.iter_mut().filter(|peer| peer.side() == Side::South) {
            let before = std::mem::replace(&mut child.cone, topology.cone(child.scope.to.id));
            if before != child.cone && !child.is_standby {
                child.defer(Walk { range: own_keys.clone(), errand: Errand::WidenCone { before } });
            }
        }
    }

    /// One turn's share of the walks.
    pub fn walk(&mut self, topology: &Topology, now: Time) {
        let mut budget = RECORDS_PER_STEP;
        for index in 0..self.peers.len() {
            while budget > 0
                && let Some(walk) = self.peers[index].walks.pop_front()
            {
                if let Some(rest) = self.advance(index, walk, &mut budget, topology, now) {
                    self.peers[index].walks.push_front(rest);
                }
            }
        }
    }

    /// Gives what is left of the walk.
    pub(super) fn advance(
        &mut self,
        peer: usize,
        Walk { range, errand }: Walk,
        budget: &mut usize,
        topology: &Topology,
        now: Time,
    ) -> Option<Walk> {
        let (peer, start, end) = (&mut self.peers[peer], *range.start(), *range.end());
        let reached = step(&self.lsdb, range, budget, |id, record| match &errand {
            &Errand::FillGap { includes_end, vouched_for } => {
                if id != start && (id != end || includes_end) {
                    receive::supply_unlisted(
                        peer,
                        &mut self.withheld,
                        topology,
                        vouched_for,
                        (id, record),
                        now,
                    );
                }
            }
            Errand::WidenCone { before } => {
                if record.content().is_some_and(|tie| !before.is_concerned_by_any(tie.targets()))
                    && peer.delivery(id, record) == Delivery::Normal
                {
                    peer.outbox.push(id, Lane::Bulk);
                }
            }
        });
        reached.map(|reached| Walk { range: reached..=end, errand })
    }
}
