//! Words the problems of the level, of the store, and of a link's neighbours.

use std::time::Duration;

use crate::adjacency::{Link, LinkState};
use crate::kv::Store;
use crate::problem::{Problem, ProblemKind};
use crate::time::Time;
use crate::ztp::Ztp;

/// How long a node may have no level before that is a problem. Even a fabric that starts all at once finds
/// its levels within a few LIEs.
const LEVEL_PATIENCE: Duration = Duration::from_secs(5);

pub(super) fn split_brain(store: &Store) -> Option<Problem> {
    let dispute = store.split_brain()?;
    let others = match dispute.keys - 1 {
        0 => String::new(),
        more => format!(" and {more} more"),
    };
    let message = format!(
        "{} and {} give {}{others} different values, so what a node shows depends on which of them it \
             reaches: publish the same values on every node at the top",
        dispute.winner, dispute.loser, dispute.key
    );
    Some(Problem { kind: ProblemKind::SplitBrain, link: None, system_id: None, message })
}

pub(super) fn old_neighbor(link: &Link) -> Option<Problem> {
    let id = link.adjacency().filter(|it| it.is_rift_kvd && it.table_session.is_none())?.system_id;
    let message =
        format!("{id} runs rift-kvd 0.1, so keys cross this link but the table does not: upgrade that node");
    Some(Problem { kind: ProblemKind::OldNeighbor, link: Some(link.id), system_id: Some(id), message })
}

pub(super) fn shared_segment(link: &Link, now: Time) -> Option<Problem> {
    let message = "more than one other node is on this link, and RIFT joins only two: in place of the interface, give \
                   one node a [[listen]] and the others an [[uplink]] to it";
    let is_shared = link.crowd.is_present(now) || link.state() == LinkState::MultipleNeighborsWait;
    let kind = ProblemKind::SharedSegment;
    is_shared.then(|| Problem { kind, link: Some(link.id), system_id: None, message: message.into() })
}

pub(super) fn missing_level(ztp: &Ztp, level_since: Time, now: Time) -> Option<Problem> {
    let (since, effect) = match ztp.level() {
        None => (level_since, "so it forms no adjacency"),
        Some(_) => {
            (ztp.unsupported_since()?, "so it is cut off from the top, and keeps its own for its children")
        }
    };
    let message = format!(
        "no neighbour offers this node a level, {effect}: set node.level = \"top-of-fabric\" on the nodes \
             at the top, and check the links that lead to them"
    );
    let problem = Problem { kind: ProblemKind::NoLevel, link: None, system_id: None, message };
    (now - since >= LEVEL_PATIENCE).then_some(problem)
}
