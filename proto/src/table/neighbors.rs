//! The channels to all neighbours, and what this node asks of each.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::channel::{Channel, PATIENCE};
use super::route::{Partner, Relation};
use super::streams::{StreamId, Streams};
use super::topic::Interest;
use crate::queues::Fifo;
use crate::time::Time;
use crate::trust::Certificate;
use crate::types::SystemId;
use crate::wire::{ServiceMode, TableMessage};

pub(crate) struct Neighbors {
    me: SystemId,
    pub(super) channels: BTreeMap<Partner, Channel>,
    /// What this node needs for itself.
    pub(super) held: Interest,
    /// That, and all that the nodes beneath need.
    pub(super) wanted: Interest,
    /// The parent that sends changes at once. The others only offer them.
    pub pusher: Option<Partner>,
    /// The parents whose own streams this node passes to its other parents.
    pub echoed: BTreeSet<SystemId>,
    /// Whether anything has happened that may change what is asked of a neighbour.
    pub is_outdated: bool,
    /// Offers that may no longer stand, in lots that are worked off a little at a time.
    lapsed: Fifo<(Partner, std::collections::btree_set::IntoIter<StreamId>)>,
    /// After a restart, links that had an adjacency are yet to be added.
    pub are_incomplete: bool,
    /// Those with messages that have yet to be acted on. They take turns.
    pub unread: VecDeque<Partner>,
    has_lost_any: bool,
    rng: fastrand::Rng,
}

impl Neighbors {
    pub fn new(me: SystemId, are_incomplete: bool, rng: fastrand::Rng) -> Neighbors {
        Neighbors {
            me,
            channels: BTreeMap::new(),
            held: Interest::default(),
            wanted: Interest::default(),
            pusher: None,
            echoed: BTreeSet::new(),
            is_outdated: true,
            lapsed: Fifo::default(),
            are_incomplete,
            unread: VecDeque::new(),
            has_lost_any: false,
            rng,
        }
    }

    /// Returns whether the neighbour had another certificate so far.
    pub fn open(&mut self, partner: Partner, certificate: Option<&Certificate>, now: Time) -> bool {
        let new = || Channel::new(partner, certificate.cloned(), self.rng.u64(1..), now);
        let reader = &mut self.channels.entry(partner).or_insert_with(new).supply.reader;
        std::mem::replace(reader, certificate.cloned()).as_ref() != certificate
    }

    pub fn close_all_but(&mut self, stays: impl Fn(Partner) -> bool) {
        for (partner, channel) in Vec::from_iter(self.channels.extract_if(.., |&partner, _| !stays(partner)))
        {
            self.lapse(partner, channel.offered);
            self.lapse(partner, channel.offered_earlier);
            self.has_lost_any = true;
            self.is_outdated = true;
        }
    }

    pub(super) fn lapse(&mut self, partner: Partner, streams: BTreeSet<StreamId>) {
        if !streams.is_empty() {
            self.lapsed.push((partner, streams.into_iter()));
        }
    }

    pub fn has_lapsed(&self) -> bool {
        !self.lapsed.is_empty()
    }

    /// Withdraws a few offers, unless they have been made anew.
    pub(super) fn withdraw_lapsed(&mut self, streams: &mut Streams) {
        let Some((partner, mut ids)) = self.lapsed.pop() else { return };
        for id in ids.by_ref().take(16) {
            if self
                .channels
                .get(&partner)
                .is_none_or(|it| !it.offered.contains(&id) && !it.offered_earlier.contains(&id))
            {
                streams
                    .edit(id)
                    .into_iter()
                    .for_each(|stream| stream.offers.retain(|offer| offer.from != partner));
            }
        }
        if ids.len() > 0 {
            self.lapsed.push((partner, ids));
        }
    }

    /// The number for the LIEs to a neighbour, or 0.
    pub fn session_with(&self, partner: Partner) -> u64 {
        self.channels.get(&partner).map_or(0, |channel| channel.session.local)
    }

    /// Whether a message tells of a new session, before the LIE that would.
    pub fn is_new_session(&self, from: Partner, message: &TableMessage) -> bool {
        self.channels.get(&from).is_some_and(|channel| channel.session.is_opened_by(message))
    }

    /// From when there is something to send to a neighbour.
    pub fn message_deadline(&self, to: Partner) -> Time {
        self.channels.get(&to).map_or(Time::NEVER, Channel::deadline)
    }

    pub fn first_message_deadline(&self) -> Time {
        self.channels.values().map(Channel::deadline).fold(Time::NEVER, Time::min)
    }

    pub fn wants(&self, topic: &str) -> bool {
        self.held.covers(topic) || self.channels.values().any(|channel| channel.wants.covers(topic))
    }

    /// Tells each neighbour what has changed in what this node asks of it.
    pub(super) fn update_demands(&mut self, streams: &Streams, now: Time) {
        if !std::mem::take(&mut self.is_outdated) {
            return;
        }
        self.wanted = self.held.clone();
        let parents =
            Vec::from_iter(self.channels.keys().copied().filter(|it| it.relation == Relation::Parent));
        if !parents.is_empty() {
            let beneath = self.channels.values().flat_map(|channel| &channel.wants.0);
            self.wanted.0.extend(beneath.filter(|pattern| !self.held.covers(pattern)).cloned());
        }
        self.pusher = self.pusher.filter(|it| parents.contains(it)).or_else(|| self.rng.choice(parents));
        let (nothing, mut lapsed) = (Interest::default(), Vec::new());
        for (&partner, channel) in &mut self.channels {
            let is_parent = partner.relation == Relation::Parent;
            let pushes = !is_parent || self.pusher == Some(partner);
            let mode = ServiceMode { pushes, offers_own: is_parent && self.echoed.contains(&partner.id) };
            let wanted = match partner.relation {
                Relation::Parent => &self.wanted,
                Relation::Beside => &self.held,
                Relation::Child | Relation::Ring => &nothing,
            };
            if channel.ask_for_mode(mode) | channel.ask_for(wanted, now) {
                let is_unwanted =
                    |id: &&StreamId| streams.get(**id).is_none_or(|it| !channel.expects(&it.key, self.me));
                let unwanted = BTreeSet::from_iter(channel.offered.iter().filter(is_unwanted).copied());
                channel.offered.retain(|id| !unwanted.contains(id));
                channel.incoming.retain(|_, incoming| !unwanted.contains(&incoming.stream));
                lapsed.push((partner, unwanted));
            }
        }
        lapsed.into_iter().for_each(|(partner, ids)| self.lapse(partner, ids));
    }

    /// Whether the neighbours have offered all that they have for a pattern. One parent must have. Any other
    /// neighbour is not waited for long.
    pub fn have_answered(&self, pattern: &str, now: Time) -> bool {
        let of_kind = |relation| {
            let first = Partner { id: SystemId(0), relation };
            self.channels
                .range(first..=Partner { id: SystemId(u64::MAX), ..first })
                .map(|(_, channel)| channel)
        };
        let is_overdue =
            |channel: &Channel| channel.demand.waiting_since.is_some_and(|since| now - since >= PATIENCE);
        let is_done = |channel: &Channel| channel.has_answered(pattern) || is_overdue(channel);
        !self.are_incomplete
            && [Relation::Parent, Relation::Ring, Relation::Child].into_iter().flat_map(of_kind).all(is_done)
            && (of_kind(Relation::Parent).next().is_none()
                || of_kind(Relation::Parent).any(|it| it.has_answered(pattern)))
    }

    /// If not, a silent neighbour may have passed on later pages than any that come back.
    pub fn have_all_listed_ours(&self) -> bool {
        !self.has_lost_any && self.channels.values().all(|channel| channel.demand.has_listed_ours)
    }

    /// Whether the neighbours have offered this node its own streams.
    pub fn have_listed_ours(&self, now: Time) -> bool {
        let has_listed = |channel: &Channel| channel.demand.has_listed_ours;
        !self.are_incomplete
            && self.channels.values().any(has_listed)
            && self
                .channels
                .values()
                .all(|channel| has_listed(channel) || now - channel.started >= PATIENCE / 3)
    }
}
