//! Finds the TIEs that one neighbour lacks, and queues them.

use crate::budget::Budget;
use crate::flood::Lane;
use crate::flood::database::{Database, SCAN_STEP, scan_some};
use crate::flood::peer::{Delivery, FLEETING_LIFETIME, Peer, Peers, Walk, WalkGoal};
use crate::flood::withheld::Withheld;
use crate::lsdb::Record;
use crate::neighbor::Side;
use crate::time::Time;
use crate::topology::Topology;
use crate::wire::{Direction, SystemId, TieId, TieType};

/// Updates which nodes are beneath each child, and goes on with the walks.
pub(crate) fn walk_some(
    peers: &mut Peers,
    db: &mut Database,
    topology: &Topology,
    now: Time,
    budget: Budget,
) {
    let outdated = peers.iter_mut().filter(|peer| peer.is_cone_outdated);
    for (child, ()) in outdated.zip(budget.share(2).steps()) {
        child.is_cone_outdated = false;
        let cone = topology.cone(child.id());
        let before = std::mem::replace(&mut child.cone, cone);
        if before != child.cone && !child.is_standby {
            let range = TieId::all_of_type(Direction::South, db.me, TieType::KEY_VALUE);
            child.defer(Walk { range, goal: WalkGoal::WidenCone { before } });
        }
    }
    for () in budget.steps() {
        let Some(peer) = peers.iter_mut().find(|peer| !peer.walks.is_empty()) else { break };
        if let Some(walk) = peer.walks.pop_front()
            && let Some(rest) = advance(peer, db, walk, &mut { SCAN_STEP }, topology, now)
        {
            peer.walks.push_front(rest);
        }
    }
}

/// Does as much of a walk as `room` allows, and returns what is left of it.
pub(super) fn advance(
    peer: &mut Peer,
    db: &mut Database,
    Walk { range, goal }: Walk,
    room: &mut usize,
    topology: &Topology,
    now: Time,
) -> Option<Walk> {
    let (start, end) = (*range.start(), *range.end());
    let reached = scan_some(&db.lsdb, range, room, |id, record| match &goal {
        &WalkGoal::FillGap { includes_end, vouched_for } => {
            if id != start && (id != end || includes_end) {
                supply_unlisted(peer, &mut db.withheld, topology, vouched_for, (id, record), now);
            }
        }
        WalkGoal::WidenCone { before } => {
            if record.content().is_some_and(|tie| !before.is_concerned_by_any(tie.keys().targets()))
                && peer.delivery(id, record) == Delivery::Normal
            {
                peer.outbox.backlog.push(id, Lane::Bulk);
            }
        }
    });
    reached.map(|reached| Walk { range: reached..=end, goal })
}

/// For a TIE that the neighbour's TIDE has left out.
fn supply_unlisted(
    peer: &mut Peer,
    withheld: &mut Withheld,
    topology: &Topology,
    vouched_for: Option<SystemId>,
    (id, record): (TieId, &Record),
    now: Time,
) {
    if record.lifetime(now) <= FLEETING_LIFETIME || peer.has_newer(id, record.seq) {
        return;
    }
    // A parent need not list its own North TIEs (Table 3), which are here if it was once below.
    if (id.direction, id.originator, peer.side()) == (Direction::North, peer.id(), Side::North) {
        return;
    }
    // Nor the South Node TIE of a former neighbour, of which it may have a newer instance that is out of
    // scope. It would then never acknowledge this one. If it does lack the TIE, it asks for it.
    let own = || topology.report(peer.scope.from.id, Direction::North);
    if (id.direction, id.tietype, peer.side()) == (Direction::South, TieType::NODE, Side::North)
        && id.originator != peer.id()
        && own().is_none_or(|own| own.neighbors.binary_search(&id.originator).is_err())
    {
        return peer.outbox.backlog.remove(id);
    }
    if !peer.outbox.backlog.contains(id) {
        peer.set_holds(id, false);
    }
    doubt_if_stale(peer, topology, vouched_for, id, record);
    supply(peer, withheld, id, record);
}

/// Sends a TIE that the neighbour lacks, unless it is on its way or is left to a repeater. That holds for
/// the first request only (RFC 9692 6.3.9, rule 6).
pub(super) fn supply(peer: &mut Peer, withheld: &mut Withheld, id: TieId, record: &Record) {
    if peer.delivery(id, record) == Delivery::Withheld {
        peer.outbox.backlog.remove(id);
    } else if !peer.outbox.backlog.contains(id) && (peer.side() != Side::North || !withheld.remove(id)) {
        peer.outbox.backlog.push(id, Lane::of_sync(id));
    }
}

/// For a TIE of which a settling neighbour lacks the instance held here, and would make it count.
pub(super) fn doubt_if_stale(
    peer: &mut Peer,
    topology: &Topology,
    vouched_for: Option<SystemId>,
    id: TieId,
    record: &Record,
) {
    if peer.settling.is_none() {
        return;
    }
    let is_vouched_for = id.direction == Direction::North
        && peer.side() == Side::South
        && vouched_for == Some(id.originator)
        && !topology.is_reachable(id.originator);
    if is_vouched_for || id.originator == peer.id() && peer.scope.receives(id, record.originator_level()) {
        peer.doubt(id);
    }
}
