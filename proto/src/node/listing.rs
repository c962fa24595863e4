//! Builds this node's Node TIEs, which list its neighbours and the links to them (RFC 9692 6.3.2). A node
//! with many neighbours needs several such TIEs.

use std::collections::{BTreeMap, BTreeSet};
use std::iter::repeat_n;

use crate::adjacency::{Accepted, SavedLink};
use crate::config::{NodeConfig, Role};
use crate::flood::Flooder;
use crate::time::Time;
use crate::trust::Certificate;
use crate::wire::{
    Content, DEFAULT_BANDWIDTH, DEFAULT_DISTANCE, Direction, Element, Level, LinkId, LinkIdPair,
    MAX_TIE_FRAMING, Map, NodeElement, NodeFlags, NodeNeighbor, Packet, SeqNr, Set, SystemId, TieContent,
    TieHeader, TieId, TiePacket, TieType, Wire,
};

/// The number of the first Node TIE. It is issued even with no neighbour, since it carries the node's name
/// and level.
const FIRST_TIE: u32 = 1;
/// How many parallel links a Node TIE keeps room for, for each neighbour in it.
const LINKS_PER_NEIGHBOR: usize = 4;

#[derive(Clone, Copy)]
struct Listed {
    /// The number of the Node TIE that lists the link. It is the same for all the links to one neighbour
    /// (RFC 9692 7.3). A neighbour never moves to another TIE, since it might be in neither for a moment.
    tie_nr: u32,
    neighbor: SystemId,
    level: Level,
    remote_id: LinkId,
}

/// The sizes of the parts of a Node TIE, in bytes.
struct Sizes {
    /// What a TIE has left for its neighbours.
    room: usize,
    /// A neighbour with one link.
    neighbor: usize,
    further_link: usize,
}

pub(super) struct Listing {
    me: SystemId,
    links: BTreeMap<LinkId, Listed>,
    sizes: Sizes,
    outdated: BTreeSet<u32>,
    /// It has a Node TIE to itself. The second is the one that was last issued.
    certificate: Option<Certificate>,
    issued_certificate: Option<Certificate>,
    is_certificate_outdated: bool,
}

/// A Node TIE's content, without the level and the neighbours. Other nodes recognise rift-kvd by which of the
/// optional fields it has: see `Report::is_rift_kvd`.
pub(super) fn template(config: &NodeConfig) -> NodeElement {
    NodeElement {
        level: Level::LEAF,
        neighbors: Map(Vec::new()),
        capabilities: config.capabilities(),
        // RFC 9692 6.8.9 requires the overload flag on a leaf that has links to other leaves.
        flags: Some(NodeFlags { overload: config.overload || config.role == Role::LeafToLeaf }),
        name: Some(config.name.clone()),
        pod: None,
        startup_time: None,
        miscabled_links: None,
        same_plane_tofs: None,
        fabric_id: config.fabric_id,
        certificate: None,
    }
}

/// The neighbours for one Node TIE. There is room for the IDs of `further_links` parallel links in all. Any
/// more only add to the bandwidth.
fn neighbors(
    links: impl Iterator<Item = (LinkId, Listed)>,
    mut further_links: usize,
) -> Map<SystemId, NodeNeighbor> {
    let mut neighbors = BTreeMap::new();
    for (local_id, link) in links {
        let neighbor = neighbors.entry(link.neighbor).or_insert(NodeNeighbor {
            level: link.level,
            cost: DEFAULT_DISTANCE,
            link_ids: None,
            bandwidth: 0,
        });
        neighbor.bandwidth += DEFAULT_BANDWIDTH;
        if neighbor.link_ids.is_some() {
            let Some(left) = further_links.checked_sub(1) else { continue };
            further_links = left;
        }
        neighbor.link_ids.get_or_insert(Set(Vec::new())).0.push(LinkIdPair::new(local_id, link.remote_id));
    }
    Map(neighbors.into_iter().collect())
}

impl Listing {
    pub fn new(config: &NodeConfig) -> Listing {
        let me = config.system_id;
        let any_link = Listed { tie_nr: FIRST_TIE, neighbor: me, level: Level::LEAF, remote_id: LinkId(0) };
        let len = |links: usize| {
            let element = Element::Node(NodeElement {
                neighbors: neighbors(repeat_n((LinkId(0), any_link), links), links),
                ..template(config)
            });
            let tie = TiePacket { header: TieHeader::new(TieId::MIN, SeqNr(0)), element };
            Packet::new(me, Some(Level::LEAF), Content::Tie(tie)).encoded_len()
        };
        let sizes = Sizes {
            room: config.max_tie_size - MAX_TIE_FRAMING - len(0),
            neighbor: len(1) - len(0),
            further_link: len(2) - len(1),
        };
        Listing {
            me,
            links: BTreeMap::new(),
            sizes,
            outdated: BTreeSet::from([FIRST_TIE]),
            certificate: None,
            issued_certificate: None,
            is_certificate_outdated: false,
        }
    }

    fn neighbors_in(&self, tie_nr: u32) -> usize {
        self.links
            .values()
            .filter(|it| it.tie_nr == tie_nr)
            .map(|it| it.neighbor)
            .collect::<BTreeSet<_>>()
            .len()
    }

    /// How many neighbours a TIE takes.
    fn capacity(&self) -> usize {
        self.sizes.room / (self.sizes.neighbor + (LINKS_PER_NEIGHBOR - 1) * self.sizes.further_link)
    }

    /// The TIE that lists `neighbor` already, or else the first with room for it.
    fn tie_for(&self, neighbor: SystemId) -> u32 {
        let known =
            self.links.values().find(|listed| listed.neighbor == neighbor).map(|listed| listed.tie_nr);
        known
            .or_else(|| (FIRST_TIE..).find(|&tie_nr| self.neighbors_in(tie_nr) < self.capacity()))
            .unwrap_or(FIRST_TIE)
    }

    pub fn add(&mut self, link: LinkId, neighbor: &Accepted) {
        let tie_nr = self.tie_for(neighbor.system_id);
        let Accepted { system_id, level, link_id: remote_id, .. } = *neighbor;
        self.links.insert(link, Listed { tie_nr, neighbor: system_id, level, remote_id });
        self.outdated.insert(tie_nr);
    }

    /// Lists a link after a restart, in the same TIE as before if that has room.
    pub fn restore(&mut self, link: LinkId, saved: &SavedLink, tie_nr: u32) {
        let SavedLink { neighbor, level, remote_id, .. } = *saved;
        let is_new = self.links.values().all(|listed| listed.neighbor != neighbor);
        // A smaller `max_tie_size` may leave no room there.
        let fits = is_new && self.neighbors_in(tie_nr) < self.capacity();
        let tie_nr = if fits { tie_nr } else { self.tie_for(neighbor) };
        self.links.insert(link, Listed { tie_nr, neighbor, level, remote_id: LinkId(remote_id) });
        self.outdated.insert(tie_nr);
    }

    pub fn tie_of(&self, link: LinkId) -> Option<u32> {
        self.links.get(&link).map(|listed| listed.tie_nr)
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

    /// Makes the next commit reissue every Node TIE, changed or not.
    pub fn renew(&mut self) {
        self.outdated.extend(self.links.values().map(|listed| listed.tie_nr).chain([FIRST_TIE]));
        self.is_certificate_outdated = true;
    }

    pub fn set_certificate(&mut self, certificate: Option<Certificate>) {
        self.is_certificate_outdated |= self.certificate != certificate;
        self.certificate = certificate;
    }

    pub fn note_level_change(&mut self) {
        self.outdated.insert(FIRST_TIE);
        self.is_certificate_outdated = true;
    }

    pub fn is_outdated(&self) -> bool {
        !self.outdated.is_empty() || self.is_certificate_outdated
    }

    fn commit_certificate(&mut self, flooder: &mut Flooder, now: Time) {
        let earlier = std::mem::replace(&mut self.issued_certificate, self.certificate.clone());
        let replaced =
            earlier.filter(|it| Some(it) != self.certificate.as_ref()).map(|it| (it.key_number(), None));
        let current = self.certificate.as_ref().map(|it| {
            let certificate = Some(it.bytes().to_vec());
            (
                it.key_number(),
                Some(Element::Node(NodeElement { certificate, ..flooder.own.bare_node_element() })),
            )
        });
        for (key, element) in current.into_iter().chain(replaced) {
            for direction in [Direction::South, Direction::North] {
                let content = element.clone().map(TieContent::Element);
                flooder.issuer().originate(key.tie(direction, self.me), content, None, now);
            }
        }
    }

    pub fn commit(&mut self, flooder: &mut Flooder, now: Time) {
        // First, since no other TIE can be checked without it.
        if std::mem::take(&mut self.is_certificate_outdated) {
            self.commit_certificate(flooder, now);
        }
        while let Some(tie_nr) = self.outdated.pop_first() {
            let links = self.links.iter().map(|(id, listed)| (*id, *listed));
            let spare = self.sizes.room - self.neighbors_in(tie_nr) * self.sizes.neighbor;
            let links = links.filter(|(_, listed)| listed.tie_nr == tie_nr);
            let neighbors = neighbors(links, spare / self.sizes.further_link);
            let is_needed = tie_nr == FIRST_TIE || !neighbors.0.is_empty();
            let element = is_needed
                .then(|| Element::Node(NodeElement { neighbors, ..flooder.own.bare_node_element() }));
            for direction in [Direction::South, Direction::North] {
                let id = TieId { direction, originator: self.me, tietype: TieType::NODE, tie_nr };
                flooder.issuer().originate(id, element.clone().map(TieContent::Element), None, now);
            }
        }
    }
}
