//! All that this node and one neighbour have told each other about the table.

mod disputes;
mod giver;
mod incoming;
mod session;
mod supply;
mod taker;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::belief::{Distrust, may_vouch};
use crate::trust::{Certificate, Trust};
use disputes::Disputes;
use giver::Giver;
pub(super) use incoming::Incoming;
use session::Session;
use supply::Supply;
use taker::Taker;

use super::lasting::Lasting;

use super::route::{Partner, Relation};
use super::streams::{StreamId, Streams};
use super::topic::{EVERYTHING, Interest, LOST, MEMBERS, NOTE_MARK, StreamKey, is_note};
use crate::time::Time;
use crate::types::SystemId;
use crate::wire::{DECREES, ServiceMode, TableRecord};

/// The most patterns that a neighbour may want. With more, it is taken to want everything.
const MAX_PATTERNS: usize = 1 << 16;
/// How long a neighbour that has not answered holds up those that have.
pub(super) const PATIENCE: Duration = Duration::from_secs(3);

/// The longest that a neighbour waits to be told that this node has caught up.
const MAX_CATCHING_UP: Duration = Duration::from_secs(120);

/// What this node has asked of the neighbour.
#[derive(Default)]
pub(super) struct Demand {
    /// Absent until the first ask of the session.
    pub asked: Option<Interest>,
    /// The last ask that has been answered.
    pub answered: Option<Interest>,
    /// Since when an answer is due.
    pub waiting_since: Option<Time>,
    pub mode: ServiceMode,
    /// The neighbour has offered this node its own streams.
    pub has_listed_ours: bool,
}

pub(super) struct Channel {
    pub partner: Partner,
    pub session: Session,
    pub supply: Supply,
    pub giver: Giver,
    pub taker: Taker,
    pub disputes: Disputes,
    /// Streams and lasting pages take turns to go first in a message.
    is_givers_turn: bool,
    pub demand: Demand,
    /// What the neighbour's next ask will put into effect.
    next_interest: Interest,
    /// What it last asked for, in this session or an earlier one.
    pub wants: Interest,
    /// Since when it has waited for the answer to that.
    pub asked_at: Option<Time>,
    /// The streams that it offers.
    pub offered: BTreeSet<StreamId>,
    /// Those that it offered before it restarted. They count until it has caught up, so no watcher notices.
    pub offered_earlier: BTreeSet<StreamId>,
    pub incoming: BTreeMap<u8, Incoming>,
    /// When the adjacency began, and when the session did.
    opened: Time,
    pub started: Time,
    pub last_heard: Time,
    /// Whether this node has said that it has caught up, and whether the neighbour has.
    pub is_settled_here: bool,
    pub is_settled_there: bool,
}

impl Channel {
    pub fn new(partner: Partner, certificate: Option<Certificate>, local_session: u64, now: Time) -> Channel {
        Channel::with_session(partner, certificate, Session::new(local_session), now)
    }

    fn with_session(
        partner: Partner,
        certificate: Option<Certificate>,
        session: Session,
        now: Time,
    ) -> Channel {
        Channel {
            partner,
            session,
            supply: Supply::new(partner, certificate),
            disputes: Disputes::default(),
            giver: Giver::default(),
            taker: Taker::default(),
            is_givers_turn: false,
            demand: Demand { waiting_since: Some(now), ..Demand::default() },
            next_interest: Interest::default(),
            wants: Interest::default(),
            asked_at: None,
            offered: BTreeSet::new(),
            offered_earlier: BTreeSet::new(),
            incoming: BTreeMap::new(),
            opened: now,
            started: now,
            last_heard: now,
            is_settled_here: false,
            is_settled_there: false,
        }
    }

    /// Notes the neighbour's session number. Returns whether that has started the channel over.
    pub fn note_session(&mut self, remote: u64, streams: &Streams, now: Time) -> bool {
        if !self.session.note_remote(remote) {
            return false;
        }
        let session = std::mem::replace(&mut self.session, Session::new(0));
        let mut fresh = Channel::with_session(self.partner, self.supply.reader.clone(), session, now);
        // A neighbour that keeps starting over is not waited for anew.
        (fresh.demand.waiting_since, fresh.opened) = (self.demand.waiting_since.or(Some(now)), self.opened);
        let Channel { wants, mut offered, mut offered_earlier, .. } = std::mem::replace(self, fresh);
        offered_earlier.append(&mut offered);
        (self.wants, self.offered_earlier) = (wants, offered_earlier);
        let has_pages = |id: &StreamId| streams.get(*id).is_some_and(|stream| stream.pages.has_content);
        streams
            .of_publisher(self.partner.id)
            .into_iter()
            .filter(has_pages)
            .for_each(|id| self.supply.offer(id));
        self.supply.say_afterwards(TableRecord::ListedYours(true));
        true
    }

    /// The neighbour, with the certificate that it has proved.
    pub fn speaker(&self) -> (Partner, Option<Certificate>) {
        (self.partner, self.supply.reader.clone())
    }

    /// Whether this node waits for what the neighbour has promised. A leaf could promise for ever, so it is waited for
    /// only while its adjacency is new.
    pub fn is_waited_for(&self, trust: &Trust, now: Time) -> bool {
        now - self.opened < MAX_CATCHING_UP || may_vouch(trust, self.supply.reader.as_ref())
    }

    /// Notes why something from the neighbour is refused, or that it no longer is.
    pub fn dispute(&mut self, key: &StreamKey, is_lasting: bool, why: Option<Distrust>) {
        self.disputes.set(key, is_lasting, why).into_iter().for_each(|it| self.supply.say_unless_flooded(it));
    }

    pub fn note_want(&mut self, pattern: &str, is_wanted: bool) {
        let patterns = &mut self.next_interest.0;
        match is_wanted {
            // No number of other patterns may keep these out.
            true if [MEMBERS, LOST, DECREES].contains(&pattern) => patterns.insert(pattern.into()),
            true if pattern.starts_with(NOTE_MARK)
                && (patterns.len() >= MAX_PATTERNS || !is_note(pattern)) =>
            {
                false
            }
            true if patterns.len() < MAX_PATTERNS && pattern.len() <= u8::MAX.into() => {
                patterns.insert(pattern.into())
            }
            true => patterns.insert(EVERYTHING.into()),
            false => patterns.remove(pattern),
        };
    }

    pub fn note_ask(&mut self, now: Time) {
        (self.wants, self.asked_at) = (self.next_interest.clone(), Some(now));
        self.giver.describe(self.supply.set_interest(self.wants.clone()).into_iter());
    }

    /// From when there is something to send.
    pub fn deadline(&self) -> Time {
        self.supply.deadline().min(self.giver.deadline())
    }

    pub fn next_message(
        &mut self,
        capacity: usize,
        streams: &Streams,
        lasting: &Lasting,
        now: Time,
    ) -> Option<Vec<u8>> {
        self.is_givers_turn ^= true;
        let Channel { session, supply, giver, partner, is_givers_turn, .. } = self;
        session.write(capacity, |message| {
            for is_givers in [*is_givers_turn, !*is_givers_turn] {
                match is_givers {
                    true if giver.deadline() <= now => giver.fill(message, *partner, supply, lasting, now),
                    true => {}
                    false => supply.fill(message, streams, now),
                }
            }
        })
    }

    /// Asks for `wanted`, unless an answer is due first. Returns whether that leaves out something asked for before.
    pub fn ask_for(&mut self, wanted: &Interest, now: Time) -> bool {
        let Demand { asked, waiting_since, .. } = &mut self.demand;
        if !self.session.is_open()
            || asked.as_ref().is_some_and(|asked| waiting_since.is_some() || asked == wanted)
        {
            return false;
        }
        let before = asked.replace(wanted.clone()).unwrap_or_default();
        wanted.0.difference(&before.0).for_each(|it| self.supply.say(TableRecord::Want(it.to_string())));
        before.0.difference(&wanted.0).for_each(|it| self.supply.say(TableRecord::Unwant(it.to_string())));
        self.supply.say(TableRecord::Ask(true));
        waiting_since.get_or_insert(now);
        before.beyond(wanted).next().is_some()
    }

    /// Returns whether that leaves out something asked for before.
    pub fn ask_for_mode(&mut self, mode: ServiceMode) -> bool {
        if !self.session.is_open() || self.demand.mode == mode {
            return false;
        }
        self.supply.say(TableRecord::Mode(mode));
        std::mem::replace(&mut self.demand.mode, mode).offers_own && !mode.offers_own
    }

    /// Whether the neighbour waits for an answer, or to hear that this node has caught up.
    pub fn awaits_milestone(&self) -> bool {
        self.asked_at.is_some() || !self.is_settled_here
    }

    /// The one that it may be told now. `has_all` says whether this node has all that it asked for.
    pub fn due_milestone(
        &self,
        has_all: impl Fn() -> bool,
        has_caught_up: bool,
        lasting: &Lasting,
        now: Time,
    ) -> Option<TableRecord> {
        let is_overdue = |since| now - since >= MAX_CATCHING_UP;
        match self.asked_at {
            _ if !self.supply.is_ready_for_milestone() || !self.giver.has_told_all(lasting) => None,
            Some(asked) => (self.partner.relation != Relation::Child || has_all() || is_overdue(asked))
                .then_some(TableRecord::Answered(true)),
            None => (!self.is_settled_here && (has_caught_up || is_overdue(self.started)))
                .then_some(TableRecord::Settled(true)),
        }
    }

    pub fn pass(&mut self, milestone: TableRecord) {
        self.asked_at = None;
        self.is_settled_here |= milestone == TableRecord::Settled(true);
        self.supply.say_afterwards(milestone);
    }

    /// Whether this node has asked for a topic, or need not.
    pub fn expects_topic(&self, topic: &str) -> bool {
        !self.partner.must_be_asked() || self.demand.asked.as_ref().is_some_and(|asked| asked.covers(topic))
    }

    /// Whether this node has asked for a stream. Any other offer was sent before the neighbour knew better.
    pub fn expects(&self, key: &StreamKey, me: SystemId) -> bool {
        self.expects_topic(&key.topic)
            || key.publisher == me
            || key.publisher == self.partner.id && (self.demand.mode.offers_own || &*key.topic == MEMBERS)
    }

    /// Whether all that the neighbour has for a pattern has been offered.
    pub fn has_answered(&self, pattern: &str) -> bool {
        let covers = |it: &Option<Interest>| {
            it.as_ref().is_some_and(|it| !self.partner.must_be_asked() || it.covers(pattern))
        };
        covers(&self.demand.answered) && covers(&self.demand.asked)
    }
}
