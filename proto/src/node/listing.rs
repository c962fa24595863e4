//! This node's Node TIEs: which links they list, and in which TIE (RFC 9692 6.3.2).

use std::collections::{BTreeMap, BTreeSet};

use crate::adjacency::Accepted;
use crate::config::{NodeConfig, Role};
use crate::flood::Flooder;
use crate::time::Time;
use crate::wire::{
    Content, DEFAULT_BANDWIDTH, DEFAULT_DISTANCE, DEFAULT_FABRIC_ID, Direction, Element, Level, LinkId,
    LinkIdPair, MAX_TIE_FRAMING, Map, NodeElement, NodeFlags, NodeNeighbor, Packet, SeqNr, Set, SystemId,
    TieHeader, TieId, TiePacket, TieType, Wire,
};

/// Always issued, even with no neighbour: it carries the node's name and level.
const FIRST_TIE: u32 = 1;

#[derive(Clone, Copy)]
struct Listed {
    /// A link never moves, since it would be in neither TIE for a moment.
    tie_nr: u32,
    neighbor: SystemId,
    level: Level,
    remote_id: LinkId,
}

pub(super) struct Listing {
    me: SystemId,
    links: BTreeMap<LinkId, Listed>,
    links_per_tie: usize,
    outdated: BTreeSet<u32>,
}

/// A Node TIE's content but for the level and the neighbours.
pub(super) fn template(config: &NodeConfig) -> NodeElement {
    NodeElement {
        level: Level::LEAF,
        neighbors: Map(Vec::new()),
        capabilities: config.capabilities(),
        // RFC 9692 6.8.9 requires it of such a leaf.
        flags: Some(NodeFlags { overload: config.overload || config.role == Role::LeafToLeaf }),
        name: Some(config.name.clone()),
        pod: None,
        startup_time: None,
        miscabled_links: None,
        same_plane_tofs: None,
        fabric_id: DEFAULT_FABRIC_ID,
    }
}

fn neighbors(links: impl Iterator<Item = (LinkId, Listed)>) -> Map<SystemId, NodeNeighbor> {
    let mut neighbors = BTreeMap::new();
    for (local_id, link) in links {
        let neighbor = neighbors.entry(link.neighbor).or_insert(NodeNeighbor {
            level: link.level,
            cost: DEFAULT_DISTANCE,
            link_ids: None,
            bandwidth: 0,
        });
        neighbor.bandwidth += DEFAULT_BANDWIDTH;
        neighbor.link_ids.get_or_insert(Set(Vec::new())).0.push(LinkIdPair {
            local_id,
            remote_id: link.remote_id,
            platform_interface_index: None,
            platform_interface_name: None,
            trusted_outer_security_key: None,
            bfd_up: None,
            address_families: None,
        });
    }
    Map(neighbors.into_iter().collect())
}

impl Listing {
    pub fn new(config: &NodeConfig) -> Listing {
        let me = config.system_id;
        let len = |links: Option<(LinkId, Listed)>| {
            let element =
                Element::Node(NodeElement { neighbors: neighbors(links.into_iter()), ..template(config) });
            let tie = TiePacket { header: TieHeader::new(TieId::MIN, SeqNr(0)), element };
            Packet::new(me, Some(Level::LEAF), Content::Tie(tie)).encoded_len()
        };
        let any_link = Listed { tie_nr: FIRST_TIE, neighbor: me, level: Level::LEAF, remote_id: LinkId(0) };
        let (empty, with_one) = (len(None), len(Some((LinkId(0), any_link))));
        let links_per_tie = (config.max_tie_size - MAX_TIE_FRAMING - empty) / (with_one - empty);
        Listing { me, links: BTreeMap::new(), links_per_tie, outdated: BTreeSet::from([FIRST_TIE]) }
    }

    pub fn add(&mut self, link: LinkId, neighbor: &Accepted) {
        let taken = |tie_nr| self.links.values().filter(|listed| listed.tie_nr == tie_nr).count();
        let tie_nr = (FIRST_TIE..).find(|&tie_nr| taken(tie_nr) < self.links_per_tie).unwrap_or(FIRST_TIE);
        let Accepted { system_id, level, link_id: remote_id, .. } = *neighbor;
        self.links.insert(link, Listed { tie_nr, neighbor: system_id, level, remote_id });
        self.outdated.insert(tie_nr);
    }

    /// Follows a listed neighbour that has renumbered its end of the link.
    pub fn update(&mut self, link: LinkId, neighbor: &Accepted) {
        if let Some(listed) = self.links.get_mut(&link).filter(|listed| listed.remote_id != neighbor.link_id)
        {
            listed.remote_id = neighbor.link_id;
            self.outdated.insert(listed.tie_nr);
        }
    }

    pub fn remove(&mut self, link: LinkId) {
        self.outdated.extend(self.links.remove(&link).map(|listed| listed.tie_nr));
    }

    pub fn note_level_change(&mut self) {
        self.outdated.insert(FIRST_TIE);
    }

    pub fn commit(&mut self, flooder: &mut Flooder, now: Time) {
        while let Some(tie_nr) = self.outdated.pop_first() {
            let links = self.links.iter().map(|(id, listed)| (*id, *listed));
            let neighbors = neighbors(links.filter(|(_, listed)| listed.tie_nr == tie_nr));
            let is_needed = tie_nr == FIRST_TIE || !neighbors.0.is_empty();
            let element =
                is_needed.then(|| Element::Node(NodeElement { neighbors, ..flooder.bare_node_element() }));
            for direction in [Direction::South, Direction::North] {
                let id = TieId { direction, originator: self.me, tietype: TieType::NODE, tie_nr };
                flooder.originate(id, element.clone(), None, now);
            }
        }
    }
}
