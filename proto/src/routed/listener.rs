//! One UDP port of a hub: which link each route leads to.

use std::collections::BTreeMap;
use std::hash::BuildHasher;
use std::net::IpAddr;

use super::Route;
use crate::adjacency::Proofs;
use crate::config::LinkConfig;
use crate::wire::LinkId;

/// A link's number takes the low 16 bits of its ID.
pub const MAX_NEIGHBORS: usize = 60_000;
/// Strangers share this many allowances of signature checks, by address. So one host cannot use up the others', and
/// all together take a small part of the time.
const ALLOWANCES: usize = 16;

pub(crate) struct Listener {
    id: LinkId,
    pub config: LinkConfig,
    pub max_neighbors: usize,
    links: BTreeMap<Route, LinkId>,
    last_number: u16,
    allowances: [Proofs; ALLOWANCES],
}

impl Listener {
    pub fn new(id: LinkId) -> Listener {
        Listener {
            id,
            config: LinkConfig::default(),
            max_neighbors: 0,
            links: BTreeMap::new(),
            last_number: 0,
            allowances: Default::default(),
        }
    }

    pub fn len(&self) -> usize {
        self.links.len()
    }

    pub fn links(&self) -> impl Iterator<Item = LinkId> {
        self.links.values().copied()
    }

    pub fn link_at(&self, route: Route) -> Option<LinkId> {
        self.links.get(&route).copied()
    }

    pub fn attach(&mut self, route: Route, link: LinkId) {
        self.links.insert(route, link);
    }

    pub fn detach(&mut self, route: Route) {
        self.links.remove(&route);
    }

    /// Numbers are used in turn, so that a neighbour that was forgotten does not reflect another's link.
    pub fn next_id(&mut self, is_taken: impl Fn(LinkId) -> bool) -> LinkId {
        loop {
            self.last_number = self.last_number.wrapping_add(1).max(1);
            let id = LinkId(self.id.0 | u32::from(self.last_number));
            if !is_taken(id) {
                return id;
            }
        }
    }

    pub fn allowance(&mut self, source: IpAddr) -> &mut Proofs {
        &mut self.allowances[foldhash::fast::FixedState::default().hash_one(source) as usize % ALLOWANCES]
    }
}
