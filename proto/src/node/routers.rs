//! Notices a router beneath this node, and can refuse to be its parent.
//!
//! This node forwards no traffic, so as a parent it harms a router. The router no longer counts as the top of
//! the fabric (RFC 9692 6.3.8), and may leave its real parents for this node (6.2, 6.7.4). The overload flag
//! prevents neither. A router is recognised by its Prefix TIEs, since rift-kvd advertises no prefixes.

use std::collections::{BTreeMap, BTreeSet};

use super::Node;
use crate::adjacency::Link;
use crate::config::RoutersBeneath;
use crate::lsdb::{Instance, PURGE_LIFETIME};
use crate::neighbor::Side;
use crate::problem::{Problem, ProblemKind};
use crate::reason::Rejection;
use crate::time::Time;
use crate::wire::{Direction, LinkId, SystemId, TieId, TieType};

/// The most Prefix TIEs that are noted for one child. One proves that it is a router. The others matter only
/// if that one is purged.
const MAX_NOTED_TIES: usize = 64;

#[derive(Default)]
pub(super) struct Routers {
    /// The Prefix TIEs that each child has originated, as seen during its present adjacency. The database
    /// cannot tell this: it lacks TIEs that were refused, and keeps those of an earlier owner of the System
    /// ID.
    own_prefixes: BTreeMap<LinkId, BTreeSet<TieId>>,
    /// The children that carry the traffic of routers further down, and may have no prefix themselves.
    in_transit: BTreeSet<LinkId>,
    /// The links for which `in_transit` must be worked out again.
    outdated: BTreeSet<LinkId>,
    refused: BTreeMap<LinkId, SystemId>,
    /// The links in `refused` whose child may not be a router. Its TIEs, which would tell, do not arrive.
    unproven: BTreeSet<LinkId>,
}

impl Routers {
    pub fn refuses(&self, neighbor: SystemId) -> bool {
        self.refused.values().any(|&refused| refused == neighbor)
    }

    /// For a link whose adjacency is new, or beneath which something has changed.
    pub fn note_change(&mut self, link: LinkId) {
        self.outdated.insert(link);
    }

    pub fn forget_adjacency(&mut self, link: LinkId) {
        self.own_prefixes.remove(&link);
        self.in_transit.remove(&link);
    }

    /// A refusal ends when its link goes down, or leads to another node.
    pub fn note_far_end(&mut self, link: LinkId, neighbor: Option<SystemId>) {
        if self.refused.get(&link).copied() != neighbor {
            self.refused.remove(&link);
            self.unproven.remove(&link);
        }
    }

    fn is_found(&self, link: LinkId) -> bool {
        self.own_prefixes.get(&link).is_some_and(|ties| !ties.is_empty()) || self.in_transit.contains(&link)
    }
}

impl Node {
    /// Checks whether a TIE that a neighbour sent or listed shows a router beneath this node. `has_prefixes`
    /// is false if only the header is known.
    pub(super) fn look_for_router(&mut self, link: LinkId, tie: Instance, has_prefixes: bool) {
        if !tie.id.tietype.is_for_prefixes() {
            return;
        }
        let Some(child) = self.links[&link].adjacency().filter(|it| it.side == Side::South) else { return };
        if tie.id.originator != child.system_id {
            let may_be_news = !self.routers.is_found(link) || tie.lifetime <= PURGE_LIFETIME;
            if may_be_news && self.flooder.lsdb().get(tie.id).is_none_or(|held| held.seq != tie.seq) {
                self.routers.note_change(link);
            }
            return;
        }
        let noted = self.routers.own_prefixes.entry(link).or_default();
        // A purge proves nothing: rift-kvd itself purges the prefixes of a router whose System ID it has
        // taken over.
        if !has_prefixes && tie.lifetime <= PURGE_LIFETIME {
            noted.remove(&tie.id);
        } else if noted.len() < MAX_NOTED_TIES {
            noted.insert(tie.id);
        }
    }

    /// Refuses the child on a link that passes no flooding, since it may be a router. A child whose LIEs look
    /// like rift-kvd's is not refused: it keeps its level, and is tried again.
    pub(super) fn refuse_silent_child(&mut self, link: LinkId, now: Time) {
        let child = self.links[&link].heard().filter(|it| it.side == Some(Side::South));
        if self.config.routers_beneath == RoutersBeneath::Refuse
            && !self.offers.leads_to_rift_kvd(link)
            && let Some(child) = child.map(|it| it.system_id).filter(|&id| !self.routers.refuses(id))
        {
            self.routers.refused.insert(link, child);
            self.routers.unproven.insert(link);
            self.signal_neighbors(now);
        }
    }

    pub(super) fn follow_routers(&mut self, now: Time) {
        if self.config.routers_beneath == RoutersBeneath::Refuse
            && self.offers.review(self.links.values(), now)
        {
            self.signal_neighbors(now);
        }
        while let Some(link) = self.routers.outdated.pop_first() {
            let child = self.links.get(&link).and_then(Link::adjacency).filter(|it| it.side == Side::South);
            if child.is_some_and(|child| self.carries_traffic(child.system_id, now)) {
                self.routers.in_transit.insert(link);
            } else {
                self.routers.in_transit.remove(&link);
            }
        }
        let is_any_found = self.routers.own_prefixes.values().any(|ties| !ties.is_empty())
            || !self.routers.in_transit.is_empty();
        if self.config.routers_beneath != RoutersBeneath::Refuse || !is_any_found {
            return;
        }
        let routers: Vec<_> =
            self.children().filter(|it| self.routers.is_found(it.0)).map(|it| it.1).collect();
        for (link, child) in Vec::from_iter(self.children().filter(|it| routers.contains(&it.1))) {
            self.routers.refused.insert(link, child);
            self.depart(link, Rejection::RouterBeneath, now);
        }
        self.signal_neighbors(now);
    }

    fn children(&self) -> impl Iterator<Item = (LinkId, SystemId)> {
        let adjacencies = self.links.values().filter_map(|link| Some((link.id, link.adjacency()?)));
        adjacencies.filter(|(_, it)| it.side == Side::South).map(|(link, it)| (link, it.system_id))
    }

    /// Whether `child` offers to forward, and a node beneath it has prefixes.
    fn carries_traffic(&self, child: SystemId, now: Time) -> bool {
        let has_prefixes = |node| {
            let mut is_found = false;
            for tietype in [TieType::PREFIX, TieType::EXTERNAL_PREFIX] {
                self.flooder.lsdb().for_each(
                    TieId::all_of_type(Direction::North, node, tietype),
                    |_, record| {
                        is_found |= record.lifetime(now) > PURGE_LIFETIME;
                    },
                );
            }
            is_found
        };
        self.topology.report(child, Direction::North).is_some_and(|report| !report.is_overloaded)
            && self.topology.beneath(child).into_iter().any(|node| node != child && has_prefixes(node))
    }

    /// Reports routers at this node's level that share a child with it, and have children that it lacks.
    ///
    /// A child reflects this node's South Node TIE to its other parents. A router among them then advertises
    /// the prefixes of each child that this node lacks (RFC 9692 6.5.1), though no router is beneath this
    /// node.
    pub(super) fn routers_beside(&self) -> impl Iterator<Item = Problem> {
        let children = BTreeSet::from_iter(self.children().map(|(_, child)| child));
        let reports = children.iter().filter_map(|&child| self.topology.report(child, Direction::North));
        let other_parents = BTreeSet::from_iter(reports.flat_map(|child| child.parents()));
        let disaggregates = move |&id: &SystemId| {
            self.topology.report(id, Direction::South).is_some_and(|peer| {
                !peer.is_rift_kvd
                    && Some(peer.level) == self.level()
                    && peer.children().any(|child| !children.contains(&child))
            })
        };
        other_parents.into_iter().filter(disaggregates).map(|id| Problem {
            kind: ProblemKind::RouterBeneath,
            link: None,
            system_id: Some(id),
            message: format!(
                "{id} seems to be a router and shares a child with this node, so it may advertise the prefixes \
                 of its other children one by one: set node.level = \"leaf\", or take the link to that child \
                 out of this node's configuration"
            ),
        })
    }

    pub(super) fn routers_beneath(&self) -> impl Iterator<Item = Problem> {
        self.links.values().filter_map(|link| {
            let neighbor = link.heard().filter(|it| it.side.is_none_or(|side| side == Side::South))?;
            let id = neighbor.system_id;
            let message = if self.routers.unproven.contains(&link.id) {
                format!(
                    "{id} may be a router, and flooding with it does not work, so this node refuses to be its \
                     parent until the link goes down: set node.level = \"leaf\", or let the flood port (UDP 915 \
                     by default) through both ways"
                )
            } else if self.routers.refuses(id) {
                format!(
                    "{id} is a router, so this node refuses to be its parent until the link goes down: set \
                     node.level = \"leaf\", or take the link out of this node's configuration"
                )
            } else if self.routers.is_found(link.id) {
                format!(
                    "{id} is a router and has this node as a parent, which forwards nothing, so routing may \
                     break: set node.level = \"leaf\", or node.routers_beneath = \"refuse\""
                )
            } else {
                return None;
            };
            Some(Problem {
                kind: ProblemKind::RouterBeneath,
                link: Some(link.id),
                system_id: Some(id),
                message,
            })
        })
    }
}
