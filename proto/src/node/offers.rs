//! Withholds this node's level offer from a neighbour that it cannot hear.
//!
//! A router may derive its level from any LIE that it accepts (RFC 9692 6.7.4), even if this node never gets
//! the router's LIEs. The router then leaves its real parents for this node. No adjacency forms, so this node
//! could never find out that the neighbour is a router and refuse it.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::adjacency::Link;
use crate::time::Time;
use crate::wire::{DEFAULT_BANDWIDTH, Lie, LinkId, SystemId};

/// The least time between reviews. They need no timer of their own, since sending a LIE causes a turn.
const REVIEW_INTERVAL: Duration = Duration::from_millis(250);

/// The last valid LIE on a link.
struct Heard {
    sender: Option<SystemId>,
    is_rift_kvd: bool,
    until: Time,
}

/// Who was last heard on each link. It stays empty unless `node.routers_beneath` is `refuse`.
#[derive(Default)]
pub(super) struct Offers {
    heard: BTreeMap<LinkId, Heard>,
    next_review: Time,
}

/// Whether a LIE fills its optional fields as every version of rift-kvd does. Others are unlikely to, since
/// BFD is on by default in the schema.
fn has_our_fields(lie: &Lie) -> bool {
    lie.link_capabilities.as_ref().is_some_and(|it| !it.bfd && it.ipv4_forwarding_capable)
        && lie.link_bandwidth == DEFAULT_BANDWIDTH
        && lie.name.is_some()
        && lie.label.is_none()
        && lie.instance_name.is_none()
}

impl Offers {
    pub fn note_valid_lie(&mut self, link: LinkId, sender: SystemId, lie: &Lie, now: Time) {
        let until = now + Duration::from_secs(lie.holdtime.into());
        self.heard.insert(link, Heard { sender: Some(sender), is_rift_kvd: has_our_fields(lie), until });
    }

    pub fn forget(&mut self, link: LinkId) {
        self.heard.remove(&link);
    }

    /// Whether it is time to decide again which neighbours get an offer.
    ///
    /// A new link keeps its offer for one hold time, in which a LIE may yet come. A LIE without an offer
    /// would also withdraw the offers on parallel links (RFC 9692 6.7.1).
    pub fn review<'a>(&mut self, links: impl Iterator<Item = &'a Link>, now: Time) -> bool {
        if now < self.next_review {
            return false;
        }
        self.next_review = now + REVIEW_INTERVAL;
        for link in links {
            let until = now + Duration::from_secs(link.config.hold_time.into());
            self.heard.entry(link.id).or_insert(Heard { sender: None, is_rift_kvd: false, until });
        }
        true
    }

    pub fn is_withheld(&self, link: &Link, now: Time) -> bool {
        let is_heard = |sender| self.heard.values().any(|it| it.sender == Some(sender) && now < it.until);
        link.adjacency().is_none()
            && self.heard.get(&link.id).is_some_and(|it| it.until <= now && !it.sender.is_some_and(is_heard))
    }

    pub fn leads_to_rift_kvd(&self, link: LinkId) -> bool {
        self.heard.get(&link).is_some_and(|it| it.is_rift_kvd)
    }
}
