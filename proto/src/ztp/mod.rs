//! Zero-touch provisioning (ZTP): derives a node's level from its neighbours' (RFC 9692 6.7.4, 6.7.5).
//!
//! Each LIE offers the sender's level. A node with no configured level takes the one below the highest offer.
//! If that offer is lost, the node discards all offers and starts again. A node with children first keeps its
//! level for a hold-down.
//!
//! The RFC sets only the least hold-down. A node with rift-kvd children and no other offer keeps its level for
//! as long as that lasts, so that a pod without the top stays together. Such a level is *adrift*, and so is any
//! that is derived from it. LIEs say so, and a level that is adrift gives way to any that is not.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use crate::time::Time;
use crate::wire::{Level, Lie, LinkId, PacketHeader, SystemId};

/// The least time for which a node with children keeps its level: the RFC's `default_ztp_holdtime`.
const HOLD_DOWN: Duration = Duration::from_secs(1);

/// The level that a neighbour offers on one link. The RFC calls it a Valid Offered Level.
pub(crate) struct Offer {
    pub from: SystemId,
    pub level: Level,
    pub is_adrift: bool,
    pub expires: Time,
}

/// The neighbours that are adjacent beneath a node, and whether each is rift-kvd.
pub(crate) type Children = BTreeMap<SystemId, bool>;

#[derive(Default)]
pub(crate) struct Ztp {
    configured: Option<Level>,
    offers: BTreeMap<LinkId, Offer>,
    /// The level that this node's is derived from, which the RFC calls HAL. It outlasts its last offer by the
    /// hold-down.
    highest: Option<Level>,
    /// The neighbours that offer that level or, while the node is about to move, did so last. The RFC calls them
    /// HALS.
    sources: BTreeSet<SystemId>,
    /// When the node gives up its level, unless the reason goes away first.
    moves_at: Option<Time>,
    /// Since when no one has offered `highest`.
    unsupported_since: Option<Time>,
    is_adrift: bool,
    /// The node has a leaf's credential, so its level is 0. It keeps a level that it had derived before for as long
    /// as that is offered, since a change of level ends all adjacencies.
    pub is_leaf: bool,
}

impl Ztp {
    pub fn new(configured: Option<Level>) -> Ztp {
        Ztp { configured, ..Ztp::default() }
    }

    pub fn level(&self) -> Option<Level> {
        let derived = self.highest.map(|highest| Level(highest.0 - 1));
        self.configured.or(derived).or(self.is_leaf.then_some(Level::LEAF))
    }

    pub fn is_adrift(&self) -> bool {
        self.is_adrift
    }

    /// Since when the node has kept its level only for its children's sake.
    pub fn unsupported_since(&self) -> Option<Time> {
        self.unsupported_since
    }

    /// Notes the offer in a LIE, or that it has none (PROCESS_OFFER). A neighbour's newest LIE counts for all
    /// its parallel links. Returns whether that has done more than renew an offer.
    pub fn handle_offer(&mut self, link: LinkId, header: &PacketHeader, lie: &Lie, now: Time) -> bool {
        if self.configured.is_some() || self.is_leaf && self.highest.is_none() {
            return false;
        }
        let (from, is_adrift) = (header.sender, lie.is_level_adrift());
        match header.level.filter(|&level| level > Level::LEAF && !lie.not_a_ztp_offer) {
            Some(level) => {
                let expires = now + Duration::from_secs(lie.holdtime.into());
                let old = self.offers.insert(link, Offer { from, level, is_adrift, expires });
                let parallel = self.offers.values_mut().filter(|offer| offer.from == from);
                parallel.for_each(|offer| (offer.level, offer.is_adrift) = (level, is_adrift));
                old.is_none_or(|old| (old.from, old.level, old.is_adrift) != (from, level, is_adrift))
            }
            None => self.offers.extract_if(.., |&on, offer| on == link || offer.from == from).count() > 0,
        }
    }

    pub fn is_derived_over(&self, link: LinkId) -> bool {
        self.offers.get(&link).is_some_and(|offer| Some(offer.level) == self.highest)
    }

    /// Goes on from before a restart, with the level and the offers that it came from.
    pub fn restore(&mut self, level: Level, offers: impl Iterator<Item = (LinkId, Offer)>) {
        if self.configured.is_none() && level < Level::TOP_OF_FABRIC && self.level() != Some(level) {
            (self.highest, self.offers) = (Some(Level(level.0 + 1)), offers.collect());
        }
    }

    /// Returns whether there was one.
    pub fn remove_offer(&mut self, link: LinkId) -> bool {
        self.offers.remove(&link).is_some()
    }

    fn best_of(&self, counts: impl Fn(&Offer) -> bool) -> Option<Level> {
        self.offers.values().filter(|offer| counts(offer)).map(|offer| offer.level).max()
    }

    /// The best offer that leads to a configured level. A child's is no reason to move beneath that child.
    fn best_anchored(&self, children: &Children) -> Option<Level> {
        self.best_of(|offer| !offer.is_adrift && !children.contains_key(&offer.from))
    }

    /// Drops expired offers, and works out the level from the others (COMPARE_OFFERS).
    pub fn update(&mut self, children: &Children, now: Time) {
        self.offers.retain(|_, offer| offer.expires > now);
        let (anchored, best) = (self.best_anchored(children), self.best_of(|_| true));
        let wanted = anchored.or(best);
        let is_kept = anchored.is_none() && children.values().any(|&is_rift_kvd| is_rift_kvd);
        // The hold-down is for a level that was lost, and not for one that is only adrift.
        let may_rise =
            self.moves_at.is_none() || self.offers.values().any(|it| Some(it.level) == self.highest);
        if wanted == self.highest || is_kept || wanted > self.highest && may_rise {
            (self.highest, self.moves_at) = (self.highest.max(wanted), None);
        } else {
            // An offer that is not adrift may only have yet to hear the news, so even a childless node waits.
            let is_still_offered = best >= self.highest && wanted < self.highest;
            let waits = is_still_offered || !children.is_empty();
            if *self.moves_at.get_or_insert(if waits { now + HOLD_DOWN } else { now }) <= now {
                if !is_still_offered {
                    self.offers.clear();
                }
                (self.highest, self.moves_at) = (wanted.filter(|_| is_still_offered), None);
            }
        }

        if self.moves_at.is_none() {
            self.sources.clear();
        }
        let highest_offers = self.offers.values().filter(|offer| Some(offer.level) == self.highest);
        self.sources.extend(highest_offers.map(|offer| offer.from));
        self.is_adrift = self.best_anchored(children) < self.highest;
        let is_unsupported = self.best_of(|_| true) < self.highest;
        self.unsupported_since = is_unsupported.then(|| self.unsupported_since.unwrap_or(now));
    }

    /// Whether this node's level comes from `neighbor`, which must then not derive its own from it.
    pub fn derives_from(&self, neighbor: SystemId) -> bool {
        self.sources.contains(&neighbor)
    }

    pub fn deadline(&self) -> Time {
        self.offers.values().map(|offer| offer.expires).chain(self.moves_at).min().unwrap_or(Time::NEVER)
    }
}
