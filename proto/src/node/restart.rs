//! Restarts a node so that no other node's view changes.
//!
//! A neighbour keeps an adjacency for the hold time in the last LIE that it heard, and keeps a TIE until it
//! is superseded (RFC 9692 6.2, 6.3.7). So the new run resumes the saved adjacencies, and issues the same
//! Node TIEs. It puts its keys in TIEs with other numbers, and purges the old TIEs once the new ones have
//! arrived. [`Phase`] lists the steps.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::convergence::Progress;
use super::links::Links;
use super::listing::Listing;
use crate::adjacency::SavedLink;
use crate::budget::Budget;
use crate::config::NodeConfig;
use crate::event::Journal;
use crate::flood::{Flooder, KeptNumbers};
use crate::kv::Generation;
use crate::routed::Route;
use crate::time::Time;
use crate::trust::Trust;
use crate::wire::{Level, LinkId, SystemId};
use crate::ztp::{Children, Offer, Ztp};

/// How long applications have to publish their keys again, from the start of the new run.
const SESSION_TIME: Duration = Duration::from_secs(2);
/// How long the new TIEs get to cross the rest of the fabric, retransmissions included. An acknowledgement
/// only shows that they have made the first hop.
const TRAVEL_TIME: Duration = Duration::from_millis(1500);
/// How long the purges of one size class get to cross the fabric, before the next class is purged.
const CLASS_PAUSE: Duration = Duration::from_millis(100);
/// The longest that neighbours can hold up one phase.
const PHASE_PATIENCE: Duration = Duration::from_secs(30);

/// What [`Node::resume`](crate::Node::resume) needs to know about the last run. It is small, and of use only
/// for one hold time.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SavedState {
    system_id: SystemId,
    level: Level,
    #[serde(default)]
    is_level_adrift: bool,
    /// The set of TIE numbers in which the fabric has all of this node's keys.
    generation: Generation,
    adjacencies: BTreeMap<u32, SavedAdjacency>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct SavedAdjacency {
    link: SavedLink,
    /// The number of the Node TIE that lists it.
    listed_in: Option<u32>,
    is_ztp_offer: bool,
    /// Where the neighbour is, if the link is routed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    route: Option<Route>,
}

/// The numbers that a node has used, and must stay above. The caller keeps them from one start to the next.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct UsedTieNumbers {
    #[serde(flatten)]
    pub(super) ties: KeptNumbers,
    /// Above the number of each run of the table's streams.
    #[serde(default)]
    pub(super) run_limit: u64,
}

/// Why a saved state cannot be resumed. The node must then make an ordinary start.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ResumeError {
    #[error("the System ID has changed")]
    OtherSystemId,
    #[error("the level has changed")]
    OtherLevel,
    #[error("the neighbours have stopped waiting")]
    TooLate,
}

/// The steps of a restart, in order. The last three repeat for each size class of old TIEs.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    /// Getting the database back from the neighbours. Meanwhile nothing new goes south, where it could
    /// replace a winner that has yet to arrive here.
    Learning,
    /// Waiting until all that is to be published is in new TIEs.
    Publishing {
        until: Time,
    },
    /// Waiting until the neighbours have acknowledged the TIEs. A wait of at least `pause` follows.
    Delivering {
        pause: Duration,
    },
    Waiting {
        until: Time,
    },
    /// Purging the old TIEs of one size class. The lowest class goes first. It may hold stale copies of keys
    /// that moved to a higher class, and those would show if the higher class went first.
    Purging {
        class: u8,
    },
}

pub(super) struct Restart {
    phase: Phase,
    phase_since: Time,
    started: Time,
    level: Level,
    /// Adjacencies whose links have not been added yet.
    awaited: BTreeMap<LinkId, SavedLink>,
    /// The routes of those that are routed.
    pub routes: BTreeMap<LinkId, Route>,
    resumed: BTreeSet<LinkId>,
    has_purged: bool,
}

fn children_among<'a>(links: impl Iterator<Item = &'a SavedLink>, level: Level) -> Children {
    links.filter(|link| link.level < level).map(|link| (link.neighbor, !link.is_router)).collect()
}

impl SavedState {
    pub(super) fn of(
        links: &Links,
        ztp: &Ztp,
        flooder: &Flooder,
        generation: Generation,
        restart: Option<&Restart>,
    ) -> Option<SavedState> {
        let adjacencies = links.ends.values().filter_map(|end| {
            let (link, route) = (&end.link, end.routed.as_ref().map(|it| it.route));
            let (listed_in, is_ztp_offer) = (links.listing.tie_of(link.id), ztp.is_derived_over(link.id));
            Some((link.id.0, SavedAdjacency { link: link.save()?, listed_in, is_ztp_offer, route }))
        });
        let is_overlapping = restart.is_some_and(|restart| !restart.has_purged);

        let saved = SavedState {
            system_id: flooder.db.me,
            level: flooder.level()?,
            is_level_adrift: ztp.is_adrift(),
            generation: if is_overlapping { generation.other() } else { generation },
            adjacencies: adjacencies.collect(),
        };
        (!saved.adjacencies.is_empty() && !links.is_stopping).then_some(saved)
    }

    /// The set of TIE numbers for the new run.
    pub(super) fn next_generation(&self) -> Generation {
        self.generation.other()
    }
}

fn await_delivery(flooder: &mut Flooder, pause: Duration, now: Time) -> Phase {
    flooder.peers.mark_debts();
    if flooder.peers.has_debts() {
        Phase::Delivering { pause }
    } else {
        Phase::Waiting { until: now + pause }
    }
}

impl Restart {
    /// Also gives the ZTP state to go on with, and lists the saved adjacencies again.
    pub fn begin(
        config: &NodeConfig,
        listing: &mut Listing,
        saved: &SavedState,
        age: Duration,
        now: Time,
    ) -> Result<(Restart, Ztp), ResumeError> {
        if saved.system_id != config.system_id {
            return Err(ResumeError::OtherSystemId);
        }
        let held = saved.adjacencies.iter().filter(|(_, it)| it.link.is_held_after(age));
        let held: Vec<_> = held.map(|(&id, it)| (LinkId(id), it)).collect();
        if held.is_empty() {
            return Err(ResumeError::TooLate);
        }
        let mut ztp = Ztp::new(config.role.level());
        ztp.is_leaf = config.trust.is_leaf();
        let offer = |link: &SavedLink| Offer {
            from: link.neighbor,
            level: link.level,
            is_adrift: saved.is_level_adrift,
            expires: link.expiry(now),
        };
        let offers = held.iter().filter(|(_, it)| it.is_ztp_offer && it.link.level > Level::LEAF);
        ztp.restore(saved.level, offers.map(|(id, it)| (*id, offer(&it.link))));
        ztp.update(&children_among(held.iter().map(|(_, it)| &it.link), saved.level), now);
        if ztp.level() != Some(saved.level) {
            return Err(ResumeError::OtherLevel);
        }

        for (id, SavedAdjacency { link, listed_in, .. }) in &held {
            listed_in.iter().for_each(|&tie_nr| listing.restore(*id, link, tie_nr));
        }
        let restart = Restart {
            phase: Phase::Learning,
            phase_since: now,
            started: now,
            level: saved.level,
            routes: held.iter().filter_map(|(id, it)| Some((*id, it.route?))).collect(),
            awaited: held.into_iter().map(|(id, it)| (id, it.link.clone())).collect(),
            resumed: BTreeSet::new(),
            has_purged: false,
        };
        Ok((restart, ztp))
    }

    pub fn is_learning(&self) -> bool {
        self.phase == Phase::Learning
    }

    fn is_overdue(&self, now: Time) -> bool {
        now - self.phase_since >= PHASE_PATIENCE
    }

    /// Resumes the saved adjacency of a link that has just been added, if it has one.
    pub fn resume_link(
        &mut self,
        id: LinkId,
        links: &mut Links,
        level: Option<Level>,
        trust: &Trust,
        now: Time,
        journal: &mut Journal,
    ) {
        let Some((saved, link)) = self.awaited.remove(&id).zip(links.get_mut(id)) else { return };
        if saved.mtu == link.config.mtu
            && level == Some(self.level)
            && let Ok(certificate) = saved.certificate(trust)
        {
            link.resume(&saved, certificate, self.level, now, journal);
            self.resumed.insert(id);
        } else {
            links.listing.remove(id);
        }
    }

    /// Moves on to the next phase when it is ready, or returns `None` at the end. Call it after each selection.
    /// `is_published` says that the store has no backlog.
    pub fn advance(
        mut self,
        links: &mut Links,
        flooder: &mut Flooder,
        is_published: bool,
        now: Time,
        budget: Budget,
    ) -> Option<Restart> {
        let (gives_up, started) = (flooder.level() != Some(self.level) || self.is_overdue(now), self.started);
        for (id, _) in self.awaited.extract_if(.., |_, link| gives_up || link.expiry(started) <= now) {
            links.listing.remove(id);
        }
        let next = if self.awaited.is_empty() && self.resumed.is_empty() {
            // No adjacency has lasted, so the fabric has dropped the old keys, and they must not come back.
            flooder.issuer().purge_earlier(u8::MAX, now, budget).then_some(Phase::Purging { class: u8::MAX })
        } else {
            self.next_phase(links, flooder, is_published, now, budget)
        }?;
        if std::mem::replace(&mut self.phase, next) != next {
            self.phase_since = now;
            self.has_purged |= matches!(next, Phase::Purging { .. });
        }
        Some(self)
    }

    /// The phase to be in now, or `None` if the restart is over.
    fn next_phase(
        &self,
        links: &Links,
        flooder: &mut Flooder,
        is_published: bool,
        now: Time,
        budget: Budget,
    ) -> Option<Phase> {
        let is_overdue = self.is_overdue(now);
        let is_received = |id| {
            links
                .ends
                .get(id)
                .and_then(|end| end.adjacency.as_ref())
                .is_none_or(|it| it.progress != Progress::Receiving)
        };
        let is_learned = self.awaited.is_empty() && self.resumed.iter().all(is_received);

        Some(match self.phase {
            Phase::Learning if is_learned || is_overdue => {
                Phase::Publishing { until: self.started + SESSION_TIME }
            }
            Phase::Publishing { until } if until <= now && is_published || is_overdue => {
                await_delivery(flooder, TRAVEL_TIME, now)
            }
            Phase::Delivering { .. } if is_overdue => Phase::Waiting { until: now },
            // The hops beyond the first may be as slow as that one was.
            Phase::Delivering { pause } if !flooder.peers.has_debts() => {
                Phase::Waiting { until: now + pause + (now - self.phase_since) }
            }
            Phase::Waiting { until } if until <= now => {
                Phase::Purging { class: flooder.own.earlier.as_ref()?.lowest_class()? }
            }
            Phase::Purging { class } if !flooder.issuer().purge_earlier(class, now, budget) => {
                await_delivery(flooder, CLASS_PAUSE, now)
            }
            phase => phase,
        })
    }

    pub fn awaits_links(&self) -> bool {
        !self.awaited.is_empty()
    }

    pub fn awaited_children(&self) -> Children {
        children_among(self.awaited.values(), self.level)
    }

    /// The saved links of a listener, each with its route and its neighbour.
    pub fn awaited_guests(&self, listener: LinkId) -> impl Iterator<Item = (LinkId, Route, SystemId)> {
        let routes = self.routes.iter().filter(move |(id, _)| id.listener() == listener);
        routes.filter_map(|(&id, &route)| Some((id, route, self.awaited.get(&id)?.neighbor)))
    }

    /// Stops counting an adjacency as resumed. If it forms again, it is a new one.
    pub fn forget_adjacency(&mut self, link: LinkId) {
        self.resumed.remove(&link);
    }

    pub fn deadline(&self) -> Time {
        match self.phase {
            Phase::Waiting { until } | Phase::Publishing { until } => until,
            Phase::Purging { .. } => Time::ZERO,
            Phase::Learning | Phase::Delivering { .. } => {
                let expiries = self.awaited.values().map(|link| link.expiry(self.started));
                expiries.fold(self.phase_since + PHASE_PATIENCE, Time::min)
            }
        }
    }
}
