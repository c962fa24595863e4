//! Links that cross routers: an uplink leads to a hub, whose listener gives each neighbour a link of its own.
//!
//! Such a link is an ordinary adjacency. What differs is how its packets find it. The TTL proves nothing here, and
//! addresses change, so a listener first sends a stranger a [`Challenge`], and keeps nothing until that comes back.

mod listener;
mod pieces;
mod token;

use std::collections::{BTreeMap, VecDeque};
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

pub(crate) use listener::Listener;
pub use listener::MAX_NEIGHBORS;
use pieces::Reassembly;
pub(crate) use pieces::split;
use serde::{Deserialize, Serialize};
pub(crate) use token::Tokens;

use crate::time::Time;
use crate::wire::{Challenge, LinkId, SystemId};

/// The most datagrams that wait to be sent. A stranger who gets no challenge asks again.
const MAX_QUEUED: usize = 1024;
/// How often a hub looks for links whose neighbours have gone.
const SWEEP_INTERVAL: Duration = Duration::from_secs(1);

/// The two ends of a routed link's packets, as this host sees them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Route {
    pub remote: SocketAddr,
    /// The address at which a hub was reached. A firewall lets an answer through only if it comes from there.
    pub local: Option<IpAddr>,
}

/// What a routed link has that others do not.
pub(crate) struct RoutedEnd {
    pub route: Route,
    /// On a listener's link, the node for which it was made.
    pub guest: Option<SystemId>,
    /// When a LIE or a challenge last came by this route.
    pub heard_at: Option<Time>,
    /// On an uplink, the hub's last challenge, until a LIE follows it.
    pub challenge: Option<Challenge>,
    /// On an uplink, which of two keys to try. A hub that has dropped the other would never say so.
    pub tries_certified_key: bool,
    pub pieces: Reassembly,
}

impl RoutedEnd {
    pub fn new(route: Route, guest: Option<SystemId>) -> RoutedEnd {
        RoutedEnd {
            route,
            guest,
            heard_at: None,
            challenge: None,
            tries_certified_key: false,
            pieces: Reassembly::default(),
        }
    }

    pub fn to_hub(remote: SocketAddr) -> RoutedEnd {
        RoutedEnd::new(Route { remote, local: None }, None)
    }

    /// The ID by which the caller knows the socket of this link.
    pub fn socket(&self, link: LinkId) -> LinkId {
        if self.guest.is_some() { link.listener() } else { link }
    }

    pub fn note_lie(&mut self, now: Time) {
        (self.heard_at, self.challenge) = (Some(now), None);
        self.pieces.expire(now);
    }
}

pub(crate) struct Routes {
    pub listeners: BTreeMap<LinkId, Listener>,
    pub tokens: Tokens,
    /// Challenges and pieces, each with its socket.
    queued: VecDeque<(LinkId, Route, Vec<u8>)>,
    next_sweep: Time,
}

impl Routes {
    pub fn new(secret: &[u8]) -> Routes {
        Routes {
            listeners: BTreeMap::new(),
            tokens: Tokens::new(secret),
            queued: VecDeque::new(),
            next_sweep: Time::ZERO,
        }
    }

    pub fn queue(&mut self, socket: LinkId, route: Route, datagram: Vec<u8>) {
        if self.queued.len() < MAX_QUEUED {
            self.queued.push_back((socket, route, datagram));
        }
    }

    pub fn has_queued(&self) -> bool {
        !self.queued.is_empty()
    }

    pub fn next_queued(&mut self) -> Option<(LinkId, Route, Vec<u8>)> {
        self.queued.pop_front()
    }

    pub fn sweep_deadline(&self) -> Time {
        if self.listeners.values().any(|it| it.len() > 0) { self.next_sweep } else { Time::NEVER }
    }

    /// The links of all listeners, to see which are still in use.
    pub fn sweep(&mut self, now: Time) -> Vec<LinkId> {
        self.next_sweep = now + SWEEP_INTERVAL;
        self.listeners.values().flat_map(Listener::links).collect()
    }
}
