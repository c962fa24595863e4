//! A node's state, for people to look at.

use std::net::SocketAddr;
use std::ops::ControlFlow;

use super::Node;
use crate::adjacency::{Accepted, LinkState};
use crate::event::Counters;
use crate::lsdb::{Holding, LsdbSize};
use crate::neighbor::Neighbor;
use crate::reason::Rejection;
use crate::time::Time;
use crate::wire::{Direction, Level, LinkId, SeqNr, SystemId, TieId};

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LinkStatus {
    pub id: LinkId,
    pub state: LinkState,
    /// The accepted neighbour, or else the last one that was heard.
    pub neighbor: Option<Neighbor>,
    /// Why the link has no adjacency.
    pub last_error: Option<Rejection>,
    pub flood_address: Option<SocketAddr>,
    pub up_since: Option<Time>,
    /// TIEs that the neighbour has yet to acknowledge.
    pub queued_ties: usize,
}

/// A node whose Node TIE is held here.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct KnownNode<'a> {
    pub system_id: SystemId,
    /// Text from the network: escape it before showing it.
    pub name: Option<&'a str>,
    pub level: Level,
    /// Its north keys are shown here.
    pub reachable: bool,
    pub is_leaf: bool,
    /// Those that it lists, in ascending order.
    pub neighbors: &'a [SystemId],
}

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

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TieState {
    Current,
    /// Only the header of this instance is known.
    Awaited,
    /// The content was refused.
    Discarded,
}

impl TieState {
    pub fn as_str(self) -> &'static str {
        match self {
            TieState::Current => "current",
            TieState::Awaited => "awaited",
            TieState::Discarded => "discarded",
        }
    }
}

impl Node {
    pub fn system_id(&self) -> SystemId {
        self.config.system_id
    }

    pub fn level(&self) -> Option<Level> {
        self.flooder.level()
    }

    /// Whether an adjacency is up, and the view shows what each one's first exchange brought.
    pub fn converged(&self) -> bool {
        !self.adjacencies.is_empty() && self.adjacencies.values().all(|adjacency| adjacency.has_converged)
    }

    pub fn links(&self) -> impl Iterator<Item = LinkStatus> {
        self.links.values().map(|link| LinkStatus {
            id: link.id,
            state: link.state(),
            neighbor: link.heard().cloned(),
            last_error: link.last_error().cloned(),
            flood_address: link.adjacency().and_then(Accepted::flood_address),
            up_since: link.up_since(),
            queued_ties: self.flooder.queued_ties(link.id),
        })
    }

    /// In ascending order, this node included.
    pub fn known_nodes(&self, after: Option<SystemId>) -> impl Iterator<Item = KnownNode<'_>> {
        self.topology.nodes(after).filter_map(|id| self.known_node(id))
    }

    pub fn known_node(&self, id: SystemId) -> Option<KnownNode<'_>> {
        self.topology.best_report(id).map(|report| KnownNode {
            system_id: id,
            name: report.name.as_deref(),
            level: report.level,
            reachable: self.topology.is_reachable(id),
            is_leaf: report.is_leaf(),
            neighbors: &report.neighbors,
        })
    }

    /// A page of the database, in ascending order.
    pub fn ties(&self, after: Option<TieId>, limit: usize, now: Time) -> Vec<TieStatus> {
        let last = TieId::last_of(Direction::North);
        let mut page = Vec::new();
        self.flooder.lsdb().scan(after.unwrap_or(TieId::MIN)..=last, |id, record| {
            if page.len() >= limit {
                return ControlFlow::Break(());
            }
            page.extend((Some(id) != after).then(|| TieStatus {
                id,
                seq_nr: record.seq,
                remaining_lifetime: record.lifetime(now),
                state: match record.holding {
                    Holding::Content(_) | Holding::Maintained(_) => TieState::Current,
                    Holding::Awaited(_) => TieState::Awaited,
                    Holding::Discarded => TieState::Discarded,
                },
                bytes: record.content().map_or(0, |tie| tie.payload.len()),
                keys: record.content().map_or(0, |tie| tie.keys().len()),
            }));
            ControlFlow::Continue(())
        });
        page
    }

    pub fn lsdb_size(&self) -> LsdbSize {
        self.flooder.lsdb().size()
    }

    pub fn counters(&self) -> &Counters {
        &self.journal.counters
    }
}
