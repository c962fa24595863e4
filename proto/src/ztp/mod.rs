//! Zero-touch provisioning (ZTP): derives a node's level from its neighbours' (RFC 9692 6.7.4, 6.7.5).
//!
//! Each LIE offers the sender's level. A node with no configured level takes the one below the highest offer.
//! If that offer is lost, the node discards all offers and starts again. A node with children first keeps its
//! level for a short hold-down.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use crate::time::Time;
use crate::wire::{Level, Lie, LinkId, PacketHeader, SystemId};

/// How long a node with children keeps its level after losing the highest offer: the RFC's
/// `default_ztp_holdtime`.
const HOLD_DOWN: Duration = Duration::from_secs(1);

/// The level that a neighbour offers on one link. The RFC calls it a Valid Offered Level.
struct Offer {
    from: SystemId,
    level: Level,
    expires: Time,
}

pub(crate) struct Ztp {
    configured: Option<Level>,
    offers: BTreeMap<LinkId, Offer>,
    /// The highest level on offer, which the RFC calls HAL. It outlasts its last offer by the hold-down.
    highest: Option<Level>,
    /// The neighbours that offer that level or, during the hold-down, did so last. The RFC calls them HALS.
    sources: BTreeSet<SystemId>,
    holding_until: Option<Time>,
}

impl Ztp {
    pub fn new(configured: Option<Level>) -> Ztp {
        Ztp {
            configured,
            offers: BTreeMap::new(),
            highest: None,
            sources: BTreeSet::new(),
            holding_until: None,
        }
    }

    pub fn level(&self) -> Option<Level> {
        self.configured.or(self.highest.map(|highest| Level(highest.0 - 1)))
    }

    /// Notes the offer in a LIE, or that it has none (PROCESS_OFFER). A neighbour's newest LIE counts for all
    /// its parallel links.
    /// Returns whether that has done more than renew an offer.
    pub fn handle_offer(&mut self, link: LinkId, header: &PacketHeader, lie: &Lie, now: Time) -> bool {
        if self.configured.is_some() {
            return false;
        }
        let from = header.sender;
        let is_valid = |level: &Level| *level > Level::LEAF && !lie.not_a_ztp_offer;
        match header.level.filter(is_valid) {
            Some(level) => {
                let expires = now + Duration::from_secs(lie.holdtime.into());
                let old = self.offers.insert(link, Offer { from, level, expires });
                let parallel = self.offers.values_mut().filter(|offer| offer.from == from);
                parallel.for_each(|offer| offer.level = level);
                old.is_none_or(|old| (old.from, old.level) != (from, level))
            }
            None => self.offers.extract_if(.., |&on, offer| on == link || offer.from == from).count() > 0,
        }
    }

    pub fn has_offer(&self, link: LinkId) -> bool {
        self.offers.contains_key(&link)
    }

    /// Restores an offer that was saved before a restart.
    pub fn restore_offer(&mut self, link: LinkId, from: SystemId, level: Level, expires: Time) {
        if self.configured.is_none() && level > Level::LEAF {
            self.offers.insert(link, Offer { from, level, expires });
        }
    }

    /// Returns whether there was one.
    pub fn remove_offer(&mut self, link: LinkId) -> bool {
        self.offers.remove(&link).is_some()
    }

    /// Drops expired offers, and works out the level from the others (COMPARE_OFFERS).
    pub fn update(&mut self, has_south_adjacency: bool, now: Time) {
        self.offers.retain(|_, offer| offer.expires > now);
        let best = self.offers.values().map(|offer| offer.level).max();
        if self.holding_until.is_none() {
            if best >= self.highest {
                self.highest = best;
            } else {
                self.holding_until = Some(if has_south_adjacency { now + HOLD_DOWN } else { now });
            }
        }
        if self.holding_until.take_if(|until| *until <= now).is_some() {
            self.offers.clear();
            self.highest = None;
        }
        if self.holding_until.is_none() {
            self.sources.clear();
        }
        let highest_offers = self.offers.values().filter(|offer| Some(offer.level) >= self.highest);
        self.sources.extend(highest_offers.map(|offer| offer.from));
    }

    /// Whether this node's level comes from `neighbor`, which must then not derive its own from it.
    pub fn derives_from(&self, neighbor: SystemId) -> bool {
        self.sources.contains(&neighbor)
    }

    pub fn deadline(&self) -> Time {
        self.offers.values().map(|offer| offer.expires).chain(self.holding_until).min().unwrap_or(Time::NEVER)
    }
}
