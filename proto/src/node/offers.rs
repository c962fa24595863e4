//! Withholding the level offer from a neighbour that this node cannot hear.
//!
//! A router takes the offer in any LIE that it accepts (RFC 9692 6.7.4), whether or not this node accepts the
//! router's. It then leaves its real parents, and no adjacency forms by which it could be recognised.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::adjacency::Link;
use crate::time::Time;
use crate::wire::{DEFAULT_BANDWIDTH, Lie, LinkId, SystemId};

/// The review needs no timer of its own, since each LIE that is sent has a turn.
const REVIEW_INTERVAL: Duration = Duration::from_millis(250);

/// The last valid LIE on a link.
struct Heard {
    sender: Option<SystemId>,
    is_rift_kvd: bool,
    until: Time,
}

/// Stays empty unless routers are refused.
#[derive(Default)]
pub(super) struct Offers {
    heard: BTreeMap<LinkId, Heard>,
    next_review: Time,
}

/// Every version of rift-kvd fills the optional fields like this. BFD is on by default in the schema.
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

    /// Whether it is time to signal the neighbours again. A new link has one hold time in which to hear a
    /// LIE: a LIE without an offer would withdraw the offers on the links parallel to it (6.7.1).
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
